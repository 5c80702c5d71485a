"""What an optimised twin wants, and what it may not do."""

from dataclasses import dataclass

import casadi as ca

from twinopt.numerics.kernel import Array


@dataclass(frozen=True, eq=False)
class Mission:
    """Limits that are None do not apply.

    Velocities are dx^i/dt in the user's chart, or None where the twin may choose. `keep` is a
    column of margins, in the spacetime's x and p, that must not be negative along the path. With
    `any_winding`, every winding is searched; otherwise the trip's own is meant.
    """

    maximise: bool
    max_acceleration: float | None
    max_fuel: float | None
    start_velocity: Array | None
    end_velocity: Array | None
    keep: ca.SX
    any_winding: bool

    @property
    def velocities(self) -> tuple[Array | None, Array | None]:
        return self.start_velocity, self.end_velocity

    @property
    def has_engine(self) -> bool:
        return self.max_acceleration != 0 and self.max_fuel != 0
