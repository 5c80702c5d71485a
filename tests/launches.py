"""A short way to launch one twin, and the closed forms that several tests of launches share."""

import numpy as np
import pytest
import yaml

import twinopt
from twinopt.config.metrics import built_in


def launch(metric, start, legs, velocity=None, twins=None, settings=None, **parameters):
    """The rows of the twin "a", whose legs are typed as in a config, and of any other twins."""
    names = (built_in(metric) if isinstance(metric, str) else metric)["coordinates"]
    twin = {} if velocity is None else {"start_velocity": velocity}
    twin |= {"legs": yaml.load(f"[{legs}]", yaml.BaseLoader)} if legs else {}
    event, twins = dict(zip(names, start, strict=True)), {"a": twin, **(twins or {})}
    return twinopt.solve(metric, event, twins=twins, parameters=parameters, **(settings or {}))


def fly(*arguments, **parameters):
    (row,) = launch(*arguments, **parameters)
    return row


def assert_ends(row, rel=1e-9, **event):
    assert row.status == "solved", row.message
    assert {name: row.end[name] for name in event} == pytest.approx(event, rel=rel, abs=0)


def fall(top, r):
    """The proper time from rest at `top` down to r, for M = 1: a cycloid."""
    angle = np.arccos(2 * r / top - 1)
    return np.sqrt(top**3 / 8) * (angle + np.sin(angle))


def kerr_constants(a, samples):
    """Energy, angular momentum, Carter's constant and u.u in Boyer-Lindquist's chart, for M = 1."""
    (_, r, theta, _), (dt, dr, dtheta, dphi) = samples.position.T, samples.four_velocity.T
    sigma, sin2 = r**2 + (a * np.cos(theta)) ** 2, np.sin(theta) ** 2
    dragged = 2 * r / sigma * (dt - a * sin2 * dphi)
    energy, momentum = dt - dragged, sin2 * ((r**2 + a**2) * dphi - a * dragged)
    carter = (sigma * dtheta) ** 2 + (1 - sin2) * (a**2 * (1 - energy**2) + momentum**2 / sin2)
    norm = momentum * dphi - energy * dt + sigma * (dtheta**2 + dr**2 / (r**2 - 2 * r + a**2))
    return np.array([energy, momentum, carter, norm])
