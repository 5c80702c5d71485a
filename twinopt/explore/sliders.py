"""A slider for the trip's duration, for each parameter, and for each axis of a sweep."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

from twinopt.errors import Where
from twinopt.explore.document import Document
from twinopt.explore.rewriting import comment_on, definition, unit_of, with_value, written
from twinopt.report.text.labels import symbol

_STEPS = 200  # at least, along a slider: about one for each pixel
_MAX_SLIDERS = 40  # more would not be found in the panel
_SHORTEST = 0.05  # of the duration as typed
_RANGE = re.compile(r"(?:(.*),\s+)?(\S+) to (\S+)")  # as in "# mass, 0.5 to 2"
_DURATION = "the duration"  # an id that no parameter can have


@dataclass(frozen=True)
class Slider:
    """It moves the value at `where`, or picks among a sweep's values if that is None. Its
    numbers are geometric and count from `origin`."""

    label: str
    about: str
    where: Where | None
    low: float
    high: float
    step: float
    origin: float = 0.0
    unit: str = ""


def _simple(document: Document, where: Where, default: str = "") -> str:
    """A value's unit, if that is a single name."""
    unit = unit_of(document, document.typed(where), default)
    return unit if unit.isidentifier() else default


def _slider(document: Document, label: str, where: Where, span: tuple[float, float]) -> Slider:
    """A comment on the value may say what it is, and give a range in place of `span`."""
    about = comment_on(document, where)
    if match := _RANGE.fullmatch(about):
        low, high = document.number(match[2]), document.number(match[3])
        if low is not None and high is not None and low < high:
            about, span = match[1] or "", (low, high)
    unit = _simple(document, where)
    size = abs(document.number(unit or "1") or 1)
    step = size * 10 ** math.floor(math.log10((span[1] - span[0]) / size / _STEPS))
    low, high = (step * round(end / step) for end in span)
    return Slider(label, about, where, low, high, step, unit=unit)


def _duration(document: Document, time: str) -> Iterator[tuple[str, Slider]]:
    ends = [
        document.coordinates(p).get(time) for p in document.places() if p in [("start",), ("end",)]
    ]
    first, last = [where and document.number(document.typed(where)) for where in ends + [None] * 2][
        :2
    ]
    if not (isinstance(first, float) and isinstance(last, float) and ends[1] and first != last):
        return
    if document.reached([document.typed(ends[1])]) & document.axes.keys():
        return  # the sweep's own slider moves it
    where, length = definition(document, ends[1]), abs(last - first)
    slider = _slider(document, "duration", where, (_SHORTEST * length, 2 * length))
    yield _DURATION, replace(slider, origin=first)


def sliders_of(document: Document, time: str) -> dict[str, Slider]:
    """By id. `time` names the time coordinate."""
    found = dict(_duration(document, time))
    for name, axis in document.axes.items():
        found[name] = Slider(symbol(name), "swept", None, 0, len(axis.values) - 1, 1)
    taken = [slider.where for slider in found.values()]
    whole = document.reached(twin.get("winding") for twin in document.settings["twins"].values())
    for name, value in list(document.values.items())[:_MAX_SLIDERS]:
        where = document.parameters[name].where
        if where in taken:
            continue
        size = document.number(_simple(document, where) or "1") or 1
        span = sorted((0, 2 * value) if value else (-size, size))
        if name in whole:
            span = [value - 3, value + 3]
        if 1e-200 < span[1] - span[0] < 1e200:  # or the steps could not be counted
            found[name] = slider = _slider(document, symbol(name), where, (span[0], span[1]))
            found[name] = replace(slider, step=1) if name in whole else slider
    return found


def slid(document: Document, name: str, slider: Slider, value: float) -> Document:
    if slider.where is None:
        picks = dict(document.choice.picks) | {name: round(value)}
        return Document(replace(document.choice, picks=tuple(sorted(picks.items()))))
    return with_value(document, slider.where, slider.origin + value, slider.step, slider.unit)


def shown(document: Document, name: str, slider: Slider) -> dict[str, Any]:
    """What the page needs of a slider. Its range stretches to a value that was dragged past it."""
    if slider.where is None:
        value, typed = float(document.pick(name)), document.axes[name].typed
        reading = typed[document.pick(name)] if typed else f"{document.point[name]:.6g}"
    else:
        value = (document.number(document.typed(slider.where)) or 0) - slider.origin
        reading = written(document, value, slider.step / 10, slider.unit).replace("*", " ")
    below = math.ceil(max(slider.low - value, 0) / slider.step - 1e-6)
    span = {"low": slider.low - below * slider.step, "high": max(slider.high, value)}
    words = {"label": slider.label, "about": slider.about, "reading": reading}
    return {"id": name, "value": value, "step": slider.step, **span, **words}
