"""One step of dy/ds = f(s, y), as an expression, with an estimate of its error.

Both formulas are in Hairer, Norsett and Wanner, Solving Ordinary Differential Equations I.
"""

from collections.abc import Callable

import casadi as ca
import numpy as np

from twinopt.numerics.kernel import Array

Slope = Callable[[ca.SX, ca.SX], ca.SX]

# The tableau of Cash and Karp (1990), and the weights of its two orders.
_STAGES = (
    (1 / 5,),
    (3 / 40, 9 / 40),
    (3 / 10, -9 / 10, 6 / 5),
    (-11 / 54, 5 / 2, -70 / 27, 35 / 27),
    (1631 / 55296, 175 / 512, 575 / 13824, 44275 / 110592, 253 / 4096),
)
_FIFTH = np.array([37 / 378, 0, 250 / 621, 125 / 594, 0, 512 / 1771])
_FOURTH = np.array([2825 / 27648, 0, 18575 / 48384, 13525 / 55296, 277 / 14336, 1 / 4])


def step(f: Slope, s: ca.SX, y: ca.SX, slope: ca.SX, h: ca.SX, order: int) -> tuple[ca.SX, ca.SX]:
    """The change in y over a step h, and the error of the embedded formula of lower order.
    `slope` is f(s, y), and `order` is 5 or even."""
    if order == 5:
        return _cash_karp(f, s, y, slope, h)
    return _extrapolated_midpoint(f, s, y, slope, h, order)


def _cash_karp(f: Slope, s: ca.SX, y: ca.SX, slopes: ca.SX, h: ca.SX) -> tuple[ca.SX, ca.SX]:
    for row in _STAGES:
        slopes = ca.horzcat(slopes, f(s + h * sum(row), y + h * (slopes @ ca.DM(row))))
    return h * (slopes @ _FIFTH), h * (slopes @ (_FIFTH - _FOURTH))


def _extrapolated_midpoint(
    f: Slope, s: ca.SX, y: ca.SX, slope: ca.SX, h: ca.SX, order: int
) -> tuple[ca.SX, ca.SX]:
    """Gragg's midpoint rule in 2, 4, ... `order` parts, extrapolated to parts of no length (section
    II.9). Increments are extrapolated, so the estimate is free of the rounding of a large y."""
    counts, increments = np.arange(2, order + 1, 2), []
    for count in counts.tolist():
        part = h / count
        before, now = ca.SX.zeros(y.shape), part * slope
        for k in range(1, count):
            before, now = now, before + (2 * part) * f(s + k * part, y + now)
        increments.append(now)
    # As differences from the finest, since the weights sum to one only within rounding.
    others = ca.horzcat(*[increment - increments[-1] for increment in increments[:-1]])
    weights, lower = _richardson(counts), np.append(0, _richardson(counts[1:]))
    return increments[-1] + others @ weights[:-1], others @ (weights - lower)[:-1]


def _richardson(counts: Array) -> Array:
    """The weights of an extrapolation in h^2, from rules of these many parts."""
    squares = counts.astype(float) ** 2
    return np.array([np.prod(c / (c - squares[squares != c])) for c in squares])
