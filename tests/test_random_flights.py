"""Geodesics flown by SciPy must be found again from their two ends alone."""

import numpy as np
import pytest
from textbook import METRICS, fly, metric_of, random_flight

import twinopt


def reflown_miss(name, row):
    """How far SciPy's flights stray from a solved path, over short legs that cover it."""
    times = np.linspace(0, row.proper_time * (1 - 1e-9), 7)
    at = row.worldline.at(proper_time=times)
    g, worst = metric_of(name), 0
    for k in range(len(times) - 1):
        end = fly(g, at.position[k], at.four_velocity[k], times[1]).y[:4, -1]
        miss = end - at.position[k + 1]
        worst = max(worst, np.sqrt(np.abs(np.diag(g(end))) @ miss**2) / row.proper_time)
    return worst


def flight_verdict(number):
    """'free' if a free twin is that geodesic, 'census' if only `geodesics: all` lists it."""
    name = list(METRICS)[number % len(METRICS)]
    start, end, tau = random_flight(name, np.random.default_rng(number))
    for verdict, twin in (("free", {}), ("census", {"geodesics": "all"})):
        results = twinopt.solve(name, start, end, {"a": twin}, parameters=METRICS[name][1])
        solved = [row for row in results if row.status == "solved"]
        if any(reflown_miss(name, row) > 1e-6 for row in solved):
            return "wrong"
        for row in solved:
            if abs(row.proper_time - tau) < 1e-7 * tau:  # this geodesic; now judge its digits
                return verdict if abs(row.proper_time - tau) < row.error + 2e-11 * tau else "wrong"
    return "missed"


@pytest.mark.parametrize("number", range(3 * len(METRICS)))
def test_a_random_geodesic_is_found_again(number):
    assert flight_verdict(number) in ("free", "census")
