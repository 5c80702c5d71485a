"""Launched twins and missions in words, tables and pictures, held to closed forms."""

import math
from decimal import Decimal
from pathlib import Path

import numpy as np
import pytest
import yaml
from committed import last_place
from test_report_figures import BACK, HOME, LINE, drawn, line, marked
from test_report_folder import table

import twinopt
from twinopt.report.text.answer import Line, answer

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")

YEAR = 365.25 * 86_400 * 299_792_458
G = 9.80665 * YEAR / 299_792_458**2  # in light years and years


def said(results):
    return [block.text for block in answer(results) if isinstance(block, Line)]


def launched(legs, metric=LINE, start=HOME, home=None, velocity="rest", **settings):
    twins = {"ship": {"legs": legs, "start_velocity": velocity}} | ({"home": home} if home else {})
    end = {"end": "ship"} if home else {}
    return twinopt.run({"metric": metric, "start": start, "twins": twins, **end, **settings})


def test_a_launch_tells_where_it_ends_and_whether_clocks_meet(tmp_path):
    legs = [{"kick": {"x": "atanh(0.6)"}}, {"for": "4*year"}]
    apart = launched(legs, home={"path": "stay", "end": {"x": 0}}, time_unit="year")
    assert "ship: ends at t = 5.0000000 years, x = 3.0000000 ly." in said(apart)
    assert any("do not meet" in text for text in said(apart))
    twinopt.save(apart, tmp_path, formats=())
    ship, home = table(tmp_path)
    assert (float(ship["end_time"]), float(home["end.x"])) == (5, 0)
    assert float(ship["end.x"]) == pytest.approx(3 * YEAR, rel=1e-7)
    assert "| 3.0000000 ly |" in (tmp_path / "results.md").read_text("utf-8")
    back = [*legs, {"kick": {"x": "-2*atanh(0.6)"}}, {"until": "x <= 0"}]
    together = launched(back, home={"path": "stay"}, time_unit="year")
    assert not any("do not meet" in text for text in said(together))
    kicks = marked(drawn(together, "spacetime"), "^")
    assert kicks == pytest.approx(np.array([[0, 0], [3, 5]]), abs=1e-6)


def test_a_clock_that_is_dwarfed_still_shows():
    legs = [{"thrust": {"x": "g0"}, "for": "20*year"}]
    results = launched(legs, home={"path": "stay", "end": {"x": 0}}, time_unit="year")
    ax = drawn(results, "clocks")
    t, age = line(ax, "ship").get_data()
    assert ax.get_yscale() == "log" and age == pytest.approx(np.arcsinh(G * t) / G, rel=1e-6)
    assert drawn(results, "thrust").dataLim.x1 == pytest.approx(20)


def test_a_flight_that_goes_back_in_time_is_drawn_by_its_own_clock(tmp_path):
    godel = {
        "coordinates": ["t", "x", "y"],
        "line_element": "-(dt + exp(x)*dy)^2 + dx^2 + exp(2*x)*dy^2/2",
    }
    legs = [{"for": 2}, {"thrust": {"x": 0.01}, "for": 3}]
    results = launched(legs, godel, HOME | {"y": 0}, velocity={"x": 0.9})
    assert (np.diff(results[0].worldline.sample().time) < 0).any()
    age, felt = line(drawn(results, "thrust"), "ship").get_data()
    clear = np.abs(age - 2) > 1e-6
    assert felt[clear] == pytest.approx(0.01 * (age[clear] > 2), abs=1e-8)
    twinopt.save(results, tmp_path, formats=(), animate=True)
    assert (tmp_path / "flight.gif").exists()


def test_a_hundred_laps_are_still_round():
    start = {"t": 0, "r": 10, "theta": "pi/2", "phi": 0}
    legs = [{"until": "phi >= 200*pi"}]
    results = launched(legs, "schwarzschild", start, velocity="circular", parameters={"M": 1})
    points = line(drawn(results, "orbit"), "ship").get_xydata()
    assert np.hypot(*(points[1:] + points[:-1]).T).min() / 2 > 9.98


def test_curves_show_the_end():
    results = launched([{"thrust": {"x": 1}, "for": "T"}], sweep={"T": [1, 2, 3]})
    T, x = line(drawn(results, "curves", y="end.x"), "ship").get_data()
    assert x == pytest.approx(np.cosh(T) - 1)


def test_a_mission_leads_with_its_objective(tmp_path):
    ship = {"minimise": "fuel", "start_velocity": "rest", "end_velocity": "rest"}
    results = twinopt.solve(LINE, HOME, {"t": 10, "x": "X"}, {"ship": ship}, sweep={"X": [2, 4]})
    lead = said(results.select(at={"X": 4}))[0]
    assert lead.startswith("At X = 4: the least fuel for ship is ")
    assert float(lead.split()[-1][:-1]) == pytest.approx(2 * math.atanh(0.4), abs=1e-7)
    assert said(results)[0].startswith("The least fuel for ship runs from 0.405465")
    ax = drawn(results, "curves")
    X, fuel = line(ax, "ship").get_data()
    assert ax.get_ylabel() == "least fuel" and fuel == pytest.approx(2 * np.arctanh(X / 10))
    twinopt.save(results, tmp_path, formats=())
    assert [float(row["objective_value"]) for row in table(tmp_path)] == pytest.approx(fuel)


def test_a_waypoint_is_timed_by_both_clocks_and_marked(tmp_path):
    ship = {"maximise": "proper_time", "via": [{"t": 5, "x": 3}]}
    results = twinopt.solve(LINE, HOME, BACK, {"ship": ship})
    told = "ship: reaches waypoint 1 at t = 5.00000, and at 4.00000 by its own clock."
    assert said(results)[:2] == ["The greatest age for ship is 8.00000000.", told]
    assert marked(drawn(results, "spacetime"), "s") == pytest.approx(np.array([[3, 5]]))
    twinopt.save(results, tmp_path, formats=())
    (row,) = table(tmp_path)
    assert (float(row["via_times"]), float(row["via_proper_times"])) == (5, 4)


@pytest.mark.parametrize("unit", [1, 1000])
def test_the_lag_of_a_fall_to_a_singularity_has_no_more_digits_than_its_end_time(tmp_path, unit):
    config = yaml.safe_load((Path(__file__).parent.parent / "configs/kerr_fall.yaml").read_bytes())
    results = twinopt.run(config | {"time_unit": unit})
    twinopt.save(results, tmp_path, formats=())
    for row, cells in zip(results, table(tmp_path), strict=True):
        place, error = float(last_place(Decimal(cells["lag"]))), row.end_error["v"] / unit
        assert 100 * row.error < error <= place < 10 * error
