"""Witnesses against a false "first" or "never": light that is found without twinopt's solver."""

import casadi as ca
import numpy as np
from rays import posed
from scipy.integrate import quad, solve_ivp
from scipy.optimize import brentq

import twinopt

PLANE = {"coordinates": ["t", "x", "y"]}
# Each has a metric, its parameters, the event of the flash, and for how long a ray is flown.
SPACETIMES = {
    "schwarzschild": ("schwarzschild", {"M": 1}, [0, 5, 1.2, 0], 25),
    "kerr": ("kerr", {"M": 1, "a": 0.9}, [0, 6, 1.3, 0], 25),
    "wormhole": ("morris_thorne", {"b": 1}, [0, 1.5, 1.2, 0], 8),
    "warp bubble": ("alcubierre", {"v": 1.5, "R": 2, "sigma": 1}, [0, 4, 1.5, 0], 8),
    "breathing universe": ("flrw", {"a": "1 + sin(t)/2"}, [0, 0, 0, 0], 6),
    "moving lens": (
        PLANE | {"line_element": "-dt^2 + (1 + 2/(1 + (x - 2)^2 + (y - t/3)^2))*(dx^2 + dy^2)"},
        {},
        [0, 0, 0],
        12,
    ),
    "pulsing fast patch": (
        PLANE | {"line_element": "-dt^2 + (dx^2 + dy^2)/(1 + (2 + sin(t))/(1 + (x - 2)^2 + y^2))"},
        {},
        [0, 0, 0.5],
        6,
    ),
}


def flown(space, start, rng, duration):
    """The end of a ray in a random direction, by Hamilton's equations and DOP853."""
    n, k, none = space.dimension, ca.SX.sym("k", space.dimension), np.empty(0)
    energy = ca.bilin(ca.inv(space.g), k, k) / 2
    flow = ca.vertcat(ca.gradient(energy, k), -ca.gradient(energy, space.x))
    slope = ca.Function("slope", [ca.vertcat(space.x, k)], [flow / flow[0]])
    g, way = space.metric(start, none), rng.normal(size=n - 1)
    way /= np.sqrt(np.diag(g)[1:])
    rate = np.roots([g[0, 0], 2 * g[0, 1:] @ way, way @ g[1:, 1:] @ way]).real.max()

    def captured(_, y):
        return 30 - np.abs(y[n:] / first[n]).max()

    captured.terminal, first = True, np.append(start, g @ np.append(rate, way))
    if rate <= 0 or abs(first[n:] @ np.append(rate, way)) > 1e-12:
        return flown(space, start, rng, duration)
    options = {"events": captured, "rtol": 1e-11, "atol": 1e-12}
    ray = solve_ivp(lambda _, y: slope(y).full().ravel(), (0, duration), first, "DOP853", **options)
    return ray.y[:n, -1]


def beside_a_ray(name, rng):
    """A flash to a twin who waits where a random ray of it ends, until just after that. Also the
    coordinate time of that end. None if nobody can stay there."""
    metric, parameters, start, duration = SPACETIMES[name]
    space = posed(metric, start, [1, *start[1:]], **parameters).spacetime
    end = flown(space, np.array(start, float), rng, duration * rng.uniform(0.4, 1))

    def stay(place, first, last):
        events = (dict(zip(space.names, [t, *place[1:]], strict=True)) for t in (first, last))
        return {"path": "stay", **dict(zip(("start", "end"), events, strict=True))}

    twins = {"a": stay(start, 0, 0.01), "b": stay(end.tolist(), 0, float(end[0]) * (1 + 1e-5))}
    signals = {"s": {"from": "a", "to": "b", "at": [0]}}
    config = {"metric": metric, "parameters": parameters, "twins": twins, "signals": signals}
    results = twinopt.run(config | {"start": twins["a"]["start"]}, jobs=1)
    return (results.signals[0], end[0]) if all(row.status == "solved" for row in results) else None


def is_contradicted(signal, time):
    return signal.status == "no_path" or (
        signal.status == "solved" and signal.ray[-1, 0] > time * (1 + 1e-8)
    )


def round_kerr(a, radius, angle):
    """The coordinate time of light in the equator from a radius back to it, through a positive or
    negative angle, from the separated equations. With r = turn + z^2 the integrands are smooth."""

    def integral(b, rate):
        turn = np.roots([1, 0, a * a - b * b, 2 * (b - a) ** 2]).real.max()

        def integrand(z):
            r = turn + z * z
            root = np.sqrt(r * (r * r + r * turn + turn**2 + a * a - b * b))
            return 4 * rate(r, (r * r + a * a - a * b) / (r * r - 2 * r + a * a), b) / root

        return quad(integrand, 0, np.sqrt(radius - turn), epsabs=0, epsrel=1e-12)[0]

    side = np.sign(angle)
    critical = -a + 6 * side * np.cos(np.arccos(-a * side) / 3)
    ends = critical * 1.01, side * radius
    b = brentq(lambda b: integral(b, lambda r, p, b: b - a + a * p) - angle, *ends, xtol=1e-14)
    return integral(b, lambda r, p, b: a * (b - a) + (r * r + a * a) * p)


def behind_kerr(a, radius, angle):
    """A flash between stations in the equator, and the sooner of the two rays that stay in it."""
    place = {"r": radius, "theta": "pi/2"}
    twins = {
        "a": {"path": "stay", "start": {"phi": 0}, "end": {"t": 1, **place, "phi": 0}},
        "b": {
            "path": "stay",
            "start": {"phi": angle},
            "end": {"t": 4 * radius, **place, "phi": angle},
        },
    }
    config = {"metric": "kerr", "parameters": {"M": 1, "a": a}, "twins": twins}
    config |= {
        "start": {"t": 0, **place, "phi": 0},
        "signals": {"s": {"from": "a", "to": "b", "at": [0]}},
    }
    time = min(round_kerr(a, radius, way) for way in (angle, angle - 2 * np.pi))
    return twinopt.run(config, jobs=1).signals[0], time
