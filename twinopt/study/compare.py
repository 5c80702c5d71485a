"""Twins against each other: ratios of their proper times, and where they age equally."""

import itertools
import math
from collections.abc import Iterator, Mapping

import numpy as np

from twinopt.config.scenario import Scenario
from twinopt.problem.outcome import Outcome
from twinopt.study.outcomes import answers
from twinopt.study.results import Comparison, Point

_MAX_STEPS = 40  # of a root search; a smooth gap needs about five, so more show a jump
_STENCIL = 7  # points for inverse interpolation; a higher degree oscillates between them

Table = list[tuple[Point, Mapping[str, list[Outcome]]]]
"""Each point of a sweep, with the outcomes of the twins that were solved there."""

Gap = tuple[float, float]
"""How much older the first twin is than the second, and the error of that."""


def _eldest(outcomes: list[Outcome] | None) -> Outcome | None:
    return next((outcome for outcome in outcomes or () if outcome.status == "solved"), None)


def ratios(name: str, scenario: Scenario, table: Table) -> Iterator[Comparison]:
    for label, pair in scenario.ratios.items():
        for point, twins in table:
            if not all(twin in twins for twin in pair):
                continue
            a, b = (_eldest(twins[twin]) for twin in pair)
            if a and b and a.proper_time and b.proper_time:
                value = a.proper_time / b.proper_time
                error = (a.error or 0) / a.proper_time + (b.error or 0) / b.proper_time
                yield Comparison(name, label, point, "solved", None, value, value * error)
            else:
                twin = pair[bool(a)]
                status = twins[twin][0].status
                yield Comparison(name, label, point, status, f"{twin}: {status}")


def _gap(first: list[Outcome], second: list[Outcome]) -> Gap | None:
    a, b = _eldest(first), _eldest(second)
    if not (a and b and a.proper_time and b.proper_time):
        return None
    return a.proper_time - b.proper_time, (a.error or 0) + (b.error or 0)


def _at_zero(points: Mapping[float, float]) -> float:
    """The polynomial through the points, at zero."""
    return sum(y * math.prod(h / (h - x) for h in points if h != x) for x, y in points.items())


class _Line:
    """The gap between two twins along one line of a sweep."""

    def __init__(self, scenario: Scenario, pair: tuple[str, str], along: str, line: Table) -> None:
        self.scenario, self.pair, self.along = scenario, pair, along
        self.point, self.twins = line[0]
        gaps = {point[along]: _gap(*(twins[t] for t in pair)) for point, twins in line}
        self.gaps = dict(sorted(gaps.items()))

    def gap_at(self, x: float) -> Gap | None:
        point = {**self.point, self.along: x}
        axis, found = list(point).index(self.along), []
        for twin in (self.scenario.plans[name] for name in self.pair):
            solved = answers(twin, np.array([list(point.values())]), axis)
            found.append(next(solved)[1] if twin.uses[axis] else self.twins[twin.name])
        return _gap(*found)

    def root(self, low: float, high: float) -> Gap | None:
        """The crossing in a bracket, and its error: inverse interpolation through the nearest
        points, with bisection wherever that leaves the bracket or stalls. None if the gap jumps.

        The error is the twins' own over the gap's slope, plus the change of the root between the
        two highest degrees of interpolation. Both are estimates, so each has a safety factor.
        """
        known = {x: gap for x, gap in self.gaps.items() if gap}
        width, rise = high - low, abs(known[high][0] - known[low][0])
        for step in range(_MAX_STEPS):
            best = min((low, high), key=lambda x: abs(known[x][0]))
            near = sorted(known, key=lambda x: abs(x - best))[:_STENCIL]
            heights, (gap, error) = {known[x][0]: x for x in near}, known[best]
            x, rougher = _at_zero(heights), _at_zero(dict(list(heights.items())[:-1]))
            slope = min(abs((known[near[1]][0] - gap) / (near[1] - best)), rise / width)
            uncertainty = 10 * abs(x - rougher)
            if slope and abs(gap) <= error:
                return best, 4 * error / slope
            has_shrunk = abs(gap) < 1e-3 * rise  # which it never does across a jump
            if slope and has_shrunk and uncertainty < 10 * self.scenario.tolerance * width:
                return x, uncertainty + 4 * error / slope
            if not low < x < high or (step > 4 and step % 2):
                x = (low + high) / 2
            if x in known or not (new := self.gap_at(x)):
                return None
            known[x] = new
            low, high = (x, high) if (new[0] > 0) == (known[low][0] > 0) else (low, x)
        return None

    def crossings(self) -> Iterator[tuple[float, float, Gap | None]]:
        """Each bracket in which the twins' order changes, and the root in it."""
        before: tuple[float, Gap] | None = None
        for x, gap in self.gaps.items():
            if gap is None:
                before = None
            elif abs(gap[0]) > gap[1]:  # a tie within the error says nothing of the order
                if before and (before[1][0] > 0) != (gap[0] > 0):
                    yield before[0], x, self.root(before[0], x)
                before = x, gap


def crossings(name: str, scenario: Scenario, table: Table) -> Iterator[Comparison]:
    for label, (pair, along) in scenario.crossings.items():
        lines: dict[tuple[tuple[str, float], ...], Table] = {}
        for entry in table:
            lines.setdefault(tuple(i for i in entry[0].items() if i[0] != along), []).append(entry)
        for others, line in lines.items():
            found = _Line(scenario, pair, along, line).crossings()
            if (first := next(found, None)) is None:
                message = f"their order never changes between solved points; widen {along}'s range"
                yield Comparison(name, label, dict(others), "no_path", message)
                continue
            for low, high, root in itertools.chain([first], found):
                if root:
                    yield Comparison(name, label, dict(others), "solved", None, *root)
                else:
                    message = (
                        f"their order changes between {low:.6g} and {high:.6g}, but by a jump or "
                        "where a twin is not solved; sweep that range more finely"
                    )
                    yield Comparison(name, label, dict(others), "failed", message)
