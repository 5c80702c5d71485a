"""A flash's whole wavefront, by wavefront construction (Vinje, Iversen and Gjoystdal 1993).

The directions in which light sets out are divided into cells: arcs of a circle, or triangles on a
sphere. Rays are traced from the corners of each cell. A cell is halved, by new rays from the
source, for as long as its part of the front may cross the receiver, or its rays
remain far apart. Every cell that is left gives a guess at one image of the flash.
"""

from dataclasses import dataclass, fields
from itertools import combinations, product

import numpy as np

from twinopt.interrupts import checkpoint
from twinopt.numerics.kernel import Array
from twinopt.numerics.shooting import growth_factors
from twinopt.solvers.light.aiming import ROUGH, whole_periods
from twinopt.solvers.light.link import Link, Rays, across

RESOLUTION = 1e-4
"""Of the front's radius. Two images that are closer than this arrive within its square, 1e-8."""

AHEAD = 1.25
"""A front's reach, over the length of the earliest ray known."""

_TOLERANCE = RESOLUTION / 100  # of the integrator, so that its noise does not count as structure
_STAGES = 8  # of the front's growth; a ray may pass the receiver once in each
_MOST_STEPS = 200  # in one stage, which stops a ray that a black hole has caught
# Of a beam's area in flat space: rays run on until they regain it, so that a cell with a conjugate
# point in it still has smooth corners.
_PAST_FOCUS = 0.5
_LOOKS = 256  # samples of the receiver, who is taken to move evenly between them
_FIRST_HALVINGS = 0, 4, 3  # of every cell, by the dimension: to 6 degrees apart, or 11 on a sphere
_MOST_HALVINGS = 24  # to 1e-7 radians, below which aiming cannot tell rays apart
_MOST_RAYS = 6000  # of one flash: a few seconds' work
_STRETCH = 3  # times the median gap: neighbouring rays have parted if they are farther apart
# Of the radius: the least gap between such rays, and the least by which a new ray between them must
# come nearer to the receiver. Less is within the ordinary curvature of the first mesh's cells.
_GAP, _GAIN = 0.05, 0.005
# Near an Einstein ring, cells all round it hold the receiver. Where there are more than _RING, they
# are resolved less finely, and rays are aimed from all of them.
_RING, _ON_A_RING = 200, 30 * RESOLUTION
_LINEAR = 0.1  # of a cell's size: the bend with which Newton's method still converges from it

# The corners of a cell's halves or quarters, among its own corners and then its edges' midpoints.
_CHILDREN = [[0]], [[0, 2], [2, 1]], [[0, 3, 4], [3, 1, 5], [4, 5, 2], [3, 5, 4]]


@dataclass(frozen=True)
class _Passes:
    """R rays, and where each comes closest to the receiver in each of P passes: one for each stage
    and each winding. The `miss` there, the ray's unit `heading` relative to her, and what is `left`
    of the miss at the end of the stage, are (R, P, E). The ray's `length` and `time` there are
    (R, P), as is whether it `lasts` to the end of the stage."""

    flash: Array
    direction: Array
    miss: Array
    heading: Array
    length: Array
    time: Array
    left: Array
    lasts: Array

    def __add__(self, more: "_Passes") -> "_Passes":
        names = [field.name for field in fields(self)]
        return _Passes(*(np.concatenate([getattr(self, k), getattr(more, k)]) for k in names))


@dataclass(frozen=True)
class Front:
    """`guesses` at every image. By flash, `soonest` is the least length at which any light of the
    front may meet the receiver, and `unresolved` the same for those parts that were not resolved.
    """

    guesses: Rays
    soonest: Array
    unresolved: Array


def _orthants(link: Link) -> tuple[Array, Array]:
    """The directions along each leg, (2 L, L), and the cells between them, (C, L). In the plane
    of a spherical metric, the light that goes the short way round is the first."""
    legs = len(link.optics.legs)
    cells = np.array(list(product(*[(i, i + legs) for i in range(legs)])))
    return np.vstack([np.eye(legs), -np.eye(legs)]), cells[
        (cells[:, -1] < legs) | (not link.optics.sphere)
    ]


def _aligned(link: Link, flashes: Array, corners: Array, known: Rays) -> Array:
    """Shape (F, R, L): the corners, reflected so that the first lies along each flash's known ray.
    The way out from just above a horizon might otherwise slip between them. A first reflection, in
    no special plane, keeps the rest from passing through an axis, where Jacobi fields are singular.
    """
    corners = np.tile(corners, (len(link.sent), 1, 1))
    if not link.optics.fields:
        return corners[flashes]

    def reflected(vectors: Array, normal: Array) -> Array:
        return vectors + 2 * _closest(vectors, normal)[..., None] * normal

    corners = reflected(corners, np.sqrt([2, 3, 5])[: corners.shape[-1]])
    own = corners[known.flash]
    corners[known.flash] = reflected(own, own[:, :1] - known.direction[:, None])
    return corners[flashes]


def _states(link: Link, rays: Rays) -> Array:
    """At the flashes, with Jacobi fields in an order that makes the beam's area negative until it
    has passed a conjugate point."""
    if not link.optics.fields:
        return link.states(rays)
    ways = across(rays.direction)
    frame = np.concatenate([rays.direction[:, None], ways], axis=1)
    handedness = np.sign(np.linalg.det(frame) * np.linalg.det(link.legs[rays.flash]))
    ways[:, 0] *= link.sense * handedness[:, None]
    return link.states(rays, ways)


class _Tracer:
    """Traces rays of some flashes, each to its flash's `reach`, and compares them with the receiver
    at equal coordinate times. Misses are in units of the reach."""

    def __init__(self, link: Link, flashes: Array, reach: Array, known: Rays) -> None:
        self.link, self.reach, optics = link, np.full(len(link.sent), np.nan), link.optics
        self.reach[flashes], self._row = reach, np.zeros(len(link.sent), int)
        self._row[flashes] = np.arange(len(flashes))
        self._span = link.sense * self.reach / link.w[:, 0]
        shares = np.append(np.linspace(0, 1, _LOOKS), 1 / AHEAD)
        q = link.receiver.near(link.x[flashes, :1] + self._span[flashes, None] * shares)
        q[:, -1] = q[:, -1].clip(*link.receiver.ends)
        at, own = link.receiver.at(q.ravel()), np.repeat(flashes, len(shares))
        self._table = link.turned(own, at.x, at.v)[0].reshape(*q.shape, -1)
        """Her events at even times, and last the one at which the light is expected."""
        self._embed, self._units = optics.unrolled
        self._weights = link.weights(flashes, self._table[:, -1], self._units)
        self.shifts = whole_periods(link, 1)
        if optics.loops:
            # They are counted from the image of her that a known ray meets, or else the nearest.
            x, period = link.x.copy(), optics.space.periods(link.p)[optics.loops]
            x[known.flash] = link.trace(known, ROUGH.tolerance, ROUGH.steps).y[:, : optics.n]
            apart = (self._table[:, -1:] - x[flashes, None])[..., optics.loops]
            self._table[..., optics.loops] -= np.rint(apart / period) * period

    def _miss(self, flash: Array, x: Array, shift: Array, is_still: bool = False) -> Array:
        """From the receiver to events of rays, whose time is counted from the flash. If she
        `is_still`, she waits where the light is expected."""
        link, row = self.link, self._row[flash]
        look = np.nan_to_num(x[..., 0] / self._span[flash]).clip(0, 1)
        index = (look * (_LOOKS - 1)).astype(int).clip(max=_LOOKS - 2)
        before, after = self._table[row, index], self._table[row, index + 1]
        there = before + (look * (_LOOKS - 1) - index)[..., None] * (after - before) + shift
        there = np.where(is_still, self._table[row, -1] + shift, there)
        there[..., 0] = x[..., 0]
        both = np.stack(np.broadcast_arrays(x, there))
        # An angle is a short length for a ray that is far nearer to the centre than she is.
        own = np.broadcast_to(flash, x.shape[:-1]).ravel()
        near = link.weights(own, link.events(own, x.reshape(len(own), -1)), self._units)
        weights = np.fmin(self._weights[row], near.reshape(*x.shape[:-1], -1))
        miss = np.subtract(*self._embed(both, np.zeros(1), link.p)[0])
        return miss * weights / self.reach[flash, None]

    def _segments(self, rays: Rays) -> tuple[Array, Array, Array]:
        """M steps, sorted by their `key`, which numbers each stage of each ray; and s, (2, M),
        and y, (2, M, 2 n), at both their ends. A stage ends with a step of no length, so that a ray
        that has stopped stays where it did."""
        link, count = self.link, len(rays)
        y, q = _states(link, rays), link.constants(rays.flash, _PAST_FOCUS)
        s, live, points = np.zeros(count), np.arange(count), []
        for stage in range(_STAGES):
            stop = rays.length * (stage + 1) / _STAGES
            flown = link.optics.trace(
                link.optics.front,
                y[live],
                q[live],
                stop[live],
                _TOLERANCE,
                _MOST_STEPS,
                True,
                s[live],
            )
            steps, s[live], y[live] = flown.steps, flown.s, flown.y
            points.append((live[steps.flight] * _STAGES + stage, steps.s, steps.y))
            points.append((np.arange(count) * _STAGES + stage, s.copy(), y.copy()))
            live = np.flatnonzero(s >= stop)
        key, s, y = map(np.concatenate, zip(*points, strict=True))
        order = np.argsort(key, kind="stable")
        following = np.arange(len(key)) + (np.diff(key[order], append=-1) == 0)
        ends = np.array([order, order[following]])
        return key[order], s[ends], y[ends, : 2 * link.optics.n]

    def __call__(self, flash: Array, direction: Array) -> _Passes:
        link, count = self.link, len(flash)
        key, s, y = self._segments(Rays(flash, direction, *[self.reach[flash]] * 2))
        own, x = flash[key // _STAGES], y[..., : link.optics.n]
        # First the step whose chord passes closest, in each stage and for each winding.
        first, last = self._miss(own[:, None], x[:, :, None], self.shifts)
        share = _closest(first, last - first).clip(0, 1)
        distance = np.linalg.norm(first + share[..., None] * (last - first), axis=-1)
        starts = np.flatnonzero(np.diff(key, prepend=-1))
        is_least = ~(distance > np.fmin.reduceat(distance, starts)[key])
        step = np.minimum.reduceat(np.where(is_least.T, np.arange(len(key)), len(key)).T, starts)
        share, h = np.take_along_axis(share, step, axis=0), (s[1] - s[0])[step]
        # Then the closest point on Hermite's cubic through that step, by Gauss-Newton iterations.
        rise = link.optics.slope(y[:, step], link.constants(own)[step])[0] * h[..., None]
        chord, rise = (x[1] - x[0])[step], np.nan_to_num(rise)
        stage = s[0, starts, None], s[1, np.append(starts[1:], len(key)) - 1, None]
        limits = [np.nan_to_num((end - s[0, step]) / h).clip(-0.5, 1.5) for end in stage]
        for _ in range(3):
            at = (share + np.array([0, RESOLUTION])[:, None, None])[..., None]
            bend = (1 - at) * (rise[0] - chord) - at * (rise[1] - chord)
            event = x[0, step] + at * (chord + (1 - at) * bend)
            miss, ahead = self._miss(own[step], event, self.shifts)
            slope = (ahead - miss) / RESOLUTION
            move = (share + _closest(miss, slope)).clip(*limits) - share
            share, miss = share + move, miss + move[..., None] * slope
        length, time = (v.reshape(count, -1) for v in (s[0, step] + share * h, event[0, ..., 0]))
        miss = np.nan_to_num(miss).reshape(*length.shape, miss.shape[-1])
        heading = (slope / np.linalg.norm(slope, axis=-1, keepdims=True)).reshape(miss.shape)
        final = np.diff(key, append=-1) != 0
        left = self._miss(own[final, None], x[1, final, None], self.shifts, is_still=True)
        left = np.nan_to_num(left).reshape(miss.shape)
        ends = self.reach[flash, None] * np.arange(1, _STAGES + 1) / _STAGES
        lasts = (stage[1].reshape(ends.shape) >= ends).repeat(len(self.shifts), axis=1)
        return _Passes(flash, direction, miss, heading, length, time, left, lasts)


def _closest(miss: Array, slope: Array) -> Array:
    """The multiple of the slope that makes the miss least."""
    share = -(miss * slope).sum(axis=-1) / (slope**2).sum(axis=-1)
    return np.nan_to_num(share, posinf=0, neginf=0)


def _sagitta(corners: Array, headings: Array) -> Array:
    """Shape (C, 1, E): four times how far along its rays the receiver may lie from a cell.

    A ray's miss is at right angles to its heading. So if two rays pass her on either side, a
    distance d apart and with an angle a between their headings, the chord between their closest
    points passes up to a d/4 in front of her or behind, although a ray between them meets her.
    """
    edge, angle = (
        np.linalg.norm(v - np.roll(v, 1, axis=1), axis=-1, keepdims=True)
        for v in (corners, headings)
    )
    along = np.nan_to_num(headings).mean(axis=1, keepdims=True)
    return along * np.nan_to_num(angle * edge).max(axis=1, keepdims=True)


def _may_hold(corners: Array, bends: Array, is_curved: bool) -> Array:
    """Whether the origin is in two boxes round each cell's corners, (C, L, E): along the chart's
    axes and along their principal ones. Each has room for the parent cell's `bends`, (C, K, E),
    which are four times its own where the front is smooth, and for a share of the shortest edge,
    in case of an inflection."""
    bends, centre = bends * is_curved, corners.mean(axis=1, keepdims=True)
    edge = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=-1).min(axis=1)
    spread = np.concatenate([corners - centre, bends], axis=1)
    pad = _TOLERANCE + _LINEAR * edge * is_curved

    def along(axes: Array, which: Array | slice) -> Array:
        places = corners[which] @ axes
        room = np.abs(bends[which] @ axes).max(axis=1, initial=0) + pad[which, None]
        return ((places.min(axis=1) <= room) & (places.max(axis=1) >= -room)).all(axis=1)

    holds = along(np.eye(corners.shape[-1]), slice(None))
    holds[holds] = along(np.linalg.eigh(spread[holds].swapaxes(1, 2) @ spread[holds])[1], holds)
    return holds


def _parting(
    rays: _Passes, points: Array, passes: Array, edges: Array, usual: Array
) -> tuple[Array, Array]:
    """Whether each cell is to be halved wherever the receiver is, since the light between its rays
    may be anywhere; and whether such light has been seen to gain on them.

    Rays part on every side of one that a warp bubble carries along, or that enters a throat. That
    is a point among the directions, and costs little to close in on. Rays that part along a line,
    as beside a cosmic string, are followed only while a new one comes nearer to her than both its
    neighbours.
    """
    left = rays.left[points, passes[:, None]]
    gap, angle = (
        np.linalg.norm(np.diff(v[:, edges], axis=2)[:, :, 0], axis=-1)
        for v in (left, rays.direction[points])
    )
    legs, distance = rays.direction.shape[1], np.linalg.norm(left, axis=-1)
    # In flat space no ray is more than two radii from her. Farther off, gaps count in proportion.
    radius = np.maximum(distance.min(axis=1, keepdims=True) / 2, 1)
    least = np.maximum(_STRETCH * usual[:, None] * angle, _GAP * radius)
    nearer = distance[:, edges].min(axis=2) - distance[:, legs:]
    lasts = rays.lasts[points, passes[:, None]]
    gains = ((gap > least) & (nearer > _GAIN) & lasts[:, legs:]).any(axis=1)
    # A cell that is stretched in every direction has no small singular value.
    parts = (gap > least).all(axis=1) & lasts.any(axis=1) & (legs > 1)
    widths = np.linalg.svd(left[parts, 1:legs] - left[parts, :1], compute_uv=False)
    parts[parts] = (widths > least[parts].min(axis=1, initial=np.inf)[:, None]).all(axis=1)
    return parts, gains


def _crossings(link: Link, rays: _Passes, cells: Array, passes: Array) -> tuple[Rays, Array]:
    """The ray of each cell that comes nearest to the receiver, by linear interpolation, and by how
    much it misses her."""
    own = cells, passes[:, None]
    corners, flash = rays.miss[own], rays.flash[cells[:, 0]]
    shares = -(corners[:, :1] @ np.linalg.pinv(corners[:, 1:] - corners[:, :1]))[:, 0]
    shares = np.column_stack([1 - shares.sum(axis=1), shares]).clip(0)
    shares /= shares.sum(axis=1, keepdims=True)
    direction = (shares[..., None] * rays.direction[cells]).sum(axis=1)
    length, time = ((shares * values[own]).sum(axis=1) for values in (rays.length, rays.time))
    direction /= np.linalg.norm(direction, axis=1, keepdims=True)
    miss = np.linalg.norm((shares[..., None] * corners).sum(axis=1), axis=1)
    return Rays(flash, direction, length, link.receiver.near(link.x[flash, 0] + time)), miss


def wavefronts(link: Link, flashes: Array, reach: Array, known: Rays) -> Front:
    """Of some flashes, each followed until its rays have the length `reach` or pass a focus."""
    trace, (corners, cells) = _Tracer(link, flashes, reach, known), _orthants(link)
    legs, count = corners.shape[1], len(flashes)
    edges = np.array(list(combinations(range(legs), 2)), int).reshape(-1, 2)
    children = np.array(_CHILDREN[legs - 1])

    def halved(cells: Array, direction: Array) -> tuple[Array, Array, Array]:
        """Each cell's corners and then its midpoints; and each new ray's neighbour and way."""
        pairs, index = np.unique(
            np.sort(cells[:, edges]) @ [len(direction), 1], return_inverse=True
        )
        first, second = np.divmod(pairs, len(direction))
        middle = direction[first] + direction[second]
        points = np.hstack([cells, len(direction) + index.reshape(len(cells), len(edges))])
        return points, first, middle / np.linalg.norm(middle, axis=1, keepdims=True)

    for _ in range(_FIRST_HALVINGS[legs - 1] - 1):
        points, _, middle = halved(cells, corners)
        corners, cells = np.vstack([corners, middle]), points[:, children].reshape(-1, legs)
    rays = trace(
        flashes.repeat(len(corners)), _aligned(link, flashes, corners, known).reshape(-1, legs)
    )
    # By flash and pass: the usual gap between neighbouring rays, for each radian between them.
    left, (a, b) = rays.left.reshape(count, len(corners), *rays.left.shape[1:]), cells[:, [0, -1]].T
    usual = np.zeros((len(link.sent), left.shape[2]))
    gaps = np.linalg.norm(left[:, a] - left[:, b], axis=-1)
    usual[flashes] = np.median(
        gaps / np.linalg.norm(corners[a] - corners[b], axis=1)[:, None], axis=1
    )
    cells = (cells + len(corners) * np.arange(count)[:, None, None]).reshape(-1, legs)
    every = np.arange(rays.miss.shape[1])
    cells, passes = cells.repeat(len(every), axis=0), np.tile(every, len(cells))
    guesses, (soonest, unresolved, met) = link.none(), np.full((3, len(link.sent)), np.inf)
    met[known.flash] = known.length

    for halvings in range(_FIRST_HALVINGS[legs - 1], _MOST_HALVINGS + 1):
        if not len(cells):
            break
        checkpoint()
        points, neighbour, middle = halved(cells, rays.direction)
        if len(middle):
            rays += trace(rays.flash[neighbour], middle)
        miss, stage = rays.miss[points, passes[:, None]], passes // (len(every) // _STAGES)
        ends = miss[:, edges]
        bends = miss[:, legs:] - ends.mean(axis=2)
        bend = np.linalg.norm(bends, axis=-1).max(axis=1, initial=0)
        parts, gains = _parting(rays, points, passes, edges, usual[rays.flash[cells[:, 0]], passes])
        size = np.linalg.norm(np.diff(ends, axis=2), axis=-1).max(axis=(1, 2), initial=0)
        owner = rays.flash[cells[:, 0]]
        allowed = np.where(
            (np.bincount(owner)[owner] > _RING) & (halvings > _FIRST_HALVINGS[legs - 1] + 1),
            _ON_A_RING,
            RESOLUTION,
        )
        is_resolved = bend <= np.clip(_LINEAR * size, _TOLERANCE, allowed)

        parent = np.arange(len(cells)).repeat(len(children))
        cells, passes = points[:, children].reshape(-1, legs), passes[parent]
        flash, gains, is_resolved = rays.flash[cells[:, 0]], gains[parent], is_resolved[parent]
        is_last = (np.bincount(rays.flash)[flash] > _MOST_RAYS) | (halvings == _MOST_HALVINGS)
        miss, heading = rays.miss[cells, passes[:, None]], rays.heading[cells, passes[:, None]]
        room = np.hstack([bends[parent], _sagitta(miss, heading)])
        holds = _may_hold(miss, room, halvings < _MOST_HALVINGS)
        done = holds & (is_resolved | is_last)
        nearest, short = _crossings(link, rays, cells[done], passes[done])
        np.minimum.at(soonest, nearest.flash, nearest.length + short * trace.reach[nearest.flash])
        guesses += nearest
        began = stage[parent] * trace.reach[flash] / _STAGES
        gains &= began <= met[flash]  # light that gains only later cannot be the first
        gains |= parts[parent] & (legs > 2) & is_last
        when = np.where(gains, began, rays.length[cells, passes[:, None]].min(axis=1))
        # A cell that is unresolved at the last halving lies across a tear in the front, as behind a
        # string. Its crossing is in `soonest`, and a corner beyond the tear says nothing of that.
        lost = is_last & (gains | (holds & ~is_resolved & (halvings < _MOST_HALVINGS)))
        np.minimum.at(unresolved, flash[lost], when[lost])
        # Well after a known ray, the front is only resolved enough to guess at a later image.
        is_late = when > np.sqrt(AHEAD) * met[flash]
        is_last |= (halvings >= _MOST_HALVINGS // 3) & ~parts[parent] & is_late
        again = ((holds & ~is_resolved) | gains | parts[parent]) & ~is_last
        cells, passes = cells[again], passes[again]
    soonest = np.minimum(soonest, unresolved)
    return Front(guesses[guesses.length > 0], soonest[flashes], unresolved[flashes])


def has_conjugate_point(link: Link, rays: Rays) -> Array:
    """Whether each ray has one, or for another reason stops before its end. Past a conjugate point
    a ray is inside its own light cone, so other light came before it (Hawking and Ellis,
    proposition 4.5.12)."""
    optics, start = link.optics, (_states(link, rays), link.constants(rays.flash))
    traced = optics.trace(
        optics.front, *start, rays.length, _TOLERANCE, _STAGES * _MOST_STEPS, True
    )
    found = traced.s < rays.length
    if optics.fields > 1:
        # Where both fields vanish together, on the axis of a round lens, the area keeps its sign.
        ray, y = traced.steps.flight, traced.steps.y
        is_last = np.diff(ray, append=-1) != 0
        after = np.where(is_last[:, None], traced.y[ray], np.roll(y, -1, axis=0))
        own = (traced.steps.s > 0) & ~found[ray]
        beams = (optics.beam(state[own], start[1][ray[own]])[0] for state in (y, after))
        found[ray[own][(growth_factors(*beams) < 0).any(axis=1)]] = True
    return found
