"""Whether a mesh resolves a path: the equations and the integrals, between the nodes too."""

from dataclasses import dataclass

import numpy as np

from twinopt.numerics.gauss import rule
from twinopt.numerics.kernel import Array
from twinopt.problem.candidate import FINE, State
from twinopt.problem.problem import Mission, Problem
from twinopt.spacetime import observers
from twinopt.verify.between import Between
from twinopt.verify.survey import BETWEEN, NODES, ROUNDINGS, XI, Readings, Survey

_SLOWEST = 1e-5  # defects are relative to a twin's speed, unless it hardly moves
_IDLE = 1e-12  # less fuel than this is rounding
# Both degrees would miss a narrow feature alike, so near one the clock must be this much better.
_STRICTER = 300
# The defect allowed is this many times the tolerance, within these bounds; see `allowed_defect`.
_DEFECT_PER_TOLERANCE, _DEFECTS = 1e3, (1e-10, 1e-4)
_SINGULAR_SHARE = 0.1  # of the tolerance, for the proper time next to a singularity
_FLOOR = 2e-6  # of the defect: a floor to the error, as the two degrees can agree by chance
_UNSHOWN = 1e6  # the excess of an interval whose bounds are too wide: it is split into several
_STATIONARY = 30  # an optimum's objective changes only as the square of a defect


def allowed_defect(problem: Problem) -> float:
    """The defect is a velocity error per interval. It moves the path by about a thousandth of
    itself, and proper time by far less, as Gauss quadrature cancels it to leading order."""
    allowed = float(np.clip(_DEFECT_PER_TOLERANCE * problem.tolerance, *_DEFECTS))
    return allowed * (_STATIONARY if isinstance(problem, Mission) else 1)


@dataclass(frozen=True)
class Resolution:
    """`excess`, (M,), is each interval's defect over what is allowed. The rest are (B,)."""

    excess: Array
    at_nodes: Array  # the excess where collocation should leave none
    unseen: Array  # the most by which the defects may change the proper time
    speed: Array
    inside: Array
    timelike: Array
    finite: Array
    breach: Array
    jumps: Array


def _excess(
    survey: Survey, state: State, read: Readings, xi: Array, among: Array, speed: Array
) -> tuple[Array, Array]:
    """Of the equations and the fuel's quadrature, and of the clock's; each (M, K)."""
    owner, own = survey.owner[among], survey.state
    tau, speed = survey.proper_time[owner, None], speed[owner, None]
    burning = survey.readings.felt * own.rate
    fuel = survey.total(survey.integral(burning))[owner, None]

    def misfit(values: Array, surveyed: Array) -> Array:
        """How far values are from the polynomial that the quadrature integrates."""
        nodal, basis = surveyed[:, NODES][among], rule(FINE).basis(xi)
        fit = nodal @ basis.T if xi.ndim == 1 else (basis @ nodal[..., None])[..., 0]
        return np.maximum(np.abs(values - fit) - ROUNDINGS * state.noise * values - noise, 0)

    allowed, noise = allowed_defect(survey.problem), 0.0
    clock = misfit(state.rate, own.rate) / tau
    worst = np.maximum(np.maximum(read.force, read.drift / tau) / speed, read.norm)
    if fuel.any():
        noise = _IDLE
        worst = np.maximum(worst, misfit(read.felt * state.rate, burning) / (fuel + _IDLE))
    return worst / allowed, clock / allowed


def _singular_ends(survey: Survey, excess: Array) -> Array:
    """The unresolved intervals that touch a singularity. No mesh resolves those."""
    problem, found = survey.problem, []
    for side, (ends, given) in enumerate(
        [(survey.first, problem.start), (survey.last, problem.end)]
    ):
        if (which := np.flatnonzero(~(excess[ends] <= 1))).size:
            x = np.where(np.isnan(given[which]), survey.edges[0][ends[which], side], given[which])
            singular = observers.is_singular(problem.spacetime, x, problem.p[which])
            found += ends[which[singular]].tolist()
    return np.array(found, int)


def resolution(survey: Survey) -> Resolution:
    state, read, every = survey.state, survey.readings, np.arange(len(survey.owner))
    inner, tau = np.s_[:, 1:-1], survey.proper_time
    speed = np.clip(survey.most(read.speed[:, NODES].max(axis=1)), _SLOWEST, 1)
    equations, clock = _excess(survey, state, read, XI, every, speed)
    excess = np.maximum(equations, clock)[inner].max(axis=1)
    lowest, breach = read.margins[inner].min(axis=(1, 2), initial=1), read.breach[inner].max(axis=1)
    slowest = state.rate[inner].min(axis=1)
    defect = read.force[:, BETWEEN].max(axis=1)

    # An interval that fails at its samples will be split, so bounds between them are not needed
    # yet. They are if the cause may be a jump of the metric, which no splitting would cure.
    most = 1 if survey.problem.spacetime.is_smooth else np.inf
    between = Between(survey, np.flatnonzero(excess <= most))
    faults, stretches = between.faults(), between.stretches
    if len(stretches):
        among, samples, weights = stretches.among, stretches.samples, stretches.weights
        near, close = survey.look(samples, among)
        worst, timing = _excess(survey, near, close, samples, among, speed)
        np.maximum.at(excess, among, weights * np.maximum(worst, _STRICTER * timing).max(axis=1))
        np.maximum.at(breach, among, close.breach.max(axis=1))
    excess[faults.unresolved] = np.maximum(excess[faults.unresolved], _UNSHOWN)

    # At a singularity an interval shrinks until its whole proper time can count as error.
    lost, singular = np.zeros(len(every)), _singular_ends(survey, excess)
    lost[singular], defect[singular] = survey.ageing[singular], 0
    share = lost[singular] / tau[survey.owner[singular]]
    excess[singular] = share / (_SINGULAR_SHARE * survey.problem.tolerance)
    at_nodes = equations[:, NODES].max(axis=1)
    at_nodes[singular] = 0
    unseen = _FLOOR * survey.most(defect) * speed * tau + survey.total(lost)
    return Resolution(
        excess=np.nan_to_num(excess, nan=np.inf, posinf=np.inf),
        at_nodes=survey.most(at_nodes),
        unseen=unseen,
        speed=speed,
        inside=(survey.most(-lowest) < 0) & ~survey.most(faults.outside),
        timelike=survey.most(-slowest) < 0,
        finite=np.isfinite(survey.most(at_nodes) + tau) & ~survey.most(faults.singular),
        breach=survey.most(breach) / survey.length,
        jumps=survey.most(faults.jumps),
    )
