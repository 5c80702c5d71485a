"""First guesses for trips of many laps, as in the multi-revolution Lambert problem.

Over many laps the angle flown depends sharply on the launch's speed, which sets the period, and
the rest of the miss gently on its direction. So each of a grid of directions first gets the speed
that gives the trip's mean angular velocity, over ever more of the trip. Only then are the best ones
aimed in all directions.
"""

import numpy as np

from twinopt.numerics.kernel import Array
from twinopt.numerics.levenberg import Linearisation
from twinopt.solvers.two_event.shooting import Fan

_SPEEDS = np.geomspace(0.2, 5, 40)  # in units of the problem's own, to bracket the right ones
_SLANTS = np.array([0.1, 0.3, 0.6, 0.95, 1.3])  # radians, between a launch and the way round
# A speed that is right for some laps errs by less than one lap over so many times as long.
_FIRST_LAPS, _GROWTH = 5, 4
_MOST_CHANGE = 0.1  # of a speed, in one correction: the period is far from linear in it
_SHORTLISTS, _AIMED = (12, 8), 5  # how many are corrected again, and then aimed; each is costly


class Orbits(Fan):
    order, tolerance, hit = 10, 3e-6, 1e-4
    laps = 3.0, np.inf
    confined = False  # nearly all neighbours of a low orbit meet the ground

    @property
    def _round(self) -> int:
        """Which y goes round most often."""
        periods = self.reduced.periods
        return int(np.argmax(np.abs(self.reduced.target[0]) / np.where(periods, periods, np.inf)))

    def _directions(self) -> Array:
        """The first is straight round."""
        across = np.kron(np.tan([*_SLANTS, *-_SLANTS])[:, None], np.eye(self.m - 1))
        across = np.vstack([np.zeros(self.m - 1), across])
        along = np.sign(self.reduced.target[0, self._round])
        ways = np.insert(across, self._round, along, axis=1)
        return ways / np.linalg.norm(ways, axis=1, keepdims=True)

    def _corrected(self, aims: Array, share: float) -> tuple[Array, Array]:
        """One step of Newton's method in the speed, towards the straight line's angle after a
        share of the trip; and the miss that the step should leave."""
        ends, slopes = self.ends(np.zeros(len(aims), int), aims, share=share)
        miss = ends[:, : self.m] - share * self.reduced.target[0]
        by_speed = np.einsum("bij,bj->bi", slopes[:, : self.m], aims)
        change = np.clip(-miss / by_speed, -_MOST_CHANGE, _MOST_CHANGE)[:, self._round, None]
        kept = np.isfinite(change[:, 0])
        return (aims * (1 + change))[kept], (miss + by_speed * change)[kept]

    def seeds(self) -> tuple[Array, Array]:
        stages = max(0, int(np.ceil(np.log(self.reduced.laps / _FIRST_LAPS) / np.log(_GROWTH))))
        ways, share = self._directions(), float(_GROWTH**-stages)
        ends = self.ends(np.zeros(len(_SPEEDS), int), _SPEEDS[:, None] * ways[0], share=share)[0]
        ahead = ends[:, self._round] - share * self.reduced.target[0, self._round]
        k = np.flatnonzero(ahead[:-1] * ahead[1:] < 0)
        speeds = _SPEEDS[k] + np.diff(_SPEEDS)[k] * ahead[k] / (ahead[k] - ahead[k + 1])
        aims, miss = self._corrected((speeds[:, None, None] * ways).reshape(-1, self.m), share)
        while share < 1 and len(aims):
            aims, miss = self._corrected(aims, share := _GROWTH * share)
        for count in _SHORTLISTS:
            aims, miss = self._corrected(aims[np.argsort(np.linalg.norm(miss, axis=1))[:count]], 1)
        best = np.argsort(np.linalg.norm(miss, axis=1))[:_AIMED]
        return np.zeros(len(best), int), aims[best]

    def residual(self, miss: Array, ends: Array, slopes: Array) -> Linearisation:
        """The miss where a shot passes the end's angle, by extrapolation along its velocity w. The
        miss in that angle is divided by the laps, since a slight change of speed mends it."""
        k, w, (by_y, by_w) = [self._round], ends[:, self.m :, None], np.split(slopes, 2, axis=1)
        delay = miss[:, k, None] / w[:, k]
        by_delay = (by_y[:, k] - delay * by_w[:, k]) / w[:, k]
        residual, jacobian = miss - (w * delay)[..., 0], by_y - by_w * delay - w * by_delay
        residual[:, k], jacobian[:, k] = (v[:, k] / self.reduced.laps for v in (miss, by_y))
        return Linearisation(residual, jacobian)

    def moved(self, live: Array, aims: Array, steps: Array) -> Array:
        """A turn leaves the speed as it was, to second order too."""
        speeds, new = np.linalg.norm(aims, axis=1, keepdims=True), aims + steps
        wanted = speeds + (aims * steps).sum(axis=1, keepdims=True) / speeds
        return new * wanted / np.linalg.norm(new, axis=1, keepdims=True)
