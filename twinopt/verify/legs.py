"""Whether a flight is the one that its legs describe: thrusts, durations and conditions."""

from functools import partial

import casadi as ca
import numpy as np

from twinopt.numerics.gauss import rule
from twinopt.numerics.kernel import EPSILON, Array, Kernel
from twinopt.problem.candidate import FINE, Condition, Trajectory
from twinopt.problem.problem import Leg, Problem
from twinopt.spacetime.axes import axes_of
from twinopt.spacetime.metric import Formula, Spacetime
from twinopt.verify.advice import accepting
from twinopt.verify.outcome import Reason
from twinopt.verify.resolution import allowed_defect
from twinopt.verify.survey import ROUNDINGS, TINY

_XI = np.concatenate([[0], rule(FINE).nodes, [1]])
_ENDS = np.array([0, 0.5, 1])  # enough for a timed coast, which has no formula to follow
_MOMENTS = np.geomspace(1e-7, 1, 8)[:, None, None]  # shares of the tolerance
_FLATTEST = 10  # a margin may vanish as so high a root of the proper time that is left
_FAILURES = (
    (
        Reason.MISSES_CONDITION,
        "the flight found does not have the thrust of its legs; look for a singularity in it",
    ),
    (
        Reason.MISSES_CONDITION,
        "a leg of the flight found does not end where it should; check that its 'until' is not "
        "met only by a hair",
    ),
    (
        Reason.ROUNDING,
        "rounding spoils the flight, as the metric's terms nearly cancel along it, as they do next "
        "to a horizon; {}start further from it",
    ),
)


def _kernel(space: Spacetime, formula: Formula) -> Kernel:
    """The thrust; then the duration, the margin of `until`, and how far that moves with a share of
    an interval and with rounding."""
    parts, state = formula.within(space), ca.vertcat(space.x, space.u, space.tau)
    change, margin = ca.SX.sym("change", state.numel()), parts[-1]
    pull = ca.fabs(ca.jacobian(margin, state))
    numbers = ca.vertcat(parts[-2:], pull @ ca.fabs(change), pull @ ca.fabs(state))
    return Kernel([space.x, space.u, space.tau, change, space.p], [parts[:-2], numbers])


def _formula(space: Spacetime, leg: Leg) -> Formula:
    defaults = ca.SX.zeros(space.dimension - 1), ca.SX(np.inf), ca.SX(-1)
    given = zip((leg.thrust, leg.duration, leg.until), defaults, strict=True)
    return Formula.of(space, ca.vertcat(*(default if e is None else e for e, default in given)))


def _misses(
    problem: Problem, trajectory: Trajectory, leg: Leg, span: Array, clock: Array, left: Array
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
    state, formula = trajectory.states(xi, among), _formula(space, leg)
    tau = clock[among, None] + state.rate * xi
    change = np.concatenate([state.dx, state.du, state.rate[..., None]], axis=-1)
    kernel = space.derived(("leg check", formula), partial(_kernel, space, formula))
    p = np.repeat(problem.p, counts, axis=0)[:, None]
    thrust, numbers = kernel(state.x, state.u, tau[..., None], change, p)
    duration, margin, sweep, size = np.moveaxis(numbers, -1, 0)

    def integral(values: Array) -> Array:
        return np.add.reduceat((values * state.rate)[:, 1:-1] @ weights, first)

    off, burnt = (integral(np.abs(part).sum(axis=-1)) for part in (thrust - state.thrust, thrust))
    lasted, slack = np.add.reduceat(state.rate[:, 1], first), problem.tolerance * tau[last, -1]
    overrun = (lasted - duration[first, 0]) / slack
    blur = ROUNDINGS * EPSILON * size + TINY
    sure = np.nan_to_num(margin / (allowed * sweep + blur))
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
    beyond = kernel(x, across, tau[last, -1:], change[last, -1], problem.p)[1][:, 1]
    # A condition that turns true by a jump may do so a moment later.
    final = np.column_stack([x, state.u[last, -1], tau[last, -1]])
    moment = _MOMENTS * (slack / state.rate[last, -1])[:, None] * change[last, -1]
    near = np.split(final + np.array([moment, -moment]), [len(x.T), -1], axis=-1)
    later, earlier = kernel(*near, change[last, -1], problem.p)[1][..., 1]
    beyond = np.fmax(beyond, np.fmax.reduce(later))
    unsure = reach + allowed * sweep[last, -2] + blur[last, -1]
    short = np.maximum(-np.fmax(margin[last, -1], beyond), np.fmin.reduce(earlier)) / unsure
    ends = np.maximum(overrun, np.fmin(-overrun, short))
    if leg.duration is None and leg.until is None:  # `verdict` checks that it meets the end
        ends = np.zeros(len(low))
    return np.array(
        [off / (allowed * burnt + TINY), np.maximum(ends, 2 * early), integral(state.noise) / slack]
    )


def leg_conditions(
    problem: Problem, trajectory: Trajectory, edges: Array, left: Array
) -> list[tuple[Condition, ...]]:
    """For each path. `edges`, (B, legs + 1), holds the edge at which each leg begins, then the
    last edge. `left`, (B,), is the proper time by which it stops short of a singularity.
    xi must run evenly in proper time."""
    first = np.cumsum(trajectory.counts) - trajectory.counts
    widths = trajectory.states(_XI[1:2]).rate[:, 0]
    clock = np.concatenate([np.cumsum(own) - own for own in np.split(widths, first[1:])])
    worst = np.zeros((3, len(problem)))
    for index, leg in enumerate(problem.legs):
        span = first + edges[:, index : index + 2].T
        if (flown := np.flatnonzero(span[1] > span[0])).size:
            misses = _misses(problem[flown], trajectory, leg, span[:, flown], clock, left[flown])
            worst[:, flown] = np.maximum(worst[:, flown], misses)
    return [
        tuple(
            Condition(miss, 1, reason, message.format(accepting(miss * problem.tolerance)))
            for miss, (reason, message) in zip(misses, _FAILURES, strict=True)
        )
        for misses in worst.T.tolist()
    ]
