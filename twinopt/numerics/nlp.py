"""Sparse nonlinear programs assembled from repeated elements, and the call to IPOPT.

An element is differentiated once. A program on any mesh then only gathers the elements' inputs
and scatters their outputs, so building it takes milliseconds.
"""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from twinopt.interrupts import Cancelled, checkpoint
from twinopt.numerics.kernel import Array, Kernel

OBJECTIVE = 0
"""The row that is minimised."""

NOWHERE = -1
"""The row for an element's outputs that are not wanted."""

_ACTIVE = 1e-8  # an interior-point method ends nearer than this to the bounds that bind
_WATCH_EVERY = 8  # iterations between calls into Python, each of which costs a part of one

_IPOPT = {
    "print_level": 0,
    "sb": "yes",
    "option_file_name": "",  # or a stray ipopt.opt would change results
    "bound_relax_factor": 0.0,  # or bounds would be overshot by 1e-8
    "nlp_scaling_method": "none",  # callers scale their problems
    "mumps_pivot_order": 0,
    "mumps_permuting_scaling": 0,  # or a chain of states may be taken for singular
}


class Element:
    """Outputs as functions of a few variables and constants. The first may be the objective's.
    Unless it is `curved`, its second derivatives are left out."""

    def __init__(self, z: ca.SX, constants: ca.SX, out: ca.SX, curved: bool = True) -> None:
        self.curved = curved
        self._symbols, self._out = [z, constants], ca.densify(ca.cse(out))
        self.value = ca.Function("value", self._symbols, [self._out])

    @cached_property
    def kernel(self) -> Kernel:
        return Kernel(self._symbols, [self._out])

    def _entries(self, matrix: ca.SX, *more: ca.SX) -> tuple[ca.Function, Array]:
        function = ca.Function("entries", [*self._symbols, *more], [matrix.nz[:]], {"cse": True})
        return function, np.array(matrix.sparsity().get_triplet(), int)

    @cached_property
    def gradient(self) -> tuple[ca.Function, Array]:
        """Of the first output: its nonzeros, and their rows and columns."""
        return self._entries(ca.jacobian(self._out[0], self._symbols[0]))

    @cached_property
    def jacobian(self) -> tuple[ca.Function, Array]:
        return self._entries(ca.jacobian(self._out, self._symbols[0]))

    @cached_property
    def hessian(self) -> tuple[ca.Function, Array]:
        weights = ca.SX.sym("weights", self._out.numel())
        z = self._symbols[0]
        hessian = ca.hessian(ca.dot(weights, self._out), z)[0] if self.curved else ca.SX(1, 1)
        return self._entries(ca.triu(hessian), weights)


class _Watch(ca.Callback):
    """Stops IPOPT when the solve is cancelled. It takes none of the iterate, so one serves all."""

    def __init__(self) -> None:
        super().__init__()
        self.construct("watch", {})

    def get_n_in(self) -> int:
        return ca.nlpsol_n_out()

    def get_sparsity_in(self, i: int) -> ca.Sparsity:
        return ca.Sparsity(0, 0)

    def eval(self, arguments: object) -> list[int]:
        try:
            checkpoint()
        except Cancelled:  # it cannot pass through IPOPT, and is raised again after it
            return [1]
        return [0]


_watch = cache(_Watch)


@dataclass(frozen=True)
class Solution:
    """IPOPT's last iterate. `converged` is its own verdict: judge a result by its residuals."""

    z: Array
    rows: Array
    multipliers: Array
    converged: bool


def _gather(vector: ca.MX, index: Array) -> ca.MX:
    return ca.reshape(vector[index.ravel().tolist()], index.shape[1], index.shape[0])


def _sparse(shape: tuple[int, int], parts: list[tuple[Array, Array, ca.MX]]) -> ca.MX:
    """The matrix that sums values into their rows and columns. Negative rows are left out."""
    rows, columns = (np.concatenate([part[k].ravel() for part in parts]) for k in (0, 1))
    kept, values = rows >= 0, ca.vertcat(*[ca.vec(part[2]) for part in parts])
    places, slot = np.unique((columns * shape[0] + rows)[kept], return_inverse=True)
    starts = np.searchsorted(places // shape[0], np.arange(shape[1] + 1))
    pattern = ca.Sparsity(*shape, starts.tolist(), (places % shape[0]).tolist())
    adder = ca.Sparsity(len(places), len(kept), [0, *np.cumsum(kept).tolist()], slot.tolist())
    return ca.MX(pattern, ca.mtimes(ca.DM(adder, 1.0), values)) if len(slot) else ca.MX(*shape)


class Program:
    """Minimise row 0 subject to bounds on the variables and on the other rows.

    The methods that allocate return indices. Bounds and constants may change between solves.
    """

    def __init__(self, **options: Any) -> None:
        self.options = options
        self.bounds = np.empty((2, 0))
        self.row_bounds = np.array([[-np.inf], [np.inf]])
        self.values = np.empty(0)
        self._linear: list[Array] = [np.empty((3, 0))]
        self._elements: list[tuple[Element, Array, Array, Array]] = []

    def _allocate(self, table: str, shape: Any, lower: ArrayLike, upper: ArrayLike) -> Array:
        old = getattr(self, table)
        new = np.array([np.broadcast_to(bound, shape).ravel() for bound in (lower, upper)])
        setattr(self, table, np.hstack([old, new]))
        return old.shape[1] + np.arange(new.shape[1]).reshape(shape)

    def variables(self, shape: Any, lower: ArrayLike = -np.inf, upper: ArrayLike = np.inf) -> Array:
        return self._allocate("bounds", shape, lower, upper)

    def rows(self, shape: Any, lower: ArrayLike = 0.0, upper: ArrayLike = 0.0) -> Array:
        return self._allocate("row_bounds", shape, lower, upper)

    def constants(self, values: ArrayLike) -> Array:
        index = len(self.values) + np.arange(np.size(values)).reshape(np.shape(values))
        self.values = np.append(self.values, values)
        return index

    def linear(self, rows: ArrayLike, variables: ArrayLike, factors: ArrayLike) -> None:
        """Add factor * variable to each row; the three broadcast."""
        self._linear.append(
            np.array([part.ravel() for part in np.broadcast_arrays(rows, variables, factors)])
        )

    def add(
        self, element: Element, z: list[Array], constants: list[Array], rows: list[Array]
    ) -> None:
        """Add copies of an element. Each list holds index arrays (..., k) that broadcast."""
        shape = np.broadcast_shapes(*[np.shape(part)[:-1] for part in (*z, *constants, *rows)])

        def joined(parts: list[Array]) -> Array:
            spread = [np.broadcast_to(part, (*shape, np.shape(part)[-1])) for part in parts]
            whole = np.concatenate(spread, axis=-1)
            return whole.reshape(-1, whole.shape[-1])

        if np.prod(shape) and element.value.numel_out(0):
            self._elements.append((element, joined(z), joined(constants), joined(rows)))

    @cached_property
    def _functions(self) -> dict[str, ca.Function]:
        """The objective, the other rows, their derivatives and the Lagrangian's upper Hessian,
        under CasADi's names."""
        n, count = self.bounds.shape[1], self.row_bounds.shape[1] - 1
        z, p = ca.MX.sym("z", n), ca.MX.sym("p", len(self.values))
        sigma, multipliers = ca.MX.sym("sigma"), ca.MX.sym("multipliers", count)
        weights = ca.vertcat(0, sigma, multipliers)
        linear = np.hstack(self._linear)
        linear = linear[:, linear[0] != NOWHERE]
        at, factors = linear[:2].astype(int), ca.MX(ca.DM(linear[2].tolist()))
        terms = factors * z[at[1].tolist()]
        f, g = [(-at[0], 0 * at[0], terms)], [(at[0] - 1, 0 * at[0], terms)]
        df, dg, ddl = [(-at[0], at[1], factors)], [(at[0] - 1, at[1], factors)], []
        for element, variables, constants, rows in self._elements:
            copies, inputs = len(variables), (_gather(z, variables), _gather(p, constants))
            value = element.value.map(copies)(*inputs)
            if rows[0, 0] == OBJECTIVE:
                gradient, (i, j) = element.gradient
                f.append((rows[:, 0], rows[:, 0], value[0, :]))
                df.append((rows[:, i], variables[:, j], gradient.map(copies)(*inputs)))
            if rows.max() > OBJECTIVE:
                jacobian, (i, j) = element.jacobian
                g.append((rows - 1, 0 * rows, value))
                dg.append((rows[:, i] - 1, variables[:, j], jacobian.map(copies)(*inputs)))
            hessian, (i, j) = element.hessian
            i, j = variables[:, i], variables[:, j]
            bend = hessian.map(copies)(*inputs, _gather(weights, rows + 1))
            ddl.append((np.minimum(i, j), np.maximum(i, j), bend))
        objective, others = ca.densify(_sparse((1, 1), f)), ca.densify(_sparse((count, 1), g))
        outputs = {
            "nlp": ([z, p], [objective, others]),
            "grad_f": ([z, p], [objective, ca.densify(_sparse((1, n), df).T)]),
            "jac_g": ([z, p], [others, _sparse((count, n), dg)]),
            "hess_lag": ([z, p, sigma, multipliers], [_sparse((n, n), ddl)]),
        }
        return {name: ca.Function(name, *sides) for name, sides in outputs.items()}

    @cached_property
    def _solver(self) -> ca.Function:
        functions = dict(self._functions)
        nlp = functions.pop("nlp")
        z, p = nlp.mx_in()
        f, g = nlp.call([z, p], True)
        options = functions | {
            "iteration_callback": _watch(),
            "iteration_callback_step": _WATCH_EVERY,
            "ipopt": _IPOPT | self.options,
            "no_nlp_grad": True,
            "calc_lam_p": False,
            "print_time": False,
            "show_eval_warnings": False,
            "inputs_check": False,
        }
        return ca.nlpsol("program", "ipopt", {"x": z, "p": p, "f": f, "g": g}, options)

    def evaluate(self, z: Array) -> Array:
        return ca.vertcat(*self._functions["nlp"](z, self.values)).full().ravel()

    @property
    def freedom(self) -> int:
        """The number of free variables, less the number of equations."""
        (low, high), (floor, ceiling) = self.bounds, self.row_bounds
        return int(np.sum(low < high) - np.sum(floor == ceiling))

    def solve(self, guess: Array) -> Solution:
        if self.freedom < 0:  # IPOPT refuses these in a way that crashes CasADi
            rows = self.evaluate(guess)
            return Solution(guess, rows, 0 * rows, False)
        (lbx, ubx), (lbg, ubg) = self.bounds.tolist(), self.row_bounds[:, 1:].tolist()
        out = self._solver(
            x0=guess.tolist(), p=self.values.tolist(), lbx=lbx, ubx=ubx, lbg=lbg, ubg=ubg
        )
        status = self._solver.stats()["return_status"]
        checkpoint()
        if status == "NonIpopt_Exception_Thrown":  # how CasADi reports Ctrl-C
            raise KeyboardInterrupt
        x, f, g, lam_g = (out[k].full().ravel() for k in ("x", "f", "g", "lam_g"))
        converged = status in ("Solve_Succeeded", "Solved_To_Acceptable_Level")
        return Solution(x, np.append(f, g), np.append(1, lam_g), converged)

    def excess(self, solution: Solution) -> Array:
        """How far each row lies outside its bounds."""
        lower, upper = self.row_bounds
        outside = np.maximum(np.maximum(lower - solution.rows, solution.rows - upper), 0)
        return np.where(np.isfinite(solution.rows), outside, np.inf)

    def reduced_hessian(self, z: Array) -> tuple[Array, Array]:
        """At a stationary point: an orthonormal basis, (n, k), of the steps along the active
        constraints, and the Lagrangian's Hessian in that basis."""

        def active(bounds: Array, values: Array) -> Array:
            return (bounds[0] == bounds[1]) | (np.abs(values - bounds).min(axis=0) < _ACTIVE)

        functions, p = self._functions, self.values
        held, free = active(self.row_bounds, self.evaluate(z))[1:], ~active(self.bounds, z)
        gradient, jacobian = (_dense(functions[name](z, p)[1]) for name in ("grad_f", "jac_g"))
        along, shares = _tangents(jacobian[held][:, free].T, -gradient[free, 0])
        multipliers, basis = np.zeros(len(held)), np.zeros((len(z), along.shape[1]))
        multipliers[held], basis[free] = shares, along
        upper = _dense(functions["hess_lag"](z, p, 1, multipliers))
        return basis, basis.T @ (upper + np.triu(upper, 1).T) @ basis


def _dense(matrix: ca.DM) -> Array:
    values = np.zeros(matrix.shape)
    values[tuple(matrix.sparsity().get_triplet())] = matrix.nonzeros()
    return values


def _tangents(normals: Array, pull: Array) -> tuple[Array, Array]:
    """An orthonormal basis across the columns of `normals`, and their share of `pull`."""
    sizes = np.maximum(np.linalg.norm(normals, axis=0), 1e-300)
    count = normals.shape[1]
    basis, triangle = np.linalg.qr(normals / sizes, "complete")
    if count <= len(pull) and np.abs(np.diag(triangle)).min() > 1e-9:
        return basis[:, count:], np.linalg.solve(triangle[:count], pull @ basis[:, :count]) / sizes
    # Redundant constraints need the slower factorisation that reveals rank.
    basis, values, right = np.linalg.svd(normals / sizes)
    rank = int(np.sum(values > 1e-11 * values[0]))
    return basis[:, rank:], (pull @ basis[:, :rank] / values[:rank]) @ right[:rank] / sizes
