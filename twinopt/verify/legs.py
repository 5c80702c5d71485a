"""Whether a flight is the one that its legs describe: thrusts, kicks and ends."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import casadi as ca
import numpy as np

from twinopt.numerics.gauss import rule
from twinopt.numerics.kernel import EPSILON, Array, Kernel
from twinopt.problem.candidate import FINE, Claims, Trajectory
from twinopt.problem.problem import Launch, Leg
from twinopt.spacetime import frames, motion, observers, orbits
from twinopt.spacetime.axes import axes_of
from twinopt.spacetime.form import Form, with_numbers
from twinopt.spacetime.metric import Spacetime
from twinopt.verify.resolution import allowed_defect
from twinopt.verify.survey import ROUNDINGS, TINY, Survey, lengths_of

_XI = np.concatenate([[0], rule(FINE).nodes, [1]])
_ENDS = np.array([0, 0.5, 1])  # enough for a timed coast, which has no formula to follow
# Shares of the tolerance at which a condition is read before and after a leg's end.
_MOMENTS = np.geomspace(1e-7, 1, 8)[:, None, None]
_FLATTEST = 10  # at a singularity, a margin may vanish as slowly as (the time left)^(1/10)


@dataclass(frozen=True)
class LegChecks:
    """Shape (B,): which paths pass each check."""

    steered: Array  # by the legs' thrusts and kicks
    ended: Array  # each leg where it should
    rounding: Array  # not a check itself: the rounding of the proper time, over what is allowed


def _kernel(space: Spacetime, form: Form) -> Kernel:
    """The thrust; then the duration, the margin of `until`, and how far that moves with a share of
    an interval and with rounding."""
    parts, state = form.within(space), ca.vertcat(space.x, space.u, space.tau)
    change, margin = ca.SX.sym("change", state.numel()), parts[-1]
    pull = ca.fabs(ca.jacobian(margin, state))
    numbers = ca.vertcat(parts[-2:], pull @ ca.fabs(change), pull @ ca.fabs(state))
    inputs = [space.x, space.u, space.tau, change, form.constants(space)]
    return Kernel(inputs, [parts[:-2], numbers])


def _compiled(problem: Launch, leg: Leg) -> tuple[Kernel, Array]:
    """The leg's `_kernel`, and its constants for each path."""
    space = problem.spacetime
    defaults = ca.SX.zeros(space.dimension - 1), ca.SX(np.inf), ca.SX(-1)
    given = zip((leg.thrust, leg.duration, leg.until), defaults, strict=True)
    form, numbers = Form.of(space, ca.vertcat(*(unset if e is None else e for e, unset in given)))
    kernel = space.derived(("leg check", form), partial(_kernel, space, form))
    return kernel, with_numbers(problem.p, numbers)


def _misses(
    problem: Launch, trajectory: Trajectory, leg: Leg, span: Array, clock: Array, left: Array
) -> Array:
    """Shape (3, B): by how much one leg, on intervals from `span[0]` up to `span[1]`, misses its
    thrust and its end, and its rounding, each over what is allowed.
    `clock` is each interval's reading at its left edge."""
    low, high = span
    space, counts, allowed = problem.spacetime, high - low, allowed_defect(problem)
    first = np.cumsum(counts) - counts
    among, last = np.arange(counts.sum()) + np.repeat(low - first, counts), first + counts - 1
    xi = _ENDS if leg.thrust is None and leg.until is None else _XI
    weights = rule(len(xi) - 2).weights
    state, (kernel, constants) = trajectory.states(xi, among), _compiled(problem, leg)
    tau = clock[among, None] + state.rate * xi
    change = np.concatenate([state.dx, state.du, state.rate[..., None]], axis=-1)
    p = np.repeat(constants, counts, axis=0)[:, None]
    thrust, numbers = kernel(state.x, state.u, tau[..., None], change, p)
    duration, margin, sweep, size = np.moveaxis(numbers, -1, 0)

    def integral(values: Array) -> Array:
        return np.add.reduceat((values * state.rate)[:, 1:-1] @ weights, first)

    off, burnt = (integral(np.abs(part).sum(axis=-1)) for part in (thrust - state.thrust, thrust))
    lasted, slack = np.add.reduceat(state.rate[:, 1], first), problem.tolerance * tau[last, -1]
    overrun = (lasted - duration[first, 0]) / slack
    roundoff = ROUNDINGS * EPSILON * size + TINY
    sure = np.nan_to_num(margin / (allowed * sweep + roundoff))
    # The condition must not have turned from surely false to surely true before the end.
    sign = np.where(np.abs(sure) > 1, np.sign(sure), 0).ravel()
    known, owner = np.flatnonzero(sign), np.repeat(np.arange(len(low)), counts * len(xi))
    turned = known[1:][(np.diff(sign[known]) > 0) & (np.diff(owner[known]) == 0)]
    turned = turned[turned != (last[owner[turned]] + 1) * len(xi) - 1]  # it may jump at the end
    early = np.bincount(owner[turned], minlength=len(low))
    reach = np.nan_to_num(sweep[last, -1] / state.rate[last, -1], posinf=0)
    reach *= slack + _FLATTEST * left
    # On an axis, the twin's velocity is also that seen from the other side.
    x, across = state.x[last, -1], state.u[last, -1].copy()
    for axis in axes_of(space):
        k = axis.coordinate
        across[np.abs(x[:, k] - axis.value) <= slack * np.abs(across[:, k]), k] *= -1
    beyond = kernel(x, across, tau[last, -1:], change[last, -1], constants)[1][:, 1]
    # A condition that turns true by a jump may do so a moment later.
    final = np.column_stack([x, state.u[last, -1], tau[last, -1]])
    moment = _MOMENTS * (slack / state.rate[last, -1])[:, None] * change[last, -1]
    near = np.split(final + np.array([moment, -moment]), [len(x.T), -1], axis=-1)
    later, earlier = kernel(*near, change[last, -1], constants)[1][..., 1]
    beyond = np.fmax(beyond, np.fmax.reduce(later))
    unsure = reach + allowed * sweep[last, -2] + roundoff[last, -1]
    short = np.maximum(-np.fmax(margin[last, -1], beyond), np.fmin.reduce(earlier)) / unsure
    ends = np.maximum(overrun, np.fmin(-overrun, short))
    if leg.duration is None and leg.until is None:  # `verdict` checks that it meets the end
        ends = np.zeros(len(low))
    return np.array(
        [off / (allowed * burnt + TINY), np.maximum(ends, 2 * early), integral(state.noise) / slack]
    )


def _boost(space: Spacetime, kick: Form) -> Kernel:
    """The kick's rapidity, the four-velocity after it, and by how many times its rounding exceeds
    that of the velocity before."""
    g, u, vector = space.g, space.u, kick.within(space)
    size = ca.norm_2(vector)
    push = frames.own_axes(g, (g @ u)[1:]) @ vector / (size + TINY)
    along = motion.solve(g, ca.vertcat(-ca.dot(push, u[1:]) / u[0], push))
    after = ca.cosh(size) * u + ca.sinh(size) * along
    growth = ca.cosh(size) ** 2 * ca.bilin(ca.fabs(g), ca.fabs(u), ca.fabs(u))
    return Kernel([space.x, u, space.tau, kick.constants(space)], [size, after, growth])


def _arrivals(survey: Survey[Launch], at: Array) -> tuple[Array, Array]:
    """x and u just before an edge of each path, which is numbered as the interval after it."""
    problem, is_start = survey.problem, (at == survey.first)[:, None]
    state = survey.trajectory.states(1.0 - is_start, np.maximum(at - 1, survey.first))
    x, u, velocity = state.x[:, 0], state.u[:, 0], problem.start_velocity
    if is_start.any():
        v = np.zeros_like(x) + np.eye(len(x.T))[0]
        if isinstance(velocity, str):
            v[:, 1:] = orbits.circular(problem.spacetime, x, problem.p)
        elif velocity is not None:
            v[:, 1:] = velocity
        rate2 = observers.rate_squared(problem.spacetime.metric(x, problem.p), v)
        u = np.where(is_start, v / np.sqrt(rate2)[:, None], u)
    return x, u


def _departs_as(survey: Survey[Launch], at: Array, u: Array, slack: Array) -> Array:
    """Whether the interval after an edge of each path starts with the four-velocity u."""
    problem, space = survey.problem, survey.problem.spacetime
    state = survey.trajectory.states(np.zeros(1), np.minimum(at, survey.last))
    x, actual = state.x[:, 0], state.u[:, 0]
    g = space.metric(x, problem.p)
    sigma, apart = lengths_of(g, actual), np.abs(actual - u)
    for axis in axes_of(space):  # there, the same velocity may be seen from the other side
        k = axis.coordinate
        is_on = np.abs(x[:, k] - axis.value) <= problem.tolerance * np.abs(state.dx[:, 0, k])
        apart[is_on, k] = np.abs(np.abs(actual) - np.abs(u))[is_on, k]
    miss = (apart * sigma).sum(axis=1) / (np.abs(actual) * sigma).sum(axis=1)
    return np.asarray((miss <= slack) | (slack >= 1) | (at > survey.last))


def _kicks_and_gaps(
    survey: Survey[Launch], claims: list[Claims], edges: Array, clocks: Array
) -> tuple[Array, Array]:
    """Whether the declared kicks are the legs' own, in place, size and direction; and whether each
    leg that has no interval was to take no time. `clocks`, (B, legs), is where each leg begins."""
    problem, space, allowed = (
        survey.problem,
        survey.problem.spacetime,
        allowed_defect(survey.problem),
    )
    spans = np.diff(edges, axis=1)
    aimed, timely = np.ones((2, len(problem)), bool)
    sizes, noise, slack = np.zeros(spans.shape), *np.zeros((2, len(problem)))
    u = np.zeros(problem.start.shape)
    for index, leg in enumerate(problem.legs):
        at, tau, is_empty = survey.first + edges[:, index], clocks[:, [index]], spans[:, index] == 0
        is_new = spans[:, index - 1] > 0 if index else np.ones(len(at), bool)
        noise, slack = np.where(is_new, ROUNDINGS * EPSILON, noise), np.where(is_new, 0, slack)
        if leg.kick is not None or is_empty.any():
            x, arrived = _arrivals(survey, at)
            u = np.where(is_new[:, None], arrived, u)
        before = u
        if leg.kick is not None:
            kick, numbers = Form.of(space, leg.kick)
            boost = space.derived(("kick check", kick), partial(_boost, space, kick))
            size, u, growth = boost(x, u, tau, with_numbers(problem.p, numbers))
            sizes[:, index], noise = size[:, 0], noise * growth[:, 0]
            slack = slack + allowed * np.minimum(size[:, 0], 1)
        if (is_due := ~is_empty & (slack > 0)).any():
            aimed &= ~is_due | _departs_as(survey, at, u, slack + noise)
        if leg.duration is None and leg.until is None:
            timely &= is_empty | (leg.kick is None)
        elif is_empty.any():
            kernel, constants = _compiled(problem, leg)
            duration = kernel(x, before, tau, np.zeros(1), constants)[1][:, 0]
            timely &= ~is_empty | (duration <= problem.tolerance * survey.proper_time)
    # Several legs may kick at one edge, so each leg's edge is compared by the sum of them.
    shared = edges[:, :-1, None] == edges[:, None, :-1]
    wanted, declared = (shared @ sizes[..., None])[..., 0], np.zeros(spans.shape)
    for b, claim in enumerate(claims):
        for declared_kick in claim.kicks:
            declared[b] += declared_kick.rapidity * (here := edges[b, :-1] == declared_kick.edge)
            aimed[b] &= here.any()
    rounding = ROUNDINGS * EPSILON
    return aimed & (np.abs(declared - wanted) <= allowed * wanted + rounding).all(axis=1), timely


def leg_checks(survey: Survey[Launch], claims: Mapping[int, Claims], left: Array) -> LegChecks:
    """`left`, (B,), is the proper time by which each path stops short of a singularity. A path
    fails unless it declares where each leg begins, and xi runs evenly in its proper time."""
    problem, trajectory, first = survey.problem, survey.trajectory, survey.first
    own, count = [claims.get(b, Claims()) for b in range(len(problem))], len(problem.legs)
    edges = np.array([c.legs if len(c.legs) == count else (-1,) * count for c in own])
    edges = np.column_stack([edges, trajectory.counts])
    declared = (edges[:, 0] == 0) & (np.diff(edges, axis=1) >= 0).all(axis=1)
    edges[~declared, :-1] = 0
    rate = survey.state.rate
    declared &= survey.most(np.ptp(rate, axis=1) - ROUNDINGS * EPSILON * rate[:, 0]) <= 0
    # Each path's clock is summed alone, as one path may be far longer than the next.
    ages = [np.append(0, np.cumsum(widths)) for widths in np.split(rate[:, 0], first[1:])]
    clock, worst = np.concatenate([age[:-1] for age in ages]), np.zeros((3, len(problem)))
    for index, leg in enumerate(problem.legs):
        span = first + edges[:, index : index + 2].T
        if (flown := np.flatnonzero(span[1] > span[0])).size:
            misses = _misses(problem[flown], trajectory, leg, span[:, flown], clock, left[flown])
            worst[:, flown] = np.maximum(worst[:, flown], misses)
    clocks = np.array([age[at] for age, at in zip(ages, edges, strict=True)])
    aimed, timely = _kicks_and_gaps(survey, own, edges, clocks)
    thrust, ends = worst[:2] <= 1
    return LegChecks(declared & thrust & aimed, ends & timely, worst[2])
