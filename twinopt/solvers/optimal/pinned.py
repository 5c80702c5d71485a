"""Objectives that are bounded by one of the twin's own limits, as the eldest's age is by
`max_proper_time`.

Every flight that reaches the limit is then optimal, and the optimality conditions do not determine
the thrust. The cheapest such flight is reported.
"""

from dataclasses import replace

import numpy as np

from twinopt.numerics import roots
from twinopt.numerics.kernel import Array, Kernel, uses
from twinopt.problem import windings
from twinopt.problem.candidate import Candidate, Claims
from twinopt.problem.outcome import Outcome
from twinopt.problem.problem import Mission, Objective
from twinopt.problem.worldline import kicks_of, trajectory_of
from twinopt.solvers.optimal.arcs import ArcChain
from twinopt.verify.verdict import verify

_CHEAPEST = Objective("fuel", maximise=False)
_AT_LIMIT = 1e-3  # of the objective's scale: the accuracy of piecewise-constant control


def _constraint_value(flight: ArcChain, k: int) -> float | None:
    """The value of the k-th coordinate, near a flight's end, at which a path constraint on that
    coordinate alone stops it from improving. The constraint's multiplier is positive only if its
    margin falls in that direction."""
    control, problem = flight.control, flight.control.problem
    space, keep = problem.spacetime, problem.limits.keep
    alone = [i == k for i in range(space.dimension)]
    constraints = [i for i in range(keep.numel()) if uses(keep[i], space.x) == alone]
    if not constraints:
        return None
    end = control.dynamics.at_home(flight.arcs[-1].ends[1], control.q)[0]
    kernel, reach = Kernel([space.x, space.p], [keep[constraints]]), _AT_LIMIT * flight.cost_scale

    def margins(fraction: Array) -> Array:
        return kernel(end + np.outer(reach * (2 * fraction - 1), alone), problem.p[0])[0]

    worse, better = margins(np.array([0.0, 1.0]))[:: 1 if control.objective.maximise else -1]
    stops = (worse > 0) & (better < 0)
    if not stops.any():
        return None
    found = roots.zeros(lambda at: margins(at)[:, stops], np.array([0.0, 1.0]))
    return float(end[k] + reach * (2 * (min if control.objective.maximise else max)(found) - 1))


def at_limit(flight: ArcChain) -> Mission | None:
    """The problem of reaching the limit cheaply, if this flight's objective is at one."""
    problem, objective = flight.control.problem, flight.control.objective
    if flight.control.is_eldest and (life := problem.limits.max_proper_time):
        reached = life - flight.proper_time < _AT_LIMIT * flight.cost_scale
        return replace(problem, objective=_CHEAPEST) if reached else None
    if (
        isinstance(k := objective.quantity, int)
        and (value := _constraint_value(flight, k)) is not None
    ):
        end = np.where(np.arange(problem.end.size) == k, value, problem.end)
        cheapest = replace(problem, objective=_CHEAPEST, end=end)
        if k not in problem.spacetime.periodic:
            return cheapest
        # A whole period short of the limit would not reach it, so the winding is the flight's own.
        last = flight.control.dynamics.at_home(flight.arcs[-1].ends[1], flight.control.q)[0]
        turns = windings.nearest(last - end, problem.spacetime.periods(problem.p))
        return replace(cheapest, any_winding=False, turns=np.nan_to_num(turns))
    return None


def _resubmitted(problem: Mission, cheapest: Outcome, error: float) -> Candidate:
    """The cheapest flight, as a candidate for the twin's own problem."""
    path = cheapest.worldline
    assert path and cheapest.end
    ages = path._edges[:, 1]
    passages = tuple(int(np.abs(ages - at.proper_time).argmin()) for at in cheapest.via or ())
    claims = Claims(kicks_of(path), passages, objective_error=error)
    totals = np.array([[cheapest.proper_time, cheapest.lag, cheapest.fuel]])
    return Candidate(trajectory_of(path), totals, np.array([cheapest.error]), claims={0: claims})


def restated(problem: Mission, cheapest: Outcome) -> Outcome | None:
    """The outcome of `at_limit` as the answer to the twin's own question, if the verifier finds
    that its flight is at a limit which pins the objective."""
    if cheapest.reason or not (cheapest.end and cheapest.proper_time and cheapest.error):
        return None
    if isinstance(k := problem.objective.quantity, int):
        value = cheapest.end[problem.spacetime.names[k]]
        error = float(roots.SAME_POINT * abs(value - problem.start[0, k]) + np.spacing(abs(value)))
    else:
        value, error = cheapest.proper_time, cheapest.error
    judged = verify(problem, _resubmitted(problem, cheapest, error))[0].outcome
    if judged.reason:
        return None
    arcs = (cheapest.message or "").partition(": ")[2]
    return replace(
        cheapest,
        message=f"{judged.message}; the cheapest flight found that reaches it: {arcs}",
        winding=None if judged.winding is None else cheapest.winding,
        objective=judged.objective,
        objective_value=value,
        objective_error=error,
        family=judged.family,
        basis=judged.basis,
    )
