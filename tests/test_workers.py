"""Worker processes: what they keep, and how they stop and die."""

import logging
import multiprocessing
import os
import signal
import time
from concurrent.futures import BrokenExecutor

import pytest

from twinopt import interrupts, progress
from twinopt.study import processes
from twinopt.study.processes import Stopped, Worker

LINE = {"coordinates": ["t", "x"], "line_element": "-dt^2 + dx^2"}


def search_for_ever():
    with progress.searching("nothing"):
        print("not a message")
        while True:
            interrupts.checkpoint()
            time.sleep(0.01)


def break_off(then):
    """Send half of the answer, and no more."""

    def half(pipe, message):
        pipe.write(len(message).to_bytes(8) + message[: len(message) // 2])
        pipe.flush()
        os._exit(1) if then == "die" else time.sleep(600)

    processes._send = half
    return bytes(1_000_000)


def test_a_stopped_worker_lives_on_and_its_records_arrive(caplog):
    with caplog.at_level(logging.DEBUG, "twinopt"), Worker() as worker:
        pid = worker.submit(os.getpid).result(60)
        endless, queued = worker.submit(search_for_ever), worker.submit(os.getpid)
        while not (caplog.records or endless.done()):
            time.sleep(0.01)
        worker.stop()
        assert worker.submit(os.getpid).result(60) == pid != os.getpid()
        assert [type(future.exception()) for future in (endless, queued)] == [Stopped, Stopped]
        with pytest.raises(ValueError, match="invalid literal"):
            worker.submit(int, "one").result(60)
    assert caplog.records[0].search == ("nothing",)


@pytest.mark.parametrize("then", ["die", "hang"])
def test_half_a_result_hangs_nobody(then):
    with Worker() as worker:
        worker.submit(os.getpid).result(60)
        future = worker.submit(break_off, then)
        if then == "hang":  # leaving the block is what Ctrl-C does
            time.sleep(0.5)
        else:
            future.exception(60)
    assert isinstance(future.exception(0), BrokenExecutor) and not worker.alive
    assert isinstance(worker.submit(os.getpid).exception(0), BrokenExecutor)


@pytest.mark.skipif(os.name != "posix", reason="uses POSIX signals")
def test_ctrl_c_is_left_to_the_parent():
    with Worker() as worker:
        os.kill(worker._process.pid, signal.SIGINT)
        assert worker.submit(abs, -1).result(60) == 1


def test_a_sweep_outlives_its_workers_and_spares_other_children(monkeypatch):
    import twinopt

    others, submit = [], Worker.submit

    def doomed(worker, *call):
        if not others:  # a child of the caller's, started in the middle of the run
            others.append(
                multiprocessing.get_context("spawn").Process(target=time.sleep, args=[60])
            )
            others[0].start()
        submit(worker, break_off, "die")
        return submit(worker, *call)

    monkeypatch.setattr(Worker, "submit", doomed)
    twins = {"a": {}, "b": {"end": {"x": 4}}, "c": {"end": {"x": 0}}}
    results = twinopt.solve(LINE, {"t": 0, "x": 0}, {"t": 5, "x": 3}, twins, jobs=2)
    spared = others[0].is_alive()
    others[0].kill()
    assert spared and [row.proper_time for row in results] == pytest.approx([4, 3, 5])
