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

_FINER = (multistart.FINER, 2 * multistart.FINER)
_CHEAPER = 1e-4  # of the scaled cost: more than a small mesh is out by
_ESCAPES = 2  # from one saddle to the next


@dataclass(frozen=True)
class Incumbent:
    """A stepped flight, and the optimum with exact arcs that it led to, if any. `reached` is the
    cost of a flight with exact arcs that was met on the way. An `endless` one went on improving."""

    steps: ArcChain
    arcs: ArcChain | None = None
    reached: float | None = None
    endless: bool = False

    @property
    def is_solved(self) -> bool:
        return self.arcs is not None and self.arcs.miss < ARRIVED

    @property
    def is_open(self) -> bool:
        """Whether it seems to arrive, though no optimum was found near it."""
        return self.arcs is None and self.steps.converged and piecewise.arrives(self.steps)

    @property
    def cost(self) -> float:
        return self.arcs.cost if self.arcs else self.reached or self.steps.cost


def _lack(flight: ArcChain) -> float:
    return flight.miss + max(flight.factor - 1, 0) * flight.control.authority


def _followed(steps: ArcChain) -> Incumbent:
    """The steps are drawn more finely for as long as their arcs cannot be read."""
    steps, short = multistart.resolved(steps), None
    idles = steps.converged and is_part_throttled(steps)
    smoothing = piecewise.KEEN if idles else piecewise.SHARP
    # The peaks of smeared impulses are plain enough, where those of burns are not.
    counts = _FINER if idles and steps.control.cap < np.inf else (0, *_FINER)
    # If the eldest twin's fuel binds, what cannot be read is a singular arc, on any mesh.
    for count in (
        counts[:-1]
        if steps.control.is_eldest and steps.fuel_multiplier > BINDING_PIECEWISE
        else counts
    ):
        if count:
            if not (finer := multistart.redrawn(steps, count, smoothing)).converged:
                smoothing = piecewise.SHARP
                continue
            steps = finer
        if _lack(steps) > multistart.NEARLY or piecewise.runs_away(steps):
            break
        arrives = piecewise.arrives(steps)
        # The steps are themselves a flight, so a clearly worse optimum is the wrong one.
        doubt = piecewise.optimism(steps) if arrives else np.inf
        floor, ceiling = steps.cost - doubt, steps.cost + doubt
        for guess in readings(steps):
            if not (arcs := multiphase.structured(guess, not arrives, (floor, ceiling))):
                continue
            if arcs.miss < ARRIVED and arcs.cost <= ceiling:
                return Incumbent(steps, multiphase.simplified(arcs))
            short = arcs if arcs.miss >= ARRIVED else short
        if short and not arrives:
            return Incumbent(steps, short)
    return Incumbent(steps)


def _leads(flights: list[ArcChain]) -> list[Incumbent]:
    """Of stepped flights, best first, those that could still be the best when solved exactly."""
    leads: list[Incumbent] = []
    transfers = any(flight.control.is_transfer for flight in flights)
    if transfers:  # smoothing flatters those of more laps, whose arcs are also harder to solve
        flights = sorted(flights, key=lambda f: (_lack(f) > piecewise.MET, multistart.weighed(f)))
    for flight in flights:
        solved = [lead.cost for lead in leads if lead.is_solved]
        if not flight.converged or (leads and _lack(flight) > multistart.NEARLY):
            continue
        if not solved or flight.cost - (not transfers) * piecewise.optimism(flight) / 2 < min(
            solved
        ):
            with progress.searching("arcs") as told:
                leads.append(lead := _followed(flight))
                told.append(f"cost {lead.cost:.6g}" + ("" if lead.is_solved else ", not solved"))
    return leads


def _best(leads: list[Incumbent]) -> Incumbent | None:
    return min((lead for lead in leads if lead.is_solved), key=lambda lead: lead.cost, default=None)


def _lingering(transfer: ArcChain) -> list[Incumbent]:
    """A far slower flight than a transfer between orbits, if one may be cheaper."""
    for start in bielliptic.slow_starts(transfer)[:1]:
        if (slow := _followed(start)).is_solved and slow.arcs:
            flight, endless = bielliptic.prolonged(slow.arcs)
            freed = None if endless else multiphase.structured(flight.with_arcs(flight.arcs))
            return [Incumbent(slow.steps, freed, flight.cost, endless)]
    return []


def _doubted(outcome: Outcome, doubt: str) -> Outcome:
    if outcome.basis == "proof":
        return outcome
    return replace(outcome, message=f"{outcome.message}; {doubt}")


def _concluded(leads: list[Incumbent], escapes: int = _ESCAPES) -> Outcome | None:
    """The best optimum's outcome, unless a flight that could not be verified is surely better."""
    if not ((best := _best(leads)) and best.arcs):
        return None
    if piecewise.runs_away(best.arcs):
        return failures.unverified(best.arcs)
    rivals = [lead for lead in leads if lead.is_open and lead.cost < best.cost]
    for lead in rivals:
        steps, slack = lead.steps, _CHEAPER * best.arcs.cost_scale
        sure = lead.cost + (slack if lead.reached else piecewise.optimism(steps))
        if lead.endless:
            return failures.still_improving(steps.control.problem)
        if piecewise.runs_away(steps) or sure < best.cost:
            return failures.unverified(steps)
    if not (outcome := multiphase.finished(best.arcs)):
        lost = Incumbent(best.steps, None, best.cost)
        return _concluded([lost if lead is best else lead for lead in leads], escapes)
    if outcome.reason is Reason.SADDLE and escapes:
        beside = _leads(multistart.beside(best.steps))
        beside = [lead for lead in beside if lead.cost < best.cost - ARRIVED * best.arcs.cost_scale]
        if any(lead.is_open and piecewise.runs_away(lead.steps) for lead in beside):
            return failures.unverified(beside[0].steps)
        return _concluded(beside, escapes - 1) or outcome
    if rivals and not outcome.reason:
        return _doubted(outcome, "a rough flight that may be slightly better could not be verified")
    return outcome


def best_of(flights: list[ArcChain]) -> Outcome:
    """What comes of the multistart's stepped flights, best first."""
    leads = _leads(flights)
    if (best := _best(leads)) and best.arcs:
        leads += _lingering(best.arcs)
    if outcome := _concluded(leads):
        if not (outcome.reason or flights[-1].converged):
            return _doubted(outcome, "a more promising start could not be solved")
        return outcome
    if arriving := [lead for lead in leads if lead.is_open or lead.is_solved]:
        return failures.unverified(min(arriving, key=lambda lead: lead.cost).steps)
    return failures.none_found(min((lead.steps for lead in leads), key=_lack, default=None))
