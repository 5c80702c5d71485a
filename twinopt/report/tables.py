"""The tables of a run, as columns of text that are made row by row as they are written."""

import csv
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from operator import attrgetter
from typing import Any, TextIO

from twinopt.digits import supported
from twinopt.errors import printable
from twinopt.report import precision
from twinopt.report.labels import Typed, units_of, with_unit
from twinopt.study.results import Comparison, Results, Row
from twinopt.study.scenario import Study


@dataclass(frozen=True)
class Column:
    """`name` heads it in CSV and `head` for readers, who see `shown` cells where those differ."""

    name: str
    head: str
    cell: Callable[[Any], str]
    is_number: bool = False
    shown: Callable[[Any], str] | None = None


@dataclass(frozen=True)
class Table:
    name: str
    columns: list[Column]
    items: Sequence[Row] | Sequence[Comparison]


def verdict(row: Row) -> str:
    """What a geodesic's conjugate points say of its ageing."""
    if row.conjugate_points is None:
        return ""
    if row.conjugate_points:
        return "a saddle: a nearby rocket can beat it" + "; one of a family" * bool(row.degenerate)
    return "one of a family of equal age" if row.degenerate else "a local maximum of ageing"


def spreadsheet_text(text: str) -> str:
    """Text that a spreadsheet will not run as a formula."""
    text = printable(text)
    return "'" + text if text.lstrip()[:1] in ("=", "+", "-", "@") else text


def _plain(name: str, is_number: bool = False) -> Column:
    get = attrgetter(name)

    def cell(item: Any) -> str:
        return "" if (value := get(item)) is None else str(value)

    return Column(name, name.replace("_", " "), cell, is_number)


def key_columns(results: Results, who: str, taken: Sequence[str] = ()) -> list[Column]:
    """Whose row it is. A swept name that is also a column's becomes point.<name>."""
    scenarios = results._study.scenarios
    typed = {name: Typed(scenario) for name, scenario in scenarios.items()}

    def number(name: str, item: Row) -> str:
        return f"{item.point[name]:.12g}" if name in item.point else ""

    def as_typed(name: str, item: Row) -> str:
        return typed[item.scenario].value(name, item.point[name]) if name in item.point else ""

    columns = [_plain("scenario"), _plain(who)]
    for name in dict.fromkeys(name for scenario in scenarios.values() for name in scenario.axes):
        head = "point." * (name in (*taken, "scenario", who, "partial")) + name
        columns.append(Column(head, head, partial(number, name), True, partial(as_typed, name)))
    return columns


def _measures(results: Results) -> Iterator[tuple[str, Column]]:
    """Each column of the rows' table, after the field without which it would be empty."""
    scenarios = results._study.scenarios
    tolerances = {name: scenario.tolerance for name, scenario in scenarios.items()}
    units = {name: units_of(scenario) for name, scenario in scenarios.items()}
    time_units = {unit.time for unit in units.values()}
    shared = next(iter(time_units)) if len(time_units) == 1 else ""

    def measure(name: str, cell: Callable[[Row, float], str], unit: str = "") -> Column:
        head = with_unit(name.removesuffix("_g0").replace("_", " "), unit)
        return Column(name, head, lambda row: cell(row, tolerances[row.scenario]), True)

    def age(row: Row, tolerance: float) -> str:
        return supported(row.proper_time, precision.age_bound(row, tolerance))

    def error(row: Row, tolerance: float) -> str:
        return precision.last_place(precision.age_bound(row, tolerance)) if row.proper_time else ""

    def lag(row: Row, tolerance: float) -> str:
        return supported(row.lag, precision.lag_bound(row, tolerance))

    def mass_ratio(row: Row, tolerance: float) -> str:
        # It is exp(fuel), so each digit of the fuel before the point costs it one.
        return precision.figures(row.mass_ratio, 7 - len(str(int(row.fuel or 0))), tolerance)

    def peak(physical: bool, row: Row, tolerance: float) -> str:
        unit = units[row.scenario]
        if row.peak_acceleration is None or unit.physical != physical:
            return ""
        return precision.figures(row.peak_acceleration / unit.acceleration[1], 4, tolerance)

    def times(name: str, row: Row, tolerance: float) -> str:
        return precision.instants(row, getattr(row, name), tolerance)

    yield "status", _plain("status")
    for name, cell in (("proper_time", age), ("error", error), ("lag", lag)):
        yield "status", measure(name, cell, shared)
    if any(time_units):
        yield (
            "status",
            Column("time_unit", "" if shared else "unit", lambda r: units[r.scenario].time),
        )
    yield "winding", _plain("winding", True)
    yield "fuel", measure("fuel", lambda row, tolerance: precision.figures(row.fuel, 6, tolerance))
    yield "mass_ratio", measure("mass_ratio", mass_ratio)
    for physical in sorted({unit.physical for unit in units.values()}):
        name = "peak_acceleration" + "_g0" * physical
        yield "peak_acceleration", measure(name, partial(peak, physical), "g0" * physical)
    yield "switch_times", measure("switch_times", partial(times, "switch_times"), shared)
    yield "conjugate_points", _plain("conjugate_points", True)
    yield "conjugate_times", measure("conjugate_times", partial(times, "conjugate_times"), shared)
    flags = {None: "", True: "true", False: "false"}
    yield "degenerate", Column("degenerate", "", lambda row: flags[row.degenerate])
    yield "conjugate_points", Column("verdict", "verdict", verdict)
    yield "message", _plain("message")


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
        _plain("status"),
        *[Column("along", "along", along)] * (name == "crossings"),
        Column("value", "value", lambda item: supported(item.value, bound(item)), True),
        Column("error", "error", error, True),
        *[_plain("message")] * any(item.message for item in getattr(results, name)),
    ]
    return _table(results, name, "name", columns)


def table_names(study: Study) -> list[str]:
    """The tables that a study's run makes."""
    scenarios = study.scenarios.values()
    compared = [n for n in ("ratios", "crossings") if any(getattr(s, n) for s in scenarios)]
    return ["results", *compared, *["signals"] * study.sends]


def tables(results: Results) -> list[Table]:
    """The rows' table, then those of the ratios and the crossings if there are any."""

    def is_used(field: str) -> bool:
        # No turns and no conjugate points are findings; no fuel and no switches are not.
        if field in ("winding", "conjugate_points", "degenerate"):
            return any(getattr(row, field) is not None for row in results)
        return field == "status" or any(
            map(attrgetter(field.replace("mass_ratio", "fuel")), results)
        )

    columns = [column for field, column in _measures(results) if is_used(field)]
    compared = [_comparisons(results, n) for n in ("ratios", "crossings") if getattr(results, n)]
    return [_table(results, "results", "twin", columns), *compared]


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
