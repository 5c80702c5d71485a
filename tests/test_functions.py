"""Formulas that take care to evaluate: Lambert's W, and roots of zero."""

import casadi as ca
import numpy as np
import pytest
from scipy.special import lambertw

from twinopt.formulas.expressions import Scope, parse

X, Y, L = (ca.SX.sym(name) for name in "xyL")


def jets(text, length=L):
    """A formula's value, gradient and Hessian in x and y, as a function of x, y and L."""
    value = Scope({"x": X, "y": Y, "L": ca.SX(length)}, {"r": parse("hypot(x, y)/L")})(parse(text))
    hessian, gradient = ca.hessian(value, ca.vertcat(X, Y))
    function = ca.Function("jets", [X, Y, L], [value, gradient, hessian])
    return lambda *at: [np.squeeze(part.full()) for part in function(*at)]


def test_lambertw_and_its_derivatives():
    at = jets("lambertw(x)")
    for z in [-0.36, -0.2, -1e-9, 1e-20, 1e-3, 1, np.e, 50, 1e9, 1e100]:
        w, (value, slope, bend) = lambertw(z).real, at(z, 0, 1)
        assert value == pytest.approx(w, rel=2e-15, abs=0)
        assert slope[0] == pytest.approx(w / z / (1 + w), rel=1e-13, abs=0)
        assert bend[0, 0] == pytest.approx(-((w / z) ** 2) * (2 + w) / (1 + w) ** 3, rel=1e-11)


@pytest.mark.parametrize("gap", [1e-2, 1e-4, 1e-6, 0])
def test_lambertw_near_its_branch_point_loses_only_what_its_argument_did(gap):
    value = jets("lambertw(x)")((gap - 1) * np.exp(gap - 1), 0, 1)[0]
    assert abs(value + 1 - gap) <= (4e-16 / gap if gap else 0)


@pytest.mark.parametrize("length", [1e-6, 1, 1e15])
@pytest.mark.parametrize(
    ("text", "middle", "curvature"),
    [
        ("tanh(r + 1) - tanh(r - 1)", 2 * np.tanh(1), -4 * np.tanh(1) / np.cosh(1) ** 2),
        ("cos(sqrt((x/L)^2 + (y/L)^2))", 1, -1),
        ("sin(r)/r", 1, -1 / 3),
        ("(1 + r)*exp(-r)", 1, -1),
        ("r^2 + r^3", 0, 2),
    ],
)
def test_an_even_function_of_a_distance_is_smooth_at_its_centre(text, middle, curvature, length):
    for at in (jets(text), jets(text, length)):
        for r in (0, 1e-30, 1e-12, 1e-8):
            value, gradient, hessian = at(0.6 * r * length, 0.8 * r * length, length)
            assert value == pytest.approx(middle, abs=1e-15)
            assert gradient * length == pytest.approx(
                curvature * r * np.array([0.6, 0.8]), abs=1e-15
            )
            assert hessian * length**2 == pytest.approx(curvature * np.eye(2), abs=1e-14 + 9 * r)


@pytest.mark.parametrize(
    "text", ["cos(r)", "1 + r^2 + r^6", "cos(r) + r^4/(-24)", "exp(-r)", "1/r", "r*tanh(r)"]
)
def test_away_from_the_centre_a_formula_is_as_typed(text):
    for r in (1e-6, 1e-3, 0.5, 7):
        exact = eval(text.replace("^", "**"), {"r": r, **vars(np)})
        assert jets(text)(r, 0, 1)[0] == pytest.approx(exact, rel=1e-14, abs=0)
