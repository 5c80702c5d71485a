"""One winding of a mission, in the chart, coordinates and scales that it is solved in."""

from dataclasses import dataclass, replace
from functools import cached_property

import casadi as ca
import numpy as np

from twinopt.numerics.kernel import Array, Kernel, depends
from twinopt.problem.problem import Problem
from twinopt.problem.reduced import Placement, events_in, symmetric_spheres
from twinopt.solvers.optimal.dynamics import Dynamics
from twinopt.solvers.optimal.mission import Mission
from twinopt.spacetime import motion, observers, symmetry
from twinopt.spacetime.metric import Spacetime
from twinopt.spacetime.symmetry import Chart, Sphere


@dataclass(frozen=True, eq=False)
class Arena:
    """x = start + scale * (s, y) and u_i = drift + heft * w; all vectors have time first.

    `end` holds a guess where a coordinate is `free`. `speed` is the trip's typical rapidity,
    `pace` its typical d tau/dt, and `reach` the size of each keep margin.
    """

    mission: Mission
    trip: Problem
    chart: Chart
    frame: Array
    moving: tuple[int, ...]
    start: Array
    end: Array
    free: Array
    scale: Array
    drift: Array
    heft: Array
    speed: float
    pace: float
    reach: Array

    @cached_property
    def dynamics(self) -> Dynamics:
        return Dynamics.of(self.chart, self.moving, self.mission.keep)

    @cached_property
    def q(self) -> Array:
        vectors = self.start, self.scale, self.drift, self.heft
        sizes = [self.speed, self.pace], self.reach, self.room
        return np.concatenate([*vectors, *sizes, self.trip.p[0]])

    @cached_property
    def room(self) -> Array:
        """The size of each of the domain's margins: the lesser of its values at the events."""
        margins = self.chart.spacetime.margins(np.array([self.start, self.end]), self.trip.p[0])
        return np.where(margins[1] > 0, margins.min(axis=0), margins[0])

    @property
    def target(self) -> Array:
        return ((self.end - self.start) / self.scale)[list(self.moving)]

    @property
    def thrust_unit(self) -> float:
        return float(self.speed / (self.pace * self.scale[0]))

    @property
    def cap(self) -> float:
        """The greatest thrust, scaled."""
        limit = self.mission.max_acceleration if self.mission.has_engine else 0.0
        return np.inf if limit is None else limit / self.thrust_unit

    @property
    def modest_thrust(self) -> float:
        """A scaled thrust that the engine could keep up all the way."""
        return min(self.cap, 1.0, (self.mission.max_fuel or np.inf) / self.speed)

    @property
    def placement(self) -> Placement:
        return Placement(
            self.chart, self.trip.p[0], self.frame, self.start, self.scale, self.moving
        )

    def released(self) -> "Arena":
        """The same, with no coordinate held."""
        return replace(self, moving=tuple(range(1, len(self.start))))

    def momenta(self, s: Array, y: Array, slope: Array) -> Array:
        """w along a guessed path, slowed down wherever it outruns light."""
        x, v = self.placement.states(s, y, slope)
        lowered = np.zeros_like(x)
        for i, g in enumerate(self.chart.spacetime.metric(x, self.trip.p[0])):
            rest = observers.reference_velocity(g)
            floor = 0.05 * observers.rate_squared(g, rest)
            trials = rest + 0.85 ** np.arange(60)[:, None] * (v[i] - rest)
            slowed = trials[np.argmax(observers.rate_squared(g, trials) > floor)]
            lowered[i] = _lowered(g, slowed)
        return ((lowered - self.drift) / self.heft)[:, self.moving]


def _lowered(g: Array, v: Array) -> Array:
    return g @ v / np.sqrt(observers.rate_squared(g, v))


def _turnable(spacetime: Spacetime, mission: Mission, trip: Problem) -> Sphere | None:
    """The spherical symmetry, if the mission has it too, so that the trip may be turned."""
    sphere = symmetric_spheres(spacetime, trip, mission.keep)[0]
    if sphere is None:
        return None
    angles = np.array([sphere.theta, sphere.phi])
    turning = any(v is not None and v[angles - 1].any() for v in mission.velocities)
    return None if turning or np.isnan(trip.end[0, angles]).any() else sphere


def _forces(space: Spacetime) -> Kernel:
    v = ca.SX.sym("v", space.dimension)
    force = motion.free_fall(space.g, space.x, v)
    return Kernel([space.x, v, space.p], [force, ca.jacobian(force, space.x[1:])], [1])


def _engine_speed(mission: Mission, duration: float) -> float:
    """The rapidity that the engine could give in a proper time, were it not for relativity."""
    limits = [np.inf if v is None else v for v in (mission.max_acceleration, mission.max_fuel)]
    return float(min(limits[0] * duration, limits[1]))


def _duration(mission: Mission, distance: float, pull: float, launch: float) -> float:
    """A proper time to expect of a trip whose end time is free."""
    push = mission.max_acceleration
    if not distance:  # a round trip lasts as long as it takes to turn back
        return 2 * max(launch, 0.1) / (max(pull, push or 0.0) or 1.0)
    driven = _engine_speed(mission, np.sqrt(distance / push) if push else 1.0) / 2
    return distance / (min(max(driven, launch, np.sqrt(pull * distance) / 2), 0.9) or 0.5)


def _mirrors(
    space: Spacetime, mission: Mission, events: Array, scale: Array, p: Array
) -> list[int]:
    """Coordinates that symmetry lets the twin leave alone."""
    start, end = events
    spread, found = np.where(start == end, scale / 8, end - start), []
    for i in range(1, space.dimension):
        pushed = any(v is not None and v[i - 1] for v in mission.velocities)
        idle = start[i] == end[i] and not pushed and not depends(mission.keep, space.x[i])
        if idle and symmetry.is_mirror(space, i, start, spread, p):
            found.append(i)
    return found


def arena_of(spacetime: Spacetime, mission: Mission, trip: Problem) -> Arena:
    """The arena of the trip's winding, with the coordinates held that symmetry suggests."""
    sphere = _turnable(spacetime, mission, trip)
    level = sphere and trip.start[0, sphere.theta] == trip.end[0, sphere.theta] == np.pi / 2
    chart = Chart.of(spacetime, None if level else sphere)
    start, end, frame = events_in(chart, trip)
    return _scaled(mission, trip, chart, frame[0], np.vstack([start, end]))


def across_centre(spacetime: Spacetime, mission: Mission, trip: Problem) -> Arena | None:
    """A Cartesian arena, if there is a centre that only polar coordinates make singular."""
    sphere = _turnable(spacetime, mission, trip)
    if not (sphere and sphere.radius and mission.any_winding) or np.isnan(trip.end[0, 1:]).any():
        return None
    if not symmetry.has_regular_centre(spacetime, sphere, trip.start[0], trip.p[0]):
        return None
    apart = (trip.end - trip.start)[0, sphere.phi]
    turns = np.zeros(spacetime.dimension)
    turns[sphere.phi] = -symmetry.whole_turns(apart)
    trip = trip.winding(turns)
    swept, frame = symmetry.orbital_plane(sphere, trip.start, trip.end, trip.turns[:, sphere.phi])
    r, axes = sphere.radius, [sphere.radius, sphere.phi, sphere.theta]
    outward = np.zeros((2, spacetime.dimension))
    outward[:, axes[:2]] = (1, 0), (np.cos(swept[0]), np.sin(swept[0]))
    outward[np.abs(outward) < 1e-15] = 0
    events = np.vstack([trip.start, trip.end])
    events[:, 1:] = events[:, [r]] * outward[:, 1:]
    first, last = (
        None if v is None else v[r - 1] * out[1:]
        for v, out in zip(mission.velocities, outward, strict=True)
    )
    x = spacetime.x
    keep, _ = spacetime.derived(
        ("cartesian keep", id(mission.keep)),
        lambda: (ca.substitute(mission.keep, x[r], ca.norm_2(x[axes])), mission.keep),
    )
    mission = replace(mission, start_velocity=first, end_velocity=last, keep=keep)
    return _scaled(mission, trip, Chart.of(spacetime, sphere, cartesian=True), frame[0], events)


def _scaled(mission: Mission, trip: Problem, chart: Chart, frame: Array, events: Array) -> Arena:
    spacetime = chart.spacetime
    p, free = trip.p[0], np.isnan(events[1])
    start, end = events = np.where(free, events[0], events)
    metrics = spacetime.metric(events, p)
    if observers.flaws(spacetime, events[1:], trip.p)[0]:  # only a guessed end can be flawed
        metrics[1] = metrics[0]
    rests = np.array([observers.reference_velocity(g) for g in metrics])
    spaces = np.array([observers.rest_space(g, v) for g, v in zip(metrics, rests, strict=True)])
    stretch = np.sqrt(np.diagonal(spaces, 0, 1, 2).mean(axis=0))
    pace = float(np.sqrt(observers.rate_squared(metrics, rests)).min())
    force, tide = map(
        np.nan_to_num, spacetime.derived("forces", lambda: _forces(spacetime))(events, rests, p)
    )
    pulls = np.linalg.norm(force * stretch, axis=1) / pace**2
    swings = np.sqrt(np.abs(np.linalg.eigvals(tide)).max(axis=1)) / pace
    given = [
        observers.rapidity(g, rest, np.append(1, v))
        for g, rest, v in zip(metrics, rests, mission.velocities, strict=True)
        if v is not None and observers.rate_squared(g, np.append(1, v)) > 0
    ]
    launch, distance = max(given, default=0.0), float(np.linalg.norm((end - start)[1:] * stretch))
    if free[0]:
        end[0] = start[0] + _duration(mission, distance, pulls[0], launch) / pace
    duration = end[0] - start[0]
    span = pace * duration
    if mission.start_velocity is not None:
        end[1:] += free[1:] * mission.start_velocity * duration / 2
    carried = np.linalg.norm(rests[0, 1:] * stretch) / pace
    speed = max(distance / span, launch, carried, (pulls * span / (4 + swings * span)).max())
    if not mission.maximise:
        speed = max(speed, _engine_speed(mission, span) / 4)
    # Momentum grows without bound, where speed cannot.
    boost = max(1.0, np.sinh(launch))
    speed = float(min(speed, 1.0)) if speed > 1e-14 else 0.25
    scale = np.append(duration, speed * span / stretch)

    held = [i for i in _mirrors(spacetime, mission, events, scale, p) if not free[i]]
    if not mission.maximise:  # the youngest twin gains by any detour, so it is given a plane
        held = [i for i in held if i not in spacetime.periodic]
    while held and spacetime.dimension - 1 - len(held) < (1 if mission.maximise else 2):
        held.pop(0)
    moving = tuple(i for i in range(1, spacetime.dimension) if i not in held)
    drift, heft = _lowered(metrics[0], rests[0]), np.append(1, speed * boost * stretch)
    reach = np.ones(mission.keep.numel())
    arena = Arena(
        *(mission, trip, chart, frame, moving, start, end, free, scale, drift, heft),
        *(speed, pace, reach),
    )
    return _with_reach(arena) if len(reach) else arena


def _with_reach(arena: Arena) -> Arena:
    """Scale each keep margin so that it reads as a distance in y, near where it is least."""
    s, m = np.linspace(0, 1, 33)[:, None], len(arena.moving)
    y = s * arena.target + 0.1 * np.sin(np.pi * s) * symmetry.SCATTER[0, :m]
    margins, gradient, _ = arena.dynamics.clearance(s, np.hstack([y, 0 * y]), arena.q)
    steepness = np.linalg.norm(np.nan_to_num(gradient), axis=-1)
    nearest = np.argsort(np.abs(margins), axis=0)[:8]
    reach = np.take_along_axis(steepness, nearest, axis=0).mean(axis=0)
    return replace(arena, reach=np.where(reach > 0, reach, 1.0))
