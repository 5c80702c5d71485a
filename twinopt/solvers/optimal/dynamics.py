"""The controlled equations of motion, scaled, and the elements that programs are built from.

The state X = (y, w) holds time and the moving coordinates, then the covariant components u_i as
rapidities. Any w is timelike, so no iterate can leave the light cone, and a steady burn is linear
in w at any speed. The thrust f is measured along the twin's own axes.
"""

from dataclasses import dataclass, fields
from functools import cached_property

import casadi as ca
import numpy as np

from twinopt.numerics.kernel import Array, Kernel
from twinopt.numerics.nlp import Element
from twinopt.spacetime import frames, motion, orbits
from twinopt.spacetime.charts import Chart
from twinopt.spacetime.force import Force
from twinopt.spacetime.metric import Formula


@dataclass(frozen=True, eq=False)
class Units:
    """x = origin + scale * y and u_i = drift + stretch * sinh(rapidity * w). Vectors have time
    first. Unit thrust changes w by one in the proper time `span`.

    The independent variable s is a Sundman time, ds^2 = (ageing d tau/span)^2 + |clock * dy|^2.
    It can be coordinate time, or proper time, or slow down where an angle changes quickly. If
    `impulsive`, as with no bound on it, thrust is measured per unit of s and not of proper time.
    """

    origin: Array
    scale: Array
    drift: Array
    stretch: Array
    clock: Array
    ageing: float
    span: float
    rapidity: float
    impulsive: float
    p: Array

    @cached_property
    def q(self) -> Array:
        return np.hstack([getattr(self, field.name) for field in fields(self)])

    @property
    def thrust(self) -> float:
        return self.rapidity / self.span


class Dynamics:
    """dX/ds = `slope`, d tau/ds = `rate`, and d fuel/ds = |f| `burning`, all scaled, with the
    constants q of `Units.q`.

    If the flight ends at a `singular` value of one coordinate, that coordinate's y is 1 -
    sqrt(remaining fraction of the way), in which a fall is smooth. Time in y is the user's, in
    which conditions are given, even if the chart's is tilted.
    """

    def __init__(self, chart: Chart, moving: tuple[int, ...], singular: int | None) -> None:
        self.chart, self.moving, self.singular = chart, moving, singular
        space, self.m = chart.spacetime, len(moving)
        n, self.axes = space.dimension, [0, *moving]
        self.y, self.w, self.f = (ca.SX.sym("X", self.m + k) for k in (1, 0, 0))
        self.X = ca.vertcat(self.y, self.w)
        vectors, numbers = [ca.SX.sym("q", n) for _ in range(5)], ca.SX.sym("q", 4).nonzeros()
        symbols = [*vectors, *numbers, space.p]
        self.units = units = Units(*symbols)
        self.q = ca.vertcat(*symbols)

        self._event = ca.SX(units.origin)
        self._event[self.axes] += units.scale[self.axes] * self.y
        if singular is not None:
            to_go = units.scale[singular] * (1 - self.y[self.axes.index(singular)]) ** 2
            self._event[singular] = units.origin[singular] + units.scale[singular] - to_go
        self.x = self._tilted(self._event, 1)
        spatial, lowered = [i - 1 for i in moving], ca.SX(n - 1, 1)
        self._drift, self._reach = units.drift[list(moving)], units.stretch[list(moving)]
        lowered[spatial] = self._lowered = self._drift + self._reach * ca.sinh(
            units.rapidity * self.w
        )
        self.lowered = lowered  # every u_i, the held ones too
        u = ca.densify(motion.four_velocity(space.g, lowered))
        frame = frames.own_axes(space.g[self.axes, self.axes], self._lowered)
        gravity = Force.of(space).unpowered(u)[list(moving)]
        self.u, self._frame, gravity = ca.substitute([u, frame, gravity], [space.x], [self.x])

        sizes = ca.diag(ca.jacobian(self._event[self.axes], self.y)) / units.span
        chart_speeds, speeds = (v[self.axes] / sizes for v in (self.u, self._tilted(self.u, -1)))
        self.rate = 1 / ca.sqrt(units.ageing**2 + ca.sumsqr(units.clock[self.axes] * chart_speeds))
        self.burning = units.impulsive + (1 - units.impulsive) * self.rate
        force = gravity * (self.rate / units.thrust) + self._frame @ (self.f * self.burning)
        inertia = self._reach * ca.cosh(units.rapidity * self.w)
        self.slope = ca.vertcat(speeds * self.rate, force / inertia)

    @staticmethod
    def of(chart: Chart, moving: tuple[int, ...], singular: int | None) -> "Dynamics":
        key = chart, moving, singular
        return chart.home.derived(("dynamics", *key), lambda: Dynamics(*key))

    def __reduce__(self) -> tuple[object, ...]:
        return Dynamics.of, (self.chart, self.moving, self.singular)

    @property
    def meets_singularity(self) -> bool:
        return self.singular is not None or self.chart.graded

    def _tilted(self, vector: ca.SX, sign: int) -> ca.SX:
        """The vector with the chart's time in place of the user's; for a sign of -1, the
        reverse."""
        tilt, tilted = self.chart.tilt, ca.SX(vector)
        if tilt is not None:
            tilted[0] += sign * self.units.p[-1] * vector[tilt]
        return tilted

    def along(self, expression: ca.SX) -> ca.SX:
        """d/ds along the path."""
        return ca.jtimes(expression, self.X, self.slope)

    def at_state(self, expression: ca.SX) -> ca.SX:
        """An expression in the chart's coordinates, as a function of X."""
        return ca.substitute(expression, self.chart.spacetime.x, self.x)

    def _rapidities(self, lowered: ca.SX) -> ca.SX:
        return ca.asinh((lowered - self._drift) / self._reach) / self.units.rapidity

    def steered(self, out: ca.SX, more: list[ca.SX], constants: list[ca.SX]) -> Element:
        """An element of (X, throttle, aim, ...) and (..., q). The thrust is throttle * aim."""
        throttle, aim = ca.SX.sym("throttle"), ca.SX.sym("aim", self.m)
        z, out = (
            ca.vertcat(self.X, throttle, aim, *more),
            ca.substitute(out, self.f, throttle * aim),
        )
        return Element(z, ca.vertcat(*constants, self.q), out)

    @cached_property
    def node(self) -> Element:
        """What one Gauss node adds to the objective, the fuel, the proper time and the collocation
        equations. `slack` stands for |thrust| in the fuel, and `stretch` multiplies the arc's
        duration."""
        slack, stretch, width, weight = (ca.SX.sym(name) for name in "osbw")
        cost_weights = ca.SX.sym("cost_weights", 3)  # of proper time, fuel and time
        flows = weight * ca.vertcat(self.rate, slack * self.burning, self.slope[0])
        out = (
            stretch
            * width
            * ca.vertcat(ca.dot(cost_weights, flows), flows[1], flows[0], -self.slope)
        )
        return self.steered(out, [slack, stretch], [width, weight, cost_weights])

    @cached_property
    def impulse(self) -> Element:
        """Minus the state just after a boost along `aim`."""
        size, aim = ca.SX.sym("size"), ca.SX.sym("aim", self.m)
        rapidity = size * self.units.rapidity
        after = ca.cosh(rapidity) * self._lowered + ca.sinh(rapidity) * self._frame @ aim
        state = ca.vertcat(self.y, self._rapidities(after))
        return Element(ca.vertcat(self.X, size, aim), self.q, -state)

    def _velocity(self, circular: bool) -> Element:
        space = self.chart.spacetime
        given, event, free = (ca.SX.sym(name, space.dimension) for name in "vef")
        v = ca.vertcat(1, orbits.circular_velocity(space)) if circular else given
        lowered = (space.g @ v)[list(self.moving)] / ca.sqrt(motion.rate_squared(space.g, v))
        place = event + free * self._event
        if self.chart.graded:  # the time is given, and may be that of the singularity
            place[0] = event[0]
        lowered = ca.substitute(lowered, space.x, self._tilted(place, 1))
        constants = ca.vertcat(given, event, free, self.q)
        return Element(self.X, constants, self.w - self._rapidities(lowered))

    def velocity(self, circular: bool) -> Element:
        """w less that of a given dx/dt, which is read at `event` but for its free coordinates."""
        return self.chart.home.derived((self, circular), lambda: self._velocity(circular))

    @cached_property
    def motion(self) -> Kernel:
        """dX/ds, the scaled d tau/ds, and the scaled fuel that unit thrust burns in unit s."""
        return Kernel([self.X, self.f, self.q], [self.slope, self.rate, self.burning])

    @cached_property
    def response(self) -> Kernel:
        """dw/d fuel, for fuel spent along each of the twin's axes."""
        inertia = self._reach * ca.cosh(self.units.rapidity * self.w)
        return Kernel([self.X, self.q], [ca.diag(1 / inertia) @ self._frame], [0])

    def in_user_chart(self, vector: ca.SX) -> ca.SX:
        """A vector of the chart, in the user's."""
        return self.at_state(ca.jacobian(self.chart.to_home, self.chart.home.x)) @ vector

    @cached_property
    def at_home(self) -> Kernel:
        """The event and the four-velocity, in the user's chart."""
        return Kernel(
            [self.X, self.q], [self.at_state(self.chart.to_home), self.in_user_chart(self.u)]
        )

    @cached_property
    def kinematics(self) -> tuple[ca.SX, ca.SX]:
        """The felt thrust, and the four-acceleration in the chart."""
        felt, a = self.f * self.units.thrust * self.burning / self.rate, ca.SX.zeros(self.u.shape)
        a[list(self.moving)] = push = ca.solve(self._frame.T, felt)
        return felt, a + self.u * ca.dot(self._lowered, push)


class Margins:
    """The path constraints h >= 0, each divided by its size: first the `keeps` that the user gave,
    and then those of the chart's domain.

    Kernels and elements take (sizes, q) for constants.
    """

    def __init__(self, dynamics: Dynamics, keep: ca.SX) -> None:
        self.dynamics, chart = dynamics, dynamics.chart
        domain = ca.SX(0, 1) if dynamics.meets_singularity else chart.spacetime.domain
        both = dynamics.at_state(ca.vertcat(chart.pulled_back(keep), domain))
        self.keeps, self.count = keep.numel(), both.numel()
        self.sizes = ca.SX.sym("sizes", self.count)
        self.values, self.q = both / self.sizes, ca.vertcat(self.sizes, dynamics.q)

    @staticmethod
    def of(dynamics: Dynamics, keep: ca.SX) -> "Margins":
        key = "margins", dynamics, Formula.of(dynamics.chart.home, keep)
        return dynamics.chart.home.derived(key, lambda: Margins(dynamics, keep))

    @cached_property
    def element(self) -> Element:
        return Element(self.dynamics.X, self.q, self.values)

    @cached_property
    def at(self) -> Kernel:
        """The margins, and their gradients in y."""
        gradient = ca.jacobian(self.values, self.dynamics.y)
        return Kernel([self.dynamics.X, self.q], [self.values, gradient], [1])

    def _derivative(self, index: int, order: int) -> Element:
        dynamics, margin = self.dynamics, self.values[index]
        for _ in range(order):
            margin = dynamics.along(margin)
        if order < 2:
            return Element(dynamics.X, self.q, ca.substitute(margin, dynamics.f, 0 * dynamics.f))
        return dynamics.steered(margin, [], [self.sizes])

    def derivative(self, index: int, order: int) -> Element:
        """The derivative of one path constraint by s, to an order. Thrust first enters at the
        second."""
        home = self.dynamics.chart.home
        return home.derived((self, index, order), lambda: self._derivative(index, order))

    @cached_property
    def control_gain(self) -> Kernel:
        """The derivative of each d^2h/ds^2 by the thrust, and d^2h/ds^2 itself."""
        dynamics = self.dynamics
        second = dynamics.along(dynamics.along(self.values))
        return Kernel(
            [dynamics.X, dynamics.f, self.q], [ca.jacobian(second, dynamics.f), second], [0]
        )
