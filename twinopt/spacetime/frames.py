"""A twin's own axes, along which its thrust is measured."""

import casadi as ca


def own_axes(g: ca.SX, lowered: ca.SX) -> ca.SX:
    """The lower triangular L with L L^T = h = g_ij + u_i u_j, the twin's own measure of space,
    with no loss of digits at high speed. Thrust f in the twin's own axes has a_i = (L f)_i.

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
