"""What the rounding of each constant in a problem may do to the proper time of its paths.

Proper time is stationary along a geodesic, so for one the first-order change is exact:

    d tau = -1/2 integral(dg_ab u^a u^b d tau) - [u_a dx^a] from the start to the end.

The same holds on a given path, once the change of the path is included. For any other twin it is
an estimate, to which is added the relative change of each formula that steers or limits her.
"""

import numpy as np

from twinopt.numerics.gauss import rule
from twinopt.numerics.kernel import Array
from twinopt.problem.candidate import FINE
from twinopt.problem.problem import Mission
from twinopt.problem.sensitivity import Sensitivity, Terms
from twinopt.verify.survey import NODES, XI, Survey, lengths_of

_CANCELLED = 1e-4  # of a sum's terms: the greatest defect that the verifier allows in a velocity


def _finite(values: Array) -> Array:
    """A derivative that does not exist at a point, as that of a root at zero, is left out."""
    return np.where(np.isfinite(values), values, 0)


def _relative(terms: Terms, values: Array, slopes: Array, count: int) -> Array:
    """Shape (B, K): the greatest relative change of any formula, for a unit of each constant."""
    found = np.zeros((count, len(values)))
    np.maximum.at(found, terms.constant, _finite(np.abs(slopes / values)).T)
    return found.T


def _momenta(survey: Survey, g: Array, u: Array, moved: Array) -> Array:
    """Shape (2, B, n): u_a at both events. At a singularity its terms diverge, and cancel to
    nothing but their errors. It is then read at the nearest node where they cancel less."""
    state, problem, space = survey.state, survey.problem, survey.problem.spacetime
    lowered = np.einsum("sbij,sbj->sbi", g, u)
    for side, b, a in np.argwhere(survey.singular_events[..., None] & moved.any(axis=3)):
        own = slice(survey.first[b], survey.last[b] + 1)
        x, velocity = (v[own, NODES].reshape(-1, space.dimension) for v in (state.x, state.u))
        terms = space.metric(x, problem.p[b])[:, a] * velocity
        along = terms.sum(axis=1)
        if len(clear := along[np.abs(along) > _CANCELLED * np.abs(terms).sum(axis=1)]):
            lowered[side, b, a] = clear[-side]
    return lowered


def _at_events(
    survey: Survey, parts: Sensitivity, constants: Array, turns: Array, fuel: Array
) -> tuple[Array, Array]:
    """Each (B, K): the change of proper time by the formula above, and what steering may add."""
    assert parts.events
    state, problem = survey.state, survey.problem
    x, u = (np.array([v[survey.first, 0], v[survey.last, -1]]) for v in (state.x, state.u))
    start, end, period, g = parts.events(x, u, np.zeros(1), constants)
    moved = _finite(np.array([start[0], end[1] + turns[..., None] * period[1]]))
    if parts.given:
        late = moved[:, :, 0] / u[..., :1]
        return late[1] - late[0], np.zeros(())
    effect = _finite(np.einsum("sbi,sbik->sbk", _momenta(survey, g, u, moved), moved))
    if not fuel.any():
        return effect[0] - effect[1], np.zeros(())
    # A twin with an engine is moved through the field, at a cost in proportion to her fuel.
    cost = fuel[:, None] * lengths_of(g, u) * parts.curved
    if isinstance(problem, Mission) and not np.isnan(problem.end[:, 0]).any():
        # With her time given, she makes up a distance at no more than her greatest momentum.
        g = problem.spacetime.metric(state.x, problem.p[survey.owner, None])
        cost += survey.most(np.abs(g @ state.u[..., None]).max(axis=(1, 3)))
    return effect[0] - effect[1], np.einsum("sbi,sbik->bk", _finite(cost), np.abs(moved))


def shares(survey: Survey, turns: Array, fuel: Array) -> list[tuple[float, ...] | None]:
    """For each path, the share of its proper time that each constant's rounding may change."""
    problem, state = survey.problem, survey.state
    if not (parts := problem.sensitivity):
        return [None] * len(problem)
    assert problem.constants is not None and problem.roundoff is not None
    constants, count = problem.constants, problem.constants.shape[1]
    change, added, relative = np.zeros((3, *constants.shape))
    x, u, along = state.x[:, NODES], state.u[:, NODES], constants[survey.owner, None]
    if parts.clock:
        slopes = _finite(parts.clock(x, u, np.zeros(1), along)[0])
        change += survey.total(
            np.einsum("mjk,mj->mk", slopes, state.rate[:, NODES] * rule(FINE).weights)
        )
    if parts.events:
        moved, added = _at_events(survey, parts, constants, turns, fuel)
        change += moved
    if terms := parts.fixed:
        unused = np.zeros(1)
        values, slopes = terms.kernel(unused, unused, unused, constants)
        relative += _relative(terms, values, slopes, count)
    if terms := parts.varying:
        tau = survey.clock(XI[NODES], np.arange(len(x)))[..., None]
        values, slopes = (
            survey.most(_finite(np.abs(found)).max(axis=1))
            for found in terms.kernel(x, u, tau, along)
        )
        relative += _relative(terms, values, slopes, count)
    found = (np.abs(change) + added) / survey.proper_time[:, None] + relative * (1 + fuel[:, None])
    return list(map(tuple, (found * problem.roundoff).tolist()))
