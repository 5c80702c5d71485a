"""The checks behind `solved`, and the error estimate, for a batch of paths on one mesh."""

from dataclasses import dataclass

import numpy as np

from twinopt.numerics.curve import Curve
from twinopt.numerics.gauss import rule
from twinopt.numerics.kernel import Array
from twinopt.numerics.newton import largest
from twinopt.problem.reduced import ReducedProblem

COARSE, FINE = 6, 8
"""Every path is solved at both degrees. The finer is reported; their difference is its error."""

EPSILON = np.finfo(float).eps
_LIGHTLIKE = 1e-13  # (d tau/dt)^2 over the size of its terms; less is lost in rounding
_BETWEEN = np.concatenate([[0], (rule(FINE).nodes[1:] + rule(FINE).nodes[:-1]) / 2, [1]])
_PEAK_SAMPLES = rule(FINE).basis(np.linspace(0, 1, 33)).T


@dataclass(frozen=True)
class Audit:
    """Arrays over the B paths."""

    proper_time: Array
    lag: Array
    fuel: Array
    peak_acceleration: Array
    push: Array  # (B, N, FINE, m)
    error: Array
    rounding: Array  # the part of the error that no mesh can remove
    excess: Array  # (B, N): the defect between the nodes, over what the tolerance allows
    agreed: Array  # the two degrees give the same integrals
    timelike: Array
    spacelike: Array  # or lightlike, to rounding
    rate_squared: Array  # the greatest (d tau/dt)^2
    inside: Array
    level: Array  # the symmetry that was relied on holds all along
    plain: Array  # no kink inside an interval, and no close pass by the domain's edge

    @property
    def resolved(self) -> Array:
        return (self.excess <= 1).all(axis=1) & self.agreed & self.level


def allowed_defect(tolerance: float) -> float:
    """The defect is a velocity error per interval. It moves the path by about a hundredth of
    itself, and proper time by far less, as Gauss quadrature cancels it to leading order."""
    return float(np.clip(100 * tolerance, 1e-11, 1e-5))


def excess_of(route: ReducedProblem, curve: Curve, miss: Array) -> Array:
    """From the largest |y'' - f| in each interval, (B, N): the defect over what is allowed."""
    speed = 1 + largest(curve.z[..., 1])[:, None]
    excess = curve.widths * miss / speed / allowed_defect(route.problem.tolerance)
    return np.where(np.isfinite(excess), excess, np.inf)


def _integrals(route: ReducedProblem, curve: Curve) -> tuple[Array, ...]:
    s, y, w, _ = curve.local()
    *scalars, push = route.equations.clock(s, y, w, route.q[:, None, None])
    rate2, size, felt2 = (values[..., 0] for values in scalars)
    rate, felt = np.sqrt(np.abs(rate2)), np.sqrt(np.abs(felt2))

    def total(values: Array) -> Array:
        return route.duration * (values.reshape(len(values), -1) @ curve.weights.ravel())

    rounding = total(EPSILON * size / np.maximum(rate, 1e-300))
    # The lag is summed on its own: as a difference of totals it would lose its last digits.
    return total(rate), total(1 - rate), total(felt * rate), rounding, rate2, size, felt, push


def audit(route: ReducedProblem, coarse: Curve, fine: Curve, residual: Array) -> Audit:
    """`residual` is the larger of the two solutions' collocation residuals."""
    rough_tau, rough_lag, rough_fuel, *_ = _integrals(route, coarse)
    tau, lag, fuel, rounding, rate2, size, felt, push = _integrals(route, fine)
    count, tolerance = len(tau), route.problem.tolerance
    # The ends are met only to the residual, and only as finely as their coordinates are stored.
    stored = np.spacing(np.maximum(np.abs(route.start), np.abs(route.end))) / 2 / route.scales
    missed = 4 * np.maximum(residual - 2 * EPSILON, 0) + largest(stored[:, 1:])
    rounding = rounding * (1.5 + (missed * route.reach + stored[:, 0] / 2) / EPSILON)

    s, y, w, a = fine.local(_BETWEEN)
    force, stray, margins, kinks = route.equations.checks(s, y, w, route.q[:, None, None])
    inner = np.s_[:, :, 1:-1]
    excess = excess_of(route, fine, np.abs(a[inner] - force[inner]).max(axis=(2, 3)))
    # The two degrees can agree by chance, so a share of the defect is a floor to the error.
    unseen = 1e-5 * allowed_defect(tolerance) * excess.max(axis=1) * route.reach * tau
    error = np.linalg.norm([4 * (tau - rough_tau), unseen, rounding], axis=0)

    noise = 1e-11 * np.abs(kinks).max(axis=(1, 2))[:, None]
    kinked = (kinks.max(axis=2) > noise) & (kinks.min(axis=2) < -noise)
    grazing = margins.min(axis=2) < np.ptp(margins, axis=2) / 8
    causal = (rate2 / size).reshape(count, -1)
    return Audit(
        proper_time=tau,
        lag=lag,
        fuel=fuel,
        peak_acceleration=largest(felt.reshape(count, -1, FINE) @ _PEAK_SAMPLES),
        push=push,
        error=error,
        rounding=rounding,
        excess=excess,
        agreed=(4 * np.abs(tau - rough_tau) <= 0.5 * tolerance * tau + rounding)
        & (np.abs(lag - rough_lag) <= 1e3 * tolerance * np.abs(lag) + rounding)
        & (np.abs(fuel - rough_fuel) <= 100 * tolerance * fuel),
        timelike=causal.min(axis=1) > _LIGHTLIKE,
        spacelike=causal.max(axis=1) <= _LIGHTLIKE,
        rate_squared=rate2.reshape(count, -1).max(axis=1),
        inside=margins[inner].min(axis=(1, 2, 3), initial=np.inf) > 0,
        level=largest(stray[inner]) < 1e-9,
        plain=~(kinked.any(axis=(1, 2)) | grazing.any(axis=(1, 2))),
    )
