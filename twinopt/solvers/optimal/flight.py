"""A controlled path as a chain of arcs, each with one kind of thrust and a mesh of its own."""

from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Literal

import numpy as np

from twinopt.numerics.gauss import rule
from twinopt.numerics.kernel import Array
from twinopt.solvers.optimal.arena import Arena

Kind = Literal["steps", "coast", "burn", "partial", "kick", "loose"]
"""`steps` is any allowed thrust, constant over each interval. A `burn` is at full throttle, and a
`kick` takes no time. `partial` thrust pays for its fuel. `loose` thrust is for when fuel does not
bind: its equations are then linear in the thrust, and far better conditioned."""


@cache
def state_series(degree: int) -> Array:
    """Takes a state at an interval's left edge and nodes to its Legendre series."""
    points = np.append(0, rule(degree).nodes)
    return np.linalg.inv(np.polynomial.legendre.legvander(2 * points - 1, degree))


def state_basis(degree: int, xi: Array, derivatives: int = 0) -> Array:
    """Weights that take a state at an interval's left edge and nodes to its value at xi."""
    series = np.polynomial.legendre.legder(state_series(degree), derivatives, scl=2)
    return np.polynomial.legendre.legvander(2 * xi - 1, len(series) - 1) @ series


def unit(vectors: Array) -> Array:
    """Directions. A zero vector gets the first axis."""
    size = np.linalg.norm(vectors, axis=-1, keepdims=True)
    return np.where(size > 0, vectors / np.maximum(size, 1e-300), np.eye(vectors.shape[-1])[0])


@dataclass(frozen=True, eq=False)
class Arc:
    """N intervals, whose `edges` run from 0 to 1 over the arc.

    `states`, (N, degree + 1, 2m), are at each left edge and the nodes; `thrust` and `primer`,
    (N, degree, m), are at the nodes. A kick has the states before and after it, and its rapidity
    for a thrust. The arc `rides` some keep margins at zero, and `touches` some as it starts.
    """

    kind: Kind
    start: float
    duration: float
    edges: Array
    states: Array
    thrust: Array
    primer: Array | None = None
    rides: tuple[int, ...] = ()
    touches: tuple[int, ...] = ()

    @property
    def degree(self) -> int:
        return self.thrust.shape[1]

    @property
    def stop(self) -> float:
        return self.start + self.duration

    @property
    def weights(self) -> Array:
        return self.duration * np.diff(self.edges)[:, None] * rule(self.degree).weights

    def fractions(self, xi: Array) -> Array:
        """Shape (N, len(xi)): how far along the arc the points xi of each interval lie."""
        return self.edges[:-1, None] + np.diff(self.edges)[:, None] * xi

    @property
    def nodes(self) -> tuple[Array, Array, Array]:
        """s, the state and the thrust at the nodes."""
        s = self.start + self.duration * self.fractions(rule(self.degree).nodes)
        return s[..., None], self.states[:, 1:], self.thrust

    def _read(self, values: Array, fraction: Array) -> Array:
        fraction = np.clip(fraction, 0, 1)
        index = np.searchsorted(self.edges[1:-1], fraction, side="right")
        xi = (fraction - self.edges[index]) / np.diff(self.edges)[index]
        at_nodes = values.shape[1] == self.degree
        basis = rule(self.degree).basis(xi) if at_nodes else state_basis(self.degree, xi)
        return np.einsum("...j,...jk->...k", basis, values[index])

    def state_at(self, fraction: Array) -> Array:
        if self.kind == "kick":
            return self.states[0, 0] + fraction[..., None] * np.diff(self.states[0], axis=0)[0]
        return self._read(self.states, fraction)

    def thrust_at(self, fraction: Array) -> Array:
        return self._read(self.thrust, fraction)

    def primer_at(self, fraction: Array) -> Array:
        assert self.primer is not None
        return self._read(self.primer, fraction)

    def on(self, edges: Array, degree: int) -> "Arc":
        """The same arc, as nearly as another mesh and degree can hold it."""
        if self.kind == "kick":
            return self
        at = replace(self, edges=edges).fractions(np.append(0, rule(degree).nodes))
        states, thrust = self.state_at(at), self.thrust_at(at[:, 1:])
        return replace(self, edges=edges, states=states, thrust=thrust, primer=None)

    def part(self, low: float, high: float) -> "Arc":
        """The stretch between two fractions of the arc."""
        room = 0.05 * (high - low)
        inner = self.edges[(self.edges > low + room) & (self.edges < high - room)]
        cut = self.on(np.concatenate([[low], inner, [high]]), self.degree)
        return replace(
            cut,
            start=self.start + low * self.duration,
            duration=(high - low) * self.duration,
            edges=(cut.edges - low) / (high - low),
            touches=self.touches if low == 0 else (),
        )


@dataclass(frozen=True, eq=False)
class Flight:
    """Arcs in an arena, and what the program that made them had to say.

    `miss` is how far the end conditions and keep margins are from being met, scaled, plus the
    `shortfall`: the fraction by which a sketch had to raise the engine's limits. `price` is
    the fuel's multiplier. `doubt` is the proper time that the program's residuals may be worth.
    `contact`, (N, keeps), marks the intervals of stepped thrust that press on a keep margin.
    Stepped thrust weaker than `blur` pays for only part of its fuel, which smooths the program.
    """

    arena: Arena
    arcs: tuple[Arc, ...]
    converged: bool = False
    miss: float = np.inf
    shortfall: float = 0.0
    price: float = 0.0
    doubt: float = 0.0
    contact: Array | None = None
    blur: float = 0.0

    @property
    def timed(self) -> list[Arc]:
        return [arc for arc in self.arcs if arc.kind != "kick"]

    @cached_property
    def totals(self) -> tuple[float, float, float]:
        """Proper time, lag and fuel, in geometric units."""
        arena, sums = self.arena, np.zeros(3)
        for arc in self.arcs:
            size = np.linalg.norm(arc.thrust, axis=-1)
            if arc.kind == "kick":
                sums[2] += size.sum() * arena.pace
            else:
                rate = arena.dynamics.motion(*arc.nodes, arena.q)[1][..., 0]
                sums += (np.array([rate, 1 - rate, size * rate]) * arc.weights).sum(axis=(1, 2))
        tau, lag, fuel = sums * [arena.scale[0], arena.scale[0], arena.speed / arena.pace]
        return float(tau), float(lag), float(fuel)

    @property
    def proper_time(self) -> float:
        return self.totals[0]

    @property
    def merit(self) -> float:
        """Greater is better."""
        return self.proper_time if self.arena.mission.maximise else -self.proper_time

    @property
    def stake(self) -> float:
        """The proper time that the choice of path can plausibly change."""
        arena = self.arena
        whole = arena.pace * arena.scale[0] * (1 if arena.free[0] else arena.speed**2)
        return float(np.fmin(whole, self.proper_time))

    @property
    def noise(self) -> float:
        """Rounding in the scaled objective, which in a slow trip is a small difference of rates."""
        return 1e-15 * self.proper_time / self.stake

    def sample(self, s: Array) -> tuple[Array, Array]:
        """The state and the thrust at the times s."""
        arcs, m = self.timed, len(self.arena.moving)
        which = np.searchsorted([arc.start for arc in arcs[1:]], s, side="right")
        states, thrust = np.empty((*s.shape, 2 * m)), np.empty((*s.shape, m))
        for k, arc in enumerate(arcs):
            fraction = (s[which == k] - arc.start) / max(arc.duration, 1e-300)
            states[which == k], thrust[which == k] = arc.state_at(fraction), arc.thrust_at(fraction)
        return states, thrust

    def with_arcs(self, arcs: list[Arc]) -> "Flight":
        return Flight(self.arena, tuple(arcs))

    def at_degree(self, degree: int) -> "Flight":
        return self.with_arcs([arc.on(arc.edges, degree) for arc in self.arcs])

    def released(self) -> "Flight":
        """The same flight in the arena with no coordinate held."""
        whole = self.arena.released()
        spread = np.eye(len(whole.moving))[[i - 1 for i in self.arena.moving]]
        both = np.kron(np.eye(2), spread)
        arcs = [
            replace(arc, states=arc.states @ both, thrust=arc.thrust @ spread, primer=None)
            for arc in self.arcs
        ]
        return Flight(whole, tuple(arcs))
