"""Free, accelerated and given twins, against closed forms, quadrature and SciPy's integrator."""

import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp
from scipy.optimize import brentq
from studies import ADS, EQUATOR, LINE, assert_ages, figure5, one, rows
from textbook import fly, metric_of

import twinopt
from twinopt.solvers.two_event import refine

TIGHT = {"epsabs": 0, "epsrel": 1e-13, "limit": 500}


@pytest.mark.parametrize("speed", [0, 0.6, 0.999999])
@pytest.mark.parametrize(("start", "T"), [((0, 0, 0, 0), 1), ((4, -2, 1, 0), 8), ((0,) * 4, 1e16)])
def test_straight_lines_in_flat_space(speed, start, T):
    end = np.add(start, T * np.array([1, 0.6 * speed, -0.48 * speed, 0.64 * speed]))
    exact = T * np.sqrt((1 - speed) * (1 + speed))
    assert_ages(one("minkowski", start, end), exact, slack=1e-16 / (1 - speed))


@pytest.mark.parametrize("g", [0.3, 30])
def test_hyperbolic_motion_between_the_nodes(g):
    row = one(LINE, (-5, 0), (5, 0), {"acceleration": {"x": "g*sqrt(1 + (g*t)^2)"}}, g=g)
    assert_ages(row, 2 * np.arcsinh(5 * g) / g)
    t = np.random.default_rng(0).uniform(-5, 5, 50)
    at = row.worldline.at(t)
    assert at.position[:, 1] == pytest.approx(
        (np.hypot(1, g * t) - np.hypot(1, 5 * g)) / g, abs=1e-8
    )
    assert at.proper_time == pytest.approx((np.arcsinh(g * t) + np.arcsinh(5 * g)) / g, abs=1e-8)
    assert at.felt_acceleration == pytest.approx(g, rel=1e-5)
    assert row.fuel == pytest.approx(g * row.proper_time, rel=1e-7)


def test_four_velocity_is_a_unit_normal_to_the_acceleration():
    (row,) = twinopt.run(figure5(a0=0.1))
    at = row.worldline.at(np.linspace(*row.worldline.span, 97))
    g = np.array([metric_of("eddington_finkelstein")(x) for x in at.position])
    u, a = at.four_velocity, at.four_acceleration
    assert np.einsum("ka,kab,kb->k", u, g, u) == pytest.approx(-1, abs=1e-12)
    assert np.einsum("ka,kab,kb->k", u, g, a) == pytest.approx(0, abs=1e-12)
    assert a[:, 1] == pytest.approx(0.1 * (4 * np.abs(at.time / at.time[-1] - 0.5) - 1), abs=1e-7)
    assert np.ptp(at.position[:, 1] ** 2 * u[:, 3]) < 1e-6  # radial thrust keeps L


@pytest.mark.parametrize("M", [1e-6, 1, 1e9])
def test_the_papers_pilot_at_any_mass(M):
    (row,) = twinopt.run(figure5(a0=0.05, M=M))
    assert_ages(row, 40.8804338186314 * M, slack=1e-11)  # by shooting on Hamilton's equations


def wormhole_age(T, first, last, angle):
    """With g_tt = -1 the speed is constant, so only the spatial geodesic's length is needed."""

    def integrals(J):
        swept = quad(lambda l: J / np.sqrt((l**2 + 1) * (l**2 + 1 - J**2)), last, first, **TIGHT)
        return swept[0], quad(lambda l: (1 - J**2 / (l**2 + 1)) ** -0.5, last, first, **TIGHT)[0]

    J = brentq(lambda J: integrals(J)[0] - angle, 0, 0.9999, xtol=1e-15) if angle else 0
    return np.sqrt(T**2 - integrals(J)[1] ** 2)


@pytest.mark.parametrize("angle", [0, 2, np.pi, 2 * np.pi])
def test_through_the_throat(angle):
    row = one("morris_thorne", (0, 6, EQUATOR, 0), (25, -4, EQUATOR, angle), b=1)
    assert_ages(row, wormhole_age(25, 6, -4, angle), slack=1e-12)


def test_over_the_pole():
    row = one("morris_thorne", (0, 6, 0.6, 0), (25, -4, 0.9, np.pi), b=1)
    assert_ages(row, wormhole_age(25, 6, -4, 1.5), slack=1e-12)
    path = row.worldline.sample(2000).position
    assert path[:, 2].min() < 0.01
    assert path[-1] == pytest.approx([25, -4, 0.9, np.pi])


@pytest.mark.parametrize("metric", ["eddington_finkelstein", "painleve_gullstrand"])
@pytest.mark.parametrize("last", [2, 0.5, 0.05])
def test_falling_from_rest_at_infinity(metric, last):
    def time(r):
        root = np.sqrt(2 / r)
        return 1 / root if metric == "painleve_gullstrand" else 1 / (root * (1 + root))

    T = quad(time, last, 6, **TIGHT)[0]
    row = one(metric, (0, 6, EQUATOR, 0), (T, last, EQUATOR, 0), M=1)
    assert_ages(row, np.sqrt(2) / 3 * (6**1.5 - last**1.5), slack=1e-12)


@pytest.mark.parametrize(("r", "theta", "phi"), [(4, EQUATOR, 2), (2.2, 1, -1), (9, 2, 4)])
def test_the_two_schwarzschild_charts_agree(r, theta, phi):
    def v(t, r):
        return t + r + 2 * np.log(r / 2 - 1)

    static = one("schwarzschild", (0, 6, 1.2, 0), (50, r, theta, phi), M=1)
    ingoing = one("eddington_finkelstein", (v(0, 6), 6, 1.2, 0), (v(50, r), r, theta, phi), M=1)
    assert_ages(static, ingoing.proper_time, slack=ingoing.error / ingoing.proper_time)
    assert static.conjugate_points == ingoing.conjugate_points


def test_a_rotating_frame_is_still_flat():
    metric = {
        "coordinates": ["t", "r", "phi"],
        "line_element": "-dt^2 + dr^2 + r^2*(dphi + w*dt)^2",
        "periodic": {"phi": "2*pi"},
    }
    row = one(metric, (0, 2, 0), (8, 3, 0.3), w=0.1)
    assert_ages(row, np.sqrt(64 - (13 - 12 * np.cos(0.3 + 0.8))))


@pytest.mark.parametrize(("k", "T"), [(0.3, 5), (3, 10)])
def test_an_inflating_universe(k, T):
    distance = quad(lambda t: k * np.exp(-t) / np.hypot(k, np.exp(t)), 0, T, **TIGHT)[0]
    row = one("flrw", (0, 0, 0, 0), (T, distance, 0, 0), a="exp(t)")
    assert_ages(row, np.arcsinh(np.exp(T) / k) - np.arcsinh(1 / k), slack=1e-12)


def test_thrust_in_every_direction_in_kerr():
    g, x = metric_of("kerr"), np.array([0, 7, 1.2, 0])
    u = np.array([1, 0.05, 0.01, 0.04])
    u /= np.sqrt(-u @ g(x) @ u)
    flight = fly(g, x, u, 20, push=lambda x: [0.1 / x[1], 1e-3 * np.sin(x[0] / 5), -1e-3])
    thrust = {"r": "0.1/r", "theta": "1e-3*sin(t/5)", "phi": -1e-3}
    assert_ages(one("kerr", x, flight.y[:4, -1], {"acceleration": thrust}, M=1, a=0.9), 20, 1e-12)


@pytest.mark.parametrize(
    ("text", "thrust", "breaks"),
    [
        ("100*exp(-((t - 3.3)/1e-3)^2)", lambda t, x: 100 * np.exp(-1e6 * (t - 3.3) ** 2), 0.01),
        ("20*step(0.005 - abs(t - 3.3))", lambda t, x: 20 * (abs(t - 3.3) < 0.005), 0.005),
        ("0.03*abs(x - 0.4)", lambda t, x: 0.03 * abs(x - 0.4), 1),
    ],
)
def test_narrow_pulses_and_moving_kinks_are_not_stepped_over(text, thrust, breaks):
    state = [0, 0.2, 0]  # x, u^x and tau
    for span in ((0, 3.3 - breaks), (3.3 - breaks, 3.3 + breaks), (3.3 + breaks, 10)):
        state = solve_ivp(
            lambda t, y: np.array([y[1], thrust(t, y[0]), 1]) / np.hypot(1, y[1]),
            span,
            state,
            "DOP853",
            rtol=1e-13,
            atol=1e-14,
            max_step=np.ptp(span) / 50,
        ).y[:, -1]
    row = one(LINE, (0, 0), (10, state[0]), {"acceleration": {"x": text}})
    assert_ages(row, state[2], slack=1e-11)


def test_a_looser_tolerance_still_states_a_true_error():
    exact = wormhole_age(25, 6, -4, 2 * np.pi)
    for tolerance in (1e-3, 1e-6, 1e-12):
        options = {"tolerance": tolerance}
        row = one("morris_thorne", (0, 6, 1, 0), (25, -4, 1, 2 * np.pi), options=options, b=1)
        assert abs(row.proper_time - exact) - 1e-12 * exact <= row.error <= tolerance * exact


def test_hovering_orbiting_and_thrown():
    T = 2 * np.pi * 6**1.5
    events = (0, 6, EQUATOR, 0), (T, 6, EQUATOR, 0)
    hovering = one("schwarzschild", *events, {"path": "stay"}, M=1)
    assert_ages(hovering, T * np.sqrt(2 / 3))
    assert hovering.peak_acceleration == pytest.approx(1 / 36 / np.sqrt(2 / 3), rel=1e-12)
    assert_ages(one("schwarzschild", *events, {"winding": -1}, M=1), T * np.sqrt(1 / 2))
    assert_ages(one("schwarzschild", *events, M=1), 80.56075699132967, 1e-11)  # by shooting


def test_a_given_circle_needs_its_centripetal_acceleration():
    circle = {"path": {"x": "cos(t/2)", "y": "sin(t/2)"}}
    row = one("minkowski", (0, 1, 0, 0), (4 * np.pi, 1, 0, 0), circle)
    assert_ages(row, 4 * np.pi * np.sqrt(0.75))
    assert row.worldline.at([1, 2, 9]).felt_acceleration == pytest.approx(1 / 3)
    assert row.fuel == pytest.approx(row.proper_time / 3)


def test_a_given_corner_is_an_impulse():
    row = one(LINE, (0, 0), (10, 0), {"path": {"x": "0.8*(5 - abs(t - 5))"}})
    assert_ages(row, 6)
    assert row.mass_ratio == pytest.approx(9)
    assert np.ravel(row.worldline.impulses) == pytest.approx([5, np.log(9)])


def test_lag_keeps_its_digits_in_low_gravity():
    M, R, c = 3.986004418e14 / 299792458**2, 26561.4e3, 299792458
    end = ("4*hour", R, EQUATOR, "4*hour*sqrt(M/26561.4e3^3)")
    options = {"time_unit": "microsecond"}
    row = one("schwarzschild", (0, R, EQUATOR, 0), end, options=options, M="M_earth")
    assert row.lag == pytest.approx(-14400e6 * np.expm1(np.log1p(-3 * M / R) / 2), rel=3e-6)
    assert row.worldline.at(1e6).position[0] == pytest.approx(c)


@pytest.mark.parametrize(
    ("metric", "start", "end", "twin", "status", "words"),
    [
        (LINE, (0, 0), (1, 2), {}, "no_path", "spacelike"),
        (LINE, (0, 0), (1, 1), {}, "no_path", "lightlike"),
        (LINE, (0, 0), (1, 1 - 1e-10), {}, "failed", "rounding"),
        (LINE, (0, 0), (9, 0), {"path": {"x": "2*sin(pi*t/9)^20"}}, "no_path", "spacelike"),
        (LINE, (0, 0), (2, 0.1), {"path": {"x": "0.1*step(t - 1)"}}, "no_path", "jumps"),
        (LINE, (0, 0), (10, 0), {"acceleration": {"x": "1/(t - 3.3)"}}, "failed", "try|look"),
        (ADS, (0, 0), (np.pi, 1), {}, "failed", "there may be none"),
        ({**LINE, "domain": "abs(x) > 1e-6"}, (0, -1), (9, 2), {}, "failed", "domain"),
    ],
)
def test_what_cannot_be_solved_says_why(metric, start, end, twin, status, words):
    row = one(metric, start, end, twin)
    assert (row.status, row.proper_time, row.worldline) == (status, None, None)
    assert any(word in row.message for word in words.split("|"))


@pytest.mark.parametrize("twin", [{}, {"acceleration": {"r": 0.01}}])
def test_too_many_turns_round_a_black_hole(twin):
    """Light needs 2 pi sqrt(27) = 32.6 for each turn."""
    row = one("eddington_finkelstein", (0, 6, EQUATOR, 0), (31.5, 5.7, EQUATOR, 8.9), twin, M=1)
    assert row.status == "no_path"
    assert "spacelike" in row.message


def test_nothing_leaves_a_black_hole():
    row = one("eddington_finkelstein", (0, 1, 1, 0), (30, 6, 1, 0), M=1)
    assert (row.status, row.reason, row.basis) == ("no_path", "horizon", "proof")


def test_reaching_the_cap_is_a_failure(monkeypatch):
    monkeypatch.setattr(refine, "MAX_INTERVALS", 12)
    row = one("eddington_finkelstein", (0, 6, EQUATOR, 0), (55, 0.5, EQUATOR, 1), M=1)
    assert row.status == "failed"
    assert row.reason == "unresolved"


def test_a_stray_options_file_changes_nothing(tmp_path, monkeypatch):
    (tmp_path / "ipopt.opt").write_text("max_iter 0\n")
    monkeypatch.chdir(tmp_path)
    (row,) = rows("morris_thorne", (0, 6, 1, 0), (25, -4, 1, 0), options={"solver": "ipopt"}, b=1)
    assert_ages(row, np.sqrt(525))


@pytest.mark.parametrize("wave", ["asin(sin(pi*t/5))", "acos(cos(2*pi*t/5))/2"])
def test_a_triangle_wave_as_a_given_path(wave):
    assert_ages(one(LINE, (0, 0), (10, 0), {"path": {"x": f"3/pi*{wave}"}}), 8)


@pytest.mark.parametrize(
    ("path", "reason"),
    [("atan(tan(pi*t/10))", "path_jumps"), ("atan(1/(t - 3.3))*t*(10 - t)/20", "rounding")],
)
def test_a_hidden_jump_in_a_given_path_is_not_solved(path, reason):
    assert one(LINE, (0, 0), (10, 0), {"path": {"x": f"0.1*{path}"}}).reason == reason


def test_a_given_path_must_meet_the_end_however_far_from_the_origin():
    with pytest.raises(twinopt.ConfigError, match="misses the end"):
        one(LINE, (0, "au"), (50, "au + 100"), {"path": "stay"})


def test_a_jump_in_the_metric_is_a_failure():
    row = one("flrw", (0, 0, 0, 0), (2, 0.6, 0, 0), a="1 + step(t - 1)")
    assert row.status == "failed"
    assert "jumps" in row.message
    kinked = one("flrw", (0, 0, 0, 0), (2, 0, 0, 0), a="1 + abs(t - 1)")
    assert (kinked.status, kinked.conjugate_points) == ("solved", 0)


def test_spheres_that_are_round_only_at_the_start_are_no_symmetry():
    metric = {
        "coordinates": ["t", "r", "theta", "phi"],
        "line_element": "-dt^2 + dr^2 + r^2*(dtheta^2/h + h*sin(theta)^2*dphi^2)",
    }
    events = (0, 3, 1, 0), (6, 4, 1.8, 0.7)
    plain = one(metric, *events, h="1 + 0.2*sin(t)")
    periodic = metric | {"periodic": {"phi": "2*pi"}}
    assert_ages(one(periodic, *events, h="1 + 0.2*sin(t)"), plain.proper_time, slack=1e-11)
    brief = "1 + 0.2*exp(-((t - 3)/0.01)^2)"
    plain = one(metric, *events, h=brief)
    assert_ages(one(periodic, *events, h=brief), plain.proper_time, slack=1e-11)


@pytest.mark.parametrize("T", [9, 20])
def test_a_path_round_a_lens_leaves_the_mirror_plane(T):
    lens = {
        "coordinates": ["t", "x", "y"],
        "line_element": "-dt^2 + (1 + 8*exp(-x^2 - y^2))^2*(dx^2 + dy^2)",
    }
    on, near = (one(lens, (0, -2, 0), (T, 2, y)) for y in (0, 1e-7))
    assert on.proper_time == pytest.approx(near.proper_time, rel=1e-6)
    assert on.conjugate_points == 0
