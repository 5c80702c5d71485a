"""A spacetime's light cones, bounded over boxes of events and swept parameters, z = (x, p).

If the gradient of a function S is nowhere spacelike, and S grows towards the future, then no twin
and no light goes to a smaller S. Every proof in this package finds such a function, and checks
g^ab dS_a dS_b <= 0 by interval bounds on the inverse metric.
"""

from functools import cached_property

import casadi as ca
import numpy as np

from twinopt.numerics.enclosure import Enclosure
from twinopt.numerics.factors import cancelled
from twinopt.numerics.graph import nodes
from twinopt.numerics.intervals import Interval
from twinopt.numerics.kernel import Array
from twinopt.spacetime import motion
from twinopt.spacetime.axes import axes_of, polar_angles, radii_of
from twinopt.spacetime.metric import Spacetime

Pinned = tuple[tuple[int, float], ...]
"""Coordinates that are held at given values, as theta is in an orbital plane."""

_STEPWISE = ca.OP_SIGN, ca.OP_FLOOR, ca.OP_CEIL, ca.OP_ATAN2


class Cones:
    def __init__(self, space: Spacetime, pinned: Pinned) -> None:
        self.space, self.n, self.z = space, space.dimension, ca.vertcat(space.x, space.p)
        self.g, self.domain = space.g, space.domain
        for i, value in pinned:
            self.g, self.domain = ca.substitute([self.g, self.domain], [space.x[i]], [ca.SX(value)])
        self._inverse = ca.densify(motion.solve(ca.sparsify(self.g), ca.SX.eye(self.n)))
        self._enclosures: dict[object, Enclosure] = {}

    @staticmethod
    def of(space: Spacetime, pinned: Pinned = ()) -> "Cones":
        return space.derived(("cones", pinned), lambda: Cones(space, pinned))

    def _with_margins(self, formulas: ca.SX) -> Enclosure:
        return Enclosure(self.z, ca.vertcat(formulas, self.domain))

    @cached_property
    def margins(self) -> Enclosure:
        return self._with_margins(ca.SX(0, 1))

    @cached_property
    def _normalised(self) -> ca.SX:
        """g^ab/(-g^tt), which has the same cones, and stays finite on a static horizon. Its
        entries are coordinate velocities of light, and their squares. A null time has g^tt = 0."""
        time = self._inverse[0, 0]
        return self._inverse if time.is_zero() else self._inverse / -time

    @cached_property
    def speeds(self) -> Enclosure:
        """The n^2 entries of the normalised inverse metric, and then the domain's margins."""
        return self._with_margins(cancelled(ca.vec(self._normalised)))

    def bounds(self, box: Interval) -> tuple[Interval, Array]:
        """The normalised inverse metric, (..., n, n), and which boxes lie outside the domain."""
        found, size = self.speeds(box), self.n**2
        lo, hi = (
            v[..., :size].reshape(*v.shape[:-1], self.n, self.n) for v in (found.lo, found.hi)
        )
        return Interval(lo, hi), np.asarray((found.hi[..., size:] <= 0).any(axis=-1))

    @cached_property
    def regular_speeds(self) -> Enclosure:
        """The same as `speeds`, with each angle measured by the arc that it sweeps round its axis,
        so that the entries stay finite there."""
        space, arc = self.space, ca.SX.ones(self.n)
        for axis in radii_of(space):
            x = space.x[axis.coordinate]
            if ca.depends_on(self.g, x):
                arc[[axis.azimuth, *axis.polar]] *= (
                    ca.sin(x) if axis.coordinate in polar_angles(space) else x
                )
        return self._with_margins(cancelled(ca.vec(self._normalised * (arc @ arc.T))))

    @cached_property
    def time_function(self) -> Enclosure:
        """A formula that is not negative where t is a time, g^tt <= 0; and then the margins.

        g^tt = det h/det g, where g may be cut down to the block that holds t, and h is that block's
        spatial part. Along a path, a continuous metric that is nowhere degenerate keeps the
        signature of each block, so det g stays negative, and only det h need be bounded.
        """
        if any(node.op() in _STEPWISE for node, _ in nodes(self.g.nonzeros())):
            return self._with_margins(cancelled(-self._inverse[0, 0]))
        coupled = np.linalg.matrix_power(np.array(ca.DM(self.g.sparsity(), 1)) + np.eye(self.n), 3)
        block = np.flatnonzero(coupled[0])[1:].tolist()
        return self._with_margins(cancelled(ca.det(self.g[block, block]) if block else ca.SX(1)))

    def is_diagonal_in(self, i: int) -> bool:
        """Whether g^ti is zero. Then x^i is spacelike wherever t is a time, and has no horizon."""
        return bool(self._inverse[0, i].is_zero())

    def one_way(self, i: int, sense: int) -> Enclosure:
        """A formula that is not negative where x^i can only change in the `sense`, 1 or -1, as dt
        and sense dx^i lie in one half of the light cone; and then the margins."""
        if (i, sense) not in self._enclosures:
            h = self._inverse
            parts = cancelled(-ca.vertcat(h[i, i], h[0, 0], sense * h[0, i]))
            self._enclosures[i, sense] = self._with_margins(ca.mmin(parts))
        return self._enclosures[i, sense]

    @cached_property
    def chart_limits(self) -> Interval:
        """Shape (n,): each coordinate's range between its axes, beyond which the chart repeats."""
        lo, hi = np.full(self.n, -np.inf), np.full(self.n, np.inf)
        for axis in axes_of(self.space):
            (lo if axis.side > 0 else hi)[axis.coordinate] = axis.value
        return Interval(lo, hi)
