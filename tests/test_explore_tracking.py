"""The estimates that follow a pointer, against closed forms and cold solves."""

import numpy as np
import pytest

from twinopt.config.reader import read_text
from twinopt.config.scenario import Scenario
from twinopt.explore.assets import gallery
from twinopt.problem.worldline import trajectory_of
from twinopt.solvers.two_event.tracking import ACCURACY, estimate
from twinopt.study.outcomes import answers

FLAT = """
metric: minkowski
sweep: {T: [0], Y: [0]}
start: {t: 0, x: 0, y: 0, z: 0}
end: {t: T, x: 3, y: Y, z: 0}
twins: {free: {}}
"""


@pytest.fixture(autouse=True)
def quiet():
    with np.errstate(all="ignore"):
        yield


def solved(twin, *p):
    ((_, (outcome,)),) = answers(twin, np.array([p], float), None)
    return outcome


def tracked(twin, points):
    last = trajectory_of(solved(twin, *points[0]).worldline)
    for p in points[1:]:
        last = estimate(twin.problem(np.array([p], float)), last)
    return last


@pytest.mark.parametrize("example", ["black_hole_rockets", "wormhole_rockets"])
def test_an_estimate_is_as_accurate_as_it_claims(example):
    config = read_text(next(e["text"] for e in gallery() if e["name"] == example)).data
    config["end"]["phi"], config["sweep"] = "angle", {"angle": ["0"]}
    for twin in Scenario(config).plans.values():
        found, cold = tracked(twin, np.linspace([-0.8], [-0.3], 6)), solved(twin, -0.3)
        ages = found.at.proper_time[-1], found.lag
        assert ages == pytest.approx((cold.proper_time, cold.lag), rel=ACCURACY)
        assert found.fuel == pytest.approx(cold.fuel, rel=1e-4)


def test_there_is_no_estimate_where_there_is_no_path():
    free = Scenario(read_text(FLAT).data).plans["free"]
    assert tracked(free, [(4, 0), (5, 0)]).at.proper_time[-1] == pytest.approx(4)
    for time in (3, 2.9, 0, -5):
        assert tracked(free, [(4, 0), (time, 0)]) is None


def test_a_symmetry_that_a_move_breaks_is_not_assumed():
    free = Scenario(read_text(FLAT).data).plans["free"]
    found = tracked(free, [(12, 0), (13, 0), (13, 4)])
    assert found is None or found.at.proper_time[-1] == pytest.approx(12)
