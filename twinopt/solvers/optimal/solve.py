"""A twin who chooses its own thrust: arguments, shortcuts, and then the search in each chart."""

from collections.abc import Iterator

import numpy as np

from twinopt import progress
from twinopt.problem.control import reduction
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
                outcome = search(reduction.reduced(problem, chart, p, symmetric), wide, tried)
                told.append(outcome.reason or "solved" if outcome else "nothing new")
            if outcome:
                yield outcome


def _searched(problem: Problem, symmetric: bool) -> Outcome:
    failed = []
    for outcome in _attempts(problem, symmetric):
        if outcome.reason in _FINAL:
            return outcome
        failed.append(outcome)
    return min(failed, key=lambda found: (found.reason is Reason.NONE_FOUND, not found.evidence))


def solve_optimal(problem: Problem) -> Outcome:
    """The best flight that is found for one problem, with no guess."""
    with np.errstate(all="ignore"):
        if found := obstacle(problem) or geodesic.shortcut(problem):
            return found
        found = _searched(problem, symmetric=True)
        return _searched(problem, False) if found.reason is Reason.BROKEN_SYMMETRY else found
