"""The transcription, on equations whose solutions are known."""

import casadi as ca
import numpy as np
import pytest

from twinopt.numerics import features, mesh, roots
from twinopt.numerics.boundary import System
from twinopt.numerics.curve import Curve
from twinopt.numerics.kernel import Kernel
from twinopt.numerics.newton import newton


def system_of(force):
    s, y, w, q = (ca.SX.sym(name) for name in "sywq")
    return System(s, y, w, q, force(s, y, w, q))


def line(intervals, degree, end):
    s = np.linspace(0, 1, intervals + 1)
    return Curve.through(s, end * s[:, None]).on(s, degree)


# Uniform proper acceleration q, from rest: y = (sqrt(1 + (q s)^2) - 1)/q.
HYPERBOLA = system_of(lambda s, y, w, q: q * (1 - w**2) ** 1.5)


@pytest.mark.parametrize("degree", [2, 3, 4])
def test_proper_time_converges_at_twice_the_degree(degree):
    q, counts, errors = 1.5, np.array([4, 8, 16]), []
    end = (np.hypot(1, q) - 1) / q
    for count in counts:
        curve = HYPERBOLA.solve(line(count, degree, end), np.array([q]), np.array([end]))
        tau = (np.sqrt(1 - curve.local()[2][..., 0] ** 2) * curve.weights).sum()
        errors.append(abs(tau - np.arcsinh(q) / q))
    assert -np.polyfit(np.log(counts), np.log(errors), 1)[0] == pytest.approx(2 * degree, abs=0.3)


@pytest.mark.parametrize("degree", [3, 6])
def test_the_path_between_nodes_converges_at_the_degree_plus_two(degree):
    q, counts, errors, s = 1.5, np.array([8, 16, 32]), [], np.linspace(0, 1, 1001)
    exact = (np.hypot(1, q * s) - 1) / q
    for count in counts:
        curve = HYPERBOLA.solve(line(count, degree, exact[-1]), np.array([q]), exact[-1:])
        errors.append(np.abs(curve.at(s)[0][:, 0] - exact).max())
    assert np.log2(errors[0] / errors[1]) == pytest.approx(degree + 2, abs=0.5)


@pytest.mark.parametrize("rate", [2, 60])
def test_newton_is_stable_where_solutions_diverge(rate):
    system, s = system_of(lambda s, y, w, q: q**2 * y), np.linspace(0, 1, 77)
    curve, size = newton(system, line(40, 8, 1)[None], np.array([[rate]]), np.ones((1, 1)))
    assert size[0] < 1e-12
    assert curve.at(s)[0].ravel() == pytest.approx(np.sinh(rate * s) / np.sinh(rate), abs=1e-10)


def test_kinks_are_found_to_rounding():
    t = ca.SX.sym("t")
    kinks = Kernel([t], [features.kinks_of(ca.fabs(t - 0.3) + ca.fmax(t**2, 0.5), t)])
    found = roots.zeros(lambda s: kinks(s[:, None])[0], mesh.survey(np.array([0.0, 1.0])))
    assert found == pytest.approx([0.3, np.sqrt(0.5)], abs=1e-12)


@pytest.mark.parametrize("count", [3, 5000])
def test_a_kernel_gives_the_same_on_few_points_and_on_many(count):
    x, c = ca.SX.sym("x", 2), ca.SX.sym("c")
    first = ca.fmax(x[0], c) / ca.sqrt(1 + x[1] ** 2) - 2 * ca.sin(x[0]) * ca.fabs(x[1]) ** 1.5
    kernel = Kernel([x, c], [first, ca.jacobian(x * x[0] * c, x)], matrices=[1])
    points = np.random.default_rng(0).normal(size=(2, count, 2))
    constants = np.array([0.5, -1])[:, None, None]
    (u, v), k = np.moveaxis(points, -1, 0), constants[..., 0]
    value, slope = kernel(points, constants)
    assert np.allclose(
        value[..., 0], np.maximum(u, k) / np.hypot(1, v) - 2 * np.sin(u) * abs(v) ** 1.5
    )
    assert np.allclose(np.moveaxis(slope, (2, 3), (0, 1)), [[2 * k * u, 0 * u], [k * v, k * u]])
