"""Roots of sums of squares, such as a distance from a centre, made harmless where they are zero.

An even function of r = sqrt(q) is smooth in q, but the chain rule gives 0/0 at r = 0, and noise
beside it. So while a formula is built, a symbol stands for r. The first part of the formula that
is even in it is replaced, close to r = 0, by its Taylor series, in which r^2 is q itself.
"""

import math

import casadi as ca
import numpy as np

# The series is used while its r^4 term is below this part of its r^2 term. Beyond, the rounding in
# the second derivatives of the formula as typed is below 1e-12.
_NEAR = 1e-8
_ROUNDING = 1e-14  # relative, of a formula's value
_TERMS = 5  # of a series: up to r^4
_HIGHEST_POLE = 3  # r^3 in a denominator, as in mass(r)/r^3
_LARGEST = 200  # operations; derivatives of a larger part would cost more than the whole metric
_SAME_DEPTH = 12  # to which two radicands are compared
# For a radicand of zero. Five derivatives of its root are finite, and it widens no interval bound.
_STAND_IN = 1e-60


class Radicals:
    """The roots met so far in some formulas, each with the symbol that stands for it."""

    def __init__(self) -> None:
        self._roots: list[tuple[ca.SX, ca.SX]] = []  # r and q

    def noted(self, part: ca.SX) -> ca.SX:
        """What is to stand for a part of a formula that has just been built."""
        if part.is_op(ca.OP_SQRT) and _is_sum_of_squares(part.dep(0)):
            radicand = self.written_out(part.dep(0))
            for r, q in self._roots:
                if ca.is_equal(q, radicand, _SAME_DEPTH):
                    return r
            self._roots.append((ca.SX.sym("root"), radicand))
            return self._roots[-1][0]
        for r, q in self._roots:
            if ca.n_nodes(part) <= _LARGEST and _holds(part, r):
                part = _smoothed(part, r, q)
        return part

    def written_out(self, formula: ca.SX) -> ca.SX:
        for r, q in self._roots:
            if _holds(formula, r):
                formula = ca.substitute(formula, r, _root(q))
        return formula


def _holds(formula: ca.SX, r: ca.SX) -> bool:
    return any(ca.is_equal(symbol, r) for symbol in ca.symvar(formula))


def _is_sum_of_squares(radicand: ca.SX) -> bool:
    """Whether it may touch zero without crossing it. The squares may have weights."""
    pending, seen = [radicand], set()
    while pending:
        term = pending.pop()
        if term.element_hash() in seen or term.is_op(ca.OP_SQ):
            continue
        seen.add(term.element_hash())
        parts = [term.dep(i) for i in range(term.n_dep())]
        if term.is_op(ca.OP_MUL):
            parts.sort(key=lambda part: (not part.is_op(ca.OP_SQ), part.is_leaf()))
        if term.op() not in (ca.OP_ADD, ca.OP_MUL, ca.OP_DIV, ca.OP_TWICE):
            return False
        pending += parts if term.is_op(ca.OP_ADD) else parts[:1]  # without the weight
    return True


def _root(q: ca.SX) -> ca.SX:
    """sqrt(q), with derivatives of zero at zero: the mean of those on either side."""
    return ca.sqrt(q + _STAND_IN * (q == 0)) * (q != 0)


def _taylor(part: ca.SX, r: ca.SX, count: int) -> list[ca.SX]:
    terms = []
    for k in range(count):
        terms.append(ca.densify(ca.substitute(part, r, ca.SX(0))) / math.factorial(k))
        part = ca.cse(ca.jacobian(part, r))
    return terms


def _series(part: ca.SX, r: ca.SX, count: int) -> list[ca.SX]:
    """Taylor coefficients at r = 0. A power of r that cancels in a quotient is taken out."""
    if part.is_op(ca.OP_DIV) and _taylor(part.dep(1), r, 1)[0].is_zero():
        above, below = (_taylor(part.dep(i), r, count + _HIGHEST_POLE) for i in (0, 1))
        while len(below) > count and above[0].is_zero() and below[0].is_zero():
            above, below = above[1:], below[1:]
        terms: list[ca.SX] = []
        for k in range(count):
            terms.append((above[k] - sum(c * below[k - j] for j, c in enumerate(terms))) / below[0])
        return terms
    return _taylor(part, r, count)


def _looks_even(terms: list[ca.SX]) -> bool:
    """Probed at one point. It only chooses where a series goes: the series keeps its odd terms."""
    column = ca.vertcat(*terms)
    symbols = ca.symvar(column)
    probe = np.random.default_rng(0).uniform(0.5, 1, len(symbols))
    value, slope, bend = ca.Function("probe", symbols, [column]).call(list(probe))[0].elements()
    return bool(
        0 < abs(bend) < np.inf and abs(slope) <= _ROUNDING * abs(value * bend) ** 0.5 < np.inf
    )


def _smoothed(part: ca.SX, r: ca.SX, q: ca.SX) -> ca.SX:
    if part.is_op(ca.OP_SQ) and ca.is_equal(part.dep(0), r):
        return q
    if not _looks_even(_series(part, r, 3)):
        return part
    c, root = _series(part, r, _TERMS), _root(q)
    series = c[0] + (c[2] + c[4] * q) * q + (c[1] + c[3] * q) * root
    # The branch that is not taken must stay finite too, or its derivative would spoil the other's.
    away = ca.substitute(part, r, ca.sqrt(ca.if_else(q == 0, 1, q)))
    # Sizes are compared as squares, since `abs` would be taken for a kink.
    small = (c[4] * q) ** 2 <= (_NEAR * c[2]) ** 2
    # An r^4 term of zero says nothing of the next ones.
    agrees = (c[4] != 0) + ((away - series) ** 2 <= (_ROUNDING * series) ** 2)
    return ca.if_else((q == 0) + small * agrees, series, away)
