"""Bounds on the causal diamond: all that lies in the start's future and in the end's past.

The functions S used here are k.x - W(x^j), for a constant covector k and one coordinate x^j. The
range of x^j is cut into cells. In each, bounds on the metric give the greatest slope of W for
which dS is causal. So moving along x^j has a least cost in k.x, of which a path has only
k.(end - start) to spend, and cells that cost more to visit are not in the diamond.

In a static, spherical metric k.x = t - b phi, and W is the radial action of light with impact
parameter b, so the bound converges to the true time of light as the cells shrink. In a uniform
universe x^j is the time, and W is the conformal time. Every function here needs t to be a time
function.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from twinopt.interrupts import checkpoint
from twinopt.numerics.intervals import Interval
from twinopt.numerics.kernel import Array
from twinopt.problem.problem import FOR_EVER
from twinopt.verify.causality.cones import Cones
from twinopt.verify.causality.surfaces import with_range

# The cells along x^j, and the parts of each other variable, by how many others the metric uses.
# That makes about 2,000 boxes; with no other variable, the bound is within 0.3% of the true time.
_CELLS, _PARTS = (1024, 128, 32, 16, 16), (1, 16, 8, 5, 3)
# The metric is bounded anew over what is left of the box, while that is less than this share.
_ROUNDS, _SHRUNK = 3, 0.8
# The first cells widen away from each event, from this share of its coordinate, by this ratio.
_FINEST, _WIDEST = 1e-6, 1.15
_GROWTH, _MOST_GROWTHS = 4, 8  # of a trial box that paths may leave, before it takes in all
_ROUNDING = 1e-13  # of sums and roots in doubles, relative to their terms
_UNBOUNDED = 1e150  # stands for an infinite bound; its square is still a double
_PROHIBITIVE = 1e3  # times what a path can spend: a greater cost would only spoil sums
# Impact parameters: a scan for the greatest that light at the start can have, even shares of
# that, and then shares of the way up from the greatest that holds in all the cells that are left.
_SCAN, _EVEN, _ABOVE = 2.0 ** np.arange(-20, 20, 0.5), np.linspace(0, 1, 25), 3.0 ** -np.arange(9)
_MOST_RAISES = 8


def _slopes(middle: Array, radius: Array, j: int, k: Array) -> Array:
    """Shape (2, K, N): the greatest w for which k - w dx^j, and then k + w dx^j, is future causal
    all over each of N boxes, or NaN. The inverse metric is within `radius` of `middle`, (n, n, N).

    The condition is A w^2 - 2 B w + C <= 0, and the product with dt must not be positive.
    """
    size, pairs = np.abs(k), (k[:, :, None] * k[:, None]).reshape(len(k), -1)
    a = middle[j, j] + radius[j, j]
    b, spread = k @ middle[j], size @ radius[j]
    c = pairs @ np.concatenate(middle) + np.abs(pairs) @ np.concatenate(radius)
    with_time = k @ middle[0] + size @ radius[0]

    def root(b: Array) -> Array:
        d = np.sqrt(b**2 - a * c)
        return np.where(b >= 0, (b + d) / a, c / (b - d))

    def slope(sense: int) -> Array:
        positive, negative = root(sense * b - spread), root(sense * b + spread)
        w = np.where(positive >= 0, positive, np.where(negative <= 0, negative, np.nan))
        drift = sense * middle[0, j]
        w = np.where(with_time - w * drift + np.abs(w) * radius[0, j] <= 0, w, np.nan)
        is_barred = ((a <= 0) & (drift > radius[0, j])) | (j == 0 and sense < 0)
        return np.where(is_barred, np.inf, w)

    return np.array([slope(1), slope(-1)])


@dataclass(frozen=True)
class _Profile:
    """The bounds in C cells along x^j, each in S parts, (n, n, C, S). `starts` and `ends`,
    (C + 1,), mark the edges that lie in the boxes of the two events."""

    j: int
    edges: Array
    middle: Array
    radius: Array
    outside: Array
    starts: Array
    ends: Array

    def __getitem__(self, cells: slice) -> "_Profile":
        edges = slice(cells.start, cells.stop + 1)
        bounds = self.middle[:, :, cells], self.radius[:, :, cells], self.outside[cells]
        return _Profile(self.j, self.edges[edges], *bounds, self.starts[edges], self.ends[edges])

    def costs(self, k: Array) -> Array:
        """Shape (2, K, C): the least k.dx for a unit of x^j upwards, and downwards; NaN where no
        bound is known, or where going to and fro might gain."""
        flat = (v.reshape(*v.shape[:2], -1) for v in (self.middle, self.radius))
        slopes = _slopes(next(flat), next(flat), self.j, k).reshape(2, len(k), *self.outside.shape)
        is_time = ~k[:, 1:].any(axis=1) & (k[:, 0] > 0)
        slopes[:, is_time] = np.fmax(slopes[:, is_time], 0)
        least = np.where(self.outside, np.inf, slopes).min(axis=-1)
        least = np.where(self.outside.all(axis=-1), 0, least)
        return np.where(least.sum(axis=0) >= 0, least, np.nan)

    def journeys(self, costs: Array, size: Array) -> tuple[Array, Array]:
        """Each (K, C + 1): the least cost from the start to each edge, and from there to the end.
        `size`, (K,), is that of the terms of k.(end - start)."""
        steps = np.minimum(costs * np.diff(self.edges), _PROHIBITIVE * size[:, None])
        up, down = np.cumsum(np.insert(steps, 0, 0, axis=-1), axis=-1)
        rounding = _ROUNDING * (np.abs(steps).sum(axis=(0, 2)) + size)[:, None]

        def least(marked: Array, rising: Array, falling: Array) -> Array:
            below = np.maximum.accumulate(np.where(marked, rising, -np.inf), axis=1)
            above = np.minimum.accumulate(np.where(marked, falling, np.inf)[:, ::-1], axis=1)
            return np.minimum(rising - below, above[:, ::-1] - falling) - rounding

        return least(self.starts, up, down), least(self.ends, down, up)

    def within(self, allowed: Array) -> slice | None:
        """The cells that hold every unbroken run of allowed ones from the start to the end."""
        run = np.where(allowed, np.cumsum(~allowed), -1)
        touched = (set(run[marked[:-1] | marked[1:]]) for marked in (self.starts, self.ends))
        kept = np.flatnonzero(np.isin(run, list(set.intersection(*touched) - {-1})))
        return slice(kept[0], kept[-1] + 1) if len(kept) else None


class Fronts:
    """For paths between two boxes of events, which stay within an `extent`."""

    def __init__(self, cones: Cones, start: Interval, end: Interval, extent: Interval) -> None:
        self.cones, self.start, self.end, self.extent, n = cones, start, end, extent, cones.n
        self.gap, self.used = (end - start)[:n], cones.speeds.used
        self.profiled = [i for i in range(1, n) if self.used[i] and i not in cones.space.periodic]
        self._time = np.eye(n)[:1]
        self._inverse = cones.speeds.at(start.middle)[: n * n].reshape(n, n)
        self._densities: dict[int, tuple[Array, Array]] = {}

    def _edges(self, box: Interval, j: int, count: int) -> Array:
        """At first, even and also graded towards both events; later, where the costs vary."""
        lo, hi = box.lo[j], box.hi[j]
        marks = np.clip(
            [self.start.lo[j], self.start.hi[j], self.end.lo[j], self.end.hi[j]], lo, hi
        )
        if j in self._densities:
            old, total = self._densities[j]
            first, last = np.interp([lo, hi], old, total)
            graded = np.interp(np.linspace(first, last, count), total, old)
        else:
            least = _FINEST * min(hi - lo, np.abs(marks[:3]).max() or hi - lo)
            steps = np.log((hi - lo) / least) / np.log(_WIDEST)
            offsets = np.geomspace(
                least, hi - lo, int(np.clip(steps * count / _CELLS[0], count // 8, count))
            )
            graded = marks[[0, 2], None] + np.append(offsets, -offsets)
        edges = np.concatenate([np.linspace(lo, hi, count // 2), graded.ravel(), marks])
        return np.unique(edges.clip(lo, hi))

    def _profile(self, box: Interval, j: int) -> _Profile:
        others = [i for i in np.flatnonzero(self.used & (box.width > 0)).tolist() if i != j]
        level = min(len(others), len(_CELLS) - 1)
        edges = self._edges(box, j, _CELLS[level] if self.used[j] else 8)
        parts = box[None]
        for i in others[:level]:
            cuts = np.linspace(box.lo[i], box.hi[i], _PARTS[level] + 1)[:, None]
            parts = with_range(parts, i, cuts[:-1], cuts[1:])
            parts = Interval(*(v.reshape(-1, len(self.used)) for v in (parts.lo, parts.hi)))
        inverse, outside = self.cones.bounds(
            with_range(parts, j, edges[:-1, None], edges[1:, None])
        )
        inverse = Interval(*(v.clip(-_UNBOUNDED, _UNBOUNDED) for v in (inverse.lo, inverse.hi)))
        radius = inverse.width / 2 + _ROUNDING * inverse.magnitude
        marked = (
            (edges >= min(event.lo[j], edges[-1])) & (edges <= max(event.hi[j], edges[0]))
            for event in (self.start, self.end)
        )
        middle, radius = (v.transpose(2, 3, 0, 1).copy() for v in (inverse.middle, radius))
        return _Profile(j, edges, middle, radius, outside, *marked)

    def enclosing(self) -> Interval:
        """A box that no path leaves. A trial box grows until reaching any of its faces and
        returning from any would take too long, however fast light may be outside it."""
        start, end, extent, n = self.start, self.end, self.extent, self.cones.n
        duration = self.gap.hi[:1]
        speed = np.sqrt(np.abs(self._inverse.diagonal())) + np.abs(self._inverse[0])
        lo, hi = extent.lo.copy(), extent.hi.copy()
        hi[0] = end.hi[0]
        for i in self.cones.space.periodic:
            period = self.cones.space.periods(np.array([start.lo[n:], start.hi[n:]]))[:, i].max()
            # One period would do, but a formula may be periodic only near the events.
            ends = [
                x for x in (start.lo[i], start.hi[i], end.lo[i], end.hi[i]) if abs(x) < FOR_EVER
            ]
            lo[i], hi[i] = min(ends, default=0) - period, max(ends, default=0) + period
        which = self.profiled
        given = np.where(end.width < FOR_EVER, [end.lo, end.hi], [start.lo, start.hi])
        hull = np.array([np.minimum(start.lo, given[0]), np.maximum(start.hi, given[1])])[:, which]
        limits = np.array([extent.lo, extent.hi])[:, which]
        room = np.fmax(speed[which] * duration, np.abs(hull).max(axis=0) * _FINEST)
        room = np.where(room > 0, room, np.inf) * [[-1], [1]]
        for growths in itertools.count(1) if which else ():
            checkpoint()
            lo[which], hi[which] = faces = (hull + room).clip(*limits)
            profiles = (self._profile(Interval(lo, hi), j) for j in which)
            both = [np.array(p.journeys(p.costs(self._time), duration))[:, 0] for p in profiles]
            times = np.array([own[:, [0, -1]] for own in both]).transpose(1, 2, 0)
            leaving, returning = np.where(faces == limits, np.inf, times)
            is_open = np.minimum(leaving + returning.min(), returning + leaving.min()) <= duration
            if not is_open.any():
                break
            room = room * np.where(is_open, _GROWTH if growths < _MOST_GROWTHS else np.inf, 1)
        return Interval(lo, hi)

    def _directions(self, j: int) -> list[Array]:
        """Covectors across x^j that point along the trip, as the start's own metric lowers it. The
        second leaves out the azimuths, whose speed has no bound if the box holds their axis."""
        inverse, gap = self._inverse, self.gap
        nearest = np.clip(0, gap.lo, gap.hi)
        if inverse[0, 0] and gap.hi[0] < FOR_EVER / 2:
            nearest = np.where(gap.width < FOR_EVER / 2, nearest + inverse[0] * gap.hi[0], nearest)
        found: list[Array] = []
        for dropped in ([], self.cones.space.periodic):
            own = [i for i in range(1, len(nearest)) if nearest[i] and i not in (j, *dropped)]
            m = np.zeros(len(nearest))
            spread = (inverse + np.outer(inverse[0], inverse[0]))[np.ix_(own, own)]
            if own and np.isfinite(spread).all() and (spread.diagonal() > 0).all():
                scale = np.sqrt(spread.diagonal())
                m[own] = np.linalg.pinv(spread / np.outer(scale, scale)) @ (nearest[own] / scale)
                m[own] /= scale
            m[np.abs(np.where(m > 0, gap.lo, gap.hi)) > FOR_EVER / 2] = 0
            found += [m] * (bool(m.any()) and not any((m == old).all() for old in found))
        return found

    def _narrowed(self, profile: _Profile, k: Array) -> tuple[_Profile | None, Array]:
        """Less the cells that any of K covectors excludes; and which of those hold in what is
        left. Each needs bounds in every cell that a path may visit, so they take effect in turn."""
        gap = Interval(np.where(k > 0, self.gap.hi, self.gap.lo)) * k
        budget, size, costs = gap.sum().hi, gap.magnitude.sum(axis=1), profile.costs(k)
        self._note(profile, costs, size)
        applied = np.zeros(len(k), bool)
        while (new := ~np.isnan(costs).any(axis=(0, 2)) & ~applied).any():
            via = np.add(*profile.journeys(costs[:, new], size[new]))
            excluded = (np.minimum(via[:, :-1], via[:, 1:]) > budget[new, None]).any(axis=0)
            if (cells := profile.within(np.logical_not(excluded))) is None:
                return None, applied
            profile, costs, applied = profile[cells], costs[..., cells], applied | new
        return profile, applied

    def _note(self, profile: _Profile, costs: Array, size: Array) -> None:
        """Where the next cells should go. A cell's bound falls short by about its width times the
        change of cost across it, so the square root of that is spread evenly."""
        widths, edges = np.diff(profile.edges), profile.edges
        steps = np.abs(np.diff(np.nan_to_num(costs[0, 0], posinf=0)))
        shortfall = np.maximum(np.append(steps, 0), np.append(0, steps)) * widths
        weights = np.sqrt(np.minimum(shortfall / size[0], 1)) + _ROUNDING
        self._densities.setdefault(profile.j, (edges, np.append(0, np.cumsum(weights))))

    def _along(self, profile: _Profile) -> _Profile | None:
        """What is left of a profile after every covector has been tried on it."""
        directions, left = self._directions(profile.j), profile
        if not profile.j:
            return self._narrowed(profile, -np.array(directions))[0] if directions else profile
        if not (found := self._narrowed(left, self._time)[0]):
            return None
        left = found
        for m in directions:
            m = m / np.sqrt(np.abs(m) @ np.abs(self._inverse) @ np.abs(m))
            cell = min(int(left.starts.argmax()), len(left.edges) - 2)
            holds = ~np.isnan(left[cell : cell + 1].costs(self._time - _SCAN[:, None] * m))[0, :, 0]
            top = _SCAN[np.logical_and.accumulate(holds)].max(initial=0) * _SCAN[1] / _SCAN[0]
            impacts, best = top * _EVEN[1:], 0.0
            for _ in range(_MOST_RAISES if top else 0):
                found, applied = self._narrowed(left, self._time - impacts[:, None] * m)
                if not found:
                    return None
                left, last, best = found, best, impacts[applied].max(initial=best)
                if best - last < _ABOVE[-2] * top:
                    break
                impacts = best + (top - best) * _ABOVE
        return left

    def diamond(self, box: Interval) -> Interval | None:
        """What is left of an `enclosing` box; None if nothing is, so that there is no path."""
        for _ in range(_ROUNDS):
            before = box
            for j in [*self.profiled, *[0] * bool(self.used[0] or not self.profiled)]:
                checkpoint()
                profile = self._profile(box, j)
                self._densities.pop(j, None)
                if not (left := self._along(profile)):
                    return None
                box = with_range(box, j, left.edges[0], left.edges[-1])
            # With one variable, finer cells alone may settle it. With more, only a smaller box can.
            if self.used.sum() > 1 and (box.width >= _SHRUNK * before.width).all():
                break
        return box
