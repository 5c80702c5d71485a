"""A config's `metric`: one of the built-in files, or the same form typed in place."""

import re
import unicodedata
from functools import cache
from importlib import resources

from twinopt.config import names
from twinopt.config.reader import read_text
from twinopt.config.schema import Metric
from twinopt.errors import ConfigError, quote, suggest
from twinopt.formulas.expressions import parse
from twinopt.formulas.notation import plain
from twinopt.formulas.units import CONSTANTS
from twinopt.spacetime.metric import LineElement

_FOLDER = resources.files("twinopt.spacetime") / "metrics"
_LEFT_SIDE = re.compile(r"^\s*ds\s*(\^|\*\*)?\s*\(?2\)?\s*=")


def built_in_names() -> list[str]:
    return sorted(file.name[:-5] for file in _FOLDER.iterdir() if file.name.endswith(".yaml"))


@cache
def built_in(name: str) -> Metric:
    """The metric of that name, however it is cased, accented or hyphenated."""

    def letters(text: str) -> str:
        return re.sub("[^a-z0-9]", "", unicodedata.normalize("NFKD", text).lower())

    for known in built_in_names():
        if letters(name.replace("ø", "o")) == letters(known):
            metric: Metric = read_text((_FOLDER / f"{known}.yaml").read_text("utf-8")).data
            return metric
    cause = f"{quote(name)} is not a built-in metric; {suggest(name, built_in_names())}"
    raise ConfigError(cause, ("metric",))


def line_element(metric: Metric) -> LineElement:
    where = ("metric", "coordinates")
    coordinates = tuple(names.spelt(metric["coordinates"], where))
    if not 2 <= len(coordinates) <= 4:
        raise ConfigError(f"found {len(coordinates)}; give two to four, time first", where)
    periodic = names.components(metric.get("periodic", {}), coordinates[1:], ("metric", "periodic"))
    element = LineElement(
        coordinates,
        parse(_LEFT_SIDE.sub("", plain(metric["line_element"])), ("metric", "line_element")),
        names.expressions(metric.get("definitions", {}), ("metric", "definitions")),
        periodic,
        names.inequalities(metric.get("domain", []), ("metric", "domain")),
        metric.get("other_charts", ""),
    )
    taken = [*coordinates, *element.differentials, *element.definitions]
    for name in taken:
        if taken.count(name) > 1:
            cause = f"{quote(name)} has two meanings among the coordinates, their differentials"
            raise ConfigError(f"{cause} and the definitions; rename one", where)
    return element


def describe_built_ins() -> str:
    entries = []
    for name in built_in_names():
        metric = built_in(name)
        element = line_element(metric)
        facts = {
            "coordinates": ", ".join(element.coordinates),
            "parameters": ", ".join(n for n in element.parameters if n not in CONSTANTS) or "none",
            "ds^2": element.interval.text,
            "where": ", ".join(f"{k} = {v.text}" for k, v in element.definitions.items()),
            "periodic": ", ".join(f"{k} ({v.text})" for k, v in element.periodic.items()),
            "domain": ", ".join(names.listed(metric.get("domain", []))) or "everywhere",
        }
        lines = [f"  {label:<12}{text}" for label, text in facts.items() if text]
        entries.append("\n".join([f"{name}: {metric['description']}", *lines]))
    return "\n\n".join(entries)
