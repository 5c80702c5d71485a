"""What each panel of a figure is to show, checked before anything is solved."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from twinopt.config import names, schema
from twinopt.config.setting import Setting
from twinopt.errors import ConfigError, Where, quote

COLUMNS = (
    "proper_time",
    "lag",
    "fuel",
    "mass_ratio",
    "peak_acceleration",
    "conjugate_points",
    "objective",
)


@dataclass(frozen=True)
class Panel:
    """Empty `twins` means all of them. `at` holds the values to draw of some swept parameters.

    For curves and maps, `x` is a swept parameter and `y` names COLUMNS, ratios, crossings, or
    coordinates of the end, such as end.x.
    """

    plot: schema.Plot
    scenario: str
    title: str | None = None
    twins: tuple[str, ...] = ()
    at: Mapping[str, tuple[float, ...]] = field(default_factory=dict)
    x: str | None = None
    y: tuple[str, ...] = ()


def _swept_values(
    panel: schema.Panel, setting: Setting, where: Where
) -> dict[str, tuple[float, ...]]:
    found = {}
    for key, typed in panel.get("at", {}).items():
        name, place = (
            names.one_of(key, setting.axes, "swept", (*where, "at", key)),
            (*where, "at", key),
        )
        values, nearest = setting.axes[name].values, []
        for text in [typed] if isinstance(typed, str | float | int) else typed:
            wanted = setting.number(text, place)
            nearest.append(float(values[np.abs(values - wanted).argmin()]))
            if abs(nearest[-1] - wanted) > 1e-9 * np.abs(values).max():
                cause = f"{quote(text)} is not in the sweep; the nearest is {nearest[-1]:.10g}"
                raise ConfigError(cause, place)
        found[name] = tuple(nearest)
    return found


def read_panel(panel: schema.Panel, scenarios: Mapping[str, Setting], where: Where) -> Panel:
    if "scenario" not in panel and len(scenarios) > 1:
        raise ConfigError("there are several scenarios; say which with 'scenario'", where)
    name = panel.get("scenario", next(iter(scenarios)))
    setting = scenarios[name := names.one_of(name, scenarios, "a scenario", (*where, "scenario"))]
    config, plot = setting.config, panel["plot"]
    needed = {"curves": 1, "map": 2}.get(plot, 0)
    if len(setting.axes) < needed:
        cause = f"{quote(plot)} needs {needed} swept parameter(s); add to 'sweep'"
        raise ConfigError(cause, (*where, "plot"))
    for key in panel.keys() & {"x", "y"} if not needed else ():
        raise ConfigError("only curves and maps have this; remove it", (*where, key))
    ends = [f"end.{name}" for name in setting.coordinates]
    quantities = [*COLUMNS, *ends, *config.get("ratios", {}), *config.get("crossings", {})]
    return Panel(
        plot,
        name,
        panel.get("title"),
        tuple(
            names.one_of(twin, config["twins"], "a twin", (*where, "twins"))
            for twin in names.listed(panel.get("twins", []))
        ),
        _swept_values(panel, setting, where),
        names.one_of(panel["x"], setting.axes, "swept", (*where, "x")) if "x" in panel else None,
        tuple(
            names.one_of(y, quantities, "a column, a ratio or a crossing", (*where, "y"))
            for y in names.listed(panel.get("y", []))
        ),
    )
