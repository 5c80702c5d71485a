"""Continuation alone, on equations whose branches are known in closed form."""

import numpy as np
import pytest

from twinopt.numerics import continuation


def on_a_circle(goal):
    """Follow the upper branch of x^2 + p^2 = 1 from p = 0, by Newton's method from the last x."""
    tried = []

    def advance(x, _, p):
        tried.append(p)
        first = x
        for _ in range(6):
            x -= (x**2 + p**2 - 1) / (2 * x)
        return (x, 2.0) if abs(x**2 + p**2 - 1) < 1e-12 and abs(x - first) < 0.2 else None

    return *continuation.follow(1.0, advance, goal, goal, lambda _: 1e-6, 200), tried


def test_steps_shrink_where_they_must_and_end_on_the_goal():
    x, progress, tried = on_a_circle(0.96)
    assert progress == (0.96, True) and x == pytest.approx(0.28)
    assert tried[0] == 0.96 > tried[1]


def test_a_fold_is_closed_in_on_and_not_passed():
    x, progress, _ = on_a_circle(1.5)
    assert not progress.is_complete and progress.reached == pytest.approx(1, abs=1e-5) and x > 0


def test_every_point_comes_once_and_after_its_neighbours():
    known = [0, 3, 20]
    for level in continuation.halvings(np.array(known)):
        assert all(min(known) < k < max(known) and k not in known for k in level)
        known += level.tolist()
    assert sorted(known) == list(range(21))


def test_the_predictor_is_exact_for_a_polynomial_up_to_the_ends():
    nodes, x = np.array([0.0, 0.3, 1, 1.2, 2, 3.5]), np.array([0.1, 1.1, 3])
    near = continuation.stencils(np.searchsorted(nodes, x), len(nodes), 4)
    assert near[:, 0].tolist() == [0, 1, 2]
    predicted = (continuation.interpolation(nodes[near], x) * (nodes**3 - nodes)[near]).sum(axis=1)
    assert predicted == pytest.approx(x**3 - x)
