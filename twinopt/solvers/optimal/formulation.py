"""A mission in one chart as a ControlProblem, with its units and the coordinates that move."""

from dataclasses import replace

import numpy as np

from twinopt.numerics.kernel import Array, depends
from twinopt.problem import reduction, stations
from twinopt.problem.problem import Mission, Objective
from twinopt.problem.stations import filled
from twinopt.solvers.optimal import estimate
from twinopt.solvers.optimal.dynamics import Dynamics
from twinopt.solvers.optimal.scaled import ELDEST, ControlProblem
from twinopt.spacetime import symmetry
from twinopt.spacetime.charts import Chart

# Path constraints are sampled along the polygon through the stations, bowed by a tenth of the scale
# so that no symmetry makes a gradient vanish. The quarter nearest to the boundary sets their size.
_SAMPLES, _BOW, _NEAREST = 33, 0.1, 8


def _held(control: ControlProblem, events: Array) -> list[int]:
    """The coordinates that a mirror symmetry keeps constant. `events` has none free."""
    problem, units = control.problem, control.units
    chart, limits = control.dynamics.chart, problem.limits
    space, keep = chart.spacetime, chart.pulled_back(limits.keep)
    given = [v for v in control.velocities if isinstance(v, np.ndarray)]
    rates = np.abs(np.array([0 * units.scale[1:], *given]) / units.scale[1:]).max(axis=0)
    may_orbit = problem.objective != ELDEST or limits.max_fuel is not None  # which can save fuel
    candidates = [
        i
        for i in range(1, space.dimension)
        if (control.events[:, i] == events[0, i]).all()
        and rates[i - 1] <= symmetry.ROUNDED * rates.max()
        and not depends(keep, space.x[i])
        and not (may_orbit and i in space.periodic)
    ]
    ends = events[[0, -1]]
    ends[1, 0] = ends[0, 0] + units.scale[0]
    # A twin who must stay young until a given time gains by any detour, so it is given a plane.
    young = problem.objective == Objective("proper_time", False) or limits.max_proper_time
    least_moving = 2 if young and not np.isnan(control.events[1:, 0]).all() else 1
    return reduction.mirrors(space, candidates, ends, units.p, least_moving)


def reduced(
    problem: Mission, chart: Chart, p: Array, symmetric: bool, brisk: bool = False
) -> ControlProblem:
    """In a chart with the parameters p, as `reduction.charts` gives them. A `brisk` twin is
    expected to move fast, however slow a trip would do."""
    n = problem.spacetime.dimension
    singular = None if chart.graded else stations.singular_coordinate(problem)
    (events,), velocities = stations.carried(problem, chart, p[None])
    events[:, 0] = problem.stations()[0][:, 0]  # conditions are stated in the user's time
    timed = events.copy()
    if chart.tilt is not None:
        timed[:, 0] += p[-1] * filled(events)[:, chart.tilt]
    units, durations = estimate.units(problem, chart, p, timed, velocities, singular, brisk)
    units = replace(units, origin=events[0])
    dynamics = Dynamics.of(chart, tuple(range(1, n)), singular)
    control = ControlProblem(
        problem, dynamics, units, events, tuple(velocities), durations, np.empty(0), symmetric
    )
    held = _held(control, filled(timed)) if symmetric else []
    return with_sizes(control.with_moving(tuple(i for i in range(1, n) if i not in held)))


def with_sizes(control: ControlProblem) -> ControlProblem:
    """With a size for each margin. That of a path constraint is its gradient where it is least, so
    that it reads as a distance in y. That of the domain is its least value at the stations."""
    margins, m = control.margins, control.dynamics.m
    corners = filled(np.vstack([np.zeros(1 + m), control.targets]))
    corners[:, 0] = np.where(
        np.isnan(control.events[:, 0]), np.linspace(0, 1, len(corners)), corners[:, 0]
    )
    s = np.linspace(0, 1, _SAMPLES)
    y = np.column_stack([np.interp(s, np.linspace(0, 1, len(corners)), c) for c in corners.T])
    y[:, 1:] += _BOW * np.sin(np.pi * s)[:, None] * symmetry.SCATTER[0, :m]
    y = np.vstack([corners, y])
    q = np.append(np.ones(margins.count), control.q)
    values, gradient = margins.at(np.hstack([y, 0 * y[:, 1:]]), q)
    steepness = np.linalg.norm(np.nan_to_num(gradient), axis=-1)
    nearest = np.argsort(np.abs(values), axis=0)[:_NEAREST]
    sizes = np.take_along_axis(steepness, nearest, axis=0).mean(axis=0)
    room = np.where(values > 0, values, np.inf)[: len(corners)].min(axis=0)
    sizes[margins.keeps :] = room[margins.keeps :]
    return replace(control, sizes=np.where((sizes > 0) & (sizes < np.inf), sizes, 1.0))
