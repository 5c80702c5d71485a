"""A search that found no path is overruled by another twin of the run, who has one."""

from collections.abc import Mapping

import numpy as np

from twinopt.config.plans.base import Plan
from twinopt.errors import quote
from twinopt.numerics.kernel import Array
from twinopt.problem import windings
from twinopt.problem.outcome import Outcome, Reason
from twinopt.study.outcomes import problem_at

_SAME = 1e-12  # of a coordinate: the rounding of one event that is typed in two ways

Twins = Mapping[str, list[Outcome]]


def _joins(twin: Plan, other: Plan, path: Outcome, p: Array) -> bool:
    """Whether the other twin's path joins this twin's events, in a winding that she may take."""
    own, periods = problem_at(twin, p[None]), twin.spacetime.periods(p)
    wanted = np.vstack([own.start, own.end + own.turns * periods])
    flown = np.vstack([other.problem(p[None]).start, list((path.end or {}).values())])
    turns = windings.nearest(flown - wanted, periods)
    if not (twin.chooses_winding or (turns[0] == turns[1]).all()):
        return False
    slack = _SAME * np.abs(flown) + np.outer([0, 1], list((path.end_error or {"": 0}).values()))
    return not (np.abs(flown - wanted - turns * periods) > slack).any()


def reconciled(plans: Mapping[str, Plan], point: Mapping[str, float], twins: Twins) -> Twins:
    """The outcomes at one point of a sweep, less any `no_path` by search that another refutes."""
    for name, (outcome, *_) in twins.items():
        if not (outcome.reason and outcome.basis == "search"):
            continue
        p = np.array(list(point.values()))
        solved = ((k, path) for k, own in twins.items() for path in own if not path.reason)
        if witness := next((k for k, path in solved if _joins(plans[name], plans[k], path, p)), ""):
            message = (
                f"no path was found, although {quote(witness)} has one between these events; "
                "try another winding, or events closer together"
            )
            twins = {**twins, name: [Outcome(Reason.NONE_FOUND, message, winding=outcome.winding)]}
    return twins
