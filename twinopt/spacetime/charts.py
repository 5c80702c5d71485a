"""Charts to solve in, where the user's own has a pole, a centre, a singular end or no time."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import casadi as ca
import numpy as np

from twinopt.numerics.kernel import Array, Kernel
from twinopt.spacetime.metric import Spacetime
from twinopt.spacetime.symmetry import Sphere

Form = Literal["own", "round", "turned", "cartesian", "disc"]

# A distance d from an axis is replaced by sqrt(d^2 + core^2), so that the metric's formula can be
# evaluated on the axis. The first core is a length that is negligible in any units. The second is
# an angle whose square is a few roundings.
_CORE, _POLAR_CORE = 1e-30, 3e-8
_OFF_POLE = 1e-13  # a point on a pole is reported this far off it, above its direction's rounding
_OVER_POLE = 3.0  # a greater step in azimuth between close samples might be half a turn either way


def direction(theta: ca.SX, phi: ca.SX) -> ca.SX:
    return ca.vertcat(ca.sin(theta) * ca.cos(phi), ca.sin(theta) * ca.sin(phi), ca.cos(theta))


@dataclass(frozen=True, eq=False)
class Chart:
    """Coordinates, and the way to the user's own, which are those of `home`.

    A `turned` chart has its poles elsewhere; it is `round` if the metric is assumed not to notice.
    A `cartesian` one replaces the radius, azimuth and polar angle of a round metric by X, Y and Z.
    A `disc` replaces an axis's distance and azimuth, the `sphere`'s theta and phi, by X and Y.

    With a `tilt`, time is t + k x^tilt. If `graded`, it slows down towards the ends of the trip,
    as t = t0 + T s^a/(s^a + (1 - s)^b), which smooths the fractional powers at a singularity.

    The parameters of `spacetime` are the user's, then the three axes of a turn, then k, then
    t0, T, a and b, as far as they apply.
    """

    home: Spacetime
    form: Form
    sphere: Sphere | None
    tilt: int | None
    graded: bool

    @staticmethod
    def of(
        home: Spacetime,
        form: Form = "own",
        sphere: Sphere | None = None,
        tilt: int | None = None,
        graded: bool = False,
    ) -> "Chart":
        kind = form, sphere, tilt, graded
        return home.derived(("chart", *kind), lambda: Chart(home, *kind))

    def __reduce__(self) -> tuple[object, ...]:
        return Chart.of, (self.home, self.form, self.sphere, self.tilt, self.graded)

    def reformed(self, form: Form, sphere: Sphere | None) -> "Chart":
        """With the same time, and other spatial coordinates."""
        return Chart.of(self.home, form, sphere, self.tilt, self.graded)

    @cached_property
    def _axes(self) -> ca.SX:
        return ca.SX.sym("axes", 3, 3 if self.sphere else 0)

    @cached_property
    def _timing(self) -> ca.SX:
        return ca.SX.sym("timing", (self.tilt is not None) + 4 * self.graded)

    @cached_property
    def p(self) -> ca.SX:
        return ca.vertcat(self.home.p, ca.vec(self._axes), self._timing)

    @cached_property
    def _place(self) -> ca.SX:
        """Of the point x, along the user's Cartesian axes: a unit vector if the form has angles."""
        x, sphere = self.home.x, self.sphere
        assert sphere
        if self.form == "disc":
            return ca.vertcat(x[sphere.theta], x[sphere.phi], 0)
        if self.form == "cartesian":
            return self._axes @ x[[sphere.radius, sphere.phi, sphere.theta]]
        return self._axes @ direction(x[sphere.theta], x[sphere.phi])

    def _polar(self, place: ca.SX) -> ca.SX:
        x, sphere = ca.SX(self.home.x), self.sphere
        assert sphere
        if self.form in ("disc", "cartesian"):
            place = place + ca.DM([_CORE, 0, 0]) * (ca.sumsqr(place) < _CORE**2)
            x[sphere.theta if self.form == "disc" else sphere.radius] = ca.norm_2(place)
        if self.form != "disc":
            on_pole = ca.sumsqr(place[:2]) < (10 * _OFF_POLE * place[2]) ** 2
            place = place + ca.vertcat(_OFF_POLE * place[2] * on_pole, 0, 0)
            x[sphere.theta] = ca.atan2(ca.norm_2(place[:2]), place[2])
        x[sphere.phi] = ca.atan2(place[1], place[0])
        return x

    @cached_property
    def _retimed(self) -> ca.SX:
        """The user's coordinates of x, if it differs from them only in time."""
        x = ca.SX(self.home.x)
        if self.graded:
            first, duration, a, b = ca.vertsplit(self._timing[-4:])
            s = (x[0] - first) / duration
            # This is v^k, written so that it has derivatives at v = 0 when k = 1.
            early, late = (v * ca.if_else(k > 1, v, 1) ** (k - 1) for v, k in ((s, a), (1 - s, b)))
            since, until = (duration * part / (early + late) for part in (early, late))
            x[0] = ca.if_else(s < 0.5, first + since, (first + duration) - until)
        if self.tilt is not None:
            x[0] -= self._timing[0] * x[self.tilt]
        return x

    @cached_property
    def to_home(self) -> ca.SX:
        """The user's coordinates of the point x, with the azimuth wrapped."""
        if not self.sphere:
            return self._retimed
        return ca.substitute(self._retimed, self.home.x, self._polar(self._place))

    def pulled_back(self, expression: ca.SX) -> ca.SX:
        """A formula in the user's coordinates, as one in this chart's."""
        return ca.substitute(expression, self.home.x, self.to_home)

    def _about_axis(self, g: ca.SX, dx: ca.SX) -> tuple[ca.SX, ca.SX]:
        """The line element of a turned chart or a disc, and where to evaluate it.

        It is written in forms that are regular on the axis: the whole of d theta^2 + s^2 d phi^2,
        s d theta and s^2 d phi, with s the sine of theta, or theta itself on a disc.
        """
        x, sphere, n = self.home.x, self.sphere, self._place
        assert sphere
        theta, phi, dn, where = sphere.theta, sphere.phi, ca.jtimes(n, x, dx), ca.SX(x)
        where[phi] = ca.atan2(n[1], n[0] + _CORE)
        if self.form == "disc":
            where[theta] = ca.sqrt(ca.sumsqr(n) + _CORE**2)
            s, outward, whole = x[theta], ca.dot(n, dn), dx[theta] ** 2 + dx[phi] ** 2
        else:
            where[theta] = ca.atan2(ca.sqrt(ca.sumsqr(n[:2]) + _POLAR_CORE**2), n[2])
            s, outward = ca.sin(x[theta]), -dn[2]
            whole = dx[theta] ** 2 + (s * dx[phi]) ** 2
        g, s = ca.substitute([g, s], [x], [where])
        step = ca.SX(dx)
        step[theta], step[phi] = outward / s, (n[0] * dn[1] - n[1] * dn[0]) / s**2
        rest = ca.SX(g)
        rest[theta, theta], rest[phi, phi] = 0, g[phi, phi] - g[theta, theta] * s**2
        return g[theta, theta] * whole + ca.bilin(rest, step, step), where

    def _about_centre(self, g: ca.SX, dx: ca.SX) -> tuple[ca.SX, ca.SX]:
        """The same, for the Cartesian form."""
        x, sphere, where = self.home.x, self.sphere, ca.SX(self.home.x)
        assert sphere
        xyz, plane = [sphere.radius, sphere.phi, sphere.theta], [0, sphere.radius]
        where[sphere.radius] = r = ca.sqrt(ca.sumsqr(x[xyz]) + _CORE**2)
        where[sphere.theta], where[sphere.phi] = np.pi / 2, 0
        g, radial = ca.substitute(g, x, where), ca.vertcat(dx[0], ca.dot(x[xyz], dx[xyz]) / r)
        across = g[sphere.theta, sphere.theta] / r**2 * (ca.sumsqr(dx[xyz]) - radial[1] ** 2)
        return ca.bilin(g[plane, plane], radial, radial) + across, where

    @cached_property
    def spacetime(self) -> Spacetime:
        """The metric, the domain and the periods in this chart."""
        home, x = self.home, self.home.x
        if self.p.numel() == home.p.numel():
            return home
        g, domain = ca.substitute([home.g, home.domain], [x], [self._retimed])
        jacobian, period = ca.jacobian(self._retimed, x), ca.SX(home.period)
        g = jacobian.T @ g @ jacobian
        if self.sphere and self.form != "round":
            dx = ca.SX.sym("dx", home.dimension)
            regular = self._about_centre if self.form == "cartesian" else self._about_axis
            interval, where = regular(g, dx)
            g = ca.sparsify(ca.cse(ca.hessian(interval, dx)[0] / 2))
            if self.form != "turned":
                period[self.sphere.phi] = 0
                # A margin such as r > 0 only excluded the centre, which is now a regular point.
                radius = x[self.sphere.theta if self.form == "disc" else self.sphere.radius]
                central = ca.substitute(domain, radius, ca.SX(0)).nonzeros()
                idle = [c.is_constant() and abs(float(c)) < _CORE for c in central]
                domain = domain[np.flatnonzero(np.logical_not(idle)).tolist(), 0]
            domain = ca.substitute(domain, x, where)
        return Spacetime(home.names, x, self.p, g, domain, period)

    @cached_property
    def inward(self) -> ca.SX:
        """This chart's coordinates of the user's point x. Any grading of time is ignored, which is
        exact at the start and the end of the trip."""
        x, sphere = ca.SX(self.home.x), self.sphere
        if self.tilt is not None:
            x[0] += self._timing[0] * x[self.tilt]
        if not sphere:
            return x
        theta, phi = x[sphere.theta], x[sphere.phi]
        place = self._axes.T @ direction(theta, phi)
        if self.form == "disc":
            x[sphere.theta], x[sphere.phi] = theta * ca.cos(phi), theta * ca.sin(phi)
        elif self.form == "cartesian":
            x[[sphere.radius, sphere.phi, sphere.theta]] = x[sphere.radius] * place
        else:
            x[sphere.theta] = ca.atan2(ca.norm_2(place[:2]), place[2])
            x[sphere.phi] = ca.atan2(place[1], place[0])
        return x

    @cached_property
    def _maps(self) -> tuple[Kernel, Kernel]:
        x, vector = self.home.x, self.home.u
        inward = [self.inward, ca.jtimes(self.inward, x, vector)]
        return Kernel([x, vector, self.p], inward), Kernel([x, self.p], [self.to_home])

    def from_home(self, x: Array, vector: Array, p: Array) -> list[Array]:
        """Events of the user's chart, and vectors at them, in this one."""
        return [np.array(v) for v in self._maps[0](x, vector, p)]

    def at_home(self, x: Array, p: Array) -> Array:
        """`to_home` of the events x."""
        return np.array(self._maps[1](x, p)[0])


def unwrapped(azimuths: Array, first: Array, last: Array) -> Array:
    """Close samples of B paths' azimuths, (B, K), run on from `first`, (B,), without wrapping.

    A passage over a pole or through a centre is half a turn either way. Each is counted so as to
    end nearest to `last`.
    """
    steps = np.diff(np.nan_to_num(azimuths), prepend=first[:, None])
    steps -= 2 * np.pi * np.rint(steps / (2 * np.pi))
    short = np.nan_to_num(np.rint((last - first - steps.sum(axis=1)) / (2 * np.pi)))[:, None]
    open_ = (np.abs(steps) > _OVER_POLE) & (steps * short < 0)
    steps += 2 * np.pi * np.sign(short) * (open_ & (np.cumsum(open_, axis=1) <= np.abs(short)))
    return first[:, None] + np.cumsum(steps, axis=1)
