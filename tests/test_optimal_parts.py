"""The optimiser's steps, each alone: shooting, meshes for pulses, and the second variation."""

import numpy as np
import pytest
from rockets import ELDEST, PLANE, REST, best

from twinopt.problem.candidate import SecondVariation
from twinopt.solvers.optimal import multistart, pulses, shooting
from twinopt.verify.second_order import of_variation

ENGINE = REST | {"max_acceleration": 0.5}


class Posed(BaseException):
    """Carries a control problem out of the solver, before any search."""


def posed(monkeypatch, *arguments, **options):
    def stop(control, wide):
        raise Posed(control)

    monkeypatch.setattr(multistart, "search", stop)
    with pytest.raises(Posed) as caught:
        best(*arguments, **options)
    return caught.value.args[0]


def test_a_shot_of_constant_thrust_is_hyperbolic_motion(monkeypatch):
    control = posed(monkeypatch, PLANE, (0, 0, 0), (10, 4, 0), ELDEST | ENGINE)
    shooter = shooting.Shooter(control)
    push = np.zeros((*shooter.sizes.shape[:2], shooter.m))
    push[..., :1] = np.arcsin(0.2) * control.cap / shooter.sizes  # a thrust of 0.1
    shot = np.concatenate([shooter.launch, [0], push.ravel()])
    t, x, _ = control.dynamics.at_home(shooter.fly(shot[None])[0][0], control.q)[0].T
    assert t[-1] == pytest.approx(10)
    assert x == pytest.approx(np.hypot(10, t) - 10, abs=1e-5)


@pytest.mark.parametrize(
    ("end", "twin"),
    [
        ((10, 4, 1), ELDEST | ENGINE | {"max_fuel": 0.3, "keep": ["x + y^2 >= -0.1"]}),
        (("free", 4, 1), {"minimise": "t", "max_acceleration": 0.5, "via": [{"x": 1, "y": 2}]}),
        (("free", 4, 1), {"minimise": "fuel", "max_proper_time": 9} | REST),
    ],
    ids=["constraints", "waypoint", "kicks"],
)
def test_the_shots_derivatives_agree_with_central_differences(monkeypatch, end, twin):
    metric = PLANE | {"line_element": "-(1 + 0.01*x^2)*dt^2 + dx^2 + (1 + 0.02*t)*dy^2"}
    shooter = shooting.Shooter(posed(monkeypatch, metric, (0, 0, 0), end, twin))
    shots = shooter.samples(10, np.random.default_rng(0))[6:]
    found, step = shooter.linearise(shots), 1e-6
    exact = np.concatenate([found.gradient[:, None], found.jacobian], axis=1)
    for k, change in enumerate(step * np.eye(len(shooter.free))[shooter.free]):
        difference = shooter.fly(shots + change)[1] - shooter.fly(shots - change)[1]
        assert exact[..., k] == pytest.approx(difference / (2 * step), rel=1e-5, abs=1e-7)


@pytest.mark.parametrize("shape", ["exp(-U^2)", "1/(1 + U^4)", "tanh(U)", "max(0, 1 - U^2)^4"])
def test_a_mesh_is_graded_towards_a_pulse_of_any_shape(monkeypatch, shape):
    lapse = "1 + 0.5*" + shape.replace("U", "((t - 3.3)/0.001)")
    metric = {"coordinates": ["t", "x"], "line_element": f"-({lapse})^2*dt^2 + dx^2"}
    control = posed(monkeypatch, metric, (0, 0), (10, 2), ELDEST | ENGINE)
    with np.errstate(all="ignore"):
        graded = pulses.resolved(shooting.starts(control, 3)[0].flight)
    times = control.dynamics.at_home(graded.arcs[0].states[:, 0], control.q)[0][:, 0]
    assert np.diff(times)[np.searchsorted(times, 3.3) - 1] < 0.003
    assert np.diff(times)[np.abs(times[1:] - 3.3) > 2].min() > 0.05


def test_a_mesh_is_kept_under_a_broad_pulse(monkeypatch):
    metric = {"coordinates": ["t", "x"], "line_element": "-(1 + exp(-(t/5)^2))*dt^2 + dx^2"}
    control = posed(monkeypatch, metric, (0, 0), (10, 2), ELDEST | ENGINE)
    assert pulses.resolved(shooting.starts(control, 3)[0].flight) is None


@pytest.mark.parametrize(
    ("curvatures", "least_switching", "is_saddle", "family"),
    [
        ([1, 2], 1, False, False),
        ([-0.01, 2], 1, True, False),
        ([0, 2], 1, False, True),
        ([1, 0], 1, False, False),  # the flat step does not move the path
        ([1, 2], 0, False, True),
    ],
)
def test_what_a_second_variation_shows(curvatures, least_switching, is_saddle, family):
    turn = np.array([[0.6, 0.8], [-0.8, 0.6]])
    found = of_variation(
        SecondVariation(turn.T @ np.diag(curvatures) @ turn, turn[:1], least_switching)
    )
    assert (found.is_saddle, found.family) == (is_saddle, family)
    assert found.curvature == pytest.approx(min(curvatures), abs=1e-12)
