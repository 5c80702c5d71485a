"""A constant metric, in which the straight line decides, and exact arithmetic can follow it."""

from fractions import Fraction

import numpy as np

from twinopt.numerics.intervals import Interval
from twinopt.numerics.kernel import Array
from twinopt.problem import windings
from twinopt.problem.problem import Problem
from twinopt.spacetime import observers

_LONGER = 1e-9  # of the time allowed, so that rounding drops no winding from the list of candidates


def _exact(values: Array) -> Array:
    return np.vectorize(Fraction, otypes=[object])(values)


def _is_not_timelike(g: Array, start: Array, end: Array, shift: Array, error: Array) -> bool:
    """Whether ds^2 >= 0 from the start to the shifted end, wherever within its error that is."""
    step = _exact(end) + _exact(shift) - _exact(start)
    if not error.any():
        return bool(step @ _exact(g) @ step >= 0)
    steps = Interval.around(step.astype(float), error + np.spacing(np.abs(step.astype(float))))
    return bool(((steps[None] * g).sum() * steps).sum().lo >= 0)


def is_beyond_light(problem: Problem) -> bool:
    """Whether no timelike path joins the events of any of the problem's members. Lightlike events
    have none, but those that rounding leaves even slightly timelike are not counted."""
    space, errors = problem.spacetime, problem.end_error
    members = zip(
        space.metric(problem.start, problem.p),
        problem.start,
        problem.end,
        space.periods(problem.p),
        problem.turns,
        0 * problem.start if errors is None else errors,
        strict=True,
    )
    for g, start, end, periods, turns, error in members:
        candidates: list | None = [turns]
        if problem.any_winding and space.periodic:
            later = end + _LONGER * (end - start)[0] * observers.reference_velocity(g)
            candidates = windings.timelike(g, later - start, periods)
        if candidates is None or not all(
            _is_not_timelike(g, start, end, np.multiply(k, periods), error) for k in candidates
        ):
            return False
    return True
