"""What a twin sees of another between her flashes, which may be too few to draw a curve through."""

from weakref import WeakKeyDictionary

import numpy as np

from twinopt.config.scenario import Scenario
from twinopt.numerics.kernel import Array
from twinopt.problem.worldline import Worldline
from twinopt.report.figures.scene import Flashes
from twinopt.study.light_curves import sampled_light

_traced = WeakKeyDictionary[Worldline, WeakKeyDictionary[Worldline, Array]]()


def flashed(flashes: Flashes) -> Array:
    """Shape (N, 3): when each flash that arrives is sent and received, and its frequency ratio."""
    rows = [(s.sent, s.received, s.frequency_ratio) for s in flashes.arrived]
    return np.array(rows, float).reshape(-1, 3)


def watched(scenario: Scenario, flashes: Flashes) -> Array:
    """As `flashed`, with enough further light for smooth curves."""
    known = _traced.setdefault(flashes.sender.worldline, WeakKeyDictionary())
    if (receiver := flashes.receiver.worldline) not in known:
        pair = flashes.sender.row, flashes.receiver.row
        last_seen = flashes.arrived[0].last_seen
        known[receiver] = sampled_light(scenario, *pair, flashed(flashes), last_seen)
    return np.unique(np.vstack([known[receiver], flashed(flashes)]), axis=0)
