"""A study run from end to end: every twin at every point, then the comparisons."""

import itertools
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from contextlib import closing
from typing import Any

import numpy as np

from twinopt import interrupts
from twinopt.study import compare, leaders, workers
from twinopt.study.results import Comparison, Results, Row, Signal, measures
from twinopt.study.scenario import Scenario, Study
from twinopt.study.signals import SignalTask, signal_tasks
from twinopt.study.tasks import SOLVING, Task, tasks_of
from twinopt.verify.outcome import Outcome

Found = Mapping[str, Mapping[int, list[Outcome]]]
"""For each twin, its outcomes by their place in its grid."""


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during a run. `results` holds the rows that were finished."""

    def __init__(self, results: Results) -> None:
        super().__init__()
        self.results = results


def _table(scenario: Scenario, found: Found) -> compare.Table:
    """The points in the order typed. Twins share a result along parameters that they ignore."""
    axes, places = [axis.values for axis in scenario.axes.values()], {}
    for name, twin in scenario.plans.items():
        place = np.zeros(1, int)
        for values, used in zip(axes, twin.uses, strict=True):
            distinct, index = np.unique(values * used, return_inverse=True)
            place = (place[:, None] * len(distinct) + index).ravel()
        places[name] = place.tolist()
    points = itertools.product(*(values.tolist() for values in axes))
    return [
        (
            dict(zip(scenario.axes, point, strict=True)),
            {name: found[name][at[i]] for name, at in places.items() if at[i] in found[name]},
        )
        for i, point in enumerate(points)
    ]


def run_study(
    study: Study,
    jobs: int | None = 1,
    executor: Executor | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Results:
    """`progress` is told how many paths and signals are done, of how many. Whatever exception
    ends the run carries the finished rows as its `results`."""
    scenarios = study.scenarios
    found: dict[str, dict[str, dict[int, list[Outcome]]]] = {
        name: {twin: {} for twin in scenario.plans} for name, scenario in scenarios.items()
    }
    tables: dict[str, compare.Table] = {}
    crossings: list[Comparison] = []
    flashes: dict[SignalTask, list[Signal]] = {}
    stopped: BaseException | None = None
    total, done = sum(len(s.beacons) * s.size for s in scenarios.values()), itertools.count(1)

    def solve(tasks: list[Any], keep: Callable[[Any, int, Any], None]) -> None:
        finished = (
            workers.on_executor(tasks, executor)
            if executor
            else workers.on_processes(tasks, scenarios, jobs)
        )
        with closing(finished):  # type: ignore[type-var]
            for answer in finished:
                keep(*answer)
                if progress:
                    progress(next(done), total)

    def keep_paths(task: Task, place: int, outcomes: list[Outcome]) -> None:
        found[task.scenario][task.twin][place] = outcomes

    def keep_flashes(task: SignalTask, _: int, signals: list[Signal]) -> None:
        flashes[task] = signals

    try:
        with interrupts.remembered(), np.errstate(all="ignore"):
            with SOLVING:
                tasks = [task for item in scenarios.items() for task in tasks_of(*item)]
            total += sum(len(task.points) for task in tasks)
            if progress:
                progress(0, total)
            for wave in leaders.waves(tasks, scenarios, found):
                solve(wave, keep_paths)
            with SOLVING:
                for name, scenario in scenarios.items():
                    tables[name] = _table(scenario, found[name])
                    crossings += compare.crossings(name, scenario, tables[name])
                    flashes |= {task: [] for task in signal_tasks(name, scenario, tables[name])}
            solve(list(flashes), keep_flashes)
    except (KeyboardInterrupt, Exception) as error:  # raised again below, with the finished rows
        stopped = error
    rows: list[Row] = []
    ratios: list[Comparison] = []
    for name, scenario in scenarios.items():
        table = tables.get(name) or _table(scenario, found[name])
        ratios += compare.ratios(name, scenario, table)
        rows += [
            Row(name, twin, point, *measures(outcome, scenario.unit))
            for point, twins in table
            for twin, outcomes in twins.items()
            for outcome in outcomes
        ]
    partial, signals = stopped is not None, itertools.chain(*flashes.values())
    results = Results(tuple(rows), tuple(ratios), tuple(crossings), partial, study, tuple(signals))
    if isinstance(stopped, KeyboardInterrupt):
        raise Interrupted(results)
    if stopped is not None:
        vars(stopped)["results"] = results
        raise stopped
    return results
