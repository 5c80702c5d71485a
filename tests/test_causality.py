"""`no_path` is said up to the true time of light and never beyond it, and says what it rests on."""

import re
from pathlib import Path

import numpy as np
import pytest
from rays import posed, verdicts
from scipy.integrate import quad
from scipy.optimize import brentq
from studies import EQUATOR, LINE, one, rows

import twinopt
from twinopt.problem.outcome import Reason
from twinopt.solvers.two_event import search
from twinopt.verify import causality

SPHERE = "(dtheta^2 + sin(theta)^2*dphi^2)"
POLAR = {"coordinates": ["t", "r", "theta", "phi"], "periodic": {"phi": "2*pi"}}
PLANE = {"coordinates": ["t", "x", "y"]}
ELDEST = {"maximise": "proper_time"}


def bent_light(f, r, angle):
    """The time of light between two places at one radius of a static hole, by quadrature in the
    variable s, with radius = turn + s^2."""

    def integral(turn, of):
        b = turn / np.sqrt(f(turn))

        def integrand(s):
            x = turn + s**2
            return 4 * s * of(b, x) / np.sqrt(1 - f(x) * b**2 / x**2)

        return quad(integrand, 0, np.sqrt(r - turn), epsrel=1e-7)[0]

    turn = brentq(lambda x: integral(x, lambda b, y: b / y**2) - angle, 3.2, r - 1e-3)
    return integral(turn, lambda b, x: 1 / f(x))


ROUND_A_HOLE = bent_light(lambda r: 1 - 2 / r, 6, 2)
HOLE = (6, EQUATOR, 0), (6, EQUATOR, 2), {"M": 1}, ROUND_A_HOLE
# The metric, the first time, both places, the parameters, and the time that light takes.
LIGHT = [
    ("schwarzschild", 0, *HOLE),
    ("eddington_finkelstein", 0, *HOLE),
    ("painleve_gullstrand", 0, *HOLE),
    ("schwarzschild", 0, (3, 1, 2), (100, 1, 2), {"M": 1}, 97 + 2 * np.log(98)),
    ("reissner_nordstrom", 0, (2, 1, 0), (5, 1, 0), {"M": 1, "Q": 1}, 3.75 + 2 * np.log(4)),
    ("de_sitter", 0, (0, 1, 0), (0.5, 2, 3), {"L": 1}, np.arctanh(0.5)),
    ("anti_de_sitter", 0, (1, 1, 0), (2, 3, 0), {"L": 1}, np.arccos((1 + 2 * np.cos(2)) / 10**0.5)),
    ("morris_thorne", 0, (0, EQUATOR, 0), (0, EQUATOR, 3), {"b": 2}, 6),
    ("rindler", 0, (1, 0, 0), (2, 1, 0), {"a": 1}, np.arccosh(1.5)),
    ("flrw", 1, (0, 0, 0), (3, 4, 0), {"a": "t^(2/3)"}, (8 / 3) ** 3 - 1),
]


@pytest.mark.parametrize(("metric", "t", "first", "last", "parameters", "time"), LIGHT)
def test_light_is_proved_late_to_within_a_hundredth(metric, t, first, last, parameters, time):
    late, early = (
        posed(metric, (t, *first), (t + share * time, *last), **parameters)
        for share in (0.99, 1 + 1e-6)
    )
    claim = causality.obstruction(late, causality.Paths.ANY_WINDING)
    assert (claim.reason, claim.basis) == ("spacelike", "proof")
    assert causality.obstruction(early, causality.Paths.ANY_WINDING) is None


WITNESSED = {
    "kerr": ("kerr", {"M": 1, "a": 0.95}, (0, 4, 1, 0)),
    "inside a hole": ("eddington_finkelstein", {"M": 1}, (0, 1.7, 1, 0)),
    "naked charge": ("reissner_nordstrom", {"M": 1, "Q": 1.05}, (0, 1.5, 1, 0)),
    "bounce": (
        POLAR | {"line_element": f"-dt^2 + (dr - 2*t/(3*(t^2 + 0.01))*r*dt)^2 + r^2*{SPHERE}"},
        {},
        (-1, 10, 1, 0),
    ),
    "breathing torus": (
        PLANE
        | {"line_element": "-dt^2 + (2 + sin(t))^2*dx^2 + (dy - cos(t)*dt)^2"}
        | {"periodic": {"x": 1, "y": 3}},
        {},
        (0, 0, 0),
    ),
    "channel": (
        PLANE | {"line_element": "-dt^2 + (dx - 3/(1 + (y/0.3)^8)*dt)^2 + dy^2"},
        {},
        (0, 0, 0.1),
    ),
}


@pytest.mark.parametrize("name", WITNESSED)
def test_the_ends_of_a_random_ray_are_never_ruled_out(name):
    metric, parameters, start = WITNESSED[name]
    problem = posed(metric, start, np.add(start, np.eye(len(start))[0]).tolist(), **parameters)
    rng = np.random.default_rng(list(name.encode()))
    for _ in range(2):
        assert verdicts(problem, rng, rng.uniform(1, 6), [1e-8]) == [[None, None]]


@pytest.mark.parametrize("twin", [{}, {"geodesics": "all"}, ELDEST, {"acceleration": {"r": 0.1}}])
def test_every_kind_of_twin_gets_the_same_proof(twin):
    late = one("schwarzschild", (0, 6, EQUATOR, 0), (8, 6, EQUATOR, 2), twin, M=1)
    assert (late.status, late.reason, late.basis) == ("no_path", "spacelike", "proof")
    assert late.message.startswith("even light could not get there in time")
    held = one("eddington_finkelstein", (0, 1.5, EQUATOR, 0), (50, 4, EQUATOR, 0), twin, M=1)
    assert (held.status, held.reason, held.basis) == ("no_path", "horizon", "proof")
    assert held.message.startswith("nothing leaves the horizon at r = 2:")


def test_nothing_leaves_a_spinning_hole():
    row = one("ingoing_kerr", (0, 1, 1, 0), (30, 6, 1, 0), M=1, a=0.8)
    assert (row.reason, row.basis) == ("horizon", "proof") and "r = 1.6:" in row.message


def test_where_the_bounds_are_too_wide_the_claim_is_a_search():
    row = one("schwarzschild", (0, 6, EQUATOR, 0), (ROUND_A_HOLE - 5e-3, 6, EQUATOR, 2), M=1)
    assert (row.status, row.basis) == ("no_path", "search") and "not proved" in row.message


def test_laps_are_proved_too_many_only_for_a_twin_who_stays_in_her_plane():
    """Light needs 2 pi sqrt(27) = 32.6 for each lap, but one round a pole takes no time."""
    trip = "schwarzschild", (0, 6, EQUATOR, 0), (60, 6, EQUATOR, 6 * np.pi)
    assert one(*trip, M=1).basis == "proof"
    assert one(*trip, {"acceleration": {"phi": 0.001}}, M=1).basis == "search"
    steered = posed(*trip, M=1)
    assert causality.obstruction(steered, causality.paths_of(steered)) is None


def test_laps_are_cheap_next_to_a_naked_charge():
    row = one("reissner_nordstrom", (0, 4, EQUATOR, 0), (50, 4, EQUATOR, 6 * np.pi), M=1, Q=1.05)
    assert (row.status, row.reason) in (("solved", None), ("failed", "none_found"))


@pytest.mark.parametrize(
    ("channel", "T"),
    [
        ("10/(1 + ((y - 3)/0.3)^8)", 9.5),
        ("3*exp(-((y + 2)/0.1)^2)", 9),
        ("0.3*max(0, 1 - ((y^2 - 1)/0.1)^2)^4", 9.8),  # one on each side of a mirror
        ("0.5/(1 + ((y - 0.9)/0.05)^4) + 9/(1 + ((y + 4.5)/0.2)^8)", 9.7),  # the faster is too far
    ],
)
def test_a_narrow_channel_is_found_whatever_its_formula(channel, T):
    row = one(
        PLANE | {"line_element": f"-dt^2 + (dx - ({channel})*dt)^2 + dy^2"}, (0, 0, 0), (T, 10, 0)
    )
    assert row.status == "solved", row.message


def test_a_channel_too_narrow_to_solve_still_forbids_no_path():
    metric = PLANE | {"line_element": "-dt^2 + (dx - 2/(1 + ((y + 1.7)/1e-5)^2)*dt)^2 + dy^2"}
    assert one(metric, (0, 0, 0), (9.5, 10, 0)).reason in (None, "none_found", "unresolved")


def test_a_channel_out_of_reach_does_not_stand_in_the_way_of_a_proof():
    metric = PLANE | {"line_element": "-dt^2 + (dx - 10/(1 + ((y - 9)/0.3)^8)*dt)^2 + dy^2"}
    assert one(metric, (0, 0, 0), (9.5, 10, 0)).basis == "proof"


def test_a_period_gives_another_way_there():
    tube = {"coordinates": ["t", "l", "theta", "phi"], "periodic": {"l": 10, "phi": "2*pi"}}
    tube["line_element"] = f"-dt^2 + dl^2 + 4*{SPHERE}"
    start = 0, 1, EQUATOR, 0
    assert one(tube, start, (5, 9, EQUATOR, 0), ELDEST).proper_time == pytest.approx(21**0.5)
    assert one(tube, start, (1.9, 9, EQUATOR, 0), ELDEST).basis == "proof"


def test_keep_is_judged_at_the_end_of_the_winding():
    ring = LINE | {"periodic": {"x": 10}}
    twin = ELDEST | {"keep": ["x >= 7"]}
    assert one(ring, (0, 8), (5, 1), twin | {"winding": 1}).proper_time == pytest.approx(4)
    assert one(ring, (0, 8), (9, 1), twin | {"winding": 0}).reason == "event_breaks_keep"


def test_the_past_is_barred_only_where_time_cannot_run_backwards():
    def earlier(metric, **parameters):
        trip = (0, 0, 0, 0), ("T", 0, 0, 0)
        return rows(metric, *trip, sweep={"T": [-2, -1, 1]}, **parameters)[:2]

    assert {(r.reason, r.basis) for r in earlier("minkowski")} == {("end_before_start", "proof")}
    assert {(r.reason, r.basis) for r in earlier("godel", omega=1)} == {("bad_point", None)}


def test_an_engine_is_proved_too_weak_for_the_way_through_a_wormhole():
    """From rest, an engine of 0.05 covers (sqrt(2) - 1)/0.05 = 8.28 in a time of 20."""
    twin = ELDEST | {"max_acceleration": 0.05, "start_velocity": "rest"}
    row = one("morris_thorne", (0, 0, EQUATOR, 0), (20, 0, EQUATOR, 3), twin, b=2.85)
    assert (row.reason, row.basis) == ("engine_too_weak", "proof")
    row = one("morris_thorne", (0, 0, EQUATOR, 0), (20, 0, EQUATOR, 3), twin, b=2.7)
    assert row.status == "solved"


def test_a_waypoint_behind_a_horizon():
    twin = ELDEST | {"via": [{"r": 1}], "max_acceleration": 1}
    row = one("eddington_finkelstein", (0, 6, EQUATOR, 0), (90, 6, EQUATOR, 0), twin, M=1)
    assert (row.reason, row.basis) == ("horizon", "proof") and "waypoint 1" in row.message


def test_a_sweep_has_no_path_exactly_up_to_the_time_of_light():
    times = np.linspace(10, 15, 101)
    found = rows(
        "schwarzschild", (0, 6, EQUATOR, 0), ("T", 6, EQUATOR, 2), None, {"T": list(times)}, M=1
    )
    assert [row.status == "no_path" for row in found] == list(times < ROUND_A_HOLE)
    assert all(row.basis == "proof" for row in found if row.point["T"] < 0.99 * ROUND_A_HOLE)


def test_a_census_is_proved_complete_only_where_geodesics_are_straight():
    every = {"geodesics": "all"}
    assert {r.basis for r in rows(LINE | {"periodic": {"x": 2}}, (0, 0), (5, 0.5), every)} == {
        "proof"
    }
    assert {r.basis for r in rows("rindler", (0, 1, 0, 0), (1, 1, 0, 0), every, a=1)} == {"search"}


def test_another_twins_path_overrules_a_search(monkeypatch):
    monkeypatch.setattr(search.Search, "timelike", [])
    monkeypatch.setattr(search.Search, "rule_out", lambda s: causality.by_search(*s._claimed))
    twins = {"lost": {}, "drawn": {"path": {"x": "0.6*t"}}, "elsewhere": {"end": {"x": 2}}}
    found = twinopt.solve(LINE, {"t": 0, "x": 0}, {"t": 5, "x": 3}, twins)
    assert (found["lost"].status, found["lost"].basis) == ("failed", None)
    assert "'drawn' has one" in found["lost"].message
    assert (found["elsewhere"].status, found["elsewhere"].basis) == ("no_path", "search")


def test_events_that_rounding_leaves_barely_timelike_are_not_ruled_out():
    assert one("minkowski", (0, 0, 0, 0), (5, 3, 4, 0)).basis == "proof"
    assert one(LINE, (0, 0), (1, "0.9999999999999999")).reason == "rounding"


def test_only_the_causality_package_makes_an_outcome_of_no_path():
    package = Path(twinopt.__file__).parent
    barred = {reason.name for reason in Reason if reason.status == "no_path"}
    makers = {
        path.parent.name
        for path in package.rglob("*.py")
        if barred & set(re.findall(r"Outcome\(\s*Reason\.(\w+)", path.read_text("utf-8")))
    }
    assert makers == {"causality"}


def test_a_narrow_obstacle_between_the_samples_is_not_flown_through():
    twin = ELDEST | {"keep": ["(x - 1.2345)^2 + (t - 4.115)^2 >= 1e-8"]}
    row = one(LINE, (0, 0), (10, 3), twin)
    if row.status == "solved":
        t = np.linspace(4.1148, 4.1152, 401)
        assert np.hypot(row.worldline.at(t).position[:, 1] - 1.2345, t - 4.115).min() > 0.99e-4
    else:
        assert row.reason in ("not_optimal", "breaks_limit", "none_found")
