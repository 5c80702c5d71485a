"""The outcomes of searches that ended without an optimum. Each reports only what was seen."""

import numpy as np

from twinopt.problem.outcome import Outcome, Reason
from twinopt.problem.problem import Mission
from twinopt.solvers.optimal import piecewise
from twinopt.solvers.optimal.arcs import ArcChain
from twinopt.solvers.optimal.switching import BINDING_PIECEWISE, lowest_margins
from twinopt.solvers.optimal.unbounded import advice_to_bound, objective_name

# A domain margin, as a fraction of its value at the events, below which a flight is at the chart's
# edge. It is twice the margin that piecewise-constant control must keep.
_AT_EDGE = 0.02
_NEARLY_NULL = 1e-3  # of the expected proper time: a flight that ages less is tending to light


class Runaway(Outcome):
    """A search whose flights went on improving until it gave up. Another chart would not help."""

    __slots__ = ()


def still_improving(problem: Mission) -> Runaway:
    trend = "growing" if problem.objective.maximise else "falling"
    return Runaway(
        Reason.NOT_OPTIMAL,
        f"no best flight was found: {objective_name(problem)} was still {trend} on the longest "
        f"flights that were tried; {advice_to_bound(problem)}",
    )


def _at_edge(flight: ArcChain) -> bool:
    keeps, lowest = flight.control.margins.keeps, lowest_margins(flight)
    return any(index >= keeps and value < _AT_EDGE for value, _, _, index in lowest)


def unverified(flight: ArcChain) -> Outcome:
    """Why a feasible flight of piecewise-constant control led to no verified optimum."""
    if piecewise.runs_away(flight):
        return still_improving(flight.control.problem)
    control = flight.control
    if (
        control.cap == control.fuel_bound == np.inf
        and flight.proper_time < _NEARLY_NULL * control.units.span
    ):
        return Runaway(
            Reason.NOT_OPTIMAL,
            "no best flight was found: the flights that were tried got better as they came closer "
            "to the speed of light; add max_acceleration or max_fuel",
        )
    if _at_edge(flight):
        return Outcome(
            Reason.LEAVES_CHART,
            "the best flight found runs to the edge of the chart; hold it back with keep, or use a "
            "chart that covers more",
        )
    remedy = "try slightly different limits"
    if control.is_eldest and flight.fuel_multiplier > BINDING_PIECEWISE:
        remedy = "on so little fuel the eldest may need part throttle, so raise max_fuel"
    return Outcome(
        Reason.NOT_OPTIMAL,
        f"a rough flight ages about {flight.proper_time:.4g} in geometric units, on "
        f"{flight.fuel:.3g} of fuel, but its arcs could not be verified as an optimum; {remedy}",
    )


def none_found(nearest: ArcChain | None) -> Outcome:
    """The outcome when no flight is feasible. `nearest` is the least infeasible one."""
    found = "no flight was found that arrives"
    if nearest is None or not nearest.converged:
        remedy = "try other limits, a given winding, or a chart that is regular along the way"
        return Outcome(Reason.NONE_FOUND, f"{found}; {remedy}")
    limits = nearest.control.problem.limits.names
    if nearest.miss < piecewise.FEASIBLE and limits:
        factor = max(nearest.factor, 1.0)
        return Outcome(
            Reason.NONE_FOUND,
            f"{found}; the engine seems too weak, as the nearest needs {' and '.join(limits)} to "
            f"be about {factor:.3g} times as large",
            evidence={"engine_factor_needed": factor},
        )
    return Outcome(
        Reason.NONE_FOUND,
        f"{found}; the nearest misses its conditions by {nearest.miss:.2g} of the trip's size, so "
        "allow more time, or loosen what it must meet",
        evidence={"least_miss": nearest.miss},
    )
