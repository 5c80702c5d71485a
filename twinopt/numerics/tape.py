"""A CasADi function replayed as NumPy operations on whole arrays.

On thousands of points that is several times as fast as CasADi's own interpreter, and
broadcasting computes a term of the constants once for each problem, not once for each point.
"""

from collections.abc import Callable, Sequence
from typing import Any

import casadi as ca
import numpy as np

_OPERATIONS: dict[int, Callable[..., Any]] = {
    ca.OP_ADD: np.add,
    ca.OP_SUB: np.subtract,
    ca.OP_MUL: np.multiply,
    ca.OP_DIV: np.divide,
    ca.OP_NEG: np.negative,
    ca.OP_SQ: np.square,
    ca.OP_TWICE: lambda x: x + x,
    ca.OP_INV: np.reciprocal,
    ca.OP_POW: np.power,
    ca.OP_CONSTPOW: np.power,
    # Truth values are floats, as they are added and negated like any other.
    ca.OP_LT: lambda x, y: np.less(x, y).astype(float),
    ca.OP_LE: lambda x, y: np.less_equal(x, y).astype(float),
    ca.OP_EQ: lambda x, y: np.equal(x, y).astype(float),
    ca.OP_NE: lambda x, y: np.not_equal(x, y).astype(float),
    ca.OP_NOT: lambda x: np.equal(x, 0).astype(float),
    ca.OP_AND: lambda x, y: np.logical_and(x, y).astype(float),
    ca.OP_OR: lambda x, y: np.logical_or(x, y).astype(float),
    ca.OP_IF_ELSE_ZERO: lambda condition, x: np.where(condition, x, 0.0),
    **{
        getattr(ca, f"OP_A{name.upper()}"): getattr(np, f"arc{name}")
        for name in ("sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh")
    },
    **{
        getattr(ca, f"OP_{name.upper()}"): getattr(np, name)
        for name in (
            "sqrt",
            "fabs",
            "sign",
            "exp",
            "log",
            "sin",
            "cos",
            "tan",
            "sinh",
            "cosh",
            "tanh",
            "fmin",
            "fmax",
        )
    },
}

# glibc gives freed memory back to the system, to be paged in again for the next batch, until it has
# seen a block this large freed. That would take a sixth of a long sweep's time. Nothing is touched.
np.empty(30 * 2**20, np.uint8)


class Tape:
    """Of a function with one dense input and one dense output. See `usable` first."""

    def __init__(self, function: ca.Function) -> None:
        self._slots, self._outputs = function.sz_w(), function.numel_out(0)
        self._steps = []
        for k in range(function.n_instructions()):
            code = function.instruction_id(k)
            constant = np.float64(function.instruction_constant(k)) if code == ca.OP_CONST else None
            sources, targets = function.instruction_input(k), function.instruction_output(k)
            self._steps.append((code, constant, sources, targets[-1]))
        known = {*_OPERATIONS, ca.OP_CONST, ca.OP_INPUT, ca.OP_OUTPUT}
        self.usable = all(step[0] in known for step in self._steps)

    def __call__(self, inputs: Sequence[Any], shape: tuple[int, ...]) -> Any:
        """Shape (outputs, *shape), from an array for each entry of the input."""
        work: list[Any] = [None] * self._slots
        out = np.empty((self._outputs, *shape))
        with np.errstate(all="ignore"):
            for code, constant, sources, target in self._steps:
                if code == ca.OP_CONST:
                    work[target] = constant
                elif code == ca.OP_INPUT:
                    work[target] = inputs[sources[1]]
                elif code == ca.OP_OUTPUT:
                    out[target] = work[sources[0]]
                else:
                    work[target] = _OPERATIONS[code](*[work[slot] for slot in sources])
        return out
