"""Each built-in metric against its physics."""

import casadi as ca
import numpy as np
import pytest
from scipy.special import lambertw
from studies import EQUATOR, assert_ages, one
from textbook import METRICS, coordinates_of, metric_of

import twinopt
from twinopt.config.metrics import built_in_names
from twinopt.config.setting import Setting
from twinopt.formulas.units import CONSTANTS
from twinopt.spacetime.orbits import circular

EVENT = np.array([2.0, 3.7, 1.1, 0.4])
_, R, THETA, _ = EVENT


PARAMETERS = {name: parameters for name, (_, parameters, _) in METRICS.items()} | {
    "ingoing_kerr": {"M": 1, "a": 0.9},
    "kruskal": {"M": 1},
    "rindler": {"a": 0.3},
    "alcubierre": {"v": 2, "R": 1, "sigma": 3},
    "godel": {"omega": 0.2},
    "uniform_star": {"M": 1, "R": 5},
    "lambda_cdm": {"H0": 0.4, "Omega_m": 0.3},
    "earth": {},
}


def spacetime(name, **parameters):
    config = {"metric": name, "parameters": PARAMETERS[name] | parameters}
    return Setting({**config, "start": {"": 0}, "end": {"": 0}, "twins": {"": {}}}).spacetime


def metric_at(name, **parameters):
    return spacetime(name, **parameters).metric(EVENT, np.empty(0))


def curvature(space, event=EVENT):
    """R^a_b and the Kretschmann scalar."""
    x, g = space.x, ca.densify(space.g)
    slopes = np.array([[ca.jacobian(g[a, b], x).elements() for b in range(4)] for a in range(4)])
    lowered = (slopes + slopes.transpose(0, 2, 1) - slopes.transpose(2, 0, 1)) / 2
    gamma = ca.solve(g, ca.blockcat(lowered.reshape(4, 16).tolist()))
    flat = ca.vec(gamma.T)
    values = ca.Function("curvature", [x], [g, flat, ca.jacobian(flat, x)])(event)
    g, gamma, slope = values[0].full(), *(v.full().reshape(4, 4, 4, -1) for v in values[1:])
    half = slope.transpose(0, 1, 3, 2) + np.einsum("ace,ebd->abcd", gamma[..., 0], gamma[..., 0])
    riemann, inverse = half - half.transpose(0, 1, 3, 2), np.linalg.inv(g)
    raised = np.einsum("ae,bf,cg,dh,efgh->abcd", g, inverse, inverse, inverse, riemann)
    return inverse @ np.einsum("abad->bd", riemann), (raised * riemann).sum()


def kerr_kretschmann(a):
    square = R**2 + (a * np.cos(THETA)) ** 2
    return 48 * ((R + 1j * a * np.cos(THETA)) ** 6).real / square**6


def fluid(density, pressure):
    """The eigenvalues of R^a_b by Einstein's equations, for 8 pi times density and pressure."""
    return np.sort([-(density + 3 * pressure) / 2, *3 * [(density - pressure) / 2]])


def star_pressure(M, radius):
    """Schwarzschild's solution of the equation of hydrostatic balance, times 8 pi."""
    here, surface = np.sqrt(1 - 2 * M * R**2 / radius**3), np.sqrt(1 - 2 * M / radius)
    return 6 * M / radius**3 * (here - surface) / (3 * surface - here)


HUBBLE = 0.4 * np.sqrt(0.7) / np.tanh(1.5 * np.sqrt(0.7) * 0.4 * EVENT[0])
MAXWELL = np.array([-1, -1, 1, 1])
KNOWN = {  # the eigenvalues of R^a_b, and the Kretschmann scalar
    "minkowski": (0, 0),
    "schwarzschild": (0, 48 / R**6),
    "eddington_finkelstein": (0, 48 / R**6),
    "painleve_gullstrand": (0, 48 / R**6),
    "kerr": (0, kerr_kretschmann(0.9)),
    "reissner_nordstrom": (MAXWELL * 0.36 / R**4, 8 * (6 * R**2 - 4.32 * R + 7 * 0.6**4) / R**8),
    "kerr_newman": (MAXWELL * 0.25 / (R**2 + (0.6 * np.cos(THETA)) ** 2) ** 2, None),
    "de_sitter": (3 / 20**2, 24 / 20**4),
    "anti_de_sitter": (-3 / 8**2, 24 / 8**4),
    "schwarzschild_de_sitter": (0.002, 48 / R**6 + 8 * 0.002**2 / 3),
    "morris_thorne": ([-2 / (R**2 + 1) ** 2, 0, 0, 0], 12 / (R**2 + 1) ** 4),
    "flrw": (np.array([-1, 1, 1, 1]) * 2 / (3 * 2.0**2), 80 / (27 * 2.0**4)),
    "ingoing_kerr": (0, kerr_kretschmann(0.9)),
    "kruskal": (0, 48 / (2 + 2 * lambertw((R**2 - 4) / np.e).real) ** 6),
    "rindler": (0, 0),
    "godel": ([-2 * 0.2**2, 0, 0, 0], 12 * 0.2**4),
    "uniform_star": (fluid(6 / 5**3, star_pressure(1, 5)), None),
    "lambda_cdm": (fluid(3 * HUBBLE**2, -3 * 0.7 * 0.4**2), None),
}


def test_every_built_in_metric_is_tested():
    assert built_in_names() == sorted(PARAMETERS) == sorted([*KNOWN, "alcubierre", "earth"])


@pytest.mark.parametrize("name", KNOWN)
def test_curvature(name):
    ricci, kretschmann = curvature(spacetime(name))
    eigenvalues, scalar = KNOWN[name]
    assert np.sort(np.linalg.eigvals(ricci).real) == pytest.approx(eigenvalues, abs=1e-13)
    assert np.any(eigenvalues) or np.abs(ricci).max() < 1e-13
    assert scalar is None or kretschmann == pytest.approx(scalar, rel=1e-10)


@pytest.mark.parametrize("name", METRICS)
def test_components_and_coordinates(name):
    assert list(spacetime(name).names) == coordinates_of(name)
    assert metric_at(name) == pytest.approx(metric_of(name)(EVENT), rel=1e-13)


@pytest.mark.parametrize(
    ("name", "limit", "other", "parameters"),
    [
        ("kerr", {"a": 0}, "schwarzschild", {}),
        ("kerr_newman", {"a": 0.9, "Q": 0}, "kerr", {}),
        ("kerr_newman", {"a": 0, "Q": 0.6}, "reissner_nordstrom", {}),
        ("reissner_nordstrom", {"Q": 0}, "schwarzschild", {}),
        ("schwarzschild_de_sitter", {"Lambda": 0}, "schwarzschild", {}),
        ("schwarzschild_de_sitter", {"M": 0, "Lambda": 0.03}, "de_sitter", {"L": 10}),
        ("schwarzschild_de_sitter", {"M": 0, "Lambda": -0.03}, "anti_de_sitter", {"L": 10}),
        ("flrw", {"a": 1}, "minkowski", {}),
        ("ingoing_kerr", {"a": 0}, "eddington_finkelstein", {}),
        ("uniform_star", {"R": 3}, "schwarzschild", {}),
        ("rindler", {"a": 1 / R}, "minkowski", {}),
    ],
)
def test_limits(name, limit, other, parameters):
    assert metric_at(name, **limit) == pytest.approx(metric_at(other, **parameters), rel=1e-13)


def test_a_warp_bubble_needs_alcubierres_negative_energy():
    space = spacetime("alcubierre")
    ricci, g = curvature(space)[0], metric_at("alcubierre")
    normal = np.array([1, -g[0, 1], 0, 0])
    density = normal @ g @ ricci @ normal + np.trace(ricci) / 2  # times 8 pi
    across, distance = np.hypot(*EVENT[2:]), np.linalg.norm(EVENT[1:] - [4, 0, 0])
    wall = 3 * (np.cosh(3 * distance + 3) ** -2 - np.cosh(3 * distance - 3) ** -2) / 2 / np.tanh(3)
    assert density == pytest.approx(-((2 * across / distance * wall) ** 2) / 4, rel=1e-10)


def test_todays_universe_is_13_8_billion_years_old():
    space = spacetime("lambda_cdm", H0="67.66*km/second/(1e6*parsec)", Omega_m=0.3111)
    now = np.array([13.787e9 * CONSTANTS["year"], 0, 0, 0])  # Planck 2018
    assert space.metric(now, np.empty(0))[1, 1] == pytest.approx(1, abs=2e-3)


def test_clocks_at_sea_level_tick_alike_from_pole_to_equator():
    """At the rate that defines Terrestrial Time, 1 - L_G. J4 and beyond are left out."""
    space, theta = spacetime("earth"), np.linspace(0.01, EQUATOR, 7)
    r = 1 / np.hypot(np.sin(theta) / 6378137, np.cos(theta) / 6356752.3)
    g = space.metric(np.stack([0 * r, r, theta, 0 * r], axis=1), np.empty(0))
    assert (1 + g[:, 0, 0]) / 2 == pytest.approx(6.969290134e-10, rel=5e-6, abs=0)
    geostationary = np.array([0, 42_164_695, EQUATOR, 0])
    rate = circular(space, geostationary, np.empty(0))[2]
    assert abs(rate) < 1e-7 * 2 * np.pi / CONSTANTS["day"]


@pytest.mark.parametrize("a", [0.9, -0.9])
@pytest.mark.parametrize("name", ["kerr", "ingoing_kerr"])
def test_the_circular_velocity_is_bardeens(name, a):
    velocity = circular(spacetime(name, a=a), np.array([0, 9, EQUATOR, 0]), np.empty(0))
    assert velocity == pytest.approx([0, 0, 1 / (27 + a)], rel=1e-14)


@pytest.mark.parametrize(
    ("name", "place", "cause"),
    [
        ("minkowski", (9, 0, 0), "needs a periodic angle"),
        ("de_sitter", (9, EQUATOR, 0), "holds nothing"),
        ("kerr", (9, 1.5, 0), "off the equator"),
        ("schwarzschild", (2.9, EQUATOR, 0), "as fast as light"),
    ],
)
def test_a_place_with_no_circular_orbit_is_refused(name, place, cause):
    start = dict(zip(spacetime(name).names, (0, *place), strict=True))
    twin = {"start_velocity": "circular", "legs": [{"for": 1}]}
    given = {"de_sitter": {"L": 20}, "kerr": {"M": 1, "a": 0.9}, "schwarzschild": {"M": 1}}
    with pytest.raises(twinopt.ConfigError, match=cause):
        twinopt.solve(name, start, twins={"a": twin}, parameters=given.get(name, {}))


@pytest.mark.parametrize("a", [0.9, -0.9, 1.4])
def test_circular_orbits_at_any_spin(a):
    rate = 1 / (10**1.5 + a)
    row = one("kerr", (0, 10, EQUATOR, 0), (60, 10, EQUATOR, 60 * rate), M=1, a=a)
    assert_ages(row, 60 * np.sqrt(0.7 + 2 * a / 10**1.5) / (1 + a / 10**1.5))


@pytest.mark.parametrize("a", [0.9, -0.9])
def test_frames_are_dragged_with_the_spin(a):
    """To come back to the same angle, a thrown twin needs angular momentum against the spin."""
    at = one("kerr", (0, 5, EQUATOR, 0), (30, 5, EQUATOR, 0), M=1, a=a).worldline.at(10)
    g = spacetime("kerr", a=a).metric(at.position, np.empty(0))
    assert (g @ at.four_velocity)[3] * a < -0.1


def test_an_event_inside_the_horizon_is_sent_to_another_chart():
    with pytest.raises(twinopt.ConfigError, match="end: .*outside.*eddington_finkelstein"):
        one("schwarzschild", (0, 6, 1, 0), (30, 1, 1, 0), M=1)


def test_a_users_names_do_not_reach_into_a_built_in_metric():
    plain = one("schwarzschild", (0, 6, EQUATOR, 0), (92, 6, EQUATOR, 0), {"winding": 1}, M=1)
    end = ("92*f", 6, EQUATOR, "pi")
    assert one("schwarzschild", (0, 6, EQUATOR, 0), end, {"winding": 1}, M=1, f=1, pi=0) == plain
