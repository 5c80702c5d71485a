"""From a guessed switching structure to a verified optimum, in two loops of solve and refine.

The first, `structured`, finds the right arcs on a small mesh. The second, `refined`, refines the
mesh until two degrees agree and the verifier's defects are small. It may still add or remove an
arc.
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
from twinopt.solvers.optimal.multistart import NEARLY_FEASIBLE
from twinopt.solvers.optimal.piecewise import runs_away
from twinopt.solvers.optimal.repair import ARRIVED
from twinopt.solvers.optimal.switching import primer_scale, switching_violation
from twinopt.solvers.optimal.transcription import Transcription
from twinopt.verify.primer import SWITCHING
from twinopt.verify.second_order import FLAT
from twinopt.verify.verdict import unresolved_intervals, verify

_SMALL_MESH_ERROR = 3e-4  # the truncation error up to which a mesh shows whether its arcs are right
_VISIBLE = 1e-3  # the least violation, of switching or of a path constraint, that such a mesh shows
_TRUNCATION = 3e4  # allowed, times the tolerance, as Gauss collocation cancels its leading terms
_PRIMER_TRUNCATION = 30  # times that, for the primer on a coast, where only the sign of S matters
_BRIEF = 1e-3  # of the trip; a shorter arc is removed if the flight is as good without it
_PENALTIES = (1e2, 1e4)  # on the elastic slacks; the lower converges from further away
_COST_MARGIN = 0.03  # of the cost that the engine can change; a missing arc costs less than this
_PROXIMAL_WEIGHTS = (0.3, 3e-3)  # of successive proximal steps, which tend to Newton's method
_PASSES, _MOST_INTERVALS = 16, 200  # they bound the time spent on a guess that leads nowhere
_BARRIER = 2e-12  # what the last barrier parameter leaves in the scaled objective
_AGREEMENT = 3e-7  # relative, of the two degrees' fuel; ten times as much for their switch times
_OTHER_MEMBER = 30  # times that: at equal cost, the degrees have found two members of a family
_FEW = 16  # intervals, on which the second-order test costs as much as one solve
_MOST_STRIDE = 3  # intervals that are merged into one for that test
_SAME = 1e-5  # of the scaled cost: above the error of a small mesh that resolves the flight


def _proximal_step(guess: ArcChain) -> ArcChain:
    """A better guess, for one from which Newton's method diverges. Each step minimises the cost
    plus a weight times the squared distance from the last guess."""
    for proximal_weight in _PROXIMAL_WEIGHTS:
        if not (flight := Transcription(guess, _PENALTIES[0], proximal_weight).solve()).converged:
            break
        guess = repair.pruned(flight) or flight
        guess = _split(guess, _truncations(guess) / _SMALL_MESH_ERROR) or guess
    return replace(guess, converged=False)


def _exact(guess: ArcChain) -> ArcChain | None:
    """The solution with no elastic slacks, which takes the fewest iterations; None if it fails."""
    program = Transcription(guess)
    return None if program.is_overdetermined or not (f := program.solve()).converged else f


def _elastic(guess: ArcChain) -> ArcChain:
    """The solution of the elastic program. The penalty is raised if a miss remains."""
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
    of_primer = np.abs(last[-1] @ arc.primer).max(axis=-1) / max(np.abs(arc.primer).max(), 1)
    return np.maximum(tail, of_primer / _PRIMER_TRUNCATION)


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
    """The next guess, by the first change of arcs or mesh that applies; None if none does. Even a
    solve that failed may show that an arc is vanishing."""
    if (shorter := repair.pruned(flight)) or not flight.converged:
        return shorter or repair.pruned(flight, _BRIEF)
    if runs_away(flight):
        return None
    return (
        repair.with_saturated_parts(flight)
        or repair.with_touch_point(flight, NEARLY_FEASIBLE)
        or _split(flight, _truncations(flight) / _SMALL_MESH_ERROR)
        or (flight.with_arcs(flight.arcs) if flight.duration_limited else None)
        or repair.with_touch_point(flight, _VISIBLE)
        or repair.with_fuel_counted(flight)
        or repair.with_new_arc(flight, _VISIBLE)
    )


def _near(guess: ArcChain, elastic: bool, costs: tuple[float, float]) -> ArcChain | None:
    """The solution near a rough guess, whose arcs and meshes may be changed on the way."""

    def is_near(flight: ArcChain) -> bool:
        room = _COST_MARGIN * flight.cost_scale * flight.control.authority
        return costs[0] - room <= flight.cost <= costs[1] + room and flight.miss < NEARLY_FEASIBLE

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
    """The optimum near a guess on a small mesh, with the arcs that the switching function asks for.
    If it misses its conditions, the miss is a local minimum. The result is None if a solve ends far
    outside the expected range of `costs`, since it has then left the optimum that was guessed."""
    solve = partial(_near, elastic=elastic, costs=costs)
    flight, convergence = refine(guess, solve, _restructured, _affordable, _PASSES)
    return flight if flight and flight.converged and convergence is Convergence.DONE else None


@dataclass(frozen=True)
class Optimum:
    """One flight, solved at the two degrees of collocation."""

    coarse: ArcChain
    fine: ArcChain

    @cached_property
    def error_floor(self) -> float:
        """The part of the objective's error, over its scale, that no finer mesh would remove."""
        fine, control = self.fine, self.fine.control
        # Rounding a coordinate changes the trip if two events fix the way between them.
        fixed = np.isfinite(control.events).sum(axis=0) > 1
        stored = (np.nansum(np.abs(control.events / control.units.scale), axis=0) * fixed).max()
        rounding = 8 * fine.roundoff + 4 * EPSILON * stored * primer_scale(fine)
        # The cost is stationary at the optimal thrust, so a switching violation changes it only to
        # second order.
        forgone = (10 * max(switching_violation(fine) - fine.roundoff, 0)) ** 2
        return float(rounding + _BARRIER + forgone + 4 * (fine.residual + self.coarse.residual))

    @cached_property
    def candidate(self) -> Candidate:
        fine, control, problem = self.fine, self.fine.control, self.fine.control.problem
        rough, end = trajectory.totals(self.coarse)
        error_floor, turns, claims = (
            self.error_floor * fine.cost_scale,
            problem.turns,
            trajectory.claims(fine),
        )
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
            np.array([error_floor if ages else (self.error_floor + heading) * fine.proper_time]),
            rough_end=end[None] if np.isnan(problem.end).any() else None,
            turns=turns,
            reduced=control.assumes_symmetry,
            claims={0: replace(claims, objective_error=0.0 if ages else error_floor)},
        )

    @cached_property
    def excess(self) -> Array | None:
        """Each interval's defect over what is allowed, if the verifier asks for a finer mesh."""
        return unresolved_intervals(self.fine.control.problem, self.candidate)

    @property
    def costs_agree(self) -> bool:
        fine, tolerance = self.fine, self.fine.control.problem.tolerance
        allowed = tolerance * abs(fine.cost) / 8 + self.error_floor * fine.cost_scale / 4
        return abs(self.coarse.cost - fine.cost) <= allowed

    @property
    def disagreement(self) -> float:
        """How far the degrees differ on the fuel and the switch times, over what is allowed."""
        coarse, fine, noise = self.coarse, self.fine, 10 * self.fine.roundoff
        first, second = (np.cumsum([arc.duration for arc in f.arcs]) for f in (coarse, fine))
        stops = np.abs(first - second) / ((10 * _AGREEMENT + noise) * second + 1e-12)
        fuel = abs(coarse.fuel - fine.fuel) / ((_AGREEMENT + noise) * fine.fuel + 1e-300)
        return float(max(stops.max(), fuel))


def _at_both_degrees(guess: ArcChain, elastic: bool) -> Optimum | None:
    coarse = guess if guess.converged else structured(guess.at_degree(COARSE), elastic)
    fine = coarse and solved(coarse.at_degree(FINE), elastic)
    optimum = Optimum(coarse, fine) if coarse and fine and fine.converged else None
    if coarse and (not optimum or (optimum.costs_agree and optimum.disagreement > _OTHER_MEMBER)):
        # In a family of optima, each mesh's errors would choose another member.
        penalty = _PENALTIES[-1] if elastic else None
        fine = Transcription(coarse.at_degree(FINE), penalty, FLAT).solve()
        return Optimum(coarse, fine) if fine.converged else optimum
    return optimum


def _finer(flight: ArcChain) -> ArcChain | None:
    allowed = np.clip(_TRUNCATION * flight.control.problem.tolerance, 1e-8, 1e-5)
    return _split(flight, _truncations(flight) / allowed)


def _worst_intervals(flight: ArcChain) -> Array:
    """An excess for the intervals whose truncation is within ten times of the worst."""
    truncations = _truncations(flight)
    return 10 * truncations / truncations.max()


def _improved(optimum: Optimum) -> ArcChain | None:
    coarse, fine = optimum.coarse, optimum.fine
    better = repair.pruned(fine) or _finer(coarse) or repair.with_touch_point(fine)
    if not better and fine.miss < ARRIVED and (excess := optimum.excess) is not None:
        # A uniform excess means that the verifier cannot tell which intervals are at fault.
        return _split(coarse, excess if np.ptp(excess) else _worst_intervals(coarse))
    if (better := better or repair.with_new_arc(fine, SWITCHING)) or fine.miss >= ARRIVED:
        return better
    if optimum.costs_agree and optimum.disagreement <= 1:
        return None
    return _split(coarse, _worst_intervals(coarse))


def refined(flight: ArcChain) -> Optimum | None:
    """A `structured` flight, to full accuracy."""
    solve = partial(_at_both_degrees, elastic=flight.miss > 0)
    optimum, convergence = refine(_finer(flight) or flight, solve, _improved, _affordable, _PASSES)
    return optimum if convergence is Convergence.DONE else None


def simplified(flight: ArcChain) -> ArcChain:
    """A `structured` flight without its very short arcs, if that leaves no greater switching
    violation."""
    shorter = repair.pruned(flight, _BRIEF) if flight.miss < ARRIVED else None
    other = shorter and solved(shorter)
    if not (other and other.converged and other.miss < ARRIVED) or _restructured(other):
        return flight
    before, after = map(switching_violation, (flight, other))
    return other if after <= max(before, ARRIVED) else flight


def _thinned(flight: ArcChain, stride: int) -> ArcChain:
    """The flight with every `stride` neighbouring intervals of an arc merged into one."""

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
    """A `structured` flight, refined and verified, or None if it could not be refined."""
    with progress.searching("refinement") as told:
        optimum = refined(rough)
        told.append(f"{optimum.fine.intervals} intervals" if optimum else "no convergence")
    if not optimum or optimum.fine.miss >= ARRIVED:
        return None
    fine, candidate, small = optimum.fine, optimum.candidate, _smallest(rough, optimum)
    meshes = (small, optimum.coarse) if small.intervals < fine.intervals else (small,)
    claims = replace(candidate.claims[0], certificate=trajectory.certificate(fine, meshes))
    return verify(fine.control.problem, replace(candidate, claims={0: claims}))[0].outcome
