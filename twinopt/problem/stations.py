"""A problem's stations, which are the events that its path must pass, in any chart.

A mission has its start, waypoints and end, with their velocities. Any other problem has two events.
"""

import numpy as np

from twinopt.numerics.kernel import Array
from twinopt.problem.problem import Mission, Problem, Velocity
from twinopt.spacetime import observers, slicing, symmetry
from twinopt.spacetime.charts import Chart
from twinopt.spacetime.symmetry import ROUNDED, Sphere

_GRADING = 4.0  # the power of time at a singular end, which makes a fall to r = 0 analytic


def stations(problem: Problem) -> tuple[Array, list[Velocity]]:
    """The events, (B, K, n), with NaN for a free coordinate, and the K velocities."""
    if isinstance(problem, Mission):
        events, velocities = problem.stations()
        return events[None], velocities
    return np.stack([problem.start, problem.end], axis=1), [None, None]


def filled(events: Array) -> Array:
    """The events, (..., K, n), with each free coordinate at its last given value."""
    last = np.where(np.isnan(events), 0, np.arange(events.shape[-2])[:, None])
    return np.take_along_axis(events, np.maximum.accumulate(last, axis=-2), axis=-2)


def places(problem: Problem) -> Array:
    """Shape (B, K, n): the stations' events, with no coordinate left free."""
    return filled(stations(problem)[0])


def on_axis(problem: Problem) -> Array:
    """Shape (B, n): the coordinates whose value puts some station on a regular axis."""
    events = places(problem)
    flat, p = events.reshape(-1, events.shape[2]), np.repeat(problem.p, events.shape[1], axis=0)
    moved = observers.off_axis(problem.spacetime, flat, p) != flat
    return np.asarray(moved.reshape(events.shape).any(axis=1))


def bearings(problem: Problem, sphere: Sphere) -> Array:
    """Shape (K, 3): the stations' directions from the centre, and those in which they move. A
    velocity is weighted by the angle that it would sweep during the trip, up to one radian."""
    (events,), velocities = stations(problem)
    duration, found = filled(events)[-1, 0] - events[0, 0] or 1 / ROUNDED, []
    for event, velocity in zip(events, velocities, strict=True):
        found.append(symmetry.bearing(event[sphere.theta], event[sphere.phi]))
        if isinstance(velocity, np.ndarray):
            swept = duration * symmetry.bearing_rate(sphere, event, np.append(1, velocity))
            found.append(swept / max(float(np.linalg.norm(swept)), 1))
    return np.array([bearing for bearing in found if np.isfinite(bearing).all()])


def singular_coordinate(problem: Problem) -> int | None:
    """The coordinate whose value at the end makes that event singular, if it is singular."""
    start, end = filled(np.vstack([problem.start, problem.end]))
    trials = np.vstack([end, np.where(np.eye(len(end), dtype=bool), start, end)])
    singular = observers.is_singular(problem.spacetime, trials, problem.p[[0] * len(trials)])
    return int(singular[1:].argmin()) if singular[0] and not singular.all() else None


def graded_ends(problem: Problem) -> Array:
    """Shape (B, 2): whether time is to be graded towards a singular start, and a singular end.

    The optimiser grades only a single leg of known duration. It meets a singularity that is not a
    moment of time by changing that coordinate instead.
    """
    space, p = problem.spacetime, problem.p
    first = observers.is_singular(space, problem.start, p)
    if not isinstance(problem, Mission):
        return np.column_stack([first, observers.is_singular(space, problem.end, p)])
    if problem.waypoints or np.isnan(problem.end[0, 0]):
        return np.zeros((1, 2), bool)
    return np.array([[first[0], singular_coordinate(problem) == 0]])


def _orbital_plane(problem: Problem, chart: Chart) -> tuple[Array, Array]:
    """The angle swept from start to end with the problem's winding, and the plane's axes."""
    sphere, events = chart.sphere, places(problem)
    assert sphere
    start, end = events[:, 0], events[:, -1]
    if chart.form == "cartesian" and not start[0, sphere.radius]:  # the centre has no direction
        start = end
    return symmetry.orbital_plane(sphere, start, end, problem.turns[:, sphere.phi])


def parameters(problem: Problem, chart: Chart, axes: Array | None = None) -> Array:
    """Shape (B, k): those of a chart for this problem. Unless `axes` are given, a turned chart has
    the first and the last station on its equator."""
    parts, events = [problem.p], places(problem)
    start, end = events[:, 0], events[:, -1]
    if chart.form == "disc":
        axes = np.eye(3)
    if axes is not None:
        parts.append(np.tile(axes.ravel(), (len(start), 1)))
    elif chart.sphere:
        parts.append(_orbital_plane(problem, chart)[1])
    times = events[:, [0, -1], 0]
    if chart.tilt is not None:
        parts.append(slope := slicing.tilts(problem.spacetime, start, end, problem.p)[1])
        times += slope[:, None] * events[:, [0, -1], chart.tilt]
    if chart.graded:
        parts += [times[:, 0], np.diff(times), np.where(graded_ends(problem), _GRADING, 1)]
    return np.column_stack(parts)


def _wound(azimuth: Array, swept: Array) -> Array:
    """The end's azimuth, plus the whole turns that bring it nearest to the angle swept. A chart's
    equator may be tilted from the plane of the ends, and may run the opposite way."""
    swept = np.where(np.sin(azimuth) * np.sin(swept) < -ROUNDED, -swept, swept)
    wound = azimuth + 2 * np.pi * np.rint((swept - azimuth) / (2 * np.pi))
    return np.where(np.abs(wound - swept) < ROUNDED * (1 + np.abs(swept)), swept, wound)


def carried(problem: Problem, chart: Chart, p: Array) -> tuple[Array, list[Velocity]]:
    """The stations in a chart with the parameters p, (B, k), and with the winding applied.

    Components that are only rounding are made exact, so that coordinates which symmetry keeps
    constant are equal at all the stations.
    """
    (events, velocities), sphere = stations(problem), chart.sphere
    rest = np.zeros(events.shape[2] - 1)
    given = np.array([np.append(1, v if isinstance(v, np.ndarray) else rest) for v in velocities])
    moved, rates = filled(events), given[None]
    if sphere or chart.tilt is not None:
        moved, rates = chart.from_home(moved, rates, p[:, None])
    if not sphere:
        moved[:, -1] += problem.turns * problem.spacetime.periods(problem.p)
    elif chart.form in ("cartesian", "disc"):
        mixed = [i for i in (sphere.theta, sphere.phi, sphere.radius) if i]
        sizes = np.abs(moved[..., mixed])
        moved[..., mixed] *= sizes > ROUNDED * sizes.max(axis=-1, keepdims=True)
    else:
        theta, phi = moved[..., sphere.theta], moved[..., sphere.phi]
        theta[np.abs(theta - np.pi / 2) < ROUNDED], phi[np.abs(phi) < ROUNDED] = np.pi / 2, 0
        if not isinstance(problem, Mission) or (chart.form == "round" and not problem.any_winding):
            phi[:, -1] = _wound(phi[:, -1], _orbital_plane(problem, chart)[0])
    moved[np.isnan(events)] = np.nan
    return moved, [
        rate[1:] / rate[0] if isinstance(old, np.ndarray) else old
        for old, rate in zip(velocities, rates[0], strict=True)
    ]
