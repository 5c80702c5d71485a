"""Plots against time: the twins' engines and their clocks."""

from collections.abc import Callable
from operator import attrgetter
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from twinopt.numerics.kernel import Array
from twinopt.problem.worldline import Samples
from twinopt.report.figures import palette, style
from twinopt.report.figures.scene import Scene, Track
from twinopt.report.figures.style import Entries
from twinopt.report.text.labels import with_unit
from twinopt.report.text.quantities import is_launched

_MOMENTS: dict[str, tuple[str, dict[str, Any]]] = {
    "thrust switches": ("switch", {"ls": palette.DOTTED, "lw": 1, "zorder": 1}),
    "kick": ("instant kick", {"lw": 2, "marker": "^"}),
    "waypoint": ("waypoint", {"lw": 0.7, "marker": "s", "mfc": "white"}),
}
_LOG_RATIO = 100  # a clock that reads this many times less than another shows only on log axes


def _by_own_clock(scene: Scene) -> bool:
    """Legs are timed by the twin's own clock, and so is a flight that goes back in time."""
    burning = [track for track in scene.tracks if track.row.fuel]
    launched = any(is_launched(scene.scenario, track.row.twin) for track in burning)
    return launched or not all(track.runs_forward for track in scene.tracks)


def _line(
    ax: Axes, track: Track, times: Array, values: Array, dashes: Any = "-", **look: Any
) -> None:
    middle = [int(np.abs(times - times[[0, -1]].mean()).argmin())]
    own: Any = {"color": track.colour, "lw": 1.8, "marker": track.marker, "ms": 5}
    ax.plot(times, values, ls=dashes, label=track.name, markevery=middle, **(own | look))


def _against(scene: Scene) -> tuple[list[Track], Callable[[Samples], Array], str]:
    """The tracks whose engines to draw, the time to draw them against, and its name."""
    if not _by_own_clock(scene):
        return scene.tracks, attrgetter("time"), scene.time_label
    # A very long coast would stretch the time axis until the others' burns could not be seen.
    longest = max((t.at.proper_time[-1] for t in scene.tracks if t.row.fuel), default=np.inf)
    tracks = [t for t in scene.tracks if t.at.proper_time[-1] <= 3 * longest]
    return tracks, attrgetter("proper_time"), with_unit("own clock", scene.units.time)


def _keys(scene: Scene, tracks: list[Track]) -> Entries:
    absent = {track.name for track in scene.tracks} - {track.name for track in tracks}
    return [entry for entry in style.keys(scene, dashed=False) if entry[1] not in absent]


def _active(vectors: list[Array]) -> list[int]:
    """The components that are large enough to see."""
    greatest = np.abs(np.concatenate(vectors)).max(axis=0)
    return np.flatnonzero(greatest > 1e-3 * greatest.max()).tolist()


def _finish(ax: Axes, across: str, label: str, entries: Entries) -> None:
    ax.axhline(0, color=palette.GREY, lw=0.6, zorder=1.6)
    ax.grid(color=palette.FAINT, lw=0.6)
    style.label(ax, across, label)
    style.legend(ax, entries)


def _kicks(ax: Axes, scene: Scene) -> None:
    tracks, time_of, across = _against(scene)
    for track in tracks:
        _line(ax, track, time_of(track.at), 0 * track.at.time)
        for age, (_, size) in zip(
            track.moments.get("kick", ()), track.worldline.impulses, strict=True
        ):
            time, look = time_of(track.samples_at(age)), _MOMENTS["kick"][1]
            ax.plot([time, time], [0, size], color=track.colour, markevery=[1], **look)
    _finish(ax, across, "rapidity of each kick", _keys(scene, tracks))


def thrust(ax: Axes, scene: Scene) -> None:
    """The felt acceleration: with its sign if it keeps to one axis, or else its size. Where all
    the fuel goes in kicks, their sizes."""
    kicked = [sum(size for _, size in track.worldline.impulses) for track in scene.tracks]
    if any(kicked) and np.allclose(kicked, [track.row.fuel or 0 for track in scene.tracks], atol=0):
        _kicks(ax, scene)
        return
    unit, size = scene.units.acceleration
    tracks, time_of, across = _against(scene)
    axes, entries = _active([t.at.thrust for t in tracks]), _keys(scene, tracks)
    signed, marked = len(axes) == 1, {}
    for i, track in enumerate(tracks):
        felt = track.at.thrust[:, axes[0]] if signed else track.at.felt_acceleration
        # Engines at one limit coincide; each later line is thinner, so that all of them show.
        width = 1.6 + 0.7 * (len(tracks) - 1 - i) * (len(tracks) <= 4)
        _line(ax, track, time_of(track.at), felt / size, lw=width)
        for name, (text, look) in _MOMENTS.items():
            if name in track.moments:
                marked[text] = style.key(palette.GREY, **look)
                for time in time_of(track.samples_at(track.moments[name])):
                    ax.axvline(time, color=track.colour, markevery=[1], clip_on=False, **look)
    burning = [track for track in tracks if track.row.fuel]
    if len(burning) == 1 and not signed:
        for axis, dashes in zip(axes, palette.DASHES[1:], strict=False):
            part = burning[0].at.thrust[:, axis] / size
            ax.plot(time_of(burning[0].at), part, color=palette.INK, ls=dashes, lw=1, zorder=1.8)
            entries.append((style.key(ls=dashes, lw=1), f"along {scene.name(axis + 1)}"))
    entries += [(handle, text) for text, handle in marked.items()]
    name = f"felt acceleration along {scene.name(axes[0] + 1)}" if signed else "felt acceleration"
    _finish(ax, across, with_unit(name, unit), entries)


def profile(ax: Axes, scene: Scene) -> None:
    """The spatial components a^i of the four-acceleration."""
    axes = [i + 1 for i in _active([t.at.four_acceleration[:, 1:] for t in scene.tracks])] or [1]
    has_angle = {scene.roles.azimuth, scene.roles.polar} & set(axes)
    unit, size = ("", 1.0) if has_angle else scene.units.acceleration
    tracks, time_of, across = _against(scene)
    entries = _keys(scene, tracks)
    for axis, dashes in zip(axes, palette.DASHES, strict=False):
        for track in tracks:
            _line(ax, track, time_of(track.at), track.at.four_acceleration[:, axis] / size, dashes)
        if len(axes) > 1:
            entries.append((style.key(palette.GREY, ls=dashes), f"{scene.name(axis)} component"))
    name = "four-acceleration" + f", {scene.name(axes[0])} component" * (len(axes) == 1)
    _finish(ax, across, with_unit(name, unit), entries)


def _dwarfed_clocks(ax: Axes, scene: Scene) -> None:
    ages = np.array([track.at.proper_time[-1] for track in scene.tracks])
    first = ages.min() / _LOG_RATIO
    for track, age in zip(scene.tracks, ages, strict=True):
        at = track.samples_at(np.geomspace(first, age, 600))
        _line(ax, track, at.time - track.at.time[0], at.proper_time, track.dashes)
    style.logarithmic(ax, "x", np.array([first, ax.dataLim.x1]))
    style.logarithmic(ax, "y", np.array([first, ages.max()]))
    ax.grid(color=palette.FAINT, lw=0.6)
    style.label(ax, f"elapsed {scene.time_label}", with_unit("proper time", scene.units.time))
    style.legend(ax, style.keys(scene))


def clocks(ax: Axes, scene: Scene) -> None:
    """Each clock's reading; or, where those would lie on one line, how far they drift apart."""
    tracks, entries = scene.tracks, style.keys(scene)
    first, name = tracks[0], "proper time"
    readings = [track.at.proper_time for track in tracks]
    ages = np.array([reading[-1] for reading in readings])
    spans = np.array([track.worldline.span for track in tracks])
    forward = all(track.runs_forward for track in tracks)
    together = forward and np.ptp(spans, axis=0).max() <= 1e-9 * np.ptp(spans)
    if len(tracks) > 1 and together and np.ptp(ages) < 0.1 * ages.max():
        readings = [t.at.proper_time - first.worldline.at(t.at.time).proper_time for t in tracks]
        name = f"clock minus that of {first.name}"
    elif forward and all(
        abs(t.row.lag or 0) < 0.02 * age for t, age in zip(tracks, ages, strict=True)
    ):
        readings = [t.at.time - t.at.time[0] - t.at.proper_time for t in tracks]
        name = "lag behind coordinate time"
    elif forward and max(ages.max(), np.ptp(spans)) > _LOG_RATIO * ages.min():
        _dwarfed_clocks(ax, scene)
        return
    else:
        start, end = spans.min(), spans.max()
        ax.plot([start, end], [0, end - start], color=palette.GREY, ls=palette.DOTTED, lw=1)
        entries.append((style.key(palette.GREY, ls=palette.DOTTED, lw=1), "coordinate time"))
    for track, reading in zip(tracks, readings, strict=True):
        # The difference of two equal clocks is rounding, which should not set the plot's scale.
        is_rounding = np.abs(reading).max() < 1e-13 * ages.max()
        _line(ax, track, track.at.time, 0 * reading if is_rounding else reading, track.dashes)
    _finish(ax, scene.time_label, with_unit(name, scene.units.time), entries)
