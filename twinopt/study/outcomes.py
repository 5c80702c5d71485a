"""One twin's outcomes at some points: her leader first, then her faults, her solver, and the
errors that rounding and the leader add."""

import numpy as np

from twinopt import progress
from twinopt.config.events import Fault
from twinopt.config.plans.base import Plan
from twinopt.interrupts import Cancel, Deadline, cancellable, checkpoint
from twinopt.numerics.kernel import Array
from twinopt.problem.outcome import STOPS, Outcome, Reason, stopped
from twinopt.problem.problem import Problem
from twinopt.problem.worldline import Worldline
from twinopt.study import dependencies, rounding
from twinopt.study.solving import Answers, solver_of
from twinopt.verify import causality


def _watched(twin: Plan, solving: Answers, cancel: Cancel | None) -> Answers:
    """The same answers. Each has the time limit to itself, and the twin's name in the log."""
    limit = twin.setting.time_limit
    while True:
        deadline = None if limit is None else Deadline(limit)
        with cancellable(cancel), cancellable(deadline), progress.within(twin.name):
            answer = next(solving, None)
        checkpoint()
        if answer is None:
            return
        yield answer


def _alone(twin: Plan, problem: Problem, guess: Worldline | None) -> Answers:
    with progress.searching("one path") as found:
        try:
            outcomes = solver_of(twin).one(problem, guess)
        except STOPS as stop:
            outcomes = [stopped(stop)]
        found += dict.fromkeys(str(outcome.reason or "solved") for outcome in outcomes)
    yield 0, outcomes


def _solved(
    twin: Plan, problem: Problem, x: Array, guess: Worldline | None, cancel: Cancel | None
) -> Answers:
    """One bad point never stops a sweep: after a breakdown, or out of time, the rest go singly."""
    left, solver = set(range(len(problem))), solver_of(twin)
    try:
        for i, outcomes in _watched(twin, solver.line(problem, x), cancel) if len(left) > 1 else ():
            left.discard(i)
            yield i, outcomes
    except STOPS as stop:
        stopped(stop)
    for i in sorted(left):
        for _, outcomes in _watched(twin, _alone(twin, problem[i], guess), cancel):
            yield i, outcomes


def _at_fault(problem: Problem, fault: Fault) -> list[Outcome]:
    message = f"{fault.where[-1]}: {fault.cause}"
    if fault.reason is Reason.END_BEFORE_START:
        return causality.out_of_order(problem, message)
    if fault.reason.status == "no_path":
        return [causality.Obstruction(fault.reason, message).outcome()] * len(problem)
    return [Outcome(fault.reason, message)] * len(problem)


def _solve_leader(leader: Plan, points: Array, axis: int | None) -> None:
    """At those of the points where no outcome of hers is recorded yet."""
    known, keys = dependencies.arrivals(leader), dependencies.keys(leader, points)
    if new := {key: i for i, key in enumerate(keys) if key not in known}:
        along = axis if axis is not None and leader.uses[axis] else None
        points = points[list(new.values())]
        for batch in [points] if along is not None else points[:, None]:
            for _ in answers(leader, batch, along):  # which records each
                pass


def problem_at(twin: Plan, points: Array, axis: int | None = None) -> Problem:
    """With the whole of her end, for which her leader is solved if she was not before."""
    if twin.leader:
        _solve_leader(twin.leader, points, axis)
    return dependencies.problem(twin, points)


def _fresh(
    twin: Plan, problem: Problem, axis: int | None, guess: Outcome | None, cancel: Cancel | None
) -> Answers:
    if twin.model and twin.model.leader:
        _solve_leader(twin.model.leader, problem.p, axis)
    sound = np.ones(len(problem), bool)
    for fault in dependencies.faults(twin, problem):
        if len(bad := np.flatnonzero(sound & fault.points)):
            outcomes = _at_fault(problem[bad], fault)
            yield from ((i, [o]) for i, o in zip(bad.tolist(), outcomes, strict=True))
        sound &= ~fault.points
    if which := np.flatnonzero(sound).tolist():
        x = np.zeros(len(which)) if axis is None else problem.p[which, axis]
        warm = guess.worldline if guess and len(problem) == 1 else None
        for i, outcomes in rounding.covered(
            twin,
            problem[np.array(which)],
            lambda posed: _solved(twin, posed, x, warm, cancel),
            lambda moved, at: answers(moved, at, axis, guess, cancel),
        ):
            yield which[i], outcomes


def answers(
    twin: Plan,
    points: Array,
    axis: int | None,
    guess: Outcome | None = None,
    cancel: Cancel | None = None,
) -> Answers:
    """The outcomes at some points along one `axis` of the sweep, by index.

    One point may be solved warm, from the same twin's outcome at a point nearby. `cancel` stops
    the work by raising `Cancelled`. A leader is solved once, for herself and her followers.
    """
    keys = dependencies.keys(twin, points) if twin.is_followed else []
    recorded = [dependencies.arrivals(twin).get(key) for key in keys]
    known = {i: outcome for i, outcome in enumerate(recorded) if outcome and outcome.worldline}
    yield from ((i, [outcome]) for i, outcome in known.items())
    if not len(rest := np.delete(np.arange(len(points)), list(known))):
        return
    problem = problem_at(twin, points[rest], axis)
    for i, outcomes in _fresh(twin, problem, axis, guess, cancel):
        if problem.end_error is not None and problem.end_error[i].any():
            outcomes = [dependencies.with_end_error(o, problem[i]) for o in outcomes]
        if keys:
            dependencies.record(twin, keys[rest[i]], outcomes[0])
        yield int(rest[i]), outcomes
