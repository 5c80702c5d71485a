"""Signals in words, tables and pictures: the round trip at 0.6 c, whose Doppler factor is 2."""

import json
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.colors import to_rgb
from PIL import Image
from test_report_figures import BACK, HOME, LINE, drawn, legend, line, marked
from test_report_folder import TRAVELLER, table

import twinopt
from twinopt.cli import main
from twinopt.report.text.answer import Line, answer

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")

CARDS = {"cards": {"from": "home", "to": "away", "at": [1, 3, 6, 9]}}
TRIP = {"metric": LINE, "start": HOME, "end": BACK, "signals": CARDS}
ROUND = TRIP | {"twins": {"home": {}, "away": TRAVELLER}}
ONE_WAY = TRIP | {"twins": {"home": {}, "away": {"end": {"x": 6}}}}


@pytest.fixture(scope="module")
def cards():
    return twinopt.run(ROUND)


def said(results):
    return " ".join(block.text for block in answer(results) if isinstance(block, Line))


def test_the_table_and_the_sentence(cards, tmp_path):
    twinopt.save(cards, tmp_path, formats=())
    rows = table(tmp_path, "signals")
    found = [[float(row[key]) for key in ("sent", "received", "frequency_ratio")] for row in rows]
    assert found == [[1, 2, 0.5], [3, 4.5, 2], [6, 6, 2], [9, 7.5, 2]]
    assert list(rows[0])[-1] == "basis" and {row["basis"] for row in rows} == {"proof"}
    assert "basis" not in (tmp_path / "signals.md").read_text("utf-8")
    assert "| frequency ratio |" in (tmp_path / "signals.md").read_text("utf-8")
    assert (
        "cards: away gets 4 of 4 flashes from home, at 0.5 to 2 times the frequency sent, "
        "and last sees the clock of home read 10.0000000."
    ) in said(cards)


def test_rays_run_at_45_degrees_in_the_colour_of_their_shift(cards):
    rays = [ray for ray in drawn(cards, "spacetime").lines if ray.get_label() == "ray"]
    for ray, sent in zip(rays, (1, 3, 6, 9), strict=True):
        x, t = ray.get_data()
        red, _, blue = to_rgb(ray.get_color())
        assert t - x == pytest.approx(sent) and (red > blue) == (sent == 1)


def test_the_clock_as_seen_and_the_shift(cards):
    own, seen = line(drawn(cards, "seen"), "away sees home").get_data()
    assert seen == pytest.approx(np.maximum(own / 2, 2 * own - 6)) and own[-1] == pytest.approx(8)
    own, ratio = line(drawn(cards, "shift"), "away sees home").get_data()
    assert ratio == pytest.approx(np.where(own < 4 + 1e-6, 0.5, 2))
    # The line is of the whole trip, with its step at the turn, however few the flashes are.
    assert (own[0], own[ratio > 1][0], own[-1]) == pytest.approx((0, 4, 8), abs=0.01)


def test_each_point_of_a_sweep_has_its_whole_curve():
    twins = {"home": {}, "away": {"legs": [{"thrust": {"x": "a"}, "for": 1}]}}
    signals = {"news": {"from": "home", "to": "away", "at": [0.1]}}
    results = twinopt.run(TRIP | {"twins": twins, "signals": signals, "sweep": {"a": [1, 2]}})
    own, ratio = line(drawn(results, "shift"), "away sees home, a = 2").get_data()
    assert ratio == pytest.approx(np.exp(-2 * own)) and own[-1] == pytest.approx(1, abs=1e-4)


def test_a_long_flight_does_not_hide_the_light():
    """A rocket of unit thrust sees the flash sent at s shifted by 1 - s, and none sent after 1."""
    twins = {"home": {"end": {"t": 5, "x": 0}}, "away": {"legs": [{"thrust": {"x": 1}, "for": 20}]}}
    signals = {"news": {"from": "home", "to": "away", "at": [0.5, 0.9]}}
    results = twinopt.run(TRIP | {"twins": twins, "signals": signals})
    assert drawn(results, "spacetime").get_ylim()[1] < 10
    own, ratio = line(drawn(results, "shift"), "away sees home").get_data()
    assert ratio == pytest.approx(np.exp(-own), rel=1e-5) and len(own) > 40


def test_nothing_is_seen_after_the_senders_flight_has_been():
    twins = {"home": {"end": {"t": 4}}, "away": {"start": {"x": 1}, "end": {"x": 1}}}
    own, seen = line(
        drawn(twinopt.run(TRIP | {"twins": twins}), "seen"), "away sees home"
    ).get_data()
    assert seen == pytest.approx(own - 1, abs=1e-8) and own[-1] == pytest.approx(5)


def test_light_that_does_not_arrive_is_told_and_marked():
    results = twinopt.run(ONE_WAY)
    assert "gets 2 of 4 flashes" in said(results) and "read 4.0000000." in said(results)
    assert "the flash sent at 6 and 1 more never arrive: " in said(results)
    ax = drawn(results, "spacetime")
    assert "flash that does not arrive" in legend(ax)
    assert marked(ax, "o")[-2:] == pytest.approx(np.array([[0, 6], [0, 9]]))


def test_a_failed_flash_fails_the_run_and_a_lost_one_does_not(cards, tmp_path, monkeypatch):
    (config := tmp_path / "trip.yaml").write_text(json.dumps(ONE_WAY))
    command = ["run", str(config), "--out", str(tmp_path), "--no-plots"]
    assert main(command) == 0
    failed = replace(cards, signals=(replace(cards.signals[0], status="failed"),))
    monkeypatch.setattr("twinopt.study.sweep.run_study", lambda *_, **__: failed)
    assert main(command) == 1


def test_flashes_travel_in_the_animation(cards, tmp_path):
    twinopt.save(cards, tmp_path, formats=(), animate=True)
    heights = []
    with Image.open(tmp_path / "flight.gif") as gif:
        for frame in (0, 8, 12):
            gif.seek(frame)
            is_red = np.abs(np.asarray(gif.convert("RGB"), int) - [0xE6, 0x55, 0x3A]).sum(2) < 30
            heights.append(np.nonzero(is_red)[0])
    assert not len(heights[0]) and heights[1].mean() > heights[2].mean()
