"""From a guessed switching structure to a verified optimum, in two rounds of solve and refine.

The first, on a small mesh, finds the right arcs. The second refines the mesh until two degrees
agree and the verifier is content; it may still find an arc to be missing.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from twinopt import progress
from twinopt.numerics import mesh
from twinopt.numerics.gauss import rule
from twinopt.numerics.kernel import EPSILON, Array
from twinopt.numerics.refinement import Convergence, refine
from twinopt.problem import windings
from twinopt.problem.candidate import COARSE, FINE, Candidate
from twinopt.problem.outcome import Outcome
from twinopt.solvers.optimal import pulses, repair, trajectory
from twinopt.solvers.optimal.arcs import Arc, ArcChain
from twinopt.solvers.optimal.multistart import NEARLY
from twinopt.solvers.optimal.piecewise import runs_away
from twinopt.solvers.optimal.repair import ARRIVED
from twinopt.solvers.optimal.switching import primer_scale, switching_violation
from twinopt.solvers.optimal.transcription import Transcription
from twinopt.verify.primer import SWITCHING
from twinopt.verify.second_order import FLAT
from twinopt.verify.verdict import unresolved_intervals, verify

_ROUGH = 3e-4  # the truncation up to which a mesh can tell whether its arcs are right
_GROSS = 1e-3  # a switching violation, or a keep margin crossed, that such a mesh can see
_TRUNCATION = 3e4  # times the tolerance; Gauss collocation cancels its leading terms
_RIPPLE = 30  # times the truncation, in a coast's primer, which only has to keep its sign
_BRIEF = 1e-3  # of the trip; an arc this short must show that it is needed
_PENALTIES = (1e2, 1e4)
_ASTRAY = 0.03  # of what the engine can change: more than a missing arc costs
_PROXIMAL_WEIGHTS = (0.3, 3e-3)
_PASSES = 16
_MOST_INTERVALS = 200
_BARRIER = 2e-12  # what the last barrier parameter leaves in the scaled objective
_AGREEMENT = 3e-7  # of the fuel between the degrees; ten times as much of the switch times
_ADRIFT = 30  # times that, at equal cost, is no error of the mesh
_FEW, _MOST_STRIDE = 16, 3  # intervals, whose second-order test costs as much as one solve
_SAME = 1e-5  # of the scaled cost: more than a small mesh is out by, unless it missed something


def _proximal_step(guess: ArcChain) -> ArcChain:
    """A guess from which Newton's method ran away, brought nearer by proximal steps."""
    for proximal_weight in _PROXIMAL_WEIGHTS:
        if not (flight := Transcription(guess, _PENALTIES[0], proximal_weight).solve()).converged:
            break
        guess = repair.pruned(flight) or flight
        guess = _split(guess, _truncations(guess) / _ROUGH) or guess
    return replace(guess, converged=False)


def _exact(guess: ArcChain) -> ArcChain | None:
    """With no elastic conditions, Newton's method needs no barrier."""
    program = Transcription(guess)
    return None if program.is_overdetermined or not (f := program.solve()).converged else f


def _elastic(guess: ArcChain) -> ArcChain:
    for penalty in _PENALTIES:
        flight = Transcription(guess, penalty).solve()
        if not flight.converged or flight.miss < ARRIVED:
            break
    return flight


def solved(guess: ArcChain, elastic: bool = False) -> ArcChain:
    return (None if elastic else _exact(guess)) or _elastic(guess)


def _truncation(flight: ArcChain, arc: Arc) -> Array:
    """For each interval: what the last Legendre terms add to the state and the clock."""
    slope, rate, _ = flight.motion(arc)
    size = np.maximum(np.abs(arc.states).max(axis=1, keepdims=True), 1)
    signals = np.dstack([slope / size, rate * flight.control.units.span / flight.proper_time])
    last = rule(arc.degree).series[0][-2:]
    # A signal that is even or odd about the middle lacks one of the two terms.
    tail = np.abs(last @ signals).max(axis=-1) @ [0.1, 1] * arc.duration * arc.path.widths
    if arc.kind != "coast" or arc.primer is None:
        return tail
    ripple = np.abs(last[-1] @ arc.primer).max(axis=-1) / max(np.abs(arc.primer).max(), 1)
    return np.maximum(tail, ripple / _RIPPLE)


def _truncations(flight: ArcChain) -> Array:
    return np.concatenate([_truncation(flight, arc) for arc in flight.timed])


def _split(flight: ArcChain, excess: Array) -> ArcChain | None:
    """With the intervals divided whose excess is over one, if there are any."""
    if not (excess > 1).any():
        return None
    parts = iter(np.split(excess, np.cumsum([len(arc.thrust) for arc in flight.timed])))
    return flight.with_arcs(
        arc if arc.kind == "impulse" else arc.on(mesh.split(arc.edges, next(parts), COARSE), COARSE)
        for arc in flight.arcs
    )


def _affordable(flight: ArcChain) -> bool:
    return flight.intervals <= _MOST_INTERVALS and not repair.chatters(flight)


def _restructured(flight: ArcChain) -> ArcChain | None:
    """Even a solve that failed may show an arc to be vanishing."""
    if (shorter := repair.pruned(flight)) or not flight.converged:
        return shorter or repair.pruned(flight, _BRIEF)
    if runs_away(flight):
        return None
    return (
        repair.throttled(flight)
        or repair.cleared(flight, NEARLY)
        or _split(flight, _truncations(flight) / _ROUGH)
        or (flight.with_arcs(flight.arcs) if flight.held else None)
        or repair.cleared(flight, _GROSS)
        or repair.metered(flight)
        or repair.reswitched(flight, _GROSS)
    )


def _near(guess: ArcChain, elastic: bool, costs: tuple[float, float]) -> ArcChain | None:
    """The solution near a rough guess, whose arcs and meshes may be changed on the way."""

    def is_near(flight: ArcChain) -> bool:
        room = _ASTRAY * flight.cost_scale * flight.control.authority
        return costs[0] - room <= flight.cost <= costs[1] + room and flight.miss < NEARLY

    if not guess.proper_time > 0:
        return None
    guess = pulses.resolved(guess) or guess
    if not elastic and (flight := _exact(guess)) and is_near(flight):
        return flight
    flight = _elastic(_proximal_step(guess))
    return flight if is_near(flight) else None


def structured(
    guess: ArcChain, elastic: bool = False, costs: tuple[float, float] = (-np.inf, np.inf)
) -> ArcChain | None:
    """The optimum near a guess on a small mesh, with the arcs that the primer vector asks for.
    If it misses its conditions, then no flight near it misses them by less. One that ends far
    outside the expected `costs` has strayed, and is given up."""
    solve = partial(_near, elastic=elastic, costs=costs)
    flight, ending = refine(guess, solve, _restructured, _affordable, _PASSES)
    return flight if flight and flight.converged and ending is Convergence.DONE else None


@dataclass(frozen=True)
class Optimum:
    """One flight at the two degrees."""

    coarse: ArcChain
    fine: ArcChain

    @cached_property
    def floor(self) -> float:
        """The part of the objective's error, over its scale, that no finer mesh would remove."""
        fine, control = self.fine, self.fine.control
        # Rounding a coordinate changes the trip if two events fix the way between them.
        fixed = np.isfinite(control.events).sum(axis=0) > 1
        stored = (np.nansum(np.abs(control.events / control.units.scale), axis=0) * fixed).max()
        rounding = 8 * fine.noise + 4 * EPSILON * stored * primer_scale(fine)
        # Thrust that follows the primer only nearly forgoes the square of its violation.
        forgone = (10 * max(switching_violation(fine) - fine.noise, 0)) ** 2
        return float(rounding + _BARRIER + forgone + 4 * (fine.residual + self.coarse.residual))

    @cached_property
    def candidate(self) -> Candidate:
        fine, control, problem = self.fine, self.fine.control, self.fine.control.problem
        rough, end = trajectory.totals(self.coarse)
        floor, turns, claims = self.floor * fine.cost_scale, problem.turns, trajectory.claims(fine)
        if problem.any_winding:
            periods = problem.spacetime.periods(problem.p)
            turns = np.nan_to_num(windings.nearest(end - problem.end, periods))
        ages = control.objective.quantity == "proper_time"
        # A Lorentz factor magnifies the rounding of a heading that lies along no axis.
        rapidity = max(control.units.rapidity, 1)
        heading = (control.dynamics.m > 1) * EPSILON * np.cosh(rapidity) / rapidity
        return Candidate(
            trajectory.SteeredTrajectory.of(fine),
            rough[None],
            np.array([floor if ages else (self.floor + heading) * fine.proper_time]),
            rough_end=end[None] if np.isnan(problem.end).any() else None,
            turns=turns,
            reduced=control.assumes_symmetry,
            claims={0: replace(claims, objective_error=0.0 if ages else floor)},
        )

    @cached_property
    def excess(self) -> Array | None:
        """Each interval's defect over what is allowed, if the verifier asks for a finer mesh."""
        return unresolved_intervals(self.fine.control.problem, self.candidate)

    @property
    def costs_agree(self) -> bool:
        fine, tolerance = self.fine, self.fine.control.problem.tolerance
        allowed = tolerance * abs(fine.cost) / 8 + self.floor * fine.cost_scale / 4
        return abs(self.coarse.cost - fine.cost) <= allowed

    @property
    def discord(self) -> float:
        """How far the degrees differ on the fuel and the switch times, over what is allowed."""
        coarse, fine, noise = self.coarse, self.fine, 10 * self.fine.noise
        first, second = (np.cumsum([arc.duration for arc in f.arcs]) for f in (coarse, fine))
        stops = np.abs(first - second) / ((10 * _AGREEMENT + noise) * second + 1e-12)
        fuel = abs(coarse.fuel - fine.fuel) / ((_AGREEMENT + noise) * fine.fuel + 1e-300)
        return float(max(stops.max(), fuel))


def _at_both_degrees(guess: ArcChain, elastic: bool) -> Optimum | None:
    coarse = guess if guess.converged else structured(guess.at_degree(COARSE), elastic)
    fine = coarse and solved(coarse.at_degree(FINE), elastic)
    optimum = Optimum(coarse, fine) if coarse and fine and fine.converged else None
    if coarse and (not optimum or (optimum.costs_agree and optimum.discord > _ADRIFT)):
        # In a family of optima, each mesh's errors would choose another member.
        penalty = _PENALTIES[-1] if elastic else None
        fine = Transcription(coarse.at_degree(FINE), penalty, FLAT).solve()
        return Optimum(coarse, fine) if fine.converged else optimum
    return optimum


def _finer(flight: ArcChain) -> ArcChain | None:
    allowed = np.clip(_TRUNCATION * flight.control.problem.tolerance, 1e-8, 1e-5)
    return _split(flight, _truncations(flight) / allowed)


def _suspects(flight: ArcChain) -> Array:
    """An excess for the intervals whose truncation is within ten times of the worst."""
    truncations = _truncations(flight)
    return 10 * truncations / truncations.max()


def _improved(optimum: Optimum) -> ArcChain | None:
    coarse, fine = optimum.coarse, optimum.fine
    better = repair.pruned(fine) or _finer(coarse) or repair.cleared(fine)
    if not better and fine.miss < ARRIVED and (excess := optimum.excess) is not None:
        # It is the same everywhere, if the verifier has no suspect.
        return _split(coarse, excess if np.ptp(excess) else _suspects(coarse))
    if (better := better or repair.reswitched(fine, SWITCHING)) or fine.miss >= ARRIVED:
        return better
    if optimum.costs_agree and optimum.discord <= 1:
        return None
    return _split(coarse, _suspects(coarse))


def refined(flight: ArcChain) -> Optimum | None:
    """A `structured` flight, to full accuracy."""
    solve = partial(_at_both_degrees, elastic=flight.miss > 0)
    optimum, ending = refine(_finer(flight) or flight, solve, _improved, _affordable, _PASSES)
    return optimum if ending is Convergence.DONE else None


def simplified(flight: ArcChain) -> ArcChain:
    """A `structured` flight without its very short arcs, if it is as surely optimal without."""
    shorter = repair.pruned(flight, _BRIEF) if flight.miss < ARRIVED else None
    other = shorter and solved(shorter)
    if not (other and other.converged and other.miss < ARRIVED) or _restructured(other):
        return flight
    before, after = map(switching_violation, (flight, other))
    return other if after <= max(before, ARRIVED) else flight


def _thinned(flight: ArcChain, stride: int) -> ArcChain:
    """With so many intervals of each arc made one."""

    def thin(arc: Arc) -> Arc:
        count = len(arc.thrust)
        kept = np.rint(np.linspace(0, count, -(-count // stride) + 1)).astype(int)
        return arc.on(arc.edges[kept], COARSE)

    return flight.with_arcs(map(thin, flight.arcs))


def _smallest(rough: ArcChain, optimum: Optimum) -> ArcChain:
    """The second-order test is dense, so it gets the smallest mesh that holds the same flight."""
    fine = optimum.fine

    def is_same(flight: ArcChain) -> bool:
        near = abs(flight.cost - fine.cost) < _SAME * fine.cost_scale
        return near and len(flight.arcs) == len(fine.arcs)

    flight = rough if is_same(rough) else optimum.coarse
    for stride in range(min(-(-flight.intervals // _FEW), _MOST_STRIDE), 1, -1):
        thin = _exact(_thinned(flight, stride))
        if thin and is_same(thin) and not pulses.resolved(thin):
            return thin
    return flight


def finished(rough: ArcChain) -> Outcome | None:
    """The verifier's word on a `structured` flight, or None if it could not be refined."""
    with progress.searching("refinement") as told:
        optimum = refined(rough)
        told.append(f"{optimum.fine.intervals} intervals" if optimum else "no convergence")
    if not optimum or optimum.fine.miss >= ARRIVED:
        return None
    fine, candidate, small = optimum.fine, optimum.candidate, _smallest(rough, optimum)
    meshes = (small, optimum.coarse) if small.intervals < fine.intervals else (small,)
    claims = replace(candidate.claims[0], certificate=trajectory.certificate(fine, meshes))
    return verify(fine.control.problem, replace(candidate, claims={0: claims}))[0].outcome
