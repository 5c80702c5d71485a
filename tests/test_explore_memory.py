"""The page's workers hold on to nothing from the moves before the latest."""

import gc

from twinopt.explore import cold, live
from twinopt.explore.request import Choice, Request
from twinopt.problem.outcome import Outcome

TRIP = """
metric: {coordinates: [t, x], line_element: -dt^2 + dx^2}
parameters: {v: %s}
start: {t: 0, x: 0}
end: leader
twins:
  leader: {start_velocity: {x: v}, legs: [{for: 1}]}
  follower: {}
signals: {news: {from: leader, to: follower, at: 0.5}}
"""


def outcomes_after(speeds):
    for speed in speeds:
        text = TRIP % speed
        for job in live.move(Request(tab="", serial=0, action="drag", text=text)).jobs:
            assert live.confirm(Choice(text), cold.solve(Choice(text), job))
    gc.collect()
    return sum(type(each) is Outcome for each in gc.get_objects())


def test_more_moves_keep_no_more_outcomes(monkeypatch):
    monkeypatch.setattr(live, "_MOVE_TIME", float("inf"))
    monkeypatch.setattr("twinopt.explore.warm.TIME_LIMIT", float("inf"))
    few = outcomes_after([0.1, 0.2])
    assert 0 < outcomes_after([0.3, 0.4, 0.5, 0.6]) <= few
