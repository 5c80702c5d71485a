"""The first ray of each flash: a few are searched for from cold, and the rest follow them."""

from dataclasses import replace

import numpy as np

from twinopt import progress
from twinopt.numerics.kernel import Array, depends
from twinopt.solvers.light import fan
from twinopt.solvers.light.aiming import aimed, has_focus
from twinopt.solvers.light.link import Link, Rays
from twinopt.solvers.light.optics import Optics

TOLERANCE = 1e-10
"""Of the integrator, while searching. Rays that it cannot put in order tie within the error."""

_AHEAD, _BEYOND = 2.0, 1.2  # a cone's reach, and the least that will do, over a ray's length
_FARTHER = 6  # times the reach, where a cone came nowhere near
_ROUNDS = 8
_DENSER = 4  # times the rays, for a second look
_RIVALS = 3  # images of a flash that its neighbours start from
_ONE_IMAGE = 1e-5  # radians, and relative length, within which two rays are the same
_NEAR = 0.4  # radians between the first rays of neighbouring flashes, beyond which others may hide
_ANCHORS = 4  # at least, spread over the flashes and solved from cold


def has_one_image(optics: Optics) -> bool:
    """Whether light that has passed a twin can never come back to her."""
    space = optics.space
    straight = not depends(space.g, space.x[1:]) and not space.periodic
    return straight or (optics.n == 2 and not space.periodic)


def _earliest(link: Link, rays: Rays, most: int) -> Rays:
    """Up to `most` distinct rays of each flash, sorted by flash and then by arrival."""
    rays = rays[np.lexsort([link.sense * rays.q, rays.flash])]
    shape = np.column_stack([rays.flash, rays.direction, np.log(rays.length)])
    rays = rays[np.abs(np.diff(shape, axis=0, prepend=np.inf)).max(axis=1) > _ONE_IMAGE]
    return rays[np.arange(len(rays)) - np.searchsorted(rays.flash, rays.flash) < most]


def _met(link: Link, guesses: Rays) -> Rays:
    rays, met = aimed(link, guesses, TOLERANCE)
    return rays[met]


def _cold(link: Link, flashes: Array) -> Rays:
    """A cone is followed until it has passed the earliest ray known, or the receiver's end."""
    receiver, found = link.receiver, link.none()
    time = link.x[flashes, 0]
    direct = fan.straight(link, flashes, receiver.near(time))
    last = receiver.at(receiver.ends).x[int(link.sense > 0), 0]
    farthest = _AHEAD * np.maximum(direct.length, link.sense * (last - time) * link.w[flashes, 0])
    reach, density = _AHEAD * direct.length, np.ones(len(flashes), int)
    live, settled = np.arange(len(flashes)), np.zeros(len(flashes), bool)
    guesses = direct
    for _ in range(_ROUNDS):
        for dense in np.unique(density[live]).tolist():
            own = live[density[live] == dense]
            guesses += fan.guesses(link, flashes[own], reach[own], dense)
        found = _earliest(link, found + _met(link, guesses), _RIVALS)
        first = _earliest(link, found[np.isin(found.flash, flashes[live])], 1)
        first = first[~has_focus(link, first, TOLERANCE)]
        length = np.full(len(flashes), np.nan)
        length[np.searchsorted(flashes, first.flash)] = first.length
        settled |= _BEYOND * length <= reach
        exhausted = np.isnan(length) & (reach >= farthest)
        live = live[~settled[live] & ~(exhausted & (density > 1))[live]]
        if not len(live):
            break
        density[exhausted] = _DENSER
        wider = np.where(exhausted, reach, np.minimum(_FARTHER * reach, farthest))
        reach, guesses = np.where(np.isnan(length), wider, _AHEAD * length), link.none()
    return found[np.isin(found.flash, flashes[settled])]


def _carried(link: Link, rays: Rays, flash: Array) -> Rays:
    """Rays of other flashes, as guesses for these: they take as long on the way."""
    later = link.x[flash, 0] - link.x[rays.flash, 0]
    time = link.receiver.at(rays.q).x[:, 0]
    q = rays.q + link.receiver.near(time + later) - link.receiver.near(time)
    return replace(rays, flash=flash, q=q)


def _continued(link: Link, known: Rays, flashes: Array, sides: Array) -> Rays:
    """The rays of flashes that lie between two solved ones, `sides`, (2, B).

    Every early image of both neighbours is followed, so one can overtake another. A flash is left
    out, to be solved from cold, unless its first ray is like those of both and has no focus.
    """
    side, ray = np.nonzero(sides.reshape(-1, 1) == known.flash)
    guesses = _carried(link, known[ray], np.tile(flashes, 2)[side])
    found = _earliest(link, _met(link, guesses), _RIVALS)
    first, leaders = _earliest(link, found, 1), _earliest(link, known, 1)
    direction = np.full((len(link.sent), first.direction.shape[1]), np.nan)
    direction[leaders.flash] = leaders.direction
    beside = direction[sides[:, np.searchsorted(flashes, first.flash)]]
    first = first[(np.linalg.norm(beside - first.direction, axis=-1) < _NEAR).all(axis=0)]
    return found[np.isin(found.flash, first.flash[~has_focus(link, first, TOLERANCE)])]


def first_rays(link: Link, flashes: Array) -> Rays:
    """At most one for each of the flashes, which are in order. The gaps between solved flashes
    are halved in turn, all at once."""
    count = len(flashes)
    if not count:
        return link.none()
    done = np.unique(np.linspace(0, count - 1, _ANCHORS).round().astype(int))
    with progress.searching(f"the light cones of {len(done)} flashes"):
        known = _cold(link, flashes[done])
    while len(done) < count:
        sides = np.array([done[:-1], done[1:]])[:, np.diff(done) > 1]
        middle = sides.sum(axis=0) // 2
        with progress.searching(f"{len(middle)} flashes between those") as told:
            found = _continued(link, known, flashes[middle], flashes[sides])
            if len(rest := np.setdiff1d(flashes[middle], found.flash)):
                found += _cold(link, rest)
            told.append(f"{len(rest)} from cold")
        known, done = known + found, np.union1d(done, middle)
    return _earliest(link, known, 1)
