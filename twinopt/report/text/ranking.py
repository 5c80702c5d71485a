"""Who is older at one point of a sweep, and whether their clocks meet to show it."""

import itertools
from collections import Counter
from collections.abc import Sequence

import numpy as np

from twinopt.config.scenario import Scenario
from twinopt.report.text import precision
from twinopt.report.text.labels import thinned
from twinopt.study.results import Row

_POINTS_LOOKED_AT = 20  # of a sweep, to see whether clocks meet
_ROUNDING = 1e-12  # relative, of a coordinate that was typed as a formula


def by_point(rows: Sequence[Row]) -> list[list[Row]]:
    return [list(group) for _, group in itertools.groupby(rows, lambda row: id(row.point))]


def row_names(rows: Sequence[Row]) -> list[str]:
    """The twins' names at one point; the geodesics of one twin are numbered."""
    counts, seen, names = Counter(row.twin for row in rows), Counter[str](), []
    for row in rows:
        seen[row.twin] += 1
        names.append(f"{row.twin} #{seen[row.twin]}" if counts[row.twin] > 1 else row.twin)
    return names


def gap(first: Row, second: Row, tolerance: float) -> tuple[float, float]:
    """How much older the first is, and a bound on the error of that."""
    a, b, lag_a, lag_b = (first.proper_time, second.proper_time, first.lag, second.lag)
    assert a is not None and b is not None and lag_a is not None and lag_b is not None
    # Over equal times, small lags hold digits that the ages have lost; near light speed they don't.
    small = max(abs(lag_a), abs(lag_b)) < max(a, b) / 2
    if small and abs((a + lag_a) - (b + lag_b)) <= 1e-14 * (a + abs(lag_a)):
        return lag_b - lag_a, max(precision.lag_bound(row, tolerance) for row in (first, second))
    return a - b, max(precision.age_bound(row, tolerance) for row in (first, second))


def ranked(rows: Sequence[Row]) -> list[int]:
    """The places of the solved rows, eldest first. Lag orders ages that round to the same."""
    solved = [i for i, row in enumerate(rows) if row.status == "solved"]
    return sorted(solved, key=lambda i: (-(rows[i].proper_time or 0), rows[i].lag))


def _meet(scenario: Scenario, rows: Sequence[Row]) -> bool:
    space, names = scenario.spacetime, scenario.coordinates
    p = np.array([list(rows[0].point.values())])
    starts = [scenario.plans[row.twin].problem(p).start[0] for row in rows]
    ends = [[(row.end or {})[name] for name in names] for row in rows]
    errors = np.array([[(row.end_error or {}).get(name, 0) for name in names] for row in rows])
    events, period = np.array([starts, ends]), space.periods(p[0])
    apart = events - events[:, :1]
    apart -= np.where(period > 0, period * np.rint(apart / period), 0)
    share = 10 * scenario.tolerance if errors.any() else _ROUNDING
    allowed = share * (np.abs(events).max(axis=(0, 1)) + period) + 10 * errors.max(axis=0)
    # At a centre or on a pole, some angles make no difference to the event.
    sizes = np.abs(space.metric(events[:, 0], p[0])).max(axis=-1, keepdims=True).swapaxes(1, 2)
    return not ((np.abs(apart) > allowed) & ~(sizes < _ROUNDING**2)).any()


def clocks_meet(scenario: Scenario, rows: Sequence[Row]) -> bool:
    """Whether the solved twins share both events, but for whole periods, all over the sweep."""
    if len(scenario.plans) < 2:
        return True
    points = [rows for rows in by_point([row for row in rows if row.end]) if len(rows) > 1]
    with np.errstate(all="ignore"):
        return all(_meet(scenario, rows) for rows in thinned(points, _POINTS_LOOKED_AT))
