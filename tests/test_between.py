"""Between a path's samples: pulses of any shape, width and place, against closed forms."""

import math
from itertools import pairwise

import casadi as ca
import numpy as np
import pytest
from launches import fly
from scipy.integrate import quad, solve_ivp
from studies import LINE, assert_ages, one

from twinopt.numerics.kernel import Kernel
from twinopt.numerics.special import lambert_w
from twinopt.numerics.stretches import enclosed
from twinopt.numerics.variation import Variation

AREAS = {
    "exp(-z^2)": math.sqrt(math.pi),
    "sech(z)": math.pi,
    "1/(1 + z^8)": math.pi / 4 / math.sin(math.pi / 8),
    "(1 + z^2/200)^(-200)": math.sqrt(200 * math.pi)
    * math.exp(math.lgamma(199.5) - math.lgamma(200)),
    "max(0, 1 - abs(z))": 1,
    "max(0, 1 - z^2)^4": 256 / 315,
    "(tanh(z + 1) - tanh(z - 1))/2": 2,
    "(erf(z + 1) - erf(z - 1))/2": 2,
}
PLANE = {"coordinates": ["t", "x", "y"], "line_element": "-dt^2 + dx^2 + dy^2"}
Z = {"z": "(t - c0)/w"}


def pulse(seed, count):
    """A random time, and some random widths."""
    random = np.random.default_rng(seed)
    return random.uniform(1, 9), (10 ** random.uniform(-6, -3, count)).tolist()


def lapse(shape):
    return LINE | {"line_element": f"-(1 + {shape})^2*dt^2 + dx^2", "definitions": Z}


@pytest.mark.parametrize(("seed", "shape"), list(enumerate(AREAS)))
def test_a_pulse_in_the_lapse_adds_its_area_to_any_twins_age(seed, shape):
    c0, widths = pulse(seed, 3)
    events = (0, 0), (10, 0)
    found = [
        one(lapse(shape), *events, {"path": "stay"}, c0=c0, w=widths[0]),
        one(lapse(shape), *events, c0=c0, w=widths[1]),
        fly(lapse(shape), (0, 0), "{until: t >= 10}", c0=c0, w=widths[2]),
    ]
    for row, w in zip(found, widths, strict=True):
        assert_ages(row, 10 + w * AREAS[shape], slack=1e-13)


@pytest.mark.parametrize(("seed", "shape"), list(enumerate(AREAS))[:6])
def test_a_pulse_of_thrust_gives_its_area_as_rapidity(seed, shape):
    c0, (w,) = pulse(100 + seed, 1)
    thrust = f"0.3/w*({shape})".replace("z", "((tau - c0)/w)")
    row = fly(LINE, (0, 0), f"{{for: 10, thrust: {{x: '{thrust}'}}}}", c0=c0, w=w)
    assert row.status == "solved", row.message
    assert row.fuel == pytest.approx(0.3 * AREAS[shape], rel=1e-8)


def test_a_flight_that_steps_over_a_pulse_is_flown_again():
    """The integrator's own limits on a step see nothing narrow in a product of cosines."""
    row = fly(lapse("(((cos((t - 3.3)/4)^64)^64)^64)^64"), (0, 0), "{until: t >= 10}")
    area = 4 * math.sqrt(2 * math.pi / 64**4) * (1 - 1 / 4 / 64**4)  # Wallis's integral
    assert row.status == "solved", row.message
    assert row.proper_time == pytest.approx(10 + area, rel=1e-9)


def test_a_rational_pulse_of_prescribed_acceleration():
    w, state = 1e-4, [0, 0.2, 0]  # x, u^x and tau

    def slope(t, y):
        return np.array([y[1], 2000 / (1 + ((t - 3) / w) ** 8), 1]) / np.hypot(1, y[1])

    edges = [0, 2.9, 3 - 9 * w, 3, 3 + 9 * w, 3.1, 10]
    for span in pairwise(edges):
        state = solve_ivp(slope, span, state, "DOP853", rtol=1e-13, atol=1e-15).y[:, -1]
    twin = {"acceleration": {"x": "2000/(1 + ((t - 3)/1e-4)^8)"}}
    assert_ages(one(LINE, (0, 0), (10, state[0]), twin), state[2], slack=1e-11)


def test_a_continuous_metric_is_never_said_to_jump():
    for c0 in np.random.default_rng(0).uniform(1, 9, 5):
        row = fly(lapse("max(0, 1 - abs(z))"), (0, 0), "{until: t >= 10}", c0=c0, w=1e-5)
        assert_ages(row, 10 + 1e-5)


@pytest.mark.parametrize("twin", [{}, {"path": "stay"}])
def test_a_brief_jump_of_the_metric_is_found(twin):
    row = one(lapse("step(1 - abs(z))"), (0, 0), (10, 0), twin, c0=3.3, w=1e-5)
    assert row.reason == "metric_jumps"


@pytest.mark.parametrize(
    ("shape", "w"), [("exp(-z^2)", 1e-5), ("1/(1 + z^8)", 1e-4), ("max(0, 1 - z^2)^4", 1e-4)]
)
@pytest.mark.parametrize("twin", [{}, {"path": "stay"}])
def test_a_pulse_in_the_tides_alone_focuses_like_a_thin_lens(shape, w, twin):
    """A lens of power P at time c0 images the start at c0 + 1/(P - 1/c0)."""
    metric = LINE | {"line_element": f"-(1 + x^2/w*({shape}))*dt^2 + dx^2", "definitions": Z}
    row = one(metric, (0, 0), (10, 0), twin, c0=3.3, w=w)
    assert row.conjugate_times == pytest.approx([3.3 + 1 / (AREAS[shape] - 1 / 3.3)], abs=3 * w)


@pytest.mark.parametrize(
    ("metric", "reason"),
    [
        (LINE | {"line_element": "-dt^2 + t^4*dx^2"}, "not_finite"),
        (LINE | {"line_element": "-dt^2 + abs(t)*dx^2"}, "not_finite"),
        (LINE | {"line_element": "-dt^2 + dx^2/t^2"}, "not_finite"),
        (LINE | {"line_element": "-dt^2 + t^4*dx^2", "domain": "t^2 > 0"}, "leaves_chart"),
    ],
)
def test_no_twin_passes_through_a_crunch(metric, reason):
    found = [one(metric, (-1, 0), (1.3, 0), twin) for twin in ({}, {"path": "stay"})]
    assert [row.reason for row in found] == [reason] * 2
    assert fly(metric, (-1, 0), "{for: 2.3}").status == "failed"


def test_no_eldest_twin_passes_through_a_crunch():
    metric = LINE | {"line_element": "-dt^2 + t^4*dx^2"}
    assert one(metric, (-1, 0), (1.3, 0), {"maximise": "proper_time"}).status == "failed"


def test_a_crunch_is_found_on_an_axis_too():
    metric = {
        "coordinates": ["t", "r", "theta", "phi"],
        "line_element": "-dt^2 + t^4*(dr^2 + r^2*(dtheta^2 + sin(theta)^2*dphi^2))",
        "periodic": {"phi": "2*pi"},
    }
    assert one(metric, (-1, 0, 0, 0), (1.3, 0, 0, 0), {"path": "stay"}).reason == "not_finite"
    assert_ages(one(metric, (0.1, 0, 0, 0), (1.3, 0, 0, 0), {"path": "stay"}), 1.2)


def test_a_formula_that_is_zero_over_zero_at_a_point_is_no_singularity():
    metric = LINE | {"line_element": "-dt^2 + (2 + sin(x)/x)^2*dx^2"}
    length = quad(lambda x: 2 + np.sinc(x / np.pi), -1, 1.3)[0]
    assert_ages(one(metric, (0, -1), (10, 1.3)), np.sqrt(100 - length**2), slack=1e-13)


@pytest.mark.parametrize("twin", [{}, {"path": {"x": "t/5"}}])
def test_a_narrow_gap_in_the_domain_is_found(twin):
    metric = LINE | {"domain": "1/(1 + ((x - 0.77)/1e-7)^8) < 0.5"}
    assert one(metric, (0, 0), (10, 2), twin).reason == "leaves_chart"


@pytest.mark.parametrize(("seed", "shape"), list(enumerate(AREAS)))
def test_a_given_path_that_is_briefly_too_fast_is_proved_so(seed, shape):
    c0, (w,) = pulse(200 + seed, 1)
    path = f"1 + 30*w*({shape})".replace("z", "((t - c0)/w)")
    row = one(LINE, (0, 1), (10, 1), {"path": {"x": path}}, c0=c0, w=w)
    assert (row.reason, row.basis) == ("spacelike", "proof")


def test_a_given_path_with_a_brief_detour_ages_less():
    def lag(z):
        return 1 - np.sqrt(1 - (0.4 * 8 * z**7 / (1 + z**8) ** 2) ** 2)

    row = one(LINE, (0, 1), (10, 1), {"path": {"x": "1 + 0.4e-4/(1 + ((t - 3)/1e-4)^8)"}})
    assert_ages(row, 10 - 2e-4 * quad(lag, 0, 9, epsabs=1e-12)[0])


def test_a_given_jump_is_proved():
    row = one(LINE, (0, 0), (10, 0), {"path": {"x": "1e-9*step(1e-6 - abs(t - 3))"}})
    assert (row.reason, row.basis) == ("path_jumps", "proof")


@pytest.mark.parametrize("v", [0.999, 0.999999])
def test_a_given_circle_near_the_speed_of_light(v):
    circle = {"path": {"x": "v*cos(t)", "y": "v*sin(t)"}}
    row = one(PLANE, (0, v, 0), (20 * np.pi, v, 0), circle, v=v)
    assert_ages(row, 20 * np.pi * np.sqrt((1 - v) * (1 + v)), slack=1e-10)


def test_a_given_hyperbola_to_a_lorentz_factor_of_a_thousand():
    row = one(LINE, (0, 1), (1000, np.hypot(1, 1000)), {"path": {"x": "sqrt(1 + t^2)"}})
    assert_ages(row, np.arcsinh(1000))


def test_the_bounds_hold_every_value_and_slope_along_a_stretch():
    random, t = np.random.default_rng(0), ca.SX.sym("t")
    formulas = [t / ca.sqrt(1 + t**2), ca.fmax(ca.sin(3 * t), t) - t, lambert_w(t**2 - 0.36)]
    formulas = ca.vertcat(*formulas, ca.tanh(5 * t) * ca.exp(-t), ca.if_else(t < 1, t, t**3))
    left, width = random.uniform(-2, 2, (300, 1, 1)), 10 ** random.uniform(-4, 0, (300, 1, 1))
    xi = np.linspace(0, 1, 5)
    boxes = enclosed(xi, left + width * xi[:, None], np.tile(width, (1, 5, 1)), np.empty((300, 0)))
    bounds = Variation(t, ca.SX(0, 1), formulas)(boxes)
    exact = Kernel([t], [formulas, ca.jacobian(formulas, t)])
    values, slopes = exact(left + width * random.random((300, 50, 1)))
    assert (bounds.values.lo <= values.min(axis=1)).all()
    assert (bounds.values.hi >= values.max(axis=1)).all()
    assert (bounds.change + 1e-12 >= np.abs(width * slopes).max(axis=1)).all()
