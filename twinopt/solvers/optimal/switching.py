"""What the optimiser reads from its own solution to choose the arcs: the switching function, and
the least margin of each path constraint."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from twinopt.numerics import mesh, roots
from twinopt.numerics.kernel import Array
from twinopt.solvers.optimal.arcs import Arc, ArcChain, unit, values

BINDING, BINDING_PIECEWISE = 1e-8, 1e-4
"""The fuel multiplier above which the fuel bound counts as active, with exact arcs and with
piecewise-constant control. An interior-point method leaves a smaller one on an inactive bound."""

# The least variation of the switching function that violations are measured against. Dividing by
# less would magnify the costates' own errors.
_LEAST_VARIATION = 1e-4
_SAMPLES = np.linspace(0, 1, 17)


@dataclass(frozen=True)
class Switching:
    """The switching function S = |primer| - fuel_multiplier, sampled along one arc.

    The primer vector is what a unit of fuel would gain the objective, spent in each direction.
    Pontryagin's principle asks for full thrust along it where S > 0, and for a coast where S < 0.
    `violation` is what that choice would gain over the thrust that is flown, for each unit of
    thrust, divided by the primer's scale.
    """

    fractions: Array
    primer: Array
    violation: Array


def primer_scale(flight: ArcChain) -> float:
    primers = [arc.primer for arc in flight.timed if arc.primer is not None]
    return max(1.0, *(float(np.linalg.norm(primer, axis=-1).max()) for primer in primers))


@lru_cache(maxsize=2)  # each test of one flight asks for it
def switching(flight: ArcChain) -> list[Switching | None]:
    """For each arc. An impulse has None, as its conditions show in the arcs on either side."""
    scale, cap = primer_scale(flight), flight.control.cap
    if flight.fuel_multiplier > BINDING:
        # The flatter S is, the further fuel could be moved in time, so the more a violation of a
        # given size can gain.
        sizes = [np.linalg.norm(a.primer, axis=-1) for a in flight.timed if a.primer is not None]
        variation = max(np.abs(size - flight.fuel_multiplier).max() for size in sizes) / scale
        scale *= np.sqrt(np.clip(variation, _LEAST_VARIATION, 1))
    found: list[Switching | None] = []
    for arc in flight.arcs:
        if arc.kind == "impulse" or not cap:
            found.append(None)
            continue
        # Under thrust the optimality conditions hold only at the nodes, and refining the mesh
        # controls the error between them. A coast is sampled densely.
        at = arc.path.local(_SAMPLES if arc.kind == "coast" else None)[0].ravel()
        primer, thrust = arc.primer_at(at), arc.thrust_at(at)
        size = np.linalg.norm(primer, axis=-1)
        gain = (primer * unit(thrust)).sum(axis=-1) - flight.fuel_multiplier
        best = np.maximum(size - flight.fuel_multiplier, 0)
        if arc.kind == "singular" and cap < np.inf:
            gain = gain * (np.linalg.norm(thrust, axis=-1) > 1e-6 * min(cap, 1))
        violation = best if arc.kind == "coast" else size if arc.kind == "free" else best - gain
        found.append(Switching(at, primer, violation / scale))
    return found


def switching_violation(flight: ArcChain) -> float:
    return max((float(s.violation.max()) for s in switching(flight) if s), default=0.0)


def lowest_margins(flight: ArcChain) -> list[tuple[float, int, float, int]]:
    """For each path constraint, off its own boundary arcs, and then for each of the domain's: its
    least value, the arc and the fraction of it where that is reached, and its index."""
    control, keeps = flight.control, flight.control.margins.keeps
    found: dict[int, tuple[float, int, float, int]] = {}
    for k, arc in enumerate(flight.arcs):
        if arc.kind == "impulse" or not control.margins.count:
            continue

        def margins(fraction: Array, arc: Arc = arc) -> Array:
            return np.nan_to_num(
                control.margins.at(values(arc.path, fraction), control.margin_q)[0], nan=-1
            )

        at = mesh.survey(arc.edges)
        if keeps:
            at = np.append(at, roots.dips(lambda f: margins(f)[:, :keeps], at, signed=True))
        for index, column in enumerate(margins(at).T):
            if index not in arc.boundary_constraints:
                here = float(column.min()), k, float(at[column.argmin()]), index
                found[index] = min(found.get(index, here), here)
    return list(found.values())
