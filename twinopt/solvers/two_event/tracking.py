"""A quick estimate of a free or prescribed twin's path, from her path for events nearby.

It is one predictor-corrector step on the old mesh, several times as fast as a warm solve. The
verifier never sees it, so it is no Outcome: it serves to follow a pointer, until a solve replaces
it.
"""

from dataclasses import dataclass

import numpy as np

from twinopt.numerics.gauss import rule
from twinopt.numerics.kernel import uses
from twinopt.numerics.newton import newton
from twinopt.problem.problem import TwoEvent
from twinopt.problem.reduced import ReducedProblem
from twinopt.problem.reduction import Reduction, reduction
from twinopt.problem.timed import Collocated
from twinopt.problem.worldline import Samples
from twinopt.solvers.two_event.estimates import collocated, misses
from twinopt.solvers.two_event.solve import predicted

ACCURACY = 1e-5
"""Of an estimate's proper time, or of its lag if that is smaller."""

_DEFECT = ACCURACY / 10
_AIM = _DEFECT / 100  # of Newton's residual; the rest is left for the mesh
_SAMPLES = 120  # in all, so that a curve shows no corners
_NODES = 8, 32  # the fewest and the most of them in one interval


@dataclass(frozen=True, eq=False)
class Estimate:
    """Times are in geometric units."""

    reduction: Reduction
    reduced: ReducedProblem
    path: Collocated
    at: Samples
    lag: float
    fuel: float

    def suits(self, problem: TwoEvent) -> bool:
        """Whether the reduction still applies: the metric and held coordinates are the same."""
        old, space = self.reduced.problem, problem.spacetime
        shaping, held = uses(space.g, space.p), [i for i, _ in self.reduction.held]
        before, after = (
            np.hstack([q.p * shaping, q.start[:, held], q.end[:, held]]) for q in (old, problem)
        )
        return bool((before == after).all())


def _sampled(path: Collocated) -> tuple[Samples, float, float]:
    """At each interval's edges and Gauss nodes, which also give the lag and the fuel."""
    gauss = rule(int(np.clip(_SAMPLES // path.counts[0], *_NODES)))
    state, weights = path.states(np.r_[0, gauss.nodes, 1]), np.r_[0, gauss.weights, 0]
    x, u, a, thrust = (
        v.reshape(-1, v.shape[-1]) for v in (state.x, state.u, state.a, state.thrust)
    )
    steps, felt = (state.rate * weights).ravel(), np.linalg.norm(thrust, axis=1)
    lag = ((state.dx[..., 0] - state.rate) @ weights).sum()
    return Samples(x[:, 0], np.cumsum(steps) - steps / 2, x, u, a, thrust, felt), lag, felt @ steps


def estimate(problem: TwoEvent, last: Estimate | Collocated) -> Estimate | None:
    """None unless the step converges with a small defect; a solve must then decide."""
    if isinstance(last, Estimate) and last.suits(problem):
        simplest, scale = last.reduction, last.reduced.scale
    else:
        simplest, scale = reduction(problem), None
    reduced = ReducedProblem.of(problem, simplest, scale)
    guess = predicted(reduced, last.path if isinstance(last, Estimate) else last)
    if guess is None or not reduced.duration[0] > 0 or (problem.turns % 1).any():
        return None
    curve, residual = newton(reduced.equations.system, guess, reduced.q, reduced.target, aim=_AIM)
    defects, inside = misses(reduced, curve, reduced.q)
    path = collocated(reduced, curve, residual)
    at, lag, fuel = _sampled(path)
    # Near the speed of light, an error in the path is magnified in her age by this squared.
    slowing = max(reduced.duration[0] / at.proper_time[-1], 1)
    is_close = max(residual[0], defects.max()) * slowing**2 <= _DEFECT
    if inside[0] and is_close and np.isfinite([*at.proper_time, lag, fuel]).all():
        return Estimate(simplest, reduced, path, at, float(lag), float(fuel))
    return None
