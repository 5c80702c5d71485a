"""Charts in which a steered path stays clear of the poles and the centre of the user's own."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import casadi as ca
import numpy as np

from twinopt.numerics.kernel import Array, Kernel
from twinopt.spacetime import symmetry
from twinopt.spacetime.metric import Spacetime
from twinopt.spacetime.symmetry import Sphere

Form = Literal["own", "turned", "round", "cartesian"]


def direction(theta: ca.SX, phi: ca.SX) -> ca.SX:
    return ca.vertcat(ca.sin(theta) * ca.cos(phi), ca.sin(theta) * ca.sin(phi), ca.cos(theta))


@dataclass(frozen=True, eq=False)
class Chart:
    """A `turned` chart has its poles elsewhere; it is `round` if the metric is assumed not to
    notice. A `cartesian` one replaces the radius and the angles of a round metric by X, Y and Z.
    The parameters of `spacetime` are the user's, then the three axes of the turn."""

    home: Spacetime
    form: Form
    sphere: Sphere | None

    @staticmethod
    def of(home: Spacetime, form: Form = "own", sphere: Sphere | None = None) -> "Chart":
        return home.derived(("steered chart", form, sphere), lambda: Chart(home, form, sphere))

    def __reduce__(self) -> tuple[object, ...]:
        return Chart.of, (self.home, self.form, self.sphere)

    @cached_property
    def _axes(self) -> ca.SX:
        return ca.SX.sym("axes", 3, 3 if self.sphere else 0)

    def _moved(self, turn: ca.SX, from_polar: bool, to_polar: bool) -> ca.SX:
        x, moved, sphere = self.home.x, ca.SX(self.home.x), self.sphere
        if not sphere:
            return moved
        xyz = [sphere.radius, sphere.phi, sphere.theta]
        place = turn @ (direction(x[sphere.theta], x[sphere.phi]) if from_polar else x[xyz])
        if not to_polar:
            moved[xyz] = x[sphere.radius] * place
            return moved
        moved[sphere.theta] = ca.atan2(ca.norm_2(place[:2]), place[2])
        moved[sphere.phi] = ca.atan2(place[1], place[0])
        if not from_polar:
            moved[sphere.radius] = ca.norm_2(x[xyz])
        return moved

    @cached_property
    def to_home(self) -> ca.SX:
        """The user's coordinates of the point x, with the azimuth wrapped."""
        return self._moved(self._axes, self.form != "cartesian", True)

    def pulled_back(self, expression: ca.SX) -> ca.SX:
        return ca.substitute(expression, self.home.x, self.to_home)

    @cached_property
    def spacetime(self) -> Spacetime:
        home, sphere = self.home, self.sphere
        if not sphere:
            return home
        g, domain, period = home.g, self.pulled_back(home.domain), home.period
        if self.form == "turned":
            jacobian = ca.jacobian(self.to_home, home.x)
            g = jacobian.T @ self.pulled_back(g) @ jacobian
        elif self.form == "cartesian":
            g, period = symmetry.Chart.of(home, sphere, cartesian=True).spacetime.g, 0 * period
            central = ca.substitute(home.domain, home.x[sphere.radius], 0).nonzeros()
            # A margin that only shuts out the centre has no more use.
            domain = domain[
                [i for i, c in enumerate(central) if not c.is_constant() or float(c) > 1e-300], 0
            ]
        return Spacetime(
            home.names, home.x, ca.vertcat(home.p, ca.vec(self._axes)), g, domain, period
        )

    @cached_property
    def _inward(self) -> Kernel:
        x, vector = self.home.x, self.home.u
        moved = self._moved(self._axes.T, True, self.form != "cartesian")
        return Kernel([x, vector, self.spacetime.p], [moved, ca.jtimes(moved, x, vector)])

    def from_home(self, x: Array, vector: Array, p: Array) -> list[Array]:
        """Events of the user's chart, and vectors at them, in this one."""
        return self._inward(x, vector, p) if self.sphere else [np.array(x), np.array(vector)]
