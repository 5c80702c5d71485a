"""Formulas that differ only in their numbers share a form, and are compiled once."""

import casadi as ca
import numpy as np
import pytest
from launches import assert_ends, fly

from twinopt.numerics.kernel import Kernel
from twinopt.spacetime.form import Form, with_numbers
from twinopt.spacetime.metric import Spacetime, symbol

x, p = symbol("x", 2), symbol("p", 1)
SPACE = Spacetime(("t", "x"), x, p, ca.diag(ca.SX([-1, 1])), ca.SX(0, 1), ca.SX.zeros(2))


def formula(a, b, power=2.5):
    return ca.vertcat(a * ca.sin(x[1] + b) + p * SPACE.tau**power, 0, b, np.inf)


@pytest.mark.parametrize(("a", "b"), [(0.3, 0.3), (-7.5, 1e-300), (1e9, 4.0)])
def test_a_form_with_other_numbers_is_the_other_formula(a, b):
    form, _ = Form.of(SPACE, formula(3, 5))
    same, numbers = Form.of(SPACE, formula(a, b))
    assert same == form
    kernel = Kernel([x, SPACE.tau, form.constants(SPACE)], [form.within(SPACE)])
    (values,) = kernel([0, 0.7], [4], with_numbers(np.array([0.5]), numbers))
    assert values == pytest.approx([a * np.sin(0.7 + b) + 16, 0, b, np.inf], rel=1e-14, abs=0)


def test_exponents_and_zeros_belong_to_the_form():
    forms = {Form.of(SPACE, formula(*numbers))[0] for numbers in [(3, 5), (3, 5, 3.5), (3, 0)]}
    assert len(forms) == 3


def test_each_leg_flies_by_its_own_numbers_and_more_legs_compile_nothing(monkeypatch):
    def check(count):
        thrusts, kicks, ends = np.linspace([0.3, -0.1, 0.4], [-0.7, 0.2, 3.1], count).T
        legs = ", ".join(
            f"{{kick: {{x: {kick}}}, thrust: {{x: {thrust}}}, until: tau >= {end}}}"
            for kick, thrust, end in zip(kicks, thrusts, ends, strict=True)
        )
        gained = thrusts * np.diff(ends, prepend=0)
        after = np.cumsum(kicks + gained)  # the rapidity
        t, way = (((f(after) - f(after - gained)) / thrusts).sum() for f in (np.sinh, np.cosh))
        assert_ends(fly("minkowski", (0, 0, 0, 0), legs), t=t, x=way)

    check(2)
    built, build = [], Kernel.__init__
    monkeypatch.setattr(Kernel, "__init__", lambda *a, **k: built.append(build(*a, **k)))
    check(3)
    few = len(built)
    check(12)
    assert len(built) == 2 * few
