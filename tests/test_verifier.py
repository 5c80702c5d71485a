"""Forged candidates: each of the verifier's reasons is provoked, and an honest path passes."""

from dataclasses import replace

import casadi as ca
import numpy as np
import pytest
from studies import LINE

from twinopt.problem.candidate import Candidate, Claims, Condition, Kick, State, Trajectory
from twinopt.problem.problem import Limits
from twinopt.study.scenario import load
from twinopt.verify.advice import LOOSEST
from twinopt.verify.outcome import Reason
from twinopt.verify.verdict import verify

G, AGE, INTERVALS = 0.5, 2.0, 8
END = np.sinh(G * AGE) / G, (np.cosh(G * AGE) - 1) / G


class Hyperbola(Trajectory):
    """A steady burn from rest in flat space. `forge` alters its states."""

    counts = np.array([INTERVALS])

    def __init__(self, problem, forge):
        self.spacetime, self.p, self.forge = problem.spacetime, problem.p, forge

    def __getitem__(self, index):
        return self

    def states(self, xi, among=None):
        step, among = AGE / INTERVALS, np.arange(INTERVALS) if among is None else among
        rapidity = G * step * (among[:, None] + xi)
        u = np.stack([np.cosh(rapidity), np.sinh(rapidity)], axis=-1)
        a, one = G * u[..., ::-1], np.ones_like(rapidity)
        x = u[..., ::-1] / G - [0, 1 / G]
        state = State(x, step * u, u, step * a, a, G * one[..., None], step * one, 2e-16 * one)
        return replace(state, **self.forge(state, among))


def judged(forge=lambda state, among: {}, metric=None, problem=None, **claims):
    events = [dict(zip("tx", event, strict=True)) for event in ((0, 0), END)]
    config = {"metric": LINE | (metric or {}), "start": events[0], "end": events[1]}
    (scenario,) = load(config | {"twins": {"a": {}}}).scenarios.values()
    posed = scenario.plans["a"].problem(np.empty((1, 0)))
    posed = replace(posed, **{"acceleration": G * posed.spacetime.u[0], **(problem or {})})
    honest = {"rough": np.array([[AGE, END[0] - AGE, G * AGE]]), "rounding": np.zeros(1)}
    return verify(posed, Candidate(Hyperbola(posed, forge), **honest | claims))[0].outcome


def test_an_honest_path_is_solved():
    outcome = judged()
    assert (outcome.status, outcome.reason) == ("solved", None)
    assert (outcome.proper_time, outcome.fuel) == pytest.approx((AGE, G * AGE), rel=1e-14)


def element(factor):
    return {"line_element": f"-({factor})*dt^2 + dx^2"}


def claiming(**claims):
    return {"claims": {0: Claims(**claims)}}


FORGERIES = [
    (Reason.LEAVES_CHART, {"metric": {"domain": "abs(x - 0.5) > 1e-7"}}),
    (
        Reason.NOT_TIMELIKE,
        {"forge": lambda s, k: {"rate": np.where(k[:, None] == 3, np.nan, s.rate)}},
    ),
    (
        Reason.NOT_FINITE,
        {"forge": lambda s, k: {"du": np.where(k[:, None, None] == 3, np.nan, s.du)}},
    ),
    (Reason.METRIC_JUMPS, {"metric": element("1 + 0.1*step(x - 0.5)")}),
    (Reason.BROKEN_SYMMETRY, {"metric": element("1 + 0.001*x"), "reduced": True}),
    (Reason.UNRESOLVED, {"metric": element("1 + 0.001*x")}),
    (Reason.UNRESOLVED, {"metric": element("1 + 0.1*exp(-((t - 1.234)/1e-5)^2)")}),
    (Reason.UNRESOLVED, {"problem": {"acceleration": ca.SX(G)}}),
    (Reason.UNRESOLVED, {"rough": np.array([[AGE + 1e-7, END[0] - AGE, G * AGE]])}),
    (Reason.UNRESOLVED, {"rough": np.full((1, 3), np.nan)}),
    (Reason.DISJOINTED, {"forge": lambda s, k: {"x": s.x + 1e-4 * (k[:, None, None] == 3)}}),
    (
        Reason.DISJOINTED,
        claiming(kicks=(Kick(3, 0.1),)) | {"rough": np.array([[AGE, END[0] - AGE, G * AGE + 0.1]])},
    ),
    (Reason.MISSES_CONDITION, {"forge": lambda s, k: {"x": s.x + [0, 1e-5]}}),
    (Reason.MISSES_CONDITION, {"problem": {"end_velocity": np.zeros(1)}}),
    (Reason.BREAKS_LIMIT, {"problem": {"limits": Limits(max_acceleration=0.999 * G)}}),
    (Reason.BREAKS_LIMIT, {"problem": {"limits": Limits(max_fuel=0.999 * G * AGE)}}),
    (Reason.BREAKS_LIMIT, {"problem": {"limits": Limits(max_proper_time=0.999 * AGE)}}),
    (Reason.ROUNDING, {"rounding": np.array([1e-6])}),
    *(
        (reason, claiming(conditions=(Condition(value, 1, reason, "unmet"),)))
        for reason in (Reason.NOT_OPTIMAL, Reason.SADDLE, Reason.REFLIGHT)
        for value in (2, np.nan)
    ),
]


@pytest.mark.parametrize(("reason", "forgery"), FORGERIES, ids=[r.value for r, _ in FORGERIES])
def test_a_forgery_fails_for_its_own_reason(reason, forgery):
    outcome = judged(**forgery)
    assert (outcome.status, outcome.reason) == ("failed", reason)
    assert outcome.message and outcome.proper_time is None and outcome.worldline is None


def test_every_reason_of_the_verifier_is_provoked():
    reasons = list(Reason)
    assert {reason for reason, _ in FORGERIES} == set(reasons[reasons.index(Reason.NOT_FINITE) :])


def test_no_advice_asks_for_a_tolerance_that_is_refused():
    assert "'tolerance'" in judged(rounding=np.array([LOOSEST / 10])).message
    assert "'tolerance'" not in judged(rounding=np.array([LOOSEST * AGE])).message
