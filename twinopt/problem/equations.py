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
from twinopt.spacetime.symmetry import Chart, roundness

Held = tuple[tuple[int, float | None], ...]
"""Coordinates that symmetry keeps constant, with their values where the equations use them."""


class Equations:
    def __init__(self, chart: Chart, held: Held, acceleration: ca.SX | None) -> None:
        self.chart, self.held, self.acceleration = chart, held, acceleration
        space, n = chart.spacetime, chart.spacetime.dimension
        self.moving = tuple(i for i in range(1, n) if i not in dict(held))
        s, y, w = ca.SX.sym("s"), *(ca.SX.sym(name, len(self.moving)) for name in "yw")
        strength, origin, scale = (
            ca.SX.sym("strength"),
            ca.SX.sym("origin", n),
            ca.SX.sym("scale", n),
        )
        self.symbols = [s, y, w, ca.vertcat(strength, origin, scale, space.p)]
        self.scale = scale

        self.x, self.v = ca.SX(origin), ca.SX.zeros(n)
        self.x[0], self.v[0] = origin[0] + scale[0] * s, 1
        for k, i in enumerate(self.moving):
            self.x[i], self.v[i] = origin[i] + scale[i] * y[k], w[k] * (scale[i] / scale[0])
        for i, value in held:
            self.x[i] = origin[i] if value is None else value

        g, v = space.g, self.v
        a = ca.SX.zeros(n - 1) if acceleration is None else strength * acceleration
        push, rate2 = motion.push(g, v, a), motion.rate_squared(g, v)
        force = (motion.free_fall(g, space.x, v) + rate2 * push) * (scale[0] ** 2 / scale[1:])
        self.g, self.rate2, self.domain = self.here(g), self.here(rate2), self.here(space.domain)
        self._a, self._push, self._force = self.here(a), self.here(push), self.here(force)
        self._moving = [i - 1 for i in self.moving]
        self.system = System(s, y, w, self.symbols[3], self._force[self._moving])

    @staticmethod
    def of(chart: Chart, held: Held = (), acceleration: ca.SX | None = None) -> "Equations":
        # The instance keeps `acceleration` alive, so its id is not reused.
        key = ("equations", chart, held, id(acceleration))
        return chart.home.derived(key, lambda: Equations(chart, held, acceleration))

    def here(self, expression: ca.SX) -> ca.SX:
        """An expression in the chart's coordinates, in terms of s and y."""
        return ca.substitute(expression, self.chart.spacetime.x, self.x)

    @cached_property
    def clock(self) -> Kernel:
        """(d tau/dt)^2, the size of the terms that cancel in it, |a|^2 and the push."""
        size = ca.bilin(ca.fabs(self.g), ca.fabs(self.v), ca.fabs(self.v))
        felt2 = motion.felt_squared(self.g, self.v, self._push)
        return Kernel(self.symbols, [self.rate2, size, felt2, self._push[self._moving]])

    @cached_property
    def _kinks(self) -> ca.SX:
        place = ca.vertcat(*self.symbols[:2])
        # |a| has a kink where the thrust passes through zero, which matters for the fuel.
        reversals = [a for a in self._a.nonzeros() if depends(ca.SX(a), place)]
        return ca.vertcat(features.kinks_of(ca.veccat(self.g, self._a), place), column(reversals))

    @cached_property
    def checks(self) -> Kernel:
        """y'' for the moving coordinates, what belies a symmetry, the domain and kinks."""
        stray = ca.norm_1(column([self._force[i - 1] for i, _ in self.held])) if self.held else 0
        if self.chart.sphere and not self.chart.cartesian:  # probes can miss a local flaw
            stray += ca.fabs(self.here(roundness(self.chart.home, self.chart.sphere)))
        outputs = [self.system.f, ca.SX(stray), self.domain, self._kinks]
        return Kernel(self.symbols, outputs)

    @cached_property
    def _sharp(self) -> ca.SX:
        place = ca.vertcat(*self.symbols[:2])
        return ca.vertcat(
            features.features_of(self.g, place, features.PULSES),
            features.features_of(self._a, place, features.PULSES + features.POLES),
        )

    @cached_property
    def landmarks(self) -> Kernel:
        """Functions whose zeros are kinks, and functions whose dips need a close look."""
        poles = features.features_of(self.g, ca.vertcat(*self.symbols[:2]), features.POLES)
        return Kernel(self.symbols, [self._kinks, ca.vertcat(self._sharp, poles, self.domain)])

    @cached_property
    def kinks_are_timed(self) -> bool:
        """Whether kinks come at the same times on any path."""
        return not depends(self._kinks, self.symbols[1])

    @cached_property
    def may_hide_pulses(self) -> bool:
        """Whether a sweep can move a narrow feature, so that each point needs the close look."""
        return depends(self._sharp, self.chart.spacetime.p)
