"""Starts for the optimiser, by direct single shooting with a few pieces of constant thrust a leg.

Many random thrusts are flown at once, with fixed Runge-Kutta steps. The best are improved by the
Levenberg-Marquardt method, in stages that each keep fewer of them, on the merit

    |residual|^2 / 2 + _COST_WEIGHT * cost.

The residual holds the misses of the events and velocities, and the violations of the limits. Angles
are missed modulo their periods, so this also finds the windings that the engine can reach. The
steps are fixed, and not adaptive, because they become the mesh of piecewise-constant control.
"""

from dataclasses import dataclass, replace
from typing import Any

import casadi as ca
import numpy as np

from twinopt.numerics import memory
from twinopt.numerics.kernel import Array, Kernel, column
from twinopt.numerics.levenberg import Linearisation, levenberg_marquardt
from twinopt.numerics.shooting import variational_equations
from twinopt.solvers.optimal import piecewise
from twinopt.solvers.optimal.arcs import Arc, ArcChain, unit
from twinopt.solvers.optimal.dynamics import Dynamics
from twinopt.solvers.optimal.scaled import ControlProblem

_PIECES = 6  # of constant thrust on each leg: enough to go out, turn round and stop
_OUT_AND_BACK = np.array([1, 0.3, -1, -1, 0.3, 1])  # the throttle of a round trip's first guess
_SHORTEST_PIECE = (
    0.03  # of a leg; the outer pieces are as short as the engine's burns, down to this
)
_STEPS, _MOST_STEPS = 3, 16  # Runge-Kutta steps in each piece; two more are taken for each lap
_COST_WEIGHT = 0.03  # small, so that the merit's minimum is nearly feasible
_CONSTRAINT_WEIGHT = 3  # a shot through an obstacle is a worse start than one that misses its end
_SHORT_LEG = 0.2  # of the trip: on a shorter leg, the miss in velocity outweighs the miss in place
# More laps save a transfer hardly any fuel, and make its arcs harder to read. Its cost is
# therefore multiplied by this power of its duration.
_DURATION_EXPONENT = 0.3
_SAME = 0.12  # of what the engine can change: paths that differ less lead to the same optimum
_LEAST_AUTHORITY = 0.02  # a weaker engine changes the state by less than the steps' error
_NEAR_EDGE = 0.05  # a domain margin is penalised below this fraction of its value at the events
_LOG_DURATION = np.log(30.0)  # a leg may last 30 times more, or less, than expected
_SHORT_OF_SINGULARITY = 0.85  # of the scaled way, beyond which fixed steps would be inaccurate
_AFTER_BANG = 0.01  # of a graded time: the metric has no value at the singular moment itself
_SAMPLES = 16  # random shots for each one that is improved; flying one costs far less
_TRIALS = 5  # of the Levenberg-Marquardt method in each stage; more hardly lower the merit
_RADIUS = 1.5  # the longest step; a change of about this takes a piece from a coast to full thrust


@dataclass(frozen=True)
class Start:
    """`merit` estimates the scaled cost of the optimum nearby, or is large if there is none."""

    flight: ArcChain
    merit: float
    miss: float


def _runge_kutta(slope: Any, y: Any) -> Any:
    """One classical step of unit length, for symbols or for arrays."""
    k1 = slope(y)
    k2 = slope(y + k1 / 2)
    k3 = slope(y + k2 / 2)
    return y + (k1 + 2 * k2 + 2 * k3 + slope(y + k3)) / 6


class _Stepper:
    """Steps of length h under a thrust f, for y = (X, proper time, fuel). `inputs` are (f, h)."""

    def __init__(self, dynamics: Dynamics) -> None:
        h, y = ca.SX.sym("h"), ca.vertcat(dynamics.X, ca.SX.sym("integrals", 2))
        size = ca.sqrt(ca.sumsqr(dynamics.f) + 1e-300)  # with a derivative of zero on a coast
        slope = h * ca.vertcat(dynamics.slope, dynamics.rate, size * dynamics.burning)
        inputs, q, n = ca.vertcat(dynamics.f, h), dynamics.q, dynamics.X.numel()
        rates = memory.compiled([y, inputs, q], [slope], cse=True)
        self.step = Kernel([y, inputs, q], [_runge_kutta(lambda at: rates(at, inputs, q), y)])
        S, rate = variational_equations(y, inputs, slope, n, range(inputs.numel()))
        self._variational = Kernel([ca.veccat(y, S), inputs, q], [ca.veccat(slope, rate)])
        self._identity = np.eye(S.shape[1], y.numel()) * (np.arange(y.numel()) < n)

    def derivatives(self, y: Array, inputs: Array, q: Array) -> Array:
        """Of the steps from any number of y: those of the new y by X, f and h, in columns.

        A Runge-Kutta step of the variational equations is the exact derivative of the same step
        of the equations themselves.
        """
        shape = y.shape[:-1]
        start = np.concatenate([y, np.tile(self._identity.ravel(), (*shape, 1))], axis=-1)
        end = _runge_kutta(lambda at: self._variational(at, inputs, q)[0], start)
        return np.asarray(end.reshape(*shape, -1, y.shape[-1])[..., 1:, :].mT)


def _place_misses(control: ControlProblem, targets: Array, ends: list[ca.SX]) -> list[ca.SX]:
    """The misses of the given coordinates at the end of each leg; and their change over each leg,
    divided by its duration, because the two ends of a short leg fix a velocity."""
    misses, given, durations = {}, ~np.isnan(targets), control.durations
    for leg, i in np.argwhere(given).tolist():
        reached, target, period = ends[leg][i], targets[leg, i], control.periods[leg, i]
        is_exponential = i == 0 and control.is_fast and target > 0
        miss = ca.log(reached / target) if is_exponential else reached - target
        misses[leg, i] = miss - period * ca.floor(miss / period + 0.5) if period > 0 else miss
    drifts = [
        (miss - misses[leg - 1, i]) * _SHORT_LEG * durations.sum() / durations[leg]
        for (leg, i), miss in misses.items()
        if (leg - 1, i) in misses
    ]
    return [*misses.values(), *drifts]


def _velocity_miss(control: ControlProblem, k: int, state: Any) -> Any:
    element = control.dynamics.velocity(isinstance(control.velocities[k], str))
    return element.value(state, control.velocity_constants(k))


def _cost(control: ControlProblem, end: ca.SX, duration: ca.SX) -> ca.SX:
    """The scaled objective, from the last y. A fast twin's reach grows exponentially and would
    outweigh any miss, so asinh compresses it."""
    quantity, rapidity, age = control.objective.quantity, control.units.rapidity, end[-2]
    if isinstance(quantity, int):
        cost = ca.asinh(end[control.dynamics.axes.index(quantity)]) / max(rapidity, 1)
    elif quantity == "fuel":
        cost = end[-1]
    elif np.isnan(control.events[-1, 0]):
        cost = ca.asinh(age)
    else:  # the elapsed time is subtracted, so that arriving late gains no age
        cost = ca.asinh(age - end[0] + 1) / min(rapidity, 1) ** 2
    if control.is_transfer:
        cost *= duration**_DURATION_EXPONENT
    return -cost if control.objective.maximise else cost


def _terms(control: ControlProblem, targets: Array, authority: float) -> Kernel:
    """The weighted cost followed by the residual, and their Jacobian, from a shot's summary: y at
    the end of each leg, the least value of each margin, and the whole duration."""
    ends = [ca.SX.sym("y", 3 + 2 * control.dynamics.m) for _ in targets]
    lowest, duration = ca.SX.sym("lowest", control.margins.count), ca.SX.sym("duration")
    misses = _place_misses(control, targets, ends)
    for k, end in enumerate(ends, 1):
        if control.velocities[k] is not None:
            misses.append(_velocity_miss(control, k, end[:-2]))
    for i, margin in enumerate(lowest.nonzeros()):
        is_keep = i < control.margins.keeps
        misses.append(ca.fmin(_CONSTRAINT_WEIGHT * margin if is_keep else margin - _NEAR_EDGE, 0))
    for used, limit in ((ends[-1][-2], control.lifetime), (ends[-1][-1], control.fuel_bound)):
        misses.append(ca.fmax(used - limit, 0) if limit < np.inf else 0)
    cost = _COST_WEIGHT * _cost(control, ends[-1], duration) / authority
    terms = ca.vertcat(cost, ca.asinh(column(misses) / authority))
    summary = ca.vertcat(*ends, lowest, duration)
    return Kernel([summary], [terms, ca.jacobian(terms, summary)], [1])


def _merit(terms: Array) -> Array:
    merit = terms[:, 0] + (terms[:, 1:] ** 2).sum(axis=1) / 2
    return np.where(np.isfinite(merit), merit, np.inf)


class Shooter:
    """A shot is a row of parameters: w at the start, the logarithm of each leg's duration over the
    expected one, and a vector for the thrust of each piece. Only the `free` columns are varied."""

    def __init__(self, control: ControlProblem) -> None:
        self.control, dynamics, units = control, control.dynamics, control.units
        self.m, self.legs = dynamics.m, len(control.targets)
        self.stepper = dynamics.chart.home.derived(("step", dynamics), lambda: _Stepper(dynamics))
        self.authority = max(control.authority, _LEAST_AUTHORITY)
        burn = control.authority / (control.cap * control.durations + 1e-300)
        outer = np.clip(burn / 2, _SHORTEST_PIECE, 1 / _PIECES)[:, None]
        inner = (1 - 2 * outer) / (_PIECES - 2)
        self.widths = np.hstack([outer, np.tile(inner, _PIECES - 2), outer])
        # A unit parameter in two of the pieces spends all the fuel, or a unit of it.
        sizes = min(control.fuel_bound, 1) / (2 * self.widths * control.durations[:, None])
        self.sizes = np.minimum(sizes, control.cap)[..., None]
        self.targets = control.targets.copy()
        if dynamics.singular is not None:
            self.targets[-1, dynamics.axes.index(dynamics.singular)] = _SHORT_OF_SINGULARITY
        self.terms = _terms(control, self.targets, self.authority)

        self.launch, launched = np.zeros(self.m), control.velocities[0] is not None
        self.origin = np.zeros(1 + self.m)
        if dynamics.chart.sphere:  # a chart may have no value exactly at a centre or on an axis
            self.origin[1:] = 1e-7
        # Nor has it at a singular moment, so shots start just after it and end just before.
        self.origin[0] = self.inset = _AFTER_BANG * dynamics.chart.graded
        if launched:
            miss = _velocity_miss(control, 0, np.append(self.origin, self.launch))
            self.launch = -miss.full().ravel()
        counts = [self.m, self.legs, self.legs * _PIECES * self.m]
        self.free = np.repeat([not launched, not control.is_timetabled, control.cap > 0], counts)
        slope = dynamics.motion(np.append(self.origin, self.launch), 0 * self.launch, units.q)[0]
        period = (dynamics.chart.spacetime.periods(units.p) / units.scale)[dynamics.axes]
        turning = np.fmax(np.abs(slope[: 1 + self.m]), np.abs(control.targets[-1]))
        laps = np.nansum(turning[period > 0] / period[period > 0])
        self.steps = int(min(_STEPS + 2 * laps, _MOST_STEPS))
        self.per_leg = _PIECES * self.steps

    def _inputs(self, shots: Array) -> tuple[Array, Array]:
        """(f, h) for every step, (B, K, m + 1). Also, for every piece, their derivatives by its
        thrust parameters and then by its leg's logarithmic duration.

        With v = size * parameters and a = |v|/cap, the thrust f = v sin(a)/a stays within the cap.
        """
        m, (_, logs, push) = self.m, np.split(shots, [self.m, self.m + self.legs], axis=1)
        durations = self.control.durations * np.exp(np.clip(logs, -_LOG_DURATION, _LOG_DURATION))
        h = (1 - 2 * self.inset) * durations[..., None] * self.widths / self.steps
        v = push.reshape(-1, self.legs, _PIECES, m) * self.sizes
        a = np.linalg.norm(v, axis=-1, keepdims=True) / (self.control.cap or 1)
        sinc, aim = np.sinc(a / np.pi), unit(v)
        along = ((np.cos(a) - sinc) * aim)[..., None] * aim[..., None, :]
        derivatives = np.zeros((*h.shape, m + 1, m + 1))
        derivatives[..., :m, :m] = (sinc[..., None] * np.eye(m) + along) * self.sizes[..., None]
        derivatives[..., m, m] = h * (np.abs(logs) < _LOG_DURATION)[..., None]
        inputs = np.concatenate([v * sinc, h[..., None]], axis=-1).reshape(len(shots), -1, m + 1)
        return inputs.repeat(self.steps, axis=1), derivatives.reshape(len(shots), -1, m + 1, m + 1)

    def _flown(self, shots: Array, inputs: Array) -> Array:
        """y at the start and after every step, (B, K + 1, 3 + 2m)."""
        count = len(shots)
        y = [
            np.hstack([np.tile(self.origin, (count, 1)), shots[:, : self.m], np.zeros((count, 2))])
        ]
        for k in range(inputs.shape[1]):
            y.append(self.stepper.step(y[-1], inputs[:, k], self.control.q)[0])
        return np.stack(y, axis=1)

    def _judged(self, y: Array, inputs: Array) -> tuple[Array, Array, Array]:
        """The terms and their Jacobian by the summary, and the step after which each margin is
        least. A shot that leaves the chart has terms of NaN."""
        control, ends = self.control, y[:, self.per_leg :: self.per_leg].reshape(len(y), -1)
        margins = control.margins.element.kernel(y[:, 1:, :-2], control.margin_q)[0]
        lowest, duration = margins.min(axis=1), inputs[..., -1:].sum(axis=1)
        terms, jacobian = self.terms(np.hstack([ends, lowest, duration]))
        inside = (lowest[:, control.margins.keeps :] > 0).all(axis=1) & ~np.isnan(lowest).any(
            axis=1
        )
        return np.where(inside[:, None], terms, np.nan), jacobian, margins.argmin(axis=1)

    def fly(self, shots: Array) -> tuple[Array, Array]:
        """X at the start and after every step; and the weighted cost followed by the residual."""
        inputs = self._inputs(shots)[0]
        y = self._flown(shots, inputs)
        return y[..., :-2], self._judged(y, inputs)[0]

    def linearise(self, shots: Array) -> Linearisation:
        """By the free parameters. S = dy/d shot is the product of the steps' own derivatives."""
        control, m, n, count = self.control, self.m, 1 + 2 * self.m, len(shots)
        inputs, by_piece = self._inputs(shots)
        y = self._flown(shots, inputs)
        terms, by_summary, lowest_at = self._judged(y, inputs)
        of_steps = self.stepper.derivatives(y[:, :-1], inputs, control.q)
        S, ends = np.zeros((count, n + 2, shots.shape[1])), []
        S[:, 1 + m : n, :m] = np.eye(m)
        places = np.zeros((*lowest_at.shape, 1 + m, shots.shape[1]))  # S where a margin is least
        duration = np.zeros((count, 1, shots.shape[1]))
        for k in range(inputs.shape[1]):
            piece, log = k // self.steps, m + k // self.per_leg
            carried = of_steps[:, k, :, :n] @ S[:, :n]
            carried[:, n:] += S[:, n:]
            S, columns = carried, [*(m + self.legs + piece * m + np.arange(m)), log]
            S[..., columns] += of_steps[:, k, :, n:] @ by_piece[:, piece]
            duration[:, 0, log] += by_piece[:, piece, m, m]
            shot, margin = np.nonzero(lowest_at == k)
            places[shot, margin] = S[shot, : 1 + m]
            if (k + 1) % self.per_leg == 0:
                ends.append(S)
        states = np.take_along_axis(y[:, 1:, :n], lowest_at[..., None], axis=1)
        normals = control.margins.at(states, control.margin_q)[1]
        lowest = np.einsum("bcci,bcip->bcp", normals, places)
        jacobian = by_summary @ np.concatenate([*ends, lowest, duration], axis=1)[..., self.free]
        return Linearisation(terms[:, 1:], jacobian[:, 1:], None, terms[:, 0], jacobian[:, 0])

    def samples(self, count: int, rng: np.random.Generator) -> Array:
        """A coast, burns aimed at each target, and then random thrusts that change smoothly."""
        control, m = self.control, self.m
        full = np.pi / 2 * control.cap / (self.sizes + 1e-300)  # the parameter of full thrust
        # A cosine series of four terms, whose overall size is log-uniform.
        modes = np.cos(np.pi * np.arange(4)[:, None] * (np.arange(_PIECES) + 0.5) / _PIECES)
        push = np.einsum("blkm,kp->blpm", rng.normal(size=(count, self.legs, 4, m)), modes)
        push *= np.exp(rng.uniform(np.log(0.1), np.log(2), (count, 1, 1, 1))) / np.sqrt(2 * m)
        push *= np.minimum(1, full / np.linalg.norm(push, axis=-1, keepdims=True))
        logs = rng.normal(0, 0.7, (count, self.legs)) * (not control.is_timetabled)

        ways = np.nan_to_num(np.diff(np.vstack([self.origin, self.targets])[:, 1:], axis=0))
        if isinstance(quantity := control.objective.quantity, int) and quantity:
            sense = 1 if control.objective.maximise else -1
            ways[-1, control.dynamics.moving.index(quantity)] += sense
        stops = np.array([v is not None for v in control.velocities[1:]])[:, None]
        signs = np.where(stops, np.repeat([1, -1], _PIECES // 2), 1)
        signs = np.where(ways.any(axis=1, keepdims=True), signs, _OUT_AND_BACK)
        outer = np.isin(np.arange(_PIECES), (0, _PIECES - 1))
        aimed = np.minimum(full, 2) * unit(ways)[:, None]
        # At exactly full thrust, the sine would give the throttle no derivative.
        for k, strength in enumerate([0, 0.97, 0.5, 0.2, outer, outer / 2]):
            push[k], logs[k] = (signs * strength)[..., None] * aimed, 0

        launch = np.tile(self.launch, (count, 1))
        if control.velocities[0] is None:
            launch += rng.uniform(0, 1, (count, 1)) * rng.normal(size=(count, m))
            launch[::2] = launch[::2] / 2 + np.arcsinh(ways[0] / control.durations[0])
        return np.hstack([launch, logs, push.reshape(count, -1)])

    def improved(self, shots: Array, radius: Array) -> tuple[Array, Array]:
        """The shots after one stage of the Levenberg-Marquardt method, and their trust radii."""
        directions = np.eye(len(self.free))[self.free]
        found = levenberg_marquardt(
            lambda _, trial: self.linearise(trial),
            shots,
            trials=_TRIALS,
            max_radius=_RADIUS,
            radius=radius,
            retract=lambda _, shot, step: shot + step @ directions,
        )
        return found.x, found.radius

    def distinct(self, shots: Array, most: int, apart: float) -> Array:
        """The indices of the shots of least merit whose paths are not near better ones."""
        states, terms = self.fly(shots)
        merits, paths, kept = _merit(terms), np.arcsinh(states) / self.authority, list[int]()
        for k in np.argsort(merits)[: np.isfinite(merits).sum()]:
            if len(kept) < most and (np.abs(paths[kept] - paths[k]).max(axis=(1, 2)) > apart).all():
                kept.append(k)
        return np.array(kept, int)

    def _flight(self, states: Array, inputs: Array) -> ArcChain:
        """One shot as piecewise-constant control, aimed at the windings that it comes nearest."""
        each, arcs = self.per_leg, []
        for leg, steps in enumerate(np.split(inputs, self.legs)):
            lengths, corners = steps[:, -1] / (1 - 2 * self.inset), states[leg * each :][: each + 1]
            arcs.append(Arc.steps(leg, lengths, corners, steps[:, :-1], piecewise.DEGREE))
        control = self.control.nearest_winding(states[each::each, : 1 + self.m])
        flight = ArcChain(control, tuple(arcs))
        return replace(flight, smoothing=piecewise.SEARCH_SMOOTHING * piecewise.mean_thrust(flight))

    def starts(self, shots: Array) -> list[Start]:
        (states, terms), inputs = self.fly(shots), self._inputs(shots)[0]
        merits, misses = _merit(terms) / _COST_WEIGHT, np.linalg.norm(terms[:, 1:], axis=1)
        return list(map(Start, map(self._flight, states, inputs), merits.tolist(), misses.tolist()))


def starts(control: ControlProblem, breadth: int, seed: int = 0) -> list[Start]:
    """Distinct starts, in order of merit. `breadth` shots are improved at the first stage."""
    shooter = Shooter(control)
    shots = shooter.samples(_SAMPLES * breadth, np.random.default_rng(seed))
    radius = np.full(len(shots), _RADIUS)
    # Shots converge as they improve, so those of the first stage must be further apart.
    for most, apart in ((breadth, 4 * _SAME), (breadth // 2, _SAME), (breadth // 3, _SAME)):
        kept = shooter.distinct(shots, most, apart)
        shots, radius = shots[kept], radius[kept]
        if not len(shots):
            return []
        if shooter.free.any():
            shots, radius = shooter.improved(shots, radius)
    return shooter.starts(shots[shooter.distinct(shots, breadth, _SAME)])
