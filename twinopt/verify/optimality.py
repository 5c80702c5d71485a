"""Tests of a flight that do not take the optimiser's word: Pontryagin's conditions in Lawden's
form, the second-order condition, and flying the thrust again with another integrator."""

from dataclasses import dataclass, replace
from functools import lru_cache

import casadi as ca
import numpy as np

from twinopt.numerics import mesh, roots
from twinopt.numerics.gauss import rule
from twinopt.numerics.integrate import Ending, Integrator
from twinopt.numerics.kernel import Array, depends
from twinopt.problem.candidate import FINE, Condition
from twinopt.problem.control.dynamics import Dynamics
from twinopt.problem.control.flight import Arc, Flight, unit, values
from twinopt.problem.control.transcription import Transcription
from twinopt.verify.outcome import Reason

SWITCHING = 1e-5
"""What a violation of this size could gain is of the order of its square."""

SADDLE = 1e-4
"""A family of optima has zero curvature, to this accuracy of a small mesh."""

FLAT = 1e-5
"""The curvature, for a unit change of place, below which other flights are as good."""

UNPRICED, PRICED = 1e-8, 1e-4
"""A smaller multiplier of the fuel is the interior-point method's residue: with exact arcs, and
with stepped thrust."""

_REFLOWN = 1e-4  # an unstable orbit or a deep plunge magnifies the integrator's own errors
_LEVEL = 1e-4  # a flatter switching function would magnify the costates' own errors
_SAMPLES = np.linspace(0, 1, 17)
_BESIDE_SINGULARITY = 0.1  # of the interval that meets it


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


@lru_cache(maxsize=2)  # each test of one flight asks for it
def switching(flight: Flight) -> list[Switching | None]:
    """For each arc. An impulse has none: the arcs beside it speak for it."""
    scale, cap = primer_scale(flight), flight.control.cap
    if flight.price > UNPRICED:
        # The flatter the function, the further fuel could be moved to gain by a violation.
        sizes = [np.linalg.norm(a.primer, axis=-1) for a in flight.timed if a.primer is not None]
        relief = max(np.abs(size - flight.price).max() for size in sizes) / scale
        scale *= np.sqrt(np.clip(relief, _LEVEL, 1))
    found: list[Switching | None] = []
    for arc in flight.arcs:
        if arc.kind == "impulse" or not cap:
            found.append(None)
            continue
        # Off a coast the conditions hold at the nodes, and the mesh answers for the rest.
        at = arc.path.local(_SAMPLES if arc.kind == "coast" else None)[0].ravel()
        primer, thrust = arc.primer_at(at), arc.thrust_at(at)
        size = np.linalg.norm(primer, axis=-1)
        gain = (primer * unit(thrust)).sum(axis=-1) - flight.price
        best = np.maximum(size - flight.price, 0)
        if arc.kind == "singular" and cap < np.inf:
            gain = gain * (np.linalg.norm(thrust, axis=-1) > 1e-6 * min(cap, 1))
        violation = best if arc.kind == "coast" else size if arc.kind == "free" else best - gain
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


def lowest_margins(flight: Flight) -> list[tuple[float, int, float, int]]:
    """For each keep margin off the arcs that ride it, then the domain's: its least value, the arc
    and the fraction of it where that is reached, and its index."""
    control, keeps = flight.control, flight.control.margins.keeps
    found: dict[int, tuple[float, int, float, int]] = {}
    for k, arc in enumerate(flight.arcs):
        if arc.kind == "impulse" or not control.margins.count:
            continue

        def margins(fraction: Array, arc: Arc = arc) -> Array:
            return np.nan_to_num(
                control.margins.at(values(arc.path, fraction), control.margin_q)[0], nan=-1
            )

        at = mesh.survey(arc.edges)
        if keeps:
            at = np.append(at, roots.dips(lambda f: margins(f)[:, :keeps], at, signed=True))
        for index, column in enumerate(margins(at).T):
            if index not in arc.rides:
                here = float(column.min()), k, float(at[column.argmin()]), index
                found[index] = min(found.get(index, here), here)
    return list(found.values())


def _is_indifferent(flight: Flight) -> bool:
    """Whether the engine could be used otherwise along some arc, at no cost to first order."""
    if flight.control.is_eldest and flight.price < UNPRICED:
        return False  # its coasts are strict optima, to second order
    levels = (
        np.abs(np.linalg.norm(s.primer, axis=-1) - flight.price).max()
        for arc, s in zip(flight.arcs, switching(flight), strict=True)
        if s and arc.kind in ("coast", "free") and not arc.rides
    )
    return bool(min(levels, default=np.inf) < SWITCHING)


def _may_wait(flight: Flight) -> bool:
    """Whether the cheapest flight could wait otherwise on the circular orbits at its ends, which
    costs nothing. A given time or angle of arrival each settles one wait."""
    problem, arcs = flight.control.problem, flight.arcs
    space, life = problem.spacetime, problem.limits.max_proper_time or np.inf
    ends = {0: problem.start_velocity, -1: problem.end_velocity}
    orbits = [k for k, velocity in ends.items() if isinstance(velocity, str)]
    if not orbits or flight.control.objective.quantity != "fuel" or problem.waypoints:
        return False
    along = [0, space.periodic[-1]]
    given = int(np.isfinite(problem.end[0, along]).sum())
    has_room = any(arcs[k].kind == "coast" for k in orbits) or (
        not given and flight.proper_time < life * (1 - _LEVEL)
    )
    steady = not depends(ca.veccat(space.g, problem.limits.keep), space.x[along])
    return steady and has_room and len(orbits) > given and flight.fuel > 0


class _Unheld(Transcription):
    waiting = 0.0


def second_order(flight: Flight) -> tuple[float, bool]:
    """The Lagrangian's least curvature along the active constraints, for a step of unit mean
    square in every coordinate, held ones too; and whether the optimum is one of a family.

    Where fuel is free, the eldest twin's thrust along a coast costs nothing to first order, so it
    is varied too. That is what finds conjugate points.
    """
    whole = flight.released()
    if flight.control.is_eldest and flight.price < UNPRICED and flight.control.cap:
        whole = whole.with_arcs(
            replace(a, kind="free") if a.kind == "coast" else a for a in whole.arcs
        )
    transcription = _Unheld(whole)
    basis, hessian = transcription.program.reduced_hessian(transcription.pack())
    is_open = _is_indifferent(flight) or _may_wait(flight)
    if not hessian.size:
        return np.inf, is_open
    curvatures, modes = np.linalg.eigh(hessian)
    # A family is a flat direction that moves the path, and not only the thrust's aim.
    m = whole.control.dynamics.m
    places = np.vstack(
        [slots.states[..., : 1 + m].reshape(-1, 1 + m) for slots in transcription.slots]
    )
    moves = (basis[places.ravel()] @ modes) ** 2
    flat = np.abs(curvatures) < FLAT * flight.control.authority * moves.sum(axis=0) / len(places)
    return float(curvatures[0] * len(basis)), bool(flat.any()) or is_open


def _integrator(dynamics: Dynamics) -> Integrator:
    """Over one interval, under the polynomial through the thrust at its nodes."""
    xi, width, nodal = ca.SX.sym("xi"), ca.SX.sym("width"), ca.SX.sym("thrust", dynamics.m, FINE)
    powers = rule(FINE).powers[0][:FINE]
    thrust = nodal @ (powers.T @ ca.vertcat(*[(2 * xi - 1) ** k for k in range(FINE)]))
    slope = ca.substitute(width * ca.vertcat(dynamics.slope, dynamics.rate), dynamics.f, thrust)
    state, q = (
        ca.vertcat(dynamics.X, ca.SX.sym("tau")),
        ca.vertcat(width, ca.vec(nodal), dynamics.q),
    )
    return Integrator(
        xi, state, q, slope, order=5
    )  # a higher one takes longer to compile than to fly


def reflight(flight: Flight) -> tuple[float, float]:
    """Fly the thrust from the start, by Runge-Kutta steps: the scaled miss at the end, and the
    proper time's relative difference. Both are infinite if the integrator gives up."""
    control, dynamics = flight.control, flight.control.dynamics
    fly = dynamics.chart.home.derived(("reflight", dynamics), lambda: _integrator(dynamics))
    state, first, last = np.append(flight.arcs[0].ends[0], 0), flight.timed[0], flight.timed[-1]
    for arc in flight.arcs:
        if arc.kind == "impulse":
            z = np.concatenate([state[:-1], [np.linalg.norm(arc.thrust)], unit(arc.thrust).ravel()])
            state[:-1] = -dynamics.impulse.kernel(z, control.q)[0]
            continue
        for k, (width, thrust) in enumerate(
            zip(arc.duration * arc.path.widths, arc.thrust, strict=True)
        ):
            # The equations have no value at a singularity, nor perhaps at a centre or on an axis.
            low = 1e-6 * (arc is first and k == 0 and dynamics.chart.sphere is not None)
            if dynamics.chart.graded and arc is first and k == 0:
                low = _BESIDE_SINGULARITY
            ends = dynamics.meets_singularity and arc is last and k == len(arc.thrust) - 1
            high = 1 - _BESIDE_SINGULARITY * ends
            if low or high < 1:
                path = arc.path.within(np.array([k]), np.array([0, low, high, 1]))[1][0]
                ages = (
                    width
                    * rule(FINE).basis(np.array([0, low, high, 1]), 1)
                    @ flight.motion(arc)[1][k]
                )
                skipped = np.diff(np.hstack([path, ages]), axis=0)
            state = state + (skipped[0] if low else 0)
            flown = fly(
                state[None],
                np.concatenate([[width], thrust.ravel(), control.q]),
                low,
                high,
                1e-11,
                first_step=1.0,
            )
            if flown.ending[0] != Ending.ARRIVED:
                return np.inf, np.inf
            state = flown.y[0] + (skipped[2] if high < 1 else 0)
    end = flight.arcs[-1].ends[1]
    miss = np.abs(state[:-1] - end) / np.maximum(1, np.abs(end))
    return float(miss.max()), float(abs(state[-1] * control.units.span / flight.proper_time - 1))


def evidence(flight: Flight, curvature: float) -> tuple[dict[str, float], tuple[Condition, ...]]:
    """The row's evidence, and the conditions that the verifier holds it to."""
    violation, (miss, drift) = switching_violation(flight), reflight(flight)
    found = {
        "primer_misalignment": primer_misalignment(flight),
        "switching_violation": violation,
        "least_curvature": curvature,
        "reflight_miss": miss,
        "reflight_proper_time_difference": drift,
    }
    about = f"the best flight found ages about {flight.proper_time:.6g} in geometric units, but"
    conditions = (
        Condition(
            violation,
            SWITCHING + 10 * flight.noise,
            Reason.NOT_OPTIMAL,
            f"{about} its thrust does not follow the primer vector; try slightly different limits",
        ),
        Condition(
            -curvature,
            SADDLE,
            Reason.SADDLE,
            "the best flight found is a saddle, and no optimum was found beside it; if a winding "
            "is given, leave it out, as a flight can slip off it over a pole",
        ),
        Condition(
            miss,
            _REFLOWN,
            Reason.REFLIGHT,
            f"{about} flying its thrust again misses the end by {miss:.1g} of the trip's size; try "
            "a shorter trip",
        ),
    )
    return {key: value for key, value in found.items() if np.isfinite(value)}, conditions
