"""A guess that grazes a pole, an axis or a centre, carried into a chart that is regular there."""

from dataclasses import replace

import numpy as np

from twinopt.numerics.curve import Curve
from twinopt.numerics.kernel import Array
from twinopt.problem import reduction
from twinopt.problem.equations import Equations, Held
from twinopt.problem.reduced import ReducedProblem
from twinopt.spacetime import symmetry
from twinopt.spacetime.charts import Chart

_CLOSE = 0.25  # of the path's size: edges nearer the axis served only to follow the azimuth's swing


def clearance(reduced: ReducedProblem, s: Array, y: Array) -> Array:
    """Shape (K,): how far each point of a path is from an axis that another chart would remove,
    as a share of the path's size."""
    problem, chart, held = reduced.problem, reduced.chart, dict(reduced.equations.held)
    space, p = problem.spacetime, problem.p[0]
    pair, is_disc = reduction.angles(space, p)
    if not pair or chart.form in ("cartesian", "disc"):
        return np.ones(len(s))
    x = reduced.start[0] + reduced.scales[0] * reduced.spread(y)
    if pair.theta not in held:
        return x[:, pair.theta] / x[:, pair.theta].max() if is_disc else np.sin(x[:, pair.theta])
    is_round = reduction.round_spheres(problem, problem.start, problem.end)[0]
    if is_round and symmetry.has_regular_centre(space, is_round, problem.start[0], p):
        return x[:, is_round.radius] / x[:, is_round.radius].max()
    return np.ones(len(s))


def _regular_chart(reduced: ReducedProblem, x: Array) -> tuple[Chart, Held, Array]:
    """For the events x of a path: the chart, what is held in it, and its axes."""
    pair, is_disc = reduction.angles(reduced.problem.spacetime, reduced.problem.p[0])
    assert pair
    if is_disc:
        return reduced.chart.reformed("disc", pair), reduced.equations.held, np.eye(3)
    bearings = symmetry.bearing(x[:, pair.theta], x[:, pair.phi])
    if pair.theta not in dict(reduced.equations.held):
        return reduced.chart.reformed("turned", pair), (), reduction.plane_through(bearings)
    events = reduced.problem.start, reduced.problem.end, reduced.problem.turns[:, pair.phi]
    axes = symmetry.orbital_plane(pair, *events)[1]
    return reduced.chart.reformed("cartesian", pair), ((pair.theta, 0.0),), axes


def recharted(reduced: ReducedProblem, guess: Curve) -> tuple[ReducedProblem, Curve]:
    problem, edges = reduced.problem, guess.edges
    kept = clearance(reduced, edges, guess[0].at(edges)[0]) > _CLOSE
    edges = np.union1d(edges[kept], np.linspace(0, 1, 2 if kept.sum() > len(kept) / 2 else 10))
    s = np.interp(np.arange(3 * len(edges) - 2) / 3, range(len(edges)), edges)
    x = reduced.events(s, guess[0].at(s)[0])
    x[[0, -1]] = (
        problem.start[0],
        problem.end[0] + problem.turns[0] * problem.spacetime.periods(problem.p[0]),
    )
    chart, held, axes = _regular_chart(reduced, x)
    timing = reduced.p[0, problem.p.shape[1] + 9 * bool(reduced.chart.sphere) :]
    p = np.concatenate([problem.p[0], axes.ravel(), timing])
    x = chart.from_home(x, x, p)[0]
    if chart.sphere and chart.form == "turned":
        x[:, chart.sphere.phi] = np.unwrap(x[:, chart.sphere.phi])
    equations = Equations.of(chart, held, reduced.equations.acceleration)
    moved = replace(reduced, equations=equations, start=x[:1], end=x[-1:], p=p[None]).rescaled()
    y = ((x - x[0]) / moved.scales[0])[:, equations.moving]
    return moved, Curve.through(s, y[None]).on(edges, guess.degree)
