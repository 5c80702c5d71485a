"""A twin's path, to be evaluated at any coordinate time or proper time."""

from dataclasses import dataclass, field
from functools import cached_property

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from twinopt.numerics import mesh, roots
from twinopt.numerics.curve import Curve
from twinopt.numerics.gauss import rule
from twinopt.numerics.kernel import Array, Kernel
from twinopt.problem.reduced import Placement
from twinopt.spacetime import frames, motion
from twinopt.spacetime.symmetry import Chart
from twinopt.verify import worldline
from twinopt.verify.worldline import Samples


def _lift(chart: Chart) -> Kernel:
    """d tau/dt, then x, u, a and the thrust in the user's chart."""
    space, n = chart.spacetime, chart.home.dimension
    v, push, frame = ca.SX.sym("v", n), ca.SX.sym("push", n), ca.SX.sym("frame", 11)
    rate = ca.sqrt(motion.rate_squared(space.g, v))
    a = push + v * ca.bilin(space.g, v, push) / rate**2
    x = chart.to_home(space.x, frame)
    u, a = (ca.jtimes(x, space.x, vector) for vector in (v / rate, a))
    g = ca.substitute(chart.home.g, space.x, x)
    axes = frames.rest_frame(frames.rest_space(g, (g @ u)[1:]))
    thrust = axes.T @ (a[1:] - a[0] * u[1:] / u[0])
    return Kernel([space.x, v, push, space.p, frame], [rate, x, u, a, thrust])


@worldline.Worldline.register
@dataclass(frozen=True, eq=False)
class Worldline:
    """A solved path. `at` evaluates it; times are in the config's `time_unit`."""

    _place: Placement = field(repr=False)
    _curve: Curve = field(repr=False)
    _push: Array | None = field(repr=False)  # a^i - a^t v^i at the nodes; None in free fall
    _kicks: tuple[tuple[float, float], ...] = field(default=(), repr=False)  # s and rapidity
    _unit: float = field(default=1.0, repr=False)

    @property
    def coordinates(self) -> tuple[str, ...]:
        """The names of the components of every vector, time first."""
        return self._place.chart.home.names

    @property
    def span(self) -> tuple[float, float]:
        """The coordinate times of the two events."""
        first, last = self._times(np.array([0.0, 1.0])).tolist()
        return first, last

    @property
    def impulses(self) -> tuple[tuple[float, float], ...]:
        """The coordinate time and the fuel of each instant change of velocity."""
        return tuple((float(self._times(np.array(s))), fuel) for s, fuel in self._kicks)

    @property
    def _kick_clocks(self) -> tuple[tuple[float, float], ...]:
        return tuple((float(self._age(np.array([s]))[0] / self._unit), f) for s, f in self._kicks)

    def at(self, time: ArrayLike | None = None, *, proper_time: ArrayLike | None = None) -> Samples:
        """The twin at the given coordinate times, or at the given readings of its own clock."""
        if (time is None) == (proper_time is None):
            raise ValueError("give either time or proper_time")
        asked = np.asarray(proper_time if time is None else time, float)
        first, last = (0.0, self._clock[0][-1] / self._unit) if time is None else self.span
        fraction = (asked.ravel() - first) / (last - first)
        if not (np.abs(fraction - 0.5) <= 0.5 + 1e-8).all():
            raise ValueError(
                f"the worldline runs from {first:.10g} to {last:.10g}; ask within that"
            )
        fraction = np.clip(fraction, 0, 1)
        found = self._evaluate(self._when(fraction) if time is None else fraction)
        return Samples(*[v.reshape((*asked.shape, *v.shape[1:])) for v in vars(found).values()])

    def sample(self, count: int = 200) -> Samples:
        """The twin at about `count` times, closer together where its path or thrust changes."""
        edges = self._curve.edges
        even = np.linspace(0, 1, count // 2 + 1)
        adapted = np.interp(even, np.linspace(0, 1, len(edges)), edges)
        # Both sides of every edge at which the thrust jumps.
        inner = edges[1:-1]
        before, after = (self._evaluate(inner + side).thrust for side in (-1e-10, 1e-10))
        size = np.abs([before, after]).max(initial=0)
        jumps = inner[np.abs(after - before).max(axis=1) > 1e-3 * size]
        points = np.concatenate([even, adapted, jumps - 1e-10, jumps + 1e-10])
        return self._evaluate(roots.distinct(points))

    def _times(self, s: Array) -> Array:
        return (self._place.origin[0] + self._place.scale[0] * s) / self._unit

    def _lifted(self, s: Array, y: Array, w: Array, push: Array) -> list[Array]:
        place = self._place
        kernel = place.chart.home.derived(("lift", place.chart), lambda: _lift(place.chart))
        return kernel(*place.states(s, y, w), place.spread(push), place.p, place.frame)

    @cached_property
    def _clock(self) -> tuple[Array, Array]:
        """Proper time at the edges, and its rate per unit s at the nodes."""
        s, y, w, _ = self._curve.local()
        rate = self._lifted(s[..., 0], y, w, 0 * y)[0][..., 0] * self._place.scale[0]
        return np.append(0, np.cumsum((rate * self._curve.weights).sum(axis=1))), rate

    def _age(self, s: Array) -> Array:
        (index, xi), (ages, rate) = self._curve.locate(s), self._clock
        within = (rule(self._curve.degree).basis(xi, 1) * rate[index]).sum(axis=1)
        return ages[index] + self._curve.widths[index] * within

    def _when(self, fraction: Array) -> Array:
        """Invert the clock by bisection, which its monotony makes safe."""
        s, target = np.full_like(fraction, 0.5), fraction * self._clock[0][-1]
        for halving in range(2, 55):
            s += np.sign(target - self._age(s)) * 0.5**halving
        return s

    def _evaluate(self, s: Array) -> Samples:
        y, w, _ = self._curve.at(s)
        push = 0 * y
        if self._push is not None:
            index, xi = self._curve.locate(s)
            push = np.einsum("kj,kjm->km", rule(self._curve.degree).basis(xi), self._push[index])
        _, x, u, a, thrust = self._lifted(s, y, w, push)
        felt = np.linalg.norm(thrust, axis=-1)
        return Samples(self._times(s), self._age(s) / self._unit, x, u, a, thrust, felt)


def peak_acceleration(worldline: Worldline) -> float:
    """The greatest felt acceleration, impulses aside."""

    def felt(s: Array) -> Array:
        return worldline._evaluate(s).felt_acceleration[:, None]

    s = roots.with_dips(lambda s: -felt(s), mesh.survey(worldline._curve.edges), signed=True)
    return float(np.nanmax(felt(s)))
