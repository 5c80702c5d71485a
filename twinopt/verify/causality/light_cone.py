"""Whether one event lies outside the future of another, so that not even light joins them."""

from collections.abc import Iterator
from functools import partial

import casadi as ca
import numpy as np

from twinopt import progress
from twinopt.numerics.enclosure import Truth
from twinopt.numerics.intervals import Interval
from twinopt.numerics.kernel import Array, depends
from twinopt.problem import windings
from twinopt.problem.outcome import Outcome, Reason
from twinopt.problem.problem import FOR_EVER, Problem
from twinopt.spacetime import observers
from twinopt.spacetime.axes import polar_angles
from twinopt.spacetime.metric import Spacetime
from twinopt.verify.causality import flat, surfaces
from twinopt.verify.causality.claims import Obstruction, behind_horizon, too_late
from twinopt.verify.causality.fronts import Fronts
from twinopt.verify.causality.shortcuts import Places, fast_places
from twinopt.verify.causality.trip import Paths, Trip, events_box, exact_sphere

_HALF_TURN_ROUNDING = 1e-12  # of a turn
_ALONG = np.linspace(0, 1, 33)[:, None, None]
_TIME_UNDECIDED = (
    "That is proved but for one condition, that time never runs backwards, which held wherever it "
    "was tried"
)


def _looks_timelike(
    space: Spacetime, p: Array, start: Interval, end: Interval, paths: Paths
) -> bool:
    """Whether the straight line is timelike at some samples, which spares trying for a proof."""
    first = start.middle
    step = first.clip(end.lo, end.hi) - first
    step[:, 0] = end.hi[:, 0] - first[:, 0]
    if paths is Paths.ANY_WINDING:
        step -= windings.nearest(step, space.periods(p)) * space.periods(p)
    x = first + _ALONG * step
    is_timelike = observers.rate_squared(space.metric(x, p), step) > 0
    return bool((is_timelike.all(axis=0) & (step[:, 0] > 0)).any())


def _is_wound(space: Spacetime, p: Array, start: Interval, end: Interval, paths: Paths) -> bool:
    """Whether a given winding asks for more than half a turn."""
    gap = (end - start)[:, space.periodic]
    least = np.abs(np.clip(0, gap.lo, gap.hi))
    is_far = least > space.periods(p)[:, space.periodic] * (0.5 + _HALF_TURN_ROUNDING)
    return paths is not Paths.ANY_WINDING and bool(is_far.any())


def _posed(space: Spacetime, p: Array, start: Interval, end: Interval, paths: Paths) -> list[Trip]:
    """Under spherical symmetry no path sweeps less than the shortest angle. A given winding may
    ask for more azimuth than that, which can be bounded if the poles are out of reach."""
    trips = [Trip.of(space, p, start, end, paths, spherical=True)]
    if (
        exact_sphere(space)
        and paths is Paths.GIVEN_WINDING
        and _is_wound(space, p, start, end, paths)
    ):
        trips.append(Trip.of(space, p, start, end, paths, spherical=False))
    return list(filter(None, trips))


def _horizon(trip: Trip) -> Obstruction | None:
    box = trip.extent
    if trip.time_order is not Truth.PROVED:
        box = surfaces.with_range(box, 0, -FOR_EVER, FOR_EVER)
    if not (found := surfaces.horizon(trip.cones, box, trip.start, trip.ends[0])):
        return None
    return behind_horizon(trip.cones.space.names[found.coordinate], found.sense, found.value)


def _diamond(trip: Trip, end: Interval) -> Interval | None:
    fronts = Fronts(trip.cones, trip.start, end, trip.extent)
    return fronts.diamond(fronts.enclosing()) if end.hi[0] > trip.start.lo[0] else None


def _diamonds(trip: Trip) -> Iterator[Interval]:
    """Boxes that together hold every path; so none, if there is no path. A search asks for them
    again after a proof has failed, so they are kept."""
    for end in trip.ends:
        key = (
            "diamond",
            trip.cones,
            np.array([trip.start.lo, trip.start.hi, end.lo, end.hi]).tobytes(),
        )
        if box := trip.cones.space.derived(key, partial(_diamond, trip, end)):
            yield box


def between(
    space: Spacetime, p: Array, start: Interval, end: Interval, paths: Paths = Paths.ANY_WINDING
) -> Obstruction | None:
    """What keeps every twin and all light from going from the start to the end, for each of B pairs
    of boxes, (B, n), with the swept parameters p, (B, k). None if nothing is shown to."""
    with np.errstate(all="ignore"):
        if _looks_timelike(space, p, start, end, paths):
            return None
        with progress.searching("bounds on the light cones"):
            for trip in _posed(space, p, start, end, paths):
                # A geodesic stays in the plane of its events only under spherical symmetry.
                is_general = paths is not Paths.IN_PLANE or exact_sphere(space)
                if is_general and (horizon := _horizon(trip)):
                    return horizon
                if trip.time_order is not Truth.REFUTED and not any(_diamonds(trip)):
                    late = too_late(paths, _is_wound(space, p, start, end, paths))
                    late = late if is_general else late.off_the_plane()
                    is_sure = trip.time_order is Truth.PROVED
                    return late if is_sure else late.by_search(_TIME_UNDECIDED)
    return None


def _events(problem: Problem, paths: Paths) -> tuple[Spacetime, Array, Interval, Interval, Paths]:
    space, error = problem.spacetime, 0.0 if problem.end_error is None else problem.end_error
    end = problem.end + problem.turns * space.periods(problem.p)
    return space, problem.p, events_box(problem.start), events_box(end, error), paths


def winds_round_a_pole(problem: Problem) -> bool:
    """Whether a twin who may leave the plane of her events could make the turns of her given
    winding next to a pole, where they cost nothing."""
    is_given = polar_angles(problem.spacetime) and not problem.any_winding
    return bool(is_given and _is_wound(*_events(problem, Paths.GIVEN_WINDING)))


def paths_of(problem: Problem, is_planar: bool = False) -> Paths:
    """`is_planar` tells whether the twin stays in the plane of her events."""
    if problem.any_winding:
        return Paths.ANY_WINDING
    return Paths.IN_PLANE if is_planar and winds_round_a_pole(problem) else Paths.GIVEN_WINDING


def obstruction(problem: Problem, paths: Paths) -> Obstruction | None:
    """What is shown to keep every member of the problem from joining its two events."""
    space, events = problem.spacetime, _events(problem, paths)
    if depends(space.g, space.x) or np.isnan(problem.end).any():
        return between(*events)
    return too_late(paths, _is_wound(*events)) if flat.is_beyond_light(problem) else None


def places_to_search(problem: Problem, paths: Paths, lateness: float) -> Places:
    """The events through which a search for the quickest light must pass before it may say that
    light is too late, as it seems to be by the share `lateness` of its time."""
    space = problem.spacetime
    none = np.empty((0, space.dimension))
    if not depends(ca.veccat(space.g, space.domain), space.x[1:]):
        return Places(none, True)
    with np.errstate(all="ignore"), progress.searching("bounds on shortcuts"):
        trips = _posed(*(events := _events(problem, paths)))
        if not trips or (trip := trips[-1]).time_order is Truth.REFUTED:
            return Places(none, False)
        # Half a turn gains nothing by passing close to an axis, but further turns cost less there.
        speeds = trip.cones.speeds if _is_wound(*events) else trip.cones.regular_speeds
        found = [
            fast_places(speeds, space.dimension, box, trip.start.middle, lateness)
            if (box.width[speeds.used] < FOR_EVER / 2).all()
            else Places(none, False)
            for box in _diamonds(trip)
        ]
    return Places(np.vstack([none, *(f.events for f in found)]), all(f.complete for f in found))


def by_search(problem: Problem, paths: Paths) -> Obstruction:
    """For a search that has passed through all the `places_to_search`, and found light too late."""
    return too_late(paths, _is_wound(*_events(problem, paths))).by_search()


def out_of_order(problem: Problem, message: str) -> list[Outcome]:
    """For members whose end, or a waypoint, is at an earlier time than an event before it. That
    rules out a path only where time cannot run backwards, as it can in Goedel's universe."""
    with np.errstate(all="ignore"):
        space, p, start, end, paths = _events(problem, Paths.GIVEN_WINDING)
        trip = Trip.of(space, p, start, end, paths, spherical=True)
        order = trip.time_order if trip else Truth.REFUTED
    if order is Truth.REFUTED and len(problem) > 1:
        half = len(problem) // 2
        return out_of_order(problem[:half], message) + out_of_order(problem[half:], message)
    if order is Truth.REFUTED:
        remark = "A path back in time is not ruled out in this spacetime, but none is sought"
        return [Outcome(Reason.BAD_POINT, f"{message}. {remark}")]
    found = Obstruction(Reason.END_BEFORE_START, message)
    return [(found if order is Truth.PROVED else found.by_search(_TIME_UNDECIDED)).outcome()] * len(
        problem
    )
