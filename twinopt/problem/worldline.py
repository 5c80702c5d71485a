"""A twin's path, to be evaluated at any coordinate time or proper time.

`Worldline` is public, so its members are few. What only twinopt's own parts need of it is in the
functions at the end.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from twinopt.numerics import roots
from twinopt.numerics.curve import Curve
from twinopt.numerics.gauss import rule
from twinopt.numerics.kernel import EPSILON, Array
from twinopt.problem.candidate import FINE, Kick, Trajectory

_BESIDE = 1e-9  # of an interval: where one side of an edge is read
_SLACK = 1e-8  # of the trip: a time so little outside it is taken for its end
_JUMP = 1e-3  # of the greatest thrust: a step that a plot would show
_SWING = 0.06  # three times the most that the integral of P_8 reaches over [0, 1]
_SUMMED = 32 * EPSILON  # of the values that a Legendre coefficient is summed from
_TIME, _CLOCK = 0, 1


@dataclass(frozen=True)
class Samples:
    """A worldline at some times. Vectors have a last axis over the coordinates, time first.

    `time` and `proper_time` are in the config's `time_unit`, the rest in geometric units.
    `thrust` is the felt acceleration along the twin's own axes, which follow the spatial
    coordinates in their order.
    """

    time: Array
    proper_time: Array
    position: Array
    four_velocity: Array
    four_acceleration: Array
    thrust: Array
    felt_acceleration: Array


@dataclass(frozen=True, eq=False)
class Worldline:
    """A solved path. `at` evaluates it; times are in the config's `time_unit`."""

    _trajectory: Trajectory = field(repr=False)
    _kicks: tuple[Kick, ...] = field(default=(), repr=False)
    _unit: float = field(default=1.0, repr=False)

    @property
    def coordinates(self) -> tuple[str, ...]:
        """The names of the components of every vector, time first."""
        return self._trajectory.spacetime.names

    @property
    def span(self) -> tuple[float, float]:
        """The coordinate times of the two events."""
        first, last = (self._edges[[0, -1], _TIME] / self._unit).tolist()
        return first, last

    @property
    def impulses(self) -> tuple[tuple[float, float], ...]:
        """The coordinate time and the fuel of each instant change of velocity."""
        times = (self._edges[:, _TIME] / self._unit).tolist()
        return tuple((times[kick.edge], kick.rapidity) for kick in self._kicks)

    def at(self, time: ArrayLike | None = None, *, proper_time: ArrayLike | None = None) -> Samples:
        """The twin at the given coordinate times, or at the given readings of its own clock.
        Where coordinate time runs back and forth, a time means when it is first reached."""
        if (time is None) == (proper_time is None):
            raise ValueError("give either time or proper_time")
        asked = np.asarray(proper_time if time is None else time, float)
        which = _CLOCK if time is None else _TIME
        first, last = self._edges[0, which], self._edges[:, which].max()
        wanted = asked.ravel() * self._unit
        slack = _SLACK * (last - first) + 4 * EPSILON * abs(last)
        if not ((first - slack <= wanted) & (wanted <= last + slack)).all():
            raise ValueError(
                f"the worldline runs from {first / self._unit:.10g} to {last / self._unit:.10g}; "
                "ask within that"
            )
        found = self._evaluate(*self._locate(wanted, which))
        return Samples(*[v.reshape((*asked.shape, *v.shape[1:])) for v in vars(found).values()])

    def sample(self, count: int = 200) -> Samples:
        """The twin at about `count` times, closer together where its path or thrust changes."""
        intervals, shares = len(self._edges) - 1, np.linspace(0, 1, count // 2 + 1)
        which = _TIME if (np.diff(self._edges[:, _TIME]) > 0).all() else _CLOCK
        first, last = self._edges[[0, -1], which]
        even = np.add(*self._locate(first + shares * (last - first), which))
        # Both sides of every edge at which the thrust or the velocity jumps.
        thrust = self._trajectory.states(np.array([_BESIDE, 1 - _BESIDE])).thrust
        step = np.abs(thrust[1:, 0] - thrust[:-1, 1]).max(axis=1, initial=0)
        jumps = 1 + np.flatnonzero(step > _JUMP * np.abs(np.nan_to_num(thrust)).max())
        jumps = np.append(jumps, [k.edge for k in self._kicks if 0 < k.edge < intervals])
        places = np.concatenate([even[1:-1], shares * intervals, jumps - _BESIDE, jumps + _BESIDE])
        places = roots.distinct(places)
        among = np.minimum(places.astype(int), intervals - 1)
        return self._evaluate(among, places - among)

    @cached_property
    def _clocks(self) -> tuple[Curve, Array]:
        """Coordinate time and proper time against the intervals' numbers, and at their edges."""
        with np.errstate(all="ignore"):
            state = self._trajectory.states(np.concatenate([[0], rule(FINE).nodes, [1]]))
        rates = np.stack([state.dx[:, 1:-1, 0], state.rate[:, 1:-1]], axis=-1)
        ages = np.append(0, np.cumsum(rates[..., _CLOCK] @ rule(FINE).weights))
        edges = np.column_stack([np.append(state.x[:, 0, 0], state.x[-1, -1, 0]), ages])
        return Curve.of(np.arange(len(edges), dtype=float), edges[:-1], rates), edges

    @cached_property
    def _tails(self) -> Array:
        finer = rule(FINE + 2)
        with np.errstate(all="ignore"):
            state = self._trajectory.states(finer.nodes)
        rates = np.insert(state.u, state.u.shape[-1], 1, axis=-1) * state.rate[..., None]
        tails = finer.series[0][FINE:] @ rates
        noise = _SUMMED * np.abs(rates).max(axis=1, keepdims=True)
        return np.where(np.abs(tails) > noise, tails, 0)

    @property
    def _edges(self) -> Array:
        return self._clocks[1]

    def _locate(self, wanted: Array, which: int) -> tuple[Array, Array]:
        """The interval, and the fraction of it, at which a clock has the wanted readings."""
        clocks, edges = self._clocks[0], self._edges[:, which]
        among = np.searchsorted(np.maximum.accumulate(edges[1:-1]), wanted, side="right")
        rates, rise = clocks.z[among, which, 1:], wanted - edges[among]

        def miss(xi: Array) -> tuple[Array, Array]:
            value, slope = ((rule(FINE).basis(xi, k) * rates).sum(axis=1) for k in (1, 0))
            return value - rise, slope

        guess = np.clip(np.nan_to_num(rise / (np.diff(edges)[among] + 1e-300)), 0, 1)
        return among, roots.rising_root(miss, guess)

    def _evaluate(self, among: Array, xi: Array) -> Samples:
        with np.errstate(all="ignore"):
            state = self._trajectory.states(xi[:, None], among)
            vectors = [v[:, 0].copy() for v in (state.x, state.u, state.a, state.thrust)]
            # At a singularity only the event itself is finite, so the rest is read beside it.
            if (lost := ~np.isfinite(np.hstack(vectors)).all(axis=1)).any():
                inset = xi[lost] + np.where(xi[lost] < 0.5, 1e3, -1e3) * _BESIDE
                state = self._trajectory.states(inset[:, None], among[lost])
                for old, new in zip(
                    vectors, (state.x, state.u, state.a, state.thrust), strict=True
                ):
                    old[lost] = np.where(np.isfinite(old[lost]), old[lost], new[:, 0])
        age = self._clocks[0].within(among, xi[:, None])[1][:, 0, _CLOCK]
        x, u, a, thrust = vectors
        felt = np.linalg.norm(thrust, axis=-1)
        return Samples(x[:, 0] / self._unit, age / self._unit, x, u, a, thrust, felt)


def trajectory_of(worldline: Worldline) -> Trajectory:
    """The solver's own form of the path, from which it can start again."""
    return worldline._trajectory


def kicks_of(worldline: Worldline) -> tuple[Kick, ...]:
    return worldline._kicks


def in_unit(worldline: Worldline, unit: float) -> Worldline:
    """The same path, with its times in another unit."""
    return worldline if unit == worldline._unit else replace(worldline, _unit=unit)


def truncation_error(worldline: Worldline, proper_time: Array) -> Array:
    """Shape (2, B, n + 1): about how far the coordinates and the clock are off within an interval,
    which is far more than at its edges. These are the integrals of the first two Legendre terms
    that its polynomials lack, at their greatest so far from an edge."""
    among, xi = worldline._locate(proper_time, _CLOCK)
    reach = np.minimum(np.minimum(xi, 1 - xi), _SWING)
    return worldline._tails[among].swapaxes(0, 1) * reach[:, None]
