"""Two events, posed for a proof: with a time function, any spherical symmetry, and their windings.

Events are boxes, so one proof covers their errors, their free coordinates, or a whole stretch of a
sweep.
"""

from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property
from itertools import product

import casadi as ca
import numpy as np

from twinopt.numerics.enclosure import Truth, is_nonnegative
from twinopt.numerics.factors import cancelled
from twinopt.numerics.intervals import Interval
from twinopt.numerics.kernel import EPSILON, Array
from twinopt.problem.problem import FOR_EVER
from twinopt.spacetime import observers, slicing, symmetry
from twinopt.spacetime.axes import polar_angles
from twinopt.spacetime.charts import Chart
from twinopt.spacetime.metric import Spacetime
from twinopt.verify.causality import surfaces
from twinopt.verify.causality.cones import Cones, Pinned

_TYPED = 4 * EPSILON  # of a coordinate: the rounding of a number or of a short formula
_ANGLE = 1e-12  # of an angle between two bearings, far above its rounding


class Paths(Enum):
    """Which paths a claim is about."""

    ANY_WINDING = auto()
    GIVEN_WINDING = auto()  # to the end as it is given, whole periods included
    IN_PLANE = auto()  # the same, within the plane through both events and the centre


def events_box(x: Array, error: Array | float = 0.0) -> Interval:
    """Events with their rounding and any further error. NaN stands for a free coordinate."""
    box, free = Interval.around(x, _TYPED * np.abs(x) + error), np.isnan(x)
    return Interval(np.where(free, -FOR_EVER, box.lo), np.where(free, FOR_EVER, box.hi))


def _hull(boxes: Interval, p: Array) -> Interval:
    lo, hi = (np.column_stack([v.clip(-FOR_EVER, FOR_EVER), p]) for v in (boxes.lo, boxes.hi))
    return Interval(lo.min(axis=0), hi.max(axis=0))


def _exact_sphere(space: Spacetime) -> symmetry.Sphere | None:
    """Spherical symmetry, shown by algebra: g_phiphi = g_thetatheta sin(theta)^2."""
    sphere, g = symmetry.sphere_in_form(space), space.g
    if not (sphere and space.period[sphere.phi].is_constant()):
        return None
    theta, phi = sphere.theta, sphere.phi
    ratio = cancelled(g[phi, phi] / (g[theta, theta] * ca.sin(space.x[theta]) ** 2))
    is_round = ratio.is_constant() and abs(float(ratio) - 1) < _TYPED
    return sphere if is_round and float(space.period[phi]) == 2 * np.pi else None


def exact_sphere(space: Spacetime) -> symmetry.Sphere | None:
    return space.derived("exact sphere", lambda: _exact_sphere(space))


def _least_angle(sphere: symmetry.Sphere, start: Interval, end: Interval, paths: Paths) -> Array:
    """Shape (B,): the least angle that a path sweeps round the centre."""
    swept = symmetry.orbital_plane(sphere, start.middle, end.middle, np.zeros(len(start.lo)))[0]
    if paths is not Paths.IN_PLANE:
        swept = swept - 2 * np.pi * np.rint(swept / (2 * np.pi))
    radii = (start.width + end.width)[:, [sphere.theta, sphere.phi]] / 2
    polar = np.abs(
        np.subtract(*(np.arccos(np.cos(x.middle[:, sphere.theta])) for x in (start, end)))
    )
    least = np.maximum(np.abs(swept) - radii.sum(axis=1), polar - radii[:, 0] - np.sqrt(_TYPED))
    return np.maximum(least * (1 - _ANGLE) - _ANGLE, 0)


@dataclass(frozen=True)
class Trip:
    """Boxes in the `cones`' variables. No path reaches the end unless one reaches one of the
    `ends`, which differ in their periodic coordinates."""

    cones: Cones
    start: Interval
    ends: list[Interval]

    @cached_property
    def extent(self) -> Interval:
        return surfaces.extent(self.cones, self.start, self.ends[0])

    @cached_property
    def time_order(self) -> Truth:
        """Whether t is a time function on all that can be reached, so that it never falls."""
        space, n, z = self.cones.space, self.cones.n, self.start.middle[None]
        if (self.cones.speeds.used & (self.start.width >= FOR_EVER))[1:].any():
            return Truth.REFUTED
        # The signature at the start, or else just after it, holds along every path from there.
        later = z + np.eye(z.shape[1])[0] * min(self.ends[0].hi[0] - z[0, 0], 1) / 2
        x, p = np.split(np.vstack([z, later]), [n], axis=1)
        flaws = observers.flaws(space, observers.off_axis(space, x, p), p)
        if flaws[int(observers.is_singular(space, x, p)[0])] != observers.Flaw.NONE:
            return Truth.REFUTED
        return is_nonnegative(self.cones.time_function, self.extent)

    @staticmethod
    def of(
        space: Spacetime, p: Array, start: Interval, end: Interval, paths: Paths, spherical: bool
    ) -> "Trip | None":
        """For B pairs of events, (B, n), all at once. Spherical symmetry is used only if asked for
        and exact; it makes the azimuth stand for the whole angle swept, which cannot be less."""
        periods, given = space.periods(p), np.where(end.width < FOR_EVER, end.middle, start.middle)
        index, slope = slicing.tilts(space, start.middle, given, p)
        if index[0]:
            shear = np.outer(np.full(len(p), slope[0]), np.eye(space.dimension)[0])
            start, end = (x + x[:, index[:1]] * shear for x in (start, end))
            space, p = (
                Chart.of(space, tilt=int(index[0])).spacetime,
                np.column_stack([p, shear[:, 0]]),
            )
        sphere = exact_sphere(space) if spherical else None
        pinned: Pinned = ()
        wrapped = list(space.periodic) * (paths is Paths.ANY_WINDING)
        if sphere:
            angle, pinned = _least_angle(sphere, start, end, paths), ((sphere.theta, np.pi / 2),)
            start, end = (
                surfaces.with_range(x, sphere.theta, np.pi / 2, np.pi / 2) for x in (start, end)
            )
            start = surfaces.with_range(start, sphere.phi, 0.0, 0.0)
            end = surfaces.with_range(end, sphere.phi, angle, np.full_like(angle, FOR_EVER))
            wrapped = [i for i in wrapped if i != sphere.phi]
        elif paths is Paths.IN_PLANE:
            pinned = tuple((i, np.pi / 2) for i in polar_angles(space))
            if not all(
                np.abs(x.middle[:, i] - value).max() < _ANGLE
                for x in (start, end)
                for i, value in pinned
            ):
                return None
        cones = Cones.of(space, pinned)
        limits = cones.chart_limits
        if any(((x.hi < limits.lo) | (x.lo > limits.hi)).any() for x in (start, end)):
            return None  # an event beyond an axis has another name, on this side of it
        ends = [_hull(own, p) for own in _windings(start, end, periods, wrapped)]
        return Trip(cones, _hull(start, p), ends)


def _windings(start: Interval, end: Interval, periods: Array, wrapped: list[int]) -> list[Interval]:
    """Every winding of a periodic coordinate lies at or beyond the nearest one on its own side of
    the start. So two half-lines stand for them all, and their products for several coordinates."""
    found = []
    wrapped = [i for i in wrapped if (end.width[:, i] < FOR_EVER).all()]
    for sides in product((0, -1), repeat=len(wrapped)):
        box = end
        for i, side in zip(wrapped, sides, strict=True):
            turns = side - np.floor((end.middle - start.middle)[:, i] / periods[:, i])
            nearest = end[:, i] + Interval.around(periods[:, i], _TYPED * periods[:, i]) * turns
            far = np.full(len(turns), FOR_EVER)
            box = surfaces.with_range(box, i, *((-far, nearest.hi) if side else (nearest.lo, far)))
        found.append(box)
    return found
