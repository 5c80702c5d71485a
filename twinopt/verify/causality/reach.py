"""How far an engine can take a twin, where gravity changes no speed.

That is so in flat space, and in an ultrastatic metric, -dt^2 + h_ij(x) dx^i dx^j. There a burn
along the shortest way bounds every flight: the size of the momentum changes no faster than the
felt acceleration, and the rapidity by no more than the fuel.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from twinopt.numerics.kernel import Array, depends
from twinopt.problem import windings
from twinopt.problem.outcome import Outcome, Reason
from twinopt.problem.problem import Mission
from twinopt.spacetime import observers
from twinopt.verify.causality import light_cone
from twinopt.verify.causality.trip import events_box

_ROUNDED = 1e-9  # a bound must be exceeded by this share, which is far above its rounding
_STILL = 1e-14  # a smaller change of rapidity is rounding
_AMPLE, _HALVINGS = 1e12, 60  # the greatest factor on the limits that is sought, and how finely
_DISTANCE_HALVINGS = 9  # which finds a distance as closely as the bounds on light can give it
_ALONG = np.linspace(0, 1, 64)[:, None]


def _straight(ruler: Array, step: Array) -> float:
    """The least length of a step in a constant metric, whatever its components that are NaN."""
    free, sizes = np.isnan(step), np.sqrt(np.abs(np.diag(ruler))) + 1e-300
    ruler, step = ruler / sizes / sizes[:, None], np.where(free, 0, step) * sizes
    if free.any():
        step[free] = -np.linalg.lstsq(ruler[np.ix_(free, free)], (ruler @ step)[free], _ROUNDED)[0]
    return float(np.sqrt(max(step @ ruler @ step - _ROUNDED * step @ step, 0)))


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
        return any(need > (1 + _ROUNDED) * have for need, have in needs)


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


def _in_flat_space(problem: Mission) -> list[_Stretch]:
    """To an observer at rest in the chart, and to one who moves with each given velocity."""
    space, (events, velocities) = problem.spacetime, problem.stations()
    g, found = space.metric(events[0], problem.p[0]), []
    events[:, space.periodic] = np.nan
    given = np.array(
        [np.append(1, v) if isinstance(v, np.ndarray) else np.nan * g[0] for v in velocities]
    )
    changes = np.array([[observers.rapidity(g, v, w) for v in given] for w in given])
    for observer in (observers.reference_velocity(g), *given[np.isfinite(given[:, 0])]):
        clock = -g @ observer / np.sqrt(observers.rate_squared(g, observer))
        lengths = [_straight(g + np.outer(clock, clock), step) for step in np.diff(events, axis=0)]
        times = np.where(clock, clock * (events - events[:, None]), 0).sum(axis=-1)
        rapidities = np.nan_to_num([observers.rapidity(g, observer, v) for v in given], nan=np.inf)
        found += _stretches(rapidities, changes, lengths, times)
    return found


def _line_length(problem: Mission, first: Array, second: Array) -> float:
    """About that of the straight line in the chart, which the shortest way does not exceed."""
    space, p = problem.spacetime, problem.p[0]
    step = np.nan_to_num(second - first) * (np.arange(len(first)) > 0)
    step -= windings.nearest(step, space.periods(p)) * space.periods(p)
    squares = -observers.rate_squared(space.metric(np.nan_to_num(first) + _ALONG * step, p), step)
    return float(np.nan_to_num(np.sqrt(squares).mean())) * np.isfinite(first[1:]).all()


def _least_length(problem: Mission, first: Array, second: Array) -> float:
    """A distance that every way exceeds, as light is proved to need longer than that."""
    space, p = problem.spacetime, problem.p
    low, high, events = 0.0, _line_length(problem, first, second), np.array([first, second])
    lapse = np.sqrt(-space.metric(problem.start, p)[0, 0, 0])
    for _ in range(_DISTANCE_HALVINGS if high else 0):
        middle = (low + high) / 2
        events[:, 0] = 0, middle / lapse
        found = light_cone.between(space, p, events_box(events[:1]), events_box(events[1:]))
        low, high = (middle, high) if found and found.basis == "proof" else (low, middle)
    return low


def _in_ultrastatic_space(problem: Mission) -> list[_Stretch]:
    """To observers at rest. Lengths are bounded only if even straight lines would be too long."""
    space, p, (events, velocities) = problem.spacetime, problem.p[0], problem.stations()
    metrics, rest = space.metric(events, p), np.eye(space.dimension)[0]
    rapidities = np.array(
        [
            observers.rapidity(g, rest, np.append(1, v)) if isinstance(v, np.ndarray) else np.nan
            for g, v in zip(metrics, velocities, strict=True)
        ]
    )
    times = (events[:, 0] - events[:, :1]) * np.sqrt(-metrics[0, 0, 0])
    changes = np.abs(rapidities - rapidities[:, None])
    for length in (_line_length, _least_length):
        lengths = [length(problem, *pair) for pair in pairwise(events)]
        found = _stretches(np.nan_to_num(rapidities, nan=np.inf), changes, lengths, times)
        if not any(stretch.is_too_far(*_allowed(problem)) for stretch in found):
            return []
    return found


def _allowed(problem: Mission) -> Array:
    limits = problem.limits
    given = limits.max_acceleration, limits.max_fuel, limits.max_proper_time
    return np.array([np.inf if limit is None else limit for limit in given])


def beyond_the_engine(problem: Mission) -> Outcome | None:
    """The outcome of one optimised twin, if her stations are proved to be too far apart."""
    g, x = problem.spacetime.g, problem.spacetime.x
    if not depends(g, x):
        stretches = _in_flat_space(problem)
    elif g[0, 1:].is_zero() and not (depends(g[0, 0], x) or depends(g, x[0])):
        stretches = _in_ultrastatic_space(problem)
    else:
        return None

    def falls_short(factor: float) -> bool:
        return any(stretch.is_too_far(*(factor * _allowed(problem))) for stretch in stretches)

    if any(stretch.distance > (1 + _ROUNDED) * stretch.time for stretch in stretches):
        reason = Reason.OUT_OF_REACH if problem.waypoints else Reason.SPACELIKE
        message = "even light could not cover the whole way in time; allow more time"
        return Outcome(reason, message, basis="proof")
    if not falls_short(1):
        return None
    names = " or ".join(problem.limits.names)
    cause = (
        f"the engine is too weak: not even a flight along the shortest way arrives within {names}"
    )
    if falls_short(_AMPLE):
        return Outcome(Reason.ENGINE_TOO_WEAK, f"{cause}; raise the limits", basis="proof")
    low, high = 1.0, _AMPLE
    for _ in range(_HALVINGS):
        middle = np.sqrt(low * high)
        low, high = (middle, high) if falls_short(middle) else (low, middle)
    message = f"{cause}; the limits must be at least {low:.3g} times as large"
    evidence = {"engine_factor_needed": float(low)}
    return Outcome(Reason.ENGINE_TOO_WEAK, message, evidence=evidence, basis="proof")
