"""A twin's settings, compiled: its problem at any points of the sweep, and how to solve it."""

from collections.abc import Iterator
from functools import cached_property

import casadi as ca
import numpy as np

from twinopt.errors import ConfigError, Where, quote
from twinopt.expressions import parse
from twinopt.numerics.kernel import Array, Kernel, column, uses
from twinopt.problem.problem import Problem
from twinopt.study import names
from twinopt.study.events import Fault, event_faults
from twinopt.study.schema import Twin, Values
from twinopt.study.setting import Setting
from twinopt.verify.outcome import Outcome
from twinopt.verify.worldline import Worldline

MAX_WINDING = 1000

Answers = Iterator[tuple[int, list[Outcome]]]


class Plan:
    """What every kind of twin has. `inputs` gathers all that its answer can depend on."""

    block = 1  # how many points of a sweep are best solved together
    may_end_freely = False

    def __init__(self, setting: Setting, name: str) -> None:
        self.setting, self.name = setting, name
        self.spacetime = space = setting.spacetime
        self.config: Twin = setting.config["twins"][name]
        self.where: Where = ("twins", name)
        self.free = np.zeros(space.dimension, bool)
        self.start, self.end = self._event("start"), self._event("end")
        self.turns = ca.SX.zeros(space.dimension)
        if "winding" in self.config:
            winding = setting.fixed(parse(self.config["winding"], (*self.where, "winding")))
            if space.periodic:
                self.turns[space.periodic[-1]] = winding
            elif not winding.is_zero():
                cause = "the metric has no periodic coordinate; give it 'periodic: {phi: 2*pi}'"
                raise ConfigError(cause, (*self.where, "winding"))
        self.inputs = [space.g, space.domain, space.period, self.start, self.end, self.turns]

    def _event(self, key: str) -> ca.SX:
        coordinates = self.spacetime.names
        found = names.components(self.setting.config[key], coordinates, (key,))  # type: ignore[literal-required]
        found |= names.components(self.config.get(key, {}), coordinates, (*self.where, key))  # type: ignore[arg-type]
        if missing := [name for name in coordinates if name not in found]:
            cause = f"{', '.join(missing)} missing; an event needs all of {', '.join(coordinates)}"
            raise ConfigError(cause, (key,))
        values = []
        for i, expression in enumerate(found[name] for name in coordinates):
            is_free = expression.text == "free" and "free" not in self.setting.places
            if is_free and not (key == "end" and self.may_end_freely):
                cause = f"only an optimised twin's end can be free; give {quote(self.name)} a value"
                raise ConfigError(cause, expression.where)
            self.free[i] |= is_free
            values.append(ca.SX(np.nan) if is_free else self.setting.fixed(expression))
        return column(values)

    def spatial(self, key: str, values: Values, default: ca.SX, constant: bool = False) -> ca.SX:
        """A vector of which some spatial components are given."""
        axes, vector = self.spacetime.names[1:], ca.SX(default)
        for name, expression in names.components(values, axes, (*self.where, key)).items():
            evaluate = self.setting.fixed if constant else self.setting.scope
            vector[axes.index(name)] = evaluate(expression)
        self.inputs.append(vector)
        return vector

    @cached_property
    def uses(self) -> list[bool]:
        """Which swept parameters matter to this twin."""
        return uses(ca.veccat(*self.inputs), self.spacetime.p)

    @cached_property
    def _events(self) -> Kernel:
        return Kernel([self.spacetime.p], [self.start, self.end, self.turns])

    def problem(self, p: Array) -> Problem:
        start, end, turns = self._events(p)
        turns = np.where(np.abs(turns - np.rint(turns)) < 1e-9, np.rint(turns), turns)
        ipopt_only = self.setting.config.get("solver") == "ipopt"
        return Problem(self.spacetime, p, start, end, turns, self.setting.tolerance, ipopt_only)

    def faults(self, trips: Problem) -> Iterator[Fault]:
        places: list[Where] = [
            (*self.where, k) if k in self.config else (k,) for k in ("start", "end")
        ]
        yield from event_faults(self.setting, trips, self.free, places)
        whole = (trips.turns == np.rint(trips.turns)) & (np.abs(trips.turns) <= MAX_WINDING)
        cause = f"a winding counts turns; give a whole number, up to {MAX_WINDING} either way"
        yield Fault(~whole.all(axis=1), (*self.where, "winding"), cause)

    def solve(self, problem: Problem, x: Array) -> Answers:
        """The outcomes of sound problems, at the increasing values x of one swept parameter."""
        for i in range(len(problem)):
            yield i, self.solve_one(problem[i])

    def solve_one(self, problem: Problem, guess: Worldline | None = None) -> list[Outcome]:
        """With a `guess`, this twin's path at a point nearby, the solution next to it may be
        returned without a search for better ones."""
        return next(self.solve(problem, np.zeros(1)))[1]
