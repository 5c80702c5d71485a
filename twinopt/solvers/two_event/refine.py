"""Collocation on a mesh that adapts: from a guess to a verdict on one path between two events."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from twinopt.numerics import mesh, refinement, roots
from twinopt.numerics.curve import Curve
from twinopt.numerics.kernel import Array
from twinopt.numerics.newton import ACCEPTED, NEAR, largest, newton, residual
from twinopt.problem.candidate import COARSE, FINE
from twinopt.problem.equations import Equations
from twinopt.problem.outcome import Outcome, Reason
from twinopt.problem.reduced import ReducedProblem
from twinopt.solvers.two_event.estimates import Solutions, defects
from twinopt.verify.verdict import Verdict, unsolved, verify

MAX_INTERVALS, _PER_LAP = 1000, 50  # a smooth path needs tens; these bound the work on others
MAX_PASSES = 40  # enough to halve one interval down to `_NARROWEST`
_SMALL = 1000  # unknowns; on more, IPOPT takes seconds to fail where Newton has
_PATIENCE = 2  # passes that stall, or lie outside the domain, before a guess is given up
_RUNAWAY = 1e6  # times the scale: a path that goes so far is diverging
_PLACED = 1e-11  # of the trip: a kink that moves less is on its edge
_NARROWEST = 1e-13  # of the trip: an interval's own nodes would be rounded together
_COMPARED_AT = np.linspace(0.03, 0.97, 17)
# With these, the equations' solution stands, though its proper time cannot be vouched for.
_SOLUTION_STANDS = (None, Reason.ROUNDING, Reason.METRIC_JUMPS)
_LIGHTLIKE = (
    "light would only just arrive, and rounding hides whether a twin could; allow more time"
)


@dataclass(frozen=True, eq=False)
class Attempt:
    """One solution of a problem's equations, or a failure to reach one."""

    reduced: ReducedProblem
    outcome: Outcome
    solution: Solutions | None = None
    breaks: Array | None = None

    @property
    def ageing(self) -> float:
        """Roughly, and zero unless it is a timelike solution."""
        stands = self.outcome.reason in _SOLUTION_STANDS and not self.is_spacelike
        return float(self.solution.rough[0, 0]) if self.solution and stands else 0.0

    @property
    def is_spacelike(self) -> bool:
        return bool(self.solution and self.solution.spacelike[0])


def none_found(reduced: ReducedProblem) -> Attempt:
    message = (
        "no path between the events was found, and there may be none; try more time, events closer "
        "together, another winding or a weaker acceleration"
    )
    return Attempt(reduced, Outcome(Reason.NONE_FOUND, message))


def outline(curve: Curve) -> Array:
    """y at a few fixed times, by which paths on different meshes are compared."""
    return curve.at(_COMPARED_AT)[0]


def correct(reduced: ReducedProblem, guess: Curve, ipopt: bool = False) -> tuple[Curve, Array]:
    """Solutions near the guesses, and their residuals."""
    system, q, end = reduced.equations.system, reduced.q, reduced.target
    if not (ipopt or reduced.problem.ipopt_only):
        return newton(system, guess, q, end)
    z = [system.solve(guess[i], q[i], end[i]).z for i in range(len(q))]
    curve = Curve(guess.edges, np.array(z))
    return curve, residual(system, curve, q, end).size


def _converge(reduced: ReducedProblem, guess: Curve, cold: bool) -> tuple[Curve, Array]:
    """A cold start goes to IPOPT. Later passes start next to the answer, so Newton will do."""
    curve, size = correct(reduced, guess, ipopt=cold)
    if size[0] <= ACCEPTED:
        return curve, size
    # IPOPT cannot step where the Jacobian is singular, as it is within a family of solutions.
    curve, size = newton(reduced.equations.system, guess, reduced.q, reduced.target, damped=True)
    if size[0] <= NEAR or cold or reduced.problem.ipopt_only or guess.z.size > _SMALL:
        return curve, size
    return correct(reduced, guess, ipopt=True)


def _kinks(along: roots.Along, edges: Array) -> Array:
    return roots.zeros(along, roots.with_dips(along, mesh.survey(edges)))


@lru_cache(maxsize=16)
def _timed_kinks(equations: Equations, q: tuple[float, ...]) -> Array:
    return _kinks(lambda s: equations.switches(s[:, None], [0], [0], q)[0], np.array([0.0, 1.0]))


def kinks_along(reduced: ReducedProblem, curve: Curve) -> Array:
    """Where the equations along the curve have a kink or a jump."""
    equations, q = reduced.equations, reduced.q[0]
    if not equations.kinks.numel():
        return np.empty(0)
    if equations.kinks_are_timed:
        return _timed_kinks(equations, tuple(q.tolist()))
    return _kinks(lambda s: equations.switches(s[:, None], *curve[0].at(s)[:2], q)[0], curve.edges)


@dataclass(frozen=True, eq=False)
class _Plan:
    """A pass to make. `breaks` are those of its edges that stand at kinks. `setbacks` counts the
    passes before it that stalled or lay outside the domain."""

    reduced: ReducedProblem
    guess: Curve
    edges: Array
    breaks: Array
    cold: bool
    setbacks: int = 0

    def is_affordable(self) -> bool:
        most = MAX_INTERVALS + _PER_LAP * self.reduced.cycles
        return len(self.edges) <= most and np.diff(self.edges).min() >= _NARROWEST

    def solved(self) -> "_Pass | None":
        coarse, size = _converge(self.reduced, self.guess.on(self.edges, COARSE), self.cold)
        return _Pass(self, coarse, size) if size[0] <= NEAR else None


@dataclass(frozen=True, eq=False)
class _Pass:
    """The coarser solution on one mesh. The finer, and the verdict, are found when asked for."""

    plan: _Plan
    coarse: Curve
    residual: Array

    @cached_property
    def solution(self) -> Solutions:
        reduced = self.plan.reduced
        fine, size = _converge(reduced, self.coarse.on(self.plan.edges, FINE), cold=False)
        found = Solutions(reduced, self.coarse, fine, np.maximum(self.residual, size))
        return found.polished() if found.needs_polish else found

    @cached_property
    def defects(self) -> tuple[Array, bool]:
        solution = self.solution
        excess, inside = defects(solution.reduced, solution.fine, closely=solution.spacelike[0])
        return excess[0], bool(inside[0])

    @cached_property
    def verdict(self) -> Verdict:
        return verify(self.plan.reduced.problem, self.solution.candidate())[0]

    @property
    def stalled(self) -> bool:
        return self.residual[0] > ACCEPTED or self.solution.residual[0] > ACCEPTED

    def improved(self) -> _Plan | None:
        plan = replace(self.plan, guess=self.coarse, cold=False)
        if self.stalled:
            # Where a family of paths joins the events, too coarse a mesh has no exact solution.
            again = replace(plan, edges=mesh.halved(plan.edges), setbacks=plan.setbacks + 1)
            return again if again.setbacks <= _PATIENCE else None
        (excess, inside), fine = self.defects, self.solution.fine
        plan = replace(plan, guess=fine, setbacks=plan.setbacks + (not inside))
        if plan.setbacks > _PATIENCE or largest(fine.z[..., 0])[0] > _RUNAWAY:
            return None
        kinks = kinks_along(plan.reduced, fine)
        placed = len(kinks) == len(plan.breaks) and (np.abs(kinks - plan.breaks) < _PLACED).all()
        if placed and not (excess > 1).any():
            if self.solution.spacelike[0] or self.verdict.outcome.reason is not Reason.UNRESOLVED:
                return None
            excess = self.verdict.excess
        edges = mesh.with_breaks(mesh.split(plan.edges, excess, FINE + 1), kinks, plan.breaks)
        return replace(plan, edges=edges, breaks=kinks)

    def attempt(self) -> Attempt:
        reduced, breaks = self.plan.reduced, self.plan.breaks
        if self.stalled or largest(self.coarse.z[..., 0])[0] > _RUNAWAY:
            return none_found(reduced)
        if not self.defects[1]:
            return Attempt(reduced, unsolved(Reason.LEAVES_CHART))
        if self.solution.spacelike[0]:
            is_null = not self.solution.lateness[0]
            outcome = (
                Outcome(Reason.ROUNDING, _LIGHTLIKE) if is_null else none_found(reduced).outcome
            )
            return Attempt(reduced, outcome, self.solution, breaks)
        return Attempt(reduced, self.verdict.outcome, self.solution, breaks)


def refine(
    reduced: ReducedProblem, guess: Curve, cold: bool = True, breaks: Array | None = None
) -> Attempt:
    """`guess` holds one curve. `breaks` are those of its edges that stand at kinks."""
    kinks = kinks_along(reduced, guess)
    edges = mesh.with_breaks(guess.edges, kinks, np.empty(0) if breaks is None else breaks)
    first = _Plan(reduced, guess, edges, kinks, cold)
    last, convergence = refinement.refine(
        first, _Plan.solved, _Pass.improved, _Plan.is_affordable, MAX_PASSES
    )
    if last and convergence is refinement.Convergence.DONE:
        return last.attempt()
    if convergence is refinement.Convergence.CAPPED:
        return Attempt(reduced, unsolved(Reason.UNRESOLVED))
    return none_found(reduced)
