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

from twinopt.config.plans.base import Plan
from twinopt.config.scenario import Scenario
from twinopt.numerics.kernel import Array
from twinopt.problem.outcome import Outcome
from twinopt.study import dependencies
from twinopt.study.outcomes import answers
from twinopt.study.solving import Answers, solver_of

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
            known = dependencies.arrivals(twin.leader)
            known |= {**self.arrivals, **known}
        for i, outcomes in answers(twin, self.points, self.axis):
            if places[i] % self.stride:
                outcomes = [replace(outcome, worldline=None) for outcome in outcomes]
            yield places[i], outcomes


def config_of(scenario: Scenario) -> str:
    """As JSON, for a worker, who needs only the names of the swept parameters, and those of their
    values whose text tells their roundoff."""
    sweep = {key: list(scenario.listed_roundoff[name]) for name, key in scenario.swept.items()}
    return json.dumps({**scenario.config, "sweep": sweep})


def tasks_of(name: str, scenario: Scenario) -> Iterator[Task]:
    config = config_of(scenario)
    for twin in scenario.plans.values():
        points, (axis, lines) = scenario.points(twin.uses), scenario.lines(twin.uses)
        stride = math.ceil(len(points) / MAX_WORLDLINES)
        for line in lines:
            for block in np.array_split(line, math.ceil(len(line) / solver_of(twin).block)):
                yield Task(name, config, twin.name, points[block], axis, block, stride)


def waves(
    tasks: Sequence[Task],
    scenarios: Mapping[str, Scenario],
    found: Mapping[Task, Mapping[int, list[Outcome]]],
) -> Iterator[list[Task]]:
    """The tasks in groups, each of which needs only those before it.

    By the time that a group is asked for, `found` must hold the outcomes of the last, by task and
    place. The group's tasks then carry their leaders' outcomes to wherever they are solved. Where
    a bug has left a leader without an outcome, her follower's task tries her again.
    """
    plans = [scenarios[task.scenario].plans[task.twin] for task in tasks]
    for depth in sorted(set(map(dependencies.depth, plans))):
        wave = [
            (_with_arrivals(task, twin.leader) if twin.leader else task, twin)
            for task, twin in zip(tasks, plans, strict=True)
            if dependencies.depth(twin) == depth
        ]
        yield [task for task, _ in wave]
        for task, twin in wave:
            if twin.is_followed:
                keys = dependencies.keys(twin, task.points)
                for key, place in zip(keys, task.places.tolist(), strict=True):
                    if outcomes := found.get(task, {}).get(place):
                        dependencies.record(twin, key, outcomes[0])


def _with_arrivals(task: Task, leader: Plan) -> Task:
    known = dependencies.arrivals(leader)
    keys = [key for key in dependencies.keys(leader, task.points) if key in known]
    return replace(task, arrivals={key: replace(known[key], worldline=None) for key in keys})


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
