"""The terms of the equations of motion, which `force.py` puts together. Equation numbers are those
of Fung et al. (2016).

Throughout, g is the metric at x, and v = dx/dt has v^0 = 1.
"""

from itertools import pairwise

import casadi as ca

# The most by which integration leaves u.u off. More is a singularity's doing, and is left alone.
_DRIFT = 1e-2


def solve(g: ca.SX, covector: ca.SX) -> ca.SX:
    """Raise an index. Each block of g is inverted by minors, which no choice of units can spoil.
    CasADi's own solve would take a 4x4 by QR, unless it is diagonal."""
    _, order, edges = g.sparsity().scc()
    vector = ca.SX(*covector.shape)
    for low, high in pairwise(edges):
        own = order[low:high]
        block, part = g[own, own], covector[own, :]
        vector[own, :] = part / block if len(own) == 1 else ca.inv_minor(block) @ part
    return vector


def rate_squared(g: ca.SX, v: ca.SX) -> ca.SX:
    """(d tau/dt)^2, equation (6): positive where the path is timelike."""
    return -ca.bilin(g, v, v)


def gravity(g: ca.SX, x: ca.SX, u: ca.SX) -> ca.SX:
    """du_a/d tau along a geodesic, (1/2) (d_a g_bc) u^b u^c: equation (1), index lowered."""
    held = ca.SX.sym("u", x.numel())
    return ca.substitute(ca.gradient(ca.bilin(g, held, held), x) / 2, held, u)


def connection(g: ca.SX, x: ca.SX, v: ca.SX) -> ca.SX:
    """Gamma^a_bc v^b v^c, from the Euler-Lagrange equations of g(v, v)/2."""
    u = ca.SX.sym("u", x.numel())
    lowered = ca.jtimes(g @ u, x, u) - gravity(g, x, u)
    return solve(g, ca.substitute(lowered, u, v))


def free_fall(g: ca.SX, x: ca.SX, v: ca.SX) -> ca.SX:
    """dv^i/dt along a geodesic: the first term of equation (5)."""
    gamma = connection(g, x, v)
    return v[1:] * gamma[0] - gamma[1:]


def time_component(g: ca.SX, v: ca.SX, a: ca.SX) -> ca.SX:
    """a^t from u.a = 0, equation (8). It is singular where the energy -u_t vanishes."""
    lowered = g @ v
    return -ca.dot(lowered[1:], a) / lowered[0]


def push(g: ca.SX, v: ca.SX, a: ca.SX) -> ca.SX:
    """a^i - a^t v^i. Times (d tau/dt)^2, it is the second term of equation (5)."""
    return a - time_component(g, v, a) * v[1:]


def felt_squared(g: ca.SX, v: ca.SX, pushed: ca.SX) -> ca.SX:
    """|a|^2."""
    along = ca.dot((g @ v)[1:], pushed)
    return ca.bilin(g[1:, 1:], pushed, pushed) + along**2 / rate_squared(g, v)


def four_velocity(g: ca.SX, lowered: ca.SX) -> ca.SX:
    """The future-pointing u^a with the given u_i and u.u = -1, equation (2)."""
    inverse = ca.sparsify(solve(g, ca.SX.eye(g.size1())))
    shift = ca.dot(inverse[1:, 0], lowered)
    mass = 1 + ca.bilin(inverse[1:, 1:], lowered, lowered)
    if inverse[0, 0].is_zero():  # a null time coordinate
        time_rate, energy = shift, mass / (2 * shift)
    else:
        time_rate = ca.sqrt(shift**2 - inverse[0, 0] * mass)
        # Two forms of one root; each is used where it does not cancel.
        energy = ca.if_else(
            shift > 0, mass / (shift + time_rate), (shift - time_rate) / inverse[0, 0]
        )
    return ca.vertcat(time_rate, inverse[1:, 1:] @ lowered - inverse[1:, 0] * energy)


def on_shell(g: ca.SX, lowered: ca.SX, mass: float = 1.0) -> ca.SX:
    """u_a moved back to u.u = -mass^2, by the least relative change of its components.

    It is one step of Newton's method. An error of u.u that is mere rounding at a high Lorentz
    factor would otherwise stay, and be all of u.u once the twin has slowed down.
    """
    terms = lowered * solve(g, lowered)
    change = terms * ((ca.sum1(terms) + mass**2) / (2 * ca.sumsqr(terms)))
    return lowered - lowered * ca.if_else(ca.sumsqr(change) < _DRIFT**2, change, 0)
