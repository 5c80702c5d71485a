"""A twin's settings, compiled: its problem at any points of the sweep, and how to solve it."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Literal

import casadi as ca
import numpy as np

from twinopt.config import names
from twinopt.config.events import Fault, event_faults
from twinopt.config.schema import Twin, Values
from twinopt.config.setting import Setting
from twinopt.errors import ConfigError, Where, quote
from twinopt.formulas.expressions import Expression, parse
from twinopt.numerics import memory
from twinopt.numerics.kernel import Array, Kernel, uses
from twinopt.problem.outcome import Outcome, Reason
from twinopt.problem.problem import Problem
from twinopt.problem.worldline import Worldline
from twinopt.spacetime import motion

MAX_WINDING = 1000
_WHOLE_ARRIVALS = 2048  # that keep their worldlines, in case the leader itself is asked for next
_ARRIVAL_SIZE = 10_000  # bytes, of an outcome with a short worldline

Answers = Iterator[tuple[int, list[Outcome]]]


class Plan:
    """What every kind of twin has. `inputs` gathers all that its answer can depend on.

    In `end`, the coordinates that are `free` are NaN, and so are those that are `led`: taken from
    where the `leader`'s flight ends. A leader keeps its outcomes in `arrivals`, by `keys`.
    """

    block = 1  # how many points of a sweep are best solved together
    may_end_freely = False
    is_launched = False

    def __init__(self, setting: Setting, name: str) -> None:
        self.setting, self.name = setting, name
        self.spacetime = space = setting.spacetime
        self.config: Twin = setting.config["twins"][name]
        self.where: Where = ("twins", name)
        self.free, self.led = np.zeros((2, space.dimension), bool)
        self.leader: Plan | None = None
        self.is_followed = False
        self._token = object()  # for the spacetime's cache, which must not keep this plan alive
        self.arrivals: dict[bytes, Outcome] = {}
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

    @property
    def depth(self) -> int:
        """How many twins must be solved, one after another, before this one."""
        return self.leader.depth + 1 if self.leader else 0

    def place(self, key: str) -> Where:
        """Where the twin's start or end is given."""
        return (*self.where, key) if key in self.config else (key,)

    def _event(self, key: Literal["start", "end"]) -> ca.SX:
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
            self._follow(*named)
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

    def _follow(self, typed: str, where: Where) -> None:
        from twinopt.config.plans.kinds import plan  # which imports every kind

        name = names.one_of(typed, self.setting.config["twins"], "a twin", where)
        if name in (pending := self.setting.pending):
            circle = " -> ".join([*pending[pending.index(name) :], name])
            raise ConfigError(
                f"the twins' ends go round in a circle ({quote(circle)}); give {quote(name)} "
                "'legs', or an 'end' of its own with every coordinate, some of them free",
                where,
            )
        self.leader = plan(self.setting, name)
        self.leader.is_followed = True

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

    def keys(self, p: Array) -> list[bytes]:
        """Equal for points that differ only in what does not matter to this twin."""
        return [row.tobytes() for row in p[:, self.uses] + 0.0]

    def note(self, key: bytes, outcome: Outcome) -> None:
        whole = len(self.arrivals) < _WHOLE_ARRIVALS
        memory.charge(_ARRIVAL_SIZE * whole)  # a plan and its setting are a reference cycle
        self.arrivals[key] = outcome if whole else replace(outcome, worldline=None)

    def arrive(self, p: Array, axis: int | None = None) -> list[Outcome]:
        """A leader's outcome at each point, solved now unless it was before."""
        from twinopt.study.tasks import answers  # which imports this module

        keys = self.keys(p)
        if new := {key: i for i, key in enumerate(keys) if key not in self.arrivals}:
            along = axis if axis is not None and self.uses[axis] else None
            points = p[list(new.values())]
            for batch in [points] if along is not None else points[:, None]:
                for _ in answers(self, batch, along):  # which notes each
                    pass
        return [self.arrivals[key] for key in keys]

    def _led_to(self, p: Array) -> list[Outcome]:
        """The leader's outcomes; none while a config is merely checked."""
        return self.leader.arrive(p) if self.leader and not self.setting.checking else []

    def problem(self, p: Array) -> Problem:
        self.spacetime.cache.serve(self._token)
        start, end, turns = self._events(p)
        turns = np.where(np.abs(turns - np.rint(turns)) < 1e-9, np.rint(turns), turns)
        problem = Problem(
            self.spacetime, p, start, end, turns, self.setting.tolerance, self.chooses_winding
        )
        if not (arrivals := self._led_to(p)):
            return problem
        unknown, exact = (dict.fromkeys(self.spacetime.names, value) for value in (np.nan, 0.0))
        reached = [list((outcome.end or unknown).values()) for outcome in arrivals]
        error = np.array([list((outcome.end_error or exact).values()) for outcome in arrivals])
        return replace(problem, end=np.where(self.led, reached, end), end_error=error * self.led)

    def leader_faults(self, trips: Problem) -> Iterator[Fault]:
        causes = np.array([(o.message or "") if o.reason else "" for o in self._led_to(trips.p)])
        for cause in filter(None, dict.fromkeys(causes.tolist())):
            assert self.leader
            told = f"{quote(self.leader.name)}, whose flight sets it, is not solved: {cause}"
            yield Fault(causes == cause, self.place("end"), told, Reason.BAD_POINT)

    def faults(self, trips: Problem) -> Iterator[Fault]:
        yield from self.leader_faults(trips)
        unknown = self.free | (self.led & self.setting.checking)
        places = [self.place("start"), self.place("end")]
        yield from event_faults(self.setting, trips, unknown, places)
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
