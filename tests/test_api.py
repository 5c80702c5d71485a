"""The public interface from Python."""

import ast
import subprocess
import sys
from graphlib import CycleError, TopologicalSorter
from importlib.util import resolve_name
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


def imports_within(package):
    """For each module of a package, the modules of it that it imports, wherever it does so."""
    paths = {
        ".".join(path.relative_to(package.parent).with_suffix("").parts): path
        for path in package.rglob("*.py")
    }
    modules = {name.removesuffix(".__init__") for name in paths}

    def imported(name, node):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            home = resolve_name("." * node.level + (node.module or ""), name.rpartition(".")[0])
            for alias in node.names:
                yield part if (part := f"{home}.{alias.name}") in modules else home

    return {
        name.removesuffix(".__init__"): modules
        & {m for node in ast.walk(ast.parse(path.read_bytes())) for m in imported(name, node)}
        for name, path in paths.items()
    }


def circle_in(imports):
    try:
        TopologicalSorter(imports).prepare()
    except CycleError as error:
        return error.args[1]
    return []


def upward(imports, parent, layers):
    """The imports of a later layer by an earlier one. Modules directly in `parent` come before
    all layers, but its `__init__` and `__main__` after them."""

    def rank(module):
        part = module.removeprefix(parent).removeprefix(".").partition(".")[0]
        if part in ("", "__main__"):
            return len(layers)
        return layers.index(part) if part in layers else -1

    inside = {module for module in imports if module.startswith(parent)}
    return sorted((a, b) for a in inside for b in imports[a] & inside if rank(b) > rank(a))


@pytest.fixture(scope="module")
def imports():
    return imports_within(Path(twinopt.__file__).parent)


def test_imports_run_one_way(imports):
    assert upward(imports, "twinopt", LAYERS) == []
    assert upward(imports, "twinopt.report", ["text", "figures", "folder"]) == []


def test_reading_a_config_imports_no_solver(imports):
    read = set().union(*(imports[name] for name in imports if name.startswith("twinopt.config")))
    assert [name for name in read if ".solvers" in name] == []


def test_no_modules_import_each_other_in_a_circle(imports):
    assert circle_in(imports) == []


@pytest.mark.parametrize(
    ("source", "target"),
    [
        ("import p.high.b", "p.high.b"),
        ("from p.high import b", "p.high.b"),
        ("from ..high.b import name", "p.high.b"),
        ("def f():\n    from p.high.b import name", "p.high.b"),
        ("if TYPE_CHECKING:\n    from p.high.b import name", "p.high.b"),
        ("from p import name", "p"),
    ],
)
def test_the_layer_test_sees_every_form_of_import(tmp_path, source, target):
    files = {"__init__": "from p.high.b import name", "low/a": source, "high/b": "import p.low.a"}
    for name, text in files.items():
        (path := tmp_path / "p" / f"{name}.py").parent.mkdir(exist_ok=True)
        path.write_text(text)
    found = imports_within(tmp_path / "p")
    assert upward(found, "p", ["low", "high"]) == [("p.low.a", target)]
    assert {"p.low.a", "p.high.b", target} == set(circle_in(found))


@pytest.mark.parametrize(
    ("twin", "used"),
    [({}, "two_event"), ({"start_velocity": "rest", "legs": [{"for": 1}]}, "launch")],
)
def test_a_run_imports_only_the_solvers_that_it_uses(twin, used):
    script = (
        "import sys, twinopt\n"
        f"(row,) = twinopt.solve({LINE}, dict(t=0, x=0), dict(t=1, x=0), dict(a={twin}))\n"
        "print(row.status, *{m.split('.')[2] for m in sys.modules if 'twinopt.solvers.' in m})"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, check=True)
    assert done.stdout.decode().split() == ["solved", used]
