"""Symmetry reduction: the chart to solve in, and the coordinates that need not move.

Symmetry is found by probing the metric near a problem's stations, so it only shortens the way to a
candidate. The verifier works in the user's own metric, and `with_symmetry_first` solves again if it
rejects the assumption. `stations.carried` takes events and velocities into the chosen chart.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import TypeVar

import casadi as ca
import numpy as np

from twinopt.numerics.kernel import Array, depends, uses
from twinopt.problem import scaling, stations
from twinopt.problem.equations import Held
from twinopt.problem.outcome import Reason
from twinopt.problem.problem import Mission, Problem, TwoEvent
from twinopt.progress import searching
from twinopt.spacetime import observers, slicing, symmetry
from twinopt.spacetime.charts import Chart, Form
from twinopt.spacetime.metric import Spacetime
from twinopt.spacetime.regular import Degeneracy, plane_through
from twinopt.spacetime.symmetry import ROUNDED, Sphere

T = TypeVar("T")
_Choice = tuple[Form, Sphere | None, Array | None]  # with the axes, unless they are the usual ones
_OWN: _Choice = "own", None, None

_POLAR = 0.35  # sin(theta), below which the azimuth turns too fast for a coarse mesh
_PROBED = 20  # probes stray by one part in this of a coordinate, and so stay inside the chart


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


def _pushed(problem: Problem) -> list[int]:
    """The coordinates along which a prescribed acceleration acts."""
    a = problem.acceleration if isinstance(problem, TwoEvent) else None
    return [] if a is None else [i + 1 for i in range(a.numel()) if not a[i].is_zero()]


def round_spheres(problem: Problem) -> list[Sphere | None]:
    """Each path's spherical symmetry, unless a prescribed acceleration depends on the angles. A
    mission's path constraints may depend on them, because they are carried into the chart."""
    space, p, events = problem.spacetime, problem.p, stations.places(problem)
    start, end = events[:, 0], events[:, -1]
    if isinstance(problem, Mission):
        start, end = (observers.off_axis(space, x, p) for x in (start, end))
        return symmetry.spheres(space, start, end, p)
    found = symmetry.spheres(space, start, end, p)
    kept = [s for s in set(found) if s and not depends(problem.terms, space.x[[s.theta, s.phi]])]
    return [sphere if sphere in kept else None for sphere in found]


def _assumed_sphere(problem: Problem, symmetric: bool) -> Sphere | None:
    sphere = round_spheres(problem)[0] if symmetric else None
    return sphere if sphere and not {sphere.theta, sphere.phi} & set(_pushed(problem)) else None


def can_turn(problem: Mission, turned: list[int]) -> bool:
    """Whether the mission can still be stated in a chart that mixes some coordinates."""
    for event, velocity in zip(*problem.stations(), strict=True):
        if isinstance(velocity, str):
            return False
        free = np.isnan(event[turned])
        moves = velocity is not None and velocity[np.subtract(turned, 1)].any()
        if free.any() and (moves or not free.all()):
            return False
    # A path constraint reads an angle as it runs on from the start, and other charts wrap it.
    space = problem.spacetime
    winding = [k for k in turned if k in space.periodic]
    if depends(problem.keep, space.x[winding, 0]) and not stations.on_axis(problem).any():
        return False
    return problem.objective.quantity not in turned


def _is_equatorial(problem: Problem, sphere: Sphere) -> bool:
    if isinstance(problem, Mission):
        return bool(np.abs(stations.bearings(problem, sphere)[:, 2]).max() < ROUNDED)
    return bool((stations.places(problem)[0, :, sphere.theta] == np.pi / 2).all())


def _in_plane_of_ends(problem: Problem, sphere: Sphere | None, axis: Degeneracy | None) -> _Choice:
    """The chart for a given winding, which is counted in the plane of the start and the end. It is
    the user's own unless symmetry removes a coordinate, or a station lies on an axis."""
    on_axis = stations.on_axis(problem)[0]
    if sphere and not np.isnan(problem.end[0, sphere.phi]):
        if sphere.radius and on_axis[sphere.radius]:
            return "cartesian", sphere, None
        return _OWN if _is_equatorial(problem, sphere) else ("round", sphere, None)
    return (axis.form, axis.sphere, None) if axis and on_axis[axis.sphere.theta] else _OWN


def _choices(problem: Problem, sphere: Sphere | None) -> list[_Choice]:
    """The spatial coordinates worth trying, best first, if a `sphere` may be assumed.

    A path between two events gets one chart, and changes it if a guess grazes an axis. A mission
    that is free to wind may go anywhere, so it is offered charts without poles or a centre too.
    """
    space, p = problem.spacetime, problem.p[0]
    axis = Degeneracy.of(space, p)
    if not isinstance(problem, Mission):
        return [_in_plane_of_ends(problem, sphere, axis)]
    if not (axis and can_turn(problem, [axis.sphere.theta, axis.sphere.phi])):
        return [_OWN]
    on_axis, (events,) = stations.on_axis(problem).any(), stations.places(problem)
    if not (problem.any_winding or on_axis):
        return [_in_plane_of_ends(problem, sphere, axis)]
    farthest = np.abs(events).max(axis=0)
    if axis.form == "disc":
        disc: _Choice = "disc", axis.sphere, None
        return [disc] if on_axis else [disc, _OWN] if axis.is_smooth(space, farthest, p) else [_OWN]
    bearings = stations.bearings(problem, axis.sphere)
    axes, is_equatorial = plane_through(bearings), _is_equatorial(problem, axis.sphere)
    if not sphere:
        if is_equatorial:
            return [_OWN]
        turned: _Choice = "turned", axis.sphere, axes
        passes_pole = abs(axes[2, 2]) < _POLAR and np.abs(bearings[:, 2]).max() > _POLAR
        return [turned] if on_axis else [turned, _OWN] if passes_pole else [_OWN, turned]
    polar: _Choice = _OWN if is_equatorial else ("round", sphere, axes)
    if (
        sphere.radius
        and can_turn(problem, [sphere.radius, sphere.theta, sphere.phi])
        and symmetry.has_regular_centre(space, sphere, farthest, p)
    ):
        cartesian: _Choice = "cartesian", sphere, axes
        return [cartesian, polar] if events[:, sphere.radius].all() else [cartesian]
    return [polar]


def _with_time(problem: Problem) -> Chart:
    """The user's spatial coordinates, with a time that is tilted or graded as the ends require."""
    space, events = problem.spacetime, stations.places(problem)[:1]
    tilt = int(slicing.tilts(space, events[:, 0], events[:, -1], problem.p[:1])[0][0])
    graded = not (tilt and isinstance(problem, Mission)) and stations.graded_ends(problem)[0].any()
    return Chart.of(space, tilt=tilt or None, graded=bool(graded))


def charts(problem: Problem, symmetric: bool) -> list[tuple[Chart, Array]]:
    """The charts worth trying for one path, best first, each with its parameters."""
    own, found = _with_time(problem), []
    for form, sphere, axes in _choices(problem, _assumed_sphere(problem, symmetric)):
        chart = own.reformed(form, sphere)
        found.append((chart, stations.parameters(problem, chart, axes)[0]))
    return found


def mirrors(
    space: Spacetime, candidates: list[int], ends: Array, p: Array, least_moving: int = 1
) -> list[int]:
    """Those of some coordinates, each equal at all the stations, that may be held there because
    free fall never leaves their surfaces. The metric is probed between two `ends`, (2, n)."""
    if not candidates:
        return []
    spread = ends[1] - ends[0]
    light = scaling.surroundings(space, ends, p).light * spread[0]
    spread = np.where(spread, spread, np.where(ends[0], ends[0], light) / _PROBED)
    held = [i for i in candidates if symmetry.is_mirror(space, i, ends[0], spread, p)]
    return held[max(least_moving + len(held) - (space.dimension - 1), 0) :]


def _shared_values(problem: Problem) -> Array:
    """Shape (B, n): the value of each spatial coordinate that is not periodic and is the same at
    both events. It is -inf if no formula uses that value, and inf for all other coordinates."""
    space = problem.spacetime
    same = np.where(problem.start == problem.end, problem.start, np.inf)
    same[:, [0, *space.periodic]] = np.inf
    unused = np.logical_not(uses(ca.veccat(space.g, space.domain, problem.terms), space.x))
    return np.where(unused & np.isfinite(same), -np.inf, same)


def reduction(problem: TwoEvent, symmetric: bool = True) -> Reduction:
    """The simplest for one path between two events; if not `symmetric`, with nothing assumed."""
    sphere = _assumed_sphere(problem, symmetric)
    chart = _with_time(problem).reformed(*_choices(problem, sphere)[0][:2])
    if sphere:
        planar = Reduction(chart, ((sphere.theta, np.pi / 2),), sphere)
        return radial(planar) if chart.form == "cartesian" else planar
    if chart.sphere or not symmetric:
        return Reduction(chart)
    same, pushed = _shared_values(problem)[0].tolist(), _pushed(problem)
    candidates = [i for i, value in enumerate(same) if value < np.inf and i not in pushed]
    if unused := round_spheres(problem)[0]:  # a thrust across the radius leaves only the equator
        candidates = [i for i in candidates if i == unused.theta and same[i] == np.pi / 2]
    held = mirrors(problem.spacetime, candidates, stations.places(problem)[0], problem.p[0])
    return Reduction(chart, tuple((i, None if same[i] == -np.inf else same[i]) for i in held))


def radial(planar: Reduction) -> Reduction:
    """Along the line through the centre and the start, or else the end."""
    sphere = planar.sphere
    assert sphere
    held = tuple(sorted([(sphere.theta, 0.0), (sphere.phi, 0.0)]))
    return replace(planar, chart=planar.chart.reformed("cartesian", sphere), held=held)


def layouts(problem: Problem) -> list[tuple[object, ...]]:
    """A key for each path between two events. Paths with equal keys have the same `reduction`."""
    spheres, same = round_spheres(problem), _shared_values(problem)
    for sphere in filter(None, set(spheres)):
        equatorial = same[:, sphere.theta] == np.pi / 2
        rows = np.array([found == sphere for found in spheres])
        same[rows] = np.inf
        same[rows & equatorial, sphere.theta] = np.pi / 2
    tilts = slicing.tilts(problem.spacetime, problem.start, problem.end, problem.p)[0]
    graded = stations.graded_ends(problem).any(axis=1)
    keys = np.column_stack([same, stations.on_axis(problem), tilts, graded]).tolist()
    return [(sphere, *key) for sphere, key in zip(spheres, keys, strict=True)]
