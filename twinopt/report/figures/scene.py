"""The paths that one plot shows: which they are, and how each is told apart."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from twinopt.config.panels import Panel
from twinopt.numerics.kernel import Array
from twinopt.problem.worldline import Samples, Worldline
from twinopt.report.figures import palette
from twinopt.report.figures.layout import Layout, Undrawable
from twinopt.report.text.labels import Typed, symbol, thinned
from twinopt.report.text.ranking import by_point, row_names
from twinopt.report.text.samples import resolved, runs_forward, switches
from twinopt.study.results import Comparison, Point, Results, Row, Signal

Item = TypeVar("Item", Row, Comparison, Signal)
Key = tuple[str, dict[str, Any], str]
"""An entry of the legend: its colour, its dashes (`ls`) and `marker`, and its text."""

_MAX_TRACKS = 40  # in one plot; more cannot be told apart
_SAMPLES, _PER_LAP = 300, 160  # with fewer, a curve would show its corners
_CROWDED = 2000  # samples, which only a path of many laps has; it is drawn thin
_MAX_RAYS = 30  # of one signal; more would hide the paths


def chosen(items: Iterable[Item], panel: Panel) -> list[Item]:
    """The rows, comparisons or signals of a panel's scenario, at its swept values."""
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

    @property
    def width(self) -> float:
        return 1.7 if len(self.at.time) < _CROWDED else 0.5

    @cached_property
    def runs_forward(self) -> bool:
        return runs_forward(self.at)

    def ages_at(self, times: Sequence[float]) -> Array:
        """Her clock at the coordinate times of her switches, kicks or conjugate points."""
        if self.runs_forward:
            return self.worldline.at(times).proper_time
        return self.at.proper_time[np.abs(self.at.time - np.array(times)[:, None]).argmin(axis=1)]

    def samples_at(self, ages: ArrayLike) -> Samples:
        return self.worldline.at(proper_time=np.clip(ages, 0, self.at.proper_time[-1]))

    def events_at(self, ages: ArrayLike) -> Array:
        return self.samples_at(ages).position

    @cached_property
    def moments(self) -> dict[str, Array]:
        """Her clock at each moment that a picture marks, by its kind."""
        times = {
            "conjugate point": self.row.conjugate_times,
            "thrust switches": switches(self.row),
            "kick": [time for time, _ in self.worldline.impulses],
        }
        found = {name: self.ages_at(own) for name, own in times.items() if own}
        if self.row.via:
            found["waypoint"] = np.array([passed.proper_time for passed in self.row.via])
        return found


@dataclass(frozen=True, eq=False)
class Flashes:
    """One signal at one point, from one track to another, in the order sent."""

    sender: Track
    receiver: Track
    signals: list[Signal]

    @property
    def arrived(self) -> list[Signal]:
        return [signal for signal in self.signals if signal.status == "solved"]

    @property
    def shown(self) -> list[Signal]:
        """Every one, or every second, third and so on, which keeps their spacing even."""
        stride = math.ceil(len(self.signals) / _MAX_RAYS)
        return self.signals[stride - 1 :: stride]


class Scene(Layout):
    """`keys` explains the tracks in a legend, and `subtitle` holds the swept values they share.

    `flashes` are the signals between the tracks, and `lit` those of them whose rays are drawn.
    """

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
        self.flashes = list(self._flashes(chosen(results.signals, panel)))
        # The light of several points of a sweep would overlap too much to be read.
        self.lit = self.flashes if len(self._points) == 1 else []
        paths = [(track.at.position, track.p) for track in self.tracks]
        paths += [(s.ray, f.sender.p) for f in self.lit for s in f.shown if s.ray is not None]
        super().__init__(self.scenario, paths)

    def _flashes(self, signals: list[Signal]) -> Iterator[Flashes]:
        for rows in self._points if signals else ():
            point = rows[0].point
            # A twin who ignores the sweep has one track for all its points.
            tracks = sorted(self.tracks, key=lambda track: track.row.point != point)
            here = [s for s in signals if s.point == point and s.sent is not None]
            for name, signal_plan in self.scenario.signal_plans.items():
                pair = [
                    next((track for track in tracks if track.row.twin == twin), None)
                    for twin in (signal_plan.sender, signal_plan.receiver)
                ]
                own = sorted((s for s in here if s.name == name), key=lambda s: s.sent or 0)
                if own and pair[0] and pair[1]:
                    yield Flashes(pair[0], pair[1], own)

    def _add(self, row: Row, name: str, colour: str, marker: str) -> Track:
        assert row.worldline
        periods = self.scenario.spacetime.periods(np.array(list(row.point.values())))
        at = resolved(row.worldline, _SAMPLES, _PER_LAP, periods)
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
