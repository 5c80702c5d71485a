"""A sweep cut into tasks that any process can solve. The cuts do not depend on who solves them."""

import json
import math
import pickle
import threading
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from twinopt import interrupts
from twinopt.errors import shorten
from twinopt.numerics.kernel import Array
from twinopt.problem.problem import Problem
from twinopt.study.plans.base import Answers, Plan
from twinopt.study.scenario import Scenario
from twinopt.verify.discontinuities import vetted
from twinopt.verify.outcome import Outcome, Reason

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

    def solve(self, scenario: Scenario) -> Answers:
        """The outcomes by place in the twin's grid, as each is found."""
        places = self.places.tolist()
        for i, outcomes in answers(scenario.plans[self.twin], self.points, self.axis):
            if places[i] % self.stride:
                outcomes = [replace(outcome, worldline=None) for outcome in outcomes]
            yield places[i], outcomes


def config_of(scenario: Scenario) -> str:
    """As JSON, for a worker, who needs only the names of the swept parameters."""
    return json.dumps({**scenario.config, "sweep": dict.fromkeys(scenario.swept.values())})


def tasks_of(name: str, scenario: Scenario) -> Iterator[Task]:
    config = config_of(scenario)
    for twin in scenario.plans.values():
        points, (axis, lines) = scenario.points(twin.uses), scenario.lines(twin.uses)
        stride = math.ceil(len(points) / MAX_WORLDLINES)
        for line in lines:
            for block in np.array_split(line, math.ceil(len(line) / twin.block)):
                yield Task(name, config, twin.name, points[block], axis, block, stride)


def _guarded(twin: Plan, trips: Problem, x: Array) -> Answers:
    """One bad point never stops a sweep: after a numerical breakdown, the rest go singly."""
    left = set(range(len(trips)))
    try:
        for i, outcomes in twin.solve(trips, x):
            left.discard(i)
            yield i, outcomes
    except Exception as error:
        interrupts.checkpoint()
        if len(trips) == 1:
            reason = shorten(" ".join(f"{type(error).__name__}: {error}".split()), 150)
            remedy = "look for a singularity or an extreme number; if there is none, report this"
            yield 0, [Outcome(Reason.BREAKDOWN, f"the solver broke down ({reason}); {remedy}")]
            return
        for i in sorted(left):
            yield i, next(_guarded(twin, trips[i], x[i : i + 1]))[1]


def answers(twin: Plan, points: Array, axis: int | None) -> Answers:
    trips, sound = twin.problem(points), np.ones(len(points), bool)
    for fault in twin.faults(trips):
        outcome = Outcome(fault.reason, f"{fault.where[-1]}: {fault.cause}")
        yield from ((i, [outcome]) for i in np.flatnonzero(sound & fault.points).tolist())
        sound &= ~fault.points
    which = np.flatnonzero(sound)
    x = np.zeros(1) if axis is None else points[which, axis]
    for i, outcomes in _guarded(twin, trips[which], x) if len(which) else ():
        interrupts.checkpoint()
        place = int(which[i])
        yield place, [vetted(outcome, twin.spacetime, points[place]) for outcome in outcomes]


@lru_cache(maxsize=8)
def _compiled(config: str) -> Scenario:
    return Scenario(json.loads(config))


def solve_remotely(task: Task) -> bytes:
    """Pickled here, so that an executor's own threads never touch CasADi."""
    with SOLVING, np.errstate(all="ignore"):
        return pickle.dumps(list(task.solve(_compiled(task.config))))
