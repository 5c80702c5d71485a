"""Where to sample collocated paths, so that no narrow feature of their equations goes unseen."""

from dataclasses import dataclass

import casadi as ca
import numpy as np

from twinopt.numerics.curve import Curve
from twinopt.numerics.kernel import Array, Kernel
from twinopt.numerics.stretches import Scan
from twinopt.numerics.variation import Variation
from twinopt.problem.equations import Equations
from twinopt.spacetime.metric import Formula, Spacetime

# Of each interval: about as dense as its nodes, and clear of a kink at its edges.
_XI = np.concatenate([[1e-7], (1 - np.cos(np.pi * np.arange(1, 10) / 10) + 0.01) / 2, [1 - 1e-7]])


@dataclass(frozen=True)
class CloseSamples:
    """Each is (K,): a path of the batch, an s on it, and how much a defect there counts."""

    path: Array
    s: Array
    weight: Array

    def on(self, curve: Curve) -> tuple[Array, Array, list[Array]]:
        """The interval of a mesh that holds each, its xi there, and s, y, y' and y''."""
        interval, xi = curve.locate(self.s)
        state = curve.within(self.path * len(curve.widths) + interval, xi[:, None])
        return interval, xi, [values[:, 0] for values in state]


def _variation(space: Spacetime, acceleration: Formula | None) -> Variation:
    terms = [] if acceleration is None else [acceleration.within(space)]
    return Variation(space.x, space.p, ca.vertcat(*ca.tril(space.g).nonzeros(), *terms))


def _events(equations: Equations) -> Kernel:
    """x in the user's chart, and dx/ds."""
    chart, (s, y, w, _) = equations.chart, equations.symbols
    x = ca.substitute(chart.to_home, chart.spacetime.x, equations.x)
    return Kernel(equations.symbols, [x, ca.jtimes(x, ca.vertcat(s, y), ca.vertcat(1, w))])


def close_samples(equations: Equations, curve: Curve, q: Array) -> CloseSamples:
    """For a batch of curves with constants q. There are none where the nodes see everything."""
    space, acceleration, widths = equations.chart.home, equations.acceleration, curve.widths
    variation = space.derived(("variation", acceleration), lambda: _variation(space, acceleration))
    if not len(variation.used):
        return CloseSamples(np.empty(0, int), np.empty(0), np.empty(0))
    events = space.derived(("events", equations), lambda: _events(equations))

    def along(xi: Array, among: Array) -> tuple[Array, Array]:
        path, interval = np.divmod(among, len(widths))
        x, dx = events(*curve.within(among, xi)[:3], q[path, None])
        return x, dx * widths[interval, None, None]

    p = q[:, 1 + 2 * space.dimension :][:, : space.p.numel()]
    stretches = Scan(variation, along, np.repeat(p, len(widths), axis=0)).cover_all(_XI).stretches
    path, interval = np.divmod(stretches.among[:, None], len(widths))
    s = curve.edges[interval] + widths[interval] * stretches.samples
    parts = np.broadcast_arrays(path, s, stretches.weights[:, None])
    return CloseSamples(*(part.ravel() for part in parts))
