"""Twins who choose their own thrust."""

from collections.abc import Iterator
from dataclasses import replace

import casadi as ca
import numpy as np

from twinopt.errors import ConfigError, quote
from twinopt.expressions import parse
from twinopt.numerics.kernel import Array, Kernel
from twinopt.problem.problem import Problem
from twinopt.solvers.optimal.mission import Mission
from twinopt.spacetime.metric import margins_of
from twinopt.study import names
from twinopt.study.events import Fault, velocity_fault
from twinopt.study.plans.base import Plan
from twinopt.study.plans.two_event import Given, Prescribed
from twinopt.study.setting import Setting
from twinopt.verify.outcome import Outcome
from twinopt.verify.timed_worldline import Worldline, peak_acceleration

GOALS = ("maximise", "maximize", "minimise", "minimize")
LIMITS = ("max_acceleration", "max_fuel")
VELOCITIES = ("start_velocity", "end_velocity")


class Optimal(Plan):
    may_end_freely = True

    def __init__(self, setting: Setting, name: str) -> None:
        super().__init__(setting, name)
        config: dict = dict(self.config)
        self.maximise = "maximise" in config or "maximize" in config
        if not (self.maximise or config.keys() & {*LIMITS, "match"}):
            raise ConfigError(
                "with no limit there is no youngest twin: flying ever closer to the speed of light "
                "takes proper time towards zero; add 'max_acceleration' or 'max_fuel'",
                self.where,
            )
        given = {
            key: setting.fixed(parse(config[key], (*self.where, key)))
            for key in LIMITS
            if key in config
        }
        rest = ca.SX.zeros(self.spacetime.dimension - 1)
        for key in VELOCITIES:
            if (value := config.get(key, "free")) != "free":
                given[key] = self.spatial(key, {} if value == "rest" else value, rest, True)
        self._given = list(given), Kernel([self.spacetime.p], list(given.values()) or [rest])
        keep = names.inequalities(config.get("keep", []), (*self.where, "keep"))
        self.keep = margins_of(tuple(replace(c, strict=True) for c in keep), setting.scope)
        self.inputs += [self.keep, *given.values()]
        self.model = self._model(config["match"]) if "match" in config else None

    def _model(self, name: str) -> Plan:
        from twinopt.study.plans.kinds import kind_of, plan  # which imports every kind

        twins = self.setting.config["twins"]
        others = [key for key, twin in twins.items() if kind_of(twin, key) in (Prescribed, Given)]
        what = "a twin with a prescribed acceleration or path"
        model = plan(self.setting, names.one_of(name, others, what, (*self.where, "match")))
        self.inputs += model.inputs
        return model

    def _numbers(self, p: Array) -> dict[str, Array]:
        keys, kernel = self._given
        return dict(zip(keys, kernel(p), strict=False))

    def faults(self, trips: Problem) -> Iterator[Fault]:
        yield from super().faults(trips)
        if self.model:
            yield from self.model.faults(self.model.problem(trips.p))
        for key, value in self._numbers(trips.p).items():
            where = (*self.where, key)
            if key in LIMITS:
                sound = (value[:, 0] >= 0) & np.isfinite(value[:, 0])
                yield Fault(~sound, where, "a limit cannot be negative; give zero or more")
            else:
                x = trips.start if key == "start_velocity" else trips.end
                yield velocity_fault(self.setting, x, value, trips.p, where)

    def solve_one(self, trip: Problem, guess: Worldline | None = None) -> list[Outcome]:
        from twinopt.solvers.optimal.solve import solve_optimal  # slow to import, and often unused

        limits: dict = dict.fromkeys((*LIMITS, *VELOCITIES))
        if self.model:
            (matched,) = self.model.solve_one(self.model.problem(trip.p))
            if not matched.worldline:
                cause = f"{quote(self.model.name)}, which sets the limits, is not solved"
                return [Outcome(matched.reason, f"{cause}: {matched.message}")]
            u = matched.worldline.at(matched.worldline.span).four_velocity
            copied = dict(zip(VELOCITIES, u[:, 1:] / u[:, :1], strict=True))
            limits |= {key: v for key, v in copied.items() if key not in self.config}
            if not matched.worldline.impulses:
                limits["max_acceleration"] = peak_acceleration(matched.worldline)
        for key, value in self._numbers(trip.p).items():
            limits[key] = float(value[0, 0]) if key in LIMITS else value[0]
        any_winding = "winding" not in self.config
        mission = Mission(self.maximise, **limits, keep=self.keep, any_winding=any_winding)
        return [solve_optimal(self.spacetime, mission, trip)]
