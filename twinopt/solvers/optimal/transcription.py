"""The nonlinear program for a chain of arcs: multi-phase Gauss collocation, with the arcs'
durations free. Its multipliers, over the quadrature weights, are the costates."""

from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import casadi as ca
import numpy as np

from twinopt.numerics.gauss import rule
from twinopt.numerics.kernel import Array
from twinopt.numerics.nlp import NOWHERE, OBJECTIVE, Element, Program, Solution
from twinopt.solvers.optimal.arcs import WHOLE, Arc, ArcChain, interpolant, unit

GROWTH = 3.0
"""The most by which one solve lengthens a long arc. Its mesh could not follow it further."""

# The weight of a proximal term on the places. It selects one member of a family of optima, and is
# too weak to move an isolated optimum.
_PROXIMAL = 1e-9
# The weight on the momenta's last Legendre term (see `_regularise`). It is well above the
# curvature that the quadrature misses.
_DAMPING = 10.0
_AT_BOUND = 1e-3  # relative distance within which the barrier leaves a duration at an active bound
_GOAL = np.array([OBJECTIVE])

# The guess is near the optimum, so the barrier starts low and nothing is pushed off its bounds.
_NEWTON = {
    "tol": 1e-12,
    "acceptable_constr_viol_tol": 1e-10,
    "acceptable_iter": 3,
    "max_iter": 60,
    "mu_init": 1e-7,
    "bound_push": 1e-9,
    "bound_frac": 1e-9,
    "bound_mult_init_method": "mu-based",
    "constr_mult_init_max": 1e12,
}


@cache
def squares(size: int) -> Element:
    """weight * |z - centre|^2."""
    z, centre, weight = ca.SX.sym("z", size), ca.SX.sym("centre", size), ca.SX.sym("weight")
    return Element(z, ca.vertcat(centre, weight), weight * ca.sumsqr(z - centre))


@cache
def _stencils(degree: int) -> tuple[Array, Array, Array]:
    """Weights that take states at an interval's points to the slopes at its nodes, to the state
    at its right edge, and to its last Legendre term."""
    path = interpolant(WHOLE, np.eye(degree + 1)[None])
    slopes = path.local()[2][0]
    return slopes, path.at(WHOLE)[0][1], rule(degree).series[1][-1] @ slopes


@dataclass
class Slots:
    """The indices of one arc's variables and rows in the program. `stretch` is the factor on its
    duration, and the thrust is throttle * aim. `boundary_rows` hold its active path constraints'
    second derivatives at zero."""

    stretch: Array
    states: Array
    throttle: Array
    aim: Array
    equations: Array
    boundary_rows: list[Array]


class Transcription:
    """The program for flights with the given one's arcs and meshes, which is its first guess.

    With a `penalty`, the conditions on events, velocities and path constraints are elastic: each
    has slacks, whose sum times the penalty is added to the objective (an l1 penalty). An infeasible
    trip then shows how near it can come. A `proximal_weight` adds that weight times the squared
    change of the places and durations, which makes the solve a proximal step.
    """

    feasible = 1e-9  # the residual of a converged program
    weight = 1.0  # of the objective
    wait_weight = (
        # A wait on a circular orbit costs no fuel, so a small mesh's errors would decide its
        # length. A proximal term of this weight keeps it near its guess.
        1e-3
    )

    def __init__(
        self, flight: ArcChain, penalty: float | None = None, proximal_weight: float = 0.0
    ) -> None:
        self.proximal_weight = proximal_weight
        self.flight, self.control, self.penalty = flight, flight.control, penalty
        control, arcs = flight.control, flight.arcs
        self.program = program = Program(**self._options())
        self.dynamics, self.m = control.dynamics, control.dynamics.m
        self.q, self.margin_q = program.constants(control.q), program.constants(control.margin_q)
        self.centre = program.constants(np.zeros(self.m))
        self.guess: list[tuple[Array, Any]] = []
        self.slacks: list[tuple[Array, Array]] = []
        self.velocities: list[int] = []
        self.joints = self._states((len(arcs) + 1,))
        program.bounds[:, self.joints[0, : 1 + self.m]] = 0
        self.guess.append((self.joints[-1], arcs[-1].ends[1]))
        self._objective()
        self._integral_bounds()
        self.slots = [
            (self._impulse if arc.kind == "impulse" else self._arc)(k, arc)
            for k, arc in enumerate(arcs)
        ]
        for k in range(len(arcs)):
            self._contacts(k)
        self._events()

    def _options(self) -> dict[str, Any]:
        return _NEWTON | {"acceptable_tol": max(1e-9, 10 * self.flight.roundoff)}

    def _variables(self, guess: Any, lower: Any = -np.inf, upper: Any = np.inf) -> Array:
        index = self.program.variables(np.shape(guess), lower, upper)
        self.guess.append((index, guess))
        return index

    def _states(self, shape: tuple[int, ...]) -> Array:
        return self.program.variables((*shape, 1 + 2 * self.m))

    def _squares(self, z: Array, weights: Any, rows: Array = _GOAL, centre: Any = None) -> None:
        centre = self.centre if centre is None else self.program.constants(centre)
        self.program.add(squares(self.m), [z], [centre, self.program.constants(weights)], [rows])

    def _objective(self) -> None:
        """Sets `cost_weights`: what a unit of proper time, of fuel and of time adds to the cost."""
        control, flight, program = self.control, self.flight, self.program
        quantity, self.cost_weights = control.objective.quantity, np.zeros(3)
        sign = -self.weight if control.objective.maximise else self.weight
        if isinstance(quantity, int):
            program.linear(OBJECTIVE, self.joints[-1, self.dynamics.axes.index(quantity)], sign)
        elif quantity == "fuel":
            self.cost_weights[1] = sign
        else:
            self.cost_weights[0] = sign * control.units.span / flight.cost_scale
            if control.targets[-1, 0] > 0:
                # Only the departure from a steady rate is summed. IPOPT allows for rounding in
                # proportion to the objective's value, so the rest is restored as a constant.
                whole = sign * flight.proper_time / flight.cost_scale
                self.cost_weights[2] = -whole / control.targets[-1, 0]
                program.linear(OBJECTIVE, program.variables(1, 1.0, 1.0), whole)
        # With as many equations as variables IPOPT would ignore the objective, and so give no
        # costates. These spare variables prevent that.
        self._squares(program.variables(self.m), [1.0])

    def _integral_bounds(self) -> None:
        """The rows that sum the fuel and the proper time."""
        self.fuel, self.age = (
            self.program.rows(1, -np.inf, limit) if 0 < limit < np.inf else np.array([NOWHERE])
            for limit in (self.control.fuel_bound, self.control.lifetime)
        )

    def _elastic(self, rows: Array) -> Array:
        """Gives each row a positive and a negative slack, if there is a penalty."""
        if self.penalty:
            slack = self.program.variables((2, len(rows)), 0.0)
            self.program.linear(rows, slack, [[1], [-1]])
            self.program.linear(OBJECTIVE, slack, self.penalty)
            self.slacks.append((slack, rows))
        return rows

    def _directions(self, thrust: Array) -> Array:
        aim = self._variables(unit(thrust))
        self._squares(aim, [1.0], self.program.rows((*aim.shape[:-1], 1), 1.0, 1.0))
        return aim

    def _controls(self, arc: Arc) -> tuple[Array, Array, Array]:
        """The throttle, the aim, and the variable that stands for |thrust| in the fuel integral.
        All broadcast over the nodes."""
        program, cap = self.program, self.control.cap
        if arc.kind == "coast" or not cap:
            idle = program.variables(1, 0.0, 0.0)
            return idle, program.variables(self.m, 0.0, 0.0), idle
        if arc.kind == "burn":
            throttle = program.variables(1, cap, cap)
            return throttle, self._directions(arc.thrust), throttle
        if arc.kind == "singular":
            throttle = self._variables(np.linalg.norm(arc.thrust, axis=-1, keepdims=True), 0.0, cap)
            return throttle, self._directions(arc.thrust), throttle
        size = min(cap, 1.0)
        aim = self._variables(arc.thrust / size)
        if cap < np.inf:
            self._squares(aim, [(size / cap) ** 2], program.rows((*aim.shape[:-1], 1), -np.inf, 1))
        return program.variables(1, size, size), aim, program.variables(1, 0.0, 0.0)

    def _impulse(self, k: int, arc: Arc) -> Slots:
        program = self.program
        size = self._variables(np.linalg.norm(arc.thrust, axis=-1, keepdims=True), 0.0)
        aim, rows = self._directions(arc.thrust), program.rows(1 + 2 * self.m)
        program.add(self.dynamics.impulse, [self.joints[k], size, aim], [self.q], [rows])
        program.linear(rows, self.joints[k + 1], 1)
        program.linear([OBJECTIVE, *self.fuel], size, [self.cost_weights[1], 1])
        self.guess.append((self.joints[k], arc.ends[0]))
        return Slots(rows, self.joints[k : k + 2], size, aim, rows, [])

    def _stretch(self, arc: Arc) -> Array:
        """The variable that multiplies an arc's duration."""
        longest = max(GROWTH, self.flight.duration / max(arc.duration, 1e-300))
        stretch, problem = self._variables([1.0], 0.0, longest), self.control.problem
        ends = {0: problem.start_velocity, -1: problem.end_velocity}
        orbits = any(arc is self.flight.arcs[k] and isinstance(v, str) for k, v in ends.items())
        waits = orbits and arc.kind == "coast" and self.control.objective.quantity == "fuel"
        weight = (
            self.proximal_weight
            + self.wait_weight * waits * (arc.duration / self.flight.duration) ** 2
        )
        self.program.add(squares(1), [stretch], [self.program.constants([1.0, weight])], [_GOAL])
        return stretch

    def _arc(self, k: int, arc: Arc) -> Slots:
        """The collocation equations dX/ds = slope at the Gauss nodes, and continuity at the
        edges."""
        program, count, size = self.program, len(arc.thrust), 1 + 2 * self.m
        rights = np.concatenate([self._states((count - 1,)), self.joints[None, k + 1]])
        lefts = np.concatenate([self.joints[None, k], rights[:-1]])
        states = np.concatenate([lefts[:, None], self._states((count, arc.degree))], axis=1)
        self.guess.append((states, arc.states))
        joins, equations = program.rows((count, size)), program.rows((count, arc.degree, size))
        slopes, right, _ = _stencils(arc.degree)
        program.linear(joins, rights, -1)
        program.linear(joins[:, None], states, right[:, None])
        program.linear(equations[:, :, None], states[:, None], slopes[..., None])

        stretch, (throttle, aim, slack) = self._stretch(arc), self._controls(arc)
        widths, weights = arc.duration * arc.path.widths[:, None, None], rule(arc.degree).weights
        constants = [*map(program.constants, (widths, weights[:, None], self.cost_weights)), self.q]
        z = [states[:, 1:], throttle, aim]
        sums = [_GOAL, self.fuel, self.age, equations]
        program.add(self.dynamics.node, [*z, slack, stretch], constants, sums)
        boundary_rows = [program.rows((count, arc.degree, 1)) for _ in arc.boundary_constraints]
        for index, rows in zip(arc.boundary_constraints, boundary_rows, strict=True):
            program.add(self.control.margins.derivative(index, 2), z, [self.margin_q], [rows])
        self._regularise(arc, states, rights)
        return Slots(stretch, states, throttle, aim, equations, boundary_rows)

    def _regularise(self, arc: Arc, states: Array, rights: Array) -> None:
        places, momenta = np.s_[:, 1, 1 : 1 + self.m], np.s_[..., 1 + self.m :]
        self._squares(states[places], [_PROXIMAL + self.proximal_weight], centre=arc.states[places])
        if arc.kind in ("free", "singular"):
            # The momentum's last Legendre term vanishes at the nodes, so part throttle could add it
            # at no cost and exploit the quadrature's error. Its square is penalised, which is
            # negligible on a mesh that resolves the flight.
            last = _stencils(arc.degree)[2]
            term = self._variables(last @ arc.states[momenta])
            rows = self.program.rows(term.shape)
            self.program.linear(rows, term, -1)
            self.program.linear(rows[:, None], states[momenta], last[:, None])
            self._squares(term, _DAMPING * arc.duration * arc.path.widths[:, None])

    def _margin(self, index: int, order: int, joint: int, lower: float, upper: float) -> None:
        row = self._elastic(self.program.rows(1, lower, upper))
        element = self.control.margins.derivative(index, order)
        self.program.add(element, [self.joints[joint]], [self.margin_q], [row])

    def _contacts(self, k: int) -> None:
        """The tangency conditions h = dh/ds = 0 where the k-th arc enters or touches a path
        constraint h >= 0. An impulse changes dh/ds at once, so it needs only the first."""
        arcs, arc = self.flight.arcs, self.flight.arcs[k]
        entered = [
            i for i in arc.boundary_constraints if not (k and i in arcs[k - 1].boundary_constraints)
        ]
        # What the start event settles already would be a redundant row.
        moved = any(other.kind != "impulse" for other in arcs[:k])
        touches, beside = set(arc.touches), arcs[max(k - 1, 0) : k + 2]
        if arc.kind == "impulse" and [other.leg for other in beside] == [arc.leg] * 3:
            # A kick within a leg is free to move, and no other row would keep it from crossing a
            # path constraint.
            held = {i for other in beside for i in other.boundary_constraints} | set(
                beside[2].touches
            )
            touches |= set(range(self.control.margins.keeps)) - held
        for index in (*entered, *sorted(touches)):
            if moved:
                self._margin(index, 0, k, 0.0, 0.0 if index in entered else np.inf)
            if arc.kind != "impulse" and (k or self.control.velocities[0] is None):
                self._margin(index, 1, k, 0.0, 0.0)

    def _events(self) -> None:
        program, control, arcs = self.program, self.control, self.flight.arcs
        for k, velocity in enumerate(control.velocities):
            joint = sum(arc.leg < k for arc in arcs)
            if k:
                self._arrival(k - 1, joint)
            if velocity is not None:
                rows, given = program.rows(self.m), program.constants(control.velocity_constants(k))
                element = self.dynamics.velocity(isinstance(velocity, str))
                program.add(element, [self.joints[joint]], [given], [rows])
                self.velocities += (self._elastic(rows) if k else rows).tolist()

    def _arrival(self, leg: int, joint: int) -> None:
        target, arcs = self.control.targets[leg], self.flight.arcs
        given = np.flatnonzero(~np.isnan(target))
        given = given[1:] if self._has_fixed_durations() else given
        rows = self.program.rows(len(given), target[given], target[given])
        self.program.linear(rows, self.joints[joint, given], 1)
        self._elastic(rows[given > 0])
        if joint == len(arcs) and np.isnan(target).any() and arcs[-1].kind != "steps":
            # A free end may come to lie on a path constraint.
            held = {
                *arcs[-1].boundary_constraints,
                *(arcs[-1].touches if arcs[-1].kind == "impulse" else ()),
            }
            for index in set(range(self.control.margins.keeps)) - held:
                self._margin(index, 0, joint, 0.0, np.inf)

    def _has_fixed_durations(self) -> bool:
        """Whether the arcs' durations are fixed, so that times need no rows."""
        return False

    @property
    def is_overdetermined(self) -> bool:
        return self.program.freedom < self.m

    def pack(self) -> Array:
        """The flight as a point of the program."""
        program = self.program
        z = np.zeros(program.bounds.shape[1])
        for index, guess in self.guess:
            z[index] = guess
        z = np.clip(z, *program.bounds)
        found = program.evaluate(z) if self.slacks else z
        for slack, rows in self.slacks:
            wanted = np.nan_to_num(np.clip(found[rows], *program.row_bounds[:, rows]) - found[rows])
            z[slack] = np.maximum([wanted, -wanted], 0)
        return z

    def _unpack(self, k: int, solution: Solution) -> Arc:
        """The k-th arc of a solution. Its primer vector is the momenta's costate times their
        response to thrust, less the term of each active path constraint."""
        arc, slots, z, control = self.flight.arcs[k], self.slots[k], solution.z, self.control
        thrust = np.broadcast_to(z[slots.throttle] * z[slots.aim], arc.thrust.shape)
        if arc.kind == "impulse":
            return replace(Arc.impulse(arc.leg, z[slots.states], thrust[0, 0]), touches=arc.touches)
        duration, path = arc.duration * z[slots.stretch[0]], interpolant(arc.edges, z[slots.states])
        arc, nodes = (
            replace(arc, duration=duration, path=path, thrust=thrust),
            z[slots.states[:, 1:]],
        )
        costate = solution.multipliers[slots.equations[..., 1 + self.m :]]
        costate = costate / rule(arc.degree).weights[:, None]
        primer = np.einsum("njk,njkl->njl", costate, self.dynamics.response(nodes, control.q)[0])
        for index, rows in zip(arc.boundary_constraints, slots.boundary_rows, strict=True):
            control_gain = control.margins.control_gain(nodes, thrust, control.margin_q)[0][
                ..., index, :
            ]
            fuel = np.maximum(arc.weights[..., None], 1e-300) * self.flight.motion(arc)[2]
            primer -= solution.multipliers[rows] * control_gain / fuel
        return replace(arc, primer=primer)

    def _flight(self, solution: Solution) -> ArcChain:
        excess = self.program.excess(solution)
        miss = float(sum(solution.z[slack].sum() for slack, _ in self.slacks))
        of_fuel, of_age = (
            0.0 if row == NOWHERE else float(solution.multipliers[row])
            for row in (self.fuel[0], self.age[0])
        )
        stretches = [
            s.stretch[0]
            for s, a in zip(self.slots, self.flight.arcs, strict=True)
            if a.kind != "impulse"
        ]
        low, high = self.program.bounds[:, stretches] * [[1 + _AT_BOUND], [1 - _AT_BOUND]]
        limited = (solution.z[stretches] > high) | (solution.z[stretches] < low)
        return ArcChain(
            self.control,
            tuple(self._unpack(k, solution) for k in range(len(self.slots))),
            duration_limited=bool(limited[low < high].any()),
            converged=bool(solution.converged and excess.max() < self.feasible),
            miss=miss,
            fuel_multiplier=float(self.cost_weights[1] + of_fuel),
            age_multiplier=of_age,
            residual=float(np.abs(solution.multipliers) @ excess + (self.penalty or 0) * miss),
            smoothing=self.flight.smoothing,
        )

    def solve(self) -> ArcChain:
        return self._flight(self.program.solve(self.pack()))
