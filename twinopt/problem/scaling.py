"""The units that a problem is solved in. They come from its own events, and from nothing else."""

from dataclasses import dataclass

import numpy as np

from twinopt.numerics.kernel import Array
from twinopt.spacetime import observers
from twinopt.spacetime.metric import Spacetime

_INWARD = 0.2  # of the way to the next event: the stand-in for one where the metric breaks down


@dataclass(frozen=True)
class Surroundings:
    """What observers at rest measure at K events, `x`. `stretch`, (n - 1,), is the length of a
    unit of each spatial coordinate, and `lapses`, (K,), holds their d tau/dt."""

    x: Array
    metrics: Array
    velocities: Array
    stretch: Array
    lapses: Array


def surroundings(space: Spacetime, events: Array, p: Array) -> Surroundings:
    """Of K > 1 events, (K, n), with no free coordinate."""
    x, each = events, np.tile(p, (len(events), 1))
    if (broken := observers.flaws(space, x, each) != observers.Flaw.NONE).any():
        x = np.where(broken[:, None], x + _INWARD * (np.roll(x, 1, axis=0) - x), x)
    metrics, span = space.metric(x, p), np.ptp(events, axis=0)
    velocities = np.array([observers.reference_velocity(g, span) for g in metrics])
    spaces = [observers.rest_space(g, v) for g, v in zip(metrics, velocities, strict=True)]
    stretch = np.sqrt(np.diagonal(spaces, 0, 1, 2).mean(axis=0))
    lapses = np.sqrt(observers.rate_squared(metrics, velocities))
    return Surroundings(x, metrics, velocities, stretch, lapses)


def fall(pulls: Array, frequencies: Array) -> float:
    """How far gravity bends a path that lasts a unit of time: a parabola's height, unless tides
    turn the twin back sooner."""
    return float((pulls / 8 / (1 + frequencies / 4)).max())
