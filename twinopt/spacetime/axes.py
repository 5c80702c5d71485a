"""Where a chart's circles shrink to points: on a pole, an axis or a centre."""

from dataclasses import dataclass

import casadi as ca
import numpy as np

from twinopt.numerics.kernel import Array
from twinopt.spacetime.metric import Spacetime

_ALIGNED = 1e-9  # radians
_VANISHED = 1e-25  # sin(pi)^2 is 1e-32 in floating point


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
