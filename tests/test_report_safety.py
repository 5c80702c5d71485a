"""Whatever goes wrong round a run, what it solved is saved, and never mixed with another's."""

import csv
import errno
import json
import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import pytest

from twinopt.cli import main
from twinopt.report.folder import staging

TRIP = """
metric: {coordinates: [t, x], line_element: -dt^2 + dx^2}
start: {t: 0, x: 0}
end: {t: 5, x: %s}
twins: {free: {}}
figures: {θ: {plot: clocks}, second: {plot: spacetime}}
"""
FOLDER = Path("results/trip")
OLD = {"a.csv": b"old", "b.csv": b"old", "stale.png": b"old"}
NEW = {"a.csv": b"new", "b.csv": b"new", "c.png": b"new"}
posix = pytest.mark.skipif(os.name != "posix", reason="uses POSIX signals, links or devices")


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("trip.yaml").write_text(TRIP % 3, "utf-8")


def command(*flags, env=None, **streams):
    arguments = [sys.executable, "-m", "twinopt", "run", "trip.yaml", *flags]
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | streams
    return subprocess.run(arguments, env=os.environ | (env or {}), timeout=120, **streams)


def interrupt(*_):
    signal.raise_signal(signal.SIGINT)


def age(folder=FOLDER):
    with open(folder / "results.csv", encoding="utf-8") as file:
        return float(next(csv.DictReader(file))["proper_time"])


def visible(folder=FOLDER):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.name[0] != "."}


@posix
def test_a_hostile_shell_costs_no_file():
    """Standard output's reader has left, and the locale and Matplotlib's settings are unusable."""
    Path("matplotlibrc").write_text("text.usetex: True\nfont.family: absent\nfigure.dpi: 1e6\n")
    env = {"MPLBACKEND": "module://matplotlib_inline.backend_inline", "LC_ALL": "C"}
    reader, writer = os.pipe()
    os.close(reader)
    done = command(env=env | {"PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}, stdout=writer)
    os.close(writer)
    assert (done.returncode, done.stderr, age()) == (0, b"wrote results/trip\n", 4)
    assert {path.stem for path in FOLDER.glob("*.png")} in ({"theta", "second"}, {"θ", "second"})


@pytest.mark.skipif(sys.platform != "linux", reason="needs a device that is always full")
@pytest.mark.parametrize("flags", [[], ["--json"]])
def test_a_full_standard_output_is_reported(flags):
    with open("/dev/full", "w") as full:
        done = command("--no-plots", *flags, stdout=full)
    assert (done.returncode, age()) == (1, 4)
    assert b"standard output cannot be written" in done.stderr and b"Error" not in done.stderr


@posix
def test_closed_streams_cost_no_table():
    assert command("--no-plots", preexec_fn=lambda: os.closerange(0, 3)).returncode == 0
    assert age() == 4


def test_ctrl_c_among_the_figures_keeps_the_tables_and_no_older_figure(monkeypatch, capsys):
    from twinopt.report.figures import pages

    assert main(["run", "trip.yaml", "--json"]) == 0
    Path("trip.yaml").write_text(TRIP % 4, "utf-8")
    capsys.readouterr()

    def encoded(results, panels, formats):
        assert age() == 3 and not list(FOLDER.glob("*.png"))
        if panels[0].plot == "spacetime":
            try:
                signal.raise_signal(signal.SIGINT)
            except KeyboardInterrupt:
                raise RuntimeError("as CasADi would have it") from None
        return {"png": b"finished"}

    monkeypatch.setattr(pages, "encoded", encoded)
    assert main(["run", "trip.yaml", "--json"]) == 130
    assert json.loads(capsys.readouterr().out)["results"][0]["proper_time"] == pytest.approx(3)
    assert [path.read_bytes() for path in FOLDER.glob("*.png")] == [b"finished"]


def test_ctrl_c_waits_for_the_tables(monkeypatch):
    monkeypatch.setattr(
        "twinopt.report.folder.save.write_paths", lambda *_: signal.raise_signal(signal.SIGINT)
    )
    assert (main(["run", "trip.yaml"]), age()) == (130, 4)


def full(*_):
    raise OSError(errno.ENOSPC, "No space left on device")


@pytest.mark.parametrize("step", ["_write", "_list", "_move"])
@pytest.mark.parametrize("is_partial", [False, True])
def test_a_failed_save_leaves_no_empty_folder(monkeypatch, capsys, step, is_partial):
    if is_partial:
        monkeypatch.setattr("twinopt.study.compare.crossings", interrupt)
    monkeypatch.setattr(staging, step, full)
    assert main(["run", "trip.yaml"]) == (130 if is_partial else 1)
    assert "free some space" in capsys.readouterr().err and os.listdir() == ["trip.yaml"]


@posix
def test_a_starter_that_does_not_fit_leaves_no_file():
    import resource

    def no_room():
        resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))

    arguments = [sys.executable, "-B", "-m", "twinopt", "new", "first.yaml"]
    done = subprocess.run(arguments, preexec_fn=no_room, capture_output=True)
    assert (done.returncode, os.listdir()) == (2, ["trip.yaml"])
    assert b"first.yaml: cannot be written" in done.stderr


def test_a_figure_that_cannot_be_drawn_fails_the_run(monkeypatch, capsys):
    monkeypatch.setattr("twinopt.report.figures.pages.encoded", lambda *_: 1 / 0)
    assert (main(["run", "trip.yaml"]), age()) == (1, 4)
    assert "second could not be drawn" in capsys.readouterr().err


def at_rename(monkeypatch, number, event):
    """Before the rename of that number. Returns the list of those made."""
    rename, made = os.replace, []

    def watched(source, target):
        made.append(target)
        if len(made) == number:
            event()
        rename(source, target)

    monkeypatch.setattr(os, "replace", watched)
    return made


def lock():
    raise PermissionError(errno.EACCES, "it is open in another program")


RENAMES = range(1, 12)


@pytest.mark.parametrize("number", RENAMES)
@pytest.mark.parametrize("event", [lock, interrupt])
def test_no_rename_leaves_two_runs_mixed(monkeypatch, number, event):
    staging.replace(FOLDER, OLD)
    seen = []  # what a kill would have left

    def happen():
        seen.append(set(visible().values()))
        assert not any(map(staging.is_foreign, FOLDER.glob("[!.]*")))
        event()

    made = at_rename(monkeypatch, number, happen)
    with pytest.raises((PermissionError, KeyboardInterrupt)):
        staging.replace(FOLDER, NEW)
    assert visible() == (OLD if event is lock and number < RENAMES[-1] else NEW)
    assert len(seen[0]) <= 1 and (event is lock or len(made) == len(RENAMES))


@posix
def test_a_termination_waits_for_the_renames():
    staging.replace(FOLDER, OLD)
    script = f"""
import os, pathlib, signal
from twinopt.report.folder import staging
rename = os.replace
os.replace = lambda *paths: (signal.raise_signal(signal.SIGTERM), rename(*paths))
staging.replace(pathlib.Path("results/trip"), {NEW})
"""
    assert subprocess.run([sys.executable, "-c", script]).returncode == -signal.SIGTERM
    assert visible() == NEW


def test_a_second_run_waits_its_turn(monkeypatch):
    second = threading.Thread(target=staging.replace, args=(FOLDER, NEW))
    at_rename(monkeypatch, 3, lambda: (second.start(), time.sleep(0.2)))
    staging.replace(FOLDER, OLD)
    second.join()
    assert visible() == NEW


def test_a_locked_table_sends_the_run_to_another_folder(monkeypatch, capsys):
    main(["run", "trip.yaml", "--no-plots"])
    before = visible()
    Path("trip.yaml").write_text(TRIP % 4, "utf-8")
    at_rename(monkeypatch, 3, lock)
    assert main(["run", "trip.yaml", "--no-plots"]) == 1
    assert (visible(), age(Path("results/trip.rescued"))) == (before, 3)
    said = capsys.readouterr().err
    assert "results.csv cannot be replaced" in said and "trip.rescued" in said


@posix
@pytest.mark.parametrize(
    ("out", "words"),
    [
        ("dangling", "not a folder"),
        ("dangling/below", "not a folder"),
        ("loop", "not a folder"),
        ("new/" + "n" * 300, "too long"),
        ("/".join(["n" * 200] * 30), "too long"),
        ("mine", "results.csv is there"),
    ],
    ids=range(6),
)
def test_an_unusable_folder_is_found_before_solving(monkeypatch, capsys, out, words):
    Path("dangling").symlink_to("nowhere")
    Path("loop").symlink_to("loop")
    Path("mine/trip").mkdir(parents=True)
    Path("mine/trip/results.csv").write_text("mine")
    before = sorted(Path().rglob("*"))
    monkeypatch.setattr("twinopt.study.sweep.run_study", lambda *_, **__: pytest.fail("solved"))
    assert main(["run", "trip.yaml", "--out", out]) == 2
    assert words in capsys.readouterr().err and sorted(Path().rglob("*")) == before


def test_more_swept_parameters_than_an_array_has_axes():
    names = [f"p{i}" for i in range(70)]
    sweep = {name: [0] for name in names} | {"p0": [3, 4]}
    Path("trip.yaml").write_text(TRIP % " + ".join(names) + f"sweep: {json.dumps(sweep)}", "utf-8")
    assert (main(["run", "trip.yaml"]), age()) == (0, 4)


def test_a_figure_steps_round_a_users_file():
    FOLDER.mkdir(parents=True)
    (FOLDER / "second.png").write_text("mine")
    assert main(["run", "trip.yaml"]) == 0
    assert visible()["second.png"] == b"mine" and visible()["second_2.png"].startswith(b"\x89PNG")
