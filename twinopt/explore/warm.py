"""One quick twin, followed from move to move: by an estimate if possible, or by a warm solve."""

import time
from dataclasses import replace

import numpy as np

from twinopt import interrupts
from twinopt.config.plans.base import Plan
from twinopt.config.plans.optimal import Optimal
from twinopt.config.plans.two_event import Census, Prescribed
from twinopt.explore.tracks import PageTrack, estimated, tracks_of
from twinopt.numerics.kernel import Array
from twinopt.problem.outcome import Outcome
from twinopt.problem.problem import TwoEvent
from twinopt.problem.timed import Collocated
from twinopt.problem.worldline import Worldline, trajectory_of
from twinopt.solvers.two_event.tracking import Estimate, estimate
from twinopt.study.outcomes import answers

# Processor seconds for one warm solve. In elapsed time, a busy machine would show no paths.
TIME_LIMIT = 0.12


def is_slow(twin: Plan) -> bool:
    """Whether she takes a search, which no drag can wait for."""
    return isinstance(twin, Optimal | Census) or bool(twin.leader and is_slow(twin.leader))


class WarmTwin:
    def __init__(self, twin: Plan) -> None:
        self.twin = twin
        self._guess: Outcome | None = None
        self._last: Estimate | Collocated | None = None
        self._has_overrun = False  # then only estimates are tried, until she is found again
        self._is_precompiled = False

    def start_from(self, outcome: Outcome) -> None:
        self._has_overrun = False
        if outcome.worldline:
            self._guess, path = outcome, trajectory_of(outcome.worldline)
            is_plain = isinstance(self.twin, Prescribed) and not self.twin.leader
            self._last = path if is_plain and isinstance(path, Collocated) else None

    def _estimated(self, p: Array) -> list[PageTrack] | None:
        if not (self._last and isinstance(problem := self.twin.problem(p[None]), TwoEvent)):
            return None
        try:
            found = estimate(problem, self._last)
        except np.linalg.LinAlgError:  # as at an event outside the chart, which a solve explains
            found = None
        if not found:
            return None
        self._last, self._has_overrun = found, False
        return [estimated(self.twin, found)]

    def _solved(self, p: Array, cancel: interrupts.Cancel | None = None) -> list[PageTrack]:
        guess = self._guess
        if guess and isinstance(self._last, Estimate):
            guess = replace(guess, worldline=Worldline(self._last.path))
        ((_, outcomes),) = answers(self.twin, p[None], None, guess, cancel)
        self.start_from(outcomes[0])
        return tracks_of(self.twin, outcomes, p)

    def follow(self, p: Array) -> list[PageTrack] | None:
        """None if she must wait for the cold solve."""
        if (tracks := self._estimated(p)) or self._has_overrun:
            return tracks
        began = time.process_time()

        def is_late() -> bool:
            return time.process_time() - began > TIME_LIMIT

        try:
            return self._solved(p, is_late)
        except interrupts.Cancelled as stop:
            if stop.by is not is_late:
                raise
        self._has_overrun = True
        return None

    def precompile(self, p: Array) -> None:
        """Compile now what the first drag would otherwise wait for."""
        if self._guess and not self._is_precompiled:
            self._solved(p)
            self._estimated(p)
            self._is_precompiled = True
