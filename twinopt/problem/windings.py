"""Windings: the whole periods that a path adds to its end's periodic coordinates."""

from itertools import product

import numpy as np

from twinopt.numerics.kernel import Array
from twinopt.spacetime.metric import Spacetime

Turns = tuple[int, ...]
"""One entry for each coordinate, time included."""

_MOST_POINTS = 10**6  # of a lattice, to test one by one


def nearest(way: Array, periods: Array) -> Array:
    """The whole periods nearest to a displacement; zero where a coordinate has none."""
    return np.rint(way / np.where(periods > 0, periods, np.inf))


def neighbours(space: Spacetime, turns: Turns) -> list[Turns]:
    """Those that differ by one turn of one coordinate."""
    return [
        tuple(k + step * (i == axis) for i, k in enumerate(turns))
        for axis in space.periodic
        for step in (1, -1)
    ]


def timelike(g: Array, apart: Array, periods: Array) -> list[Turns] | None:
    """Under a constant metric, every winding with a timelike line, longest first; None if they
    are too many to list.

    They are the lattice points inside an ellipsoid, which its bounding box holds.
    """
    steps = np.diag(periods)[periods > 0]
    gram = steps @ g @ steps.T
    if not (np.linalg.eigvalsh(gram / np.sqrt(np.abs(np.outer(*[gram.diagonal()] * 2)))) > 0).all():
        return None
    inverse = np.linalg.inv(gram)
    centre = -inverse @ steps @ g @ apart
    longest = apart + centre @ steps
    radii = np.sqrt(max(-longest @ g @ longest, 0) * inverse.diagonal())
    if not np.prod(2 * radii + 3) < _MOST_POINTS:
        return None
    ranges = map(
        range, np.floor(centre - radii).astype(int), np.ceil(centre + radii + 1).astype(int)
    )
    points = np.array(list(product(*ranges)))
    lines = apart + points @ steps
    squares = np.einsum("ka,ab,kb->k", lines, g, lines)
    turns = np.zeros((len(points), len(periods)), int)
    turns[:, periods > 0] = points
    return [
        tuple(k) for k in turns[np.argsort(squares, kind="stable")[: (squares < 0).sum()]].tolist()
    ]
