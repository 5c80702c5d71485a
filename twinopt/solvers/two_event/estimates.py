"""What the two-event solver knows of its own solutions, before the verifier sees them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from twinopt.numerics.curve import Curve
from twinopt.numerics.kernel import EPSILON, Array
from twinopt.numerics.newton import largest, newton
from twinopt.problem.candidate import Candidate
from twinopt.problem.narrow import close_samples
from twinopt.problem.reduced import ReducedProblem
from twinopt.problem.timed import Collocated
from twinopt.spacetime import observers
from twinopt.verify.resolution import allowed_defect
from twinopt.verify.survey import ROUNDINGS

_LIGHTLIKE = 16 * EPSILON  # (d tau/dt)^2 over the size of its terms; less is lost in rounding
_BETWEEN = np.array([0.06, 0.5, 0.94])  # midway between the nodes of the finer degree
_STRICTER = 10  # than the verifier, so that one verdict usually serves


def misses(reduced: ReducedProblem, curve: Curve, q: Array) -> tuple[Array, Array]:
    """The defect of each interval, (B, N), as a share of the speed, and which paths are inside
    the domain."""
    s, y, w, a = curve.local(_BETWEEN)
    force, margins = reduced.equations.checks(s, y, w, q[:, None, None])
    miss = curve.widths * np.abs(a - force).max(axis=(2, 3)) / (1 + largest(w)[:, None])
    return np.nan_to_num(miss, nan=np.inf, posinf=np.inf), np.all(margins > 0, axis=(1, 2, 3))


def defects(reduced: ReducedProblem, curve: Curve, closely: bool = False) -> tuple[Array, Array]:
    """`misses` over what is allowed. `closely`, one path is also sampled wherever a narrow
    feature may hide, as the verifier does for those that are timelike."""
    equations, q = reduced.equations, reduced.q[0]
    miss, inside = misses(reduced, curve, reduced.q)
    if closely and len((close := close_samples(equations, curve, reduced.q)).s):
        among, _, (s, y, w, a) = close.on(curve)
        off = close.weight * np.abs(a - equations.checks(s, y, w, q)[0]).max(axis=1)
        np.maximum.at(miss[0], among, off * curve.widths[among] / (1 + largest(curve.z[..., 1])))
    if reduced.chart.graded:  # next to a singularity, the verifier alone can tell what matters
        miss[:, [0, -1]] = 0
    return miss * _STRICTER / allowed_defect(reduced.problem), inside


def collocated(reduced: ReducedProblem, curve: Curve, residual: Array) -> Collocated:
    problem, azimuths = reduced.problem, np.empty((len(residual), 0))
    if sphere := reduced.chart.sphere:
        last = problem.end[:, sphere.phi] + 2 * np.pi * problem.turns[:, sphere.phi]
        azimuths = np.column_stack([problem.start[:, sphere.phi], last])
    floors = 1 + 4 * residual / EPSILON / ROUNDINGS
    return Collocated(reduced.equations, curve, reduced.q, floors, azimuths)


@dataclass(frozen=True, eq=False)
class Solutions:
    """B paths on one mesh at both degrees, and the greater of their residuals."""

    reduced: ReducedProblem
    coarse: Curve
    fine: Curve
    residual: Array

    @cached_property
    def _clock(self) -> list[Array]:
        """Each (B, K), at the coarser solution's nodes."""
        values = self.reduced.equations.clock(
            *self.coarse.local()[:3], self.reduced.q[:, None, None]
        )
        return [v.reshape(len(self.residual), -1) for v in values]

    def _total(self, values: Array) -> Array:
        return self.reduced.duration * (values @ self.coarse.weights.ravel())

    @cached_property
    def lateness(self) -> Array:
        """About the share of the time by which light is late along a spacelike path. It is zero
        where the path is lightlike to rounding."""
        return np.maximum(-(self._clock[0] / self._clock[1]).max(axis=1) - _LIGHTLIKE, 0)

    @cached_property
    def spacelike(self) -> Array:
        """Or lightlike, to rounding, all along."""
        return np.all(self._clock[0] <= _LIGHTLIKE * self._clock[1], axis=1)

    @cached_property
    def rough(self) -> Array:
        """Shape (B, 3): the coarser solution's proper time, lag and fuel."""
        reduced, rate = self.reduced, np.sqrt(np.abs(self._clock[0]))
        tilted = (reduced.problem.end - reduced.problem.start)[:, 0] - reduced.duration
        totals = rate, 1 - rate, np.sqrt(np.abs(self._clock[2])) * rate
        return np.column_stack([*map(self._total, totals)]) + np.outer(tilted, [0, 1, 0])

    @cached_property
    def rounding(self) -> Array:
        """The cancellation in (d tau/dt)^2, and what it makes of the ends being met only to the
        residual, and only as finely as their coordinates are stored."""
        (rate2, size, _, reach), reduced = self._clock, self.reduced
        cancelled = self._total(size / np.sqrt(np.abs(rate2) + EPSILON**2 * size))
        stored = np.spacing(np.maximum(np.abs(reduced.start), np.abs(reduced.end))) / reduced.scales
        missed = 4 * np.maximum(self.residual - 2 * EPSILON, 0) + largest(stored[:, 1:]) / 2
        return cancelled * (1.5 * EPSILON + missed * reach.max(axis=1) + stored[:, 0] / 4)

    @property
    def needs_polish(self) -> bool:
        """Near the speed of light, even the last digits of the residual tell on proper time."""
        allowed = self.reduced.problem.tolerance * self.rough[0, 0] / 4
        return bool(not self.spacelike[0] and self.rounding[0] > allowed)

    def polished(self) -> "Solutions":
        reduced = self.reduced
        (coarse, size), (fine, fine_size) = (
            newton(reduced.equations.system, curve, reduced.q, reduced.target, aim=0)
            for curve in (self.coarse, self.fine)
        )
        return Solutions(reduced, coarse, fine, np.maximum(size, fine_size))

    def candidate(self) -> Candidate:
        reduced, problem, sphere = self.reduced, self.reduced.problem, self.reduced.chart.sphere
        paths, turns = collocated(reduced, self.fine, self.residual), None
        if sphere and reduced.chart.form != "round":  # the chart does not fix the winding
            events = np.vstack([problem.start, problem.end])
            moved = observers.off_axis(problem.spacetime, events, np.vstack([problem.p] * 2))
            counted = (moved == events).reshape(2, len(problem), -1).all(axis=(0, 2))
            reached = paths.track.reshape(len(problem), -1)[:, -1]
            turns = problem.turns.astype(float)
            turns[:, sphere.phi] += counted * np.rint(
                (reached - paths.azimuths[:, 1]) / (2 * np.pi)
            )
        return Candidate(
            paths, self.rough, self.rounding, turns=turns, reduced=reduced.assumes_symmetry
        )
