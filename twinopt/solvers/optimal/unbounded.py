"""Proofs that a mission has no best flight. Nothing else gives the reason `unbounded`."""

import numpy as np

from twinopt.numerics.kernel import Array, depends
from twinopt.problem.outcome import Outcome, Reason
from twinopt.problem.problem import Mission
from twinopt.spacetime.axes import axes_of

_LIMITS = ("max_acceleration", "max_fuel", "max_proper_time")
_SURELY = 1e-12  # far above the rounding of an eigenvalue of a balanced metric


def objective_name(problem: Mission) -> str:
    quantity = problem.objective.quantity
    if isinstance(quantity, int):
        return problem.spacetime.names[quantity]
    return quantity.replace("_", " ")


def advice_to_bound(problem: Mission) -> str:
    taken = [*problem.limits.names, f"max_{problem.objective.quantity}"]
    unused = [key for key in _LIMITS if key not in taken]
    return f"bound the flight with {', '.join([*unused, 'keep'])} or an earlier end time"


def _future(g: Array, free: Array) -> Array | None:
    """A future-directed timelike vector along the free coordinates, if there surely is one."""
    if not free[0]:
        return None
    block = g[np.ix_(free, free)]
    sizes = np.sqrt(np.abs(np.where(block.diagonal() != 0, block.diagonal(), 1)))
    values, vectors = np.linalg.eigh(block / np.outer(sizes, sizes))
    is_timelike = values[0] < -_SURELY * np.abs(values).max()
    return np.sign(vectors[0, 0]) * vectors[:, 0] / sizes if is_timelike else None


def _grows_for_ever(problem: Mission) -> bool:
    """Under a constant metric, with fuel for ever, a twin reaches any event that lies far enough
    inside its future light cone, with any velocity. So each waypoint and the end can be put off
    without bound, along any timelike direction that their free coordinates span. The age then has
    no bound, nor has a coordinate that gets better along such a direction."""
    space, limits, k = problem.spacetime, problem.limits, problem.objective.quantity
    is_limited = limits.keep.numel() or set(limits.names) - {"max_acceleration"}
    if depends(space.g, space.x) or space.domain.numel() or is_limited:
        return False
    g, free = space.metric(problem.start[0], problem.p[0]), np.isnan(problem.end[0])
    blocked = any(_future(g, np.isnan(point.event)) is None for point in problem.waypoints)
    if blocked or limits.max_acceleration == 0 or (future := _future(g, free)) is None:
        return False
    if not isinstance(k, int):
        return k == "proper_time" and problem.objective.maximise
    better = (np.flatnonzero(free) == k) * (1 if problem.objective.maximise else -1)
    # The cone is open, so a coordinate that can stay as it is can also move either way.
    can_stay = _future(g, free & (np.arange(len(free)) != k)) is not None
    return bool(can_stay or better @ future > 0)


def _is_open(problem: Mission) -> bool:
    """The events that timelike paths reach form an open set. So with no limit on the engine, a
    coordinate of the end has a best value only on a path constraint, or where the chart ends."""
    space, limits, k = problem.spacetime, problem.limits, problem.objective.quantity
    if not isinstance(k, int) or (limits.max_acceleration, limits.max_fuel) != (None, None):
        return False
    side = -1 if problem.objective.maximise else 1
    ends_on_axis = any((axis.coordinate, axis.side) == (k, side) for axis in axes_of(space))
    return not (ends_on_axis or depends(limits.keep, space.x[k]))


def without_a_best(problem: Mission) -> Outcome | None:
    """The outcome, if an argument shows that every flight can be bettered."""
    if _is_open(problem):
        message = (
            "with no limit on its engine the twin can always fly closer to the speed of light, so "
            "there is no best flight that ends inside the chart; add max_acceleration or max_fuel"
        )
    elif _grows_for_ever(problem):
        grows = problem.objective.maximise
        trend, kind = ("growing", "maximum") if grows else ("falling", "minimum")
        message = (
            f"{objective_name(problem)} keeps {trend} as the twin flies for longer, so there is no "
            f"{kind} to report; {advice_to_bound(problem)}"
        )
    else:
        return None
    return Outcome(Reason.UNBOUNDED, message, basis="proof")
