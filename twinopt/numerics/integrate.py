"""Initial-value problems dy/ds = f(s, y; q), many at once, each with a step of its own.

A step is Gragg's midpoint rule, extrapolated to a fixed order (Hairer, Norsett and Wanner,
Solving Ordinary Differential Equations I, section II.9). The step and its control are compiled
into one kernel, so a step of the whole batch costs one call. A library's integrator would take
one problem at a time.
"""

from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from twinopt.interrupts import checkpoint
from twinopt.numerics import memory
from twinopt.numerics.gauss import rule
from twinopt.numerics.kernel import Array, Kernel

_ROUNDING = 4 * np.finfo(float).eps  # of a sum of a few terms
_PAST_NODE = 100 * _ROUNDING  # of s: a step to a nearer node would count as a stall
_SAFETY = 0.9  # of the step that would just meet the tolerance, so that few are rejected
_SHRINK, _GROW = 0.2, 4.0  # the most that a step changes by, as estimates hold only nearby
_TREND = 0.6  # the most that a step shrinks by on a prediction alone
_LEAP = 4  # times the blur: a step that multiplies it by more covers most of the way to its pole
_FIRST_MOVE = 0.1  # of its scale, for the fastest component in a first step
_JUST_PAST = 1.03  # times the way to an event, which then lies beyond a step's last evaluation
_JUMP = 1e-3  # a function whose slopes explain no more of its change has jumped
_EVENT_NOISE = 1e-13  # of y's scale: an event function that close to zero has no sure sign
_PICARD_STEPS = 25  # each gains an order; some ten are enough, unless the slope is not smooth
_CONTRACTS = 20  # an iteration leaves an error this much smaller than the change that it made
_POLE = 1e-6  # of a step: Newton's method would take long to get away from a pole so close
_FLAT = 0.01  # two Newton steps that differ by so little have not changed the function
_JUST_SHORT = 1 - 1e-11  # of the way to an event: before it, whatever the rounding
_LANDING_STEPS = 80  # enough for bisection alone to reach rounding

_STAGES = (
    (1 / 5,),
    (3 / 40, 9 / 40),
    (3 / 10, -9 / 10, 6 / 5),
    (-11 / 54, 5 / 2, -70 / 27, 35 / 27),
    (1631 / 55296, 175 / 512, 575 / 13824, 44275 / 110592, 253 / 4096),
)
_FIFTH = np.array([37 / 378, 0, 250 / 621, 125 / 594, 0, 512 / 1771])
_FOURTH = np.array([2825 / 27648, 0, 18575 / 48384, 13525 / 55296, 277 / 14336, 1 / 4])


class Ending(IntEnum):
    EXHAUSTED = 0  # it took the most steps allowed
    ARRIVED = 1  # at `stop`
    EVENT = 2
    STALLED = 3  # the step shrank to nothing, at a singularity or the edge of the domain


@dataclass(frozen=True)
class Steps:
    """M steps, sorted by `flight` and then in order. Each goes from `s` and `y` by `h`."""

    flight: Array
    s: Array
    h: Array
    y: Array


@dataclass(frozen=True)
class Flights:
    """Where B integrations ended, and why. `event` is the one that fired, or -1. `next_step`
    suits an integration that goes on from there."""

    s: Array
    y: Array
    ending: Array
    event: Array
    steps: Steps | None
    next_step: Array


class Integrator:
    """Built once from symbols s, y and q and the `slope` dy/ds; all options are columns in them.

    - A step h may err in each y by the tolerance times `scale` + |h| `scale_rate`. The default
      is 1 + |y|.
    - `blur` is a number that soars where rounding makes `scale_rate` do so, as at a singularity.
      A step over which it leaps is held to the `scale_rate` at its start, since that at its end
      would excuse a large truncation error all along it.
    - A flight ends when one of `events` turns from negative to zero or more. Steps are kept
      short enough to tell whether it did, however briefly.
    - No step leaves the region in which all of `domain` are positive.
    - None of `gauges` changes by much more than one in a step. That makes steps meet a narrow
      feature which the error estimate would not feel from afar.
    - `projection` replaces y after each step, to hold it to an invariant.
    - `order` is even: 8 suits tolerances down to 1e-10, and 14 the tightest. Or it is 5, for
      the pair of Cash and Karp, which is cheaper down to 1e-6.
    """

    def __init__(
        self,
        s: ca.SX,
        y: ca.SX,
        q: ca.SX,
        slope: ca.SX,
        *,
        scale: ca.SX | None = None,
        scale_rate: ca.SX | None = None,
        blur: ca.SX | float = 0.0,
        events: ca.SX | None = None,
        domain: ca.SX | None = None,
        gauges: ca.SX | None = None,
        projection: ca.SX | None = None,
        order: int = 8,
    ) -> None:
        events, domain, gauges = (ca.SX(0, 1) if e is None else e for e in (events, domain, gauges))
        scale = 1 + ca.fabs(y) if scale is None else scale
        scale_rate = ca.SX.zeros(y.shape) if scale_rate is None else scale_rate
        self._symbols, self._order, self._events = (s, y, q), order, events.numel()
        both, watched = ca.vertcat(s, y), ca.vertcat(events, gauges)
        pull = ca.fabs(ca.jacobian(events, ca.vertcat(y, s, q)))
        slack = _ROUNDING * ca.fabs(ca.vertcat(y, s, q))
        noise = pull @ slack + _EVENT_NOISE * pull[:, : y.numel()] @ scale
        noise = ca.if_else(noise < np.inf, noise, 0)
        rates = ca.jacobian(watched, both) @ ca.vertcat(1, slope)

        def function(*outputs: ca.SX) -> ca.Function:
            return memory.compiled([s, y, q], [ca.densify(o) for o in outputs], cse=True)

        self._slope = function(slope)
        self._project = function(y if projection is None else projection)
        inside = ca.logic_all(ca.vertcat(1, domain > 0))
        # What is known at one end of a step, and is carried over to the next.
        known = y, slope, scale, scale_rate, watched, rates, noise, inside, ca.SX(blur)
        self._look = function(*known)

    def __call__(
        self,
        y: Array,
        q: ArrayLike,
        start: ArrayLike,
        stop: ArrayLike,
        tolerance: ArrayLike,
        *,
        first_step: ArrayLike | None = None,
        shortest: ArrayLike = 0.0,
        nodes: Array | None = None,
        max_steps: int = 10_000,
        record: bool = False,
    ) -> Flights:
        """From y, (B, n), with q, (B, k) or (k,). The other numbers are (B,) or scalars.

        `stop` may lie before `start`, or be infinite. A flight stalls when its step falls below
        `shortest` or the rounding of s. `max_steps` counts rejected steps too. No step
        forwards passes one of the `nodes`, (B, K), which are values of s.
        """
        count, n = y.shape
        q = np.broadcast_to(np.asarray(q, float), (count, self._symbols[2].numel()))
        numbers = np.empty((count, 5))
        numbers[:, 0], numbers[:, 1] = start, 0.0 if first_step is None else first_step
        numbers[:, 2], numbers[:, 3], numbers[:, 4] = stop, tolerance, shortest
        given = np.hstack([numbers[:, 2:], q])
        # A row of `state` is s, the next h, and then all that `_look` gives, starting with y.
        state, ending = self._begin(numbers[:, :2], y, given)
        state, ending = np.array(state), ending[:, 0].astype(int)
        live = np.flatnonzero(ending == Ending.EXHAUSTED)
        now, fixed, log = state[live], given[live], [np.empty((0, n + 3))]
        for _ in range(max_steps):
            if not len(live):
                break
            checkpoint()
            if nodes is not None and nodes.size:
                ahead = nodes[live] - now[:, :1]
                clear = ahead > _PAST_NODE * np.abs(nodes[live])
                now[:, 1] = np.minimum(now[:, 1], ahead.min(axis=1, where=clear, initial=np.inf))
            after, ended, taken = self._attempt(now, fixed)
            if record:
                log.append(np.column_stack([live, now[:, 0], taken, now[:, 2 : n + 2]]))
            now = after
            if ended.any():
                over = ended[:, 0] > 0
                state[live[over]], ending[live[over]] = now[over], ended[over, 0]
                live, now, fixed = live[~over], now[~over], fixed[~over]
        state[live] = now
        s, y, event = state[:, 0].copy(), state[:, 2 : n + 2].copy(), np.full(count, -1)
        if len(hit := np.flatnonzero(ending == Ending.EVENT)):
            h, landed, event[hit] = self._land(state[hit], q[hit])
            log.append(np.column_stack([hit, s[hit], h, y[hit]]))
            s[hit], y[hit] = s[hit] + h, landed
        steps = _sorted(np.vstack(log)) if record else None
        return Flights(s, y, ending, event, steps, state[:, 1])

    def advance(self, s: Array, y: Array, h: Array, q: Array) -> tuple[Array, Array]:
        """y and its slope after one step h, unchecked: as good as a recorded step, if within it.

        s and h have shape (...), y (..., n) and q (..., k), and they broadcast.
        """
        after, slope = self._advance(s[..., None], y, h[..., None], q)[:2]
        return after, slope

    def collocated(self, y: Array, h: Array, q: Array, degree: int, tolerance: float) -> Array:
        """Shape (M, degree, n): the slopes at the Gauss nodes of M steps from s = 0, each within a
        recorded step. Picard's iteration takes a fraction of the work of stepping to each node."""
        nodes = rule(degree).nodes
        sums, ahead = rule(degree).basis(nodes, 1), nodes[:, None] * h
        first, scale, scale_rate = self._start(np.zeros(1), y, q)
        allowed = (_CONTRACTS * tolerance * (scale / np.abs(h)[:, None] + scale_rate)).T
        # The steps run along the last axis, in memory too, which is what NumPy is quick at.
        slopes = np.repeat(first.T[:, None], degree, axis=1)
        live, now, parts = np.arange(len(y)), slopes, [y.T[:, None], h, ahead, q.T, allowed]
        for _ in range(_PICARD_STEPS):
            start, width, at, constants, allowed = parts
            guess = np.moveaxis(start + (sums @ now) * width, 0, -1)
            after = np.moveaxis(self._slopes(at[..., None], guess, constants.T)[0], -1, 0)
            moved, now = np.abs(after[:, -1] - now[:, -1]), after
            settled = (moved <= allowed).all(axis=0)
            if 2 * settled.sum() >= len(live):
                slopes[..., live] = now
                live, now, *parts = (part[..., ~settled] for part in (live, now, *parts))
                if not len(live):
                    return slopes.T
        slopes.T[live] = self.advance(np.zeros(1), y[live, None], ahead.T[live], q[live, None])[1]
        return slopes.T

    @cached_property
    def _slopes(self) -> Kernel:
        return Kernel(self._symbols, [self._slope(*self._symbols)])

    @cached_property
    def _start(self) -> Kernel:
        return Kernel(self._symbols, self._look(*self._symbols)[1:4])

    def _extrapolated(
        self, s: ca.SX, y: ca.SX, slope: ca.SX, h: ca.SX, q: ca.SX
    ) -> tuple[ca.SX, ca.SX]:
        """y after a step, and the error of the next lower order. Increments are extrapolated,
        not values, so that the estimate is free of the rounding of a large y."""
        if self._order == 5:
            slopes = slope
            for row in _STAGES:
                stage = self._slope(s + h * sum(row), y + h * (slopes @ ca.DM(row)), q)
                slopes = ca.horzcat(slopes, stage)
            after = y + h * (slopes @ _FIFTH)
            return self._project(s + h, after, q), h * (slopes @ (_FIFTH - _FOURTH))
        counts = np.arange(2, self._order + 1, 2)
        increments = []
        for count in counts.tolist():
            part = h / count
            before, now = ca.SX.zeros(y.shape), part * slope
            for k in range(1, count):
                before, now = now, before + (2 * part) * self._slope(s + k * part, y + now, q)
            increments.append(now)
        # As differences from the best, since the weights sum to one only within rounding.
        others = ca.horzcat(*[increment - increments[-1] for increment in increments[:-1]])
        weights, lower = _weights(counts), np.append(0, _weights(counts[1:]))
        after = y + (increments[-1] + others @ weights[:-1])
        return self._project(s + h, after, q), others @ (weights - lower)[:-1]

    @cached_property
    def _advance(self) -> Kernel:
        (s, y, q), h = self._symbols, ca.SX.sym("h")
        after, _ = self._extrapolated(s, y, self._slope(s, y, q), h, q)
        _, slope, _, _, watched, rates, *_ = self._look(s + h, after, q)
        events = slice(self._events)
        return Kernel([s, y, h, q], [after, slope, watched[events, 0], rates[events, 0]])

    @cached_property
    def _begin(self) -> Kernel:
        (s, y, q), h, limits = self._symbols, ca.SX.sym("h"), ca.SX.sym("limits", 3)
        known = _, slope, scale, _, watched, _, noise, *_ = self._look(s, y, q)
        span = limits[0] - s
        natural = _FIRST_MOVE / ca.mmax(ca.if_else(scale > 0, ca.fabs(slope) / scale, 0))
        size = ca.fmin(ca.if_else(h == 0, natural, ca.fabs(h)), ca.fabs(span))
        size = ca.if_else(size < np.inf, size, 1)
        finite = ca.sum1(ca.fabs(slope)) < np.inf
        ending = ca.if_else(span == 0, Ending.ARRIVED.value, Ending.STALLED.value * (1 - finite))
        armed = watched[: self._events, 0] < -noise
        state = ca.vertcat(s, ca.sign(span) * size, *known, 0, armed)
        return Kernel([ca.vertcat(s, h), y, ca.vertcat(limits, q)], [state, ending])

    @cached_property
    def _attempt(self) -> Kernel:
        """One step, taken or not: the next state, its Ending, and the h taken or else zero.

        A step in which an event fires is not taken, but left as the next h, for `_land`.
        """
        q, k = self._symbols[2], self._events
        s, wish, stop, tolerance, shortest = ca.vertsplit(ca.SX.sym("number", 5))
        known = [ca.SX.sym("known", self._look.numel_out(i)) for i in range(self._look.n_out())]
        y, slope, scale, scale_rate, watched, rates, noise, inside, blur = known
        best = ca.SX.sym("best")  # the length that the last step taken should have had
        armed = ca.SX.sym("armed", k)  # each event has been surely negative
        last = ca.fabs(wish) >= ca.fabs(stop - s)
        h, reached = ca.if_else(last, stop - s, wish), ca.if_else(last, stop, s + wish)
        after, error = self._extrapolated(s, y, slope, h, q)
        found = self._look(reached, after, q)
        _, _, scale1, scale_rate1, watched1, rates1, noise1, inside1, blur1 = found

        leaps = blur1 > _LEAP * blur
        rate = ca.if_else(leaps, scale_rate, ca.fmax(scale_rate, scale_rate1))
        allowed = ca.fmax(scale, scale1) + ca.fabs(h) * rate
        excess = ca.norm_2(error / (allowed + np.finfo(float).tiny)) / tolerance
        sound = (inside1 >= inside) * (excess + ca.sum1(ca.fabs(found[1])) < np.inf)
        ends = watched, watched1, h * rates, h * rates1
        noise = ca.fmax(noise, noise1)
        unsure = _unsure([end[:k, 0] for end in ends], noise)
        stride = _stride([end[k:, 0] for end in ends])
        good = sound * (excess <= 1) * (1 - unsure) * (stride <= 2)
        crossed = armed * (watched1[:k, 0] >= 0)
        fired = good * ca.logic_any(ca.vertcat(0, crossed))
        taken = good - fired

        # Gustafsson's predictive control: steps that have had to shrink will have to again.
        ideal = ca.fmin(excess ** (-1 / max(self._order - 1, 5)), _GROW / _SAFETY)
        trend = ca.if_else(taken, ca.fmax(ca.fmin(ideal * ca.fabs(h) / best, 1), _TREND), 1)
        factor = ca.fmin(_SAFETY * ideal * trend, 1 / stride)
        factor = ca.fmin(factor, ca.if_else(unsure, 0.5, _GROW))
        # A slope often jumps at an event. A step that ends just past it does not feel the jump.
        shares = ca.if_else(crossed, watched[:k, 0] / (watched[:k, 0] - watched1[:k, 0]), 1)
        aimed = _JUST_PAST * ca.mmin(ca.vertcat(1, shares))
        factor = ca.if_else((aimed < _SAFETY) * (1 - unsure) * (stride <= 2), aimed, factor)
        next_h = h * ca.if_else(fired, 1, ca.if_else(sound, ca.fmax(factor, _SHRINK), _SHRINK))
        stalled = ca.fabs(next_h) <= ca.fmax(shortest, _ROUNDING * ca.fabs(s))
        ending = ca.if_else(taken * last, Ending.ARRIVED.value, Ending.STALLED.value * stalled)
        old = ca.vertcat(s, *known, best, armed)
        armed = ca.fmax(armed, watched1[:k, 0] < -noise1)
        new = ca.vertcat(reached, *found, ideal * ca.fabs(h), armed)
        new = ca.if_else(taken, new, old)
        return Kernel(
            [ca.vertcat(s, wish, old[1:]), ca.vertcat(stop, tolerance, shortest, q)],
            [
                ca.vertcat(new[0], next_h, new[1:]),
                ca.if_else(fired, Ending.EVENT.value, ending),
                ca.if_else(taken, h, 0),
            ],
        )

    def _land(self, state: Array, q: Array) -> tuple[Array, Array, Array]:
        """As `_root`; but one event may have fired before another, and turned back just there,
        as a tangent does at its pole."""
        (h, y, event), sooner = self._root(state, q), state.copy()
        sooner[:, 1], armed = _JUST_SHORT * h, state[:, -self._events :] > 0
        if (several := armed.sum(axis=1) > 1).any():
            start = state[:, 2 : y.shape[1] + 2]
            values = self._advance(state[:, :1], start, sooner[:, 1:2], q)[2]
            if (hidden := several & (armed & (values >= 0)).any(axis=1)).any():
                h[hidden], y[hidden], event[hidden] = self._root(sooner[hidden], q[hidden])
        return h, y, event

    def _root(self, state: Array, q: Array) -> tuple[Array, Array, Array]:
        """The part of its next step that takes each flight to its first event, y there, and
        which event it is: of several there, the first listed. Newton's method on the step's own
        length, kept within a bracket."""
        n, rows = self._symbols[1].numel(), np.arange(len(state))
        s, h, y = state[:, :1], state[:, 1:2], state[:, 2 : n + 2]
        armed = aimed = state[:, -self._events :] > 0
        low, high, part = np.zeros(len(s)), np.ones(len(s)), np.ones(len(s))
        done, last, haste = np.zeros(len(s), bool), np.zeros(len(s)), np.ones(len(s))
        before = self._advance(s, y, 0 * h, q)[2]
        for attempt in range(_LANDING_STEPS):
            after, _, values, rates = self._advance(s, y, h * part[:, None], q)
            past = armed & (values >= 0)
            beyond = np.asarray(past.any(axis=1))
            aimed = np.where(beyond[:, None], past, aimed)
            low, high = np.where(beyond, low, part), np.where(beyond, part, high)
            with np.errstate(all="ignore"):
                moves = np.where(aimed, -values / (h * rates), np.inf)
            event = np.argmin(np.where(aimed, np.nan_to_num(moves, posinf=1), np.inf), axis=1)
            move = moves[rows, event]
            # Beside a pole Newton's step is as short as at a root, but the function is not small.
            false = (np.abs(move) < _POLE * part) & (values > -before)[rows, event]
            move = np.where(false | (past & ~(rates * h > 0)).any(axis=1), np.inf, move)
            tight = high - low <= _ROUNDING * part  # as about a jump, whose far side is wanted
            tight |= attempt >= _LANDING_STEPS - 2
            done |= (np.abs(move) <= _ROUNDING * part) | (tight & beyond)
            if done.all() or attempt == _LANDING_STEPS - 1:
                break
            # Rounding makes a function flat, and Newton's steps would creep along it.
            haste, last = np.where(np.isclose(move, last, _FLAT, 0), _GROW * haste, 1), move
            move = haste * move
            within = (low < part + move) & (part + move < high)
            part = np.select([done, tight, within], [part, high, part + move], _middle(low, high))
        past[rows, event] = True
        return h[:, 0] * part, np.array(after), past.argmax(axis=1)


def _middle(low: Array, high: Array) -> Array:
    """Of a bracket within [0, 1]. A step can be many decades longer than the way to its event."""
    wide = np.where(low > 0, np.sqrt(low * high), high**2 / 2)
    return np.where(4 * low < high, wide, (low + high) / 2)


def _weights(counts: Array) -> Array:
    """Those of Richardson's extrapolation in h^2, from midpoint rules of these many parts."""
    squares = counts.astype(float) ** 2
    return np.array([np.prod(c / (c - squares[squares != c])) for c in squares])


def _unsure(ends: list[ca.SX], noise: ca.SX) -> ca.SX:
    """Whether any function may cross zero in a way that its values at a step's ends do not show.

    It does not if it bends by less than its distance from zero, or if its cubic is monotone, by
    the criterion of Fritsch and Carlson. `ends` holds the values, then the slopes times the step.
    """
    before, after, rise, rise_after = ends
    change = after - before
    bend = ca.fmax(ca.fabs(rise - change), ca.fabs(rise_after - change))
    clearance = (before * after > 0) * ca.fmin(ca.fabs(before), ca.fabs(after))
    steepest = ca.fmax(ca.fabs(rise), ca.fabs(rise_after))
    one_way = ca.fmin(rise * ca.sign(change), rise_after * ca.sign(change)) >= 0
    monotone = steepest <= ca.if_else(one_way, 3, _JUMP) * ca.fabs(change)
    return ca.logic_any(ca.vertcat(0, (bend > clearance + noise) * (1 - monotone)))


def _stride(ends: list[ca.SX]) -> ca.SX:
    """The most that any function moves in a step, unless by a jump, which no step would soften."""
    before, after, rise, rise_after = ends
    change, steepest = ca.fabs(after - before), ca.fmax(ca.fabs(rise), ca.fabs(rise_after))
    return ca.mmax(ca.vertcat(0, steepest, ca.if_else(steepest <= _JUMP * change, 0, change)))


def _sorted(log: Array) -> Steps:
    log = log[log[:, 2] != 0]
    log = log[np.argsort(log[:, 0], kind="stable")]
    return Steps(log[:, 0].astype(int), log[:, 1], log[:, 2], log[:, 3:])
