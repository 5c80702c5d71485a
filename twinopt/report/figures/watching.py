"""What a twin sees of another between her flashes, which may be too few to draw a curve through."""

from weakref import WeakKeyDictionary

import numpy as np

from twinopt import interrupts
from twinopt.config.scenario import Scenario
from twinopt.numerics.kernel import Array
from twinopt.problem.outcome import STOPS, Outcome, stopped
from twinopt.problem.worldline import Worldline, in_unit
from twinopt.report.figures.scene import Flashes, Track
from twinopt.study.tasks import SOLVING

_STEPS = 40  # across a plot; a shorter step looks smooth
_ROUNDS, _SPLIT = 2, 8  # a step that is longer is split so often, into so many
# The last light may arrive a rounding too late, or behind a horizon never, so it is approached.
_NEAR_THE_END = np.array([1e-2, 3e-3, 1e-3, 1e-6])
_traced = WeakKeyDictionary[Worldline, WeakKeyDictionary[Worldline, Array]]()


def flashed(flashes: Flashes) -> Array:
    """Shape (N, 3): when each flash that arrives is sent and received, and its frequency ratio."""
    rows = [(s.sent, s.received, s.frequency_ratio) for s in flashes.arrived]
    return np.array(rows, float).reshape(-1, 3)


def _outcome(track: Track, unit: float) -> Outcome:
    age, error = (unit * (time or 0) for time in (track.row.proper_time, track.row.error))
    worldline = in_unit(track.worldline, 1.0)
    return Outcome(None, None, age, error, worldline=worldline, end=track.row.end)


def _between(known: Array, age: float) -> Array:
    """Readings at which to send more light: where the receiver, who ages by `age`, would wait
    long for it, or where its shift changes fast."""
    sent, received, shift = known[:, 0], known[:, 1], np.log(known[:, 2])
    jumps = np.abs(np.diff(shift)) > 4 * np.ptp(shift) / _STEPS + 1e-6
    wide = jumps | (np.diff(received) > 2 * age / _STEPS)
    return np.linspace(sent[:-1][wide], sent[1:][wide], _SPLIT + 1)[1:-1].ravel()


def _trace(scenario: Scenario, flashes: Flashes) -> Array:
    from twinopt.solvers.light.solve import Sight  # slow to import, and often unused

    unit, known, (first, *_) = scenario.unit, flashed(flashes), flashes.arrived
    twins = _outcome(flashes.sender, unit), _outcome(flashes.receiver, unit)
    sight = Sight(scenario.spacetime, flashes.sender.p, *twins, scenario.tolerance)
    last = first.last_seen or flashes.sender.row.proper_time or 0
    sent = last * np.append(np.linspace(0, 1, _STEPS, endpoint=False), 1 - _NEAR_THE_END)
    for _ in range(1 + _ROUNDS):
        rows = [
            (reading, got.received / unit, got.frequency_ratio)
            for reading, got in zip(sent, sight.receive(sent * unit), strict=True)
            if got.received is not None
        ]
        known = np.unique(np.vstack([known, np.array(rows, float).reshape(-1, 3)]), axis=0)
        if not len(sent := _between(known, flashes.receiver.row.proper_time or 0)):
            break
    return known


def watched(scenario: Scenario, flashes: Flashes) -> Array:
    """As `flashed`, with enough further light for smooth curves. It is solved and verified like
    the flashes themselves, within the time limit."""
    known = _traced.setdefault(flashes.sender.worldline, WeakKeyDictionary())
    if (receiver := flashes.receiver.worldline) not in known:
        deadline = interrupts.Deadline(scenario.time_limit) if scenario.time_limit else None
        try:
            with SOLVING, interrupts.cancellable(deadline):
                known[receiver] = _trace(scenario, flashes)
        except STOPS as stop:
            stopped(stop)
            known[receiver] = flashed(flashes)
    return np.unique(np.vstack([known[receiver], flashed(flashes)]), axis=0)
