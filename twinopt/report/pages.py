"""A run's figures as files: which there are, their names, and their panels set side by side."""

import io
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox

from twinopt.errors import printable, shorten
from twinopt.report import figures, style
from twinopt.report.animation import flight
from twinopt.study.panels import Panel
from twinopt.study.results import Results

DPI = 110
# In inches. Fixed margins spare Matplotlib's layout engines, which draw everything twice more.
_WIDTH, _HEIGHT, _LEFT, _BELOW, _ABOVE, _RIGHT, _BAR = 4.4, 3.9, 0.95, 0.65, 0.65, 0.15, 1.3
_RESERVED = re.compile(r"con|prn|aux|nul|(com|lpt)\d", re.IGNORECASE)  # on Windows
# Without dates, the same results give the same bytes.
_METADATA = {"png": {"Software": None}, "svg": {"Date": None}, "pdf": {"CreationDate": None}}


def _planned(results: Results) -> Iterator[tuple[str, list[Panel]]]:
    study = results._study
    yield from study.figures.items()
    for name in () if study.figures else study.scenarios:
        panel, kinds = Panel("orbit", name), []
        with _forgiven(printable(name)):
            kinds = figures.suited(results, panel)
        for kind in kinds:
            yield f"{name}_" * (len(study.scenarios) > 1) + kind, [replace(panel, plot=kind)]


def _stem(name: str, taken: set[str]) -> str:
    """A name that is safe as a file's on any system, and differs from the others in any case."""
    base = re.sub(r"[^\w-]+", "_", name)[:50].strip("_-") or "figure"
    stem, number = "figure_" * bool(_RESERVED.fullmatch(base)) + base, 1
    while stem.casefold() in taken:
        stem = f"{base}_{(number := number + 1)}"
    taken.add(stem.casefold())
    return stem


def _sizes(ax: Axes) -> tuple[float, float, float, float]:
    """In inches, the width and height of the axes, then of them with their legend or colour bar."""
    ax.apply_aspect()  # equal aspect may leave the axes smaller than their place
    box, legend, dpi = ax.get_window_extent(), ax.get_legend(), ax.figure.dpi
    whole = Bbox.union([box, legend.get_window_extent()]) if legend else box
    with_bar = box.width / dpi + _BAR * bool(ax.child_axes)
    return box.width / dpi, box.height / dpi, max(whole.width / dpi, with_bar), whole.height / dpi


def page(results: Results, panels: Sequence[Panel]) -> Figure:
    # A 3D box leaves much of its square empty, so it gets a larger one.
    zoom = 1.3 if any(panel.plot in figures.SOLID for panel in panels) else 1
    figure = style.sheet(zoom * _WIDTH, zoom * _HEIGHT, DPI)
    for panel in panels:
        solid = panel.plot in figures.SOLID
        ax = figure.add_axes((0, 0, 1, 1), projection="3d" if solid else None)
        figures.draw(ax, results, panel)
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


def _encoded(figure: Figure, suffix: str) -> bytes:
    with matplotlib.rc_context({"svg.hashsalt": "twinopt", "savefig.bbox": "standard"}):
        figure.savefig(file := io.BytesIO(), format=suffix, dpi=DPI, metadata=_METADATA[suffix])
    return file.getvalue()


@contextmanager
def _forgiven(what: str) -> Iterator[None]:
    """A picture that breaks down must not cost a run its tables."""
    try:
        yield
    except Exception as error:
        reason = printable(shorten(f"{type(error).__name__}: {error}", 150))
        warnings.warn(f"{what} could not be drawn ({reason})", RuntimeWarning, stacklevel=1)


def pictures(results: Results, formats: Sequence[str], animate: bool) -> dict[str, bytes]:
    """The content of each file, by its name."""
    files, taken = dict[str, bytes](), set[str]()
    for name, panels in _planned(results) if formats else ():
        stem = _stem(name, taken)
        with _forgiven(stem):
            figure = page(results, panels)
            files |= {f"{stem}.{suffix}": _encoded(figure, suffix) for suffix in formats}
    with _forgiven("the flight"):
        if animate and (gif := flight(results)):
            files["flight.gif"] = gif
    return files
