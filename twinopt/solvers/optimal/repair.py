"""Changes to a switching structure that its own solution calls for: removing, adding and dividing
arcs. Each returns None if it has nothing to change."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from twinopt.numerics.curve import Curve
from twinopt.solvers.optimal.arcs import WHOLE, Arc, ArcChain, unit, values
from twinopt.solvers.optimal.structure import touching
from twinopt.solvers.optimal.switching import BINDING, Switching, lowest_margins
from twinopt.solvers.optimal.switching import switching as switching_of

ARRIVED = 1e-9
"""A scaled miss below this counts as zero: the interior-point method leaves so much in a slack."""

_SEED = 1e-3  # the scaled rapidity of a new burn or impulse, small so that the guess stays close
_NEW_COAST = 0.05  # the first length of a new coast, as a fraction of the stretch where S < 0
_VANISHED = 1e-6  # of the trip; the cost of a needless arc may be only the square of its length
_VANISHED_IMPULSE = 10 * ARRIVED  # the cost of a needless impulse is linear in its size
_IMPULSIVE = 2e-3  # of the trip: with unbounded thrust, a shorter singular arc stands for a kick
_STILL = 1e-5  # the scaled change of state below which a coast only waits
_CROSSED = 1e-8  # the scaled violation of a path constraint that a refined mesh resolves
_CHATTER = 3  # pairs of successive burns with one heading, which show chattering
_ALIGNED = 0.8  # the least cosine between thrusts that count as having one heading
_AT_LIMIT = 1e-6  # the relative distance from a bound at which the throttle counts as saturated


def _is_idle(flight: ArcChain, k: int) -> bool:
    """Whether an arc only waits, at either end of a trip that may last any time, as on the orbit
    that it is to leave or to reach. Its length would be undetermined."""
    arc, control = flight.arcs[k], flight.control
    if arc.kind != "coast" or 0 < k < len(flight.arcs) - 1 or control.objective.quantity != "fuel":
        return False
    given = np.append(~np.isnan(control.targets).all(axis=0), np.ones(control.dynamics.m, bool))
    return not given[0] and bool(np.abs(arc.states - arc.ends[0])[..., given].max() < _STILL)


def _vanished(flight: ArcChain, k: int, shortest: float) -> bool:
    arc, control = flight.arcs[k], flight.control
    if arc.kind == "impulse":
        return bool(
            np.linalg.norm(arc.thrust) < (shortest if shortest > _VANISHED else _VANISHED_IMPULSE)
        )
    if _is_idle(flight, k):
        return True
    if arc.kind == "singular" and control.cap == np.inf and not arc.boundary_constraints:
        return arc.duration < _IMPULSIVE * flight.duration
    strength = max(float(np.linalg.norm(arc.thrust, axis=-1).max()), 1.0)
    # A burn that reaches a given velocity is needed, however short it is.
    legs = [-1, *(other.leg for other in flight.arcs), len(control.targets)]
    meets = (legs[k] < arc.leg and control.velocities[arc.leg] is not None) or (
        legs[k + 2] > arc.leg and control.velocities[arc.leg + 1] is not None
    )
    return (
        arc.duration * strength
        < (ARRIVED if meets and arc.kind == "burn" else shortest) * flight.duration
    )


def _without_redundant_velocities(flight: ArcChain) -> ArcChain:
    """The eldest twin's flight, without the condition on a velocity at either end that it meets
    with no thrust.

    Such a condition is redundant, and would leave the costates undetermined.
    """
    velocities = list(flight.control.velocities)
    for k in (0, -1):
        velocities[k] = None if flight.arcs[k].kind == "coast" else velocities[k]
    return replace(flight, control=replace(flight.control, velocities=tuple(velocities)))


def _joined(first: Arc, second: Arc) -> Arc:
    if first.kind == "impulse":
        ends = np.array([first.ends[0], second.ends[1]])
        both = Arc.impulse(first.leg, ends, (first.thrust + second.thrust)[0, 0])
        return replace(both, touches=tuple({*first.touches, *second.touches}))
    duration, second = first.duration + second.duration, second.on(second.edges, first.degree)
    cut, z = first.duration / duration, [first.path.z.copy(), second.path.z.copy()]
    z[0][..., 1:] /= cut
    z[1][..., 1:] /= 1 - cut
    edges = np.concatenate([cut * first.edges, cut + (1 - cut) * second.edges[1:-1], [1]])
    path, thrust = Curve(edges, np.concatenate(z), 1), np.concatenate([first.thrust, second.thrust])
    return replace(first, duration=duration, path=path, thrust=thrust, primer=None)


def turn_between(first: Arc, second: Arc) -> float:
    """The cosine of the angle through which the thrust jumps from one arc to the next."""
    return float(unit(first.thrust_at(WHOLE))[1] @ unit(second.thrust_at(WHOLE))[0])


def _continues(flight: ArcChain, first: Arc, second: Arc) -> bool:
    """Whether two neighbouring arcs are really one. Two burns are distinct only if the thrust
    reverses between them, since it follows a continuous primer vector."""
    if first.kind == second.kind == "impulse":
        return first.leg == second.leg or flight.control.velocities[second.leg] is None
    if (first.kind, first.leg, first.boundary_constraints) != (
        second.kind,
        second.leg,
        second.boundary_constraints,
    ) or second.touches:
        return False
    return first.kind != "burn" or turn_between(first, second) > -1 + _AT_LIMIT


def pruned(flight: ArcChain, shortest: float = _VANISHED) -> ArcChain | None:
    """The flight without the arcs that have shrunk to nothing, and with like neighbours joined."""
    arcs: list[Arc] = []
    touches: tuple[int, ...] = ()
    for k, arc in enumerate(flight.arcs):
        touches = (*touches, *arc.touches)
        if _vanished(flight, k, shortest):
            touches += (
                arc.boundary_constraints if arcs and not arcs[-1].boundary_constraints else ()
            )
            continue
        arc, touches = replace(arc, touches=tuple({*touches} - {*arc.boundary_constraints})), ()
        if arcs and _continues(flight, arcs[-1], arc):
            arcs[-1] = _joined(arcs[-1], arc)
        else:
            arcs.append(arc)
    if len(arcs) == len(flight.arcs) or all(arc.kind == "impulse" for arc in arcs):
        return None
    idle = flight.control.is_eldest and flight.converged and flight.miss < ARRIVED
    shorter = flight.with_arcs(arcs)
    return (
        _without_redundant_velocities(shorter)
        if idle and flight.fuel_multiplier < BINDING
        else shorter
    )


def _spliced(arc: Arc, low: float, high: float, middle: Arc) -> list[Arc]:
    before = [arc.part(0, low)] if low > 0 else []
    return [*before, middle, *([arc.part(high, 1)] if high < 1 else [])]


def _violated_part(switching: Switching, share: float) -> tuple[float, float]:
    """The part of an arc, about its worst point, where the violation exceeds a share of that."""
    worst, at = switching.violation.argmax(), switching.fractions
    satisfied = np.flatnonzero(switching.violation <= share * switching.violation[worst])
    before, after = satisfied[satisfied < worst], satisfied[satisfied > worst]
    low = at[before[-1] : before[-1] + 2].mean() if len(before) and before[-1] else 0.0
    high = at[after[0] - 1 : after[0] + 1].mean() if len(after) and after[0] < len(at) - 1 else 1.0
    return low, high


def _with_thrust(flight: ArcChain, arc: Arc, switching: Switching) -> list[Arc]:
    """A coast, with a first small burn or impulse where the primer asks for one."""
    cap, worst = flight.control.cap, switching.violation.argmax()
    at, aim = float(switching.fractions[worst]), unit(switching.primer[worst])
    seed = _SEED * min(flight.control.fuel_bound, 1)
    if cap == np.inf:
        return _spliced(
            arc, at, at, Arc.impulse(arc.leg, values(arc.path, np.array([at, at])), seed * aim)
        )
    (first, last), length = _violated_part(switching, 0.0), seed / cap / arc.duration
    low, high = max(first, at - length / 2), min(last, at + length / 2)
    burn = arc.part(low, high)
    along = arc.primer_at(low + (high - low) * burn.path.local()[0][..., 0])
    return _spliced(arc, low, high, replace(burn, kind="burn", thrust=cap * unit(along)))


def _with_coast_or_reversal(flight: ArcChain, arc: Arc, switching: Switching) -> list[Arc]:
    """A burn, with the stretch about its worst node made a coast, or turned round."""
    low, high = _violated_part(switching, _SEED)
    # The burn's fuel is still needed, so the new coast starts out short.
    if flight.fuel_multiplier > BINDING:
        worst, last = switching.violation.argmax(), len(switching.fractions) - 1
        at = {0: 0.0, last: 1.0}.get(int(worst), switching.fractions[worst])
        low, high = at + _NEW_COAST * (low - at), at + _NEW_COAST * (high - at)
    middle = arc.part(low, high)
    if flight.control.is_eldest or flight.fuel_multiplier > BINDING:
        return _spliced(arc, low, high, replace(middle, kind="coast", thrust=0 * middle.thrust))
    return _spliced(arc, low, high, replace(middle, thrust=-middle.thrust))


def chatters(flight: ArcChain) -> bool:
    """Whether the eldest twin's short burns are approximating a singular arc. No finite number of
    them is optimal, so the search gives up."""
    burns = [
        arc for arc in flight.arcs[1:-1] if arc.kind == "burn" and not arc.boundary_constraints
    ]
    steady = [a.leg == b.leg and turn_between(a, b) > _ALIGNED for a, b in pairwise(burns)]
    return flight.control.is_eldest and sum(steady) >= _CHATTER


def with_new_arc(flight: ArcChain, allowed: float) -> ArcChain | None:
    """The flight with an arc inserted where the switching violation is greatest, if that is more
    than `allowed`."""
    found = switching_of(flight)
    k = int(np.argmax([s.violation.max() if s else 0 for s in found]))
    arc, switching = flight.arcs[k], found[k]
    if not switching or switching.violation.max() <= allowed + 10 * flight.roundoff:
        return None
    if arc.boundary_constraints or arc.kind not in ("coast", "burn"):
        return None
    parts = (_with_thrust if arc.kind == "coast" else _with_coast_or_reversal)(
        flight, arc, switching
    )
    return flight.with_arcs([*flight.arcs[:k], *parts, *flight.arcs[k + 1 :]])


def with_touch_point(flight: ArcChain, allowed: float = _CROSSED) -> ArcChain | None:
    """The flight with a touch point where it violates a path constraint by more than `allowed`."""
    keeps = flight.control.margins.keeps
    for value, k, fraction, index in lowest_margins(flight) if keeps else ():
        if index < keeps and value < -allowed - flight.miss:
            return flight.with_arcs(touching(list(flight.arcs), k, fraction, index))
    return None


def with_fuel_counted(flight: ArcChain) -> ArcChain | None:
    """The flight with its `free` arcs made `singular`, if their uncounted fuel breaks the fuel
    bound."""
    control = flight.control
    overdrawn = flight.fuel > control.fuel_bound * control.units.rapidity * (1 + ARRIVED)
    if not (overdrawn and any(arc.kind == "free" for arc in flight.arcs)):
        return None
    return flight.with_arcs(
        replace(a, kind="singular") if a.kind == "free" else a for a in flight.arcs
    )


def with_saturated_parts(flight: ArcChain) -> ArcChain | None:
    """The flight with part throttle made a burn or a coast wherever the throttle is at a bound."""
    arcs, cap, changed = [], flight.control.cap, False
    for arc in flight.arcs:
        size = np.linalg.norm(arc.thrust, axis=-1).ravel()
        level = (size > (1 - _AT_LIMIT) * cap) * 1 - (size < _AT_LIMIT * min(cap, 1))
        level = np.maximum(level, 0) if arc.boundary_constraints or arc.kind == "free" else level
        if arc.kind not in ("singular", "free") or not level.any():
            arcs.append(arc)
            continue
        changed, at = True, arc.path.local()[0].ravel()
        steps = np.flatnonzero(np.diff(level))
        cuts = [0.0, *((at[steps] + at[steps + 1]) / 2), 1.0]
        for (low, high), value in zip(pairwise(cuts), level[[0, *(steps + 1)]], strict=True):
            arcs.append(replace(arc.part(low, high), kind=(arc.kind, "burn", "coast")[value]))
    return flight.with_arcs(arcs) if changed else None
