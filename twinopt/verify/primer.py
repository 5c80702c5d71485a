"""Pontryagin's conditions in Lawden's form, in the user's metric and chart.

The primer vector P is what a unit of fuel would gain the objective, spent in each direction. Along
Fermi-Walker transported axes, with thrust f, tidal tensor K and V = dP/d tau, it must obey

    dV/d tau = -K P + E f + eta grad(keep),        E = c + P.f - mu |f|.

Here mu is the cost of fuel, c is the weight of proper time in the objective, and eta >= 0 only
where the twin is on a path constraint. E and V are the components, along u and the twin's axes, of
minus the costate of the event. That covector jumps only by the gradients of what is prescribed at
an event, P jumps only where a velocity is prescribed, and both vanish before the start and after
the end.

The certificate gives P, mu and the multiplier of the twin's age. The equation is integrated here
with that P on its right-hand side. The jumps are fitted by least squares, and the residual says how
far P is from any solution. The thrust must then maximise P.f - mu |f|.
"""

from dataclasses import dataclass
from functools import cached_property
from math import comb

import numpy as np

from twinopt.numerics.gauss import rule
from twinopt.numerics.kernel import EPSILON, Array, uses
from twinopt.numerics.least_squares import bounded_residual
from twinopt.problem.candidate import FINE, Certificate, Claims
from twinopt.problem.problem import Mission, Velocity, Waypoint
from twinopt.spacetime import axes
from twinopt.verify.comoving import Comoving
from twinopt.verify.survey import INSET, NODES, XI, Survey

ADJOINT = 1e-4
"""The residual allowed, over the primer's scale. It covers the truncation of the primer on a mesh
that was refined for the path, and what it could gain is of the order of its square."""

SWITCHING = 1e-5
"""What a violation of this size could gain is of the order of its square."""

# The least variation of the switching function that violations are measured against. Dividing by
# less would magnify the primer's own errors.
_LEAST_VARIATION = 1e-4
_CONTACT = 1e-6  # of the way flown: a path constraint so near is active
_JOINED = 1e-5  # radians between the certificate's axes on the two sides of an edge
_SLOWEST = 1e-7  # the ageing of a slower trip differs from rest by less than its rounding
_GAUSS = rule(FINE)
_INTEGRAL = _GAUSS.basis(np.append(_GAUSS.nodes, 1), 1)  # from zero to each node, and to one
_AT_EDGES, _DENSE = _GAUSS.basis(np.array([0.0, 1.0])), _GAUSS.basis(np.linspace(0, 1, 17))
# eta is a quartic in each interval. Non-negative Bernstein coefficients keep it non-negative.
_BERNSTEIN = np.array(
    [comb(4, k) * _GAUSS.nodes**k * (1 - _GAUSS.nodes) ** (4 - k) for k in range(5)]
).T


def _size(vectors: Array) -> Array:
    return np.asarray(np.linalg.norm(vectors, axis=-1))


def _times(matrices: Array, vectors: Array) -> Array:
    return np.asarray((matrices @ vectors[..., None])[..., 0])


@dataclass(frozen=True)
class FirstOrder:
    """Each is relative to the primer's scale, and NaN if it could not be computed."""

    adjoint: float  # the residual of the equations above, and of the multipliers' conditions
    switching: float  # the most that other thrust would add to P.f - mu |f|, per unit of thrust
    misalignment: float  # the primer's greatest part across the thrust
    roundoff: float  # the rounding in each, which in a slow trip is that of a small difference


class _Extremal:
    """One flight and its certificate at the Gauss nodes, along the certificate's axes."""

    def __init__(
        self, survey: Survey[Mission], claims: Claims, certificate: Certificate, fuel: float
    ):
        self.survey, self.claims, self.certificate = survey, claims, certificate
        self.problem = problem = survey.problem
        self.space, self.p, state = problem.spacetime, problem.p[0], survey.state
        self.m, self.tau = self.space.dimension - 1, float(survey.proper_time[0])
        self.fuel, self.quantity = fuel, problem.objective.quantity
        self.sense = 1.0 if problem.objective.maximise else -1.0
        moving = survey.readings.speed[:, NODES].max()
        self.speed = float(np.clip(max(moving, fuel), _SLOWEST, 1))
        self.mu = certificate.fuel_multiplier - self.sense * (self.quantity == "fuel")
        self.c = self.sense * (self.quantity == "proper_time") - certificate.age_multiplier
        identity = np.broadcast_to(np.eye(self.m), (*state.rate.shape, self.m, self.m))
        turns: list[Array] = certificate.axes(XI) if certificate.axes else [identity, 0 * identity]
        self.turn, self.turning = turns
        self.thrust = _times(self.turn[:, NODES].mT, state.thrust[:, NODES])
        self.primer = np.broadcast_to(certificate.primer, self.thrust.shape)
        self.rate = state.rate[:, NODES]

    @cached_property
    def scale(self) -> float:
        """The primer's greatest size, or what the objective would lead one to expect of it."""
        if isinstance(self.quantity, int):
            state, kernel = self.survey.state, Comoving.of(self.space).gradients(self.space.x)
            slopes = kernel(state.x[:, NODES], state.u[:, NODES], self.p)[1]
            expected = self.survey.ageing @ np.median(_size(slopes[:, :, self.quantity, 1:]), 1)
        elif self.quantity == "fuel":
            expected = 1.0
        else:
            expected = self.tau * (1.0 if np.isnan(self.problem.end[0, 0]) else self.speed)
        return float(np.maximum(expected, _size(self.primer).max()))

    @property
    def roundoff(self) -> float:
        slow = self.quantity == "proper_time"
        return 40 * EPSILON * (max(self.tau / self.speed / self.scale, 1) if slow else 1)

    def slackness(self) -> float:
        """A multiplier must not be negative, and must vanish unless its limit is reached."""
        limits, certificate, worst = self.problem.limits, self.certificate, [0.0]
        for multiplier, used, limit, unit in (
            (certificate.fuel_multiplier, self.fuel, limits.max_fuel, self.speed),
            (certificate.age_multiplier, self.tau, limits.max_proper_time, self.tau),
        ):
            spare = unit if limit is None else min(limit - used, unit)
            worst += [-multiplier * unit, multiplier * spare]
        return float(np.max(worst)) / (self.scale * self.speed)

    def maximum_principle(self) -> tuple[float, float]:
        """The switching violation and the misalignment. Kicks are judged with the equations."""
        limits = self.problem.limits
        if 0 in (limits.max_acceleration, limits.max_fuel):
            return 0.0, 0.0
        size, felt, cap = _size(self.primer), _size(self.thrust), limits.max_acceleration
        throttle = np.minimum(felt / (cap or self.speed / self.tau), 1)
        aim = self.thrust / np.where(felt > 0, felt, 1)[..., None]
        along, best = (self.primer * aim).sum(axis=-1), np.maximum(size - self.mu, 0)
        forgone = best - throttle * (along - self.mu)
        # With unbounded thrust, any positive switching function is a violation.
        if cap is None:
            forgone = np.maximum(forgone, best)
        coasts = _size(_DENSE @ self.primer[~felt.any(axis=1)]) - self.mu
        # The flatter the switching function, the further fuel could be moved to gain by it.
        variation = np.abs(size - self.mu).max() / self.scale if self.mu else 1
        violation = np.append(forgone, coasts).max() / np.sqrt(
            np.clip(variation, _LEAST_VARIATION, 1)
        )
        across = throttle * _size(self.primer - aim * along[..., None])
        return float(violation / self.scale), float(across.max() / self.scale)

    def stations(self) -> list[tuple[int, Waypoint]]:
        """The start, the waypoints and the end, each with its edge."""
        problem = self.problem
        return [
            (0, Waypoint(problem.start[0], problem.start_velocity)),
            *zip(self.claims.passages, problem.waypoints, strict=True),
            (len(self.rate), Waypoint(problem.end[0], problem.end_velocity)),
        ]

    def is_trivial(self) -> bool:
        """Whether P = 0 on one geodesic between given events, which solves the equations."""
        inner = any(0 < kick.edge < len(self.rate) for kick in self.claims.kicks)
        steered = inner or self.thrust.any() or (self.claims.kicks and self.mu)
        return not (steered or self.primer.any() or np.isnan(self.problem.end).any())

    def axes_are_joined(self) -> bool:
        """Whether the certificate's axes are a rotation of the twin's own, with no jump. The
        twin's own do jump at a kick, and where it crosses an axis of the chart."""
        state, turn = self.survey.state, self.turn
        jump = np.abs(turn[1:, 0] - turn[:-1, -1]).max(axis=(1, 2))
        swing = np.abs(self.turning).max(axis=(2, 3))
        joined = np.append(True, jump <= _JOINED + 2 * INSET * (swing[1:, 0] + swing[:-1, -1]))
        joined[[kick.edge for kick in self.claims.kicks if kick.edge < len(joined)]] = True
        for axis in axes.axes_of(self.space):
            x, dx = state.x[:, 0, axis.coordinate], state.dx[:, 0, axis.coordinate]
            joined |= np.abs(x - axis.value) <= 10 * INSET * (np.abs(dx) + INSET)
        skew = np.abs(turn[:, NODES].mT @ turn[:, NODES] - np.eye(self.m)).max()
        return bool(joined.all() and skew <= _JOINED)


class _Adjoint:
    """Carries P and (E, V) along the flight, as affine functions of the unknown jumps.

    Column 0 is the constant. Components are along Fermi-Walker transported axes, and `frame` holds
    those axes along the twin's own at the event `x`, where its four-velocity is `u`.
    """

    def __init__(self, extremal: _Extremal, singular: Array) -> None:
        self.flight, self.kernels, m = extremal, Comoving.of(extremal.space), extremal.m
        self.low, self.high = int(singular[0]), len(extremal.rate) - int(singular[1])
        self.rows: list[Array] = []
        self.signed = [False]  # for each column, whether it must not be negative
        self.primer, self.costate = np.zeros((m, 1)), np.zeros((1 + m, 1))
        self.frame, self.x, self.u = np.eye(m), *self._side(self.low, 0)
        survey, turn, state = extremal.survey, extremal.turn[:, NODES], extremal.survey.state
        at_nodes = (v[:, NODES] for v in (state.x, state.u, state.dx, state.du, state.thrust))
        spin, tide = self.kernels.transport(*at_nodes, extremal.rate[..., None], extremal.p)
        self.tide = turn.mT @ tide @ turn
        self.transported = _transported(turn.mT @ (spin @ turn + extremal.turning[:, NODES]))
        self.energy = extremal.c + (extremal.primer * extremal.thrust).sum(axis=-1)
        self.energy -= extremal.mu * _size(extremal.thrust)
        # The path constraints at the left edge, the nodes and the right edge of each interval.
        x, u = (
            np.concatenate([ends[:, :1], inner[:, NODES], ends[:, 1:]], axis=1)
            for ends, inner in zip(survey.edges, (state.x, state.u), strict=True)
        )
        self.keep = self.kernels.gradients(extremal.problem.limits.keep)
        margin, self.normals = self.keep(x, u, extremal.p)
        self.active = margin < _CONTACT * extremal.tau * extremal.speed * _size(self.normals)

    def _side(self, interval: int, side: int) -> tuple[Array, Array]:
        """The event is taken at the inset, where the chart is regular."""
        survey = self.flight.survey
        return survey.state.x[interval, -side], survey.edges[1][interval, side]

    def _widen(self, count: int, signed: bool) -> slice:
        """The columns of so many new unknowns."""
        self.signed += [signed] * count
        self.primer, self.costate = (
            np.hstack([part, np.zeros((len(part), count))]) for part in (self.primer, self.costate)
        )
        return slice(len(self.signed) - count, len(self.signed))

    def _require(self, value: Array, wanted: Array | float, unit: float) -> None:
        """Adds the equations value = wanted, divided by their `unit`, to the least-squares
        system."""
        rows = value.reshape(-1, value.shape[-1]).copy()
        rows[:, 0] -= np.ravel(wanted)
        self.rows.append(rows / unit)

    def _covectors(self, rows: Array) -> Array:
        """Covectors along u and the twin's own axes, as columns along the transported ones."""
        return np.vstack([rows[:, 0], (rows[:, 1:] @ self.frame).T])

    def _allow(self, covectors: Array, signed: bool = False) -> None:
        """Lets the costate jump by an unknown multiple of each column."""
        columns = self._widen(covectors.shape[1], signed)
        self.costate[:, columns] = covectors

    def _kick(self, after: Array, x: Array) -> None:
        """Boost to another four-velocity. A kick must lie along P, where |P| = mu."""
        flight, pair = self.flight, np.array([self.u, after])
        (ahead, behind), factors, along_u = self.kernels.relative(
            self.x, pair, pair[::-1], flight.p
        )
        sinh = float(_size(ahead))
        cosh, way = np.hypot(1, sinh), self.frame.T @ ahead / (sinh or 1)
        if sinh:
            weight = min(np.arcsinh(sinh) / flight.speed, 1)
            self._require(self.primer, flight.mu * way, flight.scale / weight)
        energy, along = self.costate[0].copy(), way @ self.costate[1:]
        self.costate[0] = cosh * energy + sinh * along
        self.costate[1:] += np.outer(way, sinh * energy + (cosh - 1) * along)
        # The boost takes e to e + (e.after)(u + after)/(1 + cosh).
        boost = np.linalg.solve(factors[0], factors[1]).T
        boost += np.outer(behind, along_u[0] + ahead / (1 + cosh))
        self.frame, self.x, self.u = boost @ self.frame, x, after

    def _velocity(self, velocity: Velocity, event: Array, is_kicked: bool) -> None:
        """P may jump by any nu where the velocity is a given field U, and the costate then jumps
        by nu.(nabla U), as moving the event changes what is asked."""
        flight, circular = self.flight, isinstance(velocity, str)
        given = np.zeros(flight.m) if circular else np.ravel(np.asarray(velocity))
        reach = 10 * INSET * np.abs(flight.survey.state.dx[:, [0, -1]]).max(axis=(0, 1))
        signs = axes.reversals(flight.space, self.x[None], event[None], reach[None], flight.p[None])
        field, given = self.kernels.velocity_field(circular), given * signs[0, 1:]
        if is_kicked:
            after = field(self.x, self.u, given, flight.p)[0]
            if len(self.signed) > 1:
                self._kick(after, self.x)
            self.u = after  # at the start, P and the costate are zero and need no boost
        columns = self._widen(flight.m, signed=False)
        self.primer[:, columns] = self.frame.T
        if np.isnan(event).any():
            self.costate[:, columns] = self._covectors(field(self.x, self.u, given, flight.p)[1])

    def _station(self, station: Waypoint, is_kicked: bool) -> None:
        given = np.isfinite(station.event)
        if station.velocity is not None:
            self._velocity(station.velocity, station.event, is_kicked)
        if given.all():
            self._allow(np.eye(len(given)))
        else:
            self._allow(np.linalg.qr(self._coordinates()[:, given])[0])

    def _coordinates(self) -> Array:
        """The gradient of each coordinate, as a column."""
        kernel = self.kernels.gradients(self.flight.space.x)
        return self._covectors(kernel(self.x, self.u, self.flight.p)[1])

    def _edge(self, edge: int, stations: list[Waypoint]) -> None:
        """Everything that happens at an edge, up to the start of the interval after it."""
        flight, is_last = self.flight, edge == self.high
        is_kicked = any(kick.edge == edge for kick in flight.claims.kicks)
        for station in stations:
            self._station(station, is_kicked)
        touched = self.active[edge - 1, -1] if edge > self.low else np.zeros(0, bool)
        if touched.any():
            self._allow(self._covectors(self.keep(self.x, self.u, flight.p)[1][touched]), True)
        if is_kicked and not is_last:
            self._kick(*self._side(edge, 0)[::-1])
        if is_kicked and (is_last or edge == self.low) and stations[-is_last].velocity is None:
            self._require(0 * self.primer[:1], flight.mu, flight.scale)  # such a kick needs mu = 0
        if not is_last and (stations or is_kicked or touched.any()):
            self._require(self.costate[0], _AT_EDGES[0] @ self.energy[edge], self._power(edge))

    def _power(self, edge: int) -> float:
        """The size of the terms of E beside an edge."""
        flight = self.flight
        thrust = _size(flight.thrust[max(edge - 1, 0) : edge + 1]).max()
        return float(abs(flight.c) + flight.scale * (thrust + flight.speed / flight.tau))

    def _interval(self, k: int, frame: Array) -> Array:
        """Integrates over one interval, from the transported axes at its left edge, which are given
        along the certificate's. Returns those at its right edge."""
        flight, frames = self.flight, self.transported[k] @ frame
        into, weights = frames[:-1].mT, _INTEGRAL * flight.rate[k]
        force = self.energy[k, :, None] * flight.thrust[k] - _times(self.tide[k], flight.primer[k])
        on_boundary = np.flatnonzero(self.active[k, 1:-1].all(axis=0))
        columns = self._widen(len(on_boundary) * _BERNSTEIN.shape[1], signed=True)
        forces = np.zeros((FINE, *self.primer.shape))
        forces[..., 0] = _times(into, force)
        if len(on_boundary):
            normals = into @ flight.turn[k, NODES].mT @ self.normals[k, 1:-1][:, on_boundary, 1:].mT
            spread = normals[..., None] * _BERNSTEIN[:, None, None]
            forces[..., columns] = spread.reshape(FINE, flight.m, -1)
        slope = self.costate[1:] + np.tensordot(weights, forces, 1)
        primer = self.primer + np.tensordot(weights, slope[:-1], 1)
        self._require(primer[:-1], _times(into, flight.primer[k]), flight.scale)
        self.primer, self.costate[1:], self.costate[0] = primer[-1], slope[-1], 0
        self.costate[0, 0] = _AT_EDGES[1] @ self.energy[k]
        return np.asarray(frames[-1])

    def _stations_at(self, edge: int) -> list[Waypoint]:
        """Beside a singularity, only the momenta of ignorable coordinates have a limit. The other
        coordinates and the velocity are treated as given, one interval away from it."""
        flight = self.flight
        found = [station for at, station in flight.stations() if at == edge]
        if 0 < self.low == edge:
            found.insert(0, Waypoint(self.x, self.u[1:] / self.u[0]))
        if edge == self.high < len(flight.rate):
            unconstrained = np.isnan(flight.problem.end[0]) & ~np.array(
                uses(flight.space.g, flight.space.x)
            )
            found.append(Waypoint(np.where(unconstrained, np.nan, self.x), self.u[1:] / self.u[0]))
        return found

    def residual(self) -> float:
        """The least residual of all the conditions, over the unknown jumps and multipliers."""
        flight, frame = self.flight, np.eye(self.flight.m)
        for edge in range(self.low, self.high + 1):
            if edge > self.low:
                self.x, self.u = self._side(edge - 1, 1)
                self.frame = flight.turn[edge - 1, -1] @ frame
            self._edge(edge, self._stations_at(edge))
            if edge == self.high:
                break
            if edge == self.low or any(kick.edge == edge for kick in flight.claims.kicks):
                frame = flight.turn[edge, 0].T @ self.frame
            frame = self._interval(edge, frame)
        if isinstance(flight.quantity, int):
            self.costate[:, 0] += flight.sense * self._coordinates()[:, flight.quantity]
        self._require(self.primer, 0, flight.scale)
        self._require(self.costate[0], 0, self._power(self.high))
        self._require(self.costate[1:], 0, flight.scale / flight.tau)
        system, at = np.zeros((sum(map(len, self.rows)), len(self.signed))), 0
        for rows in self.rows:
            system[at : at + len(rows), : rows.shape[1]], at = rows, at + len(rows)
        if not np.isfinite(system).all():
            return np.nan
        signed = np.array(self.signed[1:])
        return bounded_residual(system[:, 1:], -system[:, 0], signed, enough=ADJOINT / 10)


def _transported(spin: Array) -> Array:
    """Shape (M, FINE + 1, m, m): the solution of dF/d xi = -spin F from F = 1, by collocation, at
    each interval's nodes and at its right edge."""
    count, _, m, _ = spin.shape
    terms = np.einsum("jk,nkab->njakb", _INTEGRAL, spin).reshape(count, -1, FINE * m)
    inner = np.linalg.solve(np.eye(FINE * m) + terms[:, :-m], np.tile(np.eye(m), (FINE, 1)))
    return np.asarray(np.eye(m) - (terms @ inner).reshape(count, FINE + 1, m, m))


def first_order(
    survey: Survey[Mission], claims: Claims, fuel: float, singular: Array
) -> FirstOrder:
    """Of one path that has passed the verifier's other checks. `singular`, (2,), says which of its
    ends are at a singularity."""
    assert claims.certificate
    extremal = _Extremal(survey, claims, claims.certificate, fuel)
    if extremal.is_trivial():
        residual = 0.0
    elif len(extremal.rate) > singular.sum() and extremal.axes_are_joined():
        residual = _Adjoint(extremal, singular).residual()
    else:
        residual = np.nan
    residual = float(np.maximum(residual, extremal.slackness()))
    return FirstOrder(residual, *extremal.maximum_principle(), extremal.roundoff)
