"""Why a twin who steers has no flight at all: her stations, her keep constraints or her engine."""

from itertools import pairwise

import casadi as ca
import numpy as np

from twinopt.numerics.enclosure import Enclosure
from twinopt.numerics.intervals import Interval
from twinopt.numerics.kernel import Array
from twinopt.problem.outcome import Outcome, Reason
from twinopt.problem.problem import FOR_EVER, Mission
from twinopt.spacetime.metric import Formula
from twinopt.verify.causality import light_cone, reach
from twinopt.verify.causality.claims import Obstruction
from twinopt.verify.causality.surfaces import with_range
from twinopt.verify.causality.trip import Paths, events_box

_TYPED = 1e-12  # of each coordinate: an event typed to lie on a keep margin is no further off it


def _name(k: int, count: int) -> str:
    return {0: "the start event", count - 1: "the end event"}.get(k, f"waypoint {k}")


def _breach(problem: Mission, events: Array) -> Obstruction | None:
    """A station that breaks a keep constraint whatever its free coordinates are. Those include any
    periodic one whose whole turns are the twin's to choose."""
    space, keep = problem.spacetime, problem.limits.keep
    if not keep.numel():
        return None
    events, p = events.copy(), np.tile(problem.p, (len(events), 1))
    events[-1] += problem.turns[0] * space.periods(problem.p[0])
    events[1 : None if problem.any_winding else -1, space.periodic] = np.nan
    boxes, z = events_box(events, _TYPED * np.abs(events)), ca.vertcat(space.x, space.p)
    margins = space.derived(("keep", Formula.of(space, keep)), lambda: Enclosure(z, keep))
    boxes = Interval(np.hstack([boxes.lo, p]), np.hstack([boxes.hi, p]))
    for k, which in np.argwhere(margins(boxes).hi < 0):
        message = f"{_name(k, len(events))} itself breaks keep constraint {which + 1}; move it"
        return Obstruction(Reason.EVENT_BREAKS_KEEP, f"{message}, or change the constraint")
    return None


def _unreachable(problem: Mission, events: Array) -> Obstruction | None:
    """A station that not even light could reach from the start, or from the station before it."""
    boxes, count = events_box(events), len(events)
    if problem.end_error is not None:
        boxes = events_box(events, np.outer(np.arange(count) == count - 1, problem.end_error))
    # A free time lies between the given ones before and after it.
    latest = np.minimum.accumulate(boxes.hi[::-1, 0])[::-1]
    boxes = with_range(boxes, 0, np.maximum.accumulate(boxes.lo[:, 0]), latest.clip(max=FOR_EVER))
    for i, k in dict.fromkeys([*((0, k) for k in range(1, count - 1)), *pairwise(range(count))]):
        found = light_cone.between(problem.spacetime, problem.p, boxes[[i]], boxes[[k]])
        if found:
            reason = Reason.OUT_OF_REACH if found.reason is Reason.SPACELIKE else found.reason
            message = f"from {_name(i, count)} to {_name(k, count)}, {found.message}"
            return Obstruction(reason, message, found.basis, Paths.ANY_WINDING)
    return None


def ruled_out(problem: Mission) -> Outcome | None:
    """The outcome of one optimised twin, if she is shown to have no flight."""
    events, paths = problem.stations()[0], light_cone.paths_of(problem)
    found = _breach(problem, events) or light_cone.obstruction(problem, paths)
    if problem.waypoints and not found:
        found = _unreachable(problem, events)
    return found.outcome() if found else reach.beyond_the_engine(problem)
