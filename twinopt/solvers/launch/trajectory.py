"""A launched flight as polynomials in proper time, for the verifier and for the worldline."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import casadi as ca
import numpy as np

from twinopt.numerics import graph
from twinopt.numerics.curve import Curve
from twinopt.numerics.gauss import rule
from twinopt.numerics.kernel import EPSILON, Array, Kernel
from twinopt.problem.candidate import FINE, State, Trajectory
from twinopt.problem.problem import Launch
from twinopt.problem.scaling import lightspeed
from twinopt.solvers.launch.equations import in_momentum, or_zero
from twinopt.solvers.launch.flight import LegIntegration, Track
from twinopt.spacetime import motion
from twinopt.spacetime.force import Force
from twinopt.spacetime.form import Form, with_numbers
from twinopt.spacetime.metric import Spacetime

_MAGNIFIED = 10  # times the rounding of one evaluation, after the extrapolation in a step


def _state_kernel(space: Spacetime, thrust: Form) -> Kernel:
    n, g, x = space.dimension, space.g, space.x
    lowered, change = ca.SX.sym("w", n), ca.SX.sym("d", 2 * n)
    u, felt = motion.solve(g, lowered), in_momentum(space, thrust.within(space), lowered)
    a = ca.SX(n, 1) if felt.is_zero() else motion.solve(g, Force.of(space).thrust(lowered, felt))
    du = ca.jtimes(u, ca.vertcat(x, lowered), change)
    noise = EPSILON + _MAGNIFIED * ca.mmax(graph.rounding(u, x) / (ca.fabs(u) + lightspeed(g)))
    inputs = [x, lowered, change, space.tau, thrust.constants(space)]
    return Kernel(inputs, [u, du, a, felt, noise], reuse=3)  # the survey, the legs and the rounding


@dataclass(frozen=True, eq=False)
class Mesh:
    """M intervals. Each starts `offset` into a step of a Track, and lasts `width`."""

    step: Array
    offset: Array
    width: Array

    @staticmethod
    def of(track: Track) -> "Mesh":
        """One interval for each step."""
        return Mesh(np.arange(len(track.h)), np.zeros(len(track.h)), track.h)

    def split(self, pieces: Array) -> "Mesh":
        """Each interval into so many equal ones; those with none are dropped."""
        step, offset, width = (np.repeat(values, pieces) for values in vars(self).values())
        width = width / np.repeat(pieces, pieces)
        before = np.arange(len(step)) - np.repeat(np.cumsum(pieces) - pieces, pieces)
        return Mesh(step, offset + before * width, width)


@dataclass(frozen=True, eq=False)
class LaunchTrajectory(Trajectory):
    """`curve` holds x - origin and u_a over the numbers of the intervals. `origin`, `member`,
    `leg`, `clock` at the left edge and `width` in proper time are by interval. `thrusts` holds the
    distinct forms of thrust; `kinds` says which is each leg's, and `numbers` has a row for each."""

    spacetime: Spacetime
    p: Array
    origin: Array
    thrusts: tuple[Form, ...]
    kinds: Array
    numbers: Array
    curve: Curve
    member: Array
    leg: Array
    clock: Array
    width: Array

    @cached_property
    def counts(self) -> Array:
        return np.bincount(self.member)

    @cached_property
    def first(self) -> Array:
        """Shape (B + 1,): each path's first interval, then the number of them all."""
        return np.append(0, np.cumsum(self.counts))

    @property
    def elapsed(self) -> Array:
        """Shape (B,): coordinate time, summed over each path's polynomials."""
        return np.add.reduceat(self.curve.z[:, 0, 1:] @ rule(FINE).weights, self.first[:-1])

    def states(self, xi: Array, among: Array | None = None) -> State:
        among = np.arange(len(self.member)) if among is None else among
        space, member = self.spacetime, self.member[among]
        n, (_, y, dy) = space.dimension, self.curve.within(among, xi)
        x = y[..., :n] + self.origin[among, None]
        rate = np.broadcast_to(self.width[among, None], y.shape[:2])
        tau = self.clock[among, None] + rate * xi
        leg = self.leg[among]
        kinds, p = self.kinds[leg], with_numbers(self.p[member], self.numbers[leg])[:, None]
        present, outputs = np.unique(kinds).tolist() or [0], list[Array]()
        for kind in present:
            thrust = self.thrusts[kind]
            kernel = space.derived(("flown", thrust), partial(_state_kernel, space, thrust))
            inputs = x, y[..., n:], dy, tau[..., None], p[..., : self.p.shape[1] + thrust.count]
            if len(present) == 1:
                outputs = kernel(*inputs)
                break
            found = kernel(*(values[kinds == kind] for values in inputs))
            outputs = outputs or [np.empty((len(among), *part.shape[1:])) for part in found]
            for whole, part in zip(outputs, found, strict=True):
                whole[kinds == kind] = part
        u, du, a, felt, noise = outputs
        return State(x, dy[..., :n], u, du, a, felt, rate, noise[..., 0])

    def __getitem__(self, index: int) -> "LaunchTrajectory":
        own, one = slice(*self.first[index : index + 2]), slice(index, index + 1)
        z = self.curve.z[own].copy()
        return replace(
            self,
            p=self.p[one].copy(),
            origin=self.origin[own].copy(),
            curve=Curve(np.arange(len(z) + 1.0), z, order=1),
            member=np.zeros(len(z), int),
            leg=self.leg[own].copy(),
            clock=self.clock[own].copy(),
            width=self.width[own].copy(),
        )


def sampled(flight: LegIntegration, track: Track, mesh: Mesh) -> LaunchTrajectory:
    """The polynomials that have the flight's slopes at each interval's Gauss nodes."""
    space, n = flight.space, flight.n
    member, leg, clock = (values[mesh.step] for values in (track.member, track.leg, track.clock))
    y, origin = track.y[mesh.step], track.origin[mesh.step]
    slopes = np.empty((len(y), FINE, 2 * n + 1))
    for index in np.unique(leg).tolist():
        equations, own = flight.equations[index], leg == index
        assert equations
        steps, start, offset = equations.integrator, y[own], mesh.offset[own]
        q, later = (
            flight.constants(index, member[own], origin[own], clock[own] + s) for s in (0, offset)
        )
        if (inside := offset > 0).any():
            start[inside] = steps.advance(np.zeros(1), start[inside], offset[inside], q[inside])[0]
            y[own] = start
        slopes[own] = steps.collocated(start, mesh.width[own], later, FINE, flight.tolerance)
    slopes *= mesh.width[:, None, None]
    curve = Curve.of(np.arange(len(y) + 1.0), y[:, :-1], slopes[..., :-1])
    members, member = np.unique(member, return_inverse=True)
    p, thrusts = flight.problem.p[members], _thrusts(flight.problem)
    return LaunchTrajectory(
        space, p, origin, *thrusts, curve, member, leg, clock + mesh.offset, mesh.width
    )


def _thrusts(problem: Launch) -> tuple[tuple[Form, ...], Array, Array]:
    """`LaunchTrajectory`'s `thrusts`, `kinds` and `numbers`, whose rows are padded with zeros."""
    space, kinds = problem.spacetime, dict[Form, int]()
    legs = [Form.of(space, or_zero(space, leg.thrust)) for leg in problem.legs]
    own = np.array([kinds.setdefault(form, len(kinds)) for form, _ in legs])
    most = max(form.count for form in kinds)
    return tuple(kinds), own, np.array([np.pad(row, (0, most - len(row))) for _, row in legs])
