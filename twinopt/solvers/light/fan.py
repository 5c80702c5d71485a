"""First guesses: a flash's whole light cone is traced roughly, and its closest rays are kept.

Where a lens tears the cone apart, rays are added between those that have parted, as in the
wavefront construction of seismology.
"""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from twinopt.numerics.kernel import Array
from twinopt.solvers.light.link import Link, Rays

_TOLERANCE, _MOST_STEPS = 1e-4, 300
_IN_CIRCLE, _IN_SPHERE = 48, 180  # rays: 8 and 15 degrees apart
_DISTINCT = 9  # decimals, to which two directions are the same
_NEIGHBOURS = 0, 2, 6  # of a ray, on a line, a circle and a sphere
_STAGES = 12  # along the reach; light that passes by in different stages is a different image
_LOOKS = 64  # at the receiver, over the reach
_CLOSEST, _MOST_GUESSES = 1, 3  # times the legs: kept though a neighbour is closer, and in all
_HALVINGS = 16  # of the angle between rays: to 2e-6, as far as aiming can tell them apart
_ADDED = 4  # times the neighbours: the most rays that one halving adds


@cache
def _even(legs: int) -> Array:
    """Unit vectors, spread evenly."""
    if legs == 1:
        return np.array([[1.0], [-1.0]])
    if legs == 2:
        angle = 2 * np.pi * (np.arange(_IN_CIRCLE) + 0.5) / _IN_CIRCLE
        return np.column_stack([np.cos(angle), np.sin(angle)])
    k = np.arange(_IN_SPHERE) + 0.5  # Fibonacci's lattice
    height, angle = 1 - 2 * k / len(k), np.pi * (3 - np.sqrt(5)) * k
    ring = np.sqrt(1 - height**2)
    return np.column_stack([height, ring * np.cos(angle), ring * np.sin(angle)])


def _fastest(link: Link, flash: int) -> Array:
    """The directions in which each coordinate grows or falls fastest, where k = dx^i + c dt is
    null. A hole or a throat seen from afar would slip between other rays, and so would the way
    out from just above a horizon."""
    legs = link.optics.legs
    time, *places = link.legs[flash][[0, *legs]][:, [0, *legs]].T
    along, raised = np.array(places), np.array([-1] + [1] * len(legs))
    a, b, c = (time**2) @ raised, (along * time) @ raised, (along**2) @ raised
    root = -(b + np.copysign(np.sqrt(b**2 - a * c), b))[:, None]
    k = np.vstack([a * along + root * time, root * along + c[:, None] * time]) * raised
    return link.sense * k[:, 1:] / k[:, :1]


def _directions(link: Link, flash: int) -> Array:
    spread = np.vstack([_fastest(link, flash), _even(len(link.optics.legs))])
    spread = spread[np.unique(spread.round(_DISTINCT) + 0.0, axis=0, return_index=True)[1]]
    ahead = spread[:, -1] >= (-(10.0**-_DISTINCT) if link.optics.sphere else -np.inf)
    return spread[ahead & np.isfinite(spread).all(axis=1)]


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


def straight(link: Link, flash: Array) -> Rays:
    """Rays aimed at where the receiver is at that time, or else at the nearer end of her flight."""
    q = np.clip(link.receiver.near(link.x[flash, 0]), *link.receiver.ends)
    return _towards(link, flash, q)[0]


def leading(link: Link, flash: Array) -> Rays:
    """Rays aimed at where they would catch her up in flat space. If she flies at nearly the speed
    of light, that may be decades farther off than she is. Where they never would, as space may
    yet shrink, they go halfway to her end."""
    q = link.receiver.grid[:: link.sense]
    early = _towards(link, np.repeat(flash, len(q)), np.tile(q, len(flash)))[1].reshape(-1, len(q))
    caught = (early >= 0).argmax(axis=1)
    halfway = (link.receiver.near(link.x[flash, 0]) + q[-1]) / 2
    rays, early = _towards(link, flash, np.where(caught > 0, q[caught], halfway))
    rays = replace(rays, length=rays.length + np.minimum(early, 0))
    return rays[rays.length > 0]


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


@dataclass(frozen=True)
class _Cone:
    """One flash's rays, (R, L), and where each comes closest to the receiver in each stage: its
    `miss`, (R, S, E), and its `length` and her `q` there, (R, S). A ray that has ended keeps its
    last miss, and has no length."""

    direction: Array
    miss: Array
    length: Array
    q: Array

    def __add__(self, more: "_Cone") -> "_Cone":
        pairs = zip(vars(self).values(), vars(more).values(), strict=True)
        return _Cone(*map(np.concatenate, pairs))

    def _neighbours(self) -> Array:
        """Shape (R, 1 + N): each ray, and those nearest to it."""
        count = _NEIGHBOURS[self.direction.shape[1] - 1]
        return np.argpartition(-self.direction @ self.direction.T, count, axis=1)[:, : count + 1]

    def midpoints(self, reach: float) -> Array:
        """Directions between neighbours that lie farther from each other than from her."""
        near = self._neighbours()
        pairs = np.stack(np.broadcast_arrays(np.arange(len(near))[:, None], near), axis=-1)
        pairs = np.unique(np.sort(pairs.reshape(-1, 2)), axis=0)
        first, second = self.miss[pairs.T]
        gap, *distances = np.linalg.norm([first - second, first, second], axis=-1)
        torn = np.nan_to_num(gap / np.maximum(np.minimum(*distances), _TOLERANCE * reach))
        torn = torn.max(axis=1)
        worst = np.argsort(-torn)[: min((torn > 1).sum(), _ADDED * (near.shape[1] - 1))]
        middle = self.direction[pairs[worst]].sum(axis=1)
        middle /= np.linalg.norm(middle, axis=1, keepdims=True)
        # Two rays with a third between them have been halved already.
        apart = np.linalg.norm(middle[:, None] - self.direction, axis=-1)
        halves = apart[np.arange(len(worst)), pairs[worst, 0]]
        return middle[apart.min(axis=1, initial=np.inf) > halves / 2]

    def is_spent(self, reach: float) -> bool:
        """Whether something has stopped some of the rays, and the rest have left her far behind."""
        ended = np.isnan(self.length[:, -_STAGES // 4 :]).all(axis=1)
        first, last = np.linalg.norm(self.miss[~ended][:, [0, -1]], axis=-1).T
        return bool(ended.any() and (last > np.fmax(reach / 2, 2 * first)).all())

    def promising(self, flash: int) -> Rays:
        """The passes that come closer than all those round them, and the very closest."""
        legs = self.direction.shape[1]
        distance = np.where(self.length > 0, np.linalg.norm(self.miss, axis=-1), np.inf)
        padded = np.pad(distance, ((0, 0), (1, 1)), constant_values=np.inf)
        ray, stage = np.nonzero((distance < padded[:, :-2]) & (distance <= padded[:, 2:]))
        order = np.argsort(distance[ray, stage])
        ray, stage = ray[order], stage[order]
        around = np.minimum(np.minimum(padded[:, :-2], padded[:, 2:]), distance)
        least = distance[ray, stage] <= around[self._neighbours()].min(axis=1)[ray, stage]
        least[: _CLOSEST * legs] = True
        ray, stage = (index[least][: _MOST_GUESSES * legs] for index in (ray, stage))
        passes = self.direction[ray], self.length[ray, stage], self.q[ray, stage]
        return Rays(np.full(len(ray), flash), *passes)


def _cone(link: Link, fan: Rays, s: Array, y: Array, ray: Array) -> _Cone:
    """From samples along one flash's rays. They are compared with the receiver at equal times,
    and taken as straight from one sample to the next."""
    flash, reach = fan.flash[0], fan.length[0]
    place = link.optics.embed(y[:, : link.optics.n], np.zeros(1), link.p)[0]
    since = np.linspace(place[:, 0].min(), place[:, 0].max(), _LOOKS)
    q = link.receiver.near(link.x[flash, 0] + since)
    target = link.target(np.full(_LOOKS, flash), q)
    table = np.column_stack([target.place, target.weights, q]).T
    seen = np.column_stack([np.interp(place[:, 0], since, values) for values in table])
    there, weights = np.split(seen[:, :-1], 2, axis=1)
    # An angle is worth little to a ray that is far nearer to the centre than she is.
    weights = np.fmin(weights, link.weights(fan.flash[ray], link.events(fan.flash[ray], y)))
    miss = (place - there)[:-1] * weights[:-1]
    change = np.diff(place - there, axis=0) * weights[:-1]
    share = np.clip(np.nan_to_num(-(miss * change).sum(axis=1) / (change**2).sum(axis=1)), 0, 1)
    miss += share[:, None] * change
    length, q = (v[:-1] + share * np.diff(v) for v in (s, seen[:, -1]))

    distance = np.linalg.norm(miss, axis=1)
    stretches = np.flatnonzero((ray[1:] == ray[:-1]) & (length > 0) & np.isfinite(distance))
    stretches = stretches[np.argsort(distance[stretches])]
    stage = np.minimum(_STAGES * length[stretches] / reach, _STAGES - 1).astype(int)
    cells, closest = np.unique(ray[stretches] * _STAGES + stage, return_index=True)
    passes = np.full((len(fan), _STAGES), -1)  # which reads the NaN that is appended below
    passes.flat[cells] = stretches[closest]
    miss = np.vstack([miss, np.full(miss.shape[1], np.nan)])[np.maximum.accumulate(passes, axis=1)]
    return _Cone(fan.direction, miss, *(np.append(v, np.nan)[passes] for v in (length, q)))


def _cones(link: Link, reach: dict[int, float], directions: dict[int, Array]) -> dict[int, _Cone]:
    """By flash. All are traced at once."""
    counts = list(map(len, directions.values()))
    flash = np.repeat(list(directions), counts)
    length = np.repeat([reach[k] for k in directions], counts)
    fans = Rays(flash, np.vstack(list(directions.values())), length, length)
    traced = link.trace(fans, _TOLERANCE, _MOST_STEPS, length / _STAGES, record=True)
    ray = np.append(traced.steps.flight, np.arange(len(fans)))
    order, edges = np.argsort(ray, kind="stable"), np.cumsum([0, *counts])
    s, y = np.append(traced.steps.s, traced.s), np.vstack([traced.steps.y, traced.y])
    samples = np.split(order, np.searchsorted(ray[order], edges[1:-1]))
    return {
        k: _cone(link, fans[first:last], s[own], y[own], ray[own] - first)
        for k, first, last, own in zip(directions, edges[:-1], edges[1:], samples, strict=True)
    }


def guesses(link: Link, flashes: Array, reaches: Array, thorough: Array) -> tuple[Rays, Array]:
    """From the light cones of some flashes, each followed to its reach in s. Those that are to be
    `thorough` are mended where they tear. Also whether each cone is spent."""
    reach = dict(zip(flashes.tolist(), reaches.tolist(), strict=True))
    cones = _cones(link, reach, {k: _directions(link, k) for k in reach})
    torn = flashes[thorough].tolist()
    for _ in range(_HALVINGS):
        if not (torn := {k: new for k in torn if len(new := cones[k].midpoints(reach[k]))}):
            break
        cones |= {k: cones[k] + more for k, more in _cones(link, reach, torn).items()}
    spent = np.array([cone.is_spent(reach[k]) for k, cone in cones.items()])
    return sum((cone.promising(k) for k, cone in cones.items()), link.none()), spent
