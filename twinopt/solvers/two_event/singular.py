"""Free fall to or from a singularity, by collocation in a parameter that never reaches it.

Near a singularity the path is no smooth function of time, and its speed may tend to light's, so
collocation in time fails. Here Hamilton's equations are written in the Sundman parameter s,

    ds^2 = (dx^k / gap)^2 + (dt / duration)^2,

where the gap is what x^k still lacks of its singular value. Powers of the gap are exponentials in
s, so intervals stay long. The mesh ends when the proper time that is left is negligible, and the
rest of each coordinate is that of an exponential, -x'^2/x''. Shooting from the regular event gives
the guess and the mesh, and IPOPT solves the collocation equations. If both events are singular, the
path runs both ways from the middle, where its position is unknown too.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import casadi as ca
import numpy as np

from twinopt.numerics.curve import Curve
from twinopt.numerics.first_order import Collocation, node_element
from twinopt.numerics.gauss import rule
from twinopt.numerics.integrate import Integrator
from twinopt.numerics.kernel import EPSILON, Array, Kernel
from twinopt.numerics.levenberg import Linearisation, levenberg_marquardt
from twinopt.numerics.nlp import Element, Program
from twinopt.numerics.shooting import Variational
from twinopt.problem.candidate import FINE, Candidate, State, Trajectory
from twinopt.problem.equations import Held
from twinopt.problem.outcome import Outcome
from twinopt.problem.problem import TwoEvent
from twinopt.problem.reduced import ReducedProblem
from twinopt.problem.reduction import Reduction
from twinopt.problem.timed import TRACK, on_track
from twinopt.solvers.two_event.shooting import observer_frame
from twinopt.spacetime import observers
from twinopt.spacetime.charts import Chart, unwrapped
from twinopt.spacetime.force import Force
from twinopt.spacetime.metric import Spacetime
from twinopt.verify.verdict import verify

# The integrator's tolerances, each also the share of proper time at which it stops: for the search,
# for the solution that estimates the error, and for the one that is reported.
_TOLERANCES = 1e-6, 1e-12, 1e-13
_RAPIDITIES = 0.3, 1.0, 3.0  # of the first aims along each axis: slow, moderate and fast
_TRIALS, _PATIENCE = 30, 6  # a converging aim halves its miss in far fewer
_MET = 1e3  # times the tolerance: the miss that the errors of some hundred steps can leave
_ACCUMULATED = 4  # times the last step's rounding, for that of the steps before it
_ESCAPED = 3  # durations of the trip, after which a trial is taken to miss the singularity
_MOST_STEPS = 2000  # the tightest tolerance takes about twenty for each e-fold of the gap
_ITERATIONS = 8  # of IPOPT; Newton's method needs two or three from the shot
_BESIDE = 0.01  # of the way to the other event: where a coordinate is tested for regularity


def _excess(a: ca.SX, b: ca.SX) -> ca.SX:
    """Of one positive number over another, between -1 and 1."""
    return (a - b) / (a + b)


class _Equations:
    """The state y holds time and the moving coordinates, counted from the singular event; their
    momenta u_a; and the proper time. The constants q are that event, a size for each coordinate,
    the sense of the integration (1 or -1), the tolerance, and the chart's parameters."""

    def __init__(self, chart: Chart, held: Held, singular: int) -> None:
        self.chart, self.held, self.singular = chart, held, singular
        space, n = chart.spacetime, chart.spacetime.dimension
        self.axes = axes = [i for i in range(n) if i not in dict(held)]
        place, lowered, tau = ca.SX.sym("x", len(axes)), ca.SX.sym("u", len(axes)), ca.SX.sym("tau")
        event, sizes = ca.SX.sym("event", n), ca.SX.sym("sizes", n)
        sense, tolerance = ca.SX.sym("sense"), ca.SX.sym("tolerance")
        self.y = ca.vertcat(place, lowered, tau)
        self.q = ca.vertcat(event, sizes, sense, tolerance, space.p)
        self.place, self.lowered, self.sizes = place, lowered, sizes[axes]
        self.x = ca.SX(event)
        self.x[axes] += place
        for i, value in held:
            self.x[i] = event[i] if value is None else value

        g = space.g[axes, axes]
        parts = [g, ca.inv(g), *Force(g, space.x[axes]).in_proper_time(lowered)]
        self.g, inverse, self.u, force = ca.substitute(parts, [space.x], [self.x])
        gap = place[axes.index(singular)]
        rate = 1 / ca.hypot(self.u[axes.index(singular)] / gap, self.u[0] / sizes[0])
        self.slope = rate * ca.vertcat(sense * self.u, sense * force, 1)
        # The relative rounding of the slope: from inverting the metric, and from storing x^k.
        condition = ca.dot(ca.fabs(self.g), ca.fabs(inverse))
        self.noise = EPSILON * (condition + ca.fabs(event[singular] / gap))
        momenta = ca.sqrt(ca.fabs(ca.diag(self.g)) + lowered**2)
        scale = ca.vertcat(self.sizes, momenta, tau + rate)
        scale[axes.index(singular)] = ca.fabs(gap)
        # The extrapolation errs in proportion to the gap, so that is closed to the tolerance, or
        # until rounding does more harm. A looser tolerance stops sooner, to show both errors.
        least_gap = sizes[singular] * tolerance * (1 + self.noise / _TOLERANCES[-1])
        arrived = ca.fmin(_excess(tolerance * tau, rate), _excess(least_gap, ca.fabs(gap)))
        self._options = {
            "scale": scale,
            "scale_rate": (ca.fabs(self.slope) + scale) * self.noise / tolerance,
            "events": ca.vertcat(arrived, sense * place[0] / sizes[0] - _ESCAPED),
        }

    @staticmethod
    def of(chart: Chart, held: Held, singular: int) -> "_Equations":
        key = chart, held, singular
        return chart.home.derived(("singular", *key), lambda: _Equations(*key))

    def __reduce__(self) -> tuple[object, ...]:
        return _Equations.of, (self.chart, self.held, self.singular)

    @cached_property
    def integrate(self) -> Integrator:
        return Integrator(ca.SX.sym("s"), self.y, self.q, self.slope, **self._options)

    def variational(self, directions: int) -> Variational:
        system = ca.SX.sym("s"), self.y, self.q, self.slope, directions
        return self.chart.home.derived(
            (self, directions), lambda: Variational(*system, looseness=np.inf, **self._options)
        )

    @cached_property
    def launch(self) -> Kernel:
        """y, and its derivatives by the unknowns: the rapidities along the axes of a frame, then
        the scaled displacement from an event."""
        m = len(self.axes) - 1
        z, frame = ca.SX.sym("z", 2 * m), ca.SX.sym("frame", m + 1, m + 1)
        origin, momentum = ca.SX.sym("origin", m + 1), ca.sinh(z[:m])
        place = origin + self.sizes * ca.vertcat(0, z[m:])
        g = ca.substitute(self.g, self.place, place)
        u = frame @ ca.vertcat(ca.sqrt(1 + ca.sumsqr(momentum)), momentum)
        y = ca.vertcat(place, g @ u / ca.sqrt(-ca.bilin(g, u, u)), 0)
        return Kernel([z, ca.vec(frame), origin, self.q], [y, ca.jacobian(y, z)], matrices=[1])

    @cached_property
    def limit(self) -> Kernel:
        """The scaled miss of the singular event as s grows without bound, its derivatives by y,
        the proper time that is left, and what the rounding of that miss adds to the proper time."""
        bend = ca.jtimes(self.slope, self.y, self.slope)
        rest = ca.if_else(self.slope * bend < 0, -(self.slope**2) / bend, 0)
        others = [k for k, i in enumerate(self.axes) if i != self.singular]
        miss = ((self.place + rest[: len(self.axes)]) / self.sizes)[others]
        rounding = _ACCUMULATED * self.noise * ca.norm_1(self.lowered[others] * rest[others])
        outputs = [miss, ca.jacobian(miss, self.y), rest[-1], rounding]
        return Kernel([self.y, self.q], outputs, matrices=[1])

    @cached_property
    def scales(self) -> Kernel:
        """The size of each entry of y, and the relative rounding of its slope."""
        return Kernel([self.y, self.q], [self._options["scale"], self.noise])

    @cached_property
    def elements(self) -> tuple[Element, Element, Element]:
        """Of the program: a node; the launch less a guess, in units of a scale; and the miss of the
        singular event, from the correction to the last edge."""
        size, m = self.y.numel(), len(self.axes) - 1
        correction, guess, scale = (ca.SX.sym(name, size) for name in "cgs")
        z, setting = ca.SX.sym("z", 2 * m), ca.SX.sym("frame and origin", (m + 1) * (m + 2))
        launched = self.launch.function(ca.vertcat(z, setting, self.q))[:size]
        miss = self.limit.function(ca.vertcat(guess + scale * correction, self.q))[:m]
        return (
            node_element(self.y, self.q, self.slope),
            Element(z, ca.vertcat(guess, scale, setting, self.q), (launched - guess) / scale),
            Element(correction, ca.vertcat(guess, scale, self.q), miss),
        )

    @cached_property
    def lift(self) -> Kernel:
        """x, dx, u and du in the user's chart, and the rounding, from y and its derivative."""
        chart, dy = self.chart, ca.SX.sym("dy", self.y.numel())
        x = ca.substitute(chart.to_home, chart.spacetime.x, self.x)
        u = ca.jtimes(x, self.place, self.u)
        dx, du = (ca.jtimes(v, self.y, dy) for v in (x, u))
        return Kernel([self.y, dy, self.q], [x, dx, u, du, self.noise])


@dataclass(frozen=True, eq=False)
class _Fall(Trajectory):
    """One path. Its `curve` holds y on intervals of unit width, and `q` has a row for each.
    `azimuths` are those of the events, with the winding applied."""

    equations: _Equations
    curve: Curve
    q: Array
    p: Array
    azimuths: Array

    @property
    def spacetime(self) -> Spacetime:  # type: ignore[override]
        return self.equations.chart.home

    @property
    def counts(self) -> Array:
        return np.array([len(self.q)])

    def __getitem__(self, index: int) -> "_Fall":
        return self

    def _wrapped(self, xi: Array, among: Array) -> State:
        _, y, dy = self.curve.within(among, xi)
        x, dx, u, du, noise = self.equations.lift(y, dy, self.q[among, None])
        a = np.zeros(x.shape)
        return State(x, dx, u, du, a, a[..., 1:], np.abs(dy[..., -1]), noise[..., 0])

    @cached_property
    def _track(self) -> Array:
        assert self.equations.chart.sphere
        x = self._wrapped(TRACK, np.arange(len(self.q))).x[..., self.equations.chart.sphere.phi]
        return unwrapped(x.reshape(1, -1), *self.azimuths.T).reshape(x.shape)

    def states(self, xi: Array, among: Array | None = None) -> State:
        among = np.arange(len(self.q)) if among is None else among
        state = self._wrapped(xi, among)
        if sphere := self.equations.chart.sphere:
            state.x[..., sphere.phi] = on_track(state.x[..., sphere.phi], xi, self._track[among])
        return state


class _Shooter:
    """Shots from one origin towards each singular event. `sides` holds 0 for a singular start
    and 1 for a singular end. The unknowns are those of `_Equations.launch`."""

    def __init__(self, reduced: ReducedProblem, sides: list[int], singular: int) -> None:
        self.reduced, self.sides = reduced, sides
        self.equations = _Equations.of(reduced.chart, reduced.equations.held, singular)
        axes, events = self.equations.axes, np.vstack([reduced.start, reduced.end])
        self.events, self.unknowns = events, (len(axes) - 1) * len(sides)
        self.sizes = np.maximum(reduced.scales[0], np.abs(events[1] - events[0]))
        self.origin = events.mean(axis=0) if len(sides) == 2 else events[1 - sides[0]]
        g = reduced.chart.spacetime.metric(self.origin, reduced.p[0])[np.ix_(axes, axes)]
        self.frame = observer_frame(g, observers.reference_velocity(g))

    def _launched(self, side: int, z: Array, tolerance: float) -> tuple[Array, Array, Array]:
        """The constants, y, and its derivatives by the unknowns."""
        axes, event = self.equations.axes, self.events[side]
        q = np.concatenate([event, self.sizes, [2 * side - 1, tolerance], self.reduced.p[0]])
        z = np.pad(z, [(0, 0), (0, 2 * len(axes) - 2 - self.unknowns)])
        y, tangents = self.equations.launch(z, self.frame.T.ravel(), (self.origin - event)[axes], q)
        return q, y, tangents[..., : self.unknowns]

    def aimed(self, guesses: Array, tolerance: float) -> tuple[Array, Array]:
        """The unknowns of those shots that converge, and their proper times."""
        system, ages = self.equations.variational(self.unknowns), np.zeros(len(guesses))

        def linearise(live: Array, z: Array) -> Linearisation:
            misses, jacobians, ages[live] = [], [], 0
            for side in self.sides:
                q, y, tangents = self._launched(side, z, tolerance)
                ends = system.integrate(
                    system.join(y, tangents), q, 0, np.inf, tolerance, max_steps=_MOST_STEPS
                )
                y, sensitivity = system.split(ends.y)
                miss, by_y, rest, _ = self.equations.limit(y, q)
                misses.append(np.where(ends.event[:, None] == 0, miss, np.nan))
                jacobians.append(by_y @ sensitivity)
                ages[live] += y[:, -1] + rest[:, 0]
            return Linearisation(np.hstack(misses), np.hstack(jacobians))

        found = levenberg_marquardt(
            linearise,
            guesses,
            trials=_TRIALS,
            max_radius=1,
            tolerance=_MET * tolerance,
            patience=_PATIENCE,
        )
        return (found.x + found.step)[found.converged], ages[found.converged]

    def first_aims(self) -> Array:
        axes = np.eye(len(self.equations.axes) - 1, self.unknowns)
        return np.vstack([0 * axes[:1], *(size * np.vstack([axes, -axes]) for size in _RAPIDITIES)])

    def _collocated(self, z: Array, tolerance: float) -> list[tuple[Array, Array, Array]] | None:
        """For each side: the constants, and y's edges and slopes, solved on one shot's steps."""
        equations, program = self.equations, Program(tol=_TOLERANCES[-1], max_iter=_ITERATIONS)
        node, launch, arrival = equations.elements
        m, found = len(equations.axes) - 1, []
        reach = np.where(np.arange(2 * m) < self.unknowns, np.inf, 0)
        aim = program.variables(2 * m, -reach, reach)
        for side in self.sides:
            q, y, _ = self._launched(side, z[None], tolerance)
            end = equations.integrate(
                y, q, 0, np.inf, tolerance, max_steps=_MOST_STEPS, record=True
            )
            if not (steps := end.steps) or end.event[0]:
                return None
            h, edges = steps.h[:, None], np.vstack([steps.y, end.y])
            nodal = equations.integrate.advance(h, steps.y[:, None], h * rule(FINE).nodes, q)[1]
            scale, noise = equations.scales(edges, q)
            weight = 1 / (1 + noise[1:, 0] / EPSILON)
            mesh = Collocation(
                program, node, q, steps.h, edges, nodal * h[..., None], scale, weight
            )
            origin = (self.origin - self.events[side])[equations.axes]
            first = np.concatenate([edges[0], scale[0], self.frame.T.ravel(), origin, q])
            rows = program.rows(edges.shape[1])
            program.add(launch, [aim], [program.constants(first)], [rows])
            program.linear(rows, mesh.corrections[0], -1)
            last = program.constants(np.concatenate([edges[-1], scale[-1], q]))
            program.add(arrival, [mesh.corrections[-1]], [last], [program.rows(m)])
            found.append((q, mesh))
        solution = program.solve(np.pad(z, (0, program.bounds.shape[1] - len(z))))
        return [(q, *mesh.corrected(solution.z)) for q, mesh in found]

    def trajectory(self, z: Array, tolerance: float) -> tuple[_Fall, float, float] | None:
        """The path next to one shot, its proper time, and the rounding of that. A last interval
        joins the mesh to the singular event linearly."""
        equations, problem, count = self.equations, self.reduced.problem, len(self.equations.axes)
        pieces, constants, age, rounding = [], [], 0.0, 0.0
        if not (solved := self._collocated(z, tolerance)):
            return None
        for side, (q, edges, slopes) in zip(self.sides, solved, strict=True):
            last = edges[-1]
            ageing, noise = equations.limit(last, q)[2:]
            rest = np.concatenate([-last[:count], np.zeros(count), ageing])
            slopes = np.vstack([slopes, np.tile(rest, (1, FINE, 1))])
            edges = np.vstack([edges, last + rest])
            pieces.append((edges[:-1], slopes) if side else (edges[:0:-1], -slopes[::-1, ::-1]))
            constants.append(np.tile(q, (len(slopes), 1)))
            age += edges[-1, -1]
            rounding += noise[0] + tolerance * edges[-1, -1] * np.sqrt(len(slopes))
        left, slopes = map(np.vstack, zip(*pieces, strict=True))
        curve, azimuths = Curve.of(np.arange(len(left) + 1.0), left, slopes), np.empty((1, 0))
        if sphere := equations.chart.sphere:
            last = problem.end[:, sphere.phi] + 2 * np.pi * problem.turns[:, sphere.phi]
            azimuths = np.column_stack([problem.start[:, sphere.phi], last])
        return _Fall(equations, curve, np.vstack(constants), problem.p, azimuths), age, rounding

    def verified(self, guess: Array) -> Outcome | None:
        """Solved to two tolerances, whose difference estimates the error."""
        problem, paths = self.reduced.problem, []
        for tolerance in _TOLERANCES[1:]:
            if not (path := self.trajectory(guess, tolerance)):
                return None
            paths.append(path)
        (_, age, _), (fine, _, rounding) = paths
        rough = np.array([[age, problem.end[0, 0] - problem.start[0, 0] - age, 0]])
        symmetric = self.reduced.assumes_symmetry
        candidate = Candidate(fine, rough, np.array([rounding]), reduced=symmetric)
        return verify(problem, candidate)[0].outcome


def _singular_coordinate(reduced: ReducedProblem, sides: list[int]) -> int | None:
    """The first whose change alone makes the singular events regular."""
    space, events = reduced.chart.spacetime, np.vstack([reduced.start, reduced.end])
    ways = np.where(events[1] == events[0], reduced.scales[0], events[::-1] - events)
    for i in (0, *reduced.equations.moving):
        beside = events + _BESIDE * ways * (np.arange(space.dimension) == i)
        if not observers.is_singular(space, beside, reduced.p[[0, 0]])[sides].any():
            return i
    return None


@np.errstate(all="ignore")
def singular_fall(problem: TwoEvent, simplest: Reduction) -> Outcome | None:
    """The verdict on the longest geodesic that shooting finds, if it finds one."""
    chart, events = simplest.chart, np.vstack([problem.start, problem.end])
    sides = np.flatnonzero(observers.is_singular(chart.home, events, problem.p[[0, 0]])).tolist()
    ungraded = replace(simplest, chart=Chart.of(chart.home, chart.form, chart.sphere, chart.tilt))
    reduced = ReducedProblem.of(problem, ungraded)
    if (singular := _singular_coordinate(reduced, sides)) is None:
        return None
    shooter = _Shooter(reduced, sides, singular)
    aims, ages = shooter.aimed(shooter.first_aims(), _TOLERANCES[0])
    return shooter.verified(aims[ages.argmax()]) if len(aims) else None
