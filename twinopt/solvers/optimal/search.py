"""From the coarse multistart to the best optimum that the verifier accepts, in one chart."""

from dataclasses import dataclass, replace

import numpy as np

from twinopt import progress
from twinopt.problem.outcome import Outcome, Reason
from twinopt.solvers.optimal import bielliptic, failures, multiphase, multistart, piecewise
from twinopt.solvers.optimal.arcs import ArcChain
from twinopt.solvers.optimal.repair import ARRIVED
from twinopt.solvers.optimal.structure import is_part_throttled, readings
from twinopt.solvers.optimal.switching import BINDING_PIECEWISE

_STEP_COUNTS = (multistart.FINE_STEPS, 2 * multistart.FINE_STEPS)
_SMALL_MESH_ERROR = 1e-4  # a bound on the error of the scaled cost, with exact arcs
_SADDLE_RESTARTS = 2  # the search beside a saddle may end at another saddle


@dataclass(frozen=True)
class Attempt:
    """A flight of piecewise-constant control, `steps`, and the optimum with exact `arcs` that it
    led to, if any.

    `reached` is the cost of a feasible flight with exact arcs that was met on the way. An `endless`
    attempt was still improving when it was stopped.
    """

    steps: ArcChain
    arcs: ArcChain | None = None
    reached: float | None = None
    endless: bool = False

    @property
    def is_solved(self) -> bool:
        return self.arcs is not None and self.arcs.miss < ARRIVED

    @property
    def is_unresolved(self) -> bool:
        """Whether the steps are feasible, though no optimum with exact arcs was found near them."""
        return self.arcs is None and self.steps.converged and piecewise.arrives(self.steps)

    @property
    def cost(self) -> float:
        return self.arcs.cost if self.arcs else self.reached or self.steps.cost


def _infeasibility(flight: ArcChain) -> float:
    return flight.miss + max(flight.factor - 1, 0) * flight.control.authority


def _with_arcs(steps: ArcChain) -> Attempt:
    """Reads arcs from the steps and solves them, with more steps each time that fails."""
    steps, infeasible = multistart.resolved(steps), None
    part_throttle = steps.converged and is_part_throttled(steps)
    smoothing = piecewise.LEAST_SMOOTHING if part_throttle else piecewise.READING_SMOOTHING
    # Smoothing spreads thrust into part throttle. Impulses can still be read from its maxima, but
    # burns need a solve with less smoothing first. A count of zero keeps the mesh.
    counts: tuple[int, ...] = (
        _STEP_COUNTS if part_throttle and steps.control.cap < np.inf else (0, *_STEP_COUNTS)
    )
    # If the eldest twin's fuel bound is active, a failure means a singular arc, which the finest
    # mesh would not solve either.
    if steps.control.is_eldest and steps.fuel_multiplier > BINDING_PIECEWISE:
        counts = counts[:-1]
    for count in counts:
        if count:
            if not (finer := multistart.solved_on_mesh(steps, count, smoothing)).converged:
                smoothing = piecewise.READING_SMOOTHING
                continue
            steps = finer
        if _infeasibility(steps) > multistart.NEARLY_FEASIBLE or piecewise.runs_away(steps):
            break
        arrives = piecewise.arrives(steps)
        # Feasible steps bound the optimum's cost, so arcs whose cost is far from theirs belong to
        # another optimum.
        error = piecewise.cost_error_bound(steps) if arrives else np.inf
        floor, ceiling = steps.cost - error, steps.cost + error
        for guess in readings(steps):
            if not (arcs := multiphase.structured(guess, not arrives, (floor, ceiling))):
                continue
            if arcs.miss < ARRIVED and arcs.cost <= ceiling:
                return Attempt(steps, multiphase.simplified(arcs))
            infeasible = arcs if arcs.miss >= ARRIVED else infeasible
        if infeasible and not arrives:
            return Attempt(steps, infeasible)
    return Attempt(steps)


def _attempts(flights: list[ArcChain]) -> list[Attempt]:
    """An attempt for each flight, best first, whose cost with exact arcs could beat the
    incumbent's."""
    attempts: list[Attempt] = []
    transfers = any(flight.control.is_transfer for flight in flights)
    # Smoothing favours transfers of more laps, whose arcs are also harder to solve.
    if transfers:
        flights = sorted(
            flights,
            key=lambda f: (_infeasibility(f) > piecewise.FEASIBLE, multistart.transfer_cost(f)),
        )
    for flight in flights:
        solved = [attempt.cost for attempt in attempts if attempt.is_solved]
        if not flight.converged or (
            attempts and _infeasibility(flight) > multistart.NEARLY_FEASIBLE
        ):
            continue
        error = 0 if transfers else piecewise.cost_error_bound(flight) / 2
        if not solved or flight.cost - error < min(solved):
            with progress.searching("arcs") as told:
                attempts.append(attempt := _with_arcs(flight))
                told.append(
                    f"cost {attempt.cost:.6g}" + ("" if attempt.is_solved else ", not solved")
                )
    return attempts


def _incumbent(attempts: list[Attempt]) -> Attempt | None:
    """The solved attempt of least cost."""
    return min(
        (attempt for attempt in attempts if attempt.is_solved),
        key=lambda attempt: attempt.cost,
        default=None,
    )


def _bielliptic(transfer: ArcChain) -> list[Attempt]:
    """The bi-elliptic alternative to a direct transfer between orbits, if one may be cheaper."""
    for start in bielliptic.slow_starts(transfer)[:1]:
        if (slow := _with_arcs(start)).is_solved and slow.arcs:
            flight, endless = bielliptic.prolonged(slow.arcs)
            freed = None if endless else multiphase.structured(flight.with_arcs(flight.arcs))
            return [Attempt(slow.steps, freed, flight.cost, endless)]
    return []


def _with_caveat(outcome: Outcome, caveat: str) -> Outcome:
    if outcome.basis == "proof":
        return outcome
    return replace(outcome, message=f"{outcome.message}; {caveat}")


def _concluded(attempts: list[Attempt], restarts: int = _SADDLE_RESTARTS) -> Outcome | None:
    """The incumbent's outcome, unless a flight that could not be verified is surely better. If the
    incumbent cannot be refined, the next best is tried; if it is a saddle, the search restarts
    beside it."""
    if not ((best := _incumbent(attempts)) and best.arcs):
        return None
    if piecewise.runs_away(best.arcs):
        return failures.unverified(best.arcs)
    rivals = [attempt for attempt in attempts if attempt.is_unresolved and attempt.cost < best.cost]
    for attempt in rivals:
        steps, error = attempt.steps, _SMALL_MESH_ERROR * best.arcs.cost_scale
        upper_bound = attempt.cost + (
            error if attempt.reached else piecewise.cost_error_bound(steps)
        )
        if attempt.endless:
            return failures.still_improving(steps.control.problem)
        if piecewise.runs_away(steps) or upper_bound < best.cost:
            return failures.unverified(steps)
    if not (outcome := multiphase.finished(best.arcs)):
        unrefined = Attempt(best.steps, None, best.cost)
        return _concluded(
            [unrefined if attempt is best else attempt for attempt in attempts], restarts
        )
    if outcome.reason is Reason.SADDLE and restarts:
        beside = _attempts(multistart.beside_saddle(best.steps))
        beside = [
            attempt
            for attempt in beside
            if attempt.cost < best.cost - ARRIVED * best.arcs.cost_scale
        ]
        if any(attempt.is_unresolved and piecewise.runs_away(attempt.steps) for attempt in beside):
            return failures.unverified(beside[0].steps)
        return _concluded(beside, restarts - 1) or outcome
    if rivals and not outcome.reason:
        return _with_caveat(
            outcome, "a rough flight that may be slightly better could not be verified"
        )
    return outcome


def best_of(flights: list[ArcChain]) -> Outcome:
    """The outcome for the multistart's flights, which come best first."""
    attempts = _attempts(flights)
    if (best := _incumbent(attempts)) and best.arcs:
        attempts += _bielliptic(best.arcs)
    if outcome := _concluded(attempts):
        if not (outcome.reason or flights[-1].converged):
            return _with_caveat(outcome, "a more promising start could not be solved")
        return outcome
    if arriving := [attempt for attempt in attempts if attempt.is_unresolved or attempt.is_solved]:
        return failures.unverified(min(arriving, key=lambda attempt: attempt.cost).steps)
    return failures.none_found(
        min((attempt.steps for attempt in attempts), key=_infeasibility, default=None)
    )
