"""The cold worker's calls: the config checked and solved from nothing, as `twinopt run` does.

Answers that hold CasADi's expressions leave as bytes, which only the live worker opens.
"""

import pickle
import re
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from twinopt.config.scenario import load
from twinopt.errors import ConfigError
from twinopt.explore.document import FILE, Document
from twinopt.explore.request import Choice
from twinopt.explore.tracks import PageTrack, tracks_of
from twinopt.problem.outcome import Outcome
from twinopt.report.text.signals import sentences
from twinopt.study.outcomes import answers
from twinopt.study.results import Signal
from twinopt.study.signals import signals_at

_WARNING = re.compile(rf"{FILE}:(?:(\d+):)? (.*)")


@dataclass(frozen=True)
class SolvedTwin:
    """One twin. The live worker starts its warm solves from `guess`."""

    twin: str
    tracks: list[PageTrack]
    guess: Outcome


@dataclass(frozen=True)
class SolvedSignals:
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


class _Compiled:
    """One choice's scenario at its point `p`, with the outcomes that its signals will need."""

    def __init__(self, choice: Choice) -> None:
        self.document = document = Document(choice)
        self.scenario = document.compiled(document.settings)
        self.p = np.array(list(document.point.values()))
        signals = self.scenario.signal_plans.values()
        self.signalling = {name for each in signals for name in (each.sender, each.receiver)}
        self._kept: dict[str, list[Outcome]] = {}

    def outcomes(self, twin: str) -> list[Outcome]:
        if twin in self._kept:
            return self._kept[twin]
        ((_, outcomes),) = answers(self.scenario.plans[twin], self.p[None], None)
        if twin in self.signalling:
            self._kept[twin] = outcomes
        return outcomes


# Only the latest choice is kept, since an outcome holds all that was compiled for its metric.
_compiled = lru_cache(maxsize=1)(_Compiled)


@np.errstate(all="ignore")
def solve(choice: Choice, twin: str | None) -> bytes:
    """That twin as `SolvedTwin`, or with no twin the scenario's `SolvedSignals`."""
    compiled = _compiled(choice)
    document, scenario = compiled.document, compiled.scenario
    if twin is not None:
        outcomes = compiled.outcomes(twin)
        tracks = tracks_of(scenario.plans[twin], outcomes, compiled.p)
        return pickle.dumps(SolvedTwin(twin, tracks, outcomes[0]))
    twins = {name: compiled.outcomes(name) for name in compiled.signalling}
    signals = list(signals_at(document.name, scenario, document.point, twins))
    return pickle.dumps(SolvedSignals(signals, [text for text, _ in sentences(scenario, signals)]))
