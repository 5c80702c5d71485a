"""What to say of a search that ended without an optimum. None of it proves that there is none."""

import numpy as np

from twinopt.guess import stepped
from twinopt.numerics.kernel import depends
from twinopt.problem.control.flight import Flight
from twinopt.problem.problem import Problem
from twinopt.verify import optimality
from twinopt.verify.outcome import Outcome, Reason

_AT_EDGE = 0.02  # of a domain margin at the events: twice the distance that steps keep from it
_AGELESS = 1e-3  # of the proper time expected
LIMITS = ("max_acceleration", "max_fuel", "max_proper_time")


def unbounded(problem: Problem) -> Outcome:
    assert problem.objective
    quantity, maximise = problem.objective.quantity, problem.objective.maximise
    name = problem.spacetime.names[quantity] if isinstance(quantity, int) else quantity
    trend, kind = ("growing", "maximum") if maximise else ("falling", "minimum")
    unused = [key for key in LIMITS if key not in problem.limits.names and key != f"max_{name}"]
    return Outcome(
        Reason.UNBOUNDED,
        f"{name.replace('_', ' ')} keeps {trend} as the twin flies further, so there is no {kind} "
        f"to report; bound the flight with {', '.join([*unused, 'keep'])} or an earlier end time",
    )


def lightlike(problem: Problem) -> Outcome:
    return Outcome(
        Reason.UNBOUNDED,
        "with no limit on its engine the twin can always fly closer to the speed of light, so "
        f"there is no best flight; add {' or '.join(LIMITS[:2])}",
    )


def _has_no_deadline(problem: Problem) -> bool:
    """Whether, in flat space, a twin always gains by taking longer."""
    assert problem.objective
    limits, quantity = problem.limits, problem.objective.quantity
    if limits.keep.numel() or limits.max_proper_time is not None or not np.isnan(problem.end[0, 0]):
        return False
    steers = limits.max_fuel is None and limits.max_acceleration != 0
    return (
        steers
        and quantity != "fuel"
        and (problem.objective.maximise or quantity not in (0, "proper_time"))
    )


def _unpowered(problem: Problem) -> Outcome | None:
    """The events that some timelike path reaches form an open set, so only a limit on the engine,
    or a keep margin, gives a coordinate of the end a best value."""
    assert problem.objective
    limits, k = problem.limits, problem.objective.quantity
    if not isinstance(k, int) or (limits.max_acceleration, limits.max_fuel) != (None, None):
        return None
    return None if depends(limits.keep, problem.spacetime.x[k]) else lightlike(problem)


def without_a_best(problem: Problem) -> Outcome | None:
    """The outcome, if an argument shows that every flight can be bettered."""
    space = problem.spacetime
    timed = any(np.isfinite(point.event[0]) for point in problem.waypoints)
    is_flat = not (depends(space.g, space.x) or space.domain.numel())
    endless = is_flat and not timed and _has_no_deadline(problem)
    return _unpowered(problem) or (unbounded(problem) if endless else None)


def _at_edge(flight: Flight) -> bool:
    keeps, lowest = flight.control.margins.keeps, optimality.lowest_margins(flight)
    return any(index >= keeps and value < _AT_EDGE for value, _, _, index in lowest)


def unverified(flight: Flight) -> Outcome:
    """Of a stepped flight that arrives."""
    if stepped.runs_away(flight):
        return unbounded(flight.control.problem)
    control = flight.control
    if control.cap == control.tank == np.inf and flight.proper_time < _AGELESS * control.units.span:
        return lightlike(control.problem)
    if _at_edge(flight):
        return Outcome(
            Reason.LEAVES_CHART,
            "the best flight runs to the edge of the chart; hold it back with keep, or use a chart "
            "that covers more",
        )
    remedy = "try slightly different limits"
    if control.is_eldest and flight.price > optimality.PRICED:
        remedy = "on so little fuel the eldest may need part throttle, so raise max_fuel"
    return Outcome(
        Reason.NOT_OPTIMAL,
        f"a rough flight ages about {flight.proper_time:.4g} in geometric units, on "
        f"{flight.fuel:.3g} of fuel, but its arcs could not be verified as an optimum; {remedy}",
    )


def none_found(nearest: Flight | None) -> Outcome:
    """`nearest` is the stepped flight that lacks least."""
    found = "no flight was found that arrives"
    if nearest is None or not nearest.converged:
        remedy = "try other limits, a given winding, or a chart that is regular along the way"
        return Outcome(Reason.NONE_FOUND, f"{found}; {remedy}")
    limits = nearest.control.problem.limits.names
    if nearest.miss < stepped.MET and limits:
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
