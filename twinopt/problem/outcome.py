"""What comes of a problem: one path, or the reason that there is none."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import StrEnum
from typing import Literal

import numpy as np

from twinopt.errors import shorten
from twinopt.interrupts import Cancelled, Deadline
from twinopt.problem.worldline import Worldline

Status = Literal["solved", "no_path", "failed"]
Basis = Literal["proof", "search"]
"""What a claim about other paths rests on: a theorem whose conditions were checked over the whole
region, or a search that found nothing else."""


class Reason(StrEnum):
    """Why a row is not solved. The values are stable; docs/conventions.md explains each."""

    # These rest on an argument that there is no path, which the message gives.
    SPACELIKE = "spacelike"
    END_BEFORE_START = "end_before_start"
    PATH_MISSES_EVENT = "path_misses_event"
    PATH_JUMPS = "path_jumps"
    OUT_OF_REACH = "out_of_reach"
    ENGINE_TOO_WEAK = "engine_too_weak"
    EVENT_BREAKS_KEEP = "event_breaks_keep"
    HORIZON = "horizon"
    OUTRUN = "outrun"
    FLIGHT_ENDED = "flight_ended"
    # These claim nothing about whether there is one.
    BAD_POINT = "bad_point"
    NONE_FOUND = "none_found"
    NEVER_ENDS = "never_ends"
    UNBOUNDED = "unbounded"
    TIME_LIMIT = "time_limit"
    BREAKDOWN = "breakdown"
    # These are the verifier's.
    NOT_FINITE = "not_finite"
    LEAVES_CHART = "leaves_chart"
    NOT_TIMELIKE = "not_timelike"
    METRIC_JUMPS = "metric_jumps"
    BROKEN_SYMMETRY = "broken_symmetry"
    UNRESOLVED = "unresolved"
    DISJOINTED = "disjointed"
    MISSES_CONDITION = "misses_condition"
    BREAKS_LIMIT = "breaks_limit"
    ROUNDING = "rounding"
    NOT_OPTIMAL = "not_optimal"
    SADDLE = "saddle"
    REFLIGHT = "reflight"

    @property
    def status(self) -> Status:
        order = list(Reason)
        return "no_path" if order.index(self) < order.index(Reason.BAD_POINT) else "failed"


@dataclass(frozen=True, slots=True)
class Passage:
    """When a waypoint is reached, by both clocks, and the whole event."""

    time: float
    proper_time: float
    event: Mapping[str, float]


@dataclass(frozen=True, slots=True)
class Outcome:
    """Times are in geometric units. Only `verify.verdict` makes one that has no `reason`."""

    reason: Reason | None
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
    end: Mapping[str, float] | None = None
    end_error: Mapping[str, float] | None = None  # where the end was not wholly given
    objective: str | None = None  # "proper_time", "fuel" or a coordinate's name
    objective_value: float | None = None
    objective_error: float | None = None
    family: bool | None = None
    via: tuple[Passage, ...] | None = None
    basis: Basis | None = None  # of "no path", of a census's list, or of "best"
    # Of proper time: what each constant's rounding may change, until it is added to the errors.
    shares: tuple[float, ...] | None = None

    @property
    def status(self) -> Status:
        return self.reason.status if self.reason else "solved"


STOPS = (Cancelled, np.linalg.LinAlgError, FloatingPointError, OverflowError)
"""What may end one path's solve without being a bug. Anything else is left to propagate."""


def stopped(stop: BaseException) -> Outcome:
    """The outcome of running out of time, or of a numerical breakdown. A caller's own wish to stop
    is raised again."""
    if isinstance(stop, Cancelled):
        if not isinstance(stop.by, Deadline):
            raise stop
        spent = f"no path was found within the time limit of {stop.by.seconds:g} s"
        return Outcome(Reason.TIME_LIMIT, f"{spent}; raise 'time_limit', or leave it out")
    cause = shorten(" ".join(f"{type(stop).__name__}: {stop}".split()), 150)
    remedy = "look for a singularity or an extreme number; if there is none, report this"
    return Outcome(Reason.BREAKDOWN, f"the solver broke down ({cause}); {remedy}")
