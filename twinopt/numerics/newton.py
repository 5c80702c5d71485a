"""Newton's method on the collocation equations of `boundary`, for many problems at once.

Shapes: B problems, N intervals, d nodes, m components.
"""

from dataclasses import dataclass

import numpy as np

from twinopt.numerics.boundary import System
from twinopt.numerics.curve import Curve, local_shapes
from twinopt.numerics.gauss import rule
from twinopt.numerics.kernel import Array

CONVERGED = 2e-13  # a few hundred roundings
ACCEPTED = 1e-10  # where rounding in f stops the iteration sooner
NEAR = 1e-5  # a solution is close by, and a finer mesh or another step will reach it
_STEPS, _DAMPED_STEPS = 10, 30  # quadratic convergence needs about six; the rest is to get near
_ARMIJO, _BACKTRACK = 0.1, 1 / 3  # the c and the rho of `_line_search`
# Multiplying links out loses digits as the square of their growth, and as they refocus.
_GROWTH, _FOCUS = 1e4, 1e-7
_HUGE = 1e30  # stands for an overflow, and can still be squared
_SINGULAR = 1e-10  # directions this weak belong to a family of solutions, and are left alone


@dataclass(frozen=True)
class Residual:
    nodes: Array  # (B, N, d, m): y'' - f
    joins: Array  # (B, N, 2m): y and y' at the right edge, less those that follow
    start: Array  # (B, m)
    size: Array  # (B,): the largest, relative to the path's own size

    def __getitem__(self, which: Array) -> "Residual":
        return Residual(self.nodes[which], self.joins[which], self.start[which], self.size[which])


def largest(values: Array) -> Array:
    """The greatest size in each problem of a batch."""
    return np.abs(values).reshape(len(values), -1).max(axis=1, initial=0)


def residual(system: System, curve: Curve, q: Array, end: Array) -> Residual:
    m, h = system.size, curve.widths[:, None, None]
    s, y, w, a = curve.local(np.append(rule(curve.degree).nodes, 1))
    (f,) = system.force(s[:, :-1], y[:, :, :-1], w[:, :, :-1], q[:, None, None])
    nodes = a[:, :, :-1] - f
    joins = np.concatenate([y[:, :, -1], w[:, :, -1]], axis=-1)
    joins[:, :-1, :m] -= curve.z[:, 1:, :, 0]
    joins[:, :-1, m:] -= curve.z[:, 1:, :, 1]
    joins[:, -1, :m] -= end
    joins[:, -1, m:] = 0  # the final velocity is free
    start = curve.z[:, 0, :, 0]
    worst = np.maximum.reduce([largest(h * nodes), largest(joins), largest(start)])
    size = worst / (1 + largest(curve.z[..., 1]))
    return Residual(nodes, joins, start, np.where(np.isfinite(size), size, np.inf))


def condense(curve: Curve, by_y: Array, by_w: Array, forcing: Array) -> tuple[Array, Array]:
    """Solve e'' = by_y e + by_w e' + forcing within each interval, by collocation.

    Both results act on (e, e', 1) at the left edge. They give e'' at the nodes,
    (B, N, d, m, 2m + 1), and (e, e') at the right edge, (B, N, 2m, 2m + 1).
    """
    gauss, (*batch, d, m, _) = rule(curve.degree), by_y.shape
    h = curve.widths[:, None, None, None]
    twice, once, _ = local_shapes(d, tuple(gauss.nodes))[:, :, None, 2:, None]
    matrix = -(h**2 * by_y)[..., None, :] * twice - (h * by_w)[..., None, :] * once
    matrix = matrix.reshape(*batch, d * m, d * m) + np.eye(d * m)
    drift = h * gauss.nodes[:, None, None] * by_y + by_w
    sources = np.concatenate([by_y, drift, forcing[..., None]], axis=-1)
    matrix[~np.isfinite(matrix)] = 0
    try:
        inner = np.linalg.solve(matrix, sources.reshape(*batch, d * m, -1))
    except np.linalg.LinAlgError:
        inner = np.linalg.pinv(matrix) @ sources.reshape(*batch, d * m, -1)
    moments = np.stack([gauss.weights * (1 - gauss.nodes), gauss.weights])
    across = (moments @ inner.reshape(*batch, d, -1)).reshape(*batch, 2, m, -1)
    across *= h ** np.array([2, 1])[:, None, None]
    across = across.reshape(*batch, 2 * m, -1) + np.eye(2 * m, 2 * m + 1)
    across[..., :m, m:-1] += h[..., 0] * np.eye(m)
    return inner.reshape(sources.shape), across


def _solve_chain(left: Array, right: Array, target: Array, first: Array) -> Array:
    """The u_0..u_N with left_k u_k + right_k u_(k+1) = target_k, whose first halves are `first`
    at the start and zero at the end.

    Neighbouring links are merged by orthogonal elimination. That takes O(N) work and, unlike
    multiplying transfer matrices, is stable along paths that are themselves unstable.
    """
    count, n = left.shape[1:3]
    m = n // 2
    if count == 1:
        matrix = np.concatenate([left[:, 0, :, m:], right[:, 0, :, m:]], axis=-1)
        rest = target[:, 0] - left[:, 0, :, :m] @ first
        free = np.linalg.pinv(matrix, _SINGULAR) @ rest
        return np.concatenate([first, free[:, :m], 0 * first, free[:, m:]], 1).reshape(-1, 2, n, 1)
    pairs = count // 2 * 2
    a, b = slice(0, pairs, 2), slice(1, pairs, 2)
    rotation, upper = np.linalg.qr(np.concatenate([right[:, a], left[:, b]], -2), "complete")
    top, bottom = rotation[..., :n, :].mT, rotation[..., n:, :].mT
    mixed = top @ left[:, a], bottom @ right[:, b], top @ target[:, a] + bottom @ target[:, b]
    merged = [
        np.concatenate([new[..., n:, :], old[:, pairs:]], axis=1)
        for new, old in zip(mixed, (left, right, target), strict=True)
    ]
    outer = _solve_chain(merged[0], merged[1], merged[2], first)
    u = np.empty((len(left), count + 1, n, 1))
    u[:, : pairs + 1 : 2], u[:, -1] = outer[:, : pairs // 2 + 1], outer[:, -1]
    rest = mixed[2] - mixed[0] @ u[:, a] - mixed[1] @ u[:, 2 : pairs + 1 : 2]
    u[:, b] = np.linalg.solve(upper[..., :n, :] + 1e-300 * np.eye(n), rest[..., :n, :])
    return u


def _march(across: Array, first: Array) -> tuple[Array, Array]:
    """The u of `_solve_chain` for u_(k+1) = across_k (u_k, 1), by multiplying the links out, and
    for which problems that is accurate. It is much quicker, but fails where neighbouring paths
    diverge fast or refocus."""
    (count, links, n, _), m = across.shape, first.shape[1]
    total = np.zeros((count, links + 1, n + 1, n + 1))
    total[:, 0], total[:, 1:, :n], total[:, :, n, n] = np.eye(n + 1), across, 1
    for stride in 2 ** np.arange(links.bit_length()):
        total[:, stride:] = total[:, stride:] @ total[:, :-stride]
    growth, aiming = largest(total[..., :n, :n]), total[:, -1, :m, m:n]
    stable = (growth < _GROWTH) & (np.abs(np.linalg.det(aiming)) > _FOCUS * growth ** (m - 1))
    aiming = np.where(stable[:, None, None], aiming, np.eye(m))
    miss = total[:, -1, :m, :m] @ first + total[:, -1, :m, n:]
    start = np.concatenate([first, -np.linalg.solve(aiming, miss), np.ones((count, 1, 1))], axis=1)
    return (total @ start[:, None])[:, :, :n], stable


def _step(system: System, curve: Curve, q: Array, now: Residual) -> Array:
    m = system.size
    s, y, w, _ = curve.local()
    by_y, by_w = system.slopes(s, y, w, q[:, None, None])
    inner, across = condense(curve, by_y, by_w, -now.nodes)
    across[..., -1] += now.joins
    u, stable = _march(across, first := -now.start[..., None])
    if not stable.all():
        across = np.clip(np.nan_to_num(across[~stable]), -_HUGE, _HUGE)
        left, right = np.broadcast_arrays(across[..., :-1], -np.eye(2 * m))
        u[~stable] = _solve_chain(left, right, -across[..., -1:], first[~stable])
    u = u[:, :-1]
    a = (inner[..., :-1] @ u[:, :, None])[..., 0] + inner[..., -1]
    return Curve.of(curve.edges, u[..., :m, 0], u[..., m:, 0], a).z


def newton(
    system: System,
    guess: Curve,
    q: Array,
    end: Array,
    damped: bool = False,
    aim: float = CONVERGED,
    trust_radius: float = np.inf,
    steps: int | None = None,
) -> tuple[Curve, Array]:
    """The last iterates and the sizes of their residuals.

    Undamped, a problem is dropped as soon as its steps stop shrinking fast or one moves y by more
    than `trust_radius`, so what converges is the solution nearest the guess. Damped, it searches
    further and may land on any.
    """
    z = guess.z.copy()
    size, last_step = np.full(len(z), np.inf), np.full(len(z), np.inf)
    live = np.arange(len(z))
    now = residual(system, guess, q, end)
    for _ in range(steps or (_DAMPED_STEPS if damped else _STEPS)):
        size[live] = now.size
        going = (now.size > aim) & np.isfinite(now.size)
        live, now = live[going], now[going]
        if not len(live):
            break
        step = _step(system, Curve(guess.edges, z[live]), q[live], now)
        length = largest(step[..., :2])
        if damped:
            now, going = _line_search(system, Curve(guess.edges, z), q, end, live, step, now)
        else:
            going = (length < 0.5 * last_step[live]) & (largest(step[..., 0]) < trust_radius)
            z[live[going]] += step[going]
            last_step[live] = length
        live = live[going]
        if not len(live):
            break
        now = (
            now[going]
            if damped
            else residual(system, Curve(guess.edges, z[live]), q[live], end[live])
        )
        size[live] = now.size
    return Curve(guess.edges, z), size


def _line_search(
    system: System, curve: Curve, q: Array, end: Array, live: Array, step: Array, now: Residual
) -> tuple[Residual, Array]:
    """Move each live problem, in place, by Armijo's rule (Nocedal and Wright, Numerical
    Optimization, algorithm 3.1): by the first fraction a = 1, rho, rho^2, ... of its step that
    brings the squared residual below 1 - c a times what it was. A problem fails once a is so small
    that all the steps allowed would not add up to one."""

    def merit(r: Residual) -> Array:
        return np.einsum("bnjm,nj->b", r.nodes**2, curve.weights) + (r.joins**2).sum(axis=(1, 2))

    before, waiting, fraction = merit(now), np.arange(len(live)), 1.0
    while len(waiting) and fraction * _DAMPED_STEPS >= 1:
        which = live[waiting]
        trial = curve.z[which] + fraction * step[waiting]
        new = residual(system, Curve(curve.edges, trial), q[which], end[which])
        better = merit(new) < before[waiting] * (1 - _ARMIJO * fraction)
        curve.z[which[better]] = trial[better]
        for name, values in vars(new).items():
            getattr(now, name)[waiting[better]] = values[better]
        waiting, fraction = waiting[~better], _BACKTRACK * fraction
    return now, ~np.isin(np.arange(len(live)), waiting)
