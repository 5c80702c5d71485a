"""The force law's two forms, flown by SciPy, against closed forms and against each other."""

import casadi as ca
import numpy as np
import pytest
from scipy.integrate import solve_ivp

from twinopt.spacetime.force import Force

X, W = ca.SX.sym("x", 3), ca.SX.sym("w", 3)
FLAT = ca.diag(ca.SX([-1, 1, 1]))


def flown(slope, start, span):
    function = ca.Function("slope", [ca.vertcat(X, W)], [slope])
    found = solve_ivp(
        lambda _, y: function(y).full().ravel(), (0, span), start, rtol=1e-11, atol=1e-12
    )
    return found.y[:, -1]


def by_proper_time(force, x, lowered, tau, felt=(0, 0)):
    u, rate = force.in_proper_time(W)
    return flown(ca.vertcat(u, rate + force.thrust(W, ca.SX(felt))), [*x, *lowered], tau)


def test_a_steady_thrust_gives_a_hyperbola():
    end = by_proper_time(Force(FLAT, X), [0, 0, 0], [-1, 0, 0], 2, felt=(0.5, 0))
    assert end[:3] == pytest.approx([np.sinh(1) / 0.5, (np.cosh(1) - 1) / 0.5, 0])


def test_a_charge_circles_at_the_cyclotron_frequency():
    """For A = B x dy, half a turn takes the proper time pi/B, across a diameter of 2 u/B."""
    force = Force(FLAT, X, ca.vertcat(0, 0, 0.4 * X[1]))
    end = by_proper_time(force, [0, 0, 0], [-1.25, 0.75, 0], np.pi / 0.4)
    assert end[:3] == pytest.approx([1.25 * np.pi / 0.4, 0, -2 * 0.75 / 0.4], abs=1e-8)


def test_both_forms_agree_on_a_charge_round_a_charged_hole():
    f = 1 - 2 / X[1] + 0.25 / X[1] ** 2
    force = Force(ca.diag(ca.vertcat(-f, 1 / f, X[1] ** 2)), X, ca.vertcat(-0.3 / X[1], 0, 0))
    start, v = [0, 8, 0], np.array([1, 0.05, 0.03])
    g = ca.Function("g", [X], [force.g])(start).full()
    end = by_proper_time(force, start, g @ v / np.sqrt(-v @ g @ v), 20)
    timed = flown(ca.vertcat(W, 0, force.in_coordinate_time(W)), [*start, *v], end[0])
    assert timed[:3] == pytest.approx(end[:3], rel=1e-8)
    # The canonical energy, -u_t + q Q/r, is conserved.
    energy = -(g @ v)[0] / np.sqrt(-v @ g @ v) + 0.3 / 8
    assert -end[3] + 0.3 / end[1] == pytest.approx(energy, rel=1e-9)
