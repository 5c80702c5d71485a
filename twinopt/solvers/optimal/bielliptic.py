"""The bi-elliptic transfer: rise to where a change of orbit is cheap, and fall back.

It lasts far longer than the direct transfer, so a search with a free end time does not come upon
it. It is sought at a given late time, and followed from there for as long as it gets cheaper.
"""

from dataclasses import replace

import numpy as np

from twinopt.numerics import continuation
from twinopt.solvers.optimal import multiphase, multistart, piecewise
from twinopt.solvers.optimal.arcs import WHOLE, ArcChain
from twinopt.solvers.optimal.repair import ARRIVED
from twinopt.solvers.optimal.scaled import ControlProblem
from twinopt.solvers.optimal.trajectory import SteeredTrajectory
from twinopt.spacetime import observers

# Escape and return take sqrt(2) - 1 of each orbit's speed; a little less allows for relativity.
_ESCAPE = 0.39
_FIRST, _FURTHER = 6.0, 2.0  # times as long: for a third burn to show, and at each step after that
# The least factor on the duration, and the most steps; the optimiser then frees the end time.
_LEAST_STEP, _MOST_STEPS = 1.25, 12
_FOR_EVER = 4.0  # times as long again; by then the fuel falls as the inverse of the height
_SPARING = 0.95  # of max_proper_time, so that a flight with a given end time stays feasible


def _may_pay(transfer: ArcChain) -> bool:
    control, burns = transfer.control, sum(arc.kind != "coast" for arc in transfer.arcs)
    if not (control.is_transfer and burns <= 2 and np.isnan(control.events[1:, 0]).all()):
        return False
    path, problem = SteeredTrajectory.of(transfer), control.problem
    state, speeds = path.states(WHOLE), []
    for x, u in ((state.x[k, k], state.u[k, k]) for k in (0, -1)):
        g = problem.spacetime.metric(x, problem.p[0])
        speeds.append(observers.rapidity(g, observers.reference_velocity(g), u / u[0]))
    # These are the speeds between the burns, whose sum exceeds the orbits' by under the fuel.
    return transfer.fuel > _ESCAPE * (sum(speeds) - transfer.fuel / 2)


def _timed(flight: ArcChain, factor: float) -> ControlProblem:
    """The flight's problem, with the end so many times as late; or free, for NaN."""
    control, events = flight.control, flight.control.events.copy()
    events[-1, 0] = events[0, 0] + factor * flight.arcs[-1].ends[1, 0] * control.units.scale[0]
    return replace(control, events=events)


def _longest(flight: ArcChain, factor: float) -> float:
    life = flight.control.problem.limits.max_proper_time or np.inf
    return min(factor, _SPARING * life / flight.proper_time)


def slow_starts(transfer: ArcChain) -> list[ArcChain]:
    """Flights of piecewise-constant thrust that last far longer than a direct transfer, if any
    could be cheaper."""
    if not (_may_pay(transfer) and (factor := _longest(transfer, _FIRST)) > _FURTHER):
        return []
    late = _timed(transfer, factor)
    durations = late.durations * transfer.duration / late.durations.sum() * factor / 2
    return list(filter(piecewise.arrives, multistart.search(replace(late, durations=durations))))


def _cheaper(flight: ArcChain, factor: float) -> ArcChain | None:
    """The neighbour that lasts so many times as long, if it costs less."""
    slower = multiphase.solved(ArcChain(_timed(flight, factor), flight.arcs))
    if not (slower.converged and slower.miss < ARRIVED):
        return None
    found = multiphase.structured(slower.with_arcs(slower.arcs))
    return found if found and found.miss < ARRIVED and found.cost < flight.cost else None


def prolonged(flight: ArcChain) -> tuple[ArcChain, bool]:
    """The last of ever slower and cheaper flights, with its end time freed; and whether they
    seem to go on for ever. The parameter of the continuation is the logarithm of the duration."""
    limits = flight.control.problem.limits
    is_endless = limits.max_proper_time is None and not limits.keep.numel()

    def advance(last: ArcChain, done: float, later: float) -> tuple[ArcChain, float] | None:
        factor = _longest(last, np.exp(later - done))
        slower = _cheaper(last, factor) if factor >= _LEAST_STEP else None
        return (slower, 1.0) if slower else None

    goal, step = np.log(_FOR_EVER if is_endless else np.inf), np.log(_FURTHER)
    shortest = np.log(_LEAST_STEP)
    flight, progress = continuation.follow(
        flight, advance, goal, step, lambda _: shortest, _MOST_STEPS
    )
    return replace(flight, control=_timed(flight, np.nan)), progress.is_complete
