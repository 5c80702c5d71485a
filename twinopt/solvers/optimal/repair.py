"""Changes to a chain of arcs that its own solution calls for."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from twinopt.numerics.kernel import Array
from twinopt.solvers.optimal import evidence
from twinopt.solvers.optimal.flight import Arc, Flight, unit
from twinopt.solvers.optimal.structure import touching

_SEED = 1e-3  # the scaled rapidity with which a new burn or kick starts out


def _vanished(arc: Arc, flight: Flight, shortest: float) -> bool:
    if arc.kind == "kick":
        return bool(np.linalg.norm(arc.thrust) < 1e-8)
    if arc.kind == "partial" and flight.arena.cap == np.inf and not arc.rides:
        return arc.duration < 2e-3 * flight.arcs[-1].stop  # it is only imitating a kick
    brisk = max(float(np.linalg.norm(arc.thrust, axis=-1).max()), 1.0)
    # An arc that is not wanted may cost only the square of its length, and so shrinks slowly.
    # One that meets a given velocity is wanted at any length.
    first, last = flight.arena.mission.velocities
    given = (arc is flight.arcs[0] and first is not None) or (
        arc is flight.arcs[-1] and last is not None
    )
    shortest = 1e-9 if given and arc.kind == "burn" else shortest
    return arc.duration * brisk < shortest * flight.arcs[-1].stop


def _waived(flight: Flight) -> Flight:
    """The eldest twin's flight, freed of a given velocity that it meets with no thrust.

    Such a condition is redundant, and would leave the costates undetermined.
    """
    arena, mission = flight.arena, flight.arena.mission
    if flight.arcs[0].kind == "coast":
        mission = replace(mission, start_velocity=None)
    if flight.arcs[-1].kind == "coast":
        mission = replace(mission, end_velocity=None)
    return replace(flight, arena=replace(arena, mission=mission))


def _joined(first: Arc, second: Arc) -> Arc:
    duration = first.duration + second.duration
    cut = first.duration / duration
    second = second.on(second.edges, first.degree)
    return replace(
        first,
        duration=duration,
        edges=np.concatenate([cut * first.edges, cut + (1 - cut) * second.edges[1:-1], [1]]),
        states=np.concatenate([first.states, second.states]),
        thrust=np.concatenate([first.thrust, second.thrust]),
        primer=None,
    )


def turn_between(first: Arc, second: Arc) -> float:
    """The cosine of the angle through which the thrust jumps from one arc to the next."""
    return float(unit(first.thrust_at(np.ones(1)))[0] @ unit(second.thrust_at(np.zeros(1)))[0])


def _continues(first: Arc, second: Arc) -> bool:
    """Whether nothing happens between two arcs. Thrust can jump only by reversing."""
    alike = (first.kind, first.rides) == (second.kind, second.rides) and not second.touches
    if not alike or first.kind == "kick":
        return False
    return first.kind != "burn" or turn_between(first, second) > -1 + 1e-6


def pruned(flight: Flight, shortest: float = 1e-6) -> Flight | None:
    """The flight without arcs that have shrunk to nothing, or None if it has none."""
    arcs: list[Arc] = []
    touches: tuple[int, ...] = ()
    for arc in flight.arcs:
        touches = (*touches, *arc.touches)
        if _vanished(arc, flight, shortest):
            touches += () if arc.start == 0 or (arcs and arcs[-1].rides) else arc.rides
            continue
        arc, touches = replace(arc, touches=tuple({*touches} - {*arc.rides})), ()
        if arcs and _continues(arcs[-1], arc):
            arcs[-1] = _joined(arcs[-1], arc)
        elif arcs and arcs[-1].kind == arc.kind == "kick":
            arcs[-1] = replace(arcs[-1], thrust=arcs[-1].thrust + arc.thrust)
        else:
            arcs.append(arc)
    if not 0 < len(arcs) < len(flight.arcs):
        return None
    idle = flight.arena.mission.maximise and flight.converged and flight.miss < 1e-9
    shorter = flight.with_arcs(arcs)
    return _waived(shorter) if idle and flight.price < 1e-8 else shorter


def _spliced(arc: Arc, low: float, high: float, middle: Arc) -> list[Arc]:
    before = [arc.part(0, low)] if low > 0 else []
    return [*before, middle, *([arc.part(high, 1)] if high < 1 else [])]


def _with_thrust(flight: Flight, arc: Arc, at: float, aim: Array) -> list[Arc]:
    """A coast, with a first small burn or kick where the primer asks for one."""
    cap = flight.arena.cap
    if cap == np.inf:
        states = arc.state_at(np.array([[at, at]]))
        time, edges = arc.start + at * arc.duration, np.array([0.0, 1.0])
        return _spliced(arc, at, at, Arc("kick", time, 0, edges, states, _SEED * aim[None, None]))
    length = min(_SEED / cap / arc.duration, 0.02)
    low = 0.0 if at < length else 1 - length if at > 1 - length else at - length / 2
    high = 1.0 if at > 1 - length else low + length
    burn = arc.part(low, high)
    return _spliced(arc, low, high, replace(burn, kind="burn", thrust=burn.thrust + cap * aim))


def _with_pause(flight: Flight, arc: Arc, fractions: Array, wrong: Array, worst: int) -> list[Arc]:
    """A burn, with the stretch about its worst node made a coast, or turned round."""
    right = np.flatnonzero(~wrong)
    before, after = right[right < worst], right[right > worst]
    low = fractions[before[-1] : before[-1] + 2].mean() if len(before) else 0.0
    high = fractions[after[0] - 1 : after[0] + 1].mean() if len(after) else 1.0
    middle = arc.part(low, high)
    if flight.arena.mission.maximise or flight.price > 1e-8:
        return _spliced(arc, low, high, replace(middle, kind="coast", thrust=0 * middle.thrust))
    return _spliced(arc, low, high, replace(middle, thrust=-middle.thrust))


def reswitched(flight: Flight) -> Flight | None:
    """The flight with the arc changed on which the switching function disagrees most."""
    found = evidence.switching(flight)
    k = int(np.argmax([s.violation.max() if s else 0 for s in found]))
    arc, switching = flight.arcs[k], found[k]
    if switching is None or arc.rides or arc.kind not in ("coast", "burn"):
        return None
    worst = int(switching.violation.argmax())
    if arc.kind == "coast":
        parts = _with_thrust(flight, arc, switching.fractions[worst], unit(switching.primer[worst]))
    else:
        wrong = switching.violation > 1e-3 * switching.violation[worst]
        parts = _with_pause(flight, arc, switching.fractions, wrong, worst)
    return flight.with_arcs([*flight.arcs[:k], *parts, *flight.arcs[k + 1 :]])


def cleared(flight: Flight, time: float, index: int) -> Flight:
    """The flight made to touch a keep margin where it now crosses it."""
    return flight.with_arcs(touching(list(flight.arcs), time, index))


def metered(flight: Flight) -> Flight | None:
    """The flight made to pay for its loose thrust."""
    arcs = [replace(arc, kind="partial") if arc.kind == "loose" else arc for arc in flight.arcs]
    return flight.with_arcs(arcs) if any(arc.kind == "loose" for arc in flight.arcs) else None


def throttled(flight: Flight) -> Flight | None:
    """The flight with part throttle made a burn or a coast where it sits at a limit."""
    arcs, cap, changed = [], flight.arena.cap, False
    for arc in flight.arcs:
        size = np.linalg.norm(arc.thrust, axis=-1).ravel()
        level = (size > (1 - 1e-6) * cap) * 1 - (size < 1e-6 * min(cap, 1))
        level = np.maximum(level, 0) if arc.rides else level
        if arc.kind not in ("partial", "loose") or not level.any():
            arcs.append(arc)
            continue
        changed, at = True, (arc.nodes[0].ravel() - arc.start) / arc.duration
        steps = np.flatnonzero(np.diff(level))
        cuts = [0.0, *((at[steps] + at[steps + 1]) / 2), 1.0]
        for (low, high), value in zip(pairwise(cuts), level[[0, *(steps + 1)]], strict=True):
            part = arc.part(low, high)
            arcs.append(replace(part, kind=(arc.kind, "burn", "coast")[value]))
    return flight.with_arcs(arcs) if changed else None
