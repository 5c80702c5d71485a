"""Exact sensitivities of initial-value problems, for shooting and for conjugate points.

The derivatives S = dy/da of a solution of dy/ds = f(s, y; q) by any parameters a obey the
variational equations dS/ds = (df/dy) S + (df/dq) dq/da (Hairer, Norsett and Wanner, Solving
Ordinary Differential Equations I, section I.14). CasADi differentiates f, and S is integrated
beside y. `levenberg` turns them into a shooting method.
"""

from collections.abc import Sequence
from typing import Any

import casadi as ca
import numpy as np

from twinopt.numerics.integrate import Integrator, Steps
from twinopt.numerics.kernel import Array, column

_NEAR_IDENTITY = 0.9  # within this, by Gershgorin's theorem, no eigenvalue is negative


def variational_equations(
    y: ca.SX, q: ca.SX, slope: ca.SX, directions: int, constants: Sequence[int] = ()
) -> tuple[ca.SX, ca.SX]:
    """Symbols for S, (n, k), and dS/ds. The first columns are by `directions` changes of the
    initial state, and the rest by the entries of q that are listed in `constants`."""
    sensitivity = ca.SX.sym("S", y.numel(), directions + len(constants))
    by_constants = ca.jacobian(slope, column([q[i] for i in constants]))
    forcing = ca.horzcat(ca.SX(y.numel(), directions), by_constants)
    # Forward differentiation is cheaper for a few columns, and one Jacobian for many.
    forms = ca.jtimes(slope, y, sensitivity), ca.jacobian(slope, y) @ sensitivity
    return sensitivity, min(forms, key=lambda form: ca.n_nodes(ca.cse(form))) + forcing


class Variational:
    """An `Integrator`, `integrate`, whose state is y followed by the k columns of S.

        ends = system.integrate(system.join(y, tangents), q, start, stop, tolerance)
        y, sensitivity = system.split(ends.y)

    S is the derivative at a fixed s, also where an event ends the integration. Relative to its
    own size, a column of S may err `looseness` times as much as y: Newton's method needs fewer
    digits of a Jacobian than of a residual. With infinity, y alone sets the steps. The other
    arguments are those of `variational_equations` and of `Integrator`, written for y alone.
    """

    def __init__(
        self,
        s: ca.SX,
        y: ca.SX,
        q: ca.SX,
        slope: ca.SX,
        directions: int,
        constants: Sequence[int] = (),
        *,
        looseness: float = 1.0,
        scale: ca.SX | None = None,
        scale_rate: ca.SX | None = None,
        projection: ca.SX | None = None,
        **options: Any,
    ) -> None:
        sensitivity, rate = variational_equations(y, q, slope, directions, constants)
        self.size, self.columns = sensitivity.shape
        scale = 1 + ca.fabs(y) if scale is None else scale
        scale_rate = ca.SX(self.size, 1) if scale_rate is None else scale_rate
        if looseness < np.inf:
            sizes = looseness * ca.if_else(scale > 0, 1 / scale, 0).T @ ca.fabs(sensitivity)
            allowed, allowed_rate = scale @ sizes, scale_rate @ sizes
        else:
            allowed, allowed_rate = np.inf * ca.SX.ones(rate.shape), ca.SX(*rate.shape)
        self.integrate = Integrator(
            s,
            ca.veccat(y, sensitivity),
            q,
            ca.veccat(slope, rate),
            scale=ca.veccat(scale, allowed),
            scale_rate=ca.veccat(scale_rate, allowed_rate),
            projection=None if projection is None else ca.veccat(projection, sensitivity),
            **options,
        )

    def join(self, y: Array, tangents: Array) -> Array:
        """States from y, (B, n), and the first columns of S, (B, n, j) or (n, j). Any other
        columns start at zero, as do those by constants on which the initial state does not depend.
        """
        state = np.zeros((len(y), 1 + self.columns, self.size))
        state[:, 0], state[:, 1 : 1 + tangents.shape[-1]] = y, tangents.mT
        return state.reshape(len(y), (1 + self.columns) * self.size)

    def split(self, state: Array) -> tuple[Array, Array]:
        """y, (..., n), and S, (..., n, k), from states or from their slopes."""
        parts = state.reshape(*state.shape[:-1], 1 + self.columns, self.size)
        return parts[..., 0, :], parts[..., 1:, :].mT

    def conjugate_counts(self, steps: Steps, ends: Array, positions: Sequence[int]) -> Array:
        """How many conjugate points each of B integrations passed, from their recorded `steps`
        and their final states. The m rows `positions` of the first m columns of S must be Jacobi
        fields that vanish at the start, and `looseness` finite, so that the steps resolve them."""
        owner = np.append(steps.flight, np.arange(len(ends)))
        order = np.argsort(owner, kind="stable")
        owner, states = owner[order], np.vstack([steps.y, ends])[order]
        fields = self.split(states)[1][:, list(positions), : len(positions)]
        later = np.flatnonzero(owner[:-2] == owner[2:]) + 1  # steps, but for each first one
        lost = (growth_factors(fields[later], fields[later + 1]) < 0).sum(axis=1)
        return np.bincount(owner[later], lost, len(ends)).astype(int)


def growth_factors(before: Array, after: Array) -> Array:
    """The real parts of the eigenvalues of X(s1)^-1 X(s2), from matrices X, (..., m, m), of Jacobi
    fields at neighbouring samples. Where all are surely far from zero, they are given as one.

    A conjugate point is where X loses rank, and one factor is negative for each rank lost between
    the samples. So points of any multiplicity are counted, where the sign of det X would miss the
    even ones. By linear interpolation the point lies 1/(1 - factor) of the way from s1 to s2.
    """
    growth = np.linalg.solve(before, after)
    suspect = np.abs(growth - np.eye(growth.shape[-1])).sum(axis=-1).max(axis=-1) > _NEAR_IDENTITY
    factors = np.ones(growth.shape[:-1])
    factors[suspect] = np.linalg.eigvals(growth[suspect]).real
    return factors
