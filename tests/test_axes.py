"""Crossing a pole, an axis or a centre, and keeping clear of one, against Cartesian coordinates."""

import casadi as ca
import numpy as np
import pytest
from geometry import NO_P, POLAR, SPHERICAL, cartesian, cartesian_rate, line_element, spacetime

from twinopt.spacetime import axes
from twinopt.spacetime.charts import Chart
from twinopt.spacetime.regular import Degeneracy, path_in
from twinopt.spacetime.symmetry import Sphere

FLAT = spacetime(SPHERICAL)
AXES, POLES = tuple(axes.axes_of(FLAT)), Degeneracy.of(FLAT, NO_P)
X, V = np.random.default_rng(0).uniform(-1.5, 4.5, (2, 40, 4))


def test_spherical_coordinates_have_a_centre_and_two_poles():
    found = {(axis.coordinate, axis.value, axis.polar) for axis in AXES}
    assert found == {(1, 0, (2,)), (2, 0, ()), (2, np.pi, ())}
    assert Degeneracy("turned", Sphere(2, 3, 1)) == POLES
    assert Degeneracy.of(spacetime(POLAR), NO_P) == Degeneracy("disc", Sphere(1, 2, None))
    assert Degeneracy.of(spacetime("minkowski"), NO_P) is None


@pytest.mark.parametrize("axis", AXES)
def test_an_event_and_a_velocity_are_the_same_from_across_an_axis(axis):
    x, v = axes.across(FLAT, axis, X, V, NO_P)
    assert x[:, axis.coordinate] - axis.value == pytest.approx(axis.value - X[:, axis.coordinate])
    assert cartesian(x) == pytest.approx(cartesian(X))
    assert cartesian_rate(x, v) == pytest.approx(cartesian_rate(X, V))


@pytest.mark.parametrize("axis", axes.radii_of(FLAT))
def test_offsets_from_either_pole_cross_alike(axis):
    origin = np.tile([[7, 0, 0, 1], [7, 0, np.pi, 1]], (20, 1))
    offsets, _ = axes.across(FLAT, axis, X, V, NO_P, origin)
    assert cartesian(offsets + origin) == pytest.approx(cartesian(X + origin))


def test_folding_brings_an_event_back_into_the_usual_ranges():
    x = ca.Function("folded", [FLAT.x], [axes.folded(FLAT, AXES)])(X.T).full().T
    assert cartesian(x) == pytest.approx(cartesian(X))
    assert (x[:, 1:3] >= 0).all() and (x[:, 2] <= np.pi).all()


def test_the_embedding_of_flat_space_is_cartesian():
    embed, units = axes.embedding(FLAT, AXES, [3])
    place, rate = embed(X, V, NO_P)
    assert place[:, 1:] == pytest.approx(cartesian(X))
    assert rate[:, 1:] == pytest.approx(cartesian_rate(X, V))
    assert units.tolist() == [0, 1, 1, 1]


def test_a_singularity_and_the_tip_of_a_cone_cannot_be_crossed():
    event = np.array([0, 6, 1, 0.0])
    assert axes.regular_axes(FLAT, event, NO_P) == AXES
    hole = spacetime("schwarzschild", M=1)
    assert [axis.coordinate for axis in axes.regular_axes(hole, event, NO_P)] == [2, 2]
    cone = spacetime(line_element("-dt^2 + dr^2 + 0.9*r^2*dphi^2", "t r phi"))
    assert axes.regular_axes(cone, event[:3], NO_P) == ()
    for space, is_smooth in (cone, False), (spacetime(POLAR), True):
        assert Degeneracy.of(space, NO_P).is_smooth(space, event[:3], NO_P) == is_smooth


def great_circle(miss, laps=1):
    """Events on the unit circle that passes the poles at an angle."""
    s = np.linspace(0, 2 * np.pi * laps, 40 * laps + 1)
    x, y, z = np.sin(miss) * np.sin(s), np.cos(s), np.cos(miss) * np.sin(s)
    return np.column_stack([s, 1 + 0 * s, np.arccos(z), np.arctan2(y, x)])


def test_clearance_is_a_share_of_the_size_and_negative_beyond_an_axis():
    assert POLES.clearance(great_circle(0.01)).min() == pytest.approx(np.sin(0.01))
    beyond = np.array([[0, 1, theta, 0] for theta in (-0.1, -4, 3.2, 7)])
    assert (POLES.clearance(beyond) < 0).all()
    radial = np.array([[0, 8, 1, 0], [1, 2, 1, 0]])
    assert Degeneracy("cartesian", POLES.sphere).clearance(radial).tolist() == [1, 0.25]


@pytest.mark.parametrize("clearance", [None, 1.5])
def test_a_circle_past_the_poles_becomes_the_equator(clearance):
    x = great_circle(0.01, laps=2)
    p = POLES.regular_axes(x, clearance).ravel()
    turned, _ = path_in(Chart.of(FLAT, "turned", POLES.sphere), p, x, x, azimuth=2 * np.pi)
    assert turned[:, 2] == pytest.approx(np.pi / 2)
    assert np.abs(turned[:, 3] - 2 * np.pi) == pytest.approx(x[:, 0])


def test_no_poles_are_far_from_a_path_that_covers_the_sphere():
    x = np.random.default_rng(1).uniform(0, [1, 1, np.pi, 2 * np.pi], (2000, 4))
    assert POLES.regular_axes(x, clearance=0.5) is None
