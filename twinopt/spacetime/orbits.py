"""Circular geodesics: those along which only time and one angle change."""

from collections.abc import Iterator

import casadi as ca
import numpy as np

from twinopt.errors import ConfigError, Where
from twinopt.numerics.kernel import Array, Kernel
from twinopt.spacetime.metric import Spacetime
from twinopt.spacetime.motion import rate_squared

_BALANCED = 1e-9  # the part of the pulls that may be left over, as from a place typed to 9 digits
_GIVE = "give the velocity as {coordinate: rate, ...}"


def _angle(spacetime: Spacetime) -> int:
    """The last periodic coordinate, as for windings."""
    return spacetime.periodic[-1]


def _pulls(spacetime: Spacetime) -> tuple[ca.SX, ca.SX, ca.SX]:
    """A, B and C, each (n,), with du_a/d tau proportional to A + 2 B w + C w^2 for a twin at
    angular velocity w. Each row is measured along a unit length, so that rows compare."""
    g, x, k = spacetime.g, spacetime.x, _angle(spacetime)
    # A null coordinate has no length of its own; g_ta^2/g_tt has the same units.
    squares = ca.fabs(ca.diag(g)) + g[:, 0] ** 2 / (ca.fabs(g[0, 0]) + g[0, k] ** 2 / g[k, k])
    a, b, c = (ca.gradient(g[i, j], x) / ca.sqrt(squares) for i, j in ((0, 0), (0, k), (k, k)))
    return a, b, c


def _angular_velocity(spacetime: Spacetime) -> ca.SX:
    """The larger root of the pull in the direction in which the circle grows."""
    a, b, c = _pulls(spacetime)
    a, b, c = ca.dot(a, c), ca.dot(b, c), ca.dot(c, c)
    return (ca.sqrt(b**2 - a * c) - b) / c


def circular_velocity(spacetime: Spacetime) -> ca.SX:
    """dx^i/dt, (n - 1,), in x and p, of the circular geodesic towards increasing angle.

    It means something only where no `obstacles` apply. In a chart that turns faster than the
    orbit, both orbits go backwards, and this is the slower.
    """
    velocity = ca.SX.zeros(spacetime.dimension)
    velocity[_angle(spacetime)] = _angular_velocity(spacetime)
    return velocity[1:]


def _orbit_kernel(spacetime: Spacetime) -> Kernel:
    g, x, k = spacetime.g, spacetime.x, _angle(spacetime)
    v = ca.vertcat(1, circular_velocity(spacetime))
    a, b, c = _pulls(spacetime)
    terms = ca.horzcat(a, 2 * b * v[k], c * v[k] ** 2)
    size = ca.norm_fro(terms) + ca.sumsqr(b) / ca.norm_2(c)  # not zero in a frame that turns along
    # What changes along the orbit, beside the size of the same entry of the metric.
    drift = ca.jtimes(g @ v, x, v) / ca.sqrt(ca.fabs(ca.diag(g)) + (g @ v) ** 2 / ca.fabs(g[0, 0]))
    left_over = (ca.norm_2(ca.sum2(terms)) + ca.norm_2(drift)) / size
    return Kernel([x, spacetime.p], [v[1:], left_over, rate_squared(g, v)])


def _evaluated(spacetime: Spacetime, x: Array, p: Array) -> list[Array]:
    return spacetime.derived("circular", lambda: _orbit_kernel(spacetime))(x, p)


def circular(spacetime: Spacetime, x: Array, p: Array) -> Array:
    """`circular_velocity` at the events x, (..., n)."""
    return _evaluated(spacetime, x, p)[0]


def require_angle(spacetime: Spacetime, where: Where) -> None:
    if not spacetime.periodic:
        raise ConfigError(f"a circular orbit needs a periodic angle in the metric; {_GIVE}", where)


def obstacles(spacetime: Spacetime, x: Array, p: Array) -> Iterator[tuple[Array, str]]:
    """Each cause for there being no circular orbit, and at which of the events x it applies."""
    left_over, rate = (values[..., 0] for values in _evaluated(spacetime, x, p)[1:])
    for points, cause in (
        (~np.isfinite(left_over), "gravity holds nothing on a circle of these coordinates here"),
        (left_over > _BALANCED, "a free twin would drift off the circle, as off the equator"),
        (~(rate > 0), "it would have to be as fast as light or faster"),
    ):
        yield points, f"no circular orbit passes through this place: {cause}; move it, or {_GIVE}"
