"""The twin whose worldline is given outright: its ageing, and the acceleration that it needs."""

from dataclasses import dataclass, replace

import numpy as np

from twinopt.numerics import mesh, refinement, roots
from twinopt.numerics.curve import Curve
from twinopt.numerics.gauss import rule
from twinopt.numerics.kernel import EPSILON, Array, Kernel
from twinopt.problem.candidate import COARSE, FINE, Candidate, Claims, Kick
from twinopt.problem.given import Given, GivenPath
from twinopt.problem.outcome import Outcome, Reason
from twinopt.problem.problem import AlongPath
from twinopt.problem.reduced import ReducedProblem
from twinopt.problem.reduction import Reduction
from twinopt.solvers.two_event.refine import MAX_INTERVALS, MAX_PASSES
from twinopt.spacetime import observers
from twinopt.spacetime.charts import Chart
from twinopt.verify import jacobi
from twinopt.verify.given import impediment
from twinopt.verify.verdict import Verdict, unsolved, verify

_INSET = 1e-11  # how far from a kink its two sides are read
_STEP = 1e-12  # a greater change across a kink, for its size, is a jump
_IDLE = 1e-11  # less fuel than this, for the twin's speed, is rounding: the path is a geodesic
_FIRST_MESH = np.linspace(0, 1, 5)
_CORNERS = "the path has corners, each an instant kick of unbounded acceleration"


@dataclass(frozen=True, eq=False)
class _Course:
    """One problem's path, against the share s of its time."""

    path: GivenPath
    problem: AlongPath

    @property
    def duration(self) -> float:
        return float(self.problem.end[0, 0] - self.problem.start[0, 0])

    def times(self, s: Array) -> Array:
        return self.problem.start[0, 0] + self.duration * s

    def at(self, kernel: Kernel, s: Array) -> list[Array]:
        return kernel(self.times(s)[..., None], self.problem.p[0])

    def along(self, kernel: Kernel, which: int) -> roots.Along:
        return lambda s: self.at(kernel, s)[which]

    def totals(self, edges: Array) -> Array:
        """The proper time, lag and fuel at the coarser degree, and the rounding of the first."""
        rate2, size, felt2 = (
            v[..., 0] for v in self.at(self.path.dynamics, _nodes(edges, COARSE))[:3]
        )
        rate = np.sqrt(rate2)
        terms = np.array([rate, 1 - rate, rate * np.sqrt(np.abs(felt2)), 2 * EPSILON * size / rate])
        return terms @ rule(COARSE).weights @ np.diff(edges) * self.duration

    def corners(self, breaks: Array) -> dict[float, float]:
        """The rapidity at each s where the velocity jumps."""
        x, v, a = self.at(self.path.kinematics, breaks[:, None] + [-_INSET, _INSET])
        slack = 10 * _INSET * self.duration * np.abs(a).sum(axis=1) + _STEP * np.abs(v[:, 0])
        metrics = self.path.spacetime.metric(x[:, 0], self.problem.p[0])
        return {
            float(breaks[k]): observers.rapidity(metrics[k], *v[k])
            for k in np.flatnonzero((np.abs(v[:, 1] - v[:, 0]) > slack).any(axis=1))
        }

    def peak_acceleration(self, edges: Array) -> float:
        def negated_square(s: Array) -> Array:
            return -self.at(self.path.dynamics, np.clip(s, _INSET, 1 - _INSET))[2]

        s = roots.with_dips(negated_square, mesh.survey(edges), signed=True)
        return float(np.sqrt(-np.nanmin(negated_square(s))))


def _nodes(edges: Array, degree: int) -> Array:
    return edges[:-1, None] + np.diff(edges)[:, None] * rule(degree).nodes


def _judged(course: _Course, edges: Array, corners: dict[float, float], idle: bool) -> Verdict:
    problem, (tau, lag, fuel, rounding) = course.problem, course.totals(edges)
    kicks = tuple(Kick(int(np.abs(edges - s).argmin()), size) for s, size in corners.items())
    claims = Claims(kicks, message=_CORNERS if kicks else None)
    rough = np.array([[tau, lag, 0 if idle else fuel + sum(corners.values())]])
    path = Given(course.path, problem.p, course.times(edges), idle)
    turns = course.path.misses(problem)[2]
    return verify(
        problem, Candidate(path, rough, np.array([rounding]), turns=turns, claims={0: claims})
    )[0]


def _focusing(course: _Course, edges: Array) -> jacobi.Focusing:
    """Of a path that is a geodesic, unless the chart fails somewhere on it."""
    path, problem, duration = course.path, course.problem, course.duration
    ends, space = path.misses(problem)[0], path.spacetime
    if observers.flaws(space, ends[:, 0], problem.p[[0, 0]]).any():
        return jacobi.Focusing()
    exact = replace(problem.in_free_fall(), start=ends[0], end=ends[1], turns=0 * problem.turns)
    reduced = ReducedProblem.of(exact, Reduction(Chart.of(space)))
    x, v, _ = course.at(path.kinematics, edges[:-1] + _INSET)
    x, a = x - v * _INSET * duration, course.at(path.kinematics, _nodes(edges, FINE))[2]
    parts = x - ends[0], v * duration, a * duration**2
    curve = Curve.of(edges, *(part[..., 1:] / reduced.scale for part in parts))
    return jacobi.focusing(reduced, curve[None])[0]


def solve_given(path: GivenPath, problem: AlongPath) -> Outcome:
    """Adaptive Gauss quadrature, with the same two degrees as any other twin."""
    course = _Course(path, problem)
    kinks = course.along(path.kinks, 0)
    breaks = roots.zeros(kinks, roots.with_dips(kinks, mesh.survey(_FIRST_MESH)))
    edges = mesh.with_breaks(_FIRST_MESH, breaks, np.empty(0))
    if obstacle := impediment(path, problem):
        return obstacle
    corners = course.corners(breaks)

    def solve(edges: Array) -> tuple[Array, Verdict]:
        return edges, _judged(course, edges, corners, idle=False)

    def improve(found: tuple[Array, Verdict]) -> Array | None:
        edges, verdict = found
        unresolved = verdict.outcome.reason is Reason.UNRESOLVED
        return mesh.split(edges, verdict.excess, FINE) if unresolved else None

    last, _ = refinement.refine(
        edges, solve, improve, lambda e: len(e) < 20 * MAX_INTERVALS, MAX_PASSES
    )
    if last is None:
        return unsolved(Reason.UNRESOLVED)
    edges, outcome = last[0], last[1].outcome
    if outcome.fuel is None or corners:
        return outcome
    if outcome.fuel < _IDLE and not (coast := _judged(course, edges, {}, idle=True).outcome).reason:
        return _focusing(course, edges).added_to(coast)
    return replace(outcome, peak_acceleration=course.peak_acceleration(edges))
