"""Surfaces of one constant coordinate that can be crossed in one sense only."""

import casadi as ca
import numpy as np

from twinopt.numerics.kernel import Array, Kernel, uses
from twinopt.spacetime import motion
from twinopt.spacetime.axes import axes_of
from twinopt.spacetime.metric import Spacetime

_PROBES = np.random.default_rng(0).uniform(size=(256, 4))  # over a surface


def inverse_metric(space: Spacetime) -> ca.SX:
    return space.derived(
        "inverse", lambda: ca.sparsify(motion.solve(space.g, ca.SX.eye(space.dimension)))
    )


def is_one_way(space: Spacetime, p: Array, i: int, events: Array, box: Array) -> Array:
    """Whether the surface of constant x^i through each event is nowhere timelike, so that all
    which crosses it does so in one sense. It is probed over all angles, and as widely again as the
    `box`, (2, n), of the least and the greatest of each coordinate."""
    (low, high), square = box.copy(), inverse_metric(space)[i, i]
    low[1:], high[1:] = (2 * low - high)[1:], (2 * high - low)[1:]
    angles = {k: space.periods(p)[k] for k in space.periodic}
    angles |= {axis.coordinate: np.pi for axis in axes_of(space) if axis.value}
    low[list(angles)], high[list(angles)] = 0, list(angles.values())
    unbounded = set(np.flatnonzero(uses(square, space.x))) - {0, i, *angles}
    if i in angles or (i and unbounded):
        return np.zeros(len(events), bool)
    probes = np.tile(low + (high - low) * _PROBES[:, : len(low)], (len(events), 1, 1))
    probes[..., i], probes[:, 0] = events[:, i, None], events
    kernel = space.derived(("square", i), lambda: Kernel([space.x, space.p], [square]))
    outside = ~(space.margins(probes, p).min(axis=-1, initial=1) > 0)
    outside[:, 0] = False
    return np.where(outside, 0, kernel(probes, p)[0][..., 0]).max(axis=1) <= 0
