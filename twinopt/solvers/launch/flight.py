"""A batch of twins flown through their legs, at one tolerance."""

from dataclasses import dataclass
from enum import Enum, auto

import casadi as ca
import numpy as np

from twinopt.numerics.integrate import Ending, Flights
from twinopt.numerics.kernel import EPSILON, Array, Kernel, uses
from twinopt.problem.problem import Leg, Problem
from twinopt.solvers.launch import kicks
from twinopt.solvers.launch.equations import (
    BLURRED,
    OFF_ZERO,
    Event,
    LegEquations,
    Probe,
    in_momentum,
    leg_equations,
)
from twinopt.solvers.launch.patience import ROUND, Patience
from twinopt.solvers.launch.remainder import remainder
from twinopt.spacetime import observers
from twinopt.spacetime.axes import Axis, polar_angles, radii_of
from twinopt.spacetime.metric import Formula, Spacetime

_FOR_EVER = 1e60  # in any units; squares of what grows with it still do not overflow
_RUNAWAY = 1e60  # of gamma^2, at which a stall is put down to speed
_COINCIDES = 1e-13  # of the time flown: two events so close are one
_HARDLY = 1e-2  # of a coordinate; a shorter way would lose over two digits to its rounding
_MOST_STALLS = 5  # each takes a flight some 14 decades of proper time closer to a singularity
# A flight to a singularity goes on until a negligible part of the tolerance is left. If rounding
# stops it sooner, it may leave out more of that in proper time, and a small share of its way.
_NEGLIGIBLE, _TIME_LEFT, _WAY_LEFT = 0.01, 0.25, 1e-3
_FIRST_MOVE, _SMALLEST = 0.1, 1e-20  # of a coordinate in a first step; and what zero counts as


class Mishap(Enum):
    """Why a flight did not reach the end of its last leg."""

    BAD_LEG = auto()
    SIDEWAYS = auto()
    NO_TIME = auto()
    EDGE = auto()
    SINGULAR = auto()
    FOR_EVER = auto()
    NEVER = auto()
    TOO_FAST = auto()
    TOO_LONG = auto()


@dataclass(frozen=True)
class Track:
    """N steps, in order within each member. Each goes from `clock` and `y` by `h`."""

    member: Array
    leg: Array
    origin: Array
    clock: Array
    h: Array
    y: Array


def _orders(space: Spacetime, leg: Leg) -> Kernel:
    """A leg's kick, thrust and duration, where it begins."""
    kick, thrust = (
        ca.SX(space.dimension - 1, 1) if v is None else v for v in (leg.kick, leg.thrust)
    )
    both = ca.vertcat(kick, thrust, _FOR_EVER if leg.duration is None else leg.duration)

    def build() -> Kernel:
        lowered = ca.SX.sym("w", space.dimension)
        return Kernel([space.x, lowered, space.tau, space.p], [in_momentum(space, both, lowered)])

    return space.derived(("orders", Formula.of(space, both)), build)


def _coinciding(flown: Flights, probe: Probe) -> Array:
    """Shape (B, events): the one that fired, and any other at the same place."""
    fired, to_go = flown.ending == Ending.EVENT, np.abs(probe.events / probe.rates)
    here = (probe.rates > 0) & fired[:, None] & (to_go <= _COINCIDES * flown.s[:, None])
    here[fired, flown.event[fired]] = True
    return np.asarray(here)


class Flight:
    """After construction, `x`, `fuel` and `clock` hold where each member stopped, and `mishaps`
    why and in which leg, for those that stopped short. `kicks`, (B, legs), holds rapidities, and
    `left_out`, (B, n + 1), what was not flown of the way to a singularity, and of its proper time.

    A `rough` flight is there to be compared with another. It keeps no track, and it rounds
    otherwise, so that the difference shows what an unstable path makes of rounding.

    The coordinates that are known to be `staying` near their start, (B, n), are measured from it.
    """

    def __init__(
        self, problem: Problem, tolerance: float, staying: Array | None, rough: bool = False
    ) -> None:
        self.problem, self.tolerance, self.rough = problem, tolerance, rough
        self.space = space = problem.spacetime
        self.n, count = space.dimension, len(problem)
        x, self.origin = kicks.first_event(problem)
        if staying is not None:
            self.origin = np.where(staying, x, self.origin)
        self._start, lowered = x, kicks.launched(problem, x)
        lowered[:, 1:] *= 1 + 2 * EPSILON * rough
        self.y = np.hstack([x - self.origin, lowered, np.zeros((count, 1))])
        self.clock, self.left_out = np.zeros(count), np.zeros((count, self.n + 1))
        self.steps, self.kicks = np.zeros(count, int), np.zeros((count, len(problem.legs)))
        self.mishaps: dict[int, tuple[Mishap, int]] = {}
        self.equations, self._log = leg_equations(problem), list[Track]()
        self._next_step = np.full(count, np.nan)
        self._travel, self._strides = np.zeros((count, self.n)), np.full((count, self.n), np.inf)
        self._recentre(self.arrived)
        for k, axis in enumerate(radii_of(space)):
            self._onto_axis(self._on_axis(self.arrived, axis), k)
        for index in range(len(problem.legs)):
            self._leg(index)
        self._give_up(self.arrived[self.clock[self.arrived] == 0], Mishap.NO_TIME, index)

    @property
    def arrived(self) -> Array:
        """The members that have met no mishap."""
        return np.setdiff1d(np.arange(len(self.y)), list(self.mishaps))

    @property
    def x(self) -> Array:
        return self.y[:, : self.n] + self.origin

    @property
    def moved(self) -> Array:
        """x less its start, without the rounding of a large origin."""
        return self.y[:, : self.n] + (self.origin - self._start)

    @property
    def staying(self) -> Array:
        """Which coordinates have hardly moved, beside their distance from zero or a pole."""
        distance, angles = np.abs(self._start), polar_angles(self.space)
        distance[:, angles] = np.minimum(distance[:, angles], np.pi - distance[:, angles])
        return np.asarray(self._travel + _SMALLEST < _HARDLY * distance)

    @property
    def fuel(self) -> Array:
        return self.y[:, -1] + self.kicks.sum(axis=1)

    @property
    def extent(self) -> Array:
        """Shape (B, n): each coordinate's size, and how far it moved, or might have."""
        return self._travel + np.abs(self.y[:, : self.n]) + self._strides * self.clock[:, None]

    def constants(self, members: Array, origin: Array, clock: Array) -> Array:
        """The q of `LegEquations`."""
        p, target = self.problem.p[members], np.nansum(self.problem.end[members], axis=1)
        return np.column_stack([p, origin, clock, target, np.full(len(clock), self.tolerance)])

    def track(self, members: Array) -> Track:
        """The steps of some members, given in increasing order."""
        if len(self._log) > 1:
            parts = zip(*(vars(track).values() for track in self._log), strict=True)
            self._log = [Track(*map(np.concatenate, parts))]
        (whole,) = self._log
        own = np.flatnonzero(np.isin(whole.member, members))
        own = own[np.argsort(whole.member[own], kind="stable")]
        return Track(*(values[own] for values in vars(whole).values()))

    def _give_up(self, members: Array, mishap: Mishap, leg: int) -> None:
        self.mishaps |= dict.fromkeys(members.tolist(), (mishap, leg))

    def _leg(self, index: int) -> None:
        leg, live, momentum = self.problem.legs[index], self.arrived, np.s_[self.n : -1]
        x, lowered, p = self.x[live], self.y[live, momentum], self.problem.p[live]
        (orders,) = _orders(self.space, leg)(x, lowered, self.clock[live, None], p)
        kick, thrust = np.split(orders[:, :-1], 2, axis=1)
        duration = np.minimum(orders[:, -1], _FOR_EVER)
        self.kicks[live, index] = rapidity = np.linalg.norm(kick, axis=1)
        sound = (rapidity <= kicks.FASTEST) & (duration >= 0)
        self._give_up(live[~sound], Mishap.BAD_LEG, index)
        for axis in radii_of(self.space):
            angles = [k - 1 for k in (axis.azimuth, *axis.polar)]
            sideways = (kick[:, angles] != 0) | (thrust[:, angles] != 0)
            lost = self._on_axis(live[sideways.any(axis=1)], axis)
            self._give_up(lost, Mishap.SIDEWAYS, index)
            sound &= ~np.isin(live, lost)
        if leg.kick is not None:
            kick = np.where(sound[:, None], kick, 0)
            self.y[live, momentum] = kicks.kicked(self.space, x, lowered, kick, p, self.rough)
        if equations := self.equations[index]:
            left = np.zeros(len(self.y))
            left[live] = duration
            self._integrate(index, equations, live[sound], left)

    def _integrate(self, index: int, equations: LegEquations, live: Array, left: Array) -> None:
        """In rounds, each with s starting from zero, which lets steps shrink without bound."""
        timed = self.problem.legs[index].duration is not None
        patience, stalls = Patience(equations, self.steps, left), np.zeros(len(left), int)
        endless = Mishap.TOO_LONG if timed else Mishap.NEVER
        while len(live):
            flown, q = self._round(index, equations, live, left[live])
            left[live] -= flown.s
            hopeless = patience.is_spent(live, flown, q)
            probe = equations.probe(flown.s, flown.y, q)
            here = _coinciding(flown, probe)
            arrived, stalled = flown.ending == Ending.ARRIVED, flown.ending == Ending.STALLED
            done = (arrived & timed) | here[:, equations.kinds == Event.UNTIL].any(axis=1)
            on_axis = here[:, equations.kinds == Event.AXIS]
            if self.rough:
                self._overshoot(live, probe, here & (equations.kinds == Event.UNTIL), flown.s)
            regular = np.ones(len(live), bool)
            for k, own in enumerate(on_axis.T):
                self._onto_axis(live[own], k)
                regular[own] = self._is_regular(live[own])
            stuck = ~arrived & ~here.any(axis=1)
            still = stuck & (flown.s <= _COINCIDES * self.clock[live])
            stalls[live] += still
            outside = here[:, equations.kinds == Event.EDGE].any(axis=1) & ~on_axis.any(axis=1)
            useless = ~(probe.blur < BLURRED / 2) | ~np.isfinite(probe.slope).all(axis=1)
            useless = (stuck & (useless | (still & ~stalled))) | (stalls[live] >= _MOST_STALLS)
            for i in np.flatnonzero(stalled | useless).tolist():
                rest = remainder(equations, flown, q, i, EPSILON * self._size(live[i]))
                done[i] = self._all_but_there(live[i], rest, not useless[i])
            for lost, mishap in (
                (outside, Mishap.EDGE),
                (stalled & ~still & (probe.boost > _RUNAWAY), Mishap.TOO_FAST),
                (useless | ~regular, Mishap.SINGULAR),
                (hopeless, endless),
                (arrived, Mishap.FOR_EVER),
            ):
                self._give_up(live[lost & ~done], mishap, index)
                done |= lost
            if (crossing := on_axis.any(axis=1) & ~done).any():
                done[crossing] = self._ends_across(equations, live[crossing])
            live = live[~done]

    def _round(
        self, index: int, equations: LegEquations, live: Array, left: Array
    ) -> tuple[Flights, Array]:
        n = self.n
        self._cross_axes(equations, live)
        y, q = self.y[live], self.constants(live, self.origin[live], self.clock[live])
        before, first = equations.probe(np.zeros(1), y, q), self._next_step[live]
        # Where no force acts, as at a centre, nothing else says how short a first step must be.
        reach = np.maximum(np.abs(self.x[live]), _SMALLEST) / np.abs(before.slope[:, :n])
        reach = reach[:, uses(self.space.g, self.space.x)].min(axis=1, initial=np.inf)
        first = np.nan_to_num(np.where(first > 0, first, _FIRST_MOVE * reach), posinf=0)
        flown = equations.integrator(
            y, q, 0, left, self.tolerance, first_step=first, max_steps=ROUND, record=True
        )
        steps = flown.steps
        assert steps
        member = live[steps.flight]
        if not self.rough:
            leg, clock = np.full(len(member), index), self.clock[member] + steps.s
            self._log.append(Track(member, leg, self.origin[member], clock, steps.h, steps.y))
            after = equations.probe(flown.s, flown.y, q)
            self._strides[live] = np.fmin(self._strides[live], np.fmin(before.stride, after.stride))
        last = np.diff(steps.flight, append=-1) != 0
        reached = np.where(last[:, None], flown.y[steps.flight], np.roll(steps.y, -1, axis=0))
        np.add.at(self._travel, member, np.abs(reached - steps.y)[:, :n])
        self.y[live], self._next_step[live] = flown.y, flown.next_step
        self.clock[live] += flown.s
        return flown, q

    def _overshoot(self, live: Array, probe: Probe, met: Array, most: Array) -> None:
        """Go on for as long as rounding leaves it open whether `until` is met."""
        doubt = np.where(met & (probe.rates > 0), probe.doubt[:, None] / probe.rates, 0).max(
            1, initial=0
        )
        doubt = np.minimum(doubt, most)
        which = np.flatnonzero(doubt > 0)
        self.y[live[which]] += doubt[which, None] * probe.slope[which]
        self.clock[live[which]] += doubt[which]

    def _all_but_there(self, member: int, rest: Array, can_go_on: bool) -> bool:
        """Whether a flight may stop so far short of a singularity."""
        tolerance, shares = (
            self.problem.tolerance,
            np.where(rest == 0, 0, rest / self._size(member)),
        )
        if can_go_on:
            there = shares.max() <= _NEGLIGIBLE * tolerance
        else:
            there = shares[-1] <= _TIME_LEFT * tolerance and shares.max() <= _WAY_LEFT
        if there:
            self.left_out[member] += rest
        return bool(there)

    def _size(self, member: int) -> Array:
        return np.append(self._travel[member] + np.abs(self.x[member]), self.clock[member])

    def _on_axis(self, members: Array, axis: Axis) -> Array:
        y, origin = self.y[members, axis.coordinate], self.origin[members, axis.coordinate]
        return members[(y == 0) & np.isin(origin, (OFF_ZERO, np.pi))]

    def _onto_axis(self, members: Array, which: int) -> None:
        axis = radii_of(self.space)[which]
        self._recentre(members)
        momenta = [self.n + k for k in (axis.azimuth, *axis.polar)]  # or it would have missed
        self.y[members[:, None], [axis.coordinate, *momenta]] = 0

    def _is_regular(self, members: Array) -> Array:
        x = np.where(self.x[members] == OFF_ZERO, 0, self.x[members])
        return ~observers.is_singular(self.space, x, self.problem.p[members])

    def _recentre(self, members: Array) -> None:
        """Measure each polar angle from the nearer pole."""
        for k in polar_angles(self.space):
            far = members[np.abs(self.y[members, k]) > np.pi / 2]
            south = self.y[far, k] > 0
            self.y[far, k] -= np.where(south, np.pi, -np.pi)
            self.origin[far, k] = np.where(south, np.pi, OFF_ZERO)

    def _cross_axes(self, equations: LegEquations, live: Array) -> None:
        """A twin on an axis and heading through it is described anew from the other side."""
        for axis in radii_of(self.space):
            k, n = axis.coordinate, self.n
            if len(on := self._on_axis(live, axis)):
                q = self.constants(on, self.origin[on], self.clock[on])
                heading = equations.probe(np.zeros(1), self.y[on], q).slope[:, k]
                on = on[heading * np.cos(self.origin[on, k]) < 0]
                half_turn = self.space.periods(self.problem.p[on])[:, axis.azimuth] / 2
                self.y[on, axis.azimuth] += half_turn
                self.y[on, n + k] *= -1
                for j in axis.polar:
                    self.y[on, j] = np.pi - self.x[on, j] - self.origin[on, j]
        self._recentre(live)

    def _ends_across(self, equations: LegEquations, members: Array) -> Array:
        """Whether crossing the axis makes `until` true, as a centre does to u_r >= 0."""
        margins = []
        for _ in range(2):
            q = self.constants(members, self.origin[members], self.clock[members])
            margins.append(equations.probe(np.zeros(1), self.y[members], q).events)
            self._cross_axes(equations, members)
        turned = (margins[0] < 0) & (margins[1] >= 0)
        return np.asarray(turned[:, equations.kinds == Event.UNTIL].any(axis=1))
