"""A GIF of the flight: the twins move, their clocks tick, their engines burn and light travels."""

import io
import math
from collections.abc import Iterator
from typing import Any, cast

import numpy as np
from matplotlib.artist import Artist
from matplotlib.patches import Circle
from PIL import Image

from twinopt.config.panels import Panel
from twinopt.errors import shorten
from twinopt.numerics.kernel import Array
from twinopt.report.figures import light, palette, plot, style
from twinopt.report.figures.projections import Projection, exhaust, view_for
from twinopt.report.figures.scene import Scene, Track
from twinopt.report.text.labels import counted, with_unit
from twinopt.report.text.ranking import by_point
from twinopt.study.results import Results, Signal

FRAMES = 60  # about five seconds, in a file small enough to send
_MAX_TWINS = 6  # more clocks do not fit beside the picture
_FLAME = 0.11  # at full thrust, as a share of the picture's width


def _featured(results: Results) -> Panel | None:
    """Of the points with the most paths, and then with the most engines, that of median fuel."""
    points = by_point([row for row in results if row.worldline])
    if not points:
        return None
    merits = [(len(rows), sum(bool(row.fuel) for row in rows)) for rows in points]
    best = max(merits)
    fit = [rows for rows, merit in zip(points, merits, strict=True) if merit == best]
    fit.sort(key=lambda rows: sum(row.fuel or 0 for row in rows))
    row = fit[len(fit) // 2][0]
    return Panel("orbit", row.scenario, at={name: (value,) for name, value in row.point.items()})


def _share_time(scene: Scene) -> bool:
    """Whether one coordinate time can drive all twins. If not, each follows her own clock."""
    return all(track.runs_forward for track in scene.tracks)


def _times(scene: Scene, window: tuple[float, float] | None) -> Array:
    """Each frame's coordinate time. Near light speed, even steps in it would skip the whole of a
    traveller's life but its middle, so they are even in the sum of the shares of lives lived.
    Half of them are spent in the `window` of a close-up."""
    knots = np.unique(np.concatenate([track.at.time for track in scene.tracks]))
    lived = (knots - knots[0]) / np.ptp(knots)
    for at in (track.at for track in scene.tracks if _share_time(scene)):
        lived = lived + np.interp(knots, at.time, at.proper_time / at.proper_time[-1])
    if window:
        lived = lived + lived[-1] * np.interp(knots, window, (0, 1))
    return np.interp(np.linspace(lived[0], lived[-1], FRAMES), lived, knots)


def _place(line: Any, points: Array) -> Artist:
    (line.set_data_3d if points.shape[1] == 3 else line.set_data)(*points.T)
    return cast(Artist, line)


class _Flash:
    """A dot with a tail, for as long as its light is on the way, and a ring as it arrives."""

    def __init__(self, ax: Any, signal: Signal, points: Array, ray: Array, times: Array) -> None:
        self.points, self.ray, self.times = points, np.maximum.accumulate(ray), times
        start, look = points[:1].T, {"color": light.colour_of(signal), "animated": True}
        (self.tail,) = ax.plot(*start, lw=1.3, marker="o", ms=5, markevery=[-1], **look)
        (self.ring,) = ax.plot(*start, marker="o", ms=19, mfc="none", mew=2, **look)

    def move(self, frame: int) -> list[Artist]:
        before, now = self.times[max(frame - 2, 0)], self.times[frame]
        if now < self.ray[0] or (frame and self.times[frame - 1] >= self.ray[-1]):
            return []
        ends = np.array([np.interp([before, now], self.ray, own) for own in self.points.T]).T
        between = self.points[(before < self.ray) & (self.ray <= now)]
        tail = _place(self.tail, np.vstack([ends[0], between, ends[1]]))
        return [tail, *[_place(self.ring, self.points[-1:])] * bool(now >= self.ray[-1])]


class _MovingTwin:
    """One twin's moving parts."""

    def __init__(
        self, ax: Any, scene: Scene, track: Track, project: Projection, times: Array
    ) -> None:
        own = np.clip(times, *track.worldline.span)
        if _share_time(scene):
            self.at = at = track.worldline.at(own)
        else:
            own, ages = times, np.linspace(0, track.at.proper_time[-1], len(times))
            self.at = at = track.samples_at(ages)
        self.track = track
        self.whole, self.places = project(track.at.position, track.p), project(at.position, track.p)
        limits = [getattr(ax, f"get_{name}lim")() for name in "xyz"[: self.places.shape[1]]]
        ranges = np.ptp(limits, axis=1)
        # Equal-aspect pictures share one scale; a spacetime diagram has its own on each axis.
        ranges = ranges if ax.get_aspect() == "auto" else np.full_like(ranges, ranges.max())
        way = exhaust(scene, project, at, track.p, ranges)
        strongest = max(t.at.felt_acceleration.max() for t in scene.tracks) or 1
        power = np.where(own == times, at.felt_acceleration / strongest, 0)
        self.burning = power > 1e-3
        self.exhaust = way * ranges * (_FLAME * (0.4 + 0.6 * power) * self.burning)[:, None]
        # A kick takes no time, so it is a burst that lasts for the frames on either side.
        kicks = np.searchsorted(at.proper_time, track.moments.get("kick", ()))
        self.kicked = np.isin(np.arange(len(times)), [kicks - 1, kicks])
        start = self.places[:1].T
        (self.trail,) = ax.plot(*start, color=track.colour, lw=1.3 * track.width, ls=track.dashes)
        self.flames = [
            ax.plot(*start, color=colour, lw=width, solid_capstyle="round")[0]
            for colour, width in (("#F0A000", 2.5), ("#F0A000", 5), ("#D02000", 7))
        ]
        (self.burst,) = ax.plot(*start, marker=(10, 1), ms=30, color="#F0A000", mec="#D02000")
        (self.ship,) = ax.plot(*start, marker="o", ms=11, color=track.colour, mec="white", mew=1.2)

    def move(self, frame: int) -> list[Artist]:
        here = self.places[frame]
        flown = self.whole[self.track.at.proper_time < self.at.proper_time[frame]]
        parts = [(self.trail, np.vstack([flown, here]))]
        if self.burning[frame]:
            for flame, share in zip(self.flames, (1, 0.72, 0.42), strict=True):
                flicker = share * (1 - 0.12 * (frame % 2))
                parts.append((flame, np.array([here, here + flicker * self.exhaust[frame]])))
        parts += [(self.burst, here[None])] * bool(self.kicked[frame])
        parts.append((self.ship, here[None]))
        return [_place(line, points) for line, points in parts]


def _text(ax: Any, x: float, y: float, words: str, **look: Any) -> Any:
    artist = ax.text(x, y, "", va="center", **look)
    style.write(artist, words)
    return artist


class _Clock:
    """A dial that the eldest twin's hand goes round once, its reading, and the flashes seen."""

    def __init__(self, ax: Any, scene: Scene, twin: _MovingTwin, height: float) -> None:
        ages = np.array([track.at.proper_time[-1] for track in scene.tracks])
        self.twin, self.height, self.turn = twin, height, ages.max()
        self.decimals, colour = _decimals(twin.at.proper_time[-1], ages), twin.track.colour
        incoming = [flashes for flashes in scene.lit if flashes.receiver is twin.track]
        self.received = np.array([s.received for flashes in incoming for s in flashes.arrived])
        ax.add_artist(Circle((0.5, height), 0.4, fc="none", ec=colour, lw=2))
        for hour in np.arange(12) * np.pi / 6:
            ax.plot(*self._hand(hour, 0.33, 0.39), color=colour, lw=1)
        (self.hand,) = ax.plot([], [], color=palette.INK, lw=2, solid_capstyle="round")
        lines = height + np.array([0.34, 0.1, -0.13, -0.33 if incoming else -0.13])
        _text(ax, 1.1, lines[0], shorten(twin.track.name, 24), color=colour, size=11)
        self.reading = _text(ax, 1.1, lines[1], "", size=11, family="monospace")
        self.count = _text(ax, 1.1, lines[2], "", size=9, color=palette.INK)
        self.engine = _text(ax, 1.1, lines[3], "engine on", size=9, color="#D02000")

    def _hand(self, angle: float, *radii: float) -> tuple[Array, Array]:
        return 0.5 + np.array(radii) * np.sin(angle), self.height + np.array(radii) * np.cos(angle)

    def move(self, frame: int) -> list[Artist]:
        age = self.twin.at.proper_time[frame]
        self.hand.set_data(*self._hand(2 * np.pi * age / self.turn, 0, 0.3))
        self.reading.set_text(
            f"{abs(age):.{self.decimals}f}" if self.decimals >= 0 else f"{age:.6g}"
        )
        is_on = self.twin.burning[frame] or self.twin.kicked[frame]
        if len(self.received):
            seen = int((self.received <= age * (1 + 1e-6)).sum())
            self.count.set_text(f"{counted(seen, 'flash')} seen")
        return [self.hand, self.reading, self.count, *[self.engine] * bool(is_on)]


def _decimals(age: float, ages: Array) -> int:
    """Enough to see one clock run and to tell it from the others, or -1 where fixed notation
    would not fit."""
    least = ages[ages > age / 1000].min()  # clocks of a size get the same digits
    apart = min(np.ptp(ages), least) if np.ptp(ages) > 1e-12 * ages.max() else least
    return max(2 - math.floor(math.log10(apart)), 0) if 1e-3 < age < 1e15 else -1


def _frames(results: Results, panel: Panel) -> Iterator[Image.Image]:
    scene = Scene(results, panel)
    scene.tracks = scene.tracks[:_MAX_TWINS]
    kind: str = view_for(scene)
    if kind == "orbit" and scene.is_beyond(scene.events).any() and scene.is_embeddable:
        kind = "embedding"  # from above, the two sides of a throat look alike
    figure = style.sheet(8, 5, 90)
    canvas: Any = figure.canvas
    ax = figure.add_axes((0.1, 0.12, 0.53, 0.75), projection="3d" if kind in plot.SOLID else None)
    project = plot.OF_PATHS[kind](ax, scene)
    is_close = kind == "spacetime" and light.close_up(ax)
    plot.entitle(ax, results, panel, scene.subtitle)
    if legend := ax.get_legend():  # the clocks name the twins
        legend.remove()
    for line in ax.lines:
        line.set_alpha(0.25 if line.get_color() != palette.INK else None)
    ax.set_autoscale_on(False)
    times = _times(scene, ax.get_ylim() if is_close else None)
    moving = [_MovingTwin(ax, scene, track, project, times) for track in scene.tracks]
    flashes = [
        _Flash(ax, s, project(s.ray, f.sender.p), s.ray[:, 0] / scene.scenario.unit, times)
        for f in (scene.lit if _share_time(scene) else ())
        for s in f.shown
        if s.ray is not None
    ]
    board = figure.add_axes((0.69, 0.02, 0.3, 0.94), xlim=(0, 3.4), ylim=(0, 6.66))
    board.set_axis_off()
    _text(board, 0.1, 6.3, with_unit("proper time", scene.units.time), size=11)
    clocks = [_Clock(board, scene, twin, 5.5 - i) for i, twin in enumerate(moving)]
    # The still parts are drawn once, and only what moves is drawn over them.
    for twin, clock in zip(moving, clocks, strict=True):
        for part in (
            twin.trail,
            *twin.flames,
            twin.burst,
            twin.ship,
            clock.hand,
            clock.reading,
            clock.engine,
            clock.count,
        ):
            part.set_animated(True)
    canvas.draw()
    still = canvas.copy_from_bbox(figure.bbox)
    for frame in range(FRAMES):
        canvas.restore_region(still)
        for mover in (*flashes, *moving, *clocks):
            for part in mover.move(frame):  # type: ignore[attr-defined]
                figure.draw_artist(part)
        yield style.pixels(figure)


def flight(results: Results) -> bytes | None:
    """The GIF, if there is a path to show."""
    if not (panel := _featured(results)):
        return None
    with np.errstate(all="ignore"):
        frames = list(_frames(results, panel))
    # One palette for all frames keeps the colours of the still parts constant.
    strip = Image.fromarray(np.vstack([np.asarray(frame) for frame in frames[1::12]]))
    palette = strip.quantize(128, Image.Quantize.MAXCOVERAGE)
    colours = np.reshape(palette.getpalette() or [], (-1, 3))
    colours[colours.min(axis=1) > 240] = 255  # or the white background may be tinted
    palette.putpalette(colours.ravel().tolist())
    first, *rest = (frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames)
    pauses = [600, *[80] * (FRAMES - 2), 2500]  # ms; the ends are held, to be read
    first.save(
        file := io.BytesIO(), "GIF", save_all=True, append_images=rest, duration=pauses, loop=0
    )
    return file.getvalue()
