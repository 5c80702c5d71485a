"""Random twins flown by SciPy, in Hamilton's equations, with nothing of twinopt's."""

import casadi as ca
import numpy as np
import sympy as sp
from scipy.integrate import solve_ivp

FALLING = ("free", "census")
GOALS = {
    "eldest": ("maximise", "proper_time"),
    "youngest": ("minimise", "proper_time"),
    "tight": ("maximise", "proper_time"),
    "fuel": ("minimise", "fuel"),
    "kicks": ("minimise", "fuel"),
    "soonest": ("minimise", "time"),
    "farthest": ("maximise", "place"),
    "waypoint": ("maximise", "proper_time"),
}


class World:
    """One entry of `flights_spacetimes.spacetimes`."""

    def __init__(self, keys, coordinates, element, parameters, box, margin):
        self.keys, self.box, self.names = keys, np.array(box, float), coordinates.split()
        self.n = len(self.names)
        known = {k: sp.Symbol(k) for c in self.names for k in (c, "d" + c)}
        known |= {key: sp.sympify(value, known) for key, value in parameters.items()}
        place = [known[c] for c in self.names]
        self.margin = sp.lambdify([place], sp.sympify(margin, known), "math")
        g = sp.hessian(sp.sympify(element, known), [known["d" + c] for c in self.names]) / 2
        x, p, a = (ca.SX.sym(k, self.n) for k in "xpa")
        entries = sp.lambdify(place, list(g), [vars(ca)])(*ca.vertsplit(x))
        g = ca.reshape(ca.vertcat(*map(ca.SX, entries)), self.n, self.n)
        self.metric = ca.Function("g", [x], [g])
        u = ca.solve(g, p)
        rate = ca.vertcat(u[1:], -ca.gradient(ca.dot(p, u) / 2, x) + g @ a, 1) / u[0]
        self.rate = ca.Function("rate", [x, p, a], [rate])

    def g(self, x):
        return self.metric(x).full()

    def fly(self, x, u, until, push=None, rtol=1e-13, guarded=True):
        """(x, u, tau) at `until`, or where a guarded flight leaves its safe region."""
        m = self.n - 1

        def rate(t, y):
            x, p = np.r_[t, y[:m]], y[m:-1]
            return self.rate(x, p, push(x, p) if push else 0).full().ravel()

        def leaves(t, y):
            return self.margin(np.r_[t, y[:m]])

        leaves.terminal = True
        first, events = np.r_[x[1:], self.g(x) @ u, 0], leaves if guarded else None
        flown = solve_ivp(rate, (x[0], until), first, "DOP853", rtol=rtol, atol=rtol, events=events)
        y = flown.y[:, -1]
        x = np.r_[flown.t[-1], y[:m]]
        return x, np.linalg.solve(self.g(x), y[m:-1]), y[-1]

    def launch(self, rng, rapidity):
        while self.margin(x := rng.uniform(*self.box.T)) < 0.05:
            pass
        if "theta" in self.names and rng.random() < 0.5:
            x[2] = np.pi / 2
        g = self.g(x)
        observer = np.eye(self.n)[0] if g[0, 0] < -0.05 else -np.linalg.inv(g)[0]
        observer = observer / np.sqrt(-observer @ g @ observer)
        way = self.sideways(x, observer, self.heading(rng, x))
        return x, np.cosh(rapidity) * observer + np.sinh(rapidity) * way

    def heading(self, rng, x):
        sizes = np.maximum(abs(np.diag(self.g(x))), 1e-2 + (self.names[0] == "v"))
        w = rng.normal(size=self.n) / np.sqrt(sizes)
        w[0] = 0
        if "theta" in self.names and abs(x[2] - np.pi / 2) < 1e-9:
            w[2] = 0
        return w

    def sideways(self, x, u, w):
        g = self.g(x)
        w = w + (w @ g @ u) * u
        return w / np.sqrt(w @ g @ w)

    def engine(self, thrust, heading):
        return lambda x, p: thrust * self.sideways(x, np.linalg.solve(self.g(x), p), heading)

    def named(self, values, skip=0):
        return {k: float(v) for k, v in list(zip(self.names, values, strict=True))[skip:]}

    def config(self, start, end, twin):
        events = {"start": self.named(start), "end": self.named(end)}
        return {**self.keys, **events, "twins": {"twin": twin}}


def _log_uniform(rng, low, high):
    return np.exp(rng.uniform(np.log(low), np.log(high)))


def _falling(kind, world, rng):
    rapidity = rng.choice([rng.uniform(0, 0.7), rng.uniform(0, 2.5)], p=[0.75, 0.25])
    start, u = world.launch(rng, rapidity)
    span = _log_uniform(rng, *((3, 300) if kind == "free" else (20, 120)))
    end, _, tau = world.fly(start, u, start[0] + span)
    twin = {} if kind == "free" else {"geodesics": "all"}
    return world.config(start, end, twin), {"proper_time": tau}


def _rocket(kind, world, rng):
    """Three burns, each of its own heading and of at most 80% of the engine."""
    start, launched = world.launch(rng, rng.uniform(0, 0.6))
    span = _log_uniform(rng, 5, 60)
    engine = _log_uniform(rng, 0.3, 6) / span
    events, u, tau, fuel = [start], launched, 0, 0
    for share in np.sort(np.r_[rng.random(2), 1]):
        heading, thrust = world.heading(rng, events[-1]), engine * rng.uniform(0, 0.8)
        until = start[0] + share * span
        end, u, aged = world.fly(events[-1], u, until, world.engine(thrust, heading))
        events.append(end)
        tau, fuel = tau + aged, fuel + thrust * aged
        if world.margin(end) < 1e-6 or end[0] < until:  # the first coordinate may stop growing
            return _rocket(kind, world, rng)
    verb, quantity = GOALS[kind]
    twin = {
        verb: (chosen := {"time": world.names[0], "place": world.names[1]}.get(quantity, quantity)),
        "max_acceleration": engine,
        "start_velocity": world.named(launched / launched[0], 1),
    }
    if rng.random() < 0.7:
        twin["end_velocity"] = world.named(u / u[0], 1)
    if rng.random() < 0.3 and quantity != "fuel" and kind != "tight":
        twin["max_fuel"] = 1.1 * fuel
    if kind == "kicks":
        del twin["max_acceleration"]
    if kind == "farthest":  # a velocity in the coordinates would mean another one at another place
        twin.pop("end_velocity", None)
    if kind == "waypoint":  # as often an event as a place
        twin["via"] = [world.named(events[rng.integers(1, 3)], rng.integers(2))]
    config = world.config(start, end, twin)
    if chosen in world.names:
        config["end"][chosen] = "free"
    return config, {"proper_time": tau, "fuel": fuel, "time": end[0], "place": end[1]}


def witness(kind, world, rng):
    """A config, and the measures of one flight that satisfies it."""
    return (_falling if kind in FALLING else _rocket)(kind, world, rng)
