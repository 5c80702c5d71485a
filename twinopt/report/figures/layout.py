"""Where some paths lie: their places in ordinary space, and the landmarks near them."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from twinopt.config.scenario import Scenario
from twinopt.numerics.kernel import Array, depends, uses
from twinopt.report.figures.geometry import THROAT, Landmark, Ray, roles_of
from twinopt.report.text.labels import symbol, units_of, with_unit


class Undrawable(Exception):
    """These results hold nothing for this plot. The text is shown in its place."""


class Layout:
    """Each of `paths` is some events, (N, n), and the swept values, (k,), that go with them."""

    def __init__(self, scenario: Scenario, paths: Sequence[tuple[Array, Array]]) -> None:
        self.scenario, self.spacetime, self.units = scenario, scenario.spacetime, units_of(scenario)
        self.paths, self.p = paths, paths[0][1]
        self.events = np.concatenate([x for x, _ in paths])
        self.roles = roles_of(self.spacetime, self.events[0], self.p)

    def name(self, index: int) -> str:
        return symbol(self.spacetime.names[index])

    @property
    def time_label(self) -> str:
        return with_unit(f"coordinate time {self.name(0)}", self.units.time)

    @cached_property
    def travel(self) -> Array:
        """Roughly how far the paths range along each coordinate, as a distance; none for time."""
        g = self.spacetime.metric(*self.paths[0])
        scale = np.sqrt(np.median(np.abs(np.diagonal(g, 0, 1, 2)), axis=0))
        ranges = np.ptp(self.events, axis=0)
        ranges[ranges < 1e-12 * np.abs(self.events).max(axis=0)] = 0
        return np.append(0, (ranges * np.where(scale > 0, scale, 1))[1:])

    def ray(self, index: int, p: Array) -> Ray:
        return Ray(self.spacetime, self.roles, index, self.events[0], p)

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
        for x, p in {tuple(p[shaping]): (x, p) for x, p in reversed(self.paths)}.values():
            ray = Ray(space, self.roles, index, x[0], p)
            marks = ray.landmarks(low, high)
            if depends(space.g, space.x[0]):  # one that moves has no place in a still picture
                later = replace(ray, event=x[-1]).landmarks(low, high)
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
        return self.ray(self.roles.radius, self.p).embedding(low, high)

    @property
    def is_embeddable(self) -> bool:
        return bool(self.roles.radius) and len(self.surface[0]) >= 20

    def is_beyond(self, x: Array) -> Array:
        """Which events are on the other side of the throat from the first twin's start."""
        if self.throat is None:
            return np.zeros(len(x), bool)
        near = 1 if self.events[0, self.roles.radius] >= self.throat else -1
        return near * (x[:, self.roles.radius] - self.throat) < 0

    def drawn_radius(self, values: Array, p: Array) -> Array:
        """Round a throat, the coordinate may be zero or negative, so the circle's size is used."""
        assert self.roles.radius
        if self.throat is None:
            return values
        return self.ray(self.roles.radius, p).circle(values)

    def place(self, x: Array, p: Array) -> Array:
        """Events, (N, n), as points of ordinary space, (N, 3)."""
        roles = self.roles
        if roles.azimuth is None:
            return np.pad(x[:, 1:], ((0, 0), (0, 4 - x.shape[1])))
        phi = 2 * np.pi * x[:, roles.azimuth] / self.spacetime.periods(p)[roles.azimuth]
        r = self.drawn_radius(x[:, roles.radius], p) if roles.radius else np.ones(len(x))
        z = x[:, roles.height] if roles.height else 0 * r
        if roles.polar:
            r, z = r * np.sin(x[:, roles.polar]), r * np.cos(x[:, roles.polar])
        return np.column_stack([r * np.cos(phi), r * np.sin(phi), z])

    @cached_property
    def places(self) -> Array:
        return np.concatenate([self.place(x, p) for x, p in self.paths])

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
