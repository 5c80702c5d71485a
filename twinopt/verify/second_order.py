"""The second-order test of an optimum, which tells it from a saddle.

A geodesic is tested by the Jacobi equation. Any other flight is tested by the eigenvalues of the
Lagrangian's Hessian on the null space of the active constraints (Nocedal and Wright, Numerical
Optimization, section 12.5). The certificate supplies that matrix, from the optimiser's own
transcription, so this test, unlike the others, does not check the optimiser's equations.
"""

from dataclasses import dataclass, replace

import casadi as ca
import numpy as np

from twinopt.numerics.kernel import depends
from twinopt.problem.candidate import Claims, SecondVariation
from twinopt.problem.problem import Mission, Objective
from twinopt.problem.reduced import ReducedProblem
from twinopt.problem.timed import Collocated
from twinopt.verify import jacobi
from twinopt.verify.primer import SWITCHING
from twinopt.verify.survey import Survey

SADDLE = 1e-4
"""A curvature below minus this shows a saddle. A family of optima has zero curvature, which a small
mesh gives only to this accuracy."""

FLAT = 1e-5
"""The curvature, for a unit displacement of the path, below which other flights are as good."""

_SPARE = 1e-4  # of max_proper_time: with less to spare, the twin has no time to wait
_SAME = 1e-4  # of the objective's scale: above the error of the same flight on a small mesh
_ELDEST = Objective("proper_time", maximise=True)


@dataclass(frozen=True)
class SecondOrder:
    is_saddle: bool
    family: bool  # whether other flights beside it are as good
    curvature: float = np.inf


def _may_wait(survey: Survey[Mission], claims: Claims) -> bool:
    """Whether the cheapest flight could wait for another time on the circular orbits at its ends,
    which costs no fuel. A given time of arrival fixes one such wait, and so does a given angle."""
    problem, thrust = survey.problem, survey.state.thrust
    space, life = problem.spacetime, problem.limits.max_proper_time or np.inf
    ends = {0: problem.start_velocity, -1: problem.end_velocity}
    orbits = [k for k, velocity in ends.items() if isinstance(velocity, str)]
    if not orbits or problem.objective.quantity != "fuel" or problem.waypoints:
        return False
    along, kicked = [0, space.periodic[-1]], {kick.edge for kick in claims.kicks}
    given = int(np.isfinite(problem.end[0, along]).sum())
    waits = any(not thrust[k].any() and (len(thrust) if k else 0) not in kicked for k in orbits)
    has_room = waits or (not given and survey.proper_time[0] < life * (1 - _SPARE))
    steady = not depends(ca.veccat(space.g, problem.limits.keep), space.x[along])
    return bool(steady and has_room and len(orbits) > given and (kicked or thrust.any()))


def of_variation(variation: SecondVariation) -> SecondOrder:
    """The optimum is one of a family if the switching function vanishes along an arc, or if an
    eigenvector of zero curvature moves the path, and does not only change the thrust's aim."""
    curvatures, modes = np.linalg.eigh(variation.hessian)
    moves = ((variation.displacements @ modes) ** 2).sum(axis=0)
    family = (np.abs(curvatures) < FLAT * moves).any() or variation.least_switching < SWITCHING
    least = float(curvatures.min(initial=np.inf))
    return SecondOrder(not least >= -SADDLE, bool(family), least)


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


def second_order(survey: Survey[Mission], claims: Claims, cost: float) -> SecondOrder | None:
    """None if the test cannot be made. `cost` is the verified path's, and a mesh of the
    certificate counts only if it belongs to the same problem and has the same cost.

    A small mesh can show a slightly negative curvature where there is none, so the certificate's
    finer meshes are tried before a flight is called a saddle.
    """
    assert claims.certificate
    found, path, problem = None, survey.trajectory, survey.problem
    for mesh in claims.certificate.meshes:
        allowed = _SAME * mesh.cost_scale + 4 * np.spacing(abs(cost))
        if mesh.problem is problem and abs(mesh.cost - cost) <= allowed:
            found = of_variation(mesh.second_variation())
            if not found.is_saddle:
                return replace(found, family=found.family or _may_wait(survey, claims))
    is_plain = not (problem.waypoints or np.isnan(problem.end).any())
    falls = is_plain and problem.objective == _ELDEST and not survey.state.thrust.any()
    if not found and falls and isinstance(path, Collocated):
        return _of_geodesic(survey, path)
    return found
