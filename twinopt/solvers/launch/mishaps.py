"""What a row says of a flight that did not reach its end."""

import numpy as np

from twinopt.solvers.launch.flight import Flight, Mishap
from twinopt.solvers.launch.kicks import FASTEST
from twinopt.solvers.launch.patience import MAX_STEPS
from twinopt.verify.outcome import Outcome, Reason
from twinopt.verify.verdict import LOOSEST

_SOONER = "end the leg sooner, with 'for' or 'until'"
_CAUSES = {
    Mishap.BAD_LEG: (
        Reason.BAD_POINT,
        "cannot begin {where}: its 'for' must not be negative, and a kick's rapidity must be at "
        f"most {FASTEST:g}",
    ),
    Mishap.SIDEWAYS: (
        Reason.BAD_POINT,
        "begins on a pole or at a centre, {where}, where an angle gives no direction; choose the "
        "angles that point the way, and push straight away from it",
    ),
    Mishap.NO_TIME: (
        Reason.BAD_POINT,
        "ends the flight before any time has passed; lengthen a leg",
    ),
    Mishap.EDGE: (Reason.LEAVES_CHART, f"leaves the metric's domain {{where}}; {_SOONER}"),
    Mishap.SINGULAR: (
        Reason.LEAVES_CHART,
        "cannot be followed beyond a singularity of the chart, the spacetime or the thrust, "
        f"{{where}}; {_SOONER}",
    ),
    Mishap.FOR_EVER: (
        Reason.NEVER_ENDS,
        "never ends: it is still going {where}; its end must turn from false to true on the way, "
        "so check it, or bound the leg with 'for'",
    ),
    Mishap.NEVER: (
        Reason.NEVER_ENDS,
        "shows no sign of ending, and was given up {where}; its end must turn from false to true "
        "on the way, so check it, or bound the leg with 'for'",
    ),
    Mishap.TOO_FAST: (
        Reason.NEVER_ENDS,
        f"had not ended when its Lorentz factor grew past all bounds, {{where}}; {_SOONER}",
    ),
    Mishap.TOO_LONG: (
        Reason.UNRESOLVED,
        f"would take more than the limit of {MAX_STEPS} steps, and was given up {{where}}; "
        "shorten it, or smooth a thrust that chatters or diverges there",
    ),
}


def explained(flight: Flight, member: int) -> Outcome:
    mishap, leg = flight.mishaps[member]
    reason, cause = _CAUSES[mishap]
    x = flight.x[member]
    # What is left of a zero, such as the r of a singularity, is shown as one.
    x = np.where(np.abs(x) < 1e-12 * np.abs(flight.problem.start[member]) + 1e-30, 0, x)
    event = ", ".join(f"{k} = {v:.6g}" for k, v in zip(flight.space.names, x, strict=True))
    where = f"at tau = {flight.clock[member]:.6g} ({event})"
    return Outcome(reason, f"leg {leg + 1} {cause.format(where=where)}")


def too_sensitive(share: float) -> Outcome:
    """For a flight whose end differs by this share of the way between two integrations."""
    remedy = ", or raise 'tolerance' above that" if share < LOOSEST / 2 else ""
    return Outcome(
        Reason.ROUNDING,
        f"rounding leaves the flight's end uncertain by {min(share, 1):.0e} of its length, as on "
        f"an unstable orbit or where an 'until' is barely met; shorten the flight{remedy}",
    )


def cut_short(flight: Flight, member: int) -> str | None:
    """What a solved row says if its end is further from a singularity than the tolerance."""
    if not flight.left_out[member].any():
        return None
    share = np.max(flight.left_out[member, :-1] / flight.extent[member])
    if share <= flight.problem.tolerance:
        return None
    return (
        f"rounding stops the flight short of the singularity by {share:.0e} of its way; the "
        "error covers the proper time that is left"
    )
