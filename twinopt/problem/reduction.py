"""Symmetry reduction: the chart to solve in, and the coordinates that need not move.

It is all found by probing, so it is only ever a shortcut to a candidate. The verifier works in
the user's own metric.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import TypeVar

import casadi as ca
import numpy as np

from twinopt.numerics.kernel import Array, depends
from twinopt.problem import scaling
from twinopt.problem.equations import Held
from twinopt.problem.outcome import Reason
from twinopt.problem.problem import Problem, TwoEvent
from twinopt.progress import searching
from twinopt.spacetime import observers, slicing, symmetry
from twinopt.spacetime.axes import axes_of
from twinopt.spacetime.charts import Chart
from twinopt.spacetime.metric import Spacetime
from twinopt.spacetime.symmetry import Sphere

T = TypeVar("T")

ROUNDED = 1e-13
"""A smaller part of a unit vector, or of an angle, is rounding."""


@dataclass(frozen=True)
class Reduction:
    """`sphere` is the spherical symmetry that it relies on, if any."""

    chart: Chart
    held: Held = ()
    sphere: Sphere | None = None


def with_symmetry_first(
    solve: Callable[[bool], T], reasons: Callable[[T], Iterable[Reason | None]]
) -> T:
    """`solve(True)`, which may rely on symmetry; or `solve(False)`, which must not, if any of the
    verifier's `reasons` for the first result is BROKEN_SYMMETRY."""
    found = solve(True)
    if Reason.BROKEN_SYMMETRY not in reasons(found):
        return found
    with searching("without symmetry"):
        return solve(False)


def sphere_between(
    space: Spacetime, start: Array, end: Array, p: Array, symmetric: bool = True
) -> Sphere | None:
    """The spherical symmetry that probes find near two events, each (n,), if it may be assumed."""
    return symmetry.spheres(space, start[None], end[None], p[None])[0] if symmetric else None


def into_orbital_plane(
    sphere: Sphere, start: Array, x: Array, v: Array, axes: Array | None = None
) -> tuple[Array, Array, Array]:
    """Events x and vectors v, both (B, n), in the round charts whose equators hold x and `start`,
    and those charts' axes, (B, 9). The start has azimuth zero, and x is half a turn on or less.
    If `axes` are given, the vectors are resolved along those."""
    whole = symmetry.whole_turns(x[:, sphere.phi] - start[:, sphere.phi])
    swept, own = symmetry.orbital_plane(sphere, start, x, -whole)
    axes = own if axes is None else axes
    rate = symmetry.bearing_rate(sphere, x, v)
    first, ahead, normal = (axes.reshape(-1, 3, 3) @ rate[..., None])[..., 0].T
    x, v = x.copy(), v.copy()
    x[:, sphere.theta], x[:, sphere.phi] = np.pi / 2, swept
    v[:, sphere.theta], v[:, sphere.phi] = -normal, ahead * np.cos(swept) - first * np.sin(swept)
    return x, v, axes


def angles(space: Spacetime, p: Array) -> tuple[Sphere | None, bool]:
    """The polar angle and the azimuth, whether or not the metric is spherical; failing those, the
    distance from an axis and its azimuth. Also whether it is the latter."""
    whole = np.abs(space.periods(p) - 2 * np.pi) < ROUNDED
    axes = [axis for axis in axes_of(space) if whole[axis.azimuth] and not axis.polar]
    if poles := [axis for axis in axes if axis.value]:
        pair = poles[-1].coordinate, poles[-1].azimuth
        rest = [i for i in range(1, space.dimension) if i not in pair]
        return Sphere(*pair, rest[0] if len(rest) == 1 else None), False
    return (Sphere(axes[0].coordinate, axes[0].azimuth, None), True) if axes else (None, False)


def round_spheres(problem: Problem, start: Array, end: Array) -> list[Sphere | None]:
    """Each path's spherical symmetry, unless its own formulas use the angles."""
    space, terms = problem.spacetime, problem.terms
    found = symmetry.spheres(space, start, end, problem.p)
    kept = {s: s for s in set(found) if s and not depends(terms, space.x[[s.theta, s.phi]])}
    return [kept.get(sphere) if sphere else None for sphere in found]


def mirrors(space: Spacetime, candidates: list[int], events: Array, p: Array) -> list[int]:
    """Those coordinates, equal at all the events, whose surfaces free fall never leaves."""
    if not candidates:
        return []
    near, spread = scaling.surroundings(space, events, p), events[-1] - events[0]
    light = np.append(1, near.lapses.max() / near.stretch) * spread[0]
    # A probe that strays as far as light would often leave the chart.
    spread = np.where(spread, spread, np.where(events[0], events[0], light) / 20)
    return [i for i in candidates if symmetry.is_mirror(space, i, events[0], spread, p)]


def plane_through(bearings: Array) -> Array:
    """Three axes, as rows: the last is normal to the plane that best fits the bearings, (K, 3),
    and the first is next to the first of them."""
    normal = np.linalg.svd(bearings, full_matrices=len(bearings) < 3)[2][2]
    first = bearings[0] - (bearings[0] @ normal) * normal
    first /= np.linalg.norm(first)
    return np.array([first, np.cross(normal, first), normal])


def _layouts(problem: Problem, symmetric: bool) -> list[tuple[object, ...]]:
    """For each path: its sphere, the coordinates in which its events agree, those that are on an
    axis, its tilt, and whether it has a singular end."""
    space, start, end, p = problem.spacetime, problem.start, problem.end, problem.p
    spheres = round_spheres(problem, start, end) if symmetric else [None] * len(p)
    on_axis = (observers.off_axis(space, start, p) != start) | (
        observers.off_axis(space, end, p) != end
    )
    singular = observers.is_singular(space, start, p) | observers.is_singular(space, end, p)
    same = np.where((start == end) & symmetric, start, np.inf)
    for i in range(space.dimension):
        if i == 0 or i in space.periodic:
            same[:, i] = np.inf
        elif not depends(ca.veccat(space.g, space.domain, problem.terms), space.x[i]):
            same[np.isfinite(same[:, i]), i] = -np.inf
    for sphere in filter(None, set(spheres)):
        level = same[:, sphere.theta] == np.pi / 2
        rows = np.array([found == sphere for found in spheres])
        same[rows] = np.inf
        same[rows & level, sphere.theta] = np.pi / 2
    parts = map(tuple, same.tolist()), map(tuple, on_axis.tolist())
    tilts = slicing.tilts(space, start, end, p)[0].tolist()
    return list(zip(spheres, *parts, tilts, singular.tolist(), strict=True))


def layouts(problem: Problem) -> list[tuple[object, ...]]:
    """Equal for paths that are solved in the same chart, with the same coordinates held."""
    return _layouts(problem, symmetric=True)


def reduction(problem: TwoEvent, symmetric: bool = True) -> Reduction:
    """The simplest for one path between two events; if not `symmetric`, with nothing assumed."""
    space, p, a = problem.spacetime, problem.p[0], problem.acceleration
    sphere, same, on_axis, tilt, singular = _layouts(problem, symmetric)[0]
    assert isinstance(same, tuple) and isinstance(on_axis, tuple) and isinstance(tilt, int)
    own = Chart.of(space, tilt=tilt or None, graded=bool(singular))
    pushed = [] if a is None else [i + 1 for i in range(a.numel()) if not a[i].is_zero()]
    if isinstance(sphere, Sphere) and not {sphere.theta, sphere.phi} & set(pushed):
        level = same[sphere.theta] == np.pi / 2
        chart = own if level else own.reformed("round", sphere)
        planar = Reduction(chart, ((sphere.theta, np.pi / 2),), sphere)
        return radial(planar) if sphere.radius and on_axis[sphere.radius] else planar
    pair, is_disc = angles(space, p)
    if pair and on_axis[pair.theta]:
        return Reduction(own.reformed("disc" if is_disc else "turned", pair))
    candidates = [i for i, value in enumerate(same) if value < np.inf and i not in pushed]
    held = mirrors(space, candidates, np.vstack([problem.start, problem.end]), p)
    held = held[len(held) == space.dimension - 1 :]  # one coordinate always moves
    return Reduction(own, tuple((i, None if same[i] == -np.inf else same[i]) for i in held))


def radial(planar: Reduction) -> Reduction:
    """Along the line through the centre and the start, or else the end."""
    sphere = planar.sphere
    assert sphere
    held = tuple(sorted([(sphere.theta, 0.0), (sphere.phi, 0.0)]))
    return replace(planar, chart=planar.chart.reformed("cartesian", sphere), held=held)
