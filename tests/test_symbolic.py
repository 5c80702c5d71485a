"""Parameters that are kept symbolic on request, when a scenario is compiled."""

import pickle

import casadi as ca
import numpy as np
import pytest
from studies import LINE

from twinopt import ConfigError
from twinopt.config.scenario import Scenario
from twinopt.numerics.kernel import Kernel
from twinopt.study.outcomes import answers

HOVER = {
    "metric": "schwarzschild",
    "parameters": {"M": "1.5", "R": "4*M", "T": "10"},
    "start": {"t": "0", "r": "R", "theta": "pi/2", "phi": "0"},
    "end": {"t": "T", "r": "R", "theta": "pi/2", "phi": "0"},
    "twins": {"a": {"path": "stay"}},
}


def ages(scenario, p):
    found = dict(answers(scenario.plans["a"], np.array(p, float), None))
    return [found[i][0].proper_time for i in range(len(p))]


def test_the_derivative_of_the_metric_by_a_parameter():
    scenario = Scenario(HOVER, symbolic=["M"])
    space, p, r = scenario.spacetime, scenario.points([True]), 7.0
    assert p.tolist() == [[1.5]]
    slope = ca.reshape(ca.jacobian(ca.vec(space.g), space.p), 4, 4)
    (found,) = Kernel([space.x, space.p], [slope], [0])([0, r, 1, 0], p[0])
    assert found == pytest.approx(np.diag([2 / r, 2 * r / (r - 3) ** 2, 0, 0]), rel=1e-14)


def test_other_parameters_follow_a_symbolic_one_unless_they_are_symbolic_too():
    assert ages(Scenario(HOVER), [[]]) == pytest.approx([10 * 0.5**0.5])
    assert ages(Scenario(HOVER, ["M"]), [[1.5], [1]]) == pytest.approx([10 * 0.5**0.5] * 2)
    both = pickle.loads(pickle.dumps(Scenario(HOVER, ["M", "R"])))
    assert both.points([True, True]).tolist() == [[1.5, 6]]
    assert ages(both, [[1, 6]]) == pytest.approx([10 * (2 / 3) ** 0.5])


def test_a_typed_value_follows_the_sweep():
    scenario = Scenario(HOVER | {"sweep": {"M": ["1", "2"]}}, ["R", "M"])
    scenario.check()
    assert scenario.variables == ("M", "R")
    assert scenario.points([False, True]).tolist() == [[1, 4], [2, 8]]


def test_settings_that_must_be_numbers_take_the_typed_value():
    span = {"from": "1", "to": "T", "count": "2"}
    scenario = Scenario(HOVER | {"time_unit": "T/2", "sweep": {"M": span}}, ["T"])
    assert scenario.unit == 5
    assert scenario.points([True, True]).tolist() == [[1, 10], [10, 10]]


@pytest.mark.parametrize(
    ("gap", "reason"),
    [("2^-40", None), ("1e-12", "rounding"), ("(1e16 + 1) - 1e16 + 0.5", "rounding")],
)
@pytest.mark.parametrize("symbolic", [[], ["v"]])
def test_errors_cover_the_rounding_of_a_symbolic_parameter_as_of_any_other(symbolic, gap, reason):
    config = {"metric": LINE, "parameters": {"v": f"1 - ({gap})"}, "start": {"t": "0", "x": "0"}}
    twin = {"start_velocity": {"x": "v"}, "legs": [{"until": "t >= 1"}]}
    scenario = Scenario(config | {"twins": {"a": twin}}, symbolic)
    plan = scenario.plans["a"]
    ((_, (outcome,)),) = answers(plan, scenario.points(plan.uses), None)
    assert (outcome.reason and outcome.reason.value) == reason


@pytest.mark.parametrize(
    ("name", "cause"), [("MM", "'MM' is not a parameter"), ("f", "depends on a coordinate")]
)
def test_only_a_parameter_that_is_a_number_can_be_symbolic(name, cause):
    with pytest.raises(ConfigError, match=cause):
        Scenario(HOVER | {"parameters": HOVER["parameters"] | {"f": "1 - 2*M/r"}}, [name])
