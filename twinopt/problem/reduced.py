"""Problem as the solver sees them: in the simplest chart that symmetry allows, and scaled."""

from dataclasses import dataclass, replace
from functools import cached_property

import casadi as ca
import numpy as np

from twinopt.numerics.curve import Curve
from twinopt.numerics.kernel import Array, depends
from twinopt.problem.equations import Equations, Held
from twinopt.problem.problem import Problem
from twinopt.spacetime import observers, symmetry
from twinopt.spacetime.metric import Spacetime
from twinopt.spacetime.symmetry import Chart, Sphere

Layout = tuple[Sphere | None, bool, Held]
"""All that decides a trip's chart: its spherical symmetry, whether it must be turned onto the
equator, and the coordinates in which its events agree."""


@dataclass(frozen=True, eq=False)
class Placement:
    """Where a scaled curve lies: x = origin + scale * (s, y), y being the `moving` part."""

    chart: Chart
    p: Array
    frame: Array
    origin: Array
    scale: Array
    moving: tuple[int, ...]

    def spread(self, values: Array) -> Array:
        """Pad components along the moving coordinates with zeros for the others and for time."""
        whole = np.zeros((*values.shape[:-1], len(self.scale)))
        whole[..., self.moving] = values
        return whole

    def states(self, s: Array, y: Array, w: Array) -> tuple[Array, Array]:
        """x and dx/dt in the chart."""
        x, v = self.spread(y), self.spread(w)
        x[..., 0], v[..., 0] = s, 1
        return self.origin + self.scale * x, v * self.scale / self.scale[0]


@dataclass(frozen=True, eq=False)
class ReducedProblem:
    """`start` and `end`, (B, n), are in the equations' chart, with the winding applied.

    `scale`, (n - 1,), is the size of the motion in each spatial coordinate, for all B trips.
    """

    equations: Equations
    problem: Problem
    start: Array
    end: Array
    frame: Array
    scale: Array

    @staticmethod
    def of(equations: Equations, trips: Problem, scale: Array | None = None) -> "ReducedProblem":
        start, end, frame = events_in(equations.chart, trips)
        if scale is None:
            scale = _natural_scale(equations, start[0], end[0], trips.p[0])
        return ReducedProblem(equations, trips, start, end, frame, scale)

    def __getitem__(self, which: slice | Array) -> "ReducedProblem":
        parts = self.problem[which], self.start[which], self.end[which], self.frame[which]
        return ReducedProblem(self.equations, *parts, self.scale)

    @cached_property
    def duration(self) -> Array:
        return self.end[:, 0] - self.start[:, 0]

    @cached_property
    def scales(self) -> Array:
        """Shape (B, n): the duration, then `scale`."""
        return np.column_stack([self.duration, np.tile(self.scale, (len(self.start), 1))])

    def constants(self, strength: float = 1, size: float = 1) -> Array:
        """The equations' q, with the thrust or the whole trip shrunk by a factor."""
        strengths = np.full(len(self.start), strength)
        return np.column_stack([strengths, self.start, size * self.scales, self.problem.p])

    @cached_property
    def q(self) -> Array:
        return self.constants()

    @cached_property
    def target(self) -> Array:
        """Shape (B, m): y at the end."""
        return ((self.end - self.start) / self.scales)[:, self.equations.moving]

    @cached_property
    def reach(self) -> Array:
        """Shape (B,): the square of the speed that one unit of y' stands for, at most one."""
        g = self.equations.chart.spacetime.metric(self.start, self.problem.p)
        speeds = self.scales / self.duration[:, None]
        terms = np.abs(g) * speeds[:, None] * speeds[:, :, None]
        return terms[:, 1:].sum(axis=(1, 2)) / terms.sum(axis=(1, 2))

    @cached_property
    def periods(self) -> Array:
        """Shape (m,): the first trip's period in each y, or zero."""
        period = self.equations.chart.spacetime.periods(self.problem.p[0])
        return (period / self.scales[0])[list(self.equations.moving)]

    @cached_property
    def laps(self) -> float:
        """How many times the first trip goes round."""
        turning = self.periods > 0
        return float(np.abs(self.target[0][turning] / self.periods[turning]).sum())

    def placement(self, index: int = 0) -> Placement:
        chart, moving = self.equations.chart, self.equations.moving
        origin, scale = self.start[index], self.scales[index]
        return Placement(chart, self.problem.p[index], self.frame[index], origin, scale, moving)

    def released(self) -> "ReducedProblem":
        """The same, with no coordinate held."""
        equations = Equations.of(self.equations.chart, (), self.equations.acceleration)
        return replace(self, equations=equations)

    def adopt(self, curve: Curve, other: "ReducedProblem") -> Curve:
        """A curve of another route in the same chart, in this one's components and scales."""
        z = np.zeros((*curve.z.shape[:-2], len(self.scale) + 1, curve.z.shape[-1]))
        z[..., other.equations.moving, :] = curve.z
        z[..., 1:, :] *= (other.scale / self.scale)[:, None]
        return Curve(curve.edges, z[..., self.equations.moving, :])


def events_in(chart: Chart, trips: Problem) -> tuple[Array, Array, Array]:
    """The start and the end in the chart, with the winding applied, and the chart's frame."""
    start, end, sphere = trips.start.copy(), trips.end.copy(), chart.sphere
    if not sphere:
        return start, end + trips.turns * chart.home.periods(trips.p), np.zeros((len(start), 11))
    swept, frame = symmetry.orbital_plane(sphere, start, end, trips.turns[:, sphere.phi])
    start[:, sphere.theta] = end[:, sphere.theta] = 0 if chart.cartesian else np.pi / 2
    start[:, sphere.phi], end[:, sphere.phi] = 0, 0 if chart.cartesian else swept
    if chart.cartesian:  # the events are in line with the centre, along X
        end[:, sphere.radius] *= np.sign(np.cos(swept))
    return start, end, frame


def _natural_scale(equations: Equations, start: Array, end: Array, p: Array) -> Array:
    """How far the twin may be expected to go: the events' distance, or what forces add to it."""
    duration, moving = end[0] - start[0], list(equations.moving)
    metrics = equations.chart.spacetime.metric(np.array([start, end]), p)
    velocities = [observers.reference_velocity(g) for g in metrics]
    spaces = [observers.rest_space(g, v) for g, v in zip(metrics, velocities, strict=True)]
    stretch = np.sqrt(np.mean([np.diag(h) for h in spaces], axis=0))
    light = duration * np.sqrt(max(map(observers.rate_squared, metrics, velocities)))
    unit = np.append(duration, light / stretch)
    # Forces are sampled over the whole time, at the start's place and at the end's.
    s = np.linspace(0.01, 0.99, 8)[:, None, None]
    state = (
        s,
        (np.array([start, end]) - start)[:, moving] / unit[moving],
        np.array(velocities)[:, moving] * duration / unit[moving],
        np.concatenate([[1], start, unit, p]),
    )
    force = np.nan_to_num(equations.system.force(*state)[0], posinf=0, neginf=0)
    tide = np.nan_to_num(equations.system.slopes(*state)[0], posinf=0, neginf=0)
    swings = np.sqrt(np.abs(np.linalg.eigvals(tide)).max(axis=-1))
    drift = (np.linalg.norm(force, axis=-1) / 8 / (1 + swings / 4)).max()
    reach = min(max(np.linalg.norm(((end - start) / unit)[1:]), drift), 0.5)
    return unit[1:] * (reach if reach > 1e-12 else 0.25)


def symmetric_spheres(spacetime: Spacetime, trips: Problem, extra: ca.SX) -> list[Sphere | None]:
    """Each trip's spherical symmetry, unless the `extra` expressions use the angles."""
    found = symmetry.spheres(spacetime, trips.start, trips.end, trips.p)
    kept = {s: s for s in set(found) if s and not depends(extra, spacetime.x[[s.theta, s.phi]])}
    return [kept.get(sphere) if sphere else None for sphere in found]


def layouts(spacetime: Spacetime, acceleration: ca.SX | None, trips: Problem) -> list[Layout]:
    a = ca.SX.zeros(spacetime.dimension - 1) if acceleration is None else acceleration
    pushed = [i + 1 for i in range(a.numel()) if not a[i].is_zero()]
    spheres = symmetric_spheres(spacetime, trips, a)
    used = ca.veccat(spacetime.g, spacetime.domain, a)
    candidates = [
        (i, depends(used, spacetime.x[i]))
        for i in range(1, spacetime.dimension)
        if i not in pushed and i not in spacetime.periodic
    ]
    found: list[Layout] = []
    for sphere, start, end in zip(spheres, trips.start.tolist(), trips.end.tolist(), strict=True):
        if sphere and sphere.theta not in pushed and sphere.phi not in pushed:
            level = start[sphere.theta] == end[sphere.theta] == np.pi / 2
            found.append((sphere, not level, ((sphere.theta, np.pi / 2),)))
        else:
            same = [
                (i, start[i] if matters else None)
                for i, matters in candidates
                if start[i] == end[i]
            ]
            found.append((None, False, tuple(same)))
    return found


def mirrors(spacetime: Spacetime, trip: Problem, candidates: Held) -> Held:
    """Those candidates whose surfaces free fall never leaves. One coordinate always moves."""
    start, end = trip.start[0], trip.end[0]
    n = spacetime.dimension
    spread = np.where(start == end, 0.05 * np.where(start, start, end[0] - start[0]), end - start)
    held = [c for c in candidates if symmetry.is_mirror(spacetime, c[0], start, spread, trip.p[0])]
    return tuple(held[1:] if len(held) == n - 1 else held)


def plan(
    spacetime: Spacetime, acceleration: ca.SX | None, trip: Problem
) -> tuple[ReducedProblem, Sphere | None]:
    """The simplest route for one trip, and the spherical symmetry that it relies on."""
    sphere, turned, held = layouts(spacetime, acceleration, trip)[0]
    chart = Chart.of(spacetime, sphere if turned else None)
    held = held if sphere else mirrors(spacetime, trip, held)
    return ReducedProblem.of(Equations.of(chart, held, acceleration), trip), sphere


def half_turns(route: ReducedProblem, sphere: Sphere) -> int | None:
    """The swept angle over pi, if that is whole: the events are then in line with the centre."""
    ratio = (route.end - route.start)[0, sphere.phi] / np.pi
    return round(ratio) if abs(ratio - round(ratio)) < 1e-12 else None


def through_centre(route: ReducedProblem, sphere: Sphere | None) -> ReducedProblem | None:
    """The route along the line through both events and a regular centre, if there is one."""
    home, trip = route.equations.chart.home, route.problem
    if (
        sphere is None
        or half_turns(route, sphere) not in (-1, 0, 1)
        or not symmetry.has_regular_centre(home, sphere, trip.start[0], trip.p[0])
    ):
        return None
    held = tuple(sorted([(sphere.theta, 0.0), (sphere.phi, 0.0)]))
    return ReducedProblem.of(Equations.of(Chart.of(home, sphere, cartesian=True), held), trip)
