"""The lengths, speeds and pulls that set a problem's units, against closed forms."""

import casadi as ca
import numpy as np
import pytest
from geometry import EQUATOR, NO_P, between, line_element, spacetime

from twinopt.problem import scaling
from twinopt.problem.reduced import ReducedProblem
from twinopt.problem.reduction import reduction


def test_a_static_observer_outside_a_hole():
    space, r = spacetime("schwarzschild", M=1), 8
    near = scaling.surroundings(space, np.array([[0, r, EQUATOR, 0], [5, r, EQUATOR, 0]]), NO_P)
    lapse = np.sqrt(1 - 2 / r)
    assert near.light == pytest.approx([1, lapse**2, lapse / r, lapse / r])
    assert near.lapse == pytest.approx(lapse)
    pull, hubble = near.gravity(space, NO_P)
    assert pull.strengths == pytest.approx([1 / (r**2 * lapse)] * 2, rel=1e-4)
    assert hubble == 0
    assert near.speed([None, np.array([0.6 * lapse**2, 0, 0])]) == pytest.approx(np.arctanh(0.6))


def test_the_tides_at_the_centre_of_anti_de_sitter_space_have_its_frequency():
    space = spacetime(line_element("-(1 + x^2/9)*dt^2 + dx^2/(1 + x^2/9)", "t x"))
    pull, _ = scaling.surroundings(space, np.array([[0.0, 0], [1, 0]]), NO_P).gravity(space, NO_P)
    assert pull.frequencies == pytest.approx([1 / 3] * 2)


def test_the_hubble_rate():
    space = spacetime(line_element("-dt^2 + exp(t/5)*dx^2", "t x"))
    near = scaling.surroundings(space, np.array([[1.0, 0], [1, 1]]), NO_P)
    assert near.gravity(space, NO_P)[1] == pytest.approx(0.1)


def test_a_throw_in_a_uniform_field_has_the_height_of_a_parabola():
    pull = scaling.Pull.of(np.array([[3e-3, 4e-3], [np.nan, np.inf]]), np.zeros((2, 2, 2)))
    assert 10 * pull.fall(10) == pytest.approx(5e-3 * 10**2 / 8)


@pytest.mark.parametrize("unit", [1e-6, 1, 1e9])
def test_the_scale_of_a_throw_is_its_height_in_any_unit(unit):
    space = spacetime(line_element(f"-(1 + 2e-5*x/{unit})*dt^2 + dx^2/{unit}^2", "t x"))
    problem = between(space, (0, 0), (10, 0))
    (scale,) = ReducedProblem.of(problem, reduction(problem)).scale
    assert scale / unit == pytest.approx(1e-5 * 10**2 / 8, rel=1e-3)


def test_an_event_where_the_metric_fails_is_measured_from_nearby():
    space = spacetime(line_element("-dt^2 + t*dx^2", "t x"))
    near = scaling.surroundings(space, np.array([[0.0, 0], [1, 0]]), NO_P)
    assert 0 < near.x[0, 0] < 1
    assert near.lapses == pytest.approx([1, 1])


def test_a_null_coordinate_takes_its_length_from_the_observer():
    g, w = np.array([[-4.0, 1], [1, 0]]), np.array([3.0, 0.5])
    symbolic = ca.evalf(scaling.coordinate_lengths(ca.SX(g), ca.SX(w))).full().ravel()
    for lengths in symbolic, scaling.coordinate_lengths(g, w):
        assert lengths == pytest.approx([np.sqrt(13), 0.5])


@pytest.mark.parametrize(("momentum", "across"), [(0, 1e-6), (1e-2, 2**0.5 * 1e-2), (1e3, 1)])
def test_the_scale_across_the_motion_is_the_speed_up_to_that_of_light(momentum, across):
    g = ca.diag(ca.SX([-1, 1, 25]))
    scales = scaling.velocity_scales(g, ca.SX([-np.hypot(1, momentum), momentum, 0]))
    upper, lower = (float(ca.evalf(part[2])) for part in scales)
    assert (5 * upper, lower / 5) == pytest.approx((across, across), rel=1e-3)
    assert ca.evalf(scaling.lightspeed(g)).full().ravel() == pytest.approx([1, 1, 0.2])
