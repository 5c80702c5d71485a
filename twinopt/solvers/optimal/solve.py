"""The optimiser's entry point: theorems that settle a mission, then free fall, then a search in
each chart.

The search is in `multistart` (piecewise-constant control from random starts), `structure` (the arcs
that those suggest), `multiphase` (collocation on those arcs) and `search` (choosing the best).
"""

from collections.abc import Iterator

import numpy as np

from twinopt import progress
from twinopt.problem import reduction
from twinopt.problem.outcome import Outcome, Reason
from twinopt.problem.problem import Mission
from twinopt.problem.scaling import DEFAULT_SPEED
from twinopt.solvers.optimal import failures, formulation, geodesic, multistart, pinned
from twinopt.solvers.optimal.arcs import ArcChain
from twinopt.solvers.optimal.piecewise import arrives, runs_away
from twinopt.solvers.optimal.scaled import ControlProblem
from twinopt.solvers.optimal.search import best_of
from twinopt.solvers.optimal.unbounded import without_a_best
from twinopt.verify import causality

_FINAL = (None, Reason.BROKEN_SYMMETRY)


def _in_chart(control: ControlProblem, wide: bool, tried: list[ArcChain]) -> Outcome | None:
    """The outcome of a search in one chart. `tried` holds the best flights of earlier searches
    there, which all failed. The result is None if this search only finds one of them again."""
    problem, flights = control.problem, multistart.search(control, wide)
    if flights and any(multistart.alike(flights[0], old) for old in tried):
        return None
    tried += flights[:1]
    cheapest = flights and arrives(flights[0]) and pinned.at_limit(flights[0])
    if cheapest and (found := pinned.restated(problem, solve_optimal(cheapest))):
        return found
    outcome = best_of(flights)
    is_slow = control.units.rapidity < DEFAULT_SPEED and control.is_timetabled
    outgrown = outcome.reason and any(map(runs_away, flights))
    if is_slow and (outgrown or isinstance(outcome, failures.Runaway)):
        # A flight that falls off an unstable equilibrium can outgrow a slow trip's units without
        # being unbounded, so the search is repeated in the units of a fast trip.
        chart, p = control.dynamics.chart, control.units.p
        brisk = formulation.reduced(problem, chart, p, control.symmetric, brisk=True)
        return best_of(multistart.search(brisk, wide))
    return outcome


def _attempts(problem: Mission, symmetric: bool) -> Iterator[Outcome]:
    """A narrow search in each chart, and then a wide one."""
    charts = [(chart, p, list[ArcChain]()) for chart, p in reduction.charts(problem, symmetric)]
    for wide in (False, True):
        for k, (chart, p, tried) in enumerate(charts):
            with progress.searching(f"{'wide ' * wide}search in the {chart.form} chart") as told:
                outcome = _in_chart(formulation.reduced(problem, chart, p, symmetric), wide, tried)
                told.append(outcome.reason or "solved" if outcome else "nothing new")
            if outcome:
                yield outcome
            if outcome and outcome.reason is Reason.NONE_FOUND and outcome.evidence:
                # The search converged in this chart and measured the shortfall, so other charts
                # would add nothing.
                charts = charts[k : k + 1]
                break


def _searched(problem: Mission, symmetric: bool) -> Outcome:
    failed: list[Outcome] = []
    for outcome in _attempts(problem, symmetric):
        if outcome.reason in _FINAL or isinstance(outcome, failures.Runaway):
            return outcome
        is_first_miss = not failed and outcome.reason is Reason.NONE_FOUND
        if is_first_miss and (separated := geodesic.separation(problem)):
            return separated
        failed.append(outcome)
    return min(failed, key=lambda found: (found.reason is Reason.NONE_FOUND, not found.evidence))


def solve_optimal(problem: Mission) -> Outcome:
    """The best flight that is found for one problem, with no guess."""
    with np.errstate(all="ignore"):
        found = causality.ruled_out(problem) or without_a_best(problem)
        if found := found or geodesic.shortcut(problem):
            return found
        return reduction.with_symmetry_first(
            lambda symmetric: _searched(problem, symmetric), lambda found: [found.reason]
        )
