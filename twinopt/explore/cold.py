"""The cold worker's calls: the config checked and solved from nothing, as `twinopt run` does.

Answers that hold CasADi's expressions leave as bytes, which only the live worker opens.
"""

import pickle
import re
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from twinopt.errors import ConfigError
from twinopt.explore.draft import FILE, Draft
from twinopt.explore.request import Choice
from twinopt.explore.tracks import Track, tracks_of
from twinopt.numerics.kernel import Array
from twinopt.report.signals import sentences
from twinopt.study.results import Signal
from twinopt.study.scenario import MAX_TWINS, Scenario, load
from twinopt.study.signals import signals_at
from twinopt.study.tasks import answers
from twinopt.verify.outcome import Outcome

_WARNING = re.compile(rf"{FILE}:(?:(\d+):)? (.*)")


@dataclass(frozen=True)
class Solved:
    """One twin. The live worker starts its warm solves from `guess`."""

    twin: str
    tracks: list[Track]
    guess: Outcome


@dataclass(frozen=True)
class Flashes:
    signals: list[Signal]
    remarks: list[str]


def problem_of(error: ConfigError) -> dict[str, Any]:
    message = str(ConfigError(error.cause, error.where))
    return {"level": "error", "line": error.line, "message": message}


def problems(text: str) -> list[dict[str, Any]]:
    """What `twinopt run` would say of the whole config before it began to solve."""
    try:
        warnings = [_WARNING.fullmatch(warning) for warning in load(FILE, text=text).warnings]
    except ConfigError as error:
        return [problem_of(error)]
    return [{"level": "warning", "line": int(w[1] or 0), "message": w[2]} for w in warnings if w]


@lru_cache(maxsize=1)
def _compiled(choice: Choice) -> tuple[Draft, Scenario, Array]:
    draft = Draft(choice)
    return draft, draft.compiled(draft.settings), np.array(list(draft.point.values()))


@lru_cache(maxsize=MAX_TWINS)
def _outcomes(choice: Choice, twin: str) -> list[Outcome]:
    _, scenario, p = _compiled(choice)
    ((_, outcomes),) = answers(scenario.plans[twin], p[None], None)
    return outcomes


@np.errstate(all="ignore")
def solve(choice: Choice, twin: str | None) -> bytes:
    """That twin as `Solved`, or with no twin the scenario's `Flashes`."""
    draft, scenario, p = _compiled(choice)
    if twin is not None:
        outcomes = _outcomes(choice, twin)
        return pickle.dumps(Solved(twin, tracks_of(scenario.plans[twin], outcomes, p), outcomes[0]))
    ends = {name for each in scenario.beacons.values() for name in (each.sender, each.receiver)}
    twins = {name: _outcomes(choice, name) for name in ends}
    signals = list(signals_at(draft.name, scenario, draft.point, twins))
    return pickle.dumps(Flashes(signals, [text for text, _ in sentences(scenario, signals)]))
