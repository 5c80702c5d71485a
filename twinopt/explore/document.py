"""A config's text, read for one scenario and one point of its sweep.

The text is the page's only state. Every move rewrites it, and is then solved from what it says.
"""

import copy
import json
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property, lru_cache, reduce
from operator import getitem
from typing import Any

import casadi as ca
import numpy as np

from twinopt.config import names, reader, schema
from twinopt.config.scenario import Scenario, merged_scenarios, read_text, source, within
from twinopt.config.setting import Axis, Setting
from twinopt.errors import ConfigError, Where
from twinopt.explore.request import Choice
from twinopt.formulas.expressions import Scope, parse
from twinopt.formulas.notation import plain
from twinopt.numerics.kernel import Array

FILE = "config"  # the name that errors give the text
EVENTS, WAYPOINTS = ("start", "end"), ("via", "through")
_CONSTANT_KEYS = ("time_unit", "tolerance", "time_limit")  # which are numbers, never symbols


@dataclass(frozen=True, eq=False)
class Movable:
    """Settings whose `symbolic` parameters are all the numbers that a move can change, and the
    point `p` that the text gives. Texts with the same `form` can share one compiled scenario."""

    settings: Any
    symbolic: tuple[str, ...]
    p: Array
    form: str


class Document:
    """Every `where` is a place in `settings`, the scenario merged with its defaults."""

    def __init__(self, choice: Choice) -> None:
        self.choice = choice
        self.parsed = read_text(choice.text, FILE)
        try:
            self.config = schema.validate(self.parsed.data)
        except ConfigError as error:
            raise self.parsed.locate(error) from None
        self.scenarios = merged_scenarios(self.config, FILE)
        self.name = choice.scenario if choice.scenario in self.scenarios else [*self.scenarios][0]
        self.settings: Any = self.scenarios[self.name]
        with self._located():
            self.axes = _axes(json.dumps(self.settings)) if self.settings.get("sweep") else {}
            found = names.expressions(self.settings.get("parameters", {}), ("parameters",))
        self.parameters = {name: e for name, e in found.items() if name not in self.axes}
        self.point = {name: float(axis.values[self.pick(name)]) for name, axis in self.axes.items()}
        self._scope = Scope({name: ca.SX(v) for name, v in self.point.items()}, self.parameters)
        self._numbers: dict[str, float | None] = {}

    @contextmanager
    def _located(self) -> Iterator[None]:
        try:
            with within(self.config, self.name):
                yield
        except ConfigError as error:
            raise self.parsed.locate(error) from None

    def refusal(self, cause: str, where: Where) -> ConfigError:
        return self.parsed.locate(ConfigError(cause, self.source(where)))

    def pick(self, name: str) -> int:
        count = len(self.axes[name].values)
        return min(max(dict(self.choice.picks).get(name, count // 2), 0), count - 1)

    def typed(self, where: Where) -> Any:
        return reduce(getitem, where, self.settings)

    def source(self, where: Where) -> Where:
        return source(where, self.config, self.name)

    def node(self, where: Where) -> reader.Node:
        node: Any = self.parsed.root
        for key in self.source(where):
            node = node.value[key]
        return node

    def number(self, typed: object) -> float | None:
        """None for what is free, changes along a path, or is at fault."""
        if not isinstance(typed, str):
            return None
        if typed not in self._numbers:
            try:
                self._numbers[typed] = float(self._scope(parse(typed)))
            except (ConfigError, RecursionError):
                self._numbers[typed] = None
        return self._numbers[typed]

    def reached(self, texts: Iterable[object]) -> set[str]:
        """The names that some expressions use, themselves or through parameters."""
        waiting = [name for text in texts if isinstance(text, str) for name in _names_in(text)]
        found: set[str] = set()
        while waiting:
            if (name := waiting.pop()) not in found and name in self.parameters:
                waiting += self.parameters[name].names
            found.add(name)
        return found

    @cached_property
    def values(self) -> dict[str, float]:
        """The parameters that are numbers."""
        found = {name: self.number(name) for name in self.parameters}
        return {name: value for name, value in found.items() if value is not None}

    def places(self) -> Iterator[Where]:
        """Every mapping that gives coordinates: the events, and the twins' waypoints."""
        owners: list[Where] = [(), *(("twins", name) for name in self.settings.get("twins", {}))]
        for owner in owners:
            keys = self.typed(owner)
            yield from ((*owner, key) for key in EVENTS if isinstance(keys.get(key), dict))
            yield from (
                (*owner, key, i) for key in WAYPOINTS for i in range(len(keys.get(key, ())))
            )

    def coordinates(self, place: Where) -> dict[str, Where]:
        """Where each coordinate is typed, by its name in plain letters."""
        return {plain(key): (*place, key) for key in self.typed(place)}

    @cached_property
    def movable(self) -> Movable:
        """Each coordinate that is a number becomes a parameter, so that it too can be a symbol."""
        settings = copy.deepcopy({k: v for k, v in self.settings.items() if k != "title"})
        constant = self.reached(settings.get(key) for key in _CONSTANT_KEYS)
        values = {k: v for k, v in self.values.items() if k not in constant}
        parameters = settings.setdefault("parameters", {})
        for place in self.places():
            event = reduce(getitem, place, settings)
            for key, typed in event.items():
                if (value := self.number(typed)) is not None:
                    event[key] = name = f"__{len(values)}"
                    parameters[name], values[name] = typed, value
        folded = {key: typed for key, typed in parameters.items() if plain(key) not in values}
        form = json.dumps([settings | {"parameters": folded}, list(values)])
        p = np.array([*self.point.values(), *values.values()])
        return Movable(settings, tuple(values), p, form)

    def compiled(self, settings: Any, symbolic: Iterable[str] = ()) -> Scenario:
        """Its own settings, or the movable ones."""
        with self._located():
            scenario = Scenario(settings, symbolic)
            _ = scenario.unit, scenario.tolerance
        return scenario


@lru_cache(maxsize=1)
def _axes(settings: str) -> dict[str, Axis]:
    return Setting(json.loads(settings)).axes


def _names_in(text: str) -> list[str]:
    try:
        return parse(text).names
    except ConfigError:
        return []
