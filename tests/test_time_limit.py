"""The time limit holds wherever the time goes. The clock here counts work, not seconds."""

from types import SimpleNamespace

import casadi as ca
import numpy as np
import pytest
from launches import fly

import twinopt
from twinopt import interrupts
from twinopt.numerics import graph
from twinopt.numerics.kernel import Kernel
from twinopt.solvers.two_event import census

START = {"t": 0, "r": 10, "theta": "pi/2", "phi": 0}
END = {"t": 30, "r": 10, "theta": "pi/2", "phi": 0.8}


@pytest.fixture
def clock(monkeypatch):
    """Each kernel takes a second to compile. `began` is when the first deadline was set."""
    clock, build = SimpleNamespace(now=0, began=None), Kernel.__init__

    def compiling(self, *arguments, **options):
        build(self, *arguments, **options)
        clock.now += 1

    def monotonic():
        clock.began = clock.now if clock.began is None else clock.began
        return clock.now

    monkeypatch.setattr(Kernel, "__init__", compiling)
    monkeypatch.setattr(interrupts, "time", SimpleNamespace(monotonic=monotonic))
    return clock


def test_200_legs_stop_while_they_are_compiled(clock):
    legs = ", ".join(f"{{thrust: {{x: tau^{1 + i / 1000}}}, for: 0.01}}" for i in range(200))
    row = fly("minkowski", (0, 0, 0, 0), legs, settings={"time_limit": 5.5})
    assert row.reason == "time_limit"
    assert clock.now - clock.began == 6


@pytest.mark.parametrize("limit", [0.5, 3.5])
@pytest.mark.parametrize(
    ("mass", "twin"),
    [
        (1.011, {}),
        (1.012, {"geodesics": "all"}),
        (1.013, {"maximise": "proper_time", "max_acceleration": 0.2}),
        (1.014, {"path": {"phi": "0.8*t/30"}}),
    ],
)
def test_every_kind_of_twin_stops_while_it_is_compiled(clock, mass, twin, limit):
    settings = {"parameters": {"M": mass + limit / 1e4}, "time_limit": limit}  # a new metric
    (row,) = twinopt.solve("schwarzschild", START, END, {"a": twin}, **settings)
    assert row.reason == "time_limit"
    assert clock.now - clock.began == limit + 0.5


def test_a_census_out_of_time_may_still_compile_what_describes_its_paths(clock, monkeypatch):
    def then_late(self, shoot=census._Survey.shoot):
        clock.now += 1e6
        shoot(self)

    monkeypatch.setattr(census._Survey, "shoot", then_late)
    settings = {"parameters": {"M": 1.015}, "time_limit": 1e3}
    (row,) = twinopt.solve("schwarzschild", START, END, {"a": {"geodesics": "all"}}, **settings)
    assert row.status == "solved"
    assert "the time limit cut the search short" in row.message


def test_long_evaluations_and_walks_of_a_graph_can_be_stopped():
    x = ca.SX.sym("x")
    kernel = Kernel([x], [ca.sin(x)])
    for work in (lambda: kernel(np.zeros((10_000, 1))), lambda: graph.rounding(ca.sin(x), x)):
        with pytest.raises(interrupts.Cancelled), interrupts.cancellable(lambda: True):
            work()
