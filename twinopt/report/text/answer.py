"""The answer to a run in words and small tables: who is older, and by how much.

The terminal and the folder's README each set the same blocks in their own way.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from twinopt.config.scenario import Scenario
from twinopt.digits import supported
from twinopt.report.text import precision
from twinopt.report.text.columns import verdict
from twinopt.report.text.flights import FlightDescriptions
from twinopt.report.text.labels import Typed, alike, counted, swept_unit, thinned, with_unit
from twinopt.report.text.quantities import is_mission
from twinopt.report.text.ranking import by_point, clocks_meet, gap, ranked, row_names
from twinopt.report.text.signals import sentences
from twinopt.study.results import Comparison, Results, Row, Signal

# More than this would not fit on a screen, and gets a summary.
_MAX_POINTS, _MAX_ROWS, _MAX_LINES = 12, 30, 12


@dataclass(frozen=True)
class Line:
    text: str
    style: str = "note"  # or "heading", "headline", "warning"


@dataclass(frozen=True)
class Grid:
    """`numbers` lists the columns that are set flush right, and never broken."""

    head: list[str]
    rows: list[list[str]]
    numbers: tuple[int, ...]


Block = Line | Grid


class Answer(FlightDescriptions):
    """The blocks of one scenario."""

    def __init__(
        self,
        scenario: Scenario,
        rows: Sequence[Row],
        ratios: Sequence[Comparison] = (),
        crossings: Sequence[Comparison] = (),
        signals: Sequence[Signal] = (),
    ) -> None:
        super().__init__(scenario, rows)
        self.rows, self.typed = rows, Typed(scenario, 6)
        self._ratios, self._crossings, self._signals = ratios, crossings, signals
        self.points = by_point(rows)

    def behind(self, eldest: Row, row: Row) -> str:
        difference, bound = gap(eldest, row, self.tolerance)
        return supported(difference, bound) if difference > bound else "0"

    def blocks(self) -> Iterator[Block]:
        rows = self.rows
        yield from self.goals()
        if len(self.points) == 1:
            yield from self.headline(rows)
        if len(self.points) == 1 or (len(self.points) <= _MAX_POINTS and len(rows) <= _MAX_ROWS):
            yield from self.ranking()
        else:
            yield from self.summary()
        if not clocks_meet(self.scenario, rows):
            yield Line(
                "The clocks do not meet: the twins have different events, so this comparison "
                f"depends on how {self.scenario.coordinates[0]} slices spacetime.",
                "warning",
            )
        yield from self.remarks()
        yield from self.ratios()
        yield from self.crossings()
        yield from (Line(*said) for said in sentences(self.scenario, self._signals))

    def _where(self) -> str:
        point = self.rows[0].point
        return f"At {self.typed.point(point)}: " * (bool(point) and len(self.points) == 1)

    def goals(self) -> Iterator[Line]:
        """What each twin on a mission achieves."""
        for twin in (twin for twin in self.scenario.plans if is_mission(self.scenario, twin)):
            own = [row for row in self.rows if row.twin == twin and row.objective_value is not None]
            if own:
                yield Line(
                    f"{self._where()}{'the' if self._where() else 'The'} {self.goal(own)}.",
                    "headline",
                )

    def headline(self, rows: Sequence[Row]) -> Iterator[Line]:
        names, order, where = row_names(rows), ranked(rows), self._where()
        if not order:
            text = f"{'no' if where else 'No'} twin's path was found."
        elif len(order) == 1 and self._is_told(rows[order[0]]):
            return
        elif len(order) == 1:
            text = f"{names[order[0]]} ages by {self.units.duration(self.age(rows[order[0]]))}."
        elif (behind := self.behind(rows[order[0]], rows[order[1]])) == "0":
            text = f"{names[order[0]]} and {names[order[1]]} are equally old, within the error."
        else:
            eldest = "the eldest: " * (len(order) > 2)
            margin = self.units.duration(behind)
            text = f"{names[order[0]]} is {eldest}{margin} older than {names[order[1]]}."
        yield Line(where + text, "headline")

    def _is_told(self, row: Row) -> bool:
        """Whether her age is among the `goals`."""
        return row.objective == "proper_time" and is_mission(self.scenario, row.twin)

    def ranking(self) -> Iterator[Block]:
        swept = [n for n in self.scenario.axes if len({p[0].point[n] for p in self.points}) > 1]
        cells, flights = [], []
        for rows in self.points:
            names, order = row_names(rows), ranked(rows)
            point = [self.typed.value(name, rows[0].point[name]) for name in swept]
            for i in [*order, *(i for i in range(len(rows)) if i not in order)]:
                row, solved = rows[i], rows[i].status == "solved"
                behind = self.behind(rows[order[0]], row) if solved and i != order[0] else ""
                age = self.age(row) if solved else row.status
                goal = self.said(row.objective or "", self.objective(row)) * _has_goal(row)
                path = self.character(row, bool(swept) and row.objective != "fuel")
                end = self.destination(row, brief=True) if swept else ""
                cells.append([*point, names[i], goal, age, behind, path, end])
                point = [""] * len(swept)
                if not swept:
                    flights += [Line(f"{names[i]}: {told}.") for told in self.story(row)]
        aims = ", ".join(dict.fromkeys(self.aim(row) for row in self.rows if _has_goal(row)))
        age = with_unit("proper time", self.units.time)
        head = [*swept, "twin", aims * bool(swept), age, "younger by", "path", "ends at"]
        head = [name * any(line[i] for line in cells) for i, name in enumerate(head)]
        yield Grid(head, cells, (*range(len(swept)), *(len(swept) + i for i in (1, 2, 3))))
        yield from flights
        if any(row.conjugate_points for row in self.rows):
            yield Line("A saddle has conjugate points: a nearby rocket can beat it, and be older.")

    def character(self, row: Row, with_fuel: bool) -> str:
        if row.status != "solved":
            return ""
        several = sum(other.twin == row.twin for other in self.points[0]) > 1
        words = [f"winding {row.winding}"] * (several and row.winding is not None)
        if row.conjugate_points:
            words += ["saddle", *["family"] * bool(row.degenerate)]
        elif verdict(row):
            words.append("family" if row.degenerate else "local maximum")
        elif row.fuel:
            words.append(f"fuel {precision.figures(row.fuel, 4)}" if with_fuel else "rocket")
        words += ["one of a family"] * bool(row.family and not row.degenerate)
        return ", ".join(words)

    def summary(self) -> Iterator[Block]:
        twins: dict[str, list[Row]] = {}
        for row in self.rows:
            twins.setdefault(row.twin, []).append(row)
        wins, ties, widest = Counter[str](), 0, None
        for rows in self.points if len(twins) > 1 else ():
            order = [rows[i] for i in ranked(rows)]
            if rival := next((row for row in order if row.twin != order[0].twin), None):
                margin, bound = gap(order[0], rival, self.tolerance)
                ties += margin <= bound
                wins[order[0].twin] += margin > bound
                if margin > bound and (widest is None or margin > widest[0] + bound):
                    widest = margin, order[0], rival
        spans = [
            f"{name} from {self.typed.value(name, axis.values.min())} "
            f"to {self.typed.value(name, axis.values.max())}"
            for name, axis in self.scenario.axes.items()
        ]
        outcomes = [f"{twin} is the eldest at {n:,}" for twin, n in wins.most_common() if n]
        outcomes += [f"there is a tie at {ties:,}"] * bool(ties)
        opening = f"{counted(len(self.points), 'point')}, with {' and '.join(spans)}"
        yield Line(": ".join(filter(None, [opening, "; ".join(outcomes)])) + ".", "headline")
        cells = []
        for twin in sorted(twins, key=lambda twin: -wins[twin]):
            statuses = Counter(row.status for row in twins[twin])
            solved = [row for row in twins[twin] if row.status == "solved"]
            ends = [pick(solved, key=_age) for pick in (min, max)] if solved else []
            tally = ", ".join(f"{n:,} {status}" for status, n in statuses.most_common())
            cells.append([twin, *([self.age(row) for row in ends] or ["", ""]), tally])
        least = with_unit("least age", self.units.time)
        yield Grid(["twin", least, "greatest age", "rows"], cells, (1, 2))
        if widest:
            _, eldest, rival = widest
            yield Line(
                f"The widest lead is at {self.typed.point(eldest.point)}, where {eldest.twin} is "
                f"{self.units.duration(self.behind(eldest, rival))} older than {rival.twin}."
            )

    def remarks(self) -> Iterator[Line]:
        """The rows' messages. Those that differ only in their numbers are said once."""
        groups = sorted(
            alike(self.rows, lambda row: row.twin), key=lambda rows: rows[0].status == "solved"
        )
        for rows in groups[:_MAX_LINES]:
            row, solved = rows[0], rows[0].status == "solved"
            who = row.twin + f", {row.status}" * (not solved)
            if len(self.points) > 1:
                who += f" at {self.typed.point(row.point)}"
                who += f" and in {counted(len(rows) - 1, 'more row')}" * (len(rows) > 1)
            yield Line(f"{who}: {row.message}.", "note" if solved else "warning")
        if len(groups) > _MAX_LINES:
            yield Line(f"{counted(len(groups) - _MAX_LINES, 'more message')} in results.csv.")

    def compared(self, item: Comparison, size: float = 1) -> str:
        bound = precision.comparison_bound(item, self.tolerance)
        return supported(item.value and item.value / size, bound / size)

    def ratios(self) -> Iterator[Line]:
        for name, (first, second) in self.scenario.ratios.items():
            items = [item for item in self._ratios if item.name == name and item.value]
            if items:
                ends = (pick(items, key=lambda item: item.value or 0) for pick in (min, max))
                span = " to ".join(dict.fromkeys(map(self.compared, ends)))
                yield Line(f"{name} = {first} / {second}: {span}.")

    def crossings(self) -> Iterator[Block]:
        for name, ((first, second), along) in self.scenario.crossings.items():
            items = [item for item in self._crossings if item.name == name]
            if not items:
                continue
            yield Line(f"{name}: {first} and {second} age equally at")
            unit, size = swept_unit(self.scenario, along)
            others, shown = list(items[0].point), thinned(items, _MAX_LINES)
            cells = [
                [
                    *(self.typed.value(*entry) for entry in item.point.items()),
                    self.compared(item, size) or item.status,
                    item.message or "",
                ]
                for item in shown
            ]
            head = [*others, with_unit(along, unit), "why" * any(item.message for item in shown)]
            yield Grid(head, cells, tuple(range(len(others) + 1)))
            if len(shown) < len(items):
                yield Line(f"These are {len(shown)} of the {len(items):,} in crossings.csv.")


def _has_goal(row: Row) -> bool:
    return row.objective_value is not None and row.objective != "proper_time"


def _age(row: Row) -> float:
    return row.proper_time or 0


def answer(results: Results) -> Iterator[Block]:
    """A grid's columns that have no head are left out."""
    scenarios = results._study.scenarios
    if results.partial:
        yield Line("Partial results: the run was stopped before it finished.", "warning")
    for name, scenario in scenarios.items():
        part = results.select(scenario=name) if len(scenarios) > 1 else results
        if not part:
            continue
        if len(scenarios) > 1:
            yield Line(scenario.config.get("title", name), "heading")
        for block in Answer(
            scenario, part.rows, part.ratios, part.crossings, part.signals
        ).blocks():
            if isinstance(block, Grid):
                kept = [i for i, head in enumerate(block.head) if head]
                block = Grid(
                    [block.head[i] for i in kept],
                    [[line[i] for i in kept] for line in block.rows],
                    tuple(kept.index(i) for i in block.numbers if i in kept),
                )
            yield block
