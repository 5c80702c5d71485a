"""The first ray of each flash: a few are searched for from cold, and the rest follow them."""

import itertools
from dataclasses import replace

import numpy as np

from twinopt import progress
from twinopt.numerics.kernel import Array
from twinopt.solvers.light import fan
from twinopt.solvers.light.aiming import BRISK, FINE, PATIENT, ROUGH, aimed, has_focus
from twinopt.solvers.light.link import Link, Rays

_AHEAD = 1.5  # a cone's reach, over the length of the ray that it is to pass
_REACHES = 1.2, 3.0  # the least and the most of that which will do
_FARTHER = 6  # times the reach, where a cone came nowhere near
_ROUNDS = 8
_RIVALS = 3  # images of a flash that its neighbours start from
_ONE_IMAGE = 1e-5  # radians, and relative length, within which two rays are the same
_NEAR = 0.6  # radians between neighbouring flashes' rays, beyond which another image may hide
_ALIKE = 0.1  # the same, within which a focus cannot come and go
_CUBIC = 4  # rays that one is drawn through
_BY_LENGTH = 0.3  # radians that a change of e in a ray's length counts for
_CATCHING_UP = 2  # times the wait between two flashes: a later image cannot lead between them
_ONE_LAP = 1e-7  # of a ray's length: the least gain that rough aiming can vouch for
_MOST_LAPS = 200  # round a torus, from the first image found to the earliest
_TIED = 1e-5  # of their length: rays that only fine aiming can put in order
_GRAZING = 1e-5  # radians from an axis, within which rough aiming cannot tell a hit from a miss
_STRAYED = 1e-2  # of its length: a ray that fine aiming moves so far has become another
_ANCHORS = 5  # flashes that are solved from cold in any case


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
    if len(missed := np.setdiff1d(flashes, found.flash)):
        found += aimed(link, fan.leading(link, missed))
    reach = _AHEAD * _lengths(flashes, found)
    reach = np.where(np.isnan(reach), _AHEAD * direct.length, reach)
    settled = np.isin(flashes, found.flash) & link.optics.has_one_image
    live, thorough = ~settled, np.zeros(len(flashes), bool)
    for _ in range(_ROUNDS):
        if not live.any():
            break
        guesses, spent = fan.guesses(link, flashes[live], reach[live], thorough[live])
        farthest[live] = np.where(spent, reach[live], farthest[live])
        found += aimed(link, guesses, PATIENT if thorough[live].any() else ROUGH, found)
        found = _earliest(link, found, _RIVALS)
        length = _lengths(flashes, _unfocused(link, found[np.isin(found.flash, flashes[live])]))
        settled |= (_REACHES[0] * length <= reach) & (reach <= _REACHES[1] * length)
        earliest = _lengths(flashes, _earliest(link, found, 1))
        again = np.isnan(length) & persistent & ~thorough
        exhausted = np.isnan(length) & ~again & (reach >= np.fmin(farthest, earliest))
        live &= ~settled & ~exhausted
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


def _bent(link: Link, first: Rays, guesses: Rays) -> Rays:
    """Guesses on the cubic through the four nearest `first` rays, where that is close to them.
    It saves one of aiming's two iterations."""
    if len(first) < _CUBIC:
        return guesses
    low = np.searchsorted(first.flash, guesses.flash) - _CUBIC // 2
    near = low.clip(0, len(first) - _CUBIC)[:, None] + np.arange(_CUBIC)
    ahead = link.sent[first.flash[near]] - link.sent[guesses.flash, None]
    factors = ahead[:, None] / (ahead[:, None] - ahead[..., None])
    weights = np.where(np.eye(_CUBIC), 1, factors).prod(axis=-1)  # Lagrange's
    parts = first.direction, first.length, first.q
    direction, length, q = (np.einsum("bk,bk...->b...", weights, part[near]) for part in parts)
    bent = Rays(guesses.flash, direction / np.linalg.norm(direction, axis=1)[:, None], length, q)
    close = _apart(bent, guesses) < _ALIKE
    return bent[close] + guesses[~close]


def _turn(one: Rays, other: Rays) -> Array:
    """About the angle between each two rays."""
    return np.asarray(np.linalg.norm(one.direction - other.direction, axis=1))


def _apart(one: Rays, other: Rays) -> Array:
    """How unlike each two rays are, in radians."""
    return np.hypot(_turn(one, other), _BY_LENGTH * np.log(one.length / other.length))


def _continued(link: Link, known: Rays, flashes: Array, sides: Array) -> Rays:
    """The rays of flashes that lie between two solved ones, `sides`, (2, B).

    Every early image of both neighbours is followed, so that one can overtake another. A flash is
    left out, to be solved from cold, unless its first ray is unfocused and lies between an image
    of each.
    """
    known = _earliest(link, known, _RIVALS)
    solved = np.isin(sides, known.flash).all(axis=0)
    flashes, sides = flashes[solved], sides[:, solved]
    leads = np.searchsorted(known.flash, sides)
    latest = link.sense * known.q[leads] + _CATCHING_UP * np.diff(known.q[leads], axis=0).clip(0)
    rivals = (sides[..., None] == known.flash) & (link.sense * known.q <= latest[..., None])
    (left, i), (right, j) = map(np.nonzero, rivals)
    a, b = np.nonzero(left[:, None] == right)
    a, b = np.compress(_turn(known[i[a]], known[j[b]]) < 2 * _NEAR, [a, b], axis=1)
    pairs = known[i[a]], known[j[b]]
    between = _between(link, *pairs, flashes[left[a]])
    leading = (i[a] == leads[0, left[a]]) & (j[b] == leads[1, left[a]])
    guesses = _bent(link, _earliest(link, known, 1), between[leading]) + between[~leading]
    for gap, image, paired in ((left, i, a), (right, j, b)):
        lone = np.isin(gap, left[a]) & ~np.isin(np.arange(len(gap)), paired)
        guesses += _carried(link, known[image[lone]], flashes[gap[lone]])
    found = _earliest(link, aimed(link, guesses, BRISK), _RIVALS)

    first = _earliest(link, found, 1)
    ray, pair = np.nonzero(first.flash[:, None] == between.flash)
    turns = [_turn(first[ray], side[pair]) for side in pairs]
    like = np.max([*turns, 2 * _apart(first[ray], between[pair])], axis=0) < _NEAR
    own = leads[:, np.searchsorted(flashes, first.flash)]
    sure = np.max([_apart(first, known[lead]) for lead in own], axis=0) < _ALIKE
    first = first[sure] + _unfocused(link, first[np.setdiff1d(ray[like], np.flatnonzero(sure))])
    return found[np.isin(found.flash, first.flash)]


def _unwound(link: Link, rays: Rays) -> Rays:
    """Round a torus no focus betrays a later image, so those a lap either way are tried, for as
    long as one comes sooner."""
    loops, first = link.optics.loops, _earliest(link, rays, 1)
    laps = np.array([k for k in itertools.product((-1, 0, 1), repeat=len(loops)) if any(k)])
    for _ in range(_MOST_LAPS if loops else 0):
        if not len(first):
            break
        guesses = first[np.repeat(np.arange(len(first)), len(laps))]
        shift = np.zeros((len(guesses), link.optics.n))
        shift[:, loops] = np.tile(laps, (len(first), 1)) * link.optics.space.periods(link.p)[loops]
        guesses = fan.shifted(link, guesses, shift)
        rays = _earliest(link, rays + aimed(link, guesses, ROUGH, rays), _RIVALS)
        best = rays[np.searchsorted(rays.flash, first.flash)]
        first = best[best.length < (1 - _ONE_LAP) * first.length]
    return rays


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
    q, order = link.sense * first.q, slice(None, None, -link.sense)
    return q - np.minimum.accumulate(q[order])[order] > _TIED * np.ptp(link.receiver.ends)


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
                hopeful = np.logical_or(*np.isin(flashes[sides], known.flash))
                found += _cold(link, flashes[middle[rest]], hopeful[rest])
            told.append(f"{rest.sum()} from cold")
        known, done = known + found, np.union1d(done, middle)
    first = _sharpened(link, _unwound(link, known))
    return first[~_overtaken(link, first)]
