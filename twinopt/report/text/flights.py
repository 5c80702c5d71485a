"""One twin's flight in words: what it achieves, where it goes and what its engine does."""

from collections.abc import Iterator, Sequence

import numpy as np

from twinopt.digits import supported
from twinopt.report.text import precision
from twinopt.report.text.labels import counted
from twinopt.report.text.quantities import Quantities, is_launched
from twinopt.report.text.samples import runs_forward, switches
from twinopt.study.results import Row

_MAX_TIMES = 12  # in one sentence
_BRIEF = 6  # significant figures, where a number only tells where or when


class FlightDescriptions(Quantities):
    def age(self, row: Row) -> str:
        return supported(row.proper_time, precision.age_bound(row, self.tolerance))

    def goal(self, rows: Sequence[Row]) -> str:
        """Such as 'least fuel for ship is 0.85', from one twin's solved rows."""
        least, most = (pick(rows, key=lambda row: row.objective_value or 0) for pick in (min, max))
        assert least.objective
        digits = self.age if least.objective == "proper_time" else self.objective
        low, high = digits(least), digits(most)
        value = self.said(least.objective, low if low == high else f"{low} to {high}")
        verb = ("is", "is at")[least.objective == self.time] if low == high else "runs from"
        time = f"{self.time} = " * (least.objective == self.time)
        return f"{self.aim(least)} for {least.twin} {verb} {time}{value}"

    def _times(self, row: Row, times: tuple[float, ...]) -> str:
        listed = precision.instants(row, times[:_MAX_TIMES], self.tolerance).replace(" ", ", ")
        more = f" and {len(times) - _MAX_TIMES:,} more" * (len(times) > _MAX_TIMES)
        return f"{self.time} = {self.units.duration(listed)}{more}"

    def _both_clocks(self, row: Row, times: tuple[float, ...]) -> str:
        """Legs are timed by the twin's own clock, so a launched twin's times are told by it too."""
        text, line = self._times(row, times), row.worldline
        if not (line and is_launched(self.scenario, row.twin) and runs_forward(line.sample())):
            return text
        ages = tuple(line.at(times[:_MAX_TIMES]).proper_time.tolist())
        own = precision.instants(row, ages, self.tolerance, row.proper_time).replace(" ", ", ")
        return f"{text} ({self.units.duration(own)} by its own clock)"

    def destination(self, row: Row, brief: bool = False) -> str:
        """The coordinates of the end that were free, but for the objective and those that never
        change."""
        if not (row.end and row.end_error):
            return ""
        plan, parts = self.scenario.plans[row.twin], []
        start = plan.problem(np.array([list(row.point.values())])).start[0]
        for name, began, is_free in zip(self.scenario.coordinates, start, plan.free, strict=True):
            error, value = row.end_error.get(name, 0), row.end[name]
            moved = abs(value - began) > 2 * error + self.tolerance * abs(began)
            if is_free and moved and name != row.objective:
                size = self.unit(name)[1]
                short = supported(value / size, max(2 * error, 10**-_BRIEF * abs(value)) / size)
                parts.append(f"{name} = {self.said(name, short if brief else self.end(row, name))}")
        return ", ".join(parts)

    def waypoints(self, row: Row) -> Iterator[str]:
        for number, passed in enumerate(row.via or (), 1):
            bound = 10**-_BRIEF * (row.proper_time or 0)
            own = self.units.duration(supported(passed.proper_time, bound))
            when = self._times(row, (passed.time,))
            yield f"reaches waypoint {number} at {when}, and at {own} by its own clock"

    def flight(self, row: Row) -> str:
        """What the engine does."""
        if not row.fuel:
            return ""
        unit, size = self.units.acceleration
        parts = [f"fuel {precision.figures(row.fuel, 6, self.tolerance)}"]
        if row.mass_ratio:
            parts[0] += f" (a photon rocket's mass ratio is {row.mass_ratio:.4g})"
        if row.peak_acceleration:
            is_given = self.scenario.plans[row.twin].config.keys() & {"path", "through"}
            verb = "needs" if is_given else "feels"
            greatest = f"{row.peak_acceleration / size:.4g} {unit}".strip()
            parts.insert(0, f"{verb} an acceleration of up to {greatest}")
        if times := switches(row):
            parts.append(f"thrust switches at {self._both_clocks(row, times)}")
        if row.worldline and (kicks := row.worldline.impulses):
            times, sizes = zip(*kicks, strict=True)
            listed = ", ".join(precision.figures(size, 4) for size in sizes[:_MAX_TIMES])
            when = self._both_clocks(row, times)
            parts.append(f"{counted(len(kicks), 'kick')} of rapidity {listed}, at {when}")
        return "; ".join(parts)

    def story(self, row: Row) -> Iterator[str]:
        """Sentences, each without its subject."""
        yield from self.waypoints(row)
        if place := self.destination(row):
            yield f"ends at {place}"
        if flight := self.flight(row):
            yield flight
