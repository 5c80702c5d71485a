"""The paths that one plot shows: which they are, and how each is told apart."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from twinopt.numerics.kernel import Array
from twinopt.report import palette
from twinopt.report.labels import Typed, symbol, thinned
from twinopt.report.layout import Layout, Undrawable
from twinopt.report.ranking import by_point, row_names
from twinopt.study.panels import Panel
from twinopt.study.results import Comparison, Point, Results, Row
from twinopt.verify.worldline import Samples, Worldline

Item = TypeVar("Item", Row, Comparison)
Key = tuple[str, dict[str, Any], str]
"""An entry of the legend: its colour, its dashes (`ls`) and `marker`, and its text."""

_MAX_TRACKS = 40


def chosen(items: Iterable[Item], panel: Panel) -> list[Item]:
    """The rows or comparisons of a panel's scenario, at its swept values."""
    at = {name: set(values) for name, values in panel.at.items()}
    found = [item for item in items if item.scenario == panel.scenario]
    for name, values in at.items():
        found = [item for item in found if name not in item.point or item.point[name] in values]
    return found


def rows_of(results: Results, panel: Panel) -> list[Row]:
    return [row for row in chosen(results, panel) if not panel.twins or row.twin in panel.twins]


def point_label(typed: Typed, point: Point) -> str:
    return ", ".join(f"{symbol(k)} = {typed.value(k, v)}" for k, v in point.items())


@dataclass(frozen=True, eq=False)
class Track:
    """One path as drawn. `marker` tells twins apart when colour is taken by the sweep."""

    row: Row
    worldline: Worldline
    at: Samples
    name: str
    colour: str
    marker: str

    @property
    def p(self) -> Array:
        return np.array(list(self.row.point.values()))

    @property
    def dashes(self) -> Any:
        return palette.DASHED if self.row.fuel else "-"


class Scene(Layout):
    """`keys` explains the tracks in a legend, and `subtitle` holds the swept values they share."""

    def __init__(self, results: Results, panel: Panel) -> None:
        self.scenario = results._study.scenarios[panel.scenario]
        self.typed = Typed(self.scenario, 4)
        points = by_point([row for row in rows_of(results, panel) if row.worldline])
        if not points:
            raise Undrawable("There is no solved path to draw.")
        twins = {row.twin for rows in points for row in rows}
        matter = np.any([self.scenario.plans[twin].uses for twin in twins], axis=0)
        used = [name for name, is_used in zip(self.scenario.axes, matter, strict=True) if is_used]
        points = list({tuple(rows[0].point[n] for n in used): rows for rows in points}.values())
        # A point at which only twins that ignore the sweep are solved adds nothing to the picture.
        swept = {twin for twin in twins if any(self.scenario.plans[twin].uses)}
        points = [rows for rows in points if any(row.twin in swept for row in rows)] or points
        room = max(_MAX_TRACKS // max(map(len, points)), 1)
        self._points = thinned(points, min(palette.MAX_COLOURS if len(points) <= 9 else 5, room))
        first = self._points[0][0].point
        self._varying = [n for n in used if any(r[0].point[n] != first[n] for r in self._points)]
        shared = {name: first[name] for name in used if name not in self._varying}
        self.subtitle = point_label(self.typed, shared)
        self.tracks: list[Track] = []
        self._keys: list[Key] = []
        (self._by_point if self._varying else self._by_twin)()
        super().__init__(self.scenario, [(track.at.position, track.p) for track in self.tracks])

    def _add(self, row: Row, name: str, colour: str, marker: str) -> Track:
        assert row.worldline
        at = row.worldline.sample(240 + 120 * min(abs(row.winding or 0), 40))
        self.tracks.append(Track(row, row.worldline, at, name, colour, marker))
        return self.tracks[-1]

    def _by_twin(self) -> None:
        rows, twins = self._points[0], list(self.scenario.plans)
        names, count = row_names(rows), len(palette.PALETTE)
        # A twin keeps its colour from plot to plot, whoever else is left out.
        in_order = len(twins) <= count and names == [row.twin for row in rows]
        for i, (row, name) in enumerate(zip(rows[:_MAX_TRACKS], names, strict=False)):
            if name != row.twin and row.winding is not None:
                name += f", winding {row.winding}"
            colour = palette.PALETTE[twins.index(row.twin) if in_order else i % count]
            track = self._add(row, name, colour, palette.MARKERS[i // count - 1] * (i >= count))
            self._keys.append((colour, {"ls": track.dashes, "marker": track.marker}, name))
        if len(rows) > _MAX_TRACKS:
            self._keys.append(
                (palette.INK, {"ls": ""}, f"{len(rows) - _MAX_TRACKS} more not drawn")
            )

    def _by_point(self) -> None:
        twins = list(dict.fromkeys(row.twin for rows in self._points for row in rows))
        markers = {t: palette.MARKERS[i % 8] * (len(twins) > 1) for i, t in enumerate(twins)}
        swept = np.isin(list(self.scenario.axes), self._varying)
        moves = {twin: (swept & self.scenario.plans[twin].uses).any() for twin in twins}
        drawn: set[str] = set()
        colours = palette.ordered_colours(len(self._points))
        for rows, colour in zip(self._points, colours, strict=True):
            where = point_label(self.typed, {name: rows[0].point[name] for name in self._varying})
            self._keys.append((colour, {}, where))
            for row in rows:
                if moves[row.twin]:
                    self._add(row, f"{row.twin}, {where}", colour, markers[row.twin])
                elif row.twin not in drawn:
                    self._add(row, row.twin, palette.INK, markers[row.twin])
            drawn |= {row.twin for row in rows}
        for twin in twins if len(twins) > 1 else ():
            look = {"marker": markers[twin], "ls": "" if moves[twin] else "-"}
            self._keys.append((palette.GREY if moves[twin] else palette.INK, look, twin))

    def keys(self, dashed: bool = True) -> list[Key]:
        """`dashed` is whether the plot draws accelerated paths in dashes."""
        solid = {} if dashed else {"ls": "-"}
        keys = [(c, look | solid if look.get("ls") else look, text) for c, look, text in self._keys]
        if dashed and self._varying and len({bool(t.row.fuel) for t in self.tracks}) > 1:
            keys.append((palette.GREY, {}, "geodesic"))
            keys.append((palette.GREY, {"ls": palette.DASHED}, "accelerated"))
        return keys
