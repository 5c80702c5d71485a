"""The eldest or youngest twin: search widely, settle the best sketches, claim what is verified."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from twinopt.numerics.curve import Curve
from twinopt.problem.problem import Problem
from twinopt.solvers.optimal import evidence, geodesic, sketch
from twinopt.solvers.optimal.arena import Arena, across_centre, arena_of
from twinopt.solvers.optimal.flight import Flight
from twinopt.solvers.optimal.mission import Mission
from twinopt.solvers.optimal.repair import turn_between
from twinopt.solvers.optimal.settle import ARRIVED, Settled, settle, simplified
from twinopt.solvers.optimal.structure import readings
from twinopt.solvers.optimal.transcription import MET
from twinopt.solvers.refine import ASYMMETRIC
from twinopt.spacetime.metric import Spacetime
from twinopt.verify.outcome import Outcome, Reason
from twinopt.verify.timed_worldline import Worldline, peak_acceleration

_RIVAL = 0.02  # of the stake: sketches this near the best may overtake it once they are settled
_NEARLY = 0.05  # a sketch's scaled miss that a finer flight might still close
_SADDLE = -1e-4  # a family of optima has zero curvature, to the accuracy of a small mesh
_REFLOWN = 1e-4  # an unstable orbit or a deep plunge magnifies the integrator's own errors
_VOUCHED = 1e-8  # the largest relative error that counts as solved
_FINER = (48, 96)


def _settled(first: Flight) -> Settled | Flight:
    """Settle a sketch, drawing it more finely while its arcs cannot be read."""
    drawn = first
    for steps in (0, *_FINER):
        if steps:
            finer = sketch.redrawn(drawn, steps)
            if not finer.converged:
                continue
            drawn = finer
        for guess in readings(drawn):
            result = settle(guess, elastic=drawn.miss >= MET)
            if not isinstance(result, Settled):
                continue
            # A sketch is itself a flight, so an optimum that is clearly worse is the wrong one.
            behind = drawn.merit - result.fine.merit > sketch.flattery(drawn)
            if drawn.miss >= MET or (result.arrived and not behind):
                return simplified(result)
    return drawn


def _switch_times(flight: Flight) -> tuple[float, ...]:
    arena, total = flight.arena, flight.arcs[-1].stop
    times = {arc.start for arc in flight.arcs if arc.kind == "kick"}
    for first, second in pairwise(flight.arcs):
        coasts = (first.kind == "coast") + (second.kind == "coast")
        if coasts == 1 or (coasts == 0 and turn_between(first, second) < 0):
            times.add(second.start)
    inner = np.array(sorted(s for s in times if 1e-13 < s < total - 1e-13))
    inner = inner[np.diff(inner, prepend=-1) > 1e-13]
    return tuple((arena.start[0] + arena.scale[0] * inner).tolist())


def _worldline(flight: Flight) -> Worldline:
    arena, total, m = flight.arena, flight.arcs[-1].stop, len(flight.arena.moving)
    parts = []
    for arc in flight.timed:
        lefts, states = arc.start + arc.duration * arc.edges[:-1], arc.states[:, 0]
        slope = arena.dynamics.shape(lefts[:, None], states, np.zeros(m), arena.q)[0]
        _, bend, push = arena.dynamics.shape(*arc.nodes, arena.q)
        parts.append((lefts / total, states[:, :m], slope * total, bend * total**2, push))
    lefts, y, slope, bend, push = map(np.concatenate, zip(*parts, strict=True))
    kicks = tuple(
        (arc.start / total, float(np.linalg.norm(arc.thrust)) * arena.speed)
        for arc in flight.arcs
        if arc.kind == "kick"
    )
    place = replace(arena.placement, scale=np.append(arena.scale[0] * total, arena.scale[1:]))
    return Worldline(place, Curve.of(np.append(lefts, 1), y, slope, bend), push, kicks)


def _winding(arena: Arena) -> int | None:
    periodic = arena.chart.home.periodic
    if not periodic or arena.free[periodic[-1]]:
        return None
    return int(arena.trip.turns[0, periodic[-1]])


def _outcome(settled: Settled, curvature: float) -> Outcome:
    flight, arena = settled.fine, settled.fine.arena
    tau, lag, fuel = flight.totals
    if not settled.error < max(arena.trip.tolerance, _VOUCHED) * tau:
        return Outcome(
            Reason.ROUNDING,
            f"the best flight found ages about {tau:.6g} in geometric units, but rounding leaves "
            f"that uncertain by {settled.error / tau:.1g} of itself; try a larger tolerance",
        )
    miss, drift = evidence.reflight(flight)
    if not miss < _REFLOWN:
        return Outcome(
            Reason.REFLIGHT,
            f"the best flight found ages about {tau:.6g} in geometric units, but flying its thrust "
            f"again misses the end by {miss:.1g} of the trip's size; try a shorter trip",
        )
    found = {
        "primer_misalignment": evidence.primer_misalignment(flight),
        "switching_violation": evidence.switching_violation(flight),
        "least_curvature": curvature,
        "reflight_miss": miss,
        "reflight_proper_time_difference": drift,
    }
    worldline, kinds = _worldline(flight), {arc.kind for arc in flight.arcs}
    if arena.chart.sphere and not arena.chart.holds_at(
        worldline.sample(1000).position, arena.trip.p[0]
    ):
        return Outcome(Reason.BROKEN_SYMMETRY, ASYMMETRIC)
    peak = arena.mission.max_acceleration if "burn" in kinds else peak_acceleration(worldline)
    names = ["ride" if arc.rides else arc.kind for arc in flight.arcs]
    chain = [
        name
        for k, name in enumerate(names)
        if not (k and flight.arcs[k].touches and name == names[k - 1])
    ]
    kind = "maximum" if arena.mission.maximise else "minimum"
    return Outcome(
        None,
        f"a local {kind}, the best of several starts: {', '.join(chain)}",
        proper_time=tau,
        error=settled.error,
        lag=lag,
        winding=_winding(arena),
        fuel=fuel,
        peak_acceleration=None if "kick" in kinds else peak,
        switch_times=_switch_times(flight),
        evidence={key: value for key, value in found.items() if np.isfinite(value)},
        worldline=worldline,
    )


def _no_path(flight: Flight) -> Outcome:
    mission = flight.arena.mission
    engine = [
        name for name in ("max_acceleration", "max_fuel") if getattr(mission, name) is not None
    ]
    if flight.shortfall > flight.miss - MET:
        factor = 1 + flight.shortfall
        return Outcome(
            Reason.ENGINE_TOO_WEAK,
            f"the engine is too weak: from every start, the trip needs {' or '.join(engine)} to be "
            f"about {factor:.3g} times as large",
            evidence={"engine_factor_needed": factor},
        )
    limits = engine + ["keep"] * bool(mission.keep.numel())
    cause = (
        "the engine is too weak, or the end out of reach" if engine else "the end is out of reach"
    )
    within = f" within {' and '.join(limits)}" if limits else ""
    miss = flight.miss
    return Outcome(
        Reason.OUT_OF_REACH,
        f"{cause}: from every start, the nearest flight{within} misses the end conditions by "
        f"{miss:.2g} of the trip's size",
        evidence={"least_miss": miss},
    )


def _unsettled(flight: Flight | None) -> Outcome:
    if flight is None or not flight.converged or flight.miss >= MET:
        return Outcome(
            Reason.NONE_FOUND,
            "the search converged on no flight that arrives, nor showed that none does; try "
            "other limits, a given winding, or a chart that is regular along the way",
        )
    if sketch.runs_away(flight) and flight.arena.mission.maximise:
        return Outcome(Reason.UNBOUNDED, geodesic.GROWING)
    if _at_edge(flight):
        return Outcome(
            Reason.LEAVES_CHART,
            "the best flight runs to the edge of the chart; hold it back with keep, or use a chart "
            "that covers more",
        )
    return Outcome(
        Reason.NOT_OPTIMAL,
        f"a rough flight ages about {flight.proper_time:.4g} in geometric units, but its arcs "
        "could not be verified as an optimum; try slightly different limits",
    )


def _best_of(sketches: list[Flight]) -> Settled | Flight | None:
    """The best verified flight, unless a sketch that could not be verified may be better."""
    best: Settled | None = None
    unverified: list[Flight] = []
    nearest: list[Flight] = []
    for drawn in [f for f in sketches if f.converged or f.miss < MET][:6]:
        arrives = drawn.miss < MET
        if best and drawn.merit < best.fine.merit - _RIVAL * drawn.stake:
            continue
        if arrives and sketch.runs_away(drawn):
            return replace(drawn, converged=True)
        if not arrives and (best or nearest) and drawn.miss > 2 * _NEARLY:
            continue
        drawn = sketch.resolved(drawn)
        if drawn.miss >= MET:
            finer = sketch.redrawn(drawn, _FINER[0])
            if finer.converged or finer.miss < drawn.miss / 2:
                drawn = sketch.resolved(finer)
        if drawn.miss > _NEARLY:
            nearest += [drawn] * drawn.converged
            continue
        result = _settled(drawn)
        if isinstance(result, Flight):
            unverified += [result] * result.converged
        elif not result.arrived:
            nearest.append(result.fine)
        elif not best or result.fine.merit > best.fine.merit + result.error:
            best = result
    for drawn in sorted(unverified, key=sketch.standing):
        if not best:
            return replace(drawn, converged=drawn.miss < MET)
        if drawn.miss < MET and drawn.merit > best.fine.merit + 2e-4 * drawn.stake:
            return drawn
    return best or min(nearest, key=lambda flight: flight.miss, default=None)


def _searched(arena: Arena) -> Outcome:
    tried = sketch.search(arena)
    found = sketch.ranked(tried)
    best = _best_of(found)
    if not isinstance(best, Settled) and not (best and best.miss < MET):
        fresh = [f for f in sketch.widened(found) if not best or f.miss < 0.95 * found[0].miss]
        best = _best_of(fresh) or best
    for _ in range(2):
        if not isinstance(best, Settled):
            missed = best and best.converged and best.miss > 0 and _is_short(best)
            # Nothing is known of a winding in which no start converged.
            known = {f.arena for f in found if f.converged}
            missed = missed and found[0].converged and tried[0].arena in known
            return _no_path(best) if best and missed else _unsettled(best)
        if (curvature := evidence.least_curvature(best.rough)) > _SADDLE:
            return _outcome(best, curvature)
        saddle, best = best.fine, _best_of(sketch.nudged(best.fine))
        if not isinstance(best, Settled) or best.fine.merit <= saddle.merit + best.error:
            break
    if isinstance(best, Flight) and sketch.runs_away(best):
        return _unsettled(best)
    return Outcome(
        Reason.SADDLE,
        "the best flight found is a saddle, and no optimum was found beside it; if a winding is "
        "given, leave it out, as a flight can slip off it over a pole",
    )


def _is_short(flight: Flight) -> bool:
    """Whether a miss is the trip's own, and not the mesh's or the chart's."""
    if flight.arcs[0].kind != "steps":
        return flight.miss > ARRIVED
    return flight.miss > max(_NEARLY, 5 * sketch.roughness(flight)) and not _at_edge(flight)


def _at_edge(flight: Flight) -> bool:
    keeps = len(flight.arena.reach)
    return any(i >= keeps and value < 0.02 for value, _, i in evidence.lowest_margins(flight))


def _in_best_chart(spacetime: Spacetime, mission: Mission, trip: Problem) -> Outcome:
    """Cartesian coordinates have no windings to search, and no singularity to pass."""
    cartesian = across_centre(spacetime, mission, trip)
    if cartesian and (found := _searched(cartesian)).status != "failed":
        return found
    return _searched(arena_of(spacetime, mission, trip))


def _breach(spacetime: Spacetime, mission: Mission, trip: Problem) -> Outcome | None:
    """An event that itself breaks a keep constraint."""
    events = np.vstack([trip.start, trip.end])
    margins, beside = (
        geodesic.keep_margins(spacetime, mission, x, trip.p[0])
        for x in (events, events * (1 + 1e-12 * np.arange(1, events.shape[1] + 1)))
    )
    for name, broken in zip(("start", "end"), margins < -np.abs(beside - margins), strict=True):
        if broken.any():
            which = int(broken.argmax()) + 1
            return Outcome(
                Reason.EVENT_BREAKS_KEEP, f"the {name} event itself breaks keep constraint {which}"
            )
    return None


def solve_optimal(spacetime: Spacetime, mission: Mission, trip: Problem) -> Outcome:
    """The best flight for one trip. NaN in the trip's end marks a free coordinate."""
    with np.errstate(all="ignore"):
        found = _breach(spacetime, mission, trip)
        if not (found or np.isnan(trip.end).any()):
            launched = any(v is not None for v in mission.velocities)
            if not mission.has_engine:
                found = geodesic.without_engine(spacetime, mission, trip)
            elif mission.maximise and (mission.max_acceleration is None or not launched):
                found = geodesic.longest_geodesic(spacetime, mission, trip)
        if found:
            return found
        limit = mission.max_fuel
        if limit and mission.max_acceleration and mission.maximise:
            # A budget that the best flight does not need only makes the search harder.
            found = _in_best_chart(spacetime, replace(mission, max_fuel=None), trip)
            if found.status == "no_path" or (found.fuel is not None and found.fuel <= limit):
                return found
        return _in_best_chart(spacetime, mission, trip)
