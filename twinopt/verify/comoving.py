"""The user's metric as seen along a twin's own axes e_i: tides, rotation, boosts and gradients.

With L from `frames.own_axes`, e_i = Y_i + s_i u, where the columns Y_i of L^-T have no time
component and s_i = u.Y_i. Whatever does not depend on a vector's part along u is computed from
Y_i, so that no terms of the order of the Lorentz factor squared have to cancel.
"""

from functools import cached_property

import casadi as ca

from twinopt.numerics.kernel import Kernel
from twinopt.spacetime import frames, motion, orbits
from twinopt.spacetime.metric import Formula, Spacetime


class Comoving:
    """Kernels of one spacetime, each compiled when it is first used."""

    def __init__(self, space: Spacetime) -> None:
        self.space, self.m = space, space.dimension - 1
        lowered = (space.g @ space.u)[1:]
        self.factor = frames.own_axes(space.g, lowered)
        self.inverse = ca.sparsify(ca.solve(self.factor, ca.SX.eye(self.m)))
        self.axes = ca.vertcat(ca.SX(1, self.m), self.inverse.T)
        self.along_u = self.inverse @ lowered  # s_i
        self.spray = motion.connection(space.g, space.x, space.u) / 2
        self.connection = ca.jacobian(self.spray, space.u)  # Gamma^a_bc u^c

    @staticmethod
    def of(space: Spacetime) -> "Comoving":
        return space.derived("comoving", lambda: Comoving(space))

    def _components(self, vectors: ca.SX) -> ca.SX:
        """e_i.V, for each column V."""
        u = self.space.u
        return self.factor.T @ (vectors[1:, :] - u[1:] / u[0] @ vectors[0, :])

    def _on_frame(self, covectors: ca.SX) -> ca.SX:
        """Each row's value on u, and then on each e_i."""
        along = covectors @ self.space.u
        return ca.horzcat(along, covectors @ self.axes + along @ self.along_u.T)

    @cached_property
    def transport(self) -> Kernel:
        """From (x, u, dx, du, thrust, rate, p): the rotation e_i.De_j/d xi of the axes, and the
        tidal tensor K_ij = e_i.R(e_j, u)u.

        With the spray G = Gamma(u, u)/2 and N = dG/du, R(., u)u = 2 dG/dx - dN/d tau - N N, where
        the derivative of N is taken along the geodesic.
        """
        space, n, connection = self.space, self.space.dimension, self.connection
        dx, du, thrust = ca.SX.sym("dx", n), ca.SX.sym("du", n), ca.SX.sym("f", self.m)
        state, rate = ca.vertcat(space.x, space.u), ca.SX.sym("rate")

        def change(matrix: ca.SX, way: ca.SX) -> ca.SX:
            return ca.reshape(ca.jtimes(ca.vec(ca.densify(matrix)), state, way), matrix.shape)

        turning = change(self.axes, ca.vertcat(dx, du)) + rate * connection @ self.axes
        turning = self._components(turning) + rate * thrust @ self.along_u.T
        curvature = 2 * ca.jacobian(self.spray, space.x) - connection @ connection
        curvature -= change(connection, ca.vertcat(space.u, -2 * self.spray))
        tide = self.axes.T @ space.g @ curvature @ self.axes
        outputs = [(turning - turning.T) / 2, (tide + tide.T) / 2]
        return Kernel([space.x, space.u, dx, du, thrust, rate, space.p], outputs, [0, 1])

    @cached_property
    def relative(self) -> Kernel:
        """From (x, u, another four-velocity U, p): e_i.U, the factor L and s_i."""
        space, other = self.space, ca.SX.sym("U", self.space.dimension)
        outputs = [self._components(other), self.factor, self.along_u]
        return Kernel([space.x, space.u, other, space.p], outputs, [1])

    def gradients(self, scalars: ca.SX) -> Kernel:
        """From (x, u, p): some functions of x, and their derivatives along u and each e_i."""
        space = self.space

        def build() -> Kernel:
            slopes = self._on_frame(ca.jacobian(scalars, space.x))
            return Kernel([space.x, space.u, space.p], [scalars, slopes], [1])

        return space.derived(("comoving gradients", Formula.of(space, scalars)), build)

    def velocity_field(self, circular: bool) -> Kernel:
        """From (x, u, dx/dt, p): the four-velocity U that has that dx/dt, or that of the circular
        orbit, and e_i.(nabla U) along u and each e_j, which holds where u = U."""
        space = self.space

        def build() -> Kernel:
            given = ca.SX.sym("v", self.m)
            v = ca.vertcat(1, orbits.circular_velocity(space) if circular else given)
            field = v / ca.sqrt(motion.rate_squared(space.g, v))
            shear = self._components(ca.jacobian(field, space.x) + self.connection)
            return Kernel([space.x, space.u, given, space.p], [field, self._on_frame(shear)], [1])

        return space.derived(("velocity field", circular), build)
