"""The units that a problem is solved in. They come from its own events, and from nothing else."""

from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from twinopt.numerics.kernel import Array
from twinopt.spacetime import motion, observers
from twinopt.spacetime.metric import Spacetime

_INWARD = 0.2  # of the way to the next event: the stand-in for one where the metric breaks down
_SLOWEST = 1e-6  # of light's speed: the scale of a twin at rest, whose own speed gives none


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


def coordinate_lengths(g: Any, covector: Any) -> Any:
    """The length of a unit of each coordinate, sqrt(|g_aa| + w_a^2), for symbols or for arrays
    (..., n, n) and (..., n). The covector w is an observer's u_a, which gives a null coordinate
    the length that it lacks in the metric."""
    if isinstance(g, ca.SX):
        return ca.sqrt(ca.fabs(ca.diag(g)) + covector**2)
    return np.sqrt(np.abs(np.diagonal(g, 0, -1, -2)) + covector**2)


def lightspeed(g: ca.SX) -> ca.SX:
    """sqrt|g^aa|, the size of each u^a for a twin who moves that way at about light's speed."""
    return ca.sqrt(ca.fabs(ca.diag(motion.solve(g, ca.SX.eye(g.size1())))))


def velocity_scales(g: ca.SX, lowered: ca.SX) -> tuple[ca.SX, ca.SX]:
    """The scales of u^a and of u_a along a flight, against which an integrator measures errors.

    Each is the component's own size, plus the size that it would have if the twin moved along
    that coordinate at her present speed, or at most at that of light.
    """
    inverse = ca.fabs(ca.diag(motion.solve(g, ca.SX.eye(g.size1()))))
    u, direct = motion.solve(g, lowered), ca.fabs(ca.diag(g))
    squares = direct * u**2 + inverse * lowered**2
    speed = ca.fmin(ca.sqrt(ca.sum1(squares[1:])), 1) + _SLOWEST
    return ca.fabs(u) + speed * ca.sqrt(inverse), ca.fabs(lowered) + speed * ca.sqrt(direct)
