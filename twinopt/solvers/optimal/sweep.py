"""Optima along a sweep, each continued from its neighbour's arcs.

Continuation follows one local optimum, and another may overtake it. So it is checked against a
cold search at intervals, at the end, and wherever the arcs change; a better optimum that is found
there is continued backwards for as long as it stays better.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from twinopt import progress
from twinopt.problem import reduction
from twinopt.problem.candidate import COARSE
from twinopt.problem.outcome import Outcome, Reason
from twinopt.problem.problem import Mission
from twinopt.problem.worldline import Worldline, trajectory_of
from twinopt.solvers.optimal import formulation, multiphase
from twinopt.solvers.optimal.arcs import ArcChain
from twinopt.solvers.optimal.repair import ARRIVED
from twinopt.solvers.optimal.solve import solve_optimal
from twinopt.solvers.optimal.trajectory import SEARCHED, SteeredTrajectory
from twinopt.verify import causality

_RECHECK = 25  # the most points from one cold search to the next
_SILENT = (None, Reason.NONE_FOUND)  # outcomes of a cold search that a neighbour may improve on


def _steered(path: Worldline | None) -> SteeredTrajectory | None:
    found = path and trajectory_of(path)
    return found if isinstance(found, SteeredTrajectory) else None


def _carried(problem: Mission, near: SteeredTrajectory) -> ArcChain | None:
    """A neighbour's arcs as a guess. They keep their scaled values, as similar trips do."""
    dynamics, legs = near.dynamics, len(problem.waypoints) + 1
    charts = [*reduction.charts(problem, True), *reduction.charts(problem, False)]
    p = next((p for chart, p in charts if chart is dynamics.chart), None)
    turns = dynamics.chart.form in ("round", "turned") and problem.any_winding
    if turns and dynamics.m == len(problem.start[0]) - 1 and not dynamics.chart.graded:
        p = np.append(problem.p, near.units.p[problem.p.size :])  # the axes that suit its path
    if p is None or near.arcs[-1].leg != legs - 1:
        return None
    control = formulation.reduced(problem, dynamics.chart, p, symmetric=True)
    if not set(control.dynamics.moving) <= set(dynamics.moving) or (control.cap < np.inf) != (
        near.cap < np.inf
    ):
        return None
    control = formulation.with_sizes(control.with_moving(dynamics.moving))
    places = {arc.leg: arc.ends[1, : 1 + dynamics.m] for arc in near.arcs}
    if len(places) < legs:
        return None
    arcs = (arc.on(arc.edges, COARSE) for arc in near.arcs)
    return ArcChain(control.nearest_winding(np.array(list(places.values()))), tuple(arcs))


def _continued(problem: Mission, guess: Worldline | None) -> Outcome | None:
    """The verified optimum next to a guess."""
    if not (near := _steered(guess)) or near.spacetime is not problem.spacetime:
        return None
    with np.errstate(all="ignore"), progress.searching("continuation") as told:
        if found := causality.ruled_out(problem):
            return found
        carried = _carried(problem, near)
        rough = carried and multiphase.structured(carried)
        found = multiphase.finished(rough) if rough and rough.miss < ARRIVED else None
        told.append("solved" if found and not found.reason else "lost")
    if not found or found.reason:
        return None
    message = (found.message or "").replace(SEARCHED, "continued from a neighbouring optimum")
    return replace(found, message=message)


def solve_near(problem: Mission, guess: Worldline | None) -> Outcome:
    return _continued(problem, guess) or solve_optimal(problem)


def _is_better(problem: Mission, one: Outcome, other: Outcome) -> bool:
    """Whether `one` is solved, and better by more than both errors."""
    if one.objective_value is None or other.objective_value is None:
        return one.objective_value is not None
    gain = (one.objective_value - other.objective_value) * (1 if problem.objective.maximise else -1)
    return gain > (one.objective_error or 0) + (other.objective_error or 0)


def _outline(outcome: Outcome) -> list[tuple[object, ...]] | None:
    near = _steered(outcome.worldline)
    return (
        [(arc.kind, arc.boundary_constraints, arc.touches) for arc in near.arcs] if near else None
    )


def solve_line(problems: Sequence[Mission]) -> Iterator[tuple[int, Outcome]]:
    """The outcomes of neighbouring problems, each as soon as a cold search has confirmed it."""
    pending: dict[int, Outcome] = {}
    last: Outcome | None = None
    for k, problem in enumerate(problems):
        warm = last and _continued(problem, last.worldline)
        due = len(pending) + 1 >= _RECHECK or k == len(problems) - 1
        if warm and last and not due and _outline(warm) == _outline(last):
            pending[k] = last = warm
            continue
        last = better = solve_optimal(problem)
        if warm and _is_better(problem, warm, last):
            # If the search saw a better flight and could not verify it, its failure stands.
            last = warm if last.reason in _SILENT else last
        elif not warm or _is_better(problem, last, warm):
            for i in reversed(pending):
                other = _continued(problems[i], better.worldline) or solve_optimal(problems[i])
                if not _is_better(problem, other, pending[i]):
                    break
                pending[i] = better = other
        yield from (pending | {k: last}).items()
        pending = {}
