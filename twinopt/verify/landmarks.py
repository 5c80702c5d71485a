"""Narrow features: places between the samples where a formula may change sharply.

A pulse, a pole or a kink is made by one function, such as exp or abs, whose argument is smooth
and comes near zero there. Those arguments are the landmarks. Following them finds a feature of
any width.
"""

import numpy as np

from twinopt.numerics.kernel import Array
from twinopt.verify.survey import INSET, XI, Survey

_GRID, _ZOOMS = np.linspace(0, 1, 33), 7  # each narrows a bracket sixteenfold: to 1e-9 in all
_STEPS = np.sqrt(0.1) ** np.arange(2, 19)
_AROUND = np.concatenate([-_STEPS, [0], _STEPS])
# A sample stands for a stretch about as wide as its distance from the landmark. Below this
# distance that counts in its favour, so a sliver on the wrong side of a kink does no harm.
_SLIVER = 1e-4
_JUMP, _NOISE = 10, 1e-11  # times the change on either side, and the metric's own size
_SIDES = INSET * np.array([-3, -1, 1, 3])


def locate(survey: Survey) -> tuple[Array, Array, Array]:
    """The interval and xi of each feature that the survey may not resolve, and which are kinks."""
    gauge, size, slope = survey.gauge, np.abs(survey.readings.landmarks), survey.readings.slopes
    steep = np.abs(slope)
    reach = np.maximum(steep[:, 1:], steep[:, :-1]) * np.diff(XI)[:, None]
    reach = np.maximum(reach, np.abs(np.diff(survey.readings.landmarks, axis=1)))
    nearest = np.minimum(size[:, 1:], size[:, :-1])
    # A pulse's own scale is one. Anything else is sharp on the scale of its distance from zero.
    sharp = reach > np.where(gauge.pulses, 1, nearest / 2)
    if not sharp.any():
        return np.empty(0, int), np.empty(0), np.empty(0, bool)
    closing = survey.readings.landmarks * slope < 0
    dips = closing[:, :-1] & ~closing[:, 1:]
    dips |= survey.readings.landmarks[:, 1:] * survey.readings.landmarks[:, :-1] < 0
    # A kink at an edge is where it belongs, but a pulse there is easily missed.
    dips[:, 0] |= ~closing[:, 0] & ~gauge.kinks
    dips[:, -1] |= closing[:, -1] & ~gauge.kinks
    sharp[:, 0] |= sharp[:, 1] & gauge.pulses
    sharp[:, -1] |= sharp[:, -2] & gauge.pulses
    among, gap, which = np.nonzero(sharp & dips)
    low, high, rows = XI[gap], XI[gap + 1], np.arange(len(among))
    for _ in range(_ZOOMS if len(among) else 0):
        grid = low[:, None] + (high - low)[:, None] * _GRID
        values = np.abs(survey.look(grid, among)[1].landmarks[rows, :, which])
        best = np.nan_to_num(values, nan=0).argmin(axis=1)
        low, high = (grid[rows, np.clip(best + step, 0, len(_GRID) - 1)] for step in (-1, 1))
    return among, (low + high) / 2, gauge.kinks[which]


def around(xi: Array) -> tuple[Array, Array]:
    """Samples at every scale about each xi, and how much each counts."""
    weights = np.clip(np.abs(_AROUND), _STEPS[-1], _SLIVER) / _SLIVER
    return np.clip(xi[:, None] + _AROUND, INSET, 1 - INSET), weights


def metric_jumps(survey: Survey, among: Array, xi: Array) -> Array:
    """Shape (B,): whether the metric jumps at one of the given kinks, or between two intervals.

    A jump refracts a path, and the equations, which differentiate each side, do not see it.
    """
    jumps = np.zeros(len(survey.owner), bool)
    if not survey.gauge.kinks.any():
        return survey.most(jumps)
    space, p = survey.problem.spacetime, survey.problem.p[survey.owner, None]
    if space.is_smooth:
        return survey.most(jumps)
    inner = np.delete(np.arange(len(jumps)), survey.last)
    states = survey.trajectory.states
    sides = [(among, states(np.clip(xi[:, None] + _SIDES, 0, 1), among).x)] if len(xi) else []
    if len(inner):
        pair = states(1 + _SIDES[:2], inner).x, states(_SIDES[2:], inner + 1).x
        sides.append((inner, np.concatenate(pair, axis=1)))
    for where, x in sides:
        g = space.metric(x, p[where])
        before, across, after = np.abs(np.diff(g, axis=1)).swapaxes(0, 1)
        step = across > _JUMP * (before + after) + _NOISE * np.abs(g[:, 1])
        jumps[where[step.any(axis=(1, 2))]] = True
    return survey.most(jumps)
