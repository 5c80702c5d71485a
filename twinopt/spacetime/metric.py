"""A spacetime: the metric read off a line element, in one chart."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from typing import Any, TypeVar

import casadi as ca
import numpy as np

from twinopt.errors import ConfigError, quote
from twinopt.formulas.expressions import Expression, Inequality, Scope
from twinopt.numerics import features, memory
from twinopt.numerics.kernel import Array, Kernel, column, depends

T = TypeVar("T")

# A long-lived process may meet any number of metrics. It keeps the latest, each of which is small
# without what is derived from it.
_MOST_SPACETIMES = 32


@dataclass(frozen=True)
class LineElement:
    """A metric as it was typed."""

    coordinates: tuple[str, ...]
    interval: Expression
    definitions: Mapping[str, Expression]
    periodic: Mapping[str, Expression]
    domain: tuple[Inequality, ...]
    other_charts: str = ""

    @property
    def differentials(self) -> list[str]:
        return ["d" + name for name in self.coordinates]

    @property
    def parameters(self) -> list[str]:
        """The names that it uses and does not define, built-in constants included."""
        margins = [condition.margin for condition in self.domain]
        parts = [self.interval, *self.definitions.values(), *self.periodic.values(), *margins]
        own = {*self.coordinates, *self.differentials, *self.definitions}
        return list(dict.fromkeys(n for part in parts for n in part.names if n not in own))


class Spacetime:
    """g(x; p) for coordinates x, time first, and swept parameters p.

    Each entry of `domain` is positive inside the chart. `period` is zero for a coordinate that
    is not periodic. `u` and `tau` stand for a twin's four-velocity and clock, in formulas that
    steer it.
    """

    def __init__(
        self, names: tuple[str, ...], x: ca.SX, p: ca.SX, g: ca.SX, domain: ca.SX, period: ca.SX
    ) -> None:
        self.names, self.x, self.p, self.g = names, x, p, g
        self.domain, self.period = domain, period
        self.u, self.tau = symbol("u", len(names)), symbol("tau", 1)
        self.cache = memory.Cache()

    @property
    def dimension(self) -> int:
        return len(self.names)

    @cached_property
    def periodic(self) -> list[int]:
        return [i for i in range(self.dimension) if not self.period[i].is_zero()]

    def derived(self, key: Hashable, build: Callable[[], T]) -> T:
        """Something built from this spacetime once, and kept while it is in use."""
        return self.cache.get(key, build)

    @cached_property
    def is_smooth(self) -> bool:
        """Whether the metric's formula is free of abs, step and their kin."""
        return not features.kinks_of(self.g, self.x).numel()

    @cached_property
    def _kernel(self) -> Kernel:
        return Kernel([self.x, self.p], [self.g, self.domain, self.period], matrices=[0])

    def metric(self, x: Array, p: Array) -> Array:
        return self._kernel(x, p)[0]

    def margins(self, x: Array, p: Array) -> Array:
        return self._kernel(x, p)[1]

    def periods(self, p: Array) -> Array:
        return self._kernel(np.zeros(self.dimension), p)[2]

    def __reduce__(self) -> tuple[Any, ...]:
        return _known, (self.names, self._text)

    @cached_property
    def _text(self) -> str:
        parts = [self.g, self.domain, self.period]
        return str(ca.Function("spacetime", [self.x, self.p], parts).serialize())


@cache
def symbol(name: str, size: int) -> ca.SX:
    """All spacetimes share their symbols, so that one can stand in for its equal."""
    return ca.SX.sym(name, size)


@lru_cache(maxsize=_MOST_SPACETIMES)
def _known(names: tuple[str, ...], text: str) -> Spacetime:
    """One Spacetime for each metric, so that what was compiled for it is found again."""
    parts = ca.Function.deserialize(text)
    x, p = symbol("x", len(names)), symbol("p", parts.numel_in(1))
    spacetime = Spacetime(names, x, p, *parts(x, p))
    spacetime._text = text
    return spacetime


@dataclass(frozen=True)
class Formula:
    """An expression in a spacetime's symbols, in a form that can be compared and pickled."""

    text: str

    @staticmethod
    def of(space: Spacetime, expression: ca.SX) -> "Formula":
        inputs = [space.x, space.u, space.tau, space.p]
        return Formula(ca.Function("formula", inputs, [expression]).serialize())

    def within(self, space: Spacetime) -> ca.SX:
        return ca.Function.deserialize(self.text)(space.x, space.u, space.tau, space.p)


def margins_of(conditions: tuple[Inequality, ...], scope: Scope) -> ca.SX:
    tiny = np.finfo(float).tiny
    return column([scope(c.margin) + (0 if c.strict else tiny) for c in conditions])


def from_line_element(element: LineElement, outer: Scope, x: ca.SX, p: ca.SX) -> Spacetime:
    """g_ab is half the Hessian of ds^2 in the differentials."""
    dx = ca.SX.sym("dx", x.numel())
    differentials = dict(zip(element.differentials, ca.vertsplit(dx), strict=True))
    scope = Scope(differentials, element.definitions, outer)
    interval = scope(element.interval)
    hessian, gradient = ca.hessian(interval, dx)
    leftover = ca.substitute(ca.vertcat(interval, gradient), dx, ca.SX.zeros(dx.shape))
    if depends(hessian, dx) or not leftover.is_zero():
        raise ConfigError(
            f"{quote(element.interval.text)} is not quadratic in the differentials; every term "
            f"needs exactly two of {', '.join(element.differentials)}",
            element.interval.where,
        )
    period = ca.SX.zeros(x.numel())
    for name, length in element.periodic.items():
        period[element.coordinates.index(name)] = value = scope(length)
        if depends(value, ca.vertcat(x, dx)) or (value.is_constant() and not float(value) > 0):
            raise ConfigError("a period must be a positive constant, such as 2*pi", length.where)
    domain = margins_of(element.domain, scope)
    if depends(domain, dx):
        raise ConfigError(
            "a domain cannot use differentials; state it in the coordinates",
            element.domain[0].margin.where[:-1],
        )
    g = ca.sparsify(ca.cse(hessian / 2))
    spacetime = Spacetime(element.coordinates, x, p, g, domain, period)
    shared = x is symbol("x", x.numel())
    return _known(spacetime.names, spacetime._text) if shared else spacetime
