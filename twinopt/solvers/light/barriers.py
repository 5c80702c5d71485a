"""Arguments that no light of a flash arrives, none of which rests on a search.

Each shows that the receiver's last event lies outside the flash's future. So do all her earlier
events then, and it lies outside the future of every later flash too.
"""

from dataclasses import dataclass
from functools import cached_property, partial

import casadi as ca
import numpy as np

from twinopt.numerics import features
from twinopt.numerics.gauss import rule
from twinopt.numerics.integrate import Ending, Integrator
from twinopt.numerics.kernel import EPSILON, Array, Kernel, depends
from twinopt.problem.candidate import COARSE, FINE
from twinopt.solvers.light.observer import Observer, frequency, spatial, tetrads
from twinopt.spacetime.horizons import inverse_metric, is_one_way
from twinopt.spacetime.metric import Spacetime
from twinopt.verify.outcome import Reason

_CLEAR = 1e-9  # of the distances compared: a lead that the twins' errors cannot explain
_STORED = 64 * EPSILON  # of a coordinate
_FRONT_TOLERANCE, _FRONT_STEPS = 1e-12, 500
_AT_EDGE = 1e-6  # of a margin's value at the flash
_LATER, _HALTED = 100, 1e-6  # times the time allowed; and by then, its speed over its mean
_GRID, _ZOOMS = np.linspace(0, 1, 33), 20  # each narrows a bracket 32 times
_BRACKETED = 1e-11  # of a reading: far below the error allowed in it
_SURFACES = 64  # of each coordinate, along the sender's path

_RANKED = None, Reason.FLIGHT_ENDED, Reason.OUTRUN, Reason.HORIZON  # the later says more
_ENDED, _OUTRUN, _HORIZON = 1, 2, 3


def _front(space: Spacetime) -> tuple[Integrator, Kernel]:
    """The surface n.(x - flash) = y(s) that moves at the speed of light, a time s after the flash.
    It is null, so y' solves g^tt y'^2 - 2 g^tn y' + g^nn = 0. Also that speed, and the margins."""
    n, h = space.dimension, inverse_metric(space)
    s, y, flash, normal = ca.SX.sym("s"), ca.SX.sym("y"), ca.SX.sym("x", n), ca.SX.sym("n", n)
    a, b, c = h[0, 0], ca.dot(h[:, 0], normal), ca.bilin(h, normal, normal)
    root = ca.if_else(a <= 0, ca.sqrt(b**2 - a * c), np.nan)
    speed = ca.if_else(b >= 0, c / (b + root), (root - b) / ca.fabs(a))
    x = flash + ca.vertcat(s, y * normal[1:])
    pulses = features.pulses_of(space.g, space.x)
    speed, domain, pulses = ca.substitute([speed, space.domain, pulses], [space.x], [x])
    q, size = ca.vertcat(flash, normal, space.p), ca.fabs(y) + ca.fabs(ca.dot(flash, normal))
    scales = {"scale": 1e-3 * size, "scale_rate": ca.fabs(speed)}
    front = Integrator(s, y, q, speed, domain=domain, gauges=ca.asinh(pulses), **scales)
    return front, Kernel([s, y, q], [speed, domain])


@dataclass(frozen=True, eq=False)
class Barriers:
    space: Spacetime
    p: Array
    sender: Observer
    receiver: Observer

    @cached_property
    def _end(self) -> Array:
        return self.receiver.samples.position[-1]

    @cached_property
    def _box(self) -> Array:
        """The least and the greatest of each coordinate, along both flights."""
        both = np.vstack([self.sender.samples.position, self.receiver.samples.position])
        return np.array([both.min(axis=0), both.max(axis=0)])

    @cached_property
    def _slack(self) -> Array:
        """By how much each coordinate may be off."""
        share = max(_CLEAR, *(twin.error / twin.age for twin in (self.sender, self.receiver)))
        return share * np.ptp(self._box, axis=0) + _STORED * np.abs(self._box).max(axis=0)

    @cached_property
    def is_flat(self) -> bool:
        """In inertial coordinates, none of them periodic. The argument then decides every flash."""
        space = self.space
        return not (depends(ca.veccat(space.g, space.domain), space.x) or space.periodic)

    def causes(self, sent: Array) -> list[Reason | None]:
        """Why each flash cannot arrive, or None where nothing shows that."""
        if self.is_flat:
            ranks = self._in_flat_space(sent)
        else:
            flashes = self.sender.event(sent)
            ranks = np.max([self._one_way(sent, flashes), *self._fronts(flashes)], axis=0)
        order = np.argsort(sent)
        ranks[order] = np.maximum.accumulate(ranks[order])
        return [_RANKED[rank] for rank in ranks.tolist()]

    def first_barred(self) -> tuple[float, Reason | None]:
        """The sender's first reading from which all light is barred, and why; or else her age."""
        low, high = 0.0, self.sender.age
        cause = self.causes(high * _GRID)[-1]  # what bars an earlier flash bars the last one too
        for _ in range(_ZOOMS if cause else 0):
            grid = low + (high - low) * _GRID
            if self.is_flat:
                barred = self.lateness(grid[:-1])[0] > 0
            else:
                causes = [*self.causes(grid[:-1]), cause]
                barred = np.array([found is not None for found in causes[:-1]])
                cause = next(filter(None, causes))
            first = int(np.argmax(np.append(barred, True)))
            low, high = grid[max(first - 1, 0)], grid[first]
            if high - low <= _BRACKETED * high:
                break
        return float(high), cause

    def _one_way(self, sent: Array, flashes: Array) -> Array:
        """The sender has crossed a one-way surface, and the receiver ends before it. For time,
        that only says that her flight is over; for another coordinate it is a horizon."""
        samples, ranks = self.sender.samples, np.zeros(len(sent), int)
        some = np.unique(np.linspace(0, len(samples.time) - 1, _SURFACES).astype(int))
        clock = np.append(sent, samples.proper_time[some])
        x = np.vstack([flashes, samples.position[some]])
        u = np.vstack([self.sender.velocity(sent), samples.four_velocity[some]])
        for i in range(self.space.dimension):
            past = np.flatnonzero(np.sign(u[:, i]) * (x[:, i] - self._end[i]) > self._slack[i])
            if len(past):
                one_way = is_one_way(self.space, self.p, i, x[past], self._box)
                crossed = clock[past[one_way]].min(initial=np.inf)
                ranks[sent >= crossed] = _HORIZON if i else _ENDED
        return ranks

    def _fronts(self, flashes: Array) -> list[Array]:
        """Where the speed of light in some direction depends only on the time and on the distance
        along it, as outwards from a centre of symmetry, no light overtakes one front."""
        space, h, apart = self.space, inverse_metric(self.space), self._end - flashes
        n, normals = space.dimension, []
        for i in set(range(1, n)) - set(space.periodic):
            others = [k for k in range(1, n) if k != i]
            if not (
                others and depends(ca.veccat(h[[0, i], [0, i]], space.domain), space.x[others])
            ):
                normals.append(np.eye(n)[i] * np.sign(apart))
        if n > 2 and not depends(ca.veccat(h, space.domain), space.x[1:]):
            apart[:, [0, *space.periodic]] = 0
            normal = (space.metric(flashes, self.p) @ apart[..., None])[..., 0] * (apart != 0)
            normals.append(np.nan_to_num(normal / np.linalg.norm(normal, axis=1, keepdims=True)))
        return [self._behind(flashes, normal) for normal in normals]

    def _behind(self, flashes: Array, normal: Array) -> Array:
        front, look = self.space.derived("front", partial(_front, self.space))
        apart, ranks = self._end - flashes, np.zeros(len(flashes), int)
        goal = (apart * normal).sum(axis=1) - np.abs(normal) @ self._slack
        which = np.flatnonzero(normal.any(axis=1) & (goal > 0) & (apart[:, 0] > 0))
        if not len(which):
            return ranks
        q = np.column_stack([flashes, normal, np.tile(self.p, (len(flashes), 1))])[which]
        s, y = np.zeros(len(q)), np.zeros((len(q), 1))
        margins, short = look(s[:, None], y, q)[1], np.ones(len(q), bool)
        for rank, times in ((_ENDED, 1), (_HORIZON, _LATER)):
            stop = np.where(short, times * (apart[which, 0] + self._slack[0]), s)
            flown = front(y, q, s, stop, _FRONT_TOLERANCE, max_steps=_FRONT_STEPS)
            s, y, lead = flown.s, flown.y, goal[which] - flown.y[:, 0]
            speed, left = look(s[:, None], y, q)
            at_edge = (flown.ending == Ending.STALLED) & (left < _AT_EDGE * margins).any(axis=1)
            halted = speed[:, 0] * s < _HALTED * np.abs(y[:, 0])
            short &= (lead > 0) & (at_edge | (s == stop if rank == _ENDED else halted))
            ranks[which[short]] = rank
        return ranks

    @cached_property
    def _chase(self) -> tuple[Array, float, float, float]:
        """Covectors for t - x, t + x and the coordinates across, with x along the receiver's last
        velocity; how much t - x grows over her flight, and the error of that; and how much more
        it would grow if she kept her last thrust for ever.

        That growth is the integral of the frequency that she would see from behind. From her
        coordinates, it would be lost to rounding at a rapidity of about 18.
        """
        samples, receiver = self.receiver.samples, self.receiver
        g = self.space.metric(self._end[None], self.p)
        legs = tetrads(g, samples.four_velocity[-1:])
        lowered = (legs @ g)[0]
        momentum = lowered[1:] @ samples.four_velocity[-1]
        axes = np.linalg.svd(momentum[None])[2]
        axes *= -1 if axes[0] @ momentum < 0 else 1
        clock, totals = samples.proper_time, []
        for nodes, weights in ((rule(k).nodes, rule(k).weights) for k in (FINE, COARSE)):
            u = receiver.velocity((clock[:-1, None] + np.diff(clock)[:, None] * nodes).ravel())
            seen = frequency(spatial(g, legs, u), axes[0]).reshape(-1, len(nodes))
            totals.append(seen @ weights * np.diff(clock))
        grown = float(totals[0].sum())
        error = 10 * np.abs(np.subtract(*totals)).sum() + receiver.error / receiver.age * grown
        time, (along, *across) = -lowered[0], axes @ lowered[1:]
        push = along @ samples.four_acceleration[-1] / (time @ samples.four_velocity[-1])
        more = float(frequency(momentum, axes[0]) / push) if push > 0 else np.inf
        return np.array([time - along, time + along, *across]), grown, float(error), more

    def lateness(self, sent: Array) -> tuple[Array, Array]:
        """In flat space: by how much of t - x each flash is too late, and the error of that."""
        (forms, grown, error, _), flashes = self._chase, self.sender.event(sent)
        start = self.receiver.samples.position[0]
        _, ahead, *across = forms @ (self._end - flashes).T
        slack = self._slack @ np.abs(forms[1])
        aside = np.sum(np.square(across), axis=0) / (np.maximum(ahead, 0) + _STORED * slack)
        late = np.maximum((flashes - start) @ forms[0] - grown + aside, -ahead)
        sizes = (np.abs(flashes) + np.abs(start)) @ np.abs(forms[0])
        return late, error + _STORED * (sizes + grown)

    def _in_flat_space(self, sent: Array) -> Array:
        (forms, *_, more), (late, error) = self._chase, self.lateness(sent)
        since = self.sender.event(sent) - self.receiver.samples.position[0]
        barred = late > error + _CLEAR * np.abs(since) @ np.abs(forms[0])
        return barred * np.where(since @ forms[0] - self._chase[1] >= more, _OUTRUN, _ENDED)
