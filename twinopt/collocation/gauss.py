"""Gauss-Legendre nodes on [0, 1], and the polynomials that interpolate values given there."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial import legendre

from twinopt.kernel import Array


@dataclass(frozen=True, eq=False)
class Rule:
    """`series[k]` holds the Legendre series of the k-th integral of each Lagrange polynomial."""

    nodes: Array
    weights: Array
    series: tuple[Array, ...]

    def basis(self, xi: Array, integrals: int = 0) -> Array:
        """Shape (..., degree): weights that take nodal values to a value or integral at xi."""
        series = self.series[integrals]
        values = legendre.legvander(2 * np.asarray(xi) - 1, len(series) - 1) @ series
        return values.reshape(*np.shape(xi), -1) if np.ndim(xi) == 0 else values


@cache
def rule(degree: int) -> Rule:
    roots, weights = legendre.leggauss(degree)
    lagrange = np.linalg.inv(legendre.legvander(roots, degree - 1))
    series = tuple(legendre.legint(lagrange, k, lbnd=-1, scl=0.5) for k in range(3))
    return Rule((roots + 1) / 2, weights / 2, series)
