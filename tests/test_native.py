"""Machine code gives what CasADi's interpreter gives, and a kernel is the same however it runs."""

import itertools

import casadi as ca
import numpy as np
import pytest

from twinopt.numerics import native
from twinopt.numerics.kernel import Kernel
from twinopt.numerics.native import LANES, MATCHES_INTERPRETER, Native

pytest.importorskip("llvmlite")

z = ca.SX.sym("z", 2)
SPECIAL = [0, 1, -1, 0.5, -2.5, 3, 1e-310, 1e300, np.inf, -np.inf, np.nan]


def natively(function, points, lanes):
    compiled = Native.of(function, lanes)
    source, target, evaluate = compiled.buffers(len(points))
    source[:] = points.T
    evaluate()
    return target


@pytest.mark.parametrize("lanes", [1, LANES])
def test_every_operation_gives_the_interpreters_result(lanes):
    unary = ["sqrt", "fabs", "sign", "floor", "ceil", "exp", "expm1", "log", "log1p", "erf"]
    unary += ["".join(p) for p in itertools.product(["", "a"], ["sin", "cos", "tan"], ["", "h"])]
    binary = ["plus", "minus", "times", "rdivide", "power", "atan2", "fmin", "fmax"]
    binary += ["lt", "le", "eq", "ne", "logic_and", "logic_or"]
    a, b = z[0], z[1]
    results = [getattr(ca, name)(a) for name in unary] + [getattr(ca, f)(a, b) for f in binary]
    results += [-a, a * a, 2 * a, 1 / a, ca.constpow(a, 2.5), ca.if_else(a, b, 0), a, ca.SX(np.inf)]
    function = ca.Function("f", [z], [ca.vertcat(*results, ca.logic_not(a))])
    random = np.random.default_rng(0).normal(0, 2, (500, 2))
    points = np.vstack([list(itertools.product(SPECIAL, repeat=2)), random])
    found, expected = natively(function, points, lanes), function(points.T).full()
    if MATCHES_INTERPRETER:
        np.testing.assert_array_equal(found, expected)
    else:  # two C libraries agree to rounding, and need not reduce a huge angle alike
        modest = (np.abs(points) != 1e300).all(axis=1)
        np.testing.assert_allclose(found[:, modest], expected[:, modest], rtol=1e-14, atol=1e-300)


def test_values_pass_between_the_routines_of_a_long_function():
    terms = [z[0], z[1]]
    for k in range(1500):
        terms.append(1 / (0.3 + (terms[-1] - terms[k // 2]) ** 2))
    function = ca.Function("f", [z], [ca.vertcat(*terms[::-50])])
    points = np.random.default_rng(1).normal(size=(7, 2))
    np.testing.assert_array_equal(natively(function, points, LANES), function(points.T).full())


@pytest.mark.parametrize("how", ["compiled", "no compiler", "unknown operation"])
def test_a_large_batch_broadcasts_with_or_without_machine_code(how, monkeypatch):
    if how == "no compiler":
        monkeypatch.setattr(native, "_llvm", lambda: None)
    c, unused = ca.SX.sym("c"), ca.SX.sym("unused")
    size = ca.hypot(z[0], c) if how == "unknown operation" else ca.sqrt(z[0] ** 2 + c**2)
    kernel = Kernel([z, unused, c], [size, z @ z.T * c], matrices=[1])
    x, k = np.random.default_rng(2).normal(size=(7301, 7, 2)), np.arange(7301.0)[:, None, None]
    sizes, products = kernel(x, np.zeros(1), k)
    assert (kernel._native is not None) == (how == "compiled")
    np.testing.assert_allclose(sizes, np.hypot(x[..., :1], k), rtol=1e-15)
    np.testing.assert_array_equal(products, x[..., None] * x[..., None, :] * k[..., None])


def test_an_iteration_is_the_same_before_and_after_it_is_compiled():
    end = ca.SX.sym("end")
    kernel = Kernel([z, end], [ca.vertcat(z[0] + 1, 4 * ca.sin(z[1])), z[0] + 1 >= end])
    first, second = (kernel.iterated(np.array([0, 0.3]), np.array([3000]), 5000) for _ in range(2))
    assert ("_native_scalar" in vars(kernel)) == MATCHES_INTERPRETER
    assert first[:, 0].tolist() == list(range(1, 3001))
    np.testing.assert_array_equal(first, second)  # the map is chaotic, so any difference grows
