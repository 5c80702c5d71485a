"""Lower bounds on the length of any path between two places, where space itself does not change."""

import casadi as ca
import numpy as np

from twinopt.numerics.kernel import Array, depends
from twinopt.spacetime import symmetry
from twinopt.spacetime.metric import Spacetime

_ROUNDED = 1e-9  # of a length, and far above its rounding
_GRID = 400  # steps of the radius, between the places and to either side of them
_MOMENTA = np.sin(np.linspace(0, np.pi / 2, 128))[:, None]


def straight(ruler: Array, step: Array) -> float:
    """The least length of a step in a constant metric, whatever its components that are NaN."""
    free, sizes = np.isnan(step), np.sqrt(np.abs(np.diag(ruler))) + 1e-300
    ruler, step = ruler / sizes / sizes[:, None], np.where(free, 0, step) * sizes
    if free.any():
        step[free] = -np.linalg.lstsq(ruler[np.ix_(free, free)], (ruler @ step)[free], _ROUNDED)[0]
    return float(np.sqrt(max(step @ ruler @ step - _ROUNDED * step @ step, 0)))


def is_ultrastatic(space: Spacetime) -> bool:
    """Whether time runs alike everywhere, so that only thrust changes a twin's speed."""
    g, x = space.g, space.x
    return g[0, 1:].is_zero() and not depends(g[0, 0], x) and not depends(ca.veccat(g), x[0])


def revolved(space: Spacetime, p: Array, first: Array, second: Array) -> float:
    """The bound in a space dl^2 + R(l)^2 dOmega^2, and zero in any other.

    For any c that R does not fall below, ds >= c d(angle) + sqrt(1 - c^2/R^2) |dl|, with equality
    on the geodesic of Clairaut's constant c. The bound is the least, over how far the path strays
    to one side, of the greatest over c.
    """
    ends = np.array([first, second])
    ends[:, 0] = 0
    sphere = (
        None if np.isnan(ends).any() else symmetry.spheres(space, ends[:1], ends[1:], p[None])[0]
    )
    if not (sphere and (k := sphere.radius)):
        return 0.0
    theta, phi = ends[:, sphere.theta], ends[:, sphere.phi]
    cosine = np.cos(theta).prod() + np.sin(theta).prod() * np.cos(phi[1] - phi[0])
    angle, (low, high), g = (
        np.arccos(min(cosine + _ROUNDED, 1)),
        np.sort(ends[:, k]),
        space.metric(ends, p),
    )
    girth = np.sqrt(g[:, sphere.theta, sphere.theta].min())
    aside = angle * girth / np.sqrt(g[:, k, k].min())

    def stretch(start: float, stop: float) -> tuple[Array, Array]:
        """The least R up to the end of each step, and the integral up to its start, for each c."""
        x = np.tile(np.where(np.arange(4) == sphere.theta, 1.0, ends[0]), (_GRID + 1, 1))
        x[:, k] = np.linspace(start, stop, _GRID + 1)
        g = np.nan_to_num(space.metric(x, p), posinf=0).clip(0)
        is_round = np.isclose(
            g[:, sphere.phi, sphere.phi],
            np.sin(1) ** 2 * g[:, sphere.theta, sphere.theta],
            _ROUNDED,
            0,
        )
        R, ruler = (
            np.sqrt(np.minimum(v[1:], v[:-1]))
            for v in (g[:, sphere.theta, sphere.theta] * is_round, g[:, k, k])
        )
        slant = np.sqrt(np.fmax(1 - (girth * _MOMENTA / R) ** 2, 0))
        lengths = np.cumsum(slant * ruler * abs(stop - start) / _GRID, axis=1)
        return np.minimum.accumulate(np.append(R, 0)), np.hstack([0 * _MOMENTA, lengths])

    (narrowest, between), bounds = stretch(low, high), []
    for start, stop in ((low, low - aside), (high, high + aside)):
        least, beyond = stretch(start, stop)
        lengths = girth * _MOMENTA * angle + between[:, -1:] + 2 * beyond
        allowed = girth * _MOMENTA <= np.minimum(least, narrowest[-2])
        bounds.append((lengths * allowed).max(axis=0).min())
    return float(min(bounds))
