"""Paths that are parametrised by a chart's time, as the verifier and the user see them."""

from dataclasses import dataclass
from functools import cached_property

import casadi as ca
import numpy as np

from twinopt.numerics.curve import Curve
from twinopt.numerics.kernel import EPSILON, Array, Kernel, uses
from twinopt.problem.candidate import State, Trajectory
from twinopt.problem.equations import Equations
from twinopt.spacetime import frames, motion
from twinopt.spacetime.charts import Chart, unwrapped
from twinopt.spacetime.metric import Spacetime

TRACK = np.array([1e-3, 0.26, 0.49, 0.75, 0.999])  # in each interval, to follow the azimuth


def on_track(azimuth: Array, xi: Array, track: Array) -> Array:
    """Wrapped azimuths at xi, (M, K), plus the whole turns that bring each nearest to the
    unwrapped values at `TRACK` in its interval."""
    between = np.broadcast_to(np.interp(xi, TRACK, range(len(TRACK))), azimuth.shape)
    left = np.minimum(np.nan_to_num(between).astype(int), len(TRACK) - 2)
    before, after = (np.take_along_axis(track, left + k, axis=1) for k in (0, 1))
    behind = before + (between - left) * (after - before) - azimuth
    return azimuth + 2 * np.pi * np.rint(behind / (2 * np.pi))


def lifted(chart: Chart, x: ca.SX, v: ca.SX, dv: ca.SX, push: ca.SX, span: ca.SX) -> list[ca.SX]:
    """The fields of a State, from x, dx/dt, its derivative and the push in the chart. An interval
    takes `span` of the chart's time."""
    space, home = chart.spacetime, chart.home
    place, velocity = space.x, space.u
    rate = ca.sqrt(motion.rate_squared(space.g, velocity))
    push = ca.vertcat(0, push)
    a = push + velocity * ca.bilin(space.g, velocity, push) / rate**2
    at_home = chart.to_home
    moves, a = (ca.jtimes(at_home, place, vector) for vector in (velocity, a))
    u = moves / rate
    du = ca.jtimes(u, ca.vertcat(place, velocity), ca.vertcat(velocity, dv))
    thrust = ca.SX.zeros(home.dimension - 1)
    if not push.is_zero():
        g = chart.pulled_back(home.g)
        thrust = frames.own_axes(g, (g @ u)[1:]).T @ (a[1:] - a[0] * u[1:] / u[0])
    noise = ca.bilin(ca.fabs(space.g), ca.fabs(velocity), ca.fabs(velocity)) / rate**2
    noise += ca.fabs(place[0] * ca.jacobian(rate, place[0])) / rate  # the rounding of the time
    if sphere := chart.sphere:  # beside an axis, the user's angles are small differences
        across = at_home[sphere.theta] if chart.form == "disc" else ca.sin(at_home[sphere.theta])
        closing = (moves[sphere.theta] / across) ** 2 + moves[sphere.phi] ** 2
        if chart.form == "cartesian":
            closing += (moves[sphere.radius] / at_home[sphere.radius]) ** 2
        noise *= 1 + span**2 * closing
    outputs = [at_home, span * moves, u, span * du, a, thrust, span * rate, EPSILON * noise]
    return ca.substitute(outputs, [place, velocity], [x, ca.densify(v)])


def _lift(equations: Equations) -> Kernel:
    (s, y, w, q), scale = equations.symbols, equations.scale
    bend, width, floor = ca.SX.sym("bend", y.numel()), ca.SX.sym("width"), ca.SX.sym("floor")
    dv = ca.jtimes(equations.v, w, bend) / scale[0]
    fields = lifted(equations.chart, equations.x, equations.v, dv, equations.push, width * scale[0])
    # Coordinates far from their origin are coarse, which shows wherever the equations use them.
    used = np.array(uses(equations.system.f, q)[1 : 1 + scale.numel()], float)
    fields[-1] *= floor + ca.dot(ca.fabs(equations.x) / scale, used)
    return Kernel([s, y, w, bend, width, floor, q], fields)


@dataclass(frozen=True, eq=False)
class Collocated(Trajectory):
    """B solutions of some equations on one mesh. `floors`, (B,), is what the solver left of each
    one's residual, in roundings. `azimuths`, (B, 2), are those of the events, windings applied."""

    equations: Equations
    curve: Curve
    q: Array
    floors: Array
    azimuths: Array

    @property
    def spacetime(self) -> Spacetime:  # type: ignore[override]
        return self.equations.chart.home

    @property
    def p(self) -> Array:  # type: ignore[override]
        return self.q[:, 1 + 2 * self.spacetime.dimension :][:, : self.spacetime.p.numel()]

    @property
    def counts(self) -> Array:
        return np.full(len(self.q), len(self.curve.widths))

    def __getitem__(self, index: int) -> "Collocated":
        one = slice(index, index + 1)
        curve = Curve(self.curve.edges, self.curve.z[one].copy())
        parts = self.q[one].copy(), self.floors[one].copy(), self.azimuths[one].copy()
        return Collocated(self.equations, curve, *parts)

    def _wrapped(self, xi: Array, among: Array | None) -> list[Array]:
        equations, widths = self.equations, self.curve.widths
        lift = self.spacetime.derived(("lift", equations), lambda: _lift(equations))
        if among is None and xi.ndim == 1:
            constants = self.floors[:, None, None, None], self.q[:, None, None]
            fields = lift(*self.curve.local(xi), widths[:, None, None], *constants)
            return [field.reshape(-1, *field.shape[2:]) for field in fields]
        among = np.arange(self.counts.sum()) if among is None else among
        path, interval = np.divmod(among, len(widths))
        constants = self.floors[path, None, None], self.q[path, None]
        return lift(*self.curve.within(among, xi), widths[interval, None, None], *constants)

    @cached_property
    def track(self) -> Array:
        """Shape (M, K): the user's azimuth at `TRACK`, without wrapping."""
        chart, n = self.equations.chart, self.spacetime.dimension
        assert chart.sphere
        s, y = self.curve.local(TRACK)[:2]
        x = np.zeros((*y.shape[:-1], n))
        x[..., :1], x[..., self.equations.moving] = s, y
        origin, scale, p = np.split(self.q[:, None, None, 1:], [n, 2 * n], axis=-1)
        wrapped = chart.at_home(origin + scale * x, p)[..., chart.sphere.phi]
        return unwrapped(wrapped.reshape(len(y), -1), *self.azimuths.T).reshape(-1, len(TRACK))

    def states(self, xi: Array, among: Array | None = None) -> State:
        x, dx, u, du, a, thrust, rate, noise = self._wrapped(xi, among)
        if sphere := self.equations.chart.sphere:
            track = self.track if among is None else self.track[among]
            x[..., sphere.phi] = on_track(x[..., sphere.phi], xi, track)
        return State(x, dx, u, du, a, thrust, rate[..., 0], noise[..., 0])
