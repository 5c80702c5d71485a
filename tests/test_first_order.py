"""Collocation of first-order equations as corrections to a guess."""

import casadi as ca
import numpy as np
import pytest

from twinopt.numerics.first_order import Collocation, node_element
from twinopt.numerics.gauss import rule
from twinopt.numerics.nlp import Program


def test_a_decay_over_many_powers_of_ten_keeps_its_relative_accuracy():
    """y' = -k y with k = 1, from a guess that decays a thousandth too fast."""
    y, k = ca.SX.sym("y"), ca.SX.sym("k")
    s, h, nodes = np.arange(61.0), np.ones(60), rule(8).nodes
    edges = np.exp(-1.001 * s)[:, None]
    slopes = -1.001 * np.exp(-1.001 * (s[:-1, None] + nodes))[..., None]
    program = Program(tol=1e-13)
    mesh = Collocation(program, node_element(y, k, -k * y), np.ones(1), h, edges, slopes, edges, h)
    program.linear(program.rows(1), mesh.corrections[0], 1)
    edges, slopes = mesh.corrected(program.solve(np.zeros(program.bounds.shape[1])).z)
    assert edges[:, 0] * np.exp(s) == pytest.approx(1, rel=1e-11)
    assert slopes[..., 0] * np.exp(s[:-1, None] + nodes) == pytest.approx(-1, rel=1e-9)
