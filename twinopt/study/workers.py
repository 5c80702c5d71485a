"""Who solves a sweep's tasks: this process, a pool of our own, or the user's executor."""

import os
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from contextlib import ExitStack, contextmanager
from typing import Any

from twinopt import interrupts
from twinopt.config.scenario import Scenario
from twinopt.progress import log
from twinopt.study.processes import NotStarted, Worker
from twinopt.study.tasks import SOLVING, Task, pickled_answers, solve_remotely, unpickled_answers

_WORK_PER_WORKER = (
    3.0  # seconds of work left for each worker; a worker takes about one to start and to compile
)
_MAX_JOBS = 64  # more would wait on the one process that gathers their results
_IN_FLIGHT = 256  # tasks that a user's executor holds at once; enough to keep a cluster busy
_WAKE = 0.2  # seconds between reports of progress; also, on Windows, Ctrl-C does not end a wait


class Collector:
    """The answers of a run's tasks as they come, and the first bug that any of them met.

    Answers from other processes wait in `pickled`, to which any thread may append. They stay there
    until all of them are in `answers`, so that an interrupt at any moment loses none.
    """

    def __init__(self) -> None:
        self.answers: dict[Task, dict[int, Any]] = {}
        self.pickled: dict[Task, list[bytes]] = {}
        self.bug: Exception | None = None
        self.progress: Callable[[int], None] | None = None  # is told the number of answers
        self._kept = 0

    @contextmanager
    def isolated(self) -> Iterator[None]:
        """An unexpected exception ends only this block. The first is kept, to be raised later."""
        try:
            yield
        except Exception as error:
            interrupts.checkpoint()  # it may be what CasADi made of Ctrl-C
            self.bug = self.bug or error

    def keep(self, task: Task, place: int, answer: Any) -> None:
        answers = self.answers.setdefault(task, {})
        self._kept += place not in answers  # a task whose worker died is solved again
        answers[place] = answer

    def unpickle(self, task: Task) -> None:
        with self.isolated(), SOLVING:
            for answer in unpickled_answers(self.pickled[task]):
                self.keep(task, *answer)
        del self.pickled[task]

    def report(self) -> None:
        if self.progress:
            self.progress(self._kept + sum(map(len, self.pickled.values())))


def _submitted(task: Task, at: Executor, pickled: list[bytes]) -> Future[Any]:
    """Our own workers hand over each answer as it is found, and other executors a whole task's."""
    if isinstance(at, Worker):
        return at.stream(pickled.append, pickled_answers, task)
    return at.submit(solve_remotely, task)


def _shared(
    tasks: list[Task], places: Sequence[Executor], collector: Collector
) -> list[BrokenExecutor]:
    """One task at a time for each place. Finished tasks leave the list, so that what a broken
    executor dropped can be retried. Returns the error of each place that broke."""
    waiting, broken = iter(tasks.copy()), list[BrokenExecutor]()
    futures: dict[Future[Any], tuple[Executor, Task]] = {}

    def give_next(at: Executor) -> None:
        if task := next(waiting, None):
            futures[_submitted(task, at, collector.pickled.setdefault(task, []))] = at, task

    try:
        for at in places:
            give_next(at)
        while futures:
            for future in wait(futures, _WAKE, FIRST_COMPLETED).done:
                at, task = futures[future]
                if isinstance(error := future.exception(), BrokenExecutor):
                    broken.append(error)
                else:
                    with collector.isolated():
                        collector.pickled[task] += future.result() or []
                    tasks.remove(task)
                    give_next(at)
                del futures[future]
                collector.unpickle(task)
            collector.report()
    finally:
        for future, (_, task) in futures.items():
            if not future.cancel() and future.done() and not future.exception():
                collector.pickled[task] = future.result() or collector.pickled[task]
    return broken


def on_executor(tasks: Sequence[Task], executor: Executor, collector: Collector) -> None:
    if broken := _shared(list(tasks), [executor] * _IN_FLIGHT, collector):
        raise broken[0]


def _on_workers(tasks: list[Task], jobs: int, collector: Collector) -> None:
    """What workers could not do is left in the list. Raises NotStarted if none of them starts."""
    with ExitStack() as stack:
        workers = [stack.enter_context(Worker(Task.__module__)) for _ in range(jobs)]
        broken = _shared(tasks, workers, collector)
    if unstarted := [error for error in broken if isinstance(error, NotStarted)]:
        if len(unstarted) == jobs:
            raise unstarted[0]
        log.warning("warning: %s; the run went on with fewer", unstarted[0])


def _here(task: Task, scenarios: Mapping[str, Scenario], collector: Collector) -> None:
    with collector.isolated(), SOLVING:
        for answer in task.solve(scenarios[task.scenario]):
            collector.keep(task, *answer)
            collector.report()


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def on_processes(
    tasks: Sequence[Task], scenarios: Mapping[str, Scenario], jobs: int | None, collector: Collector
) -> None:
    """With no number of jobs, work starts here, and moves to a pool if enough of it is left."""
    done, began, is_asked_for = 0, time.perf_counter(), jobs is not None
    while jobs is None and done < len(tasks):
        _here(tasks[done], scenarios, collector)
        done += 1
        spent = time.perf_counter() - began
        left = spent / done * (len(tasks) - done)
        if spent > _WORK_PER_WORKER / 3 and left > _WORK_PER_WORKER:
            jobs = min(_cores(), int(left / _WORK_PER_WORKER) + 1)
    rest = list(tasks[done:])
    if (jobs := min(jobs or 1, len(rest), _MAX_JOBS)) > 1:
        try:
            _on_workers(rest, jobs, collector)
        except NotStarted as error:
            if is_asked_for:
                raise NotStarted(f"{error}; set the number of jobs to 1") from None
            log.warning("warning: %s; the run goes on in one process", error)
    for task in rest:
        _here(task, scenarios, collector)
