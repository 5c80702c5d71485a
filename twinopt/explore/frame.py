"""The picture's frame: the figures' own view, the way back from a point to an event, and cones."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from contourpy import contour_generator

from twinopt.config.plans.base import Plan
from twinopt.config.scenario import Scenario
from twinopt.numerics.kernel import Array
from twinopt.report.figures.layout import Layout
from twinopt.report.figures.projections import keep_margin, orbit_view, spacetime_view, view_for

_RESOLUTION = 1e-3  # of the picture's size: about a pixel, and the last digit that a drag writes
_CONES = 6  # across, and up
_SQUAT = 4  # the ratio of a spacetime diagram's sides up to which one scale leaves it readable
_RADII = np.append(0, np.geomspace(1e-4, 10, 2000))  # from a throat, in sizes of the picture


class Frame:
    """It is kept during a drag, so that a point of the picture keeps its meaning.

    `paths` are events, (N, n), at the swept values p. `kind` is the view asked for, or None for
    the one that suits the paths. `is_whole` says whether the paths of all twins are among them.
    """

    def __init__(
        self, scenario: Scenario, paths: Sequence[Array], p: Array, kind: str | None, is_whole: bool
    ) -> None:
        self.layout = layout = Layout(scenario, [(x, p) for x in paths])
        if not (layout.travel.any() or layout.roles.radius):
            self.layout = layout = Layout(scenario, [*layout.paths, (_room(layout), p)])
        self.kinds = ["orbit", "spacetime"][scenario.spacetime.dimension == 2 :]
        is_line = view_for(layout) == "spacetime" and (is_whole or layout.roles.azimuth is None)
        suited = "spacetime" if is_line or "orbit" not in self.kinds else "orbit"
        self.kind = kind if kind in self.kinds else suited
        self.view = orbit_view(layout) if self.kind == "orbit" else spacetime_view(layout)
        self._is_polar = self.kind == "orbit" and layout.roles.azimuth is not None

    def project(self, x: Array) -> Array:
        return self.view.project(x, self.layout.p)

    @property
    def shown(self) -> list[int]:
        """The coordinates that a drag can change."""
        roles = self.layout.roles
        if self._is_polar:
            return [i for i in (roles.radius, roles.azimuth) if i is not None]
        return list(self.view.spans)

    def moves(self, indices: Sequence[int]) -> list[bool]:
        """Whether an event with these coordinates to change can go sideways, and up or down."""
        able = [i in indices for i in self.shown]
        return [any(able)] * 2 if self._is_polar else able

    def unit(self, index: int) -> str:
        """The name of the unit in which a coordinate reads well."""
        layout = self.layout
        if index == 0:
            return layout.units.time if layout.units.time.isidentifier() else ""
        if index in (layout.roles.azimuth, layout.roles.polar):
            return "pi"
        return layout.units.length(self.view.size)[0] if self.view.size != 1 else ""

    def resolution(self, index: int) -> float:
        sizes = (self.view.high - self.view.low) * _RESOLUTION
        if index == 0:
            return float(sizes[1] * self.layout.scenario.unit)
        if index == self.layout.roles.azimuth:
            # A view far from the centre shows only a small part of a turn.
            turn = 2 * np.pi * np.linalg.norm(self.view.high + self.view.low) / 2
            share = sizes[0] / max(turn, sizes[0] / _RESOLUTION)
            return float(self.layout.spacetime.periods(self.layout.p)[index] * share)
        return float(sizes[0] * self.view.size)

    def event_at(self, point: Sequence[float], near: Array) -> Array:
        """The event that is drawn at a point, on the same turn and side as the event `near`."""
        layout, view, x = self.layout, self.view, near.copy()
        across, up = point
        if self.kind == "spacetime":
            side = 1.0 if view.unfolded is None else np.copysign(1, self.project(x[None])[0, 0])
            x[self.shown] = side * across * view.size, up * layout.scenario.unit
        elif (azimuth := layout.roles.azimuth) is None:
            x[self.shown] = across * view.size, up * view.size
        else:
            period = layout.spacetime.periods(layout.p)[azimuth]
            turn = np.arctan2(up, across) / (2 * np.pi) - x[azimuth] / period
            x[azimuth] += period * (turn - np.rint(turn))
            if layout.roles.radius:
                tilt = np.sin(x[layout.roles.polar]) if layout.roles.polar else 1
                radius = np.hypot(across, up) * view.size / tilt
                x[layout.roles.radius] = self._radial(radius, x[layout.roles.radius])
        return x

    def _radial(self, drawn: float, near: float) -> float:
        """Round a throat, it is the circle's size that is drawn, and not the coordinate."""
        if (throat := self.layout.throat) is None:
            return drawn
        reach = np.abs([self.view.low, self.view.high]).max() * self.view.size
        values = throat + np.copysign(reach * _RADII, near - throat)
        return float(np.interp(drawn, self.layout.drawn_radius(values, self.layout.p), values))

    def barred(self, twin: Plan, p: Array) -> list[Any]:
        """The outlines of the region that a twin's `keep` bars."""
        mesh = keep_margin(self.layout, self.view, twin, self.layout.events[0], p[None])
        if mesh is None:
            return []
        contours = contour_generator(mesh[0], mesh[1], np.ma.masked_invalid(mesh[2]))
        regions = zip(*contours.filled(-np.inf, 0), strict=True)
        return [part.tolist() for points, cuts in regions for part in np.split(points, cuts[1:-1])]

    def _is_equal(self) -> bool:
        """Whether both axes get one scale: so that circles are round, or light slopes at 45°."""
        across, up = self.view.high - self.view.low
        is_length = self.shown[0] not in (self.layout.roles.azimuth, self.layout.roles.polar)
        is_alike = is_length and np.isclose(self.view.size, self.layout.scenario.unit)
        return bool(self.kind == "orbit" or (is_alike and 1 / _SQUAT < up / across < _SQUAT))

    def _cones(self) -> list[dict[str, Any]]:
        """The future light cones, projected onto a spacetime diagram, on a grid."""
        view, layout, shown = self.view, self.layout, self.shown
        if self.kind != "spacetime" or view.unfolded is not None:
            return []
        across, up = view.spans.values()
        if self._is_equal():  # then the window is wider than the view
            across = across.mean() + np.array([-0.5, 0.5]) * max(np.ptp(across), np.ptp(up))
        grids = np.meshgrid(
            np.linspace(across[0], across[1], _CONES), np.linspace(up[0], up[1], _CONES)
        )
        x = np.tile(layout.events[0], (grids[0].size, 1))
        x[:, shown] = np.column_stack([grid.ravel() for grid in grids])
        g, margins = layout.spacetime.metric(x, layout.p), layout.spacetime.margins(x, layout.p)
        sound = (margins > 0).all(axis=1) & (np.linalg.det(g) < 0) & np.isfinite(g).all(axis=(1, 2))
        # The projection's edges are null in the inverse of the inverse metric's block.
        sizes = np.array([np.ptp(span) for span in view.spans.values()])
        block = np.linalg.inv(g[sound])[:, shown][:, :, shown] / np.outer(sizes, sizes)
        values, vectors = np.linalg.eigh(np.nan_to_num(block))
        axis, side = np.moveaxis(vectors * np.sqrt(np.abs(values))[:, None], -1, 0)
        axis = axis * np.sign(axis[:, 1:])
        edges = np.stack([axis - side, axis + side], axis=1) * (view.high - view.low)
        lorentzian = (values[:, 0] < 0) & (values[:, 1] > 0)
        points = self.project(x[sound])[lorentzian].tolist()
        pairs = zip(points, edges[lorentzian].tolist(), strict=True)
        return [{"at": at, "edges": both} for at, both in pairs]

    @cached_property
    def scenery(self) -> dict[str, Any]:
        view, key = self.view, "radius" if self.kind == "orbit" else "place"
        limits = np.column_stack([view.low, view.high]).tolist()
        return {
            "view": self.kind,
            "views": self.kinds,
            "frame": {"limits": limits, "labels": view.labels, "equal": self._is_equal()},
            "landmarks": [
                {"kind": m.kind, key: float(m.place), "hidden": int(m.hidden)}
                for m in view.landmarks
            ],
            "cones": self._cones(),
        }


def _room(layout: Layout) -> Array:
    """Where nobody moves, two events as far to each side as light could go and come back."""
    g, x = layout.spacetime.metric(layout.events[0], layout.p), layout.events[[0, 0]]
    reach = np.sqrt(abs(g[0, 0] / g[1, 1])) * np.ptp(layout.events[:, 0]) / 2
    x[:, 1] += np.array([-1, 1]) * (reach if 0 < reach < np.inf else 1)
    return x
