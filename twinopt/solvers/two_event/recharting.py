"""A guess that grazes a pole, an axis or a centre, carried into a chart that is regular there."""

from dataclasses import replace

import numpy as np

from twinopt.numerics.curve import Curve
from twinopt.numerics.kernel import Array
from twinopt.problem import reduction, stations
from twinopt.problem.equations import Equations, Held
from twinopt.problem.reduced import ReducedProblem
from twinopt.spacetime.regular import Degeneracy, path_in

_CLOSE = 0.25  # of the path's size: edges nearer the axis served only to follow the azimuth
_EVEN_EDGES = 10  # are laid in their place, if most edges were that near


def _degeneracy(reduced: ReducedProblem) -> Degeneracy | None:
    """The place that the path may graze, if another chart removes it. A path that is held in the
    equator can graze only the centre."""
    problem = reduced.problem
    space, p = problem.spacetime, problem.p[0]
    axis = Degeneracy.of(space, p)
    if not axis or reduced.chart.form in ("cartesian", "disc"):
        return None
    if axis.sphere.theta not in dict(reduced.equations.held):
        return axis
    sphere = reduction.round_spheres(problem)[0]
    centre = Degeneracy("cartesian", sphere) if sphere else None
    return centre if centre and centre.is_smooth(space, problem.start[0], p) else None


def clearance(reduced: ReducedProblem, s: Array, y: Array) -> Array:
    """Shape (K,): the `Degeneracy.clearance` of a path's points, or one if there is no axis."""
    if not (axis := _degeneracy(reduced)):
        return np.ones(len(s))
    return axis.clearance(reduced.start[0] + reduced.scales[0] * reduced.spread(y))


def recharted(reduced: ReducedProblem, guess: Curve) -> tuple[ReducedProblem, Curve]:
    """The problem and the guess in the regular chart, for a guess whose `clearance` is small."""
    problem, edges, axis = reduced.problem, guess.edges, _degeneracy(reduced)
    assert axis
    kept = clearance(reduced, edges, guess[0].at(edges)[0]) > _CLOSE
    edges = np.union1d(
        edges[kept], np.linspace(0, 1, 2 if kept.sum() > len(kept) / 2 else _EVEN_EDGES)
    )
    s = np.interp(np.arange(3 * len(edges) - 2) / 3, range(len(edges)), edges)
    x = reduced.events(s, guess[0].at(s)[0])
    x[[0, -1]] = (
        problem.start[0],
        problem.end[0] + problem.turns[0] * problem.spacetime.periods(problem.p[0]),
    )
    chart = reduced.chart.reformed(axis.form, axis.sphere)
    held: Held = reduced.equations.held if axis.form == "disc" else ()
    if axis.form == "cartesian":  # the orbital plane is kept, as Z = 0
        held, p = ((axis.sphere.theta, 0.0),), stations.parameters(problem, chart)[0]
    else:
        p = stations.parameters(problem, chart, axis.regular_axes(x))[0]
    x = path_in(chart, p, x, x)[0]
    equations = Equations.of(chart, held, reduced.equations.acceleration)
    moved = replace(reduced, equations=equations, start=x[:1], end=x[-1:], p=p[None]).rescaled()
    y = ((x - x[0]) / moved.scales[0])[:, equations.moving]
    return moved, Curve.through(s, y[None]).on(edges, guess.degree)
