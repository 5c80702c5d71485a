"""Each failed row is followed by the same trip, changed as its message advises."""

import re

import pytest
from launches import fly
from studies import EQUATOR, LINE, one

FLAT, CRUISE = (LINE, (0, 0)), {"x": 0.6}
HOLE, OUTSIDE = "schwarzschild", (0, 10, EQUATOR, 0)
FENCED = LINE | {"domain": ["x < 5"]}
JUMP, RAMP = (
    LINE | {"line_element": f"-(1 + 0.3*{rise})*dt^2 + dx^2"}
    for rise in ("step(x - 5)", "(1 + tanh(9*(x - 5)))/2")
)


def assert_helps(failed, reason, advice, changed):
    assert (failed.status, failed.reason) == ("failed", reason)
    assert advice in failed.message
    assert changed.status == "solved", changed.message


def tolerance(row):
    return {"tolerance": re.search("set 'tolerance' to ([^,]+)", row.message)[1]}


@pytest.mark.parametrize(
    ("reason", "advice", "place", "legs", "better"),
    [
        ("never_ends", "give the leg a 'for'", FLAT, "until: x < -1", "until: x < -1, for: 5"),
        ("leaves_chart", "end the leg sooner", (FENCED, (0, 0)), "for: 9", "for: 6"),
        ("bad_point", "at most 140", FLAT, "kick: {x: 141}, for: 1", "kick: {x: 139}, for: 1"),
        ("bad_point", "zero or more", FLAT, "for: x - 1", "for: x + 1"),
        (
            "unresolved",
            "end the leg there",
            FLAT,
            "thrust: {x: -sign(u_x)}, for: 3",
            "thrust: {x: -sign(u_x)}, until: u_x <= 0",
        ),
        (
            "unresolved",
            "as with tanh",
            FLAT,
            "thrust: {x: -sign(u_x)}, for: 3",
            "thrust: {x: -tanh(9*u_x)}, for: 3",
        ),
    ],
)
def test_a_leg(reason, advice, place, legs, better):
    failed, changed = (fly(*place, f"{{{typed}}}", CRUISE) for typed in (legs, better))
    assert_helps(failed, reason, advice, changed)


def test_a_fall_through_a_horizon():
    charts = HOLE, "eddington_finkelstein"
    failed, changed = (fly(chart, OUTSIDE, "{until: r <= 1}", M=1) for chart in charts)
    assert_helps(failed, "leaves_chart", charts[1], changed)


def test_an_unstable_orbit():
    orbit = HOLE, (0, 4, EQUATOR, 0)
    failed = fly(*orbit, "{for: 120}", "circular", M=1)
    looser = fly(*orbit, "{for: 120}", "circular", settings=tolerance(failed), M=1)
    assert_helps(failed, "rounding", "'tolerance'", looser)
    assert_helps(failed, "rounding", "shorten", fly(*orbit, "{for: 30}", "circular", M=1))


def test_a_metric_that_jumps():
    failed, changed = (fly(g, (0, 0), "{until: x >= 10}", {"x": 0.8}) for g in (JUMP, RAMP))
    assert_helps(failed, "metric_jumps", "tanh", changed)


def test_a_free_twin_near_the_speed_of_light():
    trip = LINE, (0, 0), (1, "1 - 2^-30")
    failed = one(*trip)
    assert_helps(failed, "rounding", "'tolerance'", one(*trip, options=tolerance(failed)))
    assert_helps(failed, "rounding", "'legs'", fly(*FLAT, "{until: t >= 1}", {"x": "1 - 2^-30"}))


def test_events_far_from_the_origin():
    trip = LINE, (0, "2^30"), (1, "2^30 + 0.5")
    failed = one(*trip)
    assert_helps(failed, "rounding", "'tolerance'", one(*trip, options=tolerance(failed)))
    assert_helps(failed, "rounding", "move the origin", one(LINE, (0, 0), (1, 0.5)))


def test_an_acceleration_with_a_pole():
    twin = {"acceleration": {"x": "1e-3/(t - 1.5)"}}
    failed, changed = (one(LINE, (0, 0), (time, 0), twin) for time in (2, 1))
    assert_helps(failed, "unresolved", "shorten the trip", changed)
