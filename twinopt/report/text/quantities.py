"""A row's end and its objective: their names, their units and the digits that they support."""

from collections.abc import Sequence

from twinopt.config.plans.launched import Launched
from twinopt.config.plans.optimal import GOALS
from twinopt.config.scenario import Scenario
from twinopt.digits import supported
from twinopt.report.text.labels import units_of
from twinopt.study.results import Row

# Beside physical units, a coordinate that stays below this may be an angle or a comoving one.
_LEAST_LENGTH = 1e4


def is_mission(scenario: Scenario, twin: str) -> bool:
    """Whether she is optimised for more than her age between two events."""
    config = scenario.plans[twin].config
    goals = {config.get(key, "proper_time") for key in GOALS}
    return goals != {"proper_time"} or bool(config.keys() & {"via", "max_proper_time"})


def is_launched(scenario: Scenario, twin: str) -> bool:
    return isinstance(scenario.plans[twin], Launched)


def has_itinerary(scenario: Scenario) -> bool:
    """Whether some twin is launched or on a mission, so that ends and objectives are shown."""
    return any(is_launched(scenario, t) or is_mission(scenario, t) for t in scenario.plans)


class Quantities:
    """Those of one scenario's rows, which share a unit for each coordinate."""

    def __init__(self, scenario: Scenario, rows: Sequence[Row]) -> None:
        self.scenario, self.tolerance, self.units = scenario, scenario.tolerance, units_of(scenario)
        self._rows, self._lengths = rows, dict[str, tuple[str, float]]()
        self.time = scenario.coordinates[0]

    def unit(self, name: str) -> tuple[str, float]:
        """The name and the geometric size of the unit of a coordinate, or of an objective."""
        if name in (self.time, "proper_time"):
            return self.units.time, self.scenario.unit
        if name not in self.scenario.coordinates:
            return "", 1.0
        if name not in self._lengths:
            size = max((abs(row.end[name]) for row in self._rows if row.end), default=0)
            is_angle = self.scenario.coordinates.index(name) in self.scenario.spacetime.periodic
            is_length = size >= _LEAST_LENGTH and not is_angle
            self._lengths[name] = self.units.length(size) if is_length else ("", 1.0)
        return self._lengths[name]

    def said(self, name: str, digits: str) -> str:
        """With its unit, as in a sentence."""
        if name in (self.time, "proper_time"):
            return digits and self.units.duration(digits)
        return digits and f"{digits} {self.unit(name)[0]}".strip()

    def _digits(self, value: float, error: float, size: float) -> str:
        # A floor keeps the digits from following the noise in the error's estimate.
        return supported(value / size, max(2 * error, 10 * self.tolerance * abs(value)) / size)

    def end(self, row: Row, name: str, size: float | None = None) -> str:
        """One coordinate, in its `unit` or in one of this size."""
        if not row.end or name not in row.end:
            return ""
        error = (row.end_error or {}).get(name, 0)
        return self._digits(row.end[name], error, size or self.unit(name)[1])

    def objective_size(self, row: Row) -> float:
        """What to divide `objective_value` by, which is in the time unit already if a time."""
        assert row.objective
        return 1 if row.objective in (self.time, "proper_time") else self.unit(row.objective)[1]

    def objective(self, row: Row, size: float | None = None) -> str:
        if row.objective_value is None:
            return ""
        error = row.objective_error or 0
        return self._digits(row.objective_value, error, size or self.objective_size(row))

    def aim(self, row: Row) -> str:
        """Such as 'least fuel'."""
        assert row.objective
        most = any(key in self.scenario.plans[row.twin].config for key in GOALS[:2])
        if row.objective == self.time:
            return f"{'latest' if most else 'soonest'} arrival"
        return f"{'greatest' if most else 'least'} {row.objective.replace('proper_time', 'age')}"
