"""What the plots draw, held to closed forms."""

import math
from dataclasses import replace
from typing import get_args

import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from PIL import Image

import twinopt
from twinopt.config.schema import Plot
from twinopt.report.text.answer import Grid, answer

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")

LINE = {"coordinates": ["t", "x"], "line_element": "-dt^2 + dx^2"}
HOME, BACK = {"t": 0, "x": 0}, {"t": 10, "x": 0}
PERIOD = 2 * math.pi * math.sqrt(216)


def event(**place):
    return {"theta": "pi/2", "phi": 0, **place}


def drawn(results, kind, **choices):
    ax = Figure().add_subplot(projection="3d" if kind in ("space", "embedding") else None)
    assert twinopt.plot(results, kind, ax, **choices) is ax
    return ax


def line(ax, name):
    (found,) = (line for line in ax.lines if line.get_label() == name)
    return found


def marked(ax, marker):
    lines = [line for line in ax.lines if (line.get_marker(), line.get_ls()) == (marker, "None")]
    return np.vstack([line.get_xydata() for line in lines])


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def rings(ax):
    return sorted(child.radius for child in ax.get_children() if isinstance(child, Circle))


@pytest.fixture(scope="module")
def hole():
    twins = {"orbiting": {"winding": 1}, "hovering": {"path": "stay"}}
    ends = event(t=0, r=6), event(t=PERIOD, r=6)
    return twinopt.solve("schwarzschild", *ends, twins, parameters={"M": 1})


@pytest.fixture(scope="module")
def wormhole():
    ends = event(t=0, l=6), event(t=25, l=-4, phi=2)
    return twinopt.solve("morris_thorne", *ends, parameters={"b": 1.5})


@pytest.fixture(scope="module")
def grid():
    return twinopt.solve(
        LINE,
        HOME,
        {"t": "T", "x": "X"},
        {"free": {}, "steady": {"end": {"x": "0.35*T"}}},
        sweep={"X": [1, 2, 3, 4, 5.5], "T": [5, 8, 10]},
        ratios={"share": ["free", "steady"]},
        crossings={"tie": {"between": ["free", "steady"], "along": "X"}},
    )


def test_an_orbit_is_round_with_its_horizon_and_conjugate_point(hole):
    ax = drawn(hole, "orbit")
    assert np.hypot(*line(ax, "orbiting").get_data()) == pytest.approx(6, abs=1e-4)
    assert (line(ax, "orbiting").get_ls(), line(ax, "hovering").get_ls()) == ("-", "--")
    assert marked(ax, "D") == pytest.approx(np.array([[-6, 0]]), abs=1e-3)
    assert rings(ax) == pytest.approx([2]) and ax.get_aspect() == 1
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("r cos φ", "r sin φ")
    assert {"orbiting", "hovering", "conjugate point", "horizon"} <= set(legend(ax))


@pytest.mark.parametrize(
    ("metric", "parameters", "radii"),
    [
        ("kerr", {"M": 1, "a": 0.8}, [1.6, 2]),
        ("kerr", {"M": 1, "a": 1.2}, [2]),
        ("reissner_nordstrom", {"M": 1, "Q": 1}, [1]),
        ("painleve_gullstrand", {"M": 1e-6}, [2]),
        ("schwarzschild", {"M": 1e17}, [2]),
        ("de_sitter", {"L": 9}, [9]),
        ("anti_de_sitter", {"L": 9}, []),
    ],
)
def test_horizons_and_ergosurfaces_come_from_the_metric(metric, parameters, radii):
    size = parameters.get("M", 1)
    ends = event(t=0, r=6 * size), event(t=size, r=6 * size)
    results = twinopt.solve(metric, *ends, {"a": {"path": "stay"}}, parameters=parameters)
    assert rings(drawn(results, "orbit")) == pytest.approx([size * r for r in radii], rel=1e-6)


def test_a_users_own_chart_shows_its_throat():
    metric = {
        "coordinates": ["t", "w", "s"],
        "line_element": "-dt^2 + ds^2/(1 - 4/s^2) + (2*pi*s)^2*dw^2",
        "periodic": {"w": 1},
        "domain": "s > 2",
    }
    ends = {"t": 0, "w": 0, "s": 5}, {"t": 20, "w": 0.25, "s": 5}
    ax = drawn(twinopt.solve(metric, *ends, {"a": {"path": {"w": "t/80"}}}), "orbit")
    assert rings(ax) == pytest.approx([2]) and "throat" in legend(ax)
    assert marked(ax, "*") == pytest.approx(np.array([[0, 5]]))


def test_a_path_through_the_throat_shows_its_side(wormhole):
    ax = drawn(wormhole, "orbit")
    near, far = (np.hypot(*part.get_data()) for part in ax.lines[:2])
    assert near[0] == pytest.approx(math.hypot(6, 1.5)) and np.isnan(near[-1])
    assert far[-1] == pytest.approx(math.hypot(4, 1.5)) and np.isnan(far[0])
    assert rings(ax) == pytest.approx([1.5]) and "beyond the throat" in legend(ax)


def test_the_wormhole_embeds_as_a_catenoid(wormhole):
    x, y, z = line(drawn(wormhole, "embedding"), "free").get_data_3d()
    assert np.hypot(x, y) == pytest.approx(1.5 * np.cosh(z / 1.5), rel=1e-3)
    assert z[0] > 0 > z[-1]


def test_the_black_hole_embeds_as_flamms_paraboloid(hole):
    *_, z = line(drawn(hole, "embedding"), "hovering").get_data_3d()
    assert z == pytest.approx(2 * math.sqrt(2 * (6 - 2)), rel=3e-3)


def test_a_path_off_the_equator_is_drawn_in_space(tmp_path):
    ends = event(t=0, l=6, theta="pi/3"), event(t=20, l=6, phi=1)
    results = twinopt.solve("morris_thorne", *ends, parameters={"b": 1})
    start = np.array(line(drawn(results, "space"), "free").get_data_3d())[:, 0]
    assert start == pytest.approx(math.sqrt(37) * np.array([math.sqrt(3) / 2, 0, 0.5]))
    twinopt.save(results, tmp_path)
    assert {path.stem for path in tmp_path.glob("*.png")} == {"space", "clocks"}


def test_physical_units_reach_the_axes():
    twins = {"rocket": {"path": {"x": "(sqrt(1 + (g0*t)^2) - 1)/g0"}}}
    end = {"t": "4*year", "x": "(sqrt(1 + (g0*4*year)^2) - 1)/g0"}
    results = twinopt.solve(LINE, HOME, end, twins, time_unit="year")
    ax, g = drawn(results, None), 9.80665 * 365.25 * 86_400 / 299_792_458
    x, t = line(ax, "rocket").get_data()
    assert x == pytest.approx((np.hypot(1, g * t) - 1) / g, abs=1e-6) and t[-1] == pytest.approx(4)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("x (ly)", "coordinate time t (year)")
    ax = drawn(results, "thrust")
    assert line(ax, "rocket").get_ydata() == pytest.approx(1, abs=1e-5) and "g0" in ax.get_ylabel()
    t, age = line(drawn(results, "clocks"), "rocket").get_data()
    assert age == pytest.approx(np.arcsinh(g * t) / g, abs=1e-6)


def test_clocks_that_nearly_agree_are_drawn_as_their_difference():
    results = twinopt.solve(LINE, HOME, BACK, {"home": {}, "slow": {"end": {"x": 2e-4}}})
    t, behind = line(drawn(results, "clocks"), "slow").get_data()
    assert behind == pytest.approx(-2e-10 * t, abs=1e-12)


def test_the_profile_is_the_prescribed_one_at_the_chosen_values():
    twins = {"pilot": {"acceleration": {"x": "a0*(abs(t - 5) - 2)"}}}
    results = twinopt.solve(LINE, HOME, BACK, twins, sweep={"a0": ["1/50", 0.03, 0.04]})
    ax = drawn(results, "profile", at={"a0": [0.02, "2/50"]})
    t, a = line(ax, "pilot, a0 = 1/50").get_data()
    assert a == pytest.approx(0.02 * (np.abs(t - 5) - 2), abs=1e-6)
    assert legend(ax) == ["a0 = 1/50", "a0 = 0.04"]


def test_an_optimal_thrust_shows_its_switches_and_its_keep():
    best = {"minimise": "proper_time", "max_acceleration": 0.5, "keep": "x >= -0.1"}
    twins = {"best": best | {"start_velocity": "rest", "end_velocity": "rest"}}
    results = twinopt.solve(LINE, HOME, BACK, twins)
    ax = drawn(results, "thrust")
    t, a = line(ax, "best").get_data()
    clear = np.abs(np.abs(t - 5) - 2.5) > 1e-3
    assert a[clear] == pytest.approx(0.5 * np.sign(np.abs(t - 5) - 2.5)[clear], abs=1e-5)
    assert [s.get_xdata()[0] for s in ax.lines[1:3]] == pytest.approx([2.5, 7.5], abs=1e-5)
    (region,) = drawn(results, "spacetime").collections
    assert region.get_paths()[0].vertices[:, 0].max() == pytest.approx(-0.1)


def test_curves_have_a_line_for_each_other_value_and_mark_crossings(grid):
    ax = drawn(grid, "curves")
    for curve, T in zip([c for c in ax.lines if "/" in c.get_label()], (5, 8, 10), strict=True):
        X, ratio = curve.get_data()
        exact = [math.sqrt((1 - (x / T) ** 2) / (1 - 0.35**2)) if x < T else np.nan for x in X]
        assert ratio == pytest.approx(exact, nan_ok=True)
    assert marked(ax, "o") == pytest.approx(np.array([[1.75, 1], [2.8, 1], [3.5, 1]]))
    T, X = line(drawn(grid, "curves", y="tie"), "tie").get_data()
    assert pytest.approx(0.35 * T) == X


def test_a_long_log_sweep_has_a_log_axis_and_a_short_legend():
    sweep = {"T": {"from": 1, "to": 1000, "count": 40, "spacing": "log"}}
    results = twinopt.solve(LINE, HOME, {"t": "T", "x": "0.6*T"}, sweep=sweep)
    ax = drawn(results, None)
    T, age = line(ax, "free").get_data()
    assert ax.get_xscale() == "log" and age == pytest.approx(0.8 * T)
    assert len(legend(drawn(results, "spacetime"))) < 10


def test_a_map_shows_values_no_path_failures_and_the_crossing(grid):
    rows = (replace(grid[0], status="failed", proper_time=None, worldline=None), *grid[1:])
    ax = drawn(replace(grid, rows=rows), "map", y=["proper_time", "tie"])
    no_path, ages = (mesh.get_array() for mesh in ax.collections)
    assert np.argwhere(~no_path.mask).tolist() == [[0, 4]]
    assert ages[2].tolist() == pytest.approx([math.sqrt(100 - X**2) for X in (1, 2, 3, 4, 5.5)])
    assert marked(ax, "x").tolist() == [[1, 5]]
    assert line(ax, "tie").get_xdata() == pytest.approx([1.75, 2.8, 3.5])
    assert legend(ax) == ["no path", "failed", "tie"]


@pytest.mark.parametrize("kind", get_args(Plot))
def test_every_plot_bears_a_run_with_nothing_solved(kind):
    results = twinopt.solve(LINE, HOME, {"t": "T", "x": "X"}, sweep={"T": [1], "X": [3]})
    ax = drawn(results, kind)
    assert not ax.lines
    assert legend(ax) == ["no path"] if kind == "map" else "no solved" in ax.texts[0].get_text()


def test_names_are_drawn_as_typed():
    results = twinopt.solve(LINE, HOME, BACK, {"_a$\\b$": {}}, title="$5 or $^ 双子 🚀")
    ax = drawn(results, "clocks")
    ax.figure.draw_without_rendering()  # mathematics would not parse, and a lost letter would warn
    assert legend(ax)[0] == "_a$\\b$" and ax.get_title().startswith("$5 or $^ ")


@pytest.mark.parametrize(
    ("choices", "said"),
    [
        ({"kind": "orbits"}, "did you mean 'orbit'"),
        ({"kind": "space"}, "projection='3d'"),
        ({"twins": "fre"}, "did you mean 'free'"),
        ({"scenario": "other"}, "is not a scenario"),
        ({"at": {"T": 7.9}}, "the nearest is 8"),
        ({"y": "age"}, "is not a column"),
        ({"kind": "clocks", "x": "T"}, "only curves and maps"),
    ],
)
def test_bad_arguments_say_what_to_do(grid, choices, said):
    with pytest.raises(ValueError, match=said):
        twinopt.plot(grid, ax=Figure().add_subplot(), **choices)


def test_a_figure_that_breaks_down_costs_no_table(hole, tmp_path, monkeypatch):
    monkeypatch.setattr(Figure, "draw", lambda *_, **__: 1 / 0)
    with pytest.warns(RuntimeWarning, match="could not be drawn"):
        twinopt.save(hole, tmp_path)
    assert (tmp_path / "results.csv").exists() and not list(tmp_path.glob("*.png"))


@pytest.mark.parametrize(("twin", "burns"), [("orbiting", False), ("hovering", True)])
def test_the_animation_moves_and_shows_only_engines_that_burn(hole, tmp_path, twin, burns):
    twinopt.save(hole.select(twin), tmp_path, formats=(), animate=True)
    with Image.open(tmp_path / "flight.gif") as gif:
        first = np.asarray(gif.convert("RGB"), int)
        gif.seek(gif.n_frames // 2)
        middle = np.asarray(gif.convert("RGB"), int)
    moved, width = (first != middle).any(axis=2), first.shape[1]
    assert moved[:, : width // 2].any() and moved[:, -width // 3 :].any()  # the twin, and its clock
    is_flame = np.abs(middle - [0xF0, 0xA0, 0]).sum(axis=2) < 40
    assert is_flame.any() == burns


def test_a_swept_value_keeps_the_unit_it_was_typed_in():
    """The pilot ages sqrt(25 - X^2) years, which is the other's 4 at X = 3 light years."""
    results = twinopt.solve(
        LINE,
        HOME,
        {"t": "5*year", "x": "X"},
        {"pilot": {}, "other": {"end": {"x": "3*ly"}}},
        time_unit="year",
        sweep={"X": {"from": 0, "to": "4*ly", "count": 4}},
        crossings={"tie": {"between": ["pilot", "other"], "along": "X"}},
    )
    ax = drawn(results, "curves")
    X, age = line(ax, "pilot").get_data()
    assert ax.get_xlabel() == "X (ly)" and age == pytest.approx(np.sqrt(25 - X**2))
    assert ax.lines[1].get_xdata() == pytest.approx([3])
    ranking, crossing = (block for block in answer(results) if isinstance(block, Grid))
    assert ranking.rows[2][0] == "1.33333*ly"
    assert crossing.head == ["X (ly)"] and float(crossing.rows[0][0]) == pytest.approx(3)
