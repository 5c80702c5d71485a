"""How events become the points of a flat picture. Nothing here draws, or imports Matplotlib."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from twinopt.numerics.kernel import Array, Kernel, depends
from twinopt.report.geometry import Landmark
from twinopt.report.labels import with_unit
from twinopt.report.scene import Scene, Track, Undrawable
from twinopt.study.plans.optimal import Optimal

Projection = Callable[[Array, Track], Array]
"""From events, (N, n), to a picture's points, (N, 2 or 3). The track gives the swept values."""

_MAX_CLOCK_TICKS = 14
_KEEP_GRID = 161  # points each way, at which a `keep` is looked at


@dataclass(frozen=True, eq=False)
class View:
    """A flat picture, which runs from the corner `low` to the corner `high`.

    `landmarks` are in the picture's units. In an orbit view they are circles round the origin,
    widest first, and in a spacetime diagram upright lines. `spans` gives the range of each of the
    two coordinates that the picture shows, by index, and is empty if it shows no such pair.
    """

    project: Projection
    labels: tuple[str, str]
    low: Array
    high: Array
    landmarks: list[Landmark]
    spans: dict[int, Array]


def view_for(scene: Scene) -> Literal["spacetime", "orbit", "space"]:
    """The kind of picture that suits the paths."""
    if scene.spacetime.dimension == 2 or scene.is_straight(scene.places):
        return "spacetime"
    on_sphere = scene.roles.polar and not scene.roles.radius
    return "orbit" if scene.is_flat and not on_sphere else "space"


def space_labels(scene: Scene, unit: str, tilted: bool) -> list[str]:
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


def square(points: Array) -> tuple[Array, Array]:
    """Limits with a margin, none of them much narrower than the widest."""
    low, high = np.nanmin(points, axis=0), np.nanmax(points, axis=0)
    widest = (high - low).max()
    if widest <= 1e-9 * np.abs(points).max():
        widest = np.abs(points).max() or 1
    half = np.maximum((high - low) / 2 + 0.06 * widest, 0.3 * widest)
    return (low + high) / 2 - half, (low + high) / 2 + half


def sized_rings(scene: Scene) -> list[tuple[Landmark, float]]:
    places = np.array([mark.place for mark in scene.rings])
    sizes = scene.drawn_radius(places, scene.tracks[0]).tolist() if scene.rings else []
    return [(m, size) for m, size in zip(scene.rings, sizes, strict=True) if np.isfinite(size)]


def extent_of(scene: Scene) -> Array:
    """The points that must be in view: the paths, and the rings unless those would dwarf them."""
    span = np.ptp(scene.places, axis=0).max()
    sizes = [size for _, size in sized_rings(scene) if size < 20 * span or not span]
    if scene.roles.radius and np.abs(scene.places).max() < 20 * span:
        sizes.append(0)  # the centre
    return np.vstack([scene.places, *(sign * np.eye(3) * s for s in sizes for sign in (-1, 1))])


def orbit_view(scene: Scene) -> View:
    """The paths from above, to be drawn at equal aspect."""
    roles, shown = scene.roles, [0, 1]
    if roles.azimuth is None:
        if scene.spacetime.dimension == 2:
            raise Undrawable("With one dimension of space there is no orbit; try spacetime.")
        shown = sorted(np.argsort(-scene.travel[1:], kind="stable")[:2].tolist())
    extent = extent_of(scene)[:, shown]
    unit, size = scene.units.length(np.abs(extent).max())

    def project(x: Array, track: Track) -> Array:
        return scene.place(x, track)[:, shown] / size

    low, high = square(extent / size)
    corners, spans = size * np.array([low, high]), {}
    if roles.azimuth is None:
        spans = {i + 1: corners[:, k] for k, i in enumerate(shown)}
    elif roles.radius:
        # Only the near side of a throat, and the turn that the paths are in.
        inner, radii = scene.throat or 0, scene.events[:, roles.radius]
        outer = inner + np.copysign(1.5 * np.abs(corners).max(), radii[0] - inner)
        phi = scene.events[:, roles.azimuth]
        turn = scene.spacetime.periods(scene.tracks[0].p)[roles.azimuth] * np.array([-0.5, 0.5])
        spans = {roles.radius: np.array([inner, outer]), roles.azimuth: phi.mean() + turn}
    rings = [replace(mark, place=radius / size) for mark, radius in sized_rings(scene)]
    x, y = (space_labels(scene, unit, not scene.is_flat)[i] for i in shown)
    x += ", where 2πR is the circumference" * (scene.throat is not None)
    return View(project, (x, y), low, high, sorted(rings, key=lambda ring: -ring.place), spans)


def spacetime_view(scene: Scene) -> View:
    """The radius, or the coordinate that changes most, with time upwards."""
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

    points = np.concatenate([project(track.at.position, track) for track in scene.tracks])
    (low, first), (high, last) = points.min(axis=0), points.max(axis=0)
    span = high - low if high - low > 1e-9 * abs(high) else abs(high) or 1
    walls = [
        Landmark(mark.kind, side * mark.place / size, side * mark.hidden)
        for mark in (scene.rings if index == roles.radius else scene.landmarks(index))
        if low - 2 * span < mark.place / size < high + 2 * span
        for side in (1, -1)[: 1 + unfolded]
    ]
    ends = [low, high, *(wall.place for wall in walls)]
    margins = np.array([0.08 * np.ptp(ends) if np.ptp(ends) >= span else span / 2, 0])
    margins[1] = 0.05 * (last - first or span)
    corners = np.array([[min(ends), first] - margins, [max(ends), last] + margins])
    spans = {index: size * corners[:, 0], 0: scene.scenario.unit * corners[:, 1]}
    name = with_unit(scene.name(index) + ", negative past the centre" * unfolded, unit)
    labels = name, scene.time_label
    return View(project, labels, corners[0], corners[1], walls, {} if unfolded else spans)


def clock_step(scene: Scene) -> float:
    """A round proper time at which to tick the twins' clocks along their paths."""
    least = max(track.at.proper_time[-1] for track in scene.tracks) / _MAX_CLOCK_TICKS
    steps = np.array([1, 2, 5, 10]) * 10 ** np.floor(np.log10(least))
    return float(steps[steps >= least][0])


def keep_margins(scene: Scene, view: View) -> Iterator[tuple[Track, Array]]:
    """For each twin whose `keep` bars part of the view, a grid of shape (3, N, N): the picture's
    two coordinates, and a margin that is negative where she must not go."""
    space, spans = scene.spacetime, view.spans
    grids = np.meshgrid(*(np.linspace(span[0], span[1], _KEEP_GRID) for span in spans.values()))
    for track in {track.row.twin: track for track in scene.tracks}.values() if spans else ():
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
            mesh = np.column_stack([view.project(x, track), margin])
            yield track, mesh.T.reshape(3, *grids[0].shape)
