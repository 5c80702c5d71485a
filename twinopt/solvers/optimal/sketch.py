"""The wide search: flights of stepped thrust on a coarse mesh, from many starts and windings."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product

import casadi as ca
import numpy as np

from twinopt.guess import variational
from twinopt.numerics.gauss import rule
from twinopt.numerics.kernel import Array, depends
from twinopt.problem.equations import Equations
from twinopt.problem.reduced import ReducedProblem
from twinopt.solvers.optimal.arena import Arena, arena_of
from twinopt.solvers.optimal.flight import Arc, Flight, state_basis
from twinopt.solvers.optimal.transcription import FAR, MET, Task, Transcription, leeway

SMOOTH = 0.02
"""A sketch rougher than this may owe its result to its own errors."""

_PENALTY, _STERN = 10.0, 100.0
_BLURRED, _SHARP = 0.3, 0.03  # the search converges when blurred; arcs are read when sharp
_PROMISING = 0.5  # a first try that misses by more rules its winding out
_RAGGED = 0.3  # a rougher sketch needs more steps before its duration may grow
_LONG = 200  # times its guess: a free duration that still grows then is taken to grow for ever
_MOST_STEPS = 120
_REDRAWS = 6
_STEPS = 24
_DEGREE = 2
_MOST_WINDINGS = 15
_POINTS = np.append(0, rule(_DEGREE).nodes)


def _edges(arena: Arena) -> Array:
    """Even steps, finer where a strong engine will burn briefly and where the path turns much."""
    periods = arena.chart.spacetime.periods(arena.trip.p[0])
    turns = np.abs(arena.end - arena.start)[periods > 0] / periods[periods > 0]
    count = min(_STEPS + int(12 * turns.sum()), 150)
    halvings = int(np.clip(np.log(max(4 * arena.cap / count, 1)) / np.log(2.5), 1, 4))
    halvings = 1 if arena.mission.max_fuel else halvings  # they would vie for a kick, and stall
    fine = 2.5 ** -np.arange(halvings, 0, -1) / count
    return np.concatenate([[0], fine, np.arange(1, count) / count, 1 - fine[::-1], [1]])


def _guess(arena: Arena, s: Array, y: Array, duration: float = 1.0) -> Flight | None:
    """A flight along the polygon y(s), unless that leaves the chart."""
    edges, m = _edges(arena), len(arena.moving)
    at = (edges[:-1, None] + np.diff(edges)[:, None] * _POINTS).ravel()
    place, slope = (
        np.column_stack([np.interp(at, s, column) for column in values.T])
        for values in (y, np.gradient(y, s, axis=0) / duration)
    )
    at = at * duration
    place += 1e-9 * np.sin(at)[:, None]  # a Cartesian chart cannot be evaluated at its very centre
    domain = arena.dynamics.clearance(at[:, None], np.hstack([place, place]), arena.q)[2]
    if not (domain > 0).all():
        return None
    try:
        states = np.hstack([place, arena.momenta(at, place, slope)])
    except np.linalg.LinAlgError:  # the metric is singular on the way
        return None
    # The thrust that would fly the path, as far as the engine has it.
    falling, rate, answer = arena.dynamics.motion(at[:, None], states, np.zeros(m), arena.q)
    wanted = (np.gradient(states, at, axis=0) - falling)[:, m:, None]
    thrust = (
        np.nan_to_num(np.linalg.pinv(np.nan_to_num(answer)) @ wanted)[..., 0] * arena.pace / rate
    )
    thrust *= np.minimum(
        1, 0.9 * arena.cap / (np.linalg.norm(thrust, axis=1, keepdims=True) + 1e-300)
    )
    states = states.reshape(len(edges) - 1, -1, 2 * m)
    thrust = np.repeat(thrust[1 :: _DEGREE + 1, None], _DEGREE, axis=1)
    flight = Flight(
        arena,
        (Arc("steps", 0.0, duration, edges, states, thrust),),
        blur=_BLURRED * arena.modest_thrust,
    )
    return flight if flight.proper_time > 0 else None


def _peaks(arena: Arena) -> list[variational.Peak] | None:
    """The peaks of ageing with no limits, in the arena's scales. None if they are of no use."""
    space = arena.chart.spacetime
    if (
        arena.free.any()
        or arena.chart.cartesian
        or not (depends(space.g, space.x) or space.periodic)
    ):
        return None
    held = tuple((i, None) for i in range(1, space.dimension) if i not in arena.moving)
    return variational.peaks(
        ReducedProblem.of(Equations.of(arena.chart, held), arena.trip, arena.scale[1:])
    )


def _bends(arena: Arena, s: Array, wide: bool) -> Iterator[Array]:
    """Detours to either side in each coordinate, all a little askew so that none is symmetric."""
    m = len(arena.moving)
    askew = np.random.default_rng(1).uniform(0.02, 0.05, (2, m))
    lobes = np.sin(np.pi * s[:, None] * [1, 2])
    shapes = [(0, 0.4), (1, 0.15), (0, 0.1)] if wide else [(0, 0.3)]
    for (lobe, size), (axis, i) in product(shapes, zip(np.eye(m), arena.moving, strict=True)):
        for sign in (1,) if _is_even(arena, i) else (1, -1):
            yield size * (sign * lobes[:, lobe, None] * axis + lobes @ askew)


def _guesses(arena: Arena, peaks: list[variational.Peak], wide: bool) -> list[Flight]:
    s, mission = np.linspace(0, 1, 65), arena.mission
    line = s[:, None] * arena.target
    paths = [peak.curve.at(s)[0][0] for peak in peaks[:3] if peak.reached and peak.ageing > 0]
    detours = wide or not mission.maximise or len(arena.reach)
    eager = mission.maximise or not mission.has_engine or arena.free.any()
    if eager and not (wide or (paths and mission.max_acceleration is None)):
        paths.append(line)
    durations = (1.0, 0.4, 2.5) if arena.free[0] and not wide else (1.0,)
    guesses = [_guess(arena, s, y, d) for y in paths for d in durations]
    for bend in _bends(arena, s, not mission.maximise) if detours else ():
        # A detour that leaves the chart is shortened.
        tries = (_guess(arena, s, line + bend / 2**k) for k in range(6))
        guesses.append(next(filter(None, tries), None))
    return list(filter(None, guesses))


def standing(flight: Flight) -> tuple[bool, float]:
    """Sorts flights from best to worst: those that arrive by merit, then the rest by their miss."""
    arrived = flight.miss < MET
    return not arrived, -flight.merit if arrived else flight.miss


def runs_away(flight: Flight) -> bool:
    arc, m = flight.arcs[0], len(flight.arena.moving)
    return bool(np.abs(arc.states[..., :m]).max() > FAR / 2 or arc.duration > _LONG)


def _alike(first: Flight, second: Flight) -> bool:
    """Flights that age equally are the same flight, or its images."""
    return abs(first.merit - second.merit) < 1e-4 * first.stake


def _flown(guess: Flight, task: Task) -> Flight:
    """The sketch from a guess. A free duration is followed as far as the mesh can follow it."""
    for _ in range(8):
        flight = Transcription(guess, _STERN if task == "obey" else _PENALTY, task).solve()
        change = flight.arcs[0].duration / guess.arcs[0].duration
        held = guess.arena.free[0] and np.abs(change / leeway(guess) - 1).min() < 1e-3
        if not (held and flight.converged) or runs_away(flight):
            return flight
        guess = flight
        if change > 1 and roughness(flight) > _RAGGED:
            steps = len(flight.arcs[0].thrust)
            if steps >= _MOST_STEPS:
                break
            guess = _remeshed(flight, min(3 * steps // 2, _MOST_STEPS))
            if not guess.proper_time > 0:
                break
    return replace(flight, converged=False)


def _distinct(flights: list[Flight]) -> list[Flight]:
    kept: list[Flight] = []
    for flight in ranked([f for f in flights if f.proper_time > 0]):
        if not any(_alike(flight, other) for other in kept):
            kept.append(flight)
    return kept


def _sketched(guesses: list[Flight]) -> list[Flight]:
    """The distinct flights that guesses in one arena lead to."""

    def solved(task: Task, starts: list[Flight]) -> list[Flight]:
        return _distinct([_flown(start, task) for start in starts])

    if not guesses:
        return []
    found = solved("bargain", guesses)
    arrived = [flight for flight in found if flight.converged and flight.miss < MET]
    # One that falls short may only have been bribed to, by the ageing that it gains.
    short = [flight for flight in found if flight.converged and flight.miss >= MET]
    if arrived:
        bribed = [flight for flight in short if flight.merit > arrived[0].merit]
        return _distinct(arrived + solved("obey", bribed[:1]))
    nearest = solved("arrive", guesses[:1] + short[:1])
    if nearest and nearest[0].miss < MET:
        return _distinct(solved("obey", nearest[:1] + guesses[1:3]) + nearest[:1])
    return ranked(nearest + short[1:])


def roughness(flight: Flight) -> float:
    """The most by which any step fails to follow the equations, or the clock, scaled."""
    arc, arena = flight.arcs[0], flight.arena
    ends = np.array([0.0, 1.0])
    states, slopes = (state_basis(_DEGREE, ends, k) @ arc.states for k in (0, 1))
    s = arc.duration * arc.fractions(ends)[..., None]
    wanted, rate, _ = arena.dynamics.motion(s, states, arc.thrust[:, :1], arena.q)
    widths = np.diff(s, axis=1)
    bend = rate.mean(axis=1) - arena.dynamics.motion(*arc.nodes, arena.q)[1].mean(axis=1)
    clock = np.abs(widths[:, 0] * bend).max() * arena.scale[0] / flight.stake
    worst = np.max(np.append(np.abs(slopes - widths * wanted) / (1 + np.abs(states)), clock))
    return float(worst) if np.isfinite(worst) else np.inf


def _strengthened(guess: Flight) -> list[Flight]:
    """The sketch reached by turning a modest engine up in stages, with the mesh following it."""
    arena, flight = guess.arena, guess
    first = min(arena.cap / 9, 1.0)
    for cap in first * 3.0 ** np.arange(6) if first else ():
        if cap > arena.cap / 1.5:
            break
        mission = replace(arena.mission, max_acceleration=cap * arena.thrust_unit)
        weaker = replace(flight, arena=replace(arena, mission=mission))
        drawn = redrawn(weaker, 2 * _STEPS) if cap > first else _flown(weaker, "bargain")
        if not drawn.converged:
            break
        flight = resolved(drawn)
    return [] if flight is guess else [redrawn(replace(flight, arena=arena), 2 * _STEPS)]


def _remeshed(flight: Flight, steps: int) -> Flight:
    """The sketch with its steps gathered where the state and the thrust change."""
    arena, total = flight.arena, flight.arcs[-1].stop
    edges = np.unique([arc.start + arc.duration * e for arc in flight.timed for e in arc.edges])
    edges = np.concatenate([[0], edges[(edges > 1e-9) & (edges < total - 1e-9)], [total]])
    widths = np.diff(edges)
    states, thrust = flight.sample(edges[:-1] + widths / 2)
    rate = arena.dynamics.motion((edges[:-1] + widths / 2)[:, None], states, thrust, arena.q)[1]
    size = np.linalg.norm(thrust, axis=1, keepdims=True)
    share = 2 * widths / total
    for signal in (np.arcsinh(states), thrust / (size + min(arena.cap, 1) + 1e-300), np.log(rate)):
        change = np.linalg.norm(np.diff(np.pad(signal, [(1, 1), (0, 0)], "edge"), axis=0), axis=1)
        change = np.nan_to_num(change[:-1] + change[1:])
        share += change / max(change.sum(), 1.0)
    share = np.append(0, np.cumsum(share))
    edges = np.interp(np.linspace(0, share[-1], steps + 1), share, edges)
    states, thrust = flight.sample(edges[:-1, None] + np.diff(edges)[:, None] * _POINTS)
    arc = Arc("steps", 0.0, total, edges / total, states, thrust[:, 1:])
    return Flight(arena, (arc,), blur=_SHARP * arena.modest_thrust)


def redrawn(flight: Flight, steps: int) -> Flight:
    """The sketch on a new mesh: the best that obeys, or else the nearest to arriving."""
    drawn = _remeshed(flight, steps)
    if not drawn.proper_time > 0:
        return drawn
    if flight.miss >= MET:
        drawn = _flown(drawn, "arrive")
        if not drawn.miss < MET:
            return drawn
    return _flown(drawn, "obey")


def resolved(flight: Flight) -> Flight:
    """The sketch, redrawn until its steps follow the equations, or that stops helping."""
    blurred = flight.blur > 2 * _SHARP * flight.arena.modest_thrust
    blurred, before = blurred and bool(flight.arena.mission.max_fuel), np.inf
    for _ in range(_REDRAWS):
        rough = roughness(flight)
        if not (blurred or SMOOTH < rough < 0.7 * before):
            break
        finer = redrawn(flight, max(2 * _STEPS, len(flight.arcs[0].thrust)))
        if not finer.proper_time > 0 or (flight.converged and not finer.converged):
            break
        flight, blurred, before = finer, False, rough
    return flight


def flattery(flight: Flight) -> float:
    """The proper time by which a sketch's own errors may have improved it."""
    arena = flight.arena
    unpaid = max(flight.totals[2] - (arena.mission.max_fuel or np.inf), 0) / arena.speed
    return flight.stake * (2e-3 + min(roughness(flight), 0.5) + 2 * flight.price * unpaid)


def nudged(flight: Flight) -> list[Flight]:
    """Sketches that start beside a saddle, with no coordinate held."""
    whole = flight.released()
    arena, s = whole.arena, np.linspace(0, 1, 65)
    total = whole.arcs[-1].stop
    path = whole.sample(s * total)[0][:, : len(arena.moving)]
    # Where coordinates were held, the way down lies along one of those.
    held = [i - 1 for i in arena.moving if i not in flight.arena.moving]
    bends = [
        b
        for b in _bends(arena, s, wide=False)
        if not held or np.abs(b).max(axis=0).argmax() in held
    ]
    guesses = (_guess(arena, s, path + bend / 4, total) for bend in bends)
    return _sketched(list(filter(None, guesses)))[:2]


def _likely_windings(arena: Arena) -> list[Array]:
    """The winding of least angle, and those that the given velocities would carry the twin to."""
    periods = arena.chart.spacetime.periods(arena.trip.p[0])
    periods = np.where((periods > 0) & ~arena.free, periods, np.inf)
    sense = arena.frame[-1] if arena.chart.sphere else 1
    carried = [np.append(0, v) * arena.scale[0] for v in arena.mission.velocities if v is not None]
    laps = [np.rint((way - arena.end + arena.start) / periods) for way in (0, *carried)]
    return [arena.trip.turns[0] + sense * lap for lap in laps]


def ranked(flights: list[Flight]) -> list[Flight]:
    return sorted(flights, key=lambda flight: (not flight.converged, standing(flight)))


def search(first: Arena) -> list[Flight]:
    """Sketches of every promising winding, the likeliest winding first."""
    mission, home = first.mission, first.chart.home
    axes = [i for i in first.chart.spacetime.periodic if mission.any_winding and not first.free[i]]
    queue = _likely_windings(first) if axes else [first.trip.turns[0]]
    likely = len(queue)
    done: set[tuple[float, ...]] = set()
    found: list[Flight] = []
    for count, turns in enumerate(queue):
        if tuple(turns) in done or len(done) >= _MOST_WINDINGS:
            continue
        done.add(tuple(turns))
        arena = arena_of(home, mission, first.trip.winding(turns)) if axes else first
        peaks = _peaks(arena)
        arrived = [f.proper_time for f in found if f.miss < MET and f.converged]
        if peaks and found:
            # No limit can make a twin older than it could be with none.
            floor = 0.99 * max(arrived, default=0.0) if mission.maximise else 0.0
            if peaks[0].reached and peaks[0].ageing <= floor:
                continue
        guesses = _guesses(arena, peaks or [], wide=False)
        if arrived and count >= likely and not peaks and guesses:
            # With no bound to go by, one try decides whether the winding deserves a search.
            probe = Transcription(guesses[0], _PENALTY, "bargain").solve()
            if not probe.miss < _PROMISING:
                continue
        here = _sketched(guesses if count < likely else guesses[: 4 if peaks else 1])
        strong = arena.free[0] and arena.cap > 3
        if count < likely and guesses and (strong or not any(f.converged for f in here)):
            here = _distinct(here + _strengthened(guesses[0]))
        before, found = ranked(found)[:1], found + here
        best = ranked(found)[:1]
        if best and best[0].converged and best[0].miss < MET and runs_away(best[0]):
            break
        if not before or (best[0] in here and best[0].converged and not _alike(best[0], before[0])):
            for i in axes:
                steps = (1,) if _is_even(arena, i) else (1, -1)
                queue += [turns + step * np.eye(len(turns))[i] for step in steps]
    return found


def _is_even(arena: Arena, i: int) -> bool:
    """Whether going one way in a coordinate is the mirror image of going the other."""
    space = arena.chart.spacetime
    others = [k for k in range(space.dimension) if k != i]
    seen = depends(ca.veccat(space.g, arena.mission.keep), space.x[i])
    given = [v[i - 1] for v in arena.mission.velocities if v is not None]
    return (
        arena.start[i] == arena.end[i]
        and not any(given)
        and not seen
        and space.g[i, others].is_zero()
    )


def widened(found: list[Flight]) -> list[Flight]:
    """More starts, with more coordinates free, in the windings that came nearest to arriving."""
    arenas = list(dict.fromkeys(f.arena for f in found if f.miss <= 2 * found[0].miss))[:2]
    wider = [replace(arena, moving=_planar(arena)) for arena in arenas]
    return ranked([f for arena in wider for f in _sketched(_guesses(arena, [], wide=True))])


def _planar(arena: Arena) -> tuple[int, ...]:
    """The moving coordinates and the periodic ones, or a second one if there are no such."""
    space = arena.chart.spacetime
    moving = {*arena.moving, *space.periodic}
    spare = [i for i in range(1, space.dimension) if i not in moving]
    return tuple(sorted(moving | set(spare[: max(2 - len(moving), 0)])))
