"""The paths that one plot shows: which they are, how each is told apart, and where they lie."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from twinopt.numerics.kernel import Array, depends, uses
from twinopt.report import palette
from twinopt.report.answer import by_point, row_names
from twinopt.report.geometry import THROAT, Landmark, Ray, roles_of
from twinopt.report.labels import Typed, symbol, thinned, units_of, with_unit
from twinopt.study.panels import Panel
from twinopt.study.results import Comparison, Point, Results, Row
from twinopt.verify.worldline import Samples, Worldline

Item = TypeVar("Item", Row, Comparison)
Key = tuple[str, dict[str, Any], str]
"""An entry of the legend: its colour, its dashes (`ls`) and `marker`, and its text."""

_MAX_TRACKS = 40


class Undrawable(Exception):
    """These results hold nothing for this plot. The text is shown in its place."""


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


class Scene:
    """`keys` explains the tracks in a legend, and `subtitle` holds the swept values they share."""

    def __init__(self, results: Results, panel: Panel) -> None:
        self.scenario = results._study.scenarios[panel.scenario]
        self.spacetime, self.units = self.scenario.spacetime, units_of(self.scenario)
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
        first_track = self.tracks[0]
        self.roles = roles_of(self.spacetime, first_track.at.position[0], first_track.p)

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

    def name(self, index: int) -> str:
        return symbol(self.spacetime.names[index])

    @property
    def time_label(self) -> str:
        return with_unit(f"coordinate time {self.name(0)}", self.units.time)

    @cached_property
    def events(self) -> Array:
        return np.concatenate([track.at.position for track in self.tracks])

    @cached_property
    def travel(self) -> Array:
        """Roughly how far the paths range along each coordinate, as a distance; none for time."""
        track = self.tracks[0]
        g = self.spacetime.metric(track.at.position, track.p)
        scale = np.sqrt(np.median(np.abs(np.diagonal(g, 0, 1, 2)), axis=0))
        ranges = np.ptp(self.events, axis=0)
        ranges[ranges < 1e-12 * np.abs(self.events).max(axis=0)] = 0
        return np.append(0, (ranges * np.where(scale > 0, scale, 1))[1:])

    def ray(self, index: int, track: Track) -> Ray:
        return Ray(self.spacetime, self.roles, index, track.at.position[0], track.p)

    def landmarks(self, index: int) -> list[Landmark]:
        """Those near the paths along one coordinate, for each metric among the tracks."""
        values, space = self.events[:, index], self.spacetime
        low, high = values.min(), values.max()
        reach = max(high - low, abs(low), abs(high))
        if not reach or index in (self.roles.azimuth, self.roles.polar):
            return []
        low, high = min(low, 0) - 0.61 * reach, high + 1.13 * reach
        shaping = uses(space.g, space.p)
        found = []
        for track in {tuple(t.p[shaping]): t for t in self.tracks}.values():
            ray = self.ray(index, track)
            marks = ray.landmarks(low, high)
            if depends(space.g, space.x[0]):  # one that moves has no place in a still picture
                later = replace(ray, event=track.at.position[-1]).landmarks(low, high)
                marks = [
                    m for m in marks if any(abs(m.place - n.place) < 1e-5 * reach for n in later)
                ]
            found += marks
        if index == self.roles.radius and values.min() >= 0:
            found = [m for m in found if m.place > 0 or m.kind == THROAT]
        return list({(m.kind, round(m.place / reach, 5)): m for m in found}.values())

    @cached_property
    def rings(self) -> list[Landmark]:
        """The landmarks that surround the centre."""
        return self.landmarks(self.roles.radius) if self.roles.radius else []

    @cached_property
    def throat(self) -> float | None:
        """The place of a throat that the chart goes through."""
        return next((m.place for m in self.rings if m.kind == THROAT and not m.hidden), None)

    @cached_property
    def surface(self) -> tuple[Array, Array, Array]:
        """The part of the embedding surface that holds the paths, as `Ray.embedding` gives it."""
        assert self.roles.radius
        values = self.events[:, self.roles.radius]
        if self.throat is None:
            inner = [m.place for m in self.rings if m.hidden < 0]
            low, high = max(inner, default=0), 1.1 * values.max()
        else:
            reach = 1.1 * np.abs(values - self.throat).max()
            below = reach if self.throat - values.min() > 0.2 * reach else 0.4 * reach
            low, high = self.throat - below, self.throat + reach
        return self.ray(self.roles.radius, self.tracks[0]).embedding(low, high)

    @property
    def is_embeddable(self) -> bool:
        return bool(self.roles.radius) and len(self.surface[0]) >= 20

    def is_beyond(self, x: Array) -> Array:
        """Which events are on the other side of the throat from the first twin's start."""
        if self.throat is None:
            return np.zeros(len(x), bool)
        near = 1 if self.events[0, self.roles.radius] >= self.throat else -1
        return near * (x[:, self.roles.radius] - self.throat) < 0

    def drawn_radius(self, values: Array, track: Track) -> Array:
        """Round a throat, the coordinate may be zero or negative, so the circle's size is used."""
        assert self.roles.radius
        if self.throat is None:
            return values
        return self.ray(self.roles.radius, track).circle(values)

    def place(self, x: Array, track: Track) -> Array:
        """Events, (N, n), as points of ordinary space, (N, 3)."""
        roles = self.roles
        if roles.azimuth is None:
            return np.pad(x[:, 1:], ((0, 0), (0, 4 - x.shape[1])))
        phi = 2 * np.pi * x[:, roles.azimuth] / self.spacetime.periods(track.p)[roles.azimuth]
        r = self.drawn_radius(x[:, roles.radius], track) if roles.radius else np.ones(len(x))
        z = x[:, roles.height] if roles.height else 0 * r
        if roles.polar:
            r, z = r * np.sin(x[:, roles.polar]), r * np.cos(x[:, roles.polar])
        return np.column_stack([r * np.cos(phi), r * np.sin(phi), z])

    @cached_property
    def places(self) -> Array:
        return np.concatenate([self.place(track.at.position, track) for track in self.tracks])

    @cached_property
    def is_flat(self) -> bool:
        """Whether the paths keep to the equator, or to a plane of two coordinates."""
        if self.roles.azimuth is None:
            return bool((self.travel > 1e-7 * self.travel.max()).sum() <= 2)
        return bool(np.ptp(self.places[:, 2]) <= 1e-7 * np.abs(self.places).max())

    def is_straight(self, places: Array) -> bool:
        """Whether some places lie on one line; in polar coordinates, one through the centre."""
        centre = places.mean(axis=0) if self.roles.azimuth is None else 0
        sizes = np.linalg.svd(places - centre, compute_uv=False)
        return bool(sizes[1] <= 1e-7 * sizes[0] + 1e-12 * np.abs(places).max())
