"""Twins whose problems wait for other twins' flights."""

import math

import numpy as np
import pytest
from studies import LINE

import twinopt
from twinopt.config.scenario import load
from twinopt.study import dependencies
from twinopt.study.outcomes import problem_at

PILOT = {"start_velocity": {"x": 0.5}, "legs": [{"until": "t >= 4"}]}
TRIP = {"metric": LINE, "start": {"t": 0, "x": 0}}


def test_a_plan_solves_nothing_and_the_study_supplies_the_leader():
    study = load(TRIP | {"end": "pilot", "twins": {"free": {}, "pilot": PILOT}})
    free, pilot = study.scenarios["study"].plans.values()
    p = np.empty((1, 0))
    assert np.isnan(free.problem(p).end).all() and not dependencies.arrivals(pilot)
    assert problem_at(free, p).end[0] == pytest.approx([4, 2])
    (arrival,) = dependencies.arrivals(pilot).values()
    assert arrival.proper_time == pytest.approx(math.sqrt(12))


def test_a_twin_may_match_one_whose_end_a_third_sets():
    best = {"maximise": "proper_time", "match": "free", "end": {"t": 2, "x": 1}}
    best |= {"max_acceleration": 1}
    twins = {"best": best, "free": {"end": "pilot"}, "pilot": PILOT}
    assert twinopt.run(TRIP | {"twins": twins})["best"].proper_time == pytest.approx(math.sqrt(3))
    twins["pilot"] = PILOT | {"start_velocity": {"x": "v"}}
    row = twinopt.run(TRIP | {"twins": twins, "sweep": {"v": [0.5, 2]}}).select("best")[1]
    assert row.reason == "bad_point" and "'pilot', whose flight sets it" in row.message
