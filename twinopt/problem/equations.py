"""The equations of one twin in one chart, scaled for the solver.

Time runs as s from 0 to 1, and each moving coordinate as y = (x - origin)/scale. The constants
q hold the strength of the thrust (1 but while it is being turned up), origin, scale and p.
"""

from functools import cached_property

import casadi as ca

from twinopt.numerics import features
from twinopt.numerics.boundary import System
from twinopt.numerics.kernel import Kernel, column, depends
from twinopt.spacetime import motion
from twinopt.spacetime.charts import Chart
from twinopt.spacetime.force import Force
from twinopt.spacetime.metric import Formula

Held = tuple[tuple[int, float | None], ...]
"""Coordinates that symmetry keeps constant, with their values where the equations use them."""


def _thrust(chart: Chart, acceleration: Formula | None) -> ca.SX:
    """The prescribed a^i, in the chart."""
    home = chart.home
    if acceleration is None:
        return ca.SX.zeros(home.dimension - 1)
    a = acceleration.within(home)
    if chart.form not in ("own", "round"):
        a = ca.jacobian(chart.inward[1:], home.x[1:]) @ a
    return chart.pulled_back(a)


class Equations:
    def __init__(self, chart: Chart, held: Held, acceleration: Formula | None) -> None:
        self.chart, self.held, self.acceleration = chart, held, acceleration
        space, n = chart.spacetime, chart.spacetime.dimension
        self.moving = tuple(i for i in range(1, n) if i not in dict(held))
        s, y, w = ca.SX.sym("s"), *(ca.SX.sym(name, len(self.moving)) for name in "yw")
        strength, origin, scale = ca.SX.sym("strength"), ca.SX.sym("x0", n), ca.SX.sym("dx", n)
        self.symbols = [s, y, w, ca.vertcat(strength, origin, scale, space.p)]
        self.scale = scale

        self.x, self.v = ca.SX(origin), ca.SX.zeros(n)
        self.x[0], self.v[0] = origin[0] + scale[0] * s, 1
        for k, i in enumerate(self.moving):
            self.x[i], self.v[i] = origin[i] + scale[i] * y[k], w[k] * (scale[i] / scale[0])
        for i, value in held:
            self.x[i] = origin[i] if value is None else value

        g, v, a = space.g, self.v, strength * _thrust(chart, acceleration)
        push, rate2 = motion.push(g, v, a), motion.rate_squared(g, v)
        force = (Force.of(space).in_coordinate_time(v) + rate2 * push) * (scale[0] ** 2 / scale[1:])
        parts = ca.substitute([g, rate2, space.domain, a, push, force], [space.x], [self.x])
        self.g, self.rate2, self.domain, self._a, self.push, force = parts
        self.system = System(s, y, w, self.symbols[3], force[[i - 1 for i in self.moving]])

    @staticmethod
    def of(chart: Chart, held: Held = (), acceleration: Formula | None = None) -> "Equations":
        key = chart, held, acceleration
        return chart.home.derived(("equations", key), lambda: Equations(*key))

    def __reduce__(self) -> tuple[object, ...]:
        return Equations.of, (self.chart, self.held, self.acceleration)

    @cached_property
    def clock(self) -> Kernel:
        """(d tau/dt)^2, the size of the terms that cancel in it, |a|^2, and the square of the speed
        that one unit of y' stands for, at most one."""
        size = ca.bilin(ca.fabs(self.g), ca.fabs(self.v), ca.fabs(self.v))
        felt2 = motion.felt_squared(self.g, self.v, self.push)
        unit = self.scale / self.scale[0]
        terms = unit * (ca.fabs(self.g) @ unit)
        reach = ca.sum1(terms[1:]) / ca.sum1(terms)
        return Kernel(self.symbols, [self.rate2, size, felt2 * (not self.push.is_zero()), reach])

    @cached_property
    def checks(self) -> Kernel:
        """y'', and the margins of the domain."""
        return Kernel(self.symbols, [self.system.f, self.domain])

    @cached_property
    def kinks(self) -> ca.SX:
        place = ca.vertcat(*self.symbols[:2])
        # |a| has a kink where the thrust passes through zero, which matters for the fuel.
        reversals = [a for a in self._a.nonzeros() if depends(ca.SX(a), place)]
        return ca.vertcat(features.kinks_of(ca.veccat(self.g, self._a), place), column(reversals))

    @cached_property
    def kinks_are_timed(self) -> bool:
        """Whether kinks come at the same times on any path."""
        return not depends(self.kinks, self.symbols[1])

    @cached_property
    def switches(self) -> Kernel:
        """Functions whose zeros are kinks."""
        return Kernel(self.symbols, [self.kinks])
