"""The tests that a problem with an objective demands, and what an optimum's claim rests on.

A flight that a theorem makes the best needs no other test of optimality. Any other must come with
a certificate, and pass the first-order and second-order tests. Every flight is also flown again.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from twinopt.numerics.kernel import EPSILON, Array, depends, uses
from twinopt.problem import windings
from twinopt.problem.candidate import Claims
from twinopt.problem.outcome import Basis, Reason
from twinopt.problem.problem import Mission, Objective
from twinopt.spacetime import axes, observers
from twinopt.verify.comoving import Comoving
from twinopt.verify.primer import ADJOINT, SWITCHING, first_order
from twinopt.verify.reflight import reflight
from twinopt.verify.second_order import second_order
from twinopt.verify.survey import NODES, Survey

_REFLOWN = 1e-4  # an unstable orbit or a deep plunge magnifies the integrator's own errors
_AT_LIMIT = 1e-9  # relative distance from a limit that counts as none, if the error is smaller
_ELDEST, _CHEAPEST = Objective("proper_time", True), Objective("fuel", False)
_NO_CERTIFICATE = (
    "the solver gave a flight without the multipliers that would show it to be an optimum; "
    "report this"
)
_NO_SECOND_ORDER = (
    "a flight was found, but the test that tells an optimum from a saddle could not be made on it; "
    "look for a kink or a singularity of the metric on the way"
)
_AT_OWN_LIMIT = "its own limit is the best"
_STRAIGHT = "the straight line, which is the longest of all paths under a constant metric"
_SADDLE = (
    "the best flight found is a saddle, and no optimum was found beside it; if a winding is given, "
    "leave it out, as a flight can slip off it over a pole"
)


@dataclass(frozen=True)
class Optimality:
    """A `reason` if a test fails. The `message` gives that, or the theorem that makes the flight
    the best. The rest go into a solved row."""

    reason: Reason | None = None
    message: str | None = None
    basis: Basis = "search"
    family: bool | None = None
    evidence: Mapping[str, float] = field(default_factory=dict)


def _is_at_constraint(
    survey: Survey[Mission], k: int, sense: int, end: Array, error: float
) -> bool:
    """Whether a path constraint on the k-th coordinate alone forbids the values just beyond the
    end's, on the side where the objective is better. The constraint's multiplier, which is
    -sense / (d margin/d x^k), is then positive."""
    problem, space = survey.problem, survey.problem.spacetime
    keep, alone = problem.limits.keep, np.arange(space.dimension) == k
    constraints = [i for i in range(keep.numel()) if uses(keep[i], space.x) == alone.tolist()]
    if not constraints:
        return False
    x = survey.state.x[..., k]
    step = error + _AT_LIMIT * np.ptp(x) + 4 * EPSILON * abs(end[k])
    kernel = Comoving.of(space).gradients(keep)
    margins = kernel(end + sense * step * alone, survey.state.u[-1, -1], problem.p[0])[0]
    return bool((margins[constraints] < 0).any() and sense * (end[k] - problem.start[0, k]) > -step)


def _at_own_limit(
    survey: Survey[Mission], totals: Array, end: Array, errors: Array
) -> Basis | None:
    """No flight uses less than no fuel, ages more than it may, or crosses values of a coordinate
    that are forbidden. An azimuth can jump across them on an axis, so there the claim is local."""
    problem, (tau, _, fuel) = survey.problem, totals
    quantity, maximise = problem.objective.quantity, problem.objective.maximise
    if isinstance(quantity, int):
        if not _is_at_constraint(
            survey, quantity, 1 if maximise else -1, end, errors[1 + quantity]
        ):
            return None
        jumps = any(quantity in (a.azimuth, *a.polar) for a in axes.axes_of(problem.spacetime))
        return "search" if jumps else "proof"
    if quantity == "fuel":
        return None if maximise or fuel else "proof"
    life = problem.limits.max_proper_time
    return "proof" if maximise and life and life - tau <= errors[0] else None


def _is_longest_line(survey: Survey[Mission], claims: Claims) -> bool:
    """Under a constant metric the straight line between two events is the longest path, by the
    reversed triangle inequality. If the winding is free, no other winding's line may be longer."""
    problem, space = survey.problem, survey.problem.spacetime
    bent = any(0 < kick.edge < len(survey.owner) for kick in claims.kicks)
    if problem.objective != _ELDEST or depends(space.g, space.x):
        return False
    if bent or survey.state.thrust[:, NODES].any() or np.isnan(problem.end).any():
        return False
    if not space.periodic:
        return True
    g, periods = space.metric(problem.start[0], problem.p[0]), space.periods(problem.p[0])
    apart = problem.end[0] - problem.start[0]
    lines = windings.timelike(g, apart, periods) if problem.any_winding else [problem.turns[0]]
    if not lines:
        return False
    flown = windings.nearest(survey.edges[0][-1, 1] - survey.edges[0][0, 0] - apart, periods)
    best, own = (apart + np.multiply(turns, periods) for turns in (lines[0], flown))
    is_allowed = problem.any_winding or (flown == problem.turns[0]).all()
    return bool(is_allowed and best @ g @ best >= (own @ g @ own) * (1 + _AT_LIMIT))


def _cost(survey: Survey[Mission], totals: Array, end: Array) -> float:
    """The objective, signed so that less is better. A coordinate is counted from the start."""
    problem = survey.problem
    if isinstance(k := problem.objective.quantity, int):
        value = end[k] - problem.start[0, k]
    else:
        value = totals[2 if k == "fuel" else 0]
    return float(-value if problem.objective.maximise else value)


def _local(
    survey: Survey[Mission], claims: Claims, totals: Array, end: Array, singular: Array
) -> Optimality:
    if not claims.certificate:
        return Optimality(Reason.NOT_OPTIMAL, _NO_CERTIFICATE)
    limits = survey.problem.limits
    if 0 in (limits.max_acceleration, limits.max_fuel) and not np.isnan(survey.problem.end).any():
        return Optimality()  # with no engine, it is one of separate geodesics
    first = first_order(survey, claims, float(totals[2]), singular)
    if not (
        first.adjoint <= ADJOINT + first.roundoff and first.switching <= SWITCHING + first.roundoff
    ):
        return Optimality(
            Reason.NOT_OPTIMAL,
            f"the best flight found ages about {totals[0]:.6g} in geometric units, but its thrust "
            "could not be shown to meet Pontryagin's conditions; try slightly different limits",
        )
    if not (second := second_order(survey, claims, _cost(survey, totals, end))):
        return Optimality(Reason.NOT_OPTIMAL, _NO_SECOND_ORDER)
    if second.is_saddle:
        return Optimality(Reason.SADDLE, _SADDLE)
    evidence = {
        "primer_misalignment": first.misalignment,
        "switching_violation": first.switching,
        "adjoint_residual": first.adjoint,
        "least_curvature": second.curvature,
    }
    return Optimality(family=second.family, evidence=evidence)


def optimality(
    survey: Survey[Mission], claims: Claims, totals: Array, end: Array, errors: Array
) -> Optimality:
    """Of one path that has passed the verifier's other checks. `totals` holds its proper time, lag
    and fuel, and `errors` those of its proper time and of each coordinate of its `end`."""
    problem = survey.problem
    events = np.array([problem.start[0], end])
    singular = observers.is_singular(problem.spacetime, events, problem.p[[0, 0]])
    miss, drift = reflight(survey, claims.kicks, singular)
    if not miss <= _REFLOWN:
        return Optimality(
            Reason.REFLIGHT,
            f"the best flight found ages about {totals[0]:.6g} in geometric units, but flying its "
            f"thrust again misses the end by {miss:.1g} of the trip's size; try a shorter trip",
        )
    if basis := _at_own_limit(survey, totals, end, errors):
        found = Optimality(None, _AT_OWN_LIMIT, basis, family=survey.problem.objective != _CHEAPEST)
    elif _is_longest_line(survey, claims):
        found = Optimality(None, _STRAIGHT, "proof", family=False)
    else:
        found = _local(survey, claims, totals, end, singular)
    evidence = {**found.evidence, "reflight_miss": miss, "reflight_proper_time_difference": drift}
    evidence = {key: value for key, value in evidence.items() if np.isfinite(value)}
    return Optimality(found.reason, found.message, found.basis, found.family, evidence)
