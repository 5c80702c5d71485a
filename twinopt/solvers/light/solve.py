"""What one twin sees of another's flashes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from twinopt import progress
from twinopt.numerics.kernel import EPSILON, Array
from twinopt.problem.problem import Problem
from twinopt.solvers.light import search
from twinopt.solvers.light.arrival import Arrivals, arrivals, doppler
from twinopt.solvers.light.barriers import Barriers
from twinopt.solvers.light.link import Link
from twinopt.solvers.light.observer import Observer
from twinopt.solvers.light.optics import Optics
from twinopt.solvers.light.trajectory import judged
from twinopt.spacetime import symmetry
from twinopt.spacetime.metric import Spacetime
from twinopt.verify.outcome import Outcome, Reason

ACCURACY = 1e-8
"""Of the receiver's reading, unless the twins' own tolerance is too loose for that."""

_LOOSER = 10  # times the twins' tolerance
_EARLY = 1e-3  # of the shorter life: a reading nearer to zero is allowed this one's error
_STORED = 64 * EPSILON  # of a coordinate

_MESSAGES = {
    Reason.HORIZON: "a horizon lies between the flash and the receiver",
    Reason.OUTRUN: "the receiver outruns the light, and would for ever at her last thrust",
    Reason.FLIGHT_ENDED: "the receiver's flight ends before the light can reach her",
    Reason.NONE_FOUND: "no ray to the receiver was found; look for something in the way, such as "
    "a singularity, or a planet at the edge of the metric's domain",
}
_UNSENT = "the sender's flight ends before this flash is due"
_PASSED = "the light passes before the receiver's flight starts"
_PASSED_FIRST = (
    "the first light passes before the receiver's flight starts, and no later image was found; "
    "start her flight sooner, or send later"
)


@dataclass(frozen=True)
class Reception:
    """Of one flash, in geometric units. With no `reason`, the verifier has passed its ray. It is
    `blurred` if only the twins' own errors keep it from being solved."""

    reason: Reason | None
    message: str | None = None
    received: float | None = None
    error: float | None = None
    frequency_ratio: float | None = None
    ray: Array | None = None
    blurred: bool = False


def _missed(reason: Reason) -> Reception:
    return Reception(reason, _MESSAGES[reason])


class Sight:
    """One solved twin as another sees her, with the swept parameters p, (k,)."""

    def __init__(
        self, space: Spacetime, p: Array, sender: Outcome, receiver: Outcome, tolerance: float
    ) -> None:
        self.space, self.p, self.accuracy = space, p, max(ACCURACY, _LOOSER * tolerance)
        self.sender, self.receiver = Observer(sender), Observer(receiver)
        self._early = _EARLY * min(self.sender.age, self.receiver.age)
        self.barriers = Barriers(space, p, self.sender, self.receiver)
        start, end = self.sender.samples.position[:1], self.receiver.samples.position[-1:]
        (sphere,) = symmetry.spheres(space, start, end, p[None])
        self.optics = Optics.of(space, sphere, start[0], p)

    def _follow(self, clock: float, sense: int) -> tuple[float, float]:
        """The other's clock, and its error, where light from one reading first meets her; or NaN.
        Into the past, it goes from the receiver to the last event that can have sent her any."""
        source, goal = (self.sender, self.receiver)[::sense]
        link = Link(self.optics, self.p, source, goal, np.array([clock]), sense)
        together, q, _ = link.meetings()
        if together[0]:
            return float(goal.at(q).clock[0]), goal.error
        if not len(rays := search.first_rays(link, np.arange(1))):
            return np.nan, np.nan
        found = arrivals(link, rays)
        return float(found.clock[0]), float(found.error[0] + found.inherited[0])

    @cached_property
    def _last_seen(self) -> tuple[float, float]:
        """The sender's clock as the receiver sees it at her own end, and its error, or NaN. It is
        negative if she never sees the sender."""
        bound, cause = self.barriers.first_barred()
        if not bound:
            return -np.inf, 0.0
        if cause and self.barriers.is_flat:
            late, doubt = self.barriers.lateness(bound * np.array([1 - ACCURACY, 1]))
            if late[0] < -doubt[0]:
                return bound, ACCURACY * bound
        # Light that has long hugged a horizon cannot be followed back, so it is sent out instead.
        ends = [twin.samples.time[-1] for twin in (self.sender, self.receiver)]
        if cause is Reason.HORIZON or (not cause and ends[0] < ends[1]):
            short = ACCURACY * bound * bool(cause)
            arrival, error = self._follow(bound - short, 1)
            if arrival + error <= self.receiver.age:
                return bound, short
        return self._follow(self.receiver.age, -1)

    def last_seen(self) -> float | None:
        """The last reading of the sender's clock that the receiver ever sees, if there is one and
        it is known as well as any other."""
        (seen, error), age = self._last_seen, self.sender.age
        known = error <= self.accuracy * max(seen, self._early) or seen - error >= age
        return min(seen, age) if known and seen >= 0 else None

    def _verdicts(self, link: Link, found: Arrivals) -> tuple[list[Outcome], list[Array]]:
        flash, count = found.rays.flash, len(found.rays)
        start, p = link.home[flash], np.tile(self.p, (count, 1))
        slack = _STORED * (np.abs(start) + np.abs(found.place))
        events = start, found.place, np.zeros_like(start)
        problem = Problem(self.space, p, *events, ACCURACY, lightlike=True, end_error=slack)
        return judged(self.optics, problem, link.constants(flash), found.frame, found.steps)

    def _reception(self, found: Arrivals, i: int, verdict: Outcome, ray: Array) -> Reception:
        clock, ratio, age = float(found.clock[i]), float(found.ratio[i]), self.receiver.age
        error = float(found.error[i] + found.inherited[i])
        if verdict.reason and verdict.reason is not Reason.ROUNDING:
            cause = f"the ray that was found fails its check ({verdict.reason.value})"
            return Reception(
                verdict.reason, f"{cause}; look for a singularity or a jump on its way"
            )
        if clock - error > age:
            return _missed(Reason.FLIGHT_ENDED)
        if clock + error < 0:
            if self.optics.has_one_image:
                return Reception(Reason.OUT_OF_REACH, _PASSED)
            return Reception(Reason.NONE_FOUND, _PASSED_FIRST)
        scale = max(clock, self._early)
        if verdict.reason or not error <= self.accuracy * scale:
            share = error / scale
            cause = f"the reading is good only to {share:.0e} of itself, at a shift of {ratio:.1e}"
            remedy, blurred = "send it at another time", bool(found.inherited[i] > found.error[i])
            if share < _LOOSER * 1e-4:
                remedy += f", or accept that with 'tolerance: {2 * share / _LOOSER:.0e}'"
            return Reception(Reason.ROUNDING, f"{cause}; {remedy}", blurred=blurred)
        return Reception(None, None, min(max(clock, 0.0), age), error, ratio, ray)

    def _traced(self, sent: Array) -> list[Reception]:
        """Of flashes at increasing readings that nothing is known to bar."""
        link = Link(self.optics, self.p, self.sender, self.receiver, sent)
        receptions = [_missed(Reason.NONE_FOUND)] * len(sent)
        together, q, gap = link.meetings()
        if len(met := np.flatnonzero(together)):
            reading, ratios = self.receiver.at(q[met]).clock, doppler(link, met, q[met])
            errors = self.sender.doubt(sent[met]) / ratios + self.receiver.doubt(reading) + gap[met]
            numbers = np.column_stack([reading, errors, ratios])
            for i, (clock, error, ratio) in zip(met.tolist(), numbers.tolist(), strict=True):
                receptions[i] = Reception(None, None, clock, error, ratio, link.home[[i, i]])
        if len(rays := search.first_rays(link, np.flatnonzero(~together))):
            with progress.searching(f"the check of {len(rays)} rays"):
                found = arrivals(link, rays)
                verdicts, events = self._verdicts(link, found)
            for i, flash in enumerate(rays.flash.tolist()):
                receptions[flash] = self._reception(found, i, verdicts[i], events[i])
        return receptions

    def receive(self, sent: Array) -> list[Reception]:
        """The flashes at some readings of the sender's clock, none of them negative."""
        sender = self.sender
        readings, index = np.unique(np.minimum(sent, sender.age), return_inverse=True)
        with progress.searching("the last light that she sees"):
            seen, error = self._last_seen
        late = readings > seen + error + self.accuracy * max(seen, 0)
        causes = self.barriers.causes(readings)
        found = {
            i: _missed(cause or Reason.FLIGHT_ENDED)
            for i, cause in enumerate(causes)
            if cause or late[i]
        }
        if rest := [i for i in range(len(readings)) if i not in found]:
            found |= dict(zip(rest, self._traced(readings[rest]), strict=True))
        unsent = (sent > sender.last_reading).tolist()
        return [
            Reception(Reason.FLIGHT_ENDED, _UNSENT) if too_late else found[i]
            for i, too_late in zip(index.tolist(), unsent, strict=True)
        ]
