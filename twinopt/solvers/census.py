"""Every geodesic that can be found between two events."""

from dataclasses import dataclass, replace

import casadi as ca
import numpy as np

from twinopt.guess import shooting
from twinopt.guess.variational import Peak
from twinopt.numerics.curve import Curve
from twinopt.numerics.kernel import Array, depends
from twinopt.problem.problem import Problem
from twinopt.problem.reduced import ReducedProblem, half_turns, plan, through_centre
from twinopt.solvers.refine import Attempt, outline
from twinopt.solvers.search import Search
from twinopt.solvers.two_event import outcome_of
from twinopt.spacetime import observers
from twinopt.spacetime.metric import Spacetime
from twinopt.verify.outcome import Outcome

MAX_WINDINGS = 61

Turns = tuple[int, ...]


@dataclass(frozen=True)
class Census:
    outcomes: list[Outcome]  # longest first
    ending: str  # how the search ended
    highest: Peak | None  # the highest ageing that any climb reached


def likely_windings(route: ReducedProblem) -> list[Turns]:
    """The winding of least angle, and the one nearest to drifting along with space itself."""
    space, moving = route.equations.chart.spacetime, list(route.equations.moving)
    drift = observers.reference_velocity(space.metric(route.start[0], route.problem.p[0]))
    drift = (drift * route.duration[0] / route.scales[0])[moving]
    periods = np.where(route.periods > 0, route.periods, np.inf)
    laps = [np.rint((way - route.target[0]) / periods) for way in (0, drift)]
    return list(dict.fromkeys(turns_of(route, lap) for lap in laps))


def turns_of(route: ReducedProblem, laps: Array) -> Turns:
    """The winding of a path that overshoots the route's end by whole periods in each y."""
    sense = route.frame[0, -1] if route.equations.chart.sphere else 1
    turns = route.problem.turns[0] + sense * route.placement().spread(laps)
    return tuple(turns.astype(int).tolist())


def neighbours(spacetime: Spacetime, turns: Turns) -> list[Turns]:
    return [
        tuple(k + step * (i == axis) for i, k in enumerate(turns))
        for axis in spacetime.periodic
        for step in (1, -1)
    ]


class _Survey:
    """Searches of each winding, within the surfaces of symmetry and off them."""

    def __init__(self, spacetime: Spacetime, trip: Problem, maxima_only: bool) -> None:
        self.spacetime, self.trip, self.maxima_only = spacetime, trip, maxima_only
        self.route, self.sphere = plan(spacetime, None, trip)
        self.flat = not depends(ca.veccat(spacetime.g), spacetime.x)
        # Spherical symmetry holds every geodesic to the plane; a mirror only holds some.
        leaves = self.route.equations.held and not self.sphere and not self.flat
        self.ways = [self.route, self.route.released()] if leaves else [self.route]
        self.searches: dict[tuple[int, Turns], Search] = {}
        self.explored: list[Turns] = []

    def search(self, way: int, turns: Turns) -> Search:
        if (way, turns) not in self.searches:
            trip = self.trip.winding(np.array(turns))
            scale = self.search(0, turns).route.scale if way else None
            self.searches[way, turns] = Search(
                ReducedProblem.of(self.ways[way].equations, trip, scale)
            )
        return self.searches[way, turns]

    def explore(self, turns: Turns) -> None:
        """Search one winding, unless it has no room for a timelike path."""
        self.explored.append(turns)
        for way in range(len(self.ways)):
            search = self.search(way, turns)
            if way:
                search.inherit(self.search(0, turns))
            search.climb()
            hopeful = any(peak.ageing > 0 for peak in search.peaks) or not search.peaks
            if not self.flat and hopeful and (search.unsettled or not self.maxima_only):
                search.bend()
            if not (hopeful or search.timelike):
                return

    def frontier(self) -> list[Turns]:
        """The unexplored windings at or next to one that holds a geodesic.

        A timelike path alone is no reason to go on: next to a pole, turns cost nothing.
        """
        ages = [(turns, s.best.proper_time) for (_, turns), s in self.searches.items()]
        least = max(age for _, age in ages) if self.maxima_only else 0
        fruitful = [turns for turns, age in ages if age and age >= least]
        near = [n for turns in fruitful for n in (turns, *neighbours(self.spacetime, turns))]
        return [turns for turns in dict.fromkeys(near) if turns not in self.explored]

    def spread(self) -> None:
        while (frontier := self.frontier()) and len(self.explored) < MAX_WINDINGS:
            self.explore(
                min(frontier, key=lambda turns: np.abs(np.subtract(turns, self.explored[0])).sum())
            )

    def shoot(self, only: Turns | None) -> None:
        # Flights are followed for as long as the route's laps need, so take the most seen so far.
        aim = only or max(self.explored, key=lambda turns: self.search(0, turns).route.laps)
        for way in range(len(self.ways)):
            base = self.search(way, aim).route
            for curve, laps in shooting.shots(base, any_winding=only is None):
                search = self.search(way, turns_of(base, laps))
                if way:
                    search.inherit(self.search(0, turns_of(base, laps)))
                search.consider([search.route.adopt(curve, base)])

    def reflect(self) -> None:
        """A geodesic that leaves a mirror has an image on the other side."""
        for (way, _), search in self.searches.items():
            for attempt in search.timelike if way else []:
                for axis, _ in self.route.equations.held:
                    assert attempt.fine
                    signs = np.where(np.array(search.route.equations.moving) == axis, -1, 1)
                    search.consider([Curve(attempt.fine.edges, attempt.fine.z * signs[:, None])])


def take_census(
    spacetime: Spacetime, trip: Problem, one_winding: bool, maxima_only: bool = False
) -> Census:
    survey = _Survey(spacetime, trip, maxima_only)
    only = tuple(trip.turns[0].astype(int).tolist()) if one_winding else None
    first = likely_windings(survey.route)
    queue = [only] if only else [*first, *(n for t in first for n in neighbours(spacetime, t))]
    if not (only or maxima_only):  # the winding as typed may lie beyond empty ones
        queue.append(tuple(trip.turns[0].astype(int).tolist()))
    for turns in dict.fromkeys(queue):
        survey.explore(turns)
    if not only:
        survey.spread()
    if not (survey.flat or (maxima_only and any(s.timelike for s in survey.searches.values()))):
        survey.shoot(only)
        if not only:
            survey.spread()
    survey.reflect()
    searches = list(survey.searches.values())
    if axial := through_centre(survey.search(0, queue[0]).route, survey.sphere):
        searches.insert(0, Search(axial))
        searches[0].climb()
        searches[0].widen()
    attempts = [attempt for search in searches for attempt in search.timelike]
    if not attempts:
        attempts = [max((s.best for s in searches), key=lambda a: a.status == "no_path")]
    peaks = [peak for search in searches for peak in search.peaks]
    return Census(
        _distinct(attempts, survey),
        _ending(survey, capped=not only and bool(survey.frontier())),
        max(peaks, key=lambda peak: peak.ageing, default=None),
    )


def _distinct(attempts: list[Attempt], survey: _Survey) -> list[Outcome]:
    """One outcome for each geodesic or family of them, longest first."""
    kept: list[tuple[Attempt, Outcome]] = []
    for attempt in attempts:
        outcome = outcome_of(attempt)
        if not any(_same(attempt, outcome, *other, survey) for other in kept):
            kept.append((attempt, outcome))
    # Rounded, so that mirror images keep their order from run to run.
    kept.sort(key=lambda pair: (-float(f"{pair[0].proper_time:.9g}"), abs(pair[1].winding or 0)))
    return [outcome for _, outcome in kept]


def _same(a: Attempt, first: Outcome, b: Attempt, second: Outcome, survey: _Survey) -> bool:
    if not (
        first.worldline and second.worldline and first.lag is not None and second.lag is not None
    ):
        return False
    if abs(first.lag - second.lag) > 1e-8 * abs(first.lag) + 10 * (first.error + second.error):  # type: ignore[operator]
        return False
    if first.degenerate and second.degenerate:
        return True
    assert a.fine and b.fine
    if a.route.equations.chart is not b.route.equations.chart:  # one of them is along the axis
        return survey.sphere is not None and half_turns(a.route, survey.sphere) == 0
    full = a.route.released()
    shapes = [
        outline(full.adopt(attempt.fine, attempt.route)) for attempt in (a, b) if attempt.fine
    ]
    return bool(np.abs(shapes[0] - shapes[1]).max() < 1e-4)


def _ending(survey: _Survey, capped: bool) -> str:
    periodic, searched = survey.spacetime.periodic, survey.explored
    windings = [turns[periodic[-1]] for turns in searched] if periodic else []
    if not windings:
        scope = "no coordinate is periodic"
    elif len(searched) == 1:
        scope = f"searched winding {windings[0]} only"
    else:
        stop = "stopping at the cap" if capped else "until no timelike geodesic was left"
        span = range(min(windings), max(windings) + 1)
        some = "" if set(span) == set(windings) else "some "
        scope = f"searched {some}windings {span[0]} to {span[-1]}, {stop}"
    if survey.flat and not capped and (len(searched) > 1 or len(periodic) < 2):
        return f"{scope}; the list is complete, as geodesics are straight lines in this chart"
    return f"{scope}; the list may be incomplete"


def all_geodesics(spacetime: Spacetime, trip: Problem, one_winding: bool) -> list[Outcome]:
    census = take_census(spacetime, trip, one_winding)
    return [
        replace(outcome, message="; ".join(filter(None, [outcome.message, census.ending])))
        for outcome in census.outcomes
    ]
