"""What each twin sees of another: a scenario's signals, from its twins' outcomes."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from twinopt.study.results import Point, Signal
from twinopt.study.scenario import Scenario
from twinopt.verify.outcome import Outcome, Reason


def signals_at(
    name: str, scenario: Scenario, point: Point, twins: Mapping[str, Sequence[Outcome]]
) -> Iterator[Signal]:
    """The flashes of the scenario called `name`, at one point of its sweep. Signals whose sender
    or receiver is not among `twins` are left out."""
    p = np.array(list(point.values()))
    for beacon in scenario.beacons.values():
        if beacon.sender in twins and beacon.receiver in twins:
            head = name, beacon.name, point, beacon.sender, beacon.receiver
            for sent in beacon.readings(p, twins[beacon.sender][0].proper_time or 0).tolist():
                reason = Reason.NONE_FOUND.value
                yield Signal(*head, "failed", "no ray was found", reason, sent / scenario.unit)
