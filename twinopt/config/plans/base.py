"""A twin's settings, compiled: its problem, and what is wrong with it, at any points."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Literal, Protocol

import casadi as ca
import numpy as np

from twinopt.config import names
from twinopt.config.events import Fault, event_faults
from twinopt.config.schema import Twin, Values
from twinopt.config.setting import Setting
from twinopt.errors import ConfigError, Where, quote
from twinopt.formulas.expressions import Expression, parse
from twinopt.numerics.kernel import Array, Kernel, uses
from twinopt.problem.outcome import Outcome
from twinopt.problem.problem import Problem
from twinopt.spacetime import motion

MAX_WINDING = 1000  # the mesh grows with the turns, and more would not be solved in minutes


class Others(Protocol):
    """The scenario's other twins, as a plan needs them while it is compiled."""

    def kind(self, name: str) -> type["Plan"]: ...

    def plan(self, name: str) -> "Plan": ...

    def leader(self, name: str, where: Where) -> "Plan":
        """The twin that an `end`, typed at `where`, names."""


class Plan:
    """What every kind of twin has. `inputs` gathers all that its answer can depend on.

    In `end`, the coordinates that are `free` are NaN, and so are those that are `led`: taken from
    where the `leader`'s flight ends. A `model` is the twin whose flight sets this one's limits.
    """

    may_end_freely = False
    is_launched = False
    model: "Plan | None" = None

    def __init__(self, setting: Setting, name: str, others: Others) -> None:
        self.setting, self.name = setting, name
        self.spacetime = space = setting.spacetime
        self.config: Twin = setting.config["twins"][name]
        self.where: Where = ("twins", name)
        self.free, self.led = np.zeros((2, space.dimension), bool)
        self.leader: Plan | None = None
        self.is_followed = False
        self._token = object()  # for the spacetime's cache, which must not keep this plan alive
        self.start, self.end = self._event("start", others), self._event("end", others)
        self.turns = ca.SX.zeros(space.dimension)
        if "winding" in self.config:
            winding = setting.fixed(parse(self.config["winding"], (*self.where, "winding")))
            if space.periodic:
                self.turns[space.periodic[-1]] = winding
            elif not winding.is_zero():
                cause = "the metric has no periodic coordinate; give it 'periodic: {phi: 2*pi}'"
                raise ConfigError(cause, (*self.where, "winding"))
        self.inputs = [space.g, space.domain, space.period, self.start, self.end, self.turns]
        self.inputs += self.leader.inputs if self.leader else []

    @property
    def ignores_end(self) -> bool:
        return False

    @property
    def chooses_winding(self) -> bool:
        """Whether her path may take any winding, and not only the one given or typed."""
        return False

    @property
    def tolerance(self) -> float:
        return self.setting.tolerance

    @property
    def terms(self) -> list[ca.SX]:
        """The formulas that steer or limit the twin, each in a form whose relative change is
        about that of her answer."""
        return []

    @property
    def is_stationary(self) -> bool:
        """Whether her path is given or a geodesic, so that the first-order change of her proper
        time with any constant is an integral along it."""
        return not self.terms

    @property
    def given_path(self) -> ca.SX | None:
        return None

    @property
    def typed_velocity(self) -> ca.SX:
        """The part of a launch that a kick could replace."""
        return ca.SX(0, 1)

    def rate_squared(self, event: ca.SX, velocity: ca.SX) -> ca.SX:
        """(d tau/dt)^2 at an event, for a velocity dx^i/dt."""
        g = ca.substitute(self.spacetime.g, self.spacetime.x, event)
        return motion.rate_squared(g, ca.vertcat(1, velocity))

    def place(self, key: str) -> Where:
        """Where the twin's start or end is given."""
        return (*self.where, key) if key in self.config else (key,)

    def _event(self, key: Literal["start", "end"], others: Others) -> ca.SX:
        coordinates, found, named = self.spacetime.names, dict[str, Expression](), None
        if key == "end" and self.ignores_end:
            self.free[:] = True
            return ca.SX(np.full(len(coordinates), np.nan))
        if not (self.setting.config.get(key) or self.config.get(key)):
            cause = f"{quote(key)} is missing or empty; add it, as {quote(self.name)} needs it"
            raise ConfigError(cause, (key,))
        for settings, where in ((self.setting.config, (key,)), (self.config, (*self.where, key))):
            if isinstance(typed := settings.get(key, {}), str):
                found, named = {}, (typed, where)
            else:
                found |= names.components(typed, coordinates, where)
        if missing := [name for name in coordinates if name not in found]:
            cause = f"{', '.join(missing)} missing; an event needs all of {', '.join(coordinates)}"
            if not named:
                raise ConfigError(cause, (key,) if key in self.setting.config else self.place(key))
            self.leader = others.leader(*named)
            self.led = np.isin(coordinates, missing)
        values = ca.SX(np.full(len(coordinates), np.nan))
        for name, expression in found.items():
            if expression.text != "free" or "free" in self.setting.places:
                values[coordinates.index(name)] = self.setting.fixed(expression)
            elif key == "end" and self.may_end_freely:
                self.free[coordinates.index(name)] = True
            else:
                cause = "only an optimised or a launched twin's end can be free"
                raise ConfigError(f"{cause}; give {quote(self.name)} a value", expression.where)
        return values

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
        """Which of the parameters p matter to this twin."""
        return uses(ca.veccat(*self.inputs), self.spacetime.p)

    @cached_property
    def _events(self) -> Kernel:
        return Kernel([self.spacetime.p], [self.start, self.end, self.turns])

    def problem(self, p: Array, arrivals: Sequence[Outcome] = ()) -> Problem:
        """At the points p, (B, k). `arrivals` are the leader's outcomes there. Without them, the
        coordinates of the end that are `led` stay NaN."""
        self.spacetime.cache.serve(self._token)
        start, end, turns = self._events(p)
        turns = np.where(np.abs(turns - np.rint(turns)) < 1e-9, np.rint(turns), turns)
        problem = Problem(
            self.spacetime, p, start, end, turns, self.setting.tolerance, self.chooses_winding
        )
        if not arrivals:
            return problem
        unknown, exact = (dict.fromkeys(self.spacetime.names, value) for value in (np.nan, 0.0))
        reached = [list((outcome.end or unknown).values()) for outcome in arrivals]
        error = np.array([list((outcome.end_error or exact).values()) for outcome in arrivals])
        return replace(problem, end=np.where(self.led, reached, end), end_error=error * self.led)

    def unknown_end(self, trips: Problem) -> Array:
        """Which coordinates of the end are free, or wait for the leader to be solved."""
        return self.free | (self.led & (trips.end_error is None))

    def faults(self, trips: Problem) -> Iterator[Fault]:
        places = [self.place("start"), self.place("end")]
        yield from event_faults(self.setting, trips, self.unknown_end(trips), places)
        whole = (trips.turns == np.rint(trips.turns)) & (np.abs(trips.turns) <= MAX_WINDING)
        cause = f"a winding counts turns; give a whole number, up to {MAX_WINDING} either way"
        yield Fault(~whole.all(axis=1), (*self.where, "winding"), cause)
