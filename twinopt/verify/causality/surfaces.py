"""Surfaces of one constant coordinate that a path cannot cross, or cannot cross back."""

from dataclasses import dataclass

import numpy as np

from twinopt.numerics import roots
from twinopt.numerics.enclosure import Truth, is_nonnegative
from twinopt.numerics.intervals import Interval
from twinopt.numerics.kernel import Array
from twinopt.problem.problem import FOR_EVER
from twinopt.verify.causality.cones import Cones

# Surfaces are chosen from samples, and then proved. The samples step by 4%, which finds the gap
# between the horizons of Kerr up to a = 0.9997 M, over twelve decades.
_LADDER = 2.0 ** np.linspace(-20, 20, 641)
_BETWEEN = np.unique([*np.linspace(0, 1, 64, endpoint=False), *np.geomspace(1e-12, 1, 40)[:-1]])


def with_range(box: Interval, i: int, lo: float | Array, hi: float | Array) -> Interval:
    """The box with another range of one variable; or one box for each of several ranges."""
    own = np.arange(box.shape[-1]) == i
    lo, hi = np.asarray(lo)[..., None], np.asarray(hi)[..., None]
    return Interval(np.where(own, lo, box.lo), np.where(own, hi, box.hi))


def _one_way_value(cones: Cones, box: Interval, i: int, sense: int, events: Array) -> float | None:
    """The x^i of one of the events whose whole surface, within the box, is crossed only in the
    `sense`. Of the first run of events that qualify, the second and the middle one are tried."""
    formula = cones.one_way(i, sense)
    values = formula.at(events)
    qualifies = (values[:, 0] >= 0) & (values[:, 1:] > 0).all(axis=1)
    run = np.flatnonzero(qualifies & (np.cumsum(np.diff(qualifies, prepend=False)) == 1))
    for k in dict.fromkeys(run[[min(1, len(run) - 1), len(run) // 2]] if len(run) else ()):
        value = float(events[k, i])
        if is_nonnegative(formula, with_range(box, i, value, value)) is Truth.PROVED:
            return value
    return None


def _outwards(edge: float, side: int, scale: float) -> Array:
    """Values beyond an edge, nearest first: at every distance, and at every ratio to zero."""
    values = np.concatenate([edge + side * scale * _LADDER, edge * _LADDER, [0]])
    return side * np.unique(side * values[side * (values - edge) > 0])


def extent(cones: Cones, start: Interval, end: Interval) -> Interval:
    """A box that holds every path from the start to the end, unless t can fall along it.

    A path stays on its side of a surface that lies wholly outside the domain. If both events are
    on one side of a one-way surface it does too, as it could not come back.
    """
    n, space, limits = cones.n, cones.space, cones.chart_limits
    lo, hi = start.lo.copy(), start.hi.copy()
    lo[1:n], hi[:n] = limits.lo[1:].clip(-FOR_EVER), limits.hi.clip(max=FOR_EVER)
    whole = Interval(lo.copy(), hi.copy())
    for i in np.flatnonzero(cones.speeds.used[:n]).tolist():
        if i == 0 or i in space.periodic or start.width[i] >= FOR_EVER:
            continue
        is_free = end.width[i] >= FOR_EVER
        hull = [start.lo[i], start.hi[i], *(() if is_free else (end.lo[i], end.hi[i]))]
        scale = max(np.abs(hull)) or 1.0
        for side, edge, bounds in ((-1, min(hull), lo), (1, max(hull), hi)):
            values = _outwards(edge, side, scale)
            values = values[side * values <= side * bounds[i]]
            outside = (cones.margins(with_range(whole, i, values, values)).hi <= 0).any(axis=1)
            if outside.any():
                values = values[: outside.argmax() + 1]
                bounds[i] = values[-1]
            if not is_free and not cones.is_diagonal_in(i):
                events = with_range(Interval(start.middle), i, values, values).lo
                found = _one_way_value(cones, whole, i, side, events)
                bounds[i] = bounds[i] if found is None else found
    return Interval(lo, hi)


@dataclass(frozen=True)
class Horizon:
    """Beyond it the coordinate changes only in the `sense`. `value` is where the metric shows the
    horizon itself, on the way from the one-way surface to the end; None if it does not."""

    coordinate: int
    sense: int
    value: float | None


def _horizon_across(
    cones: Cones, box: Interval, i: int, event: Array, last: float
) -> Horizon | None:
    """A surface that is crossed only against the way from an event's x^i to the `last`."""
    sense = int(np.sign(event[i] - last))

    def line(shares: Array) -> Array:
        values = event[i] + shares * (last - event[i])
        return with_range(Interval(event), i, values, values).lo

    if (value := _one_way_value(cones, box, i, sense, line(_BETWEEN))) is None:
        return None
    shares = np.append(_BETWEEN, 1)
    beyond = shares[sense * (value - line(shares)[:, i]) >= 0]
    edges = roots.zeros(lambda s: cones.speeds.at(line(s))[:, [i * cones.n + i]], beyond)
    return Horizon(i, sense, float(line(edges)[0, i]) if len(edges) else None)


def horizon(cones: Cones, box: Interval, start: Interval, end: Interval) -> Horizon | None:
    """A surface between the events that is crossed only the other way, at all times in the box."""
    for i in range(1, cones.n):
        if i in cones.space.periodic or cones.is_diagonal_in(i):
            continue
        first = np.clip(end.middle[i], start.lo[i], start.hi[i])
        last = np.clip(first, end.lo[i], end.hi[i])
        event = with_range(Interval(start.middle), i, first, first).lo
        if first != last and (found := _horizon_across(cones, box, i, event, last)):
            return found
    return None
