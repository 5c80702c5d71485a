"""Plots against time: the twins' engines and their clocks."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from twinopt.numerics.kernel import Array
from twinopt.report import palette, style
from twinopt.report.labels import with_unit
from twinopt.report.scene import Scene, Track
from twinopt.report.style import Entries


def _line(ax: Axes, track: Track, values: Array, dashes: Any = "-", **look: Any) -> None:
    middle = [int(np.searchsorted(track.at.time, track.at.time[[0, -1]].mean()))]
    own: Any = {
        "color": track.colour,
        "lw": 1.8,
        "marker": track.marker,
        "ms": 5,
        "markevery": middle,
    }
    ax.plot(track.at.time, values, ls=dashes, label=track.name, **(own | look))


def _active(vectors: list[Array]) -> list[int]:
    """The components that are large enough to see."""
    peaks = np.abs(np.concatenate(vectors)).max(axis=0)
    return np.flatnonzero(peaks > 1e-3 * peaks.max()).tolist()


def _finish(ax: Axes, scene: Scene, label: str, entries: Entries) -> None:
    ax.axhline(0, color=palette.GREY, lw=0.6, zorder=1.6)
    ax.grid(color=palette.FAINT, lw=0.6)
    style.label(ax, scene.time_label, label)
    style.legend(ax, entries)


def thrust(ax: Axes, scene: Scene) -> None:
    """The felt acceleration: with its sign if it keeps to one axis, or else its size."""
    unit, size = scene.units.acceleration
    axes, entries = _active([t.at.thrust for t in scene.tracks]), style.keys(scene, dashed=False)
    signed = len(axes) == 1
    for i, track in enumerate(scene.tracks):
        felt = track.at.thrust[:, axes[0]] if signed else track.at.felt_acceleration
        # Engines at one limit coincide; each later line is thinner, so that all of them show.
        width = 1.6 + 0.7 * (len(scene.tracks) - 1 - i) * (len(scene.tracks) <= 4)
        _line(ax, track, felt / size, lw=width)
        for time in track.row.switch_times or ():
            ax.axvline(time, color=track.colour, ls=palette.DOTTED, lw=1, zorder=1)
        for time, _ in track.worldline.impulses:
            ax.axvline(time, color=track.colour, lw=2, marker="^", markevery=[1], clip_on=False)
    burning = [track for track in scene.tracks if track.row.fuel]
    if len(burning) == 1 and not signed:
        for axis, dashes in zip(axes, palette.DASHES[1:], strict=False):
            part = burning[0].at.thrust[:, axis] / size
            ax.plot(burning[0].at.time, part, color=palette.INK, ls=dashes, lw=1, zorder=1.8)
            entries.append((style.key(ls=dashes, lw=1), f"along {scene.name(axis + 1)}"))
    if any(track.row.switch_times for track in scene.tracks):
        entries.append((style.key(palette.GREY, ls=palette.DOTTED, lw=1), "switch"))
    if any(track.worldline.impulses for track in scene.tracks):
        entries.append((style.key(palette.GREY, ls="", marker="^"), "instant kick"))
    name = f"felt acceleration along {scene.name(axes[0] + 1)}" if signed else "felt acceleration"
    _finish(ax, scene, with_unit(name, unit), entries)


def profile(ax: Axes, scene: Scene) -> None:
    """The spatial components a^i of the four-acceleration."""
    axes = [i + 1 for i in _active([t.at.four_acceleration[:, 1:] for t in scene.tracks])] or [1]
    has_angle = {scene.roles.azimuth, scene.roles.polar} & set(axes)
    unit, size = ("", 1.0) if has_angle else scene.units.acceleration
    entries = style.keys(scene, dashed=False)
    for axis, dashes in zip(axes, palette.DASHES, strict=False):
        for track in scene.tracks:
            _line(ax, track, track.at.four_acceleration[:, axis] / size, dashes)
        if len(axes) > 1:
            entries.append((style.key(palette.GREY, ls=dashes), f"{scene.name(axis)} component"))
    name = "four-acceleration" + f", {scene.name(axes[0])} component" * (len(axes) == 1)
    _finish(ax, scene, with_unit(name, unit), entries)


def clocks(ax: Axes, scene: Scene) -> None:
    """Each clock's reading; or, where those would lie on one line, how far they drift apart."""
    tracks, entries = scene.tracks, style.keys(scene)
    first, name = tracks[0], "proper time"
    readings = [track.at.proper_time for track in tracks]
    ages = np.array([reading[-1] for reading in readings])
    spans = np.array([track.worldline.span for track in tracks])
    together = np.ptp(spans, axis=0).max() <= 1e-9 * np.ptp(spans)
    if len(tracks) > 1 and together and np.ptp(ages) < 0.1 * ages.max():
        readings = [t.at.proper_time - first.worldline.at(t.at.time).proper_time for t in tracks]
        name = f"clock minus that of {first.name}"
    elif all(abs(t.row.lag or 0) < 0.02 * age for t, age in zip(tracks, ages, strict=True)):
        readings = [t.at.time - t.at.time[0] - t.at.proper_time for t in tracks]
        name = "lag behind coordinate time"
    else:
        start, end = spans.min(), spans.max()
        ax.plot([start, end], [0, end - start], color=palette.GREY, ls=palette.DOTTED, lw=1)
        entries.append((style.key(palette.GREY, ls=palette.DOTTED, lw=1), "coordinate time"))
    for track, reading in zip(tracks, readings, strict=True):
        # What is left of two equal clocks is rounding, which should not fill the plot.
        is_rounding = np.abs(reading).max() < 1e-13 * ages.max()
        _line(ax, track, 0 * reading if is_rounding else reading, track.dashes)
    _finish(ax, scene, with_unit(name, scene.units.time), entries)
