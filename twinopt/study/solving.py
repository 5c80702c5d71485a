"""Which solver answers which kind of problem.

Each solver is imported where it is first called, so that a run loads only those that it uses.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np

from twinopt.config.plans.base import Plan
from twinopt.config.plans.drawn import Drawn
from twinopt.config.plans.launched import Launched
from twinopt.config.plans.optimal import Optimal
from twinopt.config.plans.two_event import Census, Given, Prescribed
from twinopt.errors import quote, shorten
from twinopt.formulas.expressions import NAME
from twinopt.numerics.kernel import Array
from twinopt.problem.outcome import Outcome, Reason
from twinopt.problem.problem import AlongPath, Launch, Mission, Problem, TwoEvent
from twinopt.problem.worldline import Worldline
from twinopt.study import dependencies
from twinopt.verify import causality

Answers = Iterator[tuple[int, list[Outcome]]]
"""The outcomes of each problem, with its index, in the order in which they are found."""

Twin = TypeVar("Twin", bound=Plan)
Posed = TypeVar("Posed", bound=Problem)


@dataclass(frozen=True)
class Solver(Generic[Twin, Posed]):
    """Solves one twin's problems, which have no faults. A subclass gives `line`, `one` or both."""

    twin: Twin
    block: ClassVar[int] = 1  # how many points of a sweep are best solved together

    def line(self, problem: Posed, x: Array) -> Answers:
        """At the increasing values x of one swept parameter."""
        for i in range(len(problem)):
            yield i, self.one(problem[i])

    def one(self, problem: Posed, guess: Worldline | None = None) -> list[Outcome]:
        """With a `guess`, this twin's path at a point nearby, the solution next to it may be
        returned without a search for better ones."""
        return next(self.line(problem, np.zeros(1)))[1]


class _TwoEvent(Solver[Prescribed, TwoEvent]):
    block = 2048  # each block costs two cold starts

    def line(self, problem: TwoEvent, x: Array) -> Answers:
        from twinopt.solvers.two_event.sweep import solve_line

        for i, outcome in solve_line(problem, x):
            yield i, [outcome]

    def one(self, problem: TwoEvent, guess: Worldline | None = None) -> list[Outcome]:
        from twinopt.solvers.two_event.solve import solve

        return [solve(problem, guess)]


class _Census(Solver[Census, TwoEvent]):
    def one(self, problem: TwoEvent, guess: Worldline | None = None) -> list[Outcome]:
        from twinopt.solvers.two_event.census import all_geodesics

        return all_geodesics(problem)


class _AlongPath(Solver[Given, AlongPath]):
    block = 32  # points are solved singly; a block only spreads the cost of sending a task

    def one(self, problem: AlongPath, guess: Worldline | None = None) -> list[Outcome]:
        from twinopt.solvers.two_event.quadrature import solve_given

        return [solve_given(self.twin.path, problem)]


class _Launch(Solver[Launched, Launch]):
    block = 1024  # a step of the batch costs little more than a step of 300 flights

    def line(self, problem: Launch, x: Array) -> Answers:
        from twinopt.solvers.launch.solve import solve

        for i, outcome in enumerate(solve(problem)):
            yield i, [self._stopped(outcome) if outcome.reason and outcome.end else outcome]

    def _stopped(self, outcome: Outcome) -> Outcome:
        """With a chart to try and how far the flight got, in words: a row keeps no such numbers."""
        assert outcome.end and outcome.proper_time is not None
        setting = self.twin.setting
        charts, unit = shorten(setting.element.other_charts, 200), setting.unit
        typed = shorten(str(setting.config.get("time_unit")), 30)
        times = "" if unit == 1 else f"*{typed}" if NAME.fullmatch(typed) else f"*({typed})"
        (time, when), *place = outcome.end.items()
        event = ", ".join(
            [f"{time} = {when / unit:.6g}{times}", *(f"{k} = {v:.6g}" for k, v in place)]
        )
        is_of_chart = outcome.reason in (Reason.LEAVES_CHART, Reason.ROUNDING)
        advice = f", or change chart: {charts}" if is_of_chart and charts else ""
        reached = f"It got as far as tau = {outcome.proper_time / unit:.6g}{times} ({event})"
        return Outcome(outcome.reason, f"{outcome.message}{advice}. {reached}")


class _Mission(Solver[Optimal, Problem]):
    block = 64  # each block costs one cold start

    def _posed(self, trip: Problem) -> Mission | Outcome:
        """The whole problem at one point, or why the twin that it must match does not give one."""
        if not (model := self.twin.model):
            return self.twin.mission(trip)
        (matched,) = solver_of(model).one(dependencies.problem(model, trip.p))
        if matched.worldline:
            return self.twin.mission(trip, matched.worldline)
        cause = f"{quote(model.name)}, which sets the limits, is not solved: {matched.message}"
        if matched.status == "failed":
            return Outcome(matched.reason, cause)
        # That the other twin has no path does not show that this one has none.
        claim = causality.obstruction(trip, causality.paths_of(trip))
        return claim.outcome() if claim else Outcome(Reason.BAD_POINT, cause)

    def line(self, problem: Problem, x: Array) -> Answers:
        from twinopt.solvers.optimal.sweep import solve_line

        posed = dict(enumerate(self._posed(problem[i]) for i in range(len(problem))))
        yield from ((i, [found]) for i, found in posed.items() if isinstance(found, Outcome))
        sound = {i: found for i, found in posed.items() if isinstance(found, Mission)}
        for k, outcome in solve_line(list(sound.values())):
            yield list(sound)[k], [outcome]

    def one(self, problem: Problem, guess: Worldline | None = None) -> list[Outcome]:
        from twinopt.solvers.optimal.sweep import solve_near

        posed = self._posed(problem)
        return [posed if isinstance(posed, Outcome) else solve_near(posed, guess)]


SOLVERS: dict[type[Plan], type[Solver[Any, Any]]] = {
    Prescribed: _TwoEvent,
    Census: _Census,
    Given: _AlongPath,
    Drawn: _AlongPath,
    Launched: _Launch,
    Optimal: _Mission,
}


def solver_of(twin: Plan) -> Solver[Any, Any]:
    return SOLVERS[type(twin)](twin)
