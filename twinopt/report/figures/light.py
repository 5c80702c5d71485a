"""Pictures of signals: their rays, the other's clock as it is seen, and the shift in frequency."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from twinopt.report.figures import palette, style
from twinopt.report.figures.layout import Undrawable
from twinopt.report.figures.projections import Projection
from twinopt.report.figures.scene import Scene
from twinopt.report.figures.style import Entries
from twinopt.report.figures.watching import flashed, watched
from twinopt.report.text.labels import with_unit
from twinopt.study.results import Signal

RAY = "ray"  # the label of each one's line
_LOST: dict[str, dict[str, Any]] = {
    "no_path": {"marker": "o", "ms": 4.5, "mfc": "white", "mec": palette.INK, "mew": 0.9},
    "failed": {"marker": "X", "ms": 6, "mfc": palette.INK, "mec": "none"},
}
_WHY = {"no_path": "flash that does not arrive", "failed": "flash whose ray was not found"}
_UNSHIFTED = 1e-3  # a smaller shift does not show in the colour
_MAX_DOTS = 60  # on one line
_LEAST_SHARE = 0.05  # of a diagram's height, in which rays can still be told apart


def colour_of(signal: Signal) -> str:
    return palette.shift_colours(np.array([signal.frequency_ratio or 1]))[0]


def draw_rays(ax: Any, scene: Scene, project: Projection) -> Entries:
    """The rays in the colour of their shift, and the flashes that have none as marks."""
    ratios, marks = [], {}
    for flashes in scene.lit:
        sender = flashes.sender
        for signal in flashes.shown:
            if signal.ray is not None:
                points = project(signal.ray, sender.p)
                ax.plot(*points.T, color=colour_of(signal), lw=0.8, zorder=1.5, label=RAY)
                ratios.append(signal.frequency_ratio or 1)
        for status, look in _LOST.items():
            ages = [s.sent or 0 for s in flashes.shown if s.status == status]
            if ages := [age for age in ages if age <= sender.at.proper_time[-1] * (1 + 1e-9)]:
                ax.plot(*project(sender.events_at(ages), sender.p).T, ls="", zorder=4, **look)
                marks[_WHY[status]] = style.key(ls="", **look)
    shifts = {
        "light, redshifted": [ratio for ratio in ratios if ratio < 1 - _UNSHIFTED],
        "light": [ratio for ratio in ratios if abs(ratio - 1) <= _UNSHIFTED],
        "light, blueshifted": [ratio for ratio in ratios if ratio > 1 + _UNSHIFTED],
    }
    keys: Entries = [
        (style.key(palette.shift_colours(np.median(own, keepdims=True))[0], lw=0.8), name)
        for name, own in shifts.items()
        if own
    ]
    return [*keys, *((handle, name) for name, handle in marks.items())]


def close_up(ax: Axes) -> bool:
    """Narrow a spacetime diagram to its rays, if a long flight would shrink them to a dot."""
    rays = [line.get_xydata() for line in ax.lines if line.get_label() == RAY]
    if not rays or np.ptp(np.vstack(rays)[:, 1]) > _LEAST_SHARE * np.ptp(ax.get_ylim()):
        return False
    (left, first), (right, last) = np.vstack(rays).min(axis=0), np.vstack(rays).max(axis=0)
    wide, tall = right - left, last - first
    if not wide or not tall:
        return False
    ax.set(xlim=(left - 0.2 * wide, right + 0.5 * wide), ylim=(first - tall / 4, last + tall / 2))
    return True


def _lines(ax: Axes, scene: Scene, column: int) -> Entries:
    """One column of `flashed` for each signal, in its receiver's colour, against her own clock."""
    entries, counts = Entries(), dict[str, int]()
    for flashes in scene.flashes:
        if not flashes.arrived:
            continue
        sender, receiver, dots = flashes.sender, flashes.receiver, flashed(flashes)
        light = watched(scene.scenario, flashes)
        marked = np.searchsorted(light[:, 0], dots[:, 0]).tolist() * (len(dots) <= _MAX_DOTS)
        points = light[:, [1, column]]
        last = flashes.arrived[0].last_seen
        # Once the sender's whole flight has been seen, there is nothing more to see.
        if column == 0 and last is not None and last < (sender.row.proper_time or 0) * (1 - 1e-9):
            points = np.vstack([points, [receiver.row.proper_time or 0, last]])
        colour = receiver.colour if receiver.colour != palette.INK else sender.colour
        counts[colour] = counts.get(colour, -1) + 1
        # A track's name ends with the swept values that it depends on.
        where = max(
            (track.name.removeprefix(track.row.twin) for track in (sender, receiver)), key=len
        )
        name = f"{receiver.row.twin} sees {sender.row.twin}{where}"
        look: Any = {"ls": palette.DASHES[counts[colour] % 4], "marker": "o", "ms": 4.5, "lw": 1.6}
        ax.plot(*points.T, color=colour, label=name, markevery=marked, **look)
        entries.append((style.key(colour, **look), name))
    if not entries:
        raise Undrawable("There is no solved flash to draw.")
    ax.grid(color=palette.FAINT, lw=0.6)
    return entries


def seen(ax: Axes, scene: Scene) -> None:
    """The sender's clock as the receiver sees it. Each dot is a flash."""
    entries = _lines(ax, scene, 0)
    reach = min(ax.dataLim.x1, ax.dataLim.y1)
    ax.plot([0, reach], [0, reach], color=palette.GREY, ls=palette.DOTTED, lw=1, zorder=1.6)
    entries.append((style.key(palette.GREY, ls=palette.DOTTED, lw=1), "equal readings"))
    names = "own clock", "the other's clock, as seen"
    style.label(ax, *(with_unit(name, scene.units.time) for name in names))
    style.legend(ax, entries)


def shift(ax: Axes, scene: Scene) -> None:
    """The frequency received over that sent."""
    entries = _lines(ax, scene, 2)
    low, high = ax.dataLim.intervaly
    if 0 < 3 * low < high:
        style.logarithmic(ax, "y", np.array([low, high]))
    if low - (high - low) < 1 < high + (high - low):
        ax.axhline(1, color=palette.GREY, lw=0.7, zorder=1.6)
    style.label(ax, with_unit("own clock", scene.units.time), "frequency received / sent")
    style.legend(ax, entries)
