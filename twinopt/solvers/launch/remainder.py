"""What is left of a flight to a singularity, which is approached but never reached.

Near it, what is left of each coordinate is a power of the proper time that is left. It is then
proportional to the way that would be left if all rates stayed as they are, so a secant through
two steps finds the end. Secants from far out miss the power, and those from close in are spoilt by
rounding. As in Ridders's method, the one that best agrees with its neighbours is taken.

Secants share the rounding of the flight's last steps, so their agreement does not show it. It is
added to the error bound as a share of the way that is left.
"""

from typing import NamedTuple

import numpy as np

from twinopt.numerics.integrate import Integrations
from twinopt.numerics.kernel import Array
from twinopt.solvers.launch.equations import MAX_ROUNDOFF, Event, LegEquations

_EARLIER = 4  # times as far from the end, from each point of a secant to the next
_SECANTS = 12  # they span seven decades of the distance from the end
_OTHER_GAPS = 0.1  # the weight of a secant's other disagreements, as two can agree by chance
_ACCUMULATED = 10  # the sum of the last steps' rounding, over that of the last velocity
_FAINTEST_POWER = 0.05  # below it a coordinate may diverge, as Schwarzschild's t at the horizon


class Remainder(NamedTuple):
    """Of each coordinate, the fuel and the proper time. `error` is infinite if there is no end."""

    rest: Array
    error: Array


class Approach:
    """One twin's steps towards the `until` of one leg."""

    def __init__(self, equations: LegEquations) -> None:
        self._equations = equations
        self._places, self._ways = list[Array](), list[Array]()
        self._roundoff = 0.0  # relative, of the last velocity

    def add(self, result: Integrations, which: int, q: Array, origin: Array, clock: float) -> None:
        """The steps of one of a round's flights, which began at that reading of its `clock`."""
        steps, n = result.steps, len(origin)
        assert steps
        own = steps.flight == which
        s, y = np.append(steps.s[own], result.s[which]), np.vstack([steps.y[own], result.y[which]])
        probe = self._equations.probe(s, y, q)
        ahead = (probe.rates > 0) & (self._equations.kinds == Event.UNTIL)
        to_go = np.where(ahead, np.abs(probe.events / probe.rates), np.inf).min(1, initial=np.inf)
        rates = np.column_stack([probe.slope[:, :n], probe.slope[:, -1], np.ones(len(s))])
        self._places.append(np.column_stack([y[:, :n] + origin, y[:, -1], clock + s]))
        self._ways.append(to_go[:, None] * rates)
        self._roundoff = float(np.fmin(probe.roundoff[-1], MAX_ROUNDOFF))

    def remainder(self, tiny: Array) -> Remainder:
        """A way that is no more than `tiny` need not shrink."""
        places, ways = np.vstack(self._places), np.vstack(self._ways)
        chosen, to_go = [len(ways) - 1], ways[:, -1]
        for _ in range(_SECANTS):
            further = np.isfinite(to_go) & (to_go > _EARLIER * to_go[chosen[-1]])
            chosen.append(np.flatnonzero(further[: chosen[-1]]).max(initial=0))
        places, ways = places[chosen] - places[-1], ways[chosen]
        ends = places[:-1] - ways[:-1] * np.diff(places, axis=0) / np.diff(ways, axis=0)
        shrunk = np.log(np.abs(ways[1:] / ways[:-1]))
        powers = shrunk / shrunk[:, -1:]
        gaps = np.abs(np.diff(ends, axis=0)) + np.abs(ends[:-1] * (powers[:-1] / powers[1:] - 1))
        errors = gaps[:-1] + _OTHER_GAPS * (gaps[1:] + np.abs(ends[:-2] - ends[0]))
        errors[np.isnan(errors) | ~(powers[0] > _FAINTEST_POWER)] = np.inf
        errors += _ACCUMULATED * self._roundoff * np.nan_to_num(np.abs(ways[0]))
        best = errors.argmin(axis=0), np.arange(len(tiny))
        there = np.abs(ways[0]) <= tiny
        return Remainder(
            np.where(there, 0, ends[best]), np.where(there, abs(ways[0]), errors[best])
        )
