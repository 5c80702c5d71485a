"""A sweep cut into tasks that any process can solve. The cuts do not depend on who solves them."""

import io
import json
import math
import pickle
import threading
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

import numpy as np

from twinopt import progress
from twinopt.config.events import Fault
from twinopt.config.plans.base import Answers, Plan
from twinopt.config.scenario import Scenario
from twinopt.interrupts import Cancel, Deadline, cancellable, checkpoint
from twinopt.numerics.kernel import Array
from twinopt.problem.outcome import STOPS, Outcome, Reason, stopped
from twinopt.problem.problem import Problem
from twinopt.problem.worldline import Worldline
from twinopt.study import dependencies, rounding
from twinopt.verify import causality

MAX_WORLDLINES = 20_000  # for each twin; at about 5 kB each, they would outweigh all else

SOLVING = threading.RLock()
"""CasADi's expressions are not safe between threads, so one process solves one task at a time."""


@dataclass(frozen=True, eq=False)
class Task:
    """Some neighbouring points, (B, k), along one line of one twin's sweep."""

    scenario: str
    config: str  # the scenario as JSON
    twin: str
    points: Array
    axis: int | None
    places: Array  # of the points, in the twin's flattened grid
    stride: int = 1  # between the points that keep their worldlines
    arrivals: Mapping[bytes, Outcome] = field(default_factory=dict)  # of the twin's leader

    def solve(self, scenario: Scenario) -> Answers:
        """The outcomes by place in the twin's grid, as each is found."""
        places, twin = self.places.tolist(), scenario.plans[self.twin]
        if twin.leader:
            twin.leader.arrivals = {**self.arrivals, **twin.leader.arrivals}
        for i, outcomes in answers(twin, self.points, self.axis):
            if places[i] % self.stride:
                outcomes = [replace(outcome, worldline=None) for outcome in outcomes]
            yield places[i], outcomes


def config_of(scenario: Scenario) -> str:
    """As JSON, for a worker, who needs only the names of the swept parameters, and those of their
    values whose text tells their roundoff."""
    sweep = {key: list(scenario.telling[name]) for name, key in scenario.swept.items()}
    return json.dumps({**scenario.config, "sweep": sweep})


def tasks_of(name: str, scenario: Scenario) -> Iterator[Task]:
    config = config_of(scenario)
    for twin in scenario.plans.values():
        points, (axis, lines) = scenario.points(twin.uses), scenario.lines(twin.uses)
        stride = math.ceil(len(points) / MAX_WORLDLINES)
        for line in lines:
            for block in np.array_split(line, math.ceil(len(line) / twin.block)):
                yield Task(name, config, twin.name, points[block], axis, block, stride)


def _watched(twin: Plan, solving: Answers, cancel: Cancel | None) -> Answers:
    """The same answers. Each has the time limit to itself, and the twin's name in the log."""
    limit = twin.setting.time_limit
    while True:
        deadline = None if limit is None else Deadline(limit)
        with cancellable(cancel), cancellable(deadline), progress.within(twin.name):
            answer = next(solving, None)
        checkpoint()
        if answer is None:
            return
        yield answer


def _alone(twin: Plan, problem: Problem, guess: Worldline | None) -> Answers:
    with progress.searching("one path") as found:
        try:
            outcomes = twin.solve_one(problem, guess)
        except STOPS as stop:
            outcomes = [stopped(stop)]
        found += dict.fromkeys(str(outcome.reason or "solved") for outcome in outcomes)
    yield 0, outcomes


def _solved(
    twin: Plan, problem: Problem, x: Array, guess: Worldline | None, cancel: Cancel | None
) -> Answers:
    """One bad point never stops a sweep: after a breakdown, or out of time, the rest go singly."""
    left = set(range(len(problem)))
    try:
        for i, outcomes in _watched(twin, twin.solve(problem, x), cancel) if len(left) > 1 else ():
            left.discard(i)
            yield i, outcomes
    except STOPS as stop:
        stopped(stop)
    for i in sorted(left):
        for _, outcomes in _watched(twin, _alone(twin, problem[i], guess), cancel):
            yield i, outcomes


def _at_fault(problem: Problem, fault: Fault) -> list[Outcome]:
    message = f"{fault.where[-1]}: {fault.cause}"
    if fault.reason is Reason.END_BEFORE_START:
        return causality.out_of_order(problem, message)
    if fault.reason.status == "no_path":
        return [causality.Obstruction(fault.reason, message).outcome()] * len(problem)
    return [Outcome(fault.reason, message)] * len(problem)


def answers(
    twin: Plan,
    points: Array,
    axis: int | None,
    guess: Outcome | None = None,
    cancel: Cancel | None = None,
) -> Answers:
    """The outcomes at some points along one `axis` of the sweep, by index.

    One point may be solved warm, from the same twin's outcome at a point nearby. `cancel` stops
    the work by raising `Cancelled`.
    """

    @dependencies.led
    def answer(twin: Plan, points: Array, axis: int | None) -> Answers:
        problem, sound = twin.problem(points), np.ones(len(points), bool)
        for fault in twin.faults(problem):
            if len(bad := np.flatnonzero(sound & fault.points)):
                outcomes = _at_fault(problem[bad], fault)
                yield from ((i, [o]) for i, o in zip(bad.tolist(), outcomes, strict=True))
            sound &= ~fault.points
        if which := np.flatnonzero(sound).tolist():
            x = np.zeros(len(which)) if axis is None else points[which, axis]
            warm = guess.worldline if guess and len(points) == 1 else None
            for i, outcomes in rounding.covered(
                twin,
                problem[np.array(which)],
                lambda posed: _solved(twin, posed, x, warm, cancel),
                lambda moved, at: answers(moved, at, axis, guess, cancel),
            ):
                yield which[i], outcomes

    return answer(twin, points, axis)


@lru_cache(maxsize=8)
def compiled(config: str) -> Scenario:
    return Scenario(json.loads(config))


def pickled_answers(task: Task) -> Iterator[bytes]:
    """Each answer as it is found. They are pickled here, so that an executor's own threads never
    touch CasADi, and by one pickler, so that what they share, such as the metric, is sent once."""
    pickler = pickle.Pickler(buffer := io.BytesIO())
    with SOLVING, np.errstate(all="ignore"):
        for answer in task.solve(compiled(task.config)):
            pickler.dump(answer)
            yield buffer.getvalue()
            buffer.seek(0)
            buffer.truncate()


def unpickled_answers(pickled: Sequence[bytes]) -> Iterator[tuple[int, Any]]:
    """From all that `pickled_answers` has yielded so far for one task."""
    unpickler = pickle.Unpickler(io.BytesIO(b"".join(pickled)))
    return (unpickler.load() for _ in pickled)


def solve_remotely(task: Task) -> list[bytes]:
    return list(pickled_answers(task))
