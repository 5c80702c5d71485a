"""Double-double arithmetic over NumPy arrays: about 31 digits, on any machine.

A number is the unevaluated sum of two doubles. Sums and products rest on Knuth's two-sum and
Dekker's two-product, which give the rounding error of an operation exactly. The exponential and
the sine are Taylor series after a reduction of the argument, and each inverse function is one
Newton step from its value in double precision.

The range is that of a double. Within a factor of about 1e20 of its ends only a double's digits
remain, and infinities and NaN are NumPy's. Callers silence NumPy's floating-point warnings.
"""

import math
from collections.abc import Callable
from fractions import Fraction
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from twinopt.numerics.tape import Arithmetic


class Pair(NamedTuple):
    """The numbers hi + lo, where hi is the double nearest to that sum."""

    hi: Any
    lo: Any


def lift(x: Any) -> Pair:
    return Pair(np.asarray(x, float)[()], np.float64(0))


def _doubles(exact: Fraction, count: int = 2) -> list[float]:
    """Doubles of decreasing size, whose sum is as near to a number as it can be."""
    parts: list[float] = []
    for _ in range(count):
        parts.append(float(exact - sum(map(Fraction, parts))))
    return parts


def _inverse_factorials(orders: range, sign: int = 1) -> Any:
    """Shape (terms, 2): sign^k / n!, for the k-th of the orders n."""
    return np.array(
        [_doubles(Fraction(sign**k, math.factorial(n))) for k, n in enumerate(orders)],
    )


_ZERO, _ONE, _TWO = lift(0), lift(1), lift(2)
_SPLITTER = 2.0**27 + 1  # cuts a double into two halves of 26 bits
_ROUNDOFF = 2.0**-106
# A period has three parts, so that a large multiple of it is still right to two.
_LN2 = _doubles(Fraction("0.693147180559945309417232121458176568075500134360255254"), 3)
_HALF_PI = _doubles(Fraction("1.570796326794896619231321691639751442098584699687552910"), 3)
_TWO_BY_ROOT_PI = Pair(*_doubles(Fraction("1.128379167095512573896158903121545171688")))
# Each series ends where its terms fall below 2^-106 of the first, for |r| <= ln(2)/2 or pi/4. Only
# the leading terms, those above 2^-53 of the first, need more than a double.
_EXPM1_SERIES, _EXPM1_LEADING = _inverse_factorials(range(1, 24)), 13
_SINE_SERIES = np.stack([_inverse_factorials(range(k, 30, 2), -1) for k in (1, 0)], axis=-1)
_SINE_LEADING = 9
_EXP_RANGE = 750.0  # beyond it, exp overflows or vanishes
_LARGEST_ANGLE = 1e12  # beyond it, a double's quotient may not find the nearest multiple of pi/2
_SATURATED = {"tanh": 40.0, "erf": 9.0}  # beyond these, the functions are within 2^-106 of one


def _two_sum(a: Any, b: Any) -> Pair:
    total = a + b
    share = total - a
    return Pair(total, (a - (total - share)) + (b - share))


def _halves(a: Any) -> tuple[Any, Any]:
    spread = _SPLITTER * a
    upper = spread - (spread - a)
    return upper, a - upper


def _two_product(a: Any, b: Any) -> Pair:
    (a1, a2), (b1, b2), product = _halves(a), _halves(b), a * b
    return Pair(product, ((a1 * b1 - product) + a1 * b2 + a2 * b1) + a2 * b2)


def _corrected(value: Any, correction: Any) -> Pair:
    """value + correction, of which the second is the smaller. A correction that is not finite
    comes from an overflow or a division by zero, and is left out."""
    hi = value - (0.0 - correction)  # unlike a sum, this keeps the sign of a zero
    if np.isfinite(hi).all():
        return Pair(hi, correction - (hi - value))
    hi = np.where(np.isfinite(correction), hi, value)
    return Pair(hi, np.where(np.isfinite(hi + correction), correction - (hi - value), 0.0))


def _where(condition: Any, x: Pair, y: Pair) -> Pair:
    return Pair(np.where(condition, x.hi, y.hi), np.where(condition, x.lo, y.lo))


def _scaled(x: Pair, factor: Any) -> Pair:
    """For a factor that multiplies exactly: a sign or a power of two."""
    return Pair(x.hi * factor, x.lo * factor)


def _ldexp(x: Pair, exponent: Any) -> Pair:
    return Pair(np.ldexp(x.hi, exponent), np.ldexp(x.lo, exponent))


def _sign(x: Pair) -> Any:
    return np.copysign(1.0, x.hi)


def _negative(x: Pair) -> Pair:
    return Pair(-x.hi, -x.lo)


def _fabs(x: Pair) -> Pair:
    return _scaled(x, _sign(x))


def _add(x: Pair, y: Pair) -> Pair:
    """The low parts are summed exactly too, so the error stays relative when x and y cancel."""
    high, low = _two_sum(x.hi, y.hi), _two_sum(x.lo, y.lo)
    total = _corrected(high.hi, high.lo + low.hi)
    return _corrected(total.hi, total.lo + low.lo)


def _subtract(x: Pair, y: Pair) -> Pair:
    return _add(x, _negative(y))


def _multiply(x: Pair, y: Pair) -> Pair:
    product = _two_product(x.hi, y.hi)
    return _corrected(product.hi, product.lo + (x.hi * y.lo + x.lo * y.hi))


def _square(x: Pair) -> Pair:
    return _multiply(x, x)


def _divide(x: Pair, y: Pair) -> Pair:
    quotient = x.hi / y.hi
    back = _two_product(quotient, y.hi)
    return _corrected(quotient, ((x.hi - back.hi) - back.lo + x.lo - quotient * y.lo) / y.hi)


def _sqrt(x: Pair) -> Pair:
    root = np.sqrt(x.hi)
    back = _two_product(root, root)
    return _corrected(root, ((x.hi - back.hi) - back.lo + x.lo) / (2 * root))


def _less(x: Pair, y: Pair) -> Any:
    return (x.hi < y.hi) | ((x.hi == y.hi) & (x.lo < y.lo))


def _equal(x: Pair, y: Pair) -> Any:
    return (x.hi == y.hi) & (x.lo == y.lo)


def _floor(x: Pair) -> Pair:
    whole = np.floor(x.hi)
    return _corrected(whole, np.where(whole == x.hi, np.floor(x.lo), 0.0))


def _clipped(x: Pair, limit: float) -> Pair:
    return _where(np.abs(x.hi) > limit, lift(_sign(x) * limit), x)


def _polynomial(coefficients: Any, leading: int, x: Pair) -> Pair:
    """Horner's rule, lowest order first, in double precision for all but the leading terms."""
    tail = 0.0
    for hi, _ in coefficients[: leading - 1 : -1]:
        tail = tail * x.hi + hi
    total = lift(tail)
    for hi, lo in coefficients[leading - 1 :: -1]:
        # The terms decrease, so nothing cancels, and the low parts can be summed as doubles.
        product = _multiply(total, x)
        high = _two_sum(hi, product.hi)
        total = _corrected(high.hi, high.lo + (lo + product.lo))
    return total


def _reduced(x: Pair, period: list[float]) -> tuple[Any, Pair]:
    """The nearest whole number k of periods, and x - k period."""
    count = np.rint(x.hi / period[0])
    for part in period:
        x = _add(x, _two_product(-count, part))
    return np.where(np.isfinite(count), count, 0).astype(np.int64), x


def _exponential(x: Pair) -> tuple[Any, Pair]:
    """k and m, with exp(x) = 2^k (1 + m)."""
    k, r = _reduced(_clipped(x, _EXP_RANGE), _LN2)
    return k.astype(np.intc), _multiply(r, _polynomial(_EXPM1_SERIES, _EXPM1_LEADING, r))


def _exp(x: Pair) -> Pair:
    k, m = _exponential(x)
    return _ldexp(_add(_ONE, m), k)


def _expm1(x: Pair) -> Pair:
    k, m = _exponential(x)
    return _where(k == 0, m, _subtract(_ldexp(_add(_ONE, m), k), _ONE))


def _logarithm(x: Pair, less_one: Pair) -> Pair:
    """log(x) = k ln(2) + log(1 + m), for a small m. Near x = 1, m is the given x - 1."""
    k = np.frexp(x.hi * math.sqrt(0.5))[1]
    m = _where(k == 0, less_one, _subtract(_ldexp(x, -k), _ONE))
    guess = np.log1p(m.hi)
    rest = _corrected(guess, _subtract(m, _expm1(lift(guess))).hi / (1 + m.hi))
    return _add(_multiply(lift(k), Pair(*_LN2[:2])), rest)


def _log(x: Pair) -> Pair:
    return _logarithm(x, _subtract(x, _ONE))


def _log1p(x: Pair) -> Pair:
    return _logarithm(_add(_ONE, x), x)


def _power(x: Pair, y: Pair) -> Pair:
    """The sign is that of (+-1)^y, which is NaN for a negative x unless y is whole."""
    sign = np.power(_sign(x), y.hi) * np.power(_sign(x), y.lo)
    return _scaled(_exp(_multiply(y, _log(_fabs(x)))), sign)


def _sine(x: Pair, quarter_turns: int = 0) -> Pair:
    """sin(x + quarter_turns pi/2): by quadrant, the series of sin(r)/r or of cos(r) in r^2."""
    k, r = _reduced(_where(np.abs(x.hi) <= _LARGEST_ANGLE, x, lift(np.nan)), _HALF_PI)
    half_turns, odd = np.divmod(k + quarter_turns, 2)
    series = _polynomial(_SINE_SERIES[..., odd], _SINE_LEADING, _square(r))
    return _scaled(_where(odd, series, _multiply(r, series)), 1 - 2 * (half_turns % 2))


def _cosine(x: Pair) -> Pair:
    return _sine(x, 1)


def _atan2(y: Pair, x: Pair) -> Pair:
    """The double's angle, plus the angle that is left when (x, y) is turned back by it."""
    guess = lift(np.arctan2(y.hi, x.hi))
    across = _subtract(_multiply(y, _cosine(guess)), _multiply(x, _sine(guess)))
    return _corrected(guess.hi, across.hi / np.hypot(x.hi, y.hi))


def _cathetus(x: Pair) -> Pair:
    """sqrt(1 - x^2)."""
    return _sqrt(_multiply(_subtract(_ONE, x), _add(_ONE, x)))


def _sinh(x: Pair) -> Pair:
    m = _expm1(x)
    return _scaled(_add(m, _divide(m, _add(m, _ONE))), 0.5)


def _cosh(x: Pair) -> Pair:
    grown = _exp(_fabs(x))
    return _scaled(_add(grown, _divide(_ONE, grown)), 0.5)


def _tanh(x: Pair) -> Pair:
    m = _expm1(_scaled(_clipped(x, _SATURATED["tanh"]), 2))
    return _divide(m, _add(m, _TWO))


def _asinh(x: Pair) -> Pair:
    square = _square(x)
    return _log1p(_add(x, _divide(square, _add(_ONE, _sqrt(_add(_ONE, square))))))


def _acosh(x: Pair) -> Pair:
    above = _subtract(x, _ONE)
    return _log1p(_add(above, _multiply(_sqrt(above), _sqrt(_add(x, _ONE)))))


def _atanh(x: Pair) -> Pair:
    return _scaled(_log1p(_divide(_scaled(x, 2), _subtract(_ONE, x))), 0.5)


def _erf(x: Pair) -> Pair:
    """2/sqrt(pi) exp(-x^2) times the sum of x (2 x^2)^n / (2 n + 1)!!, in which nothing cancels."""
    term = total = x = _clipped(x, _SATURATED["erf"])
    square, odd = _square(x), 1
    while np.any(np.abs(term.hi) > _ROUNDOFF * np.abs(total.hi)):
        odd += 2
        term = _divide(_multiply(term, square), lift(odd / 2))
        total = _add(total, term)
    return _multiply(_multiply(_TWO_BY_ROOT_PI, _exp(_negative(square))), total)


def _odd(function: Callable[[Pair], Pair]) -> Callable[[Pair], Pair]:
    """An odd function, from a formula that is accurate for x >= 0."""
    return lambda x: _scaled(function(_fabs(x)), _sign(x))


def _or_double(function: Callable[..., Pair], double: Callable[..., Any]) -> Callable[..., Pair]:
    """Where a formula gives nothing finite, as for 0^0 or asinh(1e200), NumPy's value stands."""

    def operation(*operands: Pair) -> Pair:
        found = function(*operands)
        return _where(np.isfinite(found.hi), found, lift(double(*(x.hi for x in operands))))

    return operation


_OPERATIONS: dict[int, Callable[..., Pair]] = {
    ca.OP_ADD: _add,
    ca.OP_SUB: _subtract,
    ca.OP_MUL: _multiply,
    ca.OP_DIV: _divide,
    ca.OP_NEG: _negative,
    ca.OP_SQ: _square,
    ca.OP_TWICE: lambda x: _corrected(*_scaled(x, 2)),
    ca.OP_INV: lambda x: _divide(_ONE, x),
    ca.OP_SQRT: _sqrt,
    ca.OP_FABS: _fabs,
    ca.OP_SIGN: lambda x: lift(np.sign(x.hi)),
    ca.OP_FLOOR: _floor,
    ca.OP_CEIL: lambda x: _negative(_floor(_negative(x))),
    ca.OP_FMIN: lambda x, y: _where(_less(x, y) | np.isnan(y.hi), x, y),
    ca.OP_FMAX: lambda x, y: _where(_less(y, x) | np.isnan(y.hi), x, y),
    ca.OP_LT: lambda x, y: lift(_less(x, y)),
    ca.OP_LE: lambda x, y: lift(_less(x, y) | _equal(x, y)),
    ca.OP_EQ: lambda x, y: lift(_equal(x, y)),
    ca.OP_NE: lambda x, y: lift(~_equal(x, y)),
    ca.OP_NOT: lambda x: lift(x.hi == 0),
    ca.OP_AND: lambda x, y: lift(np.logical_and(x.hi, y.hi)),
    ca.OP_OR: lambda x, y: lift(np.logical_or(x.hi, y.hi)),
    ca.OP_IF_ELSE_ZERO: lambda condition, x: _where(condition.hi, x, _ZERO),
    ca.OP_POW: _or_double(_power, np.power),
    ca.OP_CONSTPOW: _or_double(_power, np.power),
    ca.OP_EXP: _or_double(_exp, np.exp),
    ca.OP_LOG: _or_double(_log, np.log),
    ca.OP_SIN: _or_double(_sine, np.sin),
    ca.OP_COS: _or_double(_cosine, np.cos),
    ca.OP_TAN: _or_double(lambda x: _divide(_sine(x), _cosine(x)), np.tan),
    ca.OP_ASIN: lambda x: _atan2(x, _cathetus(x)),
    ca.OP_ACOS: lambda x: _atan2(_cathetus(x), x),
    ca.OP_ATAN: lambda x: _atan2(x, _ONE),
    ca.OP_ATAN2: _atan2,
    ca.OP_SINH: _or_double(_odd(_sinh), np.sinh),
    ca.OP_COSH: _or_double(_cosh, np.cosh),
    ca.OP_TANH: _odd(_tanh),
    ca.OP_ASINH: _or_double(_odd(_asinh), np.arcsinh),
    ca.OP_ACOSH: _or_double(_acosh, np.arccosh),
    ca.OP_ATANH: _or_double(_odd(_atanh), np.arctanh),
    ca.OP_ERF: _erf,
}

DOUBLE_DOUBLE = Arithmetic(_OPERATIONS, lift)
"""It has every operation that a config's formula, or a derivative of one, can contain."""
