"""Whether anybody can follow a path that is given outright, from bounds on its formula."""

import numpy as np

from twinopt.numerics.kernel import Array
from twinopt.numerics.stretches import Scan, Stretches
from twinopt.numerics.variation import Bounds
from twinopt.problem.given import GivenPath
from twinopt.problem.outcome import Outcome, Reason
from twinopt.problem.problem import Problem
from twinopt.verify.causality import Obstruction

_EDGES = np.linspace(0, 1, 65) ** 1.01  # of the trip; uneven, to keep round times off the edges
_XI = np.linspace(0, 1, 9)
_END = 1e-11  # of the trip: the path may start and end on a singularity
_JUMPS = "the given path jumps from one place to another at time {:.6g}; join it up"
_OUTSIDE = (
    "at time {:.6g} the given path is undefined or outside the metric's domain; change the path, "
    "or use a chart that covers it"
)
_TOO_FAST = (
    "the given path is as fast as light or faster (it is lightlike or spacelike): (d tau/dt)^2 is "
    "{:.3g} at time {:.6g}, so nothing can follow it; slow it down"
)
_TOO_NEAR = (
    "the given path comes so near the speed of light that rounding hides which is faster; give the "
    "flight by 'legs', which lose no digits to speed"
)
_TOO_INTRICATE = (
    "the given path could not be shown to be slower than light and inside the metric's domain all "
    "the way; shorten the trip, simplify the formula, or give the flight by 'legs'"
)


class _Formula:
    """One problem's path, in the intervals between `_EDGES`."""

    def __init__(self, path: GivenPath, problem: Problem) -> None:
        self.path, self._p = path, problem.p
        self._start, self._duration = problem.start[0, 0], problem.end[0, 0] - problem.start[0, 0]
        self.margins = slice(1 + path.spacetime.domain.numel())  # the first is (d tau/dt)^2
        p = np.repeat(problem.p, len(_EDGES) - 1, axis=0)
        self.scan = Scan(path.variation, self._along, p, None, self._needs, self._at_an_end)

    def _shares(self, xi: Array, among: Array) -> Array:
        return np.asarray(_EDGES[among, None] + np.diff(_EDGES)[among, None] * xi)

    def _along(self, xi: Array, among: Array) -> tuple[Array, Array]:
        t = self._start + self._duration * self._shares(xi, among)[..., None]
        return t, np.broadcast_to(self._duration * np.diff(_EDGES)[among, None, None], t.shape)

    def times(self, stretches: Stretches, fraction: float = 0.5) -> Array:
        """Shape (S, 1)."""
        return self._along(stretches.at(np.array([fraction])).clip(0, 1), stretches.among)[0][:, 0]

    def _at_an_end(self, stretches: Stretches, narrowest: Array | bool = True) -> Array:
        low, high = self._shares(stretches.at(np.arange(2)), stretches.among).T
        return np.asarray((high < _END) | (low > 1 - _END) | narrowest & ((low == 0) | (high == 1)))

    def _needs(self, _: Array, bounds: Bounds) -> tuple[Array, Array]:
        values, centre = bounds.values, bounds.centre
        shown = (values.lo[:, self.margins] > 0).all(axis=1) & ~values.may_be_undefined.any(axis=1)
        # No cutting helps where a margin is within its own rounding of zero.
        lost = ~(centre.lo[:, self.margins] > 0).all(axis=1) | centre.may_be_undefined.any(axis=1)
        return np.asarray(shown), np.asarray(lost)

    def jumps(self, kinks: Stretches) -> Array:
        """The times at which it surely does."""
        before, after = (self.times(kinks, fraction) for fraction in (-0.5, 1.5))
        jumps = self.path.variation.jumps(before, after, self._p)[:, self.margins.stop :]
        return before[jumps.any(axis=1) & ~self._at_an_end(kinks), 0]


@np.errstate(all="ignore")
def impediment(path: GivenPath, problem: Problem) -> Outcome | None:
    """None if bounds show that the path is continuous, timelike and in the domain all the way."""
    formula = _Formula(path, problem)
    cover = formula.scan.cover_all(_XI)
    kinks = cover.stretches[cover.kinked]
    if len(kinks) and len(jumps := formula.jumps(kinks)):
        return Obstruction(Reason.PATH_JUMPS, _JUMPS.format(jumps.min())).outcome()
    if not len(left := cover.stretches[cover.unshown]):
        return None
    bounds, t = path.variation(formula.scan.boxes(left)), formula.times(left)[:, 0]
    narrowest = cover.narrowest[cover.unshown]
    centre, domain = bounds.centre, slice(1, formula.margins.stop)
    # On a kink, as at a spline's knot, the bounds on a derivative hold both of its sides.
    on_kink = narrowest & bounds.kinked.any(axis=1)
    undefined = centre.may_be_undefined.any(axis=1) & ~on_kink
    outside = (centre.hi[:, domain] <= 0).any(axis=1) | undefined
    outside |= narrowest & (bounds.values.lo[:, domain] <= 0).any(axis=1)
    if outside.any():
        return Outcome(Reason.LEAVES_CHART, _OUTSIDE.format(t[outside].min()))
    if centre.hi[worst := centre.hi[:, 0].argmin(), 0] <= 0:
        message = _TOO_FAST.format(centre.hi[worst, 0], t[worst])
        return Obstruction(Reason.SPACELIKE, message).outcome()
    # At a corner the velocity has no value, and at a pole the verifier names the singularity.
    isolated = bounds.kinked[:, 0] | bounds.values.may_be_undefined.any(axis=1)
    if ((centre.lo[:, 0] <= 0) & ~on_kink | narrowest & ~isolated).any():
        return Outcome(Reason.ROUNDING, _TOO_NEAR)
    return None if narrowest.all() else Outcome(Reason.UNRESOLVED, _TOO_INTRICATE)
