"""A long-lived process frees what it compiled. The automatic collector is off, as it nearly is
under the command's threshold, and the budget is small, so that a few runs spend it."""

import gc
import weakref

import pytest

import twinopt
from twinopt.config.scenario import load
from twinopt.numerics import memory
from twinopt.numerics.kernel import Kernel
from twinopt.spacetime import metric
from twinopt.verify.survey import Survey

START, END = {"t": 0, "x": 1}, {"t": 0.5, "x": 1.1}
KINDS = {
    "free": {"twins": {"a": {}}},
    "census": {"twins": {"a": {"geodesics": "all"}}},
    "optimised": {"twins": {"a": {"maximise": "proper_time", "max_acceleration": 5}}},
    "launched": {"twins": {"a": {"legs": [{"thrust": {"x": 1}, "for": 0.5}]}}},
    "signals": {
        "twins": {"a": {}, "b": {"path": {"x": "1 + t/5"}}},
        "signals": {"s": {"from": "a", "to": "b", "every": 0.2}},
    },
}


@pytest.fixture(autouse=True)
def frugal(monkeypatch):
    monkeypatch.setattr(memory, "BUDGET", 2**20)
    gc.collect()
    gc.disable()
    yield
    gc.enable()


def config(k, **settings):
    element = {"coordinates": ["t", "x"], "line_element": "-(1 + k*x)^2*dt^2 + dx^2"}
    return {"metric": element, "parameters": {"k": k}, "start": START, "end": END, **settings}


def solved(*arguments, **settings):
    results = twinopt.run(config(*arguments, **settings))
    assert {row.status for row in results} == {"solved"}
    return results


def spacetime_of(results):
    (scenario,) = results._study.scenarios.values()
    return scenario.spacetime


@pytest.fixture
def kernels(monkeypatch):
    """A weak reference to each kernel compiled from now on."""
    found, build = [], Kernel.__init__

    def recorded(self, *arguments, **options):
        build(self, *arguments, **options)
        found.append(weakref.ref(self))

    monkeypatch.setattr(Kernel, "__init__", recorded)
    return found


def alive(references):
    return sum(reference() is not None for reference in references)


@pytest.mark.parametrize("kind", KINDS)
def test_a_dropped_runs_spacetime_is_freed(kind):
    space = weakref.ref(spacetime_of(solved(0.31, **KINDS[kind])))
    for i in range(8):  # which displace it from the small caches of that kind's solver
        solved(0.32 + i / 100, **KINDS[kind])
    for i in range(2 * metric._MOST_SPACETIMES):
        load(config(0.5 + i / 100, **KINDS["free"]))
    assert space() is None


def test_new_formulas_in_one_metric_do_not_pile_up(kernels):
    def launch(power):  # an exponent is part of a leg's form, so each is compiled anew
        solved(0.21, twins={"a": {"legs": [{"thrust": {"x": f"(1 + tau)^{power}"}, "for": 0.5}]}})

    launch(1.5)
    first = len(kernels)
    for i in range(12):
        launch(2.05 + i / 10)
    assert len(kernels) > 6 * first
    assert alive(kernels) < 3 * first


def test_results_that_are_kept_let_go_of_compiled_code_and_still_work(kernels):
    results = solved(0.22, **KINDS["launched"])
    (row,), own = results, kernels.copy()
    before = row.worldline.at(proper_time=0.3).four_velocity
    for i in range(3):
        solved(0.23 + i / 100, **KINDS["launched"])
    assert alive(own) < len(own) / 3
    assert (row.worldline.at(proper_time=0.3).four_velocity == before).all()


def test_a_twin_larger_than_the_budget_is_compiled_once(kernels, monkeypatch):
    twins = {"a": {"legs": [{"thrust": {"x": 1 + i / 10}, "for": 0.1} for i in range(6)]}}
    solved(0.11, twins=twins)
    within_budget = len(kernels)
    monkeypatch.setattr(memory, "BUDGET", 2**40)
    solved(0.12, twins=twins)
    assert within_budget == len(kernels) - within_budget


def test_runs_that_compile_nothing_new_are_freed_and_evict_nothing(kernels):
    study = weakref.ref(next(iter(solved(0.13, **KINDS["free"])._study.scenarios.values())))
    solved(0.13, **KINDS["free"])
    count = len(kernels)
    solved(0.13, **KINDS["free"])
    each = len(kernels) - count
    for _ in range(30):
        solved(0.13, **KINDS["free"])
    assert study() is None
    assert len(kernels) == count + 31 * each


@pytest.mark.parametrize("kind", KINDS)
def test_the_verifiers_samples_are_freed_without_the_garbage_collector(kind, monkeypatch):
    """The command seldom collects, so a reference cycle would keep every batch of a sweep."""
    surveys, build = [], Survey.__init__

    def recorded(self, *arguments):
        build(self, *arguments)
        surveys.append(weakref.ref(self))

    monkeypatch.setattr(Survey, "__init__", recorded)
    monkeypatch.setattr(memory, "BUDGET", 2**40)  # spending it would collect
    solved(0.29, **KINDS[kind])
    assert surveys and not alive(surveys)
