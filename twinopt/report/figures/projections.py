"""How events become the points of a flat picture. Nothing here draws, or imports Matplotlib."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from twinopt.config.plans.base import Plan
from twinopt.config.plans.optimal import Optimal
from twinopt.numerics.kernel import Array, Kernel, depends
from twinopt.problem.worldline import Samples
from twinopt.report.figures.geometry import Landmark
from twinopt.report.figures.layout import Layout, Undrawable
from twinopt.report.text.labels import with_unit

Projection = Callable[[Array, Array], Array]
"""From events, (N, n), and swept values, (k,), to a picture's points, (N, 2 or 3)."""

_MAX_CLOCK_TICKS = 14  # on one path; more cannot be counted at a glance
_KEEP_GRID = 161  # points each way, at which a `keep` is sampled: about one for 3 pixels


@dataclass(frozen=True, eq=False)
class View:
    """A flat picture, which runs from the corner `low` to the corner `high`.

    `landmarks` are in the picture's units. In an orbit view they are circles round the origin,
    widest first, and in a spacetime diagram upright lines. `spans` gives the range of each of the
    coordinates that the picture shows, by index. `size` is its unit of length. Where a line through
    the centre is `unfolded`, that is the unit vector along it, in the space of `Layout.place`.
    """

    project: Projection
    labels: tuple[str, str]
    low: Array
    high: Array
    landmarks: list[Landmark]
    spans: dict[int, Array]
    size: float
    unfolded: Array | None = None


def view_for(layout: Layout) -> Literal["spacetime", "orbit", "space"]:
    """The kind of picture that suits the paths."""
    if layout.spacetime.dimension == 2 or layout.is_straight(layout.places):
        return "spacetime"
    on_sphere = layout.roles.polar and not layout.roles.radius
    return "orbit" if layout.is_flat and not on_sphere else "space"


def space_labels(layout: Layout, unit: str, tilted: bool) -> list[str]:
    roles = layout.roles
    if roles.azimuth is None:
        names = [layout.name(i) for i in range(1, layout.spacetime.dimension)]
        return [with_unit(name, unit) for name in names] + [""] * (3 - len(names))
    r = (
        "R "
        if layout.throat is not None
        else f"{layout.name(roles.radius)} "
        if roles.radius
        else ""
    )
    ring = f"{r}sin {layout.name(roles.polar)} " if roles.polar and tilted else r
    z = f"{r}cos {layout.name(roles.polar)}" if roles.polar else ""
    z = layout.name(roles.height) if roles.height and not z else z
    phi = layout.name(roles.azimuth)
    return [with_unit(name, unit) for name in (f"{ring}cos {phi}", f"{ring}sin {phi}", z)]


def square(points: Array) -> tuple[Array, Array]:
    """Limits with a margin, none of them much narrower than the widest."""
    low, high = np.nanmin(points, axis=0), np.nanmax(points, axis=0)
    widest = (high - low).max()
    if widest <= 1e-9 * np.abs(points).max():
        widest = np.abs(points).max() or 1
    half = np.maximum((high - low) / 2 + 0.06 * widest, 0.3 * widest)
    return (low + high) / 2 - half, (low + high) / 2 + half


def sized_rings(layout: Layout) -> list[tuple[Landmark, float]]:
    places = np.array([mark.place for mark in layout.rings])
    sizes = layout.drawn_radius(places, layout.p).tolist() if layout.rings else []
    return [(m, size) for m, size in zip(layout.rings, sizes, strict=True) if np.isfinite(size)]


def extent_of(layout: Layout) -> Array:
    """The points that must be in view: the paths, and the rings unless those would dwarf them."""
    span = np.ptp(layout.places, axis=0).max()
    sizes = [size for _, size in sized_rings(layout) if size < 20 * span or not span]
    if layout.roles.radius and np.abs(layout.places).max() < 20 * span:
        sizes.append(0)  # the centre
    return np.vstack([layout.places, *(sign * np.eye(3) * s for s in sizes for sign in (-1, 1))])


def orbit_view(layout: Layout) -> View:
    """The paths from above, to be drawn at equal aspect."""
    roles, shown = layout.roles, [0, 1]
    if roles.azimuth is None:
        if layout.spacetime.dimension == 2:
            raise Undrawable("With one dimension of space there is no orbit; try spacetime.")
        shown = sorted(np.argsort(-layout.travel[1:], kind="stable")[:2].tolist())
    extent = extent_of(layout)[:, shown]
    unit, size = layout.units.length(np.abs(extent).max())

    def project(x: Array, p: Array) -> Array:
        return layout.place(x, p)[:, shown] / size

    low, high = square(extent / size)
    corners, spans = size * np.array([low, high]), {}
    if roles.azimuth is None:
        spans = {i + 1: corners[:, k] for k, i in enumerate(shown)}
    elif roles.radius:
        # Only the near side of a throat, and the turn that the paths are in.
        inner, radii = layout.throat or 0, layout.events[:, roles.radius]
        outer = inner + np.copysign(1.5 * np.abs(corners).max(), radii[0] - inner)
        phi = layout.events[:, roles.azimuth]
        turn = layout.spacetime.periods(layout.p)[roles.azimuth] * np.array([-0.5, 0.5])
        spans = {roles.radius: np.array([inner, outer]), roles.azimuth: phi.mean() + turn}
    rings = [replace(mark, place=radius / size) for mark, radius in sized_rings(layout)]
    x, y = (space_labels(layout, unit, not layout.is_flat)[i] for i in shown)
    x += ", where 2πR is the circumference" * (layout.throat is not None)
    return View(
        project, (x, y), low, high, sorted(rings, key=lambda ring: -ring.place), spans, size
    )


def spacetime_view(layout: Layout) -> View:
    """The radius, or the coordinate that changes most, with time upwards."""
    roles, travel = layout.roles, layout.travel
    index = int(travel[1:].argmax()) + 1
    if roles.radius and (travel[roles.radius] > 1e-7 * travel.max() or not travel.any()):
        index = roles.radius
    # A line through the centre is unfolded, with the far side negative.
    far, unfolded = layout.places[np.linalg.norm(layout.places, axis=1).argmax()], False
    if index == roles.radius and layout.throat is None and layout.is_straight(layout.places):
        unfolded = bool((layout.places @ far < -1e-9 * far @ far).any())
    is_length = index not in (roles.azimuth, roles.polar)
    unit, size = (
        layout.units.length(np.abs(layout.events[:, index]).max()) if is_length else ("", 1)
    )

    def project(x: Array, p: Array) -> Array:
        across = layout.place(x, p) @ far / np.linalg.norm(far) if unfolded else x[:, index]
        return np.column_stack([across / size, x[:, 0] / layout.scenario.unit])

    points = np.concatenate([project(x, p) for x, p in layout.paths])
    (low, first), (high, last) = points.min(axis=0), points.max(axis=0)
    span = high - low if high - low > 1e-9 * abs(high) else abs(high) or 1
    boundaries = [
        Landmark(mark.kind, side * mark.place / size, side * mark.hidden)
        for mark in (layout.rings if index == roles.radius else layout.landmarks(index))
        if low - 2 * span < mark.place / size < high + 2 * span
        for side in (1, -1)[: 1 + unfolded]
    ]
    ends = [low, high, *(boundary.place for boundary in boundaries)]
    margins = np.array([0.08 * np.ptp(ends) if np.ptp(ends) >= span else span / 2, 0])
    margins[1] = 0.05 * (last - first or span)
    corners = np.array([[min(ends), first] - margins, [max(ends), last] + margins])
    spans = {index: size * corners[:, 0], 0: layout.scenario.unit * corners[:, 1]}
    name = with_unit(layout.name(index) + ", negative past the centre" * unfolded, unit)
    labels = name, layout.time_label
    along = far / np.linalg.norm(far) if unfolded else None
    return View(project, labels, corners[0], corners[1], boundaries, spans, size, along)


def exhaust(layout: Layout, project: Projection, at: Samples, p: Array, ranges: Array) -> Array:
    """Unit vectors along which the exhaust leaves, or zeros, in a picture whose axes have these
    `ranges` and are drawn equally long. It goes against the path's bending away from free fall."""
    u, a = at.four_velocity, at.four_acceleration
    push = (a - a[:, :1] * u / u[:, :1]) / np.maximum(at.felt_acceleration, 1e-300)[:, None]
    step = 1e-6 * (layout.travel.max() or np.abs(layout.places).max() or 1)
    way = (project(at.position, p) - project(at.position + step * push, p)) / ranges
    return np.nan_to_num(way / np.linalg.norm(way, axis=1, keepdims=True))


def clock_step(eldest_age: float) -> float:
    """A round proper time at which to tick the twins' clocks along their paths."""
    least = eldest_age / _MAX_CLOCK_TICKS
    steps = np.array([1, 2, 5, 10]) * 10 ** np.floor(np.log10(least))
    return float(steps[steps >= least][0])


def keep_margin(layout: Layout, view: View, twin: Plan, event: Array, p: Array) -> Array | None:
    """If the twin's `keep` bars part of the view, a grid of shape (3, N, N): the picture's two
    coordinates, and a margin that is negative where she must not go. `event` gives the hidden
    coordinates, and `p`, (B, k), the swept values of all her paths in the picture."""
    space, spans = layout.spacetime, view.spans
    if not (spans and view.unfolded is None and isinstance(twin, Optimal) and twin.keep.numel()):
        return None
    # One picture cannot show a region that moves, with the sweep or along a hidden coordinate.
    hidden = [i for i in range(space.dimension) if i not in spans and (i == 0 or layout.travel[i])]
    moving = [space.x[i] for i in hidden]
    moving += [space.p[int(i)] for i in np.flatnonzero(np.ptp(p, axis=0))]
    if any(depends(twin.keep, symbol) for symbol in moving):
        return None
    grids = np.meshgrid(*(np.linspace(span[0], span[1], _KEEP_GRID) for span in spans.values()))
    x = np.tile(event, (grids[0].size, 1))
    x[:, list(spans)] = np.column_stack([grid.ravel() for grid in grids])
    margin = Kernel([space.x, space.p], [twin.keep])(x, p[0])[0].min(axis=1)
    if not (margin < 0).any():
        return None
    return np.column_stack([view.project(x, p[0]), margin]).T.reshape(3, *grids[0].shape)
