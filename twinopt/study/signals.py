"""What each twin sees of another: a scenario's signals, from its twins' outcomes."""

import json
import pickle
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from twinopt import interrupts, progress
from twinopt.config.scenario import Scenario
from twinopt.config.signals import SignalPlan
from twinopt.errors import quote
from twinopt.numerics.kernel import Array
from twinopt.problem.outcome import STOPS, Basis, Outcome, Reason, stopped
from twinopt.study.outcomes import answers
from twinopt.study.results import Point, Signal
from twinopt.study.tasks import SOLVING, compiled, config_of

if TYPE_CHECKING:
    from twinopt.solvers.light.solve import Reception

_TIGHTEST = "1e-12"  # the tightest tolerance that rounding leaves most twins able to meet

Twins = Mapping[str, Sequence[Outcome]]


@dataclass(frozen=True, eq=False)
class SignalTask:
    """All the flashes of one signal, at one point of a sweep, for any process to solve."""

    scenario: str
    config: str  # the scenario as JSON
    name: str
    point: Point
    sender: Outcome
    receiver: Outcome
    most: int  # flashes

    def __reduce__(self) -> tuple[object, ...]:
        # An executor's own threads pickle this, and must not touch CasADi while another does.
        with SOLVING:
            return _restored, (pickle.dumps(vars(self)),)

    def solve(self, scenario: Scenario) -> Iterator[tuple[int, list[Signal]]]:
        yield 0, self.signals(scenario)

    def _unseen(
        self,
        signal_plan: SignalPlan,
        reason: Reason,
        cause: str,
        sent: list[float],
        basis: Basis | None = None,
    ) -> list[Signal]:
        """With no readings, one signal stands for them all."""
        head = self.scenario, self.name, self.point, signal_plan.sender, signal_plan.receiver
        blank = Signal(*head, reason.status, cause, reason.value, basis=basis)
        return [replace(blank, sent=reading) for reading in sent] or [blank]

    def _tightened(self, signal_plan: SignalPlan, p: Array) -> list[Outcome]:
        """Both twins at a tighter tolerance; each only if that gives the same path again."""
        scenario = compiled(json.dumps({**json.loads(self.config), "tolerance": _TIGHTEST}))

        def again(name: str, twin: Outcome) -> Outcome:
            new = _flown(next(answers(scenario.plans[name], p[None], None, twin))[1])
            if not (new.proper_time and twin.proper_time and new.winding == twin.winding):
                return twin
            same = abs(new.proper_time - twin.proper_time) <= (new.error or 0) + (twin.error or 0)
            return new if same else twin

        return [again(signal_plan.sender, self.sender), again(signal_plan.receiver, self.receiver)]

    def _seen(
        self, scenario: Scenario, p: Array, sent: Array
    ) -> tuple[list["Reception"], float | None]:
        """The flashes and the last light. A redshift magnifies the twins' own errors, so they are
        solved again for any flash whose accuracy those limit."""
        from twinopt.solvers.light.solve import Sight

        space, tolerance = scenario.spacetime, scenario.tolerance
        sight = Sight(space, p, self.sender, self.receiver, tolerance)
        receptions, last_seen = sight.receive(sent), sight.last_seen()
        limited = [i for i, got in enumerate(receptions) if got.limited_by_twins]
        if limited and tolerance > float(_TIGHTEST):
            sender, receiver = self._tightened(scenario.signal_plans[self.name], p)
            due = np.minimum(sent[limited], sender.proper_time or 0)
            sight = Sight(space, p, sender, receiver, tolerance)
            for i, got in zip(limited, sight.receive(due), strict=True):
                receptions[i] = got
            last_seen = sight.last_seen() if last_seen is None else last_seen
        return receptions, last_seen

    def signals(self, scenario: Scenario) -> list[Signal]:
        from twinopt.verify.causality.flashes import NONE_SENT  # slow to import, and often unused
        from twinopt.verify.observer import last_reading

        signal_plan, p = scenario.signal_plans[self.name], np.array(list(self.point.values()))
        if fault := signal_plan.fault(p[None]):
            return self._unseen(signal_plan, Reason.BAD_POINT, fault, [])
        sent = signal_plan.readings(p, last_reading(self.sender), self.most)
        if len(sent) > self.most:
            cause = f"its flashes are more than the limit of {self.most}; give a longer period"
            return self._unseen(signal_plan, Reason.BAD_POINT, cause, [])
        shown = (sent / scenario.unit).tolist()
        for name, twin in (
            (signal_plan.sender, self.sender),
            (signal_plan.receiver, self.receiver),
        ):
            if twin.reason:
                has_none = twin.status == "no_path"
                cause = f"{quote(name)} {'has no path' if has_none else 'is not solved'}"
                basis = twin.basis if has_none else None
                return self._unseen(signal_plan, twin.reason, cause, shown, basis)
        if not shown:
            return self._unseen(
                signal_plan, NONE_SENT.reason, NONE_SENT.message, [], NONE_SENT.basis
            )
        limit = scenario.time_limit
        deadline = None if limit is None else interrupts.Deadline(limit)
        try:
            with progress.searching(f"the signal {self.name}"), interrupts.cancellable(deadline):
                receptions, last_seen = self._seen(scenario, p, sent)
        except STOPS as stop:
            outcome = stopped(stop)
            assert outcome.reason and outcome.message
            return self._unseen(signal_plan, outcome.reason, outcome.message, shown)

        def time(value: float | None) -> float | None:
            return None if value is None else float(value / scenario.unit)

        head = self.scenario, self.name, self.point, signal_plan.sender, signal_plan.receiver
        return [
            Signal(
                *head,
                got.reason.status if got.reason else "solved",
                got.message,
                got.reason and got.reason.value,
                reading,
                time(got.received),
                time(got.error),
                got.frequency_ratio,
                time(last_seen),
                got.ray,
                got.basis,
            )
            for reading, got in zip(shown, receptions, strict=True)
        ]


def _restored(pickled: bytes) -> SignalTask:
    with SOLVING:
        return SignalTask(**pickle.loads(pickled))


def _flown(outcomes: Sequence[Outcome]) -> Outcome:
    """A census stands for its first geodesic, the longest."""
    return next((outcome for outcome in outcomes if not outcome.reason), outcomes[0])


def signal_tasks(
    name: str, scenario: Scenario, table: Sequence[tuple[Point, Twins]]
) -> Iterator[SignalTask]:
    """For the scenario called `name`, at some points of its sweep. Signals whose sender or
    receiver is not among a point's twins are left out."""
    config = config_of(scenario)
    for point, twins in table if scenario.signal_plans else ():
        for signal_plan in scenario.signal_plans.values():
            if signal_plan.sender in twins and signal_plan.receiver in twins:
                pair = _flown(twins[signal_plan.sender]), _flown(twins[signal_plan.receiver])
                yield SignalTask(
                    name, config, signal_plan.name, point, *pair, scenario.most_flashes
                )


def signals_at(name: str, scenario: Scenario, point: Point, twins: Twins) -> Iterator[Signal]:
    for task in signal_tasks(name, scenario, [(point, twins)]):
        yield from task.signals(scenario)
