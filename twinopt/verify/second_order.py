"""The second-order test of an optimum, which tells it from a saddle.

A geodesic is tested by the Jacobi equation. Any other flight is tested by the curvature of the
Lagrangian on a mesh that the certificate supplies. That uses the equations of the optimiser's
transcription, with every coordinate free and with multipliers that are computed afresh.
"""

from dataclasses import dataclass, replace

import casadi as ca
import numpy as np

from twinopt.numerics.kernel import depends
from twinopt.problem.candidate import Certificate
from twinopt.problem.problem import Mission
from twinopt.problem.reduced import ReducedProblem
from twinopt.problem.timed import Collocated
from twinopt.solvers.optimal.arcs import ArcChain
from twinopt.solvers.optimal.scaled import ELDEST
from twinopt.solvers.optimal.switching import BINDING, switching
from twinopt.solvers.optimal.transcription import Transcription
from twinopt.verify import jacobi
from twinopt.verify.primer import SWITCHING
from twinopt.verify.survey import Survey

SADDLE = 1e-4
"""A family of optima has zero curvature, to this accuracy of a small mesh."""

FLAT = 1e-5
"""The curvature, for a unit change of place, below which other flights are as good."""

_SPARE = 1e-4  # of max_proper_time: with less to spare, the twin has no time to wait
_SAME = 1e-4  # of the objective's scale: more than a small mesh of the same flight is out by


@dataclass(frozen=True)
class SecondOrder:
    is_saddle: bool
    family: bool  # whether other flights beside it are as good
    curvature: float = np.inf


def _is_indifferent(flight: ArcChain) -> bool:
    """Whether the engine could be used otherwise along some arc, at no cost to first order."""
    if flight.control.is_eldest and flight.fuel_multiplier < BINDING:
        return False  # its coasts are strict optima, to second order
    levels = (
        np.abs(np.linalg.norm(s.primer, axis=-1) - flight.fuel_multiplier).max()
        for arc, s in zip(flight.arcs, switching(flight), strict=True)
        if s and arc.kind in ("coast", "free") and not arc.boundary_constraints
    )
    return bool(min(levels, default=np.inf) < SWITCHING)


def _may_wait(flight: ArcChain) -> bool:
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
        not given and flight.proper_time < life * (1 - _SPARE)
    )
    steady = not depends(ca.veccat(space.g, problem.limits.keep), space.x[along])
    return steady and has_room and len(orbits) > given and flight.fuel > 0


class _Unheld(Transcription):
    waiting = 0.0


def _curvature(flight: ArcChain) -> tuple[float, bool]:
    """The Lagrangian's least curvature along the active constraints, for a step of unit mean
    square in every coordinate, held ones too; and whether the optimum is one of a family.

    Where fuel is free, the eldest twin's thrust along a coast costs nothing to first order, so it
    is varied too. That is what finds conjugate points.
    """
    whole = flight.released()
    if flight.control.is_eldest and flight.fuel_multiplier < BINDING and flight.control.cap:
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


def _of_geodesic(survey: Survey[Mission], path: Collocated) -> SecondOrder | None:
    """A geodesic is a local maximum of ageing if it has no conjugate point."""
    n = survey.problem.spacetime.dimension
    start, scales, p = np.split(path.q[:, 1:], [n, 2 * n], axis=1)
    end, moving = start.copy(), [0, *path.equations.moving]
    end[0, moving] += scales[0, moving] * np.append(1, path.curve[0].at(np.ones(1))[0])
    reduced = ReducedProblem(
        path.equations, survey.problem.in_free_fall(), start, end, p, scales[0, 1:]
    )
    (found,) = jacobi.focusing(reduced, path.curve)
    return None if found.times is None else SecondOrder(bool(found.times), bool(found.degenerate))


def _is_same(survey: Survey[Mission], flight: ArcChain, cost: float) -> bool:
    is_near = abs(flight.cost - cost) <= _SAME * flight.cost_scale + 4 * np.spacing(abs(cost))
    return bool(flight.control.problem is survey.problem and is_near)


def second_order(
    survey: Survey[Mission], certificate: Certificate, cost: float
) -> SecondOrder | None:
    """None if the test cannot be made. `cost` is the verified path's, as `Flight.cost` counts it.

    A small mesh can show a slightly negative curvature where there is none, so the certificate's
    finer meshes are tried before a flight is called a saddle.
    """
    found, path = None, survey.trajectory
    for flight in certificate.meshes:
        if _is_same(survey, flight, cost):
            curvature, family = _curvature(flight)
            if not (found := SecondOrder(not curvature >= -SADDLE, family, curvature)).is_saddle:
                break
    problem = survey.problem
    is_plain = not (problem.waypoints or np.isnan(problem.end).any())
    falls = is_plain and problem.objective == ELDEST and not survey.state.thrust.any()
    if not found and falls and isinstance(path, Collocated):
        return _of_geodesic(survey, path)
    return found
