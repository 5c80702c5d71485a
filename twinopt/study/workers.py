"""Who solves a sweep's tasks: this process, a pool of our own, or the user's executor."""

import multiprocessing
import os
import pickle
import signal
import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager

from twinopt.study.scenario import Scenario
from twinopt.study.tasks import SOLVING, Task, solve_remotely, solve_task
from twinopt.verify.outcome import Outcome

_PAYS = 3.0  # seconds of work left; a worker takes about one to start and to compile
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")

Finished = Iterator[tuple[Task, int, list[Outcome]]]


def _follow_parent() -> None:
    """The parent alone handles Ctrl-C, and a worker never outlives it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        parent = multiprocessing.parent_process()
        assert parent
        parent.join()
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _pool(jobs: int) -> Iterator[Executor]:
    others, unset = set(multiprocessing.active_children()), _ONE_THREAD.keys() - os.environ.keys()
    os.environ.update({name: _ONE_THREAD[name] for name in unset})
    pool = ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"), _follow_parent)
    try:
        yield pool
    finally:
        for worker in set(multiprocessing.active_children()) - others:
            worker.kill()
        pool.shutdown(cancel_futures=True)
        for name in unset:
            del os.environ[name]


@contextmanager
def _deaf() -> Iterator[None]:
    """Workers inherit the blocked signal, so a Ctrl-C while they start up leaves no traceback."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def on_executor(tasks: list[Task], executor: Executor) -> Finished:
    """Finished tasks leave the list, so that what a broken executor dropped can be retried."""
    with _deaf():
        futures = {executor.submit(solve_remotely, task): task for task in tasks[:256]}
    waiting = iter(tasks[256:])
    try:
        while futures:
            for future in wait(futures, 0.5, FIRST_COMPLETED).done:
                task, pickled = futures.pop(future), future.result()
                with SOLVING:
                    found = pickle.loads(pickled)
                tasks.remove(task)
                yield from ((task, place, outcomes) for place, outcomes in found)
                if following := next(waiting, None):
                    futures[executor.submit(solve_remotely, following)] = following
    finally:
        for future in futures:
            future.cancel()


def _here(task: Task, scenarios: Mapping[str, Scenario]) -> Finished:
    with SOLVING:
        yield from ((task, *answer) for answer in solve_task(task, scenarios[task.scenario]))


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
    if (jobs := min(jobs or 1, len(rest), 61)) > 1:  # Windows allows no more
        try:
            with _pool(jobs) as pool:
                yield from on_executor(rest, pool)
        except BrokenProcessPool:  # a worker was killed; the rest is done here
            pass
    for task in rest:
        yield from _here(task, scenarios)
