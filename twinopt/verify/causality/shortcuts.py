"""Where a search for the quickest light must look before it may say that light is too late.

A grid covers the causal diamond. In each of its cells, bisection finds the extremes of the
normalised inverse metric, however narrow the feature that makes them. Where one lies inside a
cell, light may be faster than anywhere around, and the search must start a path through there.
"""

from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from twinopt.interrupts import checkpoint
from twinopt.numerics.enclosure import Enclosure, bisected
from twinopt.numerics.intervals import Interval
from twinopt.numerics.kernel import Array

_CELLS = (256, 40, 10, 6, 4)  # along each variable, by how many there are; a few thousand in all
_MOST_BOXES = 60_000  # a second or two of bisection, after which the bounds are said to leave room
_MOST_PLACES = 24  # paths through more would cost more than all the rest of a search
_NEIGHBOURS = 3  # cells; a detour is drawn to a ridge from so far along it
_NARROW = 16  # parts of the region; one is about two segments of the search's polygons
_SMOOTH = 0.01  # of a speed: so much a broad maximum may rise above the corners of its cell
_BINS = 1024  # along a coordinate, to measure how much of it the undecided boxes cover


class Places(NamedTuple):
    """`events`, (K, n), has NaN for the coordinates that do not matter. They are `complete` if the
    bounds leave no room for a shortcut anywhere else, and none is too narrow to search."""

    events: Array
    complete: bool


class _Extremes:
    """The greatest known value of E speeds in each of C cells, and the events where they are.

    The speeds are the diagonal of the inverse metric, and each other entry with either sign.
    """

    def __init__(self, speeds: Enclosure, n: int, cells: Interval, corners: Array) -> None:
        self.speeds, self.n = speeds, n
        rows, columns = np.triu_indices(n)
        self.entries = np.append(rows * n + columns, (rows * n + columns)[rows != columns])
        self.signs = np.where(np.arange(len(self.entries)) < len(rows), 1, -1)
        points = cells.lo[:, None] + corners * cells.width[:, None]
        values = self.at(points)
        self.at_corners = values.max(axis=1)
        self.values = self.at_corners.copy()
        self.events = np.take_along_axis(points, values.argmax(axis=1)[..., None], axis=1)
        # An entry is measured against the product of the speeds along its two coordinates.
        sizes = np.abs(np.nan_to_num(speeds.at(cells.middle)[:, : n * n])).reshape(-1, n, n)
        speed = np.sqrt(np.diagonal(sizes, 0, 1, 2) + sizes[:, 0] ** 2)
        scales = speed[:, :, None] * speed[:, None] + sizes + np.finfo(float).tiny
        self.scales = scales.reshape(-1, n * n)[:, self.entries]

    def at(self, points: Array) -> Array:
        values = self.speeds.at(points)
        inside = (values[..., self.n**2 :] > 0).all(axis=-1, keepdims=True)
        values = values[..., self.entries] * self.signs
        return np.where(inside & np.isfinite(values), values, -np.inf)

    def sample(self, points: Array, owner: Array) -> None:
        values, before = self.at(points), self.values[owner]
        np.maximum.at(self.values, owner, values)
        box, entry = np.nonzero((values > before) & (values == self.values[owner]))
        self.events[owner[box], entry] = points[box]

    def excess(self, boxes: Interval, owner: Array) -> tuple[Array, Array]:
        """By what share of its scale any speed in each box may exceed the greatest known in the
        cell, and what each variable adds to the bound of that speed."""
        bounds, smear = self.speeds.centred(boxes)
        upper = np.where(self.signs > 0, bounds.hi[:, self.entries], -bounds.lo[:, self.entries])
        excess = np.nan_to_num((upper - self.values[owner]) / self.scales[owner], nan=np.inf)
        excess[(bounds.hi[:, self.n**2 :] <= 0).any(axis=1)] = 0
        return excess.max(axis=1), smear[np.arange(len(owner)), self.entries[excess.argmax(axis=1)]]

    def _prominence(self, shape: tuple[int, ...], reach: int) -> Array:
        """Shape (C, E). Where a cell's speed is at least that of its neighbours, the most by which
        it falls on both sides along one variable, within so many cells; elsewhere zero."""
        grid = self.values.reshape(*shape, -1)
        is_maximum, prominence = np.ones(grid.shape, bool), np.zeros(grid.shape)
        for axis in range(len(shape)):
            steps = np.diff(grid, axis=axis, prepend=-np.inf, append=-np.inf)
            is_maximum &= ~(np.delete(steps, -1, axis) < 0) & ~(np.delete(steps, 0, axis) > 0)
            padding = [(reach, reach) if k == axis else (0, 0) for k in range(grid.ndim)]
            inside = np.pad(np.where(grid > -np.inf, grid, np.inf), padding, "edge")
            around = sliding_window_view(inside, 2 * reach + 1, axis)
            sides = around[..., :reach].min(axis=-1), around[..., -reach:].min(axis=-1)
            prominence = np.fmax(prominence, grid - np.maximum(*sides))
        return (prominence * is_maximum).reshape(self.values.shape)

    def _heights(self, shape: tuple[int, ...], reach: int) -> Array:
        """By what share each speed stands out, from its cell's corners or the cells around."""
        gain = np.nan_to_num(self.values - self.at_corners, posinf=0)
        return np.maximum(gain, self._prominence(shape, reach)) / self.scales

    def has_narrow_maximum(self, shape: tuple[int, ...], lateness: float) -> bool:
        """Whether a speed loses half its height so near its maximum that an ascent may step off."""
        near, whole = (self._heights(shape, k) for k in (max(shape[0] // _NARROW, 1), shape[0]))
        return bool((near > np.maximum(whole / 2, max(lateness, _SMOOTH))).any())

    def places(self, shape: tuple[int, ...], start: Array, lateness: float) -> Array:
        """The events at which a speed stands out by more than the share `lateness`, from the
        corners of its cell or from the cells around; the most marked first. One event stands for
        those of neighbouring cells that are as high, as on a ridge. Events at which the light cone
        is that of the start, as on a level background, offer nothing new."""
        height = self._heights(shape, shape[0])
        cell, entry = np.nonzero(height > lateness)
        cell, entry = (v[np.argsort(-height[cell, entry], kind="stable")] for v in (cell, entry))
        events, values = self.events[cell, entry], self.values[cell, entry]
        index = np.column_stack(np.unravel_index(cell, shape))
        left = (np.abs(self.at(events) - self.at(start)) > lateness * self.scales[cell]).any(axis=1)
        kept: list[int] = []
        while left.any() and len(kept) <= _MOST_PLACES:
            kept.append(k := int(left.argmax()))
            is_near = np.abs(index - index[k]).max(axis=1) <= _NEIGHBOURS
            is_level = np.abs(values - values[k]) <= lateness * self.scales[cell, entry]
            left &= ~(is_near & is_level & (entry == entry[k])) & (events != events[k]).any(axis=1)
        return events[kept]


def _covered(boxes: Interval, region: Interval, i: int) -> float:
    """The share of the region's range of one variable that the boxes cover."""
    ends = (np.array([boxes.lo[:, i], boxes.hi[:, i]]) - region.lo[i]) / region.width[i] * _BINS
    first, last = ends.astype(int).clip(0, _BINS - 1)
    opened, closed = (np.bincount(k, minlength=_BINS + 1) for k in (first, last + 1))
    return float((np.cumsum(opened - closed) > 0).sum() / _BINS)


def fast_places(
    speeds: Enclosure, n: int, region: Interval, start: Array, lateness: float
) -> Places:
    """Those in a region, for light that is late by the share `lateness` of its time.

    `speeds` holds the n^2 entries of the inverse metric and the domain's margins. Boxes that stay
    undecided, as at a singular point, do no harm while they cover too little of every direction.
    """
    varied = np.flatnonzero(speeds.used & (region.width > 0))
    if not ((varied > 0) & (varied < n)).any():
        return Places(np.empty((0, n)), True)
    count, own = _CELLS[min(len(varied), len(_CELLS)) - 1], np.eye(len(region.lo))[varied]
    shape = (count,) * len(varied)
    lower = np.array(list(np.ndindex(shape))) @ own
    cells = Interval(*(region.lo + region.width * k / count for k in (lower, lower + own.sum(0))))
    extremes = _Extremes(
        speeds, n, cells, np.array(list(product((0, 1), repeat=len(varied)))) @ own
    )
    boxes, owner, spent = cells, np.arange(len(lower)), 0
    while True:
        checkpoint()
        extremes.sample(boxes.middle, owner)
        excess, smear = extremes.excess(boxes, owner)
        spent, undecided = spent + max(len(owner), _BINS // 4), excess > lateness
        boxes, owner, smear = boxes[undecided], owner[undecided], smear[undecided]
        covers = (_covered(boxes, region, i) if i in varied else 1 for i in range(1, n))
        is_decided = not len(owner) or max(covers) <= lateness
        if is_decided or spent > _MOST_BOXES:
            events = np.where(own.any(axis=0), extremes.places(shape, start, lateness), np.nan)[
                :, :n
            ]
            is_searchable = len(events) <= _MOST_PLACES and not extremes.has_narrow_maximum(
                shape, lateness
            )
            return Places(events, is_decided and is_searchable)
        # Each box is cut across what widens its bound most; with no such bound, where it is widest.
        widths = boxes.width[:, varied] / region.width[varied]
        smear = smear[:, varied]
        choice = np.where((smear.max(axis=1) > 0) & (smear.max(axis=1) < np.inf), smear.T, widths.T)
        boxes, owner = (
            bisected(boxes, varied[choice.argmax(axis=0)], boxes.middle),
            np.tile(owner, 2),
        )
