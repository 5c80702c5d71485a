"""The README that joins a run's answer, tables and figures."""

import platform
import re
import sys
from collections.abc import Sequence
from urllib.parse import quote

from twinopt.errors import printable
from twinopt.report.text.answer import Block, Grid
from twinopt.report.text.markdown import escape, grid_text, paragraph, table_parts
from twinopt.report.text.tables import Table
from twinopt.study.results import Results
from twinopt.version import __version__

_MAX_README_ROWS = 30  # about a screenful; a longer table is only linked to


def _versions(drawn: bool) -> str:
    found = {"twinopt": __version__, "Python": platform.python_version()}
    for name in ("CasADi", "NumPy", *["Matplotlib"] * drawn):
        found[name] = sys.modules[name.lower()].__version__
    return ", ".join(f"{name} {version}" for name, version in found.items())


def _config(text: str) -> str:
    lines = [printable(line.expandtabs()).rstrip() for line in text.strip("\r\n").split("\n")]
    fence = "`" * max([3, *(len(run) + 1 for run in re.findall("`+", text))])
    return "\n".join([f"{fence}yaml", *lines, fence])


def readme(
    results: Results,
    answer: Sequence[Block],
    tables: Sequence[Table],
    pictures: Sequence[str],
    every_path: bool,
) -> str:
    """`pictures` holds file names; `every_path` is whether paths.csv left none out."""
    parts = [f"# {escape(results._study.title)}"]
    for block in answer:
        if isinstance(block, Grid):
            parts.append(grid_text(block))
        elif block.style == "heading":
            parts.append(f"## {escape(block.text)}")
        else:
            text = paragraph(block.text)
            parts.append(f"**{text}**" if block.style == "headline" else text)
    parts += ["## Figures"] * bool(pictures)
    stems = set()
    for name in pictures:
        stem, _, suffix = name.rpartition(".")
        shown = stem not in stems and suffix != "pdf"
        parts.append(
            f"![{escape(stem)}]({quote(name)})" if shown else f"[{escape(name)}]({quote(name)})"
        )
        stems.add(stem)
    parts.append("## Tables")
    for table in tables:
        links = " and ".join(f"[{table.name}.{end}]({table.name}.{end})" for end in ("md", "csv"))
        parts.append(f"The {table.name} are in {links}.")
        if len(table.items) <= _MAX_README_ROWS and table.name != "crossings":
            parts += table_parts(table, results)
    which = "each path" if every_path else "a few paths of each twin, evenly spread over the sweep"
    parts += [
        f"`paths.csv` holds samples along {which}.",
        "## Config",
        _config(results._study.text),
    ]
    return "\n\n".join([*parts, f"Made with {_versions(bool(pictures))}."]) + "\n"
