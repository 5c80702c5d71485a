"""Flying a path's thrust again, by Runge-Kutta steps in Hamilton's equations of the user's chart.

The thrust is given along the twin's own axes, which turn abruptly where the path passes an axis of
the chart. There, and beside a singularity, a stretch is left out. The flight starts afresh from the
path after such a gap and after a kick, and the misses of all its parts are added.
"""

import casadi as ca
import numpy as np

from twinopt.numerics.gauss import rule
from twinopt.numerics.integrate import Ending, Integrator
from twinopt.numerics.kernel import EPSILON, Array
from twinopt.problem.candidate import FINE, Kick, State
from twinopt.spacetime import axes, frames, motion
from twinopt.spacetime.force import Force
from twinopt.spacetime.metric import Spacetime
from twinopt.verify.survey import ROUNDINGS, Survey, lengths, lengths_of

_TOLERANCE = 1e-10  # of a step; an unstable orbit magnifies it
_RESOLVED = 1e-6  # the greatest last Legendre term of a stretch's thrust, over the twin's speed
_HALVINGS = 4  # of an interval, so that at most a sixteenth of it is left out at either side
_SLOWEST = 1e-5  # misses are relative to a twin's speed, unless it hardly moves
_NEARING = 4  # crossing an axis between two samples leaves a greater ratio of distances from it
_BESIDE_SINGULARITY = 0.01  # of the proper time; nearer to it, any error grows without bound
_XI = np.concatenate([[0], rule(FINE).nodes, [1]])


def _integrator(space: Spacetime, is_powered: bool) -> Integrator:
    """Over one stretch, with polynomials for d tau/d xi and for the thrust times that. The state
    is x less an origin, and u_a."""
    n, g, xi = space.dimension, space.g, ca.SX.sym("xi")
    moved, lowered, origin, sizes = (ca.SX.sym(name, n) for name in "xwos")
    nodal, speed = ca.SX.sym("nodal", n, FINE), ca.SX.sym("speed")
    signals = nodal @ rule(FINE).powers[0].T @ ca.vertcat(*[(2 * xi - 1) ** k for k in range(FINE)])
    u, force = Force.of(space).in_proper_time(lowered)
    force *= signals[0]
    if is_powered:
        push = frames.own_axes(g, lowered[1:]) @ signals[1:]
        force += ca.vertcat(-ca.dot(push, u[1:]) / u[0], push)
    parts = [
        ca.vertcat(signals[0] * u, force),
        ca.vertcat(sizes + ca.fabs(moved), speed * lengths(g, u) + ca.fabs(lowered)),
        ca.vertcat(moved, motion.on_shell(g, lowered)),
    ]
    slope, scale, projection = ca.substitute(parts, [space.x], [origin + moved])
    state, q = ca.vertcat(moved, lowered), ca.vertcat(ca.vec(nodal), origin, sizes, speed, space.p)
    # A higher order takes longer to compile than to fly.
    return Integrator(xi, state, q, slope, scale=scale, projection=projection, order=5)


def _signals(state: State) -> Array:
    """Shape (M, FINE, n): d tau/d xi, then the thrust times that."""
    return (np.insert(state.thrust, 0, 1, axis=-1) * state.rate[..., None])[:, 1:-1]


def _stretches(survey: Survey, speed: float, singular: Array) -> tuple[Array, Array, Array]:
    """In order, the interval and the two xi of each stretch that can be flown."""
    count, found = len(survey.owner), []
    among, low = np.arange(count), np.zeros(count)
    for width in 0.5 ** np.arange(_HALVINGS + 1):
        state = survey.trajectory.states(low[:, None] + width * _XI, among)
        tail = np.abs(rule(FINE).series[0][-1] @ _signals(state)[..., 1:]).max(axis=-1)
        clear = (width * tail <= _RESOLVED * speed) & np.isfinite(state.u).all(axis=(1, 2))
        for axis in axes.axes_of(survey.problem.spacetime):
            away = np.abs(state.x[..., axis.coordinate] - axis.value)
            clear &= away.min(axis=1) > away.max(axis=1) / _NEARING
        ages = survey.clock(low[:, None] + [0, width], among) / survey.proper_time[0]
        clear &= ~(singular & (np.abs(ages - [0, 1]) < _BESIDE_SINGULARITY)).any(axis=1)
        found.append(np.column_stack([among, low, low + width])[clear])
        among, low = np.repeat(among[~clear], 2), (low[~clear, None] + [0, width / 2]).ravel()
        if not len(among):
            break
    interval, low, high = np.vstack(found).T
    order = np.argsort(interval + low)
    return interval[order].astype(int), low[order], high[order]


def reflight(survey: Survey, kicks: tuple[Kick, ...], singular: Array) -> tuple[float, float]:
    """For one path: the miss in place and velocity, over the way flown and the speed; and the
    proper time that would make up the miss in time, over the whole. Both are infinite if the
    integrator gives up.

    A geodesic starts afresh in each stretch, as it may follow an unstable orbit for many laps.
    """
    space, p, tau = survey.problem.spacetime, survey.problem.p[0], survey.proper_time[0]
    speed = float(np.clip(survey.readings.speed[:, 1:-1].max(), _SLOWEST, 1))
    among, low, high = _stretches(survey, speed, singular)
    if not len(among):
        return np.inf, np.inf
    state = survey.trajectory.states(low[:, None] + (high - low)[:, None] * _XI, among)
    signals = _signals(state) * (high - low)[:, None, None]
    x, u = state.x[:, [0, -1]], state.u[:, [0, -1]]
    g, is_powered = space.metric(x, p), bool(signals[..., 1:].any())
    lowered, sigma = (g @ u[..., None])[..., 0], lengths_of(g, u)
    way = survey.length[0] * np.append(1, np.full(space.dimension - 1, speed))

    afresh = np.append(True, (among + low)[1:] != (among + high)[:-1]) | (not is_powered)
    afresh |= np.isin(among + low, [kick.edge for kick in kicks])
    first = np.flatnonzero(afresh)
    last = np.append(first[1:], len(among)) - 1
    fly = space.derived(("reflight", is_powered), lambda: _integrator(space, is_powered))
    origin = x[first, 0]
    y = np.hstack([0 * origin, lowered[first, 0]])
    for step in range((last - first).max() + 1):
        live = np.flatnonzero(first + step <= last)
        at = first[live] + step
        constants = np.tile(np.append(speed, p), (len(at), 1))
        sizes = way / sigma[at].max(axis=1)
        q = np.hstack([signals[at].reshape(len(at), -1), origin[live], sizes, constants])
        flown = fly(y[live], q, 0.0, 1.0, _TOLERANCE, first_step=1.0)
        if (flown.ending != Ending.ARRIVED).any():
            return np.inf, np.inf
        y[live] = flown.y

    moved, reached = np.split(y, 2, axis=1)
    apart, period = x[last, 1] - origin - moved, space.periods(p)
    apart -= period * np.rint(apart / np.where(period > 0, period, np.inf))
    apart = np.sign(apart) * np.maximum(np.abs(apart) - ROUNDINGS * EPSILON * np.abs(x[last, 1]), 0)
    places = np.abs(apart) * sigma[last, 1] / way
    velocities = (np.abs(reached - lowered[last, 1]) / sigma[last, 1])[:, 1:] / speed
    age_difference = np.abs(apart[:, 0] / u[last, 1, 0]).sum() / tau
    return float(np.hstack([places, velocities]).max(axis=1).sum()), float(age_difference)
