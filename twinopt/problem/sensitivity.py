"""How the formulas of a problem change with its constants, which are only stored to rounding."""

from collections.abc import Sequence
from dataclasses import dataclass

import casadi as ca
import numpy as np

from twinopt.numerics.kernel import Array, Kernel, column, depends, uses
from twinopt.spacetime.metric import Spacetime


@dataclass(frozen=True, eq=False)
class Terms:
    """Formulas whose relative change is taken for that of the answer. `kernel` gives, for each pair
    of a formula and a constant in it, the formula and its derivative. `constant` says which."""

    kernel: Kernel
    constant: Array


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """Derivatives by K constants c, as kernels of (x, u, tau, c). Those that vanish are None.

    `clock`, (K,), is the derivative of ln(d tau) along the path. `events` gives those of the start,
    of the end and of the periods, each (n, K), and then the metric. A twin on a `given` path
    meets the events only by their times.
    """

    clock: Kernel | None
    events: Kernel | None
    fixed: Terms | None  # the same all along a path
    varying: Terms | None
    curved: Array  # (n,): whether the metric depends on each coordinate
    given: bool


def sensitivity(
    space: Spacetime,
    constants: ca.SX,
    events: tuple[ca.SX, ca.SX],
    terms: ca.SX,
    path: ca.SX | None,
    free: Array,
) -> Sensitivity:
    """All the formulas, and the metric, have a symbol in place of each of the `constants`.
    `free`, (n,), marks the coordinates in which the twin has no given end to meet."""
    x, u, state = space.x, space.u, ca.vertcat(space.x, space.u, space.tau)
    inputs = [x, u, space.tau, constants]
    start, end, period = (ca.jacobian(part, constants) for part in (*events, space.period))
    # How the path itself is taken to move: as its formula says, or in its free coordinates along
    # with its start.
    carried, held = (ca.sparsify(ca.diag(ca.DM(1.0 * mask))) for mask in (free, ~free))
    dx, du = carried @ start, ca.SX(*start.shape)
    if path is not None:
        dx = ca.jacobian(ca.vertcat(x[0], path), constants)
        du = ca.reshape(ca.jacobian(ca.vec(dx), x[0]), dx.shape) * u[0]

    def derivative(formula: ca.SX) -> ca.SX:
        moved = ca.jacobian(formula, x) @ dx + ca.jacobian(formula, u) @ du
        return ca.sparsify(ca.jacobian(formula, constants) + moved)

    def relative(formulas: Sequence[ca.SX]) -> Terms | None:
        slopes = derivative(column(formulas))
        rows, columns = slopes.sparsity().get_triplet()
        outputs = [column([formulas[row] for row in rows]), column(slopes.nonzeros())]
        return Terms(Kernel(inputs, outputs), np.array(columns)) if rows else None

    clock, entries = derivative(-ca.bilin(space.g, u, u) / 2), ca.vertsplit(terms)
    if free[0]:
        # With her time free, a twin keeps her momentum and not dx/dt, so the cancellation in
        # g_ab u^a u^b at speed does not magnify a change of the metric.
        clock /= ca.bilin(ca.fabs(space.g), ca.fabs(u), ca.fabs(u))
    shifts = [held @ shift for shift in (start, end, period)]
    is_moved = not all(shift.is_zero() for shift in shifts)
    return Sensitivity(
        None if clock.is_zero() else Kernel(inputs, [clock]),
        Kernel(inputs, [*shifts, space.g], matrices=range(4)) if is_moved else None,
        relative([entry for entry in entries if not depends(entry, state)]),
        relative([entry for entry in entries if depends(entry, state)]),
        np.array(uses(space.g, x)),
        path is not None,
    )
