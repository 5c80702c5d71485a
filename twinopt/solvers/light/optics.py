"""Null geodesics as initial-value problems, in a chart that runs on through poles and centres.

The state is y = (x, k_a), with time counted from the flash. Rays are followed not by their affine
parameter, which a redshift can stretch without bound, but by s, with ds = |w_a dx^a| for a
constant covector w. Where the slices of constant time are spacelike, s is coordinate time.
"""

from dataclasses import dataclass
from functools import cached_property

import casadi as ca
import numpy as np

from twinopt.numerics import features
from twinopt.numerics.integrate import Integrator, Steps
from twinopt.numerics.kernel import EPSILON, Array, Kernel, column, depends
from twinopt.spacetime.axes import Axis, axes_of
from twinopt.spacetime.charts import Chart
from twinopt.spacetime.force import Force
from twinopt.spacetime.metric import Spacetime
from twinopt.spacetime.symmetry import Sphere
from twinopt.verify.causality.flashes import has_one_image

_ROUGH = 1e-7  # the tolerance from which rays are traced as those of a wavefront
_LOOSE = 1e3  # times a ray's own scales: Jacobi fields only show a focus, so they set no step
_CONICAL = 1e-12  # of a full turn: a deficit of angle that is more than rounding
_MOST_KINKS = 100  # of the metric, along one ray
_STORED = 1e-3  # of a coordinate: at the tightest tolerance, about its rounding


@dataclass(frozen=True)
class Traced:
    """Where B rays ended, (B,) and (B, 2 n), and their steps if those were asked for."""

    s: Array
    y: Array
    steps: Steps


def _folded(space: Spacetime, axes: tuple[Axis, ...]) -> ca.SX:
    """The usual coordinates of an event beyond an axis, such as one with a negative radius."""
    x = ca.SX(space.x)
    for axis in sorted(axes, key=lambda axis: -len(axis.polar)):
        image = ca.SX(x)
        image[axis.coordinate] = 2 * axis.value - x[axis.coordinate]
        image[axis.azimuth] += space.period[axis.azimuth] / 2
        for angle in axis.polar:
            image[angle] = np.pi - x[angle]
        x = ca.if_else(axis.side * (x[axis.coordinate] - axis.value) < 0, image, x)
    return x


def _embedding(space: Spacetime, axes: tuple[Axis, ...], angles: list[int]) -> tuple[Kernel, Array]:
    """Functions that are equal only at one event, however its angles are wound or folded; and for
    each, the coordinate whose units it has."""
    x = space.x
    parts = {i: x[i] for i in range(space.dimension)}
    for azimuth in angles:
        turn, unit = space.period[azimuth] / (2 * np.pi), azimuth
        place = ca.vertcat(ca.cos(x[azimuth] / turn), ca.sin(x[azimuth] / turn))
        own = sorted((a for a in axes if a.azimuth == azimuth), key=lambda a: len(a.polar))
        parts[azimuth] = turn * place
        for k in dict.fromkeys(axis.coordinate for axis in own):
            closed = any(axis.coordinate == k and axis.value for axis in own)
            place = ca.vertcat(ca.sin(x[k]) * place, ca.cos(x[k])) if closed else x[k] * place
            del parts[unit]
            parts[k], unit = place, k
    place = column(list(parts.values()))
    kernel = Kernel([x, space.u, space.p], [place, ca.jtimes(place, x, space.u)])
    return kernel, np.repeat(list(parts), [e.numel() for e in parts.values()])


class Optics:
    """With a `sphere`, rays stay in the equator, and each stands for all the planes through its
    flash. `legs` are the spatial coordinates along which a ray can set out."""

    def __init__(self, space: Spacetime, sphere: Sphere | None, axes: tuple[Axis, ...]) -> None:
        self.space, self.sphere, self.axes, self.n = space, sphere, axes, space.dimension
        self.legs = [i for i in range(1, self.n) if not (sphere and i == sphere.theta)]
        self._folded = _folded(space, axes)
        signs = ca.diag(ca.diag(ca.jacobian(self._folded, space.x)))
        g, self._domain = ca.substitute([space.g, space.domain], [space.x], [self._folded])
        self._g, self._signs = signs @ g @ signs, signs
        self._kinks = ca.substitute(features.kinks_of(space.g, space.x), space.x, self._folded)
        self.metric = Kernel([space.x, space.p], [self._g], matrices=[0])
        self._y, self._q = ca.SX.sym("y", 2 * self.n), ca.SX.sym("q", 2 * self.n + 1)
        # In the plane, the angle swept says which way round a ray went; only a centre hides that.
        plain = sphere and not any(axis.polar for axis in axes)
        angles = [i for i in space.periodic if i and not (sphere and plain and i == sphere.phi)]
        self.embed, self.units = _embedding(space, axes, angles)
        """An event's place in the embedding, and a vector's."""
        self.has_one_image = has_one_image(space)
        self.fields = 0 if sphere else len(self.legs) - 1
        """The Jacobi fields that the rays of a wavefront carry."""
        self.loops = [i for i in angles if all(axis.azimuth != i for axis in axes)]
        """The periodic coordinates whose circles shrink nowhere, as on a torus."""
        self.unrolled = _embedding(space, axes, [i for i in angles if i not in self.loops])
        """The same embedding with those left straight, in which a straight ray does not curl."""

    @staticmethod
    def of(space: Spacetime, sphere: Sphere | None, event: Array, p: Array) -> "Optics":
        """Light passes those axes that are regular, as judged beside an event: the metric is finite
        there, and a small circle round the axis is 2 pi times its radius."""

        def regular(axis: Axis) -> bool:
            x = event.copy()
            x[axis.coordinate] = axis.value
            if not (np.isfinite(space.metric(x, p)).all() and (space.margins(x, p) > 0).all()):
                return False
            k, j = axis.coordinate, axis.azimuth
            x[list(axis.polar)] = np.pi / 2
            x[k] += axis.side * EPSILON**0.5 * (abs(event[k] - axis.value) or 1)
            g, radius = space.metric(x, p), x[k] - axis.value
            if axis.value:
                radius = np.sin(x[k])
            turn = space.periods(p)[j] * np.sqrt(g[j, j] / g[k, k]) / abs(2 * np.pi * radius)
            return bool(axis.polar) or not abs(turn - 1) > _CONICAL

        axes = tuple(filter(regular, axes_of(space)))
        return space.derived(("optics", sphere, axes), lambda: Optics(space, sphere, axes))

    def __reduce__(self) -> tuple[object, ...]:
        return Optics, (self.space, self.sphere, self.axes)

    def _in_state(self, formula: ca.SX) -> ca.SX:
        x = ca.vertcat(self._y[0] + self._q[0], self._y[1 : self.n])
        return ca.substitute(formula, self.space.x, x)

    @cached_property
    def _flow(self) -> tuple[ca.SX, ca.SX]:
        """The slope of y by the affine parameter, and that of s."""
        k, turning = Force(self._g, self.space.x).in_proper_time(self._y[self.n :])
        return ca.vertcat(k, turning), ca.norm_2(self._q[2 : self.n + 2] * k)

    def constants(self, x: Array, overrun: float, w: Array, p: Array) -> Array:
        """For flashes at the events x, (B, n). The rays of a wavefront stop when their beams have
        turned inside out, and reached the share `overrun` of their area in flat space."""
        p = np.broadcast_to(p, (len(x), len(p)))
        return np.column_stack([x[:, 0], np.full(len(x), overrun), w, x[:, 1:], p])

    def _overrun(self, s: ca.SX, jacobi: ca.SX) -> ca.SX:
        """Functions that turn positive once a ray can no longer be the first light anywhere.

        One is the area of its beam, which changes sign at a conjugate point: the volume spanned by
        the Jacobi fields, k and any vector v, over k.v. In the plane of a spherical metric that
        point is half a turn on. With two dimensions of space a ray may circle a hole with no
        focus, and it is given up half a turn after it has crossed its own track.
        """
        n, y, g, (flow, _), past = self.n, self._y, self._g, self._flow, self._q[1]
        if self.sphere:
            return y[self.sphere.phi] - (1 + past / 4) * np.pi
        v = y[n:] / (ca.fabs(ca.diag(g)) + self._q[2 : n + 2] ** 2)
        volume = ca.det(ca.horzcat(v, flow[:n], jacobi[:n, :])) * ca.sqrt(ca.fabs(ca.det(g)))
        area = volume * ca.det(self._signs) / ca.dot(v, y[n:])
        round_ = [i for i in self.loops if n == 3 and depends(g[i, i], self.space.x[1:])]
        turns = [(y[i] - self._q[n + 1 + i]) / self.space.period[i] for i in round_]
        return ca.vertcat(area - past * s**self.fields, *(k**2 - 1.5**2 for k in turns))

    def _integrator(self, is_front: bool) -> Integrator:
        n, x, y, s = self.n, self.space.x, self._y, ca.SX.sym("s")
        (flow, pace), lowered = self._flow, y[n:]
        length = ca.sqrt(ca.fabs(ca.diag(self._g)) + self._q[2 : self.n + 2] ** 2)
        kinks = self._kinks
        pulses = ca.substitute(features.pulses_of(self.space.g, x), x, self._folded)
        # A ray stops just past each kink, so that it starts again on the new side.
        past = 2 * EPSILON * ca.fabs(ca.jacobian(kinks, x)) @ ca.fabs(x)
        # k_a goes back to k.k = 0 by the least change on its own scale. By the least relative one,
        # light along a null coordinate, where every term of k.k is rounding, would lose its colour.
        scale = ca.fabs(lowered) + pace * length
        pull = scale * flow[:n] / pace**2
        null = lowered - scale * pull * ca.dot(lowered / pace, flow[:n] / pace) / (
            2 * ca.sumsqr(pull)
        )
        options = {
            "scale": ca.vertcat(_STORED * ca.fabs(y[:n]), scale),
            "scale_rate": ca.vertcat(1 / length + ca.fabs(flow[:n]) / pace, ca.SX.zeros(n)),
            "events": ca.vertcat(kinks - past, -kinks - past),
            "domain": self._domain,
            "gauges": ca.asinh(pulses),
            "projection": ca.vertcat(y[:n], null),
        }
        q, slope = ca.vertcat(self._q, self.space.p), self._in_state(flow / pace)
        options = {name: self._in_state(value) for name, value in options.items()}
        if not is_front:
            return Integrator(s, y, q, slope, order=10, **options)
        jacobi = ca.SX.sym("jacobi", 2 * n, self.fields)
        for name in ("scale", "scale_rate"):
            own = ca.repmat(options[name], 1, self.fields) + ca.fabs(jacobi) * (name == "scale")
            options[name] = ca.vertcat(options[name], _LOOSE * ca.vec(own))
        # No step turns a ray far, or a rough one might bounce off a singularity.
        heading = self._in_state(length * flow[:n] / ca.norm_2(length * flow[:n]))
        options["gauges"] = ca.vertcat(options["gauges"], 2 * heading)
        options["projection"] = ca.vertcat(options["projection"], ca.vec(jacobi))
        options["events"] = ca.vertcat(options["events"], self._in_state(self._overrun(s, jacobi)))
        slope = ca.vertcat(slope, ca.vec(ca.jtimes(slope, y, jacobi))) if self.fields else slope
        return Integrator(s, ca.vertcat(y, ca.vec(jacobi)), q, slope, order=5, **options)

    @cached_property
    def _front(self) -> Integrator:
        return self._integrator(is_front=True)

    @cached_property
    def integrator(self) -> Integrator:
        return self._integrator(is_front=False)

    @cached_property
    def slope(self) -> Kernel:
        """dx/ds, from y and the constants."""
        flow, pace = self._flow
        q = ca.vertcat(self._q, self.space.p)
        return Kernel([self._y, q], [self._in_state(flow[: self.n] / pace)])

    @cached_property
    def lift(self) -> Kernel:
        """x, dx, k, dk and the affine parameter's rate in the user's chart, from y, its change,
        that of s, the constants and the frame of the ray's plane."""
        space, (flow, pace) = self.space, self._flow
        dy, ds, frame = ca.SX.sym("dy", 2 * self.n), ca.SX.sym("ds"), ca.SX.sym("frame", 11)
        x = self._folded
        if sphere := self.sphere:
            chart, near = Chart.of(space, "round", sphere), frame[9] + frame[10] * x[sphere.phi]
            turned = ca.vertcat(space.p, frame[:9])
            (x,) = ca.substitute([chart.to_home], [space.x, chart.p], [x, turned])
            x[sphere.phi] += 2 * np.pi * ca.floor((near - x[sphere.phi]) / (2 * np.pi) + 0.5)
        x, k, rate = map(self._in_state, (x, ca.jtimes(x, space.x, flow[: self.n]), ds / pace))
        dx, dk = (ca.jtimes(vector, self._y, dy) for vector in (x, k))
        inputs = [self._y, dy, ds, ca.vertcat(self._q, space.p), frame]
        return Kernel(inputs, [x, dx, k, dk, rate, ca.SX(EPSILON)])

    def trace(
        self,
        y: Array,
        q: Array,
        stop: Array,
        tolerance: float,
        most: int,
        record: bool = False,
        start: Array | float = 0.0,
    ) -> Traced:
        """Follow rays to s = `stop`, or as far as the chart and `most` steps allow. At a rough
        tolerance they are those of a wavefront: y holds Jacobi fields, and a focus stops them."""
        integrator = self._front if tolerance >= _ROUGH else self.integrator
        s, y, live = start + np.zeros(len(y)), y.copy(), np.arange(len(y))
        log = [Steps(live[:0], s[:0], s[:0], y[:0])]
        for _ in range(_MOST_KINKS):
            span = s[live], stop[live], tolerance
            options = {"first_step": (stop - s)[live] / 2, "max_steps": most, "record": record}
            flown = integrator(y[live], q[live], *span, **options)  # type: ignore[arg-type]
            s[live], y[live] = flown.s, flown.y
            if steps := flown.steps:
                log.append(Steps(live[steps.flight], steps.s, steps.h, steps.y))
            if not len(live := live[(flown.event >= 0) & (flown.event < 2 * self._kinks.numel())]):
                break
        parts = [np.concatenate(c) for c in zip(*(vars(t).values() for t in log), strict=True)]
        order = np.argsort(parts[0], kind="stable")
        return Traced(s, y, Steps(*(part[order] for part in parts)))
