"""Twins whose `end` is where a leader's flight ends: the leaders' outcomes, and what those mean
for their followers' problems, faults and errors."""

from collections.abc import Iterator
from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from twinopt.config.events import Fault
from twinopt.config.plans.base import Plan
from twinopt.errors import quote
from twinopt.numerics import memory
from twinopt.numerics.kernel import Array
from twinopt.problem.outcome import Outcome, Reason
from twinopt.problem.problem import Problem

_SAMPLES = 16  # along a follower's path, to find its greatest momentum
_WHOLE_ARRIVALS = 2048  # that keep their worldlines, in case the leader itself is asked for next
_ARRIVAL_SIZE = 10_000  # bytes, of an outcome with a short worldline

_arrivals = WeakKeyDictionary[Plan, dict[bytes, Outcome]]()


def depth(twin: Plan) -> int:
    """How many twins must be solved, one after another, before this one."""
    return depth(twin.leader) + 1 if twin.leader else 0


def keys(leader: Plan, p: Array) -> list[bytes]:
    """Equal for points that differ only in what does not matter to this twin."""
    return [row.tobytes() for row in p[:, leader.uses] + 0.0]


def arrivals(leader: Plan) -> dict[bytes, Outcome]:
    """Her outcomes so far, by their `keys`. They are kept for as long as her plan is."""
    return _arrivals.setdefault(leader, {})


def record(leader: Plan, key: bytes, outcome: Outcome) -> None:
    whole = len(known := arrivals(leader)) < _WHOLE_ARRIVALS
    memory.charge(_ARRIVAL_SIZE * whole)  # a plan and its scenario are a reference cycle
    known[key] = outcome if whole else replace(outcome, worldline=None)


def _of_leader(twin: Plan, p: Array) -> list[Outcome]:
    return [arrivals(twin.leader)[key] for key in keys(twin.leader, p)] if twin.leader else []


def problem(twin: Plan, p: Array) -> Problem:
    """At points where her leader's outcomes, if she has a leader, are already recorded."""
    return twin.problem(p, _of_leader(twin, p))


def faults(twin: Plan, trips: Problem) -> Iterator[Fault]:
    """The plan's own faults, and those that show only once the leaders are solved."""
    if twin.leader:
        causes = np.array(
            [(o.message or "") if o.reason else "" for o in _of_leader(twin, trips.p)]
        )
        for cause in filter(None, dict.fromkeys(causes.tolist())):
            told = f"{quote(twin.leader.name)}, whose flight sets it, is not solved: {cause}"
            yield Fault(causes == cause, twin.place("end"), told)
    yield from twin.faults(trips)
    if twin.model and twin.model.leader:
        for fault in faults(twin.model, problem(twin.model, trips.p)):
            yield replace(fault, reason=Reason.BAD_POINT)


def with_end_error(outcome: Outcome, trip: Problem) -> Outcome:
    """With errors that allow for the end itself being off by the trip's `end_error`.

    Moving a geodesic's end by dx changes its proper time by u_a dx^a. A twin who steers makes up
    the distance where it is cheapest, so at no more than the greatest u_a on the way.
    """
    if not (outcome.worldline and outcome.error is not None):
        return outcome
    assert trip.end_error is not None
    at, names, moved = outcome.worldline.sample(_SAMPLES), trip.spacetime.names, trip.end_error[0]
    lowered = trip.spacetime.metric(at.position, trip.p[0]) @ at.four_velocity[..., None]
    change = float(np.nanmax(np.abs(lowered[..., 0]) @ moved))
    own = outcome.end_error or dict.fromkeys(names, 0.0)
    end_error = {name: own[name] + more for name, more in zip(names, moved.tolist(), strict=True)}
    outcome = replace(outcome, error=outcome.error + change, end_error=end_error)
    if outcome.objective_error is not None and outcome.objective == "proper_time":
        return replace(outcome, objective_error=outcome.objective_error + change)
    return outcome
