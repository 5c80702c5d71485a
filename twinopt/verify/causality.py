"""When a search that found no timelike path may say that there is none."""

from collections.abc import Sequence

import casadi as ca
import numpy as np

from twinopt.numerics import features
from twinopt.numerics.kernel import depends
from twinopt.problem import reduction
from twinopt.problem.reduced import ReducedProblem
from twinopt.spacetime import symmetry
from twinopt.spacetime.metric import Spacetime
from twinopt.verify.outcome import Outcome, Reason

_UNIQUE = "space is uniform here, so no other path of this winding is any slower"
_PLANAR = "in one dimension of space, no timelike path joins the ends of such a curve"
_FERMAT = "every climb towards a slower path of this winding came to rest at the same verdict"


def _may_hide_a_shortcut(space: Spacetime) -> bool:
    """A warp bubble or a narrow channel could lie where no search passed."""
    place = space.x[1:]
    sharp = ca.vertcat(features.pulses_of(space.g, place), features.kinks_of(space.g, place))
    return bool(sharp.numel())


def _turns_are_free(reduced: ReducedProblem) -> bool:
    """Round an axis that a path can reach, it makes any number of turns at no cost."""
    problem, held = reduced.problem, dict(reduced.equations.held)
    pair, _ = reduction.angles(problem.spacetime, problem.p[0])
    if not pair or reduced.laps <= 0.5:
        return False
    is_round = reduction.round_spheres(problem, problem.start, problem.end)[0]
    if pair.theta not in held or not is_round:
        return pair.theta not in held
    return symmetry.has_regular_centre(problem.spacetime, is_round, problem.start[0], problem.p[0])


def argument(reduced: ReducedProblem, spacelike: bool, climbs: Sequence[float]) -> str | None:
    """Why the events are not joined by any timelike path, or None if that is not known.

    `spacelike` tells whether a spacelike geodesic joins them. `climbs` holds the ageing at which
    each climb came to rest, in units of the trip's time, or NaN if it did not. By Fermat's
    principle, that is negative at a path along which light comes soonest, and still too late.
    """
    space = reduced.problem.spacetime
    if spacelike and not depends(space.g, space.x[1:]):
        return _UNIQUE
    if spacelike and space.dimension == 2:
        return _PLANAR
    # With no geodesic to show, the climbs must fall short by far more than a polygon's error.
    short = len(climbs) and (np.array(climbs) < (0 if spacelike else -1)).all()
    hidden = space.derived("shortcuts", lambda: _may_hide_a_shortcut(space))
    return _FERMAT if short and not (hidden or _turns_are_free(reduced)) else None


def separated(why: str, rate_squared: float | None, winding: int | None) -> Outcome:
    size = "" if rate_squared is None else f", with (d tau/dt)^2 at most {rate_squared:.2g}"
    message = f"the connecting curve is spacelike or lightlike{size}, and {why}; allow more time"
    return Outcome(Reason.SPACELIKE, message, winding=winding)
