"""The twin paradox in curved spacetime. The names in `__all__` are the whole public interface."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from twinopt.version import __version__ as __version__

if TYPE_CHECKING:
    from twinopt.config.schema import Metric, Twin
    from twinopt.errors import ConfigError, ConfigWarning
    from twinopt.problem.worldline import Samples, Worldline
    from twinopt.report.figures.plot import plot
    from twinopt.report.folder.save import save
    from twinopt.study.api import run, solve
    from twinopt.study.results import Comparison, Results, Row, Signal
    from twinopt.study.sweep import Interrupted

__all__ = [
    "Comparison",
    "ConfigError",
    "ConfigWarning",
    "Interrupted",
    "Metric",
    "Results",
    "Row",
    "Samples",
    "Signal",
    "Twin",
    "Worldline",
    "plot",
    "run",
    "save",
    "solve",
]

# Each name is imported on first use, so that `--help` and `--no-plots` load only what they need.
_HOMES = {
    "errors": ("ConfigError", "ConfigWarning"),
    "report.figures.plot": ("plot",),
    "report.folder.save": ("save",),
    "study.api": ("run", "solve"),
    "study.results": ("Comparison", "Results", "Row", "Signal"),
    "config.schema": ("Metric", "Twin"),
    "study.sweep": ("Interrupted",),
    "problem.worldline": ("Samples", "Worldline"),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"twinopt.{module}"), name)
    raise AttributeError(f"module 'twinopt' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
