"""Who solves a sweep's tasks: this process, a pool of our own, or the user's executor."""

import os
import pickle
import time
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, wait
from contextlib import ExitStack, suppress

from twinopt.study.scenario import Scenario
from twinopt.study.tasks import SOLVING, Task, solve_remotely
from twinopt.verify.outcome import Outcome

_PAYS = 3.0  # seconds of work left; a worker takes about one to start and to compile
_MAX_JOBS = 64  # more would wait on the one process that gathers their results
_IN_FLIGHT = 256  # tasks that a user's executor holds at once
_WAKE = 0.5  # seconds; on Windows, Ctrl-C does not end a wait

Finished = Iterator[tuple[Task, int, list[Outcome]]]


def _shared(tasks: list[Task], places: Sequence[Executor]) -> Finished:
    """One task at a time for each place. Finished tasks leave the list, so that what a broken
    executor dropped can be retried. The others go on until the list is through."""
    waiting, broken = iter(tasks.copy()), None
    futures = {
        at.submit(solve_remotely, t): (at, t) for at, t in zip(places, waiting, strict=False)
    }
    try:
        while futures:
            for future in wait(futures, _WAKE, FIRST_COMPLETED).done:
                executor, task = futures.pop(future)
                try:
                    pickled = future.result()
                except BrokenExecutor as error:
                    broken = error
                    continue
                if following := next(waiting, None):
                    futures[executor.submit(solve_remotely, following)] = executor, following
                with SOLVING:
                    found = pickle.loads(pickled)
                tasks.remove(task)
                yield from ((task, place, outcomes) for place, outcomes in found)
    finally:
        for future in futures:
            future.cancel()
    if broken:
        raise broken


def on_executor(tasks: list[Task], executor: Executor) -> Finished:
    return _shared(tasks, [executor] * _IN_FLIGHT)


def _on_workers(tasks: list[Task], jobs: int) -> Finished:
    """What workers could not do, having been killed or never started, is left in the list."""
    from twinopt.study.processes import Worker

    with ExitStack() as stack, suppress(BrokenExecutor):
        workers = []
        with suppress(OSError):  # the system allows no more
            for _ in range(jobs):
                workers.append(stack.enter_context(Worker()))
        yield from _shared(tasks, workers)


def _here(task: Task, scenarios: Mapping[str, Scenario]) -> Finished:
    with SOLVING:
        yield from ((task, *answer) for answer in task.solve(scenarios[task.scenario]))


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def on_processes(
    tasks: Sequence[Task], scenarios: Mapping[str, Scenario], jobs: int | None
) -> Finished:
    """With no number of jobs, work starts here and moves to a pool once that is seen to pay."""
    done, began = 0, time.monotonic()
    while jobs is None and done < len(tasks):
        yield from _here(tasks[done], scenarios)
        done += 1
        spent = time.monotonic() - began
        left = spent / done * (len(tasks) - done)
        if spent > _PAYS / 3 and left > _PAYS:
            jobs = min(_cores(), int(left / _PAYS) + 1)
    rest = list(tasks[done:])
    if (jobs := min(jobs or 1, len(rest), _MAX_JOBS)) > 1:
        yield from _on_workers(rest, jobs)
    for task in rest:
        yield from _here(task, scenarios)
