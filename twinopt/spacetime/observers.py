"""Whether a chart is valid at an event, and a reference observer who measures speeds there."""

from enum import IntEnum

import numpy as np

from twinopt.numerics.kernel import EPSILON, Array
from twinopt.spacetime.axes import axes_of
from twinopt.spacetime.metric import Spacetime

BESIDE_AXIS = 1e-30
"""A distance too small to matter in any units."""

# Two distances from an axis at zero, and two from one at pi, where doubles resolve far less.
_BESIDE_ZERO, _BESIDE_PI = BESIDE_AXIS * np.array([1, 1e-10]), np.array([1e-6, 1e-7])
_SETTLED = 1e-9  # the most that the metric may differ between the two, if it has a limit
_SWEEPS = 8  # each takes the square root of what imbalance is left
_NUDGE = 1e-14  # a few roundings
# Bounds on eigenvalues of the balanced metric, which are otherwise of order one. The metric is
# degenerate below the first. A slice is timelike below minus the second, and spacelike above the
# third, where its normal still has seven digits.
_DEGENERATE, _NULL, _SPACELIKE = 1e-14, 1e-12, 1e-9
_STATIC = 0.1  # of -g_tt, balanced: nearer to a horizon, a static observer is almost null


class Flaw(IntEnum):
    NONE = 0
    OUTSIDE = 1
    SINGULAR = 2
    SIGNATURE = 3
    NOT_TIME = 4


def _balanced(g: Array, scale: Array | None = None) -> tuple[Array, Array]:
    """g with its coordinates rescaled so that the largest entry of each row is near one, and the
    scales.

    This is Ruiz's equilibration. It starts from the diagonal, or from the given scales, so that
    the result does not depend on the coordinates' units.
    """
    size = np.abs(g)
    if scale is None:
        diagonal = np.diagonal(size, 0, -1, -2)
        scale = 1 / np.sqrt(np.where(diagonal > 0, diagonal, np.inf))
        across = (size * scale[..., None, :]).max(axis=-1)  # for a null coordinate
        scale = np.where(scale > 0, scale, 1 / np.where(across > 0, across, 1))
    for _ in range(_SWEEPS):
        largest = (size * scale[..., None] * scale[..., None, :]).max(axis=-1)
        scale = scale / np.sqrt(np.where(largest > 0, largest, 1))
        if (np.abs(largest - 1) < 0.1).all():
            break
    return g * scale[..., None] * scale[..., None, :], scale


def off_axis(spacetime: Spacetime, x: Array, p: Array) -> Array:
    """The events x, (B, n), with those on a regular pole, axis or centre moved just off it.

    It is regular where the metric, its shrinking circles aside, has a limit.
    """
    x = np.array(x, float)
    for axis in sorted(axes_of(spacetime), key=lambda axis: len(axis.polar)):
        on = np.flatnonzero(np.abs(x[:, axis.coordinate] - axis.value) <= 4 * EPSILON * axis.value)
        if len(on):
            near = np.array([x[on], x[on]])
            steps = _BESIDE_PI if axis.value else _BESIDE_ZERO
            near[..., axis.coordinate] = axis.value + axis.side * steps[:, None]
            kept = [i for i in range(x.shape[1]) if i != axis.azimuth and i not in axis.polar]
            first, second = np.diagonal(spacetime.metric(near, p[on]), 0, -1, -2)[..., kept]
            regular = (np.abs(first - second) <= _SETTLED * np.abs(first)).all(axis=1)
            x[on[regular]] = near[0, regular]
    return x


def _degenerate(spacetime: Spacetime, x: Array, p: Array) -> tuple[Array, Array]:
    """Where the metric is degenerate or not finite, and the balanced metric."""
    g = spacetime.metric(x, p)
    singular = ~np.isfinite(g).all(axis=(-1, -2))
    # Rounding hides a zero such as sin(pi), but a nudge of a few roundings then changes it wholly.
    nudged = np.diagonal(spacetime.metric(x * (1 + _NUDGE), p), 0, -1, -2)[..., 1:]
    diagonal = np.diagonal(g, 0, -1, -2)[..., 1:]
    singular |= (np.abs(nudged - diagonal) > 0.5 * np.abs(diagonal)).any(axis=-1)
    balanced, _ = _balanced(np.where(singular[..., None, None], 0, g))
    return singular | (np.abs(np.linalg.eigvalsh(balanced)).min(axis=-1) < _DEGENERATE), balanced


def is_singular(spacetime: Spacetime, x: Array, p: Array) -> Array:
    """Whether the metric breaks down at each event x, (B, n), other than on a regular axis."""
    with np.errstate(all="ignore"):
        return _degenerate(spacetime, off_axis(spacetime, x, p), p)[0]


def flaws(spacetime: Spacetime, x: Array, p: Array) -> Array:
    """The Flaw of each event x, (B, n), as it stands: one on an axis is SINGULAR."""
    singular, balanced = _degenerate(spacetime, x, p)
    return np.select(
        [
            ~(spacetime.margins(x, p) > 0).all(axis=-1),
            singular,
            (np.linalg.eigvalsh(balanced) < 0).sum(axis=-1) != 1,
            np.linalg.eigvalsh(balanced[..., 1:, 1:])[..., 0] < -_NULL,
        ],
        [Flaw.OUTSIDE, Flaw.SINGULAR, Flaw.SIGNATURE, Flaw.NOT_TIME],
        Flaw.NONE,
    )


def reference_velocity(g: Array, span: Array | None = None) -> Array:
    """A timelike dx/dt: normal to the slices of constant time where those are spacelike.

    Null slices single out no observer. There the `span` of a trip in each coordinate says which
    velocities are moderate; without it, the coordinates' own units do.
    """
    slices, sizes = _balanced(g[1:, 1:])
    if np.linalg.eigvalsh(slices)[0] > _SPACELIKE:
        return np.append(1, -sizes * np.linalg.solve(slices, sizes * g[1:, 0]))
    scale, size = np.ones(len(g)), np.abs(g)
    if span is not None and span[0] and size[0, 1:].any():
        null = min((i for i in range(1, len(g)) if size[0, i]), key=lambda i: size[i, i] != 0)
        way = max(span[null], size[0, 0] * span[0] / size[0, null])
        if way:
            length = np.sqrt(size[0, null] * span[0] * way)
            scale = 1 / np.sqrt(np.where(size.diagonal() > 0, size.diagonal(), 1))
            scale[0], scale[null] = span[0] / length, way / length
    balanced, scale = _balanced(g, scale)
    if balanced[0, 0] < -_STATIC:
        return np.eye(len(g))[0]
    u = np.linalg.eigh(balanced)[1][:, 0] * scale
    return u / u[0]


def rate_squared(g: Array, v: Array) -> Array:
    """(d tau/dt)^2 = -g_ab v^a v^b, for v = dx/dt."""
    return -np.einsum("...a,...ab,...b->...", v, g, v)


def rest_space(g: Array, v: Array) -> Array:
    """h_ij = g_ij + u_i u_j, the spatial metric of an observer of velocity v."""
    lowered = (g @ v)[1:]
    return g[1:, 1:] + np.outer(lowered, lowered) / rate_squared(g, v)


def boosted(g: Array, v: Array, momentum: Array) -> Array:
    """dx/dt of twins whose momenta per unit mass, (..., m), are given in the observer's axes."""
    u = v / np.sqrt(rate_squared(g, v))
    spatial = momentum @ np.linalg.inv(np.linalg.cholesky(rest_space(g, v)))
    along = spatial @ (g @ u)[1:] + np.sqrt(1 + (momentum**2).sum(axis=-1))
    four = along[..., None] * u
    four[..., 1:] += spatial
    return four / four[..., :1]


def rapidity(g: Array, before: Array, after: Array) -> float:
    """The relative rapidity of two velocities, 2 asinh(|u - w|/2), which keeps its digits when it
    is small. It is the fuel that an instant change from one to the other takes."""
    u, w = (v / np.sqrt(rate_squared(g, v)) for v in (before, after))
    return float(2 * np.arcsinh(np.sqrt(np.maximum(-rate_squared(g, u - w), 0)) / 2))
