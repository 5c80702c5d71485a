"""Least fuel, soonest, farthest and waypoints, against closed forms."""

import logging

import numpy as np
import pytest
from rockets import (
    ELDEST,
    PLANE,
    REST,
    YOUNGEST,
    assert_ages,
    best,
    burn_coast_brake,
)
from studies import EQUATOR, LINE

import twinopt

FUEL, SOONEST = {"minimise": "fuel"}, {"minimise": "t"}
ORBITS = {"start_velocity": "circular", "end_velocity": "circular"}


def assert_achieves(row, exact):
    assert row.status == "solved", row.message
    assert abs(row.objective_value - exact) <= row.objective_error + 1e-13 * abs(exact)
    assert row.objective_error <= 1e-7 * abs(exact)


def apsis(r, other):
    """The rapidity at one apsis of a Schwarzschild orbit, as a twin at rest there measures it."""
    f, g = 1 - 2 / r, 1 - 2 / other
    squared = r**2 / (r - 3) if r == other else (2 / r - 2 / other) / (f / r**2 - g / other**2)
    return np.arcsinh(np.sqrt(squared) / r)


def transfer(*radii):
    """The fuel for tangential kicks at these apsides, from one circular orbit to another."""
    stops = [radii[0], *radii, radii[-1]]
    return sum(
        abs(apsis(r, a) - apsis(r, b)) for a, r, b in zip(stops, radii, stops[2:], strict=False)
    )


def test_least_fuel():
    tau, burn, fuel = burn_coast_brake(10, 4, 0.5)
    row = best(LINE, (0, 0), (10, 4), FUEL | REST, max_acceleration=0.5)
    assert_achieves(row, fuel)
    assert_ages(row, tau)
    assert row.switch_times == pytest.approx([burn, 10 - burn])
    assert (row.objective, row.family) == ("fuel", False)


def test_least_fuel_within_a_lifetime():
    row = best(LINE, (0, 0), ("free", 4), FUEL | REST, max_proper_time=3)
    assert_achieves(row, 2 * np.arcsinh(4 / 3))
    assert row.end["t"] == pytest.approx(5)


def test_a_coast_needs_no_fuel():
    row = best(LINE, (0, 0), (10, 4), FUEL, max_acceleration=1)
    assert_ages(row, np.sqrt(84))
    assert row.fuel == 0


def test_fuel_that_may_be_spent_at_any_time_makes_a_family():
    speeds = {"start_velocity": "rest", "end_velocity": {"x": 0.6}}
    row = best(LINE, (0, 0), (10, 3), FUEL | speeds, max_acceleration=0.5)
    assert_achieves(row, np.arctanh(0.6))
    assert row.family


@pytest.mark.parametrize("radii", [(20, 40), (1e7, 6.3e6)])
def test_hohmann_needs_no_hint(radii):
    events = (0, radii[0], EQUATOR, 0), ("free", radii[1], EQUATOR, "free")
    row = best("schwarzschild", *events, FUEL | ORBITS, {"M": 1})
    assert_achieves(row, transfer(*radii))
    assert [time for time, _ in row.worldline.impulses] == pytest.approx(row.worldline.span)


def test_three_kicks_where_they_are_cheaper():
    events = (0, 20, EQUATOR, 0), ("free", 400, EQUATOR, "free")
    row = best("schwarzschild", *events, FUEL | ORBITS, {"M": 1}, keep=["r <= 1200"])
    assert transfer(20, 1200, 400) < transfer(20, 400)
    assert_achieves(row, transfer(20, 1200, 400))
    assert row.worldline.at(row.switch_times[0]).position[1] == pytest.approx(1200)


def test_no_cheapest_transfer_where_a_higher_turn_always_saves():
    events = (0, 20, EQUATOR, 0), ("free", 400, EQUATOR, "free")
    endless = best("schwarzschild", *events, FUEL | ORBITS, {"M": 1})
    assert endless.reason == "not_optimal" and "still falling" in endless.message


def test_a_wait_that_may_come_before_or_after_makes_a_family():
    row = best(
        "schwarzschild", (0, 20, EQUATOR, 0), ("free", 40, EQUATOR, 4), FUEL | ORBITS, {"M": 1}
    )
    assert_achieves(row, transfer(20, 40))
    assert row.family


def test_soonest():
    row = best(LINE, (0, 0), ("free", 4), SOONEST | REST, max_acceleration=0.5)
    assert_achieves(row, 4 * np.sqrt(3))
    assert_achieves(best(LINE, (0, 0), ("free", 4), SOONEST | REST, max_fuel=1), 4 / np.tanh(0.5))


def test_farthest_in_a_lifetime():
    for life in (20, 80):
        ship = {"maximise": "x", "max_acceleration": 1, "max_proper_time": life} | REST
        assert_achieves(best(LINE, (0, 0), ("free", "free"), ship), 2 * (np.cosh(life / 2) - 1))


def test_soonest_with_fuel_to_spare():
    events = (0, 10, EQUATOR, 0), ("free", 15, EQUATOR, 0.3)
    ship = SOONEST | {"max_acceleration": 0.07, "start_velocity": "rest"}
    free, metered = (
        best("schwarzschild", *events, ship | more, {"M": 1}) for more in ({}, {"max_fuel": 3})
    )
    assert free.fuel < 3
    assert_achieves(metered, free.objective_value)


def test_an_objective_that_its_own_limit_pins():
    ship = REST | {"max_acceleration": 1}
    aged = best(LINE, (0, 0), (10, 4), ELDEST | ship, max_proper_time=8)
    bounded = best(LINE, (0, 0), (10, "free"), {"maximise": "x"} | ship, keep=["x <= 3"])
    assert_achieves(aged, 8)
    assert_achieves(bounded, 3)
    assert_ages(bounded, burn_coast_brake(10, 3, 1)[0])
    assert aged.family and bounded.family


def test_barely_enough_fuel():
    tau, _, fuel = burn_coast_brake(10, 4, 0.5)
    row = best(LINE, (0, 0), (10, 4), YOUNGEST | REST, max_acceleration=0.5, max_fuel=1.0001 * fuel)
    assert tau * (1 - 1e-3) < row.proper_time < tau
    assert row.fuel == pytest.approx(1.0001 * fuel, rel=1e-9)


def test_farthest_in_an_accelerating_universe():
    """A kick at once, then a coast, which the expansion slows."""
    universe = {"coordinates": ["t", "x"], "line_element": "-dt^2 + exp(2*t)*dx^2"}
    ship = {"maximise": "x", "max_fuel": 1, "start_velocity": "rest"}
    p = np.sinh(1)
    exact = (np.hypot(1, p) - np.hypot(1, p * np.exp(-2))) / p
    assert_achieves(best(universe, (0, 0), (2, "free"), ship), exact)


def test_waypoints_are_timed_by_both_clocks():
    via = [{"x": 3, "y": 0}, {"x": 3, "y": 4}]
    row = best(PLANE, (0, 0, 0), (20, 0, 0), ELDEST, via=via)
    assert_ages(row, 16)
    passed = np.array([(passage.time, passage.proper_time) for passage in row.via])
    assert passed == pytest.approx(np.array([(5, 4), (35 / 3, 28 / 3)]))


def test_a_visit_at_rest():
    via = [{"x": 4, "velocity": "rest"}]
    row = best(LINE, (0, 0), ("free", 0), YOUNGEST | REST, max_acceleration=1, via=via)
    assert_ages(row, 4 * np.arccosh(3))
    assert row.via[0].time == pytest.approx(2 * np.sqrt(8))


def test_a_waypoint_out_of_reach():
    row = best(LINE, (0, 0), (10, 0), ELDEST, via=[{"x": 6}])
    assert (row.status, row.reason) == ("no_path", "out_of_reach")


@pytest.mark.parametrize(
    ("twin", "end", "reason", "basis"),
    [
        ({"maximise": "x", "max_acceleration": 1}, ("free", "free"), "unbounded", "proof"),
        ({"minimise": "x", "max_acceleration": 1}, ("free", "free"), "unbounded", "proof"),
        (ELDEST | {"max_acceleration": 1}, ("free", 4), "unbounded", "proof"),
        ({"maximise": "x"}, (10, "free"), "unbounded", "proof"),
        (FUEL, ("free", 4), "not_optimal", None),
    ],
)
def test_missions_with_no_optimum_fail(twin, end, reason, basis):
    row = best(LINE, (0, 0), end, twin | REST)
    assert (row.reason, row.basis) == (reason, basis)
    assert ("there is no" in row.message) == (basis == "proof")


@pytest.mark.parametrize(
    ("twin", "words"),
    [
        (SOONEST, "no soonest arrival"),
        ({"maximise": "fuel"}, "wasted"),
        ({"maximise": "x"}, "make it 'free'"),
        (YOUNGEST | {"max_fuel": 1, "via": [{"t": 3}]}, "any flight passes"),
    ],
)
def test_missions_that_make_no_sense_are_refused(twin, words):
    with pytest.raises(twinopt.ConfigError, match=words):
        best(LINE, (0, 0), ("free", 4), twin)


def test_a_sweep_continues_from_its_neighbours(caplog):
    """The fuel stops binding at 4 asinh(1.25), where the coasts vanish."""
    fuels = np.linspace(2.6, 4.6, 9)
    ship = YOUNGEST | REST | {"max_acceleration": 0.5, "max_fuel": "F"}
    with caplog.at_level(logging.INFO, "twinopt"):
        rows = twinopt.solve(
            LINE, {"t": 0, "x": 0}, {"t": 10, "x": 0}, {"ship": ship}, sweep={"F": fuels.tolist()}
        )
    for row, fuel in zip(rows, np.minimum(fuels, 4 * np.arcsinh(1.25)), strict=True):
        assert_ages(row, 2 * fuel + (10 - 8 * np.sinh(fuel / 4)) / np.cosh(fuel / 4))
    assert 2 <= sum("piecewise-constant control" in message for message in caplog.messages) <= 3
