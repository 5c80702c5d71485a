"""Bounds on formulas over whole boxes, and what bisection can prove with them.

A box is an Interval whose last axis runs over a formula's variables.
"""

from enum import Enum, auto
from functools import cached_property

import casadi as ca
import numpy as np

from twinopt.interrupts import checkpoint
from twinopt.numerics.intervals import INTERVALS, Interval
from twinopt.numerics.kernel import Array, Kernel, uses
from twinopt.numerics.tape import Tape

# Bisection gives up after bounding this many boxes, which takes about a second at most, or after
# as many rounds as it takes to halve each of four variables down to its rounding.
_MOST_BOXES, _MOST_ROUNDS = 40_000, 4 * 53
_WIDE = 16  # a range whose ends are further apart than this factor is halved in its logarithm


def _bounded(tape: Tape, box: Interval) -> Interval:
    lo, hi = np.broadcast_arrays(box.lo, box.hi)
    entries = tape([Interval(lo[..., i], hi[..., i]) for i in range(lo.shape[-1])])
    shape = (*lo.shape[:-1], len(entries))
    found = Interval(np.empty(shape), np.empty(shape), np.empty(shape, np.uint8))
    for k, entry in enumerate(entries):
        found.lo[..., k], found.hi[..., k], found.flags[..., k] = entry.lo, entry.hi, entry.flags
    return found


class Enclosure:
    """Of a column of k `formulas` in a column of n `variables`. Boxes have shape (..., n), and
    bounds (..., k). `used`, (n,), marks the variables that occur in the formulas."""

    def __init__(self, variables: ca.SX, formulas: ca.SX) -> None:
        self._variables, self._formulas = variables, ca.densify(ca.SX(formulas))
        self._kernel = Kernel([variables], [self._formulas])
        self.used = np.array(uses(self._formulas, variables), bool)

    def at(self, points: Array) -> Array:
        """The values in plain doubles."""
        return self._kernel(points)[0]

    def __call__(self, box: Interval) -> Interval:
        """The natural extension, which overestimates in proportion to the box's width."""
        return _bounded(self._values, box)

    def slopes(self, box: Interval) -> Interval:
        """Shape (..., k, u): bounds on the derivatives by the u variables that are `used`."""
        flat, shape = _bounded(self._slopes, box), (self._formulas.numel(), int(self.used.sum()))
        return Interval(*(v.reshape(*v.shape[:-1], *shape) for v in (flat.lo, flat.hi, flat.flags)))

    def centred(self, box: Interval) -> tuple[Interval, Array]:
        """The natural extension within the mean-value form f(c) + f'(box) (box - c), which
        overestimates only as the square of the width. Also the smear, (..., k, n): the most that
        each variable adds to each formula's width. The box must be finite."""
        centre, both = box.middle, np.stack(np.broadcast_arrays(box.lo, box.hi, box.middle))
        values = self(Interval(both[[0, 2]], both[[1, 2]]))
        natural, slopes = values[0], self.slopes(box)
        terms = slopes * (box - centre)[..., None, self.used]
        form = values[1] + terms.sum()
        # The mean-value theorem holds across a kink, but not across a jump or a pole.
        holds = natural.is_continuous & ~terms.may_be_undefined.any(axis=-1)
        lo = np.where(holds, np.maximum(natural.lo, form.lo), natural.lo)
        hi = np.where(holds, np.minimum(natural.hi, form.hi), natural.hi)
        smear = np.zeros((*lo.shape, len(self.used)))
        smear[..., self.used] = terms.magnitude
        return Interval(lo, hi, natural.flags), smear

    @cached_property
    def _values(self) -> Tape:
        return Tape(self._kernel.function, INTERVALS)

    @cached_property
    def _slopes(self) -> Tape:
        # Forward mode keeps both halves of each if_else together, as the arithmetic needs.
        variables = self._variables[np.flatnonzero(self.used).tolist(), 0]
        jacobian = ca.jacobian(self._formulas, variables, {"allow_reverse": False})
        return Tape(Kernel([self._variables], [jacobian]).function, INTERVALS)


def split_points(box: Interval) -> Array:
    """Where each range is best halved: in the middle, or at zero if that is inside, or at the
    geometric mean of ends that are of very different sizes."""
    near, far = np.minimum(np.abs(box.lo), np.abs(box.hi)), box.magnitude
    near = np.where(near > 0, near, np.minimum(1, far / _WIDE**2))
    mean = np.sqrt(near) * np.sqrt(far) * np.sign(box.middle)
    return np.where((box.lo < 0) & (box.hi > 0), 0, np.where(far > _WIDE * near, mean, box.middle))


def bisected(box: Interval, variable: Array, at: Array) -> Interval:
    """Shape (2 B, n): the lower parts of B boxes and then the upper. Each is cut across its own
    `variable`, (B,), at that entry of `at`, (B, n)."""
    cut = np.arange(box.shape[-1]) == variable[:, None]
    lo, hi = np.vstack([box.lo, np.where(cut, at, box.lo)]), np.where(cut, at, box.hi)
    return Interval(lo, np.vstack([hi, box.hi]))


class Truth(Enum):
    PROVED = auto()
    REFUTED = auto()  # at some point
    UNDECIDED = auto()  # in some boxes, though it holds at every point that was tried


def is_nonnegative(enclosure: Enclosure, box: Interval) -> Truth:
    """Whether the first formula is zero or more at every point of a finite box, (n,), at which all
    the other formulas are positive."""
    boxes, spent, turn = box[None], 0, 0
    variables = np.flatnonzero(enclosure.used & (box.width > 0))
    for _ in range(_MOST_ROUNDS):
        checkpoint()
        bounds = enclosure.centred(boxes)[0] if spent else enclosure(boxes)
        spent += len(boxes.lo)
        boxes = boxes[~((bounds.lo[:, 0] >= 0) | (bounds.hi[:, 1:] <= 0).any(axis=1))]
        if not len(boxes.lo):
            return Truth.PROVED
        point = enclosure(Interval(split_points(boxes)))
        inside = (point.lo[:, 1:] > 0).all(axis=1) & point.is_continuous.all(axis=1)
        if (inside & (point.hi[:, 0] < 0)).any():
            return Truth.REFUTED
        if spent > _MOST_BOXES or not len(variables):
            break
        # A few boxes cost no more to bound than one, so cuts are made until there are many.
        for _ in range(max(1, int(np.log2(64 / len(boxes.lo))))):
            variable = np.full(len(boxes.lo), variables[turn % len(variables)])
            boxes, turn = bisected(boxes, variable, split_points(boxes)), turn + 1
    return Truth.UNDECIDED
