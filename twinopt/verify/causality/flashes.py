"""Proofs that the light of a flash never reaches a twin, and the basis for calling a ray first.

Each proof shows that the receiver's last event lies outside the flash's future. So do all her
earlier events then, and it lies outside the future of every later flash too.
"""

from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import casadi as ca
import numpy as np

from twinopt.numerics.enclosure import Enclosure, Truth
from twinopt.numerics.factors import cancelled
from twinopt.numerics.intervals import Interval
from twinopt.numerics.kernel import EPSILON, Array, depends
from twinopt.problem.outcome import Basis, Reason
from twinopt.problem.problem import FOR_EVER
from twinopt.spacetime import motion
from twinopt.spacetime.axes import polar_angles
from twinopt.spacetime.metric import Spacetime
from twinopt.verify.causality.claims import Obstruction
from twinopt.verify.causality.cones import Cones
from twinopt.verify.causality.light_cone import between
from twinopt.verify.causality.shortcuts import fast_places
from twinopt.verify.causality.surfaces import extent, with_range
from twinopt.verify.causality.trip import Paths, Trip, events_box
from twinopt.verify.observer import Observer, frequency, tetrads

_CLEAR = 1e-9  # of the distances compared: a margin that the twins' errors cannot explain
_STORED = 64 * EPSILON  # of a coordinate: the rounding of a worldline's polynomial
_MOST_GRIDS = 20  # each narrows a bracket 256 times, so a root may lie 1e-30 of a life from zero
_NARROW = 0.04  # of a region: about half the gap between a wavefront's first rays
_NEARLY = 1e-5  # of a region: how far its edges move when a rough ray is aimed precisely
_FASTER = 0.01  # of the squared speed of light, by which a narrow feature must stand out

UNSENT = Obstruction(Reason.FLIGHT_ENDED, "the sender's flight ends before this flash is due")
NONE_SENT = Obstruction(
    Reason.FLIGHT_ENDED, "the sender's flight ends before her first flash; give a shorter period"
)
_ENDED = Obstruction(Reason.FLIGHT_ENDED, "the receiver's flight ends before the light gets there")
ARRIVES_LATE = _ENDED.by_search(
    "That is not proved: it rests on the first light that a search of the wavefront found"
)
_TIME_ASSUMED = "That is proved only if time never runs backwards, which held wherever it was tried"
_PASSED = Obstruction(Reason.OUT_OF_REACH, "the light passes before the receiver's flight starts")
_OUTRUN = Obstruction(
    Reason.OUTRUN, "the receiver outruns the light, and would for ever at her last thrust"
)
_HORIZON = Obstruction(Reason.HORIZON, "a horizon lies between the flash and the receiver")


def has_one_image(space: Spacetime) -> bool:
    """Whether every ray stays on the boundary of its flash's future, which a twin crosses once. So
    it is with no period, in two dimensions or in a metric that depends on the time alone."""
    return not space.periodic and (space.dimension == 2 or not depends(space.g, space.x[1:]))


def _linear_speeds(space: Spacetime) -> Enclosure:
    """As `Cones.speeds`, but with zero for every angle, whose speed is great near any centre."""
    inverse = motion.solve(ca.sparsify(space.g), ca.SX.eye(space.dimension))
    inverse = inverse if inverse[0, 0].is_zero() else inverse / -inverse[0, 0]
    angles = polar_angles(space) + [
        i for i in space.periodic if depends(space.g[i, i], space.x[1:])
    ]
    inverse[angles, :], inverse[:, angles] = 0, 0
    entries = cancelled(ca.vec(ca.densify(inverse)))
    return Enclosure(ca.vertcat(space.x, space.p), ca.vertcat(entries, space.domain))


@dataclass(frozen=True)
class _Search:
    """The `places`, (K, n + k), at which bounds on the metric find light to be faster than nearby,
    in a region. The region `is_clear` if none of them is narrow."""

    region: Interval
    places: Array
    is_clear: bool

    def clears(self, region: Interval) -> bool:
        room = _NEARLY * self.region.width
        beyond = (region.lo < self.region.lo - room) | (region.hi > self.region.hi + room)
        return self.is_clear and not beyond.any()


@dataclass(frozen=True, eq=False)
class Flashes:
    """Of one twin to another, with the swept parameters p, (k,). Readings are the sender's."""

    space: Spacetime
    p: Array
    sender: Observer
    receiver: Observer
    _searches: list[_Search] = field(default_factory=list, init=False)

    @cached_property
    def _end(self) -> Array:
        return self.receiver.samples.position[-1]

    @cached_property
    def _slack(self) -> Array:
        """By how much each coordinate of either twin may be off."""
        both = np.vstack([self.sender.samples.position, self.receiver.samples.position])
        share = max(_CLEAR, *(twin.error / twin.age for twin in (self.sender, self.receiver)))
        return share * np.ptp(both, axis=0) + _STORED * np.abs(both).max(axis=0)

    def _boxes(self, reading: float, end: Array) -> tuple[Spacetime, Array, Interval, Interval]:
        events = self.sender.event(np.array([reading])), end[None]
        start, stop = (events_box(x, self._slack) for x in events)
        return self.space, self.p[None], start, stop

    @cached_property
    def is_flat(self) -> bool:
        """In inertial coordinates, none of them periodic. `lateness` then decides every flash."""
        space = self.space
        return not (depends(ca.veccat(space.g, space.domain), space.x) or space.periodic)

    @cached_property
    def first_basis(self) -> Basis:
        """The basis of the claim that a ray which meets the receiver is the first."""
        if not has_one_image(self.space):
            return "search"
        if self.space.dimension == 2 or not depends(self.space.g, self.space.x):
            return "proof"
        trip = Trip.of(*self._boxes(0.0, self._end), Paths.ANY_WINDING, spherical=False)
        return "proof" if trip and trip.time_order is Truth.PROVED else "search"

    def passed(self) -> Obstruction | None:
        """For a first ray that meets the receiver's path as it is continued back from her start."""
        if self.is_flat or not has_one_image(self.space):
            return _PASSED if self.is_flat else None
        return _PASSED.by_search("That rests on a ray to her path, continued straight back")

    def _is_late(self, reading: float) -> bool:
        return between(*self._boxes(reading, self._end)) is not None

    def _is_hidden(self, reading: float) -> bool:
        """Whether the light would not get to the place of her end, however long she waited."""
        space, p, start, end = self._boxes(reading, self._end)
        found = between(space, p, start, with_range(end, 0, end.lo[:, 0], np.array([FOR_EVER])))
        return found is not None and found.basis == "proof"

    def obstructions(self, sent: Array) -> list[Obstruction | None]:
        """For flashes at increasing readings; None where nothing shows that one cannot arrive."""
        if self.is_flat:
            return self._in_flat_space(sent)

        def first(holds: Callable[[float], bool], low: int) -> int:
            if low == len(sent) or not holds(sent[-1]):
                return len(sent)
            return bisect_left(sent, True, low, len(sent) - 1, key=holds)

        if (late := first(self._is_late, 0)) == len(sent):
            return [None] * late
        found = between(*self._boxes(sent[late], self._end))
        ended = _ENDED if found and found.basis == "proof" else _ENDED.by_search(_TIME_ASSUMED)
        hidden = first(self._is_hidden, late)
        return [None] * late + [ended] * (hidden - late) + [_HORIZON] * (len(sent) - hidden)

    def last_reading(self, margin: float) -> float | None:
        """A reading at which the sender passes out of the receiver's sight: it is shown that no
        light arrives which is sent later by the share `margin`. In a curved metric, the readings
        tried are those at which a coordinate can begin to change in one sense only."""
        age, n = self.sender.age, self.space.dimension
        ways = [(i, s) for i in range(1, n) if not self.space.g[0, i].is_zero() for s in (1, -1)]

        def signs(share: Array) -> Array:
            if self.is_flat:
                return self.lateness(age * share)[0][:, None]
            z = self._with_parameters(self.sender.event(age * share))
            values = [Cones.of(self.space).one_way(*way).at(z)[:, 0] for way in ways]
            return np.nan_to_num(np.arcsinh(values)).reshape(len(ways), len(share)).T

        shares = self.sender.samples.proper_time / age
        index, which = np.nonzero(np.diff(signs(shares) > 0, axis=0))
        found = [
            age * self._root(signs, shares[[i, i + 1]], int(k))
            for i, k in zip(index, which, strict=True)
        ]
        shown = (x for x in found if self.obstructions(np.array([x * (1 + margin)]))[0])
        return next(shown, None)

    @staticmethod
    def _root(functions: Callable[[Array], Array], bracket: Array, k: int) -> float:
        """Of the k-th function, by grids, since a twin's places cost little more in a batch."""
        for _ in range(_MOST_GRIDS):
            grid = np.linspace(bracket[0], bracket[1], 257)
            first = int(np.diff(functions(grid)[:, k] > 0).argmax())
            if np.ptp(bracket := grid[first : first + 2]) <= _STORED * bracket[1]:
                break
        return float(bracket[1])

    def _with_parameters(self, events: Array) -> Array:
        return np.column_stack([events, np.tile(self.p, (len(events), 1))])

    def _region(self, events: Array, delay: float = 0.0) -> Interval:
        """The box round some events, widened on all sides by half its diagonal, or by half as far
        as light goes in the `delay`. A detour beyond that would take longer than the way that it
        avoids. Lengths are measured by the median speed of light at the events."""
        n, z = self.space.dimension, self._with_parameters(events)
        squares = np.abs(Cones.of(self.space).speeds.at(z)[:, n + 1 : n * n : n + 1])
        speed, lo, hi = np.sqrt(np.median(np.nan_to_num(squares), axis=0)), z.min(0), z.max(0)
        periods = self.space.periods(self.p)[1:]
        size = np.where(periods > 0, np.minimum((hi - lo)[1:n], periods / 2), (hi - lo)[1:n])
        room = speed * max(float(np.linalg.norm((size / speed)[speed > 0])), delay) / 2
        edges = extent(Cones.of(self.space), Interval(lo, hi), Interval(lo, hi))
        lo[1:n] = np.maximum(lo[1:n] - room, edges.lo[1:n])
        hi[1:n] = np.minimum(hi[1:n] + room, edges.hi[1:n])
        return Interval(lo, hi)

    @cached_property
    def _speeds(self) -> Enclosure:
        return self.space.derived("linear speeds", lambda: _linear_speeds(self.space))

    def _search(self, region: Interval) -> _Search:
        """A search can take a second, so every one is kept for later rays."""
        found = fast_places(self._speeds, self.space.dimension, region, region.middle, _FASTER)
        places = self._with_parameters(found.events)
        self._searches.append(_Search(region, places, not self._has_narrow_feature(region, places)))
        return self._searches[-1]

    def _has_narrow_feature(self, region: Interval, places: Array) -> bool:
        """Whether the excess of light's speed at one of the places in a region falls to half within
        so short a distance that the rays of a wavefront might all miss it."""
        n, places = self.space.dimension, np.where(np.isnan(places), region.middle, places)
        places = places[~((places < region.lo) | (places > region.hi)).any(axis=1), None]
        steps = np.multiply.outer(np.outer([0, _NARROW, 0.25], [-1, 1]), np.diag(region.width)[1:n])
        values = self._speeds.at(places + steps[:, :, None])
        inside = np.all(values[:2, ..., n * n :] > 0, axis=(0, 1, -1), keepdims=True)
        is_square = np.eye(n, dtype=bool).ravel()
        values = np.where(is_square, values[..., : n * n], np.abs(values[..., : n * n]))
        top, near, far = values[0, 0], values[1].max(axis=0), np.fmin(*values[2])
        speed = np.sqrt(np.abs(top[..., is_square]))
        scale = (speed[..., None] * speed[..., None, :]).reshape(top.shape)
        return bool((inside & (top - near > np.fmax((top - far) / 2, _FASTER * scale))).any())

    @cached_property
    def has_narrow_shortcut(self) -> bool:
        """Whether light is faster in a narrow feature anywhere near the two flights."""
        if self.space.dimension == 2 or not depends(self.space.g, self.space.x[1:]):
            return False
        twins = self.sender.samples.position, self.receiver.samples.position
        return not self._search(self._region(np.vstack(twins))).is_clear

    def narrow_shortcuts(self, starts: Array, ends: Array) -> Array:
        """For rays between events, (B, n): whether such a feature is within reach while each is on
        its way. One search clears all the rays of a group, and a group that is not clear is halved.
        """
        if not (len(starts) and self.has_narrow_shortcut):
            return np.zeros(len(starts), bool)
        pairs, delays = np.stack([starts, ends], axis=1), np.abs(ends - starts)[:, 0]
        regions = list(map(self._region, pairs, delays))
        found, groups = np.zeros(len(pairs), bool), [np.arange(len(pairs))]

        def is_open(i: int) -> bool:
            is_clear = any(search.clears(regions[i]) for search in self._searches)
            places = np.vstack([search.places for search in self._searches])
            found[i] = not is_clear and self._has_narrow_feature(regions[i], places)
            return not (is_clear or found[i])

        while groups:
            if group := [i for i in groups.pop().tolist() if is_open(i)]:
                lo, hi = np.array([(regions[i].lo, regions[i].hi) for i in group]).swapaxes(0, 1)
                if not self._search(Interval(lo.min(axis=0), hi.max(axis=0))).is_clear:
                    found[group] = True
                    groups += np.array_split(group, 2) if len(group) > 1 else []
        return found

    @cached_property
    def _chase(self) -> tuple[Array, float, float, float]:
        """Covectors for t - x, t + x and the coordinates across, with x along the receiver's last
        velocity; how much t - x grows over her flight, and the error of that; and how much more
        it would grow if she kept her last thrust for ever. That is finite only if the thrust is
        along x."""
        samples = self.receiver.samples
        u, a = samples.four_velocity[-1], samples.four_acceleration[-1]
        g = self.space.metric(self._end[None], self.p)
        legs = tetrads(g, u[None])
        lowered = (legs @ g)[0]
        momentum = lowered[1:] @ u
        axes = np.linalg.svd(momentum[None])[2]
        axes *= -1 if axes[0] @ momentum < 0 else 1
        grown, error = self.receiver.phase(g, legs, axes[0], samples.proper_time[-1])
        time, (along, *across) = -lowered[0], axes @ lowered[1:]
        is_ahead = np.linalg.norm([form @ a for form in across]) < _CLEAR * (along @ a)
        more = (
            float(frequency(momentum, axes[0]) * (time @ u) / (along @ a)) if is_ahead else np.inf
        )
        return np.array([time - along, time + along, *across]), grown, error, more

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

    def _in_flat_space(self, sent: Array) -> list[Obstruction | None]:
        (forms, grown, _, more), (late, error) = self._chase, self.lateness(sent)
        since = self.sender.event(sent) - self.receiver.samples.position[0]
        error = error + _CLEAR * np.abs(since) @ np.abs(forms[0])
        ranks = (late > error) * (1 + (since @ forms[0] - grown - more > error))
        return [(None, _ENDED, _OUTRUN)[rank] for rank in np.maximum.accumulate(ranks).tolist()]
