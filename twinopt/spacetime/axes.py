"""Where a chart's circles shrink to points: on a pole, an axis or a centre."""

from dataclasses import dataclass

import casadi as ca
import numpy as np

from twinopt.numerics.kernel import Array
from twinopt.spacetime.metric import Spacetime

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
    return abs(float(ratio(np.linspace(0.7, 0.9, ratio.numel_in(0))))) < _VANISHED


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


def crossed(
    space: Spacetime, axis: Axis, x: Array, lowered: Array, p: Array
) -> tuple[Array, Array]:
    """The same events and momenta u_a, (B, n), on the axis, as seen from its other side."""
    x, lowered = x.copy(), lowered.copy()
    x[:, axis.coordinate] = axis.value
    x[:, axis.azimuth] += space.periods(p)[:, axis.azimuth] / 2
    x[:, axis.polar] = np.pi - x[:, axis.polar]
    lowered[:, axis.coordinate] *= -1
    lowered[:, (axis.azimuth, *axis.polar)] = 0  # or the twin would have missed the axis
    return x, lowered
