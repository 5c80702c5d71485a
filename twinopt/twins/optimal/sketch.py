"""The wide search: flights of stepped thrust on a coarse mesh, from many starts and windings."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from twinopt.collocation.gauss import rule
from twinopt.kernel import Array, depends
from twinopt.twins import ascent
from twinopt.twins.equations import Equations
from twinopt.twins.optimal.arena import Arena, arena_of
from twinopt.twins.optimal.flight import Arc, Flight
from twinopt.twins.optimal.transcription import FAR, Transcription
from twinopt.twins.route import Route

MET = 1e-5
"""A sketch that misses its end conditions by less than this, scaled, has met them."""

PENALTY = 30.0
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
    domain = arena.dynamics.clearance(at[:, None], np.hstack([place, place]), arena.q)[2]
    if not (domain > 0).all():
        return None
    try:
        states = np.hstack([place, arena.momenta(at, place, slope)])
    except np.linalg.LinAlgError:  # the metric is singular on the way
        return None
    states = states.reshape(len(edges) - 1, -1, 2 * m)
    thrust = np.zeros((len(states), _DEGREE, m))
    flight = Flight(arena, (Arc("steps", 0.0, duration, edges, states, thrust),))
    return flight if flight.proper_time > 0 else None


def _peaks(arena: Arena) -> list[ascent.Peak] | None:
    """The peaks of ageing with no limits, in the arena's scales. None if they are of no use."""
    space = arena.chart.spacetime
    if arena.free.any() or not (depends(space.g, space.x) or space.periodic):
        return None
    held = tuple((i, None) for i in range(1, space.dimension) if i not in arena.moving)
    return ascent.peaks(Route.of(Equations.of(arena.chart, held), arena.trip, arena.scale[1:]))


def _bends(arena: Arena, s: Array, wide: bool) -> Iterator[Array]:
    """Detours to either side in each coordinate, all a little askew so that none is symmetric."""
    m, space = len(arena.moving), arena.chart.spacetime
    askew = np.random.default_rng(1).uniform(0.02, 0.05, (2, m))
    lobes = np.sin(np.pi * s[:, None] * [1, 2])
    shapes = [(0, 0.4), (1, 0.15), (0, 0.1)] if wide else [(0, 0.3)]
    for axis, i in zip(np.eye(m), arena.moving, strict=True):
        seen = depends(space.g, space.x[i]) or depends(arena.mission.keep, space.x[i])
        for (lobe, size), sign in ((shape, sign) for shape in shapes for sign in (1, -1)):
            # A mirror image is no new start.
            if sign > 0 or seen or not _is_idle(arena, i):
                yield size * (sign * lobes[:, lobe, None] * axis + lobes @ askew)


def _is_idle(arena: Arena, i: int) -> bool:
    given = [v[i - 1] for v in arena.mission.velocities if v is not None]
    return arena.start[i] == arena.end[i] and not any(given)


def _guesses(arena: Arena, peaks: list[ascent.Peak], wide: bool) -> list[Flight]:
    s, mission = np.linspace(0, 1, 65), arena.mission
    line = s[:, None] * arena.target
    paths = [peak.curve.at(s)[0][0] for peak in peaks[:3] if peak.reached and peak.ageing > 0]
    detours = wide or not mission.maximise or len(arena.reach)
    if mission.maximise and not (paths and mission.max_acceleration is None):
        paths.append(line)
    durations = (1.0, 0.4, 2.5) if arena.free[0] and not wide else (1.0,)
    guesses = [_guess(arena, s, y, d) for y in paths or [line] for d in durations]
    for bend in _bends(arena, s, wide or not mission.maximise) if detours else ():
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
    return bool(max(np.abs(arc.states[..., :m]).max(), arc.duration) > FAR / 2)


def _distinct(flights: list[Flight]) -> list[Flight]:
    """One for each ageing: equals are the same flight or its images."""
    kept: list[Flight] = []
    for flight in sorted(flights, key=lambda f: (not f.converged, standing(f))):
        if all(abs(flight.merit - other.merit) > 1e-5 * flight.stake for other in kept):
            kept.append(flight)
    return kept


def sketches(arena: Arena, peaks: list[ascent.Peak], wide: bool) -> list[Flight]:
    guesses = _guesses(arena, peaks, wide)
    if not guesses:
        return []
    program = Transcription(guesses[0], PENALTY)
    found = [program.solve(guess) for guess in guesses]
    return _distinct([flight for flight in found if flight.proper_time > 0])


def redrawn(flight: Flight, steps: int, penalty: float = PENALTY) -> Flight:
    """A sketch from any flight, with its steps gathered where the state and the thrust change."""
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
    guess = Flight(arena, (arc,))
    return Transcription(guess, penalty).solve() if guess.proper_time > 0 else guess


def nudged(flight: Flight) -> list[Flight]:
    """Sketches that start beside a saddle, with no coordinate held."""
    whole = flight.released()
    arena, s = whole.arena, np.linspace(0, 1, 65)
    total = whole.arcs[-1].stop
    path = whole.sample(s * total)[0][:, : len(arena.moving)]
    bends = _bends(arena, s, wide=False)
    guesses = list(filter(None, (_guess(arena, s, path + b / 4, total) for b in bends)))
    if not guesses:
        return []
    program = Transcription(guesses[0], PENALTY)
    return _distinct([f for f in map(program.solve, guesses) if f.proper_time > 0])


def _likely_windings(arena: Arena) -> list[Array]:
    """The winding of least angle, and those that the given velocities would carry the twin to."""
    periods = arena.chart.spacetime.periods(arena.trip.p[0])
    periods = np.where((periods > 0) & ~arena.free, periods, np.inf)
    sense = arena.frame[-1] if arena.chart.sphere else 1
    carried = [np.append(0, v) * arena.scale[0] for v in arena.mission.velocities if v is not None]
    laps = [np.rint((way - arena.end + arena.start) / periods) for way in (0, *carried)]
    return [arena.trip.turns[0] + sense * lap for lap in laps]


def search(first: Arena, wide: bool = False) -> list[Flight]:
    """Sketches of every promising winding, best first."""
    mission, home = first.mission, first.chart.home
    axes = [i for i in home.periodic if mission.any_winding and not first.free[i]]
    queue = _likely_windings(first) if axes else [first.trip.turns[0]]
    done: list[tuple[float, ...]] = []
    found: list[Flight] = []
    while queue and len(done) < _MOST_WINDINGS:
        turns = queue.pop(0)
        if tuple(turns) in done:
            continue
        done.append(tuple(turns))
        arena = arena_of(home, mission, first.trip.winding(turns))
        if wide:
            arena = replace(arena, moving=_planar(arena))
        peaks = _peaks(arena)
        arrived = [f.proper_time for f in found if f.miss < MET and f.converged]
        if peaks and found:
            # No limit can make a twin older than it could be with none.
            floor = 0.99 * max(arrived, default=0.0) if mission.maximise else 0.0
            if peaks[0].reached and peaks[0].ageing <= floor:
                continue
        here = sketches(arena, peaks or [], wide)
        found = sorted(found + here, key=lambda f: (not f.converged, standing(f)))
        if len(done) == 1 or (found and found[0] in here):
            queue += [turns + step * np.eye(len(turns))[i] for i in axes for step in (1, -1)]
    return found


def _planar(arena: Arena) -> tuple[int, ...]:
    """The moving coordinates and the periodic ones, or a second one if there are no such."""
    space = arena.chart.spacetime
    moving = {*arena.moving, *space.periodic}
    spare = [i for i in range(1, space.dimension) if i not in moving]
    return tuple(sorted(moving | set(spare[: max(2 - len(moving), 0)])))
