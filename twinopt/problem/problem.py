"""What is asked of a solver: boundary conditions, an objective and constraints.

Every kind of twin is one `Problem`, and so is a ray of light. All numbers are in the user's
chart and in geometric units.
"""

from dataclasses import dataclass, field, replace
from typing import Any, Literal

import casadi as ca
import numpy as np

from twinopt.numerics.kernel import Array
from twinopt.problem.sensitivity import Sensitivity
from twinopt.spacetime.metric import Spacetime

FOR_EVER = 1e60
"""A proper time in any units. Squares of what grows with it still do not overflow."""

Velocity = Array | Literal["circular"] | None
"""dx^i/dt, (n - 1,) or (B, n - 1); that of the circular geodesic there; or None if free."""


@dataclass(frozen=True)
class Objective:
    """`quantity` is "proper_time", "fuel", or the index of a free coordinate of the end."""

    quantity: Literal["proper_time", "fuel"] | int
    maximise: bool


@dataclass(frozen=True, eq=False)
class Limits:
    """Those that are None do not apply. `keep` is a column of margins, in the spacetime's x and
    p, that must not be negative along the path."""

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


@dataclass(frozen=True, eq=False)
class Problem:
    """B paths that differ only in their events and parameters. What takes one path expects B = 1.

    `p`, (B, k), holds the swept parameters. `start` and `end` are (B, n), with NaN for a free
    coordinate of the end. `turns`, (B, n), holds the whole periods to add to each coordinate of
    `end`; with `any_winding` they are the solver's to choose.

    A twin is steered by at most one of `acceleration` (the a^i, in x and p), `path` (the x^i, in
    time and p), `legs` and `objective`. With none, it falls freely.
    """

    spacetime: Spacetime
    p: Array
    start: Array
    end: Array
    turns: Array
    tolerance: float
    ipopt_only: bool = False
    any_winding: bool = False
    lightlike: bool = False
    start_velocity: Velocity = None
    end_velocity: Velocity = None
    acceleration: ca.SX | None = None
    path: ca.SX | None = None
    legs: tuple[Leg, ...] = ()
    objective: Objective | None = None
    limits: Limits = field(default_factory=Limits)
    waypoints: tuple[Waypoint, ...] = ()
    end_error: Array | None = None  # (B, n), where the end is another twin's result
    sensitivity: Sensitivity | None = None  # to the K constants that were rounded
    constants: Array | None = None  # (B, K)
    roundoff: Array | None = None  # (B, K): how far each may be from what was typed

    def __len__(self) -> int:
        return len(self.p)

    def __getitem__(self, which: int | slice | Array) -> "Problem":
        rows = slice(which, which + 1) if isinstance(which, int | np.integer) else which
        each = {k: v for k, v in vars(self).items() if isinstance(v, np.ndarray) and v.ndim == 2}
        chosen: dict[str, Any] = {name: values[rows] for name, values in each.items()}
        return replace(self, **chosen)

    def winding(self, turns: Array) -> "Problem":
        return replace(self, turns=np.broadcast_to(turns, self.turns.shape))

    @property
    def windings(self) -> list[int | None]:
        """Each path's turns of the last periodic coordinate, as a row reports them."""
        periodic = self.spacetime.periodic
        return self.turns[:, periodic[-1]].astype(int).tolist() if periodic else [None] * len(self)

    def in_free_fall(self) -> "Problem":
        """The same events and winding, with no engine and no other condition."""
        events = self.p, self.start, self.end, self.turns
        free = Problem(self.spacetime, *events, self.tolerance, self.ipopt_only, self.any_winding)
        return replace(
            free, sensitivity=self.sensitivity, constants=self.constants, roundoff=self.roundoff
        )

    @property
    def terms(self) -> ca.SX:
        """Every formula that steers or bounds the twin. Like the metric's own, they can break a
        symmetry or hide a narrow feature."""
        parts = [self.acceleration, self.path, self.limits.keep, *(leg.thrust for leg in self.legs)]
        return ca.veccat(ca.SX(0, 1), *(part for part in parts if part is not None))
