"""Following one solution, in small steps, from an easy problem to the one that was asked."""

import numpy as np

from twinopt.interrupts import checkpoint
from twinopt.numerics import mesh
from twinopt.numerics.curve import Curve
from twinopt.numerics.kernel import Array
from twinopt.numerics.newton import NEAR, largest, newton
from twinopt.problem.candidate import COARSE
from twinopt.problem.reduced import ReducedProblem

_STRIDE = 0.1  # how far a step may stray from its prediction, in units of the path's size
_DEFECT = 1e-4  # between the nodes; more, and a coarse mesh could pass for a fold
_FOLD, _SHORTEST = 1e-4, 1e-9  # of the way done, and of it all: steps shrink so only at a fold
_AIM = 0.6  # of the stride: the miss that the next step is sized for
_SETTLING = 4  # steps on the first mesh, which is enough for an easy problem
_SHORT_TRIP = 1e-9  # of the whole, over which any path is straight
_MAX_STEPS, _MAX_INTERVALS = 400, 200


def _fitting_mesh(reduced: ReducedProblem, curve: Curve, q: Array) -> Array:
    s, y, w, a = curve.local(np.array([0.1, 0.5, 0.9]))
    miss = np.abs(a - reduced.equations.system.force(s, y, w, q[0])[0])[0].max(axis=(1, 2))
    # Relative to each interval's own speed, as a long throw is fast only near its ends.
    excess = curve.widths * miss / (1 + np.abs(w[0]).max(axis=(1, 2))) / _DEFECT
    return mesh.split(curve.edges, excess, curve.degree) if (excess > 1).any() else curve.edges


def follow(reduced: ReducedProblem, curve: Curve, q: Array, end: Array) -> Curve | None:
    """From a solution for the constants q and the given end to one for the problem's own.

    None if the branch folds back, or runs away, on the way.
    """
    done, step, slope = 0.0, 1.0, Curve(curve.edges, 0 * curve.z)

    def problem(share: float) -> tuple[Array, Array]:
        return reduced.q + (1 - share) * (q - reduced.q), reduced.target + (1 - share) * (
            end - reduced.target
        )

    for count in range(_MAX_STEPS):
        checkpoint()
        step, stride = min(step, 1 - done), _STRIDE * max(1, largest(curve.z[..., 0])[0] / 2)
        guess = Curve(curve.edges, curve.z + step * slope.z)
        system, reached = reduced.equations.system, 1.0 if step == 1 - done else done + step
        new, size = newton(system, guess, *problem(reached), aim=NEAR, trust_radius=stride)
        if size[0] > NEAR:
            if (step := step / 3) < max(_FOLD * done, _SHORTEST):
                return None
            continue
        if reached == 1:
            return new
        done, slope, curve = reached, Curve(curve.edges, (new.z - curve.z) / step), new
        # The predictor's miss grows as the square of the step.
        miss = largest((new.z - guess.z)[..., 0])[0] + _SHORTEST
        step *= float(np.clip(np.sqrt(_AIM * stride / miss), 1, 2 + (count <= 2 * _SETTLING)))
        if (
            count > _SETTLING
            and (edges := _fitting_mesh(reduced, curve, problem(done)[0])) is not curve.edges
        ):
            if len(edges) > _MAX_INTERVALS:
                return None
            slope = slope.on(edges, curve.degree)
            curve, _ = newton(system, curve.on(edges, curve.degree), *problem(done), aim=NEAR)
    return None


def from_short_trip(reduced: ReducedProblem) -> Curve | None:
    """Draw the end out from the start, next to which every path is a straight line."""
    s = np.linspace(0, 1, 9)
    line = Curve.through(s, s[None, :, None] * reduced.target).on(s, COARSE)
    return follow(reduced, line, reduced.constants(size=_SHORT_TRIP), reduced.target)
