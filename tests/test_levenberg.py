"""The batched Levenberg-Marquardt method, on problems whose solutions are known."""

import numpy as np
import pytest

from twinopt.numerics.levenberg import Linearisation, damped_step, levenberg_marquardt


def rosenbrock(live, x):
    a, b = x.T
    jacobian = np.zeros((len(x), 2, 2))
    jacobian[:, 0, 0], jacobian[:, 0, 1], jacobian[:, 1, 0] = -20 * a, 10, -1
    return Linearisation(np.column_stack([10 * (b - a**2), 1 - a]), jacobian)


def square_root(live, x):
    return Linearisation(np.sqrt(x) - 0.1, 0.5 / np.sqrt(x)[..., None])


GUESSES = np.random.default_rng(0).uniform(-3, 3, (20, 2))


@pytest.mark.parametrize("uphill", [1, 100])
def test_every_guess_reaches_the_root_of_a_curved_valley(uphill):
    options = {"trials": 80, "max_radius": 1, "tolerance": 1e-12, "uphill": uphill}
    found = levenberg_marquardt(rosenbrock, GUESSES, **options)
    assert found.converged.all() and np.abs(found.x - 1).max() < 1e-11
    alone = levenberg_marquardt(rosenbrock, GUESSES[3:4], **options)
    assert alone.x[0] == pytest.approx(found.x[3], abs=1e-14)


def test_convergence_is_quadratic():
    found = levenberg_marquardt(square_root, np.array([[0.011]]), trials=5, max_radius=1)
    assert found.x[0, 0] == pytest.approx(0.01, abs=1e-16)


def test_a_lost_trial_shortens_the_step_and_a_lost_guess_ends_its_problem():
    guess = np.array([[4.0], [-1.0]])
    found = levenberg_marquardt(square_root, guess, trials=40, max_radius=50, tolerance=1e-12)
    assert found.converged.tolist() == [True, False]
    assert found.x[:, 0] == pytest.approx([0.01, -1]) and found.merit[1] == np.inf


def test_a_damped_step_minimises_the_model_within_the_radius():
    curvature, gradient = np.array([[100.0, 1e-3]]), np.array([[30.0, -2.0]])
    angles = np.linspace(0, 2 * np.pi, 100_001)
    circle = 0.5 * np.column_stack([np.cos(angles), np.sin(angles)])
    best = circle[(circle * (gradient + curvature * circle / 2)).sum(axis=1).argmin()]
    assert damped_step(curvature, gradient, np.array([0.5]))[0] == pytest.approx(best, abs=1e-4)
    assert damped_step(curvature, gradient, np.array([1e4]))[0] == pytest.approx([-0.3, 2000])


def test_a_cost_moves_the_minimum_even_with_fewer_residuals_than_unknowns():
    def linearise(live, x):
        jacobian = np.tile([[1.0, 0.0]], (len(x), 1, 1))
        gradient = np.column_stack([np.full(len(x), 0.25), np.sinh(x[:, 1] - 2)])
        cost = 0.25 * x[:, 0] + np.cosh(x[:, 1] - 2)
        return Linearisation(x[:, :1], jacobian, cost=cost, gradient=gradient)

    found = levenberg_marquardt(linearise, GUESSES, trials=100, max_radius=1)
    assert np.abs(found.x - [-0.25, 2]).max() < 1e-4


def test_a_retraction_keeps_unknowns_on_a_circle():
    goals = np.array([[0.0, 1.0], [-0.6, -0.8]])

    def linearise(live, x):
        return Linearisation(x - goals[live], (x[:, ::-1] * [-1, 1])[..., None])

    def turn(live, x, step):
        assert np.abs(step).max() <= 0.4 + 1e-12
        return x * np.cos(step) + x[:, ::-1] * [-1, 1] * np.sin(step)

    guess = np.array([[1.0, 0.0], [1.0, 0.0]])
    found = levenberg_marquardt(linearise, guess, trials=20, max_radius=0.4, retract=turn)
    assert found.x == pytest.approx(goals, abs=1e-14)


def test_dropped_and_stalled_problems_are_not_evaluated_again():
    calls = []

    def linearise(live, x):  # the second problem has no root
        calls.append(live.tolist())
        return Linearisation(np.exp(x) + np.array([[-1], [9], [-1]])[live], np.exp(x)[..., None])

    options = {"trials": 30, "max_radius": 1, "tolerance": 1e-9, "patience": 2}
    found = levenberg_marquardt(
        linearise, np.ones((3, 1)), drop=lambda state: np.arange(3) == 2, **options
    )
    assert calls[:4] == [[0, 1, 2], [0, 1], [0, 1], [0]]
    assert found.converged.tolist() == [True, False, False]


def test_an_empty_batch_needs_no_evaluation():
    assert not len(levenberg_marquardt(None, np.empty((0, 2)), trials=3, max_radius=1).x)
