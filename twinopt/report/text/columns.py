"""The columns of the tables: each one's name, and how a row gives its cell."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from operator import attrgetter
from typing import Any

from twinopt.digits import supported
from twinopt.report.text import precision
from twinopt.report.text.labels import Typed, units_of, with_unit
from twinopt.report.text.quantities import Quantities, has_itinerary, is_mission
from twinopt.study.results import Results, Row

_FLAGS = {None: "", True: "true", False: "false"}


@dataclass(frozen=True)
class Column:
    """`name` heads it in CSV and `head` for readers, who see `shown` cells where those differ."""

    name: str
    head: str
    cell: Callable[[Any], str]
    is_number: bool = False
    shown: Callable[[Any], str] | None = None


def verdict(row: Row) -> str:
    """What a geodesic's conjugate points say of its ageing."""
    if row.conjugate_points is None:
        return ""
    if row.conjugate_points:
        return "a saddle: a nearby rocket can beat it" + "; one of a family" * bool(row.degenerate)
    return "one of a family of equal age" if row.degenerate else "a local maximum of ageing"


def plain(name: str, is_number: bool = False) -> Column:
    get = attrgetter(name)

    def cell(item: Any) -> str:
        return "" if (value := get(item)) is None else str(value)

    return Column(name, name.replace("_", " "), cell, is_number)


def key_columns(results: Results, who: str, taken: Sequence[str] = ()) -> list[Column]:
    """Whose row it is. A swept name that is also a column's becomes point.<name>."""
    scenarios = results._study.scenarios
    typed = {name: Typed(scenario, in_units=False) for name, scenario in scenarios.items()}

    def number(name: str, item: Row) -> str:
        return f"{item.point[name]:.12g}" if name in item.point else ""

    def as_typed(name: str, item: Row) -> str:
        return typed[item.scenario].value(name, item.point[name]) if name in item.point else ""

    columns = [plain("scenario"), plain(who)]
    for name in dict.fromkeys(name for scenario in scenarios.values() for name in scenario.axes):
        head = "point." * (name in (*taken, "scenario", who, "partial")) + name
        columns.append(Column(head, head, partial(number, name), True, partial(as_typed, name)))
    return columns


def shared_unit(results: Results) -> str:
    units = {units_of(scenario).time for scenario in results._study.scenarios.values()}
    return units.pop() if len(units) == 1 else ""


def unit_column(results: Results) -> list[Column]:
    units = {name: units_of(scenario).time for name, scenario in results._study.scenarios.items()}
    head = "" if shared_unit(results) else "unit"
    return [Column("time_unit", head, lambda item: units[item.scenario])] * any(units.values())


def _itinerary(results: Results, shared: str) -> Iterator[tuple[str, Column]]:
    """The objective, the waypoints and the end. CSV has lengths in geometric units."""
    scenarios = results._study.scenarios
    of = {n: Quantities(s, [r for r in results if r.scenario == n]) for n, s in scenarios.items()}

    def objective(row: Row) -> str:
        return of[row.scenario].said(row.objective or "", of[row.scenario].objective(row))

    def passed(name: str, row: Row) -> str:
        times = tuple(getattr(passage, name) for passage in row.via or ())
        duration = row.proper_time if name == "proper_time" else None
        return precision.instants(row, times, of[row.scenario].tolerance, duration)

    def end_time(row: Row) -> str:
        return of[row.scenario].end(row, of[row.scenario].time)

    def end(name: str, readable: bool, row: Row) -> str:
        own = of[row.scenario]
        if name not in own.scenario.coordinates[1:]:
            return ""
        return own.said(name, own.end(row, name)) if readable else own.end(row, name, 1)

    if any(is_mission(s, twin) for s in scenarios.values() for twin in s.plans):
        value = Column("objective_value", "value", lambda r: of[r.scenario].objective(r, 1), True)
        yield "objective", plain("objective")
        yield "objective", replace(value, shown=objective)
        yield "family", Column("family", "family", lambda row: _FLAGS[row.family])
    for name in ("time", "proper_time"):
        head = with_unit(f"via {name.replace('_', ' ')}s", shared)
        yield "via", Column(f"via_{name}s", head, partial(passed, name), True)
    yield "end", Column("end_time", with_unit("end time", shared), end_time, True)
    for name in dict.fromkeys(name for s in scenarios.values() for name in s.coordinates[1:]):
        exact, readable = (partial(end, name, readable) for readable in (False, True))
        yield "end", Column(f"end.{name}", f"end {name}", exact, True, readable)


def measures(results: Results) -> Iterator[tuple[str, Column]]:
    """Each column of the rows' table, after the field without which it would be empty."""
    scenarios = results._study.scenarios
    tolerances = {name: scenario.tolerance for name, scenario in scenarios.items()}
    units = {name: units_of(scenario) for name, scenario in scenarios.items()}
    shared = shared_unit(results)

    def measure(name: str, cell: Callable[[Row, float], str], unit: str = "") -> Column:
        head = with_unit(name.removesuffix("_g0").replace("_", " "), unit)
        return Column(name, head, lambda row: cell(row, tolerances[row.scenario]), True)

    def age(row: Row, tolerance: float) -> str:
        return supported(row.proper_time, precision.age_bound(row, tolerance))

    def error(row: Row, tolerance: float) -> str:
        return precision.last_place(precision.age_bound(row, tolerance)) if row.proper_time else ""

    def lag(row: Row, tolerance: float) -> str:
        elapsed = precision.elapsed_bound(row, tolerance, scenarios[row.scenario].unit)
        return supported(row.lag, max(precision.lag_bound(row, tolerance), elapsed))

    def mass_ratio(row: Row, tolerance: float) -> str:
        # It is exp(fuel), so each digit of the fuel before the point costs it one.
        return precision.figures(row.mass_ratio, 7 - len(str(int(row.fuel or 0))), tolerance)

    def acceleration(physical: bool, row: Row, tolerance: float) -> str:
        unit = units[row.scenario]
        if row.peak_acceleration is None or unit.physical != physical:
            return ""
        return precision.figures(row.peak_acceleration / unit.acceleration[1], 4, tolerance)

    def times(name: str, row: Row, tolerance: float) -> str:
        return precision.instants(row, getattr(row, name), tolerance)

    yield "status", plain("status")
    for name, cell in (("proper_time", age), ("error", error), ("lag", lag)):
        yield "status", measure(name, cell, shared)
    yield from (("status", column) for column in unit_column(results))
    itinerary = any(map(has_itinerary, scenarios.values()))
    yield from _itinerary(results, shared) if itinerary else ()
    yield "winding", plain("winding", True)
    yield "fuel", measure("fuel", lambda row, tolerance: precision.figures(row.fuel, 6, tolerance))
    yield "mass_ratio", measure("mass_ratio", mass_ratio)
    for physical in sorted({unit.physical for unit in units.values()}):
        name = "peak_acceleration" + "_g0" * physical
        yield "peak_acceleration", measure(name, partial(acceleration, physical), "g0" * physical)
    yield "switch_times", measure("switch_times", partial(times, "switch_times"), shared)
    yield "conjugate_points", plain("conjugate_points", True)
    yield "conjugate_times", measure("conjugate_times", partial(times, "conjugate_times"), shared)
    yield "degenerate", Column("degenerate", "", lambda row: _FLAGS[row.degenerate])
    yield "conjugate_points", Column("verdict", "verdict", verdict)
    yield from [("reason", replace(plain("reason"), head=""))] * itinerary
    yield "message", plain("message")
    yield "basis", replace(plain("basis"), head="")  # last, as columns keep their places
