"""Launched twins beside SciPy's DOP853 on hand-written equations, and over many laps or legs.

usage: python benchmarks/launches.py [ORBITS]

The error of an orbit is the largest of its end's coordinates, against DOP853 at its tightest.
SciPy is timed at the loosest tolerance that matches twinopt's median error, half before twinopt's
timed run and half after. Times are processor times, with twinopt's compiling, second flight and
verification included, and neither's imports. To compare with another version, run this file with
that version on PYTHONPATH.
"""

import math
import sys
import time

import numpy as np
from scipy.integrate import solve_ivp

import twinopt
from twinopt.spacetime.metric import _known

SPIN, RADIUS, DURATION = 0.9, 9.0, 600.0
START = {"t": 0, "r": RADIUS, "theta": math.pi / 2, "phi": 0}
SAMPLE = 40  # orbits on which errors are measured


def kerr(r, theta):
    sin2, sigma = np.sin(theta) ** 2, r**2 + (SPIN * np.cos(theta)) ** 2
    g = np.zeros((*np.shape(r), 4, 4))
    g[..., 0, 0], g[..., 1, 1] = 2 * r / sigma - 1, sigma / (r**2 - 2 * r + SPIN**2)
    g[..., 2, 2], g[..., 3, 3] = sigma, (r**2 + SPIN**2 + 2 * r * SPIN**2 * sin2 / sigma) * sin2
    g[..., 0, 3] = g[..., 3, 0] = -2 * r * SPIN * sin2 / sigma
    return g


def hamilton(_, state, energy, momentum):
    """In proper time, with the energy and the angular momentum as constants."""
    _, r, theta, _, u_r, u_theta = state.tolist()
    a, sin, cos = SPIN, math.sin(theta), math.cos(theta)
    sigma, delta = r * r + a * a * cos * cos, r * r - 2 * r + a * a
    radial = (energy * (r * r + a * a) - a * momentum) / delta
    polar = momentum / sin - a * energy * sin
    return [
        ((r * r + a * a) * radial + a * sin * polar) / sigma,
        delta * u_r / sigma,
        u_theta / sigma,
        (a * radial + polar / sin) / sigma,
        (2 * r * energy * radial - (r - 1) * (u_r * u_r + radial * radial) - r) / sigma,
        (polar * cos * (momentum / (sin * sin) + a * energy) + a * a * sin * cos) / sigma,
    ]


def by_scipy(rates, tolerance):
    g, ends = kerr(RADIUS, math.pi / 2), []
    for rate in rates:
        v = np.array([1, 0, rate, 0.025])
        u = g @ v / math.sqrt(-v @ g @ v)
        state, constants = [*START.values(), u[1], u[2]], (-float(u[0]), float(u[3]))
        flight = solve_ivp(
            hamilton, (0, DURATION), state, "DOP853", args=constants, rtol=tolerance, atol=tolerance
        )
        ends.append(flight.y[:4, -1])
    return np.array(ends)


def by_twinopt(rates, leg):
    twin = {"start_velocity": {"theta": "w", "phi": 0.025}, "legs": [leg]}
    settings = {"parameters": {"M": 1, "a": SPIN}, "sweep": {"w": rates.tolist()}}
    rows = twinopt.run({"metric": "kerr", "start": START, "twins": {"star": twin}, **settings})
    assert all(row.status == "solved" for row in rows)
    return rows


def timed(function, *arguments):
    began = time.process_time()
    return function(*arguments), time.process_time() - began


def sweep(count):
    rates, step = np.linspace(0.02, 0.035, count), max(count // SAMPLE, 1)
    exact = by_scipy(rates[::step], 2.3e-14)

    def error(ends):
        return np.median(np.abs(ends - exact).max(axis=1))

    def ends_of(rows):
        return np.array([list(row.end.values()) for row in rows])

    reached = error(ends_of(by_twinopt(rates[::step], {"for": DURATION})))
    ladder = np.geomspace(3e-11, 3e-14, 19)
    tolerance = next((t for t in ladder if error(by_scipy(rates[::step], t)) <= reached), 3e-14)
    first, before = timed(by_scipy, rates[: count // 2], tolerance)
    _known.cache_clear()  # so that compiling is timed too
    rows, ours = timed(by_twinopt, rates, {"for": DURATION})
    second, after = timed(by_scipy, rates[count // 2 :], tolerance)
    ends, theirs, reached = np.vstack([first, second]), before + after, error(ends_of(rows)[::step])
    print(f"{count} Kerr orbits")
    print(f"  twinopt {ours:6.2f} s, median error {reached:.1e}")
    print(
        f"  DOP853  {theirs:6.2f} s, median error {error(ends[::step]):.1e}, rtol {tolerance:.0e}"
    )
    print(f"  twinopt is {theirs / ours:.1f} times as fast")


def laps(count=1000):
    (row,), seconds = timed(by_twinopt, np.array([0.025]), {"until": f"phi >= 2*pi*{count}"})
    at = row.worldline.sample(20_000)
    (_, r, theta, _), u = at.position.T, at.four_velocity
    lowered = (kerr(r, theta) @ u[..., None])[..., 0]
    u_t, _, u_theta, u_phi = lowered.T
    carter = u_theta**2 + np.cos(theta) ** 2 * (
        SPIN**2 * (1 - u_t**2) + (u_phi / np.sin(theta)) ** 2
    )
    print(f"{count} laps in {seconds:.1f} s; the greatest relative changes on the way:")
    conserved = {"energy": u_t, "angular momentum": u_phi, "Carter's constant": carter}
    for name, values in (conserved | {"u.u": (lowered * u).sum(axis=1)}).items():
        print(f"  {name:<18}{np.abs(values / values[0] - 1).max():.1e}")


def solved_in(config):
    _known.cache_clear()
    rows, seconds = timed(twinopt.run, config)
    assert all(row.status == "solved" for row in rows)
    return seconds


def many_legs(count=200):
    """In flat space, with thrusts and durations that differ only in their numbers."""
    legs = [
        {"thrust": {"x": (-1) ** k * (0.5 + k / 400)}, "for": 0.1 + k / 1000} for k in range(count)
    ]
    start = dict.fromkeys("txyz", 0)
    seconds = solved_in({"metric": "minkowski", "start": start, "twins": {"ship": {"legs": legs}}})
    print(f"{count} legs in {seconds:.2f} s")


def station(days=30):
    """The space station's clock, and one on the equator below."""
    ground, end = 6378137.0, f"{days}*day"
    orbit = {"R": 6783137, "tilt": "51.64*deg", "n": "sqrt(M_earth/R^3)", "w": "7.292115e-5/second"}
    velocity = {"theta": "-n*sin(tilt)", "phi": "n*cos(tilt) - w"}
    config = {
        "metric": "earth",
        "parameters": orbit,
        "start": {"t": 0, "r": "R", "theta": "pi/2", "phi": 0},
        "end": {"t": end, "r": ground, "theta": "pi/2", "phi": 0},
        "twins": {
            "ground": {"path": "stay", "start": {"r": ground}},
            "satellite": {"start_velocity": velocity, "legs": [{"until": f"t >= {end}"}]},
        },
    }
    print(f"{days} days on the space station in {solved_in(config):.2f} s")


if __name__ == "__main__":
    sweep(int(sys.argv[1]) if sys.argv[1:] else 1000)
    laps()
    many_legs()
    station()
