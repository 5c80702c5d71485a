"""Tables as Markdown, and the README that joins a run's tables and figures."""

import platform
import re
import sys
from collections.abc import Iterator, Sequence
from urllib.parse import quote

from twinopt.errors import printable
from twinopt.report.text.answer import Block, Grid
from twinopt.report.text.tables import Table
from twinopt.study.results import Results
from twinopt.version import __version__

# A table with more rows than the first number is not for reading, and shows only the second.
_WHOLE_UP_TO, _FIRST_ROWS, _MAX_README_ROWS = 500, 100, 30
_PARTIAL = "**Partial results:** the run was stopped before it finished."
# Within a word an underscore, and between spaces a star, mean nothing to Markdown.
_MARKUP = re.compile(r"[\\`*\[\]|$~#!]|(?<![^\W_])_|_(?![^\W_])|:(?=//)|(?<=www)\.")
_ENTITIES = str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;"})
_NUMBERS = re.compile(r"[-+\d.e ]*")


def escape(text: str) -> str:
    if _NUMBERS.fullmatch(text):
        return text
    return _MARKUP.sub(r"\\\g<0>", printable(text)).translate(_ENTITIES)


def _paragraph(text: str) -> str:
    """At the start of a line, a sign or a number could also begin a list."""
    return re.sub(r"^(\d*)([-+=.)])", r"\1\\\2", escape(text).strip())


def _grid(grid: Grid) -> str:
    rule = ["--:" if i in grid.numbers else "---" for i in range(len(grid.head))]
    safe = {text: escape(text) for text in {*grid.head}.union(*grid.rows)}
    head, *rows = ([safe[text] for text in line] for line in (grid.head, *grid.rows))
    return "\n".join(f"| {' | '.join(line)} |" for line in (head, rule, *rows))


def _table(table: Table, results: Results) -> Iterator[str]:
    limit = _WHOLE_UP_TO if len(table.items) <= _WHOLE_UP_TO else _FIRST_ROWS
    several = len(results._study.scenarios) > 1
    columns = [c for c in table.columns if c.head and (several or c.name != "scenario")]
    rows = [[(c.shown or c.cell)(item) for c in columns] for item in table.items[:limit]]
    numbers = tuple(i for i, column in enumerate(columns) if column.is_number)
    yield _grid(Grid([column.head for column in columns], rows, numbers))
    if len(table.items) > limit:
        link = f"[{table.name}.csv]({table.name}.csv)"
        yield f"These are the first {limit} of {len(table.items):,} rows; {link} has them all."


def table_page(table: Table, results: Results) -> str:
    parts = [f"# {escape(results._study.title)}: {table.name}", *[_PARTIAL] * results.partial]
    return "\n\n".join([*parts, *_table(table, results)]) + "\n"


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
            parts.append(_grid(block))
        elif block.style == "heading":
            parts.append(f"## {escape(block.text)}")
        else:
            text = _paragraph(block.text)
            parts.append(f"**{text}**" if block.style == "lead" else text)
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
            parts += _table(table, results)
    which = "each path" if every_path else "a few paths of each twin, evenly spread over the sweep"
    parts += [
        f"`paths.csv` holds samples along {which}.",
        "## Config",
        _config(results._study.text),
    ]
    return "\n\n".join([*parts, f"Made with {_versions(bool(pictures))}."]) + "\n"
