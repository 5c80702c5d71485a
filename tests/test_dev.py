"""dev.py, called from a folder of the user's own, and stopped with Ctrl-C."""

import importlib.util
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent
CONFIG = """\
metric: {coordinates: [t, x], line_element: -dt^2 + dx^2}
start: {t: 0, x: 0}
end: {t: 5, x: 3}
twins: {free: {}}
"""
# dev.py with the Python that runs the tests in place of .venv, so that nothing is installed.
PRELUDE = """
import sys
sys.path.insert(0, sys.argv.pop(1))
import dev
dev.PYTHON, dev.install = sys.executable, lambda extras: None
"""
# A job that takes longer to save its work than `subprocess.call` would wait.
SLOW_TO_SAVE = """
import pathlib, sys, time
try:
    print("solving", flush=True)
    time.sleep(60)
except KeyboardInterrupt:
    time.sleep(0.6)
    pathlib.Path("saved").touch()
    sys.exit(130)
"""
PIPES = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
posix = pytest.mark.skipif(os.name != "posix", reason="sends Ctrl-C to a POSIX process group")


@pytest.fixture
def clone(tmp_path):
    root = tmp_path / "the clone"
    for name in ("configs", "tests"):
        (root / name).mkdir(parents=True)
    for name in ("dev.py", "pyproject.toml"):
        shutil.copy(ROOT / name, root)
    (root / "configs/mt_accel.yaml").write_text(CONFIG)
    for name in ("one", "two"):
        (root / f"tests/test_{name}.py").write_text("def test_it():\n    pass\n")
    return root


@pytest.fixture
def home(tmp_path):
    """The caller's folder, with files that must be neither imported nor collected as tests."""
    (folder := tmp_path / "my work").mkdir()
    (folder / "mine.yaml").write_text(CONFIG)
    for name in ("yaml.py", "test_mine.py"):
        (folder / name).write_text("raise SystemExit('a file of the user was run')")
    return folder


def command(clone, *arguments, call="dev.main(*sys.argv[1:])"):
    return [sys.executable, "-c", f"{PRELUDE}sys.exit({call})", str(clone), *arguments]


def dev(clone, home, *arguments):
    done = subprocess.run(command(clone, *arguments), cwd=home, timeout=120, **PIPES)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.parametrize(
    ("arguments", "written"),
    [
        ("run mine.yaml --no-plots", "my work/results/mine"),
        ("run mine.yaml --no-plots --out there", "my work/there/mine"),
        ("run", "my work/results/mt_accel"),
        ("results --no-plots", "the clone/results/mt_accel"),
        ("results --no-plots --out there", "my work/there/mt_accel"),
    ],
)
def test_where_results_go(clone, home, tmp_path, arguments, written):
    dev(clone, home, *arguments.split())
    assert list(tmp_path.rglob("results.csv")) == [tmp_path / written / "results.csv"]


@pytest.mark.skipif(not importlib.util.find_spec("xdist"), reason="dev.py test needs pytest-xdist")
@pytest.mark.parametrize(
    ("arguments", "count"), [([], 2), (["../the clone/tests/test_one.py::test_it"], 1)]
)
def test_tests_are_found_from_another_folder(clone, home, arguments, count):
    before = set(home.iterdir())
    assert f"{count} passed" in dev(clone, home, "test", "--numprocesses", "0", *arguments)
    assert set(home.iterdir()) == before


@posix
@pytest.mark.parametrize(
    "call",
    [
        "setattr(dev, 'module', lambda *_: [sys.executable, '-c', sys.argv[1]]) or dev.main('run')",
        "dev.wait_for([sys.executable, '-c', sys.argv[1]])",
    ],
    ids=["a job", "as on Windows"],
)
def test_ctrl_c_lets_the_job_save_its_work(clone, home, call):
    started = command(clone, SLOW_TO_SAVE, call=call)
    with subprocess.Popen(started, cwd=home, start_new_session=True, **PIPES) as process:
        assert process.stdout.readline() == "solving\n"
        os.killpg(process.pid, signal.SIGINT)
        assert (process.communicate(timeout=60)[1], process.returncode) == ("", 130)
    assert (home / "saved").exists()


@posix
def test_ctrl_c_while_installing_says_so(clone, home):
    started = [sys.executable, clone / "dev.py", "run"]
    with subprocess.Popen(started, cwd=home, start_new_session=True, **PIPES) as process:
        assert process.stderr.readline().startswith("installing into")
        os.killpg(process.pid, signal.SIGINT)
        assert process.stderr.read() == "interrupted; the next call will finish the installation\n"
    assert process.returncode == 130 and not list(clone.glob(".venv/installed*"))
