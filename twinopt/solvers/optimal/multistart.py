"""The coarse multistart: the distinct optima of stepped thrust that the best starts lead to."""

from dataclasses import replace

import numpy as np

from twinopt import progress
from twinopt.solvers.optimal import piecewise, shooting
from twinopt.solvers.optimal.arcs import ArcChain, interpolant, points
from twinopt.solvers.optimal.piecewise import arrives
from twinopt.solvers.optimal.scaled import ControlProblem
from twinopt.solvers.optimal.shooting import Start

FINER = 40
"""Steps on each leg of a flight that is drawn again."""

NEARLY = 0.05
"""What a stepped flight may lack, scaled, that a closer look might still make up."""

_BREADTH = 8  # shots that are improved, for an objective with few local optima
_RUGGED = 3  # times as many for the youngest twin and for transfers, which have many
_WIDER = 4  # times as many again, when nothing was found
_OUTSIDER = 0.15  # a start whose promise is so much behind that of the best optimum is dropped
_HOPELESS = 1.0  # so is one that misses by so much more than the first, when none arrives
_ALIKE = 1e-3  # of the cost's scale: optima so alike are one flight, or its images
_BLUR = 0.03  # of the fuel that smoothing may waive: how far that lets one optimum wander
_REPEATS = 2  # starts that lead to nothing new, before the search ends
_PATIENCE = 3  # starts that lead to no arrival, before it ends; twice as many in a wide one
_STERN = 1e4  # the penalty on missing, for a trip that is known to be possible
_LAPS = 0.1  # the power of its length by which a stepped transfer's fuel is weighed
_REMESHES, _HELPS = 5, 0.7  # the most, and the share of the roughness that each may leave
_NUDGE = 0.08  # of the scaled places


def standing(flight: ArcChain) -> tuple[bool, bool, float]:
    """Sorts flights from best to worst: those that arrive by cost, then by what they lack."""
    arrived = arrives(flight)
    return (
        not flight.converged,
        not arrived,
        flight.cost if arrived else flight.miss + flight.factor,
    )


def alike(flight: ArcChain, other: ArcChain) -> bool:
    blur = other.smoothing * other.duration * (other.control.objective.quantity == "fuel")
    allowed = _ALIKE * flight.control.authority + _BLUR * blur
    near = abs(flight.cost - other.cost) < allowed * other.cost_scale
    return near and standing(flight)[:2] == standing(other)[:2]


def _optimum(start: Start, insist: bool) -> ArcChain:
    """The optimum near a start. If that falls short and we `insist`, the least engine that arrives
    is sought: the flight may only have been bribed to miss, by what it gains."""
    guess, is_far = start.flight, insist and start.miss > _HOPELESS
    flight = guess if is_far else piecewise.solved(guess)
    if (flight.converged and arrives(flight)) or not insist:
        return flight
    if not is_far and piecewise.roughness(flight) > piecewise.RAGGED:
        guess = piecewise.remeshed(guess, FINER, piecewise.BLURRED)
        if (flight := piecewise.solved(guess)).converged and arrives(flight):
            return flight
    least = piecewise.solved(flight if flight.converged else guess, least_engine=True)
    if least.converged and piecewise.MET <= least.miss < NEARLY:
        least = piecewise.solved(least, least_engine=True, penalty=_STERN)
    if not arrives(least):
        return least
    flight = piecewise.solved(least, penalty=_STERN)
    return flight if flight.converged else least


def _optima(starts: list[Start], patience: int) -> list[ArcChain]:
    found: list[ArcChain] = []
    bar, repeats, lost = np.inf, 0, 0
    for start in starts:
        if lost >= patience:
            break
        if start.merit > bar or repeats >= _REPEATS or start.miss > starts[0].miss + _HOPELESS:
            continue
        arrived = [flight for flight in found if flight.converged and arrives(flight)]
        flight = _optimum(start, insist=not arrived)
        progress.log.debug(
            "start of promise %.3g and miss %.2g: %s", start.merit, start.miss, standing(flight)
        )
        if not (flight.converged and arrives(flight)):
            found, lost = found + [flight] * (not arrived), lost + 1
            continue
        if any(alike(flight, other) for other in arrived):
            repeats += 1
            continue
        found.append(flight)
        if all(flight.cost < other.cost for other in arrived):
            bar = start.merit + _OUTSIDER
        if piecewise.runs_away(flight):
            break
    return sorted(found, key=standing)


def search(control: ControlProblem, wide: bool = False) -> list[ArcChain]:
    """Stepped flights, best first."""
    youngest = control.objective.quantity == "proper_time" and not control.is_eldest
    rugged = youngest or control.is_transfer
    breadth = _BREADTH * (_RUGGED if rugged else 1) * (_WIDER if wide else 1)
    with progress.searching("stepped thrust") as told:
        starts = shooting.starts(control, breadth, seed=wide)
        found = _optima(starts, _PATIENCE * (1 + wide))
        told.append(f"{len(starts)} starts, {sum(map(arrives, found))} optima")
    return found


def redrawn(flight: ArcChain, steps: int, smoothing: float = piecewise.SHARP) -> ArcChain:
    """The flight on a new mesh: the best that arrives, or else that with the least engine."""
    guess = piecewise.remeshed(flight, steps, smoothing)
    if not arrives(flight):
        guess = piecewise.solved(guess, least_engine=True)
        if not arrives(guess):
            return guess
    return piecewise.solved(guess, penalty=_STERN)


def weighed(flight: ArcChain) -> float:
    """A stepped flight's cost, less what smoothing flatters a transfer of more laps by."""
    return flight.cost * flight.duration ** (_LAPS * flight.control.is_transfer)


def resolved(flight: ArcChain) -> ArcChain:
    """The flight, drawn again until its steps follow the equations, or that stops helping."""
    sharp, before = 2 * piecewise.SHARP * piecewise.mean_thrust(flight), np.inf
    blurred = flight.control.is_metered and flight.smoothing > sharp
    for _ in range(_REMESHES):
        rough = piecewise.roughness(flight)
        if not (blurred or piecewise.SMOOTH < rough < _HELPS * before):
            break
        steps = flight.intervals // len(flight.arcs)
        finer = redrawn(flight, max(steps, FINER if rough > piecewise.SMOOTH else 3 * FINER // 4))
        if flight.converged and not finer.converged:
            break
        flight, blurred, before = finer, False, rough
    return flight


def beside(saddle: ArcChain) -> list[ArcChain]:
    """The optima that are reached from either side of a stepped flight, with nothing held."""
    whole, m = saddle.released(), len(saddle.control.units.scale) - 1
    rng, found = np.random.default_rng(0), []
    for push in (sign * rng.normal(size=m) for sign in (1, -1)):
        arcs = []
        for arc in whole.arcs:
            bump = np.sin(np.pi * points(arc.edges, arc.degree))[..., None]
            states = arc.states + _NUDGE * bump * np.concatenate([[0], push, 0 * push])
            arcs.append(replace(arc, path=interpolant(arc.edges, states)))
        flight = piecewise.solved(whole.with_arcs(arcs))
        # One that has slipped over a pole is ragged there, and has left its winding.
        if whole.control.problem.any_winding or piecewise.roughness(flight) < piecewise.RAGGED:
            found.append(flight)
    return sorted(found, key=standing)
