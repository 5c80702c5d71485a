"""A twin's own axes, along which its thrust is measured."""

import casadi as ca


def rest_space(g: ca.SX, lowered: ca.SX) -> ca.SX:
    """h_ij = g_ij + u_i u_j, from the spatial u_i: lengths as the twin measures them.

    It is positive definite for any timelike u, inside horizons too, and |a|^2 = h(push, push).
    """
    return g[1:, 1:] + lowered @ lowered.T


def rest_frame(h: ca.SX) -> ca.SX:
    """The lower triangular L with L L^T = h. Thrust f in the twin's own axes has a_i = (L f)_i."""
    n = h.size1()
    lower = ca.SX(n, n)
    for j in range(n):
        for i in range(j, n):
            rest = h[i, j] - sum(lower[i, k] * lower[j, k] for k in range(j))
            lower[i, j] = ca.sqrt(rest) if i == j else rest / lower[j, j]
    return lower


def own_axes(g: ca.SX, lowered: ca.SX) -> ca.SX:
    """`rest_frame(rest_space(g, lowered))`, with no loss of digits at high speed.

    Cholesky's factor is a ratio of minors of h. Each minor is written as a determinant of g
    bordered by u, in which the terms in u^4 that would cancel never arise.
    """
    n = lowered.numel()
    bordered = ca.blockcat([[g[1:, 1:], lowered], [lowered.T, -1]])
    lower, last = ca.SX(n, n), ca.SX(1)
    for j in range(n):
        minors = [-ca.det(bordered[[*range(j), i, n], [*range(j + 1), n]]) for i in range(j, n)]
        lower[j:, j] = ca.vertcat(*minors) / ca.sqrt(minors[0] * last)
        last = minors[0]
    return ca.sparsify(lower)
