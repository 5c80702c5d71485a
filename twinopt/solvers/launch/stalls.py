"""Why a flight makes no more progress, although its leg has not ended."""

from typing import NamedTuple

import numpy as np

from twinopt.numerics.integrate import Ending, Integrations
from twinopt.numerics.kernel import Array
from twinopt.solvers.launch.equations import MAX_ROUNDOFF, Event, Probe

COINCIDES = 1e-13
"""Of the time flown: two events so close are one."""

_RUNAWAY = 1e60  # of gamma^2, at which a stall is put down to speed
_OVERFLOWING = 1e-70  # of the speed of light in a coordinate: the metric is too large to square
_MOST_STALLS = 5  # each takes a flight some 14 decades of proper time closer to a singularity
_MOST_BOUNCES = 5  # returns to a kink with no time passing: more than any corner explains


class Stall(NamedTuple):
    """Which flights are in each condition."""

    slowed: Array  # the step has shrunk to the rounding of s, so another round gets further
    stopped: Array  # another round would get no further
    chattering: Array
    runaway: Array


class Stalls:
    """For one leg of some flights."""

    def __init__(self, kinds: Array, count: int) -> None:
        self._kinks = kinds == Event.KINK
        self._stalls, self._bounces = np.zeros((2, count), int)

    def after(self, live: Array, result: Integrations, probe: Probe, clock: Array) -> Stall:
        """After a round, which left these flights with these readings."""
        slowed = result.ending == Ending.STALLED
        stuck = slowed | (result.ending == Ending.EXHAUSTED)
        instant = result.s <= COINCIDES * clock
        self._stalls[live] += stuck & instant
        accurate = (probe.roundoff < MAX_ROUNDOFF / 2) & np.isfinite(probe.slope).all(axis=1)
        stopped = stuck & (~accurate | (instant & ~slowed) | (self._stalls[live] >= _MOST_STALLS))
        to_kink = np.abs(probe.events / probe.rates)[:, self._kinks]
        caught = instant & accurate & (to_kink <= COINCIDES * clock[:, None]).any(axis=1)
        self._bounces[live] = caught * (self._bounces[live] + 1)
        chattering = caught & (stopped | (self._bounces[live] >= _MOST_BOUNCES))
        runaway = slowed & ~instant & (probe.boost > _RUNAWAY)
        runaway |= (
            stopped & ~(probe.light.min(axis=1) > _OVERFLOWING) & (probe.light > 0).all(axis=1)
        )
        return Stall(slowed, stopped, chattering, runaway)
