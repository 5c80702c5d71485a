"""The `signals` key: who sends flashes to whom, and at which readings of her clock."""

import math
from collections.abc import Collection

import casadi as ca
import numpy as np

from twinopt.config import names
from twinopt.config.setting import Setting
from twinopt.errors import ConfigError, Where
from twinopt.formulas.expressions import parse
from twinopt.numerics.kernel import Array, Kernel, column, uses

MAX_FLASHES = 2000  # of one signal, at one point of a sweep; a figure cannot tell more apart
MAX_RAYS = 200_000  # flashes over all signals and points; at 2 kB each, they outweigh all else
MAX_SIGNALS = 10_000  # over all points; each needs two worldlines, and larger sweeps drop those


class SignalPlan:
    """One signal's settings, compiled. Readings are in geometric units."""

    def __init__(self, setting: Setting, name: str, twins: Collection[str]) -> None:
        config, where = setting.config["signals"][name], ("signals", name)
        self.name, self.repeats = name, "every" in config
        self.sender = names.one_of(config["from"], list(twins), "a twin", (*where, "from"))
        self.receiver = names.one_of(config["to"], list(twins), "a twin", (*where, "to"))
        if self.sender == self.receiver:
            raise ConfigError("a twin cannot signal to herself; name another", (*where, "to"))
        if self.repeats == ("at" in config):
            cause = "give either 'every: a period' or 'at: [a list]', on the sender's clock"
            raise ConfigError(cause, where)
        self.where: Where = (*where, "every" if self.repeats else "at")
        typed = config["every"] if self.repeats else config["at"]
        places: list[Where] = [self.where]
        if isinstance(typed, str | float):
            typed = [typed]
        else:
            places = [(*self.where, i) for i in range(len(typed))]
        if not 1 <= len(typed) <= MAX_FLASHES:
            cause = f"found {len(typed)} flashes; give from 1 to the limit of {MAX_FLASHES}"
            raise ConfigError(cause, self.where)
        values = column([setting.fixed(value) for value in map(parse, typed, places)])
        self.uses = uses(ca.SX(values), setting.p)
        self._values = Kernel([setting.p], [values])

    def fault(self, p: Array) -> str | None:
        """What is wrong with the readings at every one of the points p, (B, k), if anything."""
        values = self._values(p)[0]
        sound = np.isfinite(values) & (values > 0 if self.repeats else values >= 0)
        if sound.all(axis=1).any():
            return None
        if self.repeats:
            return "a period must be a positive time, such as year"
        return "the sender's clock starts at zero; give finite readings that are not negative"

    def readings(self, p: Array, age: float, most: int) -> Array:
        """When a sender who ages by `age` flashes, at one point. One reading more than
        the `most` stands for all the rest."""
        values = self._values(p)[0]
        if not self.repeats:
            return values
        return values * np.arange(1, math.floor(min(age / values[0], most + 1)) + 1)
