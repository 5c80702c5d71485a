"""Double-double arithmetic against mpmath and exact fractions, and the answers that need it."""

import itertools
import math
from decimal import Decimal
from fractions import Fraction

import casadi as ca
import numpy as np
import pytest
from launches import fly

import twinopt
from twinopt.formulas.expressions import FUNCTIONS
from twinopt.numerics.double_double import DOUBLE_DOUBLE, Pair, lift
from twinopt.numerics.kernel import Kernel
from twinopt.numerics.tape import DOUBLE, Arithmetic, Tape

ROUNDOFF = 2.0**-106
COUNT = 150
# mpmath's name, and the range of log10|x|. Each is tried with both signs where it is real.
ELEMENTARY = {
    "sqrt": (-200, 200),
    "exp": (-20, 2.7),
    "log": (-200, 200),
    "sin": (-20, 12),
    "cos": (-20, 12),
    "tan": (-20, 12),
    "asin": (-20, 0),
    "acos": (-20, 0),
    "atan": (-20, 20),
    "sinh": (-20, 2.7),
    "cosh": (-20, 2.7),
    "tanh": (-20, 3),
    "asinh": (-20, 100),
    "acosh": (0, 100),
    "atanh": (-20, 0),
    "erf": (-20, 2),
    "floor": (-5, 25),
    "ceil": (-5, 25),
}


@pytest.fixture
def mp():
    mpmath = pytest.importorskip("mpmath")
    with mpmath.workdps(80):
        yield mpmath


def with_low_parts(random, hi):
    return Pair(hi, np.spacing(hi) * random.uniform(-0.24, 0.24, len(hi)))


def spread(random, low, high):
    return random.choice([-1, 1], COUNT) * 10 ** random.uniform(low, high, COUNT)


def exactly(pair, kind=Fraction):
    return [kind(float(hi)) + kind(float(lo)) for hi, lo in np.broadcast(*pair)]


def applied(name, *operands):
    with np.errstate(all="ignore"):
        return DOUBLE_DOUBLE.operations[getattr(ca, f"OP_{name.upper()}")](*operands)


@pytest.mark.parametrize(
    ("name", "exact"),
    [
        ("add", lambda x, y: x + y),
        ("sub", lambda x, y: x - y),
        ("mul", lambda x, y: x * y),
        ("div", lambda x, y: x / y),
        ("fmin", min),
        ("fmax", max),
        ("lt", lambda x, y: x < y),
        ("le", lambda x, y: x <= y),
        ("eq", lambda x, y: x == y),
        ("ne", lambda x, y: x != y),
    ],
)
def test_arithmetic_keeps_31_digits_even_where_the_high_parts_cancel(name, exact):
    random = np.random.default_rng(1)
    hi = spread(random, -100, 100)
    x = with_low_parts(random, hi)
    others = (hi * spread(random, -20, 20), hi, -hi, -np.nextafter(hi, 0))
    for y in (x, *(with_low_parts(random, other) for other in others)):
        for a, b, found in zip(exactly(x), exactly(y), exactly(applied(name, x, y)), strict=True):
            assert abs(found - exact(a, b)) <= 16 * ROUNDOFF * abs(exact(a, b))


@pytest.mark.parametrize("name", ELEMENTARY)
def test_elementary_functions_keep_30_digits(mp, name):
    random = np.random.default_rng(2)
    delicate = [1 + spread(random, -15, -1), np.pi / 2 * np.arange(1, 40)]
    hi = np.concatenate([spread(random, *ELEMENTARY[name]), spread(random, -1, 1), *delicate])
    x = with_low_parts(random, hi)
    allowed = (100 if name == "erf" else 16) * ROUNDOFF  # erf sums up to 200 terms
    for a, found in zip(exactly(x, mp.mpf), exactly(applied(name, x), mp.mpf), strict=True):
        true = getattr(mp, name)(a)
        if mp.im(true):
            assert mp.isnan(found), a
        else:
            assert abs(found - true) <= allowed * abs(true), a


def test_powers_and_angles_keep_30_digits(mp):
    random = np.random.default_rng(3)
    x, y = (with_low_parts(random, spread(random, *span)) for span in ((-8, 8), (-3, 1)))
    angles = exactly(applied("atan2", y, x), mp.mpf)
    for a, b, found in zip(exactly(x, mp.mpf), exactly(y, mp.mpf), angles, strict=True):
        assert abs(found / mp.atan2(b, a) - 1) <= 16 * ROUNDOFF
    for power in (y, lift(np.rint(y.hi))):
        powers = exactly(applied("pow", x, power), mp.mpf)
        for a, b, found in zip(exactly(x, mp.mpf), exactly(power, mp.mpf), powers, strict=True):
            if mp.im(a**b):
                assert mp.isnan(found)
            else:  # the rounding of b log(a) is magnified by its size
                assert abs(found / a**b - 1) <= 16 * ROUNDOFF * (1 + abs(b * mp.log(abs(a))))


def test_every_operation_agrees_with_doubles_at_zeros_infinities_and_extremes():
    sizes = [0.0, 1e-300, 0.5, 1, 2, 3, 710, 800, 1e15, 1e200, 1e305, np.inf]
    values = [np.nan, *sizes, *(-size for size in sizes)]
    points = np.array(list(itertools.product(values, values))).T
    doubles = {**DOUBLE.operations, ca.OP_ERF: lambda x: [math.erf(value) for value in x]}
    assert doubles.keys() == DOUBLE_DOUBLE.operations.keys()
    for code, double in doubles.items():
        count = double.nin if isinstance(double, np.ufunc) else double.__code__.co_argcount
        with np.errstate(all="ignore"):
            found = DOUBLE_DOUBLE.operations[code](*map(lift, points[:count]))
            expected = double(*points[:count])
        np.testing.assert_allclose(found.hi, expected, 1e-14, 0, err_msg=f"operation {code}")
        assert np.isfinite(found.lo).all(), code


@pytest.mark.parametrize("name", FUNCTIONS)
def test_each_function_of_a_config_and_its_derivatives_can_be_replayed(name):
    x, (count, function) = ca.SX.sym("x", 2), FUNCTIONS[name]
    value = function(*ca.vertsplit(x)[:count]) * x[1] ** x[0] / x[1] ** 0.3
    points = np.random.default_rng(4).uniform(0.1, 0.9, (20, 2)) + ("cosh" in name)
    for formula in (value, ca.sum1(ca.gradient(value, x)), ca.trace(ca.hessian(value, x)[0])):
        kernel = Kernel([x], [formula])
        assert kernel.precisely(points) == pytest.approx(kernel(points)[0][:, 0], rel=1e-10)


def test_a_tape_takes_any_arithmetic():
    x = ca.SX.sym("x", 2)
    function = ca.Function("f", [x], [ca.vertcat(x[0] / x[1] + 0.25, x[1], 3)])
    operations = {ca.OP_ADD: Fraction.__add__, ca.OP_DIV: Fraction.__truediv__}
    tape = Tape(function, Arithmetic(operations, Fraction))
    assert tape([Fraction(1), Fraction(3)]) == [Fraction(7, 12), 3, 3]
    assert not Tape(function, Arithmetic({}, Fraction)).usable


@pytest.mark.parametrize("bits", [30, 40, 48])
def test_a_launch_at_nearly_the_speed_of_light_has_its_lorentz_factor(bits):
    """The speed is typed so that a double holds it exactly, though not its square."""
    row = fly("minkowski", (0, 0, 0, 0), "{for: 1}", {"x": f"1 - 7/2^{bits}"})
    speed = 1 - 7 / 2**bits
    assert row.status == "solved", row.message
    gamma = 1 / ((1 - Decimal(speed)) * (1 + Decimal(speed))).sqrt()
    assert row.end["t"] == pytest.approx(float(gamma), rel=1e-13)


@pytest.mark.parametrize("shape", ["1/x", "erf(x)", "sin(x)", "floor(x)"])
def test_a_lag_near_the_rounding_of_the_clock_keeps_its_digits(shape):
    metric = {"coordinates": ["t", "x"], "line_element": f"-(1 - 1e-14*{shape})*dt^2 + dx^2"}
    twins = {"a": {"path": {"x": "1.5"}}}
    (row,) = twinopt.solve(metric, {"t": 0, "x": 1.5}, {"t": 1, "x": 1.5}, twins)
    depth = {"1/x": 1 / 1.5, "erf(x)": ca.erf(1.5), "sin(x)": np.sin(1.5), "floor(x)": 1}[shape]
    assert row.lag == pytest.approx(1e-14 * depth / 2, rel=1e-12, abs=0)
