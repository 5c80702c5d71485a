"""Meshes that resolve a metric's narrow pulses and steps before a program sees them.

A node that falls on an unresolved pulse gives it the weight of a whole interval, and an optimiser
would steer the nodes there.
"""

from dataclasses import replace

import numpy as np

from twinopt.numerics import features, mesh, roots
from twinopt.numerics.kernel import Array, Kernel
from twinopt.solvers.optimal.arcs import Arc, ArcChain, values
from twinopt.solvers.optimal.dynamics import Dynamics

_FELT = 20.0  # an argument that stays further from zero makes a tail, and no pulse
_PROBES = 0.7 ** np.arange(1, 50)  # of an arc: the widths that are tried
_NARROW = 0.03  # of an arc: a wider pulse lies on several nodes of any mesh
_GRADES = np.array([-16, -8, -4, -2, -1, 0, 1, 2, 4, 8, 16])  # edges, in widths from the middle
_MOST = 6  # on one arc; more are a wave, which refinement finds by itself


def _arguments(dynamics: Dynamics) -> Kernel | None:
    """Each changes by about one across its pulse."""
    home = dynamics.chart.home
    found = dynamics.at_state(dynamics.chart.pulled_back(features.pulses_of(home.g, home.x)))
    return Kernel([dynamics.X, dynamics.q], [found]) if found.numel() else None


def _edges(arc: Arc, kernel: Kernel, q: Array) -> Array:
    """Those that the arc's mesh lacks."""

    def arguments(fraction: Array) -> Array:
        return kernel(values(arc.path, fraction), q)[0]

    at, found = mesh.survey(arc.edges), []
    size = np.pad(np.nan_to_num(np.abs(arguments(at)), nan=np.inf), ((1, 1), (0, 0)), "edge")
    for k, which in np.argwhere((size[1:-1] < size[:-2]) & (size[1:-1] <= size[2:])):
        middle, reach = at[k], np.ptp(at[max(k - 1, 0) : k + 2])
        while reach > _PROBES[-1]:
            near, reach = np.clip(middle + reach * np.linspace(-1, 1, 33), 0, 1), reach / 16
            middle = near[np.abs(arguments(near)[:, which]).argmin()]
        least = arguments(np.array([middle]))[0, which]
        change = np.abs(arguments(middle + np.outer([-1, 1], _PROBES))[..., which] - least)
        width = np.min(_PROBES[change.max(axis=0) > 1], initial=np.inf)
        if abs(least) < _FELT and width < _NARROW:
            edges = middle + width * _GRADES
            intervals = arc.path.widths[np.searchsorted(arc.edges[1:-1], edges)]
            allowed = (1 + arc.degree / 4) * width * np.maximum(np.abs(_GRADES), 1)
            found.append(edges[(intervals > allowed) & (edges > 0) & (edges < 1)])
    return np.concatenate([[], *found * (len(found) <= _MOST)])


def resolved(flight: ArcChain) -> ArcChain | None:
    """On meshes graded towards each narrow pulse, if there is any that they do not resolve."""
    dynamics, arcs = flight.control.dynamics, list(flight.arcs)
    kernel = dynamics.chart.home.derived(("pulses", dynamics), lambda: _arguments(dynamics))
    for k, arc in enumerate(arcs):
        if kernel and arc.kind != "impulse" and len(new := _edges(arc, kernel, flight.control.q)):
            inner = roots.distinct(np.append(arc.edges[1:-1], new))
            arcs[k] = arc.on(np.concatenate([[0], inner, [1]]), arc.degree)
    same = all(new is old for new, old in zip(arcs, flight.arcs, strict=True))
    return None if same else replace(flight, arcs=tuple(arcs), converged=False)
