"""Text to CasADi expression. The grammar is arithmetic alone, so a config cannot run code."""

import operator
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NoReturn

import casadi as ca

from twinopt.errors import ConfigError, Where, quote, suggest
from twinopt.formulas.notation import plain
from twinopt.formulas.radicals import Radicals
from twinopt.formulas.units import CONSTANTS
from twinopt.numerics.special import lambert_w

MAX_LENGTH = 5000  # characters; Kerr-Newman's line element takes 150
MAX_DEPTH = 60  # of brackets, powers and signs, and of parameters defined by one another


def _wrapped(angle: ca.SX, period: float) -> ca.SX:
    return angle - period * ca.floor(angle / period + 0.5)


def _inverse(name: str, op: int, wave: Callable[[ca.SX], ca.SX]) -> Callable[[ca.SX], ca.SX]:
    """asin(sin(x)) and its kin are waves. Written out, their corners can be found and evaluated."""
    return lambda x: wave(ca.SX(x.dep(0))) if x.is_op(op) else getattr(ca, name)(x)


def _decay(z: ca.SX) -> ca.SX:
    """exp(-|z|). It goes into smooth functions, so it has no `abs`, which would mark a kink."""
    return ca.exp(z * (2 * (z < 0) - 1))


def _quotient(above: ca.SX, below: ca.SX) -> ca.SX:
    """Far from a narrow pulse or step, cosh(z) and 1 + exp(z) overflow. Their inverses need not."""
    if below.is_op(ca.OP_SQ) and below.dep(0).is_op(ca.OP_COSH):
        return above * _quotient(ca.SX(1), below.dep(0)) ** 2
    if below.is_op(ca.OP_COSH):
        small = _decay(below.dep(0))
        return above * 2 * small / (1 + small**2)
    for side in (0, 1) if below.is_op(ca.OP_ADD) else ():
        growing, rest = below.dep(side), below.dep(1 - side)
        if growing.is_op(ca.OP_EXP) and rest.is_constant():
            small, low = _decay(growing.dep(0)), growing.dep(0) < 0
            return (
                above * ca.if_else(low, 1, small) / ca.if_else(low, rest + small, rest * small + 1)
            )
    return above / below


_INVERSES = {
    "sin": _inverse(
        "asin", ca.OP_SIN, lambda x: ca.pi / 2 - ca.fabs(_wrapped(x - ca.pi / 2, 2 * ca.pi))
    ),
    "cos": _inverse("acos", ca.OP_COS, lambda x: ca.fabs(_wrapped(x, 2 * ca.pi))),
    "tan": _inverse("atan", ca.OP_TAN, lambda x: _wrapped(x, ca.pi)),
}
FUNCTIONS: dict[str, tuple[int, Callable[..., Any]]] = {
    **{
        name: (1, getattr(ca, name))
        for name in ("sqrt", "exp", "log", "log10", "erf", "sign", "floor", "ceil")
    },
    **{
        prefix + name: (1, getattr(ca, prefix[:1] + name))
        for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")
        for prefix in ("", "a", "arc")
    },
    **{prefix + name: (1, f) for name, f in _INVERSES.items() for prefix in ("a", "arc")},
    "ln": (1, ca.log),
    "abs": (1, ca.fabs),
    "cbrt": (1, lambda x: ca.sign(x) * ca.fabs(x) ** (1 / 3)),
    "cot": (1, lambda x: ca.cos(x) / ca.sin(x)),
    "sec": (1, lambda x: 1 / ca.cos(x)),
    "csc": (1, lambda x: 1 / ca.sin(x)),
    "sech": (1, lambda x: _quotient(ca.SX(1), ca.cosh(x))),
    "coth": (1, lambda x: 1 / ca.tanh(x)),
    "step": (1, lambda x: (1 + ca.sign(x)) / 2),
    "lambertw": (1, lambert_w),
    "min": (2, ca.fmin),
    "max": (2, ca.fmax),
    "atan2": (2, ca.atan2),
    "hypot": (2, lambda x, y: ca.sqrt(x**2 + y**2)),
}
OPERATIONS: dict[str, tuple[int, Callable[..., Any]]] = FUNCTIONS | {
    "+": (2, operator.add),
    "-": (2, operator.sub),
    "*": (2, operator.mul),
    "/": (2, _quotient),
    "^": (2, operator.pow),
    "negate": (1, operator.neg),
}
NAME = re.compile(r"[^\W\d]\w*")
_NUMBER = re.compile(r"(?:[0-9]+(?:_[0-9]+)*\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")
_TOKEN = re.compile(rf"{_NUMBER.pattern}|{NAME.pattern}|\*\*|\S")


class Folding:
    """How a formula's constants are built: here each is folded into one double. The subclasses in
    `constants.py` keep track of what that rounds."""

    def number(self, token: str, where: Where) -> ca.SX:
        return ca.SX(float(token))

    def unit(self, name: str, where: Where) -> ca.SX:
        return ca.SX(CONSTANTS[name])

    def variable(self, symbol: ca.SX, where: Where) -> ca.SX:
        """A parameter that stays a symbol. `where` ends with its name."""
        return symbol

    def computed(self, formula: ca.SX, roundoff: float, where: Where) -> ca.SX:
        """A value that twinopt works out for the user, to this relative roundoff."""
        return formula

    def applied(self, operation: str, operands: Sequence[ca.SX], where: Where) -> ca.SX:
        return OPERATIONS[operation][1](*operands)

    def finished(self, part: ca.SX) -> ca.SX:
        """A part, once it can no longer be folded into a larger constant."""
        return part


@dataclass(frozen=True)
class Expression:
    """Parsed text. `steps` is in postfix order: ("number" | "name" | "apply", token)."""

    text: str
    where: Where
    steps: tuple[tuple[str, str], ...]

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys(token for kind, token in self.steps if kind == "name"))

    def build(self, look_up: Callable[[str], ca.SX], radicals: Radicals, folding: Folding) -> ca.SX:
        stack: list[ca.SX] = []
        for kind, token in self.steps:
            if kind == "apply":
                count = OPERATIONS[token][0]
                stack[-count:] = [
                    radicals.noted(folding.applied(token, stack[-count:], self.where))
                ]
            elif kind == "number":
                stack.append(folding.number(token, self.where))
            else:
                stack.append(look_up(token))
            if stack[-1].is_constant() and not stack[-1].is_regular():
                raise ConfigError(
                    f"{quote(self.text)} is not a finite real number; look for an overflow, "
                    "a division by zero or the root of a negative number",
                    self.where,
                )
        return stack[0]


@dataclass(frozen=True)
class Inequality:
    """A condition that holds where `margin` is positive (or zero, unless `strict`)."""

    text: str
    margin: Expression
    strict: bool


def parse(value: str | float, where: Where = ()) -> Expression:
    text = str(value).strip()
    if len(text) > MAX_LENGTH:
        raise ConfigError(
            f"the expression is longer than the limit of {MAX_LENGTH} characters; "
            "name its parts under 'parameters'",
            where,
        )
    return Expression(text, where, _Parser(text, where).steps())


def parse_inequalities(text: str, where: Where = ()) -> list[Inequality]:
    """One inequality for each comparison in 'a < b' or 'a < b <= c'."""
    parts = re.split("([<>]=?)", plain(text))
    if not 3 <= len(parts) <= 5:
        raise ConfigError(f"{quote(text)} is not an inequality; write one like 'r >= 3'", where)
    sides = [parse(part, where).steps for part in parts[::2]]
    found = []
    for left, sign, right in zip(sides, parts[1::2], sides[1:], strict=False):
        steps = (*(left + right if sign[0] == ">" else right + left), ("apply", "-"))
        found.append(Inequality(text, Expression(text, where, steps), "=" not in sign))
    return found


class _Parser:
    """Recursive descent. Powers bind tighter than signs and group to the right."""

    def __init__(self, text: str, where: Where) -> None:
        self.text, self.where = text, where
        self.tokens = ["^" if token == "**" else token for token in _TOKEN.findall(plain(text))]
        self.at = 0
        self.out: list[tuple[str, str]] = []

    def steps(self) -> tuple[tuple[str, str], ...]:
        if not self.tokens:
            raise ConfigError("the value is empty; give a number or an expression", self.where)
        self.sum(0)
        self.expect("")
        return tuple(self.out)

    def fail(self, cause: str) -> NoReturn:
        raise ConfigError(f"in {quote(self.text)}: {cause}", self.where)

    def peek(self, ahead: int = 0) -> str:
        index = self.at + ahead
        return self.tokens[index] if 0 <= index < len(self.tokens) else ""

    def take(self) -> str:
        self.at += 1
        return self.peek(-1)

    def expect(self, wanted: str) -> None:
        before, token, after = self.peek(-1), self.peek(), self.peek(1)
        if token == wanted:
            self.at += 1
        elif token == "," and before.isdigit() and after[:1].isdigit():
            self.fail(
                f"a decimal comma is not read; write {before[:20]}.{after[:20]} "
                "(in a list, put a space after each comma)"
            )
        elif _NUMBER.match(before) and _NUMBER.match(token):
            self.fail("two numbers stand side by side; join them, or put a sign between them")
        elif token == "(" and self.tokens[max(self.at - 5, 0) : self.at] == [*"^(-1)"]:
            self.fail("for an inverse function write asin(x) or the like; a product needs its *")
        elif token == "(":
            self.fail(f"a sign is missing; for a product write {before[:30]}*(...)")
        elif token == "√" or NAME.match(token) or _NUMBER.match(token):
            self.fail(f"a product needs its sign; write {before[:30]}*{token[:30]}")
        elif token in ("", ")"):
            self.fail("the brackets do not match; add or remove one")
        else:
            self.stray(token)

    def stray(self, token: str) -> NoReturn:
        if not token:
            self.fail("the expression stops short; finish it")
        hints = {"|": "write abs(x)", "[": "use round brackets", "{": "use round brackets"}
        remedy = hints.get(token, "use numbers, names, functions, ( ) and + - * / ^")
        self.fail(f"{quote(token)} does not belong here; {remedy}")

    def chain(self, signs: tuple[str, str], operand: Callable[[int], None], depth: int) -> None:
        operand(depth)
        while self.peek() in signs:
            sign = self.take()
            operand(depth)
            self.out.append(("apply", sign))

    def sum(self, depth: int) -> None:
        self.chain(("+", "-"), lambda d: self.chain(("*", "/"), self.power, d), depth)

    def power(self, depth: int) -> None:
        if depth > MAX_DEPTH:
            self.fail(f"it nests deeper than the limit of {MAX_DEPTH}; simplify it")
        if self.peek() in ("+", "-", "√"):
            sign = self.take()
            self.power(depth + 1)
            if sign != "+":
                self.out.append(("apply", "negate" if sign == "-" else "sqrt"))
            return
        self.atom(depth)
        if self.peek() == "°":
            self.take()
            self.out += [("number", repr(CONSTANTS["deg"])), ("apply", "*")]
        if self.peek() == "^":
            self.take()
            self.power(depth + 1)
            self.out.append(("apply", "^"))

    def atom(self, depth: int) -> None:
        token = self.take()
        if _NUMBER.fullmatch(token):
            self.out.append(("number", token))
        elif token == "(":
            self.sum(depth + 1)
            self.expect(")")
        elif not NAME.fullmatch(token):
            self.stray(token)
        elif self.peek() == "(":
            self.call(token, depth)
        elif token in FUNCTIONS and (
            squared := re.match(r"\^ (\( 2 \)|2) \(", " ".join(self.tokens[self.at : self.at + 5]))
        ):
            self.at += len(squared[0].split()) - 1  # sin^2(x), as in books
            self.call(token, depth)
            self.out += [("number", "2"), ("apply", "^")]
        elif token in FUNCTIONS and NAME.match(self.peek()):
            self.fail(f"a function needs brackets; write {token}({self.peek()[:30]})")
        else:
            self.out.append(("name", token))

    def call(self, name: str, depth: int) -> None:
        if name not in FUNCTIONS:
            self.fail(
                f"{quote(name)} is not a function; for a product write {name[:30]}*(...); "
                f"otherwise {suggest(name, FUNCTIONS)}"
            )
        count = 0
        while count == 0 or self.peek() == ",":
            self.take()
            self.sum(depth + 1)
            count += 1
        self.expect(")")
        wanted = FUNCTIONS[name][0]
        if count != wanted and not (name in ("min", "max") and count > 2):
            self.fail(f"{name} takes {wanted} argument(s), not {count}; decimals take a point")
        self.out += [("apply", name)] * (count - wanted + 1)


class Scope:
    """Names and their meanings: symbols, then definitions in any order, then the outer scope."""

    def __init__(
        self,
        symbols: Mapping[str, ca.SX],
        definitions: Mapping[str, Expression],
        outer: "Scope | None" = None,
        folding: Folding | None = None,
    ) -> None:
        self._values = dict(symbols)
        self._definitions = definitions
        self._outer = outer
        self._pending: list[str] = []
        self._radicals: Radicals = outer._radicals if outer else Radicals()
        self.folding: Folding = outer.folding if outer else folding or Folding()
        self.used: set[str] = set()

    def names(self) -> list[str]:
        outer = self._outer.names() if self._outer else CONSTANTS
        return [*self._values, *self._definitions, *outer]

    def __call__(self, expression: Expression) -> ca.SX:
        return self.folding.finished(self.part(expression))

    def part(self, expression: Expression) -> ca.SX:
        """The same, to be a symbol of another scope with the same folding."""
        return self._radicals.written_out(self._build(expression))

    def _build(self, expression: Expression) -> ca.SX:
        return expression.build(
            lambda name: self._look_up(name, expression, self), self._radicals, self.folding
        )

    def _look_up(self, name: str, user: Expression, asker: "Scope") -> ca.SX:
        self.used.add(name)
        if name in self._values:
            return self._values[name]
        if name in self._definitions:
            return self._define(name)
        if self._outer:
            return self._outer._look_up(name, user, asker)
        if name in CONSTANTS:
            return self.folding.unit(name, user.where)
        remedy = (
            f"a function needs brackets: {name}(...)"
            if name in FUNCTIONS
            else f"add it to 'parameters', or {suggest(name, asker.names())}"
        )
        raise ConfigError(f"{quote(name)} is not defined; {remedy}", user.where)

    def _define(self, name: str) -> ca.SX:
        definition = self._definitions[name]
        if name in self._pending:
            circle = " -> ".join([*self._pending[self._pending.index(name) :], name][:12])
            raise ConfigError(
                f"the definition is circular ({quote(circle)}); give one of these a number",
                definition.where,
            )
        if len(self._pending) > MAX_DEPTH:
            raise ConfigError(
                f"definitions chain deeper than the limit of {MAX_DEPTH}; merge some",
                definition.where,
            )
        self._pending.append(name)
        self._values[name] = self._build(definition)
        self._pending.pop()
        return self._values[name]
