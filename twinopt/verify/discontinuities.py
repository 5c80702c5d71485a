"""Paths that meet a seam of the metric, as `abs`, `step` and their kin make.

Those functions have no derivative at the seam. A jump in g refracts a path, and a kink focuses its
neighbours, and the equations see neither. So what depends on them is withdrawn.
"""

from dataclasses import replace

import casadi as ca
import numpy as np

from twinopt.numerics import features, mesh, roots
from twinopt.numerics.kernel import Array, Kernel, depends
from twinopt.spacetime.metric import Spacetime
from twinopt.verify.outcome import Outcome, Reason

_SIDES = np.array([-3e-9, -1e-9, 1e-9, 3e-9])


def _seams(spacetime: Spacetime) -> tuple[Kernel, list[bool]]:
    """Functions that vanish at the seams, and which of them depend on place."""
    kinks = features.kinks_of(spacetime.g, spacetime.x)
    placed = [depends(ca.SX(kink), spacetime.x[1:]) for kink in kinks.nonzeros()]
    return Kernel([spacetime.x, spacetime.p], [kinks]), placed


def vetted(outcome: Outcome, spacetime: Spacetime, p: Array) -> Outcome:
    kernel, placed = spacetime.derived("seams", lambda: _seams(spacetime))
    if not (placed and (worldline := outcome.worldline)):
        return outcome
    first, last = worldline.span

    def events(s: Array) -> Array:
        return worldline.at(first + (last - first) * np.clip(s, 0, 1)).position

    def along(s: Array) -> Array:
        return kernel(events(s), p)[0]

    grid = roots.with_dips(along, mesh.survey(np.array([0.0, 1.0])))
    for s in roots.zeros(along, grid):
        g = spacetime.metric(events(s + _SIDES), p)
        before, across, after = np.abs(np.diff(g, axis=0))
        if (across > 10 * (before + after) + 1e-11 * np.abs(g[1])).any():
            return Outcome(
                Reason.METRIC_JUMPS,
                "the metric jumps along this path, and the equations of motion do not hold "
                "across a jump; smooth it, as with tanh in place of step",
                winding=outcome.winding,
            )
    values = along(grid)[:, placed]
    if outcome.conjugate_times is None or (values.min(axis=0) * values.max(axis=0) > 0).all():
        return outcome
    note = "the path meets a kink of the metric, so its conjugate points are not known"
    message = "; ".join(filter(None, [note, outcome.message]))
    return replace(outcome, message=message, conjugate_times=None, degenerate=None)
