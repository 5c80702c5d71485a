"""Traced rays as polynomials, judged by the verifier like any other path."""

from dataclasses import dataclass, replace

import numpy as np

from twinopt.numerics.curve import Curve
from twinopt.numerics.gauss import rule
from twinopt.numerics.integrate import Steps
from twinopt.numerics.kernel import EPSILON, Array
from twinopt.numerics.refinement import refine
from twinopt.problem.candidate import COARSE, FINE, Candidate, State, Trajectory
from twinopt.problem.outcome import Outcome, Reason
from twinopt.problem.problem import Problem
from twinopt.solvers.light.optics import Optics
from twinopt.spacetime.metric import Spacetime
from twinopt.verify.verdict import Verdict, verify

_TOLERANCE = 1e-9  # of a ray's affine length
_FITTED = 1e-13  # of a step: about as well as it was traced
_REFINEMENTS, _MOST_PIECES = 5, 4  # a step that is unresolved in 256 pieces holds a singularity
_SUMMED = 64 * EPSILON  # of a quadrature along a ray
_DRAWN = 48  # events along a ray, at most

_Mesh = tuple[Array, Steps]  # the rays that are still to be judged, and their steps


@dataclass(frozen=True, eq=False)
class Light(Trajectory):
    """`curve` holds the state y of `optics` over the numbers of the intervals. `ray` and the
    `width` in s are by interval; `constants` and the `frame` of its plane are by ray."""

    spacetime: Spacetime
    p: Array
    optics: Optics
    constants: Array
    frame: Array
    curve: Curve
    ray: Array
    width: Array

    @property
    def counts(self) -> Array:
        return np.bincount(self.ray)

    def states(self, xi: Array, among: Array | None = None) -> State:
        among = np.arange(len(self.ray)) if among is None else among
        ray, (_, y, dy) = self.ray[among, None], self.curve.within(among, xi)
        given = self.width[among, None, None], self.constants[ray], self.frame[ray]
        x, dx, k, dk, rate, noise = self.optics.lift(y, dy, *given)
        none = np.zeros_like(k)
        return State(x, dx, k, dk, none, none[..., 1:], rate[..., 0], noise[..., 0])

    def __getitem__(self, index: int) -> "Light":
        own, one = slice(*np.searchsorted(self.ray, [index, index + 1])), [index]
        z = self.curve.z[own].copy()
        curve, ray = Curve(np.arange(len(z) + 1.0), z, order=1), np.zeros(len(z), int)
        kept = self.constants[one], self.frame[one], curve, ray, self.width[own].copy()
        return Light(self.spacetime, self.p[one], self.optics, *kept)

    def events(self) -> list[Array]:
        """Along each ray, (K, n), closest together where the integrator's steps were."""
        counts = self.counts
        shares = np.linspace(0, 1, _DRAWN) * counts[:, None]
        within = np.minimum(shares.astype(int), counts[:, None] - 1)
        among = within + (np.cumsum(counts) - counts)[:, None]
        x = self.states((shares - within).reshape(-1, 1), among.ravel()).x
        return list(x.reshape(len(counts), _DRAWN, -1))


def _fitted(optics: Optics, p: Array, constants: Array, frame: Array, steps: Steps) -> Light:
    """The polynomials that have the rays' slopes at the Gauss nodes of each step."""
    slopes = optics.integrator.collocated(steps.y, steps.h, constants[steps.flight], FINE, _FITTED)
    curve = Curve.of(np.arange(len(slopes) + 1.0), steps.y, slopes * steps.h[:, None, None])
    return Light(optics.space, p, optics, constants, frame, curve, steps.flight, steps.h)


def _split(optics: Optics, constants: Array, steps: Steps, pieces: Array) -> Steps:
    """Each step into so many equal ones; those with none are dropped."""
    ray, s, h, y = (np.repeat(part, pieces, axis=0) for part in vars(steps).values())
    h = h / np.repeat(pieces, pieces)
    ahead = h * (np.arange(len(ray)) - np.repeat(np.cumsum(pieces) - pieces, pieces))
    if (inside := ahead > 0).any():
        own = s[inside], y[inside], ahead[inside], constants[ray[inside]]
        y[inside] = optics.integrator.advance(*own)[0]
    return Steps(ray, s + ahead, h, y)


def _candidate(light: Light) -> Candidate:
    state, weights = light.states(rule(COARSE).nodes), rule(COARSE).weights
    length, time = (np.bincount(light.ray, v @ weights) for v in (state.rate, state.dx[..., 0]))
    rough = np.column_stack([length, time - length, np.zeros_like(length)])
    noise = np.bincount(light.ray, (state.rate * (_SUMMED + state.noise)) @ weights)
    return Candidate(light, rough, noise, reduced=light.optics.sphere is not None)


def judged(
    optics: Optics, problem: Problem, constants: Array, frame: Array, steps: Steps
) -> tuple[list[Outcome], list[Array]]:
    """The verdict on each ray of a lightlike problem, and events along it. Every ray has a step."""
    problem = replace(problem, tolerance=_TOLERANCE)
    outcomes, events = dict[int, Outcome](), list[Array]()

    def judge(mesh: _Mesh) -> tuple[_Mesh, list[Verdict]]:
        live, steps = mesh
        light = _fitted(optics, problem.p[live], constants[live], frame[live], steps)
        if not events:
            events.extend(light.events())
        verdicts = verify(problem[live], _candidate(light))
        outcomes.update(zip(live.tolist(), (v.outcome for v in verdicts), strict=True))
        return mesh, verdicts

    def finer(found: tuple[_Mesh, list[Verdict]]) -> _Mesh | None:
        (live, steps), verdicts = found
        again = np.array([v.outcome.reason is Reason.UNRESOLVED for v in verdicts])
        if not again.any():
            return None
        excess = np.concatenate([v.excess for v in verdicts])
        pieces = np.ceil(np.clip(excess ** (1 / (FINE - 2)), 1, _MOST_PIECES)).astype(int)
        steps = _split(optics, constants[live], steps, pieces * again[steps.flight])
        return live[again], replace(steps, flight=(np.cumsum(again) - 1)[steps.flight])

    refine((np.arange(len(problem)), steps), judge, finer, lambda _: True, _REFINEMENTS)
    return list(outcomes.values()), events
