"""Sparse nonlinear programs assembled from repeated elements, and the call to IPOPT.

An element is differentiated once. A program on any mesh then only gathers the elements' inputs
and scatters their outputs, so building it takes milliseconds.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from twinopt.interrupts import checkpoint
from twinopt.numerics.kernel import Array

OBJECTIVE = 0
"""The row that is minimised."""

_ACTIVE = 1e-8  # an interior-point method ends nearer than this to the bounds that bind

_IPOPT = {
    "print_level": 0,
    "sb": "yes",
    "option_file_name": "",  # or a stray ipopt.opt would change results
    "bound_relax_factor": 0.0,  # or bounds would be overshot by 1e-8
    "nlp_scaling_method": "none",  # callers scale their problems
    "mumps_pivot_order": 0,
}


class Element:
    """Outputs as functions of a few variables and constants. Flat ones skip the Hessian."""

    def __init__(self, z: ca.SX, constants: ca.SX, out: ca.SX, curved: bool = True) -> None:
        out = ca.densify(ca.cse(out))
        multipliers = ca.SX.sym("multipliers", out.numel())
        jacobian = ca.jacobian(out, z)
        hessian = (
            ca.triu(ca.hessian(ca.dot(multipliers, out), z)[0])
            if curved
            else ca.SX(z.numel(), z.numel())
        )
        self.value = ca.Function("value", [z, constants], [out])
        self.jacobian = ca.Function("jacobian", [z, constants], [jacobian.nz[:]], {"cse": True})
        self.hessian = ca.Function("hessian", [z, constants, multipliers], [hessian.nz[:]])
        self.jacobian_at = np.array(jacobian.sparsity().get_triplet(), int)
        self.hessian_at = np.array(hessian.sparsity().get_triplet(), int)


@dataclass(frozen=True)
class Solution:
    """IPOPT's last iterate. `converged` is its own verdict: judge a result by its residuals."""

    z: Array
    rows: Array
    multipliers: Array
    converged: bool


def _gather(vector: ca.MX, index: Array) -> ca.MX:
    return ca.reshape(vector[index.ravel().tolist()], index.shape[1], index.shape[0])


def _sparse(shape: tuple[int, int], rows: Array, columns: Array, values: ca.MX) -> ca.MX:
    """The matrix that sums the values into their places."""
    places, slot = np.unique(columns * shape[0] + rows, return_inverse=True)
    starts = np.searchsorted(places // shape[0], np.arange(shape[1] + 1))
    pattern = ca.Sparsity(*shape, starts.tolist(), (places % shape[0]).tolist())
    adder = ca.Sparsity(len(places), len(slot), list(range(len(slot) + 1)), slot.tolist())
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
    def _functions(self) -> tuple[ca.Function, ca.Function, ca.Function]:
        """All rows, their Jacobian, and the upper Hessian of their weighted sum."""
        n, count = self.bounds.shape[1], self.row_bounds.shape[1]
        z, p, weights = ca.MX.sym("z", n), ca.MX.sym("p", len(self.values)), ca.MX.sym("w", count)
        linear = np.hstack(self._linear)
        at, factors = linear[:2].astype(int), ca.MX(ca.DM(linear[2].tolist()))
        values = [(at[0], 0 * at[0], factors * z[at[1].tolist()])]
        slopes, bends = [(at[0], at[1], factors)], []
        for element, variables, constants, rows in self._elements:
            copies = len(variables)
            inputs = _gather(z, variables), _gather(p, constants)
            values.append((rows, 0 * rows, element.value.map(copies)(*inputs)))
            i, j = element.jacobian_at
            slopes.append((rows[:, i], variables[:, j], element.jacobian.map(copies)(*inputs)))
            i, j = (variables[:, index] for index in element.hessian_at)
            bend = element.hessian.map(copies)(*inputs, _gather(weights, rows))
            bends.append((np.minimum(i, j), np.maximum(i, j), bend))

        def total(shape: tuple[int, int], parts: list[tuple[Array, Array, ca.MX]]) -> ca.MX:
            rows, columns = (np.concatenate([part[k].ravel() for part in parts]) for k in (0, 1))
            return _sparse(shape, rows, columns, ca.vertcat(*[ca.vec(part[2]) for part in parts]))

        return (
            ca.Function("rows", [z, p], [ca.densify(total((count, 1), values))]),
            ca.Function("slopes", [z, p], [total((count, n), slopes)]),
            ca.Function("bends", [z, p, weights], [total((n, n), bends)]),
        )

    @cached_property
    def _solver(self) -> ca.Function:
        rows, slopes, bends = self._functions
        z, p = rows.mx_in()
        value, jacobian = rows(z, p), slopes(z, p)
        f, g = value[0], value[1:]
        sigma, multipliers = ca.MX.sym("sigma"), ca.MX.sym("multipliers", g.numel())
        hessian = bends(z, p, ca.vertcat(sigma, multipliers))
        options = {
            "grad_f": ca.Function("grad_f", [z, p], [f, ca.densify(jacobian[0, :].T)]),
            "jac_g": ca.Function("jac_g", [z, p], [g, jacobian[1:, :]]),
            "hess_lag": ca.Function("hess_lag", [z, p, sigma, multipliers], [hessian]),
            "ipopt": _IPOPT | self.options,
            "no_nlp_grad": True,
            "calc_lam_p": False,
            "print_time": False,
            "show_eval_warnings": False,
            "inputs_check": False,
        }
        return ca.nlpsol("program", "ipopt", {"x": z, "p": p, "f": f, "g": g}, options)

    def evaluate(self, z: Array) -> Array:
        return self._functions[0](z, self.values).full().ravel()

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

    def least_curvature(self, z: Array) -> float:
        """The second-order test at a stationary point: the least curvature of the Lagrangian
        along the active constraints, for a step of unit mean square. It is negative at a saddle,
        and zero along a family of optima."""

        def active(bounds: Array, values: Array) -> Array:
            return (bounds[0] == bounds[1]) | (np.abs(values - bounds).min(axis=0) < _ACTIVE)

        _, slopes, bends = self._functions
        held = active(self.row_bounds, self.evaluate(z))
        free = ~active(self.bounds, z)
        jacobian = _dense(slopes(z, self.values))[:, free]
        along, multipliers = _tangents(jacobian[held].T, -jacobian[OBJECTIVE])
        if not along.size:
            return np.inf
        weights = np.zeros(len(held))
        weights[held], weights[OBJECTIVE] = multipliers, 1
        upper = _dense(bends(z, self.values, weights))[free][:, free]
        reduced = along.T @ (upper + np.triu(upper, 1).T) @ along
        return float(np.linalg.eigvalsh(reduced)[0] * len(along))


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
