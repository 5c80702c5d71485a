"""Which kind of twin some keys describe, and the compiling of twins who name each other."""

from twinopt.config import names
from twinopt.config.plans.base import Plan
from twinopt.config.plans.drawn import Drawn
from twinopt.config.plans.launched import Launched
from twinopt.config.plans.optimal import GOALS, LIMITS, VELOCITIES, Optimal
from twinopt.config.plans.two_event import Census, Given, Prescribed
from twinopt.config.schema import Twin
from twinopt.config.setting import Setting
from twinopt.errors import ConfigError, Where, quote


def kind_of(twin: Twin, name: str) -> type[Plan]:
    kinds: dict[str, type[Plan]] = {"acceleration": Prescribed, "path": Given, "through": Drawn}
    kinds |= {"geodesics": Census, "legs": Launched, **dict.fromkeys(GOALS, Optimal)}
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


class Compiler:
    """Compiles each twin of a setting when she is first asked for, and only once."""

    def __init__(self, setting: Setting) -> None:
        self.setting = setting
        self._plans: dict[str, Plan] = {}
        self._pending: list[str] = []  # the twins being compiled, each waiting for the next

    def kind(self, name: str) -> type[Plan]:
        return kind_of(self.setting.config["twins"][name], name)

    def plan(self, name: str) -> Plan:
        if name not in self._plans:
            self._pending.append(name)
            try:
                self._plans[name] = self.kind(name)(self.setting, name, self)
            finally:
                self._pending.pop()
        return self._plans[name]

    def leader(self, name: str, where: Where) -> Plan:
        name = names.one_of(name, self.setting.config["twins"], "a twin", where)
        if name in self._pending:
            circle = " -> ".join([*self._pending[self._pending.index(name) :], name])
            raise ConfigError(
                f"the twins' ends go round in a circle ({quote(circle)}); give {quote(name)} "
                "'legs', or an 'end' of its own with every coordinate, some of them free",
                where,
            )
        leader = self.plan(name)
        leader.is_followed = True
        return leader
