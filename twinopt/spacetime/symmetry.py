"""Symmetry found in the metric itself, and the simpler charts that it allows."""

from dataclasses import dataclass
from functools import cached_property, partial
from itertools import permutations

import casadi as ca
import numpy as np

from twinopt.numerics.kernel import Array, Kernel, depends
from twinopt.spacetime.metric import Spacetime

SCATTER = np.random.default_rng(0).uniform(-0.25, 1.25, (12, 4))
"""Fixed points in no special position, about the unit cube."""

_PROBE_ANGLES = np.array([0.4, 1.3, 2.6, 0.9, 2.0, 1.7])
# Places and times to probe, from the start, as shares of the way to the end. None is special.
_PROBE_SHARES = np.vstack([np.zeros(4), np.random.default_rng(0).uniform(0.05, 1.2, (5, 4))])


@dataclass(frozen=True)
class Sphere:
    """The indices of the two angles, and of the radius if there is one."""

    theta: int
    phi: int
    radius: int | None


def _sphere_in_form(spacetime: Spacetime, zeros: tuple[bool, ...]) -> Sphere | None:
    """Two angles that appear only as R^2 (dtheta^2 + something dphi^2)."""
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


def roundness(spacetime: Spacetime, sphere: Sphere) -> ca.SX:
    """Zero wherever the spheres are round."""
    ratio = spacetime.g[sphere.phi, sphere.phi] / spacetime.g[sphere.theta, sphere.theta]
    return ca.substitute(ratio, spacetime.x[sphere.theta], ca.SX(1)) / np.sin(1) ** 2 - 1


def spheres(spacetime: Spacetime, x: Array, end: Array, p: Array) -> list[Sphere | None]:
    """For each trip from x, (B, n), with its parameters: the spherical symmetry, if any."""
    spread = np.where(np.abs(end - x) > 0, end - x, np.where(x, x, 1) / 3)
    found: list[Sphere | None] = [None] * len(x)
    codes = (p == 0) @ 2 ** np.arange(p.shape[1])
    for code in set(codes.tolist()):
        which = np.flatnonzero(codes == code)
        zeros = tuple((p[which[0]] == 0).tolist())
        sphere = spacetime.derived(("sphere", zeros), partial(_sphere_in_form, spacetime, zeros))
        if sphere:
            probes = x[which, None] + spread[which, None] * _PROBE_SHARES[:, : x.shape[1]]
            probes[..., sphere.theta] = _PROBE_ANGLES
            g = spacetime.metric(probes, p[which, None])
            ratio = g[..., sphere.phi, sphere.phi] / g[..., sphere.theta, sphere.theta]
            flaw = np.abs(ratio / np.sin(_PROBE_ANGLES) ** 2 - 1)  # NaN outside the domain
            is_round = (flaw[:, 0] < 1e-13) & ~(flaw >= 1e-13).any(axis=1)
            is_round &= np.abs(spacetime.periods(p[which])[:, sphere.phi] - 2 * np.pi) < 1e-13
            for i in which[is_round]:
                found[i] = sphere
    return found


def has_regular_centre(spacetime: Spacetime, sphere: Sphere, x: Array, p: Array) -> bool:
    """Whether r = 0 is an ordinary place, singular only in polar coordinates."""
    r = sphere.radius
    if r is None or x[r] <= 0:
        return False
    near = np.array([x, x])
    near[:, r] *= [1e-30, 1e-40]
    g = spacetime.metric(near, p)
    flatness = g[:, sphere.theta, sphere.theta] / (near[:, r] ** 2 * g[:, r, r])
    smooth = np.abs([*(flatness - 1), g[0, 0, 0] / g[1, 0, 0] - 1]) < 1e-9
    return bool(smooth.all() and (spacetime.margins(near, p) > 0).all())


def is_mirror(spacetime: Spacetime, index: int, event: Array, spread: Array, p: Array) -> bool:
    """Whether free fall that starts in the event's surface x^index = const stays in it, at probes
    over the given spread of each coordinate."""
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
    rounding = 1e-14 * metric / abs(probes[0, index]) if probes[0, index] else 0 * metric
    sloped = (np.abs(slope(probes, p)[0]) > rounding)[:, others][:, :, others]
    return not (sloped.any() or (metric[:, index, others] > 0).any())


def _direction(theta: Array, phi: Array) -> Array:
    return np.stack([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)], -1)


def whole_turns(angle: Array) -> Array:
    """The turns to take from an angle to leave half a turn or less."""
    return np.sign(angle) * np.ceil(np.abs(angle) / (2 * np.pi) - 0.5 - 1e-14)


def orbital_plane(sphere: Sphere, start: Array, end: Array, turns: Array) -> tuple[Array, Array]:
    """The angle swept in the plane through two events and the centre, and that plane's frame.

    `turns` is the winding. The frame, (B, 11), holds three axes, the start's azimuth and the
    sense in which the azimuth grows with the swept angle.
    """
    first, second = (_direction(x[:, sphere.theta], x[:, sphere.phi]) for x in (start, end))
    azimuth = start[:, sphere.phi]
    apart = end[:, sphere.phi] - azimuth
    whole = whole_turns(apart)
    sense = np.where(apart - 2 * np.pi * whole < -1e-14, -1.0, 1.0)
    cosine = (first * second).sum(axis=1, keepdims=True)
    across = second - cosine * first
    across -= (across * first).sum(axis=1, keepdims=True) * first
    sine = np.linalg.norm(across, axis=1, keepdims=True)
    # In line with the centre any plane will do.
    east = sense[:, None] * _direction(np.full_like(azimuth, np.pi / 2), azimuth + np.pi / 2)
    across = np.where(sine > 1e-14, across / np.maximum(sine, 1e-14), east)
    swept = np.arctan2(sine, cosine)[:, 0] + 2 * np.pi * sense * (whole + turns)
    return swept, np.column_stack([first, across, np.cross(first, across), azimuth, sense])


@dataclass(frozen=True, eq=False)
class Chart:
    """Coordinates to solve in, and the way back to the user's.

    With a `sphere`, they are turned so that the orbital plane is the equator; if `cartesian`,
    the radius and angles are then replaced by X, Y, Z, which are regular at the centre.
    """

    home: Spacetime
    sphere: Sphere | None = None
    cartesian: bool = False

    @staticmethod
    def of(home: Spacetime, sphere: Sphere | None = None, cartesian: bool = False) -> "Chart":
        return home.derived(("chart", sphere, cartesian), lambda: Chart(home, sphere, cartesian))

    def __reduce__(self) -> tuple[object, ...]:
        return Chart.of, (self.home, self.sphere, self.cartesian)

    @cached_property
    def spacetime(self) -> Spacetime:
        home, sphere = self.home, self.sphere
        if not (self.cartesian and sphere):
            return home
        x, axes = home.x, [sphere.radius, sphere.phi, sphere.theta]
        r, dx = ca.norm_2(x[axes]), ca.SX.sym("dx", 4)
        g = ca.substitute(home.g, x[sphere.radius], r)
        domain = ca.substitute(home.domain, x[sphere.radius], r + 1e-100)  # the centre is in it
        dr = ca.dot(x[axes], dx[axes]) / r
        radial = ca.vertcat(dx[0], dr)
        interval = ca.bilin(g[[0, sphere.radius], [0, sphere.radius]], radial, radial)
        interval += g[sphere.theta, sphere.theta] / r**2 * (ca.sumsqr(dx[axes]) - dr**2)
        metric = ca.hessian(interval, dx)[0] / 2
        return Spacetime(home.names, x, home.p, metric, domain, ca.SX.zeros(4))

    def holds_at(self, events: Array, p: Array) -> bool:
        """Whether the symmetry that this chart relies on is there, at events of the user's."""
        home, sphere = self.home, self.sphere
        if not sphere:
            return True
        flaw = home.derived(
            ("roundness", sphere), lambda: Kernel([home.x, home.p], [roundness(home, sphere)])
        )
        return not (np.abs(flaw(events, p)[0]) > 1e-9).any()

    def to_home(self, x: ca.SX, frame: ca.SX) -> ca.SX:
        """The user's coordinates of the point x. The azimuth runs on without wrapping."""
        sphere, home = self.sphere, ca.SX(x)
        if not sphere:
            return home
        if self.cartesian:
            place = x[[sphere.radius, sphere.phi, sphere.theta]]
            home[sphere.radius], swept = ca.norm_2(place), ca.atan2(place[1], place[0])
        else:
            theta, swept = x[sphere.theta], x[sphere.phi]
            ring = ca.sin(theta)
            place = ca.vertcat(ring * ca.cos(swept), ring * ca.sin(swept), ca.cos(theta))
        n = ca.reshape(frame[:9], 3, 3) @ place
        near = frame[9] + frame[10] * swept
        c, s = ca.cos(near), ca.sin(near)
        home[sphere.theta] = ca.atan2(ca.norm_2(n[:2]), n[2])
        home[sphere.phi] = near + ca.atan2(c * n[1] - s * n[0], c * n[0] + s * n[1])
        return home
