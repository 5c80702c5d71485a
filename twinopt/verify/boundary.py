"""Whether a path is in one piece, and meets its events, velocities and waypoints."""

from collections.abc import Mapping
from dataclasses import dataclass

import casadi as ca
import numpy as np

from twinopt.numerics.kernel import EPSILON, Array, Kernel
from twinopt.problem.candidate import Claims
from twinopt.problem.problem import Launch, LightRay, Mission, Velocity, Waypoint
from twinopt.spacetime import axes, observers, orbits
from twinopt.spacetime.metric import Spacetime
from twinopt.verify.resolution import allowed_defect
from twinopt.verify.survey import ROUNDINGS, Survey, beyond, lengths

_MEETS = 1e-8  # of the path's length; what a miss does to proper time is added to its error
_STORED = 16 * EPSILON  # of a coordinate: how finely an event can be stated


def _kernels(space: Spacetime, lightlike: bool) -> tuple[Kernel, Kernel]:
    """How far apart two nearby events are, and what that changes proper time by; then the same
    of two four-velocities, as the square of their chord and its rounding."""
    x, u, g = space.x, space.u, space.g
    apart, slack, change = (ca.SX.sym(name, space.dimension) for name in "asc")
    noise, sigma, size = ca.SX.sym("noise"), lengths(g, u, lightlike), ca.fabs(g)
    missed = beyond(apart, slack)
    rounding = ROUNDINGS * noise * size @ (ca.fabs(u) + ca.fabs(change))
    places = [ca.dot(missed, sigma), ca.dot(missed, ca.fabs(g @ u))]
    velocities = [
        ca.norm_2(beyond(g @ change, rounding) / sigma),
        ca.bilin(g, change, change),
        ca.dot(rounding, ca.fabs(change)),
    ]
    return Kernel([x, u, apart, slack, space.p], places), Kernel(
        [x, u, change, noise, space.p], velocities
    )


@dataclass(frozen=True)
class Boundary:
    """Shape (B,)."""

    whole: Array
    met: Array
    effect: Array  # the most by which the misses change the proper time


class _Comparison:
    def __init__(self, survey: Survey, speed: Array) -> None:
        self.survey, self.problem, space = survey, survey.problem, survey.problem.spacetime
        light = isinstance(self.problem, LightRay)
        self.kernels = space.derived(("boundary", light), lambda: _kernels(space, light))
        self.periods = space.periods(self.problem.p)
        self.allowed = allowed_defect(self.problem) * speed

    def places(self, at: Array, side: int, wanted: Array, slack: Array) -> tuple[Array, Array]:
        """Whether one end of some intervals is at the wanted events, and the miss's effect."""
        survey, owner = self.survey, self.survey.owner[at]
        x, period = survey.edges[0][at, side], self.periods[owner]
        apart = np.where(np.isnan(wanted), 0, wanted - x)
        apart -= period * np.rint(apart / np.where(period > 0, period, np.inf))
        slack = slack + _STORED * (np.abs(x) + period + np.abs(survey.state.dx[at, -side]))
        if (np.abs(apart) <= slack).all():
            return np.ones(len(at), bool), np.zeros(len(at))
        # On a pole the azimuth has no length; at a singularity only the inset has a metric.
        where = np.array([x, survey.state.x[at, -side]])
        u = survey.state.u[at, -side]
        found = self.kernels[0](where, u, apart, slack, self.problem.p[owner])
        distance, effect = (np.fmin(*v[..., 0]) for v in found)
        return distance <= _MEETS * survey.length[owner], effect

    def reversals(self, at: Array, side: int, other: Array) -> Array:
        """The signs that carry a velocity at the other events here, across any axis between."""
        survey, p = self.survey, self.problem.p[self.survey.owner[at]]
        x = survey.edges[0][at, side]
        reach = _MEETS * np.abs(survey.state.dx[at, -side]) + _STORED * np.abs(x)
        return axes.reversals(self.problem.spacetime, x, other, reach, p)

    def velocities(self, at: Array, side: int, other: Array, noise: Array, kick: Array) -> Array:
        """Whether the four-velocity there differs from the other by a rapidity within the
        bounds `kick`, (M, 2)."""
        survey, owner = self.survey, self.survey.owner[at]
        x, u = (part[at, side] for part in survey.edges)
        own = survey.state.noise[at][:, [-side, 1 - 3 * side]]  # the outermost may be past a kink
        noise = np.maximum(noise, own.max(axis=1))[:, None]
        found = self.kernels[1](x, u, other - u, noise, self.problem.p[owner])
        step, chord, rounding = (v[:, 0] for v in found)
        allowed = self.allowed[owner]
        least, most = 4 * np.sinh(np.maximum(kick.T + [-allowed, allowed], 0) / 2) ** 2
        kicked = (least - rounding <= chord) & (chord <= most + rounding)
        return np.where(kick[:, 1] > 0, kicked, step <= allowed)

    def given(self, at: Array, side: int, velocity: Velocity, kick: Array) -> Array:
        """The same, for a velocity of the problem's."""
        if velocity is None:
            return np.ones(len(at), bool)
        space, x = self.problem.spacetime, self.survey.edges[0][at, side]
        p = self.problem.p[self.survey.owner[at]]
        v = np.ones_like(x)
        v[:, 1:] = orbits.circular(space, x, p) if isinstance(velocity, str) else velocity
        g = space.metric(x, p)
        rate2 = observers.rate_squared(g, v)
        noise = -EPSILON * observers.rate_squared(np.abs(g), np.abs(v)) / rate2
        return self.velocities(at, side, v / np.sqrt(rate2)[:, None], noise, kick)


def boundary(survey: Survey, claims: Mapping[int, Claims], speed: Array) -> Boundary:
    problem, state, compare = survey.problem, survey.state, _Comparison(survey, speed)
    first, last = survey.first, survey.last
    # The most and the least that the kicks at each edge can add up to, the ends' edges last.
    most, greatest = np.zeros((2, len(survey.owner) + len(first)))
    for b, claim in claims.items():
        for kick in claim.kicks:
            at = first[b] + kick.edge
            at = at if at <= last[b] else len(survey.owner) + b
            most[at], greatest[at] = most[at] + kick.rapidity, max(greatest[at], kick.rapidity)
    spans = np.column_stack([np.maximum(2 * greatest - most, 0), most])
    kicks, final = np.split(spans, [len(survey.owner)])

    whole, inner = np.ones(len(kicks), bool), np.ones(len(kicks), bool)
    inner[last] = False
    if (at := np.flatnonzero(inner)).size:
        (x, u), noise = (part[at + 1, 0] for part in survey.edges), state.noise[at + 1, 0]
        slack = ROUNDINGS * noise[:, None] * np.abs(state.dx[at + 1, 0])
        whole[at] = compare.places(at, 1, x, slack)[0]
        whole[at] &= compare.velocities(
            at, 1, u * compare.reversals(at, 1, x), noise, kicks[at + 1]
        )

    end_slack = 0 if problem.end_error is None else problem.end_error
    starts, start_effect = compare.places(first, 0, problem.start, np.zeros(()))
    ends, end_effect = compare.places(last, 1, problem.end, np.asarray(end_slack))
    mission = problem if isinstance(problem, Mission) else None
    velocity = problem.start_velocity if isinstance(problem, Launch | Mission) else None
    if isinstance(velocity, np.ndarray):
        velocity = velocity * compare.reversals(first, 0, problem.start)[:, 1:]
    met = starts & ends & compare.given(first, 0, velocity, kicks[first])
    met &= compare.given(last, 1, mission.end_velocity if mission else None, final)
    for b in range(len(first)) if mission and (waypoints := mission.waypoints) else ():
        edges = claims[b].passages if b in claims else ()
        met[b] &= len(edges) == len(waypoints) and list(edges) == sorted(edges)
        for edge, waypoint in zip(edges, waypoints, strict=False):
            met[b] &= _passes(compare, b, edge, waypoint, claims[b])
    return Boundary(~survey.most(~whole), met, start_effect + end_effect)


def _passes(compare: _Comparison, b: int, edge: int, waypoint: Waypoint, claim: Claims) -> bool:
    """A waypoint's velocity may be held for no time: one kick reaches it, and the next leaves."""
    first, last = compare.survey.first[b], compare.survey.last[b]
    both = (first + edge - 1, 1), (first + edge, 0)
    sides = [(np.array([at]), side) for at, side in both if first <= at <= last]
    if not compare.places(*sides[0], waypoint.event[None], np.zeros(()))[0][0]:
        return False
    sizes = np.array([kick.rapidity for kick in claim.kicks if kick.edge == edge])
    return any(
        all(
            compare.given(at, side, waypoint.velocity, np.full((1, 2), spent.sum()))[0]
            for at, side in sides
            for spent in [sizes[:k] if side else sizes[k:]]
        )
        for k in range(len(sizes) + 1)
    )
