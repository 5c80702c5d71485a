"""Nothing depends on units or origin: each coordinate is stretched, and time is shifted."""

from functools import cache

import numpy as np
import pytest

import twinopt

NAMES = ("t", "r", "theta", "phi")
# Kerr, in k_t, k_r, ... times Boyer and Lindquist's coordinates, and k times their lengths.
KERR = {
    "coordinates": list(NAMES),
    "definitions": {
        "R": "r/k_r",
        "S": "sin(theta/k_theta)^2",
        "Sigma": "R^2 + 0.64*(1 - S)",
        "Delta": "R^2 - 2*R + 0.64",
    },
    "line_element": "k^2*(-Delta/Sigma*(dt/k_t - 0.8*S*dphi/k_phi)^2"
    " + S/Sigma*((R^2 + 0.64)*dphi/k_phi - 0.8*dt/k_t)^2"
    " + Sigma/Delta*(dr/k_r)^2 + Sigma*(dtheta/k_theta)^2)",
    "periodic": {"phi": "2*pi*k_phi"},
    "domain": ["R > 1.6"],
}
ENGINE = {"max_acceleration": "0.05/k", "start_velocity": "rest"}
TWINS = {
    "free": {},
    "census": {"geodesics": "all"},
    "prescribed": {"acceleration": {"r": "0.01*k_r/k^2*cos((t - t0)/k_t/5)"}},
    "given": {
        "path": {
            "r": "k_r*(8 + (t - t0)/k_t/20)",
            "theta": "k_theta*(1.2 + (t - t0)/k_t/100)",
            "phi": "k_phi*(t - t0)/k_t/40",
        }
    },
    "launched": {
        "start_velocity": {"phi": "0.04*k_phi/k_t"},
        "legs": [{"thrust": {"r": "0.02/k"}, "until": "r >= 9*k_r"}, {"for": "5*k"}],
    },
    "eldest": {"maximise": "proper_time", **ENGINE},
    "youngest": {"minimise": "proper_time", **ENGINE},
    "least_fuel": {"minimise": "fuel", **ENGINE},
}


@cache
def ages(kind, seed):
    rng = np.random.default_rng([seed, list(TWINS).index(kind)])
    k, *stretch = 10 ** rng.uniform(-6, 15, 5) if seed else np.ones(5)
    shift = [rng.uniform(-1000, 1000) * bool(seed), 0, 0, 0]
    start, end = (np.add([(0, 8, 1.2, 0), (20, 9, 1.4, 0.5)], shift) * stretch).tolist()
    parameters = {f"k_{name}": size for name, size in zip(NAMES, stretch, strict=True)}
    parameters |= {"k": k} | ({"t0": start[0]} if kind in ("prescribed", "given") else {})
    events = [dict(zip(NAMES, event, strict=True)) for event in (start, end)]
    rows = twinopt.solve(KERR, *events, {kind: TWINS[kind]}, parameters=parameters)
    return [row.status for row in rows], [(row.proper_time or 0) / k for row in rows]


@pytest.mark.parametrize(
    ("kind", "seed"), [*((kind, 1) for kind in TWINS), ("free", 2), ("free", 3)]
)
def test_statuses_and_ages_do_not_depend_on_units(kind, seed):
    statuses, expected = ages(kind, 0)
    assert statuses == ["solved"] * len(statuses)
    assert ages(kind, seed) == (statuses, pytest.approx(expected, rel=1e-9))
