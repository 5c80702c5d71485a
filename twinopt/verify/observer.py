"""A twin as a sender or a receiver of light: where she is, and what she measures."""

from dataclasses import dataclass, replace

import numpy as np

from twinopt.numerics.gauss import rule
from twinopt.numerics.kernel import EPSILON, Array
from twinopt.problem.candidate import COARSE, FINE
from twinopt.problem.given import Given
from twinopt.problem.outcome import Outcome
from twinopt.problem.worldline import Worldline, kicks_of, trajectory_of, truncation_error
from twinopt.spacetime import observers
from twinopt.spacetime.metric import Spacetime

_SPACELIKE = 1e-9  # the least eigenvalue of a slice's metric, scaled to a unit diagonal
_PIECES = 4  # of an interval, which shrinks the error within it by five decades
_BEFORE = 1e-13  # of her age: far enough before a corner that rounding cannot cross it


def last_reading(twin: Outcome) -> float:
    """The latest that her clock may read at her end, so that a flash due just then is sent."""
    return (twin.proper_time or 0.0) * (1 + _BEFORE) + (twin.error or 0.0)


def _finer(worldline: Worldline) -> Worldline:
    """A given path on shorter intervals. Its own were chosen to make only its total age accurate,
    whereas signals need her clock all along it."""
    if not isinstance(path := trajectory_of(worldline), Given):
        return worldline
    edges = np.arange(len(path.times))
    times = np.interp(np.arange(_PIECES * edges[-1] + 1) / _PIECES, edges, path.times)
    kicks = tuple(replace(kick, edge=_PIECES * kick.edge) for kick in kicks_of(worldline))
    return Worldline(replace(path, times=times), kicks)


@dataclass(frozen=True)
class Place:
    """`v` is dx/dq, and `clock` her proper time."""

    x: Array
    v: Array
    clock: Array


class Observer:
    """Her worldline by a parameter q: coordinate time, in which even a very fast twin moves
    evenly, or her own clock if coordinate time runs back and forth. Beyond the two `ends` it runs
    straight on, so that light which comes too late can be seen to. Beyond a singularity, where her
    speed has no bound, it does so at her mean velocity."""

    def __init__(self, space: Spacetime, p: Array, outcome: Outcome) -> None:
        assert outcome.worldline and outcome.proper_time and outcome.error is not None
        self.worldline = _finer(outcome.worldline)
        self.age, self.error = outcome.proper_time, outcome.error
        self.last_reading = last_reading(outcome)
        self.samples = self.worldline.sample()
        self.by_time = bool((self.samples.four_velocity[:, 0] > 0).all())
        self.grid = self.samples.time if self.by_time else self.samples.proper_time
        self.ends = np.array(self.worldline.span if self.by_time else (0, self.age))
        first, last = self.samples.position[[0, -1]]
        self._mean = (last - first) / np.ptp(self.ends)
        end = np.array([list(outcome.end.values()) if outcome.end else last])
        ends = end * [[1], [1 + EPSILON]]  # rounding may leave it just short, as pi does a sine
        self.ends_singularly = bool(observers.is_singular(space, ends, np.array([p, p])).any())

    def at(self, q: Array) -> Place:
        within = np.clip(q, *self.ends)
        at = self.worldline.at(within) if self.by_time else self.worldline.at(proper_time=within)
        rate = 1 / at.four_velocity[..., 0] if self.by_time else np.ones_like(q)
        v = at.four_velocity * rate[..., None]
        if self.ends_singularly:
            v = np.where((q >= self.ends[1])[..., None], self._mean, v)
        x = at.position + (q - within)[..., None] * v
        return Place(x, v, at.proper_time + (q - within) * rate)

    def near(self, time: Array) -> Array:
        """About the q at which she first reaches a coordinate time."""
        if self.by_time:
            return time
        return np.interp(time, np.maximum.accumulate(self.samples.time), self.grid)

    def ranged(self, time: Array) -> Array:
        """Shape (B, n): about how far each of her coordinates has moved by some coordinate times.
        The error of her place grows with that."""
        x, times = self.samples.position, np.maximum.accumulate(self.samples.time)
        moved = np.maximum.accumulate(np.abs(x - x[0]))
        return np.column_stack([np.interp(time, times, column) for column in moved.T])

    def clock_error(self, clock: Array) -> Array:
        """The error of her clock at these readings."""
        between = np.abs(truncation_error(self.worldline, np.clip(clock, 0, self.age))[..., -1])
        return self.error * np.clip(clock / self.age, 0, 1) + between.sum(axis=0)

    def displacements(self, clock: Array) -> Array:
        """Shape (2, B, n): two vectors by which her place may be off at these readings."""
        return truncation_error(self.worldline, np.clip(clock, 0, self.age))[..., :-1]

    def event(self, clock: Array) -> Array:
        return self.worldline.at(proper_time=np.clip(clock, 0, self.age)).position

    def velocity(self, clock: Array) -> Array:
        """Her four-velocity. At a corner of her path, it is that with which she gets there."""
        before = clock - self.clock_error(clock) - _BEFORE * self.age
        return self.worldline.at(proper_time=np.clip(before, 0, self.age)).four_velocity

    def phase(self, g: Array, legs: Array, way: Array, clock: float) -> tuple[float, float]:
        """In a constant metric with the tetrad `legs`: how much t - way.x has grown by a reading of
        her clock, and the error of that. It is the integral of the frequency that she sees in light
        going that way. From her coordinates it would be lost to rounding at a rapidity of 18."""
        edges = self.samples.proper_time
        edges, totals = np.append(edges[edges < clock], clock), []
        for gauss in map(rule, (FINE, COARSE)):
            u = self.velocity((edges[:-1, None] + np.diff(edges)[:, None] * gauss.nodes).ravel())
            seen = frequency(spatial(g, legs, u), way).reshape(-1, len(gauss.nodes))
            totals.append(seen @ gauss.weights * np.diff(edges))
        grown = float(totals[0].sum())
        return grown, float(10 * np.abs(np.subtract(*totals)).sum() + self.error / self.age * grown)


def tetrads(g: Array, u: Array) -> Array:
    """Orthonormal frames, (B, n, n), each row a vector and time first, with spatial legs that
    follow the coordinates in their order.

    They are at rest in the slice of constant time, so as not to share a fast twin's aberration.
    Where that slice is not spacelike, they move with the timelike u.
    """
    n, finite = g.shape[-1], np.isfinite(g.sum(axis=(1, 2)) + u.sum(axis=1))
    g = np.where(finite[:, None, None], g, np.diag([-1.0] + [1.0] * (n - 1)))
    size = np.sqrt(np.abs(np.diagonal(g, 0, 1, 2)[:, 1:])) + np.finfo(float).tiny ** 0.25
    balanced = g[:, 1:, 1:] / size[:, None] / size[:, :, None]
    sliced = np.linalg.eigvalsh(balanced)[:, 0] > _SPACELIKE
    shift = np.linalg.solve(balanced[sliced], (g[:, 1:, 0] / size)[sliced, :, None])[..., 0]
    legs = np.tile(np.eye(n), (len(g), 1, 1))
    legs[~sliced, 0], legs[sliced, 0, 1:] = u[~sliced], -shift / size[sliced]
    for i in range(n):  # Gram and Schmidt
        for j in range(i):
            overlap = np.einsum("ba,bac,bc->b", legs[:, i], g, legs[:, j])
            legs[:, i] -= (overlap if j else -overlap)[:, None] * legs[:, j]
        square = np.einsum("ba,bac,bc->b", legs[:, i], g, legs[:, i])
        legs[:, i] /= np.sqrt(square if i else -square)[:, None]
    return np.where(finite[:, None, None], legs, np.nan)


def spatial(g: Array, legs: Array, vector: Array) -> Array:
    """A vector's components along the spatial legs of a tetrad."""
    return np.einsum("bia,bac,bc->bi", legs[:, 1:], g, vector)


def frequency(momentum: Array, wave: Array) -> Array:
    """-k.u, from the spatial parts of u and k in one tetrad. As gamma (1 - v cos), it would lose
    all its digits for a fast twin who runs before the light."""
    speed, energy = (np.linalg.norm(v, axis=-1, keepdims=True) for v in (momentum, wave))
    apart = wave / energy - momentum / np.where(speed > 0, speed, 1)
    doppler = 1 / (np.hypot(1, speed) + speed) + speed * (apart**2).sum(axis=-1, keepdims=True) / 2
    return (energy * doppler)[..., 0]
