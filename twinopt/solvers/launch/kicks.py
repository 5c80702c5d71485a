"""The momentum of a launch, and instant boosts along a twin's own axes."""

import casadi as ca
import numpy as np

from twinopt.numerics.kernel import EPSILON, Array, Kernel
from twinopt.problem.problem import Launch
from twinopt.spacetime import frames, motion, orbits
from twinopt.spacetime.axes import radii_of
from twinopt.spacetime.force import Force
from twinopt.spacetime.metric import Spacetime

FASTEST = 140.0
"""The greatest rapidity of a kick. Beyond, the fourth power of the Lorentz factor overflows."""

_STRAY = 2 * EPSILON  # of a vector's largest component: a smaller one is its rounding
# The rapidity of one part of a kick, which loses less than a digit. The rough flight takes other
# parts, so that it rounds differently.
_PART, _ROUGH_PART = 1.0, 0.7


def _straightened(space: Spacetime, vectors: Array, lengths: Array | float = 1.0) -> Array:
    """Without a rate of turning that is mere rounding, as from cos(pi/2). It would have the twin
    miss a pole or a centre by less than a step can resolve."""
    sizes = np.abs(vectors * lengths)
    angles = [k - 1 for axis in radii_of(space) for k in (axis.azimuth, *axis.polar)]
    stray = np.isin(np.arange(sizes.shape[1]), angles) & (sizes < _STRAY * sizes.max(1)[:, None])
    return np.where(stray, 0, vectors)


def launched(problem: Launch, x: Array) -> Array:
    """u_a at the first events x. It is NaN where the launch is not slower than light."""
    space, p, velocity = problem.spacetime, problem.p, problem.start_velocity
    v = np.ones_like(x)
    if isinstance(velocity, str):
        velocity = orbits.circular(space, x, p)
    v[:, 1:] = 0 if velocity is None else velocity
    g = space.metric(x, p)
    v[:, 1:] = _straightened(space, v[:, 1:], np.sqrt(np.abs(np.diagonal(g, 0, 1, 2)[:, 1:])))

    def build() -> Kernel:
        return Kernel([space.x, space.u, space.p], [motion.rate_squared(space.g, space.u)])

    rate2 = space.derived("rate squared", build).precisely(x, v, p)
    return (g @ v[..., None])[..., 0] / np.sqrt(rate2)[:, None]


def _boost(space: Spacetime) -> Kernel:
    """u_a after a boost along a unit vector, and that vector along the twin's new axes."""
    n, g = space.dimension, space.g
    lowered, way, rapidity = ca.SX.sym("w", n), ca.SX.sym("way", n - 1), ca.SX.sym("rapidity")
    along, cosh, sinh = Force.of(space).thrust(lowered, way), ca.cosh(rapidity), ca.sinh(rapidity)
    after = motion.on_shell(g, cosh * lowered + sinh * along)
    turned = ca.solve(frames.own_axes(g, after[1:]), (sinh * lowered + cosh * along)[1:])
    # A boost along the first axis stays along it; the formula would add rounding times gamma.
    turned = ca.if_else(ca.sumsqr(way[1:, 0]) == 0, way, turned / ca.norm_2(turned))
    return Kernel([space.x, lowered, way, rapidity, space.p], [after, turned])


def kicked(space: Spacetime, x: Array, lowered: Array, kick: Array, p: Array, rough: bool) -> Array:
    """u_a after kicks, (B, n - 1), made in parts: in one piece,
    braking from a high speed would be the difference of two huge numbers."""
    boost = space.derived("boost", lambda: _boost(space))
    kick = _straightened(space, kick)
    rapidity = np.linalg.norm(kick, axis=1, keepdims=True)
    way, parts = (
        kick / np.where(rapidity > 0, rapidity, 1),
        np.ceil(rapidity / (_ROUGH_PART if rough else _PART)),
    )
    for part in range(int(parts.max(initial=0))):
        after, way = boost(x, lowered, way, rapidity / np.maximum(parts, 1), p)
        lowered = np.where(part < parts, after, lowered)
    return lowered
