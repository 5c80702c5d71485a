"""Conjugate points, from the Jacobi equation in every direction of the full spacetime.

Fields that vanish at the start form a matrix X(t). A conjugate point is where X loses rank.
Between neighbouring samples, X(t1)^-1 X(t2) has one negative eigenvalue for each rank lost, so
points of any multiplicity are counted, where a determinant's sign would miss the even ones.
"""

from dataclasses import replace

import numpy as np

from twinopt.numerics import mesh
from twinopt.numerics.curve import Curve, local_shapes, shapes
from twinopt.numerics.gauss import rule
from twinopt.numerics.kernel import Array
from twinopt.numerics.newton import condense
from twinopt.problem.equations import Equations
from twinopt.problem.reduced import ReducedProblem
from twinopt.verify.error_estimate import FINE

AT_THE_END = 1e-7
"""A conjugate point within this fraction of the trip's time from the end is the end itself."""

_SAMPLES = (0.0, 0.25, 0.5, 0.75, 1.0)
_MAX_INTERVALS = 4000


def _fields(route: ReducedProblem, curve: Curve) -> tuple[Curve, Array, Array]:
    """The curve on a mesh that also resolves the Jacobi fields, and those in each interval."""
    for _ in range(12):
        s, y, w, _ = curve.local()
        by_y, by_w = route.equations.system.slopes(s, y, w, route.q[:, None, None])
        inner, across = (part[..., :-1] for part in condense(curve, by_y, by_w, 0 * y))
        # What the last Legendre term adds over an interval, to fields of unit size.
        last = np.einsum("j,bnjmk->bnmk", rule(FINE).series[0][-1], inner)
        h, m = curve.widths[:, None, None], y.shape[-1]
        tail = np.abs(last * np.where(np.arange(2 * m) < m, h**2, h)).max(axis=(0, 2, 3))
        if (tail <= 1e-4).all() or len(tail) > _MAX_INTERVALS:
            break
        curve = curve.on(mesh.split(curve.edges, tail / 1e-4, FINE), FINE)
    return curve, inner, across


def _polished(terms: Array, xi: Array) -> Array:
    """Newton's method for the fractions xi of intervals at which X loses rank."""
    for _ in range(3 if len(xi) else 0):
        x, slope = np.einsum("dkj,kjml->dkml", shapes(FINE, xi)[:2], terms)
        # X - mu X' is singular, so the mu nearest zero is the step. X' itself may be singular.
        inverse = np.linalg.eigvals(np.linalg.pinv(x - 1e-3 * slope) @ slope).real
        steps = 1e-3 + 1 / np.where(inverse == 0, 1e-300, inverse)
        xi = xi - np.clip(steps[np.arange(len(xi)), np.abs(steps).argmin(axis=1)], -0.1, 0.1)
    return xi


def conjugate_points(route: ReducedProblem, curve: Curve) -> list[tuple[Array, bool]]:
    """For each geodesic of the batch: s at its conjugate points, and whether the end is one."""
    full = replace(route, equations=Equations.of(route.equations.chart))
    curve, inner, across = _fields(full, full.adopt(curve, route))
    count, intervals, _, m, _ = inner.shape
    # Only the space that the fields span matters. Orthonormalising keeps the growing ones from
    # swamping the rest along an unstable orbit.
    frames = np.empty((count, intervals, 2 * m, m))
    frames[:, 0] = np.eye(2 * m, m, -m)
    for k in range(1, intervals):
        frames[:, k] = np.linalg.qr(across[:, k - 1] @ frames[:, k - 1])[0]
    h = curve.widths[:, None, None, None]
    edge = [frames[:, :, None, :m], h * frames[:, :, None, m:]]
    terms = np.concatenate([*edge, h**2 * (inner @ frames[:, :, None])], axis=2)
    x = np.einsum("kj,bnjml->bnkml", local_shapes(FINE, _SAMPLES)[0], terms)
    before, after = (v.reshape(count, -1, m, m)[:, 1:] for v in (x[:, :, :-1], x[:, :, 1:]))
    s = np.append((curve.edges[:-1, None] + curve.widths[:, None] * _SAMPLES[:-1]).ravel(), 1)[1:]
    try:
        growth = np.linalg.solve(before, after)
    except np.linalg.LinAlgError:  # a conjugate point exactly on a sample
        growth = np.linalg.solve(before + 1e-14 * (after - before), after)
    # Most steps stay near the identity, where no eigenvalue can be negative.
    suspect = np.abs(growth - np.eye(m)).sum(axis=-1).max(axis=-1) > 0.9
    eigenvalues = np.ones((*suspect.shape, m))
    eigenvalues[suspect] = np.linalg.eigvals(growth[suspect]).real
    crossing = s[:-1, None] + np.diff(s)[:, None] / np.maximum(1 - eigenvalues, 1e-300)
    at_end = np.abs(crossing - 1) < AT_THE_END
    # A point within rounding of a sample may fall on either side of it, but only on one.
    between = (eigenvalues < 0) & ~at_end
    which, step, _ = np.nonzero(between)
    interval = (step + 1) // (len(_SAMPLES) - 1)
    left, width = curve.edges[interval], curve.widths[interval]
    xi = _polished(terms[which, interval], (crossing[between] - left) / width)
    crossing[between] = left + width * xi
    return [
        (np.sort(c[b]), bool(e.any())) for c, b, e in zip(crossing, between, at_end, strict=True)
    ]
