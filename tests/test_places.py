"""Twins between two events in the places that textbooks use: poles, centres, singularities and
charts with no time function. References are closed forms, or SciPy's quadrature."""

import numpy as np
import pytest
from scipy.integrate import quad
from studies import EQUATOR, assert_ages, one, rows

DOUBLE_NULL = {"coordinates": ["u", "v"], "line_element": "-du*dv"}
FLAT_SPHERICAL = {
    "coordinates": ["t", "r", "theta", "phi"],
    "line_element": "-dt^2 + dr^2 + r^2*(dtheta^2 + sin(theta)^2*dphi^2)",
    "periodic": {"phi": "2*pi"},
    "domain": ["r >= 0"],
}


@pytest.mark.parametrize("twin", [{}, {"geodesics": "all"}])
@pytest.mark.parametrize(
    ("start", "end", "distance"),
    [
        ((3, 0, 0), (4, EQUATOR, 1), 5),
        ((3, 1, 2), (3, np.pi, 0), 6 * np.cos(0.5)),
        ((3, 0, 0), (2, np.pi, 0), 5),
        ((0, 1, 1), (2, 0.7, 4), 2),
        ((2, 0.7, 4), (0, 0, 0), 2),
    ],
)
def test_events_on_poles_and_at_the_centre(start, end, distance, twin):
    row = one(FLAT_SPHERICAL, (0, *start), (9, *end), twin)
    assert_ages(row, np.sqrt(81 - distance**2))
    first, last = row.worldline.at(row.worldline.span).position
    assert (first[1], last[1]) == pytest.approx((start[0], end[0]), abs=1e-8)


def test_from_the_origin_of_de_sitter():
    row = one("de_sitter", (0, 0, EQUATOR, 0), (1.5, 0.4, 1, 2), L=1)
    assert_ages(row, np.arccosh(np.sqrt(1 - 0.4**2) * np.cosh(1.5)))


@pytest.mark.parametrize("k", [0, 0.1])
def test_since_the_big_bang(k):
    """k is the conserved momentum of a particle in a universe of dust."""
    x = quad(lambda w: 3 * k / np.hypot(w**2, k), 0, 1, epsabs=1e-14)[0]
    age = quad(lambda w: 3 * w**4 / np.hypot(w**2, k), 0, 1, epsabs=1e-14)[0]
    assert_ages(one("flrw", (0, 0, 0, 0), (1, x, 0, 0), a="t^(2/3)"), age, 1e-13)


def test_a_fall_from_infinity_to_the_singularity():
    age = 2 / 3 * 5**1.5 / np.sqrt(2)
    assert_ages(one("painleve_gullstrand", (0, 5, EQUATOR, 0), (age, 0, EQUATOR, 0), M=1), age)


@pytest.mark.parametrize("twin", [{}, {"path": {"v": "4*u"}}])
def test_double_null_coordinates(twin):
    assert_ages(one(DOUBLE_NULL, (0, 0), (1, 4), twin), 2)


def test_ingoing_kerr_agrees_with_boyer_and_lindquist():
    a = 0.7
    v, phi = (
        quad(lambda r, f=f: f(r) / (r**2 - 2 * r + a**2), 7, 4)[0]
        for f in (lambda r: r**2 + a**2, lambda r: a)
    )
    outside = one("kerr", (0, 7, 1.2, 0), (15, 4, 1.7, 0.9), M=1, a=a)
    ingoing = one("ingoing_kerr", (0, 7, 1.2, 0), (15 + v, 4, 1.7, 0.9 + phi), M=1, a=a)
    assert_ages(ingoing, outside.proper_time, 1e-12)


@pytest.mark.parametrize("twin", [{}, {"path": {"x": "3*t"}}])
def test_the_passenger_of_a_warp_bubble(twin):
    assert_ages(one("alcubierre", (0, 0, 0, 0), (4, 12, 0, 0), twin, v=3, R=1, sigma=6), 4)


def test_along_the_axis_of_kerr():
    """Dropped from rest at infinity."""
    t, age = (
        quad(
            lambda r, k=k: (1 - 2 * r / (r**2 + 0.81)) ** -k / np.sqrt(2 * r / (r**2 + 0.81)), 4, 9
        )[0]
        for k in (1, 0)
    )
    assert_ages(one("kerr", (0, 9, 0, 0), (t, 4, 0, 0), M=1, a=0.9), age, 1e-13)


def test_a_census_through_a_uniform_star():
    lapse = lambda r: 1.5 * np.sqrt(1 - 2 / 6) - 0.5 * np.sqrt(1 - 2 * r**2 / 6**3)  # noqa: E731

    def fall(w, k):
        r = 6 * np.sin(w)
        speed = np.sqrt((lapse(6) ** 2 / lapse(r) ** 2 - 1) * (1 - 2 * r**2 / 6**3))
        return 12 * np.cos(w) / speed * (lapse(6) / lapse(r) ** 2) ** k

    t, age = (quad(fall, 0, np.pi / 2, (k,))[0] for k in (1, 0))
    found = rows(
        "uniform_star", (0, 6, 1, 0), (t, 6, np.pi - 1, np.pi), {"geodesics": "all"}, M=1, R=6
    )
    assert min(abs(row.proper_time / age - 1) for row in found) < 1e-10


def test_a_fall_with_angular_momentum_to_the_singularity():
    """With unit energy and L = 1, integrated over w = sqrt(r), in which nothing is singular."""

    def along(rate):
        def integrand(w):
            speed = np.sqrt(1 - (1 - 2 / w**2) * (1 + 1 / w**4))
            return 2 * w * rate(w**2, speed) / speed

        return quad(integrand, 0, np.sqrt(5), epsabs=1e-14, epsrel=1e-13)[0]

    v, phi = along(lambda r, speed: (1 + 1 / r**2) / (1 + speed)), along(lambda r, _: 1 / r**2)
    row = one("eddington_finkelstein", (0, 5, EQUATOR, 0), (v, 0, EQUATOR, phi), M=1)
    assert_ages(row, along(lambda r, _: 1), 1e-13)
    seen = row.worldline.at(proper_time=row.proper_time * np.array([0.1, 0.5, 0.999]))
    assert seen.position[:, 1] ** 2 * seen.four_velocity[:, 3] == pytest.approx(1, abs=1e-8)


def test_from_a_big_bang_to_a_crunch():
    """With t = sin(w)^2 the scale factor is sin(2w)/2. The conserved momentum is 0.3."""
    x, age = (
        quad(lambda w, f=f: f(w) / np.hypot(np.sin(2 * w) / 2, 0.3), 0, np.pi / 2, epsabs=1e-14)[0]
        for f in (lambda w: 2 * 0.3, lambda w: np.sin(2 * w) ** 2 / 2)
    )
    row = one("flrw", (0, 0, 0, 0), (1, x, 0, 0), a="sqrt(t*(1 - t))")
    assert_ages(row, age, 1e-13)
    assert row.worldline.at(0.5).position[1] == pytest.approx(x / 2, abs=1e-8)


@pytest.mark.parametrize("energy", [1, 0.8])
def test_a_radial_fall_to_the_singularity_is_not_blamed_on_the_rounding_of_its_end(energy):
    """The end's v moves proper time by u_v = -energy, though the terms of u_v diverge there."""

    def along(rate):
        def integrand(w):
            speed = np.sqrt(energy**2 - 1 + 2 / w**2)
            return 2 * w * rate(speed) / speed

        return quad(integrand, 0, np.sqrt(5), epsabs=1e-14, epsrel=1e-13)[0]

    v = along(lambda speed: 1 / (energy + speed))
    row = one("eddington_finkelstein", (0, 5, EQUATOR, 0), (v, 0, EQUATOR, 0), M=1)
    assert_ages(row, along(lambda _: 1), 1e-13)
