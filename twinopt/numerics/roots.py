"""Zeros and minima of several functions of one variable, by nested grids, all at once."""

from collections.abc import Callable

import numpy as np

from twinopt.numerics.kernel import Array

SAME_POINT = 1e-12  # points of [0, 1] that are closer than this differ only by rounding
_ZOOM = np.linspace(0, 1, 33)
_ZOOMS = 5  # each narrows a dip's bracket sixteenfold
_FLAT, _NOISE = 1e-12, 1e-13  # of a function's size: rounding in its slope's sign, and in its own
_MOST_DIPS = 200  # bounds the work on a function that oscillates without end
_MOST_BISECTIONS = 55  # one for each bit
_LAST_STEP = 1e-14  # a Newton step as small as this leaves only rounding

Along = Callable[[Array], Array]
"""Maps K values of s to the values, (K, n), of n functions along a path."""


def distinct(points: Array) -> Array:
    points = np.sort(points)
    return points[np.diff(points, prepend=-np.inf) > SAME_POINT]


def gap(points: Array, others: Array) -> Array:
    """The distance from each point to the nearest of the others."""
    return np.abs(points[:, None] - others).min(axis=1, initial=np.inf)


def _zoom(along: Along, low: Array, high: Array, which: Array) -> tuple[Array, Array]:
    s = low[:, None] + (high - low)[:, None] * _ZOOM
    return s, along(s.ravel()).reshape(*s.shape, -1)[np.arange(len(s)), :, which]


def dips(along: Along, s: Array, signed: bool = False) -> Array:
    """Where the functions' sizes (their values, if `signed`) have local minima."""
    size = (lambda v: v) if signed else np.abs
    values = size(along(s))
    rise = np.diff(values, axis=0, prepend=np.inf, append=np.inf)
    noise = _FLAT * np.abs(values).max(axis=0)
    index, which = np.nonzero((rise[:-1] < -noise) & (rise[1:] >= 0))
    index, which = index[:_MOST_DIPS], which[:_MOST_DIPS]
    if not len(index):
        return np.empty(0)
    low, high = s[np.maximum(index - 1, 0)], s[np.minimum(index + 1, len(s) - 1)]
    for _ in range(_ZOOMS):
        grid, values = _zoom(along, low, high, which)
        best, rows = np.argmin(size(values), axis=1), np.arange(len(grid))
        low, high = (
            grid[rows, np.maximum(best - 1, 0)],
            grid[rows, np.minimum(best + 1, len(_ZOOM) - 1)],
        )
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
    floor = _NOISE * np.abs(values).max(axis=0)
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


def rising_root(function: Callable[[Array], tuple[Array, Array]], guess: Array) -> Array:
    """Where each of K functions rises through zero in [0, 1], or the end nearer to that.

    `function` gives values and slopes. This is Newton's method, safeguarded by bisection.
    """
    x, low, high = guess, np.zeros_like(guess), np.ones_like(guess)
    for _ in range(_MOST_BISECTIONS):
        value, slope = function(x)
        low, high = np.where(value < 0, x, low), np.where(value > 0, x, high)
        with np.errstate(all="ignore"):
            new = np.clip(x - value / slope, 0, 1)
        new = np.where((low <= new) & (new <= high), new, (low + high) / 2)
        x, step = new, np.abs(new - x).max(initial=0)
        if step < _LAST_STEP:
            break
    return x
