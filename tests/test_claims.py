"""What a row claims beyond its numbers: that there is no path, that a list is complete, that a
winding holds others. And what must never become a row."""

import itertools
import logging

import numpy as np
import pytest
from scipy.integrate import quad
from studies import EQUATOR, LINE, assert_ages, one, rows

from twinopt.solvers.two_event import search


@pytest.mark.parametrize(("skew", "T"), [(1.8, 0.8), (1.95, 0.7), (-1.5, 1.6)])
def test_a_complete_census_of_a_skew_torus_holds_every_lattice_point(skew, T):
    torus = {
        "coordinates": ["t", "x", "y"],
        "line_element": f"-dt^2 + dx^2 + {skew}*dx*dy + dy^2",
        "periodic": {"x": 1, "y": 1},
    }
    x, y = (np.array(list(itertools.product(range(-9, 10), repeat=2))) + [0.01, 0.02]).T
    squares = T**2 - x**2 - skew * x * y - y**2
    found = rows(torus, (0, 0, 0), (T, 0.01, 0.02), {"geodesics": "all"})
    assert sorted(row.proper_time for row in found) == pytest.approx(
        np.sort(squares[squares > 0]) ** 0.5
    )
    assert "complete" in found[0].message


def test_a_census_in_curved_space_is_not_called_complete():
    found = rows(
        "morris_thorne", (0, 6, EQUATOR, 0), (20, 5, EQUATOR, 2), {"geodesics": "all"}, b=1
    )
    assert "is complete" not in found[0].message


def test_across_a_closed_universe():
    """In de Sitter's hyperboloid, cosh(tau/L) is the product of the events."""
    closed = {
        "coordinates": ["t", "chi", "theta", "phi"],
        "line_element": "-dt^2 + 25*cosh(t/5)^2*(dchi^2 + sin(chi)^2*sphere)",
        "definitions": {"sphere": "dtheta^2 + sin(theta)^2*dphi^2"},
        "periodic": {"phi": "2*pi"},
    }
    (t, chi, theta, phi), (T, CHI, THETA, PHI) = start, end = (
        (-6, 2.8, 0.7, 2.9),
        (30, 1.6, 2.4, 3.7),
    )
    across = np.cos(theta) * np.cos(THETA) + np.sin(theta) * np.sin(THETA) * np.cos(phi - PHI)
    angle = np.cos(chi) * np.cos(CHI) + np.sin(chi) * np.sin(CHI) * across
    product = np.cosh(t / 5) * np.cosh(T / 5) * angle - np.sinh(t / 5) * np.sinh(T / 5)
    assert_ages(one(closed, start, end), 5 * np.arccosh(product))


def test_a_search_that_runs_dry_claims_nothing():
    """A warp bubble passes by, and might carry a twin where light alone cannot go."""
    row = one("alcubierre", (0, 0, 3, 0), (8, 9.5, 3, 0), v=3, R=1, sigma=6)
    assert (row.status, row.reason) == ("failed", "none_found")


def test_a_free_twin_takes_a_narrow_pulse_in_the_metric():
    pulse = LINE | {"line_element": "-(1 + 0.5*exp(-((t - 6.1)/0.002)^2))^2*dt^2 + dx^2"}
    assert_ages(one(pulse, (0, 0), (10, 4)), np.sqrt((10 + 0.001 * np.sqrt(np.pi)) ** 2 - 16))


def test_a_mirror_that_is_briefly_broken_is_not_trusted():
    element = "-(1 + 0.05*y*max(0, 1 - ((t - 1.8)/0.3)^2)^4)*dt^2 + dx^2 + dy^2"
    row = one({"coordinates": ["t", "x", "y"], "line_element": element}, (0, 0, 0), (10, 4, 0))
    # To second order the pulse is a kick, of half its area over the Lorentz factor.
    area = 0.05 * quad(lambda t: (1 - (t / 0.3) ** 2) ** 4, -0.3, 0.3)[0]
    gain = (area / 2) ** 2 * 1.8 * 8.2 / 10 / 2 / np.sqrt(0.84)
    assert row.proper_time - np.sqrt(84) == pytest.approx(gain, rel=0.05)


def test_a_hundred_orbits_of_the_earth():
    M, R = 4.435028e-3, 6.798e6
    T = 2 * np.pi * 100.3 * np.sqrt(R**3 / M)
    end = (T, R, EQUATOR, 0.6 * np.pi)
    row = one("schwarzschild", (0, R, EQUATOR, 0), end, {"winding": 100}, M=M)
    assert row.lag == pytest.approx(-T * np.expm1(np.log1p(-3 * M / R) / 2), rel=1e-9)
    assert "may hold others" in row.message


def test_twenty_eccentric_orbits_of_the_earth():
    """From perigee to apogee. To a part in 1e9, the mean lag is 3M/2a whatever the eccentricity."""
    M, a, e = 4.435028e-3, 2e7, 0.3
    T = 2 * np.pi * 20.5 * np.sqrt(a**3 / M)
    trip = (0, a * (1 - e), EQUATOR, 0), (T, a * (1 + e), EQUATOR, 41 * np.pi)
    assert one("schwarzschild", *trip, M=M).lag == pytest.approx(1.5 * M / a * T, rel=1e-6)


def test_a_station_whose_winding_holds_a_longer_geodesic_is_told_of_others():
    T = 2 * np.pi * 30**1.5 * 1.6
    row = one("schwarzschild", (0, 30, EQUATOR, 0), (T, 30, EQUATOR, 3.2 * np.pi), M=1)
    assert row.proper_time > T * np.sqrt(1 - 3 / 30) * (1 + 1e-6)
    assert "geodesics: all" in row.message


@pytest.mark.parametrize("error", [TimeoutError, KeyError, ValueError, RuntimeError])
def test_a_bug_or_a_callers_exception_is_not_blamed_on_the_physics(error, monkeypatch):
    def broken(*arguments, **options):
        raise error("not physics")

    monkeypatch.setattr(search, "refine", broken)
    with pytest.raises(error, match="not physics"):
        one(LINE, (0, 0), (5, 3))


def test_each_search_is_logged_with_its_time(caplog):
    with caplog.at_level(logging.INFO, "twinopt"):
        one("schwarzschild", (0, 8, EQUATOR, 0), (30, 7, EQUATOR, 1), M=1)
    assert any("ascent" in line and line.endswith(" s") for line in caplog.messages)


def test_a_very_fast_twin_is_told_of_no_longer_path():
    T, r = 0.5, 0.462117  # light would reach tanh(T) = 0.46211716
    row = one("de_sitter", (0, 0, EQUATOR, 0), (T, r, EQUATOR, 0), L=1, options={"tolerance": 1e-6})
    assert row.proper_time == pytest.approx(np.arccosh(np.sqrt(1 - r**2) * np.cosh(T)), rel=1e-6)
    assert row.message is None
