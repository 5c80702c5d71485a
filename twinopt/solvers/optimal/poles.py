"""Keeping a stepped flight clear of its chart's poles, where no coarse mesh can follow the azimuth.

One solve may only bring it up to a cap round each pole. The chart is then turned away.
"""

from dataclasses import replace

import numpy as np

from twinopt.numerics.kernel import Array
from twinopt.problem.reduction import angles, plane_through
from twinopt.solvers.optimal import reduction
from twinopt.solvers.optimal.arcs import Arc, ArcChain, values
from twinopt.solvers.optimal.scaled import ControlProblem
from twinopt.spacetime import symmetry
from twinopt.spacetime.symmetry import Sphere

_CAP = 0.2  # radians
_NEAR = 1.1 * _CAP
# A round metric's chart is turned for less. Turning a flight's plane may cost so little there that
# a tilted mesh's errors would decide it.
_TILTED = 1.0
_GAIN = 0.3  # in the distance from the poles, for a turn to be worth while
_NORMALS = np.random.default_rng(0).normal(size=(200, 3))  # tried, beside the flight's own plane


def _sphere(control: ControlProblem) -> Sphere | None:
    """The angles, if the flight may near a pole and the chart may be turned."""
    problem, dynamics = control.problem, control.dynamics
    sphere, is_disc = angles(problem.spacetime, problem.p[0])
    if not sphere or is_disc or dynamics.chart.form == "cartesian" or dynamics.meets_singularity:
        return None
    free = problem.any_winding and dynamics.m == problem.spacetime.dimension - 1
    return sphere if free and reduction.can_turn(problem, [sphere.theta, sphere.phi]) else None


def _clearance(flight: ArcChain, sphere: Sphere) -> float:
    """The least angle from a pole; negative if the flight has crossed one."""
    units, k = flight.control.units, sphere.theta
    theta = units.origin[k] + units.scale[k] * np.vstack([a.states[..., k] for a in flight.arcs])
    return float(np.minimum(theta, np.pi - theta).min())


def caps(flight: ArcChain) -> tuple[int, Array] | None:
    """The polar angle's index, and the bounds on its y for the next solve."""
    sphere, units = _sphere(flight.control), flight.control.units
    if not sphere or not _clearance(flight, sphere) > _NEAR:
        return None
    k = sphere.theta
    return k, (np.array([_CAP, np.pi - _CAP]) - units.origin[k]) / units.scale[k]


def is_capped(flight: ArcChain) -> bool:
    return bool((sphere := _sphere(flight.control)) and 0 < _clearance(flight, sphere) <= _NEAR)


def _axes(bearings: Array, clearance: float) -> Array | None:
    """Those whose poles lie farthest from every bearing, if that is more than `clearance`."""
    normals = np.vstack([plane_through(bearings)[2], _NORMALS])
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    nearest = np.abs(normals @ bearings.T).max(axis=1)
    normal = normals[nearest.argmin()]
    first = np.cross(np.cross(normal, bearings[0]), normal)
    first /= np.linalg.norm(first)
    clear = nearest.min() < np.cos(clearance)
    return np.array([first, np.cross(normal, first), normal]) if clear else None


def _states(control: ControlProblem, x: Array, u: Array, azimuth: float) -> Array:
    """X, from the user's events and four-velocities. The azimuth runs on from the one given."""
    chart, units = control.dynamics.chart, control.units
    assert chart.sphere
    places, u = chart.from_home(x, u, units.p)
    lowered = (chart.spacetime.metric(places, units.p) @ u[..., None])[:, 1:, 0]
    places[:, 0], k = x[:, 0], chart.sphere.phi
    places[:, k] = np.unwrap(np.append(units.origin[k] + units.scale[k] * azimuth, places[:, k]))[
        1:
    ]
    w = np.arcsinh((lowered - units.drift[1:]) / units.stretch[1:]) / units.rapidity
    return np.hstack([(places - units.origin) / units.scale, w])


def _steps(control: ControlProblem, leg: int, corners: Array, ages: Array, degree: int) -> Arc:
    """The steps that lead from corner to corner in these proper times, by the midpoint rule."""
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
    if not (sphere := _sphere(old)) or (clearance := _clearance(flight, sphere)) > _TILTED:
        return None
    is_round = old.symmetric and reduction.is_round(problem)
    if clearance > _NEAR and not is_round:
        return None
    seen = [old.dynamics.at_home(values(arc.path, arc.edges), old.q) for arc in flight.arcs]
    if not np.isfinite(whole := np.hstack(seen)).all():
        return None
    bearings = symmetry.bearing(*whole[0][:, [sphere.theta, sphere.phi]].T)
    if (axes := _axes(bearings, max(clearance, _CAP) + _GAIN)) is None:
        return None
    chart = old.dynamics.chart.reformed("round" if is_round else "turned", sphere)
    p = np.concatenate([problem.p[0], axes.ravel(), old.units.p[-1:][: bool(chart.tilt)]])
    control = reduction.reduced(problem, chart, p, symmetric=False)
    control, arcs = replace(control, symmetric=old.symmetric), list[Arc]()
    for arc, (x, u) in zip(flight.arcs, seen, strict=True):
        corners = _states(control, x, u, arcs[-1].ends[1, sphere.phi] if arcs else 0.0)
        ages = (arc.weights * flight.motion(arc)[1][..., 0]).sum(axis=1) * old.units.span
        if not (np.isfinite(corners).all() and (ages > 0).all()):
            return None
        arcs.append(_steps(control, arc.leg, corners, ages, arc.degree))
    reached = np.array([arc.ends[1, : 1 + control.dynamics.m] for arc in arcs])
    return ArcChain(control.nearest_winding(reached), tuple(arcs), smoothing=flight.smoothing)
