"""Forged candidates: each of the verifier's reasons is provoked, and an honest path passes."""

from dataclasses import replace

import casadi as ca
import numpy as np
import pytest
from rockets import PLANE, REST, YOUNGEST
from studies import LINE

import twinopt
from twinopt.config.scenario import load
from twinopt.problem.candidate import Candidate, Certificate, Claims, Kick, State, Trajectory
from twinopt.problem.outcome import Reason
from twinopt.problem.problem import AlongPath, Launch, Leg, Limits, Mission, Objective
from twinopt.problem.worldline import trajectory_of
from twinopt.solvers.launch import solve as launching
from twinopt.solvers.optimal import multiphase
from twinopt.study.solving import solver_of
from twinopt.verify.advice import LOOSEST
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
    changes = {k: v(posed.spacetime.x) if k == "path" else v for k, v in (problem or {}).items()}
    kind, own = changes.pop("kind", None), {"acceleration": G * posed.spacetime.u[0]}
    posed = posed.posed_as(kind, **changes) if kind else replace(posed, **own | changes)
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


def leg(thrust, duration=AGE, kick=None):
    return Leg(*(None if value is None else ca.SX(value) for value in (thrust, kick, duration)))


def flying(*given, **claims):
    problem = {"kind": Launch, "legs": given, "start_velocity": np.zeros(1)}
    return {"problem": problem} | claiming(**claims)


def bulge(state, among):
    """One at the very end, where only the re-flight samples the path, and zero elsewhere."""
    return state.x[..., :1] > END[0] * (1 - 1e-12)


FALLING = {"acceleration": None}
ELDEST = {"kind": Mission, "objective": Objective("proper_time", True), "limits": Limits(G)}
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
    (Reason.MISSES_CONDITION, {"problem": ELDEST | {"end_velocity": np.zeros(1)}}),
    (Reason.BREAKS_LIMIT, {"problem": ELDEST | {"limits": Limits(max_acceleration=0.999 * G)}}),
    (Reason.BREAKS_LIMIT, {"problem": ELDEST | {"limits": Limits(max_fuel=0.999 * G * AGE)}}),
    (Reason.BREAKS_LIMIT, {"problem": ELDEST | {"limits": Limits(max_proper_time=0.999 * AGE)}}),
    (Reason.ROUNDING, {"rounding": np.array([1e-6])}),
    # A burn is no free fall, and no given straight line.
    (Reason.MISSES_CONDITION, {"problem": FALLING}),
    (
        Reason.MISSES_CONDITION,
        {"problem": {"kind": AlongPath, "path": lambda x: END[1] / END[0] * x[0]}},
    ),
    # The fuel of a prescribed acceleration may not be hidden.
    (
        Reason.MISSES_CONDITION,
        {
            "forge": lambda s, k: {"a": 0 * s.a, "thrust": 0 * s.thrust},
            "rough": np.array([[AGE, END[0] - AGE, 0]]),
        },
    ),
    # Legs that ask for another thrust or time, or that the solver does not place.
    (Reason.MISSES_CONDITION, flying(leg(2 * G), legs=(0,))),
    (Reason.MISSES_CONDITION, flying(leg(None), legs=(0,))),
    (Reason.MISSES_CONDITION, flying(leg(G, AGE / 2), legs=(0,))),
    (Reason.MISSES_CONDITION, flying(leg(G))),
    (Reason.MISSES_CONDITION, flying(leg(-G), leg(G), legs=(0, 0))),
    (Reason.MISSES_CONDITION, flying(leg(G, kick=0.1), legs=(0,))),
    (Reason.MISSES_CONDITION, flying(leg(G, 1), leg(G, 1, kick=0.1), legs=(0, 4))),
    (
        Reason.MISSES_CONDITION,
        flying(leg(-G), legs=(0,)) | {"forge": lambda s, k: {"thrust": -s.thrust}},
    ),
    # The eldest twin would coast, whatever certificate comes with the burn.
    (Reason.NOT_OPTIMAL, {"problem": ELDEST}),
    *(
        (Reason.NOT_OPTIMAL, {"problem": ELDEST} | claiming(certificate=Certificate(primer)))
        for primer in (0.0, 1.0, -1.0, np.nan)
    ),
    (
        Reason.REFLIGHT,
        {"problem": ELDEST, "forge": lambda s, k: {"x": s.x + bulge(s, k) * [0, 1e-2]}},
    ),
]


@pytest.mark.parametrize(("reason", "forgery"), FORGERIES, ids=[r.value for r, _ in FORGERIES])
def test_a_forgery_fails_for_its_own_reason(reason, forgery):
    outcome = judged(**forgery)
    assert (outcome.status, outcome.reason) == ("failed", reason)
    assert outcome.message and outcome.proper_time is None and outcome.worldline is None


def test_every_reason_of_the_verifier_is_provoked():
    reasons = list(Reason)
    provoked = {reason for reason, _ in FORGERIES} | {Reason.SADDLE}  # in a test of its own, below
    assert provoked == set(reasons[reasons.index(Reason.NOT_FINITE) :])


def test_no_advice_asks_for_a_tolerance_that_is_refused():
    assert "'tolerance'" in judged(rounding=np.array([LOOSEST / 10])).message
    assert "'tolerance'" not in judged(rounding=np.array([LOOSEST * AGE])).message


def test_the_same_burn_is_solved_where_it_is_asked_for():
    path = {"kind": AlongPath, "path": lambda x: ca.sqrt(x[0] ** 2 + G**-2) - 1 / G}
    for honest in ({"problem": path}, flying(leg(G), legs=(0,))):
        assert judged(**honest).status == "solved"
    assert judged(**flying(leg(G, 1), leg(G, 0), leg(G, 1), legs=(0, 4, 4))).status == "solved"


def submitted(monkeypatch, solver, config):
    """The problem and the candidate that a solver last handed to the verifier."""
    seen = []
    with monkeypatch.context() as patch:
        patch.setattr(solver, "verify", lambda *both: seen.append(both) or verify(*both))
        (row,) = twinopt.run(config)
    assert row.status == "solved", row.message
    return seen[-1]


def trip(twin, end=None, metric=PLANE):
    ends = {"start": {"t": 0, "x": 0, "y": 0}} | ({"end": end} if end else {})
    return {"metric": metric, **ends, "twins": {"a": twin}}


def reason_for(problem, candidate, **claims):
    forged = replace(candidate, claims={0: replace(candidate.claims[0], **claims)})
    return verify(problem, forged)[0].outcome.reason


@pytest.mark.parametrize("index", [0, 1])
@pytest.mark.parametrize("kick", [(0.4, 0.3), (-0.3, -0.4), (0.3, 0.41), None])
def test_a_kick_must_be_the_legs_own(monkeypatch, index, kick):
    legs = [{"kick": {"x": 0.3, "y": 0.4}, "for": 1}] * 2
    problem, candidate = submitted(monkeypatch, launching, trip({"legs": legs}))
    legs = list(problem.legs)
    legs[index] = replace(legs[index], kick=kick and ca.SX(ca.DM(kick)))
    assert reason_for(replace(problem, legs=tuple(legs)), candidate) is Reason.MISSES_CONDITION


THERE = {"t": 10, "x": 4, "y": 0}
ROCKET = {"maximise": "proper_time", "max_acceleration": 0.5} | REST


@pytest.mark.parametrize(
    ("twin", "change"),
    [
        # Its burns end too late for a stronger engine, and too soon without the limit on fuel.
        (ROCKET, {"limits": Limits(0.6)}),
        (YOUNGEST | REST | {"max_acceleration": 0.5, "max_fuel": 1.5}, {"limits": Limits(0.5)}),
        # It turns the wrong way, or at the wrong time, once the condition that made it is gone.
        (ROCKET | {"via": [{"t": 5, "x": 2, "y": 1}]}, {"waypoints": ()}),
        (ROCKET | {"keep": ["(x - 2)^2 + (y + 0.1)^2 >= 1"]}, {"limits": Limits(0.5)}),
        (ROCKET, {"end_velocity": None}),
        (ROCKET, {"start_velocity": None}),
        (ROCKET, {"end": np.array([[10, np.nan, 0]])}),
        (ROCKET, {"objective": Objective("proper_time", False)}),
        ({"minimise": "fuel", "via": [{"t": 3, "x": 2, "y": 1}]} | REST, {"waypoints": ()}),
    ],
    ids=["engine", "fuel", "waypoint", "keep", "brake", "launch", "free end", "sense", "kicks"],
)
def test_another_problems_optimum_is_feasible_but_fails_the_first_order_test(
    monkeypatch, twin, change
):
    problem, candidate = submitted(monkeypatch, multiphase, trip(twin, THERE))
    problem = replace(problem, **change)
    claims = replace(candidate.claims[0], passages=())
    outcome = verify(problem, replace(candidate, claims={0: claims}))[0].outcome
    assert outcome.reason is Reason.NOT_OPTIMAL and "Pontryagin" in outcome.message


def test_an_optimum_needs_its_whole_certificate(monkeypatch):
    problem, candidate = submitted(monkeypatch, multiphase, trip(ROCKET, THERE))
    honest = candidate.claims[0].certificate
    assert reason_for(problem, candidate) is None
    for forged in (
        None,
        replace(honest, meshes=()),
        replace(honest, primer=1.01 * honest.primer),
        replace(honest, fuel_multiplier=0.01),
        replace(honest, age_multiplier=1.0, primer=0.0),
    ):
        assert reason_for(problem, candidate, certificate=forged) is Reason.NOT_OPTIMAL


@pytest.mark.parametrize(("duration", "reason"), [(3, None), (4, Reason.SADDLE)])
def test_a_geodesic_past_a_conjugate_point_is_not_the_eldest(duration, reason):
    """In anti-de Sitter space, geodesics from the centre meet again after a time of pi."""
    metric = {"coordinates": ["t", "x"], "line_element": "-(1 + x^2)*dt^2 + dx^2/(1 + x^2)"}
    events = {"start": {"t": 0, "x": 0}, "end": {"t": duration, "x": 0}}
    (scenario,) = load({"metric": metric, **events, "twins": {"a": {}}}).scenarios.values()
    plan = scenario.plans["a"]
    (free,) = solver_of(plan).one(problem := plan.problem(np.empty((1, 0))))
    rough, claims = np.array([[duration, 0.0, 0]]), {0: Claims(certificate=Certificate())}
    candidate = Candidate(trajectory_of(free.worldline), rough, np.zeros(1), claims=claims)
    eldest = problem.posed_as(Mission, objective=Objective("proper_time", True))
    assert verify(eldest, candidate)[0].outcome.reason is reason
    youngest = problem.posed_as(
        Mission, objective=Objective("proper_time", False), limits=Limits(1.0)
    )
    assert verify(youngest, candidate)[0].outcome.reason is Reason.NOT_OPTIMAL
