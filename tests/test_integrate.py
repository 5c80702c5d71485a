"""The batched integrator, against closed forms."""

import casadi as ca
import numpy as np
import pytest

from twinopt.numerics.integrate import Ending, Integrator

s, y, q = ca.SX.sym("s"), ca.SX.sym("y", 2), ca.SX.sym("q")
SWING = ca.vertcat(y[1], -y[0])


@pytest.mark.parametrize("count", [3, 1200])
def test_each_flight_takes_its_own_steps_forwards_or_back(count):
    rates, stops = np.linspace(1, 9, count), np.resize([2.0, -3.0], count)
    integrator = Integrator(s, y, q, q * SWING)
    flown = integrator(np.tile([0.0, 1], (count, 1)), rates[:, None], 0, stops, 1e-11, record=True)
    assert (flown.ending == Ending.ARRIVED).all()
    assert (flown.s == stops).all()
    assert flown.y[:, 0] == pytest.approx(np.sin(rates * stops), abs=1e-10)
    steps = flown.steps
    assert np.sum(steps.flight == count - 1) > 4 * np.sum(steps.flight == 0)
    halfway, _ = integrator.advance(steps.s, steps.y, steps.h / 2, rates[steps.flight, None])
    exact = np.sin(rates[steps.flight] * (steps.s + steps.h / 2))
    assert np.abs(halfway[:, 0] - exact).max() < 1e-10


@pytest.mark.parametrize("order", [4, 6, 8])
def test_a_step_has_the_order_asked_for(order):
    h = np.array([0.8, 0.4])
    after, _ = Integrator(s, y, q, SWING, order=order).advance(0 * h, np.array([0, 1]), h, h[:1])
    errors = np.hypot(after[:, 0] - np.sin(h), after[:, 1] - np.cos(h))
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order + 1, abs=0.1)


def test_the_first_event_is_located_however_brief():
    levels = np.array([0.5, 1 - 1e-9, 1 + 1e-9, 0.0, -0.5])
    integrator = Integrator(s, y, q, SWING, events=ca.vertcat(s - 7, y[0] - q))
    flown = integrator(np.tile([0.0, 1], (5, 1)), levels[:, None], 0, np.inf, 1e-13)
    assert flown.event.tolist() == [1, 1, 0, 1, 1]
    # The last two start with the condition true, so it must first turn false.
    exact = [np.pi / 6, np.arcsin(1 - 1e-9), 7, 2 * np.pi, 11 * np.pi / 6]
    assert (np.abs(flown.s - exact) < [1e-13, 1e-8, 1e-13, 1e-13, 1e-13]).all()


def test_a_monitor_finds_a_narrow_pulse():
    z = (s - 5) / q
    integrator = Integrator(s, y, q, ca.vertcat(ca.exp(-(z**2)) / q, 0), monitors=ca.asinh(z**2))
    flown = integrator(np.zeros((1, 2)), [1e-5], 0, 13, 1e-10)
    assert flown.y[0, 0] == pytest.approx(np.sqrt(np.pi), rel=1e-9)


def test_flights_that_cannot_arrive_say_why():
    integrator = Integrator(s, y, q, ca.vertcat(y[0] ** 2, -1), domain=y[1])
    flown = integrator(np.array([[1.0, 9], [0, 0.5], [np.nan, 1]]), [0], 0, 2, 1e-10)
    assert (flown.ending == Ending.STALLED).all()
    assert flown.s == pytest.approx([1, 0.5, 0])
    assert integrator(np.ones((1, 2)), [0], 0, 0.9, 1e-10, max_steps=3).ending == Ending.EXHAUSTED


@pytest.mark.parametrize("max_steps", [7, 10_000])
def test_an_integration_takes_the_same_steps_alone_as_in_a_batch(max_steps):
    rates = np.linspace(1, 9, 30)[:, None]
    integrator = Integrator(s, y, q, q * SWING, events=-y[0] - 0.5)

    def flown(which):
        start = np.tile([0.0, 1], (30, 1))[which]
        return integrator(start, rates[which], 0, 2, 1e-10, max_steps=max_steps, record=True)

    batch = flown(slice(None))
    for k in (0, 15, 29):
        alone, own = flown([k]), batch.steps.flight == k
        assert (alone.ending[0], alone.s[0]) == (batch.ending[k], batch.s[k])
        assert alone.steps.h.tolist() == batch.steps.h[own].tolist()
        assert alone.steps.y.tolist() == batch.steps.y[own].tolist()
