"""A sweep's results, quantity by quantity, for curves and maps."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from twinopt.config.panels import Panel
from twinopt.numerics.kernel import Array
from twinopt.report.figures import style
from twinopt.report.figures.layout import Undrawable
from twinopt.report.figures.scene import chosen, rows_of
from twinopt.report.text.labels import Typed, swept_unit, symbol, units_of, with_unit
from twinopt.report.text.quantities import Quantities
from twinopt.report.text.ranking import by_point, gap
from twinopt.study.results import Comparison, Point, Results, Row


@dataclass(frozen=True)
class Series:
    """One quantity over the sweep. `neutral` is the value at which two `twins` age equally.

    Each entry is a point, a status, a value, and which branch it is of several at that point.
    """

    name: str
    label: str
    twins: tuple[str, ...]
    entries: Sequence[tuple[Point, str, float | None, object]]
    neutral: float | None = None
    accelerated: bool = False


def _branches(items: Sequence[Row] | Sequence[Comparison]) -> Iterator[object]:
    """Geodesics of one winding, or crossings, are joined from point to point in their order."""
    last, seen = None, dict[object, int]()
    for item in items:
        if item.point != last:
            last, seen = item.point, {}
        winding = getattr(item, "winding", None)
        seen[winding] = seen.get(winding, 0) + 1
        yield winding, seen[winding]


class Sweep:
    """A panel's part of the results, by quantity."""

    def __init__(self, results: Results, panel: Panel) -> None:
        self.results, self.panel = results, panel
        self.scenario = results._study.scenarios[panel.scenario]
        self.units, self.typed = units_of(self.scenario), Typed(self.scenario, 4)
        self.rows = rows_of(results, panel)
        if not self.rows:
            raise Undrawable("There are no rows to draw.")
        self.quantities = Quantities(self.scenario, self.rows)
        self.twins = list(panel.twins or dict.fromkeys(row.twin for row in self.rows))
        self.values = {n: np.unique([r.point[n] for r in self.rows]) for n in self.scenario.axes}

    def longest(self, but: Sequence[str] = ()) -> list[str]:
        return sorted(set(self.values) - set(but), key=lambda n: (-len(self.values[n]), n))

    def label(self, name: str) -> str:
        return with_unit(symbol(name), swept_unit(self.scenario, name)[0])

    def size(self, name: str) -> float:
        """That of the unit in which a swept parameter is drawn."""
        return swept_unit(self.scenario, name)[1]

    def drawn(self, name: str) -> Array:
        return self.values[name] / self.size(name)

    @property
    def usual(self) -> str:
        """The quantity to show: a mission's objective, or else the age. Where clocks barely lag,
        proper time would show nothing but the elapsed time."""
        if any(row.objective not in (None, "proper_time") for row in self.rows):
            return "objective"
        solved = [row for row in self.rows if row.proper_time]
        slight = all(abs(row.lag or 0) < 1e-4 * (row.proper_time or 0) for row in solved)
        return "lag" if slight and any(row.lag for row in solved) else "proper_time"

    def series(self, name: str) -> list[Series]:
        scenario = self.scenario
        if name in scenario.ratios or name in scenario.crossings:
            is_ratio = name in scenario.ratios
            items = chosen(self.results.ratios if is_ratio else self.results.crossings, self.panel)
            items = [item for item in items if item.name == name]
            size = 1 if is_ratio else self.size(scenario.crossings[name][1])
            entries = [
                (item.point, item.status, item.value and item.value / size, branch)
                for item, branch in zip(items, _branches(items), strict=True)
            ]
            if is_ratio:
                pair = scenario.ratios[name]
                return [Series(" / ".join(pair), "ratio of proper times", pair, entries, 1)]
            pair, along = scenario.crossings[name]
            return [Series(name, f"{self.label(along)} at which ages are equal", pair, entries)]
        found = []
        for twin in self.twins:
            rows = [row for row in self.rows if row.twin == twin]
            several = "geodesics" in scenario.plans[twin].config
            label, values = self._column(name, rows)
            own: Any = [
                (row.point, row.status, value, several and branch)
                for row, value, branch in zip(rows, values, _branches(rows), strict=True)
            ]
            found.append(Series(twin, label, (twin,), own, None, any(row.fuel for row in rows)))
        return [s for s in found if any(entry[2] is not None for entry in s.entries)] or found

    def _column(self, name: str, rows: list[Row]) -> tuple[str, list[float | None]]:
        """Its label, and its values in the unit that the label names."""
        of, text = self.quantities, name.replace("_", " ")
        values: list[float | None]
        if name.startswith("end."):
            coordinate = name.removeprefix("end.")
            text, (unit, size) = f"{symbol(coordinate)} at the end", of.unit(coordinate)
            values = [row.end[coordinate] if row.end else None for row in rows]
        elif name == "objective":
            if not (row := next((row for row in rows if row.objective), None)):
                return name, [None] * len(rows)
            text, unit, size = of.aim(row), of.unit(row.objective or "")[0], of.objective_size(row)
            values = [row.objective_value for row in rows]
        else:
            time = self.units.time, 1.0
            units = {"proper_time": time, "lag": time, "peak_acceleration": self.units.acceleration}
            unit, size = units.get(name, ("", 1.0))
            values = [getattr(row, name) for row in rows]
        return with_unit(text, unit), [None if v is None else v / size for v in values]

    def difference(self, pair: tuple[str, ...]) -> Series:
        """How much older the first of two twins is."""
        entries: Any = []
        for rows in by_point(chosen(self.results, self.panel)):
            a, b = (next((row for row in rows if row.twin == twin), None) for twin in pair)
            if a and b:
                status = a.status if a.status != "solved" else b.status
                value = gap(a, b, self.scenario.tolerance)[0] if status == "solved" else None
                entries.append((a.point, status, value, None))
        label = with_unit(f"age of {pair[0]} minus {pair[1]}", self.units.time)
        return Series(label, label, pair, entries, 0)

    def is_log(self, name: str) -> bool:
        span, values = self.scenario.config["sweep"][self.scenario.swept[name]], self.values[name]
        if values[0] <= 0 or values[-1] < 5 * values[0]:
            return False
        if isinstance(span, dict):
            return span.get("spacing") == "log"
        return bool(values[-1] >= 30 * values[0] and np.median(values) < 0.2 * values[-1])

    def scale(self, ax: Axes, which: str, name: str) -> None:
        if self.is_log(name):
            style.logarithmic(ax, which, self.drawn(name))
        else:
            style.tick_angles(getattr(ax, f"{which}axis"), self.drawn(name))
