"""Shooting: rays turned, by a damped Gauss-Newton method, until they meet the receiver."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from twinopt.numerics.kernel import EPSILON, Array
from twinopt.solvers.light.link import Link, Rays, across


@dataclass(frozen=True)
class Effort:
    """The integrator's tolerance, and its most steps along one ray. One that a black hole has
    caught would otherwise linger for ever.

    A guess is given up when its miss has hardly shrunk in `patience` iterations. A step may widen
    the miss by the factor `uphill`: the way to an image on an Einstein ring is a curved valley.
    """

    tolerance: float
    steps: int
    patience: int = 5
    uphill: float = 1.0


ROUGH, PATIENT, FINE = Effort(1e-8, 150), Effort(1e-8, 600, 12, 100), Effort(1e-12, 4000)
BRISK = replace(ROUGH, patience=2)  # for the ray of a neighbouring flash, which is close or gone

_TURNS = 3e-7, 0.1  # radians between the rays whose difference is a Jacobi field: least and most
_APART = 1e4  # times the rounding of a place, between two rays' ends
_MOST_TURN = 0.4  # radians in one iteration: about as far as the linear model ever holds
_MOST_GROWTH = 4  # of a ray's length in one iteration, either way
_ITERATIONS = 40
_PROGRESS = 0.7  # of a miss: what is left of one that has hardly shrunk
_HOPELESS = 2  # times the length of a ray that has met her: a longer one is no rival
_HOMING = 1e-5  # radians, and relative length
_BACK_OFF, _LEAST_DAMPING = 0.3, 1e-3  # of a step that made the miss no smaller
_MET = 30  # times the integrator's tolerance: the miss that its noise can leave
_LAST_STEP = 0.3  # times the root of that tolerance, relative to the ray's length
_STRAIGHT = 1e-3  # of that noise: how far the receiver may stray from her tangent in that step
_CHASING = 3e-3  # of a ray's length: a step that fine aiming could not be left to take
_SINGULAR = 1e-15  # relative: a direction in which the unknowns do not move the miss


def _turned(rays: Rays, turn: Array) -> Rays:
    direction = rays.direction + turn
    return replace(rays, direction=direction / np.linalg.norm(direction, axis=1, keepdims=True))


def _bundle(link: Link, rays: Rays) -> tuple[Rays, Array]:
    """The rays, then their neighbours in each direction across: L groups of B. Also the angle
    between them, which is wider for a ray so short that rounding would hide them."""
    turn = np.clip(_APART * link.grain[rays.flash] / rays.length, *_TURNS)[:, None]
    ways = across(rays.direction).swapaxes(0, 1)
    return sum((_turned(rays, turn * way) for way in ways), rays), turn


@dataclass(frozen=True)
class _Model:
    """Each ray's miss, as a length; whether no more than one step is left to take; and Newton's
    step in the angles across it, its length and q."""

    miss: Array
    done: Array
    step: Array


def _linearised(link: Link, rays: Rays, effort: Effort) -> _Model:
    (bundle, turn), count = _bundle(link, rays), len(rays)
    traced = link.trace(bundle, effort.tolerance, effort.steps)
    rays.length[:] = np.where(traced.s[:count] > 0, traced.s[:count], rays.length)
    place, slope = link.places(bundle.flash, traced.y)
    place, target = place.reshape(-1, count, place.shape[1]), link.target(rays.flash, rays.q)
    miss = (place[0] - target.place) * target.weights
    columns = np.stack([*(place[1:] - place[0]) / turn, slope[:count], -target.velocity], axis=-1)
    columns *= target.weights[..., None]
    sizes = np.linalg.norm(columns, axis=1, keepdims=True)
    # The angles share a scale, or at a focus one that moves nothing would have its noise magnified.
    sizes[..., :-2] = rays.length[:, None, None] * sizes[..., -2:-1]
    sound = np.isfinite(columns / sizes).all(axis=(1, 2)) & np.isfinite(miss).all(axis=1)
    inverse = np.linalg.pinv(np.where(sound[:, None, None], columns / sizes, 0), _SINGULAR)
    step = -(inverse @ miss[..., None])[..., 0] / sizes[:, 0]
    stored = (np.abs(target.place) + np.abs(target.velocity * rays.q[:, None])) * target.weights
    # Not by the ray's own speed, which has no bound if it ends at a singularity.
    way = np.linalg.norm((target.place - link.place[rays.flash]) * target.weights, axis=1)
    rounding = _MET * EPSILON * np.linalg.norm(stored, axis=1)
    noise = _MET * effort.tolerance * way + rounding
    distance = np.where(sound, np.linalg.norm(miss, axis=1), np.inf)
    moves = np.column_stack([distance, np.abs(step) * sizes[:, 0]]).max(axis=1)
    # Newton's method squares so small an error. A longer step from a miss within noise is noise.
    small = moves <= _LAST_STEP * np.sqrt(effort.tolerance) * way
    # Not so one along the ray, which chases a receiver who flies at nearly the speed of light.
    chasing = (np.abs(step[:, -2]) > _CHASING * rays.length) & (distance > rounding)
    done = small | ((distance <= noise) & ~chasing)
    if effort is FINE and small.any():
        # But a receiver far away may turn or brake within a step that is short beside the ray.
        ahead = step[small, -1]
        bend = link.target(rays.flash[small], rays.q[small] + ahead).place - target.place[small]
        bend = (bend - ahead[:, None] * target.velocity[small]) * target.weights[small]
        done[small] = np.linalg.norm(bend, axis=1) <= _STRAIGHT * noise[small] + rounding[small]
    return _Model(distance, done, np.where((done & ~small)[:, None], 0, step))


def _stepped(rays: Rays, step: Array, damping: Array) -> Rays:
    turn, longer = step[:, :-2], step[:, -2] / rays.length
    room = np.where(longer > 0, _MOST_GROWTH - 1, 1 - 1 / _MOST_GROWTH)
    excess = np.maximum(np.linalg.norm(turn, axis=1) / _MOST_TURN, np.abs(longer) / room)
    step = step * (damping / np.maximum(excess, 1))[:, None]
    moved = _turned(rays, np.einsum("bi,bil->bl", step[:, :-2], across(rays.direction)))
    moved = replace(moved, length=rays.length + step[:, -2], q=rays.q + step[:, -1])
    return moved.snapped(_MET * FINE.tolerance / 2)


def _homing(rays: Rays, known: Rays) -> Array:
    """Whether each ray is about to become one that is known."""
    i, j = np.nonzero(rays.flash[:, None] == known.flash)
    apart = np.linalg.norm(rays.shape[i] - known.shape[j], axis=1)
    return np.bincount(i[apart < _HOMING], minlength=len(rays)) > 0


def aimed(link: Link, guesses: Rays, effort: Effort = ROUGH, known: Rays | None = None) -> Rays:
    """Those of the rays that the guesses lead to which meet the receiver. They need not include
    any that are `known` already, or that come long after one."""
    count, known = len(guesses), known or link.none()
    live, met = np.arange(count), np.zeros(count, bool)
    best, trial = guesses[live], guesses[live]
    miss, damping = np.full(count, np.inf), np.ones(count)
    step = np.zeros((count, guesses.direction.shape[1] + 1))
    least = [miss.copy()] * effort.patience
    shortest = np.full(len(link.sent), np.inf)
    np.minimum.at(shortest, known.flash, known.length)
    for _ in range(_ITERATIONS):
        if not len(live):
            break
        model = _linearised(link, trial, effort)
        better = model.done | (model.miss < effort.uphill * least[-1][live])
        kept = live[better]
        best[kept], miss[kept], step[kept] = trial[better], model.miss[better], model.step[better]
        damping[live] = np.minimum(damping[live] * np.where(better, 1 / _BACK_OFF, _BACK_OFF), 1)
        met[live[model.done]] = True
        np.minimum.at(shortest, best.flash[met], best.length[met])
        least.append(np.minimum(least[-1], miss))
        hopeful = (damping > _LEAST_DAMPING) & (least[-1] < _PROGRESS * least[-1 - effort.patience])
        hopeful &= best.length < _HOPELESS * shortest[best.flash]
        live = live[~model.done & hopeful[live]]
        trial = _stepped(best[live], step[live], damping[live])
        new = ~_homing(trial, known)
        live, trial = live[new], trial[new]
    return _stepped(best[met], step[met], np.ones(met.sum()))


def _towards(link: Link, flash: Array, q: Array) -> tuple[Rays, Array]:
    """Rays along the chart's straight line to the receiver at q, and about how long they would
    have to wait there for her."""
    optics, at = link.optics, link.receiver.at(q)
    apart = link.turned(flash, at.x, at.v)[0] - link.x[flash]
    period = optics.space.periods(link.p)
    apart -= period * np.rint(apart / np.where(period > 0, period, np.inf))
    waited, apart[:, 0] = link.sense * apart[:, 0] * link.w[flash, 0], 0
    along = link.spatial(flash, apart)
    distance = np.linalg.norm(along, axis=1)
    direction = np.where(distance[:, None] > 0, along / distance[:, None], np.eye(len(along.T))[0])
    return Rays(flash, direction, np.maximum(distance, waited), q), waited - distance


def whole_periods(link: Link, laps: int) -> Array:
    """Shape (W, n): every displacement by up to so many laps round each loop of the space."""
    optics, turns = link.optics, np.arange(-laps, laps + 1)
    choices = [turns if i in optics.loops else [0] for i in range(optics.n)]
    return np.array(list(product(*choices))) * optics.space.periods(link.p)


def shifted(link: Link, rays: Rays, shift: Array) -> Rays:
    """Rays to an image of the receiver that is displaced by `shift`, (B, n), as in flat space."""
    at = link.receiver.at(rays.q)
    v = link.turned(rays.flash, at.x, at.v)[1]
    pace = link.sense * v[:, 0] * link.w[rays.flash, 0]  # ds/dq
    v = link.spatial(rays.flash, v) / pace[:, None]
    # Where the image is at the flash; light meets it at the length with |there + v s| = s.
    there = (rays.direction - v) * rays.length[:, None] + link.spatial(rays.flash, shift)
    away, square = (there * v).sum(axis=1), (there**2).sum(axis=1)
    length = square / (np.sqrt(away**2 + (1 - (v**2).sum(axis=1)) * square) - away)
    way = there / length[:, None] + v
    return Rays(rays.flash, way, length, rays.q + (length - rays.length) / pace)


def direct(link: Link, flashes: Array) -> tuple[Rays, Array]:
    """The rays that meet the receiver when aimed straight at her, and about how far off she is.

    They are aimed at where she is at the time, and failing that, at where they would catch her up
    in flat space, which may be decades farther off. Where they never would, as space may yet
    shrink, they go halfway to her end.
    """
    receiver = link.receiver
    now = receiver.near(link.x[flashes, 0])
    straight = _towards(link, flashes, np.clip(now, *receiver.ends))[0]
    found = aimed(link, straight)
    if (missed := ~np.isin(flashes, found.flash)).any():
        flash, q = flashes[missed], receiver.grid[:: link.sense]
        early = _towards(link, flash.repeat(len(q)), np.tile(q, len(flash)))[1].reshape(-1, len(q))
        caught = (early >= 0).argmax(axis=1)
        ahead = np.where(caught > 0, q[caught], (now[missed] + q[-1]) / 2)
        rays, early = _towards(link, flash, ahead)
        rays = replace(rays, length=rays.length + np.minimum(early, 0))
        found += aimed(link, rays[rays.length > 0])
    return found, straight.length
