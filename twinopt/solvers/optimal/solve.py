"""A twin who chooses its own thrust: arguments, shortcuts, and then the search in each chart."""

from collections.abc import Iterator

import numpy as np

from twinopt import progress
from twinopt.problem.control import reduction
from twinopt.problem.control.estimate import BRISK
from twinopt.problem.control.flight import Flight
from twinopt.problem.problem import Problem
from twinopt.solvers.optimal import geodesic
from twinopt.solvers.optimal.obstacles import obstacle
from twinopt.solvers.optimal.search import search
from twinopt.verify.outcome import Outcome, Reason

_FINAL = (None, Reason.UNBOUNDED, Reason.BROKEN_SYMMETRY)


def _attempts(problem: Problem, symmetric: bool) -> Iterator[Outcome]:
    """A narrow search in each chart, and then a wide one."""
    charts = [(chart, p, list[Flight]()) for chart, p in reduction.charts(problem, symmetric)]
    for wide in (False, True):
        for chart, p, tried in charts:
            with progress.searching(f"{'wide ' * wide}search in the {chart.form} chart") as told:
                control = reduction.reduced(problem, chart, p, symmetric)
                outcome = search(control, wide, tried)
                runs_away = outcome and outcome.reason is Reason.UNBOUNDED
                if runs_away and control.units.rapidity < BRISK and control.is_timetabled:
                    # It may only have outgrown a slow trip's units, as off an unstable balance.
                    control = reduction.reduced(problem, chart, p, symmetric, brisk=True)
                    outcome = search(control, wide, []) or outcome
                told.append(outcome.reason or "solved" if outcome else "nothing new")
            if outcome:
                yield outcome


def _searched(problem: Problem, symmetric: bool) -> Outcome:
    failed: list[Outcome] = []
    for outcome in _attempts(problem, symmetric):
        if outcome.reason in _FINAL:
            return outcome
        is_lost = not failed and outcome.reason is Reason.NONE_FOUND
        if is_lost and (separated := geodesic.separation(problem)):
            return separated
        failed.append(outcome)
    return min(failed, key=lambda found: (found.reason is Reason.NONE_FOUND, not found.evidence))


def solve_optimal(problem: Problem) -> Outcome:
    """The best flight that is found for one problem, with no guess."""
    with np.errstate(all="ignore"):
        if found := obstacle(problem) or geodesic.shortcut(problem):
            return found
        found = _searched(problem, symmetric=True)
        return _searched(problem, False) if found.reason is Reason.BROKEN_SYMMETRY else found
