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
from twinopt.solvers.light.last_light import Reading, last_light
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
    """Of one flash, in geometric units. With no `reason`, the verifier has passed its ray, or the
    twins are together and it has none. It is `blurred` if only the twins' own errors keep it
    from being solved."""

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
        self.sender, self.receiver = Observer(space, p, sender), Observer(space, p, receiver)
        self._early = _EARLY * min(self.sender.age, self.receiver.age)
        self.barriers = Barriers(space, p, self.sender, self.receiver)
        start, end = self.sender.samples.position[:1], self.receiver.samples.position[-1:]
        (sphere,) = symmetry.spheres(space, start, end, p[None])
        self.optics = Optics.of(space, sphere, start[0], p)

    def _is_sure(self, seen: Reading) -> bool:
        known = seen.error <= self.accuracy * max(abs(seen.clock), self._early)
        return known or seen.clock < -seen.error or seen.clock > self.sender.age + seen.error

    @cached_property
    def _last_light(self) -> Reading:
        return last_light(self.optics, self.barriers, self._is_sure)

    def last_seen(self) -> float | None:
        """The last reading of the sender's clock that the receiver ever sees, if there is one and
        it is known as well as any other."""
        seen = self._last_light
        return min(seen.clock, self.sender.age) if self._is_sure(seen) and seen.clock >= 0 else None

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
            seen, error = self._last_light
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
