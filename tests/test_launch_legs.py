"""Burns, coasts, kicks and their conditions, against closed forms."""

import numpy as np
import pytest
from launches import assert_ends, fly, kerr_constants, launch
from scipy.integrate import quad
from scipy.optimize import brentq
from studies import EQUATOR, LINE, assert_ages

from twinopt.formulas.units import CONSTANTS

G0, YEAR = CONSTANTS["g0"], CONSTANTS["year"]
CRUISE = {"x": 0.6}  # dx/d tau is 0.75


def test_one_g_across_ten_billion_light_years():
    legs = "{thrust: {x: g0}, until: x >= 5e9*ly}, {thrust: {x: -g0}, until: u_x <= 0}"
    row, rapidity = fly(LINE, (0, 0), legs), np.arccosh(1 + G0 * 5e9 * YEAR)
    assert_ages(row, 2 * rapidity / G0)
    assert_ends(row, t=2 * np.sinh(rapidity) / G0, x=1e10 * YEAR)
    assert row.fuel == pytest.approx(2 * rapidity, rel=1e-10)
    at = row.worldline.at(proper_time=np.linspace(0.03, 0.49, 9) * row.proper_time)
    assert at.four_velocity[:, 0] == pytest.approx(np.cosh(G0 * at.proper_time), rel=1e-8)
    assert at.felt_acceleration == pytest.approx(G0, rel=1e-12, abs=0)


def test_a_kick_is_undone_by_its_opposite_at_any_speed():
    row = fly(LINE, (0, 0), "{kick: {x: 30}}, {for: 1}, {kick: {x: -30}, for: 1e13}")
    assert_ends(row, t=np.cosh(30) + 1e13, x=np.sinh(30))
    assert [size for _, size in row.worldline.impulses] == [30, 30]
    assert_ages(fly(LINE, (0, 0), "{kick: {x: -atanh(0.99)}, for: 1}", {"x": 0.99}), 1)


def test_a_sideways_kick_adds_velocities_as_einstein_did():
    row = fly("minkowski", (0, 0, 0, 0), "{kick: {y: atanh(0.8)}, for: 1}", CRUISE)
    assert_ends(row, t=1.25 / 0.6, x=0.75 / 0.6, y=0.8 / 0.6, z=0)


@pytest.mark.parametrize(
    ("thrust", "duration", "x"),
    [
        ("sqrt(tau)", 2, quad(lambda s: np.sinh(2 / 3 * s**1.5), 0, 2, epsrel=1e-13)[0]),
        ("1/(1 - tau)", 0.999, np.log(1000) / 2 - (1 - 1e-6) / 4),
        ("sign(cos(tau))", 21 * np.pi, 2 * np.cosh(np.pi / 2) - 2),
        ("1e3*step(tau - 5)*step(5.001 - tau)", 6, (np.cosh(1) - 1) / 1e3 + 0.999 * np.sinh(1)),
        ("exp(-((tau - 5)/1e-5)^2)/1e-5/sqrt(pi)", 1e6 + 5, 1e6 * np.sinh(1)),
    ],
)
def test_a_thrust_by_her_own_clock(thrust, duration, x):
    assert_ends(fly(LINE, (0, 0), f"{{thrust: {{x: {thrust}}}, for: {duration}}}"), x=x)


def test_a_thrust_by_her_velocity():
    """Against a drag of sinh(rapidity), the way to rest equals the first rapidity."""
    assert_ends(fly(LINE, (0, 0), "{thrust: {x: -u_x}, for: 50}", CRUISE), x=np.arctanh(0.6))


@pytest.mark.parametrize(
    ("until", "x"),
    [
        ("abs(x - 5) < 1e-11", 5 - 1e-11),
        ("(x - 5)^2 < 1e-14", 5 - 1e-7),
        ("5 < x < 5 + 1e-9", 5),
        ("exp(-((x - 5)/1e-6)^2) > 1/e", 5 - 1e-6),
        ("sin(x) > 1 - 1e-7", np.arcsin(1 - 1e-7)),
        ("step(x - 5)*step(5.001 - x) > 0.5", 5),
        ("floor(x) >= 3", 3),
        ("tan(x) > 1e6", np.arctan(1e6)),
        ("sqrt(1 - (100*(x - 5))^2) > 0.6", 4.992),
        ("log(x) > 1", np.e),
        ("cos(x) > 0.5", 5 * np.pi / 3),  # true at first, so it must turn false before it counts
        ("x < -1 or x > 4 and tau > 8", 6),
        ("x > 76", 75),  # 'for' runs out first
    ],
)
def test_a_condition_is_located_however_brief(until, x):
    assert_ages(fly(LINE, (0, 0), f"{{until: {until}, for: 100}}", CRUISE), x / 0.75)


def test_a_condition_that_holds_only_up_to_a_pole_is_met_at_any_speed():
    sweep = {"v": np.linspace(0.1, 0.9, 17).tolist()}
    for row in launch(LINE, (0, 0), "{until: tan(x) > 1e6}", {"x": "v"}, settings={"sweep": sweep}):
        assert_ends(row, x=np.arctan(1e6))


def test_a_condition_is_located_at_any_distance():
    sweep = {"v": [0.1, 0.5, 0.9], "d": [1e-30, 1, 1e30]}
    for row in launch(LINE, (0, 0), "{until: x >= d}", {"x": "v"}, settings={"sweep": sweep}):
        v, d = row.point["v"], row.point["d"]
        assert_ages(row, d * np.sqrt(1 - v**2) / v)


@pytest.mark.parametrize(
    ("shape", "area"),
    [
        ("exp(-z^2)", np.sqrt(np.pi)),
        ("sech(z)", np.pi),
        ("1/cosh(z)^2", 2),
        ("1/(1 + z^4)", np.pi / np.sqrt(2)),
        ("max(0, 1 - abs(z))", 1),
        ("1/(1 + exp(z - 3)) - 1/(1 + exp(z))", 3),
    ],
)
def test_a_narrow_pulse_in_the_metric_is_not_missed(shape, area):
    metric = LINE | {"line_element": f"-(1 + {shape})^2*dt^2 + dx^2"}
    assert_ages(fly(metric, (0, 0), "{until: t >= 10}", z="(t - 5)/1e-5"), 10 + 1e-5 * area)


def test_mercurys_perihelion_advances():
    legs, r, speed = "{until: u_r <= 0}, {until: u_r >= 0}", 46e9, 58980 / 299792458
    row = fly("schwarzschild", (0, r, EQUATOR, 0), legs, {"phi": speed / r}, M="M_sun")
    advance = 6 * np.pi * (CONSTANTS["M_sun"] / (r * speed)) ** 2
    assert row.end["phi"] - 2 * np.pi == pytest.approx(advance, rel=1e-4)


@pytest.mark.parametrize("a", [0.9, -0.9])
def test_a_circular_lap_of_kerr(a):
    row = fly("kerr", (0, 10, EQUATOR, 0), "{until: phi >= 2*pi}", "circular", M=1, a=a)
    assert_ages(row, 2 * np.pi * 10**1.5 * np.sqrt(0.7 + 2 * a / 10**1.5))
    assert_ends(row, t=2 * np.pi * (10**1.5 + a), r=10)


def test_a_tilted_orbit_of_kerr_keeps_its_constants():
    velocity, legs = {"theta": 0.025, "phi": 0.025}, "{until: phi >= 2*pi*30}"
    row = fly("kerr", (0, 9, EQUATOR, 0), legs, velocity, M=1, a=0.9)
    constants = kerr_constants(0.9, row.worldline.sample(3000))
    drift = np.abs(constants / constants[:, :1] - 1)
    assert drift[:, -1].max() < 1e-10
    assert drift.max() < 1e-8  # between the steps, where a polynomial stands in for the flight
    assert constants[3, 0] == pytest.approx(-1, abs=1e-14)


def test_a_launch_alone_coasts_to_the_one_given_coordinate():
    end = {"end": {"t": "free", "x": -3}}
    row = fly(LINE, (0, 0), None, {"x": -0.6}, settings=end)
    assert_ages(row, 4)
    assert_ends(row, t=5, x=-3)


def test_others_meet_a_twin_where_her_flight_ends():
    legs = "{thrust: {x: 1}, for: 23}, {thrust: {x: -1}, for: 46}, {thrust: {x: 1}, for: 23}"
    followers = {
        "home": {"path": "stay"},
        "free": {},
        "probe": {"start_velocity": CRUISE, "end": {"x": "free"}},
    }
    rows, time = launch(LINE, (0, 0), legs, None, followers, {"end": "a"}), 4 * np.sinh(23)
    assert_ends(rows["a"], t=time, x=0)
    for name, age in (("a", 92), ("home", time), ("free", time), ("probe", 0.8 * time)):
        assert_ages(rows[name], age)


def test_sweeps_ratios_and_crossings():
    settings = {
        "sweep": {"g": [0.5, 1, 2, 3]},
        "end": "a",
        "ratios": {"share": ["a", "free"]},
        "crossings": {"tie": {"between": ["a", "timed"], "along": "g"}},
    }
    twins = {"free": {}, "timed": {"legs": [{"for": 1}]}}
    rows = launch(LINE, (0, 0), "{thrust: {x: g}, until: x >= 1}", None, twins, settings)
    shares = [np.arccosh(1 + g) / np.sqrt(2 * g) for g in settings["sweep"]["g"]]
    assert [ratio.value for ratio in rows.ratios] == pytest.approx(shares, rel=1e-10)
    (tie,) = rows.crossings
    assert tie.value == pytest.approx(brentq(lambda g: np.arccosh(1 + g) - g, 1, 2), rel=1e-9)


def test_a_long_sweep_gives_each_row_its_own_answer():
    sweep = {"sweep": {"g": {"from": 0.1, "to": 10, "count": 350}}}
    for row in launch(LINE, (0, 0), "{thrust: {x: g}, until: x >= 1}", settings=sweep):
        assert_ages(row, np.arccosh(1 + row.point["g"]) / row.point["g"])


@pytest.mark.parametrize("tolerance", [1e-13, 1e-3])
def test_the_error_holds_at_any_tolerance(tolerance):
    row = fly(LINE, (0, 0), "{thrust: {x: 1}, until: x >= 100}", settings={"tolerance": tolerance})
    assert abs(row.proper_time - np.arccosh(101)) <= row.error <= tolerance * row.proper_time
