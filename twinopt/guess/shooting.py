"""First guesses from a fan of flights, steered onto the other event. They find what climbing
cannot: saddles, and paths that graze a pole or the centre."""

import casadi as ca
import numpy as np

from twinopt.interrupts import checkpoint
from twinopt.numerics.curve import Curve
from twinopt.numerics.kernel import Array, Kernel
from twinopt.problem.equations import Equations
from twinopt.problem.reduced import ReducedProblem
from twinopt.spacetime import observers

# The Cash-Karp 5(4) pair. A library's integrator would fly one path at a time; this flies
# thousands at once, each with its own step.
_STAGES = (
    (),
    (1 / 5,),
    (3 / 40, 9 / 40),
    (3 / 10, -9 / 10, 6 / 5),
    (-11 / 54, 5 / 2, -70 / 27, 35 / 27),
    (1631 / 55296, 175 / 512, 575 / 13824, 44275 / 110592, 253 / 4096),
)
_FIFTH = (37 / 378, 0, 250 / 621, 125 / 594, 0, 512 / 1771)
_FOURTH = (2825 / 27648, 0, 18575 / 48384, 13525 / 55296, 277 / 14336, 1 / 4)
_STEPS, _STEPS_PER_LAP, _MAX_STEPS = 300, 150, 3000  # then a flight counts as lost
_FAN = {1: (100, 12), 2: (600, 40), 3: (1500, 70)}  # by dimension: flights, and how many to steer
_HIT = 1e-4


def _stepper(equations: Equations) -> Kernel:
    s, y, w, q = equations.symbols
    h, state, m = ca.SX.sym("h"), ca.vertcat(y, w), y.numel()
    slopes: list[ca.SX] = []

    def advanced(weights: tuple[float, ...]) -> ca.SX:
        return state + h * sum(b * k for b, k in zip(weights, slopes, strict=True))

    for weights in _STAGES:
        trial = advanced(weights)
        force = equations.system.function(s + h * sum(weights), trial[:m], trial[m:], q)
        slopes.append(ca.vertcat(trial[m:], force))
    new = advanced(_FIFTH)
    error = ca.norm_2((new - advanced(_FOURTH)) / (1 + ca.fabs(state)))
    inside = ca.substitute(
        ca.mmin(ca.vertcat(equations.domain, 1)) > 0, ca.vertcat(s, y), ca.vertcat(s + h, new[:m])
    )
    return Kernel([s, state, h, q], [new, error / inside])


class _Fan:
    """Flights from one event (`side` 0 or 1) to the other's time."""

    def __init__(self, route: ReducedProblem, side: int, any_winding: bool) -> None:
        equations = route.equations
        self.route, self.side, self.m = route, side, len(equations.moving)
        self.step = equations.chart.home.derived(("fan", equations), lambda: _stepper(equations))
        self.periods = route.periods * any_winding
        axes = [0, *equations.moving]
        event = (route.start, route.end)[side][0]
        self.g = equations.chart.spacetime.metric(event, route.problem.p[0])[np.ix_(axes, axes)]
        self.observer = observers.reference_velocity(self.g)
        self.unit = route.scales[0, equations.moving] / route.duration[0]
        lengths = np.sqrt(np.diag(observers.rest_space(self.g, self.observer))) * self.unit
        self.speed = lengths.max() / np.sqrt(observers.rate_squared(self.g, self.observer))

    def fly(self, aims: Array, tolerance: float, log: list[Array] | None = None) -> Array:
        """How far each flight misses, NaN if it is lost. `aims` are scaled momenta."""
        v = observers.boosted(self.g, self.observer, aims * self.speed)[:, 1:] / self.unit
        state = np.hstack([np.tile(self.side * self.route.target[0], (len(v), 1)), v])
        s, stop = np.full((len(v), 1), float(self.side)), 1 - self.side
        h, live = (stop - s) / 30, np.arange(len(v))
        for _ in range(min(_STEPS + _STEPS_PER_LAP * int(self.route.laps), _MAX_STEPS)):
            if log is not None:
                log.append(np.hstack([s, state]))
            if not len(live):
                break
            left = stop - s[live]
            size = np.where(np.abs(h[live]) < np.abs(left), h[live], left)
            new, error = self.step(s[live], state[live], size, self.route.q[0])
            error = np.where(error >= 0, error / tolerance, np.inf)
            good = error[:, 0] <= 1
            state[live[good]] = new[good]
            s[live[good]] = np.where(size == left, stop, s[live] + size)[good]
            h[live] = size * np.clip(0.85 * (error + 1e-10) ** -0.2, 0.2, 4)
            live = live[(s[live, 0] != stop) & (np.abs(h[live, 0]) > 1e-8)]
        checkpoint()
        return np.where(s == stop, state[:, : self.m] - stop * self.route.target[0], np.nan)

    def wrapped(self, miss: Array) -> Array:
        return miss - self.periods * np.round(
            miss / np.where(self.periods > 0, self.periods, np.inf)
        )

    def distance(self, miss: Array) -> Array:
        return np.nan_to_num(np.linalg.norm(self.wrapped(miss), axis=-1), nan=np.inf)

    def seeds(self) -> Array:
        """The aims that miss by less than their neighbours do, then the other near misses."""
        flights, wanted = _FAN[self.m]
        random = np.random.default_rng(self.side)
        ways = random.normal(size=(flights, self.m))
        ways *= (
            random.uniform(size=(flights, 1)) ** (1 / self.m)
            / np.linalg.norm(ways, axis=1)[:, None]
        )
        radius = np.linalg.norm(ways, axis=1, keepdims=True)
        aims = ways * 1.5 / (1.03 - radius**2) ** 0.8  # out to 25 times the route's own speed
        distance = self.distance(self.fly(aims, 1e-4))
        apart = (radius**2).T - 2 * ways @ ways.T
        neighbours = np.argpartition(apart, 2 * self.m + 1, axis=1)[:, : 2 * self.m + 1]
        lowest = distance <= distance[neighbours].min(axis=1)
        order = np.argsort(distance * np.where(lowest, 0.2, 1))[:wanted]
        return aims[order[np.isfinite(distance[order])]]

    def steer(self, aims: Array) -> Array:
        """Newton's method on the miss, with a step that halves when it makes things worse."""
        nudges = np.vstack([np.zeros(self.m), 1e-6 * np.eye(self.m)])
        best, step = np.full(len(aims), np.inf), np.zeros_like(aims)
        hits = [aims[:0]]
        for _ in range(18):
            if not len(aims):
                break
            misses = self.fly((aims + step + nudges[:, None]).reshape(-1, self.m), 1e-6)
            misses = misses.reshape(len(nudges), -1, self.m)
            distance = self.distance(misses[0])
            better = (distance < best) & np.isfinite(misses).all(axis=(0, 2))
            aims = aims + step * better[:, None]
            slopes = np.nan_to_num(misses[1:] - misses[0]).transpose(1, 2, 0) / 1e-6
            full = -(
                np.linalg.pinv(slopes, 1e-6) @ np.nan_to_num(self.wrapped(misses[0]))[..., None]
            )[..., 0]
            limit = 0.3 * (1 + np.linalg.norm(aims, axis=1, keepdims=True))
            full *= np.minimum(1, limit / (np.linalg.norm(full, axis=1, keepdims=True) + 1e-300))
            step, best = np.where(better[:, None], full, step / 3), np.where(better, distance, best)
            hits.append(aims[best < _HIT])
            going = (best >= _HIT) & (np.abs(step).max(axis=1) > 1e-7) & _firsts(aims + step, 1e-3)
            aims, step, best = aims[going], step[going], best[going]
        found = np.vstack(hits)
        return found[_firsts(found, 1e-3)]

    def curves(self, aims: Array) -> list[tuple[Curve, Array]]:
        log: list[Array] = []
        misses = self.fly(aims, 1e-6, log)
        found = []
        for miss, track in zip(misses, np.array(log).swapaxes(0, 1), strict=True):
            if np.isfinite(miss).all():
                s, first = np.unique(track[:, 0], return_index=True)
                y, w = np.hsplit(track[first, 1:], 2)
                curve = Curve.through(s, (y - y[0])[None], w[None])
                laps = (miss - self.wrapped(miss)) / np.where(self.periods > 0, self.periods, 1)
                edges = s if len(s) < 10 else np.append(s[:-2:2], 1)
                found.append((curve.on(edges, 6), np.rint(laps * (1 - 2 * self.side)).astype(int)))
        return found


def _firsts(points: Array, within: float) -> Array:
    """Which points have no earlier one close by."""
    close = np.abs(points[:, None] - points).max(axis=-1, initial=0) < within
    return ~np.tril(close, -1).any(axis=1)


def shots(route: ReducedProblem, any_winding: bool) -> list[tuple[Curve, Array]]:
    """Guesses, each with the whole periods by which it overshoots the route's end in each y."""
    found = []
    for side in (0, 1):
        fan = _Fan(route, side, any_winding)
        aims = fan.steer(fan.seeds())
        found += fan.curves(aims) if len(aims) else []
    return found
