"""The boundary value problem y'' = f(s, y, y'; q), y(0) = 0, y(1) = end, as a collocation NLP."""

from functools import cache, cached_property

import casadi as ca
import numpy as np

from twinopt.numerics.curve import Curve, local_shapes
from twinopt.numerics.gauss import rule
from twinopt.numerics.kernel import Array, Kernel
from twinopt.numerics.nlp import Element, Program

_CACHED_PROGRAMS = 64  # one for each size of mesh; this bounds their memory
_TRIES = 12  # iterations; of 200 cold starts, none that converged within 40 took more than 9


@cache
def _stencil(degree: int, m: int) -> tuple[ca.Function, ca.Function, ca.Function, Array]:
    """What an interval of any system has: the states at its nodes; its outputs, from f there;
    and their Jacobian's nonzeros, from the slopes of f, with their rows and columns."""
    z, left, h = ca.SX.sym("z", degree + 2, m), ca.SX.sym("left"), ca.SX.sym("h")
    f, slopes = ca.SX.sym("f", m, degree), ca.SX.sym("slopes", 2 * m * m, degree)
    position, velocity, _ = local_shapes(degree, (*rule(degree).nodes, 1.0))
    y = (position @ ca.vertcat(z[0, :], h * z[1, :], h**2 * z[2:, :])).T
    w = (velocity[:, 1:] @ ca.vertcat(z[1, :], h * z[2:, :])).T

    def outputs(force: ca.SX) -> ca.SX:
        return ca.vertcat(ca.vec(h * (z[2:, :].T - force)), y[:, -1], w[:, -1])

    both = [ca.horzsplit(ca.reshape(slopes[:, j], m, 2 * m), m) for j in range(degree)]
    linear = [by_y.T @ y[:, j] + by_w.T @ w[:, j] for j, (by_y, by_w) in enumerate(both)]
    jacobian = ca.jacobian(outputs(ca.horzcat(*linear)), ca.vec(z))
    nodes = ca.vertcat(left + h * rule(degree).nodes[None], y[:, :-1], w[:, :-1])
    inputs = [ca.vec(z), ca.vertcat(left, h)]
    return (
        ca.Function("nodes", inputs, [nodes]),
        ca.Function("outputs", [*inputs, f], [outputs(f)]),
        ca.Function("jacobian", [*inputs, slopes], [jacobian.nz[:]]),
        np.array(jacobian.sparsity().get_triplet(), int),
    )


class _Interval(Element):
    """h (y'' - f) at an interval's nodes, then y and y' at its right edge.

    The chain rule is applied by hand, so that f is differentiated once and not at every node.
    With as many equations as unknowns the constraints alone fix IPOPT's step: no Hessian is needed.
    """

    def __init__(self, system: "System", degree: int) -> None:
        nodes, outputs, jacobian, places = _stencil(degree, system.size)
        z, constants = (
            ca.MX.sym("z", nodes.numel_in(0)),
            ca.MX.sym("c", 2 + system.symbols[3].numel()),
        )
        own = z, constants[:2]
        states = ca.vertcat(nodes(*own), ca.repmat(constants[2:], 1, degree))
        f, slopes = (
            kernel.function.map(degree)(states) for kernel in (system.force, system.slopes)
        )
        self.value = ca.Function("value", [z, constants], [outputs(*own, f)])
        self.jacobian = ca.Function("entries", [z, constants], [jacobian(*own, slopes)]), places
        weights = ca.MX.sym("weights", outputs.numel_out(0))
        nothing = ca.Function("entries", [z, constants, weights], [ca.MX(0, 1)])
        self.hessian = nothing, np.empty((2, 0), int)


class System:
    """Second-order equations, scaled so that y and y' are of order one."""

    def __init__(self, s: ca.SX, y: ca.SX, w: ca.SX, q: ca.SX, f: ca.SX) -> None:
        self.symbols, self.f = [s, y, w, q], ca.cse(f)
        self.size = y.numel()
        self._elements: dict[int, Element] = {}
        self._programs: dict[tuple[int, int], tuple[Program, Array, Array, Array]] = {}

    @cached_property
    def force(self) -> Kernel:
        return Kernel(self.symbols, [self.f])

    @cached_property
    def slopes(self) -> Kernel:
        """df/dy and df/dy'."""
        return Kernel(self.symbols, [ca.jacobian(self.f, v) for v in self.symbols[1:3]], (0, 1))

    def _program(self, count: int, degree: int) -> tuple[Program, Array, Array, Array]:
        if (count, degree) not in self._programs:
            if len(self._programs) >= _CACHED_PROGRAMS:
                self._programs.clear()
            program = Program(tol=1e-12, acceptable_tol=1e-10, acceptable_iter=2, max_iter=_TRIES)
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
            if degree not in self._elements:
                self._elements[degree] = _Interval(self, degree)
            program.add(self._elements[degree], [z.reshape(count, -1)], [mesh, q], rows)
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
