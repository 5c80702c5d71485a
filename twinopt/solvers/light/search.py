"""The first ray of each flash.

A few flashes have their whole wavefronts traced, and every image on those is followed to the
flashes between. The first ray changes smoothly with the time of sending, except where one image
overtakes another. So wherever it does not, that flash has its own wavefront traced as well.
"""

import numpy as np

from twinopt import progress
from twinopt.numerics.continuation import halvings, interpolation, stencils
from twinopt.numerics.kernel import Array
from twinopt.solvers.light.aiming import (
    NEARBY,
    PATIENT,
    PRECISE,
    aimed,
    direct,
    shifted,
    whole_periods,
)
from twinopt.solvers.light.link import Link, Rays
from twinopt.solvers.light.wavefront import AHEAD, RESOLUTION, has_conjugate_point, wavefronts

_FARTHER = 2  # times the reach, if a front has not met her; one far too large may overlook her
_ROUNDS = 16  # of such fronts, which then have grown 30,000 times
_ESTIMATE = 0.01  # of a length: the error of a front's own estimate of when it meets her
_IMAGES = 4  # of a flash, the earliest, that are followed, as many as a spinning lens shows
_GUESSES = 32  # of one front, at most; they are taken evenly from the earliest to the latest
_ONE_IMAGE = 1e-5  # radians, and relative length, within which rough aiming cannot tell rays apart
_ANCHORS = 5  # flashes whose fronts are always traced: enough for a first test for a jump
_TURN = 1.0  # radians that the ray may turn between fronts; a lens changes sides in half a turn
_CUBIC = 4  # rays that another is interpolated from
_WINDOWS = 5, 8, 11  # rays in a test for a jump; the longer ones let a fast but smooth turn pass


def _earliest(link: Link, rays: Rays, most: float = 1) -> Rays:
    """Up to `most` distinct rays of each flash, sorted by flash and then by arrival."""
    rays = rays[np.lexsort([link.sense * rays.q, rays.flash])]
    shape = np.column_stack([rays.flash, rays.shape])
    rays = rays[np.abs(np.diff(shape, axis=0, prepend=np.inf)).max(axis=1) > _ONE_IMAGE]
    return rays[np.arange(len(rays)) - np.searchsorted(rays.flash, rays.flash) < most]


def _lengths(link: Link, rays: Rays) -> Array:
    """By flash: that of its earliest ray, or NaN."""
    length, first = np.full(len(link.sent), np.nan), _earliest(link, rays)
    length[first.flash] = first.length
    return length


def _unwound(link: Link, rays: Rays) -> Rays:
    """The earliest images, with those within two laps round a periodic coordinate, for as long as
    one of them comes sooner. Along a thin cylinder there are too many for a wavefront."""
    laps, first = whole_periods(link, 2), _earliest(link, rays)
    while len(first) and link.optics.loops:
        guesses = first[np.arange(len(first)).repeat(len(laps))]
        guesses = shifted(link, guesses, np.tile(laps, (len(first), 1)))
        rays = _earliest(
            link, rays + aimed(link, guesses[guesses.length > 0], NEARBY, rays), _IMAGES
        )
        best = rays[np.searchsorted(rays.flash, first.flash)]
        first = best[best.length < (1 - RESOLUTION**2) * first.length]
    return _earliest(link, rays, _IMAGES)


def _traced(link: Link, flashes: Array, followed: Rays) -> Rays:
    """The earliest images of those flashes for which no part of the front may come sooner. A front
    grows until it has passed a ray that meets the receiver, or the end of her flight."""
    found, distance = direct(link, flashes)
    settled = found.flash.tolist() * link.optics.has_one_image
    live = ~np.isin(flashes, settled)
    flashes, distance = flashes[live], distance[live]
    last = link.receiver.at(link.receiver.ends).x[int(link.sense > 0), 0]
    waited = link.sense * (last - link.x[flashes, 0]) * link.w[flashes, 0]
    farthest = _FARTHER**2 * distance + AHEAD * waited.clip(0)
    found = _unwound(link, found + followed[np.isin(followed.flash, flashes)])
    first = _earliest(link, found)
    hopeless = np.isin(flashes, first.flash[link.may_be_beaten(first)])
    length = _lengths(link, found)[flashes]
    distance = np.where(waited > 0, np.fmin(distance, waited), distance)
    reach = AHEAD * np.where(np.isnan(length), distance, length) * ~hopeless
    for _ in range(_ROUNDS):
        live = reach > 0
        flashes, reach, farthest = flashes[live], reach[live], farthest[live]
        if not len(flashes):
            break
        front = wavefronts(link, flashes, reach, _earliest(link, found))
        guesses = _earliest(link, front.guesses, np.inf)
        rank = np.arange(len(guesses)) - np.searchsorted(guesses.flash, guesses.flash)
        guesses = guesses[rank % (1 + np.bincount(guesses.flash) // _GUESSES)[guesses.flash] == 0]
        found = _unwound(link, found + aimed(link, guesses, PATIENT, found))
        length = _lengths(link, found)[flashes]
        # A front that is too large for its ray is too coarse for it too.
        fits = (length <= reach) & (reach <= AHEAD**4 * length)
        is_first = fits & (length <= (1 + _ESTIMATE) * front.soonest) & (front.soonest < np.inf)
        settled += flashes[is_first].tolist()
        grows = (reach < farthest) & (front.unresolved == np.inf)
        again = ~is_first & np.where(np.isnan(length), grows, ~fits | (reach > AHEAD**2 * length))
        reach = np.where(np.isnan(length), np.minimum(_FARTHER * reach, farthest), AHEAD * length)
        reach *= again
    found = found[found.length <= AHEAD**2 * _lengths(link, found)[found.flash]]
    return found[np.isin(found.flash, settled)]


def _interpolated(link: Link, rays: Rays, near: Array, flash: Array) -> Rays:
    """For each of B flashes, the polynomial in the time of sending through K rays, `near`, (B, K),
    which are of different flashes."""
    weights = interpolation(link.sent[rays.flash[near]], link.sent[flash])
    # The time on the way changes more slowly than the time of arrival.
    delay = link.receiver.at(rays.q).x[:, 0] - link.x[rays.flash, 0]
    parts = rays.direction, rays.length, delay
    direction, length, delay = (np.einsum("bk,bk...->b...", weights, v[near]) for v in parts)
    direction /= np.linalg.norm(direction, axis=1, keepdims=True)
    return Rays(flash, direction, length, link.receiver.near(link.x[flash, 0] + delay))


def _apart(one: Rays, other: Rays) -> Array:
    """About the angle between each two rays, with the relative difference of their lengths."""
    longer = (one.length - other.length) / np.maximum(one.length, other.length)
    return np.hypot(np.linalg.norm(one.direction - other.direction, axis=1), longer)


def _between(link: Link, known: Rays, flashes: Array) -> Rays:
    """Every image of the nearest solved flash on either side, followed to each of the flashes."""
    first = _earliest(link, known)
    after = np.searchsorted(first.flash, flashes)
    inside = (after > 0) & (after < len(first))
    flashes, sides = flashes[inside], np.array([after - 1, after])[:, inside]
    line = _interpolated(link, first, sides.T, flashes)
    near = stencils(sides[1], len(first), _CUBIC)
    curve, span = _interpolated(link, first, near, flashes), _apart(*map(first.__getitem__, sides))
    is_smooth = _apart(curve, line) < span / 8
    # Where the first ray is smooth it needs one guess; every other image is carried over as it is.
    _, gap, image = np.nonzero(first.flash[sides, None] == known.flash)
    carried = ~is_smooth[gap] | (np.diff(known.flash, prepend=-1) == 0)[image]
    guesses = _interpolated(link, known, image[carried, None], flashes[gap[carried]])
    guesses += curve[is_smooth] + line[~is_smooth]
    found = _earliest(link, aimed(link, guesses[guesses.length > 0], NEARBY), _IMAGES)
    return found[found.length <= AHEAD**2 * _lengths(link, found)[found.flash]]


def _followed(link: Link, known: Rays, flashes: Array, done: Array) -> Rays:
    """With rays for the flashes that are not `done`. The gaps are halved in turn, all at once."""
    for middle in halvings(np.flatnonzero(done)):
        known = _earliest(link, known + _between(link, known, flashes[middle]), _IMAGES)
    return known


def _jumps(link: Link, first: Rays) -> Array:
    """An estimate of the jump in the rays' direction and relative length, in each gap between two.

    A divided difference over K rays annihilates polynomials of degree K - 2. Divided by that of a
    unit step in the gap, it tends to the jump there (Archibald, Gelb and Yoon 2005, polynomial
    annihilation). A real jump shows in every window that holds the gap, so the least is taken.
    """
    jumps, values = (
        np.full(len(first) - 1, np.inf),
        np.column_stack([first.direction, first.length]),
    )
    scale = np.ones_like(values[1:])
    scale[:, -1] = np.maximum(first.length[1:], first.length[:-1])
    for size in (size for size in _WINDOWS if size <= len(first)):
        window = np.arange(len(first) - size + 1)[:, None] + np.arange(size)
        sent, gap = link.sent[first.flash[window]], window[:, :-1]
        weights = np.column_stack([-np.ones(len(sent)), interpolation(sent[:, 1:], sent[:, 0])])
        difference = np.einsum("wk,wkv->wv", weights, values[window])
        step = np.abs(np.cumsum(weights, axis=1)[:, :-1])
        np.fmin.at(jumps, gap, np.linalg.norm(difference[:, None] / scale[gap], axis=-1) / step)
    return jumps


def _unsettled(link: Link, known: Rays, flashes: Array, traced: Array) -> Array:
    """Which flashes need fronts of their own: those with no ray, with one that has a conjugate
    point, or on either side of a jump in the ray; and one wherever the ray has turned far."""
    first, wanted = _earliest(link, known), ~np.isin(flashes, known.flash)
    index = np.searchsorted(flashes, first.flash)
    if len(first) <= _CUBIC or link.optics.has_one_image:
        return ~traced & (wanted | (not link.optics.has_one_image))
    jumps = _jumps(link, first) > RESOLUTION
    wanted[index] = np.append(jumps, False) | np.append(False, jumps)
    turned = np.append(0, np.cumsum(_apart(first[1:], first[:-1])))
    since = turned - np.maximum.accumulate(np.where((traced | wanted)[index], turned, 0))
    wanted[index[1:]] |= np.diff(since // _TURN) > 0
    if (rest := ~(traced | wanted)[index]).any():
        wanted[index[rest]] = has_conjugate_point(link, first[rest])
    return wanted & ~traced


def _sharpened(link: Link, rays: Rays) -> Rays:
    """The first ray of each flash, aimed precisely. Rays that rough aiming leaves tied are all
    aimed. One that grazes an axis is first tried through it, which polar coordinates can follow."""
    rough = _lengths(link, rays)
    rays = rays[np.abs(rays.length / rough[rays.flash] - 1) <= _ONE_IMAGE]
    snapped = rays.snapped(_ONE_IMAGE * bool(link.optics.axes or link.optics.sphere))
    sharp = aimed(link, snapped, PRECISE)
    is_lost = (snapped.direction != rays.direction).any(axis=1) & ~np.isin(rays.flash, sharp.flash)
    sharp = _earliest(link, sharp + aimed(link, rays[is_lost], PRECISE))
    return sharp[np.abs(sharp.length / rough[sharp.flash] - 1) <= _ESTIMATE]


def _overtaken(link: Link, first: Rays) -> Array:
    """Whether the light of a later flash arrives sooner. The ray is then not the first, since the
    future of a flash holds that of every later one."""
    q, order = link.sense * first.q, slice(None, None, -link.sense)
    return q - np.minimum.accumulate(q[order])[order] > _ONE_IMAGE * np.ptp(link.receiver.ends)


def first_rays(link: Link, flashes: Array) -> Rays:
    """For each of the flashes, which are in order, its first ray if that could be settled."""
    known, count = link.none(), len(flashes)
    traced, wanted = np.zeros((2, count), bool)
    wanted[np.linspace(0, count - 1, _ANCHORS if count else 0).round().astype(int)] = True
    while wanted.any():
        before = _lengths(link, known)
        with progress.searching(f"the wavefronts of {wanted.sum()} flashes"):
            found = _traced(link, flashes[wanted], known)
        known = _earliest(link, known[~np.isin(known.flash, flashes[wanted])] + found, _IMAGES)
        # A front that shows a new first image has it followed as far as the next traced ones.
        is_same = np.abs(_lengths(link, found) / before - 1)[flashes] <= _ONE_IMAGE
        is_new = wanted & np.isin(flashes, found.flash) & ~is_same
        traced |= wanted
        ends, gap = np.flatnonzero(traced), np.cumsum(traced) - 1
        stale = ~traced & (is_new[ends[gap]] | is_new[ends[(gap + 1).clip(max=len(ends) - 1)]])
        with progress.searching(f"{stale.sum()} flashes between those"):
            known = _followed(link, known[~np.isin(known.flash, flashes[stale])], flashes, ~stale)
        wanted = _unsettled(link, known, flashes, traced)
    first = _sharpened(link, known)
    return first[~(_overtaken(link, first) | link.may_be_beaten(first))]
