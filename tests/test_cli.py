"""The command, as a user runs it."""

import ctypes.util
import json
import os
import re
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import psutil
import pytest
import yaml
from textbook import METRICS

from twinopt.cli import main

CONFIGS = sorted((Path(__file__).parent.parent / "configs").glob("*.yaml"))
TRIP = """
metric: {coordinates: [t, x], line_element: -dt^2 + dx^2}
start: {t: 0, x: 0}
end: {t: 5, x: X}
twins: {free: {}}
sweep: {X: %s}
"""
SLOW = """
metric: kerr
parameters: {M: 1, a: 0.9}
start: {t: 0, r: 6, theta: 1, phi: 0}
end: {t: 40, r: 6, theta: 1.2, phi: angle}
twins:
  quick: {end: {phi: 0, theta: 1}, path: stay}
  slow: {maximise: proper_time, max_acceleration: 0.3, start_velocity: rest}
sweep: {angle: {from: 0, to: 1, count: 500}}
"""


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(capsys, text, *flags):
    Path("trip.yaml").write_text(text)
    return main(["run", "trip.yaml", "--no-plots", *flags]), *capsys.readouterr()


def test_json_is_all_that_is_printed(capsys):
    status, out, _ = run(capsys, TRIP % "[3, 6]", "--json")
    document = json.loads(out, parse_constant=pytest.fail)
    solved, unsolved = document["results"]
    assert (status, document["format"]) == (0, 1)
    assert solved["point"] == {"X": 3}
    assert (solved["scenario"], solved["twin"], solved["status"]) == ("trip", "free", "solved")
    assert (solved["proper_time"], solved["lag"]) == pytest.approx((4, 1))
    assert (solved["conjugate_points"], solved["degenerate"]) == (0, False)
    assert (unsolved["status"], unsolved.get("proper_time")) == ("no_path", None)


@pytest.mark.parametrize(
    ("ends", "status"), [("[3]", 0), ("[6]", 1), ("[3, 4.9999999999]", 1), ("[3 m]", 2)]
)
def test_exit_status(capsys, ends, status):
    assert run(capsys, TRIP % ends)[0] == status
    assert Path("results/trip/results.csv").exists() == (status != 2)


@pytest.mark.parametrize(
    ("flags", "words"),
    [(["other.yaml"], "other.yaml: cannot be read"), (["--out", "trip.yaml"], "not a folder")],
)
def test_a_bad_call_solves_nothing(capsys, flags, words):
    Path("trip.yaml").write_text(TRIP % "[3]")
    assert main(["run", "trip.yaml", *flags]) == 2
    out, err = capsys.readouterr()
    assert (out, os.listdir()) == ("", ["trip.yaml"])
    assert words in err


def test_two_configs_cannot_share_a_folder(capsys):
    for name in ("trip.yaml", "trip.yml"):
        Path(name).write_text(TRIP % "[3]")
    assert main(["run", "trip.yaml", "trip.yml"]) == 2
    assert "share a folder" in capsys.readouterr().err


def test_the_starter_runs_and_is_never_overwritten(capsys):
    assert main(["new", "first.yaml"]) == 0
    text = Path("first.yaml").read_text()
    assert main(["run", "first.yaml", "--no-plots"]) == 0
    assert "thrown is the eldest" in capsys.readouterr().out
    remarks = ("best_rocket", "  maximise", "  max_acc", "  start_", "  end_", "sweep", "  R:")
    for remark in remarks:
        text = text.replace(f"# {remark}", remark)
    Path("first.yaml").write_text(text)
    assert main(["new", "first.yaml"]) == 2
    assert Path("first.yaml").read_text() == text
    assert main(["check", "first.yaml"]) == 0
    assert "4 twin" in capsys.readouterr().out


def test_check_warns_and_writes_nothing(capsys):
    Path("trip.yaml").write_text(TRIP % "[3]" + "parameters: {spare: 1}")
    assert main(["check", "trip.yaml"]) == 0
    assert "warning: trip.yaml:7: parameters.spare" in capsys.readouterr().err
    assert os.listdir() == ["trip.yaml"]


def test_metrics_lists_them_all(capsys):
    assert main(["metrics"]) == 0
    entries = {e.split(":")[0]: " ".join(e.split()) for e in capsys.readouterr().out.split("\n\n")}
    assert entries.keys() >= METRICS.keys()
    assert "parameters M, a ds^2 -dt^2" in entries["kerr"]
    assert "domain r > 2*M" in entries["schwarzschild"]


def test_the_schema_accepts_our_configs_and_refuses_a_misspelt_key(capsys):
    if sys.platform == "win32" and not ctypes.util.find_library("bcryptprimitives"):
        pytest.skip("jsonschema needs bcryptprimitives.dll, which Wine 8 lacks")
    import jsonschema

    assert main(["schema"]) == 0
    editor = jsonschema.Draft202012Validator(json.loads(capsys.readouterr().out))
    editor.check_schema(editor.schema)
    for path in CONFIGS:
        editor.validate(yaml.safe_load(path.read_text("utf-8")))
    editor.validate({"twins": {"blank": None}})
    assert not editor.is_valid({"twins": {"pilot": {"acceleraton": {}}}})


@pytest.mark.parametrize(
    ("arguments", "loaded"), [(["--help"], []), (["run", "trip.yaml", "--no-plots"], ["casadi"])]
)
def test_only_what_is_needed_is_imported(arguments, loaded):
    Path("trip.yaml").write_text(TRIP % "[3]")
    command = [sys.executable, "-X", "importtime", "-m", "twinopt", *arguments]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stderr.splitlines()
    names = {line.split("|")[-1].strip() for line in lines}
    assert sorted(names & {"casadi", "matplotlib", "starlette"}) == loaded


def wait_until(condition):
    for _ in range(1200):
        if condition():
            return
        time.sleep(0.05)
    pytest.fail("it never happened")


def busy_run(jobs):
    """A run, once it is well into its slow twin, and its child processes."""
    Path("slow.yaml").write_text(SLOW)
    command = [sys.executable, "-m", "twinopt", "run", "slow.yaml", "--json", f"--jobs={jobs}"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    process = psutil.Popen([*command, "-vv"], start_new_session=True, **pipes)
    for logged in ("quick: .*solved", "slow", "slow", "slow"):
        assert any(re.match(logged, line) for line in process.stderr)
    return process, process.children()


def gone(process):
    try:
        return not process.is_running() or (psutil.POSIX and process.status() == "zombie")
    except psutil.NoSuchProcess:
        return True


@pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals to a process group")
@pytest.mark.parametrize(("name", "jobs"), [("SIGINT", 1), ("SIGINT", 2), ("SIGTERM", 2)])
def test_a_signal_saves_the_finished_rows_and_leaves_no_worker(capsys, name, jobs):
    Path("slow.yaml").write_text(TRIP % "[3]")
    main(["run", "slow.yaml", "--no-plots"])
    earlier = Path("results/slow/results.csv").read_text()
    process, workers = busy_run(jobs)
    os.killpg(process.pid, number := getattr(signal, name))
    out, err = process.communicate(timeout=60)
    assert (process.returncode, "Traceback" in err) == (128 + number, False)
    document = json.loads(out)
    assert document["partial"] is True
    assert 500 <= len(document["results"]) < 1000
    assert "failed" not in {row["status"] for row in document["results"]}
    assert "partial" in Path("results/slow/partial/results.md").read_text().lower()
    assert Path("results/slow/results.csv").read_text() == earlier
    wait_until(lambda: all(map(gone, workers)))


def test_workers_die_with_a_killed_run():
    script = """
import os, time
from twinopt.study.processes import Worker
worker = Worker()
pid = worker.submit(os.getpid)
worker.submit(time.sleep, 600)
print(os.getpid(), pid.result(), flush=True)
time.sleep(600)
"""
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE) as process:
        run, worker = (psutil.Process(int(pid)) for pid in process.stdout.readline().split())
        run.kill()
    wait_until(lambda: gone(worker))


def test_a_reader_that_leaves_early_is_no_fault():
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "twinopt", "new", "first.yaml"]
    done = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (done.returncode, done.stderr) == (0, b"")


def test_workers_that_do_not_start_are_explained(capsys, monkeypatch):
    monkeypatch.setattr("twinopt.study.processes._MAIN", "raise SystemExit(3)")
    status, _, err = run(capsys, TRIP.replace("free:", "a: {}, b:") % "[3]", "--jobs=2")
    assert status == 1
    assert "error: a worker process did not start (it ended with status 3)" in err


@pytest.mark.parametrize("seconds", ["0", "-1", "nan", "inf", "soon"])
def test_a_time_limit_is_a_positive_number(capsys, seconds):
    with pytest.raises(SystemExit, match="2"):
        run(capsys, TRIP % "[3]", f"--time-limit={seconds}")
    assert "seconds above zero" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("key", "flags", "status"),
    [("", ["--time-limit=1e-9"], 1), ("1e-9", [], 1), ("1e-9", ["--time-limit=1e6"], 0)],
)
def test_a_path_out_of_time_is_a_row_that_says_so(capsys, key, flags, status):
    config = TRIP.replace("dx^2", "t^2*dx^2").replace("t: 0", "t: 1") % "[0.5, 1]"
    config += f"time_limit: {key}" * bool(key)
    code, out, _ = run(capsys, config, "--json", *flags)
    reasons = [row.get("reason") for row in json.loads(out)["results"]]
    assert (code, reasons) == (status, ["time_limit" if status else None] * 2)
    assert Path("results/trip/results.csv").read_text().count("the time limit") == 2 * status


def test_a_census_out_of_time_keeps_what_it_has(capsys, caplog, monkeypatch):
    """Round a cylinder, whose time runs out part of the way through the windings."""
    config = TRIP.replace("dx^2", "dx^2, periodic: {x: 1}").replace("{}", "{geodesics: all}")
    caplog.set_level("DEBUG", "twinopt")
    monkeypatch.setattr(
        "twinopt.interrupts.Deadline.__call__", lambda _: "winding -2" in caplog.text
    )
    code, out, _ = run(capsys, config % "[0]", "--json", "--time-limit=5")
    rows = json.loads(out)["results"]
    assert code == 0 and 1 < len(rows) < 9 and "time limit" in rows[0]["message"]
    ages = [(25 - row["winding"] ** 2) ** 0.5 for row in rows]
    assert [row["proper_time"] for row in rows] == pytest.approx(ages)


def on_a_terminal(*arguments):
    """What Python, given these arguments, prints on standard output and shows on standard error."""
    if os.name != "posix":
        pytest.skip("uses a pseudo-terminal")
    screen, terminal = os.openpty()
    pipes = {"stdout": subprocess.PIPE, "stderr": terminal, "env": os.environ | {"TERM": "xterm"}}
    process, shown = subprocess.Popen([sys.executable, *arguments], **pipes), b""
    os.close(terminal)
    with suppress(OSError), open(screen, "rb", buffering=0) as file:  # Linux ends it with an error
        while more := file.read(4096):
            shown += more
    return process.communicate()[0], shown


def test_a_terminal_gets_a_progress_bar():
    Path("trip.yaml").write_text(TRIP % "[1, 2, 3]")
    out, shown = on_a_terminal("-m", "twinopt", "run", "trip.yaml", "--no-plots", "--json")
    assert b"3/3" in shown
    assert len(json.loads(out)["results"]) == 3


def test_a_terminal_shows_the_search_in_hand_once_a_run_has_lasted():
    script = """
from twinopt.progress import searching
from twinopt import console
for twin, console._QUIET in ("brief", 1e9), ("[lasting]", 0):
    with console.progress("trip"), searching(twin), searching("winding 2"):
        pass
"""
    _, shown = on_a_terminal("-c", script)
    assert b"[lasting]: winding 2" in shown and b"brief" not in shown
