"""The manual's examples run, and its links and its list of keys are whole."""

import re
import shutil
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from committed import is_printed

import twinopt
from twinopt.config import schema
from twinopt.formulas.expressions import FUNCTIONS
from twinopt.formulas.units import CONSTANTS

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# A config, and the lines of the next block of output, if one follows before any other block.
CONFIG = re.compile(r"```yaml\n(.*?)```(?:(?:(?!```).)*```text\n(.*?)```)?", re.DOTALL)
CONFIGS = [
    pytest.param(*match.groups(), id=f"{page.stem}-{k}")
    for page in PAGES
    for k, match in enumerate(CONFIG.finditer(page.read_text("utf-8")))
    if re.search("^(twins|scenarios):", match[1], re.MULTILINE)
]


@pytest.mark.parametrize(("config", "shown"), CONFIGS)
def test_a_config_runs_and_prints_what_the_page_shows(config, shown, tmp_path, capsys):
    from twinopt.cli import main

    (tmp_path / "example.yaml").write_text(config, "utf-8")
    assert main(["run", str(tmp_path / "example.yaml"), "--no-plots", "--out", str(tmp_path)]) == 0
    out, err = capsys.readouterr()
    assert "warning" not in err
    assert [line for line in (shown or "").splitlines() if not is_printed(line, out)] == [], out


@pytest.mark.parametrize(
    "page", [p for p in PAGES if "```python" in p.read_text("utf-8")], ids=lambda page: page.stem
)
def test_the_python_on_a_page_runs(page, tmp_path, monkeypatch):
    """A comment made of numbers states the value of its line, to the digits shown."""
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "configs", tmp_path / "configs")
    names = {"__name__": "__main__"}
    for block in re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL):
        if "dask" in block:
            pytest.importorskip("dask.distributed", reason="the page's remaining code needs Dask")
        exec(block, names)
        for expression, shown in re.findall(r"^print\((.*)\)  # ([-\d., ]+)$", block, re.MULTILINE):
            values = np.ravel(eval(expression, names))
            for value, text in zip(values, shown.split(", "), strict=True):
                assert abs(value - float(text)) < 0.6 * 10 ** -len(text.partition(".")[2])
    assert "twinopt" in names


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_everything_public_is_in_the_manual():
    text = "".join(page.read_text("utf-8") for page in PAGES)
    words = set(re.findall(r"\w+", " ".join(re.findall("`([^`\n]+)`", text))))
    kinds = schema.Config, schema.Twin, schema.Metric, schema.Panel, schema.Range, schema.Crossing
    keys = {key for kind in kinds for key in kind.__annotations__}
    functions = {name for name in FUNCTIONS if not name.startswith("arc")}
    assert {*keys, *functions, *CONSTANTS, *twinopt.__all__} - words == set()
