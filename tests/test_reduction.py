"""The choice of a chart and of held coordinates, and the stations carried into that chart."""

import casadi as ca
import numpy as np
import pytest
from geometry import (
    EQUATOR,
    NO_P,
    POLAR,
    SPHERICAL,
    between,
    cartesian,
    cartesian_rate,
    line_element,
    mission,
    spacetime,
)

from twinopt.problem import reduction, stations
from twinopt.problem.outcome import Reason
from twinopt.problem.problem import Waypoint
from twinopt.spacetime.symmetry import Sphere

HOLE, KERR = spacetime("schwarzschild", M=1), spacetime("kerr", M=1, a=0.9)
FLAT, DISC = spacetime(SPHERICAL), spacetime(POLAR)
IN_EQUATOR = ((2, EQUATOR),)


@pytest.mark.parametrize(
    ("space", "start", "end", "form", "held"),
    [
        (HOLE, (0, 6, EQUATOR, 0), (30, 9, EQUATOR, 1), "own", IN_EQUATOR),
        (HOLE, (0, 6, 1, 0), (30, 9, 2, 1), "round", IN_EQUATOR),
        (KERR, (0, 6, EQUATOR, 0), (30, 9, EQUATOR, 1), "own", IN_EQUATOR),
        (KERR, (0, 6, 1, 0), (30, 9, 1, 1), "own", ()),
        (KERR, (0, 6, 0, 0), (30, 9, 1, 1), "turned", ()),
        (FLAT, (0, 0, 1, 0), (30, 9, 1, 1), "cartesian", ((2, 0), (3, 0))),
        (DISC, (0, 0, 0), (30, 9, 1), "disc", ()),
        (spacetime("minkowski"), (0, 0, 1, 2), (9, 3, 1, 2), "own", ((2, None), (3, None))),
        (spacetime("minkowski"), (0, 0, 1, 2), (9, 0, 1, 2), "own", ((2, None), (3, None))),
    ],
)
def test_two_events_get_the_simplest_chart(space, start, end, form, held):
    problem = between(space, start, end)
    found = reduction.reduction(problem)
    assert (found.chart.form, found.held) == (form, held)
    assert [chart for chart, _ in reduction.charts(problem, symmetric=True)] == [found.chart]
    plain = reduction.reduction(problem, symmetric=False)
    assert plain.held == ()
    assert plain.chart.form not in ("round", "cartesian")


@pytest.mark.parametrize(
    ("thrust", "held"), [((1, 0, 0), IN_EQUATOR), ((0, 0, 1), IN_EQUATOR), ((0, 1, 0), ())]
)
def test_only_a_thrust_out_of_the_equator_releases_it(thrust, held):
    events = (0, 6, EQUATOR, 0), (30, 9, EQUATOR, 1)
    assert reduction.reduction(between(HOLE, *events, acceleration=ca.SX(thrust))).held == held


def test_a_slope_across_a_surface_makes_it_no_mirror():
    for lapse, held in ("1 + y^2", ((2, 0.0),)), ("1 + y/100", ()):
        space = spacetime(line_element(f"-({lapse})*dt^2 + dx^2 + dy^2", "t x y"))
        assert reduction.reduction(between(space, (0, 0, 0), (2, 1, 0))).held == held


def test_paths_with_equal_layouts_have_the_same_reduction():
    ends = [(30, r, theta, 1) for r in (0, 5, 9) for theta in (0, 1, 2, EQUATOR)]
    problem, seen = between(FLAT, (0, 6, EQUATOR, 0), ends), {}
    for i, key in enumerate(reduction.layouts(problem)):
        found = reduction.reduction(problem[i])
        assert seen.setdefault(key, found) == found
    assert len(seen) < len(ends)
    assert {found.chart.form for found in seen.values()} == {"own", "round", "cartesian"}


@pytest.mark.parametrize(
    ("space", "end", "turns", "forms"),
    [
        (FLAT, (30, 9, 2, 1), None, ["cartesian", "round"]),
        (FLAT, (30, 9, 2, 1), 1, ["round"]),
        (HOLE, (30, 9, 2, 1), None, ["round"]),
        (KERR, (30, 9, 1.2, 1), None, ["own", "turned"]),
        (KERR, (30, 9, 1, 3.1), None, ["turned", "own"]),
        (HOLE, (30, 9, 2, np.nan), None, ["own"]),
    ],
)
def test_a_mission_that_may_go_anywhere_is_offered_regular_charts(space, end, turns, forms):
    charts = reduction.charts(mission(space, (0, 6, 1, 0), end, turns), symmetric=True)
    assert [chart.form for chart, _ in charts] == forms


@pytest.mark.parametrize("pose", [between, mission])
@pytest.mark.parametrize("turns", [0, 2, -1])
@pytest.mark.parametrize("start", [(0, 6, 1, 0.3), (0, 6, 0, 0.3), (0, 6, np.pi, 0.3)])
@pytest.mark.parametrize("end", [(30, 9, 2, 1), (30, 9, 0.5, -1)])
def test_a_winding_adds_whole_turns_to_the_angle_between_the_events(pose, turns, start, end):
    problem = pose(HOLE, start, end, turns)
    ((chart, p),) = reduction.charts(problem, symmetric=True)
    (events,), _ = stations.carried(problem, chart, p[None])
    places = cartesian(np.array([start, end]))
    assert cartesian(chart.at_home(events, p)) == pytest.approx(places, abs=1e-11)
    angle = np.arccos(places[0] @ places[1] / 54) * np.sign(end[3] - start[3])
    assert abs(events[1, 3] - events[0, 3]) == pytest.approx(abs(angle + 2 * np.pi * turns))
    assert (events[:, 2] == EQUATOR).all()


def test_from_pole_to_pole_the_launch_chooses_the_plane():
    launch = np.array([0, 0.01, 0])
    problem = mission(HOLE, (0, 6, 0, 0.3), (30, 9, np.pi, 2), 0, start_velocity=launch)
    ((chart, p),) = reduction.charts(problem, symmetric=True)
    _, (velocity, _) = stations.carried(problem, chart, p[None])
    assert np.abs(velocity) == pytest.approx([0, 0, 0.01])


def test_carried_stations_are_the_same_events_with_the_same_speeds():
    via = Waypoint(np.array([np.nan, 4, 0.3, 2]), np.array([0.1, 0.05, -0.2]))
    problem = mission(FLAT, (0, 6, 1, 0), (30, 9, 2, 1), waypoints=(via,))
    home, v = stations.places(problem)[0], np.append(1, via.velocity)
    for chart, p in [*reduction.charts(problem, True), *reduction.charts(problem, False)]:
        (events,), (first, carried, last) = stations.carried(problem, chart, p[None])
        assert np.isnan(events[1, 0]) and first is None and last is None
        events, w = stations.filled(events), np.append(1, carried)
        assert cartesian(chart.at_home(events, p)) == pytest.approx(cartesian(home))
        speed2 = 1 + w @ chart.spacetime.metric(events[1], p) @ w
        assert speed2 == pytest.approx((cartesian_rate(home[1], v) ** 2).sum())


def test_the_orbital_plane_keeps_angles_and_speeds():
    start, x, v = np.random.default_rng(0).uniform(0.2, 2.9, (3, 20, 4)) * [1, 1, 1, 5]
    moved, rates, axes = reduction.into_orbital_plane(Sphere(2, 3, 1), start, x, v)
    axes = axes.reshape(-1, 3, 3)
    for new, old in (
        (cartesian(moved), cartesian(x)),
        (cartesian_rate(moved, rates), cartesian_rate(x, v)),
        (start[:, 1:2] * [1, 0, 0], cartesian(start)),
    ):
        assert np.einsum("ki,kij->kj", new, axes) == pytest.approx(old)
    assert (np.abs(moved[:, 3]) <= np.pi).all()


def test_only_a_spherical_metric_has_a_sphere():
    events = np.array([[0, 6, 1, 0], [30, 9, 2, 1.0]])
    assert reduction.sphere_between(HOLE, *events, NO_P) == Sphere(2, 3, 1)
    assert reduction.sphere_between(HOLE, *events, NO_P, symmetric=False) is None
    assert reduction.sphere_between(KERR, *events, NO_P) is None


@pytest.mark.parametrize(
    ("reason", "calls"),
    [(None, [True]), (Reason.NONE_FOUND, [True]), (Reason.BROKEN_SYMMETRY, [True, False])],
)
def test_only_a_rejected_symmetry_is_solved_again(reason, calls):
    made = []

    def solve(symmetric):
        made.append(symmetric)
        return symmetric

    assert reduction.with_symmetry_first(solve, lambda _: [None, reason]) == calls[-1]
    assert made == calls
