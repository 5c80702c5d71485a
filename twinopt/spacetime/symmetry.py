"""Spherical and mirror symmetry, found from the metric's formula and from probes of its values."""

from dataclasses import dataclass
from functools import partial
from itertools import permutations

import casadi as ca
import numpy as np

from twinopt.numerics.kernel import Array, Kernel, depends
from twinopt.numerics.mesh import scattered
from twinopt.spacetime.metric import Spacetime

SCATTER = 1.5 * scattered(12, 4) - 0.25
"""Fixed points in no special position, about the unit cube."""

ROUNDED = 1e-13
"""A smaller part of a unit vector, of an angle or of a ratio is rounding: some 500 roundings."""

_ROUNDING = 1e-14  # of an angle that was typed, or that only a few operations have touched
_BESIDE_CENTRE = (1e-30, 1e-40)  # radii too small to matter in any units
_SETTLED = 1e-9  # the most that a ratio may differ between those radii, if it has a limit
_PROBE_ANGLES = np.array([0.4, 1.3, 2.6, 0.9, 2.0, 1.7])  # in both hemispheres, none special
# Places and times to probe, from the start, as shares of the way to the end. None is special.
_PROBE_SHARES = np.vstack([np.zeros(4), 0.05 + 1.15 * scattered(5, 4)])


@dataclass(frozen=True)
class Sphere:
    """The indices of the two angles, and of the radius if there is one."""

    theta: int
    phi: int
    radius: int | None


def sphere_in_form(spacetime: Spacetime, zeros: tuple[bool, ...] = ()) -> Sphere | None:
    """Two angles that appear only as R^2 (dtheta^2 + f(theta) dphi^2), with the swept parameters
    that `zeros` marks set to zero. `spheres` then tests whether f is sin(theta)^2."""
    x, p, n = spacetime.x, spacetime.p, spacetime.dimension
    g, domain = spacetime.g, spacetime.domain
    for i in np.flatnonzero(zeros):  # so that Kerr at a = 0 counts
        g, domain = ca.substitute([g, domain], [p[int(i)]], [ca.SX(0)])
    for theta, phi in permutations(range(1, n), 2):
        others = [i for i in range(n) if i not in (theta, phi)]
        if (
            phi in spacetime.periodic
            and g[[theta, phi], others].is_zero()
            and g[theta, phi].is_zero()
            and depends(g[phi, phi], x[theta])
            and not depends(g[phi, phi], x[phi])
            and not depends(ca.veccat(g[others, others], g[theta, theta], domain), x[[theta, phi]])
        ):
            return Sphere(theta, phi, others[1] if n == 4 else None)
    return None


@np.errstate(invalid="ignore", divide="ignore")
def spheres(spacetime: Spacetime, x: Array, end: Array, p: Array) -> list[Sphere | None]:
    """For each trip from x, (B, n), with its parameters: the spherical symmetry, if any."""
    spread = np.where(np.abs(end - x) > 0, end - x, np.where(x, x, 1) / 3)
    found: list[Sphere | None] = [None] * len(x)
    patterns = list(map(tuple, (p == 0).tolist()))
    for zeros in set(patterns):
        which = np.flatnonzero([pattern == zeros for pattern in patterns])
        sphere = spacetime.derived(("sphere", zeros), partial(sphere_in_form, spacetime, zeros))
        if sphere:
            probes = x[which, None] + spread[which, None] * _PROBE_SHARES[:, : x.shape[1]]
            probes[..., sphere.theta] = _PROBE_ANGLES
            g = spacetime.metric(probes, p[which, None])
            ratio = g[..., sphere.phi, sphere.phi] / g[..., sphere.theta, sphere.theta]
            flaw = np.abs(ratio / np.sin(_PROBE_ANGLES) ** 2 - 1)  # NaN outside the domain
            is_round = (flaw < ROUNDED).any(axis=1) & ~(flaw >= ROUNDED).any(axis=1)
            is_round &= np.abs(spacetime.periods(p[which])[:, sphere.phi] - 2 * np.pi) < ROUNDED
            for i in which[is_round]:
                found[i] = sphere
    return found


def has_regular_centre(spacetime: Spacetime, sphere: Sphere, x: Array, p: Array) -> bool:
    """Whether r = 0 is an ordinary place, singular only in polar coordinates: there g_tt has a
    limit, and g_theta_theta/(r^2 g_rr) tends to one."""
    r = sphere.radius
    if r is None or x[r] < 0:
        return False
    near = np.array([x, x])
    near[:, r] = _BESIDE_CENTRE
    g = spacetime.metric(near, p)
    flatness = g[:, sphere.theta, sphere.theta] / (near[:, r] ** 2 * g[:, r, r])
    smooth = np.abs([*(flatness - 1), g[0, 0, 0] / g[1, 0, 0] - 1]) < _SETTLED
    return bool(smooth.all() and (spacetime.margins(near, p) > 0).all())


def is_mirror(spacetime: Spacetime, index: int, event: Array, spread: Array, p: Array) -> bool:
    """Whether free fall that starts in the event's surface x^index = const stays in it, at probes
    over the given spread of each coordinate. It does if, for all other a and b, g_index,a and the
    derivative of g_ab across the surface vanish there."""
    probes = event + SCATTER[:, : len(event)] * spread
    probes[:, index] = event[index]
    x, g = spacetime.x, spacetime.g
    slope = spacetime.derived(
        ("slope", index),
        lambda: Kernel([x, spacetime.p], [ca.reshape(ca.jacobian(g, x[index]), g.shape)], [0]),
    )
    others = [i for i in range(spacetime.dimension) if i != index]
    metric = np.abs(spacetime.metric(probes, p))
    # The surface's place, such as pi/2, is itself rounded, which leaves a slope in proportion.
    rounding = _ROUNDING * metric / abs(probes[0, index]) if probes[0, index] else 0 * metric
    sloped = (np.abs(slope(probes, p)[0]) > rounding)[:, others][:, :, others]
    return not (sloped.any() or (metric[:, index, others] > 0).any())


def bearing(theta: Array, phi: Array) -> Array:
    """Shape (..., 3): the unit vector of some polar angles."""
    return np.stack([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)], -1)


def bearing_rate(sphere: Sphere, x: Array, v: Array) -> Array:
    """Shape (..., 3): the rate of change of the `bearing` of events x along vectors v."""
    theta, phi = x[..., sphere.theta], x[..., sphere.phi]
    south = np.stack([np.cos(theta) * np.cos(phi), np.cos(theta) * np.sin(phi), -np.sin(theta)], -1)
    east = np.sin(theta)[..., None] * np.stack([-np.sin(phi), np.cos(phi), 0 * phi], -1)
    return south * v[..., sphere.theta, None] + east * v[..., sphere.phi, None]


def whole_turns(angle: Array) -> Array:
    """The turns to take from an angle to leave half a turn or less."""
    return np.sign(angle) * np.ceil(np.abs(angle) / (2 * np.pi) - 0.5 - _ROUNDING)


def orbital_plane(sphere: Sphere, start: Array, end: Array, turns: Array) -> tuple[Array, Array]:
    """The angle swept in the plane through two events and the centre, and that plane's axes.

    `turns` is the winding. The first of the three axes, (B, 9), points at the start, and the last
    is normal to the plane. It points north where the azimuth grows with the swept angle.
    """
    first, second = (bearing(x[:, sphere.theta], x[:, sphere.phi]) for x in (start, end))
    azimuth = start[:, sphere.phi]
    apart = end[:, sphere.phi] - azimuth
    whole = whole_turns(apart)
    sense = np.where(apart - 2 * np.pi * whole < -_ROUNDING, -1.0, 1.0)
    cosine = (first * second).sum(axis=1, keepdims=True)
    across = second - cosine * first
    across -= (across * first).sum(axis=1, keepdims=True) * first
    sine = np.linalg.norm(across, axis=1, keepdims=True)
    # In line with the centre any plane will do.
    east = sense[:, None] * bearing(np.full_like(azimuth, np.pi / 2), azimuth + np.pi / 2)
    across = np.where(sine > _ROUNDING, across / np.maximum(sine, _ROUNDING), east)
    swept = np.arctan2(sine, cosine)[:, 0] + 2 * np.pi * sense * (whole + turns)
    return swept, np.column_stack([first, across, np.cross(first, across)])
