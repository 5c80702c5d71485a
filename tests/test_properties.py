"""Seeded properties of what is claimed. `benchmarks/flights_properties.py` tries them at length."""

import numpy as np
import pytest
from properties import difference, with_idle_limit, with_period_moved, with_twin

import twinopt

RING = {"coordinates": ["t", "x", "phi"], "periodic": {"phi": "2*pi"}}
ELEMENTS = [
    "-dt^2 + dx^2 + dphi^2",
    "-(1 + x^2/50)*dt^2 + dx^2 + (1 + x^2)*dphi^2",
    "-dt^2 + (1 + t/4)^2*(dx^2 + dphi^2)",
    "-dt^2 + (dx - 1.5*sin(t)*dt)^2 + (2 + cos(t))*dphi^2",  # for a while, nothing can move back
]
GOALS = [{"maximise": "proper_time"}, {"minimise": "fuel"}, {"minimise": "t"}, {"maximise": "x"}]


def solved(config):
    return twinopt.run(config)[0]


def witnessed(seed):
    """An optimised twin's config, and a flight of two random burns that is within its limits."""
    rng = np.random.default_rng(seed)
    metric = RING | {"line_element": ELEMENTS[seed % len(ELEMENTS)]}
    config = {"metric": metric, "start": {"t": 0, "x": 0.5, "phi": 6}}
    thrusts = rng.uniform(-0.3, 0.3, (2, 2))
    legs = [{"thrust": {"x": x, "phi": phi}, "for": 2} for x, phi in thrusts.tolist()]
    flown = solved(config | {"twins": {"twin": {"legs": legs}}})
    goal, end = GOALS[(seed + seed // len(GOALS)) % len(GOALS)], dict(flown.end)
    end["phi"] %= 2 * np.pi
    twin = goal | {"max_acceleration": 1.01 * flown.peak_acceleration, "start_velocity": "rest"}
    end |= {name: "free" for name in goal.values() if name in end}
    return config | {"end": end, "twins": {"twin": twin}}, flown, rng


def assert_no_worse(row, flown, twin):
    assert row.status == "solved", row.message
    witness = {"proper_time": flown.proper_time, "fuel": flown.fuel, **flown.end}[row.objective]
    gain = (row.objective_value - witness) * (1 if "maximise" in twin else -1)
    assert gain >= -row.objective_error


@pytest.mark.parametrize("seed", [0, 2, 5, 7])
def test_a_limit_that_does_not_bind_changes_nothing(seed):
    config, flown, rng = witnessed(seed)
    assert_no_worse(row := solved(config), flown, config["twins"]["twin"])
    assert difference(row, solved(with_idle_limit(config, row, rng))) is None


@pytest.mark.parametrize("seed", [3, 6, 8])
def test_a_path_is_found_beside_a_witness_at_the_limits(seed):
    config, flown, _ = witnessed(seed)
    limits = {"max_fuel": 1.001 * flown.fuel, "max_proper_time": 1.001 * flown.proper_time}
    assert solved(with_twin(config, **limits)).status == "solved"


@pytest.mark.parametrize(
    "twin",
    [
        {"winding": 1},
        {"winding": 1, "acceleration": {"x": 0.01}},
        {"winding": 1, "geodesics": "all"},
        {"geodesics": "all"},
        {"path": {"x": 0.5, "phi": "6 + (2*pi - 5)*t/4"}},
        {"winding": 1, "through": [{"t": 2, "x": 0.7}]},
        {"winding": 1, "maximise": "proper_time", "keep": ["phi >= 5.9"]},
        {"winding": 1, "maximise": "proper_time", "via": [{"t": 2, "x": 0.7, "phi": 0.2}]},
        {"maximise": "proper_time", "max_acceleration": 1, "start_velocity": "rest"},
    ],
    ids=lambda twin: "-".join(twin),
)
def test_a_period_added_to_the_end_and_taken_from_its_winding_changes_nothing(twin):
    events = {"start": {"t": 0, "x": 0.5, "phi": 6}, "end": {"t": 4, "x": 0.5, "phi": 1}}
    config = {"metric": RING | {"line_element": ELEMENTS[1]}, **events, "twins": {"twin": twin}}
    laps = int(np.random.default_rng(len(str(twin))).choice([-2, -1, 1, 2]))
    assert (row := solved(config)).status == "solved", row.message
    assert difference(row, solved(with_period_moved(config, laps))) is None
