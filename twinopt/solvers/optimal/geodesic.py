"""The shortcut: where free fall is allowed and nothing is older, no thrust need be sought."""

from dataclasses import replace

import numpy as np

from twinopt.numerics import roots
from twinopt.numerics.kernel import Array, Kernel
from twinopt.problem.problem import Problem
from twinopt.solvers.census import take_census
from twinopt.solvers.optimal.mission import Mission
from twinopt.spacetime import observers
from twinopt.spacetime.metric import Spacetime
from twinopt.verify.outcome import Outcome, Reason
from twinopt.verify.timed_worldline import Worldline

_MATCHED = 1e-8  # a kick of less rapidity, over the trip's own, is the geodesic's own error

GROWING = (
    "proper time keeps growing as the twin flies further, so there is no maximum to report; "
    "bound the flight with max_acceleration, max_fuel or keep, or fix an earlier end time"
)


def keep_margins(spacetime: Spacetime, mission: Mission, x: Array, p: Array) -> Array:
    kernel, _ = spacetime.derived(
        ("keep", id(mission.keep)),
        lambda: (Kernel([spacetime.x, spacetime.p], [mission.keep]), mission.keep),
    )
    return kernel(x, p)[0]


def _keeps_clear(spacetime: Spacetime, mission: Mission, trip: Problem, path: Worldline) -> bool:
    if not mission.keep.numel():
        return True
    first, last = path.span

    def margins(s: Array) -> Array:
        x = path.at(first + s * (last - first)).position
        return keep_margins(spacetime, mission, x, trip.p[0])

    values = margins(roots.with_dips(margins, np.linspace(0, 1, 2049), signed=True))
    return bool((values >= -1e-11 * np.abs(values).max(axis=0)).all())


def _kicks(
    spacetime: Spacetime, mission: Mission, trip: Problem, path: Worldline
) -> tuple[tuple[float, float], ...]:
    """When, and by how much, the geodesic's velocity differs from the given ones."""
    ends, kicks = path.at(path.span), []
    metrics = spacetime.metric(ends.position, trip.p[0])
    own = ends.four_velocity / ends.four_velocity[:, :1]
    speed = max(
        observers.rapidity(g, observers.reference_velocity(g), v)
        for g, v in zip(metrics, own, strict=True)
    )
    for s, g, v, given in zip((0.0, 1.0), metrics, own, mission.velocities, strict=True):
        size = 0.0 if given is None else observers.rapidity(g, v, np.append(1, given))
        if size > _MATCHED * speed + 1e-15:
            kicks.append((s, size))
    return tuple(kicks)


def _flown(spacetime: Spacetime, mission: Mission, trip: Problem, found: Outcome) -> Outcome | None:
    """The geodesic as this twin would fly it, if its limits let it."""
    assert found.worldline
    kicks = _kicks(spacetime, mission, trip, found.worldline)
    fuel = sum((size for _, size in kicks), 0.0)
    if (
        (kicks and mission.max_acceleration is not None)
        or (mission.max_fuel is not None and fuel > mission.max_fuel * (1 + 1e-12))
        or not _keeps_clear(spacetime, mission, trip, found.worldline)
    ):
        return None
    return replace(
        found,
        fuel=fuel,
        peak_acceleration=None if kicks else 0.0,
        switch_times=(),
        worldline=replace(found.worldline, _kicks=kicks),
    )


def without_engine(spacetime: Spacetime, mission: Mission, trip: Problem) -> Outcome | None:
    """The best of the geodesics that meet the mission, if any is found."""
    census = take_census(spacetime, trip, not mission.any_winding)
    found = [outcome for outcome in census.outcomes if outcome.status == "solved"]
    for outcome in found if mission.maximise else found[::-1]:
        if flown := _flown(spacetime, mission, trip, outcome):
            return replace(flown, message=f"with no thrust, the best geodesic; {census.ending}")
    return None


def longest_geodesic(spacetime: Spacetime, mission: Mission, trip: Problem) -> Outcome | None:
    """The answer for the eldest twin, if the longest geodesic settles it."""
    census = take_census(spacetime, trip, not mission.any_winding, maxima_only=True)
    best, peak = census.outcomes[0], census.highest
    unlimited = mission.max_acceleration is None and mission.max_fuel is None
    if peak and not peak.reached and peak.ageing > 1.01 * (best.proper_time or 0):
        growing = unlimited and not mission.keep.numel() and np.abs(peak.curve.z).max() > 100
        return Outcome(Reason.UNBOUNDED, GROWING) if growing else None
    if best.status != "solved" or (peak and peak.ageing > 1.01 * (best.proper_time or 0)):
        return None
    if best.conjugate_times is None or best.conjugate_times:
        return None
    if not (flown := _flown(spacetime, mission, trip, best)):
        return None
    how = ", joined by instant kicks" if flown.fuel else ""
    message = (
        f"the longest geodesic found{how}: a local maximum, with no conjugate point on the way"
    )
    return replace(flown, message=message)
