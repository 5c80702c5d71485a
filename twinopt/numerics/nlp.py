"""Sparse nonlinear programs assembled from repeated elements, and the call to IPOPT.

An element is differentiated once. A program on any mesh then only gathers the elements' inputs
and scatters their outputs, so building it takes milliseconds.
"""

import threading
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import accumulate
from typing import Any, TypeVar

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from twinopt.interrupts import Cancelled, checkpoint
from twinopt.numerics import memory
from twinopt.numerics.kernel import Array, Kernel

OBJECTIVE = 0
"""The row that is minimised."""

NOWHERE = -1
"""The row for an element's outputs that are not wanted."""

Built = TypeVar("Built")

_KEPT = 12  # programs and solvers: those of one point of a sweep, twice over
_ACTIVE = 1e-8  # an interior-point method ends nearer than this to the bounds that bind
_ROUNDING = 1e-15  # of a row of the Jacobian: a smaller entry is roundoff, as cos(pi/2) is
_CHECK_EVERY = 8  # iterations between checks for cancellation, which are calls into Python
_LARGE = 500  # variables, from which iterations are slow enough to check after each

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
    """Outputs as functions of a few variables and constants. The first may be the objective's."""

    def __init__(self, z: ca.SX, constants: ca.SX, out: ca.SX) -> None:
        self._symbols, self._out = [z, constants], ca.densify(ca.cse(out))
        self.value = memory.compiled(self._symbols, [self._out])

    @cached_property
    def kernel(self) -> Kernel:
        return Kernel(self._symbols, [self._out])

    def _entries(self, matrix: ca.SX, *more: ca.SX) -> tuple[ca.Function, Array]:
        function = memory.compiled([*self._symbols, *more], [matrix.nz[:]])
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
        hessian = ca.hessian(ca.dot(weights, self._out), z)[0]
        return self._entries(ca.triu(hessian), weights)


class _CancellationCheck(ca.Callback):
    """Stops IPOPT when the solve is cancelled. It does not read the iterate, so all programs can
    share one."""

    def __init__(self) -> None:
        super().__init__()
        self.construct("cancellation", {})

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


_cancellation_check = cache(_CancellationCheck)


@dataclass(frozen=True)
class Solution:
    """IPOPT's last iterate. `converged` is its own verdict: judge a result by its residuals."""

    z: Array
    rows: Array
    multipliers: Array
    converged: bool


_recent = threading.local()  # a solver holds its last status, so threads do not share one


def _cached(key: Hashable, build: Callable[[], Built]) -> Built:
    """A least-recently-used cache. Neighbours in a sweep pose programs of one structure, and
    building a program takes about as long as solving it."""
    kept = vars(_recent).setdefault("kept", {})
    kept[key] = found = kept.pop(key, None) or build()
    if len(kept) > _KEPT:
        del kept[next(iter(kept))]
    return found


def _table(shape: Any, *parts: ArrayLike) -> Array:
    """A row for each part, broadcast to a shape and flattened."""
    table = np.empty((len(parts), *((shape,) if isinstance(shape, int) else shape)))
    for k, part in enumerate(parts):
        table[k] = part
    return table.reshape(len(parts), -1)


def _gather(vector: ca.MX, index: Array) -> ca.MX:
    return ca.reshape(vector[index.ravel().tolist()], index.shape[1], index.shape[0])


def _sparse(shape: tuple[int, int], parts: list[tuple[Array, Array, ca.MX]]) -> ca.MX:
    """The matrix that sums values into their rows and columns. Negative rows are left out."""
    rows, columns = (np.concatenate([part[k].ravel() for part in parts]) for k in (0, 1))
    kept, values = rows >= 0, ca.veccat(*[part[2] for part in parts])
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
        # By element and whether it adds to the objective: its variables, constants and rows.
        self._elements: dict[tuple[Element, bool], list[Array]] = {}

    def _allocate(self, table: str, shape: Any, lower: ArrayLike, upper: ArrayLike) -> Array:
        old, new = getattr(self, table), _table(shape, lower, upper)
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
            _table(np.broadcast(rows, variables, factors).shape, rows, variables, factors)
        )

    def add(
        self, element: Element, z: list[Array], constants: list[Array], rows: list[Array]
    ) -> None:
        """Add copies of an element. Each list holds index arrays (..., k) that broadcast."""
        shape = np.broadcast_shapes(*[np.shape(part)[:-1] for part in (*z, *constants, *rows)])

        def joined(parts: list[Array]) -> Array:
            ends = [0, *accumulate(part.shape[-1] for part in parts)]
            whole = np.empty((*shape, ends[-1]), int)
            for part, first, last in zip(parts, ends, ends[1:], strict=False):
                whole[..., first:last] = part
            return whole.reshape(-1, whole.shape[-1])

        if np.prod(shape) and element.value.numel_out(0):
            new = [joined(z), joined(constants), joined(rows)]
            key = element, bool(new[2][0, 0] == OBJECTIVE)
            old = self._elements.get(key, [index[:0] for index in new])
            self._elements[key] = [np.vstack(both) for both in zip(old, new, strict=True)]

    @cached_property
    def _terms(self) -> Array:
        """Shape (3, K): the linear terms' rows, variables and factors."""
        linear = np.hstack(self._linear)
        return linear[:, linear[0] != NOWHERE]

    @property
    def _numbers(self) -> list[float]:
        """All that programs of one structure may differ in, but for their bounds."""
        return np.append(self.values, self._terms[2]).tolist()

    @cached_property
    def _structure(self) -> tuple[object, ...]:
        sizes = self.bounds.shape, self.row_bounds.shape, self.values.shape
        elements = [(e, *(index.tobytes() for index in at)) for e, at in self._elements.items()]
        return *sizes, self._terms[:2].tobytes(), *elements

    @cached_property
    def _functions(self) -> dict[str, ca.Function]:
        return _cached(self._structure, self._assemble)

    @cached_property
    def _solver(self) -> ca.Function:
        return _cached((self._structure, *self.options.items()), self._prepare)

    def _assemble(self) -> dict[str, ca.Function]:
        """The objective, the other rows, their derivatives and the Lagrangian's upper Hessian,
        under CasADi's names."""
        n, count = self.bounds.shape[1], self.row_bounds.shape[1] - 1
        z, p = ca.MX.sym("z", n), ca.MX.sym("p", len(self.values) + self._terms.shape[1])
        sigma, multipliers = ca.MX.sym("sigma"), ca.MX.sym("multipliers", count)
        weights = ca.vertcat(0, sigma, multipliers)
        at, factors = self._terms[:2].astype(int), p[len(self.values) :, 0]
        terms = factors * z[at[1].tolist()]
        f, g = [(-at[0], 0 * at[0], terms)], [(at[0] - 1, 0 * at[0], terms)]
        df, dg, ddl = [(-at[0], at[1], factors)], [(at[0] - 1, at[1], factors)], []
        for (element, counts), (variables, constants, rows) in self._elements.items():
            copies, inputs = len(variables), (_gather(z, variables), _gather(p, constants))
            value = element.value.map(copies)(*inputs)
            if counts:
                gradient, (i, j) = element.gradient
                f.append((rows[:, 0], rows[:, 0], value[0, :]))
                df.append((rows[:, i], variables[:, j], gradient.map(copies)(*inputs)))
            if rows.max() > OBJECTIVE:
                jacobian, (i, j) = element.jacobian
                g.append((rows - 1, 0 * rows, value))
                dg.append((rows[:, i] - 1, variables[:, j], jacobian.map(copies)(*inputs)))
            hessian, (i, j) = element.hessian
            i, j = variables[:, i], variables[:, j]
            second = hessian.map(copies)(*inputs, _gather(weights, rows + 1))
            ddl.append((np.minimum(i, j), np.maximum(i, j), second))
        objective, others = ca.densify(_sparse((1, 1), f)), ca.densify(_sparse((count, 1), g))
        outputs = {
            "nlp": ([z, p], [objective, others]),
            "grad_f": ([z, p], [objective, ca.densify(_sparse((1, n), df).T)]),
            "jac_g": ([z, p], [others, _sparse((count, n), dg)]),
            "hess_lag": ([z, p, sigma, multipliers], [_sparse((n, n), ddl)]),
        }
        return {name: ca.Function(name, *sides) for name, sides in outputs.items()}

    def _prepare(self) -> ca.Function:
        functions = dict(self._functions)
        nlp = functions.pop("nlp")
        z, p = nlp.mx_in()
        f, g = nlp.call([z, p], True)
        options = functions | {
            "iteration_callback": _cancellation_check(),
            "iteration_callback_step": _CHECK_EVERY if z.numel() < _LARGE else 1,
            "ipopt": _IPOPT | self.options,
            "no_nlp_grad": True,
            "calc_lam_p": False,
            "print_time": False,
            "show_eval_warnings": False,
            "inputs_check": False,
        }
        return ca.nlpsol("program", "ipopt", {"x": z, "p": p, "f": f, "g": g}, options)

    def evaluate(self, z: Array) -> Array:
        return ca.vertcat(*self._functions["nlp"](z, self._numbers)).full().ravel()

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
        out = self._solver(x0=guess.tolist(), p=self._numbers, lbx=lbx, ubx=ubx, lbg=lbg, ubg=ubg)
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

        functions, p = self._functions, self._numbers
        is_active, free = active(self.row_bounds, self.evaluate(z))[1:], ~active(self.bounds, z)
        gradient, jacobian = (_dense(functions[name](z, p)[1]) for name in ("grad_f", "jac_g"))
        multipliers, parts = np.zeros(len(is_active)), []
        for rows, columns in _blocks(jacobian, is_active, free):
            normals, target = jacobian[np.ix_(rows, columns)].T, -gradient[columns, 0]
            along, multipliers[rows] = _tangents(normals, target)
            parts.append(np.zeros((len(z), along.shape[1])))
            parts[-1][columns] = along
        basis, upper = np.hstack(parts), _dense(functions["hess_lag"](z, p, 1, multipliers))
        half = basis.T @ (upper - np.diag(upper.diagonal() / 2)) @ basis
        return basis, half + half.T


def _blocks(jacobian: Array, is_active: Array, free: Array) -> list[tuple[Array, Array]]:
    """The active rows and the free columns, in groups that share no entry, such as the steps off a
    plane of symmetry. Factorising takes the cube of a group's size, so each is done alone."""
    i, j = np.nonzero(jacobian)
    size = np.abs(jacobian[i, j])
    kept = is_active[i] & free[j] & (size > _ROUNDING * np.bincount(i, size)[i])
    i, j, label, before = i[kept], j[kept], np.arange(len(free)), np.empty(0, int)
    while not np.array_equal(label, before):
        before, least = label.copy(), np.full(len(is_active), len(free))
        np.minimum.at(least, i, label[j])
        np.minimum.at(label, before[j], least[i])
        label = label[label]
    return [
        (np.flatnonzero(least == k), np.flatnonzero(label == k)) for k in np.unique(label[free])
    ]


def _dense(matrix: ca.DM) -> Array:
    values = np.zeros(matrix.shape)
    values[tuple(matrix.sparsity().get_triplet())] = matrix.nonzeros()
    return values


def _tangents(normals: Array, target: Array) -> tuple[Array, Array]:
    """An orthonormal basis of the vectors orthogonal to the columns of `normals`, and the
    least-squares solution of normals @ multipliers = target."""
    sizes = np.maximum(np.linalg.norm(normals, axis=0), 1e-300)
    if not (count := normals.shape[1]):
        return np.eye(len(target)), np.empty(0)
    basis, triangle = np.linalg.qr(normals / sizes, "complete")
    if count <= len(target) and np.abs(np.diag(triangle)).min() > 1e-9:
        return basis[:, count:], np.linalg.solve(
            triangle[:count], target @ basis[:, :count]
        ) / sizes
    # Redundant constraints need the slower factorisation that reveals rank.
    basis, values, right = np.linalg.svd(normals / sizes)
    rank = int(np.sum(values > 1e-11 * values[0]))
    return basis[:, rank:], (target @ basis[:, :rank] / values[:rank]) @ right[:rank] / sizes
