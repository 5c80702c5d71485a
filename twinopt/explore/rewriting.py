"""Changes to a config's text, which leave its comments, its layout and its units as they were."""

import math
import re
from collections.abc import Mapping
from dataclasses import replace
from functools import reduce
from operator import getitem
from typing import Any

import yaml

from twinopt.config import metrics, reader
from twinopt.errors import ConfigError, Where
from twinopt.explore.document import Document
from twinopt.formulas.expressions import parse
from twinopt.formulas.notation import plain
from twinopt.formulas.units import CONSTANTS

_MULTIPLE = re.compile(r"[-+]?[\d.]+(?:[eE][-+]?\d+)?\s*\*(?!\*)\s*(.+)")


def unit_of(document: Document, typed: str, default: str = "") -> str:
    """What a new value is best written as a multiple of: `ly` for 4.37*ly, `M` for 6*M, `pi` for
    pi/2. A plain number has none, unless it is zero, which is typed without its unit."""
    if match := _MULTIPLE.fullmatch(typed):
        once, twice = (document.number(f"{factor}*{match[1]}") for factor in (1, 2))
        if once and twice == 2 * once:  # or the rest is a sum
            return match[1]
    used = parse(typed).names
    if not used and document.number(typed):
        return ""
    units = [name for name in used if name in CONSTANTS and name not in document.parameters]
    return units[0] if units and units == used else default


def written(document: Document, value: float, resolution: float, unit: str) -> str:
    """The value as a multiple of the unit, with no finer digits than the resolution."""
    size = document.number(f"1*{unit}") if unit else None
    digits = -math.floor(math.log10(abs(resolution / (size or 1))) + 1e-9)
    number = re.sub(r"e\+?(-?)0*", r"e\1", f"{round(value / (size or 1), digits) + 0.0:.15g}")
    return f"{number}*{unit}" if size else number


def definition(document: Document, where: Where) -> Where:
    """Where a coordinate's value is to be changed. One that is just a parameter's name changes
    there, so that formulas in it keep up; but not if the metric or the other event would move."""
    name = plain(document.typed(where))
    if name not in document.parameters:
        return where
    opposite = "end" if where[-2] == "start" else "start"
    others = [place for place in document.places() if place[-1] == opposite]
    metric = document.settings["metric"]
    element = metrics.line_element(metrics.built_in(metric) if isinstance(metric, str) else metric)
    pinned = document.reached(
        [*element.parameters, *(v for o in others for v in document.typed(o).values())]
    )
    pinned |= {plain(str(v)) for key, v in document.typed(where[:-1]).items() if key != where[-1]}
    while name in document.values and name not in pinned:
        where, name = document.parameters[name].where, plain(document.parameters[name].text)
    return where


def with_value(
    document: Document, where: Where, value: float, resolution: float, unit: str = ""
) -> Document:
    """`unit` is for a value that was typed without one of its own."""
    node, text = document.node(where), document.parsed.text
    now = document.number(node.value)
    if now is not None and abs(value - now) < resolution / 2:
        return document
    new = written(document, value, resolution, unit_of(document, node.value, unit))
    first, last = node.span
    # The span may also hold quotes or an anchor, which stay, or the lines of a folded formula.
    if (at := text.rfind(node.value, first, last)) >= 0:
        first, last = at, at + len(node.value)
    else:
        last = first + len(text[first:last].rstrip())
    return Document(replace(document.choice, text=text[:first] + new + text[last:]))


def comment_on(document: Document, where: Where) -> str:
    """The comment that directly follows a value."""
    found = re.compile(r" +#(.*)").match(document.parsed.text, document.node(where).span[1])
    return found[1].strip() if found else ""


def _flow(data: Any) -> str:
    if isinstance(data, Mapping):
        return "{" + ", ".join(f"{key}: {_flow(item)}" for key, item in data.items()) + "}"
    return "[" + ", ".join(map(_flow, data)) + "]" if isinstance(data, list) else data


def _block(name: str, value: Any, remark: str) -> list[str]:
    if isinstance(value, str):
        return [f"{name}: {value}  # {remark}"]
    lines = [f"{name}:"]
    for key, item in value.items():
        if isinstance(item, list):
            lines += [f"  {key}:", *(f"    - {_flow(each)}" for each in item)]
        else:
            lines.append(f"  {key}: {_flow(item)}")
    return lines


def _appended(text: str, where: Where, name: str, value: Any, remark: str) -> str:
    node: Any = yaml.compose(text, yaml.BaseLoader)
    for key in where:
        node = {k.value: v for k, v in node.value}[key]
    if node.flow_style:
        head = text[: node.end_mark.index - 1].rstrip(", \n")
        return f"{head}, {name}: {_flow(value)}{text[len(head) :]}"
    # A block runs on over the blank lines and the comments that belong to what follows it.
    lines = text[: node.end_mark.index].split("\n")
    while lines[-1].lstrip()[:1] in ("", "#"):
        lines.pop()
    head, indent = "\n".join(lines), " " * node.value[0][0].start_mark.column
    added = "".join(f"\n{indent}{line}" for line in _block(name, value, remark))
    return head + added + text[len(head) :]


def with_entry(document: Document, key: str, name: str, value: Any, remark: str = "") -> Document:
    """With one more twin or parameter, after the others. A parameter has a `remark`."""
    where = document.source((key,))
    try:
        text = _appended(document.parsed.text, where, name, value, remark)
        before, after = document.parsed.data, reader.read_text(text).data
        if reduce(getitem, where, after) == reduce(getitem, where, before) | {name: value}:
            return Document(replace(document.choice, text=text))
    except (yaml.YAMLError, ConfigError, LookupError):
        pass
    cause = f"nothing can be added to this layout; type '{name}: {_flow(value)}' here"
    raise document.refusal(cause, (key,))
