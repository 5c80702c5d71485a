"""Launches through poles, centres and horizons, to singularities, and in any units."""

import numpy as np
import pytest
from launches import assert_ends, fall, fly, launch
from scipy.integrate import quad
from studies import EQUATOR, assert_ages

from twinopt.formulas.units import CONSTANTS


def integral(function, low, high):
    return quad(function, low, high, epsrel=1e-13, epsabs=0)[0]


@pytest.mark.parametrize("metric", ["eddington_finkelstein", "painleve_gullstrand"])
def test_a_fall_to_the_singularity(metric):
    row = fly(metric, (0, 10, EQUATOR, 0), "{until: r <= 0}", M=1)
    assert_ages(row, fall(10, 0))
    assert_ends(row, r=0, phi=0)


def test_a_plunge_ends_at_the_same_angle_in_both_charts():
    """With u = 1/r, (du/d phi)^2 is a cubic, of which the start is a root."""
    u, momentum = 0.1, 100 * 0.02 / np.sqrt(0.8 - 0.04)

    def turning(w):  # for u + w^2
        v = u + w**2
        return 2 / np.sqrt(2 * (v**2 + u * v + u**2) - v - u + 2 / momentum**2)

    for metric in ("eddington_finkelstein", "painleve_gullstrand"):
        row = fly(metric, (0, 10, EQUATOR, 0), "{until: r <= 0}", {"phi": 0.02}, M=1)
        assert_ends(row, r=0, phi=integral(turning, 0, np.inf))


def test_a_fall_in_kruskals_chart():
    row = fly("kruskal", (0, np.e, EQUATOR, 0), "{until: T^2 - X^2 >= 1}", M=1)
    assert_ages(row, fall(4, 0))
    time = np.pi * 4  # Schwarzschild's, at which the cycloid from r = 4 ends
    assert_ends(row, 1e-8, T=np.cosh(time / 4), X=np.sinh(time / 4))


@pytest.mark.parametrize("top", [3, 10])
def test_a_fall_onto_kerrs_ring(top):
    a = 0.9
    energy, momentum = np.sqrt(1 - 2 / top), -2 * a / top / np.sqrt(1 - 2 / top)
    cubic = [
        energy**2 - 1,
        2,
        a**2 * (energy**2 - 1) - momentum**2,
        2 * (momentum - a * energy) ** 2,
    ]
    rest = np.polydiv(cubic, [-1, top])[0]  # r^3 (dr/d tau)^2, less its root at the start
    age = integral(
        lambda w: 2 * np.sqrt((top - w**2) ** 3 / np.polyval(rest, top - w**2)), 0, top**0.5
    )
    end = {"end": {"v": "free", "r": 0, "theta": "free", "phi": "free"}}
    assert_ages(
        fly("ingoing_kerr", (0, top, EQUATOR, 0), None, "rest", None, end, M=1, a=a), age, 1e-12
    )


@pytest.mark.parametrize("bang", [0, 1])
def test_a_rocket_from_the_big_bang(bang):
    legs = f"{{thrust: {{x: 1}}, until: t >= {bang + 1}}}"
    row = fly("flrw", (bang, 0, 0, 0), legs, a=f"(t - {bang})^(2/3)")
    assert_ages(row, np.arcsinh(0.6) / 0.6)  # as her speed is 0.6 t by her own clock


def test_a_coast_into_the_big_crunch():
    row = fly("flrw", (0, 0, 0, 0), "{until: t >= 1}", {"x": 0.6}, a="(1 - t)^(2/3)")
    assert_ages(row, integral(lambda a: 3 * a**4 / np.hypot(a**2, 0.75), 0, 1))
    reach = integral(lambda a: 2.25 / np.hypot(a**2, 0.75), 0, 1)
    assert_ends(row, 1e-8, x=reach)
    assert 1e-9 * reach < row.end_error["x"] >= abs(row.end["x"] - reach)
    assert "the end and the lag unsure" in row.message


def test_an_orbit_is_a_great_circle_at_any_tilt():
    """Over the poles too, and past them by a rounding error."""
    sweep = {"sweep": {"i": ["pi/2", "3*pi/2", "pi/2 - 1e-9", 1]}}
    velocity, angle = {"theta": "sin(i)/10^1.5", "phi": "cos(i)/10^1.5"}, 500 / np.sqrt(700)
    for row in launch(
        "schwarzschild", (0, 10, EQUATOR, 0), "{for: 500}", velocity, None, sweep, M=1
    ):
        assert_ends(row, t=500 / np.sqrt(0.7), r=10)
        theta, phi, i = row.end["theta"], row.end["phi"], row.point["i"]
        place = np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), -np.cos(theta)
        circle = np.cos(angle), np.sin(angle) * np.cos(i), np.sin(angle) * np.sin(i)
        assert place == pytest.approx(circle, abs=1e-9)


def test_from_pole_to_pole():
    row = fly("schwarzschild", (0, 10, 0, 0), "{until: theta >= pi}", {"theta": 10**-1.5}, M=1)
    assert_ages(row, np.pi * np.sqrt(700))


def test_from_a_centre_and_through_it():
    row = fly("anti_de_sitter", (0, 0, EQUATOR, 0), "{for: 4.5*pi}", {"r": 0.6}, L=1)
    assert_ends(row, t=4.5 * np.pi, r=0.75, phi=4 * np.pi)
    assert_ends(fly("anti_de_sitter", (0, 1, EQUATOR, 0), "{until: r <= 0}", L=1), t=np.pi / 2, r=0)


def test_a_tunnel_through_the_earth_takes_42_minutes():
    legs, radius = "{until: u_r >= 0}, {until: u_r <= 0}", 6371e3
    row = fly("uniform_star", (0, radius, EQUATOR, 0), legs, M="M_earth", R=radius)
    assert_ends(row, r=radius, phi=np.pi)
    assert_ends(row, 1e-8, t=np.pi * np.sqrt(radius**3 / CONSTANTS["M_earth"]))


def test_space_is_flat_at_the_centre_of_a_warp_bubble():
    bubble = {"v": 2, "R": 1, "sigma": 30}
    row = fly(
        "alcubierre", (0, 0, 0, 0), "{for: 3}, {thrust: {y: 0.1}, for: 2}", {"x": 2}, **bubble
    )
    time = 3 + 10 * np.sinh(0.2)
    assert_ends(row, t=time, x=2 * time, y=10 * (np.cosh(0.2) - 1), z=0)


@pytest.mark.parametrize("y", [1, 2, 4])
def test_a_passing_warp_bubble_carries_a_twin_at_rest_some_way(y):
    """She stays at rest in space itself, so dx/dt = v f, though rounding in f is most of it."""
    row = fly("alcubierre", (0, 10, y, 0), "{for: 40}", v=2, R=1, sigma=4)

    def carried(z):
        rs = np.hypot(z, y)
        f = np.sinh(8) / np.tanh(4) / (np.cosh(8 * rs) + np.cosh(8))
        return f / (1 - f)

    assert_ages(row, 40)
    assert row.end["x"] - 10 == pytest.approx(integral(carried, -10, 10), rel=1e-9, abs=1e-12)


def test_every_fall_through_anti_de_sitter_space_takes_as_long():
    """Her lag swings widely, and comes back to zero."""
    row = fly("anti_de_sitter", (0, 0, EQUATOR, 0), "{for: 4*pi}", {"r": 0.99999}, L=1)
    assert_ends(row, t=4 * np.pi, r=0)


def test_a_hovering_rocket_stays_put_in_rindlers_chart():
    assert_ends(fly("rindler", (0, 2, 0, 0), "{thrust: {x: 0.5}, for: 20}", a=1), t=10, x=2)


def test_a_rocket_in_double_null_coordinates():
    metric = {"coordinates": ["u", "w"], "line_element": "-du*dw"}
    row = fly(metric, (0, 0), "{thrust: {w: 1}, for: 2}", {"w": 1})
    assert_ends(row, u=1 - np.exp(-2), w=np.exp(2) - 1)


def test_free_fall_in_godels_universe_goes_back_in_time_and_returns_to_its_place():
    speed = 0.9
    energy = 1 / np.sqrt(1 - speed**2)
    period = np.sqrt(2) * np.pi / np.sqrt(energy**2 + 1)
    row = fly("godel", (0, 0, 0, 0), f"{{for: {period}}}", {"x": speed}, omega=1)
    assert_ends(row, t=2 * np.pi - energy * period, x=0, y=0)
    assert np.diff(row.worldline.sample().time).min() < 0


def test_nothing_depends_on_units_or_origin():
    """Schwarzschild's time and radius are each rescaled, and a transfer between orbits flown."""
    random, count = np.random.default_rng(11), 24
    scales = np.vstack([np.ones(3), 10 ** random.uniform(-6, 15, (count, 3))])
    shifts = np.append(0, random.uniform(-1e4, 1e4, count))
    metric = {
        "coordinates": ["t", "r", "theta", "phi"],
        "line_element": "M^2*(-f*(dt/T)^2 + (dr/R)^2/f + (r/R)^2*(dtheta^2 + sin(theta)^2*dphi^2))",
        "definitions": {"f": "1 - 2*R/r"},
        "periodic": {"phi": "2*pi"},
        "domain": ["r > 2*R"],
    }

    def listed(values):  # of the swept index k
        return " + ".join(f"{v!r}*step(0.5 - abs(k - {k}))" for k, v in enumerate(values.tolist()))

    parameters = dict(zip(("M", "T", "R", "t0"), map(listed, [*scales.T, shifts]), strict=True))
    legs = "{kick: {phi: 0.03, theta: 0.02}, until: u_r <= 0}, {thrust: {phi: 0.001/M}, for: 40*M}"
    start, sweep = ("t0*T", "10*R", EQUATOR, 0), {"sweep": {"k": list(range(count + 1))}}
    plain, *rows = launch(metric, start, legs, "circular", None, sweep, **parameters)
    for row, (M, T, R), shift in zip(rows, scales[1:], shifts[1:], strict=True):
        assert_ages(row, M * plain.proper_time, plain.error / plain.proper_time)
        assert_ends(row, **plain.end | {"t": T * (plain.end["t"] + shift), "r": R * plain.end["r"]})


def test_singular_ends_do_not_depend_on_units():
    masses = 10 ** np.random.default_rng(12).uniform(-6, 15, 8)
    start, sweep = ("-1e3*M", "10*M", EQUATOR, 0), {"sweep": {"M": masses}}
    for row in launch("eddington_finkelstein", start, "{until: r <= 0}", settings=sweep):
        assert_ages(row, row.point["M"] * fall(10, 0))
    for row in launch(
        "flrw",
        (0, 0, 0, 0),
        "{thrust: {x: 1/M}, until: t >= M}",
        None,
        None,
        sweep,
        a="(t/M)^(2/3)",
    ):
        assert_ages(row, row.point["M"] * np.arcsinh(0.6) / 0.6)
