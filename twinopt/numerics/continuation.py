"""Following a solution as a parameter changes (Allgower and Georg, Numerical Continuation Methods).

`follow` walks to a far value in steps that adapt. Where solutions are wanted at many given values,
as in a sweep, `halvings` orders them so that each lies between two that are known, and
`interpolation` predicts it from those.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeVar

import numpy as np

from twinopt.interrupts import checkpoint
from twinopt.numerics.kernel import Array

State = TypeVar("State")

_SHRINK = 1 / 3  # of a step whose corrector failed


class Progress(NamedTuple):
    """How far `follow` came, and whether that is as far as it was asked to."""

    reached: float
    is_complete: bool


def follow(
    state: State,
    advance: Callable[[State, float, float], tuple[State, float] | None],
    goal: float,
    step: float,
    shortest: Callable[[float], float],
    most_steps: int,
) -> tuple[State, Progress]:
    """The last solution on the way from the parameter 0 to the `goal`.

    `advance(state, value, later)` predicts and corrects. It gives the solution at the later value
    and the factor by which the next step should grow, or None if the corrector fails. The step is
    then cut, until it is below `shortest(value)`, as it comes to be at a fold.
    """
    value = 0.0
    for _ in range(most_steps):
        checkpoint()
        later = goal if step >= goal - value else value + step
        if found := advance(state, value, later):
            state, step, value = found[0], (later - value) * found[1], later
            if value == goal:
                break
        elif (step := (later - value) * _SHRINK) < shortest(value):
            break
    return state, Progress(value, value == goal)


def halvings(known: Array) -> Iterator[Array]:
    """The indices that are missing between some increasing `known` ones, level by level. Each is
    midway between two that are known or of an earlier level, so a level can be solved at once."""
    while len(middles := ((known[:-1] + known[1:]) // 2)[np.diff(known) > 1]):
        yield middles
        known = np.union1d(known, middles)


def stencils(after: Array, size: int, count: int) -> Array:
    """Shape (B, K): the K = min(count, size) consecutive indices, of `size` in all, that best
    surround each gap just before the index `after`, (B,)."""
    count = min(count, size)
    return np.clip(after - count // 2, 0, size - count)[:, None] + np.arange(count)


def interpolation(nodes: Array, x: Array) -> Array:
    """Lagrange's weights, (B, K), for the polynomial through K distinct nodes, at each x, (B,)."""
    same = np.eye(nodes.shape[1], dtype=bool)
    factors = (x[:, None, None] - nodes[:, None]) / (nodes[:, :, None] - nodes[:, None] + same)
    return np.asarray(np.where(same, 1, factors).prod(axis=2))
