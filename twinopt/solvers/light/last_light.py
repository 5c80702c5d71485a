"""The last reading of the sender's clock that the receiver ever sees."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from twinopt.numerics.kernel import Array
from twinopt.solvers.light import search
from twinopt.solvers.light.arrival import arrivals
from twinopt.solvers.light.link import Link
from twinopt.solvers.light.optics import Optics
from twinopt.verify.causality.flashes import Flashes

_SHORT = 5e-9  # of a reading: more than the twins' errors, and within `solve.ACCURACY`
_BEFORE = 1e-2 / 3.0 ** np.arange(9)  # of her life: closer to a singularity, rays are lost
_LOST = 1e-6  # of the sender's life: a ray with a greater error is of no use to the series
_PASSES = 2  # of Aitken's method; a third magnifies more noise than it removes
_SAFETY = 10  # times the change in the last extrapolation, for a series that converges slowly


class Reading(NamedTuple):
    clock: float
    error: float


_UNKNOWN = Reading(np.nan, np.inf)


def _follow(optics: Optics, flashes: Flashes, clocks: Array, sense: int) -> Array:
    """Shape (2, B): the other's clock and its error, where light from some readings first meets
    her; or NaN. Into the past, it goes from the receiver to the last event that can have sent any.
    """
    link = Link(optics, flashes, clocks, sense)
    goal = link.receiver
    (together, q, delay), found = link.meetings(), np.full((2, len(clocks)), np.nan)
    found[:, together] = goal.at(q).clock[together], goal.error + delay[together]
    if len(rays := search.first_rays(link, np.flatnonzero(~together))):
        met = arrivals(link, rays)
        found[:, rays.flash] = met.clock, met.error + met.inherited
    return found


def _just_seen(optics: Optics, flashes: Flashes, bound: float, short: float) -> Reading:
    """The `bound`, after which no light arrives, if that from just before it does."""
    arrival, error = _follow(optics, flashes, np.array([bound - short]), 1)[:, 0]
    return Reading(bound, short) if arrival + error <= flashes.receiver.age else _UNKNOWN


def _looking_back(optics: Optics, flashes: Flashes) -> Reading:
    """From the receiver's end. No ray starts on a singularity, but what she sees as she nears one
    is a series in powers of the time that she has left, which Aitken's method sums."""
    receiver = flashes.receiver
    if not receiver.ends_singularly:
        return Reading(*_follow(optics, flashes, np.array([receiver.age]), -1)[:, 0].tolist())
    found = _follow(optics, flashes, receiver.age * (1 - _BEFORE), -1)
    seen, errors = found[:, np.logical_and.accumulate(found[1] < _LOST * flashes.sender.age)]
    if len(seen) < 2 * _PASSES + 2:
        return _UNKNOWN
    for _ in range(_PASSES):
        last, steps = seen[-1], np.diff(seen)
        settled = np.abs(steps[1:]) <= errors.max()
        seen = seen[2:] - np.where(settled, 0, steps[1:] ** 2 / np.diff(steps))
    error = abs(seen[-1] - last) + _SAFETY * (abs(seen[-1] - seen[-2]) + errors.max())
    return Reading(float(seen[-1]), float(error))


def is_ever_seen(optics: Optics, flashes: Flashes) -> bool:
    """Whether the light of the sender's last event comes after the receiver's flight starts."""
    sender, receiver = flashes.sender, flashes.receiver
    if receiver.samples.time[0] <= sender.samples.time[-1]:
        return True
    return bool(_follow(optics, flashes, np.array([sender.age]), 1).sum() >= 0)


def last_light(optics: Optics, flashes: Flashes, is_sure: Callable[[Reading], bool]) -> Reading:
    """The first answer that `is_sure`, or else the best. It is negative if she never sees the
    sender, and NaN if nothing was found."""
    sender, receiver = flashes.sender, flashes.receiver
    if flashes.obstructions(np.zeros(1))[0]:
        return Reading(-np.inf, 0.0)
    hidden = flashes.last_reading(_SHORT)
    bound, short = (sender.age, 0.0) if hidden is None else (hidden, _SHORT * hidden)
    if flashes.is_flat:
        late, error = flashes.lateness(np.array([bound - short]))
        if late[0] < -error[0]:
            return Reading(bound, short)
    ways = [lambda: _looking_back(optics, flashes)]
    if hidden is not None or sender.samples.time[-1] < receiver.samples.time[-1]:
        # Light that stayed close to a horizon for long cannot be traced backwards, as errors grow
        # exponentially. It can be traced forwards, unless it must wind round a spinning hole.
        likelier = hidden is None or optics.sphere is not None
        ways.insert(not likelier, lambda: _just_seen(optics, flashes, bound, short))
    best = _UNKNOWN
    for way in ways:
        if is_sure(found := way()):
            return found
        best = found if found.error < best.error else best
    return best
