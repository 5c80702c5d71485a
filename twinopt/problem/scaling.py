"""How lengths, speeds and the pull of gravity set the units in which a problem is solved.

Units come from the problem's own events, so no answer depends on the user's choice of units. A
solver on a mesh takes one set for the whole path, from `surroundings` and `Pull`. An integrator
takes them afresh at each step, from `velocity_scales` and `coordinate_lengths`.
"""

from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from twinopt.numerics.kernel import Array, Kernel
from twinopt.spacetime import motion, observers
from twinopt.spacetime.force import Force
from twinopt.spacetime.metric import Spacetime

DEFAULT_SPEED = 0.25
"""The unit of speed, or of rapidity, for a trip that suggests none: fast, but far from light's."""

_INWARD = 0.2  # of the way to the next event: the stand-in for one where the metric breaks down
_BESIDE = 1e-5  # of the trip: exactly on an axis, the metric's derivatives are rounding
_SLOWEST = 1e-6  # of light's speed: the scale of a twin at rest, whose own speed gives none


@dataclass(frozen=True)
class Pull:
    """At some events, the `strengths` of the acceleration of an observer at rest, and the
    `frequencies` of the tides, which are the roots of the tidal tensor's largest eigenvalues."""

    strengths: Array
    frequencies: Array

    @staticmethod
    def of(force: Array, tide: Array, lapses: Array | float = 1.0) -> "Pull":
        """From dv/dt as lengths, (..., m), and its Jacobian by place, (..., m, m). The `lapses`
        convert to proper time. What cannot be evaluated, as on an axis, counts as zero."""
        force, tide = (np.nan_to_num(v, posinf=0, neginf=0) for v in (force, tide))
        frequencies = np.sqrt(np.abs(np.linalg.eigvals(tide)).max(axis=-1))
        return Pull(np.linalg.norm(force, axis=-1) / lapses**2, frequencies / lapses)

    def fall(self, duration: float = 1.0) -> float:
        """The height of a free throw that lasts for a duration T, over T. It is the parabola's
        a T/8, divided by 1 + omega T/4 because tides of frequency omega turn a twin back sooner."""
        return float((self.strengths * duration / 8 / (1 + self.frequencies * duration / 4)).max())


@dataclass(frozen=True)
class Surroundings:
    """What observers at rest measure at K events, `x`. `stretch`, (n - 1,), is the length of a
    unit of each spatial coordinate, and `lapses`, (K,), holds their d tau/dt. `extent`, (n,), is
    the range of each coordinate over the events."""

    x: Array
    extent: Array
    metrics: Array
    velocities: Array
    stretch: Array
    lapses: Array

    @property
    def light(self) -> Array:
        """Shape (n,): how far light goes in each coordinate, in a unit of coordinate time."""
        return np.append(1, self.lapses.max() / self.stretch)

    @property
    def lapse(self) -> float:
        """The logarithmic mean of the least and the greatest lapse. It is the mean over time for
        a twin whose lapse changes exponentially, as it does on the way to a horizon."""
        low, high = self.lapses.min(), self.lapses.max() * (1 + 1e-6)  # never equal, so not 0/0
        return float((high - low) / np.log(high / low))

    def speed(self, velocities: list[Any]) -> float:
        """The greatest rapidity that the trip is known to have: that of the observers at rest in
        the chart, or of a dx^i/dt that is given at an event, redshifted to the greatest lapse."""
        found = [min(float(np.linalg.norm(self.velocities[0, 1:] * self.stretch)) / self.lapse, 1)]
        for g, rest, lapse, v in zip(
            self.metrics, self.velocities, self.lapses, velocities, strict=True
        ):
            if isinstance(v, np.ndarray) and observers.rate_squared(g, np.append(1, v)) > 0:
                momentum = np.sinh(observers.rapidity(g, rest, np.append(1, v)))
                found.append(np.arcsinh(momentum * lapse / self.lapses.max()))
        return max(found)

    def gravity(self, space: Spacetime, p: Array) -> tuple[Pull, float]:
        """The pull on the observers, by their own clocks; and the Hubble rate at the first event,
        or zero unless space expands there in every direction."""
        stretch, lapses = self.stretch, self.lapses
        spans = self.extent * np.append(lapses.min(), stretch)
        beside = self.x + np.append(0, _BESIDE * (spans[1:].max() or spans[0]) / stretch)
        kernel = space.derived("gravity", lambda: _gravity(space))
        force, tide, growth = kernel(beside, self.velocities, p)
        hubble = float((np.nan_to_num(growth[0]) / stretch**2).min() / lapses[0])
        return Pull.of(force * stretch, tide, lapses), max(hubble, 0.0)


def _gravity(space: Spacetime) -> Kernel:
    """dv/dt in free fall, its Jacobian by place, and half the rate of each spatial g_ii."""
    force = Force.of(space).in_coordinate_time(space.u)
    growth = ca.jacobian(ca.diag(space.g)[1:], space.x[0]) / 2
    return Kernel(
        [space.x, space.u, space.p], [force, ca.jacobian(force, space.x[1:]), growth], [1]
    )


def surroundings(space: Spacetime, events: Array, p: Array) -> Surroundings:
    """Of K > 1 events, (K, n), with no free coordinate."""
    x, each = events, np.tile(p, (len(events), 1))
    if (broken := observers.flaws(space, x, each) != observers.Flaw.NONE).any():
        x = np.where(broken[:, None], x + _INWARD * (np.roll(x, 1, axis=0) - x), x)
    metrics, extent = space.metric(x, p), np.ptp(events, axis=0)
    velocities = np.array([observers.reference_velocity(g, extent) for g in metrics])
    spaces = [observers.rest_space(g, v) for g, v in zip(metrics, velocities, strict=True)]
    stretch = np.sqrt(np.diagonal(spaces, 0, 1, 2).mean(axis=0))
    lapses = np.sqrt(observers.rate_squared(metrics, velocities))
    return Surroundings(x, extent, metrics, velocities, stretch, lapses)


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
