"""Gauss collocation of dy/ds = f(y; q) within a nonlinear program, as corrections to a guess.

The unknowns are the corrections at the edges and the nodes, each in units of its own edge's scale.
So the program stays well scaled where y shrinks or grows by many powers of ten along the mesh.
"""

import casadi as ca
import numpy as np

from twinopt.numerics.gauss import rule
from twinopt.numerics.kernel import Array
from twinopt.numerics.nlp import Element, Program


def node_element(y: ca.SX, q: ca.SX, f: ca.SX) -> Element:
    """factor * f(guess + scale * correction) at one node."""
    correction, guess, scale, factor = (ca.SX.sym(name, y.numel()) for name in "cgsk")
    corrected = ca.substitute(f, y, guess + scale * correction)
    return Element(correction, ca.vertcat(guess, scale, factor, q), factor * corrected)


class Collocation:
    """The guess has values at the `edges`, (N + 1, d), and `slopes` at the nodes, (N, degree, d),
    which are per interval, of width `h`, (N,). `scale` is (N + 1, d). Each interval's equations
    are multiplied by its `weight`, (N,), which is to be small where they round badly.

    `corrections`, (N + 1, d), numbers the variables at the edges, for the boundary conditions.
    """

    def __init__(
        self,
        program: Program,
        element: Element,
        q: Array,
        h: Array,
        edges: Array,
        slopes: Array,
        scale: Array,
        weight: Array,
    ) -> None:
        self._element, self._q, self._h, self._edges, self._scale = element, q, h, edges, scale
        gauss = rule(slopes.shape[1])
        integrals = gauss.basis(gauss.nodes, 1)  # Butcher's matrix A
        derivatives, self._inner = np.linalg.inv(integrals), edges[:-1, None] + integrals @ slopes
        self.corrections = program.variables(edges.shape)
        self._nodes = program.variables(slopes.shape)
        left, size, weight = self.corrections[:-1], scale[:-1, None], weight[:, None, None]

        # h f(y_j) = k_j, where the corrections change the slopes k by A^-1 (y_j - y_left).
        given = weight * slopes / size
        rows = program.rows(slopes.shape, given, given)
        parts = self._inner, size, weight * h[:, None, None] / size, q
        program.add(element, [self._nodes], [program.constants(part) for part in parts], [rows])
        factors = weight[..., None] * derivatives[:, :, None]
        program.linear(rows[:, :, None], self._nodes[:, None], -factors)
        program.linear(rows, left[:, None], factors.sum(axis=2))

        # y_right = y_left + sum of w_j k_j.
        gaps = (np.diff(edges, axis=0) - gauss.weights @ slopes) / scale[:-1]
        joins, onward = program.rows(left.shape, gaps, gaps), gauss.weights @ derivatives
        program.linear(joins[:, None], self._nodes, onward[:, None])
        program.linear(joins, left, 1 - onward.sum())
        program.linear(joins, self.corrections[1:], -scale[1:] / scale[:-1])

    def corrected(self, z: Array) -> tuple[Array, Array]:
        """The edges and the slopes, from the program's variables. The slopes are h f(y_j), as
        differences of y would lose those that are far smaller than y's scale."""
        parts = self._inner, self._scale[:-1, None], self._h[:, None, None]
        constants = [np.broadcast_to(part, self._inner.shape) for part in parts]
        constants.append(np.broadcast_to(self._q, (*self._inner.shape[:2], len(self._q))))
        (slopes,) = self._element.kernel(z[self._nodes], np.concatenate(constants, axis=-1))
        return self._edges + self._scale * z[self.corrections], slopes
