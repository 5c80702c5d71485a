"""Errors that cover the rounding of what was typed.

Each twin is compiled a second time, with a symbol for each constant that was rounded. From that the
verifier finds, to first order, how far each rounding may move the answer (`verify/sensitivity.py`).
Where this is only an estimate, and large enough to matter, the twin is solved again with that
constant moved, and the answers are compared.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

import casadi as ca
import numpy as np

from twinopt.config.plans.base import Plan
from twinopt.config.plans.kinds import Compiler
from twinopt.config.setting import Setting
from twinopt.errors import ConfigError, shorten
from twinopt.formulas.constants import Constant, Evaluator, Moved, Symbolic, half_unit
from twinopt.numerics.kernel import EPSILON, Array, depends
from twinopt.problem.outcome import Outcome, Reason
from twinopt.problem.problem import Problem
from twinopt.problem.sensitivity import Sensitivity, sensitivity
from twinopt.study.solving import Answers
from twinopt.verify.advice import accepting

# The error is the greater of the solver's and this many times the effect of rounding. It is not
# their sum, as the solver's own bound already allows for rounding in the same operations.
_SAFETY = 2
_NEGLIGIBLE = 1e-13  # of proper time: the finest tolerance, below which an estimate is not measured
_LINEAR = 1e-6  # the relative roundoff of a constant up to which first order is taken as exact
# A launch's two flights differ by this much rounding, so its error shows what an unstable path
# makes of that. A constant that is less well known may be magnified in proportion.
_LAUNCH_ROUNDOFF = 16 * EPSILON
# A constant is moved by a multiple of its roundoff, so that the solver's noise counts for little.
# The multiple is at most the second number, and is to change the answer by at most the first.
_CHANGE, _MAGNIFIED = 1e-4, 1e6
_SAMPLES = 16  # along a flight, to find how far it went

Solve = Callable[[Plan, Array], Answers]


@dataclass(frozen=True, eq=False)
class _Inputs:
    """The constants on which one twin depends."""

    constants: list[Constant]
    evaluate: Evaluator
    sensitivity: Sensitivity
    in_velocity: list[bool]  # whether each is part of a velocity that a kick could replace


_copies = WeakKeyDictionary[Setting, Compiler]()
_inputs = WeakKeyDictionary[Plan, _Inputs | None]()


def _inputs_of(twin: Plan) -> _Inputs | None:
    """None if every number is exact."""
    setting = twin.setting
    try:
        if setting not in _copies:
            x = ca.SX.sym("x", twin.spacetime.dimension)  # not shared, so the metric is not kept
            _copies[setting] = Compiler(Setting(setting.config, setting.symbolic, Symbolic(), x))
        copy = _copies[setting].plan(twin.name)
    except ConfigError:  # the formula is valid only at a constant's value, as dx^(0.2*10) is
        return None
    folding, space = copy.setting.folding, copy.spacetime
    assert isinstance(folding, Symbolic)
    terms = ca.densify(ca.veccat(ca.SX(0, 1), *copy.terms))
    symbols, constants = folding.among(ca.veccat(*copy.inputs))
    if not constants:
        return None
    events, path, free = (copy.start, copy.end), copy.given_path, copy.free | copy.is_launched
    formulas = [space.g, space.period, *events, terms, *([] if path is None else [path])]
    text = ca.Function("inputs", [space.x, space.u, space.tau, symbols], formulas).serialize()
    derivatives = twin.spacetime.derived(
        ("sensitivity", text, free.tobytes()),
        lambda: sensitivity(space, symbols, events, terms, path, free),
    )
    in_velocity = [depends(copy.typed_velocity, part) for part in ca.vertsplit(symbols)]
    return _Inputs(constants, Evaluator(constants, setting.p), derivatives, in_velocity)


def _with_shift(twin: Plan, constant: Constant) -> Plan:
    """The twin compiled with one more variable, the last, which is added to a constant."""
    setting, config = twin.setting, twin.setting.config.copy()
    name = max(["", *setting.places, *setting.coordinates], key=len) + "_shift"  # so it is new
    config["parameters"] = {**config.get("parameters", {}), name: "0"}
    shifted = Setting(config, [*setting.symbolic, name], Moved(constant.key, name))
    return Compiler(shifted).plan(twin.name)


def _numbers(outcome: Outcome) -> Array:
    """The proper time, the objective and the end, which are the numbers that have errors."""
    assert outcome.end
    return np.array([outcome.proper_time, outcome.objective_value or 0, *outcome.end.values()])


@dataclass(eq=False)
class _Path:
    """A solved path, at one point. `effects`, (K, n + 2), is how far each constant's rounding
    moves its `_numbers`; it is infinite if that leaves no answer."""

    outcome: Outcome
    shares: Array  # (K,), of proper time, as estimated
    to_measure: Array  # (K,), boolean: the estimate is to be replaced by a measurement
    effects: Array


class _Batch:
    """One twin at B points."""

    def __init__(self, twin: Plan, inputs: _Inputs, problem: Problem) -> None:
        self.twin, self.inputs = twin, inputs
        self.values, self.roundoff = inputs.evaluate(problem.p, twin.setting.roundoff(problem.p))
        self.problem = replace(
            problem, sensitivity=inputs.sensitivity, constants=self.values, roundoff=self.roundoff
        )
        self.relative = self.roundoff / np.maximum(np.abs(self.values), self.roundoff + 1e-300)
        self._least = self.relative * (self.relative > _LINEAR if twin.is_stationary else 1)

    def estimated(self, b: int, outcome: Outcome) -> _Path | Outcome:
        """The outcome itself, if there is nothing to add to it."""
        if outcome.shares is None:
            return outcome
        assert outcome.proper_time and outcome.error is not None
        twin, error = self.twin, outcome.error / outcome.proper_time
        shares = np.maximum(outcome.shares, self._least[b])
        if not outcome.end_error and _SAFETY * shares.sum() <= error:
            return replace(outcome, shares=None)
        if twin.is_stationary:
            to_measure = self._least[b] > 0
        elif twin.is_launched:
            to_measure = shares > np.clip(
                _LAUNCH_ROUNDOFF * twin.tolerance / error / _SAFETY, _LAUNCH_ROUNDOFF, _NEGLIGIBLE
            )
        else:
            to_measure = shares > max(_NEGLIGIBLE, error / _SAFETY)
        sizes = _numbers(outcome)
        sizes[2:] -= self.problem.start[b]
        return _Path(outcome, shares, to_measure, np.outer(shares, np.abs(sizes)))

    def measure(self, paths: list[tuple[int, _Path]], solve: Solve) -> None:
        """Replace the estimates marked `to_measure`. A move that leaves no answer, as past the
        speed of light, is tried the other way, and then without magnifying it."""
        for k in np.flatnonzero(np.any([path.to_measure for _, path in paths], axis=0)).tolist():
            twin = _with_shift(self.twin, self.inputs.constants[k])
            left = [(b, path) for b, path in paths if path.to_measure[k]]
            for _, path in left:
                path.effects[k] = np.inf
            for most, sign in ((_MAGNIFIED, -1), (_MAGNIFIED, 1), (1, -1), (1, 1)):
                if left := [(b, path) for b, path in left if np.isinf(path.effects[k, 0])]:
                    self._move(twin, k, left, most, sign, solve)

    def _move(
        self,
        twin: Plan,
        k: int,
        left: list[tuple[int, _Path]],
        most: float,
        sign: int,
        solve: Solve,
    ) -> None:
        multiples = {b: np.clip(_CHANGE / path.shares[k], 1, most) for b, path in left}
        rows = list(multiples)
        value, roundoff = self.values[rows, k], self.roundoff[rows, k]
        shift = np.maximum(roundoff * list(multiples.values()), 2 * half_unit(value))
        shift = (value + np.copysign(1, value) * sign * shift) - value
        found = dict(solve(twin, np.column_stack([self.problem.p[rows], shift])))
        place = {b: i for i, b in enumerate(rows)}
        for b, path in left:
            i, own = place[b], path.outcome
            # Of a census's geodesics, the one to compare with is the nearest in its winding.
            changes = [
                np.abs(_numbers(other) - _numbers(own))
                for other in found[i]
                if not other.reason and (other.winding == own.winding or len(found[i]) == 1)
            ]
            if changes:
                nearest = min(changes, key=lambda change: change[0])
                path.effects[k] = nearest * roundoff[i] / abs(shift[i])

    def finished(self, b: int, path: _Path) -> Outcome:
        outcome, twin = replace(path.outcome, shares=None), self.twin
        assert outcome.proper_time and outcome.error is not None
        tau, objective, *end = (_SAFETY * path.effects.sum(axis=0)).tolist()
        if tau > twin.tolerance * outcome.proper_time:
            effects, share = path.effects[:, 0], tau / outcome.proper_time
            return self._failed(b, outcome, effects, share, "the proper time", "itself")
        if twin.is_launched and path.to_measure.any():
            effects = _SAFETY * self._of_the_way(b, outcome, path.effects[:, 2:])
            if effects.sum() > twin.tolerance:
                return self._failed(
                    b, outcome, effects, effects.sum(), "the flight's end", "the way"
                )
        outcome = replace(outcome, error=max(outcome.error, tau))
        if outcome.objective_error is not None:
            outcome = replace(outcome, objective_error=max(outcome.objective_error, objective))
        if outcome.end_error:
            errors = np.maximum(list(outcome.end_error.values()), twin.free * end).tolist()
            outcome = replace(outcome, end_error=dict(zip(outcome.end_error, errors, strict=True)))
        return outcome

    def _of_the_way(self, b: int, outcome: Outcome, moved: Array) -> Array:
        """Shape (K,): moves of the end, (K, n), as shares of the way flown through spacetime."""
        assert outcome.worldline
        x = outcome.worldline.sample(_SAMPLES).position
        g = self.twin.spacetime.metric(x, self.problem.p[b])
        lengths = np.sqrt(np.nanmedian(np.abs(np.diagonal(g, 0, 1, 2)), axis=0))
        travel = np.abs(np.diff(x, axis=0)).sum(axis=0)
        way = np.maximum((lengths * travel).max(), outcome.proper_time or 0)
        # As for the flight's own error, the way includes each coordinate's distance from zero.
        return np.asarray((moved * lengths / (way + lengths * np.abs(x[-1]))).max(axis=1))

    def _failed(
        self, b: int, outcome: Outcome, effects: Array, share: float, what: str, whole: str
    ) -> Outcome:
        k = int(np.argmax(effects))
        place = shorten(".".join(map(str, self.inputs.constants[k].where[-2:])), 40)
        seen = f"moves {what} by {share:.0e} of {whole}"
        if not share < 1:
            seen = "changes the answer altogether"
        if self.relative[b, k] > _NEGLIGIBLE:
            remedy = "write it so that no large numbers cancel"
        elif self.inputs.in_velocity[k]:
            remedy = "give a speed so near to light's as a rapidity, with a leg's 'kick'"
        else:
            remedy = "choose units, an origin or a value that make it exact in binary, as 0.5 is"
        message = (
            "a number cannot be stored as precisely as this trip needs: the rounding of "
            f"{float(self.values[b, k])!r} (from {place}) {seen}; {accepting(share)}{remedy}"
        )
        return Outcome(Reason.ROUNDING, message, winding=outcome.winding)


def covered(
    twin: Plan, problem: Problem, solved: Callable[[Problem], Answers], solve: Solve
) -> Answers:
    """The answers that `solved` gives, with errors that cover the rounding of the constants.
    `solve` answers for another plan, at any points."""
    if twin not in _inputs:
        _inputs[twin] = None if isinstance(twin.setting.folding, Moved) else _inputs_of(twin)
    if not (inputs := _inputs[twin]):
        yield from solved(problem)
        return
    batch, waiting = _Batch(twin, inputs, problem), dict[int, list[_Path | Outcome]]()

    def finished(b: int, paths: list[_Path | Outcome]) -> tuple[int, list[Outcome]]:
        return b, [batch.finished(b, path) if isinstance(path, _Path) else path for path in paths]

    def to_measure(b: int, paths: list[_Path | Outcome]) -> Iterator[tuple[int, _Path]]:
        return ((b, path) for path in paths if isinstance(path, _Path) and path.to_measure.any())

    for b, outcomes in solved(batch.problem):
        paths = [batch.estimated(b, outcome) for outcome in outcomes]
        if any(to_measure(b, paths)):
            waiting[b] = paths
        else:
            yield finished(b, paths)
    if waiting:
        batch.measure([path for b in sorted(waiting) for path in to_measure(b, waiting[b])], solve)
        yield from (finished(b, paths) for b, paths in waiting.items())
