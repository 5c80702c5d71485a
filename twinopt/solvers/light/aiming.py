"""Shooting: rays turned, by a damped Gauss-Newton method, until they meet the receiver."""

from dataclasses import dataclass, replace

import numpy as np

from twinopt.numerics.kernel import EPSILON, Array
from twinopt.solvers.light.link import Link, Rays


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
_APART, _LEGIBLE = 1e4, 100  # times the rounding of a place: between two rays' ends, and at least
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
_SHORT_OF_FOCUS = 1 - 1e-4  # of a ray's length; a focus on the receiver herself is no fault
_FOCUS_STRIDES = 16
_SLIVER = 1e-9  # of a ray: so short a step lies on an axis or a kink, and shows no focusing


def _across(direction: Array) -> Array:
    """Unit vectors, (B, L - 1, L), at right angles to each direction and to one another."""
    return np.linalg.svd(direction[:, None])[2][:, 1:]


def _turned(rays: Rays, turn: Array) -> Rays:
    direction = rays.direction + turn
    return replace(rays, direction=direction / np.linalg.norm(direction, axis=1, keepdims=True))


def _bundle(link: Link, rays: Rays) -> tuple[Rays, Array]:
    """The rays, then their neighbours in each direction across: L groups of B. Also the angle
    between them, which is wider for a ray so short that rounding would hide them."""
    turn = np.clip(_APART * link.grain[rays.flash] / rays.length, *_TURNS)[:, None]
    ways = _across(rays.direction).swapaxes(0, 1)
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
    moved = _turned(rays, np.einsum("bi,bil->bl", step[:, :-2], _across(rays.direction)))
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


def has_focus(link: Link, rays: Rays, effort: Effort) -> Array:
    """Whether each ray has a conjugate point. Beyond one, a ray lies inside its own light cone,
    so other light came before it (Hawking and Ellis, proposition 4.5.12).

    At a conjugate point a Jacobi field passes through zero, so the map that carries the fields
    from one sample to the next reverses one of them.
    """
    count, fields = len(rays), rays.direction.shape[1] - 1
    if not count or link.optics.has_one_image:
        return np.zeros(count, bool)
    bundle, turn = _bundle(link, replace(rays, length=_SHORT_OF_FOCUS * rays.length))
    traced = link.trace(bundle, effort.tolerance, FINE.steps, bundle.length / _FOCUS_STRIDES, True)
    steps = traced.steps
    shortest = np.tile(_LEGIBLE * link.grain[rays.flash] / turn[:, 0], fields + 1)
    own = (steps.flight < count) & (steps.s + steps.h > shortest[steps.flight])
    own &= steps.h > _SLIVER * bundle.length[steps.flight]
    ray, s = steps.flight[own], (steps.s + steps.h)[own]
    # Each neighbour is read where the ray's own steps end.
    which = ray + count * np.arange(fields + 1)[:, None]
    order = steps.flight + steps.s / bundle.length[steps.flight]
    at = np.searchsorted(order, which + np.minimum(s / bundle.length[ray], 1)) - 1
    q = link.constants(rays.flash[ray])
    y, slope = link.optics.integrator.advance(steps.s[at], steps.y[at], s - steps.s[at], q)
    n, flash, (embed, units) = link.optics.n, rays.flash[ray], link.optics.unrolled
    weights = link.weights(flash, link.events(flash, y[0]), units)
    place, along = (v * weights for v in embed(y[..., :n], slope[..., :n], link.p))
    along = along[0] / np.linalg.norm(along[0], axis=1, keepdims=True)
    jacobi = place[1:] - place[0]
    jacobi = np.nan_to_num(jacobi - (jacobi * along).sum(axis=-1, keepdims=True) * along)
    jacobi = jacobi.transpose(1, 2, 0)
    carried = np.linalg.pinv(jacobi[:-1]) @ jacobi[1:]
    reverses = (np.linalg.eigvals(carried).real < 0).any(axis=1) & (ray[1:] == ray[:-1])
    return np.bincount(ray[1:][reverses], minlength=count) > 0
