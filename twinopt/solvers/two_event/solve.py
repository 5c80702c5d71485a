"""The twin in free fall, or with a prescribed acceleration, between two events."""

from dataclasses import dataclass, replace

import casadi as ca
import numpy as np

from twinopt.numerics import mesh
from twinopt.numerics.curve import Curve
from twinopt.numerics.kernel import depends, uses
from twinopt.problem.candidate import COARSE, FINE
from twinopt.problem.outcome import Outcome, Reason
from twinopt.problem.problem import TwoEvent
from twinopt.problem.reduced import ReducedProblem
from twinopt.problem.reduction import Reduction, radial, reduction, with_symmetry_first
from twinopt.problem.timed import Collocated
from twinopt.problem.worldline import Worldline, trajectory_of
from twinopt.progress import searching
from twinopt.solvers.two_event.homotopy import follow
from twinopt.solvers.two_event.refine import Attempt, kinks_along, refine
from twinopt.solvers.two_event.search import Search
from twinopt.spacetime import symmetry
from twinopt.verify import causality, jacobi

OTHERS = "the longest found of several geodesics in this winding; 'geodesics: all' lists them"
_UNSOUGHT = (
    "over so many laps its winding may hold others; 'geodesics: all' and 'winding' list them"
)
_UNSOLVED = "a longer path was seen in this winding, but no geodesic was found along it"
_QUADRATURE_ERROR = 1e-3  # of the ageing along an ascent's polygon
_MANY_CYCLES = 10  # a polygon cannot follow more
_FOCUSING = 2.0  # radians of tidal swing; geodesics from one event meet again only after about pi


@dataclass(frozen=True)
class Answer:
    """`separation` says why no timelike path exists, if that is known."""

    attempt: Attempt
    contested: bool = False  # the search saw other solutions, which a nearby trip might prefer
    remark: str | None = None
    separation: causality.Obstruction | None = None

    def outcome(self) -> Outcome:
        attempt, problem = self.attempt, self.attempt.reduced.problem
        if self.separation:
            return self.separation.outcome(problem.windings[0])
        if not (attempt.solution and attempt.outcome.worldline):
            return replace(attempt.outcome, winding=problem.windings[0])
        return described(attempt.reduced, attempt.solution.fine, [attempt.outcome], self.remark)[0]


def described(
    reduced: ReducedProblem, curve: Curve, solved: list[Outcome], remark: str | None = None
) -> list[Outcome]:
    """Some solved paths, with the conjugate points of those that fall freely."""
    falling = np.flatnonzero([not outcome.fuel for outcome in solved])
    found = jacobi.focusing(reduced[falling], curve[falling]) if len(falling) else []
    focusing = dict(zip(falling.tolist(), found, strict=True))
    return [
        focusing[i].added_to(outcome, remark) if i in focusing else outcome
        for i, outcome in enumerate(solved)
    ]


def _longest_geodesic(reduced: ReducedProblem) -> Search:
    search = Search(reduced)
    if not reduced.is_curved:
        search.straight()
        return search
    if reduced.cycles > _MANY_CYCLES:
        search.straight()
        if not search.timelike:
            search = Search(reduced)  # to which no guess is old, however near to the line
            search.orbit()
        if search.timelike:
            return search
    else:
        search.ascend()
    if not search.rule_out() and search.unsettled:
        search.widen()
    return search


def _remembered(reduced: ReducedProblem) -> Search:
    """The search for free fall, from which twins that differ only in their thrust all start."""
    falling, space = reduced.in_free_fall(), reduced.problem.spacetime
    problem, used = falling.problem, uses(ca.veccat(space.g, space.domain, space.period), space.p)
    numbers = np.hstack([problem.p[:, used], problem.start, problem.end, problem.turns]).tobytes()
    key = falling.equations, numbers, problem.tolerance, problem.ipopt_only
    return space.derived(("longest geodesic", key), lambda: _longest_geodesic(falling))


def _ageing_along(reduced: ReducedProblem, curve: Curve) -> float:
    """Of a smooth path through a guess's edges, or zero unless that is timelike. A polygon's own
    figure is raised by its quadrature's error, and a guess's by the gaps between its pieces."""
    y, w, _ = curve.at(curve.edges)
    y[:, -1] = reduced.target
    curve = Curve.through(curve.edges, y, w).on(mesh.halved(curve.edges), FINE)
    state = *curve.local()[:3], reduced.q[0]
    rate2, margins = reduced.equations.clock(*state)[0], reduced.equations.checks(*state)[1]
    if not ((rate2 > 0).all() and (margins > 0).all()):
        return 0.0
    return float(reduced.duration[0] * np.sqrt(rate2).ravel() @ curve.weights.ravel())


def _falling(reduced: ReducedProblem) -> Answer:
    search = _longest_geodesic(reduced)
    if len(search.timelike) == 1 and reduced.swing > _FOCUSING and reduced.cycles <= _MANY_CYCLES:
        search.bend(wide=False)  # the saddles, which an ascent does not find
    best, several = search.best, len(search.timelike) > 1
    highest = max(
        (_ageing_along(reduced, maximum.curve) for maximum in search.local_maxima), default=0
    )
    remarks = [OTHERS] * several + [_UNSOLVED] * (highest > best.ageing * (1 + _QUADRATURE_ERROR))
    remarks += [_UNSOUGHT] * (reduced.laps > _MANY_CYCLES and not several and reduced.is_curved)
    return Answer(best, several, "; ".join(remarks) or None, search.rule_out())


def _is_central(problem: TwoEvent) -> bool:
    """Whether the thrust is radial and the same all round, so that it keeps the orbital plane."""
    space, a = problem.spacetime, problem.acceleration
    if a is None or not (sphere := causality.exact_sphere(space)):
        return False
    angles = [sphere.theta, sphere.phi]
    return a[[i - 1 for i in angles]].is_zero() and not depends(a, space.x[angles])


def _pushed(reduced: ReducedProblem) -> Answer:
    """Turn the thrust up from the longest geodesic; where that branch ends, search widely."""
    falling, search = _remembered(reduced), Search(reduced)
    base = falling.best
    if separation := falling.rule_out():  # where nothing is timelike, no thrust can help
        if not _is_central(reduced.problem):
            separation = separation.off_the_plane()
        return Answer(replace(base, reduced=reduced), separation=separation)
    if base.solution and base.reduced is falling.reduced:
        with searching("turning the thrust up"):
            guess = reduced.adopt(base.solution.fine, base.reduced)
            breaks = kinks_along(reduced, guess)
            guess = guess.on(mesh.with_breaks(guess.edges, breaks, np.empty(0)), COARSE)
            if curve := follow(reduced, guess, reduced.constants(strength=0), reduced.target):
                search.attempts.append(refine(reduced, curve, breaks=breaks))
    if search.timelike:
        return Answer(search.best, len(falling.timelike) > 1)
    search.bend()
    search.shoot()
    if not search.timelike:
        search.draw_out()
    return Answer(search.best, bool(search.timelike))


def _answer(reduced: ReducedProblem) -> Answer:
    return _falling(reduced) if reduced.problem.acceleration is None else _pushed(reduced)


def through_centre(reduced: ReducedProblem, planar: Reduction) -> ReducedProblem | None:
    """Along the line through both events and a regular centre, if there is such a line."""
    problem, sphere = reduced.problem, planar.sphere
    if not sphere or reduced.chart.form == "cartesian" or problem.acceleration is not None:
        return None
    swept = (reduced.end - reduced.start)[0, sphere.phi]
    if abs(np.sin(swept)) > symmetry.ROUNDED * (1 + abs(swept)) * 10:
        return None
    regular = symmetry.has_regular_centre(problem.spacetime, sphere, problem.start[0], problem.p[0])
    return ReducedProblem.of(problem, radial(planar)) if regular else None


def _may_gain_by_leaving(planar: Answer) -> bool:
    """Whether to look off the mirror that holds both events."""
    reduced, outcome = planar.attempt.reduced, planar.attempt.outcome
    if outcome.reason and not planar.separation:
        return True
    # Round an axis, the path in the plane is what a winding stands for, even if it is a saddle.
    if not outcome.reason and reduced.problem.spacetime.periodic:
        return False
    if all(value is None for _, value in reduced.equations.held):  # it is the same off the mirror
        return False
    search = Search(reduced.in_free_fall().off_mirror().rescaled())
    search.ascend()
    within = planar.attempt if reduced.problem.acceleration is None else _remembered(reduced).best
    return search.best.ageing > within.ageing * (1 + 10 * reduced.problem.tolerance)


def _answers(problem: TwoEvent, symmetric: bool) -> list[Answer]:
    """In the simplest reduction; and through the centre or off a mirror, where those may gain."""
    simplest = reduction(problem, symmetric)
    reduced = ReducedProblem.of(problem, simplest)
    found = [_answer(reduced)]
    is_unsolved = found[0].attempt.outcome.reason and not found[0].separation
    if is_unsolved and reduced.chart.graded and problem.acceleration is None:
        from twinopt.solvers.two_event.singular import singular_fall  # rarely needed

        with searching("the fall at the singularity"):
            outcome = singular_fall(problem, simplest)
        if outcome and not outcome.reason:
            return [Answer(Attempt(reduced, outcome))]
    if line := through_centre(reduced, simplest):
        axial = _answer(line)
        if axial.attempt.ageing and axial.attempt.outcome.winding == problem.windings[0]:
            found.insert(0, axial)
    if any(answer.attempt.outcome.reason is Reason.BROKEN_SYMMETRY for answer in found):
        return found
    if simplest.held and not simplest.sphere and _may_gain_by_leaving(found[-1]):
        with searching("off the mirror"):
            off = _answer(reduced.released())
        found = [off] if off.attempt.ageing else [*found, off]
    return found


def solve_cold(problem: TwoEvent) -> Answer:
    """The longest solution that a search finds. A symmetry that the verifier rejects is dropped."""
    found = with_symmetry_first(
        lambda symmetric: _answers(problem, symmetric),
        lambda answers: [answer.attempt.outcome.reason for answer in answers],
    )
    top = max(answer.attempt.ageing for answer in found)
    return min(
        (answer for answer in found if answer.attempt.ageing >= top * (1 - problem.tolerance)),
        key=lambda answer: bool(answer.attempt.outcome.reason) and not answer.separation,
    )


def predicted(reduced: ReducedProblem, old: Collocated) -> Curve | None:
    """A path for events nearby, sheared to meet these; None if it was solved in another chart."""
    n = reduced.problem.spacetime.dimension
    if (reduced.chart.form, reduced.equations.moving) != (
        old.equations.chart.form,
        old.equations.moving,
    ):
        return None
    moving, edges = list(old.equations.moving), old.curve.edges
    z = old.curve.z * (old.q[0, 1 + n :][moving] / reduced.scales[0, moving])[:, None]
    short = reduced.target - Curve(edges, z).at(np.ones(1))[0][:, 0]
    z[..., 0] += edges[:-1, None] * short
    z[..., 1] += short
    return Curve(edges, z)


def solve_warm(problem: TwoEvent, guess: Worldline) -> Answer | None:
    """The solution next to the same twin's path for events and parameters nearby."""
    reduced, old = ReducedProblem.of(problem, reduction(problem)), trajectory_of(guess)
    if not isinstance(old, Collocated) or (curve := predicted(reduced, old)) is None:
        return None
    attempt = refine(reduced, curve, cold=False)
    return Answer(attempt) if attempt.outcome.worldline else None


def solve(problem: TwoEvent, guess: Worldline | None = None) -> Outcome:
    return ((guess and solve_warm(problem, guess)) or solve_cold(problem)).outcome()
