"""Conjugate points, from the Jacobi equation in every direction of the full spacetime.

Fields that vanish at the start form a matrix X(t), and a conjugate point is where X loses rank.
They are counted by the rule of `numerics.shooting.growth_factors`. The fields are collocated along
the solved path, since a shot along an unstable orbit would leave it.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import casadi as ca
import numpy as np

from twinopt.numerics import mesh, refinement
from twinopt.numerics.curve import Curve, local_shapes, shapes
from twinopt.numerics.gauss import rule
from twinopt.numerics.kernel import Array, depends
from twinopt.numerics.newton import condense
from twinopt.numerics.shooting import growth_factors
from twinopt.problem.candidate import FINE
from twinopt.problem.narrow import CloseSamples, close_samples
from twinopt.problem.outcome import Outcome
from twinopt.problem.reduced import ReducedProblem

AT_THE_END = 1e-7
"""A conjugate point within this fraction of the trip's time from the end is the end itself."""

FAMILY = "one of a family of geodesics that join these events, to first order, with equal ageing"
_KINKED = "the path meets a kink of the metric, so its conjugate points are not known"
_UNRESOLVED = "the tides change too sharply along the path for its conjugate points to be found"
# Of each interval. Symmetric trips put conjugate points on its ends and its middle, where rounding
# could count one twice or not at all.
_SAMPLES = (0.1137, 0.3711, 0.6173, 0.8819)
_RESOLVED = 1e-4  # the last Legendre term of a field of unit size
# Near a narrow feature, the tides must be so many times closer to their polynomial: what the nodes
# miss of them is lost outright, where Gauss's rule makes up for a smooth remainder.
_STRICTER = 10
_SHIFT, _STRIDE = 1e-3, 0.1  # of an interval: keeps an inverse finite at a root; the longest step
_MAX_INTERVALS, _MAX_PASSES = 4000, 30  # these bound the work where a tide is singular


def _unseen(
    reduced: ReducedProblem, curve: Curve, close: CloseSamples, nodal: list[Array]
) -> Array:
    """Shape (B, N): how far the coefficients of the Jacobi equation are, at the close samples, from
    the polynomials through their `nodal` values, times the interval's width. That bounds the kick
    which a field of unit size would miss."""
    unseen = np.zeros(nodal[0].shape[:2])
    if len(close.s):
        interval, xi, (s, y, w, _) = close.on(curve)
        exact, h = reduced.equations.system.slopes(s, y, w, reduced.q[close.path]), curve.widths
        for values, at_nodes in zip(exact, nodal, strict=True):
            fit = np.einsum(
                "kj,kjab->kab", rule(curve.degree).basis(xi), at_nodes[close.path, interval]
            )
            miss = np.abs(values - fit).max(axis=(1, 2)) * h[interval]
            np.fmax.at(unseen, (close.path, interval), close.weight * miss)
    return unseen


class _Fields(NamedTuple):
    """The Jacobi fields in each interval of a curve's mesh, as `condense` gives them, and each
    interval's error over what is allowed, (B, N)."""

    curve: Curve
    inner: Array
    across: Array
    excess: Array


def _fields(reduced: ReducedProblem, curve: Curve, close: CloseSamples) -> _Fields:
    """On a mesh that is refined until it resolves them too."""

    def solve(curve: Curve) -> _Fields:
        s, y, w, _ = curve.local()
        slopes = reduced.equations.system.slopes(s, y, w, reduced.q[:, None, None])
        inner, across = (part[..., :-1] for part in condense(curve, slopes[0], slopes[1], 0 * y))
        # What the last Legendre term adds over an interval, to fields of unit size.
        last = np.einsum("j,bnjmk->bnmk", rule(FINE).series[0][-1], inner)
        h, m = curve.widths[:, None, None], y.shape[-1]
        tail = np.abs(last * np.where(np.arange(2 * m) < m, h**2, h)).max(axis=(2, 3))
        error = np.maximum(tail, _STRICTER * _unseen(reduced, curve, close, slopes))
        return _Fields(curve, inner, across, error / _RESOLVED)

    def improve(fields: _Fields) -> Curve | None:
        worst = np.where(np.isfinite(fields.excess), fields.excess, 0).max(axis=0)
        if (worst <= 1).all() or len(worst) > _MAX_INTERVALS:
            return None
        return fields.curve.on(mesh.split(fields.curve.edges, worst, FINE), FINE)

    found, _ = refinement.refine(curve, solve, improve, lambda _: True, _MAX_PASSES)
    assert found
    return found


def _polished(terms: Array, xi: Array) -> Array:
    """Newton's method for the fractions xi of intervals at which X loses rank."""
    for _ in range(3 if len(xi) else 0):
        x, slope = np.einsum("dkj,kjml->dkml", shapes(FINE, xi)[:2], terms)
        # X - mu X' is singular, so the mu nearest zero is the step. X' itself may be singular.
        inverse = np.linalg.eigvals(np.linalg.pinv(x - _SHIFT * slope) @ slope).real
        steps = _SHIFT + 1 / np.where(inverse == 0, 1e-300, inverse)
        xi = xi - np.clip(
            steps[np.arange(len(xi)), np.abs(steps).argmin(axis=1)], -_STRIDE, _STRIDE
        )
    return xi


def _conjugate_points(curve: Curve, inner: Array, across: Array) -> list[tuple[Array, bool]]:
    """For each geodesic of the batch: s at its conjugate points, and whether the end is one."""
    count, intervals, _, m, _ = inner.shape
    # Only the space that the fields span matters. Orthonormalising keeps the growing ones from
    # swamping the rest along an unstable orbit.
    frames, mixing = np.empty((count, intervals, 2 * m, m)), np.empty((count, intervals - 1, m, m))
    frames[:, 0] = np.eye(2 * m, m, -m)
    for k in range(1, intervals):
        frames[:, k], mixing[:, k - 1] = np.linalg.qr(across[:, k - 1] @ frames[:, k - 1])
    h = curve.widths[:, None, None, None]
    edge = [frames[:, :, None, :m], h * frames[:, :, None, m:]]
    terms = np.concatenate([*edge, h**2 * (inner @ frames[:, :, None])], axis=2)
    x = np.einsum("kj,bnjml->bnkml", local_shapes(FINE, (*_SAMPLES, 1.0))[0], terms)
    x[:, :-1, -1] = x[:, 1:, 0] @ mixing  # an interval's last step ends in the next one
    before, after = (v.reshape(count, -1, m, m) for v in (x[:, :, :-1], x[:, :, 1:]))
    s = np.append((curve.edges[:-1, None] + curve.widths[:, None] * _SAMPLES).ravel(), 1)
    eigenvalues = growth_factors(before, after)
    crossing = s[:-1, None] + np.diff(s)[:, None] / np.maximum(1 - eigenvalues, 1e-300)
    at_end = np.abs(crossing - 1) < AT_THE_END
    between = (eigenvalues < 0) & ~at_end
    which = np.nonzero(between)[0]
    interval = np.searchsorted(curve.edges, crossing[between]) - 1
    left, width = curve.edges[interval], curve.widths[interval]
    xi = _polished(terms[which, interval], (crossing[between] - left) / width)
    crossing[between] = left + width * xi
    return [
        (np.sort(c[b]), bool(e.any())) for c, b, e in zip(crossing, between, at_end, strict=True)
    ]


@dataclass(frozen=True)
class Focusing:
    """The coordinate times of a geodesic's conjugate points, and whether the end is one."""

    times: tuple[float, ...] | None = None
    degenerate: bool | None = None
    remark: str | None = None

    def added_to(self, outcome: Outcome, remark: str | None = None) -> Outcome:
        remarks = outcome.message, self.remark, None if self.degenerate else remark
        message = "; ".join(filter(None, remarks)) or None
        return replace(
            outcome, message=message, conjugate_times=self.times, degenerate=self.degenerate
        )


def _meets_a_kink(full: ReducedProblem, curve: Curve, close: CloseSamples) -> Array:
    """A kink focuses neighbouring paths, and the equations, which differentiate each side, do not
    see that."""
    equations = full.equations
    placed = [depends(ca.SX(kink), equations.symbols[1]) for kink in equations.kinks.nonzeros()]
    if full.problem.spacetime.is_smooth or not any(placed):
        return np.zeros(len(full.q), bool)
    values = equations.switches(*curve.local()[:3], full.q[:, None, None])[0][..., placed]
    least, most = values.min(axis=(1, 2)), values.max(axis=(1, 2))
    if len(close.s):
        values = equations.switches(*close.on(curve)[2][:3], full.q[close.path])[0][..., placed]
        np.minimum.at(least, close.path, values)
        np.maximum.at(most, close.path, values)
    return (least * most <= 0).any(axis=1)


def focusing(reduced: ReducedProblem, curve: Curve) -> list[Focusing]:
    """For each geodesic of a batch. At a singularity the Jacobi fields have no limit."""
    if reduced.chart.graded:
        return [Focusing()] * len(reduced.q)
    full = reduced.in_free_fall().released()
    curve = full.adopt(curve, reduced)
    close = close_samples(full.equations, curve, full.q)
    kinked = _meets_a_kink(full, curve, close)
    fine, inner, across, excess = _fields(full, curve, close)
    found = [Focusing(remark=_KINKED if kink else _UNRESOLVED) for kink in kinked.tolist()]
    known = np.flatnonzero((excess <= 1).all(axis=1) & ~kinked)
    points = _conjugate_points(fine[known], inner[known], across[known]) if len(known) else []
    for i, (s, degenerate) in zip(known.tolist(), points, strict=True):
        times = full[i : i + 1].events(s, curve[i].at(s)[0])[:, 0].tolist() if len(s) else []
        found[i] = Focusing(tuple(times), degenerate, FAMILY if degenerate else None)
    return found
