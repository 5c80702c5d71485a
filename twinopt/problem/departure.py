"""The event from which a launched twin sets out, which may be a pole or a singularity."""

import numpy as np

from twinopt.numerics.kernel import Array, uses
from twinopt.problem.problem import Launch
from twinopt.spacetime.axes import radii_of

OFF_ZERO = 1e-40
"""Added to a coordinate, so that the metric is evaluated just beside a pole, a centre or the Big
Bang, where it can still be inverted."""


def first_event(problem: Launch) -> tuple[Array, Array]:
    """The start, moved just off any singularity, and the origin to measure x from.

    The metric needs its own coordinates to full relative precision, so only the rest are shifted.
    """
    space, x = problem.spacetime, problem.start
    used = np.array(uses(space.g, space.x))
    g = space.metric(x, problem.p)
    finite = np.asarray(np.isfinite(g).all(axis=(1, 2)))
    regular = finite & (np.linalg.slogdet(np.where(finite[:, None, None], g, 0))[0] != 0)
    radial = np.isin(np.arange(space.dimension), [axis.coordinate for axis in radii_of(space)])
    singular = used & ~regular[:, None]
    origin = np.where(used, OFF_ZERO * (singular | radial), x)
    nudged = np.where(singular & ~radial, np.nextafter(x, np.inf), x)
    return np.where(x == 0, origin, nudged), origin
