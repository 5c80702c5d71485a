"""Pictures of where the twins go: from above, against time, in space and on the curved surface.

Each returns its projection, which takes events, (N, n), to the picture's points, (N, 2 or 3).
"""

from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.patches import Circle, Patch

from twinopt.numerics.kernel import Array
from twinopt.report.figures import palette, style
from twinopt.report.figures.geometry import ERGOSURFACE, HORIZON, THROAT, Landmark
from twinopt.report.figures.layout import Undrawable
from twinopt.report.figures.light import draw_rays
from twinopt.report.figures.projections import (
    Projection,
    View,
    clock_step,
    extent_of,
    keep_margin,
    orbit_view,
    sized_rings,
    space_labels,
    spacetime_view,
    square,
)
from twinopt.report.figures.scene import Scene
from twinopt.report.figures.style import Entries
from twinopt.report.text.labels import with_unit

_EVENTS: dict[str, dict[str, Any]] = {
    "start": {"marker": "o", "ms": 10, "mfc": "white", "mec": palette.INK, "mew": 1.2, "zorder": 6},
    "end": {"marker": "*", "ms": 10, "mfc": palette.INK, "mec": "none", "zorder": 7},
    "conjugate point": {"marker": "D", "ms": 5, "mfc": "white", "mew": 1.3, "zorder": 5},
    "thrust switches": {"marker": "x", "ms": 6, "mew": 1.6, "zorder": 5},
    "kick": {"marker": "^", "ms": 8, "mec": "white", "mew": 0.6, "zorder": 8},
    "waypoint": {"marker": "s", "ms": 11, "mfc": "none", "mew": 1.3, "zorder": 5},
}
_EDGES: dict[str, Any] = {HORIZON: "-", THROAT: "-", ERGOSURFACE: "-."}
_TURN = np.linspace(0, 2 * np.pi, 61)


def _draw_tracks(ax: Any, scene: Scene, project: Projection, sided: bool = False) -> Entries:
    """`sided` dots the parts beyond a throat, for views that fold its two sides together."""
    marks: dict[str, Any] = {}

    def mark(name: str, points: Array, colour: str = palette.INK) -> None:
        if len(points):
            ax.plot(*points.T, ls="", color=colour, **_EVENTS[name])
            marks[name] = style.key(ls="", **_EVENTS[name])

    for track in scene.tracks:
        x, colour = track.at.position, track.colour
        points, beyond = project(x, track.p), scene.is_beyond(x) & sided
        # The two parts share a point at each passage, so that no gap shows.
        near = np.convolve(~beyond, np.ones(3), "same") > 0
        middle = [int(np.searchsorted(track.at.proper_time, 0.4 * track.at.proper_time[-1]))]
        look = {
            "color": colour,
            "lw": track.width,
            "marker": track.marker,
            "ms": 5,
            "markevery": middle,
        }
        ax.plot(
            *np.where(near[:, None], points, np.nan).T, ls=track.dashes, label=track.name, **look
        )
        if beyond.any():
            ax.plot(*np.where(beyond[:, None], points, np.nan).T, ls=palette.DOTTED, **look)
            marks["beyond the throat"] = style.key(palette.GREY, ls=palette.DOTTED)
        if np.ptp(points, axis=0).max() <= 1e-9 * np.abs(points).max():  # a twin who stays put
            ax.plot(*points[:1].T, marker="o", ms=15, mfc="none", mec=colour, mew=2)
        for name, ages in track.moments.items():
            mark(name, project(track.events_at(ages), track.p), colour)
    ends = np.array([project(track.at.position[[0, -1]], track.p) for track in scene.tracks])
    mark("start", ends[:, 0])
    mark("end", ends[:, 1])
    light = draw_rays(ax, scene, project)
    order = ["beyond the throat", *_EVENTS]
    return [*style.keys(scene), *((marks[name], name) for name in order if name in marks), *light]


def _draw_keeps(ax: Any, scene: Scene, view: View) -> Entries:
    entries = Entries()
    for name, track in {track.row.twin: track for track in scene.tracks}.items():
        p = np.array([other.p for other in scene.tracks if other.row.twin == name])
        mesh = keep_margin(scene, view, scene.scenario.plans[name], track.at.position[0], p)
        if mesh is None:
            continue
        levels, look = [-np.inf, 0], {"colors": [track.colour], "alpha": 0.15, "zorder": 0.5}
        ax.contourf(*mesh[:2], np.ma.masked_invalid(mesh[2]), levels, **look)
        entries.append((Patch(fc=track.colour, alpha=0.15), f"{name} keeps out"))
    return entries


def _dress(ax: Any, view: View, entries: Entries) -> None:
    ax.set(xlim=(view.low[0], view.high[0]), ylim=(view.low[1], view.high[1]))
    style.label(ax, *view.labels)
    style.legend(ax, entries)


def _landmark_keys(marks: list[Landmark]) -> Entries:
    return [
        (Patch(fc=palette.FILLS[kind], ec=palette.INK, ls=_EDGES[kind], lw=0.9), kind)
        for kind in dict.fromkeys(mark.kind for mark in marks)
    ]


def orbit(ax: Any, scene: Scene) -> Projection:
    view = orbit_view(scene)
    for mark in view.landmarks:
        fill = palette.FILLS[mark.kind] if mark.hidden <= 0 else "none"
        ax.add_artist(
            Circle((0, 0), mark.place, fc=fill, ec=palette.INK, ls=_EDGES[mark.kind], lw=0.9)
        )
    if scene.roles.radius and not scene.rings:
        ax.plot(0, 0, marker="+", color=palette.GREY)
    entries = _draw_tracks(ax, scene, view.project, sided=True) + _draw_keeps(ax, scene, view)
    ax.set_aspect("equal")
    _dress(ax, view, entries + _landmark_keys(scene.rings))
    return view.project


def _clock_ticks(ax: Any, scene: Scene, project: Projection) -> Entries:
    """Dots at equal steps of each twin's own clock, for a few twins."""
    if len(scene.tracks) > 4 or scene.lit:  # the flashes already mark equal steps of a clock
        return []
    step = clock_step(max(track.at.proper_time[-1] for track in scene.tracks))
    for track in scene.tracks:
        ages = np.arange(step, track.at.proper_time[-1], step)
        if len(ages):
            x = track.events_at(ages)
            ax.plot(*project(x, track.p).T, ls="", marker="o", ms=4, color=track.colour)
    text = f"own clock, every {scene.units.duration(f'{step:g}')}"
    return [(style.key(palette.GREY, ls="", marker="o", ms=4), text)]


def spacetime(ax: Any, scene: Scene) -> Projection:
    view = spacetime_view(scene)
    entries = _draw_tracks(ax, scene, view.project) + _clock_ticks(ax, scene, view.project)
    entries += _draw_keeps(ax, scene, view)
    for boundary in view.landmarks:
        ax.axvline(boundary.place, color=palette.INK, lw=0.9, ls=_EDGES[boundary.kind], zorder=1)
        if boundary.hidden:
            edge = (view.high if boundary.hidden > 0 else view.low)[0]
            ax.axvspan(boundary.place, edge, fc=palette.FILLS[boundary.kind], zorder=0)
    for kind in dict.fromkeys(boundary.kind for boundary in view.landmarks):
        hiding = [
            boundary for boundary in view.landmarks if boundary.kind == kind and boundary.hidden
        ]
        entries += _landmark_keys(hiding) or [(style.key(ls=_EDGES[kind], lw=0.9), kind)]
    _dress(ax, view, entries)
    return view.project


def _azimuth(scene: Scene, tilt: int) -> int:
    """Of the oblique views, the one that spreads the paths widest and has them in plain sight."""
    front = 0.3 if tilt < 30 else -1  # looking down a funnel, it is the far side that shows

    def merit(degrees: int) -> float:
        c, s = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
        across, depth = scene.places @ [-s, c, 0], scene.places @ [c, s, 0]
        # The thinner spread is small when the paths' plane is seen edge on.
        seen = np.column_stack([across, scene.places[:, 2]]) / np.sqrt(len(across))
        return float(
            np.ptp(across) + front * depth.mean() + 5 * np.linalg.svd(seen, compute_uv=False)[1]
        )

    return max((-60, -30, 30, 60, 120, 150, -150, -120), key=merit)


def _frame(
    ax: Any, scene: Scene, points: Array, labels: list[str], entries: Entries, tilt: int
) -> None:
    low, high = square(points)
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), zlim=(low[2], high[2]))
    ax.set_box_aspect((high - low) / (high - low).max(), zoom=1.08)
    ax.set_proj_type("ortho")
    ax.view_init(elev=tilt, azim=_azimuth(scene, tilt))
    ax.computed_zorder = False
    for axis in (ax.xaxis, ax.yaxis, ax.zaxis):
        axis.set_major_locator(ticker.MaxNLocator(4, steps=[1, 2, 5, 10]))
        axis.set_pane_color((1, 1, 1, 0))
        axis.pane.set_edgecolor(palette.FAINT)
    ax.grid(False)
    ax.tick_params(labelsize=9, pad=1)
    style.label(ax, *labels)
    style.legend(ax, entries, left=1.2)


def _revolve(ax: Any, radius: Array, height: Array, **look: Any) -> None:
    x, y = np.outer(radius, np.cos(_TURN)), np.outer(radius, np.sin(_TURN))
    look |= {"zorder": 0, "cstride": 2, "antialiased": False}  # smoothed facets leave seams
    ax.plot_surface(x, y, np.outer(height, np.ones_like(_TURN)), **look)


def _ring(ax: Any, radius: float, height: float, **look: Any) -> None:
    ax.plot(radius * np.cos(_TURN), radius * np.sin(_TURN), 0 * _TURN + height, zorder=1, **look)


def space(ax: Any, scene: Scene) -> Projection:
    extent = extent_of(scene)
    unit, size = scene.units.length(np.abs(extent).max())

    def project(x: Array, p: Array) -> Array:
        return scene.place(x, p) / size

    balls = [(radius / size, mark.kind) for mark, radius in sized_rings(scene)]
    if scene.roles.polar and not scene.roles.radius:  # space is itself a sphere
        balls, extent = [(1 / size, THROAT)], np.vstack([np.eye(3), -np.eye(3)])
    meridian = np.linspace(0, np.pi, 19)
    for radius, kind in balls:
        if scene.roles.polar and kind != ERGOSURFACE:
            look = {"color": palette.FILLS[kind], "alpha": 0.25, "lw": 0}
            _revolve(ax, radius * np.sin(meridian), radius * np.cos(meridian), **look)
        _ring(ax, radius, 0, color=palette.INK, lw=0.8, ls=_EDGES[kind])
    if scene.roles.radius and not balls:
        ax.plot(0, 0, 0, marker="+", color=palette.GREY)
    # Shadows on the floor show how far back each point lies.
    floor = square(extent / size)[0][2]
    for track in scene.tracks:
        x, y, _ = project(track.at.position, track.p).T
        ax.plot(x, y, 0 * x + floor, color=track.colour, alpha=0.25, lw=1, zorder=0)
    entries = _draw_tracks(ax, scene, project, sided=True) + _landmark_keys(scene.rings)
    entries.append((style.key(palette.GREY, alpha=0.4, lw=1), "shadow on the floor"))
    _frame(ax, scene, extent / size, space_labels(scene, unit, True), entries, 20)
    return project


def embedding(ax: Any, scene: Scene) -> Projection:
    if not (index := scene.roles.radius):
        raise Undrawable("An embedding needs a radius and a periodic angle.")
    if not scene.is_embeddable:
        raise Undrawable("This space does not fit in flat space as a surface.")
    values, radius, height = scene.surface
    unit, size = scene.units.length(radius.max())
    level = np.interp(scene.throat, values, height) if scene.throat is not None else 0
    radius, height = radius / size, (height - level) / size

    def project(x: Array, p: Array) -> Array:
        r, z = (np.interp(x[:, index], values, f, np.nan, np.nan) for f in (radius, height))
        east, north, _ = scene.place(x, p).T
        phi = np.arctan2(north, east)
        return np.column_stack([r * np.cos(phi), r * np.sin(phi), z])

    # Circles at equal distances along the surface show its shape best.
    distance = np.append(0, np.cumsum(np.hypot(np.diff(radius), np.diff(height))))
    even = np.linspace(0, distance[-1], 33)
    profile = np.interp(even, distance, radius), np.interp(even, distance, height)
    _revolve(ax, *profile, color="#dde6ee", alpha=0.16, lw=0)
    for r, z in zip(profile[0][::4], profile[1][::4], strict=True):
        _ring(ax, r, z, color="#aab4be", lw=0.5)
    for phi in _TURN[:-1:5]:
        spoke = radius * np.cos(phi), radius * np.sin(phi), height
        ax.plot(*spoke, color="#aab4be", lw=0.5, zorder=1)
    marks = [m for m in scene.rings if values[0] <= m.place <= values[-1]]
    for mark in marks:
        r, z = (float(np.interp(mark.place, values, f)) for f in (radius, height))
        _ring(ax, r, z, color=palette.INK, lw=1.1, ls=_EDGES[mark.kind])
    entries = _draw_tracks(ax, scene, project)
    entries += [(style.key(ls=_EDGES[k], lw=1.1), k) for k in dict.fromkeys(m.kind for m in marks)]
    if not scene.is_flat:
        entries.append((style.key(ls=""), "paths moved to the equator"))
    phi, edge = scene.name(scene.roles.azimuth or 0), radius.max()
    labels = [with_unit(name, unit) for name in (f"R cos {phi}", f"R sin {phi}", "height")]
    corners = np.array([[-edge, -edge, height.min()], [edge, edge, height.max()]])
    # From low down both sheets show; from higher up, the paths on the upper one spread out.
    _frame(ax, scene, corners, labels, entries, 17 if -height.min() > 0.9 * height.max() else 38)
    return project
