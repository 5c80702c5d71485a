"""Samples along the paths, as one CSV table."""

import csv
import io
from typing import TextIO

import numpy as np

from twinopt.numerics.kernel import Array
from twinopt.problem.worldline import Samples, Worldline
from twinopt.report.text.columns import key_columns
from twinopt.report.text.labels import thinned, units_of
from twinopt.report.text.ranking import by_point
from twinopt.report.text.tables import spreadsheet_text
from twinopt.study.results import Results, Row

# A twin's paths are all kept up to the first number, and thinned to the second beyond it.
_ALL_UP_TO, _FEW = 20, 5
# Enough to be joined by lines. The limit keeps one path's part of the file to a few megabytes.
_SAMPLES, _PER_LAP, _MAX_SAMPLES = 100, 24, 30_000
_STILL = 1e-6  # relative; a coordinate that changes less oscillates only by its numerical error


def resolved(worldline: Worldline, count: int, per_lap: int, periods: Array) -> Samples:
    """At least `count` samples, and more for a path of many laps or oscillations, up to a limit."""
    while True:
        at = worldline.sample(count)
        x, steps = at.position, np.diff(at.position, axis=0)
        turns = np.abs(steps).sum(axis=0)[periods > 0] / periods[periods > 0]
        moves = np.ptp(x, axis=0) > _STILL * np.abs(x).max(axis=0)
        swings = (steps[1:] * steps[:-1] < 0).sum(axis=0)[moves] / 2
        wanted = min(int(per_lap * max([0, *turns, *swings])), _MAX_SAMPLES)
        if wanted <= 1.5 * count:
            return at
        count = wanted  # oscillations that fell between the samples may show now


def runs_forward(at: Samples) -> bool:
    """Whether coordinate time tells a twin's moments apart, as it does not in Gödel's universe."""
    time = at.time
    return bool(time[-1] > time[0] and np.diff(time).min() >= -1e-12 * np.abs(time).max())


def switches(row: Row) -> tuple[float, ...]:
    """The times at which the thrust switches, but for those of kicks, which are told apart."""
    kicks = [time for time, _ in row.worldline.impulses] if row.worldline else []
    near = 1e-9 * abs((row.proper_time or 0) + (row.lag or 0))
    return tuple(t for t in row.switch_times or () if all(abs(t - kick) > near for kick in kicks))


def _chosen(results: Results) -> list[tuple[Row, int]]:
    """The rows to sample, each with its number among its twin's paths at that point."""
    twins: dict[tuple[str, str], list[list[Row]]] = {}
    for rows in by_point(results.rows):
        here: dict[tuple[str, str], list[Row]] = {}
        for row in rows:
            if row.worldline:
                here.setdefault((row.scenario, row.twin), []).append(row)
        for key, paths in here.items():
            twins.setdefault(key, []).append(paths)
    return [
        (row, number)
        for points in twins.values()
        for paths in (points if len(points) <= _ALL_UP_TO else thinned(points, _FEW))
        for number, row in enumerate(paths, 1)
    ]


def _line(cells: list[str]) -> str:
    csv.writer(text := io.StringIO(), lineterminator="").writerow(cells)
    return text.getvalue()


def _heads(coordinates: tuple[str, ...], taken: list[str]) -> list[str]:
    own = ["time", "proper_time", "felt_acceleration"]
    vectors = [*(f"u_{name}" for name in coordinates), *(f"thrust_{n}" for n in coordinates[1:])]
    place = ["position." * (name in (*own, *vectors, *taken)) + name for name in coordinates]
    return [*own[:2], *place, *vectors, own[2]]


def write_paths(results: Results, file: TextIO) -> bool:
    """Returns whether every solved path was written."""
    scenarios, chosen = results._study.scenarios, _chosen(results)
    units = {name: units_of(scenario).time for name, scenario in scenarios.items()}
    extra = ["path", *["time_unit"] * any(units.values()), *["partial"] * results.partial]
    heads = {n: _heads(s.coordinates, ["scenario", "twin", *extra]) for n, s in scenarios.items()}
    measured = list(dict.fromkeys(head for own in heads.values() for head in own))
    keys = key_columns(results, "twin", [*extra, *measured])
    names = [*(column.name for column in keys), *extra, *measured]
    file.write(_line([spreadsheet_text(name) for name in names]) + "\n")
    for row, number in chosen:
        assert row.worldline
        periods = scenarios[row.scenario].spacetime.periods(np.array(list(row.point.values())))
        at, own = resolved(row.worldline, _SAMPLES, _PER_LAP, periods), heads[row.scenario]
        values = np.column_stack(
            [
                at.time,
                at.proper_time,
                at.position,
                at.four_velocity,
                at.thrust,
                at.felt_acceleration,
            ]
        )
        values = values[:, [own.index(head) for head in measured if head in own]] + 0.0
        about = {"path": str(number), "time_unit": units[row.scenario], "partial": "true"}
        cells = [c.cell(row) if c.is_number else spreadsheet_text(c.cell(row)) for c in keys]
        start = _line([*cells, *(spreadsheet_text(about[name]) for name in extra)])
        form = ",".join([start.replace("%", "%%"), *("%.11g" * (h in own) for h in measured)])
        file.write((form + "\n") * len(values) % tuple(values.ravel().tolist()))
    return len(chosen) == sum(row.status == "solved" for row in results)
