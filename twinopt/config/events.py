"""Checks on a twin's two events, at every point of a sweep, before anything is solved."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from twinopt.config.setting import Setting
from twinopt.errors import Where, quote, shorten
from twinopt.numerics.kernel import EPSILON, Array
from twinopt.problem.outcome import Reason
from twinopt.problem.problem import Problem
from twinopt.spacetime import observers, slicing
from twinopt.spacetime.metric import Spacetime
from twinopt.spacetime.observers import Flaw

_BESIDE = 0.01  # of the way to the other event: off a singularity, yet still beside it
_LIGHTLIKE = 2 * EPSILON  # (d tau/dt)^2 over the size of its terms: less may be their rounding


@dataclass(frozen=True)
class Fault:
    """Something wrong at some points. It is a config error if no point is left."""

    points: Array  # (B,), boolean
    where: Where
    cause: str
    reason: Reason = Reason.BAD_POINT


def _flaw_causes(setting: Setting) -> dict[Flaw, str]:
    element = setting.element
    domain = shorten(", ".join(dict.fromkeys(c.text for c in element.domain)), 200)
    charts = shorten(element.other_charts, 200)
    remedy = f"move it, or change chart: {charts}" if charts else "move it"
    return {
        Flaw.OUTSIDE: f"the event is outside the metric's domain ({domain}); {remedy}",
        Flaw.SINGULAR: "the event is on a coordinate singularity, where the metric is degenerate "
        f"or not finite; {remedy}",
        Flaw.SIGNATURE: "the metric has the wrong signature at this event; the line element "
        "needs (-+++), with one negative direction",
        Flaw.NOT_TIME: f"{quote(setting.coordinates[0])} is not a time coordinate at this event; "
        f"list time first, with signature (-+++), or {remedy}",
    }


def _flaws(space: Spacetime, x: Array, p: Array, tilted: Array) -> Array:
    """Those that no solver can get round, as it can a regular axis or a time that a tilt mends."""
    flaws = observers.flaws(space, observers.off_axis(space, x, p), p)
    return np.where((flaws == Flaw.NOT_TIME) & tilted, Flaw.NONE, flaws)


def _reachable(space: Spacetime, x: Array, other: Array, p: Array, tilted: Array) -> Array:
    """Which events are on a singularity that a flight from the other can meet in a finite time:
    a moment such as the Big Bang, or a place where g_tt is infinite. On a horizon it is not."""
    edge = observers.is_singular(space, x, p) & (space.margins(x, p) >= 0).all(axis=1)
    if not edge.any():
        return edge
    beside, sooner = x + _BESIDE * (other - x), x.copy()
    sooner[:, 0] = beside[:, 0]
    infinite = ~np.isfinite(space.metric(x, p)[:, 0, 0])
    nearby = _flaws(space, np.where(infinite[:, None], beside, sooner), p, tilted)
    return edge & (nearby == Flaw.NONE)


def event_faults(setting: Setting, trips: Problem, free: Array, at: list[Where]) -> Iterator[Fault]:
    """`free` marks the end's free coordinates; `at` holds the places of the start and the end."""
    causes = _flaw_causes(setting)
    # A free coordinate is checked at the start's value, where nothing else is known of it.
    ends = trips.start, np.where(free, trips.start, trips.end)
    space, p, finite = setting.spacetime, trips.p, np.all(np.isfinite(ends), axis=2)
    start, end = np.where(finite[..., None], ends, 1)
    tilted = slicing.tilts(space, start, end, p)[0] > 0
    for x, other, real, where in zip((start, end), (end, start), finite, at, strict=True):
        yield Fault(~real, where, "a coordinate is not a finite real number; check its formula")
        flaws = _flaws(space, x, p, tilted)
        if flaws.any():
            flaws[_reachable(space, x, other, p, tilted)] = Flaw.NONE
        for flaw, cause in causes.items():
            yield Fault(flaws == flaw, where, cause)
    yield Fault(
        (slicing.elapsed(space, start, end, p) <= 0) & np.isfinite(trips.end[:, 0]),
        at[1],
        f"the end is not after the start; make its {quote(setting.coordinates[0])} larger",
        Reason.END_BEFORE_START,
    )


def velocity_fault(setting: Setting, x: Array, v: Array, p: Array, where: Where) -> Fault:
    """`v` holds dx^i/dt at the events x. At an event that is partly free, the solver judges."""
    with np.errstate(all="ignore"):
        g, tangent = setting.spacetime.metric(x, p), np.insert(v, 0, 1, axis=1)
        rate2 = observers.rate_squared(g, tangent)
        rounding = -_LIGHTLIKE * observers.rate_squared(np.abs(g), np.abs(tangent))
    return Fault(
        (rate2 <= rounding) | ~np.isfinite(v).all(axis=1),
        where,
        "this velocity is not slower than light at the event, or only by a rounding error (nothing "
        "rests inside a horizon or an ergoregion); give a timelike dx/dt",
    )
