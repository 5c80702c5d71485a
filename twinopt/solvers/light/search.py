"""The first ray of each flash: a few are searched for from cold, and the rest follow them."""

from dataclasses import replace

import numpy as np

from twinopt import progress
from twinopt.numerics.kernel import Array, depends
from twinopt.solvers.light import fan
from twinopt.solvers.light.aiming import FINE, PATIENT, ROUGH, aimed, has_focus
from twinopt.solvers.light.link import Link, Rays
from twinopt.solvers.light.optics import Optics

_AHEAD = 1.5  # a cone's reach, over the length of the ray that it is to pass
_REACHES = 1.2, 3.0  # the least and the most of that which will do
_FARTHER = 6  # times the reach, where a cone came nowhere near
_ROUNDS = 8
_RIVALS = 3  # images of a flash that its neighbours start from
_ONE_IMAGE = 1e-5  # radians, and relative length, within which two rays are the same
_NEAR = 0.4  # the same between neighbouring flashes' rays, beyond which another image may hide
_TIED = 1e-5  # of their length: rays that only fine aiming can put in order
_GRAZING = 1e-5  # radians from an axis, within which rough aiming cannot tell a hit from a miss
_STRAYED = 1e-2  # of its length: a ray that fine aiming moves so far has become another
_ANCHORS = 3  # flashes that are solved from cold in any case


def has_one_image(optics: Optics) -> bool:
    """Whether light that has passed a twin can never come back to her."""
    space = optics.space
    return not space.periodic and (optics.n == 2 or not depends(space.g, space.x[1:]))


def _earliest(link: Link, rays: Rays, most: int) -> Rays:
    """Up to `most` distinct rays of each flash, sorted by flash and then by arrival."""
    rays = rays[np.lexsort([link.sense * rays.q, rays.flash])]
    shape = np.column_stack([rays.flash, rays.shape])
    rays = rays[np.abs(np.diff(shape, axis=0, prepend=np.inf)).max(axis=1) > _ONE_IMAGE]
    return rays[np.arange(len(rays)) - np.searchsorted(rays.flash, rays.flash) < most]


def _unfocused(link: Link, rays: Rays) -> Rays:
    """The earliest ray of each flash, unless a focus shows that there is an earlier one."""
    first = _earliest(link, rays, 1)
    focused = has_focus(link, first, ROUGH)
    # Roughly traced, rays that graze an axis may seem to cross.
    focused[focused] = has_focus(link, first[focused], FINE)
    return first[~focused]


def _lengths(flashes: Array, rays: Rays) -> Array:
    length = np.full(len(flashes), np.nan)
    length[np.searchsorted(flashes, rays.flash)] = rays.length
    return length


def _cold(link: Link, flashes: Array, persistent: Array) -> Rays:
    """A cone is followed until it has passed the earliest ray known, or the receiver's end. If
    that shows no first ray, the `persistent` flashes' cones are looked at again, thoroughly."""
    direct = fan.straight(link, flashes)
    last = link.receiver.at(link.receiver.ends).x[int(link.sense > 0), 0]
    waited = link.sense * (last - link.x[flashes, 0]) * link.w[flashes, 0]
    farthest, found = _FARTHER * direct.length + _AHEAD * waited.clip(0), aimed(link, direct)
    reach = _AHEAD * _lengths(flashes, found)
    reach = np.where(np.isnan(reach), _AHEAD * direct.length, reach)
    live, (settled, thorough) = np.ones(len(flashes), bool), np.zeros((2, len(flashes)), bool)
    for _ in range(_ROUNDS):
        guesses, spent = fan.guesses(link, flashes[live], reach[live], thorough[live])
        farthest[live] = np.where(spent, reach[live], farthest[live])
        found += aimed(link, guesses, PATIENT if thorough[live].any() else ROUGH, found)
        found = _earliest(link, found, _RIVALS)
        length = _lengths(flashes, _unfocused(link, found[np.isin(found.flash, flashes[live])]))
        settled |= (_REACHES[0] * length <= reach) & (reach <= _REACHES[1] * length)
        earliest = _lengths(flashes, _earliest(link, found, 1))
        again = np.isnan(length) & persistent & ~thorough
        exhausted = np.isnan(length) & ~again & (reach >= np.fmin(farthest, earliest))
        if not (live := live & ~settled & ~exhausted).any():
            break
        thorough |= again
        wider = np.minimum(np.where(again, _AHEAD, _FARTHER) * reach, farthest)
        reach = np.where(np.isnan(earliest), wider, _AHEAD * earliest)
    return found[np.isin(found.flash, flashes[settled])]


def _carried(link: Link, rays: Rays, flash: Array) -> Rays:
    """Rays of other flashes, as guesses for these: they take as long on the way."""
    later = link.x[flash, 0] - link.x[rays.flash, 0]
    time = link.receiver.at(rays.q).x[:, 0]
    q = rays.q + link.receiver.near(time + later) - link.receiver.near(time)
    return replace(rays, flash=flash, q=q)


def _between(link: Link, before: Rays, after: Rays, flash: Array) -> Rays:
    """Guesses for flashes that lie between those of two rays of one image."""
    sent = link.sent
    share = (sent[flash] - sent[before.flash]) / (sent[after.flash] - sent[before.flash])
    direction = before.direction + share[:, None] * (after.direction - before.direction)
    direction /= np.linalg.norm(direction, axis=1, keepdims=True)
    length = before.length + share * (after.length - before.length)
    q = (1 - share) * _carried(link, before, flash).q + share * _carried(link, after, flash).q
    return Rays(flash, direction, length, q)


def _continued(link: Link, known: Rays, flashes: Array, sides: Array) -> Rays:
    """The rays of flashes that lie between two solved ones, `sides`, (2, B).

    Every early image of both neighbours is followed, so that one can overtake another. A flash is
    left out, to be solved from cold, unless its first ray is like an image of each, and unfocused.
    """
    (left, i), (right, j) = (np.nonzero(side[:, None] == known.flash) for side in sides)
    shape = known.shape
    gaps = np.linalg.norm(shape[i, None] - shape[j], axis=-1)
    a, b = np.nonzero((left[:, None] == right) & (gaps < _NEAR))
    guesses = _between(link, known[i[a]], known[j[b]], flashes[left[a]])
    for gap, image, paired in ((left, i, a), (right, j, b)):
        lone = np.isin(gap, left[a]) & ~np.isin(np.arange(len(gap)), paired)
        guesses += _carried(link, known[image[lone]], flashes[gap[lone]])
    found = _earliest(link, aimed(link, guesses), _RIVALS)
    first = _earliest(link, found, 1)
    like = np.linalg.norm(first.shape[:, None] - shape, axis=-1) < _NEAR
    beside = sides[:, np.searchsorted(flashes, first.flash), None] == known.flash
    first = _unfocused(link, first[(like & beside).any(axis=-1).all(axis=0)])
    return found[np.isin(found.flash, first.flash)]


def _sharpened(link: Link, rays: Rays) -> Rays:
    """The first ray of each flash, finely aimed."""
    rays = _earliest(link, rays, _RIVALS)
    first = rays.length[np.searchsorted(rays.flash, rays.flash)]
    rays = rays[np.abs(rays.length - first) <= _TIED * first]
    snapped = rays.snapped(_GRAZING)
    sharp = aimed(link, snapped, FINE)
    spoilt = (snapped.direction != rays.direction).any(axis=1) & ~np.isin(rays.flash, sharp.flash)
    sharp = _earliest(link, sharp + aimed(link, rays[spoilt], FINE), 1)
    rough = rays.length[np.searchsorted(rays.flash, sharp.flash)]
    return sharp[np.abs(sharp.length - rough) <= _STRAYED * rough]


def _overtaken(link: Link, first: Rays) -> Array:
    """Whether the light of a later flash arrives sooner. The ray is then not the first, since the
    future of a flash holds that of every later one."""
    soonest = np.minimum.accumulate(first.q[::-1])[::-1]
    return first.q - soonest > _TIED * np.ptp(link.receiver.ends)


def first_rays(link: Link, flashes: Array) -> Rays:
    """At most one for each of the flashes, which are in order. The gaps between solved flashes
    are halved in turn, all at once."""
    count = len(flashes)
    if not count:
        return link.none()
    done = np.unique(np.linspace(0, count - 1, _ANCHORS).round().astype(int))
    with progress.searching(f"the light cones of {len(done)} flashes"):
        known = _cold(link, flashes[done], np.ones(len(done), bool))
    while len(done) < count:
        sides = np.array([done[:-1], done[1:]])[:, np.diff(done) > 1]
        middle = sides.sum(axis=0) // 2
        with progress.searching(f"{len(middle)} flashes between those") as told:
            found = _continued(link, known, flashes[middle], flashes[sides])
            if (rest := ~np.isin(flashes[middle], found.flash)).any():
                # Between two flashes that a thorough search failed on, a third would fail too.
                hopeful = np.isin(flashes[sides], known.flash).any(axis=0)
                found += _cold(link, flashes[middle[rest]], hopeful[rest])
            told.append(f"{rest.sum()} from cold")
        known, done = known + found, np.union1d(done, middle)
    first = _sharpened(link, known)
    return first[~_overtaken(link, first)]
