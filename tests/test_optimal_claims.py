"""What is claimed of an optimum: when a limit pins it, when there is none, and on what basis."""

import numpy as np
import pytest
from rockets import ELDEST, PLANE, POLAR, REST, best
from scipy.optimize import nnls
from studies import LINE

from twinopt.numerics.least_squares import bounded_residual

RING = LINE | {"periodic": {"x": "2*pi"}}
NULL = {"coordinates": ["u", "v", "y"], "line_element": "-du*dv + dy^2"}
LAUNCH = {"max_acceleration": 1, "start_velocity": "rest"}


def assert_best(row, value, basis):
    assert (row.status, row.basis) == ("solved", basis), row.message
    assert abs(row.objective_value - value) <= row.objective_error + 1e-14 * abs(value)
    assert ("a local" in row.message) == (basis == "search")


def test_a_deadline_is_not_the_soonest_arrival():
    row = best(LINE, (0, 0), ("free", 9.05), {"minimise": "t"} | LAUNCH, keep=["t <= 10.005"])
    assert_best(row, np.sqrt(10.05**2 - 1), "search")


def test_a_floor_is_not_the_greatest_height():
    """The twin drifts down, and its engine can only slow that. It ends just above the floor."""
    twin = {"maximise": "x", "max_acceleration": 0.01, "start_velocity": {"x": -0.6}}
    height = 100 * (np.hypot(1, 0.65) - 1.25)
    row = best(LINE, (0, 0), (10, "free"), twin, keep=[f"x >= {height - 1e-3}"])
    assert_best(row, height, "search")


@pytest.mark.parametrize(("goal", "constraint"), [("maximise", "x <= 7"), ("minimise", "x >= -7")])
@pytest.mark.parametrize("metric", [LINE, RING], ids=["line", "ring"])
def test_a_path_constraint_in_reach_is_the_best(metric, goal, constraint):
    row = best(metric, (0, 0), (20, "free"), {goal: "x"} | LAUNCH, keep=[constraint])
    assert_best(row, float(constraint.split()[-1]), "proof")
    assert row.family and row.winding is None


def test_the_eldest_at_its_limit_and_a_flight_with_no_fuel_are_proved():
    limited = best(LINE, (0, 0), ("free", 4), ELDEST | REST, max_acceleration=1, max_proper_time=9)
    assert_best(limited, 9, "proof")
    assert_best(best(LINE, (0, 0), (10, 4), {"minimise": "fuel"}, max_acceleration=1), 0, "proof")


def test_the_straight_line_is_proved_only_under_a_constant_metric():
    assert_best(best(PLANE, (0, 0, 0), (10, 6, 0), ELDEST), 8, "proof")
    assert_best(best(RING, (0, 0), (10, 6), ELDEST), np.sqrt(100 - (6 - 2 * np.pi) ** 2), "proof")
    assert_best(best(RING, (0, 0), (10, 6), ELDEST, winding=0), 8, "proof")
    assert_best(best(POLAR, (0, 1, 1, 0), (10, 7, 1, 0), ELDEST), 8, "search")


def test_a_free_null_coordinate_is_bounded():
    """A full burn gives u = (e^(a tau) - 1)/a and v = (1 - e^(-a tau))/a."""
    twin = {"maximise": "u", "max_acceleration": 0.1, "start_velocity": {"v": 1}}
    assert_best(best(NULL, (0, 0, 0), ("free", 5, 0), twin), 10, "search")


def test_a_time_at_which_no_twin_can_wait_is_not_unbounded():
    """Space streams past faster than light, so x = 5 is only crossed between t = 5/3 and t = 5."""
    river = LINE | {"line_element": "-dt^2 + (dx - 2*dt)^2"}
    twin = {"maximise": "t", "max_acceleration": 0.1, "start_velocity": {"x": 2}}
    row = best(river, (0, 0), ("free", 5), twin)
    # The root of 2 t - (sqrt(100 + t^2) - 10) = 5.
    assert_best(row, (np.sqrt(1300) - 20) / 6, "search")


@pytest.mark.parametrize("seed", range(5))
def test_bounded_least_squares_agrees_with_scipy(seed):
    rng = np.random.default_rng(seed)
    matrix, target, signed = rng.normal(size=(12, 8)), rng.normal(size=12), np.arange(8) >= 2
    both_ways = np.hstack([matrix, -matrix[:, ~signed]])
    expected = np.abs(both_ways @ nnls(both_ways, target)[0] - target).max()
    assert bounded_residual(matrix, target, signed) == pytest.approx(expected, rel=1e-9)
