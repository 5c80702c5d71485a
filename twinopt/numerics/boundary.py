"""The boundary value problem y'' = f(s, y, y'; q), y(0) = 0, y(1) = end, as a collocation NLP."""

from functools import cached_property

import casadi as ca
import numpy as np

from twinopt.numerics.curve import Curve, local_shapes
from twinopt.numerics.gauss import rule
from twinopt.numerics.kernel import Array, Kernel
from twinopt.numerics.nlp import Element, Program

_CACHED_PROGRAMS = 64


class System:
    """Second-order equations, scaled so that y and y' are of order one."""

    def __init__(self, s: ca.SX, y: ca.SX, w: ca.SX, q: ca.SX, f: ca.SX) -> None:
        self.symbols, self.f = [s, y, w, q], f
        self.size = y.numel()
        self._elements: dict[int, Element] = {}
        self._programs: dict[tuple[int, int], tuple[Program, Array, Array, Array]] = {}

    @cached_property
    def function(self) -> ca.Function:
        return ca.Function("f", self.symbols, [self.f], {"cse": True})

    @cached_property
    def force(self) -> Kernel:
        return Kernel(self.symbols, [self.f])

    @cached_property
    def slopes(self) -> Kernel:
        """df/dy and df/dy'."""
        return Kernel(self.symbols, [ca.jacobian(self.f, v) for v in self.symbols[1:3]], (0, 1))

    def _interval(self, degree: int) -> Element:
        """One interval: h (y'' - f) at its nodes, then y and y' at its right edge."""
        if degree not in self._elements:
            q, left, h = self.symbols[3], ca.SX.sym("left"), ca.SX.sym("h")
            z = ca.SX.sym("z", degree + 2, self.size)
            xi = (*rule(degree).nodes, 1.0)
            position, velocity, _ = local_shapes(degree, xi)
            y = (position @ ca.vertcat(z[0, :], h * z[1, :], h**2 * z[2:, :])).T
            w = (velocity[:, 1:] @ ca.vertcat(z[1, :], h * z[2:, :])).T
            residuals = [
                h * (z[2 + j, :].T - self.function(left + h * xi[j], y[:, j], w[:, j], q))
                for j in range(degree)
            ]
            out = ca.vertcat(*residuals, y[:, -1], w[:, -1])
            # With as many equations as unknowns, the constraints alone fix IPOPT's step.
            self._elements[degree] = Element(ca.vec(z), ca.vertcat(left, h, q), out, curved=False)
        return self._elements[degree]

    def _program(self, count: int, degree: int) -> tuple[Program, Array, Array, Array]:
        if (count, degree) not in self._programs:
            if len(self._programs) >= _CACHED_PROGRAMS:
                self._programs.clear()
            program = Program(tol=1e-12, acceptable_tol=1e-10, acceptable_iter=2, max_iter=40)
            m = self.size
            z = program.variables((count, m, degree + 2))
            last = program.variables((2, m))
            joins = program.rows((count, 2, m))
            following = np.concatenate([z[1:, :, :2].swapaxes(1, 2), last[None]])
            program.linear(joins, following, -1)
            events = program.rows((2, m))
            program.linear(events, [z[0, :, 0], last[0]], 1)
            mesh = program.constants(np.zeros((count, 2)))
            q = program.constants(np.zeros(self.symbols[3].numel()))
            rows = [program.rows((count, degree * m)), joins.reshape(count, -1)]
            program.add(self._interval(degree), [z.reshape(count, -1)], [mesh, q], rows)
            self._programs[count, degree] = program, mesh, q, events[1]
        return self._programs[count, degree]

    def solve(self, guess: Curve, q: Array, end: Array) -> Curve:
        """IPOPT's last iterate, on the guess's mesh. The mesh, q and the end are parameters."""
        program, mesh, constants, arrival = self._program(len(guess.widths), guess.degree)
        program.values[mesh] = np.stack([guess.edges[:-1], guess.widths], axis=1)
        program.values[constants] = q
        program.row_bounds[:, arrival] = end
        y, w, _ = guess.at(np.ones(1))
        solution = program.solve(np.concatenate([guess.z.ravel(), y[0], w[0]]))
        return Curve(guess.edges, solution.z[: guess.z.size].reshape(guess.z.shape))
