"""Twins who are launched, and end wherever their legs take them."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property, reduce

import casadi as ca
import numpy as np

from twinopt.config import names, schema
from twinopt.config.events import Fault, event_faults, velocity_fault
from twinopt.config.plans.base import Others, Plan
from twinopt.config.setting import Setting
from twinopt.errors import ConfigError, Where, quote
from twinopt.formulas.expressions import Scope, parse, parse_inequalities
from twinopt.numerics.kernel import EPSILON, Array, Kernel, depends
from twinopt.problem.departure import first_event
from twinopt.problem.outcome import Outcome, Reason
from twinopt.problem.problem import FOR_EVER, Launch, Leg, Problem
from twinopt.spacetime import observers, orbits
from twinopt.spacetime.axes import polar_angles
from twinopt.spacetime.observers import Flaw

MAX_LEGS = 200  # each is compiled on its own
_CIRCULAR = 4 * EPSILON  # the relative roundoff of a circular orbit's angular velocity
_HARMLESS = Flaw.SINGULAR, Flaw.NOT_TIME


class Launched(Plan):
    may_end_freely = is_launched = True

    def __init__(self, setting: Setting, name: str, others: Others) -> None:
        super().__init__(setting, name, others)
        space, typed = self.spacetime, self.config.get("start_velocity", "rest")
        if typed == "free":
            cause = "only an optimised twin can choose it; give rest, circular or {x: dx/dt, ...}"
            raise ConfigError(cause, (*self.where, "start_velocity"))
        self.circular = typed == "circular"
        rest = ca.SX.zeros(space.dimension - 1)
        given = {} if isinstance(typed, str) else typed
        self.velocity = self.spatial("start_velocity", given, rest, constant=True)
        if self.circular:
            orbits.require_angle(space, (*self.where, "start_velocity"))
            orbit = ca.substitute(orbits.circular_velocity(space), space.x, self.start)
            where = (*self.where, "start_velocity")
            self.velocity = setting.folding.computed(orbit, _CIRCULAR, where)
        self.legs = self._legs() if "legs" in self.config else (self._coast(),)
        self._orders = [
            part for leg in self.legs for part in vars(leg).values() if part is not None
        ]
        self.inputs += [self.velocity, *self._orders]

    @property
    def terms(self) -> list[ca.SX]:
        rate2 = self.rate_squared(self.start, self.velocity)
        return [rate2, self.end - self.start, *self._orders]

    @property
    def is_stationary(self) -> bool:
        return False

    @property
    def typed_velocity(self) -> ca.SX:
        return ca.SX(0, 1) if self.circular else self.velocity

    @property
    def ignores_end(self) -> bool:
        return "legs" in self.config

    def _coast(self) -> Leg:
        if (fixed := np.count_nonzero(~self.free)) != 1:
            cause = (
                f"a twin with only 'start_velocity' coasts until one coordinate of 'end' is "
                f"reached, but {fixed} are given; make the others 'free', or give it 'legs'"
            )
            raise ConfigError(cause, (*self.where, "start_velocity"))
        return Leg()

    def _legs(self) -> tuple[Leg, ...]:
        typed, where, space = self.config["legs"], (*self.where, "legs"), self.spacetime
        if len(typed) > MAX_LEGS:
            cause = (
                f"there are more than the limit of {MAX_LEGS}; use a thrust that varies with tau"
            )
            raise ConfigError(cause, where)
        own = {f"u_{name}": space.u[i] for i, name in enumerate(space.names)} | {"tau": space.tau}
        hidden = {*self.setting.places, *space.names}
        scope = Scope({k: v for k, v in own.items() if k not in hidden}, {}, self.setting.scope)
        legs = tuple(self._leg(leg, scope, (*where, i)) for i, leg in enumerate(typed))
        if all(leg.duration is None and leg.until is None for leg in legs):
            raise ConfigError("no leg takes any time; add one such as {for: 1}", where)
        return legs

    def _leg(self, typed: schema.Leg, scope: Scope, where: Where) -> Leg:
        if not typed.keys() & {"for", "until"} and typed.keys() != {"kick"}:
            raise ConfigError("nothing ends this leg; add 'for' or 'until'", where)
        axes, vectors = self.spacetime.names[1:], {}
        for key in ("thrust", "kick"):
            if key in typed:
                given = names.components(typed[key], axes, (*where, key))
                vectors[key] = ca.SX(len(axes), 1)
                for name, expression in given.items():
                    vectors[key][axes.index(name)] = scope(expression)
        duration = scope(parse(typed["for"], (*where, "for"))) if "for" in typed else None
        until = self._until(typed["until"], scope, (*where, "until")) if "until" in typed else None
        return Leg(**vectors, duration=duration, until=until)

    def _until(self, text: str, scope: Scope, where: Where) -> ca.SX:
        """Positive where the condition holds. A comparison that is not a number is false."""

        def all_of(clause: str) -> ca.SX:
            parts = [
                c for part in re.split(r"\band\b", clause) for c in parse_inequalities(part, where)
            ]
            margins = [scope(part.margin) for part in parts]
            return reduce(ca.fmin, [ca.if_else(m > -np.inf, m, -1) for m in margins])

        margin = reduce(ca.fmax, map(all_of, re.split(r"\bor\b", text)))
        if not depends(margin, self._state):
            cause = f"{quote(text)} cannot change on the way; use a coordinate, tau or a u_ in it"
            raise ConfigError(cause, where)
        return margin

    @property
    def _state(self) -> ca.SX:
        return ca.vertcat(self.spacetime.x, self.spacetime.u, self.spacetime.tau)

    @cached_property
    def _numbers(self) -> Kernel:
        """The launch velocity, and each leg's duration where that is known beforehand."""
        durations = [
            ca.SX(1) if leg.duration is None or depends(leg.duration, self._state) else leg.duration
            for leg in self.legs
        ]
        return Kernel([self.spacetime.p], [self.velocity, ca.vertcat(*durations)])

    def problem(self, p: Array, arrivals: Sequence[Outcome] = ()) -> Launch:
        return (
            super()
            .problem(p, arrivals)
            .posed_as(Launch, start_velocity=self._numbers(p)[0], legs=self.legs)
        )

    def faults(self, trips: Problem) -> Iterator[Fault]:
        assert isinstance(trips, Launch)
        # A flight by proper time needs no time coordinate, and can leave a pole or the Big Bang.
        start, _ = first_event(trips)
        sound = np.isin(observers.flaws(self.spacetime, start, trips.p), _HARMLESS)
        sound &= np.isfinite(start).all(axis=1)
        alone = replace(trips, start=start, end=np.full_like(start, np.nan))
        for fault in event_faults(self.setting, alone, self.free | True, [self.place("start")] * 2):
            yield replace(fault, points=fault.points & ~sound)
        given = trips.end[:, ~self.unknown_end(trips)]
        cause = "a coordinate is not a finite real number; check its formula"
        yield Fault(np.logical_not(np.isfinite(given).all(axis=1)), self.place("end"), cause)
        cause = f"the end is not after the start; make its {quote(self.spacetime.names[0])} larger"
        yield Fault(
            trips.end[:, 0] <= trips.start[:, 0], self.place("end"), cause, Reason.END_BEFORE_START
        )
        for k in polar_angles(self.spacetime):
            name = quote(self.spacetime.names[k])
            cause = f"a launch needs the polar angle {name} from 0 to pi; give it within those"
            yield Fault(
                (trips.start[:, k] < 0) | (trips.start[:, k] > np.pi), self.place("start"), cause
            )
        where = (*self.where, "start_velocity")
        velocity, durations = self._numbers(trips.p)
        if self.circular:
            for points, cause in orbits.obstacles(self.spacetime, trips.start, trips.p):
                yield Fault(points, where, cause)
        yield velocity_fault(self.setting, start, velocity, trips.p, where)
        for i, duration in enumerate(durations.T):
            cause = f"a leg must last zero or more; give a proper time below {FOR_EVER:g}"
            possible = (duration >= 0) & (duration < FOR_EVER)
            yield Fault(~possible, (*self.where, "legs", i, "for"), cause)
        cause = "no leg takes any time; lengthen one"
        yield Fault(durations.sum(axis=1) == 0, (*self.where, "legs"), cause)
