"""Twins who choose their own thrust."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from twinopt.config import names
from twinopt.config.events import Fault, velocity_fault
from twinopt.config.plans.base import Others, Plan
from twinopt.config.plans.two_event import Given, Prescribed
from twinopt.config.setting import Setting
from twinopt.errors import ConfigError, Where, quote
from twinopt.formulas.expressions import parse
from twinopt.numerics import roots
from twinopt.numerics.kernel import Array, Kernel, depends
from twinopt.problem.outcome import Reason
from twinopt.problem.problem import Limits, Mission, Objective, Problem, Velocity, Waypoint
from twinopt.problem.worldline import Worldline
from twinopt.spacetime import observers, orbits
from twinopt.spacetime.metric import margins_of
from twinopt.verify.advice import OPTIMUM_TOLERANCE

GOALS = ("maximise", "maximize", "minimise", "minimize")
LIMITS = ("max_acceleration", "max_fuel", "max_proper_time")
VELOCITIES = ("start_velocity", "end_velocity")
MAX_WAYPOINTS = 20  # each adds at least one phase to the optimiser's problem
_SAMPLES = 600  # along a matched path, to bracket the maxima of its felt acceleration


@dataclass(frozen=True)
class _Station:
    """The start, a waypoint or the end. `velocity` is dx^i/dt, "circular", or None if free."""

    event: ca.SX
    velocity: ca.SX | str | None
    where: Where  # of the velocity


class Optimal(Plan):
    may_end_freely = True

    def __init__(self, setting: Setting, name: str, others: Others) -> None:
        super().__init__(setting, name, others)
        config: dict[str, Any] = dict(self.config)
        self.limits = {
            key: setting.fixed(parse(config[key], (*self.where, key)))
            for key in LIMITS
            if key in config
        }
        keep = names.inequalities(config.get("keep", []), (*self.where, "keep"))
        self.keep = margins_of(tuple(replace(c, strict=True) for c in keep), setting.scope)
        self.inputs += [self.keep, *self.limits.values()]
        if len(via := config.get("via", [])) > MAX_WAYPOINTS:
            cause = f"there are more than the limit of {MAX_WAYPOINTS} waypoints; split the trip"
            raise ConfigError(cause, (*self.where, "via"))
        first, last = (
            self._station(event, config.get(key, "free"), (*self.where, key))
            for event, key in zip((self.start, self.end), VELOCITIES, strict=True)
        )
        self.stations = [first, *map(self._waypoint, range(len(via)), via), last]
        self.model = self._model(config["match"], others) if "match" in config else None
        self.objective = self._objective(config)

    @property
    def chooses_winding(self) -> bool:
        return "winding" not in self.config

    @property
    def tolerance(self) -> float:
        return max(super().tolerance, OPTIMUM_TOLERANCE)

    @property
    def terms(self) -> list[ca.SX]:
        found = [self.keep, *self.limits.values(), *(self.model.terms if self.model else [])]
        found += [station.event - self.start for station in self.stations[1:-1]]
        for station in self.stations:
            # A free coordinate is taken at the start's value, where nothing else is known of it.
            event, velocity = ca.SX(station.event), station.velocity
            for k in np.flatnonzero(_unset(event)).tolist():
                event[k] = self.start[k]
            if isinstance(velocity, str):
                circular = orbits.circular_velocity(self.spacetime)
                velocity = ca.substitute(circular, self.spacetime.x, event)
            found += [] if velocity is None else [self.rate_squared(event, velocity)]
        return found

    @property
    def is_stationary(self) -> bool:
        return False

    def _station(self, event: ca.SX, typed: Any, where: Where) -> _Station:
        if typed == "circular":
            orbits.require_angle(self.spacetime, where)
        if typed in ("free", "circular"):
            return _Station(event, None if typed == "free" else typed, where)
        if typed != "rest" and not isinstance(typed, Mapping):
            cause = f"found {quote(typed)}; give rest, free, circular or {{coordinate: rate, ...}}"
            raise ConfigError(cause, where)
        axes, rates = self.spacetime.names[1:], {} if typed == "rest" else typed
        return _Station(event, self._vector(rates, axes, 0.0, where), where)

    def _vector(self, values: Any, axes: tuple[str, ...], default: float, where: Where) -> ca.SX:
        vector = ca.SX(np.full(len(axes), default))
        for name, expression in names.components(values, axes, where).items():
            if expression.text != "free" or "free" in self.setting.places or default == 0:
                vector[axes.index(name)] = self.setting.fixed(expression)
        self.inputs.append(vector)
        return vector

    def _waypoint(self, index: int, typed: Mapping[str, Any]) -> _Station:
        where = (*self.where, "via", index)
        place = {key: value for key, value in typed.items() if key != "velocity"}
        for key, value in place.items():
            if isinstance(value, Mapping):
                raise ConfigError("a coordinate is one value; give a number", (*where, key))
        event = self._vector(place, self.spacetime.names, np.nan, where)
        if _unset(event)[1:].all() and typed.get("velocity", "free") == "free":
            raise ConfigError(
                "any flight passes this waypoint; give it a place or a velocity", where
            )
        return self._station(event, typed.get("velocity", "free"), (*where, "velocity"))

    def _objective(self, config: dict[str, Any]) -> Objective:
        key = next(key for key in GOALS if key in config)
        where, maximise, coordinates = (*self.where, key), key[:3] == "max", self.spacetime.names
        choices = ["proper_time", "fuel", *coordinates]
        name = names.one_of(config[key], choices, "an objective", where)
        if name == "fuel" and maximise:
            raise ConfigError("any amount of fuel can be wasted; use 'minimise: fuel'", where)
        if name in coordinates and not self.free[coordinates.index(name)]:
            cause = f"the end's {quote(name)} is given, so nothing can change it; make it 'free'"
            raise ConfigError(cause, where)
        # Without a limit on the engine, the infimum is a path of light, which no twin attains.
        if not (maximise or config.keys() & {"max_acceleration", "max_fuel", "match"}):
            causes = {
                "proper_time": "youngest twin: flying ever closer to the speed of light takes "
                "proper time towards zero",
                coordinates[
                    0
                ]: "soonest arrival: a twin can always fly closer to the speed of light",
            }
            if name in causes and (name == "proper_time" or "keep" not in config):
                cause = f"with no limit there is no {causes[name]}"
                raise ConfigError(f"{cause}; add 'max_acceleration' or 'max_fuel'", self.where)
        if name in coordinates:
            return Objective(coordinates.index(name), maximise)
        return Objective("fuel" if name == "fuel" else "proper_time", maximise)

    def _model(self, name: str, others: Others) -> Plan:
        twins = self.setting.config["twins"]
        choices = [key for key in twins if others.kind(key) in (Prescribed, Given)]
        what = "a twin with a prescribed acceleration or path"
        model = others.plan(names.one_of(name, choices, what, (*self.where, "match")))
        self.inputs += model.inputs
        return model

    @cached_property
    def _numbers(self) -> Kernel:
        """The limits, the waypoints, then every station's velocity, or zeros."""
        rest = ca.SX.zeros(self.spacetime.dimension - 1)
        rates = [s.velocity if isinstance(s.velocity, ca.SX) else rest for s in self.stations]
        events = ca.horzcat(*(station.event for station in self.stations)).T
        outputs = [ca.vertcat(ca.SX(0, 1), *self.limits.values()), events, ca.horzcat(*rates).T]
        return Kernel([self.spacetime.p], outputs, [1, 2])

    def faults(self, trips: Problem) -> Iterator[Fault]:
        yield from super().faults(trips)
        if self.model:
            faults = self.model.faults(self.model.problem(trips.p))
            yield from (replace(fault, reason=Reason.BAD_POINT) for fault in faults)
        limits, events, rates = self._numbers(trips.p)
        for key, value in zip(self.limits, limits.T, strict=True):
            cause = "a limit cannot be negative; give zero or more"
            yield Fault(~((value >= 0) & np.isfinite(value)), (*self.where, key), cause)
            if key == "max_proper_time":
                yield Fault(
                    value == 0, (*self.where, key), "every flight ages; give more than zero"
                )
        events[:, -1] = trips.end
        yield from self._waypoint_faults(trips, events)
        for k, station in enumerate(self.stations):
            yield from self._velocity_faults(station, events[:, k], rates[:, k], trips.p)

    def _waypoint_faults(self, trips: Problem, events: Array) -> Iterator[Fault]:
        space, latest = self.spacetime, np.fmax.accumulate(events[..., 0], axis=1)
        for k, station in enumerate(self.stations[1:-1], 1):
            where, x, unset = (*self.where, "via", k - 1), events[:, k], _unset(station.event)
            cause = "a coordinate is not a finite real number; check its formula"
            yield Fault(~np.isfinite(x[:, ~unset].sum(axis=1)), where, cause)
            x = observers.off_axis(space, np.where(np.isfinite(x), x, trips.start), trips.p)
            if not depends(
                ca.veccat(space.g, space.domain), space.x[np.flatnonzero(unset).tolist(), 0]
            ):
                cause = "the waypoint is outside the metric's domain, or on a singularity; move it"
                flaws = observers.flaws(space, x, trips.p)
                yield Fault(
                    np.isin(flaws, (observers.Flaw.OUTSIDE, observers.Flaw.SINGULAR)), where, cause
                )
            early = (events[:, k, 0] <= latest[:, k - 1]) | (events[:, k, 0] >= trips.end[:, 0])
            cause = "its time is out of order; waypoints follow each other, between start and end"
            yield Fault(early, where, cause, Reason.END_BEFORE_START)

    def _velocity_faults(self, station: _Station, x: Array, v: Array, p: Array) -> Iterator[Fault]:
        """At an event whose free coordinates matter to the metric, the solver judges."""
        space = self.spacetime
        if isinstance(station.velocity, ca.SX):
            yield velocity_fault(self.setting, x, v, p, station.where)
        elif station.velocity and not depends(
            space.g, space.x[np.flatnonzero(np.isnan(x).any(axis=0)).tolist(), 0]
        ):
            for points, cause in orbits.obstacles(space, np.nan_to_num(x), p):
                yield Fault(points, station.where, cause)

    def mission(self, trip: Problem, matched: Worldline | None = None) -> Mission:
        """The whole problem at one point. `matched` is the path of the `model`, if there is one."""
        values, events, rates = (numbers[0] for numbers in self._numbers(trip.p))
        limits = dict(zip(self.limits, values.tolist(), strict=True))
        velocities: list[Velocity] = [
            v if isinstance(s.velocity, ca.SX) else "circular" if s.velocity else None
            for s, v in zip(self.stations, rates, strict=True)
        ]
        if matched:
            u = matched.at(matched.span).four_velocity
            for k, key in zip((0, -1), VELOCITIES, strict=True):
                velocities[k] = velocities[k] if key in self.config else u[k, 1:] / u[k, 0]
            if not matched.impulses:
                limits.setdefault("max_acceleration", _greatest_acceleration(matched))
        return trip.posed_as(
            Mission,
            start_velocity=velocities[0],
            end_velocity=velocities[-1],
            objective=self.objective,
            limits=Limits(**limits, keep=self.keep),
            waypoints=tuple(map(Waypoint, events[1:-1], velocities[1:-1])),
        )


def _greatest_acceleration(path: Worldline) -> float:
    """The greatest felt acceleration, to all its digits; a row's own is sampled."""

    def lowered(time: Array) -> Array:
        return -path.at(time).felt_acceleration[:, None]

    times = np.unique(path.sample(_SAMPLES).time)
    return float(-np.nanmin(lowered(np.append(times, roots.dips(lowered, times, signed=True)))))


def _unset(event: ca.SX) -> Array:
    """Which coordinates of an event were left free."""
    return np.array([c.is_constant() and np.isnan(float(c)) for c in ca.densify(event).nonzeros()])
