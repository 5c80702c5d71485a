"""How long and how fast a mission will be, from the flight that a rocket would make in flat space.

With what `problem/scaling.py` measures at the stations, this gives the optimiser its units.
"""

from dataclasses import dataclass

import numpy as np

from twinopt.numerics.kernel import Array
from twinopt.problem import scaling, windings
from twinopt.problem.problem import Mission, Velocity
from twinopt.problem.stations import filled
from twinopt.solvers.optimal.dynamics import Units
from twinopt.solvers.optimal.scaled import ELDEST
from twinopt.spacetime.charts import Chart

_FAST = 2.5  # a rapidity beyond which the burns take up only a few instants of coordinate time
_FASTEST = 60.0  # the greatest rapidity to expect; powers of its Lorentz factor must not overflow
_AT_REST = 1e-14  # a slower trip has no speed of its own to be scaled by
_AGE, _TIME, _DISTANCE = range(3)


@dataclass(frozen=True)
class _Conditions:
    """What all the legs share: gravity's pull, the Hubble rate and the greatest known rapidity."""

    pull: scaling.Pull
    expansion: float
    speed: float


def rocket(known: int, amount: float, thrust: float, fuel: float) -> tuple[float, Array]:
    """One burn and then a coast, in flat space, as fast as the limits allow: the rapidity, and
    the proper time, time and distance, of which the `known` one is given."""
    reach = thrust * amount
    rapidity = min([reach, np.arcsinh(reach), 2 * np.arcsinh(np.sqrt(reach / 2))][known], fuel)
    rapidity = float(np.clip(rapidity, _AT_REST, _FASTEST))
    burn = np.array([rapidity, np.sinh(rapidity), 2 * np.sinh(rapidity / 2) ** 2]) / thrust
    rates = np.array([1, np.cosh(rapidity), np.sinh(rapidity)])
    return rapidity, burn + rates * max(amount - burn[known], 0) / rates[known]


def _leg(problem: Mission, near: _Conditions, time: float, distance: float, burns: int) -> Array:
    """The rapidity, proper time, time and distance of one leg, whose `time` may be NaN.

    A twin who wants to age or to save fuel is expected to coast at the least speed that arrives.
    Any other is expected to fly as a `rocket`, unless gravity moves her faster.
    """
    limits, legs = problem.limits, len(problem.waypoints) + 1
    thrust, fuel = (limit or np.inf for limit in (limits.max_acceleration, limits.max_fuel))
    life = (limits.max_proper_time or np.nan) / legs
    coasts = problem.objective == ELDEST or problem.objective.quantity == "fuel"
    fuel = fuel / legs / burns
    if coasts and time > 0:
        rapidity = np.arctanh(distance / time) if distance < time else 1.0
        rapidity = np.fmax(rapidity, np.arccosh(max(time / life, 1)))
        return np.array([rapidity, time / np.cosh(rapidity), time, distance])
    if coasts and life > 0:
        return np.array([np.arcsinh(distance / life), life, np.hypot(life, distance), distance])
    fuel = min(fuel, 1.0) if coasts else fuel
    if near.expansion and not time > 0:  # expansion limits the momentum to thrust/H
        fuel = min(fuel, np.arcsinh(thrust / near.expansion))
    known, amount = (
        (_TIME, time) if time > 0 else (_DISTANCE, distance) if distance else (_AGE, life)
    )
    if not amount > 0:  # a round trip lasts as long as it takes to turn back
        pull = max(near.pull.strengths[0], limits.max_acceleration or 0.0)
        amount = 2 * max(near.speed, 0.1) / (pull or 1.0)
    rapidity, lengths = rocket(known, amount / burns, thrust, fuel)
    lengths *= burns
    if known == _DISTANCE:
        falling = max(near.speed, np.sqrt(near.pull.strengths[0] * distance) / 2)
        if falling > np.sinh(rapidity):
            lengths[:2] = distance / np.sinh(falling), distance / np.tanh(falling)
        if problem.objective.quantity == "fuel" and near.pull.frequencies.min() > 0:
            lengths[:2] = np.pi / near.pull.frequencies.min()  # about half an orbit
    return np.array([rapidity if thrust < np.inf or not coasts else 0.0, *lengths])


def _legs(
    problem: Mission,
    near: scaling.Surroundings,
    conditions: _Conditions,
    events: Array,
    velocities: list[Velocity],
    periods: Array,
) -> Array:
    """Shape (L, 4): the `_leg` between each two stations."""
    steps = np.diff(filled(events), axis=0)[:, 1:]
    periods = periods[1:] * problem.any_winding
    steps -= periods * windings.nearest(steps, periods)
    distances = np.linalg.norm(steps * near.stretch, axis=1)
    # Times that are left out are interpolated by distance, up to the last that is given. Each leg
    # counts for an extra tenth of the mean, so that one which returns to its place takes time too.
    way = np.append(0, np.cumsum(distances + (0.1 * distances.mean() or 1)))
    given = ~np.isnan(events[:, 0])
    times = near.lapse * np.diff(np.interp(way, way[given], events[given, 0], right=np.nan))
    found = []
    for k, (time, distance) in enumerate(zip(times, distances, strict=True)):
        burns = max(sum(v is not None for v in velocities[k : k + 2]), 1)
        returns = not distance and not np.isnan(events[k + 1, 1:]).any()
        found.append(_leg(problem, conditions, time, distance, burns * (2 if returns else 1)))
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
    near = scaling.surroundings(space, filled(events), p)
    pull, expansion = near.gravity(space, p)
    speed, tide = near.speed(velocities), pull.frequencies.min()
    rapidities, ages, times, distances = _legs(
        problem, near, _Conditions(pull, expansion, speed), events, velocities, space.periods(p)
    ).T
    fast = max(rapidities.max(), speed) > _FAST
    by_time = chart.graded or not (fast or np.isnan(events[-1, 0]))
    durations = times if by_time else ages
    span = float(durations.sum())
    falling = 2 * pull.fall(span)
    rapidity = max(rapidities.max(), speed, falling, min(distances.sum() / span, 1))
    if brisk or rapidity <= _AT_REST:
        rapidity = max(rapidity, scaling.DEFAULT_SPEED)
    rapidity = rapidity if fast else min(rapidity, 1.0)
    reach = max(min(rapidity, 1) * span, distances.max(), fast * times.max())
    scale = np.append(times.sum() / near.lapse, reach / near.stretch)
    if not np.isnan(events[-1, 0]):
        scale[0] = events[-1, 0] - events[0, 0]
    clock, ageing = np.eye(len(scale))[0] * by_time, float(not by_time)
    if singular is not None:
        scale[singular], clock[singular] = events[-1, singular] - events[0, singular], 1
    elif problem.objective.quantity == "fuel" and space.periodic and tide > 0:
        # An eccentric transfer is abrupt in time but smooth in its angle, so s follows both.
        k = space.periodic[-1]
        laps = max(tide * span / np.sqrt(2) / np.pi, 1)
        clock[k] = scale[k] / (laps * space.periods(p)[k] / 2)
        clock, ageing = clock / np.sqrt(2), ageing / np.sqrt(2)
    impulsive = float(problem.limits.max_acceleration is None)
    drift = near.metrics[0] @ near.velocities[0] / near.lapses[0]
    vectors = events[0], scale, drift, np.append(1, near.stretch), clock
    return Units(*vectors, ageing, span, float(rapidity), impulsive, parameters), durations / span
