"""Gauss-Legendre nodes on [0, 1], and the polynomials that interpolate values given there."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial import legendre

from twinopt.numerics.kernel import Array


@dataclass(frozen=True, eq=False)
class Rule:
    """`series[k]` holds the Legendre series of the k-th integral of each Lagrange polynomial,
    and `powers[k]` the same in powers of 2 xi - 1, which are quicker to sum."""

    nodes: Array
    weights: Array
    series: tuple[Array, ...]
    powers: Array

    def basis(self, xi: Array, integrals: int | slice = 0) -> Array:
        """Shape (..., degree): weights that take nodal values to a value or integral at xi."""
        terms = np.vander(2 * np.ravel(xi) - 1, self.powers.shape[1], increasing=True)
        return terms.reshape(*np.shape(xi), terms.shape[1]) @ self.powers[integrals]


@cache
def rule(degree: int) -> Rule:
    roots, weights = legendre.leggauss(degree)
    lagrange = np.linalg.inv(legendre.legvander(roots, degree - 1))
    series = tuple(legendre.legint(lagrange, k, lbnd=-1, scl=0.5) for k in range(3))
    to_powers = np.zeros((degree + 2, degree + 2))
    for k in range(degree + 2):
        to_powers[: k + 1, k] = legendre.leg2poly(np.eye(k + 1)[k])
    powers = np.array([to_powers[:, : len(terms)] @ terms for terms in series])
    return Rule((roots + 1) / 2, weights / 2, series, powers)
