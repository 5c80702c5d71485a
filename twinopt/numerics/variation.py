"""Bounds on formulas along stretches of a curve, and on how narrow their features can be.

Every operation of a formula gets bounds on its value and on its derivative along the curve. Its
range over its greatest slope is the least width in which it can rise or fall. A pulse or a step is
made by some operation whose range it fills, so it shows in that ratio whatever the function is, and
however small it is beside the other terms of the formula.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial

import casadi as ca
import numpy as np

from twinopt.numerics import lambert
from twinopt.numerics.intervals import INTERVALS, Interval
from twinopt.numerics.kernel import EPSILON, Array, Kernel, uses
from twinopt.numerics.tape import Arithmetic, Tape

# A smaller share of a value's size counts as no range, as far from the step of tanh, where the
# range is rounding. Nor does a value below the second number, as in the far tail of a Gaussian.
_FLAT, _NEGLIGIBLE = 1e-6, 1e-100
_CANCELLED = 1e-12  # of its terms: the slope of x - v t on a path that moves with it is rounding
_REACH = 0.55  # of a stretch: the farthest that any of its points is from its central sample
_REACHES = np.array([[_REACH], [_REACH], [0]])
_VALUES = {**INTERVALS.operations, lambert.OP_LAMBERT: lambert.bounds}
WHOLE, INNER, CENTRE = range(3)


@dataclass(frozen=True)
class Boxes:
    """S stretches. `values`, (3, S, v), encloses the variables on the whole of each, on all but
    its very ends, and at a point near its middle. `slopes`, (S, v), encloses their derivatives
    times the stretch's length. `constants` is (S, k)."""

    values: Interval
    slopes: Interval
    constants: Interval


@dataclass(frozen=True)
class Bounds:
    """Of k formulas on S stretches; each field is (S, k)."""

    values: Interval
    centre: Interval
    change: Array  # the most that a formula changes over the stretch, jumps aside
    sharpness: Array  # the stretch's length over the width of the narrowest feature it may hold
    kinked: Array  # whether the formula or its slope may jump, other than at the very ends


@dataclass(frozen=True, slots=True)
class _Jet:
    value: Interval
    slope: Interval | None = None  # None for zero
    sharpness: Array | float = 0.0


@cache
def _chain_rule(op: int, varying: tuple[bool, ...]) -> Tape:
    """The slope of an operation's result, from its operands and then their slopes."""
    operands, slopes = (ca.SX.sym(name, len(varying)) for name in ("a", "da"))
    a, da = ca.vertsplit(operands), ca.vertsplit(slopes * ca.sparsify(ca.DM(varying)))
    if op in (ca.OP_FMIN, ca.OP_FMAX):  # CasADi's own rule divides by a sum of comparisons
        slope = ca.if_else(a[0] < a[1], *(da if op == ca.OP_FMIN else da[::-1]))
    elif op == ca.OP_TANH:  # and here it is 1 - tanh^2, which is all rounding far from the step
        slope = da[0] / ca.cosh(a[0]) ** 2
    else:
        result = ca.SX.unary(op, *a) if len(a) == 1 else ca.SX.binary(op, *a)
        slope = sum(ca.jacobian(result, x) * dx for x, dx in zip(a, da, strict=True))
    return Tape(ca.Function("rule", [ca.vertcat(operands, slopes)], [ca.densify(slope)]), INTERVALS)


def _where_taken(condition: _Jet, x: _Jet) -> _Jet:
    """One half of an if_else. What happens in a branch that is not taken does not count."""
    choose, c = INTERVALS.operations[ca.OP_IF_ELSE_ZERO], condition.value
    taken = (c.lo != 0) | (c.hi != 0)
    sharpness = np.where(taken, np.maximum(x.sharpness, condition.sharpness), 0)
    return _Jet(choose(c, x.value), x.slope and choose(c, x.slope), sharpness)


def _applied(op: int, *operands: _Jet) -> _Jet:
    value = _VALUES[op](*(x.value for x in operands))
    first, last = operands[0], operands[-1]
    inherited = first.sharpness if first is last else np.maximum(first.sharpness, last.sharpness)
    varying = tuple(x.slope is not None for x in operands)
    if not any(varying):
        return _Jet(value, None, inherited)
    if op == lambert.OP_LAMBERT and first.slope:
        slope = lambert.slope(value) * first.slope
    else:
        inputs = [x.value for x in operands], [x.slope for x in operands]
        (slope,) = _chain_rule(op, varying)([*inputs[0], *inputs[1]])
    steepest, is_sum = slope.magnitude, op in (ca.OP_ADD, ca.OP_SUB)
    if first.slope and last.slope and first is not last:
        # Operands may cancel along the curve, which only the mean-value form sees.
        reach = np.where(value.flags, np.inf, steepest * _REACHES * (1 + 4 * EPSILON))
        narrowed = Interval(value.lo[CENTRE], value.hi[CENTRE]) + Interval(-reach, reach)
        lo, hi = np.fmax(value.lo, narrowed.lo), np.fmin(value.hi, narrowed.hi)
        value = Interval(lo, hi, value.flags)
        if is_sum and (lost := steepest < _CANCELLED * first.slope.magnitude).any():
            slope = Interval(np.where(lost, 0, slope.lo), np.where(lost, 0, slope.hi), slope.flags)
    scales = (op == ca.OP_MUL and not all(varying)) or (op == ca.OP_DIV and not varying[1])
    if is_sum or scales or op in (ca.OP_NEG, ca.OP_TWICE):
        return _Jet(value, slope, inherited)  # a linear operation makes no new feature
    ratio = steepest / (value.width + _FLAT * value.magnitude + _NEGLIGIBLE)
    return _Jet(value, slope, np.maximum(inherited, np.where(ratio >= 0, ratio, np.inf)))


_OPERATIONS: dict[int, Callable[..., _Jet]] = {
    op: _where_taken if op == ca.OP_IF_ELSE_ZERO else partial(_applied, op) for op in _VALUES
}
_JETS = Arithmetic(_OPERATIONS, lambda number: _Jet(INTERVALS.lift(number)))


class Variation:
    """Of a column of `formulas` in `variables`, which change along a curve, and `constants`.
    `used` numbers the variables that occur in them, which are all that Boxes hold."""

    def __init__(self, variables: ca.SX, constants: ca.SX, formulas: ca.SX) -> None:
        self.used = np.flatnonzero(uses(formulas, variables))
        kernel = Kernel([variables[self.used.tolist(), 0], constants], [lambert.folded(formulas)])
        self._tape = Tape(kernel.function, _JETS)

    def __call__(self, boxes: Boxes) -> Bounds:
        def columns(x: Interval) -> list[Interval]:
            return [Interval(x.lo[..., i], x.hi[..., i]) for i in range(x.lo.shape[-1])]

        inputs = [*map(_Jet, columns(boxes.values), columns(boxes.slopes))]
        jets = self._tape(inputs + [*map(_Jet, columns(boxes.constants))])
        shape = (*boxes.values.lo.shape[:2], len(jets))
        (lo, hi, change, sharpness), (flags, bends) = (
            np.zeros((4, *shape)),
            np.zeros((2, *shape), int),
        )
        for k, jet in enumerate(jets):
            lo[..., k], hi[..., k], flags[..., k] = jet.value.lo, jet.value.hi, jet.value.flags
            sharpness[..., k] = jet.sharpness
            if jet.slope:
                change[..., k], bends[..., k] = jet.slope.magnitude, jet.slope.flags
        whole, centre = (Interval(lo[row], hi[row], flags[row]) for row in (WHOLE, CENTRE))
        kinked = Interval(lo[INNER], hi[INNER], (flags | bends)[INNER]).may_jump
        return Bounds(whole, centre, change[WHOLE], sharpness[WHOLE], kinked)

    @np.errstate(all="ignore")
    def jumps(self, before: Array, after: Array, constants: Array) -> Array:
        """Shape (S, k): whether a formula surely jumps between two points, each (S, variables).
        It does if its values there differ by more than its slope can account for."""
        ends = np.array([before, after])[..., self.used]
        line = Interval(ends.min(axis=0), ends.max(axis=0))
        step, fixed = Interval(ends[1]) - ends[0], Interval(constants)
        lo, hi = (np.array([end, end, end]) for end in (line.lo, line.hi))
        along = self(Boxes(Interval(lo, hi), step, fixed))
        first, last = (self(Boxes(Interval([end] * 3), step, fixed)).values for end in ends)
        gap = np.maximum(last.lo - first.hi, first.lo - last.hi)
        return np.asarray(along.values.may_jump & (gap > 2 * along.change))
