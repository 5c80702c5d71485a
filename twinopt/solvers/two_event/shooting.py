"""First guesses by shooting: a fan of flights, steered onto the other event. They find what
climbing cannot: saddles, many laps, and paths that graze a pole or the centre."""

from functools import cache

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

NUDGE = 1e-6  # of an aim, for its finite differences
_STEPS, _STEPS_PER_LAP = 150, 100  # then a flight counts as lost
_SHORTEST = 1e-8  # step, as a share of the trip
_FAN = {1: (100, 12), 2: (600, 40), 3: (1500, 70)}  # by dimension: flights, and how many to steer
_SCOUTING = 10  # times the integrator's tolerance, for flights that are only ranked
_SAME_AIM = 3e-3
_TRIES = 18
_PATIENCE, _PROGRESS = 4, 0.7  # in so many tries, a miss must shrink to this share
_STRIDE = 0.3  # of an aim's size: the longest step of Newton's method
_FUNNEL = 0.3  # of its step: an aim that is heading this near to a better one's goal adds nothing
_FAVOUR = 0.2  # times the miss of an aim that does better than its neighbours


def _integrator(equations: Equations, order: int, confined: bool) -> Integrator:
    s, y, w, q = equations.symbols
    slope = ca.vertcat(w, equations.system.f)
    return Integrator(
        s, ca.vertcat(y, w), q, slope, domain=equations.domain if confined else None, order=order
    )


def observer_frame(g: Array, v: Array) -> Array:
    """Orthonormal columns: the four-velocity of an observer with dx/dt = v, then her axes."""
    u = v / np.sqrt(observers.rate_squared(g, v))
    axes = np.insert(np.linalg.inv(np.linalg.cholesky(observers.rest_space(g, v))).T, 0, 0, axis=0)
    return np.column_stack([u, axes + np.outer(u, g @ u @ axes)])


class Fan:
    """Flights from either event, `side` 0 or 1, to the other's time. An aim is a momentum in the
    axes of an observer there, in units of the problem's own speed."""

    order, tolerance = 5, 2e-5  # of the integrator, for each lap
    laps = 0.0, 40.0  # after more, neighbours in the fan end whole laps apart
    confined = True  # to the metric's domain
    hit = 1e-3  # in units of the problem's scale: near enough for collocation to take over

    def __init__(self, reduced: ReducedProblem, any_winding: bool) -> None:
        equations = reduced.equations
        self.reduced, self.m = reduced, len(equations.moving)
        self.integrate = reduced.chart.home.derived(
            ("fan", equations, self.order, self.confined),
            lambda: _integrator(equations, self.order, self.confined),
        )
        self.periods = reduced.periods * any_winding

    def _launch(self, side: int, aims: Array) -> Array:
        reduced = self.reduced
        near, moving = reduced.surroundings, reduced.equations.moving
        axes, unit = [0, *moving], reduced.scales[0, moving] / reduced.duration[0]
        g, observer = near.metrics[side][np.ix_(axes, axes)], near.velocities[side][axes]
        lengths = np.sqrt(np.diag(observers.rest_space(g, observer))) * unit
        reach = lengths.max() / near.lapses[side]
        speed = min(reach * max(1, np.abs(reduced.target).max()), max(reach, 1))
        return observers.boosted(g, observer, aims * speed)[:, 1:] / unit

    def fly(
        self, sides: Array, aims: Array, slack: float = 1, share: float = 1, record: bool = False
    ) -> Flights:
        """For a `share` of the trip, at `slack` times the tolerance."""
        reduced, v = self.reduced, np.empty_like(aims)
        swings = min(reduced.swing / (2 * np.pi), Fan.laps[1])  # to and fro, if tides hold her
        for side in (0, 1):
            v[sides == side] = self._launch(side, aims[sides == side])
        return self.integrate(
            np.hstack([sides[:, None] * reduced.target[0], v]),
            reduced.q[0],
            sides,
            sides + share * (1 - 2 * sides),
            slack * self.tolerance / max(1, reduced.laps),
            first_step=1 / (10 + reduced.swing),
            shortest=_SHORTEST,
            max_steps=_STEPS + int(_STEPS_PER_LAP * max(reduced.cycles, swings)),
            record=record,
        )

    def miss(self, sides: Array, flights: Flights) -> tuple[Array, Array]:
        """What is left after some whole periods, and those. It is NaN for a flight that is lost."""
        miss = flights.y[:, : self.m] - (1 - sides[:, None]) * self.reduced.target[0]
        miss = np.where((flights.ending == Ending.ARRIVED)[:, None], miss, np.nan)
        laps = windings.nearest(miss, self.periods)
        return miss - self.periods * laps, laps

    def seeds(self) -> tuple[Array, Array]:
        """The aims that miss by less than their neighbours do, then the other near misses."""
        across = self.reduced.across
        flights, wanted = _FAN[self.m]
        ways, neighbours = _scattered(flights, self.m, across)
        # They reach out to 25 times the problem's own speed.
        aims = ways * 1.5 / (1.03 - (ways**2).sum(axis=1, keepdims=True)) ** 0.8
        sides, aims = np.repeat([0, 1], flights), np.vstack([aims, -aims])
        distance = _length(self.miss(sides, self.fly(sides, aims, _SCOUTING))[0]).reshape(2, -1)
        lowest = distance <= distance[:, neighbours].min(axis=-1)
        order = np.argsort(distance * np.where(lowest, _FAVOUR, 1))[:, :wanted]
        order[1] += flights
        order = order[np.isfinite(distance.ravel()[order])]
        return sides[order], aims[order]

    def moved(self, aims: Array, steps: Array) -> Array:
        return aims + steps

    def steer(self, sides: Array, aims: Array) -> tuple[Array, Array]:
        """Newton's method on the miss, with a step that shrinks when it makes things worse."""
        nudges, count = np.vstack([np.zeros(self.m), NUDGE * np.eye(self.m)]), len(aims)
        aims, step, goal, laps = aims.copy(), *np.zeros((3, count, self.m))
        live, history = np.arange(count), np.full((_PATIENCE, count), np.inf)
        for _ in range(_TRIES):
            if not len(live):
                break
            each = np.tile(sides[live], self.m + 1)
            trials = self.moved(aims[live], step[live]) + nudges[:, None]
            found = self.miss(each, self.fly(each, trials.reshape(-1, self.m)))
            misses, turns = (v.reshape(trials.shape) for v in found)
            best, distance = history[-1].copy(), _length(misses[0])
            better = (distance < best[live]) & np.isfinite(misses).all(axis=(0, 2))
            moved, misses = live[better], misses[:, better]
            aims[moved], best[moved] = trials[0, better], distance[better]
            laps[moved] = turns[0, better]
            slopes = (misses[1:] - misses[0]).transpose(1, 2, 0) / NUDGE
            full = -(np.linalg.pinv(slopes, NUDGE) @ misses[0][..., None])[..., 0]
            limit = _STRIDE * (1 + _length(aims[moved]))
            goal[moved], step[live] = aims[moved] + full, step[live] / 3
            step[moved] = full * (limit / np.maximum(_length(full), limit))[:, None]
            rival = (sides[:, None] == sides) & (laps[:, None] == laps).all(axis=-1)
            rival &= (best < best[:, None]) & ((best < self.hit) | np.isin(range(count), live))
            reach = _FUNNEL * _length(step) + _SAME_AIM
            spare = (rival & (_length(goal[:, None] - goal) < reach[:, None])).any(axis=1)
            going = (best >= self.hit) & (best < _PROGRESS * history[0]) & ~spare
            best[spare] = np.inf
            live, history = live[going[live]], np.vstack([history[1:], best])
        hit = history[-1] < self.hit
        return sides[hit], aims[hit]

    def shots(self) -> list[tuple[Curve, Array]]:
        """Guesses, each with the whole periods by which it overshoots the end in each y."""
        # No flight arrives at a singularity.
        if self.reduced.chart.graded or not self.laps[0] <= self.reduced.laps <= self.laps[1]:
            return []
        sides, aims = self.steer(*self.seeds())
        return self.curves(sides, aims) if len(aims) else []

    def curves(self, sides: Array, aims: Array) -> list[tuple[Curve, Array]]:
        flights, found = self.fly(sides, aims, record=True), []
        laps, steps, q = self.miss(sides, flights)[1], flights.steps, self.reduced.q[0]
        assert steps
        middles = self.integrate.advance(steps.s, steps.y, steps.h / 2, q)[0]
        for i in np.flatnonzero(np.isfinite(laps).all(axis=1)):
            own, sense = steps.flight == i, 1 - 2 * sides[i]
            s = np.append(steps.s[own, None] + steps.h[own, None] * [0, 0.5], flights.s[i])[::sense]
            states = np.hstack([steps.y[own], middles[own]]).reshape(-1, 2 * self.m)
            y, w = np.hsplit(np.vstack([states, flights.y[i]])[::sense], 2)
            curve = Curve.through(s, (y - y[0])[None], w[None])
            edges = s if len(s) < 10 or self.order > COARSE else s[::2]
            found.append((curve.on(edges, COARSE), sense * laps[i].astype(int)))
        return found


@cache
def _scattered(count: int, m: int, halved: tuple[int, ...]) -> tuple[Array, Array]:
    """Fixed random points in the unit ball, on one side in the `halved` axes, and each one's
    nearest neighbours."""
    random = np.random.default_rng(0)
    ways, radius = random.normal(size=(count, m)), random.random((count, 1)) ** (1 / m)
    ways *= radius / np.linalg.norm(ways, axis=1, keepdims=True)
    ways[:, list(halved)] = np.abs(ways[:, list(halved)])
    apart = (radius**2).T - 2 * ways @ ways.T
    return ways, np.argpartition(apart, 2 * m + 1, axis=1)[:, : 2 * m + 1]


def _length(vectors: Array) -> Array:
    return np.nan_to_num(np.linalg.norm(vectors, axis=-1), nan=np.inf, posinf=np.inf)
