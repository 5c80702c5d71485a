"""Every geodesic that can be found between two events."""

import contextvars
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from twinopt.interrupts import Cancelled
from twinopt.numerics.curve import Curve
from twinopt.numerics.kernel import Array, depends
from twinopt.problem import windings
from twinopt.problem.outcome import Basis, Outcome, Reason, stopped
from twinopt.problem.problem import Problem, TwoEvent
from twinopt.problem.reduced import ReducedProblem
from twinopt.problem.reduction import reduction, with_symmetry_first
from twinopt.problem.windings import Turns
from twinopt.progress import searching, within
from twinopt.solvers.two_event.ascent import LocalMaximum
from twinopt.solvers.two_event.refine import Attempt
from twinopt.solvers.two_event.search import Search, same_lag, same_path
from twinopt.solvers.two_event.shooting import Fan
from twinopt.solvers.two_event.solve import Answer, through_centre
from twinopt.verify import causality

MAX_WINDINGS = 61  # thirty each way; a list that this cuts short says so


@dataclass(frozen=True)
class Census:
    outcomes: list[Outcome]  # longest first
    ending: str  # how the search ended
    basis: Basis  # "proof" if the list is known to be complete
    highest: LocalMaximum | None  # the highest that any ascent reached


class _Survey:
    """Searches of each winding, within the surfaces of symmetry (way 0) and off them (way 1)."""

    def __init__(self, problem: TwoEvent, maxima_only: bool, symmetric: bool) -> None:
        self.problem, self.space, self.maxima_only = problem, problem.spacetime, maxima_only
        self.simplest = simplest = reduction(problem, symmetric)
        self.flat = not depends(self.space.g, self.space.x)
        # Spherical symmetry holds every geodesic to the plane; a mirror only holds some.
        leaves = simplest.held and not simplest.sphere and not self.flat
        self.ways = range(2 if leaves else 1)
        self.posed: Turns = tuple(problem.turns[0].astype(int).tolist())
        # From an event on an axis, the azimuth counts no turns of its own.
        self.winds = problem.any_winding and simplest.chart.form not in ("cartesian", "disc")
        self.searches: dict[tuple[int, Turns], Search] = {}
        self.axial: list[Search] = []
        self.explored: list[Turns] = []
        self.complete = self.capped = False

    def search(self, way: int, turns: Turns) -> Search:
        if (way, turns) not in self.searches:
            if way:
                reduced = self.search(0, turns).reduced.off_mirror()
            else:
                reduced = ReducedProblem.of(self.problem.winding(np.array(turns)), self.simplest)
            self.searches[way, turns] = Search(reduced)
        return self.searches[way, turns]

    def _turns(self, reduced: ReducedProblem, laps: Array) -> Turns:
        """The winding of a path that overshoots a problem's end by whole periods in each y."""
        laps = reduced.spread(laps)
        if sphere := reduced.chart.sphere:  # its azimuth may run the other way
            further = ReducedProblem.of(
                self.problem.winding(reduced.problem.turns + 1), self.simplest, reduced.scale
            )
            laps[sphere.phi] *= np.sign(further.end - reduced.end)[0, sphere.phi]
        return tuple((reduced.problem.turns[0] + laps).astype(int).tolist())

    def _likely(self) -> list[Turns]:
        """The winding of least angle, and the one nearest to drifting along with space itself."""
        reduced = self.search(0, self.posed).reduced
        drift = reduced.surroundings.velocities[0] * reduced.duration[0] / reduced.scales[0]
        ways = np.array([0 * drift, drift])[:, reduced.equations.moving] - reduced.target[0]
        return [self._turns(reduced, laps) for laps in windings.nearest(ways, reduced.periods)]

    def explore(self, turns: Turns) -> None:
        """Search one winding, unless it has no room for a timelike path."""
        self.explored.append(turns)
        periodic = self.space.periodic
        with within(f"winding {', '.join(str(turns[i]) for i in periodic) or 0}"):
            for way in self.ways:
                search = self.search(way, turns)
                if self.flat:
                    return search.straight()
                if way:
                    search.inherit(self.search(0, turns))
                if turns == self.posed:
                    search.orbit()
                search.ascend()
                hopeful = (
                    any(maximum.ageing > 0 for maximum in search.local_maxima)
                    or not search.local_maxima
                )
                if hopeful and (search.unsettled or not self.maxima_only):
                    search.bend()
                if not (hopeful or search.timelike):
                    return None
        return None

    def frontier(self) -> list[Turns]:
        """The unexplored windings at or next to one that holds a geodesic.

        A timelike path alone is no reason to go on, since next to a pole a turn takes no time.
        """
        ages = [
            (turns, attempt.ageing)
            for (_, turns), search in self.searches.items()
            for attempt in search.timelike
            if attempt.reduced is search.reduced
        ]
        least = max((age for _, age in ages), default=0) if self.maxima_only else 0
        fruitful = [turns for turns, age in ages if age >= least]
        near = [n for turns in fruitful for n in (turns, *windings.neighbours(self.space, turns))]
        return [turns for turns in dict.fromkeys(near) if turns not in self.explored]

    def spread(self) -> None:
        while self.winds and (frontier := self.frontier()):
            if len(self.explored) >= MAX_WINDINGS:
                self.capped = True
                return
            self.explore(
                min(frontier, key=lambda k: np.abs(np.subtract(k, self.explored[0])).sum())
            )

    def shoot(self) -> None:
        # A fan's step limit grows with its problem's laps, so take the most seen so far.
        aim = max(self.explored, key=lambda turns: self.search(0, turns).reduced.laps)
        for way in self.ways:
            base = self.search(way, aim).reduced
            with searching("shooting") as found:
                shots = Fan(base, self.winds).shots()
                for curve, laps in shots:
                    turns = self._turns(base, laps)
                    search = self.search(way, turns)
                    if way:
                        search.inherit(self.search(0, turns))
                    search.consider([search.reduced.adopt(curve, base)], cold=False)
                found.append(f"{len(shots)} hits")

    def reflect(self) -> None:
        """A geodesic that leaves a mirror has an image on the other side."""
        for (way, _), search in self.searches.items():
            for attempt in search.timelike if way else []:
                if attempt.solution and attempt.reduced is search.reduced:
                    fine, moving = attempt.solution.fine, np.array(search.reduced.equations.moving)
                    for axis, _ in self.simplest.held:
                        image = fine.z * np.where(moving == axis, -1, 1)[:, None]
                        search.consider([Curve(fine.edges, image)], cold=False)

    def enumerate(self) -> bool:
        """Under a constant metric the geodesics are straight, and can be listed."""
        start, end, p = self.problem.start[0], self.problem.end[0], self.problem.p[0]
        listed = [self.posed] if self.winds or len(self.space.periodic) < 2 else None
        if self.winds and self.space.periodic:
            g, periods = self.space.metric(start, p), self.space.periods(p)
            listed = windings.timelike(g, end - start, periods)
        if listed is None:
            return False
        wanted = 1 if self.maxima_only else MAX_WINDINGS
        for turns in listed[:wanted] or self._likely()[:1]:
            self.explore(turns)
        self.capped = len(listed) > MAX_WINDINGS
        self.complete = len(listed) <= wanted
        return True

    def run(self) -> None:
        if self.flat and self.enumerate():
            return
        queue = [self.posed]
        if self.winds:
            first = self._likely()
            near = [n for turns in first for n in windings.neighbours(self.space, turns)]
            # The winding as typed may lie beyond empty ones.
            queue = [*first, *near, *queue * (not self.maxima_only)]
        for turns in dict.fromkeys(queue):
            self.explore(turns)
            if not self.attempts and self.separation:
                return
        if line := through_centre(self.search(0, queue[0]).reduced, self.simplest):
            self.axial.append(Search(line))
            with within("through the centre"):
                self.axial[0].ascend()
                self.axial[0].widen()
        self.spread()
        if not (self.flat or (self.maxima_only and self.attempts)):
            self.shoot()
            self.spread()
        self.reflect()

    @property
    def everything(self) -> list[Search]:
        return [*self.axial, *self.searches.values()]

    @property
    def attempts(self) -> list[Attempt]:
        found = [attempt for search in self.everything for attempt in search.timelike]
        wanted = self.problem.windings[0]
        return [a for a in found if self.problem.any_winding or a.outcome.winding == wanted]

    @cached_property
    def separation(self) -> causality.Obstruction | None:
        """What bounds on the light cones show, of all the windings that are asked for."""
        return causality.obstruction(self.problem, causality.paths_of(self.problem))

    def failure(self) -> Outcome:
        """With no geodesic to list. There is no path only if no winding has room for one."""
        searches, claim = list(self.searches.values()), self.separation
        if not (claim or self.flat) and all(search.rule_out() for search in searches):
            claim = searches[0].rule_out()
            claim = claim.by_search() if claim and self.problem.any_winding else claim
        if claim:
            return Answer(searches[0].best, separation=claim).outcome()
        return Answer(max((s.best for s in searches), key=lambda a: not a.is_spacelike)).outcome()

    @property
    def is_exhaustive(self) -> bool:
        return self.complete and all(search.best.solution for search in self.everything)

    def ending(self) -> str:
        periodic, searched = self.space.periodic, self.explored
        turns = [k[periodic[-1]] for k in searched] if periodic else []
        if not turns:
            scope = "no coordinate is periodic"
        elif self.complete and self.winds:
            scope = "searched every winding inside the light cone"
        elif len(searched) == 1:
            scope = f"searched winding {turns[0]} only"
        else:
            stop = "stopping at the cap" if self.capped else "until no timelike geodesic was left"
            span = range(min(turns), max(turns) + 1)
            some = "" if set(span) == set(turns) else "some "
            scope = f"searched {some}windings {span[0]} to {span[-1]}, {stop}"
        if self.is_exhaustive:
            return f"{scope}; the list is complete, as geodesics are straight lines in this chart"
        return f"{scope}; the list may be incomplete"


def _distinct(attempts: list[Attempt]) -> list[Outcome]:
    """One outcome for each geodesic or family of them, longest first."""
    kept: list[tuple[Attempt, Outcome]] = []
    for attempt in attempts:
        if not any(same_path(attempt, other) for other, _ in kept):
            outcome = Answer(attempt).outcome()
            if not any(_same_family(outcome, other) for _, other in kept):
                kept.append((attempt, outcome))
    # Rounded, so that mirror images keep their order from run to run.
    kept.sort(key=lambda pair: (-float(f"{pair[0].ageing:.9g}"), abs(pair[1].winding or 0)))
    return [outcome for _, outcome in kept]


def _same_family(first: Outcome, second: Outcome) -> bool:
    return bool(first.degenerate and second.degenerate) and same_lag(first, second)


def _surveyed(survey: _Survey, keeps_partial: bool) -> Census:
    try:
        survey.run()
    except Cancelled as stop:
        if not (keeps_partial and stopped(stop) and survey.attempts):
            raise
        # What was found is described in a fresh context, where the spent deadline does not apply.
        ending = "the time limit cut the search short; the list may be incomplete"
        return contextvars.Context().run(_listed, survey, ending)
    return _listed(survey, survey.ending())


@np.errstate(all="ignore")
def _listed(survey: _Survey, ending: str) -> Census:
    local_maxima = [maximum for search in survey.everything for maximum in search.local_maxima]
    highest = max(local_maxima, key=lambda maximum: maximum.ageing, default=None)
    failure = None if survey.attempts else survey.failure()  # whose last look may find a path
    basis: Basis = "proof" if survey.is_exhaustive else "search"
    return Census(_distinct(survey.attempts) or [*filter(None, [failure])], ending, basis, highest)


def take_census(problem: Problem, maxima_only: bool = False, keeps_partial: bool = False) -> Census:
    """Of every winding if the problem allows any, and otherwise of its own."""
    falling = problem.in_free_fall()

    def surveyed(symmetric: bool) -> tuple[Census, list[Reason | None]]:
        survey = _Survey(falling, maxima_only, symmetric)
        return _surveyed(survey, keeps_partial), [s.best.outcome.reason for s in survey.everything]

    return with_symmetry_first(surveyed, lambda found: found[1])[0]


def all_geodesics(problem: Problem) -> list[Outcome]:
    census = take_census(problem, keeps_partial=True)
    return [
        outcome
        if outcome.basis == "proof"
        else replace(
            outcome,
            message="; ".join(filter(None, [outcome.message, census.ending])),
            basis=outcome.basis if outcome.reason else census.basis,
        )
        for outcome in census.outcomes
    ]
