"""What happens between a path's samples, from bounds on the problem's formulas along it.

The bounds show that the path stays in the domain and within `keep`, and that the metric is finite,
nondegenerate and continuous. They also say where more samples are needed to see a narrow feature.
"""

from dataclasses import dataclass
from functools import cached_property

import casadi as ca
import numpy as np

from twinopt.numerics.kernel import Array
from twinopt.numerics.stretches import Cover, Scan, Stretches
from twinopt.numerics.variation import Bounds, Variation
from twinopt.problem.candidate import State
from twinopt.spacetime import observers
from twinopt.spacetime.axes import axes_of
from twinopt.spacetime.metric import Formula, Spacetime
from twinopt.verify.survey import INSET, XI, Survey, lengths_of

GRAZE = 1e-7
"""Of its length: how far a path may reach into a region that it must keep out of."""

_BESIDE, _BESIDE_PI = 1e-9, 1e-12  # of an interval's distance from an axis; and what pi resolves
_TURNED = 1e-6  # radians: more, over the narrowest stretch, is a jump of an angle
# An end may lie on the edge of the domain. Nothing need be shown within this share of the tolerance
# in proper time from it, or within what rounds.
_END_SHARE, _END_ROUNDING = 0.01, 1e-12
# The terms of det g cancel ever more closely on the way to a singularity, so nothing need be shown
# within this share of the proper time from one. A flight that stops just short is known by its
# metric, which changes there by more than the second factor.
_PLUNGE, _PLUNGE_FACTOR = 1e-5, 100
# At a zero of a power, a stretch stays this sharp however short it is. More, other than at a kink,
# is a feature too narrow to see.
_SELF_SIMILAR = 100
# The metric has a limit at a point where its formula is 0/0 if it is the same, within this factor,
# so many times further away. At a zero or a pole of any power above 1/10 it is not.
_SAME, _FURTHER = 2, 1e4


@dataclass(frozen=True)
class _Formulas:
    """The `variation` is of the metric's entries, the terms that steer, the margins of the domain
    and of `keep`, the gradients of the latter, and last of -det g."""

    variation: Variation
    metric: slice
    domain: slice
    keep: slice
    gradients: slice


def _formulas(space: Spacetime, terms: Formula, keep: Formula) -> _Formulas:
    entries = ca.vertcat(*ca.tril(space.g).nonzeros())
    margins = keep.within(space)
    gradients = ca.densify(ca.vec(ca.jacobian(margins, space.x).T))
    groups = [entries, terms.within(space), space.domain, margins, gradients, -ca.det(space.g)]
    ends = np.cumsum([group.numel() for group in groups]).tolist()
    variation = Variation(ca.vertcat(space.x, space.u, space.tau), space.p, ca.vertcat(*groups))
    return _Formulas(variation, slice(ends[0]), *(slice(*ends[k : k + 2]) for k in (1, 2, 3)))


@dataclass(frozen=True)
class Faults:
    """Each is (M,), by interval."""

    outside: Array  # of the domain
    singular: Array
    jumps: Array
    unresolved: Array  # the bounds are still too wide, and a shorter interval may do better


def _sizes(g: Array) -> Array:
    """Shape (2, ...): -det g, and g's greatest entry."""
    return np.array([-np.linalg.det(g), np.abs(g).max(axis=(-1, -2))])


def _at_a_singularity(survey: Survey) -> Array:
    """Shape (M,): the many short intervals by which a path leaves or reaches one."""
    owner, found = survey.owner, np.zeros(len(survey.owner), bool)
    tau = survey.proper_time[owner]
    before = np.cumsum(np.nan_to_num(survey.ageing)) - survey.ageing
    before -= before[survey.first][owner]
    for near in before + survey.ageing < _PLUNGE * tau, tau - before < _PLUNGE * tau:
        if near.any():
            x, p = survey.state.x[near, :: len(XI) - 1], survey.problem.p[owner[near], None]
            sizes = np.abs(_sizes(survey.problem.spacetime.metric(x, p)))
            starts = np.unique(owner[near], return_index=True)[1]
            least, most = (f.reduceat(f.reduce(sizes, 2), starts, 1) for f in (np.fmin, np.fmax))
            plunging = owner[near][starts][(most > _PLUNGE_FACTOR * least).any(axis=0)]
            found |= near & np.isin(owner, plunging)
    return found


class Between:
    """Of those intervals of a survey that are numbered `among`."""

    def __init__(self, survey: Survey, among: Array) -> None:
        self.survey, space = survey, survey.problem.spacetime
        self._among = among[~_at_a_singularity(survey)[among]]
        key = [Formula.of(space, e) for e in (survey.problem.terms, survey.problem.keep)]
        self._formulas = space.derived(("between", *key), lambda: _formulas(space, *key))
        self._p, variation = survey.problem.p[survey.owner], self._formulas.variation
        self._axes = [axis for axis in axes_of(space) if axis.coordinate in variation.used]

    @property
    def _scan(self) -> Scan:
        """Not stored: it refers to this object, and the cycle would keep the survey's arrays."""
        variation = self._formulas.variation
        return Scan(variation, self._along, self._p, -1, self._needs, self._at_an_end)

    @cached_property
    def _grazes(self) -> Array:
        """Shape (M + 1, n): how far a path may graze a forbidden region, in each coordinate. The
        last row is for groups of intervals, which get no allowance."""
        survey, state = self.survey, self.survey.state
        lengths = lengths_of(survey.problem.spacetime.metric(state.x, self._p[:, None]), state.u)
        grazes = GRAZE * survey.length[survey.owner, None] / lengths.max(axis=1)
        return np.vstack([np.nan_to_num(grazes, posinf=0), np.zeros(grazes.shape[1])])

    def _slack(self, among: Array, gradients: Array) -> Array | float:
        """By how much each keep margin may be negative, given the sizes of its gradient there.
        Deep inside a small obstacle the margin is small too, but so is its gradient."""
        if not gradients.size:
            return 0.0
        grazes = self._grazes[among]
        return (gradients.reshape(len(among), -1, grazes.shape[1]) * grazes[:, None]).sum(axis=2)

    @cached_property
    def cover(self) -> Cover:
        survey, used = self.survey, self._formulas.variation.used
        every = np.arange(len(survey.owner))
        values, slopes = self._variables(survey.state, XI, every, used)
        return self._scan.cover(self._among, XI, values[self._among], slopes[self._among])

    @property
    def stretches(self) -> Stretches:
        """Where the equations are still to be sampled. As in the survey, that is not at the very
        ends of a path, nor at an interval's edge if a kink stands there."""
        survey, cover, found = self.survey, self.cover, self.cover.stretches
        dropped = cover.narrowest & cover.kinked
        for sliver, ends in (
            (found.low < INSET, survey.first),
            (found.high > 1 - INSET, survey.last),
        ):
            dropped |= sliver & np.isin(found.among, [*ends, *found.among[sliver & cover.kinked]])
        return found[~dropped]

    def _along(self, xi: Array, among: Array) -> tuple[Array, Array]:
        state = self.survey.trajectory.states(xi, among)
        return self._variables(state, xi, among, np.arange(2 * state.x.shape[-1] + 1))

    def _variables(
        self, state: State, xi: Array, among: Array, wanted: Array
    ) -> tuple[Array, Array]:
        """Some of x, u and tau, and their derivatives."""
        (x, dx), n = self._off_axes(state.x, state.dx, among), state.x.shape[-1]
        timed = 2 * n in self._formulas.variation.used
        tau = self.survey.clock(xi, among) if timed else state.rate
        values, slopes = np.empty((2, len(wanted), *state.rate.shape))
        for k, i in enumerate(wanted.tolist()):
            if i < 2 * n:
                value, slope = (x, dx) if i < n else (state.u, state.du)
                values[k], slopes[k] = value[..., i % n], slope[..., i % n]
            else:
                values[k], slopes[k] = tau, state.rate
        return np.moveaxis(values, 0, -1), np.moveaxis(slopes, 0, -1)

    @cached_property
    def _beside(self) -> list[Array]:
        """For each axis, (M, 1): the distance within which a sample is on it."""
        ends = self.survey.state.x[:, :: len(XI) // 2]
        return [
            _BESIDE * np.abs(ends[..., axis.coordinate] - axis.value).max(axis=1, keepdims=True)
            + (_BESIDE_PI if axis.value else observers.BESIDE_AXIS)
            for axis in self._axes
        ]

    def _off_axes(self, x: Array, dx: Array, among: Array) -> tuple[Array, Array]:
        """The chart is degenerate on a regular axis, so the metric is bounded just beside it."""
        for axis, beside in zip(self._axes, self._beside, strict=True):
            k = axis.coordinate
            i, j = np.nonzero(np.abs(x[..., k] - axis.value) < beside[among])
            if len(i):
                events, x, dx = x[i, j], x.copy(), dx.copy()
                events[:, k] = axis.value
                space = self.survey.problem.spacetime
                regular = observers.off_axis(space, events, self._p[among[i]])[:, k] != axis.value
                i, j = i[regular], j[regular]
                x[i, j, k], dx[i, j, k] = axis.value + axis.side * beside[among[i], 0], 0
        return x, dx

    @cached_property
    def _end_shares(self) -> Array:
        """Shape (2, B): of each path's proper time, at its start and its end."""
        regular = max(_END_SHARE * self.survey.problem.tolerance, _END_ROUNDING)
        return np.where(self.survey.singular_events, _PLUNGE, regular)

    def _at_an_end(self, stretches: Stretches, narrowest: Array) -> Array:
        """Paths may start and end on a singularity."""
        survey, among = self.survey, stretches.among
        owner, clock = survey.owner[among], survey.clock(stretches.at(np.arange(2)), among)
        tau = survey.proper_time[owner]
        near = self._end_shares[:, owner] * tau
        starts = (among == survey.first[owner]) & (stretches.low == 0)
        ends = (among == survey.last[owner]) & (stretches.high == 1)
        touches = (starts | ends) & narrowest
        return np.asarray((clock[:, 1] < near[0]) | (tau - clock[:, 0] < near[1]) | touches)

    def _shown(self, among: Array, bounds: Bounds) -> Array:
        """Shape (3, S): the path is in the domain, the metric is regular, and `keep` holds."""
        formulas, values = self._formulas, bounds.values
        defined = ~values.may_be_undefined & np.isfinite(values.magnitude)
        positive = (values.lo > 0) & ~values.may_be_undefined
        least = np.abs(np.clip(0, values.lo, values.hi))[:, formulas.gradients]
        found = (
            positive[:, formulas.domain].all(axis=1),
            defined[:, formulas.metric].all(axis=1) & positive[:, -1],
            (values.lo[:, formulas.keep] >= -self._slack(among, least)).all(axis=1),
        )
        return np.array(found)

    def _refuted(self, among: Array, bounds: Bounds) -> Array:
        """The opposite of each of those, at the middle of the stretch."""
        formulas, centre = self._formulas, bounds.centre
        slack = self._slack(among, centre.magnitude[:, formulas.gradients])
        found = (
            (centre.hi[:, formulas.domain] <= 0).any(axis=1),
            (centre.hi[:, -1] <= 0) | centre.may_be_undefined[:, formulas.metric].any(axis=1),
            (centre.hi[:, formulas.keep] < -slack).any(axis=1),
        )
        return np.array(found)

    def _needs(self, among: Array, bounds: Bounds) -> tuple[Array, Array]:
        shown, refuted = self._shown(among, bounds), self._refuted(among, bounds)
        return np.all(shown, axis=0), np.any(refuted, axis=0)

    def _has_a_limit(self, stretches: Stretches) -> Array:
        """Whether the metric is regular across a point where bounds fail, as sin(x)/x is at 0."""
        xi = stretches.at(np.array([0.5, -_FURTHER, _FURTHER]))
        space, among = self.survey.problem.spacetime, stretches.among
        g = space.metric(self._along(xi, among)[0][..., : space.dimension], self._p[among, None])
        sizes = _sizes(g)
        return np.asarray((sizes.max(axis=2) < _SAME * sizes.min(axis=2)).all(axis=0))

    def _crosses_a_centre(self, stretches: Stretches) -> Array:
        """At a regular centre the polar angles jump, so no box holds them clear of the poles."""
        x = self._along(stretches.at(np.arange(2)), stretches.among)[0]
        found = np.zeros(len(stretches), bool)
        for axis, beside in zip(self._axes, self._beside, strict=True):
            held = (x[..., axis.coordinate] == beside[stretches.among]).all(axis=1)
            found |= held & (np.ptp(x[..., axis.polar], axis=1) > _TURNED).any(axis=1)
        return found

    def _jumps(self) -> Array:
        """The intervals within which, or after which, the metric jumps. A jump refracts a path,
        and the equations, which differentiate each side, do not see it."""
        survey, every = self.survey, np.arange(len(self._p))
        if survey.problem.spacetime.is_smooth:
            return every[:0]
        inner, kinks = np.delete(every, survey.last), self.cover.stretches[self.cover.kinked]
        edges = self._along(XI[[0, -1]], every)[0]
        pairs = [np.stack([edges[inner, 1], edges[inner + 1, 0]], axis=1)]
        if len(kinks):  # a little wider, in case the jump is just where two stretches meet
            pairs.append(self._along(kinks.at(np.array([-0.5, 1.5])).clip(0, 1), kinks.among)[0])
        among, (before, after) = np.append(inner, kinks.among), np.vstack(pairs).swapaxes(0, 1)
        jumps = self._formulas.variation.jumps(before, after, self._p[among])
        return among[jumps[:, self._formulas.metric].any(axis=1)]

    def faults(self) -> Faults:
        cover, found = self.cover, Faults(*np.zeros((4, len(self._p)), bool))
        found.jumps[self._jumps()] = True
        hidden = (cover.sharpness > _SELF_SIMILAR) & np.isfinite(cover.sharpness)
        hidden &= ~cover.kinked & (cover.stretches.low > 0) & (cover.stretches.high < 1)
        abandoned = ~cover.narrowest & (cover.sharpness > 1) & ~cover.unshown
        found.unresolved[cover.stretches.among[hidden & ~cover.unshown | abandoned]] = True
        if len(left := cover.stretches[cover.unshown]):
            bounds = self._formulas.variation(self._scan.boxes(left))
            narrowest = cover.narrowest[cover.unshown]
            inside, regular, _ = self._shown(left.among, bounds)
            outside, singular, breaks = self._refuted(left.among, bounds)
            outside |= narrowest & ~inside
            regular |= self._has_a_limit(left) | self._crosses_a_centre(left)
            singular |= narrowest & ~regular
            found.outside[left.among[outside]] = found.singular[left.among[singular]] = True
            found.unresolved[left.among[~(narrowest | breaks)]] = True
        return found
