"""Errors cover the rounding of what was typed. References are from the decimals, by mpmath."""

import re

import numpy as np
import pytest
from launches import fly, launch
from studies import LINE, one, rows

import twinopt
from twinopt.config.scenario import Scenario
from twinopt.formulas.constants import Symbolic
from twinopt.formulas.expressions import Scope, parse
from twinopt.study import rounding
from twinopt.study.tasks import compiled, config_of

mpmath = pytest.importorskip("mpmath", reason="the exact values come from mpmath")
mpf = mpmath.mpf

LOOSE = {"tolerance": 1e-3}
NEARLY_ONE = "((1e10 + 1.1) - 1e10 - 0.1)"  # it folds to 1 + 4e-7


@pytest.fixture(autouse=True)
def _digits():
    with mpmath.workdps(50):
        yield


def folded(text):
    """A constant formula's value and roundoff."""
    folding = Symbolic()
    constant = folding.constant(Scope({}, {}, folding=folding)(parse(text)))
    return float(constant.value), constant.roundoff


def assert_covers(value, error, exact, sharpness=100):
    """The rounding has moved the value, and the error covers that without being far larger."""
    assert error / sharpness <= abs(value - exact) <= error


def advised(row):
    assert (row.status, row.reason) == ("failed", "rounding")
    return {"tolerance": re.search("set 'tolerance' to ([^,]+)", row.message)[1]}


@pytest.mark.parametrize("text", ["0.5", "6", "2^-40", "1 - 2^-40", "sqrt(9)/4", "1e15", "3*year"])
def test_what_a_double_holds_has_no_roundoff(text):
    assert folded(text)[1] == 0


def test_the_units_are_within_their_roundoff():
    c, pi = mpf(299792458), mpmath.pi
    year = 31557600 * c
    exact = {"pi": pi, "e": mpmath.e, "deg": pi / 180, "40°": 40 * pi / 180, "year": year}
    exact |= {"parsec": 648000 / pi * 149597870700, "microsecond": c / 10**6, "day": 86400 * c}
    exact |= {"nanosecond": c / 10**9, "kg": mpf("6.67430e-11") / c**2, "g0": mpf("9.80665") / c**2}
    exact |= {"M_earth": mpf("3.986004418e14") / c**2, "M_sun": mpf("1.32712440018e20") / c**2}
    for name, definition in exact.items():
        value, roundoff = folded(name)
        assert abs(value - definition) <= roundoff, name


def test_random_constant_formulas_are_within_their_roundoff():
    random = np.random.default_rng(0)
    forms = "({} + {})", "({} - {})", "({} * {})", "({} / (1 + abs({})))", "cos({})", "tanh({})"
    forms += "sqrt(abs({}))", "log(1 + abs({}))", "floor({})"

    def formula(depth):
        if not depth:
            return f"[{random.integers(1, 99)}e{random.integers(-9, 9)}]"
        return forms[random.integers(len(forms))].format(formula(depth - 1), formula(depth - 1))

    for text in ["([1e16] + [1]) - [1e16]", "floor([0.3]/[0.1])", *map(formula, [3] * 60)]:
        exact = eval(text.replace("[", "mpf('").replace("]", "')"), vars(mpmath))
        value, roundoff = folded(re.sub(r"[][]", "", text))
        assert abs(value - exact) <= roundoff * (1 + 1e-9), text


def test_a_launch_near_light_fails_with_two_remedies_that_work():
    arguments = LINE, (0, 0), "{until: t >= 100}", {"x": "0.999999999999"}
    exact = 100 * mpmath.sqrt(1 - mpf("0.999999999999") ** 2)
    failed = fly(*arguments)
    assert "0.999999999999 (from start_velocity.x)" in failed.message and "'kick'" in failed.message
    row = fly(*arguments, settings=advised(failed))
    assert_covers(row.proper_time, row.error, exact)
    rapidity = mpmath.atanh(mpf("0.999999999999"))
    row = fly(LINE, (0, 0), f"{{kick: {{x: {rapidity}}}, until: t >= 100}}")
    assert abs(row.proper_time - exact) <= row.error < 1e-9 * exact


def test_the_end_of_a_timed_launch_is_covered_too():
    arguments = LINE, (0, 0), "{for: 1}", {"x": "0.999999999999"}
    row = fly(*arguments, settings=advised(fly(*arguments)))
    assert_covers(row.end["t"], row.end_error["t"], (1 - mpf("0.999999999999") ** 2) ** -0.5)
    assert row.error < 1e-9


@pytest.mark.parametrize("angle", [10, 30, 40, 45, 70])
def test_light_has_no_age(angle):
    velocity = {"x": f"cos({angle}*deg)", "y": f"sin({angle}*deg)"}
    with pytest.raises(twinopt.ConfigError, match="not slower than light"):
        fly("minkowski", (0, 0, 0, 0), "{for: 1}", velocity)


def test_a_speed_that_cancellation_hides_from_lights_has_no_age():
    row = fly(LINE, (0, 0), "{for: 1}", {"x": "(1e10 + 0.9) - 1e10 + 0.1"}, settings=LOOSE)
    assert row.reason == "rounding" and "no large numbers cancel" in row.message


def test_each_point_of_a_sweep_has_its_own_roundoff():
    speeds = ["0.6", "1 - 2^-40", "0.999999999999"]
    found = launch(LINE, (0, 0), "{until: t >= 1}", {"x": "v"}, settings={"sweep": {"v": speeds}})
    assert [row.reason for row in found] == [None, None, "rounding"]
    sweep = {"sweep": {"d": ["0.4", "2^-40", "1e-12"]}}
    found = launch(LINE, (0, 0), "{until: t >= 1}", {"x": "1 - d"}, settings=sweep)
    assert [row.reason for row in found] == [None, None, "rounding"]


def test_a_worker_knows_the_roundoff_of_a_listed_formula():
    config = {
        "metric": LINE,
        "start": {"t": "0", "x": "0"},
        "twins": {"a": {"legs": [{"for": "T"}]}},
    }
    worker = compiled(config_of(Scenario(config | {"sweep": {"T": ["1 - 2^-40", NEARLY_ONE]}})))
    exact, rounded = worker.roundoff(np.array([[1 - 2**-40], [folded(NEARLY_ONE)[0]]]))["T"]
    assert exact == 0 and 4e-7 < rounded < 2e-6


@pytest.mark.parametrize(
    ("legs", "exact"),
    [
        ("{for: k}", lambda: 1),
        ("{kick: {x: k}, until: t >= 1}", lambda: 1 / mpmath.cosh(1)),
        ("{thrust: {x: k}, until: t >= 9}", lambda: mpmath.asinh(9)),
        ("{thrust: {x: 1}, until: x >= k}", lambda: mpmath.acosh(2)),
    ],
)
def test_every_part_of_a_leg(legs, exact):
    row = fly(
        LINE, (0, 0), legs, settings=advised(fly(LINE, (0, 0), legs, k=NEARLY_ONE)), k=NEARLY_ONE
    )
    assert_covers(row.proper_time, row.error, exact())


@pytest.mark.parametrize("twin", [{}, {"path": {"x": "0.5*k*t"}}, {"geodesics": "all"}])
def test_an_event(twin):
    row = one(LINE, (0, 0), (2, "k"), twin, options=LOOSE, k=NEARLY_ONE)
    assert_covers(row.proper_time, row.error, mpmath.sqrt(3))


def test_an_acceleration():
    row = one(LINE, (0, 0), (1, 0), {"acceleration": {"x": "k"}}, options=LOOSE, k=NEARLY_ONE)
    exact = one(LINE, (0, 0), (1, 0), {"acceleration": {"x": 1}})
    assert_covers(row.proper_time, row.error, exact.proper_time)


def test_an_optimums_limit():
    twin = {"maximise": "x", "max_acceleration": "k", "start_velocity": "rest"}
    row = one(LINE, (0, 0), (1, "free"), twin, options=LOOSE, k=NEARLY_ONE)
    assert_covers(row.objective_value, row.objective_error, mpmath.sqrt(2) - 1)
    assert_covers(row.proper_time, row.error, mpmath.asinh(1))


@pytest.mark.parametrize(("r", "M"), [("2.0000000001", "1"), ("2", "0.99999999995")])
def test_hovering_just_above_a_horizon(r, M):
    arguments = "schwarzschild", (0, r, "pi/2", 0), (1, r, "pi/2", 0), {"path": "stay"}
    row = one(*arguments, options=advised(one(*arguments, M=M)), M=M)
    assert_covers(row.proper_time, row.error, mpmath.sqrt(1 - 2 * mpf(M) / mpf(r)))


def test_millers_planet_is_told_a_tolerance_that_works():
    arguments = "kerr", (0, "1.0000374", "pi/2", 0), "{until: phi >= 2*pi}", "circular"
    hole = {"M": 1, "a": "1 - 1.3e-14"}
    row = fly(*arguments, settings=advised(fly(*arguments, **hole)), **hole)
    r, a = mpf("1.0000374"), 1 - mpf("1.3e-14")
    exact = 2 * mpmath.pi * mpmath.sqrt(r**3 - 3 * r**2 + 2 * a * r**1.5)
    assert abs(row.proper_time - exact) <= row.error < 1e-5 * exact


def test_an_orbit_of_exact_numbers_is_covered_where_the_metric_cancels():
    settings = {"tolerance": 1e-4, "sweep": {"R": [f"1 + {k}*2^-20" for k in range(40, 50)]}}
    orbit = "kerr", (0, "R", "pi/2", 0), "{until: phi >= 2*pi}", "circular"
    for row in launch(*orbit, settings=settings, M=1, a=1):
        r = mpf(row.point["R"])
        exact = 2 * mpmath.pi * mpmath.sqrt(r**3 - 3 * r**2 + 2 * r**1.5)
        assert abs(row.proper_time - exact) <= row.error


def test_ordinary_numbers_are_solved_once(monkeypatch):
    monkeypatch.setattr(rounding, "Moved", type("Unused", (), {}))  # a second solve would need it
    legs = "{thrust: {x: g0}, for: 20.1*year}, {kick: {x: -0.3}, until: t >= 1.1e9*year}"
    assert fly(LINE, (0.1, 0.2), legs, {"x": 0.6}).error < 1e-9 * 20.1 * 9.5e15
    assert one(LINE, (0, 0), (10.1, 0.3), {"acceleration": {"x": 0.01}}).error < 1e-9


def test_a_lag_that_doubles_sum_to_zero():
    (row,) = rows(LINE, (0, 0), (1, "2^-28"), {"path": {"x": "2^-28*t"}})
    assert row.lag == pytest.approx(2.0**-57, rel=1e-12, abs=0)
