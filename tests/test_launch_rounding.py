"""Flights that are solved whichever way the rounding falls."""

import numpy as np
from launches import fall, fly
from studies import assert_ages


def test_a_fall_in_kruskals_chart_from_each_of_thirty_neighbouring_doubles():
    """About one in six fails if a step may leap almost all the way to the singularity."""
    for start in (np.e + np.spacing(np.e) * np.arange(30)).tolist():
        row = fly("kruskal", (0, start, np.pi / 2, 0), "{until: T^2 - X^2 >= 1}", M=1)
        assert_ages(row, fall(4, 0))
