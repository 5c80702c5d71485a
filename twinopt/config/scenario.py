"""A config as a study: its scenarios merged with their defaults, compiled and checked."""

import itertools
import math
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np
import yaml

from twinopt.config import names, reader, schema
from twinopt.config.panels import Panel, read_panel
from twinopt.config.plans.kinds import Compiler
from twinopt.config.setting import MAX_ROWS, Setting
from twinopt.config.signals import MAX_FLASHES, MAX_RAYS, MAX_SIGNALS, SignalPlan
from twinopt.errors import ConfigError, Where, quote
from twinopt.formulas.expressions import parse
from twinopt.formulas.notation import plain
from twinopt.numerics.kernel import Array, column, uses

MAX_TWINS = 500  # over all scenarios; each is compiled on its own, unlike the points of a sweep


class Scenario(Setting):
    """A setting with its twins, comparisons and signals compiled."""

    def __init__(self, config: schema.Scenario, symbolic: Iterable[str] = ()) -> None:
        super().__init__(config, symbolic)
        compiler = Compiler(self)
        self.plans = {name: compiler.plan(name) for name in config["twins"]}
        self.ratios = {
            name: self._pair(pair, ("ratios", name))
            for name, pair in config.get("ratios", {}).items()
        }
        self.crossings = {
            name: (
                self._pair(crossing["between"], ("crossings", name, "between")),
                names.one_of(crossing["along"], self.swept, "swept", ("crossings", name, "along")),
            )
            for name, crossing in config.get("crossings", {}).items()
        }
        self.signal_plans = {
            name: SignalPlan(self, name, self.plans) for name in config.get("signals", {})
        }

    def __reduce__(self) -> tuple[Any, ...]:
        return Scenario, (self.config, self.symbolic)

    def _pair(self, pair: Any, where: Where) -> tuple[str, str]:
        if len(pair) != 2 or pair[0] == pair[1]:
            raise ConfigError("it compares two twins; give [first, second]", where)
        first, second = (names.one_of(name, self.plans, "a twin", where) for name in pair)
        return first, second

    def _distinct(self, matters: Sequence[bool]) -> list[Array]:
        """The values of each swept parameter; only one, if no variable that matters needs it."""
        values = [*ca.vertsplit(self.p)[: len(self.swept)], *self.typed]
        needed = uses(column(list(itertools.compress(values, matters))), self.p)
        return [
            np.array(sorted(set(axis.values.tolist()))) if used else axis.values[:1]
            for axis, used in zip(self.axes.values(), needed, strict=False)
        ]

    def points(self, matters: Sequence[bool]) -> Array:
        """Shape (N, k): the points that differ in the parameters that matter, as in `Plan.uses`.
        Each parameter increases, the last one fastest."""
        axes = self._distinct(matters)
        points = np.empty((math.prod(map(len, axes)), len(axes)))
        stride = len(points)
        for i, values in enumerate(axes):
            stride //= len(values)
            points[:, i] = values[np.arange(len(points)) // stride % len(values)]
        return self.point(points)

    def lines(self, matters: Sequence[bool]) -> tuple[int | None, Array]:
        """The parameter with the most values, and the places in `points` of each line along it,
        (L, m)."""
        counts = list(map(len, self._distinct(matters)))
        if not counts:
            return None, np.zeros((1, 1), int)
        axis = int(np.argmax(counts))
        places = np.arange(math.prod(counts)).reshape(math.prod(counts[:axis]), counts[axis], -1)
        return axis, places.swapaxes(1, 2).reshape(-1, counts[axis])

    @property
    def size(self) -> int:
        """How many points the sweep has."""
        return math.prod(len(axis.values) for axis in self.axes.values())

    @property
    def most_flashes(self) -> int:
        """Of one signal, at one point of the sweep."""
        return min(MAX_FLASHES, MAX_RAYS // (len(self.signal_plans) * self.size))

    def check(self) -> None:
        """Refuse what is at fault at every point. Single bad points become rows."""
        _ = self.unit
        self._check_twins()
        self._check_signals()

    def _check_twins(self) -> None:
        for twin in self.plans.values():
            points, first = self.points(twin.uses), None
            for chunk in np.array_split(points, len(points) // 1000 + 1):
                faults = [fault for fault in twin.faults(twin.problem(chunk)) if fault.points.any()]
                if not (faults and np.any([fault.points for fault in faults], axis=0).all()):
                    break
                first = first or faults[0]
            else:
                assert first
                raise ConfigError(first.cause, first.where)

    def _check_signals(self) -> None:
        if len(self.signal_plans) * self.size > MAX_SIGNALS:
            cause = (
                f"over the sweep they are more than the limit of {MAX_SIGNALS}; use fewer points"
            )
            raise ConfigError(cause, ("signals",))
        for signal_plan in self.signal_plans.values():
            if fault := signal_plan.fault(self.points(signal_plan.uses)):
                raise ConfigError(fault, signal_plan.where)


@dataclass(frozen=True, eq=False)
class Study:
    name: str
    title: str
    text: str  # the config, to be kept with its results
    scenarios: dict[str, Scenario]
    figures: dict[str, list[Panel]] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    @property
    def sends(self) -> bool:
        """Whether any scenario has signals."""
        return any(scenario.signal_plans for scenario in self.scenarios.values())


def _merges(key: str | int, defaults: Mapping[Any, Any], own: Mapping[Any, Any]) -> bool:
    """Whether a scenario adds to a default, name by name. An `end` that names a twin is whole."""
    both = isinstance(defaults.get(key), Mapping) and isinstance(own.get(key), Mapping)
    return both and key in ("parameters", "start", "end")


def _merged(defaults: Mapping[str, Any], own: Mapping[str, Any]) -> Any:
    merged = {k: v for k, v in defaults.items() if k not in ("scenarios", "figures", "title")}
    merged |= own
    for key in [key for key in own if _merges(key, defaults, own)]:
        replaced = set(map(plain, own[key]))
        merged[key] = {k: v for k, v in defaults[key].items() if plain(k) not in replaced}
        merged[key] |= own[key]
    return merged


def merged_scenarios(config: schema.Config, stem: str) -> dict[str, Any]:
    """Each with the defaults that it inherits. A config without scenarios is one, named `stem`."""
    return {k: _merged(config, own) for k, own in (config.get("scenarios") or {stem: {}}).items()}


def source(where: Where, config: Any, name: str) -> Where:
    """Where a merged scenario's setting was typed: in the scenario, or at the top."""
    own = config.get("scenarios", {}).get(name)
    if own is None or not where:
        return where
    inherited = where[0] in config and (
        where[0] not in own
        or (_merges(where[0], config, own) and where[1:] and where[1] not in own[where[0]])
    )
    return where if inherited else ("scenarios", name, *where)


@contextmanager
def within(config: schema.Config, name: str) -> Iterator[None]:
    try:
        yield
    except ConfigError as error:
        where = source(error.where, config, name)
        shared = "scenarios" in config and where[:1] != ("scenarios",)
        raise ConfigError(f"in scenario {quote(name)}, " * shared + error.cause, where) from None
    except RecursionError:
        cause = "the definitions nest too deeply; merge some"
        raise ConfigError(cause, source(("parameters",), config, name)) from None


def _unused(config: schema.Config, scenarios: dict[str, Scenario]) -> list[Where]:
    """The parameters that no scenario uses. Each is still evaluated, to show its faults."""
    used: dict[Where, bool] = {}
    for name, scenario in scenarios.items():
        for parameter, place in scenario.places.items():
            where = source(place, config, name)
            used[where] = used.get(where, False) or parameter in scenario.scope.used
        with within(config, name):
            for parameter, place in scenario.places.items():
                scenario.scope(parse(parameter, place))
    return [where for where, is_used in used.items() if not is_used]


def _compile(parsed: reader.ParsedConfig, stem: str, overrides: Mapping[str, Any]) -> Study:
    config = schema.validate(parsed.data)
    merged = merged_scenarios(config, stem)
    if sum(len(scenario.get("twins", "1")) for scenario in merged.values()) > MAX_TWINS:
        raise ConfigError(f"there are more than the limit of {MAX_TWINS}; use a sweep", ("twins",))
    scenarios, rows = {}, 0
    for name, settings in merged.items():
        with within(config, name):
            scenarios[name] = scenario = Scenario(settings | overrides)
            rows += len(scenario.plans) * scenario.size
            if rows > MAX_ROWS:
                cause = f"the scenarios make more than the limit of {MAX_ROWS} rows; split the file"
                raise ConfigError(cause, ("sweep",))
            scenario.check()
    figures = {
        name: [read_panel(panels, scenarios, ("figures", name))]
        if isinstance(panels, dict)
        else [read_panel(p, scenarios, ("figures", name, i)) for i, p in enumerate(panels)]
        for name, panels in config.get("figures", {}).items()
    }
    for name, panels in figures.items():
        if not 1 <= len(panels) <= 12:
            raise ConfigError(f"found {len(panels)} panels; give 1 to 12", ("figures", name))
    cause = "nothing uses this parameter; check its spelling, or remove it"
    warnings = [str(parsed.locate(ConfigError(cause, w))) for w in _unused(config, scenarios)]
    warnings += parsed.warnings
    return Study(stem, config.get("title", stem), parsed.text, scenarios, figures, warnings)


def read_text(text: str, file: str) -> reader.ParsedConfig:
    """As if the text were saved in that file."""
    raw = text.encode(errors="replace")
    try:
        if len(raw) > reader.MAX_BYTES:
            cause = f"the config is larger than the limit of {reader.MAX_BYTES} bytes; shorten it"
            raise ConfigError(cause)
        return reader.read_text(reader.decode(raw)[0], file)
    except ConfigError as error:
        raise ConfigError(error.cause, error.where, error.line, file) from None


def load(
    config: str | os.PathLike[str] | Mapping[str, Any],
    *,
    text: str | None = None,
    time_limit: float | None = None,
) -> Study:
    """Read and check a config, from its path or from Python objects.

    With `text`, no file is read, and the path only names the study. A `time_limit` replaces that
    of every scenario.
    """
    if isinstance(config, Mapping):
        data, stem = reader.read_data(config), "study"
        text = yaml.safe_dump(data, allow_unicode=True, sort_keys=False, default_flow_style=None)
        parsed = reader.ParsedConfig(data, text)
    elif text is None:
        parsed, stem = reader.read_file(Path(config)), Path(config).stem
    else:
        parsed, stem = read_text(text, str(config)), Path(config).stem
    overrides = {} if time_limit is None else {"time_limit": str(time_limit)}
    try:
        with np.errstate(all="ignore"):
            return _compile(parsed, stem, overrides)
    except ConfigError as error:
        raise parsed.locate(error) from None
