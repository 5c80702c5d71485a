"""The answer on standard output."""

import io
from collections.abc import Sequence

from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.table import Table
from rich.text import Text

from twinopt.errors import printable
from twinopt.report.text.answer import Block, Grid

_STYLES = {"heading": "underline", "headline": "bold", "warning": "yellow", "note": ""}
_LEAST_TEXT = 12  # columns of words are not squeezed below this


def _print_grid(console: Console, grid: Grid) -> None:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    needed = 0
    for i, head in enumerate(grid.head):
        width = max(cell_len(line[i]) for line in grid.rows)
        if i in grid.numbers:
            width = max(width, *map(cell_len, head.split()), min(cell_len(head), _LEAST_TEXT))
            table.add_column(Text(printable(head)), justify="right", width=width, overflow="fold")
        else:
            width = min(max(width, cell_len(head)), _LEAST_TEXT)
            table.add_column(Text(printable(head)), overflow="fold")
        needed += width + 2
    for line in grid.rows:
        table.add_row(*(Text(printable(cell)) for cell in line))
    widest = max(column.width or 0 for column in table.columns)
    # Rich narrows the widest columns first. A line that the terminal must wrap is better than a
    # number that is broken, so leave room for the words to be as wide as any number.
    needed += max(widest - _LEAST_TEXT, 0) * (len(grid.head) - len(grid.numbers))
    usual, console.width = console.width, max(console.width, needed)
    console.print(table)
    console.width = usual


def rendered(title: str, answer: Sequence[Block]) -> str:
    """The twins ranked by age, or a summary of a long sweep, set to suit standard output."""
    real = Console()
    text = io.TextIOWrapper(raw := io.BytesIO(), real.encoding, "replace", "\n")
    console = Console(file=text, force_terminal=real.is_terminal, width=real.width, highlight=False)
    console.print(Text(printable(title), "bold underline"))
    for block in answer:
        if isinstance(block, Grid):
            console.print()
            _print_grid(console, block)
            console.print()
        else:
            if block.style == "heading":
                console.print()
            console.print(Text(printable(block.text), _STYLES[block.style]))
    return raw.getvalue().decode(real.encoding).removesuffix("\n")
