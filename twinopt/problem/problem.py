"""What is asked of a solver, as one type for each kind of question.

All numbers are in the user's chart and in geometric units.
"""

from dataclasses import dataclass, field, fields, replace
from typing import Any, Literal, Self, TypeVar

import casadi as ca
import numpy as np

from twinopt.numerics.kernel import Array, depends
from twinopt.problem.sensitivity import Sensitivity
from twinopt.spacetime import orbits
from twinopt.spacetime.metric import Spacetime

FOR_EVER = 1e60
"""The proper time that stands for "never". It is beyond any trip in any units, and small enough
that the squares of quantities which grow with it do not overflow."""

Velocity = Array | Literal["circular"] | None
"""dx^i/dt, (n - 1,) or (B, n - 1); that of the circular geodesic there; or None if free."""


@dataclass(frozen=True)
class Objective:
    """`quantity` is "proper_time", "fuel", or the index of a free coordinate of the end."""

    quantity: Literal["proper_time", "fuel"] | int
    maximise: bool


@dataclass(frozen=True, eq=False)
class Limits:
    """Those that are None do not apply."""

    max_acceleration: float | None = None
    max_fuel: float | None = None
    max_proper_time: float | None = None
    keep: ca.SX = field(default_factory=lambda: ca.SX(0, 1))

    @property
    def names(self) -> list[str]:
        """The config's keys for the bounds that are given."""
        return [key for key, bound in vars(self).items() if key != "keep" and bound is not None]


@dataclass(frozen=True, eq=False)
class Waypoint:
    """An event to pass, shape (n,), with NaN for its free coordinates."""

    event: Array
    velocity: Velocity = None


@dataclass(frozen=True, eq=False)
class Leg:
    """One stage of a launched flight, in the spacetime's symbols x, u, tau and p.

    `thrust` and `kick`, (n - 1,), are along the twin's own axes. The leg ends after `duration`
    of proper time, or when `until` turns from negative to zero or more.
    """

    thrust: ca.SX | None = None
    kick: ca.SX | None = None
    duration: ca.SX | None = None
    until: ca.SX | None = None


Kind = TypeVar("Kind", bound="Problem")


@dataclass(frozen=True, eq=False)
class Problem:
    """What all kinds of question share: B pairs of events. What takes one path expects B = 1.

    `p`, (B, k), holds the swept parameters. `start` and `end` are (B, n), with NaN for a free
    coordinate of the end. `turns`, (B, n), holds the whole periods to add to each coordinate of
    `end`; with `any_winding` they are the solver's to choose.
    """

    spacetime: Spacetime
    p: Array
    start: Array
    end: Array
    turns: Array
    tolerance: float
    any_winding: bool = False
    end_error: Array | None = None  # (B, n), where the end is another twin's result
    sensitivity: Sensitivity | None = None  # to the K constants that were rounded
    constants: Array | None = None  # (B, K)
    roundoff: Array | None = None  # (B, K): how far each may be from what was typed

    def __len__(self) -> int:
        return len(self.p)

    def __getitem__(self, which: int | slice | Array) -> Self:
        rows = slice(which, which + 1) if isinstance(which, int | np.integer) else which
        each = {k: v for k, v in vars(self).items() if isinstance(v, np.ndarray) and v.ndim == 2}
        chosen: dict[str, Any] = {name: values[rows] for name, values in each.items()}
        return replace(self, **chosen)

    def posed_as(self, kind: type[Kind], **own: Any) -> Kind:
        """Another question about the same events."""
        return kind(**{shared.name: getattr(self, shared.name) for shared in fields(Problem)} | own)

    def winding(self, turns: Array) -> Self:
        return replace(self, turns=np.broadcast_to(turns, self.turns.shape))

    @property
    def windings(self) -> list[int | None]:
        """Each path's turns of the last periodic coordinate, as a row reports them."""
        periodic = self.spacetime.periodic
        return self.turns[:, periodic[-1]].astype(int).tolist() if periodic else [None] * len(self)

    def in_free_fall(self) -> "TwoEvent":
        """The same events and winding, with no engine and no other condition."""
        return self.posed_as(TwoEvent)

    @property
    def keep(self) -> ca.SX:
        """A column of margins, in x and p, that must not be negative along the path."""
        return ca.SX(0, 1)

    @property
    def terms(self) -> ca.SX:
        """Every formula that steers or bounds the twin. Like the metric's own, they can break a
        symmetry or hide a narrow feature."""
        return self.keep


@dataclass(frozen=True, eq=False, kw_only=True)
class TwoEvent(Problem):
    """Which path joins the events in free fall, or under an `acceleration`, the a^i in x and p?"""

    acceleration: ca.SX | None = None
    ipopt_only: bool = False  # no pass of refinement, and no point of a sweep, is left to Newton

    def in_free_fall(self) -> "TwoEvent":
        return replace(self, acceleration=None)

    @property
    def terms(self) -> ca.SX:
        return self.keep if self.acceleration is None else self.acceleration


@dataclass(frozen=True, eq=False, kw_only=True)
class AlongPath(Problem):
    """How much does a twin age along a given `path`, the x^i in time and p?"""

    path: ca.SX

    @property
    def terms(self) -> ca.SX:
        return self.path


@dataclass(frozen=True, eq=False, kw_only=True)
class Launch(Problem):
    """Where do her `legs` take a twin who starts with some dx^i/dt, (B, n - 1)?"""

    start_velocity: Array
    legs: tuple[Leg, ...]

    @property
    def terms(self) -> ca.SX:
        return ca.veccat(self.keep, *(leg.thrust for leg in self.legs if leg.thrust is not None))


@dataclass(frozen=True, eq=False, kw_only=True)
class Mission(Problem):
    """Which thrust is best for an `objective`, within some `limits`?"""

    objective: Objective
    limits: Limits = field(default_factory=Limits)
    start_velocity: Velocity = None
    end_velocity: Velocity = None
    waypoints: tuple[Waypoint, ...] = ()

    @property
    def keep(self) -> ca.SX:
        return self.limits.keep

    def stations(self) -> tuple[Array, list[Velocity]]:
        """The start, the waypoints and the end, with their velocities. A circular orbit's is given
        as numbers unless it depends on a free coordinate."""
        space, via = self.spacetime, self.waypoints
        events = np.vstack([self.start, *(point.event for point in via), self.end])
        given = [self.start_velocity, *(point.velocity for point in via), self.end_velocity]
        velocities: list[Velocity] = []
        for event, velocity in zip(events, given, strict=True):
            free = np.flatnonzero(np.isnan(event)).tolist()
            if isinstance(velocity, str) and not depends(space.g, space.x[free, 0]):
                velocity = orbits.circular(space, np.nan_to_num(event), self.p[0])
            velocities.append(np.ravel(velocity) if isinstance(velocity, np.ndarray) else velocity)
        return events, velocities


class LightRay(Problem):
    """Is this a ray of light between the events?"""
