"""The twin in free fall, or with a prescribed acceleration, solved from cold."""

from dataclasses import dataclass
from functools import lru_cache

import casadi as ca
import numpy as np

from twinopt.guess.homotopy import walk
from twinopt.numerics import mesh
from twinopt.numerics.curve import Curve
from twinopt.numerics.kernel import Array, uses
from twinopt.problem.equations import Equations
from twinopt.problem.problem import Problem
from twinopt.problem.reduced import ReducedProblem, plan, through_centre
from twinopt.solvers.refine import Attempt, kinks_along, refine, verdict
from twinopt.solvers.search import Search
from twinopt.spacetime.metric import Spacetime
from twinopt.verify import jacobi
from twinopt.verify.error_estimate import COARSE, Audit
from twinopt.verify.outcome import Outcome, Reason
from twinopt.verify.timed_worldline import Worldline

FAMILY = "one of a family of geodesics that join these events, to first order, with equal ageing"
_REASONS = {"no_path": Reason.SPACELIKE, "failed": Reason.NONE_FOUND}


@dataclass(frozen=True)
class Cold:
    attempt: Attempt
    contested: bool  # the search saw other solutions, which a nearby trip might prefer


def _longest_geodesic(equations: Equations, trip: Problem) -> Search:
    """Remembered, as twins that differ only in their thrust all start from it."""
    space = equations.chart.spacetime
    used = uses(ca.veccat(space.g, space.domain, space.period), space.p)
    numbers = (trip.p * used, trip.start, trip.end, trip.turns)
    key = tuple(tuple(part[0].tolist()) for part in numbers)
    return _remembered_search(equations, key, trip.tolerance, trip.ipopt_only)


@lru_cache(maxsize=64)
def _remembered_search(
    equations: Equations, numbers: tuple[tuple[float, ...], ...], tolerance: float, ipopt_only: bool
) -> Search:
    p, start, end, turns = (np.array([part]) for part in numbers)
    search = Search(
        ReducedProblem.of(
            equations, Problem(equations.chart.home, p, start, end, turns, tolerance, ipopt_only)
        )
    )
    search.climb()
    if search.unsettled:
        search.widen()
    return search


def _with_thrust(route: ReducedProblem) -> Cold:
    """Turn the thrust up from the longest geodesic; where that branch ends, search widely."""
    equations = route.equations
    falling = _longest_geodesic(Equations.of(equations.chart, equations.held), route.problem)
    base, search = falling.best, Search(route)
    if base.fine:
        guess = route.adopt(base.fine, base.route)
        breaks = kinks_along(route, guess)
        edges = mesh.with_breaks(guess.edges, breaks, np.empty(0))
        idle = route.constants(strength=0)
        if curve := walk(route, guess.on(edges, COARSE), idle, route.target):
            search.attempts.append(refine(route, curve, breaks=breaks))
    if search.timelike:
        return Cold(search.best, len(falling.timelike) > 1)
    search.peaks = falling.peaks  # where nothing is timelike, no thrust can help
    search.widen()
    return Cold(search.best, bool(search.timelike))


def _solve_route(route: ReducedProblem) -> Cold:
    if route.equations.acceleration is not None:
        return _with_thrust(route)
    search = _longest_geodesic(route.equations, route.problem)
    return Cold(search.best, len(search.timelike) > 1)


def _may_gain_by_leaving(planar: Attempt) -> bool:
    """Whether to look off the mirror that holds both events."""
    route = planar.route
    if planar.status == "failed":
        return True
    # Round an axis, the path in the plane is what a winding stands for, even if it is a saddle.
    if planar.status == "solved" and route.equations.chart.home.periodic:
        return False
    if all(value is None for _, value in route.equations.held):  # it is the same off the mirror
        return False
    search = Search(ReducedProblem.of(Equations.of(route.equations.chart), route.problem))
    search.climb()
    in_plane = _longest_geodesic(
        Equations.of(route.equations.chart, route.equations.held), route.problem
    )
    return search.best.proper_time > in_plane.best.proper_time * (1 + 10 * route.problem.tolerance)


def solve_cold(spacetime: Spacetime, acceleration: ca.SX | None, trip: Problem) -> Cold:
    route, sphere = plan(spacetime, acceleration, trip)
    axial = through_centre(route, sphere) if acceleration is None else None
    found = [_solve_route(way) for way in (axial, route) if way]
    if route.equations.held and not sphere and _may_gain_by_leaving(found[-1].attempt):
        off = _solve_route(route.released())
        found = [off] if off.attempt.proper_time else [*found, off]
    top = max(cold.attempt.proper_time for cold in found)
    return min(
        (cold for cold in found if cold.attempt.proper_time >= top * (1 - trip.tolerance)),
        key=lambda cold: cold.attempt.status == "failed",
    )


def outcome_of(attempt: Attempt) -> Outcome:
    if attempt.fine and attempt.audit:
        return outcomes_of(attempt.route, attempt.fine, attempt.audit, np.zeros(1, int))[0]
    return Outcome(_REASONS[attempt.status], attempt.message, winding=_windings(attempt.route)[0])


def _windings(route: ReducedProblem) -> list[int | None]:
    periodic, turns = route.equations.chart.home.periodic, route.problem.turns
    return turns[:, periodic[-1]].astype(int).tolist() if periodic else [None] * len(turns)


def outcomes_of(route: ReducedProblem, fine: Curve, checked: Audit, which: Array) -> list[Outcome]:
    """The outcomes of some paths of a batch, whose meshes need no more refining."""
    falling = which[(checked.fuel[which] == 0) & checked.timelike[which]]
    conjugates = jacobi.conjugate_points(route[falling], fine[falling]) if len(falling) else []
    focusing = dict(zip(falling.tolist(), conjugates, strict=True))
    columns = (
        checked.proper_time,
        checked.error,
        checked.lag,
        checked.fuel,
        checked.peak_acceleration,
    )
    numbers, windings, found = np.column_stack(columns).tolist(), _windings(route), []
    for i in which.tolist():
        status, message = verdict(route, checked, i)
        if status != "solved":
            found.append(Outcome(_REASONS[status], message, winding=windings[i]))
            continue
        tau, error, lag, fuel, peak = numbers[i]
        times, degenerate = None, None
        if i in focusing:
            s, degenerate = focusing[i]
            times = tuple((route.start[i, 0] + route.duration[i] * s).tolist())
        push = checked.push[i].copy() if fuel else None
        found.append(
            Outcome(
                None,
                FAMILY if degenerate else None,
                proper_time=tau,
                error=error,
                lag=lag,
                winding=windings[i],
                conjugate_times=times,
                degenerate=degenerate,
                fuel=fuel,
                peak_acceleration=float(f"{peak:.4g}"),  # it is sampled, and no better than this
                worldline=Worldline(route.placement(i), Curve(fine.edges, fine.z[i].copy()), push),
            )
        )
    return found
