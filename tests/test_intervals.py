"""Interval bounds hold the exact values, which mpmath gives to 60 digits, and close in on them."""

import casadi as ca
import numpy as np
import pytest

from twinopt.formulas.expressions import FUNCTIONS, Scope, parse
from twinopt.numerics.enclosure import Enclosure, Truth, is_nonnegative
from twinopt.numerics.factors import cancelled
from twinopt.numerics.intervals import Interval

mp = pytest.importorskip("mpmath", reason="the exact values come from mpmath").mp.clone()
mp.dps = 60

XY = ca.SX.sym("x", 2)
EXACT = {
    "abs": abs,
    "min": min,
    "max": max,
    "cbrt": lambda x: mp.sign(x) * mp.cbrt(abs(x)),
    "step": lambda x: (1 + mp.sign(x)) / 2,
}
EXACT |= {name: getattr(mp, name.replace("arc", "a")) for name in FUNCTIONS.keys() - EXACT.keys()}
CALLS = [f"{name}({'x, y' if count == 2 else 'x'})" for name, (count, _) in FUNCTIONS.items()]
FORMULAS = [
    *("x + y", "x - y", "x*y", "x/y", "1/x", "x^2", "x^3", "x^(-3)", "x^101", "x^(-102)", "x^y"),
    *("x^0.75", "x^(-1.25)", "2^x", "asin(sin(x))", "acos(cos(x))", "atan(tan(x))"),
    *("1/(1 + exp(x))", "y/cosh(x)^2", "sqrt(x^2 + y^2)", "cos(sqrt(x^2 + y^2))"),
    *("x*y - x*x + sin(x*y)", "1/(1 + ((y - 3)/0.25)^8)", "max(0, 1 - x^2)^4*step(y)"),
]
# These are computed by a formula of their own, which is only so near to the exact function.
APPROXIMATE = {"lambertw": 1e-7, "cbrt": 1e-13, "log10": 1e-15, "(sin": 1e-12, "(cos": 1e-12}
APPROXIMATE |= {"(tan": 1e-12, "cos(sqrt": 1e-15}


def formula(text):
    return Scope({"x": XY[0], "y": XY[1]}, {})(parse(text))


def exact(text, x, y):
    """None where the formula has no real value."""
    try:
        value = eval(text.replace("^", "**"), EXACT | {"x": mp.mpf(x), "y": mp.mpf(y)})
    except ZeroDivisionError:
        return None
    return value if mp.im(value) == 0 and mp.isfinite(value) else None


def random_boxes(seed, count=60):
    """Of widths from rounding to many periods. Some end on zero or on a whole number."""
    rng = np.random.default_rng(seed)
    centre = rng.normal(size=(count, 2)) * 10 ** rng.uniform(-2, 1.5, (count, 2))
    radius = 10 ** rng.uniform(-15, 1, (count, 2)) * (rng.random((count, 2)) > 0.1)
    ends = np.array([centre - radius, centre + radius])
    return Interval(*np.sort(np.where(rng.random(ends.shape) < 0.2, np.rint(ends), ends), axis=0))


@pytest.mark.parametrize("text", CALLS + FORMULAS)
def test_bounds_hold_the_exact_values(text):
    enclosure, boxes = Enclosure(XY, formula(text)), random_boxes(list(text.encode()))
    share = max((error for part, error in APPROXIMATE.items() if part in text), default=0)
    inner = boxes.lo + np.random.default_rng(0).random((3, *boxes.shape)) * boxes.width
    points = np.array([boxes.lo, boxes.hi, *inner, 0 * boxes.lo]).clip(boxes.lo, boxes.hi)
    values = [[exact(text, *point) for point in own] for own in points.swapaxes(0, 1).tolist()]
    assert sum(value is not None for own in values for value in own) > 20
    for bounds in enclosure(boxes)[:, 0], enclosure.centred(boxes)[0][:, 0]:
        for lo, hi, flagged, own in zip(
            bounds.lo.tolist(), bounds.hi.tolist(), bounds.may_be_undefined, values, strict=True
        ):
            assert flagged or None not in own
            for value in (value for value in own if value is not None):
                slack = share * max(abs(value), 1)
                assert lo - slack <= value <= hi + slack


@pytest.mark.parametrize("text", CALLS + FORMULAS)
def test_bounds_close_in_as_the_box_shrinks(text):
    enclosure = Enclosure(XY, formula(text))
    points = np.array([[0.37, 0.81], [1.62, -0.4], [-0.23, 2.9]])
    values = enclosure.at(points)
    points, values = points[np.isfinite(values[:, 0])], values[np.isfinite(values[:, 0])]
    bounds = enclosure(Interval.around(points, 1e-12))
    assert len(points) and (bounds.width <= 1e-8 * np.maximum(np.abs(values), 1)).all()


@pytest.mark.parametrize("text", ["1/(1 + exp(x))", "sech(x)", "sqrt(x^2 + y^2)"])
def test_bounds_close_in_where_a_formula_changes_its_branch(text):
    assert Enclosure(XY, formula(text))(Interval.around([0, 0], 1e-9)).width < 1e-8


def test_the_mean_value_form_is_of_second_order():
    enclosure = Enclosure(XY, formula("x*(1 - x) + y*(y - 2)"))
    widths = [enclosure.centred(Interval.around([0.5, 1], h))[0].width[0] for h in (1e-2, 1e-3)]
    assert widths[0] / widths[1] == pytest.approx(100, rel=0.01)


def test_overflow_and_underflow_stay_inside_the_bounds():
    enclosure = Enclosure(XY, ca.vertcat(*map(formula, ["exp(x)", "exp(-x)", "y*y*y", "exp(x)*y"])))
    bounds = enclosure(Interval([1e4, -1e-200]))
    assert bounds.lo[0] < bounds.hi[0] == np.inf
    assert bounds.lo[1] == 0 < bounds.hi[1] and bounds.lo[2] < 0 == bounds.hi[2]
    assert bounds.lo[3] == -np.inf and bounds.hi[3] < 0


def test_a_jump_and_a_pole_are_flagged_and_a_kink_is_not():
    enclosure = Enclosure(XY, ca.vertcat(*map(formula, ["step(x)", "1/x", "abs(x)", "1/y"])))
    bounds = enclosure(Interval([-1, 1], [1, 2]))
    assert bounds.is_continuous.tolist() == [False, False, True, True]
    assert bounds.may_be_undefined.tolist() == [False, True, False, False]


@pytest.mark.parametrize(
    ("claim", "margin", "truth"),
    [
        ("x^2 - 2*x*y + y^2 + 0.01", "1", Truth.PROVED),
        ("1 - 2/(1 + ((y - 3)/1e-9)^8)", "1", Truth.REFUTED),
        ("1 - 2*exp(-((x - 1.234)/1e-7)^2 - ((y - pi)/1e-7)^2)", "1", Truth.REFUTED),
        ("x - 1", "x - 1.5", Truth.PROVED),
        ("x^2 - 2*x*y + y^2", "1", Truth.UNDECIDED),
    ],
)
def test_bisection_proves_or_finds_a_counterexample(claim, margin, truth):
    enclosure = Enclosure(XY, ca.vertcat(formula(claim), formula(margin)))
    assert is_nonnegative(enclosure, Interval([-4, -4], [4, 4])) is truth


@pytest.mark.parametrize(
    ("text", "limit"),
    [
        ("(y^2*sin(x)^2 + 3*sin(x)^4)/sin(x)^2", 4),
        ("1/(y/x) + y", 2),
        ("(x*y)^2/(-x*(2*x))", -2),
    ],
)
def test_common_factors_cancel_and_values_stay(text, limit):
    typed, simpler = Enclosure(XY, formula(text)), Enclosure(XY, cancelled(formula(text)))
    points = np.random.default_rng(1).normal(size=(20, 2))
    assert simpler.at(points) == pytest.approx(typed.at(points), rel=1e-12)
    bounds = simpler(Interval.around([0, 2], 1e-9))
    assert bounds.lo <= limit <= bounds.hi and bounds.width < 1e-7
