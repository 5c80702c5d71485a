"""What a run gives: a row for each path, the comparisons between twins, and their signals."""

import html
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from operator import attrgetter
from typing import Any, overload

from twinopt.config.scenario import Study
from twinopt.digits import supported
from twinopt.numerics.kernel import Array
from twinopt.problem.outcome import Basis, Outcome, Passage, Status
from twinopt.problem.worldline import Worldline, in_unit

FORMAT = 1
_SHOWN = 40  # rows, in a notebook or at a prompt

Point = Mapping[str, float]


@dataclass(frozen=True, slots=True)
class Row:
    """One path. Times are in the config's `time_unit`; None means that a field does not apply.

    `basis` is "proof" or "search": what a `no_path`, a census's list or an optimum rests on.
    """

    scenario: str
    twin: str
    point: Point
    status: Status
    message: str | None = None
    proper_time: float | None = None
    error: float | None = None
    lag: float | None = None
    winding: int | None = None
    conjugate_points: int | None = None
    conjugate_times: tuple[float, ...] | None = None
    degenerate: bool | None = None
    fuel: float | None = None
    mass_ratio: float | None = None
    peak_acceleration: float | None = None
    switch_times: tuple[float, ...] | None = None
    evidence: Mapping[str, float] | None = None
    worldline: Worldline | None = field(default=None, repr=False, compare=False)
    reason: str | None = None
    end: Mapping[str, float] | None = None
    end_error: Mapping[str, float] | None = None
    objective: str | None = None
    objective_value: float | None = None
    objective_error: float | None = None
    family: bool | None = None
    via: tuple[Passage, ...] | None = None
    basis: Basis | None = None


def measures(outcome: Outcome, unit: float) -> tuple[Any, ...]:
    """The fields of a Row from `status` on."""

    def time(value: float | None) -> float | None:
        return None if value is None else value / unit

    def times(values: tuple[float, ...] | None) -> tuple[float, ...] | None:
        return None if values is None else tuple(value / unit for value in values)

    def passage(passed: Passage) -> Passage:
        return Passage(passed.time / unit, passed.proper_time / unit, passed.event)

    # An objective that is a time is reported as one.
    is_time = outcome.objective in ("proper_time", next(iter(outcome.end or ()), None))
    goal = outcome.objective_value, outcome.objective_error
    fuel, worldline, conjugates = outcome.fuel, outcome.worldline, outcome.conjugate_times
    return (
        outcome.status,
        outcome.message,
        time(outcome.proper_time),
        time(outcome.error),
        time(outcome.lag),
        outcome.winding,
        None if conjugates is None else len(conjugates),
        times(conjugates),
        outcome.degenerate,
        fuel,
        math.exp(fuel) if fuel is not None and fuel < 700 else None,  # of a photon rocket
        outcome.peak_acceleration,
        times(outcome.switch_times),
        outcome.evidence,
        worldline and in_unit(worldline, unit),
        outcome.reason and outcome.reason.value,
        outcome.end,
        outcome.end_error,
        outcome.objective,
        *(map(time, goal) if is_time else goal),
        outcome.family,
        outcome.via and tuple(map(passage, outcome.via)),
        outcome.basis,
    )


@dataclass(frozen=True, slots=True)
class Comparison:
    """A ratio of two proper times, or a swept value at which they are equal.

    A crossing's `point` holds the other swept parameters.
    """

    scenario: str
    name: str
    point: Point
    status: Status
    message: str | None = None
    value: float | None = None
    error: float | None = None


@dataclass(frozen=True, slots=True)
class Signal:
    """One flash, and the first of its light to reach the receiver.

    `sent` and `received` are each twin's own clock, and `error` is that of `received`.
    `frequency_ratio` is received over sent. `last_seen` is the sender's clock as the receiver
    sees it at the end of her flight. All times are in the config's `time_unit`.

    `ray`, shape (K, n), holds events along the light's way, from the flash to its arrival, close
    enough to be joined by lines. They are in the user's chart and in geometric units.

    `basis` is "proof" or "search": what it rests on that this light is first, or that none arrives.
    """

    scenario: str
    name: str
    point: Point
    sender: str
    receiver: str
    status: Status
    message: str | None = None
    reason: str | None = None
    sent: float | None = None
    received: float | None = None
    error: float | None = None
    frequency_ratio: float | None = None
    last_seen: float | None = None
    ray: Array | None = field(default=None, repr=False, compare=False)
    basis: Basis | None = None


Item = Row | Comparison | Signal

_NAMES = {
    kind: [f.name for f in fields(kind) if f.compare] for kind in (Row, Comparison, Signal, Passage)
}
_VALUES = {kind: attrgetter(*names) for kind, names in _NAMES.items()}


def _fields(item: Item | Passage) -> Iterator[tuple[str, Any]]:
    """The names and values of all but the paths themselves."""
    return zip(_NAMES[type(item)], _VALUES[type(item)](item), strict=True)


def _flat(row: Row) -> dict[str, Any]:
    """Each coordinate of an event gets a key of its own, such as `end.t` or `via.1.event.x`."""
    record = dict(_fields(row))
    point = {"point." * (k in record) + k: v for k, v in record.pop("point").items()}
    events = {key: record.pop(key) for key in ("end", "end_error")}
    for i, passage in enumerate(record.pop("via") or (), 1):
        record |= {f"via.{i}.time": passage.time, f"via.{i}.proper_time": passage.proper_time}
        events[f"via.{i}.event"] = passage.event
    for key, event in events.items():
        record |= {f"{key}.{name}": value for name, value in (event or {}).items()}
    return {"scenario": row.scenario, "twin": row.twin, **point, **record}


def json_ready(item: Item) -> dict[str, Any]:
    """The fields that apply. JSON has no NaN, so evidence that is not finite is left out."""
    found = {name: value for name, value in _fields(item) if value is not None}
    if "evidence" in found:
        found["evidence"] = {k: v for k, v in found["evidence"].items() if math.isfinite(v)}
    if "via" in found:
        found["via"] = [dict(_fields(passage)) for passage in found["via"]]
    return found


def json_document(runs: Sequence["Results"], cut_short: bool = False) -> dict[str, object]:
    """What `--json` prints."""
    document: dict[str, object] = {"format": FORMAT}
    for name in ("rows", "ratios", "crossings", "signals"):
        items = [json_ready(item) for results in runs for item in getattr(results, name)]
        if name == "rows":
            document["results"] = items
        elif items or (name == "signals" and any(results._study.sends for results in runs)):
            document[name] = items
    if cut_short or any(results.partial for results in runs):
        document["partial"] = True
    return document


@dataclass(frozen=True, eq=False, repr=False)
class Results(Sequence[Row]):
    """The rows of a run, in the config's order. `partial` is true if it was interrupted."""

    rows: tuple[Row, ...]
    ratios: tuple[Comparison, ...]
    crossings: tuple[Comparison, ...]
    partial: bool
    _study: Study
    signals: tuple[Signal, ...] = ()

    def __len__(self) -> int:
        return len(self.rows)

    def __iter__(self) -> Iterator[Row]:
        return iter(self.rows)

    @overload
    def __getitem__(self, which: int | str) -> Row: ...
    @overload
    def __getitem__(self, which: slice) -> Sequence[Row]: ...
    def __getitem__(self, which: int | str | slice) -> Row | Sequence[Row]:
        """A row by its position, or by its twin's name if that twin has only one."""
        if not isinstance(which, str):
            return self.rows[which]
        found = self.select(twin=which).rows
        if len(found) != 1:
            raise KeyError(f"{len(found)} rows belong to {which!r}; see .select()")
        return found[0]

    def select(
        self, twin: str | None = None, *, scenario: str | None = None, at: Point | None = None
    ) -> "Results":
        """The part that belongs to a twin, to a scenario, or to some swept values. A twin's
        signals are those that she sends or receives."""

        def kept(item: Item) -> bool:
            return scenario in (None, item.scenario) and all(
                math.isclose(item.point[name], value, rel_tol=1e-9)
                if name in item.point
                else isinstance(item, Comparison)
                for name, value in (at or {}).items()
            )

        return replace(
            self,
            rows=tuple(row for row in self.rows if twin in (None, row.twin) and kept(row)),
            ratios=tuple(filter(kept, self.ratios)),
            crossings=tuple(filter(kept, self.crossings)),
            signals=tuple(
                s for s in self.signals if twin in (None, s.sender, s.receiver) and kept(s)
            ),
        )

    def records(self) -> list[dict[str, Any]]:
        """A flat dict for each row, as `pandas.DataFrame` takes them."""
        return list(map(_flat, self.rows))

    def _cells(self) -> list[list[str]]:
        def cells(row: Row) -> list[str]:
            point = ", ".join(f"{name} = {value:.10g}" for name, value in row.point.items())
            numbers = [supported(value, row.error or 0) for value in (row.proper_time, row.lag)]
            return [row.scenario, row.twin, point, row.status, *numbers, row.message or ""]

        head = ["scenario", "twin", "point", "status", "proper time", "lag", "message"]
        table = [head, *map(cells, self.rows[:_SHOWN])]
        shown = [i for i in range(len(head)) if any(line[i] for line in table[1:])]
        shown = shown[len(self._study.scenarios) == 1 :]
        return [[line[i] for i in shown] for line in table]

    def _rest(self) -> str:
        return f"and {len(self) - _SHOWN} more rows" * (len(self) > _SHOWN)

    def __repr__(self) -> str:
        table = self._cells()
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        lines = ["  ".join(map(str.ljust, line, widths)).rstrip() for line in table]
        return "\n".join([*lines, self._rest()]).rstrip()

    def _repr_html_(self) -> str:
        lines = [
            "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in line) + "</tr>"
            for i, line in enumerate(self._cells())
            for tag in ["td" if i else "th"]
        ]
        # The classes stop a notebook from reading a $ in a name as mathematics.
        return (
            f'<table class="tex2jax_ignore mathjax_ignore">{"".join(lines)}</table>{self._rest()}'
        )
