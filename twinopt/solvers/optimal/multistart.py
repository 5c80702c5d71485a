"""The multistart search for the distinct optima of piecewise-constant control."""

from dataclasses import replace

import numpy as np

from twinopt import progress
from twinopt.numerics.refinement import refine
from twinopt.solvers.optimal import piecewise, shooting
from twinopt.solvers.optimal.arcs import ArcChain, interpolant, points
from twinopt.solvers.optimal.piecewise import arrives
from twinopt.solvers.optimal.scaled import ControlProblem
from twinopt.solvers.optimal.shooting import Start

FINE_STEPS = 40
"""Steps on each leg of a flight that is solved again on a finer mesh."""

NEARLY_FEASIBLE = 0.05
"""A scaled miss that a finer mesh or exact arcs might still remove."""

_BREADTH = 8  # shots that are improved, for an objective with few local optima
_MULTIMODAL = 3  # times as many for the youngest twin and for transfers, which have many
_WIDER = 4  # times as many again, when nothing was found
_MERIT_MARGIN = (
    0.15  # a start is skipped if its merit exceeds that of the incumbent's start by this
)
_MISS_MARGIN = 1.0  # or if its miss exceeds that of the first start by this
_ALIKE = 1e-3  # of the cost's scale: optima whose costs differ less are one flight, or its images
_SMOOTHING_ERROR = 0.03  # of smoothing * duration: the spread of one optimum's fuel between meshes
_MOST_REPEATS = 2  # starts that lead to a known optimum, before the search ends
_MOST_FAILURES = 3  # starts that lead to no feasible flight, before it ends; doubled in a wide one
_HIGH_PENALTY = 1e4  # on the elastic slacks, for a trip that is known to be feasible
_DURATION_EXPONENT = 0.1  # see `transfer_cost`
_REMESHES = 5  # the most passes of refinement
_REDUCTION = 0.7  # refinement stops if a pass leaves more than this fraction of the defect
_PERTURBATION = 0.08  # of the scaled places, by which a flight is moved off a saddle


def rank(flight: ArcChain) -> tuple[bool, bool, float]:
    """A key that sorts flights from best to worst: feasible ones by cost, then the others by their
    infeasibility."""
    arrived = arrives(flight)
    return (
        not flight.converged,
        not arrived,
        flight.cost if arrived else flight.miss + flight.factor,
    )


def alike(flight: ArcChain, other: ArcChain) -> bool:
    """Whether two flights seem to be the same optimum, to the accuracy of their meshes."""
    uncounted_fuel = other.smoothing * other.duration * (other.control.objective.quantity == "fuel")
    allowed = _ALIKE * flight.control.authority + _SMOOTHING_ERROR * uncounted_fuel
    near = abs(flight.cost - other.cost) < allowed * other.cost_scale
    return near and rank(flight)[:2] == rank(other)[:2]


def _optimum(start: Start, restore: bool) -> ArcChain:
    """The optimum near a start.

    The elastic program can end infeasible though the trip is feasible, when missing a condition
    gains the objective more than the penalty costs. With `restore`, the least engine that makes the
    trip is then found, and if the twin's own suffices, the objective is optimised from there with a
    higher penalty.
    """
    guess, is_far = start.flight, restore and start.miss > _MISS_MARGIN
    flight = guess if is_far else piecewise.solved(guess)
    if (flight.converged and arrives(flight)) or not restore:
        return flight
    if not is_far and piecewise.greatest_defect(flight) > piecewise.LARGE_DEFECT:
        guess = piecewise.remeshed(guess, FINE_STEPS, piecewise.SEARCH_SMOOTHING)
        if (flight := piecewise.solved(guess)).converged and arrives(flight):
            return flight
    least = piecewise.solved(flight if flight.converged else guess, least_engine=True)
    if least.converged and piecewise.FEASIBLE <= least.miss < NEARLY_FEASIBLE:
        least = piecewise.solved(least, least_engine=True, penalty=_HIGH_PENALTY)
    if not arrives(least):
        return least
    flight = piecewise.solved(least, penalty=_HIGH_PENALTY)
    return flight if flight.converged else least


def _optima(starts: list[Start], most_failures: int) -> list[ArcChain]:
    found: list[ArcChain] = []
    merit_limit, repeats, failures = np.inf, 0, 0
    for start in starts:
        if failures >= most_failures:
            break
        if (
            start.merit > merit_limit
            or repeats >= _MOST_REPEATS
            or start.miss > starts[0].miss + _MISS_MARGIN
        ):
            continue
        arrived = [flight for flight in found if flight.converged and arrives(flight)]
        flight = _optimum(start, restore=not arrived)
        progress.log.debug(
            "start of merit %.3g and miss %.2g: %s", start.merit, start.miss, rank(flight)
        )
        if not (flight.converged and arrives(flight)):
            found, failures = found + [flight] * (not arrived), failures + 1
            continue
        if any(alike(flight, other) for other in arrived):
            repeats += 1
            continue
        found.append(flight)
        if all(flight.cost < other.cost for other in arrived):
            merit_limit = start.merit + _MERIT_MARGIN
        if piecewise.runs_away(flight):
            break
    return sorted(found, key=rank)


def search(control: ControlProblem, wide: bool = False) -> list[ArcChain]:
    """Optima of piecewise-constant control, best first."""
    youngest = control.objective.quantity == "proper_time" and not control.is_eldest
    multimodal = youngest or control.is_transfer
    breadth = _BREADTH * (_MULTIMODAL if multimodal else 1) * (_WIDER if wide else 1)
    with progress.searching("piecewise-constant control") as told:
        starts = shooting.starts(control, breadth, seed=wide)
        found = _optima(starts, _MOST_FAILURES * (1 + wide))
        told.append(f"{len(starts)} starts, {sum(map(arrives, found))} optima")
    return found


def solved_on_mesh(
    flight: ArcChain, steps: int, smoothing: float = piecewise.READING_SMOOTHING
) -> ArcChain:
    """The optimum on a new mesh, or, if the trip is infeasible there, the flight with the least
    engine."""
    guess = piecewise.remeshed(flight, steps, smoothing)
    if not arrives(flight):
        guess = piecewise.solved(guess, least_engine=True)
        if not arrives(guess):
            return guess
    return piecewise.solved(guess, penalty=_HIGH_PENALTY)


def transfer_cost(flight: ArcChain) -> float:
    """The cost by which flights are ordered. Smoothing undercounts the fuel of a transfer with many
    laps, so a transfer's cost is multiplied by a small power of its duration."""
    return flight.cost * flight.duration ** (_DURATION_EXPONENT * flight.control.is_transfer)


def resolved(flight: ArcChain) -> ArcChain:
    """The flight at the smoothing at which arcs are read, on meshes that are adapted until its
    defects are small or stop falling."""
    last_defect = np.inf

    def solve(guess: ArcChain) -> ArcChain | None:
        fewest = FINE_STEPS if last_defect > piecewise.SMALL_DEFECT else 3 * FINE_STEPS // 4
        finer = solved_on_mesh(guess, max(guess.intervals // len(guess.arcs), fewest))
        return finer if finer.converged or not guess.converged else None

    def improve(solution: ArcChain) -> ArcChain | None:
        nonlocal last_defect
        before, last_defect = last_defect, piecewise.greatest_defect(solution)
        return solution if piecewise.SMALL_DEFECT < last_defect < _REDUCTION * before else None

    readable = 2 * piecewise.READING_SMOOTHING * piecewise.mean_thrust(flight)
    if not (improve(flight) or (flight.control.counts_fuel and flight.smoothing > readable)):
        return flight
    return refine(flight, solve, improve, lambda _: True, _REMESHES)[0] or flight


def beside_saddle(saddle: ArcChain) -> list[ArcChain]:
    """The optima that are reached from two random perturbations of a saddle, with every coordinate
    free to move."""
    whole, m = saddle.released(), len(saddle.control.units.scale) - 1
    rng, found = np.random.default_rng(0), []
    for push in (sign * rng.normal(size=m) for sign in (1, -1)):
        arcs = []
        for arc in whole.arcs:
            bump = np.sin(np.pi * points(arc.edges, arc.degree))[..., None]
            states = arc.states + _PERTURBATION * bump * np.concatenate([[0], push, 0 * push])
            arcs.append(replace(arc, path=interpolant(arc.edges, states)))
        flight = piecewise.solved(whole.with_arcs(arcs))
        # A large defect shows that the flight crossed a pole, which changes a given winding.
        if (
            whole.control.problem.any_winding
            or piecewise.greatest_defect(flight) < piecewise.LARGE_DEFECT
        ):
            found.append(flight)
    return sorted(found, key=rank)
