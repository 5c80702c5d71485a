"""Cutting a curve's intervals into stretches on which nothing can hide between the samples.

A stretch is cut while some formula may have a kink or a feature narrower than the samples' spacing
on it, or while its bounds are too wide to show what the caller needs.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from twinopt.interrupts import checkpoint
from twinopt.numerics.intervals import Interval
from twinopt.numerics.kernel import EPSILON, Array
from twinopt.numerics.variation import Bounds, Boxes, Variation

# Between its samples a polynomial leaves their range by at most (Lebesgue's constant - 1)/2 times
# that range. The constant is below three for the samples that are used here.
_OVERSHOOT = 1.0
_SEEN = 1.5  # times a feature's width: samples no further apart than this fall on it
_POINTS = np.linspace(0, 1, 5)  # of a stretch, from which it is enclosed
_READ_AT = np.array([0.03, 0.27, 0.5, 0.73, 0.97])  # clear of a kink at its ends
_NARROWEST = 1e-11  # of an interval: rounding would soon move the samples by their own spacing
_ROUNDING = 2 * EPSILON  # of a sample
_POINTLIKE = 128  # roundings: a stretch over which no variable moves further is as good as a point
_AT_EDGE = 1e-6  # of an interval: a kink so near to its edge is where a solver should put it
_GROUPS = 64  # twice so many boxes cost hardly more to bound than one
_FEW = 64  # stretches, which are cut into 16 parts to save rounds; more are cut into 4
_MOST, _MOST_KINKS = 60_000, 5000  # stretches to cut in one round, which takes about a second
# A sample stands for its own stretch. Below this share of an interval that counts in its favour,
# so that a sliver on the wrong side of a kink does no harm.
_SLIVER = 1e-4

Along = Callable[[Array, Array], tuple[Array, Array]]
"""The variables and their derivatives by xi, each (S, K, v), at fractions xi, (K,) or (S, K), of
the intervals numbered `among`, (S,)."""


@dataclass(frozen=True)
class Stretches:
    """S parts of intervals, each from xi = `low` to `high` in the interval numbered `among`."""

    among: Array
    low: Array
    high: Array

    def __len__(self) -> int:
        return len(self.among)

    def __getitem__(self, which: Array) -> "Stretches":
        return Stretches(self.among[which], self.low[which], self.high[which])

    @property
    def width(self) -> Array:
        return self.high - self.low

    def at(self, fractions: Array) -> Array:
        return self.low[:, None] + self.width[:, None] * fractions

    @property
    def samples(self) -> Array:
        """Shape (S, K): values of xi that together show all that happens on the stretches."""
        return self.at(_READ_AT)

    @property
    def weights(self) -> Array:
        """Shape (S,): how much a defect at those samples counts."""
        return np.minimum(self.width / _SLIVER, 1)

    def cut(self) -> "Stretches":
        """Slightly unevenly, since a symmetric path meets a pole at a round fraction."""
        parts = 16 if len(self) <= _FEW else 4
        xi = self.at(np.linspace(0, 1, parts + 1) ** 1.03)
        xi[:, -1] = self.high
        return Stretches(np.repeat(self.among, parts), xi[:, :-1].ravel(), xi[:, 1:].ravel())


@dataclass(frozen=True)
class Cover:
    """The `stretches` of those intervals that had to be cut. The other fields are (S,)."""

    stretches: Stretches
    sharpness: Array  # the samples' spacing over what would do; above one where cutting stopped
    kinked: Array
    unshown: Array  # the bounds did not show what was needed
    narrowest: Array  # it can be cut no more; otherwise what is left open was too much work


Needs = Callable[[Array, Bounds], tuple[Array, Array]]
"""On which of S stretches the bounds show what is needed, and on which they refute it, given the
interval that each lies in."""


def enclosed(xi: Array, values: Array, slopes: Array, constants: Array) -> Boxes:
    """From samples, (S, K, v), at fractions xi, (K,), of each stretch. The curve must be close to
    a polynomial that those determine, as a solver's is."""
    values, slopes = (np.ascontiguousarray(v.swapaxes(0, 1)) for v in (values, slopes))
    least, most = slopes.min(axis=0), slopes.max(axis=0)
    spread = _OVERSHOOT * (most - least)
    slope = Interval(least - spread, most + spread)
    # A variable that is monotonic has its extremes at the ends.
    turning = (slope.lo < 0) & (slope.hi > 0)
    pad = np.where(turning, slope.magnitude * np.diff(xi).max() / 2, 0)
    lo, hi, centre = values.min(axis=0) - pad, values.max(axis=0) + pad, values[len(xi) // 2]
    rim = 2 * max(xi[0], 1 - xi[-1]) * slope.magnitude
    lo, hi = np.array([lo - rim, lo, centre]), np.array([hi + rim, hi, centre])
    lo, hi = lo - _ROUNDING * np.abs(lo), hi + _ROUNDING * np.abs(hi)
    return Boxes(Interval(lo, hi), slope, Interval(constants))


def _are_points(boxes: Boxes) -> Array:
    rounding = _POINTLIKE * _ROUNDING * np.abs(boxes.values.lo[-1])
    return np.asarray((boxes.slopes.magnitude <= rounding).all(axis=1))


def _taken(boxes: Boxes, which: Array) -> Boxes:
    parts = vars(boxes).values()
    return Boxes(*(Interval(x.lo[..., which, :], x.hi[..., which, :]) for x in parts))


def _hulls(boxes: Boxes, starts: Array) -> Boxes:
    """One box for each run of boxes."""
    return Boxes(
        *(
            Interval(np.minimum.reduceat(x.lo, starts, -2), np.maximum.reduceat(x.hi, starts, -2))
            for x in vars(boxes).values()
        )
    )


@dataclass(frozen=True)
class Scan:
    """`constants` is (M, k), by interval. Only the first `watched` formulas are searched for
    features. `needs` is asked about groups of intervals too, each under the number -1.
    `ignores` tells where a formula may be singular, given which stretches are narrowest."""

    variation: Variation
    along: Along
    constants: Array
    watched: int | None = None
    needs: Needs | None = None
    ignores: Callable[[Stretches, Array], Array] | None = None

    def _judged(self, among: Array, boxes: Boxes, spacing: float) -> tuple[Array, ...]:
        checkpoint()
        bounds, watched = self.variation(boxes), np.s_[:, : self.watched]
        sharpness = bounds.sharpness[watched].max(axis=1, initial=0) * spacing / _SEEN
        none = np.zeros(len(among), bool)
        shown, refuted = self.needs(among, bounds) if self.needs else (~none, none)
        return sharpness, np.asarray(bounds.kinked[watched].any(axis=1)), ~shown, refuted

    def _suspects(self, among: Array, boxes: Boxes, spacing: float) -> Array:
        """The intervals that are left after bounding many alike in one box."""
        if len(among) <= 4 * _GROUPS or not len(self.variation.used):
            return np.arange(len(among))
        order = np.argsort(boxes.values.lo[-1, :, 0])
        starts = np.linspace(0, len(order), _GROUPS, endpoint=False).astype(int)
        # Paths on one mesh have their intervals in clusters, which a group should not straddle.
        gaps = np.diff(boxes.values.lo[-1, order, 0])
        starts = np.union1d(starts, 1 + np.argpartition(-gaps, _GROUPS)[:_GROUPS])
        hulls = _hulls(_taken(boxes, order), starts)
        sharpness, kinked, unshown, _ = self._judged(np.full(len(starts), -1), hulls, spacing)
        left = (sharpness > 1) | kinked | unshown
        return np.sort(order[np.repeat(left, np.diff(starts, append=len(order)))])

    def boxes(self, stretches: Stretches) -> Boxes:
        used = self.variation.used
        values, slopes = (v[..., used] for v in self.along(stretches.at(_POINTS), stretches.among))
        slopes = slopes * stretches.width[:, None, None]
        return enclosed(_POINTS, values, slopes, self.constants[stretches.among])

    @np.errstate(all="ignore")
    def cover(self, among: Array, xi: Array, values: Array, slopes: Array) -> Cover:
        """Of some intervals, from the used variables' samples at xi, (K,), in each of them."""
        boxes, spacing = enclosed(xi, values, slopes, self.constants[among]), np.diff(xi).max()
        if len(which := self._suspects(among, boxes, spacing)):
            boxes = _taken(boxes, which)
            sharpness, kinked, unshown, _ = self._judged(among[which], boxes, spacing)
            which = which[(sharpness > 1) | kinked | unshown]
        left = Stretches(among[which], np.zeros(len(which)), np.ones(len(which)))
        found = [[v[:0] for v in (among, xi, xi, xi, *np.zeros((3, 0), bool))]]
        while len(left):
            boxes = self.boxes(now := left.cut())
            narrowest = (now.width < _NARROWEST) | _are_points(boxes)
            sharpness, kinked, unshown, refuted = self._judged(now.among, boxes, _POINTS[1])
            if self.ignores:
                ignored = self.ignores(now, narrowest)
                unshown &= ~ignored
                sharpness[ignored & (narrowest | np.isinf(sharpness))] = 0
            at_edge = ((now.low == 0) | (now.high == 1)) & (now.width < _AT_EDGE)
            # A path that runs along a kink would be cut everywhere, and to no purpose.
            follow = kinked & ~at_edge & (kinked.sum() <= _MOST_KINKS)
            again = np.where(refuted, np.isfinite(sharpness) & (sharpness > 1), sharpness > 1)
            again = (again | follow | unshown & ~refuted) & ~narrowest
            again &= again.sum() <= _MOST
            parts = *vars(now).values(), sharpness, kinked, unshown, narrowest
            found.append([v[~again] for v in parts])
            left = now[again]
        index, low, high, *findings = map(np.concatenate, zip(*found, strict=True))
        return Cover(Stretches(index, low, high), *findings)

    def cover_all(self, xi: Array) -> Cover:
        """Of every interval, sampled at xi, (K,)."""
        among, used = np.arange(len(self.constants)), self.variation.used
        samples = self.along(xi, among)
        return self.cover(among, xi, *(v[..., used] for v in samples))
