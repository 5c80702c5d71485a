"""What is left of a flight to a singularity, which is approached but never reached."""

import numpy as np

from twinopt.numerics.integrate import Flights
from twinopt.numerics.kernel import Array
from twinopt.solvers.launch.equations import Event, LegEquations

_EARLIER = 1e3  # times as far from the end: the step with which the last is compared
_FAINTEST_POWER = 0.05  # below it a coordinate may diverge, as Schwarzschild's t at the horizon


def _linear(equations: LegEquations, s: Array, y: Array, q: Array) -> Array:
    """Shape (N, n + 1): the way to `until` in each coordinate, then in proper time, if the rates
    stayed as they are. It is infinite where `until` does not draw nearer."""
    probe = equations.probe(s, y, q)
    ahead = (probe.rates > 0) & (equations.kinds == Event.UNTIL)
    to_go = np.where(ahead, np.abs(probe.events / probe.rates), np.inf).min(1, initial=np.inf)
    n = probe.stride.shape[1]
    return to_go[:, None] * np.abs(np.insert(probe.slope[:, :n], n, 1, axis=1))


def remainder(equations: LegEquations, flown: Flights, q: Array, which: int, tiny: Array) -> Array:
    """Shape (n + 1,): what one flight has left before `until`, in each coordinate and in proper
    time. Near a singularity each is a power of the last, which an earlier step shows. It is
    infinite if it does not shrink, unless it is no more than `tiny`."""
    steps = flown.steps
    assert steps
    own = steps.flight == which
    s, y = np.append(steps.s[own], flown.s[which]), np.vstack([steps.y[own], flown.y[which]])
    ways = _linear(equations, s, y, q[which])
    far = np.flatnonzero(np.isfinite(ways[:, -1]) & (ways[:, -1] > _EARLIER * ways[-1, -1]))
    shrunk = np.log(ways[far[-1] if len(far) else 0] / ways[-1])
    power = np.minimum(shrunk / shrunk[-1], 1)
    rest = np.where(power > _FAINTEST_POWER, ways[-1] / power, np.inf)
    return np.where(ways[-1] <= tiny, ways[-1], rest)
