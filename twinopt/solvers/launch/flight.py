"""A batch of twins flown through their legs, at one tolerance."""

from collections import defaultdict
from dataclasses import dataclass
from enum import Enum, auto

import casadi as ca
import numpy as np

from twinopt.numerics.integrate import Ending, Integrations
from twinopt.numerics.kernel import EPSILON, Array, Kernel, uses
from twinopt.problem.departure import OFF_ZERO, first_event
from twinopt.problem.problem import FOR_EVER, Launch, Leg
from twinopt.solvers.launch import kicks
from twinopt.solvers.launch.budget import ROUND, StepBudget
from twinopt.solvers.launch.equations import (
    Event,
    LegEquations,
    Probe,
    in_momentum,
    leg_equations,
    or_zero,
)
from twinopt.solvers.launch.remainder import Approach
from twinopt.solvers.launch.stalls import COINCIDES, Stalls
from twinopt.spacetime import observers
from twinopt.spacetime.axes import Axis, across, polar_angles, radii_of
from twinopt.spacetime.form import Form, with_numbers
from twinopt.spacetime.metric import Spacetime

_SMALL_MOVE = 1e-2  # of a coordinate; a shorter way would lose over two digits to its rounding
# A flight to a singularity goes on until the error of extrapolating to its end is the first of
# these shares of the tolerance. If rounding stops it sooner, its proper time may err by the second,
# which leaves room for the other errors, and each coordinate by the third share of its way.
_NEGLIGIBLE, _TIME_ERROR, _WAY_ERROR = 0.01, 0.25, 1e-3
_EXTRAPOLATED = 1e-5  # of the proper time, at most: the verifier exempts that much at a singularity
# A twin who has braked keeps the velocity error of her former speed, so her errors are measured
# against this share of the speed that her fuel could have given her.
_FORMER_SPEED = 0.1
_SUMMED_ROUNDOFF = 1000  # times the rounding of a velocity: a safe bound on its sum over the steps
_SLOW = 1e-3  # of light's speed: the most that rounding may raise the scale of a velocity to
_FIRST_MOVE = 0.1  # of a coordinate, in a first step: the metric changes on the scale of its value
_SMALLEST = 1e-20  # the size given to a coordinate that is zero, far above OFF_ZERO


class Termination(Enum):
    """Why a flight did not reach the end of its last leg."""

    BAD_LEG = auto()
    SIDEWAYS = auto()
    NO_TIME = auto()
    EDGE = auto()
    SINGULAR = auto()
    ROUNDING = auto()
    CHATTERS = auto()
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


def _commands(space: Spacetime, leg: Leg, x: Array, lowered: Array, tau: Array, p: Array) -> Array:
    """A leg's kick, thrust and duration, where it begins."""
    duration = FOR_EVER if leg.duration is None else leg.duration
    parts = ca.vertcat(or_zero(space, leg.kick), or_zero(space, leg.thrust), duration)
    form, numbers = Form.of(space, parts)

    def build() -> Kernel:
        w = ca.SX.sym("w", space.dimension)
        inputs = [space.x, w, space.tau, form.constants(space)]
        return Kernel(inputs, [in_momentum(space, form.within(space), w)])

    return space.derived(("commands", form), build)(x, lowered, tau, with_numbers(p, numbers))[0]


def _coinciding(result: Integrations, probe: Probe) -> Array:
    """Shape (B, events): the one that fired, and any other at the same place."""
    fired, to_go = result.ending == Ending.EVENT, np.abs(probe.events / probe.rates)
    here = (probe.rates > 0) & fired[:, None] & (to_go <= COINCIDES * result.s[:, None])
    here[fired, result.event[fired]] = True
    return np.asarray(here)


class LegIntegration:
    """After construction, `x` and `clock` hold where each member stopped, and `terminations` says
    why and in which leg, for those that stopped short. `kicks`, (B, legs), holds rapidities.
    `rest` and `rest_error`, (B, n + 2), are the `Remainder` of a flight to a singularity.

    A `rough` flight is there to be compared with another. It keeps no track, and it rounds
    otherwise, so that the difference shows what an unstable path makes of rounding.

    The coordinates that are known to be `staying` near their start, (B, n), are measured from it.
    No step passes a proper time in `nodes`, which has an array from each earlier flight.
    """

    def __init__(
        self,
        problem: Launch,
        tolerance: float,
        staying: Array | None,
        nodes: tuple[Array, ...],
        rough: bool = False,
    ) -> None:
        self.nodes = nodes
        self.problem, self.tolerance, self.rough = problem, tolerance, rough
        self.space = space = problem.spacetime
        self.n, count = space.dimension, len(problem)
        x, self.origin = first_event(problem)
        if staying is not None:
            self.origin = np.where(staying, x, self.origin)
        self._start, lowered = x, kicks.launched(problem, x)
        lowered[:, 1:] *= 1 + 2 * EPSILON * rough
        self.y = np.hstack([x - self.origin, lowered, np.zeros((count, 1))])
        self.clock, (self.rest, self.rest_error) = np.zeros(count), np.zeros((2, count, self.n + 2))
        self.steps, self.kicks = np.zeros(count, int), np.zeros((count, len(problem.legs)))
        self.terminations: dict[int, tuple[Termination, int]] = {}
        self.equations, self._numbers = zip(
            *(leg_equations(problem, leg) for leg in problem.legs), strict=True
        )
        self._log = list[Track]()
        self._next_step = np.full(count, np.nan)
        self._travel = np.zeros((count, self.n))
        self._speeds, self._light = np.full((2, count, self.n), np.inf)
        self._recentre(self.arrived)
        for k, axis in enumerate(radii_of(space)):
            self._onto_axis(self._on_axis(self.arrived, axis), k)
        for index in range(len(problem.legs)):
            self._leg(index)
        self._terminate(self.arrived[self.clock[self.arrived] == 0], Termination.NO_TIME, index)

    @property
    def arrived(self) -> Array:
        """The members that have not been terminated."""
        return np.setdiff1d(np.arange(len(self.y)), list(self.terminations))

    @property
    def x(self) -> Array:
        return self.y[:, : self.n] + self.origin

    @property
    def end(self) -> Array:
        """The last event. A coordinate within its error of zero, as after a return, is zero."""
        end = self.x + self.rest[:, : self.n]
        lost = self.tolerance * self._travel + self.rest_error[:, : self.n] + OFF_ZERO
        return np.where(np.abs(end) <= lost, 0, end)

    @property
    def totals(self) -> Array:
        """Shape (B, n + 2): x less its start, without the rounding of a large origin; the fuel;
        and the clock."""
        moved = self.y[:, : self.n] + (self.origin - self._start)
        fuel = self.y[:, -1] + self.kicks.sum(axis=1)
        return np.column_stack([moved, fuel, self.clock]) + self.rest

    @property
    def staying(self) -> Array:
        """Which coordinates have hardly moved, beside their distance from zero or a pole."""
        distance, angles = np.abs(self._start), polar_angles(self.space)
        distance[:, angles] = np.minimum(distance[:, angles], np.pi - distance[:, angles])
        return np.asarray(self._travel + _SMALLEST < _SMALL_MOVE * distance)

    @property
    def extent(self) -> Array:
        """Shape (B, n): each coordinate's size, and how far it moved, or might have."""
        # A scale above light's speed may have been brief. If it lasted, `_travel` includes it.
        speeds = np.fmin(self._speeds, self._light)
        speeds += _FORMER_SPEED * np.minimum(self.totals[:, -2:-1], 1) * self._light
        return self._travel + np.abs(self.y[:, : self.n]) + speeds * self.clock[:, None]

    def constants(self, leg: int, members: Array, origin: Array, clock: Array) -> Array:
        """The q of `LegEquations`."""
        p, target = self.problem.p[members], np.nansum(self.problem.end[members], axis=1)
        tolerance, p = np.full(len(clock), self.tolerance), with_numbers(p, self._numbers[leg])
        return np.column_stack([origin, clock, target, tolerance, p])

    def track(self, members: Array) -> Track:
        """The steps of some members, given in increasing order."""
        if len(self._log) > 1:
            parts = zip(*(vars(track).values() for track in self._log), strict=True)
            self._log = [Track(*map(np.concatenate, parts))]
        (whole,) = self._log
        own = np.flatnonzero(np.isin(whole.member, members))
        own = own[np.argsort(whole.member[own], kind="stable")]
        return Track(*(values[own] for values in vars(whole).values()))

    def _terminate(self, members: Array, termination: Termination, leg: int) -> None:
        self.terminations |= dict.fromkeys(members.tolist(), (termination, leg))

    def _leg(self, index: int) -> None:
        leg, live, momentum = self.problem.legs[index], self.arrived, np.s_[self.n : -1]
        x, lowered, p = self.x[live], self.y[live, momentum], self.problem.p[live]
        commands = _commands(self.space, leg, x, lowered, self.clock[live, None], p)
        kick, thrust = np.split(commands[:, :-1], 2, axis=1)
        duration = np.minimum(commands[:, -1], FOR_EVER)
        self.kicks[live, index] = rapidity = np.linalg.norm(kick, axis=1)
        valid = (rapidity <= kicks.FASTEST) & (duration >= 0)
        self._terminate(live[~valid], Termination.BAD_LEG, index)
        for axis in radii_of(self.space):
            angles = [k - 1 for k in (axis.azimuth, *axis.polar)]
            sideways = (kick[:, angles] != 0) | (thrust[:, angles] != 0)
            lost = self._on_axis(live[sideways.any(axis=1)], axis)
            self._terminate(lost, Termination.SIDEWAYS, index)
            valid &= ~np.isin(live, lost)
        if leg.kick is not None:
            kick = np.where(valid[:, None], kick, 0)
            self.y[live, momentum] = kicks.kicked(self.space, x, lowered, kick, p, self.rough)
        if equations := self.equations[index]:
            left = np.zeros(len(self.y))
            left[live] = duration
            ended = self.rest_error[live].any(axis=1)
            self._terminate(live[ended], Termination.SINGULAR, index)
            valid &= ~ended
            self._integrate(index, equations, live[valid], left)

    def _integrate(self, index: int, equations: LegEquations, live: Array, left: Array) -> None:
        """In rounds, each with s starting from zero, which lets steps shrink without bound."""
        timed, kinds = self.problem.legs[index].duration is not None, equations.kinds
        budget, stalls = StepBudget(equations, self.steps, left), Stalls(kinds, len(left))
        approaches = defaultdict[int, Approach](lambda: Approach(equations))
        while len(live):
            began = self.clock[live]
            result, q = self._round(index, equations, live, left[live])
            left[live] -= result.s
            probe = equations.probe(result.s, result.y, q)
            here, arrived = _coinciding(result, probe), result.ending == Ending.ARRIVED
            done = (arrived & timed) | here[:, kinds == Event.UNTIL].any(axis=1)
            if self.rough:
                self._overshoot(live, probe, here & (kinds == Event.UNTIL), result.s)
            on_axis, regular = here[:, kinds == Event.AXIS], np.ones(len(live), bool)
            for k, own in enumerate(on_axis.T):
                self._onto_axis(live[own], k)
                regular[own] = self._is_regular(live[own])
            stall, obscured = (
                stalls.after(live, result, probe, self.clock[live]),
                np.zeros_like(done),
            )
            for i in np.flatnonzero(stall.slowed | stall.stopped).tolist():
                member = live[i]
                approaches[member].add(result, i, q[i], self.origin[member], began[i])
                done[i], obscured[i] = self._extrapolate_end(
                    member, approaches[member], stall.stopped[i]
                )
            for lost, termination in (
                (here[:, kinds == Event.EDGE].any(axis=1) & ~on_axis.any(axis=1), Termination.EDGE),
                (stall.runaway, Termination.TOO_FAST),
                (obscured, Termination.ROUNDING),
                (stall.chattering, Termination.CHATTERS),
                (stall.stopped | ~regular, Termination.SINGULAR),
                (
                    budget.is_spent(live, result, q),
                    Termination.TOO_LONG if timed else Termination.NEVER,
                ),
                (arrived, Termination.FOR_EVER),
            ):
                self._terminate(live[lost & ~done], termination, index)
                done |= lost
            if (crossing := on_axis.any(axis=1) & ~done).any():
                done[crossing] = self._ends_across(index, equations, live[crossing])
            live = live[~done]

    def _round(
        self, index: int, equations: LegEquations, live: Array, left: Array
    ) -> tuple[Integrations, Array]:
        n = self.n
        self._cross_axes(index, equations, live)
        y, q = self.y[live], self.constants(index, live, self.origin[live], self.clock[live])
        before, first = equations.probe(np.zeros(1), y, q), self._next_step[live]
        # Where no force acts, as at a centre, nothing else says how short a first step must be.
        reach = np.maximum(np.abs(self.x[live]), _SMALLEST) / np.abs(before.slope[:, :n])
        reach = reach[:, uses(self.space.g, self.space.x)].min(axis=1, initial=np.inf)
        first = np.nan_to_num(np.where(first > 0, first, _FIRST_MOVE * reach), posinf=0)
        nodes = np.concatenate([[], *self.nodes]) - self.clock[live, None]
        result = equations.integrator(
            y,
            q,
            0,
            left,
            self.tolerance,
            first_step=first,
            nodes=nodes,
            max_steps=ROUND,
            record=True,
        )
        steps = result.steps
        assert steps
        member = live[steps.flight]
        if not self.rough:
            leg, clock = np.full(len(member), index), self.clock[member] + steps.s
            self._log.append(Track(member, leg, self.origin[member], clock, steps.h, steps.y))
            after = equations.probe(result.s, result.y, q)
            speeds = np.fmin(self._resolvable_speeds(before), self._resolvable_speeds(after))
            self._speeds[live] = np.fmin(self._speeds[live], speeds)
            self._light[live] = np.fmin(self._light[live], np.fmin(before.light, after.light))
        last = np.diff(steps.flight, append=-1) != 0
        reached = np.where(last[:, None], result.y[steps.flight], np.roll(steps.y, -1, axis=0))
        np.add.at(self._travel, member, np.abs(reached - steps.y)[:, :n])
        self.y[live], self._next_step[live] = result.y, result.next_step
        self.clock[live] += result.s
        return result, q

    def _resolvable_speeds(self, probe: Probe) -> Array:
        """The scale of each u^a. For a twin so slow that the metric's rounding moves her
        noticeably, it is the least speed for which that rounding is within the tolerance."""
        least = (
            _SUMMED_ROUNDOFF
            * probe.roundoff[:, None]
            * probe.velocity_scale
            / self.problem.tolerance
        )
        return np.fmax(probe.velocity_scale, np.fmin(least, _SLOW * probe.light))

    def _overshoot(self, live: Array, probe: Probe, met: Array, most: Array) -> None:
        """Go on for as long as rounding leaves it open whether `until` is met."""
        delays = np.where(met & (probe.rates > 0), probe.until_roundoff[:, None] / probe.rates, 0)
        delay = np.minimum(delays.max(axis=1, initial=0), most)
        which = np.flatnonzero(delay > 0)
        self.y[live[which]] += delay[which, None] * probe.slope[which]
        self.clock[live[which]] += delay[which]

    def _extrapolate_end(self, member: int, approach: Approach, must: bool) -> tuple[bool, bool]:
        """Extrapolate to the `until` of a flight that nears a singularity. Returns whether that is
        accurate enough to stop; and, for a flight that `must` stop, whether only rounding
        prevents it."""
        tolerance, size = self.problem.tolerance, self._size(member)
        left = approach.remainder(EPSILON * size)
        shares = np.where(left.error == 0, 0, left.error / size)
        near = abs(left.rest[-1]) <= _EXTRAPOLATED * size[-1] and shares.max() <= _WAY_ERROR
        if must:
            there = near and shares[-1] <= _TIME_ERROR * tolerance
        else:
            there = near and shares.max() <= _NEGLIGIBLE * tolerance
        if near and (there or must):
            self.rest[member], self.rest_error[member] = (
                left.rest,
                left.error + EPSILON * abs(left.rest),
            )
        return bool(there), bool(near and must and not there)

    def _size(self, member: int) -> Array:
        way = self._travel[member] + np.abs(self.y[member, : self.n] + self.origin[member])
        return np.append(way, [self.y[member, -1] + 1, self.clock[member]])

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

    def _cross_axes(self, index: int, equations: LegEquations, live: Array) -> None:
        """A twin on an axis and heading through it is described anew from the other side."""
        for axis in radii_of(self.space):
            k, n = axis.coordinate, self.n
            if len(on := self._on_axis(live, axis)):
                q = self.constants(index, on, self.origin[on], self.clock[on])
                heading = equations.probe(np.zeros(1), self.y[on], q).slope[:, k]
                on = on[heading * np.cos(self.origin[on, k]) < 0]
                y, p = self.y[on], self.problem.p[on]
                other_side = across(self.space, axis, y[:, :n], y[:, n:-1], p, self.origin[on])
                self.y[on, :-1] = np.hstack(other_side)
        self._recentre(live)

    def _ends_across(self, index: int, equations: LegEquations, members: Array) -> Array:
        """Whether crossing the axis makes `until` true, as a centre does to u_r >= 0."""
        margins = []
        for _ in range(2):
            q = self.constants(index, members, self.origin[members], self.clock[members])
            margins.append(equations.probe(np.zeros(1), self.y[members], q).events)
            self._cross_axes(index, equations, members)
        turned = (margins[0] < 0) & (margins[1] >= 0)
        return np.asarray(turned[:, equations.kinds == Event.UNTIL].any(axis=1))
