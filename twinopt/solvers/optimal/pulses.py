"""Meshes that resolve a metric's narrow pulses and steps before a program sees them.

A node that falls on an unresolved pulse gives it the weight of a whole interval, and an optimiser
would move the nodes there. Interval bounds (`numerics.stretches`) give samples on every feature
that the nodes could miss, whatever functions it is written in. An interval of the mesh is then
halved until a polynomial follows the metric at those samples, which grades the mesh towards the
feature.
"""

from dataclasses import replace

import casadi as ca
import numpy as np

from twinopt.numerics.curve import Curve
from twinopt.numerics.gauss import rule
from twinopt.numerics.kernel import EPSILON, Array, Kernel
from twinopt.numerics.stretches import Scan
from twinopt.numerics.variation import Variation
from twinopt.problem.candidate import COARSE
from twinopt.solvers.optimal.arcs import Arc, ArcChain, values
from twinopt.solvers.optimal.dynamics import Dynamics

_XI = np.linspace(1e-7, 1 - 1e-7, 5)  # of an interval: from which it is enclosed
# Of a component's range along the arc. At 1e-4, the arcs can fail to converge on a steep step
# of tanh within a burn.
_ERROR = 1e-5
_NARROW = 0.03  # of an arc: a feature that needs no shorter interval lies on several nodes anyway
_MOST_EDGES = 128  # new ones on an arc; more mean a wave, which refinement finds by itself


def _compiled(dynamics: Dynamics) -> tuple[Variation, Kernel, Kernel]:
    """The bounds on the metric's components, the event with its derivative from X and dX, and the
    components from X. All are in the solver's chart: a pole of the user's is no feature there."""
    space, x, dX = dynamics.chart.spacetime, dynamics.x, ca.SX.sym("dX", dynamics.X.numel())
    g = ca.vertcat(*ca.tril(space.g).nonzeros())
    events = Kernel([dynamics.X, dX, dynamics.q], [x, ca.jtimes(x, dynamics.X, dX)])
    metric = Kernel([dynamics.X, dynamics.q], [dynamics.at_state(g)])
    return Variation(space.x, space.p, g), events, metric


def _close_samples(flight: ArcChain, variation: Variation, events: Kernel) -> list[Array]:
    """For each arc that takes time, the fractions of it at which a narrow feature may lie."""
    arcs, control = flight.timed, flight.control
    owner = np.repeat(np.arange(len(arcs)), [len(arc.thrust) for arc in arcs])
    left = np.concatenate([arc.edges[:-1] for arc in arcs])
    width = np.concatenate([arc.path.widths for arc in arcs])

    def along(xi: Array, among: Array) -> tuple[Array, Array]:
        xi = np.broadcast_to(xi, (len(among), xi.shape[-1]))
        X, dX = np.empty((2, *xi.shape, control.dynamics.X.numel()))
        for k in np.unique(owner[among]):
            own = owner[among] == k
            intervals = among[own] - np.searchsorted(owner, k)
            _, X[own], dX[own] = arcs[k].path.within(intervals, xi[own])
        x, dx = events(X, dX * width[among, None, None], control.q)
        return x, dx

    # At a singular end the solver's variables are smooth, though the metric is not.
    inner = np.arange(len(owner))[np.s_[1:-1] if control.dynamics.meets_singularity else np.s_[:]]
    scan = Scan(variation, along, np.tile(control.units.p, (len(owner), 1)))
    samples = (v[..., variation.used] for v in along(_XI, inner))
    found = scan.cover(inner, _XI, *samples).stretches
    fractions = left[found.among, None] + width[found.among, None] * found.samples
    return [fractions[owner[found.among] == k].ravel() for k in range(len(arcs))]


def _graded(arc: Arc, samples: Array, metric: Kernel, q: Array) -> Arc:
    """The arc on a mesh that follows the metric at the samples; itself if its own does."""

    def components(fractions: Array) -> Array:
        return metric(values(arc.path, fractions), q)[0]

    if not len(samples):
        return arc
    edges, exact, shortest = arc.edges, components(samples), 1.0
    seen = np.vstack([exact, components(arc.path.local()[0].ravel())])
    allowed = _ERROR * np.ptp(seen, axis=0) + np.sqrt(EPSILON) * np.abs(seen).max(axis=0)
    while len(edges) <= len(arc.edges) + _MOST_EDGES:
        nodes = edges[:-1, None] + np.diff(edges)[:, None] * rule(COARSE).nodes
        errors = np.abs(values(Curve.of(edges, components(nodes)), samples) - exact)
        k = np.unique(np.searchsorted(edges[1:-1], samples[(errors > allowed).any(axis=1)]))
        if not len(k):
            return arc.on(edges, arc.degree) if shortest < _NARROW else arc
        shortest = min(shortest, np.diff(edges)[k].min() / 2)
        edges = np.insert(edges, k + 1, (edges[k] + edges[k + 1]) / 2)
    return arc


def resolved(flight: ArcChain) -> ArcChain | None:
    """The flight on meshes graded towards each narrow feature; None if they resolve them all."""
    dynamics, q = flight.control.dynamics, flight.control.q
    home = dynamics.chart.home
    variation, events, metric = home.derived(("pulses", dynamics), lambda: _compiled(dynamics))
    if not len(variation.used) or flight.intervals <= 2 * dynamics.meets_singularity:
        return None
    samples = dict(zip(flight.timed, _close_samples(flight, variation, events), strict=True))
    arcs = tuple(_graded(a, samples[a], metric, q) if a in samples else a for a in flight.arcs)
    return None if arcs == flight.arcs else replace(flight, arcs=arcs, converged=False)
