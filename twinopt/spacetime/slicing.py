"""A time function t + k x^i, for charts whose first coordinate is not one, as ingoing Kerr's."""

import casadi as ca
import numpy as np

from twinopt.numerics.kernel import Array, Kernel
from twinopt.spacetime import motion, observers
from twinopt.spacetime.metric import Spacetime

_SHARES = np.array([0, 0.3, 0.7, 1])[:, None, None]  # of the way between the events, to probe at
_FARTHER = (2, 5, 1e3)  # times the events' x^i: a twin may fly out there, if the tilt allows it
_UNBOUNDED = 4  # times the least tilt that serves, where there is no greatest


def _inverse(space: Spacetime) -> Kernel:
    inverse = motion.solve(space.g, ca.SX.eye(space.dimension))
    return Kernel([space.x, space.p], [inverse[0, 0], inverse[:, 0], ca.diag(inverse)])


def _serving(c: Array, b: Array, a: Array) -> tuple[Array, Array]:
    """The least and the greatest k > 0 with c - 2 b k + a k^2 < 0, at all of some probes. That
    is the square of the gradient of t + k x^i, so with such a k its slices are spacelike."""
    root = b + np.sqrt(b * b - a * c)
    known = np.isfinite(a + b + c)
    least = np.where(c <= 0, 0, np.where(root > 0, c / root, np.inf))
    most = np.where(a > 0, np.nan_to_num(root / a), np.inf)
    return np.where(known, least, 0).max(axis=0), np.where(known, most, np.inf).min(axis=0)


def tilts(space: Spacetime, start: Array, end: Array, p: Array) -> tuple[Array, Array]:
    """For B pairs of events, the i and k of a time function near them. i is zero where the first
    coordinate serves as it is, and where no function of this form does."""
    index, slope = np.zeros(len(p), int), np.zeros(len(p))
    if space.g[0, 1:].is_zero():
        return index, slope
    kernel = space.derived("slicing", lambda: _inverse(space))
    with np.errstate(all="ignore"):
        near = start + _SHARES * (end - start)
        needed = (kernel(near, p)[0][..., 0] > 0).any(axis=0)
        for i in sorted(set(range(1, space.dimension)) - set(space.periodic)):
            if not (which := np.flatnonzero(needed & (index == 0))).size:
                break
            x = np.concatenate([near[:, which]] * (1 + len(_FARTHER)))
            x[len(_SHARES) :, :, i] *= np.repeat(_FARTHER, len(_SHARES))[:, None]
            each = np.broadcast_to(p[which], (*x.shape[:2], p.shape[1]))
            flat = observers.off_axis(space, *(v.reshape(x[..., 0].size, -1) for v in (x, each)))
            x = flat.reshape(x.shape)
            c, b, a = kernel(x, each)
            c = np.where((space.margins(x, each) > 0).all(axis=-1), c[..., 0], np.nan)
            sign = -np.sign(np.nansum(b[: len(_SHARES), :, i], axis=0))
            for count in range(len(_SHARES), len(x) + 1, len(_SHARES)):
                least, most = _serving(c[:count], -sign * b[:count, :, i], a[:count, :, i])
                k = np.where(most < np.inf, (least + most) / 2, _UNBOUNDED * least)
                serves = (least < most) & (k > 0) & (sign != 0)
                index[which[serves]], slope[which[serves]] = i, (sign * k)[serves]
    return index, slope


def elapsed(space: Spacetime, start: Array, end: Array, p: Array) -> Array:
    """Shape (B,): the time between the events, by the time function."""
    (index, slope), apart = tilts(space, start, end, p), end - start
    return apart[:, 0] + np.where(index, slope * apart[np.arange(len(p)), index], 0)
