"""A trajectory sampled, and set against the force law in the user's own, unreduced metric.

A coordinate direction is measured by its length to the twin, sigma_a^2 = |g_aa| + u_a^2. So every
reading is a rapidity, a proper time or a ratio, whatever the units and however fast the twin.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Generic

import casadi as ca
import numpy as np

from twinopt.numerics.gauss import rule
from twinopt.numerics.kernel import Array, Kernel
from twinopt.problem.candidate import FINE, State, Trajectory
from twinopt.problem.problem import Kind, LightRay, TwoEvent
from twinopt.spacetime import motion, observers
from twinopt.spacetime.metric import Formula, Spacetime

INSET = 1e-7
"""An interval's ends are read this far inside it, clear of a kink or a singularity there."""

ROUNDINGS = 100
"""A sum of terms is trusted to this many times their rounding."""

# Collocation's defect peaks at an interval's ends. The middle is avoided, as that is just where a
# symmetric path crosses a pole.
_BETWEEN = np.array([0.004, 0.47, 0.996])
XI = np.sort(np.concatenate([[INSET, 1 - INSET], _BETWEEN, rule(FINE).nodes]))
NODES, BETWEEN = np.searchsorted(XI, rule(FINE).nodes), np.searchsorted(XI, _BETWEEN)
TINY = 1e-300  # added to a divisor that may be zero


def beyond(value: ca.SX, allowance: ca.SX) -> ca.SX:
    """By how much |value| exceeds the allowance. Unlike fmax, it keeps a NaN."""
    excess = ca.fabs(value) - allowance
    return (excess + ca.fabs(excess)) / 2


def _null_lengths(g: ca.SX, sigma: ca.SX) -> ca.SX:
    """A null coordinate has no length of its own, nor any to light that runs along it. It gets
    that of the coordinates that it is paired with."""
    null = [g[a, a].is_zero() for a in range(g.size1())]
    return ca.DM(null) * (ca.fabs(g) @ (1 / sigma))


def lengths(g: ca.SX, u: ca.SX, lightlike: bool = False) -> ca.SX:
    sigma = ca.sqrt(ca.fabs(ca.diag(g)) + (g @ u) ** 2) + TINY
    return sigma + _null_lengths(g, sigma) if lightlike else sigma


def lengths_of(g: Array, u: Array) -> Array:
    """The same, of numbers."""
    return np.sqrt(np.abs(np.diagonal(g, 0, -1, -2)) + (g @ u[..., None])[..., 0] ** 2)


@dataclass(frozen=True)
class Readings:
    """Shape (M, K). Defects are per unit xi, and net of rounding."""

    force: Array  # the force law's defect
    drift: Array  # that of dx = u d tau
    norm: Array  # that of u.u, and of the thrust's size
    speed: Array  # through the chart
    length: Array  # of dx, time included
    felt: Array
    breach: Array  # how far into the forbidden side of a keep constraint, as a length
    margins: Array  # (M, K, domain)


def _kernel(space: Spacetime, lightlike: bool, *formulas: Formula | None) -> Kernel:
    """The kernel behind `Readings`."""
    keep, prescribed = (formula and formula.within(space) for formula in formulas)
    x, u, g, n = space.x, space.u, space.g, space.dimension
    dx, du, claimed = (ca.SX.sym(name, n) for name in ("dx", "du", "a"))
    thrust, rate, noise = ca.SX.sym("thrust", n - 1), ca.SX.sym("rate"), ca.SX.sym("noise")
    a = claimed
    if prescribed is not None:  # the user's formula counts, not the solver's copy of it
        a = ca.vertcat(motion.time_component(g, u, prescribed), prescribed)
    sigma, size, rounding = lengths(g, u, lightlike), ca.fabs(g), ROUNDINGS * noise
    # Equation (1) with its index lowered, which needs no inverse and so holds on an axis too.
    turning, gravity = ca.jtimes(g @ u, x, dx), ca.gradient(ca.bilin(g, u, u), x) / 2
    defect = g @ du + turning - rate * (gravity + g @ a)
    summed = size @ (ca.fabs(du) + ca.fabs(u) + rate * ca.fabs(a))
    summed += ca.fabs(turning) + rate * ca.fabs(gravity)
    slip = beyond(dx - rate * u, rounding * ca.fabs(dx))
    felt = ca.norm_2(thrust)
    norm = 0
    for vector, square in ((u, 0 if lightlike else -1), (claimed, felt**2)):
        parts = ca.bilin(size, ca.fabs(vector), ca.fabs(vector)) + TINY
        if lightlike:
            parts += ca.dot(ca.fabs(vector), sigma - lengths(g, u)) ** 2
        norm += beyond(ca.bilin(g, vector, vector) - square, rounding * parts) / parts
    steepness = ca.fabs(ca.jacobian(keep, x)) @ (1 / sigma)
    outputs = [
        ca.norm_2(beyond(defect, rounding * summed) / sigma),
        ca.dot(slip, sigma) / ca.dot(ca.fabs(u), sigma),
        norm,
        ca.dot(ca.fabs(u[1:]), sigma[1:]),
        ca.dot(ca.fabs(dx), sigma),
        felt,
        ca.sum1((ca.fabs(keep) - keep) / 2 / (steepness + TINY)),
        space.domain,
    ]
    return Kernel([x, dx, u, du, claimed, thrust, rate, noise, space.p], outputs)


class Survey(Generic[Kind]):
    """B paths of M intervals in all, each interval read at `XI`."""

    def __init__(self, problem: Kind, trajectory: Trajectory) -> None:
        self.problem, self.trajectory, space = problem, trajectory, problem.spacetime
        counts = trajectory.counts
        self.owner = np.repeat(np.arange(len(counts)), counts)
        self.last = np.cumsum(counts) - 1
        self.first = self.last - counts + 1
        parts = problem.keep, problem.acceleration if isinstance(problem, TwoEvent) else None
        light, key = (
            isinstance(problem, LightRay),
            [None if e is None else Formula.of(space, e) for e in parts],
        )
        self._kernel = space.derived(("readings", light, *key), lambda: _kernel(space, light, *key))
        self.state = trajectory.states(XI)
        self.readings = self.read(self.state, np.arange(len(self.owner)))

    def read(self, state: State, among: Array) -> Readings:
        scalars = (v[..., None] for v in (state.rate, state.noise))
        vectors = state.x, state.dx, state.u, state.du, state.a, state.thrust
        found = self._kernel(*vectors, *scalars, self.problem.p[self.owner[among], None])
        return Readings(*(v[..., 0] for v in found[:7]), *found[7:])

    def look(self, xi: Array, among: Array) -> tuple[State, Readings]:
        state = self.trajectory.states(xi, among)
        return state, self.read(state, among)

    def integral(self, values: Array) -> Array:
        """Shape (M,): over each interval, of values (M, K) that are per unit xi."""
        return values[:, NODES] @ rule(FINE).weights

    def total(self, values: Array) -> Array:
        """Shape (B,): the sum over each path's intervals."""
        return np.add.reduceat(values, self.first)

    def most(self, values: Array) -> Array:
        """Shape (B,): the greatest over each path's intervals; NaN if any is."""
        return np.maximum.reduceat(values, self.first)

    @cached_property
    def ageing(self) -> Array:
        """Shape (M,): each interval's proper time."""
        return self.integral(self.state.rate)

    @cached_property
    def proper_time(self) -> Array:
        return self.total(self.ageing)

    @cached_property
    def length(self) -> Array:
        return self.total(self.integral(self.readings.length))

    @cached_property
    def singular_events(self) -> Array:
        """Shape (2, B): whether the start, and the end, is wholly given and on a singularity."""
        space, p = self.problem.spacetime, self.problem.p
        return np.array(
            [
                np.isfinite(x).all(axis=1)
                & observers.is_singular(space, np.nan_to_num(x, nan=1), p)
                for x in (self.problem.start, self.problem.end)
            ]
        )

    def clock(self, xi: Array, among: Array) -> Array:
        before = np.cumsum(np.nan_to_num(self.ageing)) - self.ageing
        before -= before[self.first][self.owner]
        within = rule(FINE).basis(xi, 1) * self.state.rate[among][:, None, NODES]
        return before[among, None] + within.sum(axis=-1)

    @cached_property
    def edges(self) -> tuple[Array, Array]:
        """x and u at both ends of every interval, (M, 2, n), carried there from the insets."""
        state, ends, step = self.state, [0, -1], np.array([[-INSET], [INSET]])
        return (
            state.x[:, ends] + step * state.dx[:, ends],
            state.u[:, ends] + step * state.du[:, ends],
        )
