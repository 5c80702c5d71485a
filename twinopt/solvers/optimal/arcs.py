"""A controlled path as a chain of arcs, each with one kind of thrust and a mesh of its own."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from twinopt.numerics.curve import Curve
from twinopt.numerics.gauss import rule
from twinopt.numerics.kernel import EPSILON, Array
from twinopt.solvers.optimal.scaled import ControlProblem

Kind = Literal["steps", "coast", "burn", "singular", "impulse", "free"]
"""`steps` is piecewise-constant control: any allowed thrust, constant over each interval. A `burn`
is at full throttle, and an `impulse` takes no time. A `singular` arc is at part throttle, and its
fuel is counted. A `free` arc is part throttle whose fuel is not counted, for when the fuel bound is
inactive: the program is then linear in the thrust, and far better conditioned."""

WHOLE = np.array([0.0, 1.0])
# A mesh edge within this fraction of the end of a cut is dropped, to leave no tiny interval.
_SLIVER = 0.05


def unit(vectors: Array) -> Array:
    """The vectors divided by their lengths. A zero vector gives the first axis."""
    size = np.linalg.norm(vectors, axis=-1, keepdims=True)
    return np.where(size > 0, vectors / np.maximum(size, 1e-300), np.eye(vectors.shape[-1])[0])


def points(edges: Array, degree: int) -> Array:
    """Shape (N, degree + 1): each interval's left edge and Gauss nodes."""
    return edges[:-1, None] + np.diff(edges)[:, None] * np.append(0, rule(degree).nodes)


def interpolant(edges: Array, states: Array) -> Curve:
    """The polynomials through states, (N, degree + 1, k), at those points."""
    gauss = rule(states.shape[1] - 1)
    slopes = np.linalg.solve(gauss.basis(gauss.nodes, 1), states[:, 1:] - states[:, :1])
    return Curve.of(edges, states[:, 0], slopes / np.diff(edges)[:, None, None])


def values(curve: Curve, at: Array) -> Array:
    """A curve's values at fractions of any shape, which are clipped to [0, 1]."""
    return curve.at(np.clip(at, 0, 1).ravel())[0].reshape(*at.shape, -1)


@dataclass(frozen=True, eq=False)
class Arc:
    """One phase of a flight. The curves run from 0 to 1 over the arc's `duration` in s. `thrust`
    and `primer`, (N, degree, m), are at the nodes. An impulse stores its rapidity vector as
    `thrust`.

    Path constraints are given by their indices. A boundary arc holds its `boundary_constraints` at
    zero throughout, and `touches` lists those that have a touch point at the arc's start. For
    piecewise-constant control, `contact`, (N, keeps), marks the intervals in which each is
    active.
    """

    kind: Kind
    leg: int
    duration: float
    path: Curve
    thrust: Array
    primer: Array | None = None
    boundary_constraints: tuple[int, ...] = ()
    touches: tuple[int, ...] = ()
    contact: Array | None = None

    @staticmethod
    def impulse(leg: int, ends: Array, rapidity: Array) -> "Arc":
        """`ends` holds the states before and after it."""
        path = Curve.of(WHOLE, ends[:1], np.diff(ends, axis=0)[None])
        return Arc("impulse", leg, 0.0, path, rapidity[None, None])

    @staticmethod
    def steps(leg: int, lengths: Array, corners: Array, thrust: Array, degree: int) -> "Arc":
        """Piecewise-constant control, from N lengths in s, the N + 1 states at the edges, and N
        thrusts."""
        edges = np.append(0, np.cumsum(lengths)) / lengths.sum()
        slopes = np.diff(corners, axis=0) / np.diff(edges)[:, None]
        polygon = Curve.of(edges, corners[:-1], slopes[:, None])
        return Arc("steps", leg, float(lengths.sum()), polygon, thrust[:, None]).on(edges, degree)

    @property
    def edges(self) -> Array:
        return self.path.edges

    @property
    def degree(self) -> int:
        return self.path.degree

    @property
    def weights(self) -> Array:
        return self.duration * self.path.weights

    @cached_property
    def states(self) -> Array:
        """At the `points`."""
        return self.path.local(np.append(0, rule(self.degree).nodes))[1]

    @cached_property
    def ends(self) -> Array:
        return values(self.path, WHOLE)

    def thrust_at(self, fraction: Array) -> Array:
        return values(Curve.of(self.edges, self.thrust), fraction)

    def primer_at(self, fraction: Array) -> Array:
        assert self.primer is not None
        return values(Curve.of(self.edges, self.primer), fraction)

    def on(self, edges: Array, degree: int) -> "Arc":
        """The same arc, interpolated onto another mesh and degree."""
        if self.kind == "impulse":
            return self
        at = points(edges, degree)
        path = interpolant((edges - edges[0]) / np.ptp(edges), values(self.path, at))
        return replace(self, path=path, thrust=self.thrust_at(at[:, 1:]), primer=None)

    def part(self, low: float, high: float) -> "Arc":
        """The stretch between two fractions of the arc."""
        room = _SLIVER * (high - low)
        inner = self.edges[(self.edges > low + room) & (self.edges < high - room)]
        cut = self.on(np.concatenate([[low], inner, [high]]), self.degree)
        touches = self.touches if low == 0 else ()
        return replace(cut, duration=(high - low) * self.duration, touches=touches)


@dataclass(frozen=True, eq=False)
class ArcChain:
    """A flight as a sequence of arcs, with the results of the nonlinear program that gave it.

    `miss` is the sum of the elastic slacks: how far the events, velocities and path constraints are
    from being met. `factor` is that by which the limits had to be raised. `fuel_multiplier` is what
    a unit of fuel adds to the Lagrangian, `age_multiplier` is the multiplier of the bound on proper
    time, and `residual` bounds the cost's error from the constraints' residuals. All are scaled.
    `smoothing` is that of |thrust| in piecewise-constant control (see `piecewise._cone`). A flight
    is `duration_limited` if a duration changed by as much as one solve allows.
    """

    control: ControlProblem
    arcs: tuple[Arc, ...]
    converged: bool = False
    miss: float = np.inf
    factor: float = 1.0
    fuel_multiplier: float = 0.0
    age_multiplier: float = 0.0
    residual: float = 0.0
    smoothing: float = 0.0
    duration_limited: bool = False

    @property
    def timed(self) -> list[Arc]:
        return [arc for arc in self.arcs if arc.kind != "impulse"]

    @property
    def duration(self) -> float:
        return sum(arc.duration for arc in self.arcs)

    @property
    def intervals(self) -> int:
        return sum(len(arc.thrust) for arc in self.timed)

    def motion(self, arc: Arc) -> list[Array]:
        """`Dynamics.motion` at an arc's nodes."""
        if arc not in self._motions:
            states, control = arc.states[:, 1:], self.control
            self._motions[arc] = control.dynamics.motion(states, arc.thrust, control.q)
        return self._motions[arc]

    @cached_property
    def _motions(self) -> dict[Arc, list[Array]]:
        return {}

    @cached_property
    def _totals(self) -> Array:
        sums = np.zeros(2)
        for arc in self.arcs:
            size = np.linalg.norm(arc.thrust, axis=-1, keepdims=True)
            if arc.kind == "impulse":
                sums[1] += size.sum()
            else:
                _, rate, burning = self.motion(arc)
                sums += np.tensordot(arc.weights, np.dstack([rate, size * burning]))
        return sums * [self.control.units.span, self.control.units.rapidity]

    @property
    def proper_time(self) -> float:
        return float(self._totals[0])

    @property
    def fuel(self) -> float:
        return float(self._totals[1])

    @cached_property
    def cost(self) -> float:
        """The objective in geometric units, signed so that less is better. A coordinate is
        counted from the start."""
        control, quantity = self.control, self.control.objective.quantity
        if isinstance(quantity, int):
            y = self.arcs[-1].ends[1, control.dynamics.axes.index(quantity)]
            value = float(y * control.units.scale[quantity])
        else:
            value = self.fuel if quantity == "fuel" else self.proper_time
        return -value if control.objective.maximise else value

    @cached_property
    def cost_scale(self) -> float:
        """How much of the objective the choice of path can plausibly change."""
        control, units = self.control, self.control.units
        if isinstance(control.objective.quantity, int):
            return float(units.scale[control.objective.quantity])
        if control.objective.quantity == "fuel":
            return units.rapidity
        speed = 1.0 if np.isnan(control.events[-1, 0]) else min(units.rapidity, 1.0)
        return float(np.fmin(units.span * speed**2, self.proper_time))

    @property
    def roundoff(self) -> float:
        """Of the scaled objective, which in a slow trip is a small difference of clock rates."""
        return 4 * EPSILON * max(abs(self.cost) / self.cost_scale, 1)

    def with_arcs(self, arcs: Iterable[Arc]) -> "ArcChain":
        return ArcChain(self.control, tuple(arcs), smoothing=self.smoothing)

    def at_degree(self, degree: int) -> "ArcChain":
        return self.with_arcs(arc.on(arc.edges, degree) for arc in self.arcs)

    def released(self) -> "ArcChain":
        """The same flight, with the coordinates that a symmetry held fixed made variables again."""
        control, n = self.control, len(self.control.units.scale)
        axes, moving = control.dynamics.axes, control.dynamics.moving
        spread = np.eye(2 * n - 1)[[*axes, *(n - 1 + i for i in moving)]].T
        thrusts = np.eye(n - 1)[[i - 1 for i in moving]]
        arcs = (
            replace(a, path=replace(a.path, z=spread @ a.path.z), thrust=a.thrust @ thrusts)
            for a in self.arcs
        )
        return ArcChain(control.with_moving(tuple(range(1, n))), tuple(arcs))
