"""A run's figures as files: which there are, their names, and their panels set side by side."""

import re
import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import matplotlib
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from twinopt.errors import shorten
from twinopt.report import figures, style
from twinopt.study.panels import Panel
from twinopt.study.results import Results

DPI = 110
# In inches. Fixed margins spare Matplotlib's layout engines, which draw everything twice more.
_WIDTH, _HEIGHT, _LEFT, _BELOW, _ABOVE, _RIGHT = 4.4, 3.9, 0.95, 0.65, 0.65, 0.15
_RESERVED = re.compile(r"con|prn|aux|nul|(com|lpt)\d", re.IGNORECASE)  # on Windows
# Without dates, the same results give the same bytes.
_METADATA = {"png": {"Software": None}, "svg": {"Date": None}, "pdf": {"CreationDate": None}}


def _planned(results: Results) -> Iterator[tuple[str, list[Panel]]]:
    study = results._study
    yield from study.figures.items()
    for name in () if study.figures else study.scenarios:
        panel = Panel("orbit", name)
        for kind in figures.suited(results, panel):
            yield f"{name}_" * (len(study.scenarios) > 1) + kind, [replace(panel, plot=kind)]


def _stem(name: str, taken: set[str]) -> str:
    """A name that is safe as a file's on any system, and differs from the others in any case."""
    base = re.sub(r"[^\w-]+", "_", name)[:50].strip("_-") or "figure"
    stem, number = "figure_" * bool(_RESERVED.fullmatch(base)) + base, 1
    while stem.casefold() in taken:
        stem = f"{base}_{(number := number + 1)}"
    taken.add(stem.casefold())
    return stem


def _overhang(ax: Axes) -> float:
    """How far the legend or the colour bar reaches past the axes, in inches."""
    legend = ax.get_legend()
    beside = legend.get_window_extent().x1 - ax.get_window_extent().x1 if legend else 0
    return max(beside / ax.figure.dpi, 1.3 * bool(ax.child_axes))


def page(results: Results, panels: Sequence[Panel]) -> Figure:
    # A 3D box leaves much of its square empty, so it gets a larger one.
    zoom = 1.3 if any(panel.plot in figures.SOLID for panel in panels) else 1
    wide, tall = zoom * _WIDTH, zoom * _HEIGHT
    figure = Figure((wide, tall), DPI, facecolor="white", layout="none")
    FigureCanvasAgg(figure)
    for panel in panels:
        solid = panel.plot in figures.SOLID
        ax = figure.add_axes((0, 0, 1, 1), projection="3d" if solid else None)
        figures.draw(ax, results, panel)
        ax.apply_aspect()
    across = 1 if len(panels) == 1 else 3 if len(panels) in (3, 9) else 2
    down = -(-len(panels) // across)
    # Equal aspect may leave a panel narrower than the others.
    inner = [ax.get_position().width * wide for ax in figure.axes]
    spans = [width + _overhang(ax) for width, ax in zip(inner, figure.axes, strict=True)]
    columns = [_LEFT + max(*spans[i::across], _WIDTH) + _RIGHT for i in range(across)]
    row = _BELOW + tall + _ABOVE
    width, height = sum(columns), row * down
    figure.set_size_inches(width, height)
    for i, ax in enumerate(figure.axes):
        left = sum(columns[: i % across]) + _LEFT + max(_WIDTH - spans[i], 0) / 2
        bottom = (down - 1 - i // across) * row + _BELOW
        ax.set_position((left / width, bottom / height, inner[i] / width, tall / height))
    return figure


def _apology(error: Exception) -> Figure:
    figure = Figure((_WIDTH + _LEFT, 1.5), DPI)
    reason = shorten(f"{type(error).__name__}: {error}", 150)
    style.note(figure.add_axes((0, 0, 1, 1)), textwrap.fill(f"Not drawn ({reason}).", 60))
    return figure


def _write(figure: Figure, stem: Path, formats: Sequence[str]) -> None:
    with matplotlib.rc_context({"svg.hashsalt": "twinopt", "savefig.bbox": "standard"}):
        for suffix in formats:
            figure.savefig(f"{stem}.{suffix}", dpi=DPI, metadata=_METADATA[suffix])


def write_figures(results: Results, folder: Path, formats: Sequence[str]) -> list[str]:
    """Returns the files' names. A figure that breaks down says why, and costs the run nothing."""
    names, taken = [], set[str]()
    for name, panels in _planned(results):
        stem = _stem(name, taken)
        try:
            _write(page(results, panels), folder / stem, formats)
        except OSError:
            raise
        except Exception as error:
            _write(_apology(error), folder / stem, formats)
        names += [f"{stem}.{suffix}" for suffix in formats]
    return names
