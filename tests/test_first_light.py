"""What is claimed of light: that it is the first, or that none arrives, and on what basis."""

import numpy as np
import pytest
from light_rays import PLANE, behind_kerr, beside_a_ray, is_contradicted
from studies import LINE
from test_signals import ORIGIN, STAY, assert_follows, exchange, numbers, station

import twinopt

FLAT = {"t": 0, "x": 0, "y": 0, "z": 0}


@pytest.mark.parametrize("name", ["moving lens", "pulsing fast patch", "breathing universe"])
def test_no_random_ray_comes_before_the_first(name):
    for seed in range(2):
        signal, time = beside_a_ray(name, np.random.default_rng(seed))
        assert signal.status == "solved" and not is_contradicted(signal, time)


def test_behind_a_spinning_hole_a_ray_with_no_focus_need_not_be_first():
    signal, time = behind_kerr(0.9, 15, np.pi + 0.2)
    assert signal.basis == "search" and signal.ray[-1, 0] == pytest.approx(time, rel=1e-9)


def behind_a_string(share, sent):
    """A star circles a string at a radius of 10, and passes behind it at t = 10."""
    cone = {
        "coordinates": ["t", "r", "phi"],
        "line_element": f"-dt^2 + dr^2 + ({share}*r*dphi)^2",
        "periodic": {"phi": "2*pi"},
        "domain": ["r >= 0"],
    }
    star = {"path": {"phi": "pi + 0.03*(t - 10)"}, "start": {"phi": "pi - 0.3"}}
    star["end"] = {"t": 20, "phi": "pi + 0.3"}
    return exchange(cone, {"t": 0, "r": 10, "phi": 0}, 50, STAY, star, back=sent)[0]


@pytest.mark.parametrize("share", [0.95, 0.999])
def test_the_first_arrival_is_continuous_as_a_source_passes_behind_a_string(share):
    def clock(sent):
        t = sent / np.sqrt(1 - (0.3 * share) ** 2)
        return t + 20 * np.sin(share * (np.pi - 0.03 * np.abs(t - 10)) / 2)

    assert_follows(behind_a_string(share, 0.25), clock, slack=1e-13)


def test_a_flash_is_the_same_alone_and_in_a_batch():
    """The source passes behind a smooth lens, where three images are seen."""
    lens = PLANE | {"line_element": "-dt^2 + (1 + 1/(1 + x^2 + y^2))*(dx^2 + dy^2)"}
    source = {"path": {"y": "t/5 - 2"}, "start": {"x": -8, "y": -2}}
    source["end"] = {"t": 20, "x": -8, "y": 2}
    trip = lens, {"t": 0, "x": 8, "y": 0}, 50, STAY, source
    (batch,) = exchange(*trip, back=0.25)
    sent, received, ratio = numbers(batch)
    # With no jump, each step lies between those that the shifts at its two ends would give.
    steps, slopes = np.diff(received) / np.diff(sent), np.sort([1 / ratio[:-1], 1 / ratio[1:]], 0)
    assert (steps > slopes[0] - 1e-4).all() and (steps < slopes[1] + 1e-4).all()
    for flash in batch[36:43:3]:
        ((alone,),) = exchange(*trip, back=[flash.sent])
        assert alone.received == pytest.approx(flash.received, abs=alone.error + flash.error)
        assert (alone.basis, alone.message) == ("search", flash.message)


def test_a_channel_that_could_hide_between_rays_fails_the_flash():
    channel = PLANE | {"line_element": "-dt^2 + dx^2/(1 + 24/(1 + (1e3*(y - 1))^8)) + dy^2"}
    ((got,),) = exchange(channel, {**ORIGIN, "y": 0}, 30, STAY, station(x=20), [1])
    assert (got.status, got.basis, got.last_seen) == ("failed", None, None)
    assert "too narrow" in got.message


def test_bells_spaceships_are_not_together():
    legs, gap = [{"thrust": {"x": 1}, "for": 24}], 1e-10
    twins = {"legs": legs}, {"start": {"x": gap}, "legs": legs}
    ((near, far),) = exchange(LINE, ORIGIN, 1, *twins, [10, 22])
    assert_follows([near], lambda s: s - np.log1p(-gap * np.exp(s)), lambda s: 1 - gap * np.exp(s))
    assert (far.status, far.received) == ("failed", None)


def test_only_a_thrust_along_her_way_is_said_to_outrun_light():
    ship = {"start_velocity": {"x": 0.5}, "legs": [{"thrust": {"x": 0.5, "y": 1}, "for": 0.1}]}
    ((got,),) = exchange("minkowski", FLAT, 15, station(y=20), ship, [10])
    assert (got.reason, got.basis) == ("flight_ended", "proof")


def test_a_twin_whose_light_has_all_passed_is_never_seen():
    late = {"start": {"t": 100, "x": 1}, "legs": [{"for": 5}]}
    ((got,),) = exchange(LINE, ORIGIN, 1, STAY, late, [0.5])
    assert (got.reason, got.basis, got.last_seen) == ("out_of_reach", "proof", None)


def test_a_flash_has_the_basis_of_a_twin_who_has_no_path():
    signals = {
        "s": {"from": "a", "to": "b", "at": [0.5]},
        "t": {"from": "a", "to": "c", "at": [0.1]},
    }
    twins = {"a": STAY, "b": {"end": {"x": 2}}, "c": {"end": {"x": 0.5}}}
    lost, seen = twinopt.solve(LINE, ORIGIN, {"t": 1, "x": 0}, twins, signals=signals).signals
    assert (lost.reason, lost.basis) == ("spacelike", "proof")
    assert (seen.status, seen.basis, seen.message) == ("solved", "proof", None)
