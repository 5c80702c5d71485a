"""The twin whose worldline is given outright: its ageing, and the acceleration that it needs."""

from dataclasses import replace
from functools import cached_property

import casadi as ca
import numpy as np

from twinopt.numerics import features, mesh, roots
from twinopt.numerics.curve import Curve
from twinopt.numerics.gauss import rule
from twinopt.numerics.kernel import Array, Kernel
from twinopt.problem.equations import Equations
from twinopt.problem.problem import Problem
from twinopt.problem.reduced import ReducedProblem
from twinopt.solvers.refine import MAX_INTERVALS, MAX_PASSES
from twinopt.spacetime import motion, observers
from twinopt.spacetime.metric import Spacetime
from twinopt.spacetime.symmetry import Chart
from twinopt.verify import jacobi
from twinopt.verify.error_estimate import COARSE, EPSILON, FINE
from twinopt.verify.outcome import Outcome, Reason
from twinopt.verify.timed_worldline import Worldline, peak_acceleration

_MEETS = 1e-9  # of how far the coordinate ranges
_UNEVEN = np.linspace(0, 1, 8) ** 1.3  # times that no wave has all its zeros at
_INSET = 1e-11  # how far from a kink its two sides are read


class GivenPath:
    """x^i(t; p) for every spatial coordinate."""

    def __init__(self, spacetime: Spacetime, place: ca.SX) -> None:
        self.spacetime, self._t = spacetime, spacetime.x[0]
        self._x = ca.vertcat(self._t, place)

    def _along(self, expression: ca.SX) -> ca.SX:
        return ca.substitute(expression, self.spacetime.x, self._x)

    @cached_property
    def kinematics(self) -> Kernel:
        """x, dx/dt and the second derivative."""
        v = ca.jacobian(self._x, self._t)
        return Kernel([self._t, self.spacetime.p], [self._x, v, ca.jacobian(v, self._t)])

    @cached_property
    def dynamics(self) -> Kernel:
        """(d tau/dt)^2, the size of its terms, |a|^2, the push and the domain."""
        space, v = self.spacetime, ca.densify(ca.jacobian(self._x, self._t))
        g, rate2 = space.g, motion.rate_squared(space.g, v)
        fall = motion.free_fall(g, space.x, v)
        push = (ca.jacobian(v[1:], self._t) - fall) / rate2
        size = ca.bilin(ca.fabs(g), ca.fabs(v), ca.fabs(v))
        outputs = [rate2, size, motion.felt_squared(g, v, push), push, space.domain]
        return Kernel([self._t, space.p], [self._along(out) for out in outputs])

    @cached_property
    def landmarks(self) -> Kernel:
        whole = ca.veccat(self._x, self._along(self.spacetime.g))
        sharp = features.features_of(whole, self._t, features.PULSES + features.POLES)
        return Kernel([self._t, self.spacetime.p], [features.kinks_of(whole, self._t), sharp])

    def misses(self, trips: Problem) -> tuple[Array, Array, Array]:
        """Where the path is at the events' times, (2, B, n), which of those coordinates miss the
        events, and the whole periods that it gains, (B, n)."""
        events = np.array([trips.start, trips.end])
        x, v, _ = self.kinematics(events[..., :1], trips.p)
        period = self.spacetime.periods(trips.p)
        laps = np.round((x - events) / np.where(period > 0, period, np.inf))
        times = events[0, :, :1] + _UNEVEN[:, None, None] * (events[1] - events[0])[:, :1]
        track = np.nan_to_num(self.kinematics(times, trips.p)[0])
        slack = _MEETS * np.ptp(track, axis=0) + 100 * EPSILON * np.abs(track).max(axis=0)
        return x, ~(np.abs(x - events - laps * period) <= slack), laps[1] - laps[0]


class _Flight:
    def __init__(self, path: GivenPath, trip: Problem) -> None:
        self.path, self.trip, self.p = path, trip, trip.p[0]
        self.t0, self.duration = trip.start[0, 0], trip.end[0, 0] - trip.start[0, 0]

    def at(self, kernel: Kernel, s: Array) -> list[Array]:
        return kernel(self.t0 + self.duration * s[..., None], self.p)

    def nodes(self, edges: Array, degree: int) -> Array:
        return edges[:-1, None] + np.diff(edges)[:, None] * rule(degree).nodes

    def integrals(self, edges: Array, degree: int) -> Array:
        """Shape (4, N): each interval's proper time, lag, fuel and rounding error."""
        values = self.at(self.path.dynamics, self.nodes(edges, degree))
        rate2, size, felt2 = (v[..., 0] for v in values[:3])
        rate = np.sqrt(rate2)
        terms = np.array([rate, 1 - rate, rate * np.sqrt(np.abs(felt2)), 2 * EPSILON * size / rate])
        return terms @ rule(degree).weights * np.diff(edges) * self.duration

    def obstacle(self, s: Array) -> Outcome | None:
        """Why nobody can fly the path, if that shows at the points s."""
        rate2, *_, margins = self.at(self.path.dynamics, s)
        times = self.t0 + self.duration * s
        if (outside := ~(margins > 0).all(axis=1) | ~np.isfinite(rate2[:, 0])).any():
            return Outcome(
                Reason.LEAVES_CHART,
                f"at time {times[outside][0]:.6g} the given path is undefined or outside the "
                "metric's domain; change the path, or use a chart that covers it",
            )
        if rate2.min() <= 0:
            return Outcome(
                Reason.SPACELIKE,
                f"the given path is spacelike or lightlike: (d tau/dt)^2 is {rate2.min():.3g} at "
                f"time {times[rate2.argmin()]:.6g}; nothing can follow it",
            )
        return None

    def kicks(self, breaks: Array) -> tuple[tuple[float, float], ...] | None:
        """s and the rapidity of each corner; None if the path itself jumps."""
        x, v, a = self.at(self.path.kinematics, breaks[:, None] + [-_INSET, _INSET])
        slack = 10 * _INSET * self.duration
        if (
            np.abs(x[:, 1] - x[:, 0]) > slack * np.abs(v).sum(axis=1) + 1e-12 * np.abs(x[:, 0])
        ).any():
            return None
        corner = (
            np.abs(v[:, 1] - v[:, 0]) > slack * np.abs(a).sum(axis=1) + 1e-12 * np.abs(v[:, 0])
        ).any(axis=1)
        metrics = self.path.spacetime.metric(x[:, 0], self.p)
        return tuple(
            (float(breaks[k]), observers.rapidity(metrics[k], *v[k]))
            for k in np.flatnonzero(corner)
        )


def solve_given(path: GivenPath, trip: Problem) -> Outcome:
    """Adaptive Gauss quadrature, with the same two degrees as any other twin."""
    flight, grid = _Flight(path, trip), mesh.survey(np.linspace(0, 1, 3))

    def along(kernel: Kernel, which: int) -> roots.Along:
        return lambda s: flight.at(kernel, s)[which]

    kinks = along(path.landmarks, 0)
    breaks = roots.zeros(kinks, roots.with_dips(kinks, grid))
    kicks = flight.kicks(breaks)
    if kicks is None:
        return Outcome(
            Reason.PATH_JUMPS, "the given path jumps from one place to another; join it up"
        )
    # Edges at every scale around a sharp feature keep the quadrature from stepping over it.
    sharp = roots.dips(along(path.landmarks, 1), grid)[:20, None]
    near = (sharp + np.outer([-1, 1], 10.0 ** -np.arange(2, 9)).ravel()).ravel()
    edges = roots.distinct(np.concatenate([np.linspace(0, 1, 9), near[(near > 0) & (near < 1)]]))
    edges = mesh.with_breaks(edges, breaks, np.empty(0))
    for _ in range(MAX_PASSES):
        s = mesh.survey(edges)
        worst = [roots.dips(along(path.dynamics, k), s, signed=True) for k in (0, 4)]
        s = np.concatenate([s, *worst, flight.nodes(edges, FINE).ravel()])
        if obstacle := flight.obstacle(s[roots.gap(s, np.append(breaks, [0, 1])) > _INSET]):
            return obstacle
        fine, coarse = (flight.integrals(edges, degree) for degree in (FINE, COARSE))
        tau, lag, fuel, rounding = fine.sum(axis=1).tolist()
        floors = np.array([rounding, rounding, 1e-14])
        allowed = trip.tolerance * np.abs([1e-2 * tau, 10 * lag, 10 * fuel]) + floors
        excess = (np.abs(fine - coarse)[:3] / allowed[:, None]).max(axis=0) * len(edges)
        error = 4 * float(np.abs(fine - coarse)[0].sum()) + rounding
        if (excess <= 1).all() and error <= trip.tolerance * tau:
            outcome = Outcome(None, proper_time=tau, error=error, lag=lag, fuel=fuel)
            return _described(outcome, flight, edges, kicks)
        edges = mesh.split(edges, excess, FINE)
        if len(edges) > 20 * MAX_INTERVALS or (excess <= 1).all():
            break
    return Outcome(
        Reason.UNRESOLVED,
        "the quadrature along the given path did not reach the tolerance; look for a "
        "singularity or a nearly lightlike stretch, or raise 'tolerance'",
    )


def _is_whole(curve: Curve, corners: Array) -> bool:
    """Whether each interval's acceleration leads to the next one's place and velocity."""
    _, y, w, _ = curve.local(np.ones(1))
    gaps = np.abs(np.stack([y[:-1, 0], w[:-1, 0]], axis=-1) - curve.z[1:, :, :2])
    gaps[roots.gap(curve.edges[1:-1], corners) < roots.SAME_POINT, :, 1] = 0
    return bool((gaps <= 1e-5 * (1 + np.abs(curve.z[..., :2]).max(axis=(0, 1)))).all())


def _described(
    outcome: Outcome, flight: _Flight, edges: Array, kicks: tuple[tuple[float, float], ...]
) -> Outcome:
    """The outcome with its worldline, its winding and the acceleration that it needs."""
    path, trip, duration = flight.path, flight.trip, flight.duration
    spacetime, nodes = path.spacetime, flight.nodes(edges, FINE)
    ends, _, laps = path.misses(trip)
    route = ReducedProblem.of(
        Equations.of(Chart.of(spacetime)), replace(trip, start=ends[0], end=ends[1])
    )
    x, v, _ = flight.at(path.kinematics, edges[:-1] + _INSET)
    x, a = x - v * _INSET * duration, flight.at(path.kinematics, nodes)[2]
    y, w, a = (part[..., 1:] / route.scale for part in (x - ends[0], v * duration, a * duration**2))
    curve, push = Curve.of(edges, y, w, a), flight.at(path.dynamics, nodes)[3]
    if not _is_whole(curve, np.array([s for s, _ in kicks])):
        return Outcome(
            Reason.DISJOINTED,
            "the given path has a jump or a corner that its formula hides; write corners with "
            "abs, min or max",
        )
    worldline = Worldline(route.placement(), curve, push, kicks)
    outcome = replace(
        outcome, winding=int(laps[0, spacetime.periodic[-1]]) if spacetime.periodic else None
    )
    assert outcome.fuel is not None
    if kicks:
        message = "the path has corners, each an instant kick of unbounded acceleration"
        fuel = outcome.fuel + sum(size for _, size in kicks)
        return replace(outcome, message=message, fuel=fuel, worldline=worldline)
    if np.abs(push / route.scale).max() * duration**2 > 1e-11:
        return replace(outcome, peak_acceleration=peak_acceleration(worldline), worldline=worldline)
    ((s, degenerate),) = jacobi.conjugate_points(route, curve[None])
    return replace(
        outcome,
        conjugate_times=tuple((flight.t0 + duration * s).tolist()),
        degenerate=degenerate,
        fuel=0.0,
        peak_acceleration=0.0,
        worldline=replace(worldline, _push=None),
    )
