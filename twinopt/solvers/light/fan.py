"""First guesses: a flash's whole light cone is traced roughly, and its closest rays are kept."""

from functools import cache

import numpy as np

from twinopt.numerics.kernel import Array
from twinopt.solvers.light.link import Link, Rays

_TOLERANCE, _MOST_STEPS = 1e-4, 300
_IN_CIRCLE, _IN_SPHERE = 48, 180  # rays: 8 and 15 degrees apart
_STAGES = 12  # along the reach; light that passes by in different stages is a different image
_LOOKS = 64  # at the receiver, over the reach
_CLOSEST, _MOST_GUESSES = 2, 4  # times the legs: kept though a neighbour is closer, and in all


@cache
def _directions(legs: int, half: bool, density: int) -> tuple[Array, Array]:
    """Unit vectors, and each one's nearest. Those along the coordinates are among them, as a hole
    or a throat seen from afar would slip between the rest."""
    spread = np.empty((0, legs))
    if legs == 2:
        angle = 2 * np.pi * (np.arange(_IN_CIRCLE * density) + 0.5) / (_IN_CIRCLE * density)
        spread = np.column_stack([np.cos(angle), np.sin(angle)])
    elif legs == 3:  # Fibonacci's lattice
        k = np.arange(_IN_SPHERE * density) + 0.5
        height, angle = 1 - 2 * k / len(k), np.pi * (3 - np.sqrt(5)) * k
        ring = np.sqrt(1 - height**2)
        spread = np.column_stack([height, ring * np.cos(angle), ring * np.sin(angle)])
    spread = np.vstack([np.eye(legs), -np.eye(legs), spread])
    spread = spread[spread[:, -1] >= 0] if half else spread
    return spread, np.argsort(-spread @ spread.T, axis=1)[:, : [1, 3, 7][legs - 1]]


def straight(link: Link, flash: Array, q: Array) -> Rays:
    """Rays aimed along the chart's straight line to where the receiver is at q."""
    optics, at = link.optics, link.receiver.at(q)
    apart = link.turned(flash, at.x, at.v)[0] - link.x[flash]
    period = optics.space.periods(link.p)
    apart -= period * np.rint(apart / np.where(period > 0, period, np.inf))
    apart[:, 0] = 0
    along = np.einsum("bia,bac,bc->bi", link.legs[flash][:, optics.legs], link.g[flash], apart)
    distance = np.linalg.norm(along, axis=1, keepdims=True)
    direction = np.where(distance > 0, along / distance, np.eye(along.shape[1])[0])
    return Rays(flash, direction, distance[:, 0], q)


def _closest(link: Link, fan: Rays, s: Array, y: Array, ray: Array) -> tuple[Array, Rays]:
    """For the stretch between each two samples of one flash's rays: how near it comes to the
    receiver, compared at equal times, and the ray as far as that."""
    flash = fan.flash[0]
    place = link.optics.embed(y[:, : link.optics.n], np.zeros(1), link.p)[0]
    since = np.linspace(place[:, 0].min(), place[:, 0].max(), _LOOKS)
    q = link.receiver.near(link.x[flash, 0] + since)
    target = link.target(np.full(_LOOKS, flash), q)
    table = np.column_stack([target.place, target.weights, q]).T
    seen = np.column_stack([np.interp(place[:, 0], since, values) for values in table])
    there, weights = np.split(seen[:, :-1], 2, axis=1)
    miss = (place - there)[:-1] * weights[:-1]
    change = np.diff(place - there, axis=0) * weights[:-1]
    share = np.clip(np.nan_to_num(-(miss * change).sum(axis=1) / (change**2).sum(axis=1)), 0, 1)
    distance = np.linalg.norm(miss + share[:, None] * change, axis=1)
    length, q = (v[:-1] + share * np.diff(v) for v in (s, seen[:, -1]))
    distance[(ray[1:] != ray[:-1]) | ~(length > 0) | np.isnan(distance)] = np.inf
    return distance, Rays(fan.flash[ray[:-1]], fan.direction[ray[:-1]], length, q)


def _promising(distance: Array, ray: Array, stage: Array, neighbours: Array, legs: int) -> Array:
    """The stretches that come closer than all those round them, and the very closest."""
    grid = np.full((len(neighbours), _STAGES + 3), np.inf)
    np.minimum.at(grid, (ray, stage + 1), distance)
    around = np.minimum(np.minimum(grid[:, :-2], grid[:, 2:]), grid[:, 1:-1])
    order = np.argsort(distance)[: np.isfinite(distance).sum()]
    order = order[distance[order] <= around[ray[order], stage[order]]]
    least = distance[order] <= around[neighbours].min(axis=1)[ray[order], stage[order]]
    least[: _CLOSEST * legs] = True
    return order[least][: _MOST_GUESSES * legs]


def guesses(link: Link, flashes: Array, reach: Array, density: int) -> Rays:
    """From the light cones of some flashes, each followed to its `reach` in s."""
    legs = len(link.optics.legs)
    directions, neighbours = _directions(legs, link.optics.sphere is not None, density)
    count = len(directions)
    length = np.repeat(reach, count)
    fans = Rays(np.repeat(flashes, count), np.tile(directions, (len(flashes), 1)), length, length)
    traced = link.trace(fans, _TOLERANCE, _MOST_STEPS, length / _STAGES, record=True)
    ray = np.append(traced.steps.flight, np.arange(len(fans)))
    order = np.argsort(ray, kind="stable")
    s, y = np.append(traced.steps.s, traced.s), np.vstack([traced.steps.y, traced.y])
    found = link.none()
    cones = np.split(order, np.searchsorted(ray[order], count * np.arange(1, len(flashes))))
    for k, cone in enumerate(cones):
        own = ray[cone] - k * count
        distance, passes = _closest(link, fans[k * count : (k + 1) * count], s[cone], y[cone], own)
        stage = np.clip(np.nan_to_num(_STAGES * passes.length / reach[k]), 0, _STAGES).astype(int)
        found += passes[_promising(distance, own[:-1], stage, neighbours, legs * density)]
    return found
