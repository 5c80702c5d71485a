"""The `signals` key: in sweeps, at its limits, and at fault."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from studies import LINE

import twinopt

CARDS = {"from": "away", "to": "home", "every": 1}


def run(cards=CARDS, executor=None, **settings):
    twins = {"home": {}, "away": {"path": {"x": "v*(5 - abs(t - 5))"}}}
    settings = {"parameters": {"v": 0.8}, "signals": {"cards": cards}, **settings}
    events = {"t": 0, "x": 0}, {"t": 10, "x": 0}
    return twinopt.solve(LINE, *events, twins, executor=executor, **settings)


def test_signals_follow_a_sweep():
    sweep, cards = {"v": [0.6, 0.8, 1.5], "gap": [1, 2.5]}, {**CARDS, "every": "gap"}
    results = run(cards, sweep=sweep)
    for v, gap, count in (0.6, 1, 8), (0.6, 2.5, 3), (0.8, 1, 6), (0.8, 2.5, 2):
        signals = results.select(at={"v": v, "gap": gap}).signals
        assert [s.sent for s in signals] == pytest.approx(gap * np.arange(1, count + 1))
        assert signals[0].received == pytest.approx(gap * np.sqrt((1 + v) / (1 - v)))
    too_fast = results.select(at={"v": 1.5}).signals
    assert [s.message for s in too_fast] == 2 * ["'away' has no path"]
    assert {(s.status, s.reason, s.sent) for s in too_fast} == {("no_path", "spacelike", None)}
    with ThreadPoolExecutor(2) as pool:
        assert run(cards, pool, sweep=sweep).signals == results.signals


def test_readings_keep_their_order_and_the_time_unit():
    signals = run({"from": "away", "to": "home", "at": [2, 1, 2]}, time_unit=2).signals
    assert isinstance(signals[0], twinopt.Signal)
    assert [(s.sent, round(s.received, 9)) for s in signals] == [(1, 3), (0.5, 1.5), (1, 3)]
    assert signals[0].ray[[0, -1]] == pytest.approx(np.array([[10 / 3, 8 / 3], [6, 0]]))


@pytest.mark.parametrize(
    ("every", "status", "words"),
    [(1e-9, "failed", "limit of 2000"), (7, "no_path", "before her first flash")],
)
def test_too_many_flashes_or_none_make_one_row(every, status, words):
    results = run({**CARDS, "every": every})
    (signal,) = results.signals
    assert signal.status == status and words in signal.message
    assert [row.status for row in results] == ["solved", "solved"]


def test_a_bad_period_at_one_point_spoils_no_other():
    signals = run({**CARDS, "every": "gap"}, sweep={"gap": [-1, 4]}).signals
    assert [s.reason for s in signals] == ["bad_point", None]


@pytest.mark.parametrize(
    ("cards", "words"),
    [
        ({**CARDS, "from": "awya"}, "cards.from.*away"),
        ({**CARDS, "to": "away"}, "cards.to.*herself"),
        ({"from": "away", "every": 1}, "to"),
        ({"from": "away", "to": "home"}, "either 'every"),
        ({**CARDS, "at": [1]}, "either 'every"),
        ({**CARDS, "every": 0}, "cards.every.*positive"),
        ({**CARDS, "every": "1/0"}, "cards.every"),
        ({**CARDS, "every": "t"}, "cards.every: "),
        ({**CARDS, "every": [1, 2]}, "cards.every"),
        ({"from": "away", "to": "home", "at": [1, -1]}, "cards.at.*negative"),
        ({"from": "away", "to": "home", "at": []}, "found 0 flashes"),
        ({"from": "away", "to": "home", "at": 2001 * [1]}, "limit of 2000"),
        ("away", "signals.cards"),
    ],
)
def test_a_signal_at_fault_is_refused(cards, words):
    with pytest.raises(twinopt.ConfigError, match=words):
        run(cards)


def test_a_sweep_of_too_many_signals_is_refused():
    with pytest.raises(twinopt.ConfigError, match="limit of 10000"):
        run(sweep={"v": {"from": 0, "to": 0.9, "count": 10_001}})
