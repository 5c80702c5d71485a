"""The Levenberg-Marquardt method, for B independent problems at once.

Each problem minimises the merit |r(x)|^2 / 2 + c(x), where the cost c is optional. A step solves
(J'J + damping I) step = -(J'r + grad c), with the least damping that keeps it within a trust
radius. The radius, and so the damping, follows the gain ratio: the merit's actual fall over the
predicted one (Moré 1978, The Levenberg-Marquardt algorithm: implementation and theory; Nocedal and
Wright, Numerical Optimization, algorithm 4.1 and section 10.3). Near a root the damping is zero, so
convergence is quadratic. SciPy's version would take one problem at a time.

The radius is Euclidean, so the caller scales the unknowns to make a unit of each comparable.
Shapes: L problems still live, R residuals, n components of a step.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from twinopt.interrupts import checkpoint
from twinopt.numerics.kernel import EPSILON, Array

_POOR, _GOOD = 0.25, 0.75  # gain ratios below and above which the radius changes, as in the sources
_SECULAR_STEPS = 4  # of Newton's method for the damping, which need only be roughly right
_PROGRESS = 0.5  # of a merit: a problem that keeps more of it for `patience` trials has stalled


@dataclass(frozen=True)
class Linearisation:
    """Residuals (L, R) and Jacobians (L, R, n). A trial with a NaN in either is rejected.

    A trial marked as `converged`, (L,), is accepted whatever its merit, and ends its problem.
    `cost`, (L,), and its `gradient`, (L, n), enter the model of the merit to first order.
    """

    residual: Array
    jacobian: Array
    converged: Array | None = None
    cost: Array | None = None
    gradient: Array | None = None


@dataclass(frozen=True)
class Iterates:
    """The state of all B problems, whose arrays are updated in place."""

    x: Array  # the last trial that was accepted, or else the guess
    merit: Array  # at x; infinite if the guess itself was lost
    step: Array  # (B, n): the next one from x, within the radius; also for a converged problem
    undamped: Array  # (B, n): the Gauss-Newton step from x
    radius: Array
    accepted: Array  # whether the latest trial was
    converged: Array
    live: Array  # whether the problem is still being iterated


def _added(live: Array, x: Array, step: Array) -> Array:
    return x + step


def damped_step(curvature: Array, gradient: Array, radius: Array) -> Array:
    """The minimum of gradient . p + curvature . p^2 / 2 over |p| <= radius, in the axes of J'J.

    Newton's method on 1/|p(damping)| = 1/radius rises monotonically from a lower bound on the
    damping (Nocedal and Wright, algorithm 4.3).
    """
    radius, tiny = radius[:, None], np.finfo(float).tiny
    damping = (np.abs(gradient) / radius - curvature).max(axis=1, keepdims=True, initial=0)
    for _ in range(_SECULAR_STEPS):
        shifted = np.maximum(curvature + damping, tiny)
        step = -gradient / shifted
        length = np.linalg.norm(step, axis=1, keepdims=True)
        excess = np.maximum(length / radius - 1, 0)
        if not excess.any():
            break
        slope = (step**2 / shifted).sum(axis=1, keepdims=True)
        damping = damping + excess * length**2 / np.maximum(slope, tiny)
    return step / (1 + excess)


def _diagonalised(model: Linearisation, rows: Array) -> tuple[Array, Array, Array]:
    """The eigenvectors of J'J as rows, its eigenvalues, and the merit's gradient in those axes.
    They come from the singular values of J, since forming J'J would square its condition."""
    jacobian, residual = model.jacobian[rows], model.residual[rows]
    if (missing := jacobian.shape[2] - jacobian.shape[1]) > 0:
        jacobian = np.pad(jacobian, [(0, 0), (0, missing), (0, 0)])
        residual = np.pad(residual, [(0, 0), (0, missing)])
    left, values, axes = np.linalg.svd(jacobian, full_matrices=False)
    values = values * (values > jacobian.shape[1] * EPSILON * values[:, :1])  # numerical rank
    gradient = values * np.einsum("lri,lr->li", left, residual)
    if model.gradient is not None:
        gradient = gradient + np.einsum("lij,lj->li", axes, model.gradient[rows])
    return axes, values**2, gradient


def _merit(model: Linearisation) -> Array:
    merit = (model.residual**2).sum(axis=1) / 2 + (0 if model.cost is None else model.cost)
    size = np.abs(merit) + (model.jacobian**2).sum(axis=(1, 2))
    if model.gradient is not None:
        size = size + (model.gradient**2).sum(axis=1)
    return np.where(np.isfinite(size), merit, np.inf)


@np.errstate(all="ignore")
def levenberg_marquardt(
    linearise: Callable[[Array, Array], Linearisation],
    guess: Array,
    *,
    trials: int,
    max_radius: ArrayLike | Callable[[Array], Array],
    radius: ArrayLike = np.inf,
    tolerance: float = 0.0,
    patience: int | None = None,
    uphill: float = 1.0,
    retract: Callable[[Array, Array, Array], Array] = _added,
    drop: Callable[[Iterates], Array] | None = None,
) -> Iterates:
    """Improve the guesses, (B, k), with at most `trials` calls of `linearise(live, x)`, where
    `live` holds the indices of the problems whose trials are x. The first trial is the guess.

    - No step is longer than `max_radius`: a finite number, one for each problem, or a function of
      all B points x. `radius` is the first radius, to go on from an earlier call.
    - A problem has converged when |r| < `tolerance`, or when `linearise` says so.
    - It is given up if its least merit has not halved in `patience` trials. That suits roots, and
      not merits with a cost.
    - A trial is accepted if its merit is below `uphill` times the least so far. A factor above one
      lets steps cut across a curved valley, and also needs a merit without a cost.
    - `retract(live, x, step)` gives the point that a step leads to, for unknowns on a manifold
      such as a sphere. The Jacobian is by that step's n components, so n may differ from k.
    - `drop(iterates)` gives a mask, (B,), of problems to give up. It is called after each trial.
    """
    count = len(guess)
    x, merit = np.array(guess, float), np.full(count, np.inf)
    radius = np.full(count, radius, float)
    accepted, converged, going = np.zeros(count, bool), np.zeros(count, bool), np.ones(count, bool)
    if not count:
        return Iterates(x, merit, x, x, radius, accepted, converged, going)
    live, least, predicted = np.arange(count), [merit.copy()], np.ones(count)
    model = linearise(live, x.copy())
    trial, n = x, model.jacobian.shape[2]
    step, undamped, curvature, gradient = np.zeros((4, count, n))
    axes = np.zeros((count, n, n))
    state = Iterates(x, merit, step, undamped, radius, accepted, converged, going)
    for done in range(1, trials + 1):
        found = _merit(model)
        met = np.linalg.norm(model.residual, axis=1) < tolerance
        met = (met if model.converged is None else met | model.converged) & (found < np.inf)
        better = met | (found < uphill * least[-1][live])
        if done > 1:
            gain = (merit[live] - found) / predicted[live]
            length = np.linalg.norm(step[live], axis=1)
            grown = np.where(gain > _GOOD, np.maximum(radius[live], 2 * length), radius[live])
            shrunk = length * np.where(better, 1 / 2, 1 / 4)
            radius[live] = np.where(gain > _POOR, grown, shrunk)
        moved = live[better]
        x[moved], merit[moved] = trial[better], found[better]
        accepted[live], converged[live] = better, met
        axes[moved], curvature[moved], gradient[moved] = _diagonalised(model, better)
        newton = np.where(curvature[moved] > 0, -gradient[moved] / curvature[moved], 0)
        undamped[moved] = np.einsum("li,lij->lj", newton, axes[moved])

        radius[:] = np.minimum(radius, max_radius(x) if callable(max_radius) else max_radius)
        p = damped_step(curvature[live], gradient[live], radius[live])
        predicted[live] = -(p * (gradient[live] + curvature[live] * p / 2)).sum(axis=1)
        step[live] = np.einsum("li,lij->lj", p, axes[live])

        least.append(np.minimum(least[-1], merit))
        going &= ~converged & (predicted > EPSILON * np.abs(merit))  # else stationary, or lost
        if patience is not None and done > patience:
            going &= least[-1] < _PROGRESS * least[-1 - patience]
        if drop is not None:
            going &= ~drop(state)
        live = np.flatnonzero(going)
        if done == trials or not len(live):
            break
        checkpoint()
        trial = retract(live, x[live], step[live])
        model = linearise(live, trial)
    return state
