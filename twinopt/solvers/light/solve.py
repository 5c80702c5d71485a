"""What one twin sees of another's flashes."""

from dataclasses import dataclass

import numpy as np

from twinopt import progress
from twinopt.numerics.kernel import EPSILON, Array
from twinopt.problem.outcome import Basis, Outcome, Reason
from twinopt.problem.problem import LightRay
from twinopt.problem.reduction import sphere_between, with_symmetry_first
from twinopt.solvers.light import search
from twinopt.solvers.light.arrival import Arrivals, arrivals, by_phase, doppler
from twinopt.solvers.light.last_light import Reading, is_ever_seen, last_light
from twinopt.solvers.light.link import Link
from twinopt.solvers.light.optics import Optics
from twinopt.solvers.light.trajectory import judged
from twinopt.spacetime.metric import Spacetime
from twinopt.verify.causality import Obstruction
from twinopt.verify.causality.flashes import ARRIVES_LATE, UNSENT, Flashes
from twinopt.verify.observer import Observer

ACCURACY = 1e-8
"""Of the receiver's reading, unless the twins' own tolerance is too loose for that."""

_LOOSER = 10  # times the twins' tolerance: a reading inherits the errors of two clocks and places
_EARLY = 1e-3  # of the shorter life: a reading nearer to zero is allowed this one's error
_STORED = 64 * EPSILON  # of a coordinate: the rounding of a worldline's polynomial

_SEARCHED = "the first of the images found on the wavefront"
_NOT_FOUND = (
    "no ray to the receiver was found that could be shown to be the first; look for something in "
    "the way, such as a singularity or a planet, or for a place where neighbouring rays part fast"
)
_NARROW = (
    "light is faster in a feature of the metric that is too narrow for the search to follow, so "
    "the first ray could not be told; widen the feature, or shorten the flights"
)
_PASSED_FIRST = (
    "the first light passes before the receiver's flight starts, and no later image was found; "
    "start her flight sooner, or send later"
)


@dataclass(frozen=True)
class Reception:
    """Of one flash, in geometric units. With no `reason`, the verifier has passed its ray, or the
    twins are together and it has none. It is `limited_by_twins` if only the twins' own errors keep
    it from being solved."""

    reason: Reason | None
    message: str | None = None
    received: float | None = None
    error: float | None = None
    frequency_ratio: float | None = None
    ray: Array | None = None
    limited_by_twins: bool = False
    basis: Basis | None = None


def _missed(why: Obstruction) -> Reception:
    return Reception(why.reason, why.message, basis=why.basis)


class Sight:
    """One solved twin as another sees her, with the swept parameters p, (k,)."""

    def __init__(
        self, space: Spacetime, p: Array, sender: Outcome, receiver: Outcome, tolerance: float
    ) -> None:
        self.space, self.p, self.accuracy = space, p, max(ACCURACY, _LOOSER * tolerance)
        self.sender, self.receiver = Observer(space, p, sender), Observer(space, p, receiver)
        self._early = _EARLY * min(self.sender.age, self.receiver.age)
        self.flashes = Flashes(space, p, self.sender, self.receiver)
        self._last_lights: dict[Optics, Reading] = {}
        self.optics = self._optics(symmetric=True)

    def _optics(self, symmetric: bool) -> Optics:
        start, end = self.sender.samples.position[0], self.receiver.samples.position[-1]
        sphere = sphere_between(self.space, start, end, self.p, symmetric)
        return Optics.of(self.space, sphere, start, self.p)

    def _is_sure(self, seen: Reading) -> bool:
        known = seen.error <= self.accuracy * max(abs(seen.clock), self._early)
        return known or seen.clock < -seen.error or seen.clock > self.sender.age + seen.error

    def _last_light(self) -> Reading:
        if self.optics not in self._last_lights:
            self._last_lights[self.optics] = last_light(self.optics, self.flashes, self._is_sure)
        return self._last_lights[self.optics]

    def last_seen(self) -> float | None:
        """The last reading of the sender's clock that the receiver ever sees, if there is one and
        it is known as well as any other."""
        seen = self._last_light()
        if not (self._is_sure(seen) and seen.clock >= 0):
            return None
        if seen.clock < self.sender.age:
            return seen.clock
        return self.sender.age if is_ever_seen(self.optics, self.flashes) else None

    def _allowed(self, clock: Array) -> Array:
        return self.accuracy * np.maximum(clock, self._early)

    def _solved(self, clock: float, error: float, ratio: float, ray: Array) -> Reception:
        basis = self.flashes.first_basis
        message = _SEARCHED if basis == "search" else None
        return Reception(None, message, clock, error, ratio, ray, basis=basis)

    def _verdicts(self, link: Link, found: Arrivals) -> tuple[list[Outcome], list[Array]]:
        flash, count = found.rays.flash, len(found.rays)
        start, p = link.home[flash], np.tile(self.p, (count, 1))
        slack = _STORED * (np.abs(start) + np.abs(found.place))
        events = start, found.place, np.zeros_like(start)
        problem = LightRay(self.space, p, *events, ACCURACY, end_error=slack)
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
            return _missed(ARRIVES_LATE)
        if clock + error < 0:
            passed = self.flashes.passed()
            return _missed(passed) if passed else Reception(Reason.NONE_FOUND, _PASSED_FIRST)
        scale = max(clock, self._early)
        if verdict.reason or not error <= self.accuracy * scale:
            share = error / scale
            cause = f"the reading is good only to {share:.0e} of itself, at a shift of {ratio:.1e}"
            remedy, by_twins = "send it at another time", bool(found.inherited[i] > found.error[i])
            if share < _LOOSER * 1e-4:
                remedy += f", or accept that with 'tolerance: {2 * share / _LOOSER:.0e}'"
            return Reception(Reason.ROUNDING, f"{cause}; {remedy}", limited_by_twins=by_twins)
        return self._solved(min(max(clock, 0.0), age), error, ratio, ray)

    def _traced(self, sent: Array) -> list[Reception]:
        """Of flashes at increasing readings that no proof has excluded."""
        link = Link(self.optics, self.flashes, sent)
        cause = _NARROW if self.flashes.has_narrow_shortcut else _NOT_FOUND
        receptions = [Reception(Reason.NONE_FOUND, cause)] * len(sent)
        together, q, delay = link.meetings()
        together &= delay <= self._allowed(self.receiver.at(q).clock)
        if len(met := np.flatnonzero(together)):
            reading, ratios = self.receiver.at(q[met]).clock, doppler(link, met, q[met])
            errors = self.sender.clock_error(sent[met]) / ratios + delay[met]
            errors += self.receiver.clock_error(reading)
            numbers = np.column_stack([reading, errors, ratios])
            for i, (clock, error, ratio) in zip(met.tolist(), numbers.tolist(), strict=True):
                receptions[i] = self._solved(clock, error, ratio, link.home[[i, i]])
        if len(rays := search.first_rays(link, np.flatnonzero(~together))):
            with progress.searching(f"the check of {len(rays)} rays"):
                found = arrivals(link, rays)
                if self.flashes.is_flat:
                    unsure = found.error + found.inherited > self._allowed(found.clock)
                    unsure &= (found.clock > 0) & (found.clock < self.receiver.age)
                    found = by_phase(link, found, np.flatnonzero(unsure))
                verdicts, events = self._verdicts(link, found)
            for i, flash in enumerate(rays.flash.tolist()):
                receptions[flash] = self._reception(found, i, verdicts[i], events[i])
        return receptions

    def receive(self, sent: Array) -> list[Reception]:
        """The flashes at some readings of the sender's clock, none of them negative. If the
        verifier rejects a symmetry for one ray, then nothing that was found with it is kept."""

        def attempt(symmetric: bool) -> list[Reception]:
            self.optics = self.optics if symmetric else self._optics(symmetric)
            return self._receive(sent)

        return with_symmetry_first(attempt, lambda found: [got.reason for got in found])

    def _receive(self, sent: Array) -> list[Reception]:
        sender = self.sender
        readings, index = np.unique(np.minimum(sent, sender.age), return_inverse=True)
        with progress.searching("the last light that she sees"):
            seen, error = self._last_light()
        late = readings > seen + error + self.accuracy * max(seen, 0)
        causes = self.flashes.obstructions(readings)
        found = {
            i: _missed(cause or ARRIVES_LATE) for i, cause in enumerate(causes) if cause or late[i]
        }
        if rest := [i for i in range(len(readings)) if i not in found]:
            found |= dict(zip(rest, self._traced(readings[rest]), strict=True))
        unsent = (sent > sender.last_reading).tolist()
        return [
            _missed(UNSENT) if too_late else found[i]
            for i, too_late in zip(index.tolist(), unsent, strict=True)
        ]
