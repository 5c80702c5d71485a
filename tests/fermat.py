"""The first light between two places, by Fermat's principle: the least time over all curves.

It integrates no geodesic. A place is its radius and a unit vector n, so no axis is special.
"""

import numpy as np
from numpy.polynomial import legendre
from scipy.optimize import minimize

MODES = 14
Z, WEIGHTS = legendre.leggauss(64)
# Polynomials that vanish at both ends, and their slopes, which are orthonormal.
_SERIES = legendre.legint(np.diag(np.sqrt(np.arange(MODES + 1) + 0.5))[:, 1:], lbnd=-1)
BENDS, SLOPES = (legendre.legval(Z, series) for series in (_SERIES, legendre.legder(_SERIES)))


def kerr(a):
    """dt along light, for M = 1, outside the ergosphere. `turn` is sin(theta)^2 dphi."""

    def dt(r, cos, dr, dn2, turn):
        r = np.where(r.real > 2, r, np.nan)
        sigma = r**2 + (a * cos) ** 2
        pull = 2 * r / sigma
        space = sigma * (dr**2 / (r**2 - 2 * r + a**2) + dn2) + (1 + pull) * (a * turn) ** 2
        drag = pull * a * turn
        return space / (drag + np.sqrt(drag**2 + (1 - pull) * space))

    return dt


def wormhole(r, cos, dr, dn2, turn):
    return np.sqrt(dr**2 + (r**2 + 1) * dn2)


def _place(r, theta, phi):
    return np.array([r, np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)])


def least_time(dt, start, end, ways=3):
    """Between two places (r, theta, phi), from curves that pass the centre on `ways` sides."""
    start, end = _place(*start)[:, None], _place(*end)[:, None]

    def time(modes):
        modes = modes.reshape(-1, 4, MODES)
        path = (start + end + Z * (end - start)) / 2 + modes @ BENDS
        slope = (end - start) / 2 + modes @ SLOPES
        size = np.sqrt((path[:, 1:] ** 2).sum(axis=1, keepdims=True))
        # Near the origin n could turn over between two nodes, and so at no cost.
        size = np.where(size.real > 0.2, size, np.nan)
        n, dn = path[:, 1:] / size, slope[:, 1:] / size
        dn = dn - n * (n * dn).sum(axis=1, keepdims=True)
        turn = n[:, 0] * dn[:, 1] - n[:, 1] * dn[:, 0]
        rate = dt(path[:, 0], n[:, 2], slope[:, 0], (dn**2).sum(axis=1), turn)
        # The squares' mean is least at an even pace, which keeps the quadrature sound.
        return np.sqrt(2 * rate**2 @ WEIGHTS), rate @ WEIGHTS

    def with_gradient(modes):
        value = time(modes + 1e-30j * np.eye(len(modes)))[0]
        return np.nan_to_num(value[0].real, nan=1e9), np.nan_to_num(value.imag * 1e30)

    sides, times = np.linalg.svd((end - start)[1:].T)[2][1:], []
    for angle in 0.3 + 2 * np.pi * np.arange(ways) / ways:
        modes = np.zeros((4, MODES))
        modes[1:, 0] = 2 * (np.cos(angle) * sides[0] + np.sin(angle) * sides[1])
        found = minimize(with_gradient, modes.ravel(), jac=True, method="BFGS", tol=1e-5)
        times.append(time(found.x)[1][0])
    return np.nanmin(times)
