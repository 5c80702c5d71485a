"""Flashes of light between twins, against closed forms, Fermat's principle and other charts."""

from dataclasses import replace

import fermat
import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq
from studies import EQUATOR, LINE

import twinopt
from twinopt.formulas.units import CONSTANTS
from twinopt.solvers.light import search, solve

STAY = {"path": "stay"}


def event(r, phi=0.0, theta=EQUATOR, t=0.0, names=("t", "r")):
    return {names[0]: t, names[1]: r, "theta": theta, "phi": phi}


def station(**place):
    return {**STAY, "start": place, "end": place}


def exchange(metric, start, end, a, b, out=None, back=None, **settings):
    """The flashes from a to b, and those from b to a. Each is a period or a list of readings."""
    signals = {
        name: {"from": name[0], "to": name[1], "every" if np.isscalar(when) else "at": when}
        for name, when in (("ab", out), ("ba", back))
        if when is not None
    }
    if isinstance(end, float | int):
        end = {**start, next(iter(start)): end}
    results = twinopt.solve(metric, start, end, {"a": a, "b": b}, signals=signals, **settings)
    assert [row.message for row in results if row.status != "solved"] == []
    return [[s for s in results.signals if s.name == name] for name in signals]


def numbers(signals):
    """sent, received and frequency_ratio, of flashes that must all have arrived."""
    assert signals and [(s.sent, s.message) for s in signals if s.status != "solved"] == []
    return np.array([(s.sent, s.received, s.frequency_ratio) for s in signals]).T


def assert_follows(signals, clock, ratio=None, slack=1e-14):
    """Each is within its stated error of a closed form, and that error within 1e-8."""
    sent, received, ratios = numbers(signals)
    errors = np.array([s.error for s in signals])
    assert (np.abs(received - clock(sent)) <= errors + slack * received).all()
    assert (errors <= 1e-8 * received).all()
    if ratio:
        assert ratios == pytest.approx(ratio(sent), rel=1e-8)


def reasons(signals):
    assert all(s.status == "no_path" and s.message for s in signals if s.reason)
    return [s.reason for s in signals]


def triples(sent, step):
    return (np.array(sent)[:, None] + [-step, 0, step]).ravel().tolist()


def assert_ratio_is_slope(signals):
    sent, received, ratio = numbers(signals).reshape(3, -1, 3)
    assert ratio[:, 1] == pytest.approx(np.ptp(sent, axis=1) / np.ptp(received, axis=1), rel=1e-6)


ORIGIN = {"t": 0, "x": 0}
KICKED = [{"kick": {"x": "log(3)"}}, {"for": 3}, {"kick": {"x": "-2*log(3)"}}, {"for": 3}]
ROUND_TRIP = {"path": {"x": "0.8*(5 - abs(t - 5))"}}


@pytest.mark.parametrize("traveller", [ROUND_TRIP, {"legs": KICKED}], ids=["path", "kicks"])
def test_the_flat_round_trip(traveller):
    """A flash at the turn, or at the reunion, has the shift of those before it."""
    out, back = exchange(LINE, ORIGIN, 10, {}, traveller, 1, 1)
    assert (len(out), len(back)) == (10, 6)
    assert_follows(
        out, lambda s: np.minimum(3 * s, (8 + s) / 3), lambda s: 3.0 ** (2 * (s > 1) - 1)
    )
    assert_follows(back, lambda s: np.minimum(3 * s, 8 + s / 3), lambda s: 3.0 ** (2 * (s > 3) - 1))
    assert (out[0].last_seen, back[0].last_seen) == pytest.approx((10, 6))


def test_a_rocket_outruns_light_however_long_the_flights():
    rocket, sent = {"legs": [{"thrust": {"x": 1}, "for": 20}]}, [0, 1e-3, 0.025, 0.5, 0.99, 1.01, 9]
    out, back = exchange(LINE, ORIGIN, 1e9, STAY, rocket, sent, [0.01, 1, 19])
    assert (out[0].received, out[0].frequency_ratio) == pytest.approx((0, 1))
    assert_follows(out[1:5], lambda s: -np.log1p(-s), lambda s: 1 - s)
    assert reasons(out[5:]) == ["outrun", "outrun"]
    assert out[0].last_seen == pytest.approx(1 - np.exp(-20), rel=1e-10)
    assert_follows(back, np.expm1, lambda s: np.exp(-s))


def test_news_from_home_catches_up_as_a_rocket_brakes():
    """After the turn, t - x is 1 - 2 e^-T + e^(tau - 2 T)."""
    half = 14
    rocket = {"legs": [{"thrust": {"x": way}, "for": half} for way in (1, -1)]}
    (out,) = exchange(LINE, ORIGIN, 10, STAY, rocket, [1.03, 1.5, 1.99, 2.01], tolerance=1e-8)
    sent, received, ratio = numbers(out[:3])
    assert ratio == pytest.approx(sent - 1 + 2 * np.exp(-half), rel=1e-6)
    assert received == pytest.approx(2 * half + np.log(sent - 1 + 2 * np.exp(-half)), rel=1e-8)
    assert reasons(out[3:]) == ["flight_ended"]


def test_a_given_path_keeps_its_clock_between_its_few_intervals():
    bobbing = {"path": {"x": "5 + 0.5*sin(t/3)"}, "start": {"x": 5}, "end": {"x": 5}}
    (back,) = exchange(LINE, ORIGIN, 12 * np.pi, STAY, bobbing, back=[3, 8, 14, 23])
    for sent, received, _ in numbers(back).T:
        t = brentq(lambda t, r=received: t + 5 + 0.5 * np.sin(t / 3) - r, 0, 40, xtol=1e-14)
        aged = quad(lambda t: np.sqrt(1 - (np.cos(t / 3) / 6) ** 2), 0, t, epsabs=1e-13)[0]
        assert aged == pytest.approx(sent, rel=1e-10)


def test_light_that_comes_too_early_or_too_late():
    visitor = {"start": {"t": 5, "x": 1}, "end": {"t": 8, "x": 1}}
    (out,) = exchange(LINE, ORIGIN, 10, {}, visitor, [3, 5, 7.5, 11])
    assert reasons(out) == ["out_of_reach", None, "flight_ended", "flight_ended"]
    assert "receiver's" in out[2].message and "sender's" in out[3].message
    assert (out[1].received, out[1].last_seen) == pytest.approx((1, 7))


def test_twins_who_meet_again_have_received_every_flash():
    """One is under a prescribed thrust and the other optimised, on opposite sides of a throat."""
    start, end = event(6, names="tl"), event(4, 2.5, t=37, names="tl")
    pilot = {"acceleration": {"l": "0.01*cos(t/6)"}, "winding": -1}
    best = {"maximise": "proper_time", "max_acceleration": 0.1, "start_velocity": "rest"}
    both = exchange("morris_thorne", start, end, pilot, best, 2, 2, parameters={"b": 1})
    for signals, others in zip(both, both[::-1], strict=True):
        sent, received, _ = numbers(signals)
        assert sent[-1] <= signals[0].last_seen < sent[-1] + 2
        assert (np.diff(received) > 0).all() and received[-1] < others[0].last_seen


def test_twins_who_fly_together_see_each_other_at_once():
    (out,) = exchange("schwarzschild", event(10), 40, {}, {}, 5, parameters={"M": 1})
    assert_follows(out, lambda s: s, np.ones_like)


def test_round_a_skew_torus_the_nearest_image_is_seen():
    torus = {
        "coordinates": ["t", "x", "y"],
        "line_element": "-dt^2 + dx^2 + dy^2 + 1.6*dx*dy",
        "periodic": {"x": 1, "y": 1.3},
    }
    drifter = {"start_velocity": {"x": 0.3, "y": 0.2}, "legs": [{"for": 11}]}
    (back,) = exchange(torus, {**ORIGIN, "y": 0}, 15, STAY, drifter, back=0.25)

    def clock(sent):
        t = sent / np.sqrt(1 - 0.3**2 - 0.2**2 - 1.6 * 0.3 * 0.2)
        x, y = np.mgrid[-9:9, -9:9].reshape(2, -1, 1) * [[[1]], [[1.3]]] + [[0.3 * t], [0.2 * t]]
        return t + np.sqrt(x**2 + y**2 + 1.6 * x * y).min(axis=0)

    assert_follows(back, clock)


def test_far_along_a_thin_cylinder_the_first_of_many_close_images_is_seen():
    """The receiver runs round it, so the earliest is not the nearest when the flash is sent."""
    tube = {
        "coordinates": ["t", "x", "y"],
        "line_element": "-dt^2 + dx^2 + dy^2 + dx*dy",
        "periodic": {"x": 0.2},
    }
    runner = {"start": {"y": 10}, "start_velocity": {"x": 0.7}, "legs": [{"for": 30}]}
    (out,) = exchange(tube, {**ORIGIN, "y": 0}, 10, STAY, runner, 0.37)

    def clock(sent):
        x = 0.2 * np.arange(-200, 200)[:, None] + 0.7 * sent + 5
        return np.sqrt(0.51) * (sent + (0.7 * x + np.sqrt(x * x + 0.51 * 75)).min(axis=0) / 0.51)

    assert_follows(out, clock)


@pytest.mark.parametrize(("near", "far"), [(3, -2), (300, -500)])
def test_through_a_wormhole(near, far):
    other, start = station(l=far, phi=2), event(near, names="tl")
    (out,) = exchange("morris_thorne", start, 1000, STAY, other, [1], parameters={"b": 1})

    def along(rate, b):
        return sum(
            quad(rate, 0, abs(side), (b,), epsabs=0, epsrel=1e-13)[0] for side in (near, far)
        )

    def turning(x, b):
        return b / np.sqrt((x * x + 1) * (x * x + 1 - b * b))

    b = brentq(lambda b: along(turning, b) - 2, 0, 0.99, xtol=1e-15)
    delay = along(lambda x, b: (x * x + 1) / b * turning(x, b), b)
    assert_follows(out, lambda s: s + delay, np.ones_like, slack=1e-12)


def orbiter(metric="schwarzschild", M=1.0, epoch=0.0, out=None, back=None):
    """A station at 20 M, and a circular orbit at 6 M that starts just below it."""
    advanced = metric == "eddington_finkelstein"
    names = ("v" if advanced else "t", "r")
    first, second = (epoch + advanced * M * (r + 2 * np.log(r / 2 - 1)) for r in (20, 6))
    orbit = {"start": {names[0]: second, "r": 6 * M}, "start_velocity": "circular"}
    twins = STAY, {**orbit, "legs": [{"for": 80 * M}]}
    start = event(20 * M, t=first, names=names)
    return exchange(metric, start, first + 200 * M, *twins, out, back, parameters={"M": M})


def test_the_first_ray_changes_sides_behind_a_black_hole():
    behind = np.pi * np.sqrt(6**3 / 2)
    (back,) = orbiter(back=triples([behind - 0.01, behind + 0.01, 50], 1e-3))
    assert_ratio_is_slope(back)
    for s in back[1::3]:
        t = s.sent * np.sqrt(2)
        delay = fermat.least_time(fermat.kerr(0), (6, EQUATOR, t / 6**1.5), (20, EQUATOR, 0), 1)
        assert s.received == pytest.approx((t + delay) * np.sqrt(0.9), rel=1e-8)
    # The two rays are mirror images, so their shifts lie evenly about that of a radial one.
    before, after = back[1].frequency_ratio, back[4].frequency_ratio
    assert before < 0.6 and 1 / before + 1 / after == pytest.approx(2 * np.sqrt(1.8), rel=1e-6)


def test_both_schwarzschild_charts_agree():
    static, ingoing = (
        orbiter(metric, out=list(range(5, 80, 6)), back=8)
        for metric in ("schwarzschild", "eddington_finkelstein")
    )
    for one, other in zip(static, ingoing, strict=True):
        assert numbers(one) == pytest.approx(numbers(other), rel=1e-9)
        assert one[0].last_seen == pytest.approx(other[0].last_seen, rel=1e-9)


@pytest.mark.parametrize(("M", "epoch"), [(1e-6, 0), (1e15, -3e17), (1, 1e5)])
def test_nothing_depends_on_units_or_origin(M, epoch):
    sent = np.array([10.0, 33, 60])
    (plain,), (scaled,) = orbiter(back=list(sent)), orbiter(M=M, epoch=epoch, back=list(M * sent))
    assert numbers(scaled) / [[M], [M], [1]] == pytest.approx(numbers(plain), rel=1e-9)


@pytest.mark.parametrize(("time", "length"), [(1e-6, 1e15), (1e15, 1e-6)])
def test_each_coordinate_may_have_units_of_its_own(time, length):
    line = LINE | {"line_element": f"-(dt/{time})^2 + (dx/{length})^2"}
    runner = {"start_velocity": {"x": 0.8 * length / time}, "legs": [{"for": 10}]}
    for signals in exchange(line, ORIGIN, 10 * time, STAY, runner, [1, 2], [1, 3]):
        assert_follows(signals, lambda s: 3 * s, slack=0)
        assert signals[0].last_seen == pytest.approx(10 / 3, rel=1e-9)


def test_a_fall_into_a_black_hole_from_both_sides():
    """On the cycloid r = 5 (1 + cos eta), the horizon is crossed at eta = 2.214."""
    eta = np.array([1, 2, 2.21, 2.22, 2.7])
    r, tau = 5 * (1 + np.cos(eta)), np.sqrt(125) * (eta + np.sin(eta))
    half = np.tan(eta / 2)
    t = 2 * np.log(np.abs((2 + half) / (2 - half))) + 4 * (eta + 2.5 * (eta + np.sin(eta)))
    depth = 10 - r + 2 * np.log(np.abs(8 / (r - 2)))
    start, faller = event(10, names="vr"), {"legs": [{"until": "r <= 0.1"}]}
    sent = [*(np.sqrt(0.8) * (t - depth)), 30]
    down, up = exchange(
        "eddington_finkelstein", start, 200, STAY, faller, sent, list(tau), parameters={"M": 1}
    )
    speed = np.sqrt(2 / r - 0.2) / np.sqrt(0.8)
    assert_follows(down[:-1], lambda _: tau, lambda _: 1 / (1 + speed), slack=1e-12)
    assert_follows(up[:3], lambda _: np.sqrt(0.8) * (t + depth)[:3], lambda _: 1 - speed[:3])
    assert reasons(up[3:] + down[-1:]) == ["horizon", "horizon", "flight_ended"]
    crossing = np.arccos(-0.6)
    assert up[0].last_seen == pytest.approx(np.sqrt(125) * (crossing + 0.8), rel=1e-8)


@pytest.mark.parametrize("metric", ["eddington_finkelstein", "painleve_gullstrand"])
def test_the_last_light_of_a_fall_to_the_singularity(metric):
    """Ingoing light keeps its v, which grows by 14 pi - 10 - 2 log 4 over the fall."""
    names = "vr" if metric == "eddington_finkelstein" else "tr"
    twins = STAY, {"legs": [{"until": "r <= 0"}]}
    down, up = exchange(metric, event(10, names=names), 80, *twins, [28], [5], parameters={"M": 1})
    assert reasons(down) == ["flight_ended"]
    last = np.sqrt(0.8) * (14 * np.pi - 10 - 2 * np.log(4))
    assert down[0].last_seen == pytest.approx(last, rel=1e-9)

    def arrival(eta):
        r, half = 5 * (1 + np.cos(eta)), np.tan(eta / 2)
        t = 2 * np.log((2 + half) / (2 - half)) + 4 * (eta + 2.5 * (eta + np.sin(eta)))
        return t + 10 - r + 2 * np.log(8 / (r - 2))

    eta = brentq(lambda eta: arrival(eta) - 80, 1, 2.21429, xtol=1e-15)
    assert up[0].last_seen == pytest.approx(np.sqrt(125) * (eta + np.sin(eta)), rel=1e-9)


def test_twins_who_end_on_one_singularity_do_not_see_each_other_there():
    legs = [{"until": "r <= 0"}]
    twins, sent = ({"legs": legs}, {"start": {"phi": 1}, "legs": legs}), [np.pi * np.sqrt(27) - 0.1]
    start = event(6, names="tr")
    (out,) = exchange("painleve_gullstrand", start, 9, *twins, sent, parameters={"M": 1})
    assert reasons(out) == ["flight_ended"] and (out[0].last_seen or 0) < sent[0]


def test_a_receiver_who_crosses_the_plane_of_the_rays():
    polar = {"start": {"r": 7, "phi": 1}, "start_velocity": {"theta": 7**-1.5}}
    twins = STAY, {**polar, "legs": [{"for": 60}]}
    (out,) = exchange("schwarzschild", event(12), 45, *twins, 10, parameters={"M": 1})
    for sent, received, _ in numbers(out).T:
        t = received / np.sqrt(4 / 7)
        delay = fermat.least_time(fermat.kerr(0), (12, EQUATOR, 0), (7, EQUATOR + t / 7**1.5, 1), 1)
        assert t == pytest.approx(sent / np.sqrt(5 / 6) + delay, rel=1e-8)


def test_twins_inside_a_horizon_still_see_each_other():
    legs, sent = [{"until": "r <= 0.05"}], triples([7.8, 8.3], 2e-4)
    twins = {"legs": legs}, {"start": {"phi": 0.4}, "legs": legs}
    inside = [
        exchange(metric, event(4, names=names), 9, *twins, sent, parameters={"M": 1})[0]
        for metric, names in (("eddington_finkelstein", "vr"), ("painleve_gullstrand", "tr"))
    ]
    assert all(s.ray[0, 1] < 2 for s in inside[0])
    assert_ratio_is_slope(inside[0])
    assert numbers(inside[0]) == pytest.approx(numbers(inside[1]), rel=1e-8)


def test_off_the_equator_behind_a_spinning_hole():
    place, a = {"r": 7, "theta": 2.1}, 0.9
    mover = {"path": {"phi": "2.3 + 0.02*t"}, "start": {**place, "phi": 2.3}}
    mover["end"] = {**place, "t": 100, "phi": 4.3}
    start, sent = event(9, theta=1), triples([22], 1e-3)
    (back,) = exchange("kerr", start, 200, STAY, mover, back=sent, parameters={"M": 1, "a": a})
    assert_ratio_is_slope(back)
    rate = np.sqrt(1 - 18 / (81 + (a * np.cos(1)) ** 2))
    for s in back[1::3]:
        t, *flash = s.ray[0]
        delay = fermat.least_time(fermat.kerr(a), flash, (9, 1, 0), 2)
        assert s.received == pytest.approx((t + delay) * rate, rel=1e-8)


@pytest.mark.parametrize(("far", "aside"), [(2, 0), (2, 1e-7), (0, 0)])
def test_light_passes_through_the_centre_of_a_star(far, aside):
    """Or it misses the centre by too little to change the delay, or it ends there."""
    other, settings = station(r=far, phi=np.pi - aside), {"parameters": {"M": 1, "R": 5}}
    (out,) = exchange("uniform_star", event(8), 100, STAY, other, [20, 60], **settings)

    def lapse(r):
        return 1.5 * np.sqrt(0.6) - 0.5 * np.sqrt(1 - r * r / 62.5)

    inside = [quad(lambda r: 1 / lapse(r) / np.sqrt(1 - r * r / 62.5), 0, r)[0] for r in (5, far)]
    delay, ratio = 3 + 2 * np.log(2) + sum(inside), np.sqrt(0.75) / lapse(far)
    assert_follows(out, lambda s: s / ratio + delay * lapse(far), lambda s: ratio + 0 * s, 1e-12)


def test_an_expanding_universe_hides_a_galaxy_behind_its_horizon():
    start, galaxy = {**ORIGIN, "y": 0, "z": 0}, station(x=0.12, y=0.16)
    (out,) = exchange("flrw", start, 20, STAY, galaxy, 1, parameters={"a": "exp(t/2)"})
    assert_follows(
        out[:4], lambda s: -2 * np.log(np.exp(-s / 2) - 0.1), lambda s: 1 - np.exp(s / 2) / 10
    )
    assert reasons(out[4:]) == 16 * ["horizon"]
    assert out[0].last_seen == pytest.approx(-2 * np.log(0.1 + np.exp(-10)), rel=1e-8)


def test_shapiro_delay_past_the_sun():
    """To first order in M, which is good to 20 ns here. Isotropic radii are r - M."""
    M, au, second = (float(CONSTANTS[name]) for name in ("M_sun", "au", "second"))
    earth, venus, phi = au, 0.72 * au, 3.11
    settings = {"parameters": {"M": "M_sun"}, "time_unit": "second"}
    twins = STAY, station(r=venus, phi=phi)
    ((got,),) = exchange("schwarzschild", event(earth), 1e3 * second, *twins, [0], **settings)
    near, far = earth - M, venus - M
    line = np.sqrt(near**2 + far**2 - 2 * near * far * np.cos(phi))
    delay = 2 * M * np.log((near + far + line) / (near + far - line)) / second
    assert 80e-6 < delay < 120e-6 and got.error < 1e-8
    assert got.received / np.sqrt(1 - 2 * M / venus) - line / second == pytest.approx(
        delay, abs=2e-8
    )
    shift = np.sqrt((1 - 2 * M / earth) / (1 - 2 * M / venus)) - 1
    assert got.frequency_ratio - 1 == pytest.approx(shift, rel=1e-4)


def test_a_search_that_fails_claims_nothing():
    hidden = {
        "coordinates": ["t", "x", "y"],
        "line_element": "-dt^2 + dx^2 + dy^2",
        "domain": ["x^2 + y^2 > 1"],
    }
    ((got,),) = exchange(hidden, {"t": 0, "x": -1.5, "y": 0}, 20, STAY, station(x=1.5), [1])
    assert (got.status, got.reason, got.received) == ("failed", "none_found", None)


def test_the_verifier_refuses_a_ray_that_misses(monkeypatch):
    def askew(link, flashes, first_rays=search.first_rays):
        rays = first_rays(link, flashes)
        return replace(rays, length=rays.length * (1 + 1e-6))

    monkeypatch.setattr(solve.search, "first_rays", askew)
    ((got,),) = exchange(LINE, ORIGIN, 10, {}, ROUND_TRIP, [0.5])
    assert (got.status, got.reason, got.received) == ("failed", "misses_condition", None)


def test_a_ray_that_a_later_flash_overtakes_is_not_the_first(monkeypatch):
    def delayed(link, rays, sharpened=search._sharpened):
        rays = sharpened(link, rays)
        return replace(rays, q=rays.q + 2.0 * (rays.q < 2) * (len(rays) > 1))

    monkeypatch.setattr(search, "_sharpened", delayed)
    (out,) = exchange(LINE, ORIGIN, 10, {}, ROUND_TRIP, [0.2, 0.5])
    assert [s.reason for s in out] == ["none_found", None]
