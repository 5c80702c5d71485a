"""A point's result must not depend on its company, or on who solves it."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from studies import ADS, EQUATOR, LINE, assert_ages, figure5, rows

import twinopt
from twinopt.solvers.two_event import solve
from twinopt.study import tasks


def assert_same(first, second):
    assert len(first) == len(second) > 0
    for a, b in zip(first, second, strict=True):
        assert (a.status, a.winding, a.conjugate_points) == (
            b.status,
            b.winding,
            b.conjugate_points,
        )
        if a.status == "solved":
            assert abs(a.proper_time - b.proper_time) <= a.error + b.error


def assert_independent(solve, values, alone):
    """`solve` maps a list of swept values to rows."""
    values = list(values)
    together = solve(values)
    assert together.rows == solve(values[::-1]).rows[::-1]
    assert_same([together[i] for i in alone], [solve([values[i]])[0] for i in alone])
    return together


def test_every_point_of_a_long_sweep_meets_its_closed_form():
    thrust = {"acceleration": {"x": "g*sqrt(1 + (g*t)^2)"}}
    found = rows(LINE, (-5, 0), (5, 0), thrust, {"g": {"from": 0.01, "to": 1, "count": 500}})
    assert len(found) == 500
    for row in found:
        assert_ages(row, 2 * np.arcsinh(5 * row.point["g"]) / row.point["g"])


def test_newton_and_ipopt_agree(monkeypatch):
    sweep = {"a0": {"from": -0.05, "to": 0.05, "count": 21}}
    by_newton = twinopt.run(figure5(sweep=sweep))
    monkeypatch.setattr("twinopt.solvers.two_event.refine.newton", None)
    assert_same(by_newton, twinopt.run(figure5(sweep=sweep, solver="ipopt")))


def test_across_the_edge_where_paths_turn_spacelike():
    def solve(times):
        return rows("morris_thorne", (0, 6, 1, 0), ("T", -4, 1, 0), sweep={"T": times}, b=1)

    for row in assert_independent(solve, np.linspace(8.05, 12, 40), [5, 19, 20, 21, 33]):
        if (T := row.point["T"]) > 10:
            assert_ages(row, np.sqrt(T**2 - 100))
        else:
            assert row.status == "no_path"


def test_across_a_fold():
    """A thrust k exp(x) has two solutions that merge and vanish, as in Bratu's problem."""

    def solve(strengths):
        thrust = {"acceleration": {"x": "-k*exp(1000*x)/1000"}}
        return rows(LINE, (0, 0), (1, 0), thrust, {"k": strengths})

    strengths = [*np.linspace(1, 3.5, 30), 3.51, 3.52, 3.6]
    found = assert_independent(solve, strengths, [7, 27, 28, 29, 30, 31])
    assert [row.status for row in found] == 31 * ["solved"] + 2 * ["failed"]  # it folds at 3.5138
    heights = [1000 * row.worldline.at(0.5).position[1] for row in found[:31]]
    assert np.all(np.diff(heights) > 0)
    assert 1.1 < heights[-1] < 1.18684  # the lower branch, all the way


def test_where_another_branch_becomes_the_longest():
    """Either side of a hill that slows clocks; the better side changes as the end moves."""
    hill = {"coordinates": ["t", "x"], "line_element": "-(1 - 0.3*exp(-x^2))*dt^2 + dx^2"}

    def solve(ends):
        return rows(hill, (0, 0.1), (12, "X"), sweep={"X": ends})

    found = assert_independent(solve, np.linspace(-0.4, 0.3, 26), [3, 9, 10, 11, 12, 20])
    assert [row.worldline.at(6).position[1] > 0 for row in found] == [
        row.point["X"] > -0.1 for row in found
    ]


def test_across_a_focus():
    def solve(times):
        return rows(ADS, (0, 0), ("T", 0), sweep={"T": times})

    found = assert_independent(solve, np.linspace(2.9, 3.4, 11), [4, 5])
    assert [row.conjugate_points for row in found] == 5 * [0] + 6 * [1]


def two_by_two(**options):
    sweep = {"a0": {"from": 0, "to": 0.05, "count": 12}, "M": [1, 2]}
    return twinopt.run(figure5(sweep=sweep), **options)


def test_any_number_of_jobs_gives_the_same_rows():
    here, pooled = two_by_two(), two_by_two(jobs=2)
    assert pooled.rows == here.rows
    assert pooled[5].worldline.at(9).position == pytest.approx(here[5].worldline.at(9).position)


def test_a_thread_pool():
    with ThreadPoolExecutor(3) as executor:
        assert two_by_two(executor=executor).rows == two_by_two().rows


def test_a_dask_cluster():
    distributed = pytest.importorskip("dask.distributed", reason="Dask is not installed")
    Client, LocalCluster = distributed.Client, distributed.LocalCluster

    with (
        LocalCluster(n_workers=2, threads_per_worker=2, dashboard_address=None) as cluster,
        Client(cluster) as client,
    ):
        assert two_by_two(executor=client.get_executor()).rows == two_by_two().rows


def test_a_twin_is_solved_once_along_a_parameter_that_it_ignores(monkeypatch):
    calls, solve_cold = [], solve.solve_cold
    monkeypatch.setattr(solve, "solve_cold", lambda *a: calls.append(a) or solve_cold(*a))
    twins = {"free": {}, "given": {"path": {"x": "k*sin(pi*t)"}}}
    found = twinopt.solve(
        LINE, {"t": 0, "x": 0}, {"t": 1, "x": 0}, twins, sweep={"k": [0.2, 0, 0.1]}
    )
    assert [(row.twin, row.point["k"]) for row in found] == [
        (twin, k) for k in (0.2, 0, 0.1) for twin in twins
    ]
    assert len(calls) == 1


def test_bad_points_do_not_stop_a_sweep():
    end = (30, "R", EQUATOR, 0)
    found = rows("schwarzschild", (0, 6, EQUATOR, 0), end, sweep={"R": [5, 1, 7, 500]}, M=1)
    assert [row.status for row in found] == ["solved", "failed", "solved", "no_path"]
    assert "outside the metric's domain" in found[1].message


def test_a_breakdown_at_one_point_costs_only_that_point(monkeypatch):
    def fragile(problem, *rest):
        if 0.2 in problem.p:
            raise np.linalg.LinAlgError("Singular matrix")
        return reduction(problem, *rest)

    reduction = solve.reduction
    monkeypatch.setattr(solve, "reduction", fragile)
    found = rows(LINE, (0, 0), (1, "X"), sweep={"X": [0.1, 0.2, 0.3]})
    assert [row.status for row in found] == ["solved", "failed", "solved"]


def test_a_huge_sweep_keeps_some_of_its_worldlines(monkeypatch):
    monkeypatch.setattr(tasks, "MAX_WORLDLINES", 10)
    found = rows(LINE, (0, 0), (1, "X"), sweep={"X": {"from": 0, "to": 0.5, "count": 50}})
    assert sum(row.worldline is not None for row in found) == 10
    assert all(row.status == "solved" for row in found)


def test_ratios_and_crossings():
    twins = {
        "cruiser": {"path": {"x": "0.6*(5 - abs(t - 5))"}},
        "sprinter": {"path": {"x": "v*min(min(t, 10 - t), 2.5)"}},
    }
    found = twinopt.solve(
        LINE,
        {"t": 0, "x": 0},
        {"t": 10, "x": 0},
        twins,
        sweep={"v": [-0.95, -0.5, 0, 0.3, 0.9, 1.5]},
        ratios={"r": ["sprinter", "cruiser"]},
        crossings={"tie": {"between": ["sprinter", "cruiser"], "along": "v"}},
    )
    assert [r.status for r in found.ratios] == 5 * ["solved"] + ["no_path"]
    assert found.ratios[2].value == pytest.approx(10 / 8, rel=1e-12)
    for crossing, exact in zip(found.crossings, (-0.8, 0.8), strict=True):
        assert abs(crossing.value - exact) <= crossing.error < 1e-7


def test_a_jump_is_not_a_crossing():
    twins = {"a": {"end": {"x": "0.2 + 0.4*step(k - 0.3)"}}, "b": {}}
    crossings = {"tie": {"between": ["a", "b"], "along": "k"}}
    events = {"t": 0, "x": 0}, {"t": 1, "x": 0.5}
    found = twinopt.solve(LINE, *events, twins, sweep={"k": [0, 1]}, crossings=crossings)
    assert [(c.status, c.value) for c in found.crossings] == [("failed", None)]


def test_results_survive_pickling():
    found = rows("morris_thorne", (0, 6, 0.6, 0), (25, -4, 0.9, 2), b=1)
    copy = pickle.loads(pickle.dumps(found))
    assert (copy.rows, repr(copy)) == (found.rows, repr(found))
    assert np.array_equal(copy[0].worldline.at(7).position, found[0].worldline.at(7).position)


@pytest.mark.parametrize("count", [33, 70])
def test_more_parameters_are_swept_than_an_array_has_axes(count):
    sweep = {f"k{i}": [1, 2, 3][: 1 + (i in (3, 32)) + (i == 32)] for i in range(count)}
    found = rows(LINE, (0, 0), ("+".join(sweep), 0), sweep=sweep)
    assert len(found) == 6
    for row in found:
        assert_ages(row, sum(row.point.values()))
