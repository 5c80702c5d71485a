"""Where mesh edges go: at kinks, and wherever the equations hold least well."""

import random

import numpy as np

from twinopt.numerics.kernel import Array
from twinopt.numerics.roots import SAME_POINT, distinct, gap

_ROOM = 0.2  # of an interval: an edge nearer to a break is dropped, or it would leave a tiny one
# An error of order h^k that is e times too large calls for e^(1/k) parts. That law is asymptotic,
# so the count gets a safety factor and an upper limit, as a step-size controller's does.
_MARGIN, _MOST_PARTS = 1.2, 4
_SURVEY = np.linspace(0, 1, 513)


def survey(edges: Array) -> Array:
    """Points that cover the whole path evenly, and each interval too."""
    inner = edges[:-1, None] + np.diff(edges)[:, None] * np.array([0.0, 0.23, 0.5, 0.77])
    return distinct(np.concatenate([_SURVEY, inner.ravel()]))


def with_breaks(edges: Array, breaks: Array, former: Array) -> Array:
    """The mesh with an edge at each break, and none at the former ones."""
    inner = edges[1:-1]
    widths = np.diff(edges)
    room = _ROOM * np.minimum(widths[:-1], widths[1:])
    kept = inner[(gap(inner, former) > SAME_POINT) & (gap(inner, breaks) > room)]
    return np.concatenate([[0], distinct(np.concatenate([kept, breaks])), [1]])


def split(edges: Array, excess: Array, order: int) -> Array:
    """Divide the intervals whose error is `excess` > 1 times too large, given its order in h."""
    excess = np.nan_to_num(excess, nan=np.inf, posinf=np.inf)
    wanted = np.ceil(_MARGIN * excess ** (1 / order))
    parts = np.where(excess > 1, np.clip(wanted, 2, _MOST_PARTS), 1)
    pieces = [
        np.linspace(left, right, int(count), endpoint=False)
        for left, right, count in zip(edges[:-1], edges[1:], parts, strict=True)
    ]
    return np.concatenate([*pieces, edges[-1:]])


def halved(edges: Array) -> Array:
    return np.sort(np.concatenate([edges, (edges[:-1] + edges[1:]) / 2]))


def scattered(count: int, size: int) -> Array:
    """Fixed points in the unit cube, in no special position. NumPy's generator is slow to load."""
    draw = random.Random(0).random
    return np.array([[draw() for _ in range(size)] for _ in range(count)])
