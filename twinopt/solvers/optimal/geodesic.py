"""The shortcut: where free fall is allowed and nothing is better, no thrust need be sought."""

from dataclasses import replace

import numpy as np

from twinopt.problem import windings
from twinopt.problem.candidate import Candidate, Certificate, Claims, Kick
from twinopt.problem.outcome import Outcome
from twinopt.problem.problem import Mission
from twinopt.problem.worldline import trajectory_of
from twinopt.solvers.optimal.failures import still_improving
from twinopt.solvers.optimal.scaled import ELDEST
from twinopt.solvers.two_event.census import take_census
from twinopt.spacetime import observers
from twinopt.verify import causality
from twinopt.verify.verdict import verify

_MATCHED = 1e-8  # a kick of less rapidity, over the trip's own, is within the geodesic's error
_OLDER = 1.01  # a coarse curve that ages so much more than the geodesic is older beyond its error
_FAR = 100  # times the trip's size: an ascent that is still gaining there has no local maximum


def _kicks(problem: Mission, found: Outcome) -> tuple[Kick, ...]:
    """By how much the geodesic's velocity differs from the given ones."""
    assert found.worldline
    ends, kicks = found.worldline.at(found.worldline.span), []
    metrics = problem.spacetime.metric(ends.position, problem.p[0])
    own = list(zip(metrics, ends.four_velocity / ends.four_velocity[:, :1], strict=True))
    singular = observers.is_singular(problem.spacetime, ends.position, problem.p[[0, 0]])
    regular = [pair for pair, broken in zip(own, singular, strict=True) if not broken]
    speed = max(
        (observers.rapidity(g, observers.reference_velocity(g), v) for g, v in regular), default=1
    )
    edges = 0, int(trajectory_of(found.worldline).counts[0])
    for edge, (g, v), given in zip(edges, own, problem.stations()[1], strict=True):
        size = 0.0 if given is None else observers.rapidity(g, v, np.append(1, given))
        if size > _MATCHED * speed + 1e-15:
            kicks.append(Kick(edge, size))
    return tuple(kicks)


def _flown(problem: Mission, found: Outcome, message: str) -> Outcome | None:
    """The geodesic as this twin would fly it, if its limits let it."""
    assert found.worldline
    kicks, turns = _kicks(problem, found), problem.turns
    if problem.any_winding and found.end:
        periods = problem.spacetime.periods(problem.p)
        turns = windings.nearest(list(found.end.values()) - problem.end, periods)
    message = message.format(", joined by instant kicks" if kicks else "")
    candidate = Candidate(
        trajectory_of(found.worldline),
        np.array([[found.proper_time, found.lag, sum(kick.rapidity for kick in kicks)]]),
        np.array([found.error]),
        turns=turns,
        claims={0: Claims(kicks, certificate=Certificate(), switch_times=(), message=message)},
    )
    flown = verify(problem, candidate)[0].outcome
    if flown.reason:
        return None
    return replace(flown, conjugate_times=found.conjugate_times, degenerate=found.degenerate)


def _without_engine(problem: Mission) -> Outcome | None:
    """The best of the geodesics that meet the twin's conditions, if any is found."""
    census = take_census(problem)
    found = [outcome for outcome in census.outcomes if outcome.status == "solved"]
    message = f"with no thrust, the best geodesic; {census.ending}"
    flights = (
        _flown(problem, o, message) for o in (found if problem.objective.maximise else found[::-1])
    )
    return next(filter(None, flights), None)


def _longest(problem: Mission) -> Outcome | None:
    """The answer for the eldest twin, if the longest geodesic settles it."""
    limits, census = problem.limits, take_census(problem, maxima_only=True)
    best, oldest = census.outcomes[0], census.highest
    if oldest and oldest.ageing > _OLDER * (best.proper_time or 0):
        bounds = limits.max_acceleration, limits.max_fuel, limits.max_proper_time
        unlimited = bounds == (None,) * 3 and not limits.keep.numel()
        growing = unlimited and not oldest.reached and np.abs(oldest.curve.z).max() > _FAR
        return still_improving(problem) if growing else None
    if best.status == "no_path" and not causality.winds_round_a_pole(problem):
        return best
    if best.status != "solved" or best.conjugate_times is None or best.conjugate_times:
        return None
    message = "the longest geodesic found{}: a local maximum, with no conjugate point on the way"
    return _flown(problem, best, message)


def separation(problem: Mission) -> Outcome | None:
    """The argument, if there is one, that no path at all joins the two events."""
    if np.isnan(problem.end).any() or causality.winds_round_a_pole(problem):
        return None
    found = take_census(problem, maxima_only=True).outcomes[0]
    return found if found.status == "no_path" else None


def shortcut(problem: Mission) -> Outcome | None:
    limits = problem.limits
    if problem.waypoints or np.isnan(problem.end).any():
        return None
    if 0 in (limits.max_acceleration, limits.max_fuel):
        return _without_engine(problem)
    launched = problem.start_velocity is not None or problem.end_velocity is not None
    if problem.objective == ELDEST and (limits.max_acceleration is None or not launched):
        return _longest(problem)
    return None
