"""The data for the verifier's second-order test: the reduced Hessian of the transcription."""

from dataclasses import dataclass, replace

import numpy as np

from twinopt.problem.candidate import SecondVariation
from twinopt.problem.problem import Mission
from twinopt.solvers.optimal.arcs import ArcChain
from twinopt.solvers.optimal.switching import BINDING, switching
from twinopt.solvers.optimal.transcription import Transcription


class _Unregularised(Transcription):
    """Without the proximal term on a wait in orbit, which would add curvature of its own."""

    wait_weight = 0.0


def _least_switching(flight: ArcChain) -> float:
    """The least, over the coasts and the arcs of free thrust, of the greatest size of the
    switching function on the arc."""
    sizes = (
        np.abs(np.linalg.norm(s.primer, axis=-1) - flight.fuel_multiplier).max()
        for arc, s in zip(flight.arcs, switching(flight), strict=True)
        if s and arc.kind in ("coast", "free") and not arc.boundary_constraints
    )
    return float(min(sizes, default=np.inf))


@dataclass(frozen=True)
class TranscribedFlight:
    """A solved flight on one mesh, as a `Discretisation` for its certificate."""

    flight: ArcChain

    @property
    def problem(self) -> Mission:
        return self.flight.control.problem

    @property
    def cost(self) -> float:
        return self.flight.cost

    @property
    def cost_scale(self) -> float:
        return self.flight.cost_scale

    def second_variation(self) -> SecondVariation:
        """With every coordinate varied, also those that a symmetry held fixed in the search.

        Where fuel does not bind, the eldest twin's thrust along a coast costs nothing to first
        order, so it is varied too. The Hessian then shows conjugate points, and decides alone
        whether those coasts are strict optima.
        """
        control, whole = self.flight.control, self.flight.released()
        varies_coasts = control.is_eldest and self.flight.fuel_multiplier < BINDING
        if varies_coasts and control.cap:
            whole = whole.with_arcs(
                replace(arc, kind="free") if arc.kind == "coast" else arc for arc in whole.arcs
            )
        transcription, n = _Unregularised(whole), 1 + whole.control.dynamics.m
        basis, hessian = transcription.program.reduced_hessian(transcription.pack())
        events = np.vstack([slots.states[..., :n].reshape(-1, n) for slots in transcription.slots])
        # A column of the basis has unit length, and so a mean square of 1/len(basis).
        weight = control.authority * len(basis) / len(events)
        return SecondVariation(
            hessian * len(basis),
            basis[events.ravel()] * np.sqrt(weight),
            np.inf if varies_coasts else _least_switching(self.flight),
        )
