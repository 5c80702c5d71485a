"""A problem between two events as the solver sees it: in its chart, reduced and scaled."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from twinopt.numerics.curve import Curve
from twinopt.numerics.kernel import Array, depends
from twinopt.problem import scaling, stations
from twinopt.problem.equations import Equations
from twinopt.problem.problem import TwoEvent
from twinopt.problem.reduction import Reduction
from twinopt.spacetime.charts import Chart
from twinopt.spacetime.metric import Formula

_TIMES = np.linspace(0.01, 0.99, 8)[:, None, None]  # at which forces are sampled for the scale
_MOST_LAPS = 2  # a longer way round does not make an orbit any larger
_FARTHEST = 0.5  # of light's reach: no twin goes farther and comes back
_STILL = 1e-12  # of light's reach: a twin who moves less has no scale of its own
_SURVEYED = 997  # points along the path; a prime, so that few periods alias with the spacing


@dataclass(frozen=True, eq=False)
class ReducedProblem:
    """`start` and `end`, (B, n), are in the equations' chart, with the winding applied, and `p`
    holds that chart's parameters.

    `scale`, (n - 1,), is the size of the motion in each spatial coordinate, for all B paths.
    `across` numbers the y that cross a mirror within which everything has been searched: paths
    need then be sought only off it, and on one side.
    """

    equations: Equations
    problem: TwoEvent
    start: Array
    end: Array
    p: Array
    scale: Array
    across: tuple[int, ...] = ()

    @staticmethod
    def of(problem: TwoEvent, reduction: Reduction, scale: Array | None = None) -> "ReducedProblem":
        a, chart = problem.acceleration, reduction.chart
        formula = None if a is None else Formula.of(problem.spacetime, a)
        equations = Equations.of(chart, reduction.held, formula)
        p = stations.parameters(problem, chart)
        events = stations.carried(problem, chart, p)[0]
        reduced = ReducedProblem(equations, problem, events[:, 0], events[:, 1], p, np.empty(0))
        return reduced.rescaled() if scale is None else replace(reduced, scale=scale)

    def rescaled(self) -> "ReducedProblem":
        """With the distance that the first twin may be expected to go as its `scale`. That is the
        distance between the events, or the height of her fall if that is more."""
        unit, pull = self._gravity
        periods = self.chart.spacetime.periods(self.p[0])
        most = np.where(periods, _MOST_LAPS * periods, np.inf)
        apart = np.minimum(np.abs(self.end[0] - self.start[0]), most)
        laps = (np.abs(self.end[0] - self.start[0]) / most).max()
        fall = pull.fall() / max(1, laps)
        reach = min(max(float(np.linalg.norm((apart / unit)[1:])), fall), _FARTHEST)
        reach = reach if reach > _STILL else scaling.DEFAULT_SPEED
        rescaled = replace(self, scale=unit[1:] * reach)
        vars(rescaled).update(surroundings=self.surroundings, _gravity=self._gravity)
        return rescaled

    @cached_property
    def _gravity(self) -> tuple[Array, scaling.Pull]:
        """How far light goes in each coordinate during the trip; and, in those units, the pull of
        gravity and any thrust on observers at the events' places, at several times."""
        near, moving, start = self.surroundings, list(self.equations.moving), self.start[0]
        unit = self.duration[0] * near.light
        state = (
            _TIMES,
            ((near.x - start) / unit)[:, moving],
            (near.velocities * unit[0] / unit)[:, moving],
            np.concatenate([[1], start, unit, self.p[0]]),
        )
        system = self.equations.system
        return unit, scaling.Pull.of(system.force(*state)[0], system.slopes(*state)[0])

    @property
    def swing(self) -> float:
        """The phase, in radians, of the tidal oscillation about the first path during the trip, or
        the angle of its laps if that is more."""
        return max(float(self._gravity[1].frequencies.max()), 2 * np.pi * self.laps)

    def __getitem__(self, which: slice | Array) -> "ReducedProblem":
        parts = self.problem[which], self.start[which], self.end[which], self.p[which]
        return ReducedProblem(self.equations, *parts, self.scale)

    @property
    def chart(self) -> Chart:
        return self.equations.chart

    @property
    def is_curved(self) -> bool:
        """Whether free fall bends in this chart."""
        return depends(self.chart.spacetime.g, self.chart.spacetime.x)

    @property
    def assumes_symmetry(self) -> bool:
        return bool(self.equations.held) or self.chart.form in ("round", "cartesian")

    @cached_property
    def surroundings(self) -> scaling.Surroundings:
        """Of the first path's events."""
        events = np.vstack([self.start[0], self.end[0]])
        return scaling.surroundings(self.chart.spacetime, events, self.p[0])

    @cached_property
    def duration(self) -> Array:
        return self.end[:, 0] - self.start[:, 0]

    @cached_property
    def scales(self) -> Array:
        """Shape (B, n): the duration, then `scale`."""
        return np.column_stack([self.duration, np.tile(self.scale, (len(self.start), 1))])

    def constants(self, strength: float = 1, size: float = 1) -> Array:
        """The equations' q, with the thrust or the whole trip shrunk by a factor."""
        strengths = np.full(len(self.start), strength)
        return np.column_stack([strengths, self.start, size * self.scales, self.p])

    @cached_property
    def q(self) -> Array:
        return self.constants()

    @cached_property
    def target(self) -> Array:
        """Shape (B, m): y at the end."""
        return ((self.end - self.start) / self.scales)[:, self.equations.moving]

    @cached_property
    def periods(self) -> Array:
        """Shape (m,): the first path's period in each y, or zero."""
        period = self.chart.spacetime.periods(self.p[0])
        return (period / self.scales[0])[list(self.equations.moving)]

    @cached_property
    def laps(self) -> float:
        """How many times the first path goes round."""
        turning = self.periods > 0
        return float(np.abs(self.target[0][turning] / self.periods[turning]).sum())

    @cached_property
    def cycles(self) -> float:
        """Its laps, or the waves of the metric that it crosses if it goes straight."""
        s = np.linspace(0, 1, _SURVEYED)[:, None]
        rate2, size, *_ = self.equations.clock(s, s * self.target[0], self.target[0], self.q[0])
        rise = np.diff(rate2[:, 0])
        rising = rise[np.abs(rise) > _STILL * size[1:, 0]] > 0
        return max(self.laps, int(np.count_nonzero(np.diff(rising))) // 2)

    def spread(self, values: Array) -> Array:
        """Pad components along the moving coordinates with zeros for the others and for time."""
        whole = np.zeros((*values.shape[:-1], len(self.scale) + 1))
        whole[..., self.equations.moving] = values
        return whole

    def events(self, s: Array, y: Array) -> Array:
        """The first path's events in the user's chart, from s, (K,), and y, (K, m)."""
        x = self.spread(y)
        x[..., 0] = s
        return self.chart.at_home(self.start[0] + self.scales[0] * x, self.p[0])

    def released(self) -> "ReducedProblem":
        """The same, with no coordinate held."""
        return replace(self, equations=Equations.of(self.chart, (), self.equations.acceleration))

    def off_mirror(self) -> "ReducedProblem":
        """The same, for a search among the paths that leave the mirror."""
        released, held = self.released(), dict(self.equations.held)
        moving = released.equations.moving
        return replace(released, across=tuple(k for k, i in enumerate(moving) if i in held))

    def in_free_fall(self) -> "ReducedProblem":
        equations = Equations.of(self.chart, self.equations.held)
        return replace(self, equations=equations, problem=self.problem.in_free_fall())

    def adopt(self, curve: Curve, other: "ReducedProblem") -> Curve:
        """A curve of another problem in the same chart, in this one's components and scales."""
        z = np.zeros((*curve.z.shape[:-2], len(self.scale) + 1, curve.z.shape[-1]))
        z[..., other.equations.moving, :] = curve.z
        z[..., 1:, :] *= (other.scale / self.scale)[:, None]
        return Curve(curve.edges, z[..., self.equations.moving, :])
