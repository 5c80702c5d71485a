"""Event location: whether a step may hide a zero of a function, and where in a step the first is.

An event happens where its function turns from negative to zero or more. It is `armed` once the
function has been negative by more than its rounding.
"""

from collections.abc import Callable
from typing import NamedTuple

import casadi as ca
import numpy as np

from twinopt.numerics.kernel import EPSILON, Array

ROUNDING = 4 * EPSILON
"""The relative rounding of a sum of a few terms."""

_JUMP = 1e-3  # a function whose slopes explain no larger share of its change has jumped
_POLE = 1e-6  # of a step: Newton's method would take long to get away from a pole so close
_FLAT = 0.01  # two Newton steps that differ by so small a share have not changed the function
_STRETCH = 4  # the next is then longer by this factor, which crosses any flat in a few iterations
_JUST_SHORT = 1 - 1e-11  # of the way to an event: before it, whatever the rounding
_ITERATIONS = 80  # enough for bisection alone to reach rounding

Advance = Callable[[Array | slice, Array], tuple[Array, Array, Array]]
"""For some of the integrations and a step h of each, (B, 1): y, the events' functions, and their
rates after that step."""


class StepEnds(NamedTuple):
    """Some functions at both ends of a step h, and their rates there times h."""

    before: ca.SX
    after: ca.SX
    rise_before: ca.SX
    rise_after: ca.SX

    def rows(self, which: slice) -> "StepEnds":
        return StepEnds(*(column[which, 0] for column in self))

    @property
    def steepest(self) -> ca.SX:
        return ca.fmax(ca.fabs(self.rise_before), ca.fabs(self.rise_after))

    def may_hide_a_zero(self, noise: ca.SX) -> ca.SX:
        """Whether any function may cross zero in a way that its values at the ends do not show.

        It does not if it bends by less than its distance from zero, or if its Hermite cubic is
        monotone, by the criterion of Fritsch and Carlson (1980).
        """
        before, after, rise, rise_after = self
        change = after - before
        bend = ca.fmax(ca.fabs(rise - change), ca.fabs(rise_after - change))
        clearance = (before * after > 0) * ca.fmin(ca.fabs(before), ca.fabs(after))
        one_way = ca.fmin(rise * ca.sign(change), rise_after * ca.sign(change)) >= 0
        monotone = self.steepest <= ca.if_else(one_way, 3, _JUMP) * ca.fabs(change)
        return ca.logic_any(ca.vertcat(0, (bend > clearance + noise) * (1 - monotone)))

    def largest_change(self) -> ca.SX:
        """Of any function. A jump does not count, as no shorter step would lessen it."""
        change, steepest = ca.fabs(self.after - self.before), self.steepest
        return ca.mmax(ca.vertcat(0, steepest, ca.if_else(steepest <= _JUMP * change, 0, change)))


def locate(advance: Advance, h: Array, armed: Array) -> tuple[Array, Array, Array]:
    """Within steps h, (B, 1), that each end past an `armed` event, (B, events): the step to the
    first event, y there, and which event it is. Of several at one place, the first listed counts.
    """
    h, y, event = _root(advance, slice(None), h, armed)
    # One function may have turned positive sooner, and negative again just where another fires,
    # as a tangent does at its pole.
    if (several := armed.sum(axis=1) > 1).any():
        sooner = _JUST_SHORT * h[:, None]
        values = advance(slice(None), sooner)[1]
        if (hidden := several & (armed & (values >= 0)).any(axis=1)).any():
            h[hidden], y[hidden], event[hidden] = _root(
                advance, hidden, sooner[hidden], armed[hidden]
            )
    return h, y, event


def _root(
    advance: Advance, which: Array | slice, h: Array, armed: Array
) -> tuple[Array, Array, Array]:
    """Newton's method on the `part` of the step that is taken, safeguarded by bisection."""
    count, rows, sought = len(h), np.arange(len(h)), armed
    low, high, part = np.zeros(count), np.ones(count), np.ones(count)
    done, last, stretch = np.zeros(count, bool), np.zeros(count), np.ones(count)
    before = advance(which, 0 * h)[1]
    for iteration in range(_ITERATIONS):
        after, values, rates = advance(which, h * part[:, None])
        past = armed & (values >= 0)
        beyond = np.asarray(past.any(axis=1))
        sought = np.where(beyond[:, None], past, sought)
        low, high = np.where(beyond, low, part), np.where(beyond, part, high)
        with np.errstate(all="ignore"):
            moves = np.where(sought, -values / (h * rates), np.inf)
        event = np.argmin(np.where(sought, np.nan_to_num(moves, posinf=1), np.inf), axis=1)
        move = moves[rows, event]
        # Beside a pole Newton's step is as short as at a root, but the function is not small.
        at_pole = (np.abs(move) < _POLE * part) & (values > -before)[rows, event]
        move = np.where(at_pole | (past & ~(rates * h > 0)).any(axis=1), np.inf, move)
        tight = high - low <= ROUNDING * part  # as about a jump, whose far side is wanted
        tight |= iteration >= _ITERATIONS - 2
        done |= (np.abs(move) <= ROUNDING * part) | (tight & beyond)
        if done.all() or iteration == _ITERATIONS - 1:
            break
        # Rounding makes a function piecewise constant, where Newton's steps would repeat.
        stretch, last = np.where(np.isclose(move, last, _FLAT, 0), _STRETCH * stretch, 1), move
        move = stretch * move
        within = (low < part + move) & (part + move < high)
        part = np.select([done, tight, within], [part, high, part + move], _middle(low, high))
    past[rows, event] = True
    return h[:, 0] * part, np.array(after), past.argmax(axis=1)


def _middle(low: Array, high: Array) -> Array:
    """Of a bracket within [0, 1]. A wide one is halved in the logarithm, since a step can be many
    decades longer than the way to its event."""
    wide = np.where(low > 0, np.sqrt(low * high), high**2 / 2)
    return np.where(4 * low < high, wide, (low + high) / 2)
