"""Where mesh edges go: at kinks, and wherever the equations hold least well."""

from collections.abc import Callable

import casadi as ca
import numpy as np

from twinopt.kernel import Array, column, depends

SAME_POINT = 1e-12
_SURVEY = np.linspace(0, 1, 513)
_ZOOM = np.linspace(0, 1, 33)
_MOST_DIPS = 200
# Functions that can hide a narrow pulse or step between any two samples.
PULSES = (ca.OP_EXP, ca.OP_TANH, ca.OP_ERF, ca.OP_ATAN, ca.OP_COSH, ca.OP_SINH)
POLES = (ca.OP_DIV, ca.OP_INV, ca.OP_CONSTPOW, ca.OP_POW, ca.OP_SQRT)

Along = Callable[[Array], Array]
"""Maps K values of s to the values, (K, n), of n functions along a path."""


def _operations(expression: ca.SX, variables: ca.SX, wanted: tuple[int, ...]) -> list[ca.SX]:
    pending, seen, found = list(expression.nonzeros()), set(), []
    while pending:
        node = pending.pop()
        if node.element_hash() not in seen:
            seen.add(node.element_hash())
            pending += [node.dep(i) for i in range(node.n_dep())]
            if node.op() in wanted and depends(ca.SX(node), variables):
                found.append(ca.SX(node))
    return found


def kinks_of(expression: ca.SX, variables: ca.SX) -> ca.SX:
    """Functions that change sign wherever the expression may have a kink or a jump."""
    switches = {
        ca.OP_FABS: lambda node: node.dep(0),
        ca.OP_SIGN: lambda node: node.dep(0),
        ca.OP_ATAN2: lambda node: node.dep(0),
        ca.OP_FMIN: lambda node: node.dep(0) - node.dep(1),
        ca.OP_FMAX: lambda node: node.dep(0) - node.dep(1),
        ca.OP_FLOOR: lambda node: ca.sin(np.pi * node.dep(0)),
        ca.OP_CEIL: lambda node: ca.sin(np.pi * node.dep(0)),
    }
    return column([switches[n.op()](n) for n in _operations(expression, variables, (*switches,))])


def features_of(expression: ca.SX, variables: ca.SX, kinds: tuple[int, ...]) -> ca.SX:
    """Functions that come nearest to zero wherever the expression may change sharply."""
    nodes = _operations(expression, variables, kinds)
    arguments = [node.dep(int(node.op() == ca.OP_DIV)) for node in nodes]
    return column([argument for argument in arguments if depends(argument, variables)])


def survey(edges: Array) -> Array:
    """Points that cover the whole path evenly, and each interval too."""
    inner = edges[:-1, None] + np.diff(edges)[:, None] * np.array([0.0, 0.23, 0.5, 0.77])
    return distinct(np.concatenate([_SURVEY, inner.ravel()]))


def distinct(points: Array) -> Array:
    points = np.sort(points)
    return points[np.diff(points, prepend=-np.inf) > SAME_POINT]


def _zoom(along: Along, low: Array, high: Array, which: Array) -> tuple[Array, Array]:
    s = low[:, None] + (high - low)[:, None] * _ZOOM
    return s, along(s.ravel()).reshape(*s.shape, -1)[np.arange(len(s)), :, which]


def dips(along: Along, s: Array, signed: bool = False) -> Array:
    """Where the functions' sizes (their values, if `signed`) have local minima."""
    size = (lambda v: v) if signed else np.abs
    values = size(along(s))
    rise = np.diff(values, axis=0, prepend=np.inf, append=np.inf)
    noise = 1e-12 * np.abs(values).max(axis=0)
    index, which = np.nonzero((rise[:-1] < -noise) & (rise[1:] >= 0))
    index, which = index[:_MOST_DIPS], which[:_MOST_DIPS]
    if not len(index):
        return np.empty(0)
    low, high = s[np.maximum(index - 1, 0)], s[np.minimum(index + 1, len(s) - 1)]
    for _ in range(5):
        grid, values = _zoom(along, low, high, which)
        best, rows = np.argmin(size(values), axis=1), np.arange(len(grid))
        low, high = grid[rows, np.maximum(best - 1, 0)], grid[rows, np.minimum(best + 1, 32)]
    return (low + high) / 2


def with_dips(along: Along, s: Array, signed: bool = False) -> Array:
    """The points, and the dips between them. A narrow window, such as step(w - abs(t - t0)),
    shows only near its inner kink."""
    return distinct(np.concatenate([s, dips(along, s, signed)]))


def zeros(along: Along, s: Array) -> Array:
    """Where any of the functions changes sign, strictly inside (0, 1)."""
    values = along(s)
    if not values.size:
        return np.empty(0)
    # Rounding noise about zero, as along a path that stays on a kink, is no change of sign.
    floor = 1e-13 * np.abs(values).max(axis=0)
    index, which = np.nonzero((values[:-1] > floor) != (values[1:] > floor))
    if not len(index):
        return np.empty(0)
    low, high, rows = s[index], s[index + 1], np.arange(len(index))
    for _ in range(3):
        grid, values = _zoom(along, low, high, which)
        above = values > floor[which, None]
        first = np.argmax(above[:, 1:] != above[:, :1], axis=1)
        low, high = grid[rows, first], grid[rows, first + 1]
    before, after = values[rows, first], values[rows, first + 1]
    fraction = np.clip(np.nan_to_num(before / (before - after)), 0, 1)
    found = distinct(low + (high - low) * fraction)
    return found[(found > SAME_POINT) & (found < 1 - SAME_POINT)]


def gap(points: Array, others: Array) -> Array:
    """The distance from each point to the nearest of the others."""
    return np.abs(points[:, None] - others).min(axis=1, initial=np.inf)


def with_breaks(edges: Array, breaks: Array, former: Array) -> Array:
    """The mesh with an edge at each break, and none at the former ones."""
    inner = edges[1:-1]
    widths = np.diff(edges)
    room = 0.2 * np.minimum(widths[:-1], widths[1:])
    kept = inner[(gap(inner, former) > SAME_POINT) & (gap(inner, breaks) > room)]
    return np.concatenate([[0], distinct(np.concatenate([kept, breaks])), [1]])


def split(edges: Array, excess: Array, order: int) -> Array:
    """Divide the intervals whose error is `excess` > 1 times too large, given its order in h."""
    excess = np.nan_to_num(excess, nan=1e30, posinf=1e30)
    parts = np.where(excess > 1, np.clip(np.ceil(1.2 * excess ** (1 / order)), 2, 4), 1)
    pieces = [
        np.linspace(left, right, int(count), endpoint=False)
        for left, right, count in zip(edges[:-1], edges[1:], parts, strict=True)
    ]
    return np.concatenate([*pieces, edges[-1:]])


def halved(edges: Array) -> Array:
    return np.sort(np.concatenate([edges, (edges[:-1] + edges[1:]) / 2]))
