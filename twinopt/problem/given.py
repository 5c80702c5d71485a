"""A path that is given outright, as a formula in coordinate time."""

from dataclasses import dataclass
from functools import cached_property

import casadi as ca
import numpy as np

from twinopt.numerics import features
from twinopt.numerics.kernel import EPSILON, Array, Kernel
from twinopt.numerics.variation import Variation
from twinopt.problem import windings
from twinopt.problem.candidate import State, Trajectory
from twinopt.problem.problem import Problem
from twinopt.problem.timed import lifted
from twinopt.spacetime import motion, observers
from twinopt.spacetime.axes import radii_of
from twinopt.spacetime.charts import Chart
from twinopt.spacetime.force import Force
from twinopt.spacetime.metric import Formula, Spacetime

_MEETS = 1e-9  # of how far the coordinate ranges
_UNEVEN = np.linspace(0, 1, 8) ** 1.3  # times that no wave has all its zeros at


class GivenPath:
    """x^i(t; p) for every spatial coordinate."""

    def __init__(self, spacetime: Spacetime, formula: Formula) -> None:
        self.spacetime, self.formula, self._t = spacetime, formula, spacetime.x[0]
        self._x = ca.vertcat(self._t, formula.within(spacetime))
        self._v = ca.densify(ca.jacobian(self._x, self._t))
        self._dv = ca.jacobian(self._v, self._t)
        self._beside = ca.SX(self._x)  # on an axis the force law is a limit
        for axis in radii_of(spacetime):
            self._beside[axis.coordinate] += observers.BESIDE_AXIS * (self._x[axis.coordinate] == 0)

    @staticmethod
    def of(spacetime: Spacetime, formula: Formula) -> "GivenPath":
        return spacetime.derived(("path", formula), lambda: GivenPath(spacetime, formula))

    def __reduce__(self) -> tuple[object, ...]:
        return GivenPath.of, (self.spacetime, self.formula)

    def _along(self, *expressions: ca.SX) -> list[ca.SX]:
        space = self.spacetime
        return list(ca.substitute(list(expressions), [space.x, space.u], [self._beside, self._v]))

    @cached_property
    def _push(self) -> ca.SX:
        """The thrust term of equation (5), solved for from the path's own acceleration."""
        space = self.spacetime
        fall = Force.of(space).in_coordinate_time(space.u)
        fall, rate2 = self._along(fall, motion.rate_squared(space.g, space.u))
        return (self._dv[1:] - fall) / rate2

    @cached_property
    def kinematics(self) -> Kernel:
        """x, dx/dt and the second derivative."""
        return Kernel([self._t, self.spacetime.p], [self._x, self._v, self._dv])

    @cached_property
    def dynamics(self) -> Kernel:
        """(d tau/dt)^2, the size of its terms, |a|^2 and the domain."""
        (g, domain), v = self._along(self.spacetime.g, self.spacetime.domain), self._v
        size, felt2 = (
            ca.bilin(ca.fabs(g), ca.fabs(v), ca.fabs(v)),
            motion.felt_squared(g, v, self._push),
        )
        return Kernel([self._t, self.spacetime.p], [motion.rate_squared(g, v), size, felt2, domain])

    @cached_property
    def variation(self) -> Variation:
        """In time, of (d tau/dt)^2, then the margins of the domain, then x."""
        g, domain = self._along(self.spacetime.g, self.spacetime.domain)
        formulas = ca.vertcat(motion.rate_squared(g, self._v), domain, self._x)
        return Variation(self._t, self.spacetime.p, formulas)

    @cached_property
    def kinks(self) -> Kernel:
        """Functions that change sign at a kink, or where the thrust passes through zero."""
        whole = ca.veccat(self._x, *self._along(self.spacetime.g))
        return Kernel([self._t, self.spacetime.p], [features.kinks_of(whole, self._t)])

    @cached_property
    def lift(self) -> Kernel:
        span, engine = ca.SX.sym("span"), ca.SX.sym("engine")
        chart, push = Chart.of(self.spacetime), engine * self._push
        fields = lifted(chart, self._beside, self._v, self._dv, push, span)
        fields[0] = self._x
        fields[-1] *= 1 + ca.fabs(self._t) / span
        return Kernel([self._t, span, engine, self.spacetime.p], fields)

    def misses(self, problem: Problem) -> tuple[Array, Array, Array]:
        """Where the path is at the events' times, (2, B, n), which of those coordinates miss the
        events, and the whole periods that it gains, (B, n)."""
        events, period = np.array([problem.start, problem.end]), self.spacetime.periods(problem.p)
        x = self.kinematics(events[..., :1], problem.p)[0]
        laps = windings.nearest(x - events, period)
        times = events[0, :, :1] + _UNEVEN[:, None, None] * (events[1] - events[0])[:, :1]
        track = np.nan_to_num(self.kinematics(times, problem.p)[0])
        slack = _MEETS * np.ptp(track, axis=0) + 100 * EPSILON * np.abs(track).max(axis=0)
        slack = np.array([slack, slack + (0 if problem.end_error is None else problem.end_error)])
        met = np.abs(x - events - laps * period) <= slack
        return x, ~met & np.isfinite(events).all(axis=-1, keepdims=True), laps[1] - laps[0]


@dataclass(frozen=True, eq=False)
class Given(Trajectory):
    """One path, cut at some `times`. If `idle`, it is held to be a geodesic."""

    path: GivenPath
    p: Array
    times: Array
    idle: bool

    @property
    def spacetime(self) -> Spacetime:  # type: ignore[override]
        return self.path.spacetime

    @property
    def counts(self) -> Array:
        return np.array([len(self.times) - 1])

    def __getitem__(self, index: int) -> "Given":
        return self

    def states(self, xi: Array, among: Array | None = None) -> State:
        among = np.arange(len(self.times) - 1) if among is None else among
        left, span = self.times[among, None], np.diff(self.times)[among, None]
        t = (left + span * xi)[..., None]
        *vectors, rate, noise = self.path.lift(t, span[..., None], [not self.idle], self.p[0])
        return State(*[*vectors, rate[..., 0], noise[..., 0]])
