"""What is claimed of light: that it is the first, or that none arrives, and on what basis."""

import numpy as np
import pytest
from light_rays import PLANE, behind_kerr, beside_a_ray, is_contradicted
from scipy.integrate import quad
from studies import LINE
from test_signals import ORIGIN, STAY, assert_follows, event, exchange, numbers, station

import twinopt
from twinopt.config.scenario import load
from twinopt.solvers.light import aiming, search, wavefront
from twinopt.solvers.light.link import Link, Rays, across
from twinopt.solvers.light.solve import Sight
from twinopt.study.tasks import answers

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
    assert (got.reason, got.basis, got.last_seen) == ("none_found", None, None)
    assert "too narrow" in got.message


def test_a_small_warp_bubble_fails_only_the_flashes_that_can_reach_it():
    """It passes the stations at t = 50, and space is flat to rounding at the other two times."""
    bubble = PLANE | {"line_element": "-dt^2 + (dx - 2*exp(-4*((x - 2*t)^2 + y^2))*dt)^2 + dy^2"}
    start = {"t": 0, "x": 100, "y": 1}
    (out,) = exchange(bubble, start, 100, STAY, station(x=110), [1, 47, 80])
    assert_follows(out[::2], lambda s: s + 10, np.ones_like)
    assert out[1].reason == "none_found" and "too narrow" in out[1].message
    lost = quad(lambda t: 1 - np.sqrt(1 - 4 * np.exp(-8 - 32 * t * t)), -2, 2, epsabs=1e-13)[0]
    assert out[0].last_seen == pytest.approx(90 - lost, rel=1e-9)


def test_every_front_sees_its_ray_where_neighbours_turn_sharply(monkeypatch):
    """Light passes close by a wormhole's throat to a twin who swings round it. The flash sent at 4
    has the reading and the shift that shooting alone, with no wavefront, gave it."""
    monkeypatch.setattr(search, "_ANCHORS", 100)
    start, end = event(6, np.pi / 2, names="tl"), event(6, np.pi, t=np.pi * 54**0.5, names="tl")
    sent = list(np.arange(3.5, 4.5, 1 / 16))
    (out,) = exchange("morris_thorne", start, end, {}, {"winding": -1}, sent, parameters={"b": 1})
    assert numbers(out)[:, 8] == pytest.approx([4, 7.6908371, 0.503283], abs=5e-7)


def test_the_last_light_is_found_past_a_thin_string():
    share = 1 - 2e-5
    cone = {
        "coordinates": ["t", "r", "phi"],
        "line_element": f"-dt^2 + dr^2 + ({share}*r*dphi)^2",
        "periodic": {"phi": "2*pi"},
        "domain": ["r >= 0"],
    }
    start = {"t": 0, "r": 10, "phi": 0}
    ((got,),) = exchange(cone, start, 30, STAY, station(r=1, phi="pi"), [25])
    assert got.last_seen == pytest.approx(30 - np.sqrt(101 - 20 * np.cos(share * np.pi)), rel=1e-10)
    assert got.reason == "flight_ended"


@pytest.mark.parametrize(("shape", "theta"), [("cos(theta)", "pi/2"), ("cos(theta)^2", 1)])
def test_a_symmetry_that_the_verifier_rejects_is_given_up(shape, theta):
    """The spheres are round except for a moment. Without a period no symmetry is assumed."""
    plain = {
        "coordinates": ["t", "theta", "phi"],
        "line_element": "-dt^2 + dtheta^2"
        f" + (1 + {shape}*exp(-((t - 1.3)/0.05)^2)/2)*sin(theta)^2*dphi^2",
    }
    sphere, start = plain | {"periodic": {"phi": "2*pi"}}, {"t": 0, "theta": theta, "phi": 0}
    assert link_of(sphere, start, {"phi": 0.8}).optics.sphere
    ((got,),) = exchange(sphere, start, 30, STAY, station(phi=0.8), [1])
    link = link_of(plain, start, {"phi": 0.8})
    ray = aiming.aimed(link, aiming.direct(link, np.arange(1))[0], aiming.PRECISE)
    assert_follows([got], lambda _: ray.q, slack=1e-11)


def link_of(metric, start, place, sent=(1.0,), **parameters):
    """From a twin who stays at the start to one who stays at another place."""
    config = {"metric": metric, "parameters": parameters, "start": start, "end": {**start, "t": 30}}
    config["twins"] = {"a": STAY, "b": station(**place)}
    (scenario,), point = load(config).scenarios.values(), np.empty((1, 0))
    twins = (next(answers(plan, point, None))[1][0] for plan in scenario.plans.values())
    sight = Sight(scenario.spacetime, point[0], *twins, scenario.tolerance)
    return Link(sight.optics, sight.flashes, np.array(sent))


def test_a_double_conjugate_point_on_the_axis_of_a_round_lens_is_found():
    """The area of the beam only touches zero there."""
    lens = {
        "coordinates": list(FLAT),
        "line_element": "-dt^2 + (1 + 1/(1 + x^2 + y^2 + z^2))*(dx^2 + dy^2 + dz^2)",
    }
    link, lengths = link_of(lens, {**FLAT, "x": -8}, {"x": 8}), np.array([4.0, 8, 16, 25])
    rays = Rays(np.zeros(4, int), np.tile([1.0, 0, 0], (4, 1)), lengths, lengths)
    assert wavefront.has_conjugate_point(link, rays).tolist() == [False, False, True, True]


def test_a_rays_derivatives_hold_across_a_kink():
    """Against central differences, through the surface of a star and out again."""
    link = link_of("uniform_star", event(8), {"r": 9}, M=1, R=5)
    angle, optics = 2.8 + np.array([0, -1e-5, 1e-5]), link.optics
    direction, length = np.column_stack([np.cos(angle), np.sin(angle)]), np.full(3, 25.0)
    rays = Rays(np.zeros(3, int), direction, length, length)
    start = link.states(rays, across(direction)), link.constants(rays.flash)
    traced = optics.trace(optics.variational.integrate, *start, length, 1e-12, 1000)
    y, fields = optics.variational.split(traced.y)
    sign = across(direction)[0, 0] @ (direction[2] - direction[1]) / 2e-5
    assert y[0, 1] > 5 and sign * fields[0, :, 0] == pytest.approx((y[2] - y[1]) / 2e-5, abs=1e-6)


def test_a_small_jump_in_the_rays_is_told_from_a_fast_turn():
    sent = np.linspace(0, 1, 40) ** 1.2
    link = link_of(
        PLANE | {"line_element": "-dt^2 + dx^2 + dy^2"}, {**ORIGIN, "y": 0}, {"x": 1}, sent
    )
    angle = np.arctan(6 * (sent - 0.5)) + 3e-4 * (np.arange(40) > 30)
    rays = Rays(np.arange(40), np.column_stack([np.cos(angle), np.sin(angle)]), 1 + sent, sent)
    jumps = search._jumps(link, rays)
    assert np.flatnonzero(jumps > wavefront.RESOLUTION).tolist() == [30]
    assert jumps[30] == pytest.approx(3e-4, abs=wavefront.RESOLUTION)


def test_bells_spaceships_are_not_together():
    legs, gap = [{"thrust": {"x": 1}, "for": 24}], 1e-10
    twins = {"legs": legs}, {"start": {"x": gap}, "legs": legs}
    ((near, far),) = exchange(LINE, ORIGIN, 1, *twins, [10, 22])
    assert_follows([near], lambda s: s - np.log1p(-gap * np.exp(s)), lambda s: 1 - gap * np.exp(s))
    assert (far.reason, far.received) == ("rounding", None)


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
