"""Pictures of signals: their rays, the other's clock as it is seen, and the shift in frequency."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from twinopt.report import palette, style
from twinopt.report.labels import with_unit
from twinopt.report.layout import Undrawable
from twinopt.report.projections import Projection
from twinopt.report.scene import Flashes, Scene
from twinopt.report.style import Entries
from twinopt.study.results import Signal

RAY = "ray"  # the label of each one's line
_LOST: dict[str, dict[str, Any]] = {
    "no_path": {"marker": "o", "ms": 4.5, "mfc": "white", "mec": palette.INK, "mew": 0.9},
    "failed": {"marker": "X", "ms": 6, "mfc": palette.INK, "mec": "none"},
}
_WHY = {"no_path": "flash that does not arrive", "failed": "flash whose ray was not found"}
_UNSHIFTED = 1e-3  # a smaller shift does not show in the colour
_MAX_DOTS = 60  # on one line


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


def _lines(ax: Axes, scene: Scene, points_of: Any) -> Entries:
    """One line for each signal, in its receiver's colour, against her own clock."""
    entries, counts = Entries(), dict[str, int]()
    for flashes in scene.flashes:
        if not flashes.arrived:
            continue
        points, dots = points_of(flashes)
        sender, receiver = flashes.sender, flashes.receiver
        colour = receiver.colour if receiver.colour != palette.INK else sender.colour
        counts[colour] = counts.get(colour, -1) + 1
        name = f"{receiver.name} sees {sender.name}"
        look: Any = {"ls": palette.DASHES[counts[colour] % 4], "marker": "o", "ms": 3.5, "lw": 1.6}
        marked = dots if len(dots) <= _MAX_DOTS else []
        ax.plot(*np.transpose(points), color=colour, label=name, markevery=marked, **look)
        entries.append((style.key(colour, **look), name))
    if not entries:
        raise Undrawable("There is no solved flash to draw.")
    ax.grid(color=palette.FAINT, lw=0.6)
    return entries


def seen(ax: Axes, scene: Scene) -> None:
    """The sender's clock as the receiver sees it. Each dot is a flash."""

    def points_of(flashes: Flashes) -> tuple[list[Any], list[int]]:
        sender, receiver, arrived = flashes.sender, flashes.receiver, flashes.arrived
        together = np.allclose(sender.at.position[0], receiver.at.position[0], 1e-9, 0)
        points: list[Any] = [(0, 0)] * together + [(s.received, s.sent) for s in arrived]
        dots = list(range(together, len(points)))
        if (last := arrived[0].last_seen) is not None:
            points.append((receiver.row.proper_time, last))
        return points, dots

    entries = _lines(ax, scene, points_of)
    reach = min(ax.dataLim.x1, ax.dataLim.y1)
    ax.plot([0, reach], [0, reach], color=palette.GREY, ls=palette.DOTTED, lw=1, zorder=1.6)
    entries.append((style.key(palette.GREY, ls=palette.DOTTED, lw=1), "equal readings"))
    names = "own clock", "the other's clock, as seen"
    style.label(ax, *(with_unit(name, scene.units.time) for name in names))
    style.legend(ax, entries)


def shift(ax: Axes, scene: Scene) -> None:
    """The frequency received over that sent."""

    def points_of(flashes: Flashes) -> tuple[list[Any], list[int]]:
        points = [(s.received, s.frequency_ratio or np.nan) for s in flashes.arrived]
        return points, list(range(len(points)))

    entries = _lines(ax, scene, points_of)
    low, high = ax.dataLim.intervaly
    if 0 < 3 * low < high:
        style.logarithmic(ax, "y", np.array([low, high]))
    if low - (high - low) < 1 < high + (high - low):
        ax.axhline(1, color=palette.GREY, lw=0.7, zorder=1.6)
    style.label(ax, with_unit("own clock", scene.units.time), "frequency received / sent")
    style.legend(ax, entries)
