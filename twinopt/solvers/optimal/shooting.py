"""Starts for an optimised twin, by direct shooting with a few pieces of thrust on each leg.

Many random thrusts are flown at once, with fixed Runge-Kutta steps. The most promising are
improved by the Levenberg-Marquardt method, on the miss plus a small share of the objective, and
the worse half is dropped at each stage. Angles are missed modulo their periods, so this also finds
the windings that the engine can reach.
"""

from dataclasses import dataclass, replace

import casadi as ca
import numpy as np

from twinopt.interrupts import checkpoint
from twinopt.numerics import memory
from twinopt.numerics.kernel import Array, Kernel
from twinopt.problem import windings
from twinopt.solvers.optimal import piecewise
from twinopt.solvers.optimal.arcs import Arc, ArcChain, unit
from twinopt.solvers.optimal.dynamics import Margins
from twinopt.solvers.optimal.scaled import ControlProblem

_PIECES = 6  # the outer two are brief where the engine is strong
_OUT_AND_BACK = np.array([1, 0.3, -1, -1, 0.3, 1])
_BRIEFEST = 0.03  # of a leg
_BRIEF_LEG = 0.2  # of the trip: what a briefer leg adds to the miss counts more than the miss
_STEPS = 3  # in each piece, and more for each lap
_MOST_STEPS = 16
_GREED = 0.03  # the objective's weight beside half the squared miss
_DAWDLING = 0.3  # the power of its length by which a transfer's fuel is weighed
_DAMPINGS = np.array([0.2, 1.0, 8.0])  # tried at each iteration, times the last that helped
_FIRST_DAMPING = 0.03
_DIFFERENCE = 1e-6
_SAME = 0.12  # of what the engine can change: nearer paths lead to the same optimum
_WEAKEST = 0.02  # a weaker engine does less than the steps' own errors
_CLEAR = 0.05  # of a domain margin at the events
_LONGEST = np.log(30.0)  # a leg may last this much more, or less, than expected
_SHORT_OF_SINGULARITY, _AFTER_BANG = 0.85, 0.01  # of the scaled way, and of a graded time


@dataclass(frozen=True)
class Start:
    """`merit` estimates the scaled cost of the optimum nearby, or is large if there is none."""

    flight: ArcChain
    merit: float
    miss: float


def _step(margins: Margins) -> Kernel:
    """One classical Runge-Kutta step: the state, proper time and fuel, and the margins then."""
    dynamics, h = margins.dynamics, ca.SX.sym("h")
    flow = ca.vertcat(dynamics.slope, dynamics.rate, dynamics.burning)
    rates = memory.compiled([dynamics.X, dynamics.f, dynamics.q], [flow], cse=True)
    slopes = [ca.SX.zeros(flow.shape)]
    for fraction in (0, 0.5, 0.5, 1):
        slopes.append(rates(dynamics.X + fraction * h * slopes[-1][:-2], dynamics.f, dynamics.q))
    change = h * (slopes[1] + 2 * slopes[2] + 2 * slopes[3] + slopes[4]) / 6
    after = dynamics.X + change[:-2]
    outputs = [after, change[-2:], ca.substitute(margins.values, dynamics.X, after)]
    return Kernel([dynamics.X, dynamics.f, h, margins.q], outputs)


class _Range:
    """Shots are rows of parameters: w at the start, each leg's log duration, then the thrusts.
    Only the `free` columns are varied."""

    def __init__(self, control: ControlProblem) -> None:
        self.control, dynamics, units = control, control.dynamics, control.units
        self.m, self.legs = dynamics.m, len(control.targets)
        self.step = dynamics.chart.home.derived(
            ("step", control.margins), lambda: _step(control.margins)
        )
        self.authority = max(control.authority, _WEAKEST)
        burn = control.authority / (control.cap * control.durations + 1e-300)
        brief = np.clip(burn / 2, _BRIEFEST, 1 / _PIECES)[:, None]
        inner = (1 - 2 * brief) / (_PIECES - 2)
        self.widths = np.hstack([brief, np.tile(inner, _PIECES - 2), brief])
        lengths = self.widths * control.durations[:, None]
        self.sizes = np.minimum(3 * min(control.fuel_bound, 1) / (_PIECES * lengths), control.cap)[
            ..., None
        ]
        self.targets = control.targets.copy()
        if dynamics.singular is not None:
            self.targets[-1, dynamics.axes.index(dynamics.singular)] = _SHORT_OF_SINGULARITY

        self.launch, launched = np.zeros(self.m), control.velocities[0] is not None
        self.origin = np.zeros(1 + self.m)
        if dynamics.chart.sphere:  # a chart may have no value exactly at a centre or on an axis
            self.origin[1:] = 1e-7
        # Nor has it at a singular moment, so shots start just after it and end just before.
        self.inset = _AFTER_BANG * dynamics.chart.graded
        self.origin[0] = self.inset
        if launched:
            self.launch = -self._velocity_miss(0, np.append(self.origin, self.launch)[None])[0]
        counts = [self.m, self.legs, self.legs * _PIECES * self.m]
        self.free = np.repeat([not launched, not control.is_timetabled, control.cap > 0], counts)
        slope = dynamics.motion(np.append(self.origin, self.launch), 0 * self.launch, units.q)[0]
        period = (
            dynamics.chart.spacetime.periods(units.p)[dynamics.axes] / units.scale[dynamics.axes]
        )
        turning = np.fmax(np.abs(slope[: 1 + self.m]), np.abs(control.targets[-1]))
        laps = np.nansum(turning[period > 0] / period[period > 0])
        self.steps = int(min(_STEPS + 2 * laps, _MOST_STEPS))

    def _velocity_miss(self, k: int, states: Array) -> Array:
        element = self.control.dynamics.velocity(isinstance(self.control.velocities[k], str))
        return element.kernel(states, self.control.velocity_constants(k))[0]

    def _split(self, shots: Array) -> tuple[Array, Array, Array]:
        """The launches, the pieces' lengths and their thrusts. The sine keeps thrust in bounds."""
        launch, stretch, push = np.split(shots, [self.m, self.m + self.legs], axis=1)
        durations = self.control.durations * np.exp(np.clip(stretch, -_LONGEST, _LONGEST))
        thrust = push.reshape(-1, self.legs, _PIECES, self.m) * self.sizes
        angle = np.linalg.norm(thrust, axis=-1, keepdims=True) / (self.control.cap or 1)
        return (
            launch,
            (1 - 2 * self.inset) * durations[..., None] * self.widths,
            thrust * np.sinc(angle / np.pi),
        )

    def fly(self, shots: Array) -> tuple[Array, Array, Array]:
        """The states after every step, (B, steps + 1, 1 + 2m), the misses, and the scaled cost.
        A shot that leaves the chart has misses of NaN."""
        control, count = self.control, len(shots)
        launch, lengths, thrust = self._split(shots)
        states = [np.hstack([np.tile(self.origin, (count, 1)), launch])]
        sums, lowest = np.zeros((count, 2)), np.full((count, control.margins.count), np.inf)
        misses, aparts, size = [], [], np.linalg.norm(thrust, axis=-1)
        for leg in range(self.legs):
            for piece in range(_PIECES):
                f, h = thrust[:, leg, piece], lengths[:, leg, piece, None] / self.steps
                weights = np.column_stack([np.ones(count), size[:, leg, piece]])
                for _ in range(self.steps):
                    state, gained, margins = self.step(states[-1], f, h, control.margin_q)
                    states.append(state)
                    sums, lowest = sums + gained * weights, np.minimum(lowest, margins)
            aparts.append(self._apart(leg, states[-1]))
            if control.velocities[leg + 1] is not None:
                misses.append(self._velocity_miss(leg + 1, states[-1]))
        misses += self._place_misses(np.stack(aparts, axis=1))
        keep, domain = np.split(lowest, [control.margins.keeps], axis=1)
        misses += [
            3 * np.minimum(keep, 0),
            np.where(domain > 0, np.minimum(domain - _CLEAR, 0), np.nan),
        ]
        misses.append(np.maximum(sums - [control.lifetime, control.fuel_bound], 0))
        miss = np.arcsinh(np.hstack(misses) / self.authority)
        cost = self._cost(sums, states[-1])
        if control.is_transfer:  # more laps hardly save fuel, and blur where it is spent
            cost = cost * lengths.sum(axis=(1, 2)) ** _DAWDLING
        return np.stack(states, axis=1), miss, cost / self.authority

    def _apart(self, leg: int, state: Array) -> Array:
        apart, period = state[:, : 1 + self.m] - self.targets[leg], self.control.periods[leg]
        if self.control.is_fast and self.targets[leg, 0] > 0:  # time grows exponentially
            apart[:, 0] = np.log(state[:, 0] / self.targets[leg, 0])
        return apart - period * windings.nearest(apart, period)

    def _place_misses(self, apart: Array) -> list[Array]:
        """The misses of the targets, (B, L, 1 + m), and what each leg adds to them over its
        duration: the two ends of a brief leg fix a velocity."""
        given, durations = ~np.isnan(self.targets), self.control.durations
        drift = np.diff(apart, axis=1) * (_BRIEF_LEG * durations.sum() / durations[1:, None])
        return [apart[:, given], drift[:, given[1:] & given[:-1]]]

    def _cost(self, sums: Array, end: Array) -> Array:
        control, quantity = self.control, self.control.objective.quantity
        if isinstance(quantity, int):
            # A fast twin's reach grows exponentially, and would outweigh any miss.
            reach = end[:, control.dynamics.axes.index(quantity)]
            cost = np.arcsinh(reach) / max(control.units.rapidity, 1)
        elif quantity == "fuel":
            cost = sums[:, 1]
        elif np.isnan(control.events[-1, 0]):
            cost = np.arcsinh(sums[:, 0])
        else:  # at the rate of an observer at rest, a late arrival is worth nothing
            cost = np.arcsinh(sums[:, 0] - end[:, 0] + 1) / min(control.units.rapidity, 1) ** 2
        return -cost if control.objective.maximise else cost

    def samples(self, count: int, rng: np.random.Generator) -> Array:
        """A coast, burns aimed at each target, and then random thrusts that change smoothly."""
        control, m, shape = self.control, self.m, (count, self.legs, _PIECES, self.m)
        modes = np.cos(np.pi * np.arange(4)[:, None] * (np.arange(_PIECES) + 0.5) / _PIECES)
        push = np.einsum("blkm,kp->blpm", rng.normal(size=(*shape[:2], 4, m)), modes) / np.sqrt(
            2 * m
        )
        push *= np.exp(rng.uniform(np.log(0.1), np.log(2), (count, 1, 1, 1)))
        push *= np.minimum(
            1,
            np.pi
            / 2
            * control.cap
            / (self.sizes * np.linalg.norm(push, axis=-1, keepdims=True) + 1e-300),
        )
        stretch = rng.normal(0, 0.7, (count, self.legs)) * (not control.is_timetabled)
        corners = np.vstack([self.origin, self.targets])[:, 1:]
        ways = np.nan_to_num(np.diff(corners, axis=0))
        if isinstance(quantity := control.objective.quantity, int) and quantity:
            ways[-1, control.dynamics.moving.index(quantity)] += (
                1 if control.objective.maximise else -1
            )
        stops = np.array([v is not None for v in control.velocities[1:]])[:, None]
        signs = np.where(stops, np.repeat([1, -1], _PIECES // 2), 1)
        signs = np.where(ways.any(axis=1, keepdims=True), signs, _OUT_AND_BACK)
        outer = np.isin(np.arange(_PIECES), (0, _PIECES - 1))
        full = np.minimum(np.pi / 2 * control.cap / (self.sizes + 1e-300), 2) * unit(ways)[:, None]
        for k, strength in enumerate([0, 0.97, 0.5, 0.2, outer, outer / 2]):
            push[k], stretch[k] = (signs * strength)[..., None] * full, 0
        launch = np.tile(self.launch, (count, 1))
        if control.velocities[0] is None:
            launch += rng.uniform(0, 1, (count, 1)) * rng.normal(size=(count, m))
            launch[::2] = launch[::2] / 2 + np.arcsinh(ways[0] / control.durations[0])
        return np.hstack([launch, stretch, push.reshape(count, -1)])

    def improved(self, shots: Array, damping: Array) -> tuple[Array, Array]:
        """One iteration of Levenberg and Marquardt, with differences for derivatives."""
        count, basis = len(shots), np.eye(shots.shape[1])[self.free]
        probes = shots[:, None] + _DIFFERENCE * np.vstack([0 * shots[:1], basis])
        _, miss, cost = self.fly(probes.reshape(-1, shots.shape[1]))
        miss, cost = miss.reshape(*probes.shape[:2], -1), cost.reshape(probes.shape[:2])
        jacobian, pull = (
            np.nan_to_num(v[:, 1:] - v[:, :1], posinf=0, neginf=0) / _DIFFERENCE
            for v in (miss, cost)
        )
        gradient = jacobian @ miss[:, 0, :, None] + _GREED * pull[..., None]
        curvature, vectors = np.linalg.eigh(jacobian @ jacobian.mT)
        tried = damping[:, None] * _DAMPINGS
        steps = (
            vectors @ (vectors.mT @ gradient / (np.abs(curvature[..., None]) + tried[:, None]))
        ).mT
        steps /= np.maximum(np.abs(steps).max(axis=-1, keepdims=True, initial=0), 1)
        trials = shots[:, None] - steps @ basis
        merits = _merit(*self.fly(trials.reshape(-1, shots.shape[1]))[1:]).reshape(count, -1)
        best = np.arange(count), merits.argmin(axis=1)
        better = merits[best] < _merit(miss[:, 0], cost[:, 0])
        return np.where(better[:, None], trials[best], shots), np.where(
            better, tried[best], 30 * damping
        )

    def distinct(self, shots: Array, most: int, apart: float) -> Array:
        """The indices of the best shots that are not near better ones."""
        states, miss, cost = self.fly(shots)
        merits, paths, kept = _merit(miss, cost), np.arcsinh(states) / self.authority, list[int]()
        for k in np.argsort(merits)[: np.isfinite(merits).sum()]:
            if len(kept) < most and (np.abs(paths[kept] - paths[k]).max(axis=(1, 2)) > apart).all():
                kept.append(k)
        return np.array(kept, int)

    def starts(self, shots: Array) -> list[Start]:
        (states, misses, costs), (_, lengths, thrusts) = self.fly(shots), self._split(shots)
        found, each = [], _PIECES * self.steps
        for path, miss, cost, length, thrust in zip(
            states, misses, costs, lengths, thrusts, strict=True
        ):
            arcs = []
            for leg, pieces in enumerate(length / self.steps / (1 - 2 * self.inset)):
                widths, steps = (np.repeat(v, self.steps, axis=0) for v in (pieces, thrust[leg]))
                corners = path[leg * each :][: each + 1]
                arcs.append(Arc.steps(leg, widths, corners, steps, piecewise.DEGREE))
            flight = ArcChain(
                self.control.nearest_winding(path[each::each, : 1 + self.m]), tuple(arcs)
            )
            flight = replace(
                flight, smoothing=piecewise.SEARCH_SMOOTHING * piecewise.mean_thrust(flight)
            )
            found.append(
                Start(flight, float(_merit(miss, cost) / _GREED), float(np.linalg.norm(miss)))
            )
        return found


def _merit(miss: Array, cost: Array) -> Array:
    return np.nan_to_num(
        (miss**2).sum(axis=-1) / 2 + _GREED * cost, nan=np.inf, posinf=np.inf, neginf=np.inf
    )


def starts(control: ControlProblem, breadth: int, seed: int = 0) -> list[Start]:
    """Distinct starts, most promising first. `breadth` shots are improved at the first stage."""
    field = _Range(control)
    shots = field.samples(16 * breadth, np.random.default_rng(seed))
    damping = np.full(len(shots), _FIRST_DAMPING)
    for most, apart, iterations in (
        (breadth, 4 * _SAME, 3),
        (breadth // 2, _SAME, 3),
        (breadth // 3, _SAME, 4),
    ):
        kept = field.distinct(shots, most, apart)
        shots, damping = shots[kept], damping[kept]
        if not len(shots):
            return []
        for _ in range(iterations * field.free.any()):
            checkpoint()
            shots, damping = field.improved(shots, damping)
    return field.starts(shots[field.distinct(shots, breadth, _SAME)])
