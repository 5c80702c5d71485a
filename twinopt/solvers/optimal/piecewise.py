"""Flights of stepped thrust on a coarse mesh, from which the switching structure can be read."""

from dataclasses import replace
from functools import cache
from typing import Any

import casadi as ca
import numpy as np

from twinopt.numerics.kernel import Array
from twinopt.numerics.nlp import NOWHERE, OBJECTIVE, Element, Solution
from twinopt.problem.problem import Objective
from twinopt.solvers.optimal import poles, pulses
from twinopt.solvers.optimal.arcs import WHOLE, Arc, ArcChain, values
from twinopt.solvers.optimal.transcription import GROWTH, Transcription

DEGREE = 2

MET = 1e-4
"""A stepped flight that misses its conditions by less than this, scaled, has met them."""

SMOOTH, RAGGED = 0.02, 0.3
"""A flight rougher than the first may owe its result to its own errors. One rougher than the second
is not even a guide."""

BLURRED, SHARP, KEEN = 0.2, 0.03, 1e-3
"""Smoothings, of the mean thrust. The search converges with the first, and arcs are read at the
second. The last is for where it hardly matters when the fuel is spent."""

_PENALTY = 300.0  # above the costates of all but a barely possible trip
_FAR = 1e3  # bounds the scaled places; a flight that gets half as far is running away
_LONG = 200.0  # times what was expected: a duration that still grows is taken to grow for ever
_LEEWAY = (0.4, GROWTH)  # of a duration, in one solve; left alone, it would collapse
_NEAR_EDGE = 0.01  # of a domain margin at the events; steps keep this far inside
_RESTRAINT = 1e-5  # unlimited thrust would profit from the mesh's errors
_INDIFFERENT = 1e-3  # the weight of what only breaks ties
# Smoothing waives up to half of itself in fuel for as long as a flight lasts. A little more is
# charged for time, so that the briefest of equally cheap flights is found.
_RENT = 0.7
_AMPLE = (0.9, 1e3)  # the factors on the limits between which the least is sought
_ATTENTION = 4.0  # to defects, which then weigh as much as the other guides to a smooth mesh
_INSET = np.array([0.05, 0.95])  # of a step, which may have a singularity at one end
_PAST_SINGULARITY = 1.01  # of the scaled way; a bound at the very end would leave no interior
_MOST_STEPS = 120
_EXTENSIONS = 8  # enough to reach _LONG


@cache
def _cone(m: int) -> Element:
    """Not positive where |size * aim| is at most the outlay. In this form it is convex, and
    `smoothing` rounds the cone's tip."""
    aim, (slack, size, smoothing, weight) = ca.SX.sym("aim", m), ca.SX.sym("c", 4).nonzeros()
    excess = weight * (size**2 * ca.sumsqr(aim) / (slack + smoothing) - slack)
    return Element(ca.vertcat(aim, slack), ca.vertcat(size, smoothing, weight), excess)


def mean_thrust(flight: ArcChain) -> float:
    """The scaled thrust that the flight's fuel would keep up all the way."""
    control = flight.control
    if control.objective.quantity != "fuel":
        return control.authority
    used = flight.fuel / control.units.rapidity / flight.duration
    return float(np.clip(used, _INDIFFERENT * control.authority, control.authority))


class PiecewiseProgram(Transcription):
    """One arc of steps for each leg. With `least_engine`, the objective is instead the common
    factor on the twin's limits that lets it arrive."""

    feasible = 1e-4

    def __init__(
        self, flight: ArcChain, least_engine: bool = False, penalty: float = _PENALTY
    ) -> None:
        self.least_engine, self.weight = least_engine, _INDIFFERENT if least_engine else 1.0
        self.size = mean_thrust(flight) if flight.control.is_metered else min(flight.control.cap, 1)
        self.pressing: list[Array] = []
        self.caps = poles.caps(flight)
        super().__init__(flight, penalty)

    def _options(self) -> dict[str, Any]:
        # A stiffer barrier would forget the guess, and share the fuel out evenly.
        objective_scale = max(self.size, MET)
        # Only a low barrier shows where the throttle belongs, if little depends on it.
        tolerance = (1e-6 if self.least_engine else 1e-9) * objective_scale
        return {
            "mu_init": 1e-3 * objective_scale,
            "tol": max(tolerance, 10 * self.flight.noise),
            "acceptable_tol": max(100 * tolerance, 100 * self.flight.noise),
            "acceptable_iter": 5,
            "max_iter": 150 if self.control.is_metered else 80,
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

    def _keeps_time(self) -> bool:
        return self.control.is_timetabled

    def _stretch(self, arc: Arc) -> Array:
        if self._keeps_time():
            return self.program.variables(1, 1.0, 1.0)
        stretch = self._variables([1.0], *_LEEWAY)
        if self.control.objective.quantity == "fuel":
            rent = _RENT * self.flight.smoothing * arc.duration
            self.program.linear(OBJECTIVE, stretch, rent * self.weight)
        return stretch

    def _objective(self) -> None:
        super()._objective()
        if self.control.is_fast and self.control.objective == Objective(0, maximise=False):
            # So near to light's own time of arrival, only the twin's clock tells flights apart.
            self.worth[0] = _INDIFFERENT * self.weight

    def _budgets(self) -> None:
        super()._budgets()
        program, control = self.program, self.control
        self.factor = self._variables([1.0], *(_AMPLE if self.least_engine else (1.0, 1.0)))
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
        if not control.is_metered:
            if control.cap == np.inf:
                self._squares(aim, _RESTRAINT * widths)
            else:
                self._bound(aim, self.factor, [size / control.cap, 0.0], np.ones(1))
            return throttle, aim, throttle
        smoothing, used = self.flight.smoothing, np.linalg.norm(arc.thrust[:, :1], axis=-1)
        slack = self._variables(used[..., None] + smoothing / 3, 0.0)
        self._bound(aim, slack, [size, smoothing], widths / size)
        if control.cap < np.inf:
            rows = program.rows(shape, -np.inf)
            full = np.hypot(control.cap, smoothing / 2) - smoothing / 2  # the outlay at the cap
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
        """Steps obey the domain at every edge, and the keep margins at every node too."""
        program, margins = self.program, self.control.margins
        at = np.concatenate([states[:, 1:], rights[:, None]], axis=1)[
            :, 0 if margins.keeps else -1 :
        ]
        floor = np.where(np.arange(margins.count) < margins.keeps, 0, _NEAR_EDGE)
        rows = program.rows((*at.shape[:2], margins.count), floor, np.inf)
        program.add(margins.element, [at], [self.margin_q], [rows])
        self.pressing.append(rows[..., : margins.keeps])
        if margins.keeps:
            relief = program.rows(margins.keeps)
            slack = program.variables(margins.keeps)
            program.linear(self.pressing[-1], slack, 1)
            program.linear(self._elastic(relief), slack, 1)

    def _unpack(self, k: int, solution: Solution) -> Arc:
        rows = self.pressing[k]
        contact: Any = (-solution.multipliers[rows] > solution.rows[rows]).any(axis=1)
        return replace(super()._unpack(k, solution), contact=contact)

    def _flight(self, solution: Solution) -> ArcChain:
        flight = replace(super()._flight(solution), factor=float(solution.z[self.factor[0]]))
        # One that arrives is of use even if it was still improving.
        usable = arrives(flight) and self.program.excess(solution).max() < 10 * self.feasible
        return replace(flight, converged=bool(flight.converged or usable))


def arrives(flight: ArcChain) -> bool:
    return flight.miss < MET and flight.factor <= 1


def runs_away(flight: ArcChain) -> bool:
    """Whether the flight has outgrown any bound, so that there seems to be no optimum."""
    m = flight.control.dynamics.m
    far = max(np.abs(arc.states[..., 1 : 1 + m]).max() for arc in flight.arcs) > _FAR / 2
    return bool(far or flight.duration > _LONG * flight.control.durations.sum())


def solved(guess: ArcChain, **options: Any) -> ArcChain:
    """The stepped optimum near a guess. A free duration is followed as far as the mesh can."""
    guess = poles.turned(guess) or guess
    for _ in range(_EXTENSIONS):
        flight = PiecewiseProgram(pulses.resolved(guess) or guess, **options).solve()
        if (flight.converged or poles.is_capped(flight)) and (turned := poles.turned(flight)):
            guess = turned
            continue
        if not (flight.held and flight.converged) or runs_away(flight):
            return flight
        grew = any(a.duration > b.duration for a, b in zip(flight.arcs, guess.arcs, strict=True))
        guess = replace(
            flight, smoothing=guess.smoothing * mean_thrust(flight) / mean_thrust(guess)
        )
        if grew and roughness(flight) > RAGGED:
            steps = flight.intervals // len(flight.arcs)
            if steps >= _MOST_STEPS:
                break
            guess = remeshed(flight, min(3 * steps // 2, _MOST_STEPS))
    return replace(flight, converged=False)


def _defects(flight: ArcChain, arc: Arc) -> Array:
    """By how much each step fails to follow the equations, or the clock, scaled."""
    control, widths = flight.control, arc.path.widths
    _, states, slopes = arc.path.local(_INSET if control.dynamics.meets_singularity else WHOLE)
    wanted, rate, _ = control.dynamics.motion(states, arc.thrust[:, :1], control.q)
    found = (np.abs(slopes - arc.duration * wanted) / (1 + np.abs(states))).max(axis=(1, 2))
    if control.objective.quantity == "proper_time":
        bend = arc.duration * np.abs(rate.mean(axis=1) - flight.motion(arc)[1].mean(axis=1))[:, 0]
        found = np.maximum(found, bend * control.units.span / flight.cost_scale)
    return np.nan_to_num(widths * found, nan=np.inf, posinf=np.inf)


def roughness(flight: ArcChain) -> float:
    return max(float(_defects(flight, arc).max()) for arc in flight.arcs)


def optimism(flight: ArcChain) -> float:
    """How much a stepped flight's own errors may have lowered its cost."""
    control = flight.control
    unpaid = max(flight.fuel / control.units.rapidity - control.fuel_bound, 0)
    unpaid += flight.smoothing * flight.duration * (control.objective.quantity == "fuel")
    return flight.cost_scale * (
        2e-3 + min(roughness(flight), 0.5) + 2 * flight.fuel_multiplier * unpaid
    )


def remeshed(flight: ArcChain, steps: int, smoothing: float = SHARP) -> ArcChain:
    """The flight on so many steps a leg, gathered where the state and the thrust change, and
    where the steps fail to follow them."""
    control, arcs = flight.control, []
    for arc in flight.arcs:
        middles, share = arc.edges[:-1] + arc.path.widths / 2, 2 * arc.path.widths
        states, thrust = values(arc.path, middles), arc.thrust_at(middles)
        rate = control.dynamics.motion(states, thrust, control.q)[1]
        throttle = thrust / (np.linalg.norm(thrust, axis=1, keepdims=True) + control.authority)
        for signal in (np.arcsinh(states[:, 1:]), throttle, np.log(rate)):
            change = np.linalg.norm(
                np.diff(signal, axis=0, prepend=signal[:1], append=signal[-1:]), axis=1
            )
            change = np.nan_to_num(change[:-1] + change[1:])
            share = share + change / max(change.sum(), 1.0)
        # A defect falls as the cube of the step.
        share += np.cbrt(np.minimum(_defects(flight, arc), 1) / SMOOTH) * _ATTENTION / steps
        share = np.append(0, np.cumsum(share))
        arcs.append(
            arc.on(np.interp(np.linspace(0, share[-1], steps + 1), share, arc.edges), DEGREE)
        )
    return replace(flight.with_arcs(arcs), smoothing=smoothing * mean_thrust(flight))
