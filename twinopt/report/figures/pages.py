"""A run's figures as files: which there are, and their panels set side by side."""

import io
from collections.abc import Sequence
from contextlib import AbstractContextManager
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox

from twinopt.config.panels import Panel
from twinopt.report.figures import plot, style
from twinopt.study.results import Results

DPI = 110  # makes a panel about 500 pixels wide, which suits a README
_COMPRESSION = 3  # of zlib's 9; more takes much longer, and saves little on a plot
# In inches. Fixed margins spare Matplotlib's layout engines, which draw everything twice more.
_WIDTH, _HEIGHT, _LEFT, _BELOW, _ABOVE, _RIGHT, _BAR = 4.4, 3.9, 0.95, 0.65, 0.65, 0.15, 1.3
# Without dates, the same results give the same bytes.
_METADATA = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}


def own_style() -> AbstractContextManager[None]:
    """Matplotlib's defaults, whatever a matplotlibrc says: the margins here are made for them."""
    settings: Any = {k: v for k, v in matplotlib.rcParamsDefault.items() if k != "backend"}
    changed = {k: v for k, v in settings.items() if matplotlib.rcParams[k] != v}
    return matplotlib.rc_context(changed | {"svg.hashsalt": "twinopt"})


def suited(results: Results, scenario: str) -> dict[str, list[Panel]]:
    """A scenario's figures, by name, where the config lists none."""
    prefix = f"{scenario}_" * (len(results._study.scenarios) > 1)
    kinds = plot.suited(results, Panel("orbit", scenario))
    return {prefix + kind: [Panel(kind, scenario)] for kind in kinds}


def _sizes(ax: Axes) -> tuple[float, float, float, float]:
    """In inches, the width and height of the axes, then of them with their legend or colour bar."""
    ax.apply_aspect()  # equal aspect may leave the axes smaller than their place
    box, legend, dpi = ax.get_window_extent(), ax.get_legend(), ax.figure.dpi
    whole = Bbox.union([box, legend.get_window_extent()]) if legend else box
    with_bar = box.width / dpi + _BAR * bool(ax.child_axes)
    return box.width / dpi, box.height / dpi, max(whole.width / dpi, with_bar), whole.height / dpi


def page(results: Results, panels: Sequence[Panel]) -> Figure:
    # A 3D box leaves much of its square empty, so it gets a larger one.
    zoom = 1.3 if any(panel.plot in plot.SOLID for panel in panels) else 1
    figure = style.sheet(zoom * _WIDTH, zoom * _HEIGHT, DPI)
    for panel in panels:
        solid = panel.plot in plot.SOLID
        ax = figure.add_axes((0, 0, 1, 1), projection="3d" if solid else None)
        plot.draw(ax, results, panel)
    sizes = [_sizes(ax) for ax in figure.axes]
    across = 1 if len(panels) == 1 else 3 if len(panels) in (3, 9) else 2
    spans = [max(_WIDTH, *(size[2] for size in sizes[i::across])) for i in range(across)]
    columns = [_LEFT + span + _RIGHT for span in spans]
    row = _BELOW + max(size[3] for size in sizes) + _ABOVE
    width, height = sum(columns), row * -(-len(panels) // across)
    figure.set_size_inches(width, height)
    for i, (ax, (wide, tall, whole, _)) in enumerate(zip(figure.axes, sizes, strict=True)):
        left = sum(columns[: i % across]) + _LEFT + max(_WIDTH - whole, 0) / 2
        bottom = height - (i // across) * row - _ABOVE - tall
        ax.set_position((left / width, bottom / height, wide / width, tall / height))
    return figure


def encoded(results: Results, panels: Sequence[Panel], formats: Sequence[str]) -> dict[str, bytes]:
    """One figure's file in each format."""
    figure, files = page(results, panels), {}
    for suffix in formats:
        file = io.BytesIO()
        if suffix == "png":  # savefig would also pack an alpha channel, and take twice as long
            figure.canvas.draw()
            style.pixels(figure).save(file, suffix, compress_level=_COMPRESSION, dpi=(DPI, DPI))
        else:
            figure.savefig(file, format=suffix, dpi=DPI, metadata=_METADATA[suffix])
        files[suffix] = file.getvalue()
    return files
