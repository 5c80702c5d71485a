"""First guesses: local maxima of proper time, by ascent from many bends of a straight line.

Proper time is maximised directly, over polygons, by Newton's method with a modified Hessian
(Nocedal and Wright, Numerical Optimization, section 3.4). Unlike root-finding, that converges from
far off and prefers long geodesics. Below a floor, d tau/dt is continued as a straight line in its
square, which gives spacelike polygons a slope towards timelike ones.
"""

from dataclasses import dataclass
from functools import cache

import casadi as ca
import numpy as np

from twinopt.interrupts import checkpoint
from twinopt.numerics.curve import Curve
from twinopt.numerics.kernel import Array, Kernel
from twinopt.problem.equations import Equations
from twinopt.problem.reduced import ReducedProblem

_FLOORS = (1e-1, 1e-2, 1e-3)  # of the observers' (d tau/dt)^2, lowered stage by stage
# Of a step. All are evaluated in one call, which costs less than backtracking through them would.
_FRACTIONS = np.array([2, 1, 0.5, 0.2, 0.05, 0.01])
# Multiples of the integral of y'^2 that are taken from the Hessian until it is negative definite,
# in units of its own term in y'^2, the polygon's stiffness.
_TENSIONS = np.append(0, 4e-3 * 6.0 ** np.arange(8))
_MOST_STEPS = 40  # at each floor; an ascent that needs more is following a ridge
_AT_REST, _SAME_MAXIMUM = 2e-3, 0.01  # in units of the problem's scale: about a polygon's own error
# A polygon's segments, in threes. Each count is compiled, so there are few, in a ratio of root two.
_THIRDS = np.array([10, 14, 20, 28, 40])
_PER_LAP = 4  # intervals, so that each spans a quarter of an orbit
_NEAR_AXIS = 0.1  # of its greatest g_phi_phi: where that is less, a polygon's azimuth counts less
_TURNS = 0.1, 0.25, 0.4  # of the trip's time, for going out to a detour and again for coming back
_HELD = 1e12  # times a polygon's own stiffness, for a y that must stay where it is
_RUNAWAY = 1e3  # in units of the problem's scale


@dataclass(frozen=True)
class LocalMaximum:
    curve: Curve
    ageing: float  # roughly; not positive for a spacelike polygon
    reached: bool  # false if ageing was still growing, or no step made it grow
    saddle: bool  # a symmetric start can come to rest on one
    polygon: tuple[Array, Array]  # its corners, s and y


def segments(reduced: ReducedProblem) -> int:
    """Enough for a polygon to follow the problem's turns: about six more for each."""
    return 3 * int(_THIRDS[np.abs(_THIRDS - _THIRDS[0] - 2 * reduced.cycles).argmin()])


def line(reduced: ReducedProblem) -> Curve:
    """Straight in the chart, on a mesh that could hold an orbit of as many laps."""
    s = np.linspace(0, 1, 5 + int(_PER_LAP * reduced.cycles))
    return Curve.through(s, s[None, :, None] * reduced.target)


def bends(reduced: ReducedProblem, s: Array, wide: bool = False) -> Array:
    """Shape (B, len(s), m): the straight line, and bends of it in each coordinate."""
    line, m = s[:, None] * reduced.target[0], len(reduced.periods)
    shapes = [np.sin(np.pi * s), 1 - (2 * s - 1) ** 6]
    sizes = [(0, 1), (1, 1 / 4), (1, 1 / 16)]
    if wide:
        shapes += [np.sin(2 * np.pi * s), np.sin(3 * np.pi * s), np.sin(np.pi * s**2) ** 2]
        shapes.append(shapes[-1][::-1])
        sizes = [(k, size) for k in range(len(shapes)) for size in (1, 1 / 2, 1 / 5, 1 / 16)]
    axes = np.eye(m)[reduced.periods == 0]
    ways = np.eye(m)[list(reduced.across)] if reduced.across else [*axes, *-axes]
    bent = [line + size * shapes[k][:, None] * way for way in ways for k, size in sizes]
    return np.array([line] * (not reduced.across) + bent)


def _detours(reduced: ReducedProblem, s: Array, events: Array) -> tuple[Array, Array]:
    """Polygons, (B, len(s), m), by way of some events of the user's chart, whose NaN coordinates
    follow the straight line. One has a corner at each event, some run through it parallel to the
    straight line, and some wait there. Also which y, (m,), lie across the trip and place them."""
    problem, chart, moving = reduced.problem, reduced.chart, list(reduced.equations.moving)
    x = np.where(np.isnan(events), (problem.start + problem.end) / 2, events)
    x = (chart.from_home(x, 0 * x, reduced.p[0])[0] - reduced.start) / reduced.scales
    given = ~np.isnan(events[:, moving]) | (chart.form not in ("own", "round"))
    y, target = x[:, moving] * given, reduced.target * given
    nearest = (y * target).sum(axis=1) / np.maximum((target**2).sum(axis=1), np.finfo(float).tiny)
    passed = np.where(np.isnan(events[:, 0]), nearest, x[:, 0]).clip(s[1], s[-2])[:, None]
    aside, line = (y - passed * target)[:, None], s[:, None] * reduced.target
    corner = np.minimum(s / passed, (1 - s) / (1 - passed))[..., None]
    levels = [np.minimum(np.minimum(s, 1 - s) / turn, 1)[:, None] for turn in _TURNS]
    waiting = (y[:, None] - line) * given[:, None]
    offsets = [corner * aside, *(level * way for level in levels for way in (aside, waiting))]
    across = given.any(axis=0) & (np.arange(len(moving)) != np.abs(reduced.target).argmax())
    return line + np.concatenate(offsets), across


def _kernels(equations: Equations) -> tuple[Kernel, Kernel]:
    floor, rate2 = ca.SX.sym("floor"), equations.rate2
    above = ca.fmax(rate2, floor)
    diagonal, short = ca.densify(ca.diag(equations.g)[list(equations.moving)]), above - rate2
    if any(entry.is_zero() for entry in ca.vertsplit(diagonal)):
        short += short**2  # along a null coordinate, a straight line would put no penalty on a jump
    rate = ca.sqrt(above) - short / (2 * ca.sqrt(floor))
    hessian, gradient = ca.hessian(rate, ca.vertcat(*equations.symbols[1:3]))
    # Past a horizon that the domain leaves open, a space coordinate is a time, and ageing grows
    # without bound with the speed along it.
    inside = (ca.mmin(diagonal) >= 0) * (ca.mmin(ca.vertcat(equations.domain, 1)) > 0)
    inputs = [*equations.symbols, floor]
    return Kernel(inputs, [rate, inside, diagonal]), Kernel(
        inputs, [gradient, hessian], matrices=[1]
    )


@cache
def _segment(m: int) -> ca.Function:
    """The gradient of one segment's ageing by its two corners, and minus its Hessian, with some
    tension added; from its width, and the rate's own slopes by y and y' at its middle."""
    h, tension, gradient = ca.SX.sym("h"), ca.SX.sym("tension"), ca.SX.sym("gradient", 2 * m)
    hessian, one = ca.SX.sym("hessian", 4 * m * m), ca.SX.eye(m)
    link = ca.blockcat([[one / 2, one / 2], [-one / h, one / h]])
    bend = ca.diagcat(0 * one, tension * one) - ca.reshape(hessian, 2 * m, 2 * m)
    outputs = [h * link.T @ gradient, h * link.T @ bend @ link]
    return ca.Function("segment", [h, gradient, hessian, tension], outputs, {"cse": True})


@cache
def _newton(corners: int, m: int) -> Kernel:
    """Newton's step for the inner corners, and the least pivot of its block tridiagonal LDL."""
    sizes, segment = (1, 2 * m, 4 * m * m), _segment(m)
    inputs, tension = [ca.SX.sym("v", k, corners - 1) for k in sizes], ca.SX.sym("tension")
    pulls, bends = segment.map(corners - 1)(*inputs, tension)
    # Each corner stands for the end of one segment and the start of the next.
    share = ca.DM(np.kron(np.repeat(np.eye(corners), 2, axis=0)[1:-1, 1:-1], np.eye(m)))
    share = ca.sparsify(share)
    matrix = share.T @ ca.diagcat(*ca.horzsplit(bends, 2 * m)) @ share
    pivots, upper, order = ca.ldl(ca.triu2symm(ca.triu(matrix)), False)
    step = ca.ldl_solve(share.T @ ca.vec(pulls), pivots, upper, order)
    return Kernel([*map(ca.vec, inputs), tension], [step, ca.mmin(pivots)])


def _middles(s: Array, y: Array) -> tuple[Array, Array, Array, Array]:
    h = np.diff(s)[..., None]
    return (
        h,
        s[..., :-1, None] + h / 2,
        (y[..., 1:, :] + y[..., :-1, :]) / 2,
        np.diff(y, axis=-2) / h,
    )


class _Ascent:
    """Newton's method for a maximum, on B polygons with corners y, (B, K + 1, m), at s."""

    def __init__(self, reduced: ReducedProblem, floor: float, held: Array | None = None) -> None:
        equations, self.held = reduced.equations, np.flatnonzero(False if held is None else held)
        self.value, self.slopes = equations.chart.home.derived(
            ("ascent", equations), lambda: _kernels(equations)
        )
        self.constants, self.azimuths = (reduced.q[0], [floor]), reduced.periods > 0

    def distances(self, s: Array, y: Array) -> Array:
        """Shape (B, B): the greatest difference between the corners of two polygons. Beside an
        axis, polygons that differ only in azimuth are one path."""
        apart = np.abs(y[:, None] - y)
        if self.azimuths.any() and len(y) > 1:
            squares = self.value(s[..., None], y, 0 * y, *self.constants)[2]
            share = squares / (_NEAR_AXIS * squares.max(axis=1, keepdims=True))
            weights = np.where(self.azimuths, np.fmin(np.abs(share), 1), 1)
            apart *= np.maximum(weights[:, None], weights)
        return apart.max(axis=(2, 3))

    def ageing(self, s: Array, y: Array) -> Array:
        h, *state = _middles(s, y)
        rate, inside, _ = self.value(*state, *self.constants)
        corners = self.value(
            s[..., 1:-1, None], y[..., 1:-1, :], state[2][..., 1:, :], *self.constants
        )
        total = (h * rate).sum(axis=(-1, -2))
        valid = inside.all(axis=(-1, -2)) & corners[1].all(axis=(-1, -2)) & np.isfinite(total)
        return np.where(valid, total, -np.inf)

    def step(self, s: Array, y: Array, level: Array) -> tuple[Array, Array]:
        """The steps, and the level of `_TENSIONS` that each needed to make its Hessian negative
        definite. The search for that starts from the given ones."""
        count, corners, m = y.shape
        h, *state = _middles(s, y)
        gradient, hessian = (np.nan_to_num(v) for v in self.slopes(*state, *self.constants))
        stiffness = np.abs(hessian[..., m:, m:]).max(axis=(-1, -2)).mean(axis=-1)
        hessian[..., self.held, self.held] -= _HELD * stiffness[:, None, None]
        given, solve = [v.reshape(count, -1) for v in (h, gradient, hessian)], _newton(corners, m)
        step, left, level = np.zeros_like(y), np.arange(count), level.copy()
        while len(left):
            tension = _TENSIONS[level[left]] * stiffness[left]
            inner, pivot = solve(*(v[left] for v in given), tension[:, None])
            definite = pivot[:, 0] > 0
            step[left[definite], 1:-1] = inner[definite].reshape(-1, corners - 2, m)
            left = left[~definite & (level[left] < len(_TENSIONS) - 1)]
            level[left] += 1
        return step / np.maximum(1, _size(step) / (1 + _size(y)))[:, None, None], level

    def __call__(self, s: Array, y: Array) -> tuple[Array, Array, Array]:
        """Ascend in place. Returns the ageing, which have not converged, and the saddles."""
        ageing = self.ageing(s, y)
        live, level = np.flatnonzero(np.isfinite(ageing)), np.zeros(len(y), int)
        stuck = np.zeros(len(y), bool)
        for _ in range(_MOST_STEPS):
            if not len(live):
                break
            checkpoint()
            step, level[live] = self.step(s[live], y[live], np.maximum(level[live] - 1, 0))
            trials = y[live] + _FRACTIONS[:, None, None, None] * step
            values = self.ageing(s[live], trials)
            best, each = values.argmax(axis=0), np.arange(len(live))
            better = values[best, each] > ageing[live]
            y[live[better]] = trials[best, each][better]
            ageing[live[better]] = values[best, each][better]
            stuck[live] = ~better & (_size(step) > _SAME_MAXIMUM)
            live = live[better & (_size(step) > _AT_REST) & (_size(y[live]) < _RUNAWAY)]
            if len(live) > 1 and (s[live] == s[live[0]]).all():  # of two that meet, one goes on
                met = np.tril(self.distances(s[live], y[live]) < 2 * _SAME_MAXIMUM, -1).any(axis=1)
                ageing[live[met]], live = -np.inf, live[~met]
        return ageing, np.isin(range(len(y)), live) | stuck | (_size(y) >= _RUNAWAY), level > 0


def _size(y: Array) -> Array:
    return np.abs(y).max(axis=(-1, -2))


def _resampled(s: Array, y: Array, new: Array) -> Array:
    return np.column_stack([np.interp(new, s, values) for values in y.T])


def _regridded(s: Array, y: Array) -> tuple[Array, Array]:
    """The same polygon with half of its corners moved to where it turns fastest."""
    h = np.diff(s)
    turn = np.linalg.norm(np.diff(np.diff(y, axis=0) / h[:, None], axis=0), axis=1)
    turn = np.convolve(np.pad(turn, 2, "edge"), [1, 3, 3, 1], "valid")
    share = np.sqrt(turn * h)
    share = np.append(0, np.cumsum(h + 2 * share / (share.sum() + 1e-3)))
    new = np.interp(np.linspace(0, share[-1], len(s)), share, s)
    return new, _resampled(s, y, new)


def _corners(count: int) -> Array:
    """Closer together near the events, where a path turns most."""
    grid = np.linspace(0, 1, count + 1)
    return grid - 0.5 * np.sin(2 * np.pi * grid) / (2 * np.pi)


def local_maxima(reduced: ReducedProblem) -> list[LocalMaximum]:
    """The distinct local maxima reached from the bends of a straight line, highest first."""
    grid = _corners(segments(reduced))
    return _ascended(reduced, grid, bends(reduced, grid))


def maxima_by_way_of(reduced: ReducedProblem, events: Array) -> list[LocalMaximum]:
    """The same, from detours through some events. Each first finds its best timing along the trip,
    or a poor one would make it leave a narrow channel at once."""
    grid = _corners(segments(reduced))
    y, across = _detours(reduced, grid, events)
    floor = _FLOORS[0] * float(reduced.surroundings.lapses.min() ** 2)
    _Ascent(reduced, floor, across)(np.tile(grid, (len(y), 1)), y)
    return _ascended(reduced, grid, y)


def sharpened(reduced: ReducedProblem, maximum: LocalMaximum) -> list[LocalMaximum]:
    """The same maximum, from its polygon with each segment cut in four."""
    s, y = maximum.polygon
    grid = np.interp(np.arange(4 * len(s) - 3) / 4, np.arange(len(s)), s)
    return _ascended(reduced, grid, _resampled(s, y, grid)[None], _FLOORS[-1:])


def _ascended(
    reduced: ReducedProblem, grid: Array, y: Array, floors: tuple[float, ...] = _FLOORS
) -> list[LocalMaximum]:
    slowest = reduced.surroundings.lapses.min() ** 2
    s = np.tile(grid, (len(y), 1))
    for stage, floor in enumerate(floors):
        if stage:
            s, y = (np.array(v) for v in zip(*map(_regridded, s, y), strict=True))
        ascent = _Ascent(reduced, floor * float(slowest))
        ageing, ascending, saddle = ascent(s, y)
        outlines = np.array([_resampled(*polygon, grid) for polygon in zip(s, y, strict=True)])
        apart, kept = ascent.distances(grid, outlines), list[int]()
        for i in np.argsort(-ageing)[: np.isfinite(ageing).sum()]:
            # A lower floor only lowers the ageing, so a spacelike maximum stays one.
            hopeless = kept and ageing[i] < 0 and not ascending[i]
            if not hopeless and (apart[i, kept] > _SAME_MAXIMUM).all():
                kept.append(i)
        if not kept:
            return []
        s, y, ageing, ascending, saddle = (v[kept] for v in (s, y, ageing, ascending, saddle))
    # Three segments make one interval of the first collocation mesh.
    curves = [Curve.through(si, yi[None]).on(si[::3], 4) for si, yi in zip(s, y, strict=True)]
    ages = (ageing * reduced.duration[0]).tolist()
    polygons = zip(s, y, strict=True)
    return list(map(LocalMaximum, curves, ages, (~ascending).tolist(), saddle.tolist(), polygons))
