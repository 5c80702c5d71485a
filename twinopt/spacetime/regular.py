"""How near a path comes to a pole, an axis or a centre, and a chart that is regular along it.

Near such a place the azimuth turns too fast for a coarse mesh, although the path is smooth. A
solver that works on a mesh therefore changes chart. One that integrates crosses by `axes.across`.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from twinopt.numerics.kernel import Array
from twinopt.spacetime import symmetry
from twinopt.spacetime.axes import axes_of
from twinopt.spacetime.charts import Chart
from twinopt.spacetime.metric import Spacetime
from twinopt.spacetime.symmetry import ROUNDED, Sphere

# Candidates for a new polar axis. Neighbours are about 0.18 radians apart, up to sign.
_NORMALS = np.random.default_rng(0).normal(size=(200, 3))


@dataclass(frozen=True)
class Degeneracy:
    """A place where polar coordinates fail, named by the `form` of the chart that removes it.

    That is "turned" for the poles of a sphere and "cartesian" for its centre. It is "disc" for a
    cylinder's axis, and then `sphere.theta` is the distance from the axis.
    """

    form: Literal["turned", "cartesian", "disc"]
    sphere: Sphere

    @staticmethod
    def of(space: Spacetime, p: Array) -> "Degeneracy | None":
        """The poles, whether or not the metric is spherical; failing those, a cylinder's axis."""
        whole = np.abs(space.periods(p) - 2 * np.pi) < ROUNDED
        axes = [axis for axis in axes_of(space) if whole[axis.azimuth] and not axis.polar]
        if poles := [axis for axis in axes if axis.value]:
            pair = poles[-1].coordinate, poles[-1].azimuth
            rest = [i for i in range(1, space.dimension) if i not in pair]
            return Degeneracy("turned", Sphere(*pair, rest[0] if len(rest) == 1 else None))
        if axes:
            return Degeneracy("disc", Sphere(axes[0].coordinate, axes[0].azimuth, None))
        return None

    def clearance(self, x: Array) -> Array:
        """The distance of a path's events, (K, n), from this place, as a share of the path's size.

        For poles it is sin(theta), and otherwise the radius over its greatest value. It is
        negative where the path has crossed.
        """
        theta = x[:, self.sphere.theta]
        if self.form == "turned":
            return np.sin(np.clip(theta, -np.pi / 2, 3 * np.pi / 2))
        radius = theta if self.form == "disc" else x[:, self.sphere.radius]
        return radius / radius.max()

    def is_smooth(self, space: Spacetime, event: Array, p: Array) -> bool:
        """Whether the metric is flat to first order at a centre or an axis, beside an event."""
        sphere = self.sphere
        if self.form == "disc":
            sphere = Sphere(sphere.phi, sphere.phi, sphere.theta)
        return symmetry.has_regular_centre(space, sphere, event, p)

    def regular_axes(self, x: Array, clearance: float | None = None) -> Array | None:
        """The axes, as rows, of a chart in which a path through the user's events x is regular.

        Its equator is the plane that fits the events best. If a `clearance` is demanded, as an
        angle, the poles are put as far as possible from every event, and None says that this is
        not far enough.
        """
        if self.form == "disc":
            return np.eye(3)
        bearings = symmetry.bearing(x[:, self.sphere.theta], x[:, self.sphere.phi])
        axes = plane_through(bearings)
        if clearance is None:
            return axes
        normals = np.vstack([axes[2], _NORMALS])
        normals /= np.linalg.norm(normals, axis=1, keepdims=True)
        nearest = np.abs(normals @ bearings.T).max(axis=1)
        if not nearest.min() < np.cos(clearance):
            return None
        return _axes_about(normals[nearest.argmin()], bearings[0])


def _axes_about(normal: Array, bearing: Array) -> Array:
    first = bearing - (bearing @ normal) * normal
    first /= np.linalg.norm(first)
    return np.array([first, np.cross(normal, first), normal])


def plane_through(bearings: Array) -> Array:
    """Three axes, as rows. The last is normal to the plane that fits the unit vectors, (K, 3), by
    least squares, and the first is the projection of the first vector on that plane."""
    return _axes_about(np.linalg.svd(bearings, full_matrices=len(bearings) < 3)[2][2], bearings[0])


def path_in(
    chart: Chart, p: Array, x: Array, v: Array, azimuth: float | None = None
) -> tuple[Array, Array]:
    """Successive events of a path, (K, n), and vectors at them, from the user's chart into another.
    Any azimuth runs on without wrapping, from the one given or else from its own first value."""
    x, v = chart.from_home(x, v, p)
    if chart.sphere and chart.form in ("turned", "round"):
        phi = x[:, chart.sphere.phi]
        phi[:] = np.unwrap(np.append(phi[0] if azimuth is None else azimuth, phi))[1:]
    return x, v
