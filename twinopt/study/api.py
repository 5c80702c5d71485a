"""The two ways in from Python."""

import os
import warnings
from collections.abc import Mapping
from concurrent.futures import Executor
from typing import Any

from twinopt.config.scenario import load
from twinopt.config.schema import Metric, Twin, Values
from twinopt.errors import ConfigWarning
from twinopt.study.results import Results
from twinopt.study.sweep import run_study
from twinopt.study.tasks import SOLVING


def run(
    config: str | os.PathLike[str] | Mapping[str, Any],
    *,
    jobs: int | None = 1,
    executor: Executor | None = None,
) -> Results:
    """Solve a config, given as the path of a YAML file or as a mapping of the same keys.

    A sweep is shared among `jobs` processes (None: as many as pay off), or given to `executor`.
    Nothing is written. Bad input raises ConfigError; a path that cannot be solved is a row.
    """
    if jobs is not None and jobs < 1:
        raise ValueError("jobs must be at least 1, or None")
    with SOLVING:
        study = load(config)
    for warning in study.warnings:
        warnings.warn(warning, ConfigWarning, stacklevel=2)
    return run_study(study, jobs, executor)


def solve(
    metric: str | Metric,
    start: Values,
    end: Values | str | None = None,
    twins: Mapping[str, Twin] | None = None,
    *,
    jobs: int | None = 1,
    executor: Executor | None = None,
    **settings: Any,
) -> Results:
    """Solve twins between two events; by default one, named "free", in free fall.

    `end` may name the twin whose flight sets it, or be left out if every twin has `legs`.
    `settings` are any other keys of a config, such as `parameters`, `sweep` and `time_unit`.
    """
    twins = {"free": {}} if twins is None else twins
    config = {"metric": metric, "start": start, "twins": twins, **settings}
    config |= {} if end is None else {"end": end}
    return run(config, jobs=jobs, executor=executor)
