"""A twin whose path is drawn through some points, rather than given by a formula."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import pairwise

import casadi as ca
import numpy as np

from twinopt.config import names
from twinopt.config.events import Fault
from twinopt.config.plans.two_event import Given
from twinopt.errors import ConfigError
from twinopt.numerics.kernel import Kernel
from twinopt.problem.problem import Problem

MAX_POINTS = 20  # the spline's terms cancel, and more would cost it digits


def natural_spline(knots: Sequence[ca.SX], values: Sequence[ca.SX], t: ca.SX) -> ca.SX:
    """The natural cubic spline, in truncated powers, so that its joints can be found.

    Its second derivatives at the knots solve a tridiagonal system, by Thomas's algorithm.
    """
    widths = [b - a for a, b in pairwise(knots)]
    slopes = [(b - a) / width for (a, b), width in zip(pairwise(values), widths, strict=True)]
    factors, bends = [ca.SX(0)], [ca.SX(0)]
    for (left, right), (before, after) in zip(pairwise(widths), pairwise(slopes), strict=True):
        pivot = 2 * (left + right) - left * factors[-1]
        factors.append(right / pivot)
        bends.append((6 * (after - before) - left * bends[-1]) / pivot)
    bends.append(ca.SX(0))
    for k in reversed(range(1, len(widths))):
        bends[k] = bends[k] - factors[k] * bends[k + 1]
    jerks = [(b - a) / width for (a, b), width in zip(pairwise(bends), widths, strict=True)]
    since = t - knots[0]
    spline = values[0] + (slopes[0] - widths[0] * bends[1] / 6) * since + jerks[0] / 6 * since**3
    for knot, (before, after) in zip(knots[1:], pairwise(jerks), strict=False):
        spline += (after - before) / 6 * ca.fmax(t - knot, 0) ** 3
    return spline


class Drawn(Given):
    """Each coordinate is a spline in time, through the events and the points that give it."""

    def place_in_time(self) -> ca.SX:
        space, where = self.spacetime, (*self.where, "through")
        if len(self.config["through"]) > MAX_POINTS:
            cause = f"there are more than the limit of {MAX_POINTS} points; use fewer, or 'path'"
            raise ConfigError(cause, where)
        if self.leader:
            cause = (
                "a drawn path needs its end beforehand; give this twin every coordinate of 'end'"
            )
            raise ConfigError(cause, self.place("end"))
        points = [
            {
                name: self.setting.fixed(value)
                for name, value in names.components(point, space.names, (*where, i)).items()
            }
            for i, point in enumerate(self.config["through"])
        ]
        first, last = (
            dict(zip(space.names, ca.vertsplit(event), strict=True))
            for event in (self.start, self.end + self.turns * space.period)
        )
        points = [first, *points, last]
        self._knots = _spaced([point.get(space.names[0]) for point in points])
        splines = []
        for name in space.names[1:]:
            given = [i for i, point in enumerate(points) if name in point]
            knots, values = [self._knots[i] for i in given], [points[i][name] for i in given]
            splines.append(natural_spline(knots, values, space.x[0]))
        place = ca.vertcat(*splines)
        self.inputs += [place, *self._knots]
        return place

    @cached_property
    def times(self) -> Kernel:
        """From the swept values to the times of the start, of each point and of the end."""
        return Kernel([self.spacetime.p], [ca.vertcat(*self._knots)])

    def faults(self, trips: Problem) -> Iterator[Fault]:
        in_order = (np.diff(self.times(trips.p)[0]) > 0).all(axis=1)
        cause = "the points' times must rise from the start to the end; reorder them, or omit them"
        yield Fault(~in_order & (trips.end > trips.start)[:, 0], (*self.where, "through"), cause)
        yield from super().faults(trips)


def _spaced(times: Sequence[ca.SX | None]) -> list[ca.SX]:
    """Times that are not given lie evenly between those that are."""
    given = [(i, time) for i, time in enumerate(times) if time is not None]
    found = [
        early + (late - early) * (k / (j - i))
        for (i, early), (j, late) in pairwise(given)
        for k in range(j - i)
    ]
    return [*found, given[-1][1]]
