"""Twins who fall freely, or follow a prescribed acceleration or path, between two events."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import casadi as ca
import numpy as np

from twinopt.config.events import Fault
from twinopt.config.plans.base import Others, Plan
from twinopt.config.setting import Setting
from twinopt.errors import ConfigError
from twinopt.numerics.kernel import Array, Kernel, depends
from twinopt.problem.given import GivenPath
from twinopt.problem.outcome import Outcome, Reason
from twinopt.problem.problem import AlongPath, Problem, TwoEvent
from twinopt.spacetime.metric import Formula


class _BetweenEvents(Plan):
    acceleration: ca.SX | None = None

    def problem(self, p: Array, arrivals: Sequence[Outcome] = ()) -> TwoEvent:
        options = {"ipopt_only": self.setting.config.get("solver") == "ipopt"}
        return (
            super()
            .problem(p, arrivals)
            .posed_as(TwoEvent, acceleration=self.acceleration, **options)
        )


class Prescribed(_BetweenEvents):
    def __init__(self, setting: Setting, name: str, others: Others) -> None:
        super().__init__(setting, name, others)
        idle = ca.SX.zeros(self.spacetime.dimension - 1)
        a = self.spatial("acceleration", self.config.get("acceleration", {}), idle)
        self.acceleration = None if a.is_zero() else a

    @property
    def terms(self) -> list[ca.SX]:
        return [] if self.acceleration is None else [self.acceleration]


class Census(_BetweenEvents):
    @property
    def chooses_winding(self) -> bool:
        return "winding" not in self.config


class Given(Plan):
    def __init__(self, setting: Setting, name: str, others: Others) -> None:
        super().__init__(setting, name, others)
        self._place = self.place_in_time()

    @cached_property
    def path(self) -> GivenPath:
        return GivenPath.of(self.spacetime, Formula.of(self.spacetime, self._place))

    @property
    def given_path(self) -> ca.SX:
        return self._place

    def problem(self, p: Array, arrivals: Sequence[Outcome] = ()) -> AlongPath:
        return super().problem(p, arrivals).posed_as(AlongPath, path=self._place)

    def place_in_time(self) -> ca.SX:
        """The spatial coordinates, as formulas in time and the swept parameters."""
        path = self.config["path"]
        place = self.spatial("path", {} if isinstance(path, str) else path, self.start[1:])
        if depends(place, self.spacetime.x[1:]):
            time = self.setting.coordinates[0]
            cause = f"a path gives each coordinate from time alone; use only {time}"
            raise ConfigError(cause, (*self.where, "path"))
        return place

    @cached_property
    def along(self) -> Kernel:
        """From a time and the swept values to the event and dx/dt, even if nobody can fly it."""
        t = self.spacetime.x[0]
        x = ca.vertcat(t, self._place)
        return Kernel([t, self.spacetime.p], [x, ca.densify(ca.jacobian(x, t))])

    def faults(self, trips: Problem) -> Iterator[Fault]:
        yield from super().faults(trips)
        cause = "a path is a formula in the first coordinate, which must rise from start to end"
        yield Fault(trips.end[:, 0] <= trips.start[:, 0], (*self.where, "path"), cause)
        x, missed, _ = self.path.misses(trips)
        is_end_known = not self.unknown_end(trips).any()
        for side, event in enumerate(("start", "end")[: 1 + is_end_known]):
            for i in np.flatnonzero(missed[side].any(axis=0)):
                wanted = (trips.start, trips.end)[side]
                sizes = f" ({x[side, 0, i]:.10g}, not {wanted[0, i]:.10g})" * (len(trips) == 1)
                yield Fault(
                    missed[side, :, i],
                    (*self.where, "path"),
                    f"the path misses the {event} in {self.spacetime.names[i]}{sizes}; change it, "
                    f"or give this twin its own '{event}'",
                    Reason.PATH_MISSES_EVENT,
                )
