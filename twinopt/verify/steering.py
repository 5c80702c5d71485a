"""Whether a path is steered as its problem says: not at all, by a prescribed acceleration, along a
given path, or by a thrust that the twin chooses. Legs are checked in `legs.py`.

The survey tests the force law with the path's own acceleration, unless one is prescribed. So these
checks tie that acceleration to the problem.
"""

from collections.abc import Mapping

import casadi as ca
import numpy as np

from twinopt.numerics.kernel import EPSILON, Array, Kernel
from twinopt.problem.candidate import Claims
from twinopt.problem.problem import AlongPath, Launch, Mission, TwoEvent
from twinopt.spacetime import frames
from twinopt.spacetime.metric import Formula, Spacetime
from twinopt.verify.resolution import allowed_defect
from twinopt.verify.survey import NODES, ROUNDINGS, Survey, beyond, lengths


def _push_kernel(space: Spacetime, prescribed: Formula | None) -> Kernel:
    """How far the acceleration is from the prescribed one, or else from the thrust along the
    twin's own axes; and the size of the terms that are compared."""
    g, n = space.g, space.dimension
    a, thrust, noise = ca.SX.sym("a", n), ca.SX.sym("thrust", n - 1), ca.SX.sym("noise")
    sigma = lengths(g, space.u)[1:]
    if prescribed:
        actual, wanted = a[1:] * sigma, prescribed.within(space) * sigma
        terms = ca.fabs(actual) + ca.fabs(wanted)
    else:
        # Beside a singularity an axis can underflow. That is harmless if no thrust is along it.
        own = frames.own_axes(g, (g @ space.u)[1:])
        push = sum(ca.if_else(thrust[j] == 0, 0, own[:, j] * thrust[j]) for j in range(n - 1))
        actual, wanted = (g @ a)[1:] / sigma, push / sigma
        terms = (ca.fabs(g) @ ca.fabs(a))[1:] / sigma
    off = ca.sum1(beyond(actual - wanted, ROUNDINGS * noise * ca.sum1(terms)))
    return Kernel([space.x, space.u, a, thrust, noise, space.p], [off, ca.sum1(terms)])


def _is_pushed_as_said(survey: Survey, speed: Array, acceleration: ca.SX | None = None) -> Array:
    problem, state, space = survey.problem, survey.state, survey.problem.spacetime
    prescribed = None if acceleration is None else Formula.of(space, acceleration)
    kernel = space.derived(("push check", prescribed), lambda: _push_kernel(space, prescribed))
    fields = state.x, state.u, state.a, state.thrust, state.noise[..., None]
    off, size = (
        survey.total(survey.integral(values[..., 0] * state.rate))
        for values in kernel(*fields, problem.p[survey.owner, None])
    )
    return np.asarray(off <= allowed_defect(problem) * (size + speed))


def _follows_path(survey: Survey[AlongPath]) -> Array:
    problem, space, x = survey.problem, survey.problem.spacetime, survey.state.x[:, NODES]
    path, t = problem.path, space.x[0]
    kernel = space.derived(
        ("path check", Formula.of(space, path)),
        lambda: Kernel([t, space.p], [path, ca.fabs(path) + ca.fabs(t * ca.jacobian(path, t))]),
    )
    wanted, size = kernel(x[..., :1], problem.p[survey.owner, None])
    # A formula's terms may cancel, so its rounding is taken from its greatest size on the path.
    slack = ROUNDINGS * EPSILON * survey.most(size.max(axis=1))[survey.owner, None]
    return ~survey.most(~(np.abs(x[..., 1:] - wanted) <= slack).all(axis=(1, 2)))


def is_steered_as_asked(survey: Survey, claims: Mapping[int, Claims], speed: Array) -> Array:
    """Shape (B,). The kicks that a path declares are compared with its velocity by `boundary`."""
    problem, state = survey.problem, survey.state
    pushes = np.dstack([state.a[:, NODES], state.thrust[:, NODES]])
    pushed = survey.total(np.count_nonzero(pushes, axis=(1, 2))) > 0
    kicked, at_an_end = np.zeros((2, len(problem)), bool)
    for b, claim in claims.items():
        kicked[b] = bool(claim.kicks)
        at_an_end[b] = any(k.edge in (0, survey.last[b] + 1 - survey.first[b]) for k in claim.kicks)
    if isinstance(problem, AlongPath):
        return _follows_path(survey) & ~at_an_end
    if isinstance(problem, Launch | Mission):
        return _is_pushed_as_said(survey, speed) if pushed.any() else ~pushed
    if isinstance(problem, TwoEvent) and problem.acceleration is not None:
        return _is_pushed_as_said(survey, speed, problem.acceleration) & ~kicked
    return ~(pushed | kicked)
