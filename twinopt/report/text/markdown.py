"""Tables and text as Markdown."""

import re
from collections.abc import Iterator

from twinopt.errors import printable
from twinopt.report.text.answer import Grid
from twinopt.report.text.tables import Table
from twinopt.study.results import Results

# A table with more rows than the first number is not for reading, and shows only the second.
_WHOLE_UP_TO, _FIRST_ROWS = 500, 100
_PARTIAL = "**Partial results:** the run was stopped before it finished."
# Within a word an underscore, and between spaces a star, mean nothing to Markdown.
_MARKUP = re.compile(r"[\\`*\[\]|$~#!]|(?<![^\W_])_|_(?![^\W_])|:(?=//)|(?<=www)\.")
_ENTITIES = str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;"})
_NUMBERS = re.compile(r"[-+\d.e ]*")


def escape(text: str) -> str:
    if _NUMBERS.fullmatch(text):
        return text
    return _MARKUP.sub(r"\\\g<0>", printable(text)).translate(_ENTITIES)


def paragraph(text: str) -> str:
    """At the start of a line, a sign or a number could also begin a list."""
    return re.sub(r"^(\d*)([-+=.)])", r"\1\\\2", escape(text).strip())


def grid_text(grid: Grid) -> str:
    rule = ["--:" if i in grid.numbers else "---" for i in range(len(grid.head))]
    safe = {text: escape(text) for text in {*grid.head}.union(*grid.rows)}
    head, *rows = ([safe[text] for text in line] for line in (grid.head, *grid.rows))
    return "\n".join(f"| {' | '.join(line)} |" for line in (head, rule, *rows))


def table_parts(table: Table, results: Results) -> Iterator[str]:
    limit = _WHOLE_UP_TO if len(table.items) <= _WHOLE_UP_TO else _FIRST_ROWS
    several = len(results._study.scenarios) > 1
    columns = [c for c in table.columns if c.head and (several or c.name != "scenario")]
    rows = [[(c.shown or c.cell)(item) for c in columns] for item in table.items[:limit]]
    numbers = tuple(i for i, column in enumerate(columns) if column.is_number)
    yield grid_text(Grid([column.head for column in columns], rows, numbers))
    if len(table.items) > limit:
        link = f"[{table.name}.csv]({table.name}.csv)"
        yield f"These are the first {limit} of {len(table.items):,} rows; {link} has them all."


def table_page(table: Table, results: Results) -> str:
    parts = [f"# {escape(results._study.title)}: {table.name}", *[_PARTIAL] * results.partial]
    return "\n\n".join([*parts, *table_parts(table, results)]) + "\n"
