"""One twin's control problem, in the chart, coordinates and units that it is solved in."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from twinopt.numerics.kernel import Array
from twinopt.problem import windings
from twinopt.problem.problem import Mission, Objective, Velocity
from twinopt.solvers.optimal.dynamics import Dynamics, Margins, Units

ELDEST = Objective("proper_time", maximise=True)

_LEAST_AUTHORITY = 1e-4  # a weaker engine changes the state by less than a coarse mesh's error


@dataclass(frozen=True, eq=False)
class ControlProblem:
    """L legs join the start, the waypoints and the end.

    `events`, (L + 1, n), and `velocities` are in the chart, with NaN for a free coordinate and
    the windings applied. `durations`, (L,), is the length in s to expect of each leg. `sizes`
    scales the margins. Symmetries may be relied on only if it is `symmetric`.
    """

    problem: Mission
    dynamics: Dynamics
    units: Units
    events: Array
    velocities: tuple[Velocity, ...]
    durations: Array
    sizes: Array
    symmetric: bool

    @property
    def q(self) -> Array:
        return self.units.q

    @cached_property
    def margins(self) -> Margins:
        return Margins.of(self.dynamics, self.problem.limits.keep)

    @cached_property
    def margin_q(self) -> Array:
        return np.append(self.sizes, self.q)

    @property
    def objective(self) -> Objective:
        return self.problem.objective

    @property
    def is_eldest(self) -> bool:
        """Whether proper time is maximised. Only then is a coast optimal where fuel is free."""
        return self.objective == ELDEST

    @property
    def assumes_symmetry(self) -> bool:
        dynamics = self.dynamics
        return dynamics.chart.form in ("round", "cartesian") or len(dynamics.axes) < len(
            self.events[0]
        )

    @property
    def is_fast(self) -> bool:
        """Whether the expected rapidity exceeds one, so that distances grow exponentially."""
        return self.units.rapidity > 1

    @property
    def is_transfer(self) -> bool:
        """Whether this is the cheapest transfer between orbits, in which s counts the angle too."""
        return bool(self.units.clock[self.dynamics.chart.spacetime.periodic].any())

    @property
    def counts_fuel(self) -> bool:
        """Whether the fuel enters the objective or a constraint."""
        return bool(self.cap) and (self.objective.quantity == "fuel" or self.fuel_bound < np.inf)

    @cached_property
    def targets(self) -> Array:
        """Shape (L, 1 + m): y at the end of each leg."""
        return ((self.events[1:] - self.units.origin) / self.units.scale)[:, self.dynamics.axes]

    @cached_property
    def periods(self) -> Array:
        """Shape (L, 1 + m): the period by which each target may be moved, or zero."""
        period = self.dynamics.chart.spacetime.periods(self.units.p) / self.units.scale
        periods = np.where(np.isnan(self.targets), 0, period[self.dynamics.axes])
        periods[-1] *= self.problem.any_winding
        return periods

    @property
    def is_timetabled(self) -> bool:
        """Whether s is coordinate time and every leg's duration is given."""
        by_time = not (self.units.ageing or self.units.clock[1:].any() or self.dynamics.chart.tilt)
        return by_time and not np.isnan(self.events[:, 0]).any()

    @property
    def cap(self) -> float:
        """The greatest thrust, scaled."""
        limit = self.problem.limits.max_acceleration if self.fuel_bound else 0.0
        return np.inf if limit is None else limit / self.units.thrust

    @property
    def fuel_bound(self) -> float:
        """The most fuel, scaled."""
        limit = self.problem.limits.max_fuel
        return np.inf if limit is None else limit / self.units.rapidity

    @property
    def lifetime(self) -> float:
        """The most proper time, scaled."""
        limit = self.problem.limits.max_proper_time
        return np.inf if limit is None else limit / self.units.span

    @property
    def authority(self) -> float:
        """The control authority: how far the engine can move the scaled state, up to one."""
        return max(min(self.cap, self.fuel_bound, 1.0), _LEAST_AUTHORITY)

    def nearest_winding(self, places: Array) -> "ControlProblem":
        """The same, with each target moved by whole periods towards a place, (L, 1 + m)."""
        laps = windings.nearest(places - self.targets, self.periods)
        events, axes = self.events.copy(), self.dynamics.axes
        period = self.dynamics.chart.spacetime.periods(self.units.p)
        events[1:, axes] += np.nan_to_num(laps) * period[axes]
        return replace(self, events=events)

    def with_moving(self, moving: tuple[int, ...]) -> "ControlProblem":
        dynamics = Dynamics.of(self.dynamics.chart, moving, self.dynamics.singular)
        return replace(self, dynamics=dynamics)

    def velocity_constants(self, k: int) -> Array:
        """The constants of `Dynamics.velocity` for the k-th event."""
        given, free = self.velocities[k], np.isnan(self.events[k])
        velocity = given if isinstance(given, np.ndarray) else np.zeros(len(free) - 1)
        return np.concatenate([[1], velocity, np.nan_to_num(self.events[k]), free, self.q])
