"""Launched twins: fly roughly, fly finely, compare, and hand the finer flight to the verifier."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from twinopt import interrupts, progress
from twinopt.numerics.kernel import EPSILON, Array
from twinopt.numerics.refinement import refine
from twinopt.problem.candidate import Candidate, Claims, Kick
from twinopt.problem.outcome import Outcome, Reason
from twinopt.problem.problem import Launch
from twinopt.problem.worldline import Worldline
from twinopt.solvers.launch import terminations
from twinopt.solvers.launch.budget import MAX_STEPS
from twinopt.solvers.launch.flight import LegIntegration, Termination
from twinopt.solvers.launch.missed_features import nodes_needed
from twinopt.solvers.launch.trajectory import LaunchTrajectory, Mesh, sampled
from twinopt.verify.verdict import verify

_STEP_SHARE = 1e-3  # of the tolerance, for each step of the first fine flight
_TIGHTEST = 2e-15  # a step's tolerance, below which its error estimate is rounding
_LOOSEST = 1e-10  # above it, steps are too long for the verifier's polynomials to follow
_ROUGHER = 10  # times the fine flight's tolerance, so that the rough flight's error dominates
_SAFETY = 4  # the error bound, over the distance between the two flights' ends
_NOISE_MARGIN = 10  # by which a state's `noise` exceeds the rounding of one evaluation
_MOST_FLOWN = 1_000_000  # steps at once, which fill some 100 MB
_MOST_VERIFIED = 8000  # steps at once: enough for compiled kernels, and some 50 MB of samples
_RECHECKED = Termination.EDGE, Termination.SINGULAR, Termination.ROUNDING, Termination.FOR_EVER
_SAME_END = 1e-4  # of the proper time, within which both flights must be terminated so
_PASSES = 6  # of splitting intervals that the verifier finds unresolved
# A flight that missed a narrow feature is flown again. That moves the features further on, so
# each of several may take a flight of its own.
_MISSED_FEATURE, _REFLIGHTS = (Reason.UNRESOLVED, Reason.DISJOINTED), 8

Found = Iterator[tuple[int, Outcome]]


def solve(
    problem: Launch, guess: Worldline | None = None, cancel: interrupts.Cancel | None = None
) -> list[Outcome]:
    """An outcome for each member. An initial-value problem has no use for a guess."""
    tolerance = float(np.clip(_STEP_SHARE * problem.tolerance, _TIGHTEST, _LOOSEST))
    with interrupts.cancellable(cancel), np.errstate(all="ignore"):
        found = dict(_solve(problem, tolerance))
    return [found[b] for b in range(len(problem))]


def _batches(members: Array, costs: Array, most: int) -> list[Array]:
    batch = np.cumsum(costs[members]) // most
    return [members[batch == k] for k in np.unique(batch)]


class _Ends(NamedTuple):
    """What is kept of a rough flight: see `LegIntegration`."""

    totals: Array
    rest_error: Array
    arrived: Array  # boolean


def _solve(
    problem: Launch, tolerance: float, staying: Array | None = None, nodes: tuple[Array, ...] = ()
) -> Found:
    with progress.searching(f"flying the legs to {_ROUGHER * tolerance:.0e}") as told:
        end = problem.end if problem.end_error is None else problem.end + problem.end_error
        rough = LegIntegration(
            replace(problem, end=end), _ROUGHER * tolerance, staying, nodes, rough=True
        )
        told.append(f"{len(rough.terminations)} of {len(problem)} stopped short")
    # Rounding alone can cause some terminations, so the fine flight must confirm those.
    final = [
        b for b, (termination, _) in rough.terminations.items() if termination not in _RECHECKED
    ]
    yield from ((b, terminations.explained(rough, b)) for b in final)
    every, stays = np.arange(len(problem)), rough.staying
    ends = rough.totals, rough.rest_error, np.isin(every, rough.arrived)
    for members in _batches(np.setdiff1d(every, final), rough.steps, _MOST_FLOWN):
        with progress.searching(f"flying the legs to {tolerance:.0e}"):
            fine = LegIntegration(problem[members], tolerance, stays[members], nodes)
        found = _compared(fine, _Ends(*(part[members] for part in ends)), staying is None)
        yield from ((int(members[b]), outcome) for b, outcome in found)


def _apart(fine: LegIntegration, rough: _Ends) -> Array:
    """Shape (B, n + 1): how far apart two flights end, in each coordinate and by the clock, as a
    share of the way. What rounding or a singularity hides does not count."""
    gap = np.abs(fine.totals - rough.totals) - fine.rest_error - rough.rest_error
    hidden = 4 * EPSILON * np.column_stack([np.abs(fine.y[:, : fine.n]), fine.clock])
    gap = np.maximum(np.delete(gap, fine.n, axis=1) - hidden, 0)
    return np.asarray(gap / np.column_stack([fine.extent, fine.clock]))


def _compared(fine: LegIntegration, rough: _Ends, is_first: bool) -> Found:
    """Flights that agree are verified, and the rest flown again more finely, while that can be."""
    problem, apart = fine.problem, _apart(fine, rough)
    floor = fine.tolerance / _SAFETY + EPSILON * np.sqrt(fine.steps)
    drift = np.nan_to_num(apart.max(axis=1), nan=1) + floor
    # At a singularity a coordinate may diverge; for ever is the same clock for any two flights.
    gaps = {
        b: drift[b] if m is Termination.FOR_EVER else apart[b, -1]
        for b, (m, _) in fine.terminations.items()
    }
    lost = [b for b, gap in gaps.items() if not (rough.arrived[b] or gap > _SAME_END)]
    yield from ((b, terminations.explained(fine, b)) for b in lost)
    drift[~rough.arrived] = drift[list(fine.terminations)] = 1
    excess = 2 * _SAFETY * drift / problem.tolerance
    far = np.setdiff1d(np.flatnonzero(excess > 1), lost)
    if len(far) and (is_first or fine.tolerance > _TIGHTEST):
        tighter = max(fine.tolerance / _ROUGHER / excess[far].max(), _TIGHTEST)
        found = _solve(problem[far], tighter, fine.staying[far], fine.nodes)
        yield from ((int(far[b]), outcome) for b, outcome in found)
    else:
        yield from ((b, terminations.too_sensitive(2 * _SAFETY * drift[b])) for b in far.tolist())
    for members in _batches(np.flatnonzero(excess <= 1), fine.steps, _MOST_VERIFIED):
        for b, outcome in _verified(fine, members, rough, drift):
            yield b, (outcome.reason in _MISSED_FEATURE and _reflown(fine, b)) or outcome


def _reflown(fine: LegIntegration, member: int) -> Outcome | None:
    """With steps that resolve the narrow features which the verifier has found, if it has."""
    if len(fine.nodes) == _REFLIGHTS or not len(nodes := nodes_needed(fine, member)):
        return None
    return next(_solve(fine.problem[member], fine.tolerance, None, (*fine.nodes, nodes)))[1]


def _claims(fine: LegIntegration, members: Array, flown: LaunchTrajectory) -> dict[int, Claims]:
    legs = len(fine.problem.legs)
    counts = np.bincount(flown.member * legs + flown.leg, minlength=len(members) * legs)
    edges = np.cumsum(np.insert(counts.reshape(-1, legs), 0, 0, axis=1), axis=1)
    times = (flown.curve.z[:, 0, 0] + flown.origin[:, 0]).tolist()
    claims = {}
    for b, (own, kicks) in enumerate(
        zip(edges.tolist(), fine.kicks[members].tolist(), strict=True)
    ):
        inner = sorted(set(own) - {0, own[-1]})
        claims[b] = Claims(
            kicks=tuple(Kick(edge, size) for edge, size in zip(own, kicks, strict=False) if size),
            switch_times=tuple(times[flown.first[b] + edge] for edge in inner) or None,
            legs=tuple(own[:-1]),
            message=terminations.cut_short(fine, members[b]),
        )
    return claims


def _ageing(totals: Array) -> Array:
    """Proper time, lag and fuel."""
    return np.column_stack([totals[:, -1], totals[:, 0] - totals[:, -1], totals[:, -2]])


def _shared_rounding(flown: LaunchTrajectory, tolerance: float) -> Array:
    """The mean relative rounding in each flight's velocity. On a circular orbit both flights round
    the metric alike, so their distance does not show it. Beyond the tolerance the verifier's own
    check of rounding fails the flight."""
    state = flown.states(np.array([0.5]))
    noise, clock = (
        np.add.reduceat(values[:, 0], flown.first[:-1])
        for values in (state.noise * state.rate, state.rate)
    )
    return np.asarray(np.fmin(noise / clock, tolerance) / _NOISE_MARGIN)


def _candidate(
    fine: LegIntegration, members: Array, flown: LaunchTrajectory, rough: _Ends, drift: Array
) -> Candidate:
    totals, rest_error = _ageing(rough.totals), fine.rest_error
    drift = drift.copy()
    drift[members] += _shared_rounding(flown, fine.problem.tolerance)
    # An end that is extrapolated is judged by the extrapolation's own error bound.
    totals = np.where(rest_error.any(axis=1, keepdims=True), _ageing(fine.totals), totals)
    totals[:, 1] = _ageing(fine.totals)[:, 1]  # the two flights' times are compared as their ends
    rounding = _SAFETY * drift * fine.clock + 3 * rest_error[:, -1]
    rounding += EPSILON * np.abs(fine.y[:, 0]) * (np.abs(totals[:, 1]) < totals[:, 0])
    # The flights can agree by chance in one coordinate, but hardly in all.
    off = drift[:, None] * fine.extent + rest_error[:, : fine.n]
    rest = fine.rest[members]
    # Rounding near a singularity also parts the polynomials' time from the steps'.
    rest[:, 0] = np.where(rest_error[members, -1] > 0, fine.totals[members, 0] - flown.elapsed, 0)
    return Candidate(
        flown,
        rough=totals[members],
        rounding=rounding[members],
        end=fine.end[members],
        rough_end=(fine.end + off)[members],
        beyond=_ageing(rest),
        claims=_claims(fine, members, flown),
    )


def _verified(fine: LegIntegration, members: Array, rough: _Ends, drift: Array) -> Found:
    """Each step is an interval at first. Those that the verifier cannot pass are split."""
    track, outcomes = fine.track(members), dict[int, Outcome]()

    short = np.abs(fine.rest[:, : fine.n]) + fine.rest_error[:, : fine.n]  # of a given end
    given = fine.problem.end_error
    problem = replace(fine.problem, end_error=short if given is None else short + given)

    def judge(mesh: Mesh) -> tuple[Mesh, Array]:
        flown, among = sampled(fine, track, mesh), np.unique(track.member[mesh.step])
        verdicts = verify(problem[among], _candidate(fine, among, flown, rough, drift))
        outcomes.update(zip(among.tolist(), (v.outcome for v in verdicts), strict=True))
        unresolved = np.array([v.outcome.reason is Reason.UNRESOLVED for v in verdicts])
        excess = np.concatenate([v.excess for v in verdicts])
        return mesh, unresolved[flown.member] * np.where(excess > 1, 3, 1)

    refine(
        Mesh.of(track),
        judge,
        lambda judged: judged[0].split(judged[1]) if judged[1].any() else None,
        lambda mesh: len(mesh.step) <= min(20 * len(track.h) + 1000, 2 * MAX_STEPS),
        _PASSES,
    )
    yield from outcomes.items()
