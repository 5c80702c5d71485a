"""A study run from end to end: every twin at every point, then the comparisons."""

import itertools
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from typing import Any

import numpy as np

from twinopt import interrupts, shutdown
from twinopt.config.scenario import Scenario, Study
from twinopt.problem.outcome import Outcome
from twinopt.progress import log
from twinopt.study import compare, witnesses, workers
from twinopt.study.results import Comparison, Results, Row, measures
from twinopt.study.signals import signal_tasks
from twinopt.study.tasks import SOLVING, Task, tasks_of, waves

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


class _Run:
    """All that has been found so far, from which `results` can be built at any moment."""

    def __init__(self, study: Study, progress: Callable[[int, int], None] | None) -> None:
        self.study, self.scenarios = study, study.scenarios
        self.paths: list[Task] = []
        self.flashes: list[Any] = []
        self.tables: dict[str, compare.Table] = {}
        self.crossings: list[Comparison] = []
        self.collector, self.progress = workers.Collector(), progress

    def _table_of(self, name: str) -> compare.Table:
        found: dict[str, dict[int, Any]] = {twin: {} for twin in self.scenarios[name].plans}
        for task in self.paths:
            if task.scenario == name:
                found[task.twin] |= self.collector.answers.get(task, {})
        scenario = self.scenarios[name]
        return [
            (point, witnesses.reconciled(scenario.plans, point, twins))
            for point, twins in _table(scenario, found)
        ]

    def _compare(self, name: str) -> None:
        scenario = self.scenarios[name]
        table = self.tables[name] = self._table_of(name)
        self.flashes += signal_tasks(name, scenario, table)
        compared = {twin for pair, _ in scenario.crossings.values() for twin in pair}
        # With rows missing, "their order never changes" could be false.
        if all(compared <= twins.keys() for _, twins in table):
            self.crossings += compare.crossings(name, scenario, table)

    def solve(self, jobs: int | None, executor: Executor | None) -> None:
        scenarios, collector = self.scenarios, self.collector

        def share(tasks: list[Task]) -> None:
            if executor:
                workers.on_executor(tasks, executor, collector)
            else:
                workers.on_processes(tasks, scenarios, jobs, collector)

        with SOLVING:
            tasks = [task for item in scenarios.items() for task in tasks_of(*item)]
        total = sum(len(task.points) for task in tasks)
        total += sum(len(scenario.signal_plans) * scenario.size for scenario in scenarios.values())
        if progress := self.progress:
            collector.progress = lambda done: progress(done, total)
        collector.report()
        for wave in waves(tasks, scenarios, collector.answers):
            self.paths += wave
            share(wave)
        for name in scenarios:
            with collector.isolated(), SOLVING:
                self._compare(name)
        share(self.flashes)

    def results(self, is_cut_short: bool) -> Results:
        collector, rows, ratios = self.collector, list[Row](), list[Comparison]()
        for task in list(collector.pickled):
            collector.unpickle(task)
        for name, scenario in self.scenarios.items():
            table = self.tables.get(name) or self._table_of(name)
            with collector.isolated():
                ratios += compare.ratios(name, scenario, table)
            rows += [
                Row(name, twin, point, *measures(outcome, scenario.unit))
                for point, twins in table
                for twin, outcomes in twins.items()
                for outcome in outcomes
            ]
        seen = [collector.answers.get(task, {}).get(0, ()) for task in self.flashes]
        found = tuple(rows), tuple(ratios), tuple(self.crossings)
        partial = is_cut_short or collector.bug is not None
        return Results(*found, partial, self.study, tuple(itertools.chain(*seen)))


def run_study(
    study: Study,
    jobs: int | None = 1,
    executor: Executor | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Results:
    """`progress` is told how many paths and signals are done, of how many.

    Whatever exception ends the run carries the finished rows as its `results`. A bug in one task
    is raised only when the other tasks are done.
    """
    run, results = _Run(study, progress), None
    stopped: BaseException | None = None
    try:
        with shutdown.uninterrupted():
            try:
                with interrupts.remembered(), shutdown.interruptible(), np.errstate(all="ignore"):
                    run.solve(jobs, executor)
            except (KeyboardInterrupt, Exception) as error:  # raised again below
                stopped = error
            results = run.results(is_cut_short=stopped is not None)
    except KeyboardInterrupt as error:  # which waited for the rows to be built
        stopped = error
    if (bug := run.collector.bug) and stopped:
        log.error("error: before the run was stopped, twinopt met a bug", exc_info=bug)
    if (stopped := stopped or bug) is None:
        assert results is not None
        return results
    if results is not None:
        if isinstance(stopped, KeyboardInterrupt):
            raise Interrupted(results)
        vars(stopped)["results"] = results
    raise stopped
