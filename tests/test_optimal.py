"""The eldest and the youngest twin, against closed forms and an independent integrator."""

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
from scipy.integrate import quad, solve_ivp
from studies import ADS, EQUATOR, LINE


@pytest.mark.parametrize(
    ("duration", "distance", "engine"),
    [
        (10, 4, 0.5),
        (10, 4, 0.1905),  # barely strong enough
        (10, 4, 1e4),
        (10, 9.9, 50),
        (10, 4e-5, 5e-6),
        (1e-5, 4e-6, 5e5),
        (1e17, 4e16, 5e-17),
    ],
)
def test_burn_coast_brake(duration, distance, engine):
    row = best(LINE, (0, 0), (duration, distance), ELDEST | REST, max_acceleration=engine)
    tau, burn, fuel = burn_coast_brake(duration, distance, engine)
    assert_ages(row, tau)
    assert row.switch_times == pytest.approx([burn, duration - burn], rel=1e-6, abs=0)
    assert row.fuel == pytest.approx(fuel, rel=1e-7)
    assert row.mass_ratio == pytest.approx(np.exp(fuel))
    assert row.peak_acceleration == pytest.approx(engine, abs=0)
    assert "local" in row.message


def test_worldline_between_the_nodes():
    row = best("minkowski", (0, 0, 0, 0), (10, 0, 2.4, -3.2), ELDEST | REST, max_acceleration=0.5)
    _, burn, _ = burn_coast_brake(10, 4, 0.5)
    t, way = np.linspace(0.013, 0.99, 9) * burn, np.array([0, 0.6, -0.8])
    seen = row.worldline.at(t)
    assert seen.position[:, 1:] == pytest.approx(np.outer(np.hypot(2, t) - 2, way), abs=1e-8)
    assert seen.proper_time == pytest.approx(2 * np.arcsinh(t / 2), abs=1e-8)
    assert seen.felt_acceleration == pytest.approx(0.5, abs=1e-6)
    assert row.worldline.at([2.0, 5.0]).felt_acceleration == pytest.approx(0, abs=1e-12)
    assert row.evidence["switching_violation"] < 1e-8
    assert row.evidence["primer_misalignment"] < 1e-8
    assert row.evidence["reflight_miss"] < 1e-8


def test_another_integrator_flies_the_returned_thrust():
    start, end = (0, 8, EQUATOR, 0), (60, 10, EQUATOR, 1.5)
    row = best("schwarzschild", start, end, ELDEST | REST, {"M": 1}, max_acceleration=0.1)

    def rates(t, state):
        r, _, ut, ur, uphi, _ = state
        a, f = row.worldline.at(t).four_acceleration, 1 - 2 / r
        dut = a[0] - 2 * ut * ur / (r**2 * f)
        dur = a[1] - f * ut**2 / r**2 + ur**2 / (r**2 * f) + r * f * uphi**2
        return np.array([ur, uphi, dut, dur, a[3] - 2 * ur * uphi / r, 1]) / ut

    state, times = [8, 0, 0.75**-0.5, 0, 0, 0], [0, *row.switch_times, 60]
    for begin, stop in zip(times, times[1:], strict=False):
        span = begin + 1e-10, stop - 1e-10
        state = solve_ivp(rates, span, state, "DOP853", rtol=1e-10, atol=1e-12).y[:, -1]
    assert state == pytest.approx([10, 1.5, 0.8**-0.5, 0, 0, row.proper_time], abs=1e-6)
    coast = row.worldline.at(np.linspace(times[1] + 0.1, times[2] - 0.1, 11))
    r, u = coast.position[:, 1], coast.four_velocity
    assert np.ptp((1 - 2 / r) * u[:, 0]) < 1e-8  # energy
    assert np.ptp(r**2 * u[:, 3]) < 1e-7  # angular momentum


def test_no_pilot_beats_the_optimum_with_the_same_engine_and_ends():
    start, end = (0, 6, EQUATOR, 0), (50, 4, EQUATOR, -2.3)
    fly = {"acceleration": {"r": "0.1*(abs(v - 25)/12.5 - 1)"}}
    pilot = best("eddington_finkelstein", start, end, fly, {"M": 1})
    u = pilot.worldline.at([0, 50]).four_velocity
    first, last = ({"r": r, "phi": phi} for _, r, _, phi in (u / u[:, :1]).tolist())
    limits = {
        "max_acceleration": pilot.peak_acceleration,
        "start_velocity": first,
        "end_velocity": last,
    }
    eldest = best("eddington_finkelstein", start, end, ELDEST, {"M": 1}, **limits)
    falling = best("eddington_finkelstein", start, end, {}, {"M": 1})
    assert pilot.proper_time < eldest.proper_time < falling.proper_time
    assert eldest.worldline.at([0, 50]).four_velocity == pytest.approx(u, abs=1e-7)


def test_a_limit_on_the_free_end():
    row = best(LINE, (0, 0), ("free", 4), ELDEST | REST, max_acceleration=0.5, keep=["t <= 10"])
    assert_ages(row, burn_coast_brake(10, 4, 0.5)[0])


def test_the_answer_does_not_depend_on_the_chart_or_the_scale():
    ages = [
        best(
            metric,
            (0, 6 * M, theta, 0),
            (90 * M, 6 * M, theta, 0),
            ELDEST | REST,
            {"M": M},
            max_acceleration=0.1 / M,
        ).proper_time
        / M
        for metric, M, theta in [
            ("schwarzschild", 1e-6, EQUATOR),
            ("eddington_finkelstein", 1e9, 1),
            ("painleve_gullstrand", 1, 2),
        ]
    ]
    assert ages == pytest.approx([ages[0]] * 3, rel=1e-11)


def test_wormhole_winding_is_found_however_the_end_is_typed():
    events = (0, 6, EQUATOR, EQUATOR), (37, 4, EQUATOR, 7 * np.pi / 4)
    free = best("morris_thorne", *events, ELDEST, {"b": 1})
    assert (free.winding, free.fuel, free.conjugate_points) == (-1, 0, 0)
    # Time runs alike everywhere, so the rocket flies as in flat space, along the shortest way.
    distance = np.sqrt(37**2 - free.proper_time**2)
    rocket = best("morris_thorne", *events, ELDEST | REST, {"b": 1}, max_acceleration=0.1)
    assert_ages(rocket, burn_coast_brake(37, distance, 0.1)[0], 1e-11)
    assert rocket.winding == -1


def test_through_a_regular_centre():
    events = (0, 1, 1, 0), (10, 3, np.pi - 1, np.pi)
    row = best(POLAR, *events, ELDEST | REST, max_acceleration=0.5)
    assert_ages(row, burn_coast_brake(10, 4, 0.5)[0])
    assert row.worldline.at(10).position == pytest.approx(events[1])


@pytest.mark.parametrize("metric", [LINE, "minkowski"])
def test_youngest_turns_round_twice(metric):
    home = (0,) * (1 if metric is LINE else 3)
    row = best(metric, (0, *home), (10, *home), YOUNGEST | REST, max_acceleration=0.5)
    assert_ages(row, 8 * np.arcsinh(1.25))
    assert row.switch_times == pytest.approx([2.5, 7.5])


@pytest.mark.parametrize(("engine", "fuel"), [(0.5, 2), (0.5, 0.1), (20, 6)])
def test_youngest_on_a_budget(engine, fuel):
    row = best(LINE, (0, 0), (10, 0), YOUNGEST | REST, max_acceleration=engine, max_fuel=fuel)
    assert_ages(row, fuel / engine + (10 - 4 * np.sinh(fuel / 4) / engine) / np.cosh(fuel / 4))
    assert row.fuel == pytest.approx(fuel)


def test_an_unlimited_engine_kicks():
    young = best(LINE, (0, 0), (10, 0), YOUNGEST | REST, max_fuel=2)
    assert_ages(young, 10 / np.cosh(0.5))
    kicks = np.array([(0, 0.5), (5, 1), (10, 0.5)])
    assert np.array(young.worldline.impulses) == pytest.approx(kicks)
    old = best(LINE, (0, 0), (10, 4), ELDEST | REST)
    assert_ages(old, np.sqrt(84))
    assert old.fuel == pytest.approx(2 * np.arctanh(0.4))


def test_free_end_time():
    row = best(LINE, (0, 0), ("free", 100), YOUNGEST | REST, max_acceleration=1)
    assert_ages(row, 2 * np.arccosh(51))
    assert row.worldline.span[1] == pytest.approx(2 * np.sqrt(51**2 - 1))
    assert row.worldline.at(row.worldline.span[1]).position[1] == pytest.approx(100)


@pytest.mark.parametrize("engine", [0, 0.3, 4])
def test_longest_life_inside_a_black_hole(engine):
    """Thrust lowers the Killing energy in proportion to the fall, until it is zero."""

    def ageing(r):
        return (max(1 - engine * (2 - r), 0) ** 2 + 2 / r - 1) ** -0.5

    kink = [2 - 1 / engine] if engine > 1 else None
    exact = quad(ageing, 0.2, 2, points=kink, epsabs=1e-13, epsrel=1e-13)[0]
    events = (0, 2, EQUATOR, 0), ("free", 0.2, EQUATOR, 0)
    limits = {"max_acceleration": engine, "start_velocity": {"r": -2}}
    assert_ages(best("eddington_finkelstein", *events, ELDEST, {"M": 1}, **limits), exact, 1e-12)


def test_round_an_obstacle():
    way, keep = 2 * np.sqrt(3) + np.pi / 3, ["x^2 + y^2 >= 1"]
    free = best(PLANE, (0, -2, 0), (10, 2, 0), ELDEST, keep=keep)
    assert_ages(free, np.sqrt(100 - way**2))
    assert free.peak_acceleration == pytest.approx(way**2 / (100 - way**2), rel=1e-6)
    rocket = best(PLANE, (0, -2, 0), (10, 2, 0), ELDEST | REST, keep=keep, max_acceleration=1)
    assert_ages(rocket, burn_coast_brake(10, way, 1)[0])
    barely = best(PLANE, (0, -2, 0), (10, 2, 0), ELDEST, keep=keep, max_acceleration=0.26)
    assert_ages(barely, free.proper_time, 1e-11)
    # Too weak to follow the obstacle's curve, this one can only touch it.
    weak = best(PLANE, (0, -2, 0), (10, 2, 0), ELDEST, keep=keep, max_acceleration=0.15)
    assert weak.proper_time < free.proper_time
    place = weak.worldline.at(np.linspace(0, 10, 1001)).position
    assert np.hypot(place[:, 1], place[:, 2]).min() == pytest.approx(1, abs=1e-8)


def test_hovering_under_a_ceiling():
    events = (0, 6, EQUATOR, 0), (90, 6, EQUATOR, 0)
    row = best("schwarzschild", *events, ELDEST, {"M": 1}, keep=["r <= 6"])
    assert_ages(row, 90 * np.sqrt(2 / 3))
    assert row.fuel == pytest.approx(90 / 36)


def test_no_thrust_where_none_is_needed():
    velocities = {"start_velocity": {"x": 0.4}, "end_velocity": {"x": 0.4}}
    row = best(LINE, (0, 0), (10, 4), ELDEST | velocities, max_acceleration=1)
    assert_ages(row, np.sqrt(84))
    assert (row.fuel, row.switch_times) == (0, ())


def test_a_geodesic_past_its_focus_is_not_taken_for_the_maximum():
    duration = 1.3 * np.pi
    row = best(ADS, (0, 0), (duration, 0), ELDEST, keep=["x <= 1", "x >= -1"])
    assert_ages(row, np.pi + np.sqrt(2) * (duration - np.pi))
    rocket = best(ADS, (0, 0), (duration, 0), ELDEST | REST, max_acceleration=0.5)
    assert rocket.proper_time > 1.008 * duration
    assert rocket.worldline.at([0, duration]).four_velocity[:, 1] == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize(
    "limits",
    [
        {"max_acceleration": 0.05},
        {"max_acceleration": 0.1904},  # 0.19048 would do
        {"max_acceleration": 0},
        {"max_fuel": 0.8},
        {"max_acceleration": 0.5, "max_fuel": 0.9},
    ],
)
def test_a_weak_engine_has_no_path(limits):
    row = best(LINE, (0, 0), (10, 4), ELDEST | REST, **limits)
    assert row.status == "no_path"
    assert "too weak" in row.message


def test_no_path_says_what_engine_would_do():
    row = best(LINE, (0, 0), (10, 4), ELDEST | REST, max_acceleration=0.05)
    assert 0.05 * row.evidence["engine_factor_needed"] == pytest.approx(0.16 / 0.84, rel=0.01)


def test_nothing_leaves_a_black_hole():
    events = (0, 1.5, EQUATOR, 0), (20, 5, EQUATOR, 0)
    row = best("eddington_finkelstein", *events, YOUNGEST, {"M": 1}, max_acceleration=1)
    assert (row.status, row.reason) == ("no_path", "horizon")


def test_ends_out_of_reach():
    assert best(LINE, (0, 0), (10, 14), ELDEST).status == "no_path"
    row = best(LINE, (0, 0), (10, 4), ELDEST, keep=["x <= 3"])
    assert row.status == "no_path"
    assert "keep" in row.message


def test_no_maximum():
    past_focus = best(ADS, (0, 0), (1.3 * np.pi, 0), ELDEST)
    no_deadline = best(LINE, (0, 0), ("free", 4), ELDEST | REST, max_acceleration=1)
    assert (past_focus.reason, past_focus.basis) == ("not_optimal", None)
    assert "still growing" in past_focus.message and "no maximum" not in past_focus.message
    assert (no_deadline.reason, no_deadline.basis) == ("unbounded", "proof")
    assert "no maximum" in no_deadline.message


def test_the_long_way_round_is_a_saddle():
    events = (0, 6, EQUATOR, 0), (37, 4, EQUATOR, 4)
    row = best("morris_thorne", *events, ELDEST | REST, {"b": 1}, max_acceleration=0.1, winding=0)
    assert row.status == "failed"
    assert "saddle" in row.message


def test_every_run_gives_the_same_member_of_a_family():
    first, second = (
        best(PLANE, (0, 0, 0), (10, 0, 0), YOUNGEST, max_acceleration=0.5) for _ in range(2)
    )
    assert_ages(first, 4 * np.arcsinh(2.5))
    assert (first.worldline.at(5).position == second.worldline.at(5).position).all()
