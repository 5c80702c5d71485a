"""A twin's settings, compiled: its trips at any points of the sweep, and how to solve them."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property

import casadi as ca
import numpy as np

from twinopt.errors import ConfigError, Where, quote
from twinopt.expressions import parse
from twinopt.kernel import Array, Kernel, column, depends, uses
from twinopt.spacetime.metric import margins_of
from twinopt.study import names
from twinopt.study.events import Fault, event_faults, velocity_fault
from twinopt.study.schema import Twin, Values
from twinopt.study.setting import Setting
from twinopt.twins.census import all_geodesics
from twinopt.twins.continuation import solve_line
from twinopt.twins.given import GivenPath, solve_given
from twinopt.twins.optimal.mission import Mission
from twinopt.twins.trip import Outcome, Trips
from twinopt.twins.worldline import peak_acceleration

MAX_WINDING = 1000

Answers = Iterator[tuple[int, list[Outcome]]]

_GOALS = ("maximise", "maximize", "minimise", "minimize")
_LIMITS = ("max_acceleration", "max_fuel")
_VELOCITIES = ("start_velocity", "end_velocity")


class Plan:
    """What every kind of twin has. `inputs` gathers all that its answer can depend on."""

    block = 1  # how many points of a sweep are best solved together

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
            if is_free and not (key == "end" and isinstance(self, Optimal)):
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

    def trips(self, p: Array) -> Trips:
        start, end, turns = self._events(p)
        turns = np.where(np.abs(turns - np.rint(turns)) < 1e-9, np.rint(turns), turns)
        ipopt_only = self.setting.config.get("solver") == "ipopt"
        return Trips(p, start, end, turns, self.setting.tolerance, ipopt_only)

    def faults(self, trips: Trips) -> Iterator[Fault]:
        places: list[Where] = [
            (*self.where, k) if k in self.config else (k,) for k in ("start", "end")
        ]
        yield from event_faults(self.setting, trips, self.free, places)
        whole = (trips.turns == np.rint(trips.turns)) & (np.abs(trips.turns) <= MAX_WINDING)
        cause = f"a winding counts turns; give a whole number, up to {MAX_WINDING} either way"
        yield Fault(~whole.all(axis=1), (*self.where, "winding"), cause)

    def solve(self, trips: Trips, x: Array) -> Answers:
        """The outcomes of sound trips, at the increasing values x of one swept parameter."""
        for i in range(len(trips)):
            yield i, self.solve_one(trips[i])

    def solve_one(self, trip: Trips) -> list[Outcome]:
        return next(self.solve(trip, np.zeros(1)))[1]


class Prescribed(Plan):
    block = 2048  # each block pays for two cold starts

    def __init__(self, setting: Setting, name: str) -> None:
        super().__init__(setting, name)
        idle = ca.SX.zeros(self.spacetime.dimension - 1)
        a = self.spatial("acceleration", self.config.get("acceleration", {}), idle)
        self.acceleration = None if a.is_zero() else a

    def solve(self, trips: Trips, x: Array) -> Answers:
        for i, outcome in solve_line(self.spacetime, self.acceleration, trips, x):
            yield i, [outcome]


class Census(Plan):
    def solve_one(self, trip: Trips) -> list[Outcome]:
        return all_geodesics(self.spacetime, trip, one_winding="winding" in self.config)


class Given(Plan):
    block = 32

    def __init__(self, setting: Setting, name: str) -> None:
        super().__init__(setting, name)
        path = self.config["path"]
        place = self.spatial("path", {} if isinstance(path, str) else path, self.start[1:])
        if depends(place, self.spacetime.x[1:]):
            cause = (
                f"a path gives each coordinate from time alone; use only {setting.coordinates[0]}"
            )
            raise ConfigError(cause, (*self.where, "path"))
        self.path = GivenPath(self.spacetime, place)

    def faults(self, trips: Trips) -> Iterator[Fault]:
        yield from super().faults(trips)
        x, missed, _ = self.path.misses(trips)
        for side, event in enumerate(("start", "end")):
            for i in np.flatnonzero(missed[side].any(axis=0)):
                wanted = (trips.start, trips.end)[side]
                sizes = f" ({x[side, 0, i]:.10g}, not {wanted[0, i]:.10g})" * (len(trips) == 1)
                yield Fault(
                    missed[side, :, i],
                    (*self.where, "path"),
                    f"the path misses the {event} in {self.spacetime.names[i]}{sizes}; change it, "
                    f"or give this twin its own '{event}'",
                    "no_path",
                )

    def solve_one(self, trip: Trips) -> list[Outcome]:
        return [solve_given(self.path, trip)]


class Optimal(Plan):
    def __init__(self, setting: Setting, name: str) -> None:
        super().__init__(setting, name)
        config: dict = dict(self.config)
        self.maximise = "maximise" in config or "maximize" in config
        if not (self.maximise or config.keys() & {*_LIMITS, "match"}):
            raise ConfigError(
                "with no limit there is no youngest twin: flying ever closer to the speed of light "
                "takes proper time towards zero; add 'max_acceleration' or 'max_fuel'",
                self.where,
            )
        given = {
            key: setting.fixed(parse(config[key], (*self.where, key)))
            for key in _LIMITS
            if key in config
        }
        rest = ca.SX.zeros(self.spacetime.dimension - 1)
        for key in _VELOCITIES:
            if (value := config.get(key, "free")) != "free":
                given[key] = self.spatial(key, {} if value == "rest" else value, rest, True)
        self._given = list(given), Kernel([self.spacetime.p], list(given.values()) or [rest])
        keep = names.inequalities(config.get("keep", []), (*self.where, "keep"))
        self.keep = margins_of(tuple(replace(c, strict=True) for c in keep), setting.scope)
        self.inputs += [self.keep, *given.values()]
        self.model = self._model(config["match"]) if "match" in config else None

    def _model(self, name: str) -> Plan:
        twins = self.setting.config["twins"]
        others = [key for key, twin in twins.items() if _kind(twin, key) in (Prescribed, Given)]
        what = "a twin with a prescribed acceleration or path"
        model = plan(self.setting, names.one_of(name, others, what, (*self.where, "match")))
        self.inputs += model.inputs
        return model

    def _numbers(self, p: Array) -> dict[str, Array]:
        keys, kernel = self._given
        return dict(zip(keys, kernel(p), strict=False))

    def faults(self, trips: Trips) -> Iterator[Fault]:
        yield from super().faults(trips)
        if self.model:
            yield from self.model.faults(self.model.trips(trips.p))
        for key, value in self._numbers(trips.p).items():
            where = (*self.where, key)
            if key in _LIMITS:
                sound = (value[:, 0] >= 0) & np.isfinite(value[:, 0])
                yield Fault(~sound, where, "a limit cannot be negative; give zero or more")
            else:
                x = trips.start if key == "start_velocity" else trips.end
                yield velocity_fault(self.setting, x, value, trips.p, where)

    def solve_one(self, trip: Trips) -> list[Outcome]:
        from twinopt.twins.optimal.solve import solve_optimal  # slow to import, and often unused

        limits: dict = dict.fromkeys((*_LIMITS, *_VELOCITIES))
        if self.model:
            (matched,) = self.model.solve_one(self.model.trips(trip.p))
            if not matched.worldline:
                cause = f"{quote(self.model.name)}, which sets the limits, is not solved"
                return [Outcome(matched.status, f"{cause}: {matched.message}")]
            u = matched.worldline.at(matched.worldline.span).four_velocity
            copied = dict(zip(_VELOCITIES, u[:, 1:] / u[:, :1], strict=True))
            limits |= {key: v for key, v in copied.items() if key not in self.config}
            if not matched.worldline.impulses:
                limits["max_acceleration"] = peak_acceleration(matched.worldline)
        for key, value in self._numbers(trip.p).items():
            limits[key] = float(value[0, 0]) if key in _LIMITS else value[0]
        any_winding = "winding" not in self.config
        mission = Mission(self.maximise, **limits, keep=self.keep, any_winding=any_winding)
        return [solve_optimal(self.spacetime, mission, trip)]


def _kind(twin: Twin, name: str) -> Callable[[Setting, str], Plan]:
    kinds = {"acceleration": Prescribed, "path": Given, "geodesics": Census}
    kinds |= dict.fromkeys(_GOALS, Optimal)
    chosen = [key for key in twin if key in kinds]
    if "path" in twin and "winding" in twin:
        chosen.append("winding")
    if len(chosen) > 1:
        cause = f"{quote(chosen[0])} and {quote(chosen[1])} exclude each other; make two twins"
        raise ConfigError(cause, ("twins", name, chosen[1]))
    kind = kinds[chosen[0]] if chosen else Prescribed
    for key in (*_LIMITS, *_VELOCITIES, "keep", "match"):
        if key in twin and kind is not Optimal:
            cause = "only an optimised twin has this; add 'maximise: proper_time', or remove it"
            raise ConfigError(cause, ("twins", name, key))
    return kind


def plan(setting: Setting, name: str) -> Plan:
    return _kind(setting.config["twins"][name], name)(setting, name)
