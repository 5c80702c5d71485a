"""When to give up a leg: as soon as its pace shows that it will not end within the step limit."""

import numpy as np

from twinopt.numerics.integrate import Ending, Integrations
from twinopt.numerics.kernel import Array
from twinopt.solvers.launch.equations import Event, LegEquations

MAX_STEPS = 300_000
"""For one flight: some thousands of laps of an orbit."""

ROUND = 2500
"""Steps, after each so many of which a flight's progress is extrapolated to the limit."""

_STOP_COST = 20  # steps that take as long as stopping at a kink and starting again


class StepBudget:
    """For one leg of B flights. It counts their `steps`, and reads the proper time `left`."""

    def __init__(self, equations: LegEquations, steps: Array, left: Array) -> None:
        self._equations, self._steps, self._left = equations, steps, left
        self._steps_before, self._left_before = steps.copy(), left.copy()
        self._gap, self._gap_before = np.full((2, len(steps)), np.inf)

    def is_spent(self, live: Array, result: Integrations, q: Array) -> Array:
        """For the flights that have just flown a round, with the constants q."""
        steps, kinds = result.steps, self._equations.kinds
        assert steps
        taken = np.bincount(steps.flight, minlength=len(live)) + _STOP_COST
        self._steps[live] += np.where(result.ending == Ending.EXHAUSTED, ROUND, taken)
        if Event.UNTIL in kinds and (going := result.ending[steps.flight] != Ending.ARRIVED).any():
            flight = steps.flight[going]
            margins = self._equations.probe(steps.s[going], steps.y[going], q[flight]).events
            gaps = np.abs(margins[:, kinds == Event.UNTIL]).min(axis=1)
            np.minimum.at(self._gap, live[flight], gaps)

        spent = self._steps[live] - self._steps_before[live]
        rounds = (MAX_STEPS - self._steps[live]) / spent
        left, gap = self._left[live], self._gap[live]
        hopeful = left < rounds * (self._left_before[live] - left)
        hopeful |= gap < rounds * (self._gap_before[live] - gap)
        due = live[spent >= ROUND]
        self._steps_before[due], self._left_before[due] = self._steps[due], self._left[due]
        self._gap_before[due] = self._gap[due]
        return (spent >= ROUND) & ~(hopeful & (rounds > 0))
