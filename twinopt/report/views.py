"""Pictures of where the twins go: from above, against time, in space and on the curved surface.

Each returns its projection, which takes events, (N, n), to the picture's points, (N, 2 or 3).
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.patches import Circle, Patch

from twinopt.numerics.kernel import Array, Kernel, depends
from twinopt.report import style
from twinopt.report.geometry import ERGOSURFACE, HORIZON, THROAT, Landmark
from twinopt.report.labels import with_unit
from twinopt.report.scene import Entries, Scene, Track
from twinopt.study.plans.optimal import Optimal

Projection = Callable[[Array, Track], Array]

_EVENTS: dict[str, dict[str, Any]] = {
    "start": {"marker": "o", "ms": 10, "mfc": "white", "mec": style.INK, "mew": 1.2, "zorder": 6},
    "end": {"marker": "*", "ms": 10, "mfc": style.INK, "mec": "none", "zorder": 7},
    "conjugate point": {"marker": "D", "ms": 5, "mfc": "white", "mew": 1.3, "zorder": 5},
    "thrust switches": {"marker": "x", "ms": 6, "mew": 1.6, "zorder": 5},
}
# A horizon is grey, not black, so that the paths that cross it still show.
_FILLS = {HORIZON: "#c2c2c2", THROAT: "#ebebeb", ERGOSURFACE: "none"}
_EDGES: dict[str, Any] = {HORIZON: "-", THROAT: "-", ERGOSURFACE: "-."}
_TURN = np.linspace(0, 2 * np.pi, 61)


def _draw_tracks(ax: Any, scene: Scene, project: Projection, sided: bool = False) -> Entries:
    """`sided` dots the parts beyond a throat, for views that fold its two sides together."""
    marks: dict[str, Any] = {}

    def mark(name: str, points: Array, colour: str = style.INK) -> None:
        if len(points):
            ax.plot(*points.T, ls="", color=colour, **_EVENTS[name])
            marks[name] = style.key(ls="", **_EVENTS[name])

    for track in scene.tracks:
        x, colour = track.at.position, track.colour
        points, beyond = project(x, track), scene.is_beyond(x) & sided
        # The two parts share a point at each passage, so that no gap shows.
        near = np.convolve(~beyond, np.ones(3), "same") > 0
        middle = [int(np.searchsorted(x[:, 0], x[[0, -1], 0] @ [0.6, 0.4]))]
        look = {"color": colour, "lw": 1.7, "marker": track.marker, "ms": 5, "markevery": middle}
        ax.plot(
            *np.where(near[:, None], points, np.nan).T, ls=track.dashes, label=track.name, **look
        )
        if beyond.any():
            ax.plot(*np.where(beyond[:, None], points, np.nan).T, ls=style.DOTTED, **look)
            marks["beyond the throat"] = style.key(style.GREY, ls=style.DOTTED)
        if np.ptp(points, axis=0).max() <= 1e-9 * np.abs(points).max():  # a twin who stays put
            ax.plot(*points[:1].T, marker="o", ms=15, mfc="none", mec=colour, mew=2)
        row = track.row
        for name, times in (
            ("conjugate point", row.conjugate_times),
            ("thrust switches", row.switch_times),
        ):
            if times:
                mark(name, project(track.worldline.at(times).position, track), colour)
    ends = np.array([project(track.at.position[[0, -1]], track) for track in scene.tracks])
    mark("start", ends[:, 0])
    mark("end", ends[:, 1])
    order = ["beyond the throat", *_EVENTS]
    return [*scene.keys(), *((marks[name], name) for name in order if name in marks)]


def _draw_keeps(ax: Any, scene: Scene, project: Projection, spans: dict[int, Array]) -> Entries:
    """Shade where a twin's `keep` forbids it to go, over the spans of two coordinates."""
    space, entries = scene.spacetime, Entries()
    grids = np.meshgrid(*(np.linspace(span[0], span[1], 161) for span in spans.values()))
    for track in {track.row.twin: track for track in scene.tracks}.values():
        twin = scene.scenario.plans[track.row.twin]
        if not (isinstance(twin, Optimal) and twin.keep.numel()):
            continue
        x = np.tile(track.at.position[0], (grids[0].size, 1))
        x[:, list(spans)] = np.column_stack([grid.ravel() for grid in grids])
        # One picture cannot show a region that moves, with the sweep or along a hidden coordinate.
        hidden = [
            i for i in range(space.dimension) if i not in spans and (i == 0 or scene.travel[i])
        ]
        own = [other.p for other in scene.tracks if other.row.twin == track.row.twin]
        moving = [space.x[i] for i in hidden]
        moving += [space.p[int(i)] for i in np.flatnonzero(np.ptp(own, axis=0))]
        if any(depends(twin.keep, symbol) for symbol in moving):
            continue
        margin = Kernel([space.x, space.p], [twin.keep])(x, track.p)[0].min(axis=1)
        if (margin < 0).any():
            mesh = np.column_stack([project(x, track), margin]).T.reshape(3, *grids[0].shape)
            levels, look = [-np.inf, 0], {"colors": [track.colour], "alpha": 0.15, "zorder": 0.5}
            ax.contourf(*mesh[:2], np.ma.masked_invalid(mesh[2]), levels, **look)
            entries.append((Patch(fc=track.colour, alpha=0.15), f"{track.row.twin} keeps out"))
    return entries


def _landmark_keys(marks: list[Landmark]) -> Entries:
    return [
        (Patch(fc=_FILLS[kind], ec=style.INK, ls=_EDGES[kind], lw=0.9), kind)
        for kind in dict.fromkeys(mark.kind for mark in marks)
    ]


def _space_labels(scene: Scene, unit: str, tilted: bool) -> list[str]:
    roles = scene.roles
    if roles.azimuth is None:
        names = [scene.name(i) for i in range(1, scene.spacetime.dimension)]
        return [with_unit(name, unit) for name in names] + [""] * (3 - len(names))
    r = "R " if scene.throat is not None else f"{scene.name(roles.radius)} " if roles.radius else ""
    ring = f"{r}sin {scene.name(roles.polar)} " if roles.polar and tilted else r
    z = f"{r}cos {scene.name(roles.polar)}" if roles.polar else ""
    z = scene.name(roles.height) if roles.height and not z else z
    phi = scene.name(roles.azimuth)
    return [with_unit(name, unit) for name in (f"{ring}cos {phi}", f"{ring}sin {phi}", z)]


def _square(points: Array) -> tuple[Array, Array]:
    """Limits with a margin, none of them much narrower than the widest."""
    low, high = np.nanmin(points, axis=0), np.nanmax(points, axis=0)
    widest = (high - low).max()
    if widest <= 1e-9 * np.abs(points).max():
        widest = np.abs(points).max() or 1
    half = np.maximum((high - low) / 2 + 0.06 * widest, 0.3 * widest)
    return (low + high) / 2 - half, (low + high) / 2 + half


def _sized_rings(scene: Scene) -> list[tuple[Landmark, float]]:
    places = np.array([mark.place for mark in scene.rings])
    sizes = scene.drawn_radius(places, scene.tracks[0]).tolist() if scene.rings else []
    return [(m, size) for m, size in zip(scene.rings, sizes, strict=True) if np.isfinite(size)]


def _extent(scene: Scene) -> Array:
    """The points that must be in view: the paths, and the rings unless those would dwarf them."""
    span = np.ptp(scene.places, axis=0).max()
    sizes = [size for _, size in _sized_rings(scene) if size < 20 * span or not span]
    if scene.roles.radius and np.abs(scene.places).max() < 20 * span:
        sizes.append(0)  # the centre
    return np.vstack([scene.places, *(sign * np.eye(3) * s for s in sizes for sign in (-1, 1))])


def orbit(ax: Any, scene: Scene) -> Projection:
    shown = [0, 1]
    if scene.roles.azimuth is None:
        if scene.spacetime.dimension == 2:
            raise style.Undrawable("With one dimension of space there is no orbit; try spacetime.")
        shown = sorted(np.argsort(-scene.travel[1:], kind="stable")[:2].tolist())
    extent = _extent(scene)[:, shown]
    unit, size = scene.units.length(np.abs(extent).max())

    def project(x: Array, track: Track) -> Array:
        return scene.place(x, track)[:, shown] / size

    for mark, radius in sorted(_sized_rings(scene), key=lambda ring: -ring[1]):
        fill = _FILLS[mark.kind] if mark.hidden <= 0 else "none"
        ax.add_artist(
            Circle((0, 0), radius / size, fc=fill, ec=style.INK, ls=_EDGES[mark.kind], lw=0.9)
        )
    if scene.roles.radius and not scene.rings:
        ax.plot(0, 0, marker="+", color=style.GREY)
    entries = _draw_tracks(ax, scene, project, sided=True)
    low, high = _square(extent / size)
    roles, corners = scene.roles, size * np.array([low, high])
    if roles.azimuth is None:
        entries += _draw_keeps(
            ax, scene, project, {i + 1: corners[:, k] for k, i in enumerate(shown)}
        )
    elif roles.radius:
        # Only the near side of a throat, and the turn that the paths are in.
        inner, radii = scene.throat or 0, scene.events[:, roles.radius]
        outer = inner + np.copysign(1.5 * np.abs(corners).max(), radii[0] - inner)
        phi = scene.events[:, roles.azimuth]
        turn = scene.spacetime.periods(scene.tracks[0].p)[roles.azimuth] * np.array([-0.5, 0.5])
        spans = {roles.radius: np.array([inner, outer]), roles.azimuth: phi.mean() + turn}
        entries += _draw_keeps(ax, scene, project, spans)
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
    x, y = (_space_labels(scene, unit, not scene.is_flat)[i] for i in shown)
    style.label(ax, x + ", where 2πR is the circumference" * (scene.throat is not None), y)
    style.legend(ax, entries + _landmark_keys(scene.rings))
    return project


def _clock_ticks(ax: Any, scene: Scene, project: Projection) -> Entries:
    """Dots at equal steps of each twin's own clock, for a few twins."""
    if len(scene.tracks) > 4:
        return []
    longest = max(track.at.proper_time[-1] for track in scene.tracks)
    step = float(np.diff(ticker.MaxNLocator(14, steps=[1, 2, 5, 10]).tick_values(0, longest))[0])
    for track in scene.tracks:
        ages = np.arange(step, track.at.proper_time[-1], step)
        if len(ages):
            x = track.worldline.at(proper_time=ages).position
            ax.plot(*project(x, track).T, ls="", marker="o", ms=4, color=track.colour)
    text = f"own clock, every {scene.units.duration(f'{step:g}')}"
    return [(style.key(style.GREY, ls="", marker="o", ms=4), text)]


def spacetime(ax: Any, scene: Scene) -> Projection:
    roles, travel = scene.roles, scene.travel
    index = int(travel[1:].argmax()) + 1
    if roles.radius and (travel[roles.radius] > 1e-7 * travel.max() or not travel.any()):
        index = roles.radius
    # A line through the centre is unfolded, with the far side negative.
    far, unfolded = scene.places[np.linalg.norm(scene.places, axis=1).argmax()], False
    if index == roles.radius and scene.throat is None and scene.is_straight(scene.places):
        unfolded = bool((scene.places @ far < -1e-9 * far @ far).any())
    is_length = index not in (roles.azimuth, roles.polar)
    unit, size = scene.units.length(np.abs(scene.events[:, index]).max()) if is_length else ("", 1)

    def project(x: Array, track: Track) -> Array:
        across = scene.place(x, track) @ far / np.linalg.norm(far) if unfolded else x[:, index]
        return np.column_stack([across / size, x[:, 0] / scene.scenario.unit])

    entries = _draw_tracks(ax, scene, project) + _clock_ticks(ax, scene, project)
    across = np.concatenate([project(t.at.position, t)[:, 0] for t in scene.tracks])
    low, high = across.min(), across.max()
    span = high - low if high - low > 1e-9 * abs(high) else abs(high) or 1
    marks = scene.rings if index == roles.radius else scene.landmarks(index)
    marks = [m for m in marks if low - 2 * span < m.place / size < high + 2 * span]
    walls = [(m, s * m.place / size, s * m.hidden) for m in marks for s in (1, -1)[: 1 + unfolded]]
    ends = [low, high, *(place for _, place, _ in walls)]
    margin = 0.08 * np.ptp(ends) if np.ptp(ends) >= span else span / 2
    left, right = min(ends) - margin, max(ends) + margin
    for mark, place, hidden in walls:
        ax.axvline(place, color=style.INK, lw=0.9, ls=_EDGES[mark.kind], zorder=1)
        if hidden:
            ax.axvspan(place, right if hidden > 0 else left, fc=_FILLS[mark.kind], zorder=0)
    times = np.array(ax.get_ylim())
    if not unfolded:
        spans = {index: size * np.array([left, right]), 0: times * scene.scenario.unit}
        entries += _draw_keeps(ax, scene, project, spans)
    ax.set(xlim=(left, right), ylim=times)
    for kind in dict.fromkeys(mark.kind for mark in marks):
        line = style.key(ls=_EDGES[kind], lw=0.9), kind
        entries += _landmark_keys([m for m in marks if m.kind == kind and m.hidden]) or [line]
    name = scene.name(index) + ", negative past the centre" * unfolded
    style.label(ax, with_unit(name, unit), scene.time_label)
    style.legend(ax, entries)
    return project


def _azimuth(scene: Scene, tilt: int) -> int:
    """Of the oblique views, the one that spreads the paths widest and has them in plain sight."""
    front = 0.3 if tilt < 30 else -1  # looking down a funnel, it is the far wall that shows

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
    low, high = _square(points)
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), zlim=(low[2], high[2]))
    ax.set_box_aspect((high - low) / (high - low).max(), zoom=1.08)
    ax.set_proj_type("ortho")
    ax.view_init(elev=tilt, azim=_azimuth(scene, tilt))
    ax.computed_zorder = False
    for axis in (ax.xaxis, ax.yaxis, ax.zaxis):
        axis.set_major_locator(ticker.MaxNLocator(4, steps=[1, 2, 5, 10]))
        axis.set_pane_color((1, 1, 1, 0))
        axis.pane.set_edgecolor(style.FAINT)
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
    extent = _extent(scene)
    unit, size = scene.units.length(np.abs(extent).max())

    def project(x: Array, track: Track) -> Array:
        return scene.place(x, track) / size

    balls = [(radius / size, mark.kind) for mark, radius in _sized_rings(scene)]
    if scene.roles.polar and not scene.roles.radius:  # space is itself a sphere
        balls, extent = [(1 / size, THROAT)], np.vstack([np.eye(3), -np.eye(3)])
    meridian = np.linspace(0, np.pi, 19)
    for radius, kind in balls:
        if scene.roles.polar and kind != ERGOSURFACE:
            look = {"color": _FILLS[kind], "alpha": 0.25, "lw": 0}
            _revolve(ax, radius * np.sin(meridian), radius * np.cos(meridian), **look)
        _ring(ax, radius, 0, color=style.INK, lw=0.8, ls=_EDGES[kind])
    if scene.roles.radius and not balls:
        ax.plot(0, 0, 0, marker="+", color=style.GREY)
    # Shadows on the floor give the eye its depth.
    floor = _square(extent / size)[0][2]
    for track in scene.tracks:
        x, y, _ = project(track.at.position, track).T
        ax.plot(x, y, 0 * x + floor, color=track.colour, alpha=0.25, lw=1, zorder=0)
    entries = _draw_tracks(ax, scene, project, sided=True) + _landmark_keys(scene.rings)
    entries.append((style.key(style.GREY, alpha=0.4, lw=1), "shadow on the floor"))
    _frame(ax, scene, extent / size, _space_labels(scene, unit, True), entries, 20)
    return project


def embedding(ax: Any, scene: Scene) -> Projection:
    if not (index := scene.roles.radius):
        raise style.Undrawable("An embedding needs a radius and a periodic angle.")
    if not scene.is_embeddable:
        raise style.Undrawable("This space does not fit in flat space as a surface.")
    values, radius, height = scene.surface
    unit, size = scene.units.length(radius.max())
    level = np.interp(scene.throat, values, height) if scene.throat is not None else 0
    radius, height = radius / size, (height - level) / size

    def project(x: Array, track: Track) -> Array:
        r, z = (np.interp(x[:, index], values, f, np.nan, np.nan) for f in (radius, height))
        east, north, _ = scene.place(x, track).T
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
        _ring(ax, r, z, color=style.INK, lw=1.1, ls=_EDGES[mark.kind])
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
