"""Worker processes: what they keep, and how they stop and die."""

import logging
import multiprocessing
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import BrokenExecutor
from queue import SimpleQueue

import pytest

import twinopt
from twinopt import interrupts, progress
from twinopt.study import processes
from twinopt.study.processes import NotStarted, Stopped, Worker

LINE = {"coordinates": ["t", "x"], "line_element": "-dt^2 + dx^2"}
TRIP = (
    LINE,
    {"t": 0, "x": 0},
    {"t": 5, "x": 3},
    {"a": {}, "b": {"end": {"x": 4}}, "c": {"end": {"x": 0}}},
)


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


def test_compiled_libraries_load_while_the_worker_listens():
    """On Windows they query standard input, which must therefore not be the pipe being read."""
    with Worker("numpy") as worker:
        worker.submit(exec, "import casadi", {}).result(60)
        assert worker.submit(os.read, 0, 1).result(60) == b""


def count_to_two_and_hang():
    yield from (1, 2)
    time.sleep(600)


def test_items_arrive_while_the_call_runs():
    items = SimpleQueue()
    with Worker() as worker:
        future = worker.stream(items.put, count_to_two_and_hang)
        assert [items.get(timeout=60), items.get(timeout=60), future.done()] == [1, 2, False]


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
    others, stream = [], Worker.stream

    def doomed(worker, *call):
        if not others:  # a child of the caller's, started in the middle of the run
            others.append(
                multiprocessing.get_context("spawn").Process(target=time.sleep, args=[60])
            )
            others[0].start()
        worker.submit(break_off, "die")
        return stream(worker, *call)

    monkeypatch.setattr(Worker, "stream", doomed)
    results = twinopt.solve(*TRIP, jobs=2)
    spared = others[0].is_alive()
    others[0].kill()
    assert spared and [row.proper_time for row in results] == pytest.approx([4, 3, 5])


def test_a_script_with_no_guard_runs_once_and_its_workers_solve(tmp_path):
    (script := tmp_path / "script.py").write_text(f"""
import twinopt, twinopt.study.workers
twinopt.study.workers._here = None  # so only the workers can solve
print(*(round(row.proper_time, 6) for row in twinopt.solve(*{TRIP}, jobs=2)))
""")
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=120)
    assert (done.stdout, done.stderr) == ("4.0 3.0 5.0\n", "")


class Unpicklable(Exception):
    def __init__(self, first, second):
        super().__init__(f"{first} and {second}")


def raise_unpicklable():
    raise Unpicklable("this", "that")


def test_an_error_that_cannot_be_pickled_still_arrives():
    with Worker() as worker, pytest.raises(RuntimeError, match="Unpicklable: this and that"):
        worker.submit(raise_unpicklable).result(60)


@pytest.mark.parametrize(
    ("module", "cause"),
    [
        ("import time; time.sleep(600)", "no progress for 1 s"),
        ("import absent", "No module named 'absent'"),
        ("import os; os._exit(3)", "ended with status 3"),
    ],
)
def test_a_worker_that_does_not_start_says_why(monkeypatch, tmp_path, module, cause):
    (tmp_path / "faulty.py").write_text(module)
    monkeypatch.syspath_prepend(tmp_path)
    if "sleep" in module:
        monkeypatch.setattr(processes, "_SILENCE", 1)
    with Worker("faulty") as worker, pytest.raises(NotStarted, match=cause):
        worker.submit(len, bytes(1_000_000)).result(60)  # more than a pipe holds


def test_only_a_run_that_asked_for_workers_fails_without_them(monkeypatch, tmp_path, caplog):
    monkeypatch.setattr(sys, "executable", str(tmp_path / "absent"))
    with pytest.raises(BrokenExecutor, match="did not start .*absent.*jobs to 1"):
        twinopt.solve(*TRIP, jobs=2)
    monkeypatch.setattr("twinopt.study.workers._WORK_PER_WORKER", 1e-9)
    monkeypatch.setattr("twinopt.study.workers._cores", lambda: 2)
    assert [row.proper_time for row in twinopt.solve(*TRIP, jobs=None)] == pytest.approx([4, 3, 5])
    assert "goes on in one process" in caplog.text
