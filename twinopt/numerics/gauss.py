"""Gauss-Legendre nodes on [0, 1], and the polynomials that interpolate values given there."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial import legendre

from twinopt.numerics.kernel import Array


@dataclass(frozen=True, eq=False)
class Rule:
    """`series[k]` holds the Legendre series of the k-th integral of each Lagrange polynomial,
    and `powers[k]` the same over xi^k, in powers of 2 xi - 1, which are quicker to sum. With that
    factor taken out, an integral keeps its digits however near to zero xi is."""

    nodes: Array
    weights: Array
    series: tuple[Array, ...]
    powers: Array

    def basis(self, xi: Array, integrals: int = 0) -> Array:
        """Shape (..., degree): weights that take nodal values to a value or integral at xi."""
        terms = np.vander(2 * np.ravel(xi) - 1, len(self.nodes), increasing=True)
        weights = terms @ self.powers[integrals] * np.ravel(xi)[:, None] ** integrals
        return weights.reshape(*np.shape(xi), len(self.nodes))


@cache
def rule(degree: int) -> Rule:
    roots, weights = legendre.leggauss(degree)
    lagrange = np.linalg.inv(legendre.legvander(roots, degree - 1))
    series = tuple(legendre.legint(lagrange, k, lbnd=-1, scl=0.5) for k in range(3))
    to_powers = np.zeros((degree + 2, degree + 2))
    for k in range(degree + 2):
        to_powers[: k + 1, k] = legendre.leg2poly(np.eye(k + 1)[k])
    powers = [to_powers[: len(terms), : len(terms)] @ terms for terms in series]
    for k in 1, 2, 2:  # synthetic division by xi = (1 + z)/2, which leaves no remainder
        signs = (-1.0) ** np.arange(len(powers[k]) - 1)[:, None]
        powers[k] = 2 * signs * np.cumsum((signs * powers[k][1:])[::-1], axis=0)[::-1]
    return Rule((roots + 1) / 2, weights / 2, series, np.array(powers))
