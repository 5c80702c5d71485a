"""The one place that calls a path solved."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import casadi as ca
import numpy as np

from twinopt.numerics.gauss import rule
from twinopt.numerics.kernel import EPSILON, Array, Kernel
from twinopt.problem.candidate import FINE, Candidate, Claims
from twinopt.problem.outcome import Outcome, Passage, Reason
from twinopt.problem.problem import AlongPath, Launch, LightRay, Limits, Mission, Problem
from twinopt.problem.worldline import Worldline
from twinopt.spacetime.metric import Spacetime
from twinopt.verify.advice import OPTIMUM_TOLERANCE, accepting
from twinopt.verify.between import GRAZE
from twinopt.verify.boundary import boundary
from twinopt.verify.legs import leg_checks
from twinopt.verify.resolution import resolution
from twinopt.verify.sensitivity import shares
from twinopt.verify.steering import is_steered_as_asked
from twinopt.verify.survey import NODES, Survey

_SAFETY = 4  # the error stated is this many times the difference between degrees 6 and 8
# The tolerance binds proper time. The lag and the fuel are held to this many times as much.
_SECONDARY = 1e3
_OVERSHOOT = 1e-6  # of a limit, between the nodes at which it is imposed
_SMALL_LAG = 1e-6  # of proper time; such a lag would lose its digits in double precision
_SUMMED = 16 * EPSILON  # of a quadrature's total
_AS_TYPED = 1e4  # times the end's error: a waypoint's coordinate so near is reported as given
# Where only the degrees disagree, the intervals whose defect is within this factor of the worst are
# split; or all of them, if even that one's excess is below the second number.
_NEAR_WORST, _NEGLIGIBLE = 30, 1e-4
_DENSE = rule(FINE).basis(np.linspace(0, 1, 33)).T
_NONE = Claims()

_MESSAGES = {
    Reason.LEAVES_CHART: "the path found leaves the metric's domain, the region that these "
    "coordinates cover; try another winding, or coordinates that cover more",
    Reason.NOT_TIMELIKE: "the path found is as fast as light or faster for part of the way (it "
    "is lightlike or spacelike there); allow more time, or weaken any acceleration",
    Reason.NOT_FINITE: "the metric or the acceleration is singular or undefined somewhere on the "
    "path found; look for a scale factor that vanishes, a division by zero or the root of a "
    "negative number on the way",
    Reason.METRIC_JUMPS: "the metric jumps along this path, and the equations of motion do not "
    "hold across a jump; smooth it, as with tanh in place of step",
    Reason.BROKEN_SYMMETRY: "the metric seemed symmetric near the events, but is not along the "
    "path; move an event off the plane of symmetry, or leave out the metric's 'periodic'",
    Reason.UNRESOLVED: "the path found changes too sharply or too often to be followed to the "
    "tolerance; shorten the trip, or keep it further from any singularity of the metric or of the "
    "acceleration",
    Reason.DISJOINTED: "the pieces of the path found do not join smoothly, as when rounding is "
    "magnified next to a horizon or a singularity; raise 'tolerance', or keep further from it",
    Reason.MISSES_CONDITION: "the path found misses an event or a velocity that it must meet; "
    "move that away from any pole, horizon or singularity",
    Reason.BREAKS_LIMIT: "the path found breaks one of the twin's limits; loosen them a little",
}
_HIDDEN_CORNER = (
    "the given path has a jump or a corner that its formula hides; write corners with abs, min "
    "or max"
)
_OTHER_THRUST = (
    "the path found does not have the thrust, the kicks or the course that this twin was given; "
    "look for a singularity in its formulas"
)
_LEG_ENDS = (
    "a leg of the flight found does not end where it should; check that its 'until' is not met "
    "only by a hair"
)
_LEG_ROUNDING = (
    "rounding spoils the flight, as the metric's terms nearly cancel along it, as they do next to "
    "a horizon; {}start further from it"
)


@dataclass(frozen=True)
class Verdict:
    """`excess` is each interval's defect over what is allowed. Where the reason is UNRESOLVED,
    the solver should split those over one, and ask again."""

    outcome: Outcome
    excess: Array


def unsolved(reason: Reason, winding: int | None = None) -> Outcome:
    """The outcome of a failed check, for a solver that finds the same fault sooner."""
    return Outcome(reason, _MESSAGES[reason], winding=winding)


def _slowing(space: Spacetime) -> Kernel:
    """1 - (d tau/dt)^2."""
    v = space.u / space.u[0]
    return Kernel([space.x, space.u, space.p], [1 + ca.bilin(space.g, v, v)])


def _lag(survey: Survey) -> Array:
    """The integral of dt - d tau. As a difference of totals it would lose its last digits."""
    state, space = survey.state, survey.problem.spacetime
    lag = survey.total(survey.integral(state.dx[..., 0] - state.rate))
    small = np.abs(lag) < _SMALL_LAG * survey.proper_time
    if small.any() and not isinstance(survey.problem, LightRay):
        kernel = space.derived("slowing", lambda: _slowing(space))
        slowing = kernel.precisely(state.x, state.u, survey.problem.p[survey.owner, None])
        precise = survey.integral(state.dx[..., 0] * slowing / (1 + np.sqrt(1 - slowing)))
        lag = np.where(small, survey.total(precise), lag)
    return lag


class _Trial:
    """Every check, on all B paths at once."""

    def __init__(self, problem: Problem, candidate: Candidate) -> None:
        self.problem, self.candidate = problem, candidate
        survey: Survey[Any] = Survey(problem, candidate.trajectory)
        self.survey = survey
        self.resolution = resolution(survey)
        self.boundary = boundary(survey, candidate.claims, self.resolution.speed)
        self.kicked = np.zeros(len(problem))
        for b, claim in candidate.claims.items():
            self.kicked[b] = sum(kick.rapidity for kick in claim.kicks)
        felt = survey.readings.felt
        fuel = survey.total(survey.integral(felt * survey.state.rate)) + self.kicked
        self.totals = np.column_stack([survey.proper_time, _lag(survey), fuel]) + candidate.beyond
        self.sampled_peak = survey.most(felt[:, 1:-1].max(axis=1))
        self.peak = survey.most((felt[:, NODES] @ _DENSE).max(axis=1)) if fuel.any() else fuel
        self.apart = _SAFETY * np.abs(self.totals - candidate.rough)
        self.rounding = candidate.rounding + self.boundary.effect
        self.error = np.linalg.norm(
            [self.apart[:, 0], self.resolution.unseen, self.rounding], axis=0
        )
        self.mission = problem if isinstance(problem, Mission) else None
        self.tolerance = max(problem.tolerance, OPTIMUM_TOLERANCE if self.mission else 0)

        self.turns = problem.turns if candidate.turns is None else candidate.turns
        self.free, reached = np.isnan(problem.end), survey.edges[0][survey.last, 1]
        reached = reached if candidate.end is None or self.mission else candidate.end
        self.end = problem.end + self.turns * problem.spacetime.periods(problem.p)
        self.end = np.where(self.free, reached, self.end)
        rough = reached if candidate.rough_end is None else candidate.rough_end
        travel = survey.total(np.abs(survey.state.dx[:, NODES]).max(axis=1))
        self.end_error = _SAFETY * (np.abs(reached - rough) + _SUMMED * (travel + abs(reached)))
        self.shares = shares(survey, self.turns, fuel)
        self.steered = is_steered_as_asked(survey, candidate.claims, self.resolution.speed)
        left = np.broadcast_to(candidate.beyond, self.totals.shape)[:, 0]
        self.legs = (
            leg_checks(survey, candidate.claims, left) if isinstance(problem, Launch) else None
        )

    def _degrees_agree(self) -> Array:
        tau, lag, fuel = self.tolerance * np.abs(self.totals).T
        allowed = [tau / 2, _SECONDARY * lag, _SECONDARY * (fuel + EPSILON)]
        noise = [self.rounding, _SAFETY * self.rounding, self.rounding / self.totals[:, 0]]
        return (np.add(allowed, noise) >= self.apart.T).all(axis=0)

    def _within_limits(self) -> Array:
        limits, (tau, _, fuel) = self.mission.limits if self.mission else Limits(), self.totals.T
        within = self.resolution.breach <= GRAZE
        for value, limit in (
            (np.where(self.kicked > 0, np.inf, self.sampled_peak), limits.max_acceleration),
            (fuel, limits.max_fuel),
            (tau, limits.max_proper_time),
        ):
            within &= True if limit is None else value <= limit * (1 + _OVERSHOOT)
        return within

    def checks(self) -> Iterator[tuple[Reason, Array]]:
        """Each check, and which paths pass it. A row reports the first that fails."""
        found = self.resolution
        yield Reason.LEAVES_CHART, found.inside
        yield Reason.NOT_TIMELIKE, found.timelike
        yield Reason.NOT_FINITE, found.finite
        yield Reason.METRIC_JUMPS, ~found.jumps
        if self.candidate.reduced:
            yield Reason.BROKEN_SYMMETRY, found.at_nodes <= 1
        yield Reason.UNRESOLVED, (self.survey.most(found.excess) <= 1) & self._degrees_agree()
        yield Reason.DISJOINTED, self.boundary.whole
        yield Reason.MISSES_CONDITION, self.boundary.met
        yield Reason.BREAKS_LIMIT, self._within_limits()
        yield Reason.ROUNDING, self.error <= self.tolerance * self.totals[:, 0]

    def failure_of_its_kind(self, b: int, winding: int | None) -> Outcome | None:
        """By what the problem's way of steering demands, whatever the solver has claimed."""
        legs = self.legs
        if not self.steered[b] or (legs and not legs.steered[b]):
            return Outcome(Reason.MISSES_CONDITION, _OTHER_THRUST, winding=winding)
        if legs and not legs.ended[b]:
            return Outcome(Reason.MISSES_CONDITION, _LEG_ENDS, winding=winding)
        if legs and not legs.rounding[b] <= 1:
            message = _LEG_ROUNDING.format(accepting(legs.rounding[b] * self.problem.tolerance))
            return Outcome(Reason.ROUNDING, message, winding=winding)
        return None

    def failure(self, b: int, reason: Reason, winding: int | None) -> Outcome:
        share = self.error[b] / self.totals[b, 0]
        if reason is Reason.DISJOINTED and isinstance(self.problem, AlongPath):
            return Outcome(reason, _HIDDEN_CORNER, winding=winding)
        if reason is not Reason.ROUNDING:
            return unsolved(reason, winding)
        remedy = "move the origin nearer, or give a fast flight by 'legs'"
        if isinstance(self.problem, Launch | Mission):
            remedy = "move the origin nearer, or keep further from any horizon"
        message = (
            f"rounding leaves the age uncertain by {share:.0e} of itself, as happens very near the "
            f"speed of light or far from the coordinates' origin; {accepting(share)}{remedy}"
        )
        return Outcome(reason, message, winding=winding)

    def solved(self, b: int, numbers: list[float], winding: int | None) -> Outcome:
        tau, lag, fuel, error, peak, *end = numbers
        names, claims = self.problem.spacetime.names, self.candidate.claims.get(b, _NONE)
        limit = self.mission.limits.max_acceleration if self.mission else None
        if limit and self.sampled_peak[b] >= limit * (1 - _OVERSHOOT):
            peak = limit  # at full throttle; a polynomial through the nodes would overshoot
        outcome = Outcome(
            None,
            claims.message,
            proper_time=tau,
            error=error,
            lag=lag,
            winding=winding,
            fuel=fuel,
            peak_acceleration=None if claims.kicks else peak,
            switch_times=claims.switch_times,
            worldline=Worldline(self.candidate.trajectory[b], claims.kicks),
            end=dict(zip(names, end, strict=True)),
            shares=self.shares[b],
        )
        if self.candidate.rough_end is not None:
            errors = (self.end_error[b] * self.free[b]).tolist()
            outcome = replace(outcome, end_error=dict(zip(names, errors, strict=True)))
        return self._with_objective(b, outcome, claims) if self.mission else outcome

    def _with_objective(self, b: int, outcome: Outcome, claims: Claims) -> Outcome:
        from twinopt.verify.optimality import optimality  # only optima need it

        assert self.mission and len(self.problem) == 1
        survey, names = self.survey, self.problem.spacetime.names
        errors = np.append(self.error[b], self.end_error[b] + claims.objective_error)
        with np.errstate(all="ignore"):
            found = optimality(survey, claims, self.totals[b], self.end[b], errors)
        if found.reason:
            return Outcome(found.reason, found.message, winding=outcome.winding)
        quantity = self.mission.objective.quantity
        if isinstance(quantity, int):
            name, value, error = names[quantity], self.end[b, quantity], self.end_error[b, quantity]
        elif quantity == "fuel":
            name, value = quantity, self.totals[b, 2]
            error = self.apart[b, 2] + _SAFETY * _SUMMED * value
        else:
            name, value, error = quantity, self.totals[b, 0], self.error[b]
        passages = []
        for edge, waypoint in zip(claims.passages, self.mission.waypoints, strict=True):
            at = survey.first[b] + edge
            x = survey.edges[0][at, 0] if at <= survey.last[b] else self.end[b]
            x = np.where(
                np.abs(x - waypoint.event) < self.end_error[b] * _AS_TYPED, waypoint.event, x
            )
            age = float(survey.ageing[survey.first[b] : at].sum())
            passages.append(Passage(float(x[0]), age, dict(zip(names, x.tolist(), strict=True))))
        return replace(
            outcome,
            objective=name,
            objective_value=float(value),
            objective_error=float(error + claims.objective_error),
            via=tuple(passages) or None,
            message=": ".join(filter(None, [found.message or claims.message, claims.arcs])),
            basis=found.basis,
            family=found.family,
            evidence=found.evidence,
        )


def unresolved_intervals(problem: Problem, candidate: Candidate) -> Array | None:
    """For a solver that refines one path's mesh before it has a certificate: each interval's
    excess, as in a `Verdict`, if the path is unresolved."""
    with np.errstate(all="ignore"):
        trial = _Trial(problem, candidate)
        reason = next((reason for reason, passed in trial.checks() if not passed[0]), None)
    return _to_split(trial.resolution.excess) if reason is Reason.UNRESOLVED else None


def _to_split(excess: Array) -> Array:
    if (worst := excess.max()) > 1:
        return excess
    return _NEAR_WORST * excess / worst if worst > _NEGLIGIBLE else np.full_like(excess, 2)


def verify(problem: Problem, candidate: Candidate) -> list[Verdict]:
    """Judge each of a candidate's paths against the problem as the user posed it."""
    with np.errstate(all="ignore"):
        trial = _Trial(problem, candidate)
        reasons, passed = zip(*trial.checks(), strict=True)
    sound, first_failed = np.all(passed, axis=0).tolist(), np.argmin(passed, axis=0).tolist()
    numbers = np.column_stack([trial.totals, trial.error, trial.peak, trial.end]).tolist()
    periodic, windings = problem.spacetime.periodic, list[int | None]([None] * len(problem))
    if periodic:
        turns, free = trial.turns[:, periodic[-1]].tolist(), trial.free[:, periodic[-1]].tolist()
        windings = [None if loose else round(k) for k, loose in zip(turns, free, strict=True)]
    verdicts, excesses = [], np.split(trial.resolution.excess, trial.survey.first[1:])
    for b, (winding, excess) in enumerate(zip(windings, excesses, strict=True)):
        if not sound[b]:
            outcome = trial.failure(b, reasons[first_failed[b]], winding)
        elif unmet := trial.failure_of_its_kind(b, winding):
            outcome = unmet
        else:
            outcome = trial.solved(b, numbers[b], winding)
        if outcome.reason is Reason.UNRESOLVED:
            excess = _to_split(excess)
        verdicts.append(Verdict(outcome, excess))
    return verdicts
