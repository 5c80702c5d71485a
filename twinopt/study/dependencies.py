"""Twins whose `end` is where another's flight ends: the order of solving, and what is passed on."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import wraps
from typing import TYPE_CHECKING

import numpy as np

from twinopt.config.plans.base import Answers, Plan
from twinopt.numerics.kernel import Array
from twinopt.problem.outcome import Outcome

if TYPE_CHECKING:
    from twinopt.config.scenario import Scenario
    from twinopt.study.tasks import Task

_SAMPLES = 16  # along a follower's path, to find its greatest momentum

Answerer = Callable[[Plan, Array, int | None], Answers]


def _covering(outcome: Outcome, twin: Plan, p: Array, moved: Array) -> Outcome:
    """With errors that allow for the end itself being off by `moved`, (n,).

    Moving a geodesic's end by dx changes its proper time by u_a dx^a. A twin who steers makes up
    the distance where it is cheapest, so at no more than the greatest u_a on the way.
    """
    if not (outcome.worldline and outcome.error is not None):
        return outcome
    at, names = outcome.worldline.sample(_SAMPLES), twin.spacetime.names
    lowered = twin.spacetime.metric(at.position, p) @ at.four_velocity[..., None]
    worth = float(np.nanmax(np.abs(lowered[..., 0]) @ moved))
    own = outcome.end_error or dict.fromkeys(names, 0.0)
    end_error = {name: own[name] + more for name, more in zip(names, moved.tolist(), strict=True)}
    outcome = replace(outcome, error=outcome.error + worth, end_error=end_error)
    if outcome.objective_error is not None and outcome.objective == "proper_time":
        return replace(outcome, objective_error=outcome.objective_error + worth)
    return outcome


def led(answers: Answerer) -> Answerer:
    """`answers`, which solves a leader once for itself and its followers, and adds its error to
    theirs."""

    @wraps(answers)
    def answer(twin: Plan, points: Array, axis: int | None) -> Answers:
        keys = twin.keys(points) if twin.is_followed else []
        kept = [twin.arrivals.get(key) for key in keys]
        known = {i: outcome for i, outcome in enumerate(kept) if outcome and outcome.worldline}
        yield from ((i, [outcome]) for i, outcome in known.items())
        rest = np.delete(np.arange(len(points)), list(known))
        if not len(rest):
            return
        if twin.leader:
            twin.leader.arrive(points[rest], axis)
        moved = twin.problem(points[rest]).end_error if twin.leader else None
        for i, outcomes in answers(twin, points[rest], axis):
            if moved is not None and moved[i].any():
                outcomes = [_covering(o, twin, points[rest[i]], moved[i]) for o in outcomes]
            if keys:
                twin.note(keys[rest[i]], outcomes[0])
            yield int(rest[i]), outcomes

    return answer


def waves(
    tasks: Sequence["Task"],
    scenarios: Mapping[str, "Scenario"],
    found: Mapping["Task", Mapping[int, list[Outcome]]],
) -> Iterator[list["Task"]]:
    """The tasks in groups, each of which needs only those before it.

    By the time that a group is asked for, `found` must hold the outcomes of the last, by task and
    place. The group's tasks then carry their leaders' to wherever they are solved. Where a bug has
    left a leader without an outcome, her follower's task tries her again.
    """
    plans = [scenarios[task.scenario].plans[task.twin] for task in tasks]
    for depth in sorted({twin.depth for twin in plans}):
        wave = [
            (_with_arrivals(task, twin.leader) if twin.leader else task, twin)
            for task, twin in zip(tasks, plans, strict=True)
            if twin.depth == depth
        ]
        yield [task for task, _ in wave]
        for task, twin in wave:
            if twin.is_followed:
                for key, place in zip(twin.keys(task.points), task.places.tolist(), strict=True):
                    if outcomes := found.get(task, {}).get(place):
                        twin.note(key, outcomes[0])


def _with_arrivals(task: "Task", leader: Plan) -> "Task":
    keys = [key for key in leader.keys(task.points) if key in leader.arrivals]
    return replace(task, arrivals={k: replace(leader.arrivals[k], worldline=None) for k in keys})
