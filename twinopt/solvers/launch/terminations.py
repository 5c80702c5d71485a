"""What a row says of a flight that did not reach its end."""

import numpy as np

from twinopt.problem.outcome import Outcome, Reason
from twinopt.problem.problem import FOR_EVER
from twinopt.solvers.launch.budget import MAX_STEPS
from twinopt.solvers.launch.flight import LegIntegration, Termination
from twinopt.solvers.launch.kicks import FASTEST
from twinopt.verify.advice import accepting

_ROOM = 10  # times an extrapolation's error bound, as another flight's may be that much larger
_SOONER = "end the leg sooner, with 'for' or 'until'"
_CHECK = "check that its 'until' turns from false to true on the way, or give the leg a 'for'"
_CAUSES = {
    Termination.BAD_LEG: (
        Reason.BAD_POINT,
        "has a 'for' that is negative, or a 'kick' that is too large, where it begins; give a "
        f"'for' of zero or more, and a rapidity of at most {FASTEST:g}",
    ),
    Termination.SIDEWAYS: (
        Reason.BAD_POINT,
        "begins on a pole or at a centre, where an angle gives no direction; choose the angles "
        "that point the way, and push straight away from it",
    ),
    Termination.NO_TIME: (
        Reason.BAD_POINT,
        "ends the flight before any time has passed; lengthen a leg",
    ),
    Termination.EDGE: (
        Reason.LEAVES_CHART,
        f"leaves the metric's domain, the region that these coordinates cover; {_SOONER}",
    ),
    Termination.SINGULAR: (
        Reason.LEAVES_CHART,
        "runs into a place where the metric or the thrust is infinite or undefined: a singularity, "
        f"or a horizon that these coordinates cannot cross; {_SOONER}",
    ),
    Termination.ROUNDING: (
        Reason.ROUNDING,
        "ends on a singularity, but rounding in these coordinates hides the last of the way; "
        f"{{}}{_SOONER}",
    ),
    Termination.CHATTERS: (
        Reason.UNRESOLVED,
        "is caught on a switch of its thrust or of the metric, which turns it back from both "
        "sides; end the leg there with 'until', or smooth the switch, as with tanh",
    ),
    Termination.FOR_EVER: (
        Reason.NEVER_ENDS,
        f"had not ended by a proper time of {FOR_EVER:g}; {_CHECK}",
    ),
    Termination.NEVER: (Reason.NEVER_ENDS, f"shows no sign of ending, and was given up; {_CHECK}"),
    Termination.TOO_FAST: (
        Reason.NEVER_ENDS,
        "had not ended when its Lorentz factor, or the metric, grew too large to compute with; "
        f"{_SOONER}",
    ),
    Termination.TOO_LONG: (
        Reason.UNRESOLVED,
        f"is too long: at its pace it would pass the limit of {MAX_STEPS} steps; shorten it, or "
        "smooth a thrust that chatters or diverges",
    ),
}


def explained(flight: LegIntegration, member: int) -> Outcome:
    """Its `proper_time` and `end` say how far the flight got."""
    termination, leg = flight.terminations[member]
    reason, cause = _CAUSES[termination]
    clock, end = flight.totals[member, -1], flight.end[member].tolist()
    if termination is Termination.ROUNDING:
        cause = cause.format(accepting(_ROOM * flight.rest_error[member, -1] / clock))
    event = dict(zip(flight.space.names, end, strict=True))
    return Outcome(reason, f"leg {leg + 1} {cause}", float(clock), end=event)


def too_sensitive(share: float) -> Outcome:
    """For a flight whose end differs by this share of the way between two integrations."""
    return Outcome(
        Reason.ROUNDING,
        f"rounding leaves the flight's end uncertain by {min(share, 1):.0e} of its length, as on "
        "an unstable orbit, where an 'until' is barely met, or where large coordinates cancel; "
        f"{accepting(share)}shorten the flight",
    )


def cut_short(flight: LegIntegration, member: int) -> str | None:
    """What a solved row says if its end, on a singularity, is less sure than the tolerance."""
    error = flight.rest_error[member, : flight.n]
    if (
        not error.any()
        or (share := np.max(error / flight.extent[member])) <= flight.problem.tolerance
    ):
        return None
    return (
        f"rounding near the singularity leaves the end and the lag unsure by {share:.0e} of the way"
    )
