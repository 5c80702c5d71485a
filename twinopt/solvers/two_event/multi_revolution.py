"""First guesses for trips of many laps, as in the multi-revolution Lambert problem.

Over many laps the angle flown depends sharply on the launch's speed, which sets the period, and
the rest of the miss gently on its direction. So each of a grid of directions first gets the speed
that keeps the trip's pace, over ever more of it, and only then are the best ones steered.
"""

import numpy as np

from twinopt.numerics.integrate import Ending, Flights
from twinopt.numerics.kernel import Array
from twinopt.solvers.two_event.shooting import NUDGE, Fan

_SPEEDS = np.geomspace(0.2, 5, 40)  # in units of the problem's own
_SLANTS = np.array([0.1, 0.3, 0.6, 0.95, 1.3])  # radians, between a launch and the way round
_FIRST_LAPS, _GROWTH = 5, 4  # a pace that holds for some laps is out by less than one at the next
_SWAY = 0.1  # of a speed: the most that one correction changes it by
_SHORTLISTS, _STEERED = (12, 8), 5  # how many are paced again, and then steered


class Orbits(Fan):
    order, tolerance, hit = 10, 3e-6, 1e-4
    laps = 3.0, np.inf
    confined = False  # nearly all neighbours of a low orbit meet the ground

    @property
    def _round(self) -> int:
        """Which y goes round most often."""
        periods = self.reduced.periods
        return int(np.argmax(np.abs(self.reduced.target[0]) / np.where(periods, periods, np.inf)))

    def _behind(self, aims: Array, share: float) -> Array:
        """By how much flights from the start miss the straight line, after a share of the trip."""
        flights = self.fly(np.zeros(len(aims), int), aims, share=share)
        miss = flights.y[:, : self.m] - share * self.reduced.target[0]
        return np.where((flights.ending == Ending.ARRIVED)[:, None], miss, np.nan)

    def _directions(self) -> Array:
        """The first is straight round."""
        across = np.kron(np.tan([*_SLANTS, *-_SLANTS])[:, None], np.eye(self.m - 1))
        across = np.vstack([np.zeros(self.m - 1), across])
        along = np.sign(self.reduced.target[0, self._round])
        ways = np.insert(across, self._round, along, axis=1)
        return ways / np.linalg.norm(ways, axis=1, keepdims=True)

    def _paced(self, aims: Array, share: float) -> tuple[Array, Array]:
        """One step of Newton's method in the speed, and the miss that it should leave."""
        nudged = np.vstack([aims, aims * (1 + NUDGE)])
        miss, other = np.split(self._behind(nudged, share), 2)
        slopes = (other - miss) / NUDGE
        change = np.clip(-miss / slopes, -_SWAY, _SWAY)[:, self._round, None]
        kept = np.isfinite(change[:, 0])
        return (aims * (1 + change))[kept], (miss + slopes * change)[kept]

    def seeds(self) -> tuple[Array, Array]:
        stages = max(0, int(np.ceil(np.log(self.reduced.laps / _FIRST_LAPS) / np.log(_GROWTH))))
        ways, share = self._directions(), float(_GROWTH**-stages)
        lead = self._behind(_SPEEDS[:, None] * ways[0], share)[:, self._round]
        k = np.flatnonzero(lead[:-1] * lead[1:] < 0)
        speeds = _SPEEDS[k] + np.diff(_SPEEDS)[k] * lead[k] / (lead[k] - lead[k + 1])
        aims, miss = self._paced((speeds[:, None, None] * ways).reshape(-1, self.m), share)
        while share < 1 and len(aims):
            aims, miss = self._paced(aims, share := _GROWTH * share)
        for count in _SHORTLISTS:
            aims, miss = self._paced(aims[np.argsort(np.linalg.norm(miss, axis=1))[:count]], 1)
        best = np.argsort(np.linalg.norm(miss, axis=1))[:_STEERED]
        return np.zeros(len(best), int), aims[best]

    def miss(self, sides: Array, flights: Flights) -> tuple[Array, Array]:
        """Taken where a flight passes the end's angle. Being late counts little: a slight change
        of speed mends it."""
        (miss, laps), w = super().miss(sides, flights), flights.y[:, self.m :]
        late = miss[:, self._round, None]
        miss = miss - w * late / w[:, self._round, None]
        miss[:, self._round] = late[:, 0] / self.reduced.laps
        return miss, laps

    def moved(self, aims: Array, steps: Array) -> Array:
        """A turn leaves the speed as it was, to second order too."""
        speeds, new = np.linalg.norm(aims, axis=1, keepdims=True), aims + steps
        wanted = speeds + (aims * steps).sum(axis=1, keepdims=True) / speeds
        return new * wanted / np.linalg.norm(new, axis=1, keepdims=True)
