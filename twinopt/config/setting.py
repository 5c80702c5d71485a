"""What a scenario's twins share: its names, its spacetime and its sweep."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import casadi as ca
import numpy as np

from twinopt.config import metrics, names
from twinopt.config.schema import Range, Scenario, Value
from twinopt.errors import ConfigError, Where, quote
from twinopt.formulas.constants import Evaluator, Symbolic, presumed_roundoff
from twinopt.formulas.expressions import Expression, Folding, Scope, parse
from twinopt.formulas.units import CONSTANTS
from twinopt.numerics.kernel import Array, Kernel, column, depends
from twinopt.spacetime.metric import Spacetime, from_line_element, symbol

MAX_ROWS = 1_000_000  # all are held in memory, and a spreadsheet opens hardly more
TOLERANCES = (1e-13, 1e-3)  # from near a double's rounding, to where error estimates stop holding


@dataclass(frozen=True, eq=False)
class Axis:
    """One swept parameter. `typed` holds its values as they were listed, if they were."""

    values: Array
    typed: tuple[str, ...] | None = None


class Setting:
    """A scenario's names, and the spacetime built from them.

    Most parameters are folded into the formulas as numbers. The `variables` stay symbols, as the
    vector p: first the swept parameters, then those asked for in `symbolic`. Formulas can be
    differentiated by a variable, and solved at any value of it without compiling again. Each is
    independent of the others, even if it was typed as a formula in them.

    `folding` builds the constants, and `x` replaces the usual symbols of the coordinates.
    """

    def __init__(
        self,
        config: Scenario,
        symbolic: Iterable[str] = (),
        folding: Folding | None = None,
        x: ca.SX | None = None,
    ) -> None:
        for key in ("metric", "start", "twins"):
            if not config.get(key):
                raise ConfigError(f"{quote(key)} is missing or empty; add it", (key,))
        self.config = config
        metric = config["metric"]
        self.element = metrics.line_element(
            metrics.built_in(metric) if isinstance(metric, str) else metric
        )
        self.coordinates = self.element.coordinates
        self.swept = names.spelt(config.get("sweep", {}), ("sweep",))
        self.parameters = names.expressions(config.get("parameters", {}), ("parameters",))
        places = {name: e.where for name, e in self.parameters.items()}
        self.places = places | {name: ("sweep", key) for name, key in self.swept.items()}
        for name in set(self.places) & set(self.coordinates):
            cause = f"{quote(name)} is a coordinate; name the parameter otherwise, say {name}_end"
            raise ConfigError(cause, self.places[name])
        self.x = symbol("x", len(self.coordinates)) if x is None else x
        asked = (names.one_of(n, self.places, "a parameter", ("parameters",)) for n in symbolic)
        self.variables = tuple(dict.fromkeys([*self.swept, *asked]))
        self.symbolic = self.variables[len(self.swept) :]
        self.p = symbol("p", len(self.variables))
        self.folding = folding or Folding()
        self.scope = self._scope(self.variables, self.folding)
        self._as_typed = self._scope(self.swept, Folding()) if self.symbolic else self.scope
        # The typed value of each of `symbolic`, as a formula in the swept parameters.
        self.typed = [self.fixed(self.parameters[name], self._as_typed) for name in self.symbolic]
        self.spacetime = self._spacetime()

    def _scope(self, variables: Iterable[str], folding: Folding) -> Scope:
        """With symbols for the coordinates and for the first few of the variables."""
        symbols = {name: self.x[i] for i, name in enumerate(self.coordinates)}
        for i, name in enumerate(variables):
            symbols[name] = folding.variable(self.p[i], (self.places[name][0], name))
        return Scope(symbols, self.parameters, folding=folding)

    def _spacetime(self) -> Spacetime:
        metric, scope = self.config["metric"], self.scope
        if isinstance(metric, str):
            needed = [name for name in self.element.parameters if name not in CONSTANTS]
            if missing := [name for name in needed if name not in self.places]:
                cause = f"the metric {quote(metric)} needs {' and '.join(missing)}"
                raise ConfigError(f"{cause}; add {missing[0]}: ... here", ("parameters",))
            # A built-in metric sees its own parameters only, so a user's `pi` cannot bend it.
            symbols = {name: self.scope.part(parse(name)) for name in (*self.coordinates, *needed)}
            scope = Scope(symbols, {}, folding=self.folding)
        return from_line_element(self.element, scope, self.x, self.p)

    @cached_property
    def _completed(self) -> Kernel:
        swept = self.p[: len(self.swept), 0]
        return Kernel([swept], [column([*ca.vertsplit(swept), *self.typed])])

    def point(self, swept: Array) -> Array:
        """p, (B, k), from the values of the swept parameters alone. The other variables take the
        values that were typed for them."""
        return self._completed(swept)[0] if self.symbolic else swept

    def fixed(self, expression: Expression, scope: Scope | None = None) -> ca.SX:
        """A value that may be swept, but cannot change along a path."""
        value = (scope or self.scope)(expression)
        if depends(value, self.x):
            cause = f"{quote(expression.text)} depends on a coordinate; use numbers and parameters"
            raise ConfigError(cause, expression.where)
        return value

    def number(self, typed: Value, where: Where) -> float:
        value = self.fixed(parse(typed, where), self._as_typed)
        if not value.is_constant():
            cause = f"{quote(typed)} depends on a swept parameter, but must be one number"
            raise ConfigError(f"{cause}; use another name", where)
        return float(value)

    def _range(self, span: Range, where: Where) -> Array:
        count = self.number(span["count"], (*where, "count"))
        if not (1 <= count <= MAX_ROWS and count.is_integer()):
            cause = f"found {count:.10g}; give a whole number from 1 to the limit of {MAX_ROWS}"
            raise ConfigError(cause, (*where, "count"))
        first = self.number(span["from"], (*where, "from"))
        last = self.number(span["to"], (*where, "to"))
        if span.get("spacing") == "log":
            if np.sign(first) * np.sign(last) <= 0:
                raise ConfigError("log spacing cannot reach or cross zero; move an end", where)
            return np.geomspace(first, last, int(count))
        # Weighted from both ends, so that the reversed range holds the very same numbers.
        share = np.arange(count) / max(count - 1, 1)
        values = first * share[::-1] + last * share if count > 1 else np.array([first])
        return np.where(np.abs(values) < 1e-15 * min(abs(first), abs(last)), 0, values)

    @cached_property
    def axes(self) -> dict[str, Axis]:
        found: dict[str, Axis] = {}
        for name, key in self.swept.items():
            span, where = self.config["sweep"][key], ("sweep", key)
            if isinstance(span, dict):
                found[name] = Axis(self._range(span, where))
            elif span:
                values = [self.number(value, (*where, i)) for i, value in enumerate(span)]
                found[name] = Axis(np.array(values), tuple(map(str, span)))
            else:
                raise ConfigError("the list is empty; give some values", where)
            rows = len(self.config["twins"]) * math.prod(len(a.values) for a in found.values())
            if rows > MAX_ROWS:
                cause = f"it makes more than the limit of {MAX_ROWS} rows; use fewer values"
                raise ConfigError(cause, ("sweep",))
        return found

    @cached_property
    def listed_roundoff(self) -> dict[str, dict[str, tuple[float, float]]]:
        """For each swept parameter, the listed values whose roundoff cannot be presumed from the
        number alone, as for 1 - 2^-40: by their text, the number and its roundoff."""
        folding, found = Symbolic(), dict[str, dict[str, tuple[float, float]]]()
        scope = self._scope(self.swept, folding)
        for name, key in self.swept.items():
            span, found[name] = self.config["sweep"][key], {}
            for text in span if isinstance(span, list) else ():
                constant = folding.constant(scope(parse(text)))
                if not constant or constant.roundoff is None:  # it holds a name that cancels
                    continue
                if constant.roundoff != presumed_roundoff(np.array(float(constant.value))):
                    found[name][str(text)] = float(constant.value), constant.roundoff
        return found

    @cached_property
    def _typed_roundoff(self) -> tuple[list[str], Evaluator | None]:
        """Those of `symbolic` whose typed formula gives their roundoff, and what evaluates it."""
        scope = self._scope(self.swept, folding := Symbolic())
        found = {name: folding.constant(scope(self.parameters[name])) for name in self.symbolic}
        known = {name: constant for name, constant in found.items() if constant}
        return list(known), Evaluator(list(known.values()), self.p) if known else None

    def roundoff(self, p: Array) -> dict[str, Array]:
        """Of each variable, at the points p. Only at a value that was typed is it known from the
        text; elsewhere it is presumed from the number."""
        values = dict(zip(self.variables, p.T, strict=True))
        found = {name: presumed_roundoff(value) for name, value in values.items()}
        for name, listed in self.listed_roundoff.items():
            known = dict(sorted(listed.values()))
            pairs = zip(values[name].tolist(), found[name].tolist(), strict=True)
            found[name] = np.array([known.get(value, presumed) for value, presumed in pairs])
        typed, evaluate = self._typed_roundoff
        if evaluate:
            for name, value, own in zip(typed, *(a.T for a in evaluate(p, found)), strict=True):
                found[name] = np.where(values[name] == value, own, found[name])
        return found

    @cached_property
    def tolerance(self) -> float:
        value = self.number(self.config.get("tolerance", 1e-9), ("tolerance",))
        if not TOLERANCES[0] <= value <= TOLERANCES[1]:
            cause = (
                f"found {value:g}; give a relative error from {TOLERANCES[0]} to {TOLERANCES[1]}"
            )
            raise ConfigError(cause, ("tolerance",))
        return value

    @cached_property
    def unit(self) -> float:
        value = self.number(self.config.get("time_unit", 1), ("time_unit",))
        if not 1e-100 < value < 1e100:
            raise ConfigError(
                f"found {value:g}; give a positive time, such as year", ("time_unit",)
            )
        return value

    @cached_property
    def time_limit(self) -> float | None:
        """In seconds, for each path."""
        if "time_limit" not in self.config:
            return None
        value = self.number(self.config["time_limit"], ("time_limit",))
        if not value > 0:
            cause = f"found {value:g}; give a positive number of seconds, such as 30"
            raise ConfigError(cause, ("time_limit",))
        return value
