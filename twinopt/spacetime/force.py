"""The one force law, from which every solver derives its equations of motion.

With its index lowered, equation (1) of Fung et al. (2016) reads

    du_a/d tau = (1/2) (d_a g_bc) u^b u^c + q F_ab u^b + a_a.

The terms are gravity, the Lorentz force on a charge q per unit mass, and the thrust. A twin feels
the last two, but only the thrust costs fuel. Light obeys the first alone, in an affine parameter.
The verifier writes the law out again, in `verify/survey.py`, so that it does not share a mistake.
"""

from dataclasses import dataclass

import casadi as ca

from twinopt.spacetime import frames, motion
from twinopt.spacetime.metric import Spacetime


@dataclass(frozen=True, eq=False)
class Force:
    """In the metric g at the symbols x. `potential` is the one-form q A_a, with F = dA."""

    g: ca.SX
    x: ca.SX
    potential: ca.SX | None = None

    @staticmethod
    def of(space: Spacetime) -> "Force":
        return Force(space.g, space.x)

    def lorentz(self, u: ca.SX) -> ca.SX:
        """q F_ab u^b, where F_ab = d_a A_b - d_b A_a."""
        if self.potential is None:
            return ca.SX(self.x.numel(), 1)
        slopes = ca.jacobian(self.potential, self.x)
        return (slopes.T - slopes) @ u

    def unpowered(self, u: ca.SX) -> ca.SX:
        """du_a/d tau with the engine off, for the four-velocity u^a."""
        return motion.gravity(self.g, self.x, u) + self.lorentz(u)

    def thrust(self, lowered: ca.SX, felt: ca.SX) -> ca.SX:
        """a_a, for a thrust along the twin's own axes. Its time component is from u.a = 0."""
        u = motion.solve(self.g, lowered)
        spatial = frames.own_axes(self.g, lowered[1:]) @ felt
        return ca.vertcat(-ca.dot(spatial, u[1:]) / u[0], spatial)

    def in_proper_time(self, lowered: ca.SX) -> tuple[ca.SX, ca.SX]:
        """Hamilton's equations, dx^a/d tau and du_a/d tau, to which any `thrust` is added. No
        coordinate is singled out and no 1 - v^2 is formed, so they lose no digits to speed."""
        u = motion.solve(self.g, lowered)
        return u, self.unpowered(u)

    def in_coordinate_time(self, v: ca.SX) -> ca.SX:
        """dv^i/dt for v = dx/dt with the engine off: equation (5), to which a prescribed thrust
        adds (d tau/dt)^2 times `motion.push`."""
        falling = motion.free_fall(self.g, self.x, v)
        if self.potential is None:
            return falling
        pull = motion.solve(self.g, self.lorentz(v)) * ca.sqrt(motion.rate_squared(self.g, v))
        return falling + pull[1:] - pull[0] * v[1:]
