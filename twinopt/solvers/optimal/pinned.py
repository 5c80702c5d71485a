"""Objectives that one of the twin's own limits pins, as `max_proper_time` may the eldest's age.

Every flight that reaches the limit is then a best one, and nothing says how to steer. The cheapest
of them is reported.
"""

from dataclasses import replace

import numpy as np

from twinopt.numerics import roots
from twinopt.numerics.kernel import Array, Kernel, uses
from twinopt.problem.control.flight import Flight
from twinopt.problem.problem import Objective, Problem
from twinopt.verify.outcome import Outcome

_CHEAPEST = Objective("fuel", maximise=False)
_AT_LIMIT = 1e-3  # of the objective's scale, for a stepped flight


def _wall(flight: Flight, k: int) -> float | None:
    """Where a keep margin of the k-th coordinate alone vanishes, beside a flight's end."""
    control, problem = flight.control, flight.control.problem
    space, keep = problem.spacetime, problem.limits.keep
    alone = [i == k for i in range(space.dimension)]
    walls = [i for i in range(keep.numel()) if uses(keep[i], space.x) == alone]
    if not walls:
        return None
    end = control.dynamics.at_home(flight.arcs[-1].ends[1], control.q)[0]
    kernel, reach = Kernel([space.x, space.p], [keep[walls]]), _AT_LIMIT * flight.cost_scale

    def margins(fraction: Array) -> Array:
        return kernel(end + np.outer(reach * (2 * fraction - 1), alone), problem.p[0])[0]

    found = roots.zeros(margins, np.array([0.0, 1.0]))
    return float(end[k] + reach * (2 * found[0] - 1)) if len(found) else None


def at_limit(flight: Flight) -> Problem | None:
    """The problem of reaching the limit cheaply, if this stepped flight's objective is at one."""
    problem, objective = flight.control.problem, flight.control.objective
    if flight.control.is_eldest and (life := problem.limits.max_proper_time):
        reached = life - flight.proper_time < _AT_LIMIT * flight.cost_scale
        return replace(problem, objective=_CHEAPEST) if reached else None
    if isinstance(k := objective.quantity, int) and (wall := _wall(flight, k)) is not None:
        end = np.where(np.arange(problem.end.size) == k, wall, problem.end)
        return replace(problem, objective=_CHEAPEST, end=end)
    return None


def restated(problem: Problem, cheapest: Outcome) -> Outcome | None:
    """The outcome of `at_limit`, as the answer to the twin's own question, if it is one."""
    assert problem.objective
    if cheapest.reason or not (cheapest.end and cheapest.proper_time and cheapest.error):
        return None
    if isinstance(k := problem.objective.quantity, int):
        name = problem.spacetime.names[k]
        value = cheapest.end[name]
        error = roots.SAME_POINT * abs(value - problem.start[0, k]) + np.spacing(abs(value))
    else:
        name, value, error = "proper_time", cheapest.proper_time, cheapest.error
        if value + error < (problem.limits.max_proper_time or np.inf):
            return None
    assert cheapest.message
    arcs = cheapest.message.partition(": ")[2]
    return replace(
        cheapest,
        message=f"its own limit is the best; the cheapest flight found that reaches it: {arcs}",
        objective=name,
        objective_value=value,
        objective_error=float(error),
        family=True,
    )
