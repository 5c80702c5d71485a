"""Optimised twins where the chart, the units or the metric's features could mislead them."""

import numpy as np
import pytest
from rockets import (
    ELDEST,
    PLANE,
    POLAR,
    REST,
    YOUNGEST,
    assert_ages,
    best,
    burn_coast_brake,
)
from scipy.integrate import quad
from studies import EQUATOR, LINE

ENGINE = REST | {"max_acceleration": 0.5}
AGE, BURN, _ = burn_coast_brake(10, 4, 0.5)


def typed(coordinates, element, **more):
    return {"coordinates": coordinates.split(), "line_element": element, **more}


def past_a_black_hole(goal, t, r, phi, late):
    """In the equatorial plane, with each coordinate in a unit of its own."""
    f = f"(1 - 2*{r}/r)"
    element = f"-{f}*(dt/{t})^2 + (dr/{r})^2/{f} + (r/{r})^2*(dphi/{phi})^2"
    metric = typed("t r phi", element, periodic={"phi": f"2*pi*{phi}"}, domain=[f"r > 2*{r}"])
    twin = REST | {"max_acceleration": 0.1} | goal
    if "via" in goal:
        twin["via"] = [{"r": 13 * r}]
    arrival = "free" if goal.get("minimise") == "t" else (late + 60) * t
    return best(metric, (late * t, 10 * r, 0), (arrival, 12 * r, 1.5 * phi), twin)


GOALS = [
    ELDEST,
    YOUNGEST | {"max_fuel": 1.2},
    {"minimise": "fuel"},
    {"minimise": "t"},
    ELDEST | {"via": True},
    ELDEST | {"max_acceleration": 0.005},
]


@pytest.mark.parametrize("seed", range(len(GOALS)))
def test_units_and_origin_change_nothing(seed):
    rng = np.random.default_rng(seed)
    units, late = (10 ** rng.uniform(-6, 15, 3)).tolist(), rng.uniform(-1e3, 1e3)
    plain, scaled = (past_a_black_hole(GOALS[seed], *v) for v in ((1, 1, 1, 0), (*units, late)))
    assert plain.reason == scaled.reason == ("none_found" if seed == 5 else None)
    if not plain.reason:
        assert_ages(scaled, plain.proper_time, 1e-11)


@pytest.mark.parametrize(
    ("shape", "area"),
    [("exp(-U^2)", np.sqrt(np.pi)), ("1/(1 + U^4)", np.pi / np.sqrt(2) - (330**-3 + 670**-3) / 3)],
)
def test_a_narrow_pulse_in_the_metric(shape, area):
    """Flat space in another time coordinate."""
    lapse = "1 + 0.5*" + shape.replace("U", "((t - 3.3)/0.01)")
    exact = burn_coast_brake(10 + 0.005 * area, 4, 0.5)[0]
    metric = typed("t x", f"-({lapse})^2*dt^2 + dx^2")
    assert_ages(best(metric, (0, 0), (10, 4), ELDEST | ENGINE), exact)


def test_a_mirror_that_is_briefly_broken():
    metric = typed("t x y", "-(1 + 0.05*y*max(0, 1 - ((t - 1.8)/0.9)^2)^4)*dt^2 + dx^2 + dy^2")
    row = best(metric, (0, 0, 0), (10, 4, 0), ELDEST | ENGINE)
    assert row.proper_time > AGE + 1e-4  # on y = 0, the metric is flat
    assert row.worldline.at(2).position[2] > 1e-3


def test_a_feeble_engine_still_coasts():
    events = (0, 10, EQUATOR, 0), (100, "free", "free", "free")
    probe = {"max_acceleration": 1e-12, "start_velocity": "circular"}
    row = best("schwarzschild", *events, ELDEST | probe, {"M": 1})
    assert row.proper_time == pytest.approx(100 * np.sqrt(0.7), abs=1e-8)


@pytest.mark.parametrize("distance", [3e4, 2.5e6, 2e7])
def test_one_g_to_other_galaxies(distance):
    row = best(LINE, (0, 0), ("free", distance), YOUNGEST | REST, max_acceleration=1)
    assert_ages(row, 2 * np.arccosh(1 + distance / 2))


def test_one_g_there_and_back_by_a_given_time():
    row = best(LINE, (0, 0), (1e7, 0), YOUNGEST | REST, max_acceleration=1)
    assert_ages(row, 4 * np.arcsinh(2.5e6))


def test_soonest_so_near_to_light():
    row = best(PLANE, (0, 0, 0), ("free", 3e6, 4e6), {"minimise": "t"} | REST, max_acceleration=1)
    assert_ages(row, 2 * np.arccosh(1 + 2.5e6))


def test_a_first_coordinate_that_is_no_time():
    """Flat space, with v = t + 2x."""
    metric = typed("v x", "-(dv - 2*dx)^2 + dx^2")
    row = best(metric, (0, 0), (18, 4), ELDEST | ENGINE)
    assert_ages(row, AGE)
    assert row.switch_times[0] == pytest.approx(BURN + 2 * (np.hypot(2, BURN) - 2))
    far = best(metric, (0, 0), (18, "free"), {"maximise": "x"} | ENGINE)
    t, x = 18 - 2 * far.end["x"], far.end["x"]
    assert x == pytest.approx(2 * (np.hypot(2, t / 2) - 2))


def test_double_null_coordinates():
    still = dict.fromkeys(REST, {"v": 1})
    assert_ages(best(typed("u v", "-du*dv"), (0, 0), (6, 14), ELDEST | ENGINE | still), AGE)


@pytest.mark.parametrize(
    ("first", "second"),
    [((0, 1, 0), (4, 1, 2)), ((4, 1, 2), (0, 1, 2)), ((3, 0, 0), (np.sqrt(7), EQUATOR, 1))],
)
def test_events_at_a_centre_and_on_a_pole(first, second):
    assert_ages(best(POLAR, (0, *first), (10, *second), ELDEST | ENGINE), AGE)


@pytest.mark.parametrize("first", [(0, 0), (1, 2 + np.pi)])
def test_from_and_across_an_axis(first):
    disc = typed("t r phi", "-dt^2 + dr^2 + r^2*dphi^2", periodic={"phi": "2*pi"})
    assert_ages(best(disc, (0, *first), (10, 4 - first[0], 2), ELDEST | ENGINE), AGE)


@pytest.mark.parametrize("theta", [0, 0.6])
def test_from_and_over_a_pole_without_spherical_symmetry(theta):
    """Kerr with no mass is flat space in oblate spheroidal coordinates."""
    places = np.array([(3, theta), (3.5, 0.7)])
    across, up = (
        np.hypot(places[:, 0], 1) * np.sin(places[:, 1]),
        places[:, 0] * np.cos(places[:, 1]),
    )
    element = (
        "-dt^2 + (r^2 + cos(theta)^2)*(dr^2/(r^2 + 1) + dtheta^2) + (r^2 + 1)*sin(theta)^2*dphi^2"
    )
    metric = POLAR | {"line_element": element}
    row = best(metric, (0, *places[0], 0), (10, *places[1], np.pi), ELDEST | ENGINE)
    assert_ages(row, burn_coast_brake(10, np.hypot(across.sum(), np.ptp(up)), 0.5)[0])


def test_longest_life_until_the_singularity():
    """Thrust lowers the Killing energy in proportion to the fall, until it is zero."""
    exact = sum(
        quad(lambda r: (max(r - 1, 0) ** 2 + 2 / r - 1) ** -0.5, *span, epsabs=1e-13)[0]
        for span in ((0, 1), (1, 2))
    )
    events = (0, 2, EQUATOR, 0), ("free", 0, EQUATOR, 0)
    limits = {"max_acceleration": 1, "start_velocity": {"r": -2}}
    assert_ages(best("eddington_finkelstein", *events, ELDEST, {"M": 1}, **limits), exact, 1e-11)


def test_from_a_big_bang_and_into_a_crunch():
    dust = typed("t x", "-dt^2 + t^(4/3)*dx^2", domain=["t > 0"])
    # With t = s^3, a coast of momentum p has these rates of x and of proper time.
    p = 0.3
    x, age = (
        quad(lambda s, rate=rate: 3 * rate(s) / np.hypot(s**2, p), 0, 2, epsabs=1e-13)[0]
        for rate in (lambda s: p, lambda s: s**4)
    )
    assert_ages(best(dust, (0, 0), (8, x), ELDEST, end_velocity="rest"), age, 1e-12)
    braked = best(dust, (0, 0), (8, x), ELDEST, end_velocity="rest", max_acceleration=0.1)
    crunch = typed("t x", "-dt^2 + (-t)^(4/3)*dx^2", domain=["t < 0"])
    reverse = best(crunch, (-8, x), (0, 0), ELDEST, start_velocity="rest", max_acceleration=0.1)
    assert braked.proper_time < age
    assert_ages(reverse, braked.proper_time, 1e-9)


def test_towards_a_horizon():
    """Rindler's chart of flat space."""
    rindler, late = typed("t x", "-x^2*dt^2 + dx^2", domain=["x > 0"]), 4.0
    ends = {"start_velocity": "rest", "end_velocity": {"x": -np.tanh(late) * 10 / np.cosh(late)}}
    row = best(rindler, (0, 14), (late, 10 / np.cosh(late)), ELDEST | ENGINE | ends)
    assert_ages(row, burn_coast_brake(10 * np.tanh(late), 4, 0.5)[0])


def test_a_flight_slips_off_the_long_way_round():
    """Launched along the equator of a wormhole, to just past the far side. The same trip is also
    posed along a meridian."""
    limits = ELDEST | {"max_acceleration": 0.046}
    rows = [
        best("morris_thorne", start, end, limits, {"b": 1}, start_velocity={"l": 0.27} | swing)
        for start, end, swing in [
            ((0, -4.3, EQUATOR, 0), (32.5, -9.7, EQUATOR, 3.28), {"phi": 0.03}),
            ((0, -4.3, 1, 0), (32.5, -9.7, 2 * np.pi - 4.28, np.pi), {"theta": 0.03}),
        ]
    ]
    assert_ages(rows[0], rows[1].proper_time, 1e-11)
    assert abs(rows[0].worldline.at(13).position[2] - EQUATOR) > 0.5


@pytest.mark.parametrize("phi", [1, -1])
def test_a_given_winding_from_a_pole_is_the_same_trip_as_along_the_equator(phi):
    twin = ELDEST | {"max_acceleration": 0.3, "winding": 0, "start_velocity": {"r": 0}}
    polar, equatorial = (
        best("schwarzschild", start, end, twin, {"M": 1})
        for start, end in [
            ((0, 10, 0, 0.3), (60, 10, 0.5, phi)),
            ((0, 10, EQUATOR, 0), (60, 10, EQUATOR, 0.5)),
        ]
    )
    assert_ages(polar, equatorial.proper_time, 1e-11)
