"""Many trips along one line of a sweep, each solved from its neighbours.

A point's answer is defined by its cold start. So the line is cut at anchors, which are solved
from cold, and the points between two anchors are continued only when those lie close together on
one branch. Otherwise the point midway becomes an anchor too. Every point gets its own audit.
"""

from collections.abc import Iterator
from itertools import groupby, pairwise

import casadi as ca
import numpy as np

from twinopt.guess.homotopy import walk
from twinopt.numerics.curve import Curve
from twinopt.numerics.kernel import Array
from twinopt.numerics.newton import ACCEPTED, largest
from twinopt.problem.problem import Problem
from twinopt.problem.reduced import ReducedProblem, layouts
from twinopt.solvers.refine import Attempt, correct, outline, refine
from twinopt.solvers.two_event import Cold, outcome_of, outcomes_of, solve_cold
from twinopt.spacetime.metric import Spacetime
from twinopt.verify.error_estimate import COARSE, FINE, audit
from twinopt.verify.outcome import Outcome

# How far apart two anchors may lie, in units of the path's scale. A better branch could come and
# go between anchors further apart; less is allowed where the search saw rivals.
_REACH, _CONTESTED_REACH = 0.5, 0.1
_STENCIL = 6  # neighbours in the predictor; with dense points it leaves Newton nothing to do
_BATCH = 1500  # intervals at a time, which keeps a batch in the processor's cache

Outcomes = Iterator[tuple[int, Outcome]]


def solve_line(
    spacetime: Spacetime, acceleration: ca.SX | None, trips: Problem, x: Array
) -> Outcomes:
    """The outcomes, by index and in any order, of trips at the increasing sweep values x."""
    anchors: dict[int, Cold] = {}
    pending: list[tuple[int, int]] = []
    first = 0
    for _, run in groupby(layouts(spacetime, acceleration, trips)):
        last = first + len(list(run)) - 1
        pending.append((first, last))
        first = last + 1
    given = np.zeros(len(x), bool)
    while pending:
        first, last = pending.pop()
        for i in (first, last):
            if i not in anchors:
                anchors[i] = solve_cold(spacetime, acceleration, trips[i])
                if not given[i]:
                    yield i, outcome_of(anchors[i].attempt)
        if last - first < 2:
            continue
        inside, gaps = slice(first, last + 1), [(0, last - first)]
        if span := _Span.between(anchors[first], anchors[last], trips[inside], x[inside]):
            for i, outcome in span.fill():
                given[first + i] = True
                yield first + i, outcome
            gaps = span.unsolved
        for a, b in gaps:
            middle = first + (a + b) // 2
            # An end that was continued need not be solved again unless a span will start there.
            for left, right in ((middle, first + b), (first + a, middle)):
                pending.append((left, right) if right - left > 1 else (middle, middle))


class _Span:
    """The trips from one anchor to the next, on one mesh and in one scale."""

    def __init__(
        self,
        route: ReducedProblem,
        x: Array,
        rungs: Array,
        ladder: list[Curve],
        last: Attempt,
        reach: float,
    ) -> None:
        assert last.fine
        self.route, self.x, self.rungs, self.reach = route, x, rungs, reach
        self.edges, self.breaks, self.status = last.fine.edges, last.breaks, last.status
        guesses = np.concatenate([curve.on(self.edges, FINE).z for curve in ladder])
        self.z = {}
        for degree in (COARSE, FINE):
            guess = Curve(self.edges, guesses).on(self.edges, degree)
            self.z[degree] = np.empty((len(x), *guess.z.shape[1:]))
            self.z[degree][rungs] = correct(route[rungs], guess)[0].z
        self.unsolved: list[tuple[int, int]] = []

    @staticmethod
    def between(first: Cold, last: Cold, trips: Problem, x: Array) -> "_Span | None":
        """A span, if continuing the first anchor's solution arrives at the last's."""
        a, b = first.attempt, last.attempt
        if len(x) < 5 or a.status == "failed" or a.status != b.status or not (a.coarse and b.fine):
            return None
        if a.route.equations is not b.route.equations or a.route.equations.chart.cartesian:
            return None
        route = ReducedProblem.of(a.route.equations, trips, a.route.scale)
        reach = _CONTESTED_REACH if first.contested or last.contested else _REACH
        expected = outline(route.adopt(b.fine, b.route))
        if np.abs(expected - outline(a.coarse)).max() > reach:
            return None
        if np.abs(np.log(b.route.scale / route.scale)).max() > 1:
            return None
        rungs, ladder = np.linspace(0, len(x) - 1, 5).round().astype(int), [a.coarse]
        for i, k in pairwise(rungs):
            if not (curve := walk(route[k : k + 1], ladder[-1], route.q[[i]], route.target[[i]])):
                return None
            ladder.append(curve)
        # The first anchor's breaks stay in the mesh: a thrust that is zero at the last has none.
        arrival = refine(route[-1:], ladder[-1], cold=False)
        if not arrival.fine or np.abs(outline(arrival.fine) - expected).max() > 1e-5:
            return None
        return _Span(route, x, rungs, ladder, arrival, reach)

    def fill(self) -> Outcomes:
        """Check the rungs, then solve the middle of every gap at once, level by level. The
        middles of the gaps left in `unsolved` need a cold start."""
        known, gaps = self.rungs, np.column_stack([self.rungs[:-1], self.rungs[1:]])
        checked = dict(self._solve(known[1:-1], gaps[1:], known))
        if len(checked) < len(known) - 2:
            self.unsolved.append((0, int(known[-1])))
            return
        yield from ((int(known[k + 1]), outcome) for k, outcome in checked.items())
        size = max(1, _BATCH // len(self.edges))
        while len(gaps := gaps[gaps[:, 1] - gaps[:, 0] > 1]):
            middles, good = gaps.sum(axis=1) // 2, np.zeros(len(gaps), bool)
            for left, right in pairwise([*range(0, len(gaps), size), len(gaps)]):
                for k, outcome in self._solve(middles[left:right], gaps[left:right], known):
                    good[left + k] = True
                    yield int(middles[left + k]), outcome
            self.unsolved += [(a, b) for a, b in gaps[~good].tolist()]
            known = np.sort(np.concatenate([known, middles[good]]))
            gaps = np.column_stack([gaps[:, 0], middles, middles, gaps[:, 1]])[good].reshape(-1, 2)

    def _predictor(self, points: Array, known: Array) -> tuple[Array, Array]:
        """Each point's nearest solved neighbours, and their Lagrange weights."""
        count = min(_STENCIL, len(known))
        first = np.clip(np.searchsorted(known, points) - count // 2, 0, len(known) - count)
        stencil = known[first[:, None] + np.arange(count)]
        x, same = self.x[stencil], np.eye(count, dtype=bool)
        factors = (self.x[points, None, None] - x[:, None]) / (x[:, :, None] - x[:, None] + same)
        return stencil, np.where(same, 1, factors).prod(axis=2)

    def _solve(self, points: Array, gaps: Array, known: Array) -> Outcomes:
        route, (stencil, weights) = self.route[points], self._predictor(points, known)
        curves, residual, near = [], np.zeros(len(points)), np.ones(len(points), bool)
        for z in self.z.values():
            guess = (weights[:, None] @ z[stencil].reshape(*stencil.shape, -1)).reshape(
                -1, *z.shape[1:]
            )
            curve, size = correct(route, Curve(self.edges, guess))
            z[points], y = curve.z, z[..., 0]
            # A large correction, for the size of the gap, may have crossed to another branch.
            width = largest(y[gaps[:, 1]] - y[gaps[:, 0]])
            near &= largest(y[points] - guess[..., 0]) <= 0.3 * width + 1e-6
            near &= largest(y[points] - y[0]) <= 1.5 * self.reach
            curves.append(curve)
            residual = np.maximum(residual, size)
        checked = audit(route, curves[0], curves[1], residual)
        near &= (residual <= ACCEPTED) & (
            checked.timelike if self.status == "solved" else checked.spacelike
        )
        done = near & checked.resolved & checked.inside & checked.plain
        done &= checked.spacelike | (checked.error <= route.problem.tolerance * checked.proper_time)
        done &= not route.equations.may_hide_pulses
        which = np.flatnonzero(done)
        yield from zip(which.tolist(), outcomes_of(route, curves[1], checked, which), strict=True)
        for k in np.flatnonzero(near & ~done).tolist():
            alone = refine(route[k : k + 1], curves[1][k : k + 1], cold=False, breaks=self.breaks)
            if alone.status == self.status:
                yield k, outcome_of(alone)
