"""The twins' paths, sampled for the page: to be drawn, and to be played."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from twinopt.config.plans.base import Plan
from twinopt.config.plans.two_event import Given
from twinopt.explore.frame import Frame
from twinopt.numerics.kernel import Array
from twinopt.problem.outcome import Outcome
from twinopt.problem.worldline import Samples, Worldline
from twinopt.report.figures import scene
from twinopt.report.figures.palette import GREY, shift_colours
from twinopt.report.figures.projections import exhaust
from twinopt.report.text.labels import thinned
from twinopt.report.text.samples import resolved
from twinopt.solvers.two_event.tracking import ACCURACY, Estimate
from twinopt.spacetime import observers
from twinopt.study.outcomes import problem_at
from twinopt.study.results import Row, Signal, measures

State = Literal["confirmed", "provisional", "pending"]
"""SolvedTwin cold, as `twinopt run` would; solved warm; or not yet solved for these events."""

_SAMPLES, _PER_LAP = 160, 80  # with fewer, a curve would show its corners
_RAY_POINTS = 20_000  # for all rays together
_DIGITS = 5  # of the picture's size; a screen shows fewer


@dataclass(frozen=True, eq=False)
class PageTrack:
    """One row, without its worldline, and what can be drawn of it. A given path has `events` even
    if nobody can fly it. `marks` are events, each with its kind."""

    row: Row
    events: Array | None = None
    at: Samples | None = None
    spacelike: Array | None = None
    marks: Sequence[tuple[str, Array]] = ()
    state: State = "pending"


def unsolved(twin: Plan) -> PageTrack:
    return PageTrack(Row("", twin.name, {}, "failed"))


def _flown(twin: Plan, row: Row, worldline: Worldline, p: Array) -> PageTrack:
    at = resolved(worldline, _SAMPLES, _PER_LAP, twin.spacetime.periods(p))
    drawn = scene.Track(row, worldline, at, name="", colour="", marker="")
    marks = [
        (kind, event)
        for kind, ages in drawn.moments.items()
        if kind != "waypoint"  # which is a handle
        for event in drawn.events_at(ages)
    ]
    return PageTrack(replace(row, worldline=None), at.position, at, marks=marks)


def _unflown(twin: Given, row: Row, p: Array) -> PageTrack:
    trip = problem_at(twin, p[None])
    x, v = twin.along(np.linspace(trip.start[0, :1], trip.end[0, :1], _SAMPLES), p)
    if not np.isfinite(x).all() or x[-1, 0] <= x[0, 0]:
        return PageTrack(row)
    rate2 = observers.rate_squared(twin.spacetime.metric(x, p), v)
    inside = (twin.spacetime.margins(x, p) > 0).all(axis=1)
    return PageTrack(row, x, spacelike=inside & (rate2 <= 0))


def tracks_of(twin: Plan, outcomes: Sequence[Outcome], p: Array) -> list[PageTrack]:
    tracks = []
    for outcome in outcomes:
        row = Row("", twin.name, {}, *measures(outcome, twin.setting.unit))
        if row.worldline:
            tracks.append(_flown(twin, row, row.worldline, p))
        else:
            tracks.append(_unflown(twin, row, p) if isinstance(twin, Given) else PageTrack(row))
    return tracks


def estimated(twin: Plan, found: Estimate) -> PageTrack:
    """Its row only feeds the ranking, which shows it as provisional."""
    unit, at = twin.setting.unit, found.at
    at = replace(at, time=at.time / unit, proper_time=at.proper_time / unit)
    age, lag = float(at.proper_time[-1]), found.lag / unit
    row = replace(
        unsolved(twin).row,
        status="solved",
        proper_time=age,
        error=ACCURACY * min(age, abs(lag) or age),
        lag=lag,
        fuel=found.fuel,
        peak_acceleration=float(at.felt_acceleration.max()),
        end=dict(zip(twin.spacetime.names, found.reduced.problem.end[0].tolist(), strict=True)),
    )
    return PageTrack(row, at.position, at)


def _points(frame: Frame, x: Array) -> list[Any]:
    """Rounded, as most of a message's length and of its time would go on unseen digits."""
    size = (frame.view.high - frame.view.low).min()
    points = np.nan_to_num(frame.project(x)).round(_DIGITS - int(np.log10(size)))
    return list(points.tolist())


def path_of(
    frame: Frame, track: PageTrack, strongest: float, tick: float | None, by_time: bool
) -> dict[str, Any]:
    """`strongest` is the felt acceleration that gets the longest flame, and `tick` the proper time
    between the dots on the path, if it is to have any. It is played `by_time`, or by her clock."""
    x, at, layout = track.events, track.at, frame.layout
    assert x is not None
    marks = [{"kind": kind, "at": _points(frame, event[None])[0]} for kind, event in track.marks]
    path = {
        "points": _points(frame, x),
        "beyond": layout.is_beyond(x).tolist() if frame.kind == "orbit" else [],
        "spacelike": [] if track.spacelike is None else track.spacelike.tolist(),
        "marks": marks,
    }
    if at is None:
        return path
    if tick:
        ages = np.arange(tick, at.proper_time[-1], tick)
        ticks = np.column_stack([np.interp(ages, at.proper_time, column) for column in x.T])
        marks[:0] = [{"kind": "tick", "at": point} for point in _points(frame, ticks)]
    if track.state == "pending":
        return path
    power = np.nan_to_num(at.felt_acceleration / strongest * bool(track.row.fuel), posinf=1)
    way = np.zeros((len(x), 2))
    if power.any():
        ranges = frame.view.high - frame.view.low
        way = exhaust(layout, frame.view.project, at, layout.p, ranges).round(2) * ranges
    flight = {
        "times": at.time if by_time else at.proper_time,
        "ages": at.proper_time,
        "power": power.round(4),
        "exhaust": way,
    }
    return path | {name: values.tolist() for name, values in flight.items()}


def rays_of(frame: Frame, signals: Sequence[Signal]) -> Iterator[dict[str, Any]]:
    for signal in signals:
        if signal.ray is not None and len(signal.ray) > 1:
            x = np.array(thinned(list(signal.ray), max(_RAY_POINTS // len(signals), 2)))
            ratio = signal.frequency_ratio
            yield {
                "to": signal.receiver,
                "points": _points(frame, x),
                "times": (x[:, 0] / frame.layout.scenario.unit).tolist(),
                "colour": shift_colours(np.array([ratio]))[0] if ratio else GREY,
            }
