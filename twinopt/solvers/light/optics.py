"""Null geodesics as initial-value problems, in a chart that runs on through poles and centres.

The state is y = (x, k_a), with time counted from the flash. Rays are followed not by their affine
parameter, which a redshift can stretch without bound, but by s, with ds = |w_a dx^a| for a
constant covector w. Where the slices of constant time are spacelike, s is coordinate time.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from twinopt.numerics import features
from twinopt.numerics.integrate import Integrator, Steps
from twinopt.numerics.kernel import EPSILON, Array, Kernel, depends
from twinopt.numerics.shooting import Variational, variational_equations
from twinopt.problem.scaling import coordinate_lengths
from twinopt.spacetime.axes import Axis, embedding, folded, regular_axes
from twinopt.spacetime.charts import Chart
from twinopt.spacetime.force import Force
from twinopt.spacetime.metric import Spacetime
from twinopt.spacetime.symmetry import Sphere
from twinopt.verify.causality.flashes import has_one_image

_LOOSE = 1e3  # times a ray's own scales: a front's Jacobi fields need only show a conjugate point
_MOST_KINKS = 100  # of the metric, along one ray; one that grazes a kink might stop without end
_STORED = 1e-3  # of a coordinate: its scale, which times the tightest tolerance is its rounding


@dataclass(frozen=True)
class Traced:
    """Where B rays ended, in s and in the state, and their steps if those were asked for."""

    s: Array
    y: Array
    steps: Steps


class Optics:
    """With a `sphere`, rays stay in the equator, and each stands for all the planes through its
    flash. `legs` are the spatial coordinates along which a ray can set out."""

    def __init__(self, space: Spacetime, sphere: Sphere | None, axes: tuple[Axis, ...]) -> None:
        self.space, self.sphere, self.axes, self.n = space, sphere, axes, space.dimension
        self.legs = [i for i in range(1, self.n) if not (sphere and i == sphere.theta)]
        self._folded = folded(space, axes)
        signs = ca.diag(ca.diag(ca.jacobian(self._folded, space.x)))
        g, self._domain = ca.substitute([space.g, space.domain], [space.x], [self._folded])
        self._g, self._signs = signs @ g @ signs, signs
        self._kinks = ca.substitute(features.kinks_of(space.g, space.x), space.x, self._folded)
        self.metric = Kernel([space.x, space.p], [self._g], matrices=[0])
        self._y, self._q = ca.SX.sym("y", 2 * self.n), ca.SX.sym("q", 2 * self.n + 1)
        # The angle swept in the plane is left unwrapped, so that it tells which way round a ray
        # went. That is impossible only where rays can pass through the centre.
        plain = sphere and not any(axis.polar for axis in axes)
        angles = [i for i in space.periodic if i and not (sphere and plain and i == sphere.phi)]
        self.embed, self.units = embedding(space, axes, angles)
        """An event's place in the embedding, and a vector's."""
        crossed = {axis.azimuth for axis in axes if axis.polar or not sphere}
        self.azimuthal = np.isin(self.legs, list(crossed))
        """Which of the legs go round an axis that a ray can pass through."""
        self.has_one_image = has_one_image(space)
        self.fields = 0 if sphere else len(self.legs) - 1
        """The Jacobi fields that the rays of a wavefront carry."""
        self.loops = [i for i in angles if all(axis.azimuth != i for axis in axes)]
        """The periodic coordinates whose circles shrink nowhere, as on a torus."""
        self.unrolled = embedding(space, axes, [i for i in angles if i not in self.loops])
        """The same embedding with those not wrapped, so that a straight ray is straight in it."""

    @staticmethod
    def of(space: Spacetime, sphere: Sphere | None, event: Array, p: Array) -> "Optics":
        """Light passes through the axes that are regular beside the event."""
        axes = regular_axes(space, event, p)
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
        flow = ca.vertcat(k, turning)
        if self.sphere:  # The ray is held in its plane, and the verifier judges whether it may be.
            flow[[self.sphere.theta, self.n + self.sphere.theta]] = 0
        return flow, ca.norm_2(self._q[2 : self.n + 2] * k)

    def constants(self, x: Array, overrun: float, w: Array, p: Array) -> Array:
        """For flashes at the events x, (B, n). A wavefront's ray stops once it is past a conjugate
        point, and its beam has regained the share `overrun` of its area in flat space."""
        p = np.broadcast_to(p, (len(x), len(p)))
        return np.column_stack([x[:, 0], np.full(len(x), overrun), w, x[:, 1:], p])

    @cached_property
    def _lengths(self) -> ca.SX:
        return coordinate_lengths(self._g, self._q[2 : self.n + 2])

    def _beam(self, jacobi: ca.SX) -> ca.SX:
        """As columns: a vector v with k.v > 0, then k^a, then the Jacobi fields. The matrix loses
        rank just at the conjugate points."""
        n = self.n
        return ca.horzcat(self._y[n:] / self._lengths**2, self._flow[0][:n], jacobi[:n, :])

    def _overrun(self, s: ca.SX, jacobi: ca.SX) -> ca.SX:
        """Functions that turn positive once a ray can no longer be the first light anywhere.

        One is the area of its beam, which changes sign at a conjugate point: the volume spanned by
        the Jacobi fields, k and any vector v, over k.v. In the plane of a spherical metric that
        point is half a turn on. With two dimensions of space a ray may circle a hole with no
        focus, and it is given up half a turn after it has crossed its own track.
        """
        n, y, g, past = self.n, self._y, self._g, self._q[1]
        if self.sphere:
            return y[self.sphere.phi] - (1 + past / 4) * np.pi
        beam = self._beam(jacobi)
        volume = ca.det(beam) * ca.sqrt(ca.fabs(ca.det(g))) * ca.det(self._signs)
        area = volume / ca.dot(beam[:, 0], y[n:])
        round_ = [i for i in self.loops if n == 3 and depends(g[i, i], self.space.x[1:])]
        turns = [(y[i] - self._q[n + 1 + i]) / self.space.period[i] for i in round_]
        return ca.vertcat(area - past * s**self.fields, *(k**2 - 1.5**2 for k in turns))

    @cached_property
    def _equations(self) -> tuple[ca.SX, ca.SX, ca.SX, ca.SX]:
        """s, y, the constants and dy/ds."""
        flow, rate = self._flow
        q = ca.vertcat(self._q, self.space.p)
        return ca.SX.sym("s"), self._y, q, self._in_state(flow / rate)

    def _options(self) -> dict[str, Any]:
        """Those of an `Integrator` for y."""
        n, x, y, kinks, length = self.n, self.space.x, self._y, self._kinks, self._lengths
        (flow, rate), lowered = self._flow, y[n:]
        pulses = ca.substitute(features.pulses_of(self.space.g, x), x, self._folded)
        # A ray stops just past each kink, so that it starts again on the new side.
        past = 2 * EPSILON * ca.fabs(ca.jacobian(kinks, x)) @ ca.fabs(x)
        # An error in k_a must be small in its effect on k^b = g^ba k_a too. Near a singularity
        # that is the tighter bound, and without it a ray may reverse there and come out again.
        effect = ca.sqrt(ca.jacobian(flow[:n], lowered) ** 2 @ length**2)
        scale = ca.fabs(lowered) + ca.fmin(rate * length, ca.norm_2(length * flow[:n]) / effect)
        # k_a goes back to k.k = 0 by the least change on that scale. The least relative change
        # would alter the frequency along a null coordinate, where every term of k.k is rounding.
        pull = scale * flow[:n] / rate**2
        excess = ca.dot(lowered / rate, flow[:n] / rate)
        options = {
            "scale": ca.vertcat(_STORED * ca.fabs(y[:n]), scale),
            "scale_rate": ca.vertcat(1 / length + ca.fabs(flow[:n]) / rate, ca.SX.zeros(n)),
            "events": ca.vertcat(kinks - past, -kinks - past),
            "domain": self._domain,
            "monitors": ca.asinh(pulses),
            "projection": ca.vertcat(
                y[:n], lowered - scale * pull * excess / (2 * ca.sumsqr(pull))
            ),
        }
        return {name: self._in_state(value) for name, value in options.items()}

    @cached_property
    def integrator(self) -> Integrator:
        """Of rays alone."""
        return Integrator(*self._equations, order=10, **self._options())

    @cached_property
    def variational(self) -> Variational:
        """Of rays with their derivatives by the direction in which they set out. The ray alone
        sets the steps, since in polar coordinates those derivatives are infinite on an axis."""
        turns = len(self.legs) - 1
        return Variational(*self._equations, turns, looseness=np.inf, order=10, **self._options())

    @cached_property
    def front(self) -> Integrator:
        """Of the rays of a wavefront, whose Jacobi fields stop them past a conjugate point."""
        (s, y, q, slope), options, n = self._equations, self._options(), self.n
        jacobi, rate = ca.SX.sym("jacobi", 2 * n, 0), ca.SX(0, 1)
        if self.fields:
            jacobi, rate = variational_equations(y, q, slope, self.fields)
        for name in ("scale", "scale_rate"):
            own = ca.repmat(options[name], 1, self.fields) + ca.fabs(jacobi) * (name == "scale")
            options[name] = ca.vertcat(options[name], _LOOSE * ca.vec(own))
        # No step turns a ray by more than about half a radian, or at this loose tolerance one
        # might step over a singularity.
        velocity = self._in_state(self._lengths * self._flow[0][:n])
        options["monitors"] = ca.vertcat(options["monitors"], 2 * velocity / ca.norm_2(velocity))
        options["projection"] = ca.veccat(options["projection"], jacobi)
        options["events"] = ca.vertcat(options["events"], self._in_state(self._overrun(s, jacobi)))
        return Integrator(s, ca.veccat(y, jacobi), q, ca.veccat(slope, rate), order=5, **options)

    @cached_property
    def beam(self) -> Kernel:
        """The matrix of `_beam`, from a state of the `front` and the constants."""
        (_, y, q, _), jacobi = self._equations, ca.SX.sym("jacobi", 2 * self.n, self.fields)
        return Kernel([ca.veccat(y, jacobi), q], [self._in_state(self._beam(jacobi))], matrices=[0])

    @cached_property
    def slope(self) -> Kernel:
        """dx/ds, from y and the constants."""
        _, y, q, slope = self._equations
        return Kernel([y, q], [slope[: self.n]])

    @cached_property
    def _at_kinks(self) -> Kernel:
        """dy/ds, and the gradient by y of each function whose zero is a kink of the metric."""
        _, y, q, slope = self._equations
        return Kernel([y, q], [slope, ca.jacobian(self._in_state(self._kinks), y)], matrices=[1])

    def _refracted(self, state: Array, q: Array, kink: Array, length: Array) -> Array:
        """States on kinks, with the jump that their derivatives have there. The slope f jumps on
        the surface h = 0, and a ray displaced by dy gets there sooner by (dh . dy)/(dh . f), so
        that dy gains that multiple of the jump."""
        parts = state.reshape(len(state), -1, 2 * self.n).copy()
        y, fields = parts[:, 0], parts[:, 1:]
        slope, normals = self._at_kinks(y, q)
        normal, aside = normals[np.arange(len(y)), kink], EPSILON**0.5 * length[:, None] * slope
        jump = self._at_kinks(y + aside, q)[0] - self._at_kinks(y - aside, q)[0]
        sooner = (fields @ normal[..., None]) / (normal * slope).sum(axis=1)[:, None, None]
        fields += np.nan_to_num(sooner * jump[:, None], posinf=0, neginf=0)
        return parts.reshape(state.shape)

    @cached_property
    def lift(self) -> Kernel:
        """x, dx, k, dk and the affine parameter's rate in the user's chart, from y, its change,
        that of s, the constants and the frame of the ray's plane."""
        space, (flow, speed) = self.space, self._flow
        dy, ds, frame = ca.SX.sym("dy", 2 * self.n), ca.SX.sym("ds"), ca.SX.sym("frame", 11)
        x = self._folded
        if sphere := self.sphere:
            chart, near = Chart.of(space, "round", sphere), frame[9] + frame[10] * x[sphere.phi]
            turned = ca.vertcat(space.p, frame[:9])
            (x,) = ca.substitute([chart.to_home], [space.x, chart.p], [x, turned])
            x[sphere.phi] += 2 * np.pi * ca.floor((near - x[sphere.phi]) / (2 * np.pi) + 0.5)
        x, k, rate = map(self._in_state, (x, ca.jtimes(x, space.x, flow[: self.n]), ds / speed))
        dx, dk = (ca.jtimes(vector, self._y, dy) for vector in (x, k))
        inputs = [self._y, dy, ds, ca.vertcat(self._q, space.p), frame]
        return Kernel(inputs, [x, dx, k, dk, rate, ca.SX(EPSILON)])

    def trace(
        self,
        integrator: Integrator,
        y: Array,
        q: Array,
        stop: Array,
        tolerance: float,
        most: int,
        record: bool = False,
        start: Array | float = 0.0,
    ) -> Traced:
        """Follow rays to s = `stop`, or as far as the chart and `most` steps allow."""
        kinks = self._kinks.numel()
        s, y, live = start + np.zeros(len(y)), y.copy(), np.arange(len(y))
        log = [Steps(live[:0], s[:0], s[:0], y[:0])]
        for _ in range(_MOST_KINKS):
            span = s[live], stop[live], tolerance
            options = {"first_step": (stop - s)[live] / 2, "max_steps": most, "record": record}
            flown = integrator(y[live], q[live], *span, **options)  # type: ignore[arg-type]
            s[live], y[live] = flown.s, flown.y
            if steps := flown.steps:
                log.append(Steps(live[steps.flight], steps.s, steps.h, steps.y))
            at_kink = (flown.event >= 0) & (flown.event < 2 * kinks)
            if not len(live := live[at_kink]):
                break
            if y.shape[1] > 2 * self.n:
                which = flown.event[at_kink] % kinks
                y[live] = self._refracted(y[live], q[live], which, stop[live])
        parts = [np.concatenate(c) for c in zip(*(vars(t).values() for t in log), strict=True)]
        order = np.argsort(parts[0], kind="stable")
        return Traced(s, y, Steps(*(part[order] for part in parts)))
