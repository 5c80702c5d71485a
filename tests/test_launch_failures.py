"""Launches that are refused, flights that stop short, and flights that the verifier rejects."""

import re
from dataclasses import replace

import pytest
from launches import fall, fly, launch
from studies import EQUATOR, LINE

import twinopt
from twinopt.solvers.launch import solve as solver

FLAT, CRUISE = (LINE, (0, 0)), {"x": 0.6}
HOLE, THROUGH = "schwarzschild", "eddington_finkelstein"
OUTSIDE = (0, 10, EQUATOR, 0)


@pytest.mark.parametrize(
    ("legs", "velocity", "message"),
    [
        ("{for: 1}", {"x": 1.2}, "start_velocity: .*not slower than light"),
        ("{for: 1}", {"x": 1}, "start_velocity: .*not slower than light"),
        ("{for: 1}", "free", "only an optimised twin"),
        ("{for: 1}", "circular", "needs a periodic angle"),
        ("{thrust: {x: 1}}", None, "legs.0: nothing ends this leg"),
        ("{for: 1}, {for: -1}", None, "legs.1.for: .*zero or more"),
        ("{for: 1e100}", None, "legs.0.for: .*below"),
        ("{for: 0}", None, "no leg takes any time"),
        ("{kick: {x: 1}}", None, "no leg takes any time"),
        ("{until: x = 3}", None, "not an inequality"),
        ("{until: x > 3 or}", None, "not an inequality"),
        ("{until: 1 > 0}", None, "cannot change on the way"),
        ("{for: 1, thrust: {t: 1}}", None, "choose from x"),
        ("{for: 1, thrust: {x: u_y}}", None, "did you mean 'u_x'"),
        (None, CRUISE, "'end' is missing"),
    ],
)
def test_a_bad_launch_is_refused(legs, velocity, message):
    with pytest.raises(twinopt.ConfigError, match=message):
        fly(*FLAT, legs, velocity)


@pytest.mark.parametrize(
    ("end", "message"),
    [("a", "in a circle"), ("b", "not a twin"), ({"t": 1, "x": 0}, "2 are given")],
)
def test_a_bad_end_is_refused(end, message):
    with pytest.raises(twinopt.ConfigError, match=message):
        fly(*FLAT, None, CRUISE, settings={"end": end})


def test_a_polar_angle_out_of_range_is_refused():
    with pytest.raises(twinopt.ConfigError, match="from 0 to pi"):
        fly(HOLE, (0, 10, 4, 0), "{for: 1}", M=1)


JUMPING = LINE | {"line_element": "-(1 + 0.3*step(x - 5))*dt^2 + dx^2"}
INFLATING = LINE | {"line_element": "-dt^2 + exp(2*t)*dx^2"}
STOPPED = [
    ("never_ends", "had not ended by", *FLAT, "{until: x < -1}", CRUISE),
    ("never_ends", "Lorentz factor", *FLAT, "{thrust: {x: 1}, until: x < -1}", None),
    ("never_ends", "the metric", INFLATING, (0, 0), "{until: x >= 2}", CRUISE),
    ("never_ends", "no sign of ending", HOLE, OUTSIDE, "{until: r < 3}", "circular"),
    (
        "leaves_chart",
        "domain",
        LINE | {"domain": ["abs(x - 5) > 1e-6"]},
        (0, 0),
        "{for: 9}",
        CRUISE,
    ),
    ("leaves_chart", "singularity", *FLAT, "{thrust: {x: sqrt(1 - tau)}, for: 2}", None),
    ("leaves_chart", "singularity", THROUGH, OUTSIDE, "{until: r <= -1e-6}", None),
    ("leaves_chart", "leg 2 runs", THROUGH, OUTSIDE, "{until: r <= 0}, {for: 1e-20}", None),
    ("unresolved", "caught on a switch", *FLAT, "{thrust: {x: -sign(u_x)}, for: 3}", CRUISE),
    ("unresolved", "limit of", HOLE, OUTSIDE, "{for: 1e12}", "circular"),
    ("rounding", "unstable orbit", HOLE, (0, 4, EQUATOR, 0), "{for: 250}", "circular"),
    ("metric_jumps", "smooth it", JUMPING, (0, 0), "{until: x >= 10}", {"x": 0.8}),
    ("bad_point", "rapidity", *FLAT, "{kick: {x: 1e9}, for: 1}", None),
    ("bad_point", "negative", *FLAT, "{for: x - 1}", None),
    ("bad_point", "before any time", *FLAT, "{for: x}", None),
    ("bad_point", "on a pole", HOLE, (0, 10, 0, 0), "{kick: {phi: 1}, for: 1}", None),
]


@pytest.mark.parametrize(("reason", "words", "metric", "start", "legs", "velocity"), STOPPED)
def test_a_flight_that_cannot_be_finished_says_why(reason, words, metric, start, legs, velocity):
    row = fly(metric, start, legs, velocity, **{"M": 1} if isinstance(metric, str) else {})
    assert (row.status, row.reason, row.proper_time, row.end) == ("failed", reason, None, None)
    assert words in row.message


def test_a_fall_out_of_the_chart_says_how_far_it_got_and_names_another():
    row = fly(HOLE, OUTSIDE, "{for: 40}", settings={"time_unit": "half"}, M=1, half=0.5)
    assert row.reason == "leaves_chart"
    assert "eddington_finkelstein" in row.message
    tau, r = re.search(r"tau = (\S+)\*half .* r = ([^,]+)", row.message).groups()
    assert (float(tau), float(r)) == pytest.approx((2 * fall(10, 2), 2), rel=1e-5)


def test_a_singular_end_that_rounding_hides_asks_for_a_tolerance_that_works():
    arguments = "kruskal", (0, 2.718281828459045, EQUATOR, 0), "{until: T^2 - X^2 >= 1}"
    row = fly(*arguments, settings={"tolerance": 1e-12}, M=1)
    assert row.reason == "rounding"
    looser = re.search(r"'tolerance' to ([^,]+)", row.message)[1]
    assert fly(*arguments, settings={"tolerance": looser}, M=1).status == "solved"


def test_one_bad_point_spoils_only_its_own_rows():
    settings = {"sweep": {"v": [-0.5, 0.5, 1.5]}, "end": "a"}
    rows = launch(*FLAT, "{until: x >= 1}", {"x": "v"}, {"free": {}}, settings)
    assert [row.reason for row in rows.select("a")] == ["never_ends", None, "bad_point"]
    assert [row.reason for row in rows.select("free")] == ["bad_point", None, "bad_point"]


def test_an_end_before_the_start_has_no_path():
    settings = {"sweep": {"T": [-1, 1]}, "end": {"t": "T", "x": "free"}}
    assert [row.reason for row in launch(*FLAT, None, CRUISE, None, settings)] == [
        "end_before_start",
        None,
    ]


def test_a_flight_keeps_to_the_time_limit():
    row = fly(HOLE, OUTSIDE, "{for: 1e6}", {"phi": 0.033}, settings={"time_limit": 1e-3}, M=1)
    assert row.reason == "time_limit"


@pytest.mark.parametrize(
    "change",
    [
        lambda leg: {"thrust": 1.001 * leg.thrust},
        lambda leg: {"until": leg.until + 1e-4},
        lambda leg: {"until": leg.until - 1e-4},
        lambda leg: {"duration": leg.duration / 100},
    ],
    ids=["thrust", "early", "late", "short"],
)
def test_the_verifier_rejects_a_flight_of_other_legs(change, monkeypatch):
    def verify(problem, *arguments, judge=solver.verify):
        legs = tuple(replace(leg, **change(leg)) for leg in problem.legs)
        return judge(replace(problem, legs=legs), *arguments)

    monkeypatch.setattr(solver, "verify", verify)
    assert fly(*FLAT, "{thrust: {x: 1}, until: x >= 1, for: 100}").reason == "misses_condition"
