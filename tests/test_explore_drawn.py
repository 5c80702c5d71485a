"""The twin key `through`, against SciPy's spline and quadrature."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.interpolate import CubicSpline
from studies import EQUATOR, LINE, assert_ages, one, rows

import twinopt


@pytest.mark.parametrize("count", [1, 2, 5, 20])
def test_a_drawn_path_is_the_natural_spline(count):
    t = np.linspace(3, 13, count + 2)
    x = 1 + np.random.default_rng(count).uniform(-1, 1, count + 2) / count
    row = one(LINE, (3, x[0]), (13, x[-1]), {"through": [{"x": value} for value in x[1:-1]]})
    spline = CubicSpline(t, x, bc_type="natural")
    age, _ = quad(lambda s: np.sqrt(1 - spline(s, 1) ** 2), 3, 13, points=t[1:-1], epsabs=1e-13)
    assert_ages(row, age, 1e-12)
    between = np.linspace(3, 13, 37)
    assert row.worldline.at(between).position[:, 1] == pytest.approx(spline(between), abs=1e-8)


def test_times_that_are_left_out_lie_evenly_between_those_given():
    row = one(LINE, (0, 0), (10, 0), {"through": [{"x": 0.5}, {"t": 4, "x": 1}, {"x": 0.3}]})
    assert row.worldline.at([2, 4, 7]).position[:, 1] == pytest.approx([0.5, 1, 0.3])


def test_with_no_points_and_a_winding_she_circles_evenly():
    twin = {"through": [], "winding": -1}
    row = one("schwarzschild", (0, 8, EQUATOR, 0), (100, 8, EQUATOR, 0), twin, M=1)
    assert_ages(row, 100 * np.sqrt(1 - 2 / 8 - (2 * np.pi * 8 / 100) ** 2))
    assert row.winding == -1


def test_a_point_can_be_swept_until_she_outruns_light():
    # The spline through (5, X) leaves at 3X/10.
    found = rows(LINE, (0, 0), (10, 0), {"through": [{"x": "X"}]}, {"X": [3.3, 3.4]})
    assert [(row.status, row.reason) for row in found] == [
        ("solved", None),
        ("no_path", "spacelike"),
    ]


@pytest.mark.parametrize(
    ("points", "told"),
    [
        ([{"t": 6}, {"t": 5}], "times must rise"),
        ([{"t": 10, "x": 1}], "times must rise"),
        ([{"y": 1}], "through.0.y: 'y' is not a coordinate"),
        ([{"x": "t"}], "depends on a coordinate"),
        ([{"x": 0}] * 21, "limit of 20"),
    ],
)
def test_bad_points_are_refused(points, told):
    with pytest.raises(twinopt.ConfigError, match=told):
        one(LINE, (0, 0), (10, 0), {"through": points})
