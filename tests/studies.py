"""Short ways to state the trips that many tests share."""

import numpy as np
from textbook import coordinates_of

import twinopt

EQUATOR = np.pi / 2
LINE = {"coordinates": ["t", "x"], "line_element": "-dt^2 + dx^2"}
ADS = {"coordinates": ["t", "x"], "line_element": "-(1 + x^2)*dt^2 + dx^2/(1 + x^2)"}


def rows(metric, start, end, twin=None, sweep=None, options=None, **parameters):
    """The rows of one twin, between events given as tuples."""
    names = coordinates_of(metric) if isinstance(metric, str) else metric["coordinates"]
    events = [dict(zip(names, event, strict=True)) for event in (start, end)]
    settings = {"parameters": parameters, "sweep": sweep, **(options or {})}
    return twinopt.solve(metric, *events, {"a": twin or {}}, **settings)


def one(*arguments, **parameters):
    (row,) = rows(*arguments, **parameters)
    return row


def assert_ages(row, exact, slack=1e-14):
    """Solved, within its stated error, which is within 1e-9. `slack` is the reference's own."""
    assert row.status == "solved", row.message
    assert abs(row.proper_time - exact) <= row.error + slack * exact
    assert row.error <= 1e-9 * row.proper_time


def figure5(a0="a0", M=1, **settings):
    """The short-way pilot of the paper's figure 5a, with every length times M."""
    return {
        "metric": "eddington_finkelstein",
        "parameters": {"M": M, "T": "2*pi*0.55*sqrt(6^3)*M"},
        "start": {"v": 0, "r": "6*M", "theta": "pi/2", "phi": "pi/2"},
        "end": {"v": "T", "r": "4*M", "theta": "pi/2", "phi": "-pi/4"},
        "twins": {"pilot": {"acceleration": {"r": f"{a0}/M*(4/T*abs(v - T/2) - 1)"}}},
        **settings,
    }
