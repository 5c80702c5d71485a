"""The units of a control problem, from the flight that a rocket would make in flat space."""

from dataclasses import dataclass

import casadi as ca
import numpy as np

from twinopt.numerics.kernel import Array, Kernel
from twinopt.problem import scaling, windings
from twinopt.problem.problem import Mission, Velocity
from twinopt.solvers.optimal.dynamics import Units
from twinopt.solvers.optimal.scaled import ELDEST
from twinopt.spacetime import observers
from twinopt.spacetime.charts import Chart
from twinopt.spacetime.force import Force
from twinopt.spacetime.metric import Spacetime

BRISK = 0.25
"""The unit of rapidity for a trip that suggests none."""

_FAST = 2.5  # a rapidity beyond which coordinate time crowds all the action into a few instants
_FASTEST = 60.0  # the greatest rapidity to expect; powers of its Lorentz factor must not overflow
_AT_REST = 1e-14  # a slower trip has no speed of its own to be scaled by
_BESIDE = 1e-5  # of the trip: exactly on an axis, the metric's derivatives are rounding
_AGE, _TIME, _DISTANCE = range(3)


def filled(events: Array) -> Array:
    """The events, with each free coordinate at its last given value."""
    last = np.where(np.isnan(events), 0, np.arange(len(events))[:, None])
    return np.take_along_axis(events, np.maximum.accumulate(last), axis=0)


def rocket(known: int, amount: float, thrust: float, fuel: float) -> tuple[float, Array]:
    """One burn and then a coast, in flat space, as fast as the limits allow: the rapidity, and
    the proper time, time and distance, of which the `known` one is given."""
    reach = thrust * amount
    rapidity = min([reach, np.arcsinh(reach), 2 * np.arcsinh(np.sqrt(reach / 2))][known], fuel)
    rapidity = float(np.clip(rapidity, _AT_REST, _FASTEST))
    burn = np.array([rapidity, np.sinh(rapidity), 2 * np.sinh(rapidity / 2) ** 2]) / thrust
    rates = np.array([1, np.cosh(rapidity), np.sinh(rapidity)])
    return rapidity, burn + rates * max(amount - burn[known], 0) / rates[known]


def _forces(space: Spacetime) -> Kernel:
    force = Force.of(space).in_coordinate_time(space.u)
    swelling = ca.jacobian(ca.diag(space.g)[1:], space.x[0]) / 2
    outputs = [force, ca.jacobian(force, space.x[1:]), swelling]
    return Kernel([space.x, space.u, space.p], outputs, [1])


@dataclass(frozen=True)
class _Surroundings:
    """What observers at rest at the events measure. `stretch`, (n - 1,), is the length of a unit
    of each coordinate; `pulls` and `swings`, (L + 1,), are gravity and its tidal frequency."""

    drift: Array
    stretch: Array
    lapse: float
    pulls: Array
    swings: Array
    expansion: float  # the Hubble rate at the start, or zero
    speed: float  # the greatest rapidity that is given, or at which the chart streams past


def _surroundings(
    space: Spacetime, p: Array, x: Array, velocities: list[Velocity]
) -> _Surroundings:
    near = scaling.surroundings(space, x, p)
    metrics, rests, stretch, lapses = near.metrics, near.velocities, near.stretch, near.lapses
    spans = np.ptp(x, axis=0) * np.append(lapses.min(), stretch)
    beside = near.x + np.append(0, _BESIDE * (spans[1:].max() or spans[0]) / stretch)
    force, tide, swelling = map(
        np.nan_to_num, space.derived("forces", lambda: _forces(space))(beside, rests, p)
    )
    given = [
        np.arcsinh(np.sinh(observers.rapidity(g, rest, np.append(1, v))) * slow / lapses.max())
        for g, rest, v, slow in zip(metrics, rests, velocities, lapses, strict=True)
        if isinstance(v, np.ndarray) and observers.rate_squared(g, np.append(1, v)) > 0
    ]
    # A twin lingers where clocks are slow, and nears a horizon exponentially.
    low, high = lapses.min(), lapses.max() * (1 + 1e-6)
    lapse = float((high - low) / np.log(high / low))
    return _Surroundings(
        drift=metrics[0] @ rests[0] / lapses[0],
        stretch=stretch,
        lapse=lapse,
        pulls=np.linalg.norm(force * stretch, axis=1) / lapses**2,
        swings=np.sqrt(np.abs(np.linalg.eigvals(tide)).max(axis=1)) / lapses,
        expansion=max(float((swelling[0] / stretch**2).min() / lapses[0]), 0.0),
        speed=max([min(float(np.linalg.norm(rests[0, 1:] * stretch)) / lapse, 1), *given]),
    )


def _leg(problem: Mission, near: _Surroundings, time: float, distance: float, burns: int) -> Array:
    """The rapidity, proper time, time and distance of one leg, whose `time` may be NaN."""
    limits, legs = problem.limits, len(problem.waypoints) + 1
    thrust, fuel = (limit or np.inf for limit in (limits.max_acceleration, limits.max_fuel))
    life = (limits.max_proper_time or np.nan) / legs
    thrifty = problem.objective == ELDEST or problem.objective.quantity == "fuel"
    fuel = fuel / legs / burns
    if thrifty and time > 0:
        rapidity = np.arctanh(distance / time) if distance < time else 1.0
        rapidity = np.fmax(rapidity, np.arccosh(max(time / life, 1)))
        return np.array([rapidity, time / np.cosh(rapidity), time, distance])
    if thrifty and life > 0:
        return np.array([np.arcsinh(distance / life), life, np.hypot(life, distance), distance])
    fuel = min(fuel, 1.0) if thrifty else fuel
    if near.expansion and not time > 0:  # its drag holds the momentum to thrust/H
        fuel = min(fuel, np.arcsinh(thrust / near.expansion))
    known, amount = (
        (_TIME, time) if time > 0 else (_DISTANCE, distance) if distance else (_AGE, life)
    )
    if not amount > 0:  # a round trip lasts as long as it takes to turn back
        pull = max(near.pulls[0], limits.max_acceleration or 0.0)
        amount = 2 * max(near.speed, 0.1) / (pull or 1.0)
    rapidity, lengths = rocket(known, amount / burns, thrust, fuel)
    lengths *= burns
    if known == _DISTANCE:
        falling = max(near.speed, np.sqrt(near.pulls[0] * distance) / 2)
        if falling > np.sinh(rapidity):
            lengths[:2] = distance / np.sinh(falling), distance / np.tanh(falling)
        if problem.objective.quantity == "fuel" and near.swings.min() > 0:
            lengths[:2] = np.pi / near.swings.min()  # about half an orbit
    return np.array([rapidity if thrust < np.inf or not thrifty else 0.0, *lengths])


def _legs(
    problem: Mission, near: _Surroundings, events: Array, velocities: list[Velocity], periods: Array
) -> Array:
    steps = np.diff(filled(events), axis=0)[:, 1:]
    periods = periods[1:] * problem.any_winding
    steps -= periods * windings.nearest(steps, periods)
    distances = np.linalg.norm(steps * near.stretch, axis=1)
    # Times that are left out are spread along the way, up to the last that is given.
    way = np.append(0, np.cumsum(distances + (0.1 * distances.mean() or 1)))
    given = ~np.isnan(events[:, 0])
    times = near.lapse * np.diff(np.interp(way, way[given], events[given, 0], right=np.nan))
    found = []
    for k, (time, distance) in enumerate(zip(times, distances, strict=True)):
        burns = max(sum(v is not None for v in velocities[k : k + 2]), 1)
        returns = not distance and not np.isnan(events[k + 1, 1:]).any()
        found.append(_leg(problem, near, time, distance, burns * (2 if returns else 1)))
    return np.array(found)


def units(
    problem: Mission,
    chart: Chart,
    parameters: Array,
    events: Array,
    velocities: list[Velocity],
    singular: int | None,
    brisk: bool,
) -> tuple[Units, Array]:
    """The units, and the length in s to expect of each leg. The events are in the chart. A `brisk`
    twin is expected to move fast, however slow a trip would do."""
    space = Chart.of(chart.home, chart.form, chart.sphere, chart.tilt).spacetime  # not graded
    p = parameters[: space.p.numel()]
    near = _surroundings(space, p, filled(events), velocities)
    rapidities, ages, times, distances = _legs(
        problem, near, events, velocities, space.periods(p)
    ).T
    fast = max(rapidities.max(), near.speed) > _FAST
    by_time = chart.graded or not (fast or np.isnan(events[-1, 0]))
    durations = times if by_time else ages
    span = float(durations.sum())
    falling = 2 * scaling.fall(near.pulls * span, near.swings * span)
    rapidity = max(rapidities.max(), near.speed, falling, min(distances.sum() / span, 1))
    if brisk or rapidity <= _AT_REST:
        rapidity = max(rapidity, BRISK)
    rapidity = rapidity if fast else min(rapidity, 1.0)
    reach = max(min(rapidity, 1) * span, distances.max(), fast * times.max())
    scale = np.append(times.sum() / near.lapse, reach / near.stretch)
    if not np.isnan(events[-1, 0]):
        scale[0] = events[-1, 0] - events[0, 0]
    clock, ageing = np.eye(len(scale))[0] * by_time, float(not by_time)
    if singular is not None:
        scale[singular], clock[singular] = events[-1, singular] - events[0, singular], 1
    elif problem.objective.quantity == "fuel" and space.periodic and near.swings.min() > 0:
        # A transfer between orbits is as smooth in its angle as it is abrupt in time.
        k = space.periodic[-1]
        laps = max(near.swings.min() * span / np.sqrt(2) / np.pi, 1)
        clock[k] = scale[k] / (laps * space.periods(p)[k] / 2)
        clock, ageing = clock / np.sqrt(2), ageing / np.sqrt(2)
    impulsive = float(problem.limits.max_acceleration is None)
    vectors = events[0], scale, near.drift, np.append(1, near.stretch), clock
    return Units(*vectors, ageing, span, float(rapidity), impulsive, parameters), durations / span
