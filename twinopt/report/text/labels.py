"""The words for things: units, swept values as they were typed, and names made fit to show."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from twinopt.config.scenario import Scenario
from twinopt.errors import printable
from twinopt.formulas.expressions import parse
from twinopt.formulas.notation import typeset
from twinopt.formulas.units import CONSTANTS
from twinopt.study.results import Point, Row, Signal

T = TypeVar("T")
Told = TypeVar("Told", Row, Signal)

_PURE_NUMBERS = {"pi", "deg", "e"}


@dataclass(frozen=True)
class Units:
    """`time` names the time unit, if one was chosen. If `physical`, lengths are in metres."""

    time: str
    physical: bool

    @property
    def acceleration(self) -> tuple[str, float]:
        return ("g0", CONSTANTS["g0"]) if self.physical else ("", 1.0)

    def duration(self, digits: str) -> str:
        """A number with the time unit, as in a sentence."""
        if not self.time:
            return digits
        if not self.time.isidentifier():
            return f"{digits} x ({self.time})"
        is_word = self.time.endswith(("second", "minute", "hour", "day", "year", "metre"))
        return f"{digits} {self.time}{'s' * (is_word and digits != '1')}"

    def length(self, size: float) -> tuple[str, float]:
        """A unit in which lengths of about this size read well."""
        if not self.physical:
            return "", 1.0
        name = next((n for n in ("ly", "au", "km") if size >= 0.1 * CONSTANTS[n]), "metre")
        return name, CONSTANTS[name]


def units_of(scenario: Scenario) -> Units:
    if "time_unit" not in scenario.config:
        return Units("", False)
    typed = parse(scenario.config["time_unit"])
    seen, waiting = set(), list(typed.names)
    while waiting:
        if (name := waiting.pop()) not in seen and name in scenario.parameters:
            waiting += scenario.parameters[name].names
        seen.add(name)
    constants = (seen & CONSTANTS.keys()) - scenario.places.keys() - _PURE_NUMBERS
    return Units(printable(typed.text), bool(constants))


def symbol(name: str) -> str:
    """A name as a label: 'phi_end' gives 'φ_end', and 'Delta_phi' gives 'Δφ'."""
    return "_".join(map(typeset, name.split("_"))).replace("Δ_", "Δ")


def with_unit(name: str, unit: str) -> str:
    return f"{name} ({unit})" if unit else name


def swept_unit(scenario: Scenario, name: str) -> tuple[str, float]:
    """The unit in which a swept parameter was typed, as in 4*ly, and its geometric size."""
    typed = scenario.config["sweep"][scenario.swept[name]]
    last = typed["to"] if isinstance(typed, dict) else typed[-1]
    unit = str(last).rpartition("*")[2].strip()
    if unit in CONSTANTS.keys() - scenario.places.keys() - {"pi", "e"}:
        return unit, CONSTANTS[unit]
    return "", 1.0


class Typed:
    """A scenario's swept values as they were typed, such as 41*pi/30, or else as numbers. For
    a reader, these are `in_units`, such as 2.5*ly."""

    def __init__(self, scenario: Scenario, digits: int = 8, in_units: bool = True) -> None:
        self._digits = digits
        self._units = {name: swept_unit(scenario, name) for name in scenario.axes if in_units}
        self._texts = {
            name: dict(zip(axis.values.tolist(), axis.typed, strict=True))
            for name, axis in scenario.axes.items()
            if axis.typed
        }

    def value(self, name: str, value: float) -> str:
        unit, size = self._units.get(name, ("", 1.0))
        number = f"{value / size:.{self._digits}g}" + f"*{unit}" * bool(unit and value)
        return printable(self._texts.get(name, {}).get(value) or number)

    def point(self, point: Point) -> str:
        return ", ".join(f"{name} = {self.value(name, value)}" for name, value in point.items())


def thinned(items: Sequence[T], count: int) -> list[T]:
    """At most `count` items, evenly spread, the first and the last among them."""
    if len(items) <= count:
        return list(items)
    return [items[i] for i in np.rint(np.linspace(0, len(items) - 1, count)).astype(int).tolist()]


def alike(items: Iterable[Told], whose: Callable[[Told], str]) -> list[list[Told]]:
    """Those that have a message, in groups whose messages differ only in their numbers."""
    groups: dict[tuple[str, str, str], list[Told]] = {}
    for item in items:
        if item.message:
            gist = re.sub(r"[-+]?\d[\d.e+-]*", "", item.message)
            groups.setdefault((whose(item), item.status, gist), []).append(item)
    return list(groups.values())


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{('es' if noun.endswith('sh') else 's') * (count != 1)}"
