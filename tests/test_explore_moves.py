"""What a move does to the config and to the picture, with both workers' calls made here."""

import json
from importlib import resources
from pathlib import Path

import numpy as np
import pytest

import twinopt
from twinopt.config.reader import read_text
from twinopt.explore import cold, live, warm
from twinopt.explore.assets import gallery
from twinopt.explore.request import Request
from twinopt.study.outcomes import answers

CONFIGS = sorted((Path(__file__).parent.parent / "configs").glob("*.yaml"))
EXAMPLES = {example["name"]: example["text"] for example in gallery()}
FLAT = """\
title: Ünïcode 🚀  # comes before what is rewritten
metric: {coordinates: [t, x], line_element: -dt^2 + dx^2}
parameters:
  T: 10*year  # the whole trip
  k: 0.5  # a share, 0.1 to 0.9
start: {t: 0, x: 0}
end: {t: T, x: "2*ly"}  # here
twins:
  free: {}
  late: {end: {t: 20*year, x: k*ly}}
time_unit: year
"""
GODEL = """\
metric: godel
parameters: {omega: 1}
start: {t: 0, x: 0, y: 0, z: 0}
twins: {free: {start_velocity: {x: 0.95}, legs: [{for: 3}]}}
"""


class Page:
    def __init__(self, text, **choice):
        self.state = {"text": text, **choice}
        self.ask("open")

    def _take(self, update):
        self.update, self.answer = update, json.loads(update.message)
        self.state |= {key: self.answer[key] for key in ("text", "picks") if key in self.answer}
        self.picture = self.answer.get("picture")
        return self

    def ask(self, action, **request):
        request = Request(tab="", serial=0, action=action, **self.state | request)
        return self._take(live.move(request))

    def settle(self):
        asked = self.ask("settle").update
        for job in asked.jobs:
            self._take(live.confirm(asked.choice, cold.solve(asked.choice, job)))
        return self

    def twin(self, name):
        return next(twin for twin in self.picture["twins"] if twin["name"] == name)

    def part(self, kind, name):
        return next(part for part in self.picture[kind] if part["id"] == name)


@pytest.fixture(autouse=True)
def unhurried(monkeypatch):
    monkeypatch.setattr(live, "_MOVE_TIME", np.inf)
    monkeypatch.setattr(warm, "TIME_LIMIT", np.inf)


def test_a_drag_rewrites_only_numbers_and_keeps_their_units():
    page = Page(FLAT).settle().ask("drag", target="reunion", to=(3, 5))
    assert page.state["text"] == FLAT.replace("10*year", "5*year").replace("2*ly", "3*ly")
    assert float(page.twin("free")["age"]) == 4


def test_a_moved_twin_is_provisional_until_the_cold_solve_and_the_others_stand():
    page = Page(FLAT).settle().ask("slide", target="k", to=(0.8, 0))
    assert [page.twin(name)["state"] for name in ("free", "late")] == ["confirmed", "provisional"]
    assert page.update.jobs == ("late",)
    assert page.picture["headline"].startswith("late is 10.18")
    assert page.settle().twin("late")["state"] == "confirmed"
    assert float(page.twin("late")["age"]) == pytest.approx(np.sqrt(400 - 0.64), abs=1e-7)
    slider = page.part("sliders", "k")
    assert [slider[key] for key in ("about", "low", "high")] == pytest.approx(["a share", 0.1, 0.9])


def test_an_old_answer_never_replaces_a_newer_one():
    page = Page(FLAT)
    old = page.update.choice
    page.ask("drag", target="reunion", to=(3, 5))
    assert live.confirm(old, cold.solve(old, "free")) is None


def test_a_slow_twin_shows_no_age_during_a_drag():
    page = Page(FLAT.replace("free: {}", "free: {geodesics: all}")).settle()
    twin = page.ask("drag", target="reunion", to=(3, 5)).twin("free")
    assert (twin["state"], "age" in twin, "path" in twin) == ("pending", False, True)
    assert page.picture["headline"].startswith("So far")


def test_twins_whom_a_move_has_no_time_for_wait_for_the_cold_solve(monkeypatch):
    page = Page(FLAT.replace("free: {}", "free: {through: [{x: 2*ly}]}")).settle()
    monkeypatch.setattr(warm, "TIME_LIMIT", -1)
    twin = page.ask("drag", target="reunion", to=(3, 9)).twin("free")
    assert (twin["state"], "age" in twin, "free" in page.update.jobs) == ("pending", False, True)


def test_a_twin_who_is_lost_is_searched_for_once_and_found_again_on_the_way_back(monkeypatch):
    page, searches = Page(FLAT).settle(), []
    monkeypatch.setattr(warm, "TIME_LIMIT", -1)
    monkeypatch.setattr(warm, "answers", lambda *a: searches.append(a) or answers(*a))
    for time in (1.5, 1.4, 1.3):
        assert page.ask("drag", target="reunion", to=(2, time)).twin("free")["state"] == "pending"
    assert len(searches) == 1
    assert float(page.ask("drag", target="reunion", to=(3, 5)).twin("free")["age"]) == 4


def test_a_slider_may_put_an_event_outside_the_chart():
    page = Page(EXAMPLES["spinning_black_hole"].replace("a: 0.9", "a: 0")).settle()
    for mass in (3, 4):
        page.ask("slide", target="M", to=(mass, 0))
        assert page.twin("long_way")["message"].startswith("start: ")
    assert "age" in page.ask("slide", target="M", to=(1, 0)).twin("long_way")


def test_a_fault_is_told_as_the_command_tells_it():
    text = FLAT.replace("free: {}", "free: {acceleration: {x: nothing}}")
    assert Page(text).answer["problems"] == cold.problems(text) != []


def test_a_warm_path_on_another_branch_gives_way_to_the_cold_one():
    """Whatever a long drag has followed, what is confirmed is what a run gives."""
    page = Page(EXAMPLES["black_hole_geodesics"], view="orbit").settle()
    for angle in np.linspace(4, 6, 5):
        page.ask("drag", target="reunion", to=(5 * np.cos(angle), 5 * np.sin(angle)))
    page.settle()
    for row in twinopt.run(read_text(page.state["text"]).data):
        assert float(page.twin(row.twin)["age"]) == pytest.approx(row.proper_time, abs=1e-7)


@pytest.mark.parametrize(
    "text",
    [*EXAMPLES.values(), *(path.read_text("utf-8") for path in CONFIGS)],
    ids=[*EXAMPLES, *(path.name for path in CONFIGS)],
)
def test_in_every_example_a_handle_goes_where_it_is_dragged(text, monkeypatch):
    monkeypatch.setattr(live.LiveScenario, "solve_warm", lambda self: None)
    page = Page(text)
    page.state["view"] = page.picture["view"]
    sizes = np.ptp(page.picture["frame"]["limits"], axis=1)
    for handle in page.picture["handles"]:
        if all(handle["moves"]):
            to = np.array(page.part("handles", handle["id"])["at"]) + sizes * [0.03, 0.02]
            page.ask("drag", target=handle["id"], to=tuple(to))
            assert np.abs((page.part("handles", handle["id"])["at"] - to) / sizes).max() < 0.01
    assert page.picture["handles"]


def test_every_example_is_valid_and_has_its_hint_and_thumbnail():
    for example in gallery():
        assert cold.problems(example["text"]) == []
        assert f"# Try: {example['hint'][:30]}" in example["text"]
        assert (resources.files("twinopt.explore") / f"thumbnails/{example['name']}.svg").is_file()


def test_a_sweep_and_a_scenario_are_picked_from():
    text = (
        FLAT.replace("  k: 0.5", "  j: 1")
        + "scenarios: {a: {sweep: {k: [1]}}, b: {sweep: {k: [1, 12, 3]}}}\n"
    )
    page = Page(text, scenario="b").ask("slide", target="k", to=(1, 0)).settle()
    assert float(page.twin("late")["age"]) == pytest.approx(16, abs=1e-7)
    assert (page.state["text"], page.picture["scenarios"]) == (text, ["a", "b"])


@pytest.mark.parametrize(
    "twins",
    ["twins: {free: {}}", "twins:\n    free:\n\n# a remark", "twins: {\n  free: {},\n  }"],
)
def test_a_twin_of_ones_own_is_added_to_any_layout(twins):
    page = Page(FLAT[: FLAT.index("twins:")] + twins + "\ntime_unit: year\n").settle()
    page.ask("add").settle()
    assert float(page.twin("yours")["age"]) == pytest.approx(np.sqrt(96), abs=1e-3)
    assert len([h for h in page.picture["handles"] if h["kind"] == "through"]) == 3


def test_a_twin_of_ones_own_shares_the_events_of_her_model():
    page = Page(FLAT.replace("  free: {}\n", "")).settle().ask("add").settle()
    assert float(page.twin("yours")["age"]) == pytest.approx(np.sqrt(400 - 0.25), abs=1e-3)


def test_a_twin_of_ones_own_begins_on_a_saddle_and_beats_it_off_the_plane():
    page = Page(EXAMPLES["three_twins"], view="orbit").settle().ask("add").settle()
    assert float(page.twin("yours")["age"]) == pytest.approx(
        float(page.twin("orbiting")["age"]), 1e-3
    )
    assert page.picture["score"].startswith("yours trails the geodesic of orbiting by")
    page.ask("slide", target="lift", to=(0.5, 0)).settle()
    assert page.picture["score"].startswith("yours beats the geodesic of orbiting by")
    assert float(page.twin("yours")["age"]) > float(page.twin("orbiting")["age"]) + 0.1


def test_a_barred_region_is_outlined():
    text = FLAT.replace("free: {}", "free: {maximise: proper_time, keep: [x <= 2.1*ly]}")
    outline = np.vstack(Page(text).twin("free")["barred"])
    assert outline[:, 0].min() == pytest.approx(2.1)


def test_a_flight_that_runs_back_in_time_is_played_by_her_clock():
    page = Page(GODEL).settle()
    assert (page.picture["time"], page.picture["span"]) == ("τ", pytest.approx([0, 3]))
