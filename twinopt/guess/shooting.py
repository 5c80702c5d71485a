"""First guesses by shooting: a fan of flights, steered onto the other event. They find what
climbing cannot: saddles, many laps, and paths that graze a pole or the centre."""

import casadi as ca
import numpy as np

from twinopt.numerics.curve import Curve
from twinopt.numerics.integrate import Ending, Flights, Integrator
from twinopt.numerics.kernel import Array
from twinopt.problem import windings
from twinopt.problem.candidate import COARSE
from twinopt.problem.equations import Equations
from twinopt.problem.reduced import ReducedProblem
from twinopt.spacetime import observers

_STEPS, _STEPS_PER_LAP = 200, 100  # then a flight counts as lost
_SHORTEST = 1e-8  # step, as a share of the trip
_FAN = {1: (100, 12), 2: (600, 40), 3: (1500, 70)}  # by dimension: flights, and how many to steer
_SCOUTING, _STEERING = 2e-4, 2e-5  # the integrator's tolerances
_NUDGE = 1e-6  # of an aim, for its finite differences
_HIT, _SAME_AIM = 1e-3, 3e-3
_TRIES = 18
_PATIENCE, _PROGRESS = 4, 0.7  # in so many tries, a miss must shrink to this share
_STRIDE = 0.3  # of an aim's size: the longest step of Newton's method
_FAVOUR = 0.2  # times the miss of an aim that does better than its neighbours


def _integrator(equations: Equations) -> Integrator:
    s, y, w, q = equations.symbols
    slope = ca.vertcat(w, equations.system.f)
    return Integrator(s, ca.vertcat(y, w), q, slope, domain=equations.domain, order=5)


class _Fan:
    """Flights from one event (`side` 0 or 1) to the other's time. An aim is a momentum in the axes
    of an observer there, in units of the problem's own speed."""

    def __init__(self, reduced: ReducedProblem, side: int, any_winding: bool) -> None:
        equations, near = reduced.equations, reduced.surroundings
        self.reduced, self.side, self.m = reduced, side, len(equations.moving)
        self.integrate = reduced.chart.home.derived(
            ("fan", equations), lambda: _integrator(equations)
        )
        self.periods = reduced.periods * any_winding
        axes = [0, *equations.moving]
        self.g, self.observer = near.metrics[side][np.ix_(axes, axes)], near.velocities[side][axes]
        self.unit = reduced.scales[0, equations.moving] / reduced.duration[0]
        lengths = np.sqrt(np.diag(observers.rest_space(self.g, self.observer))) * self.unit
        way = max(1, np.abs(reduced.target).max())
        self.speed = min(
            way * lengths.max() / near.lapses[side], max(lengths.max() / near.lapses[side], 1)
        )

    def fly(self, aims: Array, tolerance: float, record: bool = False) -> Flights:
        reduced, side = self.reduced, self.side
        v = observers.boosted(self.g, self.observer, aims * self.speed)[:, 1:] / self.unit
        state = np.hstack([np.tile(side * reduced.target[0], (len(v), 1)), v])
        return self.integrate(
            state,
            reduced.q[0],
            side,
            1 - side,
            tolerance / max(1, reduced.laps),
            first_step=1 / (30 + reduced.swing),
            shortest=_SHORTEST,
            max_steps=_STEPS + int(_STEPS_PER_LAP * reduced.cycles),
            record=record,
        )

    def miss(self, flights: Flights) -> Array:
        """NaN for a flight that is lost."""
        miss = flights.y[:, : self.m] - (1 - self.side) * self.reduced.target[0]
        return np.where((flights.ending == Ending.ARRIVED)[:, None], miss, np.nan)

    def wrapped(self, miss: Array) -> Array:
        return miss - self.periods * windings.nearest(miss, self.periods)

    def distance(self, miss: Array) -> Array:
        return np.nan_to_num(np.linalg.norm(self.wrapped(miss), axis=-1), nan=np.inf)

    def seeds(self) -> Array:
        """The aims that miss by less than their neighbours do, then the other near misses."""
        flights, wanted = _FAN[self.m]
        random = np.random.default_rng(self.side)
        ways, radius = random.normal(size=(flights, self.m)), random.random((flights, 1))
        radius **= 1 / self.m
        ways *= radius / np.linalg.norm(ways, axis=1, keepdims=True)
        aims = ways * 1.5 / (1.03 - radius**2) ** 0.8  # out to 25 times the problem's own speed
        distance = self.distance(self.miss(self.fly(aims, _SCOUTING)))
        apart = (radius**2).T - 2 * ways @ ways.T
        neighbours = np.argpartition(apart, 2 * self.m + 1, axis=1)[:, : 2 * self.m + 1]
        lowest = distance <= distance[neighbours].min(axis=1)
        order = np.argsort(distance * np.where(lowest, _FAVOUR, 1))[:wanted]
        return aims[order[np.isfinite(distance[order])]]

    def steer(self, aims: Array) -> Array:
        """Newton's method on the miss, with a step that shrinks when it makes things worse."""
        nudges = np.vstack([np.zeros(self.m), _NUDGE * np.eye(self.m)])
        best, step = np.full(len(aims), np.inf), np.zeros_like(aims)
        hits, history = [aims[:0]], np.full((len(aims), _PATIENCE), np.inf)
        for _ in range(_TRIES):
            if not len(aims):
                break
            flights = self.fly((aims + step + nudges[:, None]).reshape(-1, self.m), _STEERING)
            misses = self.miss(flights).reshape(len(nudges), -1, self.m)
            distance = self.distance(misses[0])
            better = (distance < best) & np.isfinite(misses).all(axis=(0, 2))
            aims = aims + step * better[:, None]
            slopes = np.nan_to_num(misses[1:] - misses[0]).transpose(1, 2, 0) / _NUDGE
            miss = np.nan_to_num(self.wrapped(misses[0]))[..., None]
            full = -(np.linalg.pinv(slopes, _NUDGE) @ miss)[..., 0]
            limit = _STRIDE * (1 + np.linalg.norm(aims, axis=1, keepdims=True))
            full *= limit / np.maximum(np.linalg.norm(full, axis=1, keepdims=True), limit)
            step, best = np.where(better[:, None], full, step / 3), np.where(better, distance, best)
            hits.append(aims[best < _HIT])
            going = (best >= _HIT) & (np.abs(step).max(axis=1) > _NUDGE / 10) & _firsts(aims + step)
            going &= best < _PROGRESS * history[:, 0]
            history = np.column_stack([history[:, 1:], best])
            aims, step, best, history = (v[going] for v in (aims, step, best, history))
        found = np.vstack(hits)
        return found[_firsts(found)]

    def curves(self, aims: Array) -> list[tuple[Curve, Array]]:
        flights, found = self.fly(aims, _STEERING, record=True), []
        misses, steps, q = self.miss(flights), flights.steps, self.reduced.q[0]
        assert steps
        middles = self.integrate.advance(steps.s, steps.y, steps.h / 2, q)[0]
        for i in np.flatnonzero(np.isfinite(misses).all(axis=1)):
            own = steps.flight == i
            s = np.append(steps.s[own, None] + steps.h[own, None] * [0, 0.5], flights.s[i])
            states = np.hstack([steps.y[own], middles[own]]).reshape(-1, 2 * self.m)
            order = slice(None, None, 1 - 2 * self.side)
            s, (y, w) = s[order], np.hsplit(np.vstack([states, flights.y[i]])[order], 2)
            curve = Curve.through(s, (y - y[0])[None], w[None])
            laps = windings.nearest(misses[i], self.periods) * (1 - 2 * self.side)
            edges = s if len(s) < 10 else s[::2]
            found.append((curve.on(edges, COARSE), laps.astype(int)))
        return found


def _firsts(aims: Array) -> Array:
    """Which aims have no earlier one close by."""
    close = np.abs(aims[:, None] - aims).max(axis=-1, initial=0) < _SAME_AIM
    return ~np.tril(close, -1).any(axis=1)


def shots(reduced: ReducedProblem, any_winding: bool) -> list[tuple[Curve, Array]]:
    """Guesses, each with the whole periods by which it overshoots the problem's end in each y."""
    found = []
    for side in () if reduced.chart.graded else (0, 1):  # no flight arrives at a singularity
        fan = _Fan(reduced, side, any_winding)
        aims = fan.steer(fan.seeds())
        found += fan.curves(aims) if len(aims) else []
    return found
