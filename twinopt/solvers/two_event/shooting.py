"""First guesses by shooting: a fan of launches, the best of which are aimed at the other event.

They find what the ascent of proper time cannot: saddles, many laps, and paths that graze a pole or
the centre.
"""

from functools import cache, cached_property

import casadi as ca
import numpy as np

from twinopt.numerics.curve import Curve
from twinopt.numerics.integrate import Ending, Integrations
from twinopt.numerics.kernel import Array
from twinopt.numerics.levenberg import Iterates, Linearisation, levenberg_marquardt
from twinopt.numerics.shooting import Variational
from twinopt.problem import windings
from twinopt.problem.candidate import COARSE
from twinopt.problem.reduced import ReducedProblem
from twinopt.spacetime import observers

_STEPS, _STEPS_PER_LAP = 150, 100  # a shot that needs more is falling into a horizon or a pole
_SHORTEST = 1e-8  # of the trip: so is one that needs a shorter step
# By dimension, the shots from each event, and how many of them are then aimed. A sphere of launches
# needs more points than a circle for the same spacing.
_FAN = {1: (100, 12), 2: (600, 40), 3: (1500, 70)}
_SCOUTING = 10  # times the integrator's tolerance, for shots that are only ranked
_LOCAL_MINIMUM = 0.2  # weighs the miss of a shot that does better than its neighbours, in ranking
_TRIALS, _PATIENCE = 18, 4  # an aim that converges needs fewer, and halves its merit sooner
_RADIUS = 0.3  # of 1 + |aim|: the longest step, as the miss is far from linear in the aim
# Two aims lead to one root if their Gauss-Newton steps end within this share of a step, plus the
# aim's own error at a hit.
_SAME_ROOT, _SAME_AIM = 0.3, 3e-3


def observer_frame(g: Array, v: Array) -> Array:
    """Orthonormal columns: the four-velocity of an observer with dx/dt = v, then her axes."""
    u = v / np.sqrt(observers.rate_squared(g, v))
    axes = np.insert(np.linalg.inv(np.linalg.cholesky(observers.rest_space(g, v))).T, 0, 0, axis=0)
    return np.column_stack([u, axes + np.outer(u, g @ u @ axes)])


class Fan:
    """Shots from either event, `side` 0 or 1, to the other's time. An aim is a momentum in the
    axes of an observer there, in units of the problem's own speed. The state is (y, y')."""

    order, tolerance = 5, 2e-5  # of the integrator, for each lap
    laps = 0.0, 40.0  # after more, neighbours in the fan end whole laps apart
    confined = True  # to the metric's domain
    hit = 1e-3  # in units of the problem's scale: near enough for collocation to take over

    def __init__(self, reduced: ReducedProblem, any_winding: bool) -> None:
        self.reduced, self.m = reduced, len(reduced.equations.moving)
        self.periods = reduced.periods * any_winding

    @cached_property
    def _system(self) -> Variational:
        """It also serves shots that need no derivatives, as compiling costs more than they do."""
        equations = self.reduced.equations
        (s, y, w, q), domain = equations.symbols, equations.domain if self.confined else None
        system = s, ca.vertcat(y, w), q, ca.vertcat(w, equations.system.f), self.m
        return self.reduced.chart.home.derived(
            ("fan", equations, self.order, self.confined),
            lambda: Variational(*system, looseness=np.inf, domain=domain, order=self.order),
        )

    @cached_property
    def _frames(self) -> tuple[Array, Array]:
        """At each event, the observer's frame in the scaled coordinates, and the unit of an aim."""
        reduced, frames, speeds = self.reduced, [], []
        near, axes = reduced.surroundings, [0, *reduced.equations.moving]
        unit = reduced.scales[0, axes] / reduced.duration[0]
        for metric, velocity, lapse in zip(near.metrics, near.velocities, near.lapses, strict=True):
            g, observer = metric[np.ix_(axes, axes)], velocity[axes]
            reach = (np.sqrt(np.diag(observers.rest_space(g, observer))) * unit[1:]).max() / lapse
            speeds.append(min(reach * max(1, np.abs(reduced.target).max()), max(reach, 1)))
            frames.append(observer_frame(g, observer) / unit[:, None])
        return np.array(frames), np.array(speeds)

    def _launch(self, sides: Array, aims: Array) -> tuple[Array, Array]:
        """The states, (B, 2m), and their derivatives by the aims, (B, 2m, m)."""
        frame, speed = (v[sides] for v in self._frames)
        momentum = (aims * speed[:, None])[:, None]
        energy = np.sqrt(1 + (momentum**2).sum(axis=-1, keepdims=True))
        u = frame[..., :1] * energy + frame[..., 1:] @ momentum.mT
        du = (frame[..., :1] * momentum / energy + frame[..., 1:]) * speed[:, None, None]
        w = u[:, 1:] / u[:, :1]
        dw = (du[:, 1:] - w * du[:, :1]) / u[:, :1]
        place = sides[:, None] * self.reduced.target[0]
        return np.hstack([place, w[..., 0]]), np.hstack([0 * dw, dw])

    def _integrated(
        self, sides: Array, aims: Array, slack: float, share: float = 1, record: bool = False
    ) -> Integrations:
        """For a `share` of the trip, at `slack` times the tolerance."""
        reduced = self.reduced
        oscillations = min(reduced.swing / (2 * np.pi), Fan.laps[1])  # under the tidal force
        steps = _STEPS + _STEPS_PER_LAP * max(reduced.cycles, oscillations)
        return self._system.integrate(
            self._system.join(*self._launch(sides, aims)),
            reduced.q[0],
            sides,
            sides + share * (1 - 2 * sides),
            slack * self.tolerance / max(1, reduced.laps),
            first_step=1 / (10 + reduced.swing),
            shortest=_SHORTEST,
            max_steps=int(steps * max(1, slack ** (-1 / self.order))),
            record=record,
        )

    def ends(
        self, sides: Array, aims: Array, slack: float = 1, share: float = 1
    ) -> tuple[Array, Array]:
        """The final states, which are NaN for lost shots, and their derivatives by the aims."""
        return self._system.split(_arrived(self._integrated(sides, aims, slack, share)))

    def _miss(self, sides: Array, ends: Array) -> tuple[Array, Array]:
        """The miss that is left after some whole periods, and those."""
        miss = ends[:, : self.m] - (1 - sides[:, None]) * self.reduced.target[0]
        laps = windings.nearest(miss, self.periods)
        return miss - self.periods * laps, laps

    def residual(self, miss: Array, ends: Array, slopes: Array) -> Linearisation:
        """What aiming drives to zero, given the final states and their derivatives."""
        return Linearisation(miss, slopes[:, : self.m])

    def moved(self, live: Array, aims: Array, steps: Array) -> Array:
        return aims + steps

    def seeds(self) -> tuple[Array, Array]:
        """The aims that miss by less than their neighbours do, then the other near misses."""
        count, wanted = _FAN[self.m]
        ways, neighbours = _scattered(count, self.m, self.reduced.across)
        # The unit ball is stretched so that most aims are near one, and the greatest is 25.
        aims = ways * 1.5 / (1.03 - (ways**2).sum(axis=1, keepdims=True)) ** 0.8
        sides, aims = np.repeat([0, 1], count), np.vstack([aims, -aims])
        ends = self.ends(sides, aims, _SCOUTING)[0]
        distance = _length(self._miss(sides, ends)[0]).reshape(2, -1)
        lowest = distance <= distance[:, neighbours].min(axis=-1)
        order = np.argsort(distance * np.where(lowest, _LOCAL_MINIMUM, 1))[:, :wanted]
        order[1] += count
        order = order[np.isfinite(distance.ravel()[order])]
        return sides[order], aims[order]

    def aimed(self, sides: Array, aims: Array) -> tuple[Array, Array]:
        """The distinct hits that the Levenberg-Marquardt method reaches from some aims."""
        tried, laps = np.zeros((2, *aims.shape))
        duplicate = np.zeros(len(aims), bool)

        def linearise(live: Array, trials: Array) -> Linearisation:
            ends, slopes = self.ends(sides[live], trials)
            miss, tried[live] = self._miss(sides[live], ends)
            return self.residual(miss, ends, slopes)

        def duplicates(state: Iterates) -> Array:
            """Those that head for the same root as a better aim does."""
            laps[state.accepted] = tried[state.accepted]
            kept = np.flatnonzero((state.live | state.converged) & ~duplicate)
            root, merit = (state.x + state.undamped)[kept], state.merit[kept]
            kind = np.column_stack([sides, laps])[kept]
            better = (kind[:, None] == kind).all(axis=-1) & (merit < merit[:, None])
            reach = _SAME_ROOT * _length(state.step[kept]) + _SAME_AIM
            duplicate[kept] = (better & (_length(root[:, None] - root) < reach[:, None])).any(1)
            return duplicate

        found = levenberg_marquardt(
            linearise,
            aims,
            trials=_TRIALS,
            max_radius=lambda aims: _RADIUS * (1 + _length(aims)),
            tolerance=self.hit,
            patience=_PATIENCE,
            retract=self.moved,
            drop=duplicates,
        )
        hits = found.converged & ~duplicate
        return sides[hits], found.x[hits]

    def shots(self) -> list[tuple[Curve, Array]]:
        """Guesses, each with the whole periods by which it overshoots the end in each y."""
        # These equations cannot be integrated up to a singularity: see `singular`.
        if self.reduced.chart.graded or not self.laps[0] <= self.reduced.laps <= self.laps[1]:
            return []
        sides, aims = self.aimed(*self.seeds())
        return self._curves(sides, aims) if len(aims) else []

    def _curves(self, sides: Array, aims: Array) -> list[tuple[Curve, Array]]:
        """Cubics through the integrator's steps, at a tolerance that halves them."""
        shots = self._integrated(sides, aims, 2.0**-self.order, record=True)
        laps, steps, found = self._miss(sides, _arrived(shots))[1], shots.steps, []
        assert steps
        for i in np.flatnonzero(np.isfinite(laps).all(axis=1)):
            own, sense = steps.flight == i, 1 - 2 * sides[i]
            s = np.append(steps.s[own], shots.s[i])[::sense]
            y, w = np.hsplit(
                self._system.split(np.vstack([steps.y[own], shots.y[i]]))[0][::sense], 2
            )
            curve = Curve.through(s, (y - y[0])[None], w[None])
            edges = s if len(s) < 10 or self.order > COARSE else np.append(s[:-2:2], 1)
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


def _arrived(shots: Integrations) -> Array:
    return np.where((shots.ending == Ending.ARRIVED)[:, None], shots.y, np.nan)


def _length(vectors: Array) -> Array:
    return np.nan_to_num(np.linalg.norm(vectors, axis=-1), nan=np.inf, posinf=np.inf)
