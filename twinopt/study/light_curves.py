"""More light between two solved twins than their signal sends, for curves of what is seen."""

import numpy as np

from twinopt import interrupts
from twinopt.config.scenario import Scenario
from twinopt.numerics.kernel import Array
from twinopt.problem.outcome import STOPS, Outcome, stopped
from twinopt.problem.worldline import in_unit
from twinopt.study.results import Row
from twinopt.study.tasks import SOLVING

_STEPS = 40  # across a plot; a shorter step looks smooth
_ROUNDS, _SPLIT = 2, 8  # a step that is longer is split so often, into so many
# The last light may arrive a rounding too late, or behind a horizon never, so it is approached.
_NEAR_THE_END = np.array([1e-2, 3e-3, 1e-3, 1e-6])


def _outcome(row: Row, unit: float) -> Outcome:
    """The row in geometric units."""
    assert row.worldline
    age, error = (unit * (time or 0) for time in (row.proper_time, row.error))
    return Outcome(None, None, age, error, worldline=in_unit(row.worldline, 1.0), end=row.end)


def _between(known: Array, age: float) -> Array:
    """Readings at which to send more light: where the receiver, who ages by `age`, would wait
    long for it, or where its shift changes fast."""
    sent, received, shift = known[:, 0], known[:, 1], np.log(known[:, 2])
    jumps = np.abs(np.diff(shift)) > 4 * np.ptp(shift) / _STEPS + 1e-6
    wide = jumps | (np.diff(received) > 2 * age / _STEPS)
    return np.linspace(sent[:-1][wide], sent[1:][wide], _SPLIT + 1)[1:-1].ravel()


def _traced(scenario: Scenario, sender: Row, receiver: Row, known: Array, last: float) -> Array:
    from twinopt.solvers.light.solve import Sight  # slow to import, and often unused

    unit, p = scenario.unit, np.array(list(sender.point.values()))
    twins = _outcome(sender, unit), _outcome(receiver, unit)
    sight = Sight(scenario.spacetime, p, *twins, scenario.tolerance)
    sent = last * np.append(np.linspace(0, 1, _STEPS, endpoint=False), 1 - _NEAR_THE_END)
    for _ in range(1 + _ROUNDS):
        rows = [
            (reading, got.received / unit, got.frequency_ratio)
            for reading, got in zip(sent, sight.receive(sent * unit), strict=True)
            if got.received is not None
        ]
        known = np.unique(np.vstack([known, np.array(rows, float).reshape(-1, 3)]), axis=0)
        if not len(sent := _between(known, receiver.proper_time or 0)):
            break
    return known


def sampled_light(
    scenario: Scenario, sender: Row, receiver: Row, known: Array, last_seen: float | None
) -> Array:
    """Shape (N, 3): when light is sent and received, and its frequency ratio, for the `known`
    flashes and more. These are solved and verified as any flash is, within the time limit."""
    deadline = interrupts.Deadline(scenario.time_limit) if scenario.time_limit else None
    try:
        with SOLVING, interrupts.cancellable(deadline):
            return _traced(scenario, sender, receiver, known, last_seen or sender.proper_time or 0)
    except STOPS as stop:
        stopped(stop)
        return known
