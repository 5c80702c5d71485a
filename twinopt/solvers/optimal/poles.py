"""Keeping a piecewise-constant flight clear of its chart's poles.

No coarse mesh can follow the azimuth there. Bounds keep each solve outside a cap round either pole,
and a flight that reaches a cap is carried into a chart whose poles lie elsewhere.
"""

from dataclasses import replace

import numpy as np

from twinopt.numerics.kernel import Array
from twinopt.problem import reduction, stations
from twinopt.solvers.optimal import formulation
from twinopt.solvers.optimal.arcs import Arc, ArcChain, values
from twinopt.solvers.optimal.scaled import ControlProblem
from twinopt.spacetime.regular import Degeneracy, path_in

_CAP = 0.2  # radians from a pole, where the azimuth turns five times as fast as on the equator
_NEAR = 1.1 * _CAP  # an interior-point solution stops a little short of its bound
# Under spherical symmetry the chart is turned at this greater angle. Turning the flight's plane may
# cost so little there that the errors of a mesh far from the equator would decide the plane.
_TILTED = 1.0
_GAIN = 0.3  # radians of clearance that a turn must add, so that the chart does not turn to and fro


def _poles(control: ControlProblem) -> Degeneracy | None:
    """None unless the flight may near a pole and the chart may be turned."""
    problem, dynamics = control.problem, control.dynamics
    poles = Degeneracy.of(problem.spacetime, problem.p[0])
    if not poles or poles.form == "disc":
        return None
    if dynamics.chart.form == "cartesian" or dynamics.meets_singularity:
        return None
    free = problem.any_winding and dynamics.m == problem.spacetime.dimension - 1
    angles = [poles.sphere.theta, poles.sphere.phi]
    return poles if free and reduction.can_turn(problem, angles) else None


def _clearance(flight: ArcChain, poles: Degeneracy) -> float:
    """The least angle from a pole; negative if the flight has crossed one."""
    units, n = flight.control.units, len(flight.control.units.scale)
    y = np.vstack([arc.states[..., :n].reshape(-1, n) for arc in flight.arcs])
    return float(np.arcsin(poles.clearance(units.origin + units.scale * y).min()))


def caps(flight: ArcChain) -> tuple[int, Array] | None:
    """The polar angle's index, and the bounds on its y for the next solve."""
    poles, units = _poles(flight.control), flight.control.units
    if not poles or not _clearance(flight, poles) > _NEAR:
        return None
    k = poles.sphere.theta
    return k, (np.array([_CAP, np.pi - _CAP]) - units.origin[k]) / units.scale[k]


def is_capped(flight: ArcChain) -> bool:
    return bool((poles := _poles(flight.control)) and 0 < _clearance(flight, poles) <= _NEAR)


def _states(control: ControlProblem, x: Array, u: Array, azimuth: float) -> Array:
    """X, from the user's events and four-velocities. The azimuth runs on from the one given."""
    chart, units = control.dynamics.chart, control.units
    assert chart.sphere
    k = chart.sphere.phi
    places, u = path_in(chart, units.p, x, u, units.origin[k] + units.scale[k] * azimuth)
    lowered = (chart.spacetime.metric(places, units.p) @ u[..., None])[:, 1:, 0]
    places[:, 0] = x[:, 0]
    w = np.arcsinh((lowered - units.drift[1:]) / units.stretch[1:]) / units.rapidity
    return np.hstack([(places - units.origin) / units.scale, w])


def _steps(control: ControlProblem, leg: int, corners: Array, ages: Array, degree: int) -> Arc:
    """The steps of constant thrust that join successive states in these proper times. Each thrust
    solves the equations of motion by the midpoint rule, and is then cut to the bound."""
    dynamics, middles = control.dynamics, (corners[1:] + corners[:-1]) / 2
    falling, rate, burning = dynamics.motion(middles, np.zeros(dynamics.m), control.q)
    lengths = ages[:, None] / control.units.span / rate
    pushed = (np.diff(corners, axis=0) / lengths - falling)[:, 1 + dynamics.m :] / burning
    thrust = np.linalg.solve(dynamics.response(middles, control.q)[0], pushed[..., None])[..., 0]
    thrust *= np.minimum(1, control.cap / (np.linalg.norm(thrust, axis=1, keepdims=True) + 1e-300))
    return Arc.steps(leg, lengths[:, 0], corners, thrust, degree)


def turned(flight: ArcChain) -> ArcChain | None:
    """A flight that is near a pole, as a guess in a chart whose poles lie elsewhere."""
    old, problem = flight.control, flight.control.problem
    if not (poles := _poles(old)) or (clearance := _clearance(flight, poles)) > _TILTED:
        return None
    is_round = old.symmetric and reduction.round_spheres(problem)[0]
    if clearance > _NEAR and not is_round:
        return None
    seen = [old.dynamics.at_home(values(arc.path, arc.edges), old.q) for arc in flight.arcs]
    if not np.isfinite(whole := np.hstack(seen)).all():
        return None
    if (axes := poles.regular_axes(whole[0], max(clearance, _CAP) + _GAIN)) is None:
        return None
    chart = old.dynamics.chart.reformed("round" if is_round else "turned", poles.sphere)
    p = stations.parameters(problem, chart, axes)[0]
    control = formulation.reduced(problem, chart, p, symmetric=False)
    control, arcs = replace(control, symmetric=old.symmetric), list[Arc]()
    for arc, (x, u) in zip(flight.arcs, seen, strict=True):
        corners = _states(control, x, u, arcs[-1].ends[1, poles.sphere.phi] if arcs else 0.0)
        ages = (arc.weights * flight.motion(arc)[1][..., 0]).sum(axis=1) * old.units.span
        if not (np.isfinite(corners).all() and (ages > 0).all()):
            return None
        arcs.append(_steps(control, arc.leg, corners, ages, arc.degree))
    reached = np.array([arc.ends[1, : 1 + control.dynamics.m] for arc in arcs])
    return ArcChain(control.nearest_winding(reached), tuple(arcs), smoothing=flight.smoothing)
