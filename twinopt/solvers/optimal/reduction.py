"""From a Problem to a ControlProblem: the chart, the coordinates that move, and the units."""

from dataclasses import replace

import numpy as np

from twinopt.numerics.kernel import Array, depends
from twinopt.problem.problem import Mission, Objective, Velocity
from twinopt.problem.reduced import GRADING
from twinopt.problem.reduction import ROUNDED, angles, mirrors, plane_through
from twinopt.solvers.optimal import scaling
from twinopt.solvers.optimal.dynamics import Dynamics
from twinopt.solvers.optimal.scaled import ELDEST, ControlProblem
from twinopt.spacetime import observers, slicing, symmetry
from twinopt.spacetime.charts import Chart, Form
from twinopt.spacetime.symmetry import Sphere

_Layout = tuple[Form, Sphere | None, Array]

_POLAR = 0.35  # sin(theta), below which the azimuth turns too fast for a coarse mesh


def _on_axis(problem: Mission) -> bool:
    events = scaling.filled(problem.stations()[0])
    moved = observers.off_axis(problem.spacetime, events, np.tile(problem.p, (len(events), 1)))
    return bool((moved != events).any())


def can_turn(problem: Mission, turned: list[int]) -> bool:
    """Whether every condition on some coordinates still is one when they are mixed."""
    for event, velocity in zip(*problem.stations(), strict=True):
        free = np.isnan(event[turned])
        moves = isinstance(velocity, str) or (
            velocity is not None and velocity[np.subtract(turned, 1)].any()
        )
        if free.any() and (moves or not free.all()) or isinstance(velocity, str):
            return False
    # A path constraint reads an angle as it runs on from the start, and other charts wrap it.
    space = problem.spacetime
    winding = [k for k in turned if k in space.periodic]
    is_unwrapped = depends(problem.limits.keep, space.x[winding, 0])
    return problem.objective.quantity not in turned and (not is_unwrapped or _on_axis(problem))


def is_round(problem: Mission) -> bool:
    space, events = problem.spacetime, scaling.filled(problem.stations()[0])[[0, -1]]
    ends = observers.off_axis(space, events, problem.p[[0, 0]])
    return bool(symmetry.spheres(space, ends[:1], ends[1:], problem.p)[0])


def _bearings(problem: Mission, sphere: Sphere, duration: float) -> Array:
    """Shape (K, 3): the events' directions from the centre, and those in which they move."""
    found = []
    for event, velocity in zip(*problem.stations(), strict=True):
        theta, phi = event[[sphere.theta, sphere.phi]]
        outward = symmetry.bearing(theta, phi)
        found.append(outward)
        if isinstance(velocity, np.ndarray):
            east = np.array([-np.sin(phi), np.cos(phi), 0])
            swing = velocity[sphere.phi - 1] * np.sin(theta) * east
            swing = duration * (swing + velocity[sphere.theta - 1] * np.cross(east, outward))
            found.append(swing / max(np.linalg.norm(swing), 1))
    return np.array([bearing for bearing in found if np.isfinite(bearing).all()])


def _forms(problem: Mission, symmetric: bool) -> list[_Layout]:
    """The spatial coordinates worth trying, best first, each with the axes of its turn."""
    space, p, events = problem.spacetime, problem.p[0], scaling.filled(problem.stations()[0])
    own: _Layout = "own", None, np.empty(0)
    sphere, is_disc = angles(space, p)
    if not (sphere and can_turn(problem, [sphere.theta, sphere.phi])):
        return [own]
    on_axis, farthest = _on_axis(problem), np.abs(events).max(axis=0)
    winds = not (problem.any_winding or on_axis)
    if is_disc:
        disc = Sphere(sphere.phi, sphere.phi, sphere.theta)
        smooth = symmetry.has_regular_centre(space, disc, farthest, p) and not winds
        flat: _Layout = "disc", sphere, np.eye(3)
        return [flat] if on_axis else [flat, own] if smooth else [own]
    spherical = symmetric and is_round(problem)
    bearings = _bearings(problem, sphere, events[-1, 0] - events[0, 0] or 1 / ROUNDED)
    level = np.abs(bearings[:, 2]).max() < ROUNDED
    if winds:  # a winding is counted in the plane of the two events
        if level or not spherical or np.isnan(problem.end[0, sphere.phi]):
            return [own]
        ends, turns = events[[0, -1], None], problem.turns[:, sphere.phi]
        return [("round", sphere, symmetry.orbital_plane(sphere, ends[0], ends[1], turns)[1])]
    axes = plane_through(bearings)
    if not spherical:
        passes_pole = abs(axes[2, 2]) < _POLAR and np.abs(bearings[:, 2]).max() > _POLAR
        both: list[_Layout] = [("turned", sphere, axes), own]
        return [own] if level else both[:1] if on_axis else both if passes_pole else both[::-1]
    found: list[_Layout] = [own if level else ("round", sphere, axes)]
    if (
        sphere.radius
        and can_turn(problem, [sphere.radius, sphere.theta, sphere.phi])
        and symmetry.has_regular_centre(space, sphere, farthest, p)
    ):
        return [("cartesian", sphere, axes), *found * bool(events[:, sphere.radius].all())]
    return found


def _grading(problem: Mission) -> Array:
    """The parameters of a graded time, if the trip starts or ends at a moment that is singular."""
    first, last = problem.start[0, 0], problem.end[0, 0]
    starts = observers.is_singular(problem.spacetime, problem.start, problem.p)[0]
    sides = [starts, _singular(problem) == 0]
    if problem.waypoints or np.isnan(last) or not any(sides):
        return np.empty(0)
    return np.array([first, last - first, *np.where(sides, GRADING, 1)])


def charts(problem: Mission, symmetric: bool) -> list[tuple[Chart, Array]]:
    """The charts worth trying, best first, each with its parameters."""
    space, events = problem.spacetime, scaling.filled(problem.stations()[0])
    (tilt,), slope = slicing.tilts(space, events[:1], events[-1:], problem.p)
    timing = slope if tilt else _grading(problem)
    return [
        (
            Chart.of(space, form, sphere, int(tilt) or None, graded=len(timing) > 1),
            np.concatenate([problem.p[0], axes.ravel(), timing]),
        )
        for form, sphere, axes in _forms(problem, symmetric)
    ]


def _carried(problem: Mission, chart: Chart, p: Array) -> tuple[Array, list[Velocity]]:
    """The events and velocities in a chart, with the given winding applied. The events keep the
    user's time."""
    events, velocities = problem.stations()
    sphere, filled = chart.sphere, scaling.filled(events)
    given = [
        np.append(1, v if isinstance(v, np.ndarray) else 0 * filled[0, 1:]) for v in velocities
    ]
    moved, rates = chart.from_home(filled, np.array(given), p)
    if not sphere:
        moved[-1] += problem.turns[0] * problem.spacetime.periods(problem.p[0])
    elif chart.form in ("cartesian", "disc"):
        mixed = [i for i in (sphere.theta, sphere.phi, sphere.radius) if i]
        moved[:, mixed] *= np.abs(moved[:, mixed]) > ROUNDED * np.abs(moved[:, mixed]).max()
    else:
        theta, phi = moved[:, sphere.theta], moved[:, sphere.phi]
        theta[np.abs(theta - np.pi / 2) < ROUNDED], phi[np.abs(phi) < ROUNDED] = np.pi / 2, 0
        if not problem.any_winding and chart.form == "round":
            turns = problem.turns[:, sphere.phi]
            phi[-1] = symmetry.orbital_plane(sphere, problem.start, problem.end, turns)[0][0]
    moved[:, 0] = events[:, 0]
    moved[np.isnan(events)] = np.nan
    pairs = zip(velocities, rates[:, 1:] / rates[:, :1], strict=True)
    return moved, [new if isinstance(old, np.ndarray) else old for old, new in pairs]


def _held(control: ControlProblem, events: Array) -> list[int]:
    """Coordinates that a mirror symmetry lets the twin leave alone. `events` has none free."""
    problem, units = control.problem, control.units
    chart, limits = control.dynamics.chart, problem.limits
    space, keep = chart.spacetime, chart.pulled_back(limits.keep)
    given = [v for v in control.velocities if isinstance(v, np.ndarray)]
    rates = np.abs(np.array([0 * units.scale[1:], *given]) / units.scale[1:]).max(axis=0)
    candidates = [
        i
        for i in range(1, space.dimension)
        if (control.events[:, i] == events[0, i]).all()
        and rates[i - 1] <= ROUNDED * rates.max()
        and not depends(keep, space.x[i])
    ]
    events = events[[0, -1]]
    events[1, 0] = events[0, 0] + units.scale[0]
    held = mirrors(space, candidates, events, units.p)
    if problem.objective != ELDEST or limits.max_fuel is not None:  # an orbit may save fuel
        held = [i for i in held if i not in space.periodic]
    # A twin who must stay young until a given time gains by any detour, so it is given a plane.
    young = problem.objective == Objective("proper_time", False) or limits.max_proper_time
    wanted = 2 if young and not np.isnan(control.events[1:, 0]).all() else 1
    return held[max(wanted - (space.dimension - 1 - len(held)), 0) :]


def _singular(problem: Mission) -> int | None:
    """The coordinate whose value at the end makes that a singularity, if it is one."""
    start, end = scaling.filled(np.vstack([problem.start, problem.end]))
    trials = np.vstack([end, np.where(np.eye(len(end), dtype=bool), start, end)])
    singular = observers.is_singular(
        problem.spacetime, trials, np.tile(problem.p, (len(trials), 1))
    )
    return int(singular[1:].argmin()) if singular[0] and not singular.all() else None


def reduced(
    problem: Mission, chart: Chart, p: Array, symmetric: bool, brisk: bool = False
) -> ControlProblem:
    n, singular = problem.spacetime.dimension, None if chart.graded else _singular(problem)
    events, velocities = _carried(problem, chart, p)
    timed = events.copy()
    if chart.tilt is not None:
        timed[:, 0] += p[-1] * scaling.filled(events)[:, chart.tilt]
    units, durations = scaling.units(problem, chart, p, timed, velocities, singular, brisk)
    units = replace(units, origin=events[0])
    dynamics = Dynamics.of(chart, tuple(range(1, n)), singular)
    control = ControlProblem(
        problem, dynamics, units, events, tuple(velocities), durations, np.empty(0), symmetric
    )
    held = _held(control, scaling.filled(timed)) if symmetric else []
    return with_sizes(control.with_moving(tuple(i for i in range(1, n) if i not in held)))


def with_sizes(control: ControlProblem) -> ControlProblem:
    """A keep margin is scaled to read as a distance in y, near where it is least; a margin of the
    domain by the least of its values at the events."""
    margins, m = control.margins, control.dynamics.m
    corners = scaling.filled(np.vstack([np.zeros(1 + m), control.targets]))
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
