"""Interval arithmetic on arrays, with outward rounding (Moore, Kearfott and Cloud 2009).

The result of an operation holds its exact value at every point of its operands at which it is
defined. Flags say what else may happen within the operands, as IEEE 1788's decorations do.
"""

import math
from collections.abc import Callable
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike, NDArray

from twinopt.numerics.tape import Arithmetic

Array = NDArray[Any]

_UNDEFINED, _JUMPS = 1, 2
_TINY, _HUGE = float(np.finfo(float).tiny), float(np.finfo(float).max)
# IEEE 754 rounds + - * / and sqrt to half a unit in the last place. NumPy's other functions are
# tested to four units on every processor, and twice that is allowed here.
_BASIC, _LIBRARY = 2.0**-52, 8 * 2.0**-52
_PHASE = 1e-14  # relative rounding of angle/period, which decides whether a crest is included


class Interval:
    """Arrays `lo` and `hi` that broadcast. Either may be infinite, on its own side only."""

    __slots__ = ("lo", "hi", "flags", "_choice")
    __array_ufunc__ = None  # so that array * interval comes here

    def __init__(self, lo: ArrayLike, hi: ArrayLike | None = None, flags: Any = 0) -> None:
        self.lo: Array = np.asarray(lo, float)
        self.hi: Array = self.lo if hi is None else np.asarray(hi, float)
        self.flags = flags
        self._choice: tuple[Interval, Interval | None] | None = None  # see `_if_else_zero`

    @staticmethod
    def around(centre: ArrayLike, radius: ArrayLike) -> "Interval":
        return Interval(centre) + Interval(np.negative(radius), radius)

    @property
    def may_be_undefined(self) -> Array:
        """Whether the formula may be NaN, or have a pole, somewhere within its arguments."""
        return np.broadcast_to(self.flags & _UNDEFINED, self.shape) != 0

    @property
    def may_jump(self) -> Array:
        """Whether the formula may have a jump somewhere within its arguments."""
        return np.broadcast_to(self.flags & _JUMPS, self.shape) != 0

    @property
    def is_continuous(self) -> Array:
        """Whether the formula is surely defined and continuous all over its arguments."""
        return np.broadcast_to(self.flags, self.shape) == 0

    @property
    def shape(self) -> tuple[int, ...]:
        return np.broadcast_shapes(self.lo.shape, self.hi.shape, np.shape(self.flags))

    @property
    def middle(self) -> Array:
        return self.lo / 2 + self.hi / 2

    @property
    def width(self) -> Array:
        return self.hi - self.lo

    @property
    def magnitude(self) -> Array:
        return np.maximum(-self.lo, self.hi)

    def __getitem__(self, index: Any) -> "Interval":
        lo, hi, flags = np.broadcast_arrays(self.lo, self.hi, self.flags)
        return Interval(lo[index], hi[index], flags[index])

    def __repr__(self) -> str:
        return f"Interval({self.lo}, {self.hi})"

    def __neg__(self) -> "Interval":
        return Interval(-self.hi, -self.lo, self.flags)

    def __add__(self, other: "Interval | ArrayLike") -> "Interval":
        with np.errstate(all="ignore"):
            return _add(self, _lifted(other))

    def __sub__(self, other: "Interval | ArrayLike") -> "Interval":
        return self + -_lifted(other)

    def __mul__(self, other: "Interval | ArrayLike") -> "Interval":
        with np.errstate(all="ignore"):
            return _multiply(self, _lifted(other))

    __radd__, __rmul__ = __add__, __mul__

    def sum(self, axis: int = -1) -> "Interval":
        """The rounding of n terms is within n epsilon of the sum of their sizes."""
        lo, hi, flags = np.broadcast_arrays(self.lo, self.hi, self.flags)
        share = lo.shape[axis] * _BASIC
        with np.errstate(all="ignore"):
            lo, hi = (lo - share * np.abs(lo)).sum(axis), (hi + share * np.abs(hi)).sum(axis)
            return _outward(lo, hi, np.bitwise_or.reduce(flags, axis))


def _lifted(value: "Interval | ArrayLike") -> Interval:
    return value if isinstance(value, Interval) else Interval(value)


def _outward(lo: Array, hi: Array, flags: Any, share: float = _BASIC) -> Interval:
    """Widened by a share of each end. Zero stays zero, so a sign that is known is not lost."""
    lo, hi = np.minimum(lo, _HUGE), np.maximum(hi, -_HUGE)
    return Interval(lo - share * np.abs(lo), hi + share * np.abs(hi), flags)


def _past_underflow(lo: Array, hi: Array, negative: Any, positive: Any) -> tuple[Array, Array]:
    """An end that is too small to keep its digits, or is 0 * inf, is moved out to zero; or beyond
    zero if the exact result may be `negative`, or `positive`."""
    return (
        np.where(np.abs(lo) >= _TINY, lo, -2 * _TINY * negative),
        np.where(np.abs(hi) >= _TINY, hi, 2 * _TINY * positive),
    )


def _flag(flag: int, where: Array) -> Any:
    return flag * where if where.any() else 0


def _extremes(*corners: Array) -> tuple[Array, Array]:
    a, b, c, d = corners
    return np.fmin(np.fmin(a, b), np.fmin(c, d)), np.fmax(np.fmax(a, b), np.fmax(c, d))


def _add(x: Interval, y: Interval) -> Interval:
    if x._choice and y._choice and (either := _if_else(x, y) or _if_else(y, x)):
        return either
    return _outward(x.lo + y.lo, x.hi + y.hi, x.flags | y.flags)


def _multiply(x: Interval, y: Interval) -> Interval:
    lo, hi = _extremes(x.lo * y.lo, x.lo * y.hi, x.hi * y.lo, x.hi * y.hi)
    if not np.minimum(np.abs(lo), np.abs(hi)).min(initial=1) >= _TINY:
        negative = ((x.lo < 0) & (y.hi > 0)) | ((x.hi > 0) & (y.lo < 0))
        positive = ((x.hi > 0) & (y.hi > 0)) | ((x.lo < 0) & (y.lo < 0))
        lo, hi = _past_underflow(lo, hi, negative, positive)
    return _outward(lo, hi, x.flags | y.flags)


def _inverse(x: Interval) -> Interval:
    lo = np.where((x.lo >= 0) & (x.hi > 0) | (x.hi < 0), 1 / x.hi, -np.inf)
    hi = np.where((x.hi <= 0) & (x.lo < 0) | (x.lo > 0), 1 / x.lo, np.inf)
    flags = x.flags | _flag(_UNDEFINED, (x.lo <= 0) & (x.hi >= 0))
    return _outward(*_past_underflow(lo, hi, x.lo < 0, x.hi > 0), flags)


def _absolute(x: Interval) -> Interval:
    return Interval(np.maximum(np.maximum(x.lo, -x.hi), 0), x.magnitude, x.flags)


def _square(x: Interval) -> Interval:
    x = _absolute(x)
    return _outward(*_past_underflow(x.lo**2, x.hi**2, False, x.hi > 0), x.flags)


def _rising(
    function: Callable[[Array], Array],
    domain: tuple[float, float] | None = None,
    is_open: bool = False,
) -> Callable[[Interval], Interval]:
    """The extension of an increasing function. If its domain `is_open`, it is infinite at the
    ends. The lower and the upper end of the result keep the signs that NumPy gives them."""

    def extension(x: Interval) -> Interval:
        lo, hi, flags = x.lo, x.hi, x.flags
        if domain:
            beyond = (lo < domain[0]) | (hi > domain[1])
            if is_open:
                beyond |= (lo == domain[0]) | ((hi == domain[1]) & (hi < np.inf))
            lo, hi, flags = lo.clip(*domain), hi.clip(*domain), flags | _flag(_UNDEFINED, beyond)
        lo, hi = function(lo), function(hi)
        return _outward(*_past_underflow(lo, hi, lo < 0, hi > 0), flags, _LIBRARY)

    return extension


def _exponential(x: Interval) -> Interval:
    return _outward(*_past_underflow(np.exp(x.lo), np.exp(x.hi), False, True), x.flags, _LIBRARY)


def _holds_phase(x: Interval, phase: float, period: float) -> Array:
    """Whether x may hold phase + k period, for a whole number k."""
    lo, hi = (x.lo - phase) / period, (x.hi - phase) / period
    slack = _PHASE * (1 + np.maximum(np.abs(lo), np.abs(hi)))
    return np.floor(hi + slack) >= lo - slack


def _wave(function: Callable[[Array], Array], crest: float) -> Callable[[Interval], Interval]:
    def extension(x: Interval) -> Interval:
        first, last = function(x.lo), function(x.hi)
        lo, hi = np.minimum(first, last), np.maximum(first, last)
        ends = _outward(*_past_underflow(lo, hi, lo < 0, hi > 0), x.flags, _LIBRARY)
        lo = np.where(_holds_phase(x, crest + np.pi, 2 * np.pi), -1, np.maximum(ends.lo, -1))
        hi = np.where(_holds_phase(x, crest, 2 * np.pi), 1, np.minimum(ends.hi, 1))
        return Interval(lo, hi, x.flags)

    return extension


def _tangent(x: Interval) -> Interval:
    pole, ends = _holds_phase(x, np.pi / 2, np.pi), _rising(np.tan)(x)
    lo, hi = np.where(pole, -np.inf, ends.lo), np.where(pole, np.inf, ends.hi)
    return Interval(lo, hi, x.flags | _flag(_UNDEFINED, pole))


def _angle(y: Interval, x: Interval) -> Interval:
    """Off its cut, atan2 takes its extremes at the corners of a box."""
    lo, hi = _extremes(*(np.arctan2(a + 0.0, b) for a in (y.lo, y.hi) for b in (x.lo, x.hi)))
    cut = (x.lo <= 0) & (y.lo <= 0) & (y.hi >= 0)
    lo, hi = _past_underflow(lo, hi, y.lo < 0, y.hi > 0)
    flags = x.flags | y.flags | _flag(_JUMPS, cut)
    return _outward(np.where(cut, -np.pi, lo), np.where(cut, np.pi, hi), flags, _LIBRARY)


def _power(x: Interval, y: Interval) -> Interval:
    """|x|^y is monotonic in |x| and in y. A negative x has a power only where y is whole."""
    may_be_whole = np.floor(y.hi) >= y.lo
    is_whole = may_be_whole & (y.lo == y.hi)
    size = _absolute(Interval(np.where(may_be_whole, x.lo, np.maximum(x.lo, 0)), x.hi))
    size = Interval(np.minimum(size.lo, size.hi), size.hi)
    lo, hi = _extremes(*((a + 0.0) ** b for a in (size.lo, size.hi) for b in (y.lo, y.hi)))
    lo, hi = _past_underflow(lo, hi, False, True)
    is_even, is_odd = is_whole & (y.lo % 2 == 0), is_whole & (y.lo % 2 == 1)
    signed = (x.lo < 0) & may_be_whole & ~is_even
    lo, hi = np.where(signed, -hi, lo), np.where(is_odd & (x.hi < 0), -lo, hi)
    undefined = ((x.lo < 0) & ~is_whole) | ((size.lo == 0) & (y.lo <= 0) & (y.magnitude > 0))
    return _outward(lo, hi, x.flags | y.flags | _flag(_UNDEFINED, undefined), _LIBRARY)


def _stepwise(function: Callable[[Array], Array]) -> Callable[[Interval], Interval]:
    def extension(x: Interval) -> Interval:
        lo, hi = function(x.lo), function(x.hi)
        return Interval(lo, hi, x.flags | _flag(_JUMPS, lo != hi))

    return extension


def _least(x: Interval, y: Interval) -> Interval:
    """As in C, the least of a number and a NaN is the number."""
    hi = np.minimum(x.hi, y.hi)
    for one, other in ((x, y), (y, x)):
        hi = np.where(one.flags & _UNDEFINED, np.maximum(hi, other.hi), hi)
    return Interval(np.minimum(x.lo, y.lo), hi, x.flags | y.flags)


def _truth(surely: Array, perhaps: Array, flags: Any) -> Interval:
    """Zero or one. Where an operand may be NaN, either is allowed."""
    unknown = (flags & _UNDEFINED) != 0
    lo, hi = surely & np.logical_not(unknown), perhaps | unknown
    return Interval(lo, hi, _flag(_JUMPS, lo != hi))


def _less(x: Interval, y: Interval) -> Interval:
    return _truth(x.hi < y.lo, x.lo < y.hi, x.flags | y.flags)


def _at_most(x: Interval, y: Interval) -> Interval:
    return _truth(x.hi <= y.lo, x.lo <= y.hi, x.flags | y.flags)


def _equal(x: Interval, y: Interval) -> Interval:
    surely, perhaps = (x.lo >= y.hi) & (x.hi <= y.lo), (x.lo <= y.hi) & (x.hi >= y.lo)
    return _truth(surely, perhaps, x.flags | y.flags)


def _not(x: Interval) -> Interval:
    result = _equal(x, Interval(0.0))
    result._choice = x, None
    return result


def _and(x: Interval, y: Interval) -> Interval:
    x, y = _not(x), _not(y)
    return _truth((x.hi == 0) & (y.hi == 0), (x.lo == 0) & (y.lo == 0), 0)


def _chosen(condition: Interval, x: Interval, otherwise: Interval) -> Interval:
    false = _not(condition)
    takes, leaves = false.lo == 0, false.hi == 1
    lo = np.minimum(np.where(takes, x.lo, np.inf), np.where(leaves, otherwise.lo, np.inf))
    hi = np.maximum(np.where(takes, x.hi, -np.inf), np.where(leaves, otherwise.hi, -np.inf))
    return Interval(lo, hi, false.flags | x.flags * takes | otherwise.flags * leaves)


def _if_else_zero(condition: Interval, x: Interval) -> Interval:
    """CasADi writes if_else(c, a, b) as if_else_zero(c, a) + if_else_zero(not c, b). Where c is
    unknown, the sum of those two would stay wide however narrow a and b are. So each remembers
    its operands, and their sum is taken to be the hull of a and b."""
    result = _chosen(condition, x, Interval(0.0))
    result._choice = condition, x
    return result


def _if_else(first: Interval, second: Interval) -> Interval | None:
    """The sum of the two halves of an if_else, if that is what they are."""
    assert first._choice and second._choice
    (condition, x), (opposite, otherwise) = first._choice, second._choice
    if x and otherwise and opposite._choice == (condition, None):
        return _chosen(condition, x, otherwise)
    return None


def _erf(x: Array) -> Array:
    return np.asarray(np.frompyfunc(math.erf, 1, 1)(x), float)


_OPERATIONS: dict[int, Callable[..., Interval]] = {
    ca.OP_ADD: _add,
    ca.OP_SUB: lambda x, y: _add(x, -y),
    ca.OP_MUL: _multiply,
    ca.OP_DIV: lambda x, y: _multiply(x, _inverse(y)),
    ca.OP_NEG: Interval.__neg__,
    ca.OP_SQ: _square,
    ca.OP_TWICE: lambda x: _outward(2 * x.lo, 2 * x.hi, x.flags, 0.5 * _BASIC),
    ca.OP_INV: _inverse,
    ca.OP_POW: _power,
    ca.OP_CONSTPOW: _power,
    ca.OP_SQRT: _rising(np.sqrt, (0, np.inf)),
    ca.OP_EXP: _exponential,
    ca.OP_LOG: _rising(np.log, (0, np.inf), is_open=True),
    ca.OP_SIN: _wave(np.sin, np.pi / 2),
    ca.OP_COS: _wave(np.cos, 0),
    ca.OP_TAN: _tangent,
    ca.OP_ASIN: _rising(np.arcsin, (-1, 1)),
    ca.OP_ACOS: lambda x: _rising(lambda v: np.arccos(-v), (-1, 1))(-x),
    ca.OP_ATAN: _rising(np.arctan),
    ca.OP_ATAN2: _angle,
    ca.OP_SINH: _rising(np.sinh),
    ca.OP_COSH: lambda x: _rising(np.cosh)(_absolute(x)),
    ca.OP_TANH: _rising(np.tanh),
    ca.OP_ASINH: _rising(np.arcsinh),
    ca.OP_ACOSH: _rising(np.arccosh, (1, np.inf)),
    ca.OP_ATANH: _rising(np.arctanh, (-1, 1), is_open=True),
    ca.OP_ERF: _rising(_erf),
    ca.OP_FABS: _absolute,
    ca.OP_SIGN: _stepwise(np.sign),
    ca.OP_FLOOR: _stepwise(np.floor),
    ca.OP_CEIL: _stepwise(np.ceil),
    ca.OP_FMIN: _least,
    ca.OP_FMAX: lambda x, y: -_least(-x, -y),
    ca.OP_LT: _less,
    ca.OP_LE: _at_most,
    ca.OP_EQ: _equal,
    ca.OP_NE: lambda x, y: _not(_equal(x, y)),
    ca.OP_NOT: _not,
    ca.OP_AND: _and,
    ca.OP_OR: lambda x, y: _not(_and(_not(x), _not(y))),
    ca.OP_IF_ELSE_ZERO: _if_else_zero,
}


def _constant(value: float) -> Interval:
    """CasADi folds 1/0 and sqrt(-1) into constants that are not real numbers."""
    if math.isnan(value):
        return Interval(-np.inf, np.inf, _UNDEFINED)
    return Interval(min(value, _HUGE), max(value, -_HUGE), _UNDEFINED * math.isinf(value))


INTERVALS = Arithmetic(_OPERATIONS, _constant)
