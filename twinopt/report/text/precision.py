"""How many digits each result is printed with.

An error estimate is itself noisy from one machine to the next, so digits are cut at a bound that
the tolerance sets. A rerun elsewhere then prints the same tables.
"""

import math

from twinopt.digits import supported
from twinopt.study.results import Comparison, Row


def age_bound(row: Row, tolerance: float) -> float:
    return max(row.error or 0, tolerance * (row.proper_time or 0))


def lag_bound(row: Row, tolerance: float) -> float:
    """Lag is integrated on its own, so a small one keeps digits that proper time has lost."""
    own = min(1e3 * abs(row.lag or 0), row.proper_time or 0)
    if row.end_error and any(row.end_error.values()):  # the elapsed time may have an error too
        own = max(own, abs(row.lag or 0))
    return max(row.error or 0, tolerance * own)


def elapsed_bound(row: Row, tolerance: float, unit: float) -> float:
    """The error of the end's time if it exceeds the tolerance, as on a singularity, or else zero.

    The lag is the elapsed time less the proper time, so it shares that error. `unit` is the time
    unit's size, since `end_error` is in geometric units.
    """
    error = next(iter((row.end_error or {}).values()), 0) / unit
    return error if error > tolerance * abs((row.proper_time or 0) + (row.lag or 0)) else 0


def comparison_bound(item: Comparison, tolerance: float) -> float:
    return max(item.error or 0, max(50 * tolerance, 5e-8) * abs(item.value or 0))


def signal_bound(reading: float | None, tolerance: float, error: float | None = None) -> float:
    return max(error or 0, 10 * tolerance * (reading or 0))


def last_place(bound: float) -> str:
    """One unit of the last digit that `supported` prints for this bound."""
    return f"1e{math.ceil(math.log10(bound) - 1e-9):+03d}" if bound else "0"


def figures(value: float | None, count: int, tolerance: float = 0) -> str:
    """The value to `count` significant figures, or to fewer if the tolerance is loose."""
    if value is None or not math.isfinite(value):
        return ""
    if tolerance > 1e-7:
        count = min(count, round(-math.log10(tolerance)) - 1)
    return f"{value + 0.0:.{count}g}"


def instants(
    row: Row, times: tuple[float, ...] | None, tolerance: float, duration: float | None = None
) -> str:
    """Times within a trip, good to a fixed share of its duration; by default the coordinate's."""
    if not times:
        return ""
    duration = duration or abs((row.proper_time or 0) + (row.lag or 0))
    return " ".join(supported(time, max(1e-6, 10 * tolerance) * duration) for time in times)
