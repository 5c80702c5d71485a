"""Initial-value problems dy/ds = f(s, y; q), many at once, each with a step of its own.

This is the driver and the step controller; `steppers` has the formulas and `events` the event
location. A step and its control are compiled into one kernel, so a step of the whole batch costs
one call. A library's integrator would take one problem at a time.
"""

from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from twinopt.interrupts import checkpoint
from twinopt.numerics import memory, steppers
from twinopt.numerics.events import ROUNDING, StepEnds, locate
from twinopt.numerics.gauss import rule
from twinopt.numerics.kernel import Array, Kernel

_PAST_NODE = 100 * ROUNDING  # of s: a step to a nearer node would count as a stall
_SAFETY = 0.9  # of the step that would just meet the tolerance, so that few are rejected
_SHRINK, _GROW = 0.2, 4.0  # the most that a step changes by, as estimates hold only nearby
_TREND = 0.6  # the most that a step shrinks by on a prediction alone
_LEAP = 4  # a step that multiplies `roundoff` by more covers most of the way to its pole
_FIRST_MOVE = 0.1  # of its scale, for the fastest component in a first step
_JUST_PAST = 1.03  # times the way to an event, which then lies beyond a step's last evaluation
_EVENT_NOISE = 1e-13  # of y's scale: an event function that close to zero has no sure sign
_PICARD_STEPS = 25  # each gains an order; some ten are enough, unless the slope is not smooth
_CONTRACTS = 20  # an iteration leaves an error this much smaller than the change that it made
_ATTEMPTS = 200  # at a step, as is typical of a batch
_FEW = 12  # integrations: up to so many, each is faster in a loop of its own than in a batch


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
class Integrations:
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
    - `roundoff` measures the rounding that makes `scale_rate` diverge, as at a singularity. A
      step that multiplies it is held to the `scale_rate` at its start, since that at its end
      would excuse a large truncation error all along it.
    - A flight ends when one of `events` turns from negative to zero or more. Steps are kept
      short enough to tell whether it did, however briefly.
    - No step leaves the region in which all of `domain` are positive.
    - None of `monitors` changes by much more than one in a step. That makes steps meet a narrow
      feature which falls between the stages of a longer step.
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
        roundoff: ca.SX | float = 0.0,
        events: ca.SX | None = None,
        domain: ca.SX | None = None,
        monitors: ca.SX | None = None,
        projection: ca.SX | None = None,
        order: int = 8,
    ) -> None:
        events, domain, monitors = (
            ca.SX(0, 1) if e is None else e for e in (events, domain, monitors)
        )
        scale = 1 + ca.fabs(y) if scale is None else scale
        scale_rate = ca.SX.zeros(y.shape) if scale_rate is None else scale_rate
        self._symbols, self._order, self._events = (s, y, q), order, events.numel()
        both, watched = ca.vertcat(s, y), ca.vertcat(events, monitors)
        gradients = ca.fabs(ca.jacobian(events, ca.vertcat(y, s, q)))
        slack = ROUNDING * ca.fabs(ca.vertcat(y, s, q))
        noise = gradients @ slack + _EVENT_NOISE * gradients[:, : y.numel()] @ scale
        noise = ca.if_else(noise < np.inf, noise, 0)
        rates = ca.jacobian(watched, both) @ ca.vertcat(1, slope)

        def function(*outputs: ca.SX) -> ca.Function:
            return memory.compiled([s, y, q], [ca.densify(o) for o in outputs], cse=True)

        self._slope = function(slope)
        self._project = function(y if projection is None else projection)
        inside = ca.logic_all(ca.vertcat(1, domain > 0))
        # What is known at one end of a step, and is carried over to the next.
        known = y, slope, scale, scale_rate, watched, rates, noise, inside, ca.SX(roundoff)
        self._evaluate = function(*known)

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
    ) -> Integrations:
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
        # A row of `state` is s, the next h, and then all that `_evaluate` gives, starting with y.
        state, ending = self._begin(numbers[:, :2], y, given)
        state, ending = np.array(state), ending[:, 0].astype(int)
        live = np.flatnonzero(ending == Ending.EXHAUSTED)
        now, fixed, log = state[live], given[live], [np.empty((0, n + 3))]
        for attempts in range(max_steps):
            if len(live) <= (0 if nodes is not None and nodes.size else _FEW):
                for i, member in enumerate(live.tolist()):
                    rows = self._attempt.iterated(now[i], fixed[i], max_steps - attempts)
                    if record:
                        began = np.vstack([now[i, : n + 2], rows[:-1, : n + 2]])
                        own = np.full(len(rows), member)
                        log.append(np.column_stack([own, began[:, 0], rows[:, -1], began[:, 2:]]))
                    now[i], ending[member] = rows[-1, :-2], rows[-1, -2]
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
            h, landed, event[hit] = self._located(state[hit], q[hit])
            log.append(np.column_stack([hit, s[hit], h, y[hit]]))
            s[hit], y[hit] = s[hit] + h, landed
        steps = _sorted(np.vstack(log)) if record else None
        return Integrations(s, y, ending, event, steps, state[:, 1])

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
        return Kernel(self._symbols, [self._slope(*self._symbols)], reuse=_PICARD_STEPS // 2)

    @cached_property
    def _start(self) -> Kernel:
        return Kernel(self._symbols, self._evaluate(*self._symbols)[1:4])

    def _step(self, s: ca.SX, y: ca.SX, slope: ca.SX, h: ca.SX, q: ca.SX) -> tuple[ca.SX, ca.SX]:
        """y after a step, and the estimate of its error."""
        change, error = steppers.step(
            lambda s, y: self._slope(s, y, q), s, y, slope, h, self._order
        )
        return self._project(s + h, y + change, q), error

    @cached_property
    def _advance(self) -> Kernel:
        (s, y, q), h = self._symbols, ca.SX.sym("h")
        after, _ = self._step(s, y, self._slope(s, y, q), h, q)
        _, slope, _, _, watched, rates, *_ = self._evaluate(s + h, after, q)
        events = slice(self._events)
        return Kernel([s, y, h, q], [after, slope, watched[events, 0], rates[events, 0]])

    @cached_property
    def _begin(self) -> Kernel:
        (s, y, q), h, limits = self._symbols, ca.SX.sym("h"), ca.SX.sym("limits", 3)
        known = _, slope, scale, _, watched, _, noise, *_ = self._evaluate(s, y, q)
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

        A step in which an event fires is not taken, but left as the next h, for `_located`.
        """
        q, k = self._symbols[2], self._events
        s, proposed, stop, tolerance, shortest = ca.vertsplit(ca.SX.sym("number", 5))
        known = [
            ca.SX.sym("known", self._evaluate.numel_out(i)) for i in range(self._evaluate.n_out())
        ]
        y, slope, scale, scale_rate, watched, rates, noise, inside, roundoff = known
        best = ca.SX.sym("best")  # the length that the last step taken should have had
        armed = ca.SX.sym("armed", k)  # each event has been surely negative
        last = ca.fabs(proposed) >= ca.fabs(stop - s)
        h, reached = ca.if_else(last, stop - s, proposed), ca.if_else(last, stop, s + proposed)
        after, error = self._step(s, y, slope, h, q)
        found = self._evaluate(reached, after, q)
        _, _, scale1, scale_rate1, watched1, rates1, noise1, inside1, roundoff1 = found

        leaps = roundoff1 > _LEAP * roundoff
        rate = ca.if_else(leaps, scale_rate, ca.fmax(scale_rate, scale_rate1))
        allowed = ca.fmax(scale, scale1) + ca.fabs(h) * rate
        excess = ca.norm_2(error / (allowed + np.finfo(float).tiny)) / tolerance
        valid = (inside1 >= inside) * (excess + ca.sum1(ca.fabs(found[1])) < np.inf)
        ends = StepEnds(watched, watched1, h * rates, h * rates1)
        may_hide = ends.rows(slice(k)).may_hide_a_zero(ca.fmax(noise, noise1))
        change = ends.rows(slice(k, None)).largest_change()
        good = valid * (excess <= 1) * (1 - may_hide) * (change <= 2)
        crossed = armed * (watched1[:k, 0] >= 0)
        fired = good * ca.logic_any(ca.vertcat(0, crossed))
        taken = good - fired

        # Gustafsson's predictive control: steps that have had to shrink will have to again.
        ideal = ca.fmin(excess ** (-1 / max(self._order - 1, 5)), _GROW / _SAFETY)
        trend = ca.if_else(taken, ca.fmax(ca.fmin(ideal * ca.fabs(h) / best, 1), _TREND), 1)
        factor = ca.fmin(_SAFETY * ideal * trend, 1 / change)
        factor = ca.fmin(factor, ca.if_else(may_hide, 0.5, _GROW))
        # A slope often jumps at an event. A step that ends just past it has no stage beyond it.
        shares = ca.if_else(crossed, watched[:k, 0] / (watched[:k, 0] - watched1[:k, 0]), 1)
        to_event = _JUST_PAST * ca.mmin(ca.vertcat(1, shares))
        factor = ca.if_else((to_event < _SAFETY) * (1 - may_hide) * (change <= 2), to_event, factor)
        next_h = h * ca.if_else(fired, 1, ca.if_else(valid, ca.fmax(factor, _SHRINK), _SHRINK))
        stalled = ca.fabs(next_h) <= ca.fmax(shortest, ROUNDING * ca.fabs(s))
        ending = ca.if_else(taken * last, Ending.ARRIVED.value, Ending.STALLED.value * stalled)
        old = ca.vertcat(s, *known, best, armed)
        armed = ca.fmax(armed, watched1[:k, 0] < -noise1)
        new = ca.vertcat(reached, *found, ideal * ca.fabs(h), armed)
        new = ca.if_else(taken, new, old)
        return Kernel(
            [ca.vertcat(s, proposed, old[1:]), ca.vertcat(stop, tolerance, shortest, q)],
            [
                ca.vertcat(new[0], next_h, new[1:]),
                ca.if_else(fired, Ending.EVENT.value, ending),
                ca.if_else(taken, h, 0),
            ],
            reuse=_ATTEMPTS,
        )

    def _located(self, state: Array, q: Array) -> tuple[Array, Array, Array]:
        """The step to each integration's first event, y there, and which event it is."""
        s, h, y = state[:, :1], state[:, 1:2], state[:, 2 : self._symbols[1].numel() + 2]

        def advance(which: Array | slice, part: Array) -> tuple[Array, Array, Array]:
            after, _, values, rates = self._advance(s[which], y[which], part, q[which])
            return after, values, rates

        return locate(advance, h, state[:, -self._events :] > 0)


def _sorted(log: Array) -> Steps:
    log = log[log[:, 2] != 0]
    log = log[np.argsort(log[:, 0], kind="stable")]
    return Steps(log[:, 0].astype(int), log[:, 1], log[:, 2], log[:, 3:])
