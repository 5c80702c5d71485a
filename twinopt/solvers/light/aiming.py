"""Shooting: rays are turned until they meet the receiver, by the Levenberg-Marquardt method.

The unknowns are a ray's direction, its length and the receiver's parameter q. The residual is the
miss in the embedding, as a length, and its Jacobian comes from the ray's variational equations.
"""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from twinopt.numerics.kernel import EPSILON, Array
from twinopt.numerics.levenberg import Iterates, Linearisation, levenberg_marquardt
from twinopt.solvers.light.link import Link, Rays, Target, across


@dataclass(frozen=True)
class Effort:
    """The integrator's tolerance, and its most steps along one ray, which stop a ray that a black
    hole has caught. `patience` and `uphill` are those of `levenberg_marquardt`."""

    tolerance: float
    steps: int
    patience: int = 5
    uphill: float = 1.0


ROUGH = Effort(1e-8, 150)
"""For telling images apart."""
NEARBY = replace(ROUGH, patience=2)
"""From the ray of a neighbouring flash, whose image either is close or no longer exists."""
PATIENT = Effort(1e-8, 600, 12, 1e4)
"""From a wavefront's guess. The way to an image on an Einstein ring is a curved valley."""
PRECISE = Effort(1e-12, 4000)
"""For the ray that is reported."""

_TURN = 0.4  # radians in a unit step, the longest: about as far as the linear model ever holds
_GROWTH = 4  # the factor by which a ray's length may change in a step, either way
_TRIALS = 40  # enough for a ray to turn right round and to grow by ten decades
_LATER = 2  # times the length of a ray that has met her: a longer one will not be the first
_GRAZING = 1e-4  # radians from an axis; the error of a Jacobi field grows as one over that angle
_SECANT = 3e-7, 0.1  # radians: the least, about the root of the tolerance, and the most
_RESOLVED = 1e4  # times the rounding of a place: the least distance between a secant's ends
_SAME = 1e-5  # radians, and relative length: rough aiming cannot tell closer rays apart
_NOISE = 30  # times the integrator's tolerance: the miss that its errors can add up to
_LAST_STEP = 0.3  # times the root of that tolerance: Newton's method squares it to a tenth of that
_STRAIGHT = 1e-3  # of the noise: how far the receiver may stray from her tangent in the last step
_CHASING = 3e-3  # of a ray's length: a step along it that precise aiming could not be left to take


def _secants(link: Link, rays: Rays, effort: Effort) -> Array:
    """Shape (B, L - 1, E): how the rays' ends move as they are turned, by differences. Polar
    components of a Jacobi field have a pole on an axis, and cannot be integrated through it."""
    size = link.place[rays.flash] * link.weights(rays.flash, link.x[rays.flash])
    rounding = EPSILON * np.linalg.norm(size, axis=1)
    turn = np.clip(_RESOLVED * rounding / rays.length, *_SECANT)[:, None]
    turned = (rays.direction + turn * way for way in across(rays.direction).swapaxes(0, 1))
    bundle = sum((replace(rays, direction=d / np.hypot(1, turn)) for d in turned), rays)
    ends = link.places(bundle.flash, link.trace(bundle, effort.tolerance, effort.steps).y)[0]
    ends = ends.reshape(-1, len(rays), ends.shape[1])
    return ((ends[1:] - ends[0]) / turn).swapaxes(0, 1)


class _Shooting:
    """The least-squares problems of some rays. A step holds the angles across a ray, the change in
    its length and that in q, in the `_units`."""

    def __init__(self, link: Link, guesses: Rays, effort: Effort, known: Rays) -> None:
        self.link, self.flash, self.effort, self.known = link, guesses.flash, effort, known
        self.last_step = np.zeros((len(guesses), guesses.direction.shape[1] + 1))
        """Newton's step from each ray that has converged, which need not be checked."""
        self._live, self._reached = np.arange(len(guesses)), guesses.length
        self._shortest = np.full(len(link.sent), np.inf)
        np.minimum.at(self._shortest, known.flash, known.length)

    def _units(self, rays: Rays) -> Array:
        length = (_GROWTH - 1) * rays.length
        q = length / self.link.w[rays.flash, 0] if self.link.receiver.by_time else length
        return np.column_stack([np.full_like(rays.direction[:, 1:], _TURN), length, q])

    def linearise(self, live: Array, x: Array) -> Linearisation:
        link, effort, rays = self.link, self.effort, Rays.of(self.flash[live], x)
        optics, system = link.optics, link.optics.variational
        start = link.states(rays, across(rays.direction)), link.constants(rays.flash)
        traced = optics.trace(system.integrate, *start, rays.length, effort.tolerance, effort.steps)
        # A ray that stopped early, as at the edge of the domain, is as long as it got.
        rays = replace(rays, length=np.where(traced.s > 0, traced.s, rays.length))
        self._live, self._reached = live, rays.length
        y, fields = system.split(traced.y)
        (place, slope), target = link.places(rays.flash, y), link.target(rays.flash, rays.q)
        turned = optics.embed(y[:, None, : optics.n], fields.mT[..., : optics.n], link.p)[1]
        is_grazing = np.abs(rays.direction[:, optics.azimuthal]) < _GRAZING
        if len(grazing := np.flatnonzero(is_grazing.any(axis=1))):
            turned[grazing] = _secants(link, rays[grazing], effort)
        columns = np.concatenate([turned, slope[:, None], -target.velocity[:, None]], axis=1).mT
        miss, columns = (place - target.place) * target.weights, columns * target.weights[..., None]
        converged, step = self._convergence(rays, target, miss, columns)
        units = self._units(rays)
        self.last_step[live] = step / units
        return Linearisation(miss, columns * units[:, None], converged)

    def _convergence(
        self, rays: Rays, target: Target, miss: Array, columns: Array
    ) -> tuple[Array, Array]:
        """Whether each ray needs at most one more step of Newton's method, and that step."""
        link, tolerance = self.link, self.effort.tolerance
        sizes = np.linalg.norm(columns, axis=1, keepdims=True)
        # The angles share a scale, or the noise of a column that vanishes at a focus would grow.
        sizes[..., :-2] = rays.length[:, None, None] * sizes[..., -2:-1]
        sound = np.isfinite(columns / sizes).all(axis=(1, 2)) & np.isfinite(miss).all(axis=1)
        inverse = np.linalg.pinv(np.where(sound[:, None, None], columns / sizes, 0))
        step = -(inverse @ miss[..., None])[..., 0] / sizes[:, 0]
        stored = (np.abs(target.place) + np.abs(target.velocity * rays.q[:, None])) * target.weights
        # The distance is not measured by the ray's own speed, which is unbounded at a singularity.
        way = np.linalg.norm((target.place - link.place[rays.flash]) * target.weights, axis=1)
        rounding = _NOISE * EPSILON * np.linalg.norm(stored, axis=1)
        noise = _NOISE * tolerance * way + rounding
        distance = np.where(sound, np.linalg.norm(miss, axis=1), np.inf)
        moves = np.column_stack([distance, np.abs(step) * sizes[:, 0]]).max(axis=1)
        small = moves <= _LAST_STEP * np.sqrt(tolerance) * way
        # A long step from a miss within the noise is itself noise, and is not taken. The exception
        # is a step along the ray, which is needed to catch a receiver at nearly the speed of light.
        chasing = (np.abs(step[:, -2]) > _CHASING * rays.length) & (distance > rounding)
        done = small | ((distance <= noise) & ~chasing)
        if self.effort is PRECISE and small.any():
            # A receiver far away may turn or brake within a step that is short beside the ray.
            ahead = step[small, -1]
            bend = link.target(rays.flash[small], rays.q[small] + ahead).place - target.place[small]
            bend = (bend - ahead[:, None] * target.velocity[small]) * target.weights[small]
            done[small] = np.linalg.norm(bend, axis=1) <= _STRAIGHT * noise[small] + rounding[small]
        return done, np.where(small[:, None], step, 0)

    def moved(self, live: Array, x: Array, step: Array) -> Array:
        """The unknowns after a step, which is cut short if the ray would shrink too far."""
        rays = Rays.of(self.flash[live], x)
        step = step * self._units(rays) / np.maximum(-_GROWTH * step[:, -2:-1], 1)
        direction = rays.direction + np.einsum("bi,bil->bl", step[:, :-2], across(rays.direction))
        direction /= np.linalg.norm(direction, axis=1, keepdims=True)
        moved = Rays(rays.flash, direction, rays.length + step[:, -2], rays.q + step[:, -1])
        return moved.snapped(_NOISE * PRECISE.tolerance / 2).unknowns

    def needless(self, state: Iterates) -> Array:
        """Which rays come long after one that has met her, or are about to become a known one."""
        rays, known = Rays.of(self.flash, state.x), self.known
        accepted = state.accepted[self._live]
        rays.length[self._live[accepted]] = self._reached[accepted]
        np.minimum.at(self._shortest, rays.flash[state.converged], rays.length[state.converged])
        needless = rays.length >= _LATER * self._shortest[rays.flash]
        if len(known) and len(live := np.flatnonzero(state.live)):
            trial = Rays.of(self.flash[live], self.moved(live, state.x[live], state.step[live]))
            i, j = np.nonzero(trial.flash[:, None] == known.flash)
            needless[live[i[np.linalg.norm(trial.shape[i] - known.shape[j], axis=1) < _SAME]]] = (
                True
            )
        return needless


def aimed(link: Link, guesses: Rays, effort: Effort = ROUGH, known: Rays | None = None) -> Rays:
    """Those of the rays that the guesses lead to which meet the receiver. They need not include
    any that are `known` already, or that come long after one."""
    if not len(guesses):
        return guesses
    shooting = _Shooting(link, guesses, effort, known or link.none())
    found = levenberg_marquardt(
        shooting.linearise,
        guesses.unknowns,
        trials=_TRIALS,
        max_radius=1,
        patience=effort.patience,
        uphill=effort.uphill,
        retract=shooting.moved,
        drop=shooting.needless,
    )
    met = np.flatnonzero(found.converged)
    return Rays.of(guesses.flash[met], shooting.moved(met, found.x[met], shooting.last_step[met]))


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
    rate = link.sense * v[:, 0] * link.w[rays.flash, 0]  # ds/dq
    v = link.spatial(rays.flash, v) / rate[:, None]
    # Where the image is at the flash; light meets it at the length with |there + v s| = s.
    there = (rays.direction - v) * rays.length[:, None] + link.spatial(rays.flash, shift)
    away, square = (there * v).sum(axis=1), (there**2).sum(axis=1)
    length = square / (np.sqrt(away**2 + (1 - (v**2).sum(axis=1)) * square) - away)
    way = there / length[:, None] + v
    return Rays(rays.flash, way, length, rays.q + (length - rays.length) / rate)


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
