"""Free fall to or from a singularity.

There the path is no smooth function of time, so the square transcription may find nothing. The
multi-phase one has time as a state, and the eldest twin that it finds is in free fall.
"""

from dataclasses import replace

import numpy as np

from twinopt.problem import scaling
from twinopt.problem.outcome import Outcome
from twinopt.problem.problem import Limits, Mission, Objective, TwoEvent
from twinopt.spacetime import observers, slicing


def plunge(problem: TwoEvent) -> Outcome | None:
    """None unless an event is singular and a geodesic is found."""
    space, events, p = problem.spacetime, np.vstack([problem.start, problem.end]), problem.p[0]
    if (
        problem.acceleration is not None
        or not observers.is_singular(space, events, problem.p[[0, 0]]).any()
    ):
        return None
    from twinopt.solvers.optimal.solve import solve_optimal

    elapsed = slicing.elapsed(space, problem.start, problem.end, problem.p)[0]
    engine = Limits(float(1 / (elapsed * scaling.surroundings(space, events, p).lapses.max())))
    found = solve_optimal(
        problem.posed_as(Mission, objective=Objective("proper_time", True), limits=engine)
    )
    if found.fuel != 0 or not (found.error or 0) <= problem.tolerance * (found.proper_time or 0):
        return None
    of_optima = "message switch_times evidence objective objective_value objective_error family"
    return replace(found, **dict.fromkeys([*of_optima.split(), "end_error", "basis"]))
