"""What a twin is asked to do, and what comes of it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from twinopt.kernel import Array
from twinopt.twins.worldline import Worldline

Status = Literal["solved", "no_path", "failed"]


@dataclass(frozen=True)
class Trips:
    """B pairs of events, in the user's chart. Functions that take one trip expect B = 1.

    `p`, (B, k), holds the swept parameters. `turns`, (B, n), holds the whole periods to add to
    each coordinate of `end`. A free coordinate of `end` is NaN.
    """

    p: Array
    start: Array
    end: Array
    turns: Array
    tolerance: float
    ipopt_only: bool = False

    def __len__(self) -> int:
        return len(self.p)

    def __getitem__(self, which: int | slice | Array) -> "Trips":
        rows = slice(which, which + 1) if isinstance(which, int | np.integer) else which
        return replace(
            self, p=self.p[rows], start=self.start[rows], end=self.end[rows], turns=self.turns[rows]
        )

    def winding(self, turns: Array) -> "Trips":
        return replace(self, turns=np.broadcast_to(turns, self.turns.shape))


@dataclass(frozen=True, slots=True)
class Outcome:
    """One path, or the reason that there is none. Times are in geometric units."""

    status: Status
    message: str | None = None
    proper_time: float | None = None
    error: float | None = None
    lag: float | None = None
    winding: int | None = None
    conjugate_times: tuple[float, ...] | None = None
    degenerate: bool | None = None
    fuel: float | None = None
    peak_acceleration: float | None = None
    switch_times: tuple[float, ...] | None = None
    evidence: Mapping[str, float] | None = None
    worldline: Worldline | None = None
