"""Spacetimes and problems built directly, for the tests of charts and units."""

import numpy as np

from twinopt.config.setting import Setting
from twinopt.problem.problem import Limits, Mission, Objective, TwoEvent

EQUATOR, NO_P = np.pi / 2, np.empty(0)


def line_element(text, coordinates="t r theta phi", period="2*pi"):
    periodic = {"phi": period} if "phi" in coordinates else {}
    return {"coordinates": coordinates.split(), "line_element": text, "periodic": periodic}


SPHERICAL = line_element("-dt^2 + dr^2 + r^2*(dtheta^2 + sin(theta)^2*dphi^2)")
POLAR = line_element("-dt^2 + dr^2 + r^2*dphi^2", "t r phi")


def spacetime(metric, **parameters):
    config = {"metric": metric, "parameters": parameters}
    return Setting({**config, "start": {"": 0}, "end": {"": 0}, "twins": {"": {}}}).spacetime


def between(space, start, end, turns=0, **own):
    """For one pair of events, or for rows of them."""
    start, end = np.broadcast_arrays(*(np.atleast_2d(x).astype(float) for x in (start, end)))
    wound = np.zeros(start.shape)
    wound[:, -1] = turns
    return TwoEvent(space, np.empty((len(start), 0)), start, end, wound, 1e-9, **own)


def mission(space, start, end, turns=None, **own):
    eldest = {"objective": Objective("proper_time", True), "limits": Limits(1.0)}
    events = between(space, start, end, turns or 0, any_winding=turns is None)
    return events.posed_as(Mission, **eldest | own)


def cartesian(x):
    """Of events (..., 4) in spherical coordinates."""
    r, theta, phi = np.moveaxis(x, -1, 0)[1:]
    parts = [np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)]
    return np.stack([r * part for part in parts], -1)


def cartesian_rate(x, v):
    return cartesian(x + 1e-30j * v).imag / 1e-30
