"""Launched twins in words, tables and pictures, held to closed forms."""

import numpy as np
import pytest
from test_report_figures import HOME, LINE, drawn, line

import twinopt
from twinopt.report.answer import Line, answer

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")

YEAR = 365.25 * 86_400 * 299_792_458
G = 9.80665 * YEAR / 299_792_458**2  # in light years and years


def said(results):
    return [block.text for block in answer(results) if isinstance(block, Line)]


def launched(legs, metric=LINE, start=HOME, home=None, velocity="rest", **settings):
    twins = {"ship": {"legs": legs, "start_velocity": velocity}} | ({"home": home} if home else {})
    end = {"end": "ship"} if home else {}
    return twinopt.run({"metric": metric, "start": start, "twins": twins, **end, **settings})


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
