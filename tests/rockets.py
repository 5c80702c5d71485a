"""Optimised twins in few words, and the closed forms that they are held to."""

import numpy as np
from scipy.optimize import brentq

import twinopt

PLANE = {"coordinates": ["t", "x", "y"], "line_element": "-dt^2 + dx^2 + dy^2"}
POLAR = {
    "coordinates": ["t", "r", "theta", "phi"],
    "line_element": "-dt^2 + dr^2 + r^2*(dtheta^2 + sin(theta)^2*dphi^2)",
    "periodic": {"phi": "2*pi"},
    "domain": ["r > 0"],
}
NAMES = {
    "minkowski": "t x y z",
    "morris_thorne": "t l theta phi",
    "eddington_finkelstein": "v r theta phi",
    "flrw": "t x y z",
}
REST = {"start_velocity": "rest", "end_velocity": "rest"}
ELDEST, YOUNGEST = {"maximise": "proper_time"}, {"minimise": "proper_time"}


def best(metric, start, end, twin, parameters=None, **limits):
    if isinstance(metric, str):
        names = NAMES.get(metric, "t r theta phi").split()
    else:
        names = metric["coordinates"]
    events = [dict(zip(names, event, strict=True)) for event in (start, end)]
    (row,) = twinopt.solve(metric, *events, {"best": twin | limits}, parameters=parameters or {})
    return row


def assert_ages(row, exact, slack=1e-13):
    """Solved, within its stated error, which is within 1e-9. `slack` is the reference's own."""
    assert row.status == "solved", row.message
    assert abs(row.proper_time - exact) <= row.error + slack * exact
    assert row.error <= 1e-9 * exact


def burn_coast_brake(duration, distance, engine):
    """Proper time, the burns' length and the fuel, from rest to rest along a straight line."""

    def overshoot(rapidity):
        coast = duration - 2 * np.sinh(rapidity) / engine
        return 4 * np.sinh(rapidity / 2) ** 2 / engine + coast * np.tanh(rapidity) - distance

    rapidity = brentq(overshoot, 0, np.arcsinh(engine * duration / 2), xtol=1e-300, rtol=1e-15)
    burn = np.sinh(rapidity) / engine
    return 2 * rapidity / engine + (duration - 2 * burn) / np.cosh(rapidity), burn, 2 * rapidity
