"""The answer that the command prints."""

import math
import re

import pytest
import yaml

from twinopt.cli import main

FLAT = {
    "metric": {"coordinates": ["t", "x"], "line_element": "-dt^2 + dx^2"},
    "start": {"t": 0, "x": 0},
    "end": {"t": 10, "x": 0},
}
HOLE = {
    "metric": "schwarzschild",
    "parameters": {"M": 1},
    "start": {"t": 0, "r": 6, "theta": "pi/2", "phi": 0},
    "end": {"t": "2*pi*sqrt(216)", "r": 6, "theta": "pi/2", "phi": 0},
}


@pytest.fixture
def printed(tmp_path, capsys, monkeypatch):
    def run(config, columns=80, **more):
        monkeypatch.setenv("COLUMNS", str(columns))
        monkeypatch.delenv("FORCE_COLOR", raising=False)
        (path := tmp_path / "study.yaml").write_text(yaml.safe_dump(config | more, sort_keys=False))
        main(["run", str(path), "--out", str(tmp_path), "--no-plots", "--jobs", "1"])
        return capsys.readouterr().out

    return run


def words(text):
    return " ".join(text.split())


def test_it_leads_with_the_ranking_and_says_what_each_path_is(printed):
    text = printed(HOLE, twins={"orbiting": {"winding": 1}, "hovering": {"path": "stay"}})
    period = 2 * math.pi * math.sqrt(216)
    lead = re.fullmatch(r"hovering is (\S+) older than orbiting\.", text.splitlines()[1])
    assert float(lead[1]) == pytest.approx(period * (math.sqrt(2 / 3) - math.sqrt(1 / 2)), abs=1e-7)
    assert re.findall(r"^(\w+) +\d", text, re.MULTILINE) == ["hovering", "orbiting"]
    assert f"needs an acceleration of up to {1 / 36 / math.sqrt(2 / 3):.4g}" in words(text)
    assert "a nearby rocket can beat it" in words(text) and "family" in text
    assert "do not meet" not in words(text)
    assert max(map(len, text.splitlines())) <= 80


def test_a_difference_far_below_the_ages_keeps_its_digits(printed):
    twins = {"home": {}, "walker": {"end": {"x": "1.7e-5*day"}}}
    text = words(printed(FLAT, end={"t": "day", "x": 0}, twins=twins, time_unit="microsecond"))
    lead = re.search(r"home is (\S+) microseconds older than walker", text)
    assert float(lead[1]) == pytest.approx(86_400e6 * 1.7e-5**2 / 2, abs=5e-4)
    assert "The clocks do not meet" in text


def test_twins_of_one_age_are_not_ranked(printed):
    assert "a and b are equally old" in printed(FLAT, twins={"a": {}, "b": {"path": "stay"}})


def test_an_optimised_twin_shows_its_switches(printed):
    best = {"minimise": "proper_time", "max_acceleration": 0.5}
    twins = {"best": best | {"start_velocity": "rest", "end_velocity": "rest"}}
    text = words(printed(FLAT, twins=twins))
    assert "switches at t = 2.50000, 7.50000" in text
    assert f"mass ratio is {math.exp(4 * math.asinh(1.25)):.4g}" in text


def test_a_long_sweep_gets_a_summary_with_each_reason_once(printed):
    sweep = {"X": {"from": 0.25, "to": 12.25, "count": 25}}
    twins = {"mover": {"end": {"x": "X"}}, "steady": {"end": {"x": 4}}}
    crossings = {"tie": {"between": ["mover", "steady"], "along": "X"}}
    text = printed(FLAT, twins=twins, sweep=sweep, crossings=crossings)
    assert len(text.splitlines()) < 30
    assert "steady is the eldest at 12; mover is the eldest at 8" in words(text)
    assert "20 solved, 5 no_path" in text and words(text).count("spacelike") == 1
    assert "4.000000" in text


@pytest.mark.parametrize("columns", [20, 40, 80])
def test_no_width_breaks_a_number(printed, columns):
    twins = {"a_name_" * 12: {"end": {"x": "X"}}, "other": {}}
    text = printed(FLAT, columns, twins=twins, sweep={"X": [3, "-6.000000000"]})
    assert {f"{math.sqrt(91):.8f}", f"{10 - math.sqrt(91):.8f}", "-6.000000000"} <= {*text.split()}


def test_markup_and_control_characters_stay_text(printed):
    text = printed(FLAT, title="[red]a[/] \x1b[2J", twins={"[/bold] :rocket:\x07": {}})
    assert "[red]a[/]" in text and "[/bold] :rocket:" in text
    assert not {"\x1b", "\x07"} & set(text)
