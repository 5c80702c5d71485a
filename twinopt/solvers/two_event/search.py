"""Cold starts: the solutions of one problem's equations, found with no guess from the user."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property

import numpy as np

from twinopt.numerics.curve import Curve
from twinopt.numerics.kernel import Array, depends
from twinopt.numerics.newton import NEAR, newton
from twinopt.problem.outcome import Outcome, Reason
from twinopt.problem.problem import TwoEvent
from twinopt.problem.reduced import ReducedProblem
from twinopt.progress import searching
from twinopt.solvers.two_event import ascent, recharting
from twinopt.solvers.two_event.estimates import Solutions
from twinopt.solvers.two_event.homotopy import from_short_trip
from twinopt.solvers.two_event.multi_revolution import Orbits
from twinopt.solvers.two_event.refine import Attempt, none_found, outline, refine
from twinopt.solvers.two_event.shooting import Fan
from twinopt.spacetime.axes import polar_angles
from twinopt.verify import causality
from twinopt.verify.causality import Obstruction
from twinopt.verify.survey import lengths_of

_SAME_GUESS = 2e-3  # of the problem's scale: about the error of a guess
_SAME_PATH = 1e-5  # of the path's extent
_SAME_LAG, _ERRORS = 1e-8, 100  # of the lag, and times its error: paths further apart in it differ
_SHARES = np.linspace(0.07, 0.93, 6)  # of their proper time, at which paths are compared
# A guess that comes this near an axis is solved in another chart: at once, or if it fails.
_GRAZING, _NEARBY = 0.03, 0.4
_RIVAL = 0.9  # of the best ageing: an unconverged ascent so high may hide a better geodesic
_ROUGH = 1e-8  # a residual that tells solutions apart
# Newton's steps from the bends are taken in rounds. After each, duplicates are dropped, as are
# those whose residual is still this share of what it was. Early rounds have the most, so are short.
_ROUNDS, _PROGRESS = (3, 3, 4, 6, 10), 0.7
# Of the trip's time. Shortcuts that gain less than this, or than light is late by, are not sought.
_CLEARLY_LATE = 0.02
# A polygon stands for a geodesic within this share of the scale, and may be lightlike if its ageing
# is below this share of the trip's time.
_FOLLOWS, _NEARLY_NULL = 0.01, 0.03
_MOSTLY = 0.8  # of a rough solution's nodes are timelike, if the solution itself may be


def same_lag(first: Outcome, second: Outcome) -> bool:
    assert first.lag is not None and second.lag is not None and first.error is not None
    lags, ages = ([getattr(o, key) for o in (first, second)] for key in ("lag", "proper_time"))
    return all(abs(a - b) <= _SAME_LAG * abs(a) + _ERRORS * first.error for a, b in (lags, ages))


def same_path(a: Attempt, b: Attempt) -> bool:
    """Whether two solved attempts, in any charts, are one worldline."""
    first, second = a.outcome, b.outcome
    if not (first.worldline and second.worldline and first.proper_time and same_lag(first, second)):
        return False
    one, other = (o.worldline.at(proper_time=_SHARES * first.proper_time) for o in (first, second))  # type: ignore[union-attr]
    space, p = a.reduced.problem.spacetime, a.reduced.problem.p[0]
    apart, periods = other.position - one.position, space.periods(p)
    apart -= periods * np.rint(apart / np.where(periods > 0, periods, np.inf))
    distance = (np.abs(apart) * lengths_of(space.metric(one.position, p), one.four_velocity))[:, 1:]
    extent = np.max(a.reduced.scale * a.reduced.surroundings.stretch)
    return bool(distance.max() < _SAME_PATH * extent)


def _is_late(
    reduced: ReducedProblem, maximum: ascent.LocalMaximum, geodesics: list[Solutions]
) -> bool:
    """Whether an ascent converged on a spacelike path. Close to the speed of light a polygon is too
    rough to tell, so it must lie along a solved geodesic that is spacelike. If none was solved, its
    ageing must be negative by far more than a polygon's error."""
    if maximum.ageing < (0 if geodesics else -reduced.duration[0]):
        return maximum.reached
    own = (g for g in geodesics if g.reduced.chart is reduced.chart)
    apart = (outline(reduced.adopt(g.fine, g.reduced)) - outline(maximum.curve) for g in own)
    is_null = maximum.ageing < _NEARLY_NULL * reduced.duration[0]
    return maximum.reached and is_null and any(np.abs(d).max() < _FOLLOWS for d in apart)


class Search:
    """Refines guesses for one problem, and keeps each distinct result once."""

    def __init__(self, reduced: ReducedProblem) -> None:
        self.reduced = reduced
        self.attempts: list[Attempt] = []
        self.local_maxima: list[ascent.LocalMaximum] = []
        self._tried_orbits = False
        self._seen: list[Array] = []  # the outlines of guesses and of solutions

    @property
    def timelike(self) -> list[Attempt]:
        return [attempt for attempt in self.attempts if attempt.ageing]

    @property
    def best(self) -> Attempt:
        """The longest timelike solution; failing that, the most telling failure."""
        return max(
            self.attempts,
            key=lambda a: (
                a.outcome.reason is Reason.BROKEN_SYMMETRY,
                a.ageing,
                a.is_spacelike,
                a.outcome.reason is not Reason.NONE_FOUND,
            ),
            default=none_found(self.reduced),
        )

    def rule_out(self) -> Obstruction | None:
        """Why no timelike path joins the events in this winding: a proof, or else a search for the
        quickest light. That search may find a path after all."""
        return None if self.timelike else self._proof or self._lateness

    @cached_property
    def _claimed(self) -> tuple[TwoEvent, causality.Paths]:
        """The problem in this winding alone, and which paths a claim about it covers."""
        problem = replace(self.reduced.problem, any_winding=False)
        held = dict(self.reduced.equations.held)
        is_planar = any(i in held for i in polar_angles(problem.spacetime))
        return problem, causality.paths_of(problem, is_planar)

    @cached_property
    def _proof(self) -> Obstruction | None:
        return causality.obstruction(*self._claimed)

    @cached_property
    def _lateness(self) -> Obstruction | None:
        """By Fermat's principle, an ascent that converges while still spacelike has found a path
        along which light comes sooner than along any near it, and still too late."""
        reduced, (problem, paths) = self.reduced, self._claimed
        self.consider(maximum.curve for maximum in self.local_maxima[:1] if maximum.reached)
        geodesics = [a.solution for a in self.attempts if a.solution and a.is_spacelike]
        lateness = min([_CLEARLY_LATE, *(float(found.lateness[0]) for found in geodesics)])
        if self.timelike or not (lateness and reduced.is_curved):
            return None
        # Where space is uniform, a geodesic is the only one of its winding.
        if geodesics and not depends(problem.spacetime.g, problem.spacetime.x[1:]):
            return causality.by_search(problem, paths)
        if not self.local_maxima:
            return None
        places, ascents = (
            causality.places_to_search(problem, paths, lateness),
            [(reduced, self.local_maxima)],
        )
        if len(places.events):
            ascents.append((reduced, detours := ascent.maxima_by_way_of(reduced, places.events)))
            self._try("detours", self._timelike_curves(detours))
        if self.timelike or not places.complete:
            return None
        is_confined = paths is causality.Paths.IN_PLANE or causality.exact_sphere(problem.spacetime)
        if not is_confined and any(value is not None for _, value in reduced.equations.held):
            if reduced.chart.sphere:
                return None
            wider = reduced.in_free_fall().off_mirror().rescaled()
            ascents.append((wider, ascent.local_maxima(wider)))
            if len(places.events):
                ascents.append((wider, ascent.maxima_by_way_of(wider, places.events)))
        is_late = all(
            _is_late(own, maximum, geodesics) for own, maxima in ascents for maximum in maxima
        )
        return causality.by_search(problem, paths) if is_late else None

    @property
    def unsettled(self) -> bool:
        """Whether the ascent may have missed the longest geodesic."""
        uncertain = [
            maximum for maximum in self.local_maxima if maximum.saddle or not maximum.reached
        ]
        return not self.timelike or any(p.ageing > _RIVAL * self.best.ageing for p in uncertain)

    def inherit(self, other: "Search") -> None:
        """Pass over what a search with more coordinates held has found already."""
        for attempt in other.attempts:
            if attempt.solution and attempt.reduced is other.reduced:
                self._seen.append(outline(self.reduced.adopt(attempt.solution.fine, other.reduced)))

    def is_new(self, guess: Curve) -> bool:
        shape = outline(guess)
        return all(np.abs(shape - old).max() > _SAME_GUESS for old in self._seen)

    def _refined(self, guess: Curve, cold: bool) -> Attempt:
        s, y = (v.reshape(-1, v.shape[-1]) for v in guess[0].local()[:2])
        clearance = recharting.clearance(self.reduced, s[:, 0], y).min()
        if not clearance < _GRAZING:
            attempt = refine(self.reduced, guess, cold)
            if attempt.solution or not clearance < _NEARBY:
                return attempt
        attempt = refine(*recharting.recharted(self.reduced, guess))
        problem = self.reduced.problem
        wound = attempt.outcome.winding in (None, problem.turns[0, problem.spacetime.periodic[-1]])
        if attempt.ageing and (wound or problem.any_winding):
            return attempt
        return (
            refine(self.reduced, guess, cold)
            if 0 < clearance < _GRAZING
            else none_found(self.reduced)
        )

    def consider(self, guesses: Iterable[Curve], cold: bool = True) -> None:
        """`cold` guesses are far from any solution."""
        for guess in filter(self.is_new, guesses):
            self._seen.append(outline(guess))
            attempt = self._refined(guess, cold)
            if attempt.solution and attempt.reduced is self.reduced:
                self._seen.append(outline(attempt.solution.fine))
            if not any(same_path(attempt, old) for old in self.attempts):
                self.attempts.append(attempt)

    def _try(self, what: str, guesses: Iterable[Curve], cold: bool = True) -> None:
        with searching(what) as found:
            before = len(self.attempts)
            self.consider(guesses, cold)
            found += [str(a.outcome.reason or f"{a.ageing:.9g}") for a in self.attempts[before:]]

    def _ascended(self) -> Iterable[Curve]:
        self.local_maxima = ascent.local_maxima(self.reduced)
        yield from self._timelike_curves(
            [p for p in self.local_maxima if p.reached or not p.saddle]
        )

    def _timelike_curves(self, local_maxima: list[ascent.LocalMaximum]) -> Iterable[Curve]:
        """If none of them leads to a solution, the highest is found again with more corners, as
        a path in a narrow channel needs."""
        yield from (maximum.curve for maximum in local_maxima if maximum.ageing > 0)
        if (
            local_maxima
            and local_maxima[0].reached
            and local_maxima[0].ageing > _NEARLY_NULL * self.reduced.duration[0]
            and not self.timelike
        ):
            yield from (
                maximum.curve for maximum in ascent.sharpened(self.reduced, local_maxima[0])
            )

    def _bent(self, wide: bool) -> Iterable[Curve]:
        reduced, equations = self.reduced, self.reduced.equations
        s = np.linspace(0, 1, ascent.segments(reduced) + 1)
        guesses = Curve.through(s, ascent.bends(reduced, s, wide)).on(s[::3], 4)
        curves, size = guesses, np.full(len(guesses.z), np.inf)
        for steps in _ROUNDS:
            q, end = (np.repeat(v, len(size), axis=0) for v in (reduced.q, reduced.target))
            before = size
            curves, size = newton(equations.system, curves, q, end, True, _ROUGH, steps=steps)
            kept = np.flatnonzero((size < NEAR) | (size < _PROGRESS * before))
            kept = kept[np.argsort(size[kept], kind="stable")]
            shapes = outline(curves)[kept]
            apart = np.abs(shapes[:, None] - shapes).max(axis=(2, 3))
            kept = kept[~np.tril(apart <= _SAME_GUESS, -1).any(axis=1)]
            curves, size = curves[kept], size[kept]
            if (size < _ROUGH).all():
                break
        sound = size < NEAR
        if sound.any():
            state = *curves.local()[:3], reduced.q[0]
            sound &= (equations.checks(*state)[1] > 0).all(axis=(1, 2, 3))
            timelike = (equations.clock(*state)[0] > 0).mean(axis=(1, 2, 3)) > _MOSTLY
            yield from (curves[i : i + 1] for i in np.flatnonzero(sound & timelike))
        if not any(attempt.solution for attempt in self.attempts):
            yield from [curves[i : i + 1] for i in np.flatnonzero(sound)[:1]] or [guesses[:1]]

    def _shot(self, kind: type[Fan]) -> Iterable[Curve]:
        yield from (curve for curve, _ in kind(self.reduced, any_winding=False).shots())

    def _drawn_out(self) -> Iterable[Curve]:
        yield from filter(None, [from_short_trip(self.reduced)])

    def straight(self) -> None:
        self._try("the straight line", [ascent.line(self.reduced)])

    def ascend(self) -> None:
        """Try the local maxima of proper time. This is for free fall."""
        self._try("ascent", self._ascended())

    def bend(self, wide: bool = True) -> None:
        """Try wherever Newton's method leads from many bends of the straight line."""
        self._try("bending", self._bent(wide), cold=False)

    def shoot(self) -> None:
        self._try("shooting", self._shot(Fan), cold=False)

    def orbit(self) -> None:
        """Try launches whose mean angular velocity is that of a trip of many laps."""
        self._tried_orbits = True
        self._try("multi-revolution shooting", self._shot(Orbits), cold=False)

    def draw_out(self) -> None:
        """Try the path that grows from a short trip. It copes with scales far apart."""
        self._try("homotopy", self._drawn_out(), cold=False)

    def widen(self) -> None:
        self.bend()
        if not self.rule_out():
            self.shoot()
        if not (self.timelike or self.rule_out() or self._tried_orbits):
            self.orbit()
        if not (self.timelike or self.rule_out()):
            self.draw_out()
