"""The nonlinear program for a chain of arcs: Gauss collocation, with the arcs' durations free."""

from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from twinopt.numerics.gauss import rule
from twinopt.numerics.kernel import Array
from twinopt.numerics.nlp import OBJECTIVE, Program, Solution
from twinopt.solvers.optimal.dynamics import squares
from twinopt.solvers.optimal.flight import Arc, Flight, state_basis, state_series, unit

FAR = 1e3
"""Bounds the scaled places of a sketch. One that gets near it is running away."""

MET = 1e-4
"""A sketch that misses its end conditions by less than this, scaled, has met them."""

_NEAR_EDGE = 0.01  # of a domain margin at the events; stepped flights keep this far inside
_PROXIMAL = 1e-9  # picks one member of a family of optima, and is too weak to move any other
_FIRMER = 10.0  # a sketch should sooner take a stronger engine than miss its end
_RESTRAINT = 1e-5  # unlimited thrust would profit from a sketch's errors
_INDIFFERENT = 1e-3  # the weight left to ageing in a sketch that cares only to arrive
_DAMPING = 10.0  # well above the curvature that the quadrature misses
_ONE = np.ones(1)

_ROUGH = {
    "bound_mult_init_method": "mu-based",
    "tol": 1e-7,
    "max_iter": 150,
    "mu_init": 1e-2,
    "acceptable_tol": 1e-4,
}
_EXACT = {
    "tol": 1e-12,
    "acceptable_tol": 1e-9,
    "acceptable_constr_viol_tol": 1e-10,
    "max_iter": 80,
    "mu_init": 1e-7,
    "bound_push": 1e-9,
    "bound_frac": 1e-9,
    "bound_mult_init_method": "mu-based",
    "constr_mult_init_max": 1e12,
    "acceptable_iter": 3,
}


Task = Literal["bargain", "arrive", "obey"]
"""A sketch may `bargain` for a stronger engine, which eases the search. It may care only to
`arrive`, with the least engine. Or it must `obey` the engine's limits."""


def leeway(sketch: Flight) -> Array:
    """The factors by which one solve may change a duration. Left alone, it would collapse."""
    return np.array((0.5, 3.0) if sketch.arena.free[0] else (1.0, 1.0))


@dataclass
class _Slots:
    """Where one arc lives in the program."""

    stretch: Array
    states: Array
    throttle: Array
    aim: Array
    outlay: Array
    equations: Array
    walls: list[Array]


class Transcription:
    """The program for flights with the given one's arcs and meshes, which is its first guess.

    With a `penalty`, the end conditions and keep margins are elastic: missing them costs that
    much for each scaled unit. A trip that cannot be made then shows how near it can come.
    """

    def __init__(self, flight: Flight, penalty: float | None = None, task: Task = "obey") -> None:
        self.task = task
        self.flight, self.arena, self.penalty = flight, flight.arena, penalty
        arena, arcs = flight.arena, flight.arcs
        self.stepped = arcs[0].kind == "steps"
        options: dict[str, Any] = _ROUGH if self.stepped else _EXACT
        options = options | {"acceptable_tol": max(options["acceptable_tol"], 10 * flight.noise)}
        if self.stepped and arena.mission.max_fuel:
            # A stiffer barrier would share the fuel out evenly, and hold the twin at a saddle.
            options |= {"mu_init": 1e-3, "max_iter": 250, "tol": 1e-6}
        self.program = program = Program(**options)
        self.m = m = len(arena.moving)
        self.q, self.zero = program.constants(arena.q), program.constants([0.0])
        self.centre = program.constants(np.zeros(m))
        self.gain = (-1 if arena.mission.maximise else 1) * arena.scale[0] / flight.stake
        self.gain *= _INDIFFERENT if task == "arrive" else 1
        self.level = 0.0 if arena.free[0] else flight.proper_time / arena.scale[0]
        # IPOPT allows for rounding in proportion to the objective's value, so that is restored.
        self.unity = program.variables(1, 1.0, 1.0)
        program.linear(OBJECTIVE, self.unity, self.gain * self.level)
        # With no freedom left IPOPT would ignore the objective, and so give no costates.
        spare, weight = program.variables(m), program.constants([1.0])
        program.add(
            squares(arena.dynamics), [spare], [self.centre, weight], [np.array([OBJECTIVE])]
        )
        limit = arena.mission.max_fuel
        self.fuel = program.rows(1, -np.inf, limit / arena.speed) if limit else None
        self.slacks: list[Array] = []
        self.allowances: list[int] = []
        if limit and self.fuel is not None and self.stepped:
            program.row_bounds[1, self.fuel] = 0
            program.linear(self.fuel, self._allowance(limit / arena.speed), -1)
        self.damped: list[tuple[Array, Array]] = []
        self.velocities: list[int] = []
        self.margins: Array | None = None

        self.times = program.variables((len(arcs) + 1, 1))
        self.joints = self._states((len(arcs) + 1,))
        program.bounds[:, self.times[0]] = program.bounds[:, self.joints[0, :m]] = 0
        self.slots = [
            (self._kick if arc.kind == "kick" else self._arc)(k, arc) for k, arc in enumerate(arcs)
        ]
        for k in range(len(arcs)):
            self._contacts(k)
        self._ends()

    def _states(self, shape: tuple[int, ...]) -> Array:
        far = np.repeat([FAR if self.stepped else np.inf, np.inf], self.m)
        return self.program.variables((*shape, 2 * self.m), -far, far)

    def _elastic(self, rows: Array) -> Array:
        if self.penalty:
            slack = self.program.variables((2, len(rows)), 0.0)
            self.program.linear(rows, slack, [[1], [-1]])
            self.program.linear(OBJECTIVE, slack, self.penalty * (_FIRMER if self.stepped else 1))
            self.slacks.append(slack.ravel())
        return rows

    def _norm(self, aim: Array, lower: float, size: float = 1.0) -> None:
        program = self.program
        rows = program.rows((*aim.shape[:-1], 1), lower, 1.0)
        constants = [self.centre, program.constants([size**-2])]
        program.add(squares(self.arena.dynamics), [aim], constants, [rows])

    def _controls(self, arc: Arc) -> tuple[Array, Array, Array]:
        """The throttle, the aim and the outlay of fuel. All broadcast over the nodes."""
        program, cap = self.program, self.arena.cap
        shape = (len(arc.thrust), 1 if arc.kind == "steps" else arc.degree)
        if arc.kind == "coast" or not cap:
            idle = program.variables(1, 0.0, 0.0)
            return idle, program.variables(self.m, 0.0, 0.0), idle
        aim = program.variables((*shape, self.m))
        if arc.kind in ("burn", "partial"):
            self._norm(aim, 1.0)
            lowest, each = (cap, 1) if arc.kind == "burn" else (0.0, (*shape, 1))
            throttle = program.variables(each, lowest, cap)
            return throttle, aim, throttle
        size = min(cap, 1.0)
        throttle = program.variables(1, size, size)
        if arc.kind == "steps":
            return throttle, aim, self._steps(arc, aim, size)
        if arc.rides and cap < np.inf:
            self._norm(aim, -np.inf, cap / size)
        return throttle, aim, throttle

    def _allowance(self, limit: float) -> Array:
        """A limit of the engine as a variable, which may be raised at a price."""
        assert self.penalty
        allowance = self.program.variables(1, limit, limit if self.task == "obey" else np.inf)
        self.program.linear(OBJECTIVE, allowance, self.penalty / max(limit, 1))
        self.allowances.append(int(allowance[0]))
        return allowance

    def _steps(self, arc: Arc, aim: Array, size: float) -> Array:
        """Limit stepped thrust, and return its outlay."""
        program, arena, shape = self.program, self.arena, (*aim.shape[:-1], 1)
        outlay = engine = self._allowance(arena.cap) if arena.cap < np.inf else self.unity
        blur, widths = 0.0, np.diff(arc.edges)[:, None, None]
        if arena.cap == np.inf and self.fuel is None:
            constants = [self.centre, program.constants(_RESTRAINT * widths)]
            program.add(squares(arena.dynamics), [aim], constants, [np.array([OBJECTIVE])])
        if self.fuel is not None:
            outlay, blur = program.variables(shape, 0.0), self.flight.blur
            if arena.cap < np.inf:
                rows = program.rows(shape, -np.inf, 0.0)
                program.linear(rows, outlay, 1)
                program.linear(rows, engine, -1)
        if outlay is not self.unity:
            # Weighted by its step's width, a row's violation is an impulse, as the others' are.
            weights = program.constants(widths / 10)
            constants, rows = (
                [program.constants([size, blur]), weights],
                program.rows(shape, -np.inf),
            )
            program.add(arena.dynamics.cone, [aim, outlay], constants, [rows])
        return outlay

    def _kick(self, k: int, arc: Arc) -> _Slots:
        program = self.program
        size, aim = program.variables((1, 1, 1), 0.0), program.variables((1, 1, self.m))
        self._norm(aim, 1.0)
        rows = program.rows(2 * self.m)
        z = [self.times[k], self.unity, self.joints[k], size, aim]
        program.add(self.arena.dynamics.kick, z, [self.zero, self.q], [rows])
        program.linear(rows, self.joints[k + 1], 1)
        program.linear(program.rows(1), self.times[k : k + 2, 0], [1, -1])
        if self.fuel is not None:
            program.linear(self.fuel, size, 1)
        return _Slots(self.unity, self.joints[None, k : k + 2], size, aim, size, rows, [])

    def _arc(self, k: int, arc: Arc) -> _Slots:
        program, dynamics, m = self.program, self.arena.dynamics, self.m
        count, gauss = len(arc.thrust), rule(arc.degree)
        stretch = program.variables(1, *(leeway(self.flight) if self.stepped else (0.0,)))
        program.linear(
            program.rows(1), [*self.times[k : k + 2, 0], *stretch], [1, -1, arc.duration]
        )
        rights = np.concatenate([self._states((count - 1,)), self.joints[None, k + 1]])
        lefts = np.concatenate([self.joints[None, k], rights[:-1]])
        states = np.concatenate([lefts[:, None], self._states((count, arc.degree))], axis=1)
        joins, equations = program.rows((count, 2 * m)), program.rows((count, arc.degree, 2 * m))
        program.linear(joins, rights, -1)
        program.linear(joins[:, None], states, state_basis(arc.degree, _ONE).T)
        slopes = state_basis(arc.degree, gauss.nodes, 1)
        program.linear(equations[:, :, None], states[:, None], slopes[..., None])

        throttle, aim, outlay = self._controls(arc)
        offsets = program.constants(arc.duration * arc.fractions(gauss.nodes)[..., None])
        widths = program.constants(arc.duration * np.diff(arc.edges)[:, None, None])
        metered = self.fuel is not None and arc.kind != "loose"
        weights = [[self.gain * w, self.level, metered * w] for w in gauss.weights]
        objective = np.array([OBJECTIVE])
        z = [self.times[k], stretch, states[:, 1:], throttle, aim, outlay]
        program.add(
            dynamics.node,
            z,
            [offsets, widths, program.constants(weights), self.q],
            [equations, objective, objective if self.fuel is None else self.fuel],
        )
        walls = [program.rows((count, arc.degree, 1)) for _ in arc.rides]
        for index, rows in zip(arc.rides, walls, strict=True):
            program.add(dynamics.wall(index, 2), z, [offsets, self.q], [rows])
        if arc.kind in ("loose", "partial"):
            self._damp(arc, states[..., m:])
        if self.stepped:
            self._margins(arc, stretch, np.concatenate([states[:, 1:], rights[:, None]], axis=1))
        else:
            anchor = [program.constants(arc.states[:, 1, :m]), program.constants([_PROXIMAL])]
            program.add(squares(dynamics), [states[:, 1, :m]], anchor, [objective])
        return _Slots(stretch, states, throttle, aim, outlay, equations, walls)

    def _damp(self, arc: Arc, momenta: Array) -> None:
        """Charge for the momentum's last Legendre term.

        That term vanishes at the nodes, so free thrust could add it at no cost, and profit from
        the quadrature's errors. In a resolved flight its square is negligible.
        """
        program = self.program
        term, rows = program.variables(momenta[:, 0].shape), program.rows(momenta[:, 0].shape)
        program.linear(rows, term, -1)
        program.linear(rows[:, None], momenta, state_series(arc.degree)[-1][:, None])
        weights = program.constants(_DAMPING * arc.duration * np.diff(arc.edges)[:, None])
        element = squares(self.arena.dynamics)
        program.add(element, [term], [self.centre, weights], [np.array([OBJECTIVE])])
        self.damped.append((term, momenta))

    def _margins(self, arc: Arc, stretch: Array, states: Array) -> None:
        """Stepped flights obey the keep margins and the domain at every node and edge."""
        program, arena = self.program, self.arena
        keeps = len(arena.reach)
        floor = np.append(np.zeros(keeps), np.full(len(arena.room), _NEAR_EDGE))
        rows = program.rows((*states.shape[:2], len(floor)), floor, np.inf)
        at = arc.duration * arc.fractions(np.append(rule(arc.degree).nodes, 1))
        z = [self.times[0], stretch, states]
        program.add(arena.dynamics.bounds, z, [program.constants(at[..., None]), self.q], [rows])
        self.margins = rows[..., :keeps]
        if keeps and self.penalty:
            slack = program.variables(keeps, 0.0)
            program.linear(self.margins, slack, 1)
            program.linear(OBJECTIVE, slack, _FIRMER * self.penalty)
            self.slacks.append(slack)

    def _contacts(self, k: int) -> None:
        """An arc meets a keep margin tangentially, unless a kick turns it away."""
        arcs, program = self.flight.arcs, self.program
        arc, given = arcs[k], self.arena.mission.start_velocity is not None
        entered = [i for i in arc.rides if not (k and i in arcs[k - 1].rides)]
        for index in (*entered, *arc.touches):
            # What the start event settles already would be a redundant row.
            orders = [0] * any(other.kind != "kick" for other in arcs[:k])
            orders += [1] * (arc.kind != "kick" and not (k == 0 and given))
            for order in orders:
                one_sided = order == 0 and index not in entered
                row = self._elastic(program.rows(1, 0.0, np.inf if one_sided else 0.0))
                z = [self.times[k], self.unity, self.joints[k]]
                program.add(self.arena.dynamics.wall(index, order), z, [self.zero, self.q], [row])

    def _ends(self) -> None:
        program, arena = self.program, self.arena
        if not (arena.free[0] or self.stepped):
            program.bounds[:, self.times[-1]] = 1
        fixed = ~arena.free[list(arena.moving)]
        rows = program.rows(fixed.sum(), arena.target[fixed], arena.target[fixed])
        program.linear(self._elastic(rows), self.joints[-1, : self.m][fixed], 1)
        loose = arena.free.any() and not self.stepped
        for index in set(range(len(arena.reach) * loose)) - {*self.flight.arcs[-1].rides}:
            # A free end may come to lie on a keep margin.
            z, row = [self.times[-1], self.unity, self.joints[-1]], program.rows(1, 0.0, np.inf)
            program.add(arena.dynamics.wall(index, 0), z, [self.zero, self.q], [row])
        places = (0, arena.start, 0 * arena.free), (-1, arena.end, arena.free)
        for (k, event, free), velocity in zip(places, arena.mission.velocities, strict=True):
            if velocity is not None:
                rows = program.rows(self.m)
                given = program.constants(np.concatenate([[1], velocity, event * (1 - free), free]))
                z = [self.times[k], self.unity, self.joints[k]]
                constants = [self.zero, given, self.q]
                program.add(arena.dynamics.velocity, z, constants, [rows])
                self.velocities += rows.tolist()
                if k:
                    self._elastic(rows)

    @property
    def is_overdetermined(self) -> bool:
        return self.program.freedom < self.m

    def pack(self) -> Array:
        """The flight as a point of the program."""
        flight = self.flight
        lower, upper = self.program.bounds
        z = np.zeros(len(lower))
        z[self.joints[-1]] = flight.arcs[-1].state_at(_ONE)[0]
        z[self.times[:, 0]] = [*(arc.start for arc in flight.arcs), flight.arcs[-1].stop]
        for arc, slots in zip(flight.arcs, self.slots, strict=True):
            z[slots.states], z[slots.stretch] = arc.states, 1
            if slots.aim.ndim == 1:
                continue
            thrust = arc.thrust[:, : slots.aim.shape[1]]
            size = np.linalg.norm(thrust, axis=-1, keepdims=True)
            if slots.outlay.ndim > 1:
                z[slots.outlay] = size + self.flight.blur / 3
            polar = arc.kind not in ("steps", "loose")
            z[slots.aim] = unit(thrust) if polar else thrust / upper[slots.throttle]
        for term, momenta in self.damped:
            z[term] = state_series(momenta.shape[1] - 1)[-1] @ z[momenta]
        return np.clip(z, lower, upper)

    def _unpack(self, k: int, solution: Solution) -> Arc:
        arc, slots, z, arena = self.flight.arcs[k], self.slots[k], solution.z, self.arena
        arc = replace(
            arc,
            start=float(z[self.times[k, 0]]),
            duration=float(arc.duration * z[slots.stretch[0]]),
            states=z[slots.states],
            thrust=np.broadcast_to(z[slots.throttle] * z[slots.aim], arc.thrust.shape),
        )
        if arc.kind == "kick":
            return arc
        # The multipliers of Gauss collocation, over the quadrature weights, are the costates.
        costate = solution.multipliers[slots.equations[..., self.m :]]
        _, rate, answer = arena.dynamics.motion(*arc.nodes, arena.q)
        primer = np.einsum("njk,njkl->njl", costate / rule(arc.degree).weights[:, None], answer)
        for index, rows in zip(arc.rides, slots.walls, strict=True):
            leverage = arena.dynamics.leverage(*arc.nodes, arena.q)[0][..., index, :]
            fuel = np.maximum(arc.weights[..., None], 1e-300) * rate / arena.pace
            primer -= solution.multipliers[rows] * leverage / fuel
        return replace(arc, primer=primer)

    def solve(self) -> Flight:
        program = self.program
        solution = program.solve(self.pack())
        excess = program.excess(solution)
        slack = sum(solution.z[slack].sum() for slack in self.slacks)
        raised = solution.z[self.allowances] / program.bounds[0, self.allowances]
        shortfall, contact = raised.max(initial=1) - 1, None
        if self.margins is not None:
            pressed = -solution.multipliers[self.margins] > solution.rows[self.margins]
            contact = np.asarray(pressed.any(axis=1))
        converged = solution.converged and excess.max() < (1e-4 if self.stepped else 1e-9)
        if self.stepped and slack + shortfall < MET:
            # A sketch that arrives is of use even if it was still improving.
            converged |= excess.max() < 1e-3
        residual = np.abs(solution.multipliers) @ excess + (self.penalty or 0) * slack
        return Flight(
            self.arena,
            tuple(self._unpack(k, solution) for k in range(len(self.slots))),
            converged=bool(converged),
            miss=float(slack + shortfall),
            shortfall=float(shortfall),
            price=0.0 if self.fuel is None else float(solution.multipliers[self.fuel[0]]),
            doubt=float(residual * self.flight.stake),
            contact=contact,
            blur=self.flight.blur,
        )
