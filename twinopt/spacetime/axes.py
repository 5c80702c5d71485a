"""Poles, axes and centres, where a chart's circles shrink to points, and how a path crosses one.

A path that passes through an axis has two descriptions. Its distance from the axis may run on to
negative values, or it may be reflected while the azimuth jumps by half a turn. `reflection` is the
isometry between the two. `across` applies it to numbers, and `folded` to symbols.
"""

from dataclasses import dataclass

import casadi as ca
import numpy as np

from twinopt.numerics.kernel import EPSILON, Array, Kernel, column
from twinopt.spacetime.metric import Spacetime

_ALIGNED = 1e-9  # radians: azimuths this near to half a turn apart are opposite
_CONICAL = 1e-12  # of a full turn: a deficit of angle that is more than rounding
_VANISHED = 1e-25  # of its usual size: a g_ii that is zero, as sin(pi)^2 = 1e-32 is meant to be


@dataclass(frozen=True)
class Axis:
    """The chart lies on one `side`, 1 or -1, of a `value` of a `coordinate`. There the circles of
    the periodic `azimuth` vanish; at a centre, so do the meridians of the `polar` angles."""

    coordinate: int
    value: float
    side: int
    azimuth: int
    polar: tuple[int, ...]


def _vanishes(space: Spacetime, angle: int, coordinate: int, value: float) -> bool:
    size, x = space.g[angle, angle], space.x[coordinate]
    there = ca.substitute(size, x, ca.SX(value))
    if value == 0:
        return bool(there.is_zero() and not size.is_zero())
    ratio = ca.Function("ratio", [ca.vertcat(space.x, space.p)], [there / size])
    small = abs(float(ratio(np.linspace(0.7, 0.9, ratio.numel_in(0))))) < _VANISHED
    return small and not size.is_zero()


def _find(space: Spacetime) -> list[Axis]:
    others = [k for k in range(1, space.dimension) if k not in space.periodic]
    found = []
    for azimuth in space.periodic:
        for k in others:
            for value, side in ((0.0, 1), (np.pi, -1)):
                if not _vanishes(space, azimuth, k, value):
                    break
                polar = tuple(j for j in others if j != k and _vanishes(space, j, k, value))
                found.append(Axis(k, value, side, azimuth, polar))
    return found


def axes_of(space: Spacetime) -> list[Axis]:
    return space.derived("axes", lambda: _find(space))


def radii_of(space: Spacetime) -> list[Axis]:
    """One axis for each coordinate that has any: the one at which it is zero."""
    return [axis for axis in axes_of(space) if axis.value == 0]


def polar_angles(space: Spacetime) -> list[int]:
    """The coordinates that have an axis at pi, as well as at zero."""
    return [axis.coordinate for axis in axes_of(space) if axis.value]


def regular_axes(space: Spacetime, event: Array, p: Array) -> tuple[Axis, ...]:
    """The axes that a path can pass through, as judged beside an event. The metric is finite on
    such an axis, and a small circle round it is 2 pi times its radius."""

    def is_regular(axis: Axis) -> bool:
        x, k, j = event.copy(), axis.coordinate, axis.azimuth
        x[k] = axis.value
        if not (np.isfinite(space.metric(x, p)).all() and (space.margins(x, p) > 0).all()):
            return False
        x[list(axis.polar)] = np.pi / 2
        x[k] += axis.side * EPSILON**0.5 * (abs(event[k] - axis.value) or 1)
        g, radius = space.metric(x, p), np.sin(x[k]) if axis.value else x[k]
        turn = space.periods(p)[j] * np.sqrt(g[j, j] / g[k, k]) / abs(2 * np.pi * radius)
        return bool(axis.polar) or not abs(turn - 1) > _CONICAL

    return tuple(filter(is_regular, axes_of(space)))


def reflection(axis: Axis, n: int) -> tuple[Array, Array, Array]:
    """The signs, shifts and turns, each (n,), with which x and signs x + shifts + turns periods
    are the same event. Components of vectors, upper or lower, are multiplied by the signs."""
    signs, shifts, turns = np.ones(n), np.zeros(n), np.zeros(n)
    signs[[axis.coordinate, *axis.polar]] = -1
    shifts[axis.coordinate], shifts[list(axis.polar)] = 2 * axis.value, np.pi
    turns[axis.azimuth] = 0.5
    return signs, shifts, turns


def across(
    space: Spacetime, axis: Axis, x: Array, vectors: Array, p: Array, origin: Array | None = None
) -> tuple[Array, Array]:
    """Events and vectors at them, both (B, n), as described from the other side of an axis.

    With an `origin`, (B, n), the events are given and returned as offsets from it. Its value of
    the axis's own coordinate is taken to lie on the axis, so that one call serves both poles.
    """
    signs, shifts, turns = reflection(axis, space.dimension)
    if origin is not None:
        shifts = shifts + (signs - 1) * origin
        shifts[..., axis.coordinate] = 0
    return signs * x + shifts + turns * space.periods(p), signs * vectors


def folded(space: Spacetime, axes: tuple[Axis, ...]) -> ca.SX:
    """The usual coordinates of an event x that may lie beyond some axes, as at a negative radius.
    An integrator whose equations are written in these runs straight through the axes."""
    x = ca.SX(space.x)
    for axis in sorted(axes, key=lambda axis: -len(axis.polar)):
        signs, shifts, turns = map(ca.DM, reflection(axis, space.dimension))
        image = signs * x + shifts + turns * space.period
        x = ca.if_else(axis.side * (x[axis.coordinate] - axis.value) < 0, image, x)
    return x


def embedding(space: Spacetime, axes: tuple[Axis, ...], angles: list[int]) -> tuple[Kernel, Array]:
    """Cartesian functions that are equal only at one event, however its periodic `angles` are
    wound or folded across the axes. The kernel maps x, a vector and p to the event's place and
    the vector's. The array names the coordinate whose units each function has."""
    x = space.x
    parts = {i: x[i] for i in range(space.dimension)}
    for azimuth in angles:
        turn, unit = space.period[azimuth] / (2 * np.pi), azimuth
        place = ca.vertcat(ca.cos(x[azimuth] / turn), ca.sin(x[azimuth] / turn))
        own = sorted((a for a in axes if a.azimuth == azimuth), key=lambda a: len(a.polar))
        parts[azimuth] = turn * place
        for k in dict.fromkeys(axis.coordinate for axis in own):
            closed = any(axis.coordinate == k and axis.value for axis in own)
            place = ca.vertcat(ca.sin(x[k]) * place, ca.cos(x[k])) if closed else x[k] * place
            del parts[unit]
            parts[k], unit = place, k
    place = column(list(parts.values()))
    kernel = Kernel([x, space.u, space.p], [place, ca.jtimes(place, x, space.u)])
    return kernel, np.repeat(list(parts), [e.numel() for e in parts.values()])


def reversals(space: Spacetime, before: Array, after: Array, reach: Array, p: Array) -> Array:
    """Shape (B, n): -1 where two events within `reach` of an axis lie on opposite sides of it, so
    that a smooth path has opposite rates of that coordinate there; otherwise 1."""
    signs, periods = np.ones(before.shape), space.periods(p)
    for axis in axes_of(space):
        k, j = axis.coordinate, axis.azimuth
        away = np.maximum(np.abs(before[:, k] - axis.value), np.abs(after[:, k] - axis.value))
        if not (away <= reach[:, k]).any():
            continue
        turned = np.pi * (after - before)[:, j] / periods[:, j]
        opposite = np.abs(np.cos(turned)) <= _ALIGNED
        for i in axis.polar:
            opposite &= np.abs(np.cos((after + before)[:, i] / 2)) <= _ALIGNED
        signs[opposite & (away <= reach[:, k]), k] = -1
    return signs
