"""The tables of a run, as columns of text that are made row by row as they are written."""

import csv
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from operator import attrgetter
from typing import TextIO

from twinopt.config.scenario import Study
from twinopt.digits import supported
from twinopt.errors import is_invisible, printable
from twinopt.report.text import precision
from twinopt.report.text.columns import (
    Column,
    key_columns,
    measures,
    plain,
    shared_unit,
    unit_column,
)
from twinopt.report.text.labels import with_unit
from twinopt.study.results import Comparison, Results, Row, Signal


@dataclass(frozen=True)
class Table:
    name: str
    columns: list[Column]
    items: Sequence[Row] | Sequence[Comparison] | Sequence[Signal]


def spreadsheet_text(text: str) -> str:
    """Text that a spreadsheet will not run as a formula."""
    text = printable(text)
    first = next((c for c in text if c != " " and not is_invisible(c)), "")
    return "'" + text if first in ("=", "+", "-", "@") else text


def _table(results: Results, name: str, who: str, columns: list[Column]) -> Table:
    items = getattr(results, "rows" if name == "results" else name)
    keys = key_columns(results, who, [column.name for column in columns])
    keys = [column for column in keys if any(map(column.cell, items)) or not column.is_number]
    mark = [Column("partial", "", lambda _: "true")] * results.partial
    return Table(name, [*keys, *columns, *mark], items)


def _comparisons(results: Results, name: str) -> Table:
    scenarios = results._study.scenarios

    def bound(item: Comparison) -> float:
        return precision.comparison_bound(item, scenarios[item.scenario].tolerance)

    def error(item: Comparison) -> str:
        return "" if item.value is None else precision.last_place(bound(item))

    def along(item: Comparison) -> str:
        return scenarios[item.scenario].crossings[item.name][1]

    columns = [
        plain("status"),
        *[Column("along", "along", along)] * (name == "crossings"),
        Column("value", "value", lambda item: supported(item.value, bound(item)), True),
        Column("error", "error", error, True),
        *[plain("message")] * any(item.message for item in getattr(results, name)),
    ]
    return _table(results, name, "name", columns)


def _signals(results: Results) -> Table:
    scenarios, shared = results._study.scenarios, shared_unit(results)

    def bound(name: str, item: Signal) -> float:
        error = item.error if name == "received" else None
        return precision.signal_bound(
            getattr(item, name), scenarios[item.scenario].tolerance, error
        )

    def reading(name: str, item: Signal) -> str:
        return supported(getattr(item, name), bound(name, item))

    def error(item: Signal) -> str:
        return "" if item.received is None else precision.last_place(bound("received", item))

    def ratio(item: Signal) -> str:
        return precision.figures(item.frequency_ratio, 6, scenarios[item.scenario].tolerance)

    def timed(name: str, cell: Callable[[Signal], str]) -> Column:
        return Column(name, with_unit(name.replace("_", " "), shared), cell, True)

    lost = [replace(plain("reason"), head=""), plain("message")]
    columns = [
        *map(plain, ("sender", "receiver", "status")),
        timed("sent", lambda item: precision.figures(item.sent, 12)),
        timed("received", partial(reading, "received")),
        timed("error", error),
        Column("frequency_ratio", "frequency ratio", ratio, True),
        replace(timed("last_seen", partial(reading, "last_seen")), head=""),
        *unit_column(results),
        *lost * any(item.reason for item in results.signals),
        replace(plain("basis"), head=""),
    ]
    return _table(results, "signals", "name", columns)


def table_names(study: Study) -> list[str]:
    """The tables that a study's run makes."""
    scenarios = study.scenarios.values()
    compared = [n for n in ("ratios", "crossings") if any(getattr(s, n) for s in scenarios)]
    return ["results", *compared, *["signals"] * study.sends]


def tables(results: Results) -> list[Table]:
    """The rows' table, then those of the ratios, the crossings and the signals if there are any."""

    def is_used(field: str) -> bool:
        # A winding or a count of conjugate points is shown even if it is zero in every row.
        if field in ("winding", "conjugate_points", "degenerate"):
            return any(getattr(row, field) is not None for row in results)
        return field == "status" or any(
            map(attrgetter(field.replace("mass_ratio", "fuel")), results)
        )

    columns = [column for field, column in measures(results) if is_used(field)]
    compared = [_comparisons(results, n) for n in ("ratios", "crossings") if getattr(results, n)]
    sent = [_signals(results)] if results._study.sends else []
    return [_table(results, "results", "twin", columns), *compared, *sent]


def write_csv(table: Table, file: TextIO) -> None:
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow([spreadsheet_text(column.name) for column in table.columns])
    for first in range(0, len(table.items), 1000):
        block, cells = table.items[first : first + 1000], []
        for column in table.columns:
            texts = list(map(column.cell, block))
            if not column.is_number:
                safe = {text: spreadsheet_text(text) for text in set(texts)}
                texts = [safe[text] for text in texts]
            cells.append(texts)
        writer.writerows(zip(*cells, strict=True))
