"""The controlled equations of motion, scaled, and the elements that programs are built from.

The state X = (y, w) holds the moving coordinates and the covariant components u_i. Any w is
timelike, so no iterate can leave the light cone. Time runs as s. The thrust f is measured along
the twin's own axes, in units that change its rapidity by `speed` in unit s.
"""

from functools import cached_property, partial

import casadi as ca

from twinopt.numerics.kernel import Kernel
from twinopt.numerics.nlp import Element
from twinopt.spacetime import frames, motion
from twinopt.spacetime.symmetry import Chart


def _domain(chart: Chart, room: ca.SX) -> ca.SX:
    """The domain's margins, scaled. One that only shuts out a regular centre is made idle."""
    domain, home = chart.spacetime.domain / room, chart.home
    if chart.cartesian and chart.sphere:
        central = ca.substitute(home.domain, home.x[chart.sphere.radius], 0)
        for i in range(domain.numel()):
            if central[i].is_constant() and float(central[i]) < 1e-300:
                domain[i] = 1
    return domain


class Dynamics:
    """The constants q are those of `Arena.q`."""

    def __init__(self, chart: Chart, moving: tuple[int, ...], keep: ca.SX) -> None:
        self.chart, self.moving, self.keep = chart, moving, keep
        space, m = chart.spacetime, len(moving)
        n, spatial = space.dimension, [i - 1 for i in moving]
        self.s, self.X, self.f = ca.SX.sym("s"), ca.SX.sym("X", 2 * m), ca.SX.sym("f", m)
        origin, scale, drift, heft = (ca.SX.sym(name, n) for name in ("x0", "dx", "u0", "du"))
        speed, pace = ca.SX.sym("speed"), ca.SX.sym("pace")
        reach, room = ca.SX.sym("reach", keep.numel()), ca.SX.sym("room", space.domain.numel())
        self.q = ca.vertcat(origin, scale, drift, heft, speed, pace, reach, room, space.p)
        self._speed, self._pace = speed, pace
        self._drift, self._heft = drift[list(moving)], heft[list(moving)]

        self.x, lowered = ca.SX(origin), ca.SX(n - 1, 1)
        self.x[0] += scale[0] * self.s
        self.x[list(moving)] += scale[list(moving)] * self.X[:m]
        lowered[spatial] = self._lowered = self._drift + self._heft * self.X[m:]
        u = ca.densify(motion.four_velocity(space.g, lowered))
        axes = frames.rest_frame(frames.rest_space(space.g, lowered)[spatial, spatial])
        gravity = motion.momentum_rate(space.g, space.x, u)[spatial]
        u, self._axes, gravity, self.margins, self.domain = ca.substitute(
            [u, axes, gravity, keep / reach, _domain(chart, room)], [space.x], [self.x]
        )
        self.rate = 1 / u[0]
        self.felt = self.f * speed / (pace * scale[0])
        self.slope = ca.vertcat(
            u[list(moving)] / scale[list(moving)], (gravity + self._axes @ self.felt) / self._heft
        ) * (scale[0] * self.rate)

    @staticmethod
    def of(chart: Chart, moving: tuple[int, ...], keep: ca.SX) -> "Dynamics":
        # The instance keeps `keep` alive, so its id is not reused.
        key = ("dynamics", chart, moving, id(keep) if keep.numel() else None)
        return chart.home.derived(key, lambda: Dynamics(chart, moving, keep))

    def along(self, expression: ca.SX) -> ca.SX:
        """d/ds along the path."""
        return ca.jtimes(expression, ca.vertcat(self.s, self.X), ca.vertcat(1, self.slope))

    def _on_arc(self, out: ca.SX, symbols: list[ca.SX], constants: list[ca.SX]) -> Element:
        """An element of (arc's start, its stretch, X, ...) and (offset into the arc, ..., q)."""
        start, offset = ca.SX.sym("start"), ca.SX.sym("offset")
        out = ca.substitute(out, self.s, start + self._stretch * offset)
        z = ca.vertcat(start, self._stretch, self.X, *symbols)
        return Element(z, ca.vertcat(offset, *constants, self.q), out)

    @cached_property
    def _stretch(self) -> ca.SX:
        return ca.SX.sym("stretch")

    def _steered(self, out: ca.SX, outlay: ca.SX, constants: list[ca.SX]) -> Element:
        """The thrust is throttle * aim, and fuel is paid for a thrust of size `outlay`."""
        throttle, aim = ca.SX.sym("throttle"), ca.SX.sym("aim", self.f.numel())
        out = ca.substitute(out, self.f, throttle * aim)
        return self._on_arc(out, [throttle, aim, outlay], constants)

    @cached_property
    def node(self) -> Element:
        """What one Gauss node adds to the collocation equations, the objective and the fuel."""
        outlay, width, gain, level, toll = (ca.SX.sym(name) for name in "ahglt")
        out = ca.vertcat(
            -self.slope, gain * (self.rate - level), toll * outlay * self.rate / self._pace
        )
        return self._steered(self._stretch * width * out, outlay, [width, gain, level, toll])

    @cached_property
    def bounds(self) -> Element:
        """The keep margins, then the domain's."""
        return self._on_arc(ca.vertcat(self.margins, self.domain), [], [])

    def _wall(self, index: int, order: int) -> Element:
        margin = self.margins[index]
        for _ in range(order):
            margin = self.along(margin)
        if order < 2:
            return self._on_arc(margin, [], [])
        return self._steered(margin, ca.SX.sym("outlay"), [])

    def wall(self, index: int, order: int) -> Element:
        """A derivative of one keep margin. Thrust enters the second."""
        key = ("wall", self, index, order)
        return self.chart.home.derived(key, partial(self._wall, index, order))

    @cached_property
    def cone(self) -> Element:
        """Not positive where |size * f| is at most the outlay. In this form it is convex, and
        `blur` rounds the cone's tip."""
        outlay, size, blur, weight = (ca.SX.sym(name) for name in "osbw")
        excess = weight * (size**2 * ca.sumsqr(self.f) / (outlay + blur) - outlay) / size
        return Element(ca.vertcat(self.f, outlay), ca.vertcat(size, blur, weight), excess)

    @cached_property
    def kick(self) -> Element:
        """Minus the state just after a boost along `aim`."""
        size, aim = ca.SX.sym("size"), ca.SX.sym("aim", self.f.numel())
        rapidity = size * self._speed
        change = 2 * ca.sinh(rapidity / 2) ** 2 * self._lowered
        change += ca.sinh(rapidity) * self._axes @ aim
        return self._on_arc(-self.X - ca.vertcat(0 * aim, change / self._heft), [size, aim], [])

    @cached_property
    def velocity(self) -> Element:
        """w less that of a given dx/dt, which is read at `event` but for its free coordinates."""
        space, m = self.chart.spacetime, len(self.moving)
        v, event, free = (ca.SX.sym(name, space.dimension) for name in "vef")
        g = ca.substitute(space.g, space.x, event + free * self.x)
        lowered = (g @ v)[list(self.moving)] / ca.sqrt(motion.rate_squared(g, v))
        return self._on_arc(self.X[m:] - (lowered - self._drift) / self._heft, [], [v, event, free])

    @cached_property
    def motion(self) -> Kernel:
        """dX/ds, d tau/dt, and how dw/ds answers the thrust, per unit of fuel."""
        m = len(self.moving)
        answer = ca.jacobian(self.slope[m:], self.f) * self._pace / self.rate
        return Kernel([self.s, self.X, self.f, self.q], [self.slope, self.rate, answer], [2])

    @cached_property
    def clearance(self) -> Kernel:
        """The keep margins, their gradients in (s, y), and the domain's margins."""
        gradient = ca.jacobian(self.margins, ca.vertcat(self.s, self.X[: len(self.moving)]))
        return Kernel([self.s, self.X, self.q], [self.margins, gradient, self.domain], [1])

    @cached_property
    def leverage(self) -> Kernel:
        """How each keep margin's second derivative answers the thrust, and that derivative."""
        bend = self.along(self.along(self.margins))
        return Kernel([self.s, self.X, self.f, self.q], [ca.jacobian(bend, self.f), bend], [0])

    @cached_property
    def shape(self) -> Kernel:
        """y', y'' and the push a^i - a^t v^i: what a Worldline is made from."""
        w = self.slope[: len(self.moving)]
        push = ca.solve(self._axes.T, self.felt)
        return Kernel([self.s, self.X, self.f, self.q], [w, self.along(w), push])


def _squares(size: int) -> Element:
    z, centre, weight = ca.SX.sym("z", size), ca.SX.sym("centre", size), ca.SX.sym("weight")
    return Element(z, ca.vertcat(centre, weight), weight * ca.sumsqr(z - centre))


def squares(dynamics: Dynamics) -> Element:
    """weight * |z - centre|^2, for one vector of the moving coordinates' size."""
    size = len(dynamics.moving)
    return dynamics.chart.home.derived(("squares", size), partial(_squares, size))
