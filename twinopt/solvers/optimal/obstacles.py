"""Arguments that a twin has no flight at all, or no best one. They need no search.

Where gravity changes no speed, a burn along the shortest way bounds every flight: the momentum's
size changes no faster than the felt acceleration, and the rapidity by no more than the fuel.
"""

from dataclasses import dataclass
from itertools import pairwise

import casadi as ca
import numpy as np

from twinopt.numerics.kernel import Array, Kernel, depends
from twinopt.problem.control.estimate import filled
from twinopt.problem.control.reduction import stations
from twinopt.problem.problem import Problem
from twinopt.solvers.optimal import distance
from twinopt.solvers.optimal.failures import lightlike, limits_of, unbounded
from twinopt.spacetime import observers
from twinopt.spacetime.horizons import inverse_metric, is_one_way
from twinopt.spacetime.metric import Formula
from twinopt.verify.outcome import Outcome, Reason

_NUDGE = 1e-12  # of each coordinate: an event typed to lie on a keep margin is no further off it
_SURELY = 1e-9  # a bound must be exceeded by this share, which is far above its rounding
_STILL = 1e-14  # a smaller change of rapidity is rounding
_AMPLE = 1e12  # the greatest factor on the limits that is looked for
_HALVINGS = 60
_SURFACES = np.linspace(1e-9, 1 - 1e-9, 17)  # of the way from one station to the next


def _breach(problem: Problem) -> Outcome | None:
    """An event that itself breaks a keep constraint."""
    space, keep, events = problem.spacetime, problem.limits.keep, stations(problem)[0]
    if not keep.numel():
        return None
    key = "keep", Formula.of(space, keep)
    kernel = space.derived(key, lambda: Kernel([space.x, space.p], [keep]))
    nudged = events * (1 + _NUDGE * np.arange(1, space.dimension + 1))
    margins, beside = kernel(np.array([events, nudged]), problem.p[0])[0]
    # A step or a max can hide a free coordinate's NaN.
    known = [
        [not depends(k, space.x[np.flatnonzero(np.isnan(x)).tolist(), 0]) for k in keep.nonzeros()]
        for x in events
    ]
    for k, which in np.argwhere((margins < -np.abs(beside - margins)) & known):
        name = {0: "the start event", len(events) - 1: "the end event"}.get(k, f"waypoint {k}")
        return Outcome(
            Reason.EVENT_BREAKS_KEEP, f"{name} itself breaks keep constraint {which + 1}"
        )
    return None


def _horizon(problem: Problem) -> Outcome | None:
    """A one-way surface that the twin would have to cross the wrong way, between two stations."""
    space, p, events = problem.spacetime, problem.p[0], stations(problem)[0]
    known = filled(events)
    box = np.array([known.min(axis=0), known.max(axis=0)])
    for i in range(1, space.dimension):
        if np.isnan(events[-1, 0]) and depends(inverse_metric(space)[i, i], space.x[0]):
            continue  # the surface may open later
        for first, second in pairwise(known[np.isfinite(events[:, i])]):
            between = first + np.outer(_SURFACES, second - first)
            between = between[space.margins(between, p).min(axis=-1, initial=1) > 0]
            for event in between[is_one_way(space, p, i, between, box)][:1]:
                way = observers.reference_velocity(space.metric(event, p))[i]
                if way * (second[i] - first[i]) < 0:
                    return Outcome(
                        Reason.HORIZON,
                        f"a horizon is in the way: at {space.names[i]} = {event[i]:.6g} nothing "
                        f"can move {'down' if way > 0 else 'up'} that coordinate; move the events",
                    )
    return None


def _farthest(span: float, by_age: bool, thrust: float, top: float, ends: Array) -> float:
    """The distance flown in a span of time, or of proper time, at no more than the `top` rapidity.
    `ends` holds the rapidity at either end, or infinity if it is free."""
    level = (lambda w: w) if by_age else np.sinh  # what the thrust changes at a steady rate
    if thrust < np.inf:
        first, last = level(ends)
        peak = min(first + thrust * span, last + thrust * span, (first + last + thrust * span) / 2)
        top = min(top, peak if by_age else np.arcsinh(peak))
    ends = ends[ends < top] if 0 < thrust < np.inf else ends[:0]
    burns = 2 * np.sinh((top + ends) / 2) * np.sinh((top - ends) / 2) / thrust
    coast = span - ((level(top) - level(ends)) / thrust).sum()
    return float(burns.sum() + coast * (np.sinh(top) if by_age else np.tanh(top)))


@dataclass(frozen=True)
class _Stretch:
    """From one station to a later one, as one inertial observer sees it: the least `distance` by
    way of those between, the `time` (or infinity), and the rapidities at both ends."""

    distance: float
    time: float
    ends: Array
    change: float  # the rapidity between the two velocities, if both are given

    def is_too_far(self, thrust: float, fuel: float, life: float) -> bool:
        top = min(self.ends.min() + fuel, (self.ends.sum() + fuel) / 2)
        gap = abs(np.diff(np.sinh(self.ends))[0]) if np.isfinite(self.ends).all() else 0
        change, gap = self.change - _STILL, gap - _STILL
        needs = [(change, fuel), (change, thrust * min(life, self.time)), (gap, thrust * self.time)]
        needs += [
            (self.distance, _farthest(span, by_age, thrust, top, self.ends))
            for span, by_age in ((self.time, False), (life, True))
            if span < np.inf
        ]
        return any(need > (1 + _SURELY) * have for need, have in needs)


def _stretches(
    rapidities: Array, changes: Array, lengths: list[float], times: Array
) -> list[_Stretch]:
    """Every pair of stations. `changes` and `times` are square, and NaN where they are unknown."""
    return [
        _Stretch(
            sum(lengths[i:k]),
            np.nan_to_num(times[i, k], nan=np.inf),
            rapidities[[i, k]],
            np.nan_to_num(changes[i, k]),
        )
        for i, k in zip(*np.triu_indices(len(times), 1), strict=True)
    ]


def _in_flat_space(problem: Problem) -> list[_Stretch]:
    """To an observer at rest in the chart, and to one who moves with each given velocity."""
    space, (events, velocities) = problem.spacetime, stations(problem)
    g, found = space.metric(events[0], problem.p[0]), []
    events[:, space.periodic] = np.nan
    given = np.array(
        [np.append(1, v) if isinstance(v, np.ndarray) else np.nan * g[0] for v in velocities]
    )
    changes = np.array([[observers.rapidity(g, v, w) for v in given] for w in given])
    for observer in (observers.reference_velocity(g), *given[np.isfinite(given[:, 0])]):
        clock = -g @ observer / np.sqrt(observers.rate_squared(g, observer))
        lengths = [
            distance.straight(g + np.outer(clock, clock), step) for step in np.diff(events, axis=0)
        ]
        times = np.where(clock, clock * (events - events[:, None]), 0).sum(axis=-1)
        rapidities = np.nan_to_num([observers.rapidity(g, observer, v) for v in given], nan=np.inf)
        found += _stretches(rapidities, changes, lengths, times)
    return found


def _in_still_space(problem: Problem) -> list[_Stretch]:
    """To observers at rest in an ultrastatic metric."""
    space, p, (events, velocities) = problem.spacetime, problem.p[0], stations(problem)
    metrics, rest = space.metric(events, p), np.eye(space.dimension)[0]
    rapidities = np.array(
        [
            observers.rapidity(g, rest, np.append(1, v)) if isinstance(v, np.ndarray) else np.nan
            for g, v in zip(metrics, velocities, strict=True)
        ]
    )
    lengths = [distance.revolved(space, p, *pair) for pair in pairwise(events)]
    times = (events[:, 0] - events[:, :1]) * np.sqrt(-metrics[0, 0, 0])
    changes = np.abs(rapidities - rapidities[:, None])
    return _stretches(np.nan_to_num(rapidities, nan=np.inf), changes, lengths, times)


def _out_of_reach(problem: Problem, stretches: list[_Stretch]) -> Outcome | None:
    limits = problem.limits
    given = limits.max_acceleration, limits.max_fuel, limits.max_proper_time
    allowed = np.array([np.inf if limit is None else limit for limit in given])

    def falls_short(factor: float) -> bool:
        return any(stretch.is_too_far(*(factor * allowed)) for stretch in stretches)

    if any(
        stretch.distance > (1 + _SURELY) * stretch.time or stretch.time < 0 for stretch in stretches
    ):
        reason = Reason.OUT_OF_REACH if problem.waypoints else Reason.SPACELIKE
        cause = "even light could not cover the way in the time given; allow more time"
        return Outcome(reason, f"the end is out of reach: {cause}")
    if not falls_short(1):
        return None
    names = " or ".join(limits_of(problem))
    cause = (
        f"the engine is too weak: not even a flight along the shortest way arrives within {names}"
    )
    if falls_short(_AMPLE):
        return Outcome(Reason.ENGINE_TOO_WEAK, f"{cause}; raise the limits")
    low, high = 1.0, _AMPLE
    for _ in range(_HALVINGS):
        middle = np.sqrt(low * high)
        low, high = (middle, high) if falls_short(middle) else (low, middle)
    message = f"{cause}; the limits must be at least {low:.3g} times as large"
    return Outcome(Reason.ENGINE_TOO_WEAK, message, evidence={"engine_factor_needed": float(low)})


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


def obstacle(problem: Problem) -> Outcome | None:
    space = problem.spacetime
    if found := _breach(problem) or _unpowered(problem):
        return found
    if depends(ca.veccat(space.g), space.x):
        still = distance.is_ultrastatic(space)
        return _out_of_reach(problem, _in_still_space(problem)) if still else _horizon(problem)
    timed = any(np.isfinite(point.event[0]) for point in problem.waypoints)
    endless = _has_no_deadline(problem) and not (timed or space.domain.numel())
    return _out_of_reach(problem, _in_flat_space(problem)) or (
        unbounded(problem) if endless else None
    )
