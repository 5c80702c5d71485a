"""Which kind of twin some keys describe."""

from collections.abc import Callable

from twinopt.config.plans.base import Plan
from twinopt.config.plans.drawn import Drawn
from twinopt.config.plans.launched import Launched
from twinopt.config.plans.optimal import GOALS, LIMITS, VELOCITIES, Optimal
from twinopt.config.plans.two_event import Census, Given, Prescribed
from twinopt.config.schema import Twin
from twinopt.config.setting import Setting
from twinopt.errors import ConfigError, quote


def kind_of(twin: Twin, name: str) -> Callable[[Setting, str], Plan]:
    kinds = {"acceleration": Prescribed, "path": Given, "geodesics": Census, "legs": Launched}
    kinds |= {"through": Drawn, **dict.fromkeys(GOALS, Optimal)}
    chosen = [key for key in twin if key in kinds]
    if "start_velocity" in twin and not chosen:
        chosen, kinds["start_velocity"] = ["start_velocity"], Launched
    if "winding" in twin and any(kinds[key] in (Given, Launched) for key in chosen):
        chosen.append("winding")
    if len(chosen) > 1:
        cause = f"{quote(chosen[0])} and {quote(chosen[1])} exclude each other; make two twins"
        raise ConfigError(cause, ("twins", name, chosen[1]))
    kind = kinds[chosen[0]] if chosen else Prescribed
    for key in (*LIMITS, *VELOCITIES, "keep", "match", "via", "max_proper_time"):
        if key == "start_velocity" and key in twin and kind not in (Optimal, Launched):
            cause = f"two events already fix it; remove it, or {quote(chosen[0])}"
            raise ConfigError(cause, ("twins", name, key))
        if key != "start_velocity" and key in twin and kind is not Optimal:
            cause = "only an optimised twin has this; add 'maximise: proper_time', or remove it"
            raise ConfigError(cause, ("twins", name, key))
    return kind


def plan(setting: Setting, name: str) -> Plan:
    """Compiled once, however many other twins ask for it."""
    if name not in setting.compiled:
        setting.pending.append(name)
        setting.compiled[name] = kind_of(setting.config["twins"][name], name)(setting, name)
        setting.pending.pop()
    compiled: Plan = setting.compiled[name]
    return compiled
