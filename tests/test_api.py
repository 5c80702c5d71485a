"""The public interface from Python."""

import ast
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from studies import LINE

import twinopt

LAYERS = (
    "numerics formulas spacetime problem verify solvers config study report explore cli".split()
)


@pytest.fixture(scope="module")
def results():
    twins = {"<b>free</b>": {}, "pilot": {"path": {"x": "v*t + sin(pi*t/10)^2"}}}
    sweep = {"v": np.linspace(0, 0.6, 3)}
    return twinopt.solve(LINE, {"t": 0, "x": 0}, {"t": 10, "x": "10*v"}, twins, sweep=sweep)


def test_importing_prints_nothing_and_leaves_matplotlib_alone():
    script = (
        "import matplotlib; matplotlib.use('svg'); before = dict(matplotlib.rcParams)\n"
        "from twinopt import *\n"
        "assert dict(matplotlib.rcParams) == before"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, check=True)
    assert done.stdout + done.stderr == b""


def test_rows_go_into_pandas(results):
    frame = pd.DataFrame(results.records())
    free = frame[frame.twin != "pilot"]
    assert free.proper_time.to_numpy() == pytest.approx(10 * np.sqrt(1 - free.v.to_numpy() ** 2))


def test_a_notebook_gets_a_table(results):
    html = results._repr_html_()
    assert html.count("<tr>") == 7
    assert "&lt;b&gt;free" in html
    assert "8.00000000" in repr(results).splitlines()[5]


def test_selecting(results):
    assert results.select(at={"v": 0.6})["<b>free</b>"].proper_time == pytest.approx(8)
    assert len(results.select("pilot")) == 3
    with pytest.raises(KeyError, match="3 rows"):
        results["pilot"]


def test_a_worldline_by_either_clock(results):
    worldline = results.select(at={"v": 0.6})["pilot"].worldline
    t = np.array([[0, 1.5], [7, 10]])
    at = worldline.at(t)
    assert at.position[..., 1] == pytest.approx(0.6 * t + np.sin(np.pi * t / 10) ** 2)
    assert at.four_velocity.shape == (2, 2, 2)
    assert worldline.at(proper_time=at.proper_time).time == pytest.approx(t, abs=1e-9)
    with pytest.raises(ValueError, match="runs from 0 to 10"):
        worldline.at(11)


def test_bad_arguments_name_their_place():
    with pytest.raises(twinopt.ConfigError, match="paramters: .*mean 'parameters'"):
        twinopt.solve(LINE, {"t": 0, "x": 0}, {"t": 1, "x": 0}, paramters={})


def test_imports_run_one_way():
    package = Path(twinopt.__file__).parent
    for path in set(package.rglob("*.py")) - set(package.glob("__*.py")):
        own = path.relative_to(package).with_suffix("").parts[0]
        later = LAYERS[LAYERS.index(own) + 1 :] if own in LAYERS else LAYERS
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom):
                assert node.module.removeprefix("twinopt.").split(".")[0] not in later, path
