"""The twin paradox in curved spacetime. The names in `__all__` are the whole public interface."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from twinopt.errors import ConfigError, ConfigWarning
    from twinopt.report.figures import plot
    from twinopt.report.folder import save
    from twinopt.study.api import run, solve
    from twinopt.study.results import Comparison, Results, Row, Signal
    from twinopt.study.schema import Metric, Twin
    from twinopt.study.sweep import Interrupted
    from twinopt.verify.worldline import Samples, Worldline

__version__ = "0.1.0"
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
    "report.figures": ("plot",),
    "report.folder": ("save",),
    "study.api": ("run", "solve"),
    "study.results": ("Comparison", "Results", "Row", "Signal"),
    "study.schema": ("Metric", "Twin"),
    "study.sweep": ("Interrupted",),
    "verify.worldline": ("Samples", "Worldline"),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"twinopt.{module}"), name)
    raise AttributeError(f"module 'twinopt' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
