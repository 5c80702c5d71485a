"""Many trips along one line of a sweep, each solved from its neighbours.

A point's answer is defined by its cold start. So the line is cut at anchors, which are solved
from cold, and the points between two anchors are continued only when those lie close together on
one branch. Otherwise the point midway becomes an anchor too. Every point is verified.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import groupby, pairwise

import numpy as np

from twinopt.interrupts import checkpoint
from twinopt.numerics import continuation
from twinopt.numerics.curve import Curve
from twinopt.numerics.kernel import Array
from twinopt.numerics.newton import ACCEPTED, largest
from twinopt.problem.candidate import COARSE, FINE
from twinopt.problem.outcome import STOPS, Outcome, stopped
from twinopt.problem.problem import TwoEvent
from twinopt.problem.reduced import ReducedProblem
from twinopt.problem.reduction import Reduction, layouts
from twinopt.progress import searching
from twinopt.solvers.two_event.estimates import Solutions, defects
from twinopt.solvers.two_event.homotopy import follow
from twinopt.solvers.two_event.refine import correct, outline, refine
from twinopt.solvers.two_event.solve import Answer, described, solve_cold
from twinopt.verify import causality
from twinopt.verify.verdict import verify

# How far apart two anchors may lie, in units of the path's scale. A better branch could come and
# go between anchors further apart; less is allowed where the search found other local maxima.
_REACH, _CONTESTED_REACH = 0.5, 0.1
_MARCHED = 5  # points of a span that are followed one by one, its anchors included
_SAME_PATH = 1e-5  # in units of the scale
_CORRECTION = 0.3  # of a gap's width: a greater one may have crossed to another branch
_DETOUR = 1.5  # times the reach: how far a path between two anchors may stray from the first
_STENCIL = 6  # neighbours in the predictor; with dense points it leaves Newton nothing to do
_BATCH = 2500  # intervals at a time, which keeps a batch in the processor's cache

Outcomes = Iterator[tuple[int, Outcome]]


def _anchor(problem: TwoEvent) -> tuple[Answer | None, Outcome]:
    with searching("a cold start"):
        try:
            answer = solve_cold(problem)
            return answer, answer.outcome()
        except STOPS as stop:
            return None, stopped(stop)


def solve_line(problem: TwoEvent, x: Array) -> Outcomes:
    """The outcomes, by index and in any order, of problems at the increasing sweep values x."""
    anchors: dict[int, Answer | None] = {}
    runs = np.cumsum([0, *(len(list(run)) for _, run in groupby(layouts(problem)))]).tolist()
    pending = [(first, after - 1) for first, after in pairwise(runs)]
    given = np.zeros(len(x), bool)
    while pending:
        first, last = pending.pop()
        for i in (first, last):
            if i not in anchors:
                anchors[i], outcome = _anchor(problem[i])
                if not given[i]:
                    yield i, outcome
        if last - first < 2:
            continue
        inside, gaps = slice(first, last + 1), [(0, last - first)]
        if separation := _separation(anchors[first], anchors[last], problem[inside]):
            windings, gaps = problem[inside].windings, []
            for i in np.flatnonzero(~given[first + 1 : last]).tolist():
                yield first + 1 + i, separation.outcome(windings[1 + i])
        elif span := _Span.between(anchors[first], anchors[last], problem[inside], x[inside]):
            for i, outcome in span.fill():
                given[first + i] = True
                yield first + i, outcome
            gaps = span.unsolved
        for a, b in gaps:
            middle = first + (a + b) // 2
            # An end that was continued need not be solved again unless a span will start there.
            for left, right in ((middle, first + b), (first + a, middle)):
                pending.append((left, right) if right - left > 1 else (middle, middle))


def _separation(
    first: Answer | None, last: Answer | None, problem: TwoEvent
) -> causality.Obstruction | None:
    """What rules out both anchors, if one proof covers all the points between them too."""
    claim = first and first.separation
    if not (claim and last and last.separation == claim):
        return None
    shown = causality.obstruction(problem, claim.paths)
    return claim if shown and claim in (shown, shown.off_the_plane()) else None


def _alike(first: Answer, last: Answer) -> bool:
    """Whether both are solved, or a search ruled out both, in one chart and in the same way."""
    a, b = first.attempt, last.attempt
    if (first.remark, first.separation) != (last.remark, last.separation):
        return False
    if first.separation and first.separation.basis == "proof":
        return False
    sound = all(t.is_spacelike if first.separation else t.outcome.worldline for t in (a, b))
    plain = a.reduced.chart.form in ("own", "round") and not a.reduced.chart.graded
    return sound and plain and a.reduced.equations is b.reduced.equations


class _Span:
    """The problems from one anchor to the next, on one mesh and in one scale."""

    def __init__(
        self, reduced: ReducedProblem, x: Array, curves: list[Curve], last: Answer, reach: float
    ) -> None:
        assert last.attempt.solution
        self.reduced, self.x, self.last, self.reach = reduced, x, last, reach
        self.edges, self.marched = last.attempt.solution.fine.edges, _marched(len(x))
        guesses = np.concatenate([curve.on(self.edges, FINE).z for curve in curves])
        self.z = {}
        for degree in (COARSE, FINE):
            guess = Curve(self.edges, guesses).on(self.edges, degree)
            self.z[degree] = np.empty((len(x), *guess.z.shape[1:]))
            self.z[degree][self.marched] = correct(reduced[self.marched], guess)[0].z
        self.unsolved: list[tuple[int, int]] = []

    @staticmethod
    def between(
        first: Answer | None, last: Answer | None, problem: TwoEvent, x: Array
    ) -> "_Span | None":
        """A span, if continuing the first anchor's solution arrives at the last's."""
        if not (first and last and len(x) >= _MARCHED and _alike(first, last)):
            return None
        a, b = first.attempt, last.attempt
        assert a.solution and b.solution
        problem = problem.in_free_fall() if first.separation else problem
        held = Reduction(a.reduced.chart, a.reduced.equations.held)
        reduced = ReducedProblem.of(problem, held, a.reduced.scale)
        reach = _CONTESTED_REACH if first.contested or last.contested else _REACH
        expected = outline(reduced.adopt(b.solution.fine, b.reduced))
        if np.abs(expected - outline(a.solution.coarse)).max() > reach:
            return None
        if np.abs(np.log(b.reduced.scale / reduced.scale)).max() > 1:
            return None
        curves = [a.solution.coarse]
        for i, k in pairwise(_marched(len(x))):
            curve = follow(reduced[k : k + 1], curves[-1], reduced.q[[i]], reduced.target[[i]])
            if not curve:
                return None
            curves.append(curve)
        # The first anchor's breaks stay in the mesh: a thrust that is zero at the last has none.
        arrival = refine(reduced[-1:], curves[-1], cold=False)
        if (
            not arrival.solution
            or np.abs(outline(arrival.solution.fine) - expected).max() > _SAME_PATH
        ):
            return None
        return _Span(reduced, x, curves, replace(last, attempt=arrival), reach)

    def fill(self) -> Outcomes:
        """Check the points that were followed one by one, then solve the middle of every gap at
        once, level by level. The middles of the gaps left in `unsolved` need a cold start."""
        known, gaps = self.marched, np.column_stack([self.marched[:-1], self.marched[1:]])
        checked = dict(self._solve(known[1:-1], gaps[1:], known))
        if len(checked) < len(known) - 2:
            self.unsolved.append((0, int(known[-1])))
            return
        yield from ((int(known[k + 1]), outcome) for k, outcome in checked.items())
        size = max(1, _BATCH // len(self.edges))
        while len(gaps := gaps[gaps[:, 1] - gaps[:, 0] > 1]):
            middles, good = gaps.sum(axis=1) // 2, np.zeros(len(gaps), bool)
            for left, right in pairwise([*range(0, len(gaps), size), len(gaps)]):
                checkpoint()
                for k, outcome in self._solve(middles[left:right], gaps[left:right], known):
                    good[left + k] = True
                    yield int(middles[left + k]), outcome
            self.unsolved += [(a, b) for a, b in gaps[~good].tolist()]
            known = np.sort(np.concatenate([known, middles[good]]))
            gaps = np.column_stack([gaps[:, 0], middles, middles, gaps[:, 1]])[good].reshape(-1, 2)

    def _corrected(self, points: Array, gaps: Array, known: Array) -> tuple[Solutions, Array]:
        """The solutions at some points, and which of them are on the span's branch."""
        stencil = known[continuation.stencils(np.searchsorted(known, points), len(known), _STENCIL)]
        reduced = self.reduced[points]
        weights = continuation.interpolation(self.x[stencil], self.x[points])
        curves, residual, near = [], np.zeros(len(points)), np.ones(len(points), bool)
        for z in self.z.values():
            guess = weights[:, None] @ z[stencil].reshape(*stencil.shape, -1)
            guess = guess.reshape(-1, *z.shape[1:])
            curve, size = correct(reduced, Curve(self.edges, guess))
            z[points], y = curve.z, z[..., 0]
            width = largest(y[gaps[:, 1]] - y[gaps[:, 0]])
            near &= largest(y[points] - guess[..., 0]) <= _CORRECTION * width + _SAME_PATH / 10
            near &= largest(y[points] - y[0]) <= _DETOUR * self.reach
            curves.append(curve)
            residual = np.maximum(residual, size)
        found = Solutions(reduced, curves[0], curves[1], residual)
        return found, near & (residual <= ACCEPTED) & (
            found.spacelike == bool(self.last.separation)
        )

    def _judged(self, found: Solutions, near: Array) -> dict[int, Outcome]:
        """The outcomes of those solutions that need no mesh of their own."""
        reduced, why = found.reduced, self.last.separation
        if why:
            excess, inside = defects(reduced, found.fine)
            which = np.flatnonzero(near & inside & (excess <= 1).all(axis=1) & (found.lateness > 0))
            if not (
                len(which) and _has_no_shortcut(reduced.problem[which], why, found.lateness[which])
            ):
                return {}
            windings = reduced.problem.windings
            return {k: why.outcome(windings[k]) for k in which.tolist()}
        outcomes = [verdict.outcome for verdict in verify(reduced.problem, found.candidate())]
        solved = np.flatnonzero(near & [not outcome.reason for outcome in outcomes])
        chosen = [outcomes[k] for k in solved.tolist()]
        chosen = described(reduced[solved], found.fine[solved], chosen, self.last.remark)
        return dict(zip(solved.tolist(), chosen, strict=True))

    def _solve(self, points: Array, gaps: Array, known: Array) -> Outcomes:
        found, near = self._corrected(points, gaps, known)
        done = self._judged(found, near)
        yield from done.items()
        for k in () if self.last.separation else set(np.flatnonzero(near).tolist()) - set(done):
            one = slice(k, k + 1)
            alone = refine(found.reduced[one], found.fine[one], False, self.last.attempt.breaks)
            if _alike(answer := replace(self.last, attempt=alone), self.last):
                yield k, answer.outcome()


def _has_no_shortcut(problem: TwoEvent, claim: causality.Obstruction, lateness: Array) -> bool:
    """Whether the anchors' searches serve for the points between, as no shortcut is left to try."""
    places = causality.places_to_search(problem, claim.paths, float(lateness.min()))
    return places.complete and not len(places.events)


def _marched(count: int) -> Array:
    return np.linspace(0, count - 1, _MARCHED).round().astype(int)
