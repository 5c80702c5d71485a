"""A CasADi function replayed on whole arrays, in doubles or in another arithmetic.

On thousands of doubles that is several times as fast as CasADi's own interpreter, and
broadcasting computes a term of the constants once for each problem, not once for each point.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np


@dataclass(frozen=True, eq=False)
class Arithmetic:
    """A kind of number: its `operations` by CasADi's codes, and how to `lift` doubles into it."""

    operations: Mapping[int, Callable[..., Any]]
    lift: Callable[[Any], Any]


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
            "floor",
            "ceil",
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
DOUBLE = Arithmetic(_OPERATIONS, np.asarray)
"""NumPy's own. It lacks erf."""

# glibc gives freed memory back to the system, to be paged in again for the next batch, until it has
# seen a block this large freed. That would take a sixth of a long sweep's time. Nothing is touched.
np.empty(30 * 2**20, np.uint8)


def _same(value: Any) -> Any:
    return value


class Tape:
    """Of a function with one dense input and one dense output. It is `usable` if the arithmetic
    has all of the function's operations."""

    def __init__(self, function: ca.Function, arithmetic: Arithmetic) -> None:
        # The work list holds CasADi's slots, then the inputs, the outputs and the constants.
        self._inputs = function.sz_w()
        self._outputs = self._inputs + function.numel_in(0)
        self._work: list[Any] = [None] * (self._outputs + function.numel_out(0))
        self._results = slice(self._outputs, len(self._work))
        self._steps: list[tuple[Any, int, int | None, int]] = []
        place = list(range(self._inputs))  # of what each of CasADi's slots holds
        for k in range(function.n_instructions()):
            code, target = function.instruction_id(k), function.instruction_output(k)[-1]
            sources = function.instruction_input(k)
            if code == ca.OP_CONST:
                place[target] = len(self._work)
                self._work.append(arithmetic.lift(function.instruction_constant(k)))
            elif code == ca.OP_INPUT:
                place[target] = self._inputs + sources[1]
            elif code == ca.OP_OUTPUT:
                self._steps.append((_same, place[sources[0]], None, self._outputs + target))
            else:
                second = place[sources[1]] if len(sources) > 1 else None
                operation = arithmetic.operations.get(code)
                self._steps.append((operation, place[sources[0]], second, target))
                place[target] = target
        self.usable = all(step[0] for step in self._steps)

    def __call__(self, inputs: Sequence[Any]) -> list[Any]:
        """The output's entries, from the input's. All are numbers of the tape's arithmetic, and
        each has the shape to which the inputs that it depends on broadcast."""
        work = self._work.copy()
        work[self._inputs : self._outputs] = inputs
        with np.errstate(all="ignore"):
            for operation, a, b, target in self._steps:
                work[target] = operation(work[a]) if b is None else operation(work[a], work[b])
        return work[self._results]
