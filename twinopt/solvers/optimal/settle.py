"""From a chain of arcs to a verified optimum: solve, repair the chain, refine the mesh."""

from dataclasses import dataclass

import numpy as np

from twinopt.numerics import mesh
from twinopt.numerics.gauss import rule
from twinopt.numerics.kernel import Array
from twinopt.solvers.optimal import evidence, repair
from twinopt.solvers.optimal.flight import Arc, Flight
from twinopt.solvers.optimal.structure import DEGREE
from twinopt.solvers.optimal.transcription import Transcription
from twinopt.verify.error_estimate import EPSILON

ARRIVED = 1e-9
"""A scaled miss below this is the interior-point method's residue."""

_FINE = DEGREE + 2
_SWITCHING = 1e-5  # what a violation of this size could gain is of the order of its square
_CROSSED = 1e-8  # a keep margin, scaled
_BRIEF = 1e-3  # of the trip; an arc this short must show that it is needed
_PENALTIES = (1e2, 1e4)
_PASSES = 24
_REPAIRS = 7
_MOST_INTERVALS = 150
_BARRIER = 2e-12  # what the last barrier parameter leaves in the scaled objective


@dataclass(frozen=True)
class Settled:
    """A flight that meets the first-order conditions, and the same on a small mesh. If it misses
    its end conditions, then no flight near it misses them by less."""

    rough: Flight
    fine: Flight
    error: float

    @property
    def arrived(self) -> bool:
        return self.fine.miss < ARRIVED


def _solved(guess: Flight, elastic: bool) -> Flight:
    """Exact end conditions are tried first, as Newton's method then needs no barrier."""
    if not guess.proper_time > 0:
        return guess
    exact = None if elastic else Transcription(guess)
    if exact and not exact.is_overdetermined and (flight := exact.solve()).converged:
        return flight
    for penalty in _PENALTIES:
        flight = Transcription(guess, penalty).solve()
        if not flight.converged or flight.miss < ARRIVED:
            break
    return flight


def _excess(flight: Flight, arc: Arc, allowed: float) -> Array:
    """For each interval: what the last Legendre terms add to the state and the clock, over what
    is allowed."""
    arena = flight.arena
    slope, rate, _ = arena.dynamics.motion(*arc.nodes, arena.q)
    size = np.maximum(np.abs(arc.states).max(axis=1, keepdims=True), 1)
    signals = np.concatenate([slope / size, rate * arena.scale[0] / flight.proper_time], axis=-1)
    last = rule(arc.degree).series[0][-2:]
    tail = np.abs(np.einsum("kj,njm->nkm", last, signals)).max(axis=-1) @ [0.1, 1]
    excess = tail * arc.duration * np.diff(arc.edges) / allowed
    if arc.kind == "coast" and arc.primer is not None:
        ripple = np.abs(np.einsum("j,njm->nm", last[-1], arc.primer)).max(axis=-1)
        excess = np.maximum(excess, ripple / max(np.abs(arc.primer).max(), 1) / (30 * allowed))
    return excess


def _refined(flight: Flight, allowed: float) -> Flight | None:
    arcs = [
        arc
        if arc.kind == "kick"
        else arc.on(mesh.split(arc.edges, _excess(flight, arc, allowed), DEGREE), DEGREE)
        for arc in flight.arcs
    ]
    before, after = (sum(len(arc.thrust) for arc in chain) for chain in (flight.arcs, arcs))
    return flight.with_arcs(arcs) if before < after <= _MOST_INTERVALS else None


def _repaired(flight: Flight) -> tuple[bool, Flight | None]:
    """Whether the chain of arcs is right, and if not, a better one to try."""
    for value, time, index in evidence.lowest_margins(flight):
        if index >= len(flight.arena.reach):
            if value <= 0:
                return False, None
        elif value < -_CROSSED - flight.miss:
            return False, repair.cleared(flight, time, index)
    limit = flight.arena.mission.max_fuel
    if limit and flight.totals[2] > limit * (1 + 1e-9):
        return False, repair.metered(flight)
    if evidence.switching_violation(flight) > _SWITCHING + 10 * flight.noise:
        return False, repair.reswitched(flight)
    return not evidence.pulls_on_margin(flight), None


def _error(coarse: Flight, fine: Flight) -> tuple[float, float]:
    """The part of the proper time's error that a finer mesh would remove, and the rest."""
    tau, arena = fine.proper_time, fine.arena
    stored = ((np.abs(arena.start) + np.abs(arena.end)) / arena.scale).max()
    rounding = EPSILON * (32 * tau + 4 * stored * fine.stake * evidence.primer_scale(fine))
    rounding += _BARRIER * fine.stake
    # Thrust that follows the primer only nearly forgoes the square of its violation.
    rounding += fine.stake * (10 * max(evidence.switching_violation(fine) - fine.noise, 0)) ** 2
    return 4 * abs(tau - coarse.proper_time), float(rounding + 4 * (fine.doubt + coarse.doubt))


def _agree(coarse: Flight, fine: Flight, tolerance: float) -> bool:
    removable, fixed = _error(coarse, fine)
    starts = np.array([[arc.stop for arc in flight.arcs] for flight in (coarse, fine)])
    noise = 10 * fine.noise
    return bool(
        removable <= 0.5 * tolerance * fine.proper_time + fixed
        and abs(coarse.totals[2] - fine.totals[2]) <= (3e-7 + noise) * fine.totals[2]
        and (np.abs(starts[0] - starts[1]) <= (3e-6 + noise) * starts[1] + 1e-12).all()
    )


def settle(guess: Flight, elastic: bool = False) -> Settled | Flight:
    """The verified flight; failing that, the last one that was solved, or the guess."""
    tolerance, last, asked = guess.arena.trip.tolerance, guess, guess.arena
    allowed, repairs = float(np.clip(1e4 * tolerance, 1e-8, 1e-5)), 0
    rough: Flight | None = None
    trimmed = False
    for _ in range(_PASSES):
        flight = _solved(guess, elastic)
        better = repair.pruned(flight)
        if not flight.converged and better is None:
            return last
        if flight.converged:
            last, elastic = flight, flight.miss > 0
            better = better or repair.throttled(flight)
        # Only a mesh that roughly resolves the flight can tell whether its arcs are right.
        if better is None and (finer := _refined(flight, 100 * allowed)):
            if sum(len(arc.thrust) for arc in finer.arcs) > _MOST_INTERVALS / 2:
                return last
            guess = finer
            continue
        rough = rough or flight
        if better is None and evidence.switching_violation(flight) > 1e-2 + 10 * flight.noise:
            better = repair.reswitched(flight)
        if better is None and (finer := _refined(flight, allowed)):
            guess = finer
            continue
        if better is None:
            fine = _solved(flight.at_degree(_FINE), elastic)
            if not fine.converged:
                return last
            sound, better = _repaired(fine)
            if sound and fine.arena is not asked and evidence.velocity_miss(fine, asked) > 1e-7:
                return last
            if sound and (fine.miss >= ARRIVED or _agree(flight, fine, tolerance)):
                return Settled(rough, fine, sum(_error(flight, fine)))
            if sound and not trimmed:
                # What keeps the two degrees apart may be a needless arc, whose length is vague.
                better, trimmed = repair.pruned(fine, _BRIEF), True
            if sound and better is None:
                while not (finer := _refined(flight, allowed)) and allowed > 1e-13:
                    allowed /= 10
                if finer is None:
                    return last
                guess = finer
                continue
        repairs += 1
        if better is None or repairs > _REPAIRS:
            return last
        guess, rough = better.at_degree(DEGREE), None
    return last


def simplified(settled: Settled) -> Settled:
    """The flight without its very short arcs, if it is as surely optimal without them."""
    shorter = repair.pruned(settled.fine, _BRIEF) if settled.arrived else None
    other = settle(shorter.at_degree(DEGREE)) if shorter else None
    if not (isinstance(other, Settled) and other.arrived):
        return settled
    before, after = (evidence.switching_violation(s.fine) for s in (settled, other))
    return other if after <= max(before, 1e-9) else settled
