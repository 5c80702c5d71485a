"""Hamilton's equations in proper or affine time: one force law for twins and for light.

The state is x^a and the covariant u_a. No coordinate is singled out as time, so the equations
hold in any chart, and no 1 - v^2 is formed, so they lose no digits to speed.
"""

import casadi as ca

from twinopt.spacetime.motion import momentum_rate, solve

_DRIFT = 1e-2  # the most that integration leaves; more is a singularity's doing, and is left alone


def geodesic_flow(g: ca.SX, x: ca.SX, lowered: ca.SX) -> tuple[ca.SX, ca.SX]:
    """dx^a/d tau and du_a/d tau, for H = g^ab u_a u_b / 2. A thrust adds its a_a to the second."""
    u = solve(g, lowered)
    # `momentum_rate` leaves out the first of the coordinates that it is given.
    return u, ca.vertcat(momentum_rate(g, x[::-1], u)[-1], momentum_rate(g, x, u))


def on_shell(g: ca.SX, lowered: ca.SX, mass: float = 1.0) -> ca.SX:
    """u_a moved back to u.u = -mass^2, by the least relative change of its components.

    It is one step of Newton's method. An error of u.u that is mere rounding at a high Lorentz
    factor would otherwise stay, and be all of u.u once the twin has slowed down.
    """
    terms = lowered * solve(g, lowered)
    change = terms * ((ca.sum1(terms) + mass**2) / (2 * ca.sumsqr(terms)))
    return lowered - lowered * ca.if_else(ca.sumsqr(change) < _DRIFT**2, change, 0)
