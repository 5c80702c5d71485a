"""Tests of a flight that do not take the optimiser's word: Pontryagin's conditions, the
second-order condition, and flying the thrust again with another integrator."""

from dataclasses import dataclass, replace
from functools import partial

import casadi as ca
import numpy as np

from twinopt.numerics import mesh, roots
from twinopt.numerics.gauss import rule
from twinopt.numerics.kernel import Array
from twinopt.solvers.optimal.arena import Arena
from twinopt.solvers.optimal.dynamics import Dynamics
from twinopt.solvers.optimal.flight import Arc, Flight, unit
from twinopt.solvers.optimal.transcription import Transcription

_SAMPLES = np.linspace(0, 1, 17)
_REFLIGHT_DEGREE = 8
_UNPRICED = 1e-8


@dataclass(frozen=True)
class Switching:
    """The switching function |primer| - price along one arc, over the primer's scale.

    The primer is what a unit of fuel would gain, spent in each direction. The engine belongs on
    where the function is positive and off where it is negative. `violation` is how far it says
    otherwise, counting thrust against the primer too.
    """

    fractions: Array
    primer: Array
    violation: Array


def primer_scale(flight: Flight) -> float:
    primers = [arc.primer for arc in flight.timed if arc.primer is not None]
    return max(1.0, *(float(np.linalg.norm(primer, axis=-1).max()) for primer in primers))


def switching(flight: Flight) -> list[Switching | None]:
    """For each arc. A kick has none: the arcs beside it speak for it."""
    scale, cap = primer_scale(flight), flight.arena.cap
    found: list[Switching | None] = []
    for arc in flight.arcs:
        if arc.kind == "kick" or not cap:
            found.append(None)
            continue
        # Off a coast the conditions hold at the nodes, and the mesh answers for the rest.
        at = arc.fractions(_SAMPLES if arc.kind == "coast" else rule(arc.degree).nodes).ravel()
        primer, thrust = arc.primer_at(at), arc.thrust_at(at)
        size = np.linalg.norm(primer, axis=-1)
        gain = (primer * unit(thrust)).sum(axis=-1) - flight.price
        best = np.maximum(size - flight.price, 0)
        if arc.kind == "partial" and cap < np.inf:
            gain = gain * (np.linalg.norm(thrust, axis=-1) > 1e-6 * min(cap, 1))
        violation = best if arc.kind == "coast" else size if arc.kind == "loose" else best - gain
        found.append(Switching(at, primer, violation / scale))
    return found


def switching_violation(flight: Flight) -> float:
    return max((float(s.violation.max()) for s in switching(flight) if s), default=0.0)


def primer_misalignment(flight: Flight) -> float:
    """The primer's greatest part across the thrust, over its scale."""
    worst = 0.0
    for arc in flight.timed:
        if arc.kind != "coast" and arc.primer is not None:
            aim = unit(arc.thrust)
            across = arc.primer - aim * (aim * arc.primer).sum(axis=-1, keepdims=True)
            worst = max(worst, float(np.linalg.norm(across, axis=-1).max()))
    return worst / primer_scale(flight)


def pulls_on_margin(flight: Flight) -> bool:
    """Whether the eldest twin rides a keep margin that it would gain by leaving.

    Its path is like a taut string, which bends only towards the obstacle that it lies on.
    """
    arena = flight.arena
    for arc in flight.timed if arena.mission.maximise else []:
        leverage = arena.dynamics.leverage(*arc.nodes, arena.q)[0] if arc.rides else None
        if leverage is not None and arc.kind == "loose":
            normals = unit(leverage[..., arc.rides, :])
            if (np.einsum("njkm,njm->njk", normals, arc.thrust) > 1e-4).any():
                return True
    return False


def lowest_margins(flight: Flight) -> list[tuple[float, float, int]]:
    """For each keep margin off the arcs that ride it, then the domain: its least value, when
    that is reached, and its index."""
    arena, keeps = flight.arena, len(flight.arena.reach)
    found: dict[int, tuple[float, float, int]] = {}
    for arc in flight.timed:

        def margins(fraction: Array, arc: Arc = arc) -> Array:
            s = (arc.start + arc.duration * fraction)[:, None]
            keep, _, domain = arena.dynamics.clearance(s, arc.state_at(fraction), arena.q)
            return np.nan_to_num(np.hstack([keep, domain]), nan=-1.0)

        at = mesh.survey(arc.edges)
        if keeps:
            at = np.append(at, roots.dips(lambda f: margins(f)[:, :keeps], at, signed=True))
        for index, values in enumerate(margins(at).T):
            time = arc.start + arc.duration * at[values.argmin()]
            if index not in arc.rides:
                here = float(values.min()), float(time), index
                found[index] = min(found.get(index, here), here)
    return list(found.values())


def velocity_miss(flight: Flight, asked: Arena) -> float:
    """How far the flight is from the velocities given in an arena, scaled."""
    program = Transcription(Flight(asked, flight.arcs))
    return float(
        np.abs(program.program.evaluate(program.pack())[program.velocities]).max(initial=0)
    )


def least_curvature(flight: Flight) -> float:
    """The second-order test in every coordinate, held ones too.

    Where fuel is free, thrust along a coast costs nothing to first order, so it is varied too.
    That is what finds conjugate points.
    """
    whole = flight.released()
    if flight.price < _UNPRICED and flight.arena.cap:
        arcs = [replace(a, kind="loose") if a.kind == "coast" else a for a in whole.arcs]
        whole = whole.with_arcs(arcs)
    transcription = Transcription(whole)
    return transcription.program.least_curvature(transcription.pack())


def _integrator(dynamics: Dynamics) -> ca.Function:
    """CVODES over one interval, under the polynomial through the thrust at its nodes."""
    xi, left, width = (ca.SX.sym(name) for name in ("xi", "left", "width"))
    nodes = rule(_REFLIGHT_DEGREE).nodes
    values = ca.SX.sym("thrust", dynamics.f.numel(), len(nodes))
    basis = [np.prod([(xi - b) / (a - b) for b in nodes if b != a]) for a in nodes]
    rates = ca.substitute(
        [width * ca.vertcat(dynamics.slope, dynamics.rate)],
        [dynamics.s, dynamics.f],
        [left + width * xi, values @ ca.vertcat(*basis)],
    )[0]
    problem = {
        "t": xi,
        "x": ca.vertcat(dynamics.X, ca.SX.sym("tau")),
        "p": ca.vertcat(left, width, ca.vec(values), dynamics.q),
        "ode": rates,
    }
    options = {
        "reltol": 1e-13,
        "abstol": 1e-13,
        "linear_multistep_method": "adams",
        "nonlinear_solver_iteration": "functional",
        "disable_internal_warnings": True,
        "show_eval_warnings": False,
    }
    return ca.integrator("reflight", "cvodes", problem, 0, 1, options)


def reflight(flight: Flight) -> tuple[float, float]:
    """Fly the thrust from the start: the scaled miss at the end, and the proper time's relative
    difference. Both are infinite if the integrator gives up."""
    arena, dynamics = flight.arena, flight.arena.dynamics
    fly = arena.chart.home.derived(("reflight", dynamics), partial(_integrator, dynamics))
    state = np.append(flight.arcs[0].states[0, 0], 0)
    for arc in flight.arcs:
        if arc.kind == "kick":
            z = [arc.start, 1, *state[:-1], np.linalg.norm(arc.thrust), *unit(arc.thrust).ravel()]
            state[:-1] = -dynamics.kick.value(z, np.append(0, arena.q)).full().ravel()
            continue
        edges = arc.start + arc.duration * arc.edges
        for left, width, thrust in zip(
            edges, np.diff(edges), arc.on(arc.edges, _REFLIGHT_DEGREE).thrust, strict=False
        ):
            try:
                p = np.concatenate([[left, width], thrust.ravel(), arena.q])
                state = fly(x0=state, p=p)["xf"].full().ravel()
            except RuntimeError:
                return np.inf, np.inf
    end = flight.arcs[-1].state_at(np.ones(1))[0]
    miss = np.abs(state[:-1] - end) / np.maximum(1, np.abs(end))
    return float(miss.max()), float(abs(state[-1] * arena.scale[0] / flight.proper_time - 1))
