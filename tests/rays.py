"""Random rays of light, flown by SciPy: the tightest witnesses against a false `no_path`."""

from dataclasses import replace

import casadi as ca
import numpy as np
from scipy.integrate import solve_ivp

from twinopt.config import metrics
from twinopt.config.scenario import load
from twinopt.verify import causality


def posed(metric, start, end, twin=None, **parameters):
    """The Problem of one twin."""
    names = (metrics.built_in(metric) if isinstance(metric, str) else metric)["coordinates"]
    events = {k: dict(zip(names, x, strict=True)) for k, x in (("start", start), ("end", end))}
    config = {"metric": metric, "parameters": parameters, "twins": {"a": twin or {}}, **events}
    (scenario,) = load(config).scenarios.values()
    return scenario.plans["a"].problem(np.empty((1, 0)))


def ray_end(space, start, rng, duration):
    """Where a ray in a random direction is after some time, or as it nears the chart's edge. It
    obeys Hamilton's equations for H = g^ab k_a k_b/2."""
    n, k = space.dimension, ca.SX.sym("k", space.dimension)
    energy = ca.bilin(ca.inv(space.g), k, k) / 2
    flow = ca.vertcat(ca.gradient(energy, k), -ca.gradient(energy, space.x))
    slope = ca.Function("slope", [ca.vertcat(space.x, k)], [flow])
    g = space.metric(start, np.empty(0))
    values, axes = np.linalg.eigh(g)
    aim = rng.normal(size=n - 1)
    wave = axes @ (np.append(1, aim / np.linalg.norm(aim)) / np.sqrt(np.abs(values)))

    def ends(_, y):
        largest = np.abs(space.metric(y[:n], np.empty(0))).max()
        inside = space.margins(y[:n], np.empty(0)).min(initial=1) - 1e-2
        return min(start[0] + duration - y[0], inside, 1e4 - largest, 1e3 - np.abs(y[n:]).max())

    ends.terminal = True
    first = np.append(start, g @ wave / wave[0])
    flown = solve_ivp(
        lambda _, y: slope(y).full().ravel(), (0, 20 * duration), first, "DOP853",
        events=ends, rtol=1e-9, atol=1e-11,
    )  # fmt: skip
    return flown.y[:n, -1]


def verdicts(problem, rng, duration, shares):
    """What is claimed of a random ray's ends, with these shares of its time added. With the given
    winding and with any, as a pair for each share."""
    start, space = problem.start[0], problem.spacetime
    end, found = ray_end(space, start, rng, duration), []
    for share in shares:
        moved = end + share * abs(end[0] - start[0]) * np.eye(len(end))[0]
        trips = (replace(problem, end=moved[None], any_winding=free) for free in (False, True))
        found.append([causality.obstruction(trip, causality.paths_of(trip)) for trip in trips])
    return found
