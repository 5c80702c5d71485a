"""Continuation of one collocated path, from an easy problem to the one that was asked."""

from typing import NamedTuple

import numpy as np

from twinopt.numerics import continuation, mesh
from twinopt.numerics.curve import Curve
from twinopt.numerics.kernel import Array
from twinopt.numerics.newton import NEAR, largest, newton
from twinopt.problem.candidate import COARSE
from twinopt.problem.reduced import ReducedProblem

_TRUST = 0.1  # of the path's size: a corrector that moves it further may have changed branch
_DEFECT = 1e-4  # between the nodes; with more, a coarse mesh could be mistaken for a fold
_FOLD, _SHORTEST = 1e-4, 1e-9  # of the way done, and of it all: steps shrink so only at a fold
_AIM = 0.6  # of the trust radius: the correction that the next step is sized for
_MOST_GROWTH = 3  # of a step, as the predictor's error is known only nearby
_UNREFINED = 4  # steps on the first mesh, which is enough for an easy problem
_SHORT_TRIP = 1e-9  # of the whole, over which any path is straight
_MOST_STEPS, _MOST_INTERVALS = 400, 200  # beyond these, a cold search is cheaper


class _Point(NamedTuple):
    """A solution on the branch, its secant by the parameter, and the steps that led to it."""

    curve: Curve
    slope: Curve
    steps: int


def _fitting_mesh(reduced: ReducedProblem, curve: Curve, q: Array) -> Array:
    s, y, w, a = curve.local(np.array([0.1, 0.5, 0.9]))
    miss = np.abs(a - reduced.equations.system.force(s, y, w, q[0])[0])[0].max(axis=(1, 2))
    # Relative to each interval's own speed, as a long throw is fast only near its ends.
    excess = curve.widths * miss / (1 + np.abs(w[0]).max(axis=(1, 2))) / _DEFECT
    return mesh.split(curve.edges, excess, curve.degree) if (excess > 1).any() else curve.edges


def follow(reduced: ReducedProblem, curve: Curve, q: Array, end: Array) -> Curve | None:
    """From a solution for the constants q and the given end to one for the problem's own, by a
    secant predictor and Newton's method. None if the branch folds back, or runs away."""
    system = reduced.equations.system

    def advance(point: _Point, done: float, share: float) -> tuple[_Point, float] | None:
        (old, slope, steps), left = point, 1 - share
        if len(old.edges) > _MOST_INTERVALS and steps > _UNREFINED:
            return None
        posed = reduced.q + left * (q - reduced.q), reduced.target + left * (end - reduced.target)
        radius = _TRUST * max(1, largest(old.z[..., 0])[0] / 2)
        guess = Curve(old.edges, old.z + (share - done) * slope.z)
        new, size = newton(system, guess, *posed, aim=NEAR, trust_radius=radius)
        if size[0] > NEAR:
            return None
        slope = Curve(old.edges, (new.z - old.z) / (share - done))
        # The predictor's error grows as the square of the step.
        correction = largest((new.z - guess.z)[..., 0])[0] + _SHORTEST
        growth = float(np.clip(np.sqrt(_AIM * radius / correction), 1, _MOST_GROWTH))
        edges = _fitting_mesh(reduced, new, posed[0]) if left and steps >= _UNREFINED else new.edges
        if edges is not new.edges:
            slope = slope.on(edges, new.degree)
            new, _ = newton(system, new.on(edges, new.degree), *posed, aim=NEAR)
        return _Point(new, slope, steps + 1), growth

    def shortest(done: float) -> float:
        return max(_FOLD * done, _SHORTEST)

    first = _Point(curve, Curve(curve.edges, 0 * curve.z), 0)
    last, progress = continuation.follow(first, advance, 1.0, 1.0, shortest, _MOST_STEPS)
    return last.curve if progress.is_complete else None


def from_short_trip(reduced: ReducedProblem) -> Curve | None:
    """Draw the end out from the start, next to which every path is a straight line."""
    s = np.linspace(0, 1, 9)
    line = Curve.through(s, s[None, :, None] * reduced.target).on(s, COARSE)
    return follow(reduced, line, reduced.constants(size=_SHORT_TRIP), reduced.target)
