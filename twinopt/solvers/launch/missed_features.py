"""Narrow features that a flight's steps have missed, and the steps that would resolve them."""

import numpy as np

from twinopt.numerics.kernel import Array
from twinopt.solvers.launch.flight import LegIntegration
from twinopt.solvers.launch.trajectory import Mesh, sampled
from twinopt.verify.between import Between
from twinopt.verify.resolution import resolution
from twinopt.verify.survey import Survey

_MOST = 5000  # a flight that needs more of them is failing for some other reason


def nodes_needed(flight: LegIntegration, member: int) -> Array:
    """Proper times at which steps should end, within the steps that the verifier faults."""
    track = flight.track(np.array([member]))
    flown = sampled(flight, track, Mesh.of(track))
    survey = Survey(flight.problem[member], flown)
    cover = Between(survey, np.flatnonzero(resolution(survey).excess > 1)).cover
    stretches = cover.stretches[~cover.narrowest]
    nodes = flown.clock[stretches.among] + flown.width[stretches.among] * stretches.low
    return np.unique(nodes)[:_MOST]
