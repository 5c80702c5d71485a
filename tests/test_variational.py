"""Variational equations and conjugate points, against harmonic oscillators in closed form."""

import casadi as ca
import numpy as np
import pytest

from twinopt.numerics.levenberg import Linearisation, levenberg_marquardt
from twinopt.numerics.shooting import Variational

LAUNCHES = np.eye(4, 2, -2)


def oscillators(constants=(), **options):
    s, x, v, omega = ca.SX.sym("s"), *(ca.SX.sym(name, 2) for name in "xvw")
    slope = ca.vertcat(v, -(omega**2) * x)
    return Variational(s, ca.vertcat(x, v), omega, slope, 2, constants, **options)


@pytest.mark.parametrize("looseness", [1, np.inf])
def test_sensitivities_to_the_launch_and_to_a_constant(looseness):
    system = oscillators([1], looseness=looseness)
    ends = system.integrate(system.join(np.array([[0, 0, 1, 2]]), LAUNCHES), [2, 3], 0, 1, 1e-11)
    y, sensitivity = system.split(ends.y[0])
    assert y[:2] == pytest.approx([np.sin(2) / 2, 2 * np.sin(3) / 3], abs=1e-9)
    exact = [[np.sin(2) / 2, 0, 0], [0, np.sin(3) / 3, 2 * np.cos(3) / 3 - 2 * np.sin(3) / 9]]
    assert sensitivity[:2] == pytest.approx(np.array(exact), abs=1e-9)


def test_conjugate_points_of_a_path_at_rest_are_counted_with_their_multiplicity():
    system, omega = oscillators(), np.array([[1, 3], [4, 4], [2, 7], [10, 20], [7, 7]])
    ends = system.integrate(system.join(np.zeros((5, 4)), LAUNCHES), omega, 0, 1, 1e-8, record=True)
    counts = system.conjugate_counts(ends.steps, ends.y, [0, 1])
    assert counts.tolist() == (omega // np.pi).sum(axis=1).tolist()


def test_shooting_finds_the_launch_of_a_nonlinear_problem():
    # y'' = 3 y^2 / 2 from y(0) = 4 to y(1) = 1 is solved by y = 4 / (1 + s)^2, with y'(0) = -8.
    s, y = ca.SX.sym("s"), ca.SX.sym("y", 2)
    system = Variational(s, y, ca.SX(0, 1), ca.vertcat(y[1], 1.5 * y[0] ** 2), 1)

    def linearise(live, launch):
        start = system.join(np.insert(launch, 0, 4, axis=1), np.eye(2, 1, -1))
        end, sensitivity = system.split(system.integrate(start, [], 0, 1, 1e-12).y)
        return Linearisation(end[:, :1] - 1, sensitivity[:, :1])

    guess = np.array([[-5.0], [-11.0]])
    found = levenberg_marquardt(linearise, guess, trials=8, max_radius=5, tolerance=1e-10)
    assert found.converged.all() and found.x == pytest.approx(-8, abs=1e-9)
