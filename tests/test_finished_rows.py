"""Neither a signal nor a bug costs a run the rows that it has finished."""

import csv
import json
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
import yaml

import twinopt
from twinopt.cli import main
from twinopt.config.scenario import load
from twinopt.study import sweep, workers
from twinopt.study.tasks import Task

TRIP = """
metric: {coordinates: [t, x], line_element: -dt^2 + dx^2}
start: {t: 0, x: 0}
end: {t: 5, x: X}
twins: {a: {}, b: {}}
sweep: {X: [0, 3, 4]}
"""
AGES = [5, 5, 4, 4, 3, 3]
ENDINGS = [
    getattr(signal, name)
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")
    if hasattr(signal, name)
]


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("trip.yaml").write_text(TRIP)


def saved(folder="results/trip"):
    with open(f"{folder}/results.csv", encoding="utf-8") as file:
        return [float(row["proper_time"]) for row in csv.DictReader(file)]


def before(monkeypatch, owner, name, event):
    function = getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *a, **k: (event(*a), function(*a, **k))[1])


def with_tasks(monkeypatch, kind):
    """A class of this module reaches the workers too, as a patch would not."""
    tasks_of = sweep.tasks_of
    monkeypatch.setattr(sweep, "tasks_of", lambda *a: [kind(**vars(t)) for t in tasks_of(*a)])


class Endless(Task):
    """Finds two of its rows, and never the third."""

    def solve(self, scenario):
        answers = sorted(super().solve(scenario), key=lambda answer: answer[0])
        yield from answers[:2]
        time.sleep(600)


class Buggy(Task):
    def solve(self, scenario):
        twin = scenario.plans["buggy"]
        twin.faults = lambda *_: {}["a bug"]
        return super().solve(scenario)


@pytest.mark.parametrize("number", ENDINGS, ids=lambda number: number.name)
def test_a_signal_while_solving_saves_the_rows_and_sets_the_status(monkeypatch, capsys, number):
    handler = signal.getsignal(number)
    before(monkeypatch, Task, "solve", lambda t, _: t.twin == "b" and signal.raise_signal(number))
    assert main(["run", "trip.yaml", "--json"]) == 128 + number
    assert saved("results/trip/partial") == pytest.approx([5, 4, 3])
    assert json.loads(capsys.readouterr().out)["partial"] is True
    assert signal.getsignal(number) == handler


def test_an_ignored_signal_stays_ignored(monkeypatch):
    """As nohup has it."""
    before(monkeypatch, Task, "solve", lambda *_: signal.raise_signal(signal.SIGTERM))
    handler = signal.signal(signal.SIGTERM, signal.SIG_IGN)
    try:
        assert main(["run", "trip.yaml", "--no-plots"]) == 0
    finally:
        signal.signal(signal.SIGTERM, handler)


def test_ctrl_c_keeps_the_rows_inside_the_workers_blocks(monkeypatch):
    with_tasks(monkeypatch, Endless)
    deadline = time.monotonic() + 120

    def progress(done, total):
        if done == 4 or time.monotonic() > deadline:
            signal.raise_signal(signal.SIGINT)

    with pytest.raises(twinopt.Interrupted) as stop:
        sweep.run_study(load("trip.yaml"), 2, progress=progress)
    assert [row.proper_time for row in stop.value.results] == pytest.approx(AGES[:4])


def test_ctrl_c_while_a_block_is_being_received_loses_none_of_it(monkeypatch):
    kept = []

    def keep(_, task, *answer):
        kept.append(task.twin)
        if len(kept) == 2:
            signal.raise_signal(signal.SIGINT)

    before(monkeypatch, workers.Collector, "keep", keep)
    with ThreadPoolExecutor(1) as executor, pytest.raises(twinopt.Interrupted) as stop:
        twinopt.run("trip.yaml", executor=executor)
    ages = [row.proper_time for row in stop.value.results.select(kept[0])]
    assert ages == pytest.approx([5, 4, 3])


@pytest.mark.parametrize("is_second", [False, True], ids=["first", "second"])
@pytest.mark.parametrize("step", ["measures", "Results"])
def test_ctrl_c_after_solving_waits_for_the_rows(monkeypatch, capsys, step, is_second):
    def press(*_):
        signal.raise_signal(signal.SIGINT)

    before(monkeypatch, sweep, step, press)
    before(monkeypatch, Task, "solve", lambda task, _: is_second and task.twin == "b" and press())
    ages = pytest.approx(AGES[::2] if is_second else AGES)
    with pytest.raises(twinopt.Interrupted) as stop:
        twinopt.run("trip.yaml")
    assert [row.proper_time for row in stop.value.results] == ages
    assert stop.value.results.partial == is_second

    before(monkeypatch, twinopt.cli, "_write", press)
    assert main(["run", "trip.yaml", "--json"]) == 130
    assert saved("results/trip" + "/partial" * is_second) == ages
    assert [row["proper_time"] for row in json.loads(capsys.readouterr().out)["results"]] == ages


@pytest.mark.skipif(os.name != "posix", reason="uses a pseudo-terminal")
def test_a_closed_terminal_costs_no_row():
    """It sends SIGHUP, and every later write to it fails, the progress bar's too."""
    script = """
import fcntl, pathlib, sys, termios, time
from twinopt.cli import main
from twinopt.config.scenario import load
from twinopt.study.tasks import Task
fcntl.ioctl(2, termios.TIOCSCTTY, 0)
solve = Task.solve
def waiting(task, scenario):
    if task.twin == "b":
        print("waiting", file=sys.__stderr__, flush=True)
        time.sleep(120)
    return solve(task, scenario)
Task.solve = waiting
sys.exit(main(["run", "trip.yaml", "--json", "-v"]))
"""
    screen, terminal = os.openpty()
    options = {"stdout": terminal, "stderr": terminal, "env": os.environ | {"TERM": "xterm"}}
    with subprocess.Popen([sys.executable, "-c", script], start_new_session=True, **options) as run:
        os.close(terminal)
        with open(screen, "rb") as shown:
            assert any(b"waiting" in line for line in shown)
    assert run.returncode == 128 + signal.SIGHUP
    assert saved("results/trip/partial") == pytest.approx([5, 4, 3])


@pytest.mark.parametrize("who", ["here", "workers", "executor"])
def test_a_bug_in_one_twin_costs_only_what_depends_on_her(monkeypatch, who):
    with_tasks(monkeypatch, Buggy)
    launched = {"start_velocity": {"x": "X/5"}, "legs": [{"until": "t >= 5"}]}
    config = yaml.safe_load(TRIP) | {
        "twins": {"buggy": launched, "follower": {"end": "buggy"}, "a": {}, "b": {}},
        "crossings": {"tie": {"between": ["a", "buggy"], "along": "X"}},
        "signals": {"news": {"from": "a", "to": "b", "every": 2}},
    }
    with ThreadPoolExecutor(1) as executor, pytest.raises(KeyError, match="a bug") as bug:
        options = {"here": {}, "workers": {"jobs": 2}, "executor": {"executor": executor}}[who]
        try:
            twinopt.run(config, **options)
        finally:
            twinopt.study.tasks.compiled.cache_clear()  # which holds the twin with the bug
    results = bug.value.results
    assert [row.twin for row in results] == 3 * ["a", "b"]
    assert [row.proper_time for row in results] == pytest.approx(AGES)
    assert results.partial and not results.crossings
    assert {flash.point["X"] for flash in results.signals} == {0, 3, 4}


def test_the_command_saves_the_other_twins_and_configs_and_then_raises_the_bug(monkeypatch):
    Path("buggy.yaml").write_text(TRIP.replace("{a:", "{buggy: {}, a:"))
    before(monkeypatch, Task, "solve", lambda task, _: task.twin == "buggy" and {}["a bug"])
    with pytest.raises(KeyError, match="a bug"):
        main(["run", "buggy.yaml", "trip.yaml", "--no-plots"])
    assert [saved("results/buggy/partial"), saved()] == 2 * [pytest.approx(AGES)]
