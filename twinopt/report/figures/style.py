"""The look that all plots share. Nothing here changes Matplotlib's settings."""

import math
from collections.abc import Sequence
from fractions import Fraction
from functools import cache
from typing import Any

import numpy as np
from matplotlib import font_manager, ticker
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.text import Text
from PIL import Image

from twinopt.errors import is_invisible, printable, shorten
from twinopt.numerics.kernel import Array
from twinopt.report.figures.palette import GREY, INK
from twinopt.report.figures.scene import Scene

Entries = list[tuple[Artist, str]]

_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def sheet(width: float, height: float, dpi: int) -> Figure:
    """A figure that pyplot knows nothing of, and that no layout engine rearranges."""
    figure = Figure((width, height), dpi, facecolor="white")
    figure.set_layout_engine("none")
    FigureCanvasAgg(figure)
    return figure


def pixels(figure: Figure) -> Image.Image:
    """A copy of what has been drawn on a `sheet`."""
    canvas: Any = figure.canvas
    return Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")


@cache
def _glyphs(path: str) -> frozenset[int]:
    try:
        return frozenset(font_manager.get_font(path).get_charmap())
    except (OSError, RuntimeError):
        return frozenset()


def write(artist: Text, text: str) -> None:
    """Show text as it is: no mathematics, and another font for letters that the usual one lacks."""
    text = "\n".join(map(printable, text.split("\n")))
    missing = {ord(c) for c in text if not c.isascii()}
    if missing and (
        missing := missing - _glyphs(font_manager.findfont(artist.get_fontproperties()))
    ):
        for font in font_manager.fontManager.ttflist:
            regular = (font.style, font.weight) == ("normal", 400) and "Last" not in font.name
            if regular and missing & _glyphs(font.fname):
                family = font_manager.FontProperties(family=[font.name])
                missing -= _glyphs(font_manager.findfont(family))
                artist.set_fontfamily([*artist.get_fontfamily(), font.name])
    stand_ins = {code: "" if is_invisible(chr(code)) else "?" for code in missing}
    artist.set(text=text.translate(stand_ins), parse_math=False, usetex=False)


def label(ax: Any, *texts: str) -> None:
    """Name the axes, two or three, and style a flat plot's ticks and spines."""
    for name, text in zip("xyz", texts, strict=False):
        artist = getattr(ax, f"{name}axis").label
        artist.set_fontsize(10 if len(texts) == 3 else 11)
        write(artist, shorten(text, 56))
    if len(texts) == 2:
        ax.spines[["top", "right"]].set_visible(False)
        for axis in (ax.xaxis, ax.yaxis):
            if isinstance(locator := axis.get_major_locator(), ticker.AutoLocator):
                locator.set_params(nbins=7, steps=[1, 2, 5, 10])
                axis.get_major_formatter().set_powerlimits((-3, 5))


def note(ax: Axes, text: str) -> None:
    artist = Text(0.5, 0.5, ha="center", va="center", color=GREY, transform=ax.transAxes)
    write(artist, text)
    ax.add_artist(artist)
    ax.set_axis_off()


def key(colour: str = INK, **look: Any) -> Line2D:
    """A line or a marker for the legend alone."""
    return Line2D([], [], color=colour, **look)


def keys(scene: Scene, dashed: bool = True) -> Entries:
    return [(key(colour, ms=5, **look), text) for colour, look, text in scene.keys(dashed)]


def legend(ax: Axes, entries: Sequence[tuple[Artist, str]], left: float = 1.02) -> None:
    """Beside the axes, where it covers nothing."""
    if not entries:
        return
    made = ax.legend(
        [handle for handle, _ in entries],
        ["entry"] * len(entries),  # Matplotlib would drop a name that starts with an underscore
        loc="upper left",
        bbox_to_anchor=(left, 1),
        borderaxespad=0,
        frameon=False,
        fontsize=9,
        labelspacing=0.35,
        handlelength=2.2,
        ncols=math.ceil(len(entries) / 22),
    )
    for artist, (_, text) in zip(made.get_texts(), entries, strict=True):
        write(artist, shorten(printable(text), 44))


def _in_pi(value: float, _: object) -> str:
    share = Fraction(value / math.pi).limit_denominator(64)
    top = {0: "0", 1: "π", -1: "-π"}.get(share.numerator, f"{share.numerator}π")
    return (top + f"/{share.denominator}" * (share.denominator > 1)).replace("-", "−")


def tick_angles(axis: Axis, values: Array) -> None:
    """Tick in fractions of pi, if the values run from one such fraction to another."""
    ends = np.array([values.min(), values.max()]) / math.pi
    if 0.2 < np.ptp(ends) <= 16 and np.allclose(12 * ends, np.rint(12 * ends), 0, 1e-9):
        step = 2.0 ** math.ceil(math.log2(np.ptp(ends) / 6))
        axis.set_major_locator(ticker.MultipleLocator(step * math.pi))
        axis.set_major_formatter(ticker.FuncFormatter(_in_pi))


def _power(value: float, _: object) -> str:
    return "10" + str(round(math.log10(value))).translate(_RAISED)


def logarithmic(ax: Axes, name: str, values: Array) -> None:
    """A log scale with plain labels: Matplotlib's own take its slow mathematics parser."""
    getattr(ax, f"set_{name}scale")("log")
    axis, decades = getattr(ax, f"{name}axis"), np.ptp(np.log10(values))
    if decades < 2.5:
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
    axis.set_major_formatter(ticker.FuncFormatter(_power if decades > 4 else lambda x, _: f"{x:g}"))
    axis.set_minor_formatter(ticker.NullFormatter())
