"""A flight as the verifier sees it: in the user's chart, with what is claimed of it."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import casadi as ca
import numpy as np

from twinopt.numerics.curve import Curve
from twinopt.numerics.kernel import EPSILON, Array, Kernel
from twinopt.problem.candidate import Certificate, Claims, Kick, State, Trajectory
from twinopt.solvers.optimal.arcs import WHOLE, Arc, ArcChain, unit
from twinopt.solvers.optimal.dynamics import Dynamics, Units
from twinopt.solvers.optimal.repair import turn_between
from twinopt.solvers.optimal.second_variation import TranscribedFlight
from twinopt.spacetime import frames
from twinopt.spacetime.charts import unwrapped
from twinopt.spacetime.metric import Spacetime

SEARCHED = "the best of several starts from random thrusts"
_NAMES = {"singular": "partial", "impulse": "kick", "free": "partial"}  # as users know them
_DENSE = np.linspace(0.001, 0.999, 65)  # to follow the azimuth past a pole
_ROUNDOFF = 16 * EPSILON  # of a polynomial's value
_INSTANT = 1e-13  # of the trip: switch times that differ by less are the same, to roundoff


def _lift(dynamics: Dynamics) -> Kernel:
    """The fields of a State, from X, its derivative and the thrust."""
    chart, X, dX = dynamics.chart, dynamics.X, ca.SX.sym("dX", dynamics.X.numel())
    thrust, a = dynamics.kinematics
    x, u, a = (
        dynamics.at_state(chart.to_home),
        dynamics.in_user_chart(dynamics.u),
        dynamics.in_user_chart(a),
    )
    if chart.spacetime is not chart.home:
        g = ca.substitute(chart.home.g, chart.home.x, x)
        thrust = frames.own_axes(g, (g @ u)[1:]).T @ (a[1:] - a[0] * u[1:] / u[0])
    else:
        thrust = ca.SX.eye(len(chart.home.names))[1:, list(dynamics.moving)] @ thrust
    outputs = [x, ca.jtimes(x, X, dX), u, ca.jtimes(u, X, dX), a, thrust, dynamics.rate]
    return Kernel([X, dX, dynamics.f, dynamics.q], outputs)


def _turn(dynamics: Dynamics) -> Kernel:
    """The twin's own axes in the solver's chart, along those in the user's; and their slopes."""
    chart, X, dX = dynamics.chart, dynamics.X, ca.SX.sym("dX", dynamics.X.numel())
    g, m = dynamics.at_state(chart.spacetime.g), chart.home.dimension - 1
    inverse = ca.solve(frames.own_axes(g, dynamics.lowered), ca.SX.eye(m))
    # Each axis is this vector plus a multiple of u, which has no component along any other axis.
    axes, u = (
        dynamics.in_user_chart(ca.vertcat(ca.SX(1, m), inverse.T)),
        dynamics.in_user_chart(dynamics.u),
    )
    g = ca.substitute(chart.home.g, chart.home.x, dynamics.at_state(chart.to_home))
    turn = frames.own_axes(g, (g @ u)[1:]).T @ (axes[1:, :] - u[1:] / u[0] @ axes[0, :])
    turning = ca.reshape(ca.jtimes(ca.vec(ca.densify(turn)), X, dX), m, m)
    return Kernel([X, dX, dynamics.q], [turn, turning], [0, 1])


def _with_exact_slopes(flight: ArcChain, arc: Arc) -> Arc:
    """The events' slopes are taken from the equations. As differences of places they would be
    mostly rounding, where a twin brakes after millions of light years."""
    if arc.kind == "impulse":
        return arc
    events, z = np.s_[: 1 + flight.control.dynamics.m], arc.path.z.copy()
    exact = Curve.of(arc.edges, arc.states[:, 0], arc.duration * flight.motion(arc)[0])
    z[:, events] = exact.z[:, events]
    return replace(arc, path=replace(arc.path, z=z))


@dataclass(frozen=True, eq=False)
class SteeredTrajectory(Trajectory):
    """An `ArcChain` as a `Trajectory`. A burn's thrust is normalised to `cap` between the nodes
    too. `azimuths` are those of the first and last events."""

    dynamics: Dynamics
    units: Units
    arcs: tuple[Arc, ...]
    cap: float
    azimuths: Array
    p: Array

    @staticmethod
    def of(flight: ArcChain) -> "SteeredTrajectory":
        control, sphere = flight.control, flight.control.dynamics.chart.sphere
        events = np.array([control.problem.start, control.problem.end])
        azimuths = events[..., sphere.phi if sphere else 0]
        arcs = tuple(_with_exact_slopes(flight, arc) for arc in flight.arcs)
        return SteeredTrajectory(
            control.dynamics, control.units, arcs, control.cap, azimuths, control.problem.p
        )

    @property
    def spacetime(self) -> Spacetime:  # type: ignore[override]
        return self.dynamics.chart.home

    @property
    def counts(self) -> Array:
        return np.array([len(self._pieces[2])])

    def __getitem__(self, index: int) -> "SteeredTrajectory":
        return self

    @cached_property
    def _pieces(self) -> tuple[Curve, Curve, Array, Array]:
        """The state and the thrust against the intervals' numbers, then each interval's length in
        s, and whether it is part of a burn."""
        arcs = [arc for arc in self.arcs if arc.kind != "impulse"]
        widths, z = (
            np.concatenate([arc.path.widths for arc in arcs]),
            np.concatenate([arc.path.z for arc in arcs]),
        )
        z[..., 1:] *= widths[:, None, None]
        edges, counts = np.arange(len(z) + 1.0), [len(arc.thrust) for arc in arcs]
        thrust = Curve.of(edges, np.concatenate([arc.thrust for arc in arcs]))
        lengths = widths * np.repeat([arc.duration for arc in arcs], counts)
        return (
            Curve(edges, z, 1),
            thrust,
            lengths,
            np.repeat([arc.kind == "burn" for arc in arcs], counts),
        )

    def _wrapped(self, xi: Array, among: Array) -> State:
        path, thrusts, lengths, burning = self._pieces
        _, X, dX = path.within(among, xi)
        f = thrusts.within(among, xi)[1]
        f[burning[among]] = self.cap * unit(f[burning[among]])
        lift = self.spacetime.derived(("lift", self.dynamics), lambda: _lift(self.dynamics))
        x, dx, u, du, a, thrust, rate = lift(X, dX, f, self.units.q)
        rate = rate[..., 0] * lengths[among, None] * self.units.span
        rapidity = self.units.rapidity * np.abs(X[..., 1 + self.dynamics.m :]).max(axis=-1)
        return State(x, dx, u, du, a, thrust, rate, _ROUNDOFF * (1 + rapidity))

    def axes(self, xi: Array) -> list[Array]:
        """As `Certificate.axes`."""
        _, X, dX = self._pieces[0].within(np.arange(self.counts[0]), xi)
        turn = self.spacetime.derived(("turn", self.dynamics), lambda: _turn(self.dynamics))
        return turn(X, dX, self.units.q)

    @cached_property
    def _azimuths(self) -> Array:
        """Shape (M, K): the azimuth, run on from the start's without wrapping."""
        assert self.dynamics.chart.sphere
        wrapped = self._wrapped(_DENSE, np.arange(self.counts[0])).x[
            ..., self.dynamics.chart.sphere.phi
        ]
        return unwrapped(wrapped.reshape(1, -1), *self.azimuths).reshape(wrapped.shape)

    def states(self, xi: Array, among: Array | None = None) -> State:
        among = np.arange(self.counts[0]) if among is None else among
        state = self._wrapped(xi, among)
        if sphere := self.dynamics.chart.sphere:
            nearest = np.rint(np.clip(xi, 0, 1) * (len(_DENSE) - 1)).astype(int)
            behind = (
                self._azimuths[among[:, None], np.nan_to_num(nearest)] - state.x[..., sphere.phi]
            )
            state.x[..., sphere.phi] += 2 * np.pi * np.rint(behind / (2 * np.pi))
        return state


def totals(flight: ArcChain) -> tuple[Array, Array]:
    """The proper time, lag and fuel, and the last event."""
    with np.errstate(all="ignore"):
        end = SteeredTrajectory.of(flight).states(WHOLE).x[-1, 1]
    elapsed = flight.arcs[-1].ends[1, 0] * flight.control.units.scale[0]
    return np.array([flight.proper_time, elapsed - flight.proper_time, flight.fuel]), end


def _switch_times(flight: ArcChain) -> tuple[float, ...]:
    """When, strictly between the events, thrust starts, stops or reverses."""
    times = {arc.ends[0, 0] for arc in flight.arcs if arc.kind == "impulse"}
    for first, second in pairwise(flight.arcs):
        coasts = (first.kind == "coast") + (second.kind == "coast")
        if coasts == 1 or (coasts == 0 and turn_between(first, second) < 0):
            times.add(second.ends[0, 0])
    last, units = flight.arcs[-1].ends[1, 0], flight.control.units
    inner = np.array(sorted(t for t in times if _INSTANT < t < last - _INSTANT))
    inner = inner[np.diff(inner, prepend=-1) > _INSTANT]
    events, chart = np.tile(units.origin, (len(inner), 1)), flight.control.dynamics.chart
    events[:, 0] += units.scale[0] * inner
    return tuple((chart.at_home(events, units.p) if chart.graded else events)[:, 0].tolist())


def _chain(flight: ArcChain) -> str:
    """The arcs by name. One that only a touch or a waypoint divides is named once."""
    names = [
        "ride" if arc.boundary_constraints else _NAMES.get(arc.kind, arc.kind)
        for arc in flight.arcs
    ]
    chain = names[:1]
    for (before, first), (name, second) in pairwise(zip(names, flight.arcs, strict=True)):
        divided = second.touches or first.leg != second.leg
        steady = name == "coast" or (name != "kick" and turn_between(first, second) > 0)
        chain += [] if name == before and divided and steady else [name]
    return ", ".join(chain)


def claims(flight: ArcChain) -> Claims:
    control, arcs = flight.control, flight.arcs
    edges = np.cumsum([0, *(len(arc.thrust) * (arc.kind != "impulse") for arc in arcs)]).tolist()
    kicks = tuple(
        Kick(edge, float(np.linalg.norm(arc.thrust)) * control.units.rapidity)
        for edge, arc in zip(edges, arcs, strict=False)
        if arc.kind == "impulse"
    )
    kind = "maximum" if control.objective.maximise else "minimum"
    return Claims(
        kicks,
        tuple(edges[sum(arc.leg < k for arc in arcs)] for k in range(1, len(control.targets))),
        switch_times=_switch_times(flight),
        message=f"a local {kind}, {SEARCHED}",
        arcs=_chain(flight),
    )


def certificate(flight: ArcChain, meshes: tuple[ArcChain, ...]) -> Certificate:
    """The flight's multipliers, in geometric units."""
    control, units, chart = flight.control, flight.control.units, flight.control.dynamics.chart
    spread = np.eye(len(units.scale))[list(control.dynamics.moving), 1:]
    primer = np.concatenate([np.asarray(arc.primer) for arc in flight.timed]) @ spread
    per_fuel, is_cheapest = flight.cost_scale / units.rapidity, control.objective.quantity == "fuel"
    return Certificate(
        primer * per_fuel,
        (flight.fuel_multiplier - is_cheapest) * per_fuel,
        flight.age_multiplier * flight.cost_scale / units.span,
        SteeredTrajectory.of(flight).axes if chart.sphere or chart.tilt else None,
        tuple(map(TranscribedFlight, meshes)),
    )
