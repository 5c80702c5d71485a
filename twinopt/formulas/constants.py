"""The constants in a config's formulas, each with a bound on its roundoff.

A constant is a part of a formula that holds only numbers and parameters, swept or not. A typed
number that no double equals is off by up to half a unit in its last binary place. An operation
passes on the roundoff of its operands, and adds half a unit if its own result is rounded. Both are
found in double-double arithmetic, so `2^-40` has none, and `(1e16 + 1) - 1e16` has a whole unit.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal, InvalidOperation
from functools import cache, lru_cache
from itertools import product
from typing import Any

import casadi as ca
import numpy as np

from twinopt.errors import Where
from twinopt.formulas.expressions import OPERATIONS, Folding
from twinopt.formulas.units import CONSTANTS, ROUNDOFF
from twinopt.numerics.double_double import DOUBLE_DOUBLE, Pair
from twinopt.numerics.kernel import Array, Kernel, column
from twinopt.numerics.tape import Tape

_POWER = 2.0**-90  # the relative error of a double-double power, which goes through exp and log
_SHORT = 2.0**32  # a double has so few binary digits by chance only once in two million times


def half_unit(value: Any) -> Any:
    """Half a unit in the last binary place."""
    return np.spacing(np.abs(value)) / 2


def presumed_roundoff(values: Array) -> Array:
    """Of values whose text is not known, as those of a range: none if they are short in binary."""
    return np.where(np.frexp(values)[0] * _SHORT % 1 == 0, 0, half_unit(values))


@cache
def _precise(operation: str) -> Tape:
    count, function = OPERATIONS[operation]
    operands = ca.SX.sym("operands", count)
    result = function(*ca.vertsplit(operands))
    return Tape(ca.Function("operation", [operands], [result]), DOUBLE_DOUBLE)


def _roundoff(operation: str, result: Any, operands: Sequence[tuple[Any, Any]]) -> Array:
    """Of a result, from each operand's value and roundoff. The operation is evaluated at the
    corners of their box, which also shows a jump within it, or a change of second order."""
    signs = np.array([(0,) * len(operands), *product((-1, 1), repeat=len(operands))], float)
    with np.errstate(all="ignore"):
        corners = [
            DOUBLE_DOUBLE.operations[ca.OP_ADD](
                DOUBLE_DOUBLE.lift(value), DOUBLE_DOUBLE.lift(sign[:, None] * roundoff)
            )
            for (value, roundoff), sign in zip(operands, signs.T, strict=True)
        ]
        found = Pair(*np.broadcast_arrays(*_precise(operation)(corners)[0]))
        passed_on = np.fmax.reduce(np.abs((found.hi - found.hi[0]) + (found.lo - found.lo[0])))
        own = np.abs((found.hi[0] - result) + found.lo[0])
        is_exact = own <= (_POWER * np.abs(result) if operation == "^" else 0)
        return np.asarray(passed_on + np.where(is_exact, 0, np.fmax(own, half_unit(result))))


@lru_cache(maxsize=4096)
def _fixed_roundoff(operation: str, result: float, *operands: tuple[float, float]) -> float:
    return float(_roundoff(operation, result, operands)[0])


@dataclass(frozen=True, eq=False)
class Constant:
    """`key` is the same for the same formula, wherever it is typed. `value` is a number, or a
    formula in the swept parameters; then `roundoff` is None, as it differs from point to point."""

    key: int
    where: Where
    value: ca.SX
    roundoff: float | None
    operation: str = ""
    operands: tuple["Constant", ...] = ()


class Symbolic(Folding):
    """Builds formulas with a symbol for each constant that may have been rounded."""

    def __init__(self) -> None:
        self._symbols: dict[int, ca.SX] = {}  # by key
        self._constants: dict[int, Constant] = {}  # by symbol, each after its operands

    def _symbol(self, constant: Constant) -> ca.SX:
        if constant.roundoff == 0:
            return constant.value
        if constant.key not in self._symbols:
            self._symbols[constant.key] = symbol = ca.SX.sym("constant")
            self._constants[symbol.element_hash()] = constant
        return self._symbols[constant.key]

    def constant(self, part: ca.SX) -> Constant | None:
        if part.is_constant():
            return Constant(hash(repr(float(part))), (), part, 0.0)
        return self._constants.get(part.element_hash())

    def number(self, token: str, where: Where) -> ca.SX:
        value = float(token)
        try:
            is_exact = Decimal(token) == Decimal(value)
        except InvalidOperation:  # an exponent of twenty digits
            is_exact = False
        roundoff = 0.0 if is_exact else float(half_unit(value))
        return self._symbol(Constant(hash(("typed", token)), where, ca.SX(value), roundoff))

    def unit(self, name: str, where: Where) -> ca.SX:
        roundoff = float(2 * half_unit(CONSTANTS[name])) * ROUNDOFF.get(name, 0)
        return self._symbol(Constant(hash(name), where, ca.SX(CONSTANTS[name]), roundoff))

    def variable(self, symbol: ca.SX, where: Where) -> ca.SX:
        return self._symbol(Constant(hash(("variable", where[-1])), where, symbol, None))

    def computed(self, formula: ca.SX, roundoff: float, where: Where) -> ca.SX:
        one = Constant(hash(("computed", where)), where, ca.SX(1), roundoff)
        return formula * self.finished(self._symbol(one))

    def applied(self, operation: str, operands: Sequence[ca.SX], where: Where) -> ca.SX:
        known = [found for found in map(self.constant, operands) if found]
        if len(known) < len(operands):
            return super().applied(operation, list(map(self.finished, operands)), where)
        key = hash((operation, *(operand.key for operand in known)))
        if key in self._symbols:
            return self._symbols[key]
        value, roundoff = super().applied(operation, [c.value for c in known], where), None
        if all(operand.roundoff is not None for operand in known):
            numbers = [(float(c.value), c.roundoff) for c in known]
            roundoff = _fixed_roundoff(operation, float(value), *numbers)
        # A built-in metric's formula was not typed, so its constants are named for their sources.
        if where[:1] == ("metric",):
            where = next((operand.where for operand in known if operand.where), where)
        return self._symbol(Constant(key, where, value, roundoff, operation, tuple(known)))

    def among(self, formulas: ca.SX) -> tuple[ca.SX, list[Constant]]:
        """The symbols of the constants that stand in some formulas, and those constants."""
        symbols = [symbol for symbol in ca.symvar(formulas) if self.constant(symbol)]
        return column(symbols), [self._constants[symbol.element_hash()] for symbol in symbols]


class Moved(Symbolic):
    """Builds the usual formulas, but with the variable named `shift` added to the constant of
    one key."""

    def __init__(self, key: int, shift: str) -> None:
        super().__init__()
        self._key, self._name, self._shift = key, shift, ca.SX(0)

    def variable(self, symbol: ca.SX, where: Where) -> ca.SX:
        if where[-1] == self._name:
            self._shift = symbol
        return super().variable(symbol, where)

    def finished(self, part: ca.SX) -> ca.SX:
        if not (constant := self.constant(part)):
            return part
        return constant.value + self._shift if constant.key == self._key else constant.value


class Evaluator:
    """The values and the roundoff of some constants, at points of a sweep."""

    def __init__(self, constants: Sequence[Constant], p: ca.SX) -> None:
        self._wanted = constants
        self._ordered: dict[int, Constant] = {}  # each after its operands
        pending = [(constant, False) for constant in constants]
        while pending:
            constant, is_ready = pending.pop()
            if is_ready or constant.roundoff is not None:
                self._ordered[constant.key] = constant
            elif constant.key not in self._ordered:
                pending += [(constant, True), *((operand, False) for operand in constant.operands)]
        self._values = Kernel([p], [column([c.value for c in self._ordered.values()])])

    def __call__(self, p: Array, variables: dict[str, Array]) -> tuple[Array, Array]:
        """Each (B, K). `variables` holds the roundoff of each variable, by name, (B,)."""
        found: dict[int, tuple[Array, Array]] = {}
        for (key, constant), value in zip(self._ordered.items(), self._values(p)[0].T, strict=True):
            if constant.roundoff is not None:
                roundoff = np.full(len(p), constant.roundoff)
            elif constant.operands:
                operands = [found[operand.key] for operand in constant.operands]
                roundoff = _roundoff(constant.operation, value, operands)
            else:
                roundoff = variables[str(constant.where[-1])]
            found[key] = value, np.nan_to_num(roundoff)
        values, roundoffs = np.array([found[c.key] for c in self._wanted]).transpose(1, 2, 0)
        return values, roundoffs
