"""Optimal piecewise-constant control on a coarse mesh, from which the arcs can be read.

The thrust is constant over each interval, which is called a step here. The program needs no guess
of the switching structure, so it converges from far away, but it places a switch only to within a
step.
"""

from dataclasses import replace
from functools import cache
from typing import Any

import casadi as ca
import numpy as np

from twinopt.numerics.kernel import Array
from twinopt.numerics.nlp import NOWHERE, OBJECTIVE, Element, Solution
from twinopt.numerics.refinement import Convergence, refine
from twinopt.problem.problem import Objective
from twinopt.solvers.optimal import poles, pulses
from twinopt.solvers.optimal.arcs import WHOLE, Arc, ArcChain, values
from twinopt.solvers.optimal.transcription import GROWTH, Transcription

DEGREE = 2

FEASIBLE = 1e-4
"""The scaled miss below which piecewise-constant control counts as meeting its conditions."""

SMALL_DEFECT, LARGE_DEFECT = 0.02, 0.3
"""Levels of `greatest_defect`. Above the first, a flight's cost may be due to the mesh's error.
Above the second, the flight is no use even as a guess."""

SEARCH_SMOOTHING, READING_SMOOTHING, LEAST_SMOOTHING = 0.2, 0.03, 1e-3
"""Smoothings of |thrust|, as fractions of the mean thrust. The search converges with the first, and
arcs are read at the second. The last is for when the time of spending fuel hardly matters."""

_PENALTY = 300.0  # an l1 penalty is exact above the costates, which this is unless barely feasible
_FAR = 1e3  # bounds the scaled places; a flight that gets half as far is taken to be unbounded
_LONG = 200.0  # times the expected duration; so is a flight that lasts longer
_DURATION_FACTORS = (0.4, GROWTH)  # in one solve; with no lower bound, a leg would collapse
_NEAR_EDGE = 0.01  # the least domain margin allowed, as a fraction of its value at the events
_THRUST_WEIGHT = 1e-5  # on the square of unbounded thrust, which would exploit the mesh's errors
_TIE_BREAK = 1e-3  # the weight of a term that only decides between otherwise equal flights
# Smoothing undercounts the fuel by up to smoothing/2 in each unit of s, which favours long flights.
# A slightly larger multiple of it is added, so that the briefest of equally cheap flights is found.
_DURATION_WEIGHT = 0.7
_ENGINE_FACTORS = (0.9, 1e3)  # the range in which the least factor on the limits is sought
_DEFECT_WEIGHT = 4.0  # in the mesh density, where it makes defects count as much as the other terms
_INSET = np.array([0.05, 0.95])  # where defects are read if a step may end at a singularity
_PAST_SINGULARITY = 1.01  # of the scaled way; a bound at the very end would leave no interior
_MOST_STEPS = 120  # on a leg, which bounds the time of one solve
_SOLVES = 8  # enough to reach _LONG by factors of GROWTH, with a few turns of the chart


@cache
def _cone(m: int) -> Element:
    """The constraint |f|^2/(slack + smoothing) - slack <= 0 on the thrust f = size * aim.

    It is convex, and without smoothing it says |f| <= slack. With it, the least slack is sqrt(|f|^2
    + smoothing^2/4) - smoothing/2, which is differentiable at f = 0.
    """
    aim, (slack, size, smoothing, weight) = ca.SX.sym("aim", m), ca.SX.sym("c", 4).nonzeros()
    excess = weight * (size**2 * ca.sumsqr(aim) / (slack + smoothing) - slack)
    return Element(ca.vertcat(aim, slack), ca.vertcat(size, smoothing, weight), excess)


def mean_thrust(flight: ArcChain) -> float:
    """The scaled thrust that the flight's fuel would keep up all the way."""
    control = flight.control
    if control.objective.quantity != "fuel":
        return control.authority
    used = flight.fuel / control.units.rapidity / flight.duration
    return float(np.clip(used, _TIE_BREAK * control.authority, control.authority))


class PiecewiseProgram(Transcription):
    """One arc of steps for each leg. With `least_engine`, the objective is instead the common
    factor on the twin's limits that lets it arrive."""

    feasible = 1e-4

    def __init__(
        self, flight: ArcChain, least_engine: bool = False, penalty: float = _PENALTY
    ) -> None:
        self.least_engine, self.weight = least_engine, _TIE_BREAK if least_engine else 1.0
        self.size = (
            mean_thrust(flight) if flight.control.counts_fuel else min(flight.control.cap, 1)
        )
        self.constraint_rows: list[Array] = []
        self.caps = poles.caps(flight)
        super().__init__(flight, penalty)

    def _options(self) -> dict[str, Any]:
        # A larger first barrier parameter would move the iterate far from the guess, towards thrust
        # that is spread evenly.
        objective_scale = max(self.size, FEASIBLE)
        # Where the cost depends little on the throttle, only a small final barrier lets the
        # throttle reach its bounds.
        tolerance = (1e-6 if self.least_engine else 1e-9) * objective_scale
        return {
            "mu_init": 1e-3 * objective_scale,
            "tol": max(tolerance, 10 * self.flight.roundoff),
            "acceptable_tol": max(100 * tolerance, 100 * self.flight.roundoff),
            "acceptable_iter": 5,
            "max_iter": 150 if self.control.counts_fuel else 80,
            "bound_mult_init_method": "mu-based",
            "bound_push": 1e-4,
            "slack_bound_push": 1e-3,
        }

    def _states(self, shape: tuple[int, ...]) -> Array:
        index = super()._states(shape)
        bounds, rows = self.program.bounds.T, index.reshape(-1, index.shape[-1])
        bounds[rows[:, 1 : 1 + self.m]] = -_FAR, _FAR
        if self.caps:
            bounds[rows[:, self.caps[0]]] = self.caps[1]
        if self.dynamics.singular is not None:
            bounds[rows[:, self.dynamics.axes.index(self.dynamics.singular)], 1] = _PAST_SINGULARITY
        return index

    def _has_fixed_durations(self) -> bool:
        return self.control.is_timetabled

    def _stretch(self, arc: Arc) -> Array:
        if self._has_fixed_durations():
            return self.program.variables(1, 1.0, 1.0)
        stretch = self._variables([1.0], *_DURATION_FACTORS)
        if self.control.objective.quantity == "fuel":
            per_stretch = _DURATION_WEIGHT * self.flight.smoothing * arc.duration
            self.program.linear(OBJECTIVE, stretch, per_stretch * self.weight)
        return stretch

    def _objective(self) -> None:
        super()._objective()
        if self.control.is_fast and self.control.objective == Objective(0, maximise=False):
            # Arrival times hardly differ so near to that of light, so proper time breaks the tie.
            self.cost_weights[0] = _TIE_BREAK * self.weight

    def _integral_bounds(self) -> None:
        super()._integral_bounds()
        program, control = self.program, self.control
        self.factor = self._variables(
            [1.0], *(_ENGINE_FACTORS if self.least_engine else (1.0, 1.0))
        )
        program.linear(OBJECTIVE, self.factor, control.authority * self.least_engine)
        for row, limit in ((self.fuel, control.fuel_bound), (self.age, control.lifetime)):
            if row[0] != NOWHERE:
                program.row_bounds[1, row] = 0
                program.linear(row, self.factor, -limit)

    def _controls(self, arc: Arc) -> tuple[Array, Array, Array]:
        program, control, size = self.program, self.control, self.size
        if not control.cap:
            return super()._controls(arc)
        throttle, aim = program.variables(1, size, size), self._variables(arc.thrust[:, :1] / size)
        shape, widths = (*aim.shape[:-1], 1), arc.path.widths[:, None, None]
        if not control.counts_fuel:
            if control.cap == np.inf:
                self._squares(aim, _THRUST_WEIGHT * widths)
            else:
                self._bound(aim, self.factor, [size / control.cap, 0.0], np.ones(1))
            return throttle, aim, throttle
        smoothing, used = self.flight.smoothing, np.linalg.norm(arc.thrust[:, :1], axis=-1)
        slack = self._variables(used[..., None] + smoothing / 3, 0.0)
        self._bound(aim, slack, [size, smoothing], widths / size)
        if control.cap < np.inf:
            rows = program.rows(shape, -np.inf)
            full = np.hypot(control.cap, smoothing / 2) - smoothing / 2  # the slack at full thrust
            program.linear(rows, slack, 1 / full)
            program.linear(rows, self.factor, -1)
        return throttle, aim, slack

    def _bound(self, aim: Array, slack: Array, shape: list[float], weights: Array) -> None:
        program = self.program
        constants = [program.constants(shape), program.constants(weights)]
        program.add(
            _cone(self.m), [aim, slack], constants, [program.rows((len(aim), 1, 1), -np.inf)]
        )

    def _regularise(self, arc: Arc, states: Array, rights: Array) -> None:
        """Imposes the domain at every edge, and the path constraints at every node too. Each path
        constraint has one elastic slack for the whole leg."""
        program, margins = self.program, self.control.margins
        at = np.concatenate([states[:, 1:], rights[:, None]], axis=1)[
            :, 0 if margins.keeps else -1 :
        ]
        floor = np.where(np.arange(margins.count) < margins.keeps, 0, _NEAR_EDGE)
        rows = program.rows((*at.shape[:2], margins.count), floor, np.inf)
        program.add(margins.element, [at], [self.margin_q], [rows])
        self.constraint_rows.append(rows[..., : margins.keeps])
        if margins.keeps:
            violation = program.rows(margins.keeps)
            slack = program.variables(margins.keeps)
            program.linear(self.constraint_rows[-1], slack, 1)
            program.linear(self._elastic(violation), slack, 1)

    def _unpack(self, k: int, solution: Solution) -> Arc:
        rows = self.constraint_rows[k]
        contact: Any = (-solution.multipliers[rows] > solution.rows[rows]).any(axis=1)
        return replace(super()._unpack(k, solution), contact=contact)

    def _flight(self, solution: Solution) -> ArcChain:
        flight = replace(super()._flight(solution), factor=float(solution.z[self.factor[0]]))
        # A feasible flight is a useful guess even if IPOPT stopped before it was optimal.
        usable = arrives(flight) and self.program.excess(solution).max() < 10 * self.feasible
        return replace(flight, converged=bool(flight.converged or usable))


def arrives(flight: ArcChain) -> bool:
    """Whether the flight meets its conditions within the twin's own limits."""
    return flight.miss < FEASIBLE and flight.factor <= 1


def runs_away(flight: ArcChain) -> bool:
    """Whether the flight has outgrown any bound, so that there seems to be no optimum."""
    m = flight.control.dynamics.m
    far = max(np.abs(arc.states[..., 1 : 1 + m]).max() for arc in flight.arcs) > _FAR / 2
    return bool(far or flight.duration > _LONG * flight.control.durations.sum())


def _next_guess(guess: ArcChain, flight: ArcChain) -> ArcChain | None:
    """None if `flight`, which was solved from `guess`, needs no further solve."""
    if (flight.converged or poles.is_capped(flight)) and (turned := poles.turned(flight)):
        return turned
    if not (flight.duration_limited and flight.converged) or runs_away(flight):
        return None
    grew = any(a.duration > b.duration for a, b in zip(flight.arcs, guess.arcs, strict=True))
    if grew and greatest_defect(flight) > LARGE_DEFECT:
        steps = flight.intervals // len(flight.arcs)
        return remeshed(flight, min(3 * steps // 2, _MOST_STEPS)) if steps < _MOST_STEPS else None
    return replace(flight, smoothing=guess.smoothing * mean_thrust(flight) / mean_thrust(guess))


def solved(guess: ArcChain, **options: Any) -> ArcChain:
    """The optimal piecewise-constant control near a guess.

    One solve changes a free duration only by a bounded factor, and approaches a pole only up to a
    cap. So it is repeated from its own result, in a turned chart or with more steps where needed,
    until neither bound is active.
    """

    def solve(start: ArcChain) -> tuple[ArcChain, ArcChain]:
        return start, PiecewiseProgram(pulses.resolved(start) or start, **options).solve()

    def improve(pair: tuple[ArcChain, ArcChain]) -> ArcChain | None:
        return _next_guess(*pair)

    last, convergence = refine(
        poles.turned(guess) or guess, solve, improve, lambda _: True, _SOLVES
    )
    assert last
    flight = last[1]
    is_cut_short = flight.duration_limited and not runs_away(flight)
    if convergence is Convergence.CAPPED or is_cut_short:
        return replace(flight, converged=False)
    return flight


def _defects(flight: ArcChain, arc: Arc) -> Array:
    """For each step, the scaled error that it adds to the state: its width times the residual of
    the equations at its ends. Where proper time is the objective, its quadrature error counts
    too."""
    control, widths = flight.control, arc.path.widths
    _, states, slopes = arc.path.local(_INSET if control.dynamics.meets_singularity else WHOLE)
    wanted, rate, _ = control.dynamics.motion(states, arc.thrust[:, :1], control.q)
    found = (np.abs(slopes - arc.duration * wanted) / (1 + np.abs(states))).max(axis=(1, 2))
    if control.objective.quantity == "proper_time":
        bend = arc.duration * np.abs(rate.mean(axis=1) - flight.motion(arc)[1].mean(axis=1))[:, 0]
        found = np.maximum(found, bend * control.units.span / flight.cost_scale)
    return np.nan_to_num(widths * found, nan=np.inf, posinf=np.inf)


def greatest_defect(flight: ArcChain) -> float:
    return max(float(_defects(flight, arc).max()) for arc in flight.arcs)


def cost_error_bound(flight: ArcChain) -> float:
    """An estimate of how far the mesh and the smoothing may have lowered the cost: a floor for the
    steps' misplaced switches, plus the greatest defect, plus the value of the uncounted fuel."""
    control = flight.control
    uncounted = max(flight.fuel / control.units.rapidity - control.fuel_bound, 0)
    uncounted += flight.smoothing * flight.duration * (control.objective.quantity == "fuel")
    return flight.cost_scale * (
        2e-3 + min(greatest_defect(flight), 0.5) + 2 * flight.fuel_multiplier * uncounted
    )


def remeshed(flight: ArcChain, steps: int, smoothing: float = READING_SMOOTHING) -> ArcChain:
    """The flight on so many steps a leg, which equidistribute a density. That is the sum of a
    constant, the changes of the state, the throttle and the clock rate, and the defects' cube
    roots."""
    control, arcs = flight.control, []
    for arc in flight.arcs:
        middles, density = arc.edges[:-1] + arc.path.widths / 2, 2 * arc.path.widths
        states, thrust = values(arc.path, middles), arc.thrust_at(middles)
        rate = control.dynamics.motion(states, thrust, control.q)[1]
        throttle = thrust / (np.linalg.norm(thrust, axis=1, keepdims=True) + control.authority)
        for signal in (np.arcsinh(states[:, 1:]), throttle, np.log(rate)):
            change = np.linalg.norm(
                np.diff(signal, axis=0, prepend=signal[:1], append=signal[-1:]), axis=1
            )
            change = np.nan_to_num(change[:-1] + change[1:])
            density = density + change / max(change.sum(), 1.0)
        # A defect falls as the cube of the step.
        density += (
            np.cbrt(np.minimum(_defects(flight, arc), 1) / SMALL_DEFECT) * _DEFECT_WEIGHT / steps
        )
        density = np.append(0, np.cumsum(density))
        arcs.append(
            arc.on(np.interp(np.linspace(0, density[-1], steps + 1), density, arc.edges), DEGREE)
        )
    return replace(flight.with_arcs(arcs), smoothing=smoothing * mean_thrust(flight))
