"""From a Problem to a ControlProblem: the chart, the coordinates that move, and the units."""

from dataclasses import replace

import numpy as np

from twinopt.numerics.kernel import Array, depends
from twinopt.problem.control import estimate
from twinopt.problem.control.dynamics import Dynamics
from twinopt.problem.control.scaled import ELDEST, ControlProblem
from twinopt.problem.problem import Objective, Problem, Velocity
from twinopt.spacetime import observers, orbits, symmetry
from twinopt.spacetime.axes import axes_of
from twinopt.spacetime.charts import Chart
from twinopt.spacetime.symmetry import Sphere

_ROUNDED = 1e-13  # a smaller part of a unit vector is rounding
_POLAR = 0.35  # sin(theta), below which the azimuth turns too fast for a coarse mesh


def stations(problem: Problem) -> tuple[Array, list[Velocity]]:
    """The start, the waypoints and the end, with their velocities. A circular orbit's is given as
    numbers unless it depends on a free coordinate."""
    space, via = problem.spacetime, problem.waypoints
    events = np.vstack([problem.start, *(point.event for point in via), problem.end])
    given = [problem.start_velocity, *(point.velocity for point in via), problem.end_velocity]
    velocities: list[Velocity] = []
    for event, velocity in zip(events, given, strict=True):
        free = np.flatnonzero(np.isnan(event)).tolist()
        if isinstance(velocity, str) and not depends(space.g, space.x[free, 0]):
            velocity = orbits.circular(space, np.nan_to_num(event), problem.p[0])
        velocities.append(np.ravel(velocity) if isinstance(velocity, np.ndarray) else velocity)
    return events, velocities


def _angles(problem: Problem) -> Sphere | None:
    """The polar angle and the azimuth, whether or not the metric is spherical."""
    space = problem.spacetime
    poles = [axis for axis in axes_of(space) if axis.value and not axis.polar]
    if not poles or abs(space.periods(problem.p[0])[poles[0].azimuth] - 2 * np.pi) > _ROUNDED:
        return None
    angles = poles[0].coordinate, poles[0].azimuth
    return Sphere(*angles, next((i for i in range(1, space.dimension) if i not in angles), None))


def _can_turn(problem: Problem, turned: list[int]) -> bool:
    """Whether every condition on some coordinates still is one when they are mixed."""
    assert problem.objective
    for event, velocity in zip(*stations(problem), strict=True):
        free = np.isnan(event[turned])
        moves = isinstance(velocity, str) or (
            velocity is not None and velocity[np.subtract(turned, 1)].any()
        )
        if free.any() and (moves or not free.all()) or isinstance(velocity, str):
            return False
    return problem.objective.quantity not in turned


def _bearings(problem: Problem, sphere: Sphere, duration: float) -> Array:
    """Shape (K, 3): the events' directions from the centre, and those in which they move."""
    found = []
    for event, velocity in zip(*stations(problem), strict=True):
        theta, phi = event[[sphere.theta, sphere.phi]]
        outward = np.array(
            [np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)]
        )
        found.append(outward)
        if isinstance(velocity, np.ndarray):
            east = np.array([-np.sin(phi), np.cos(phi), 0])
            swing = velocity[sphere.phi - 1] * np.sin(theta) * east
            swing = duration * (swing + velocity[sphere.theta - 1] * np.cross(east, outward))
            found.append(swing / max(np.linalg.norm(swing), 1))
    return np.array([bearing for bearing in found if np.isfinite(bearing).all()])


def plane_through(bearings: Array) -> Array:
    """Three axes, as rows: the last is normal to the plane that best fits the bearings, and the
    first is next to the first of them."""
    normal = np.linalg.svd(bearings)[2][2]
    first = bearings[0] - (bearings[0] @ normal) * normal
    first /= np.linalg.norm(first)
    return np.array([first, np.cross(normal, first), normal])


def charts(problem: Problem, symmetric: bool) -> list[tuple[Chart, Array]]:
    """The charts worth trying, best first, each with the axes of its turn."""
    space, events = problem.spacetime, stations(problem)[0]
    own, sphere = (Chart.of(space), np.empty(0)), _angles(problem)
    if not (sphere and _can_turn(problem, [sphere.theta, sphere.phi])):
        return [own]
    filled = estimate.filled(events)
    is_round = symmetric and symmetry.spheres(space, filled[:1], filled[-1:], problem.p)[0]
    bearings = _bearings(problem, sphere, filled[-1, 0] - filled[0, 0] or 1 / _ROUNDED)
    level = np.abs(bearings[:, 2]).max() < _ROUNDED
    if not problem.any_winding:  # a winding is counted in the plane of the two events
        if level or not is_round or np.isnan(events[-1, sphere.phi]):
            return [own]
        frame = symmetry.orbital_plane(
            sphere, problem.start, problem.end, problem.turns[:, sphere.phi]
        )[1]
        return [(Chart.of(space, "round", sphere), frame[0, :9])]
    axes = plane_through(bearings)
    turned = Chart.of(space, "round" if is_round else "turned", sphere), axes
    if not is_round:
        passes_pole = abs(axes[2, 2]) < _POLAR and np.abs(bearings[:, 2]).max() > _POLAR
        return [own] if level else [turned, own] if passes_pole else [own, turned]
    found = [own if level else turned]
    if (
        sphere.radius
        and _can_turn(problem, [sphere.radius, sphere.theta, sphere.phi])
        and symmetry.has_regular_centre(space, sphere, np.abs(filled).max(axis=0), problem.p[0])
    ):
        found.insert(0, (Chart.of(space, "cartesian", sphere), axes))
    return found


def _carried(problem: Problem, chart: Chart, p: Array) -> tuple[Array, list[Velocity]]:
    """The events and velocities in a chart, with the given winding applied."""
    events, velocities = stations(problem)
    sphere, filled = chart.sphere, estimate.filled(events)
    if not sphere:
        events[-1] += problem.turns[0] * problem.spacetime.periods(p)
        return events, velocities
    given = [np.append(1, 0 * filled[0, 1:] if v is None else v) for v in velocities]
    moved, rates = chart.from_home(filled, np.array(given), p)
    if chart.form == "cartesian":
        size = np.abs(moved[:, 1:]).max()
        moved[:, 1:] *= np.abs(moved[:, 1:]) > _ROUNDED * size
    else:
        theta, phi = moved[:, sphere.theta], moved[:, sphere.phi]
        theta[np.abs(theta - np.pi / 2) < _ROUNDED], phi[np.abs(phi) < _ROUNDED] = np.pi / 2, 0
        if not problem.any_winding:
            turns = problem.turns[:, sphere.phi]
            phi[-1] = symmetry.orbital_plane(sphere, problem.start, problem.end, turns)[0][0]
    moved[np.isnan(events)] = np.nan
    return moved, [None if v is None else w[1:] for v, w in zip(velocities, rates, strict=True)]


def _held(control: ControlProblem) -> list[int]:
    """Coordinates that a mirror symmetry lets the twin leave alone."""
    problem, events, units = control.problem, control.events, control.units
    chart, limits = control.dynamics.chart, problem.limits
    space, keep = chart.spacetime, chart.pulled_back(limits.keep)
    rates = np.array(
        [
            np.zeros(len(events[0]) - 1),
            *(v for v in control.velocities if isinstance(v, np.ndarray)),
        ]
    )
    rates = np.abs(rates / units.scale[1:]).max(axis=0)
    spread = estimate.filled(events)[-1] - events[0]
    spread = np.where(spread, spread, units.scale / 8)
    held = [
        i
        for i in range(1, space.dimension)
        if (events[:, i] == events[0, i]).all()
        and rates[i - 1] <= _ROUNDED * rates.max()
        and not depends(keep, space.x[i])
        and symmetry.is_mirror(space, i, events[0], spread, units.p)
    ]
    if problem.objective != ELDEST or limits.max_fuel is not None:  # an orbit may save fuel
        held = [i for i in held if i not in space.periodic]
    # A twin who must stay young until a given time gains by any detour, so it is given a plane.
    young = problem.objective == Objective("proper_time", False) or limits.max_proper_time
    wanted = 2 if young and not np.isnan(events[1:, 0]).all() else 1
    return held[max(wanted - (space.dimension - 1 - len(held)), 0) :]


def _singular(problem: Problem) -> int | None:
    """The coordinate whose value at the end makes that a singularity, if it is one."""
    start, end = estimate.filled(np.vstack([problem.start, problem.end]))
    trials = np.vstack([end, np.where(np.eye(len(end), dtype=bool), start, end)])
    singular = observers.is_singular(
        problem.spacetime, trials, np.tile(problem.p, (len(trials), 1))
    )
    return int(singular[1:].argmin()) if singular[0] and not singular.all() else None


def reduced(problem: Problem, chart: Chart, axes: Array, symmetric: bool) -> ControlProblem:
    p, n = np.append(problem.p[0], axes), problem.spacetime.dimension
    events, velocities = _carried(problem, chart, p)
    singular = _singular(problem)
    units, durations = estimate.units(problem, chart.spacetime, p, events, velocities, singular)
    dynamics = Dynamics.of(chart, tuple(range(1, n)), singular)
    control = ControlProblem(
        problem, dynamics, units, events, tuple(velocities), durations, np.empty(0)
    )
    held = _held(control) if symmetric else []
    return with_sizes(control.with_moving(tuple(i for i in range(1, n) if i not in held)))


def with_sizes(control: ControlProblem) -> ControlProblem:
    """A keep margin is scaled to read as a distance in y, near where it is least; a margin of the
    domain by the least of its values at the events."""
    margins, m = control.margins, control.dynamics.m
    corners = estimate.filled(np.vstack([np.zeros(1 + m), control.targets]))
    corners[:, 0] = np.where(
        np.isnan(control.events[:, 0]), np.linspace(0, 1, len(corners)), corners[:, 0]
    )
    s = np.linspace(0, 1, 33)
    y = np.column_stack([np.interp(s, np.linspace(0, 1, len(corners)), c) for c in corners.T])
    y[:, 1:] += 0.1 * np.sin(np.pi * s)[:, None] * symmetry.SCATTER[0, :m]
    y = np.vstack([corners, y])
    q = np.append(np.ones(margins.count), control.q)
    values, gradient = margins.at(np.hstack([y, 0 * y[:, 1:]]), q)
    steepness = np.linalg.norm(np.nan_to_num(gradient), axis=-1)
    sizes = np.take_along_axis(steepness, np.argsort(np.abs(values), axis=0)[:8], axis=0).mean(
        axis=0
    )
    room = np.where(values > 0, values, np.inf)[: len(corners)].min(axis=0)
    sizes[margins.keeps :] = room[margins.keeps :]
    return replace(control, sizes=np.where((sizes > 0) & (sizes < np.inf), sizes, 1.0))
