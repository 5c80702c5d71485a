"""The twelve metrics as matrices, and flights through them by SciPy. No twinopt code is used."""

import numpy as np
from scipy.integrate import solve_ivp


def _spherical(tt, tr, rr, radius, theta):
    g = np.diag([tt, rr, radius**2, (radius * np.sin(theta)) ** 2])
    g[0, 1] = g[1, 0] = tr
    return g


def _static(f):
    def metric(x, **parameters):
        lapse = f(x[1], **parameters)
        return _spherical(-lapse, 0, 1 / lapse, x[1], x[2])

    return metric


def _kerr_newman(x, M, a, Q=0):
    r, sin2 = x[1], np.sin(x[2]) ** 2
    rho2, delta = r**2 + a**2 * (1 - sin2), r**2 - 2 * M * r + a**2 + Q**2
    ring = ((r**2 + a**2) ** 2 - delta * a**2 * sin2) * sin2
    g = np.diag([a**2 * sin2 - delta, rho2**2 / delta, rho2**2, ring]) / rho2
    g[0, 3] = g[3, 0] = -a * sin2 * (r**2 + a**2 - delta) / rho2
    return g


# For each: g(x), its parameters, and the range of its first spatial coordinate for flights.
METRICS = {
    "minkowski": (lambda x: np.diag([-1, 1, 1, 1 + 0 * x[0]]), {}, (-10, 10)),
    "morris_thorne": (
        lambda x, b: _spherical(-1, 0, 1, np.sqrt(x[1] ** 2 + b**2), x[2]),
        {"b": 1},
        (-6, 6),
    ),
    "eddington_finkelstein": (
        lambda x, M: _spherical(2 * M / x[1] - 1, 1, 0, x[1], x[2]),
        {"M": 1},
        (0.5, 12),
    ),
    "painleve_gullstrand": (
        lambda x, M: _spherical(2 * M / x[1] - 1, np.sqrt(2 * M / x[1]), 1, x[1], x[2]),
        {"M": 1},
        (0.5, 12),
    ),
    "schwarzschild": (_static(lambda r, M: 1 - 2 * M / r), {"M": 1}, (2.1, 14)),
    "reissner_nordstrom": (
        _static(lambda r, M, Q: 1 - 2 * M / r + Q**2 / r**2),
        {"M": 1, "Q": 0.6},
        (1.9, 12),
    ),
    "kerr": (_kerr_newman, {"M": 1, "a": 0.9}, (1.6, 12)),
    "kerr_newman": (_kerr_newman, {"M": 1, "a": -0.6, "Q": 0.5}, (1.8, 12)),
    "de_sitter": (_static(lambda r, L: 1 - r**2 / L**2), {"L": 20}, (0.1, 19)),
    "anti_de_sitter": (_static(lambda r, L: 1 + r**2 / L**2), {"L": 8}, (0.1, 15)),
    "schwarzschild_de_sitter": (
        _static(lambda r, M, Lambda: 1 - 2 * M / r - Lambda * r**2 / 3),
        {"M": 1, "Lambda": 0.002},
        (2.1, 20),
    ),
    "flrw": (
        lambda x, a: np.diag([-1, *3 * [x[0] ** (4 / 3)]]),
        {"a": "t^(2/3)"},
        (-10, 10),
    ),
}


def metric_of(name):
    g, parameters, _ = METRICS[name]
    return lambda x: g(np.asarray(x) + 0.0, **parameters)


def coordinates_of(name):
    if name in ("minkowski", "flrw", "alcubierre", "godel", "rindler"):
        return ["t", "x", "y", "z"]
    time = "v" if name in ("eddington_finkelstein", "ingoing_kerr") else "t"
    return [time, "l" if name == "morris_thorne" else "r", "theta", "phi"]


def fly(g, x, u, tau, push=None, events=None):
    """Hamilton's equations in proper time, with metric derivatives by complex steps.

    `push(x)` gives the spatial a^i. The state is x^a, then u_a.
    """
    n = len(x)

    def rates(_, state):
        x, p = state[:n], state[n:]
        u = np.linalg.solve(g(x), p)
        force = np.array([u @ g(x + 1e-30j * axis).imag @ u for axis in np.eye(n)]) / 2e-30
        if push:
            a = np.asarray(push(x))
            force += g(x) @ np.append(-p[1:] @ a / p[0], a)
        return np.concatenate([u, force])

    state = np.concatenate([x, g(np.asarray(x, float)) @ u])
    return solve_ivp(
        rates, (0, tau), state, "DOP853", rtol=1e-13, atol=1e-13, events=events, dense_output=True
    )


def random_flight(name, random):
    """The two ends of a random geodesic, and its proper time. It stops early at the range's edge.

    The launch is in any direction, at up to 0.76 c past the frame of the metric's eigenvectors.
    """
    g, (low, high) = metric_of(name), METRICS[name][2]
    while True:
        radius = low + (high - low) * random.uniform(0.1, 0.9)
        x = np.array([1, radius, np.arccos(random.uniform(-0.9, 0.9)), random.uniform(-3, 3)])
        sizes, axes = np.linalg.eigh(g(x))
        frame = axes / np.sqrt(np.abs(sizes))
        way, rapidity = random.normal(size=3), random.uniform(0, 1)
        u = frame @ np.append(np.cosh(rapidity), np.sinh(rapidity) * way / np.linalg.norm(way))

        def edge(_, state):
            return (state[1] - low) * (high - state[1])

        edge.terminal = True
        flight = fly(g, x, u * np.sign(u[0]), random.uniform(3, 40), events=edge)
        if flight.t[-1] > 1:
            names = coordinates_of(name)
            ends = [dict(zip(names, event.tolist(), strict=True)) for event in flight.y[:4].T]
            return ends[0], ends[-1], flight.t[-1]
