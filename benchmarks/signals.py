"""What 200 flashes cost, beside ten that are each solved from cold.

usage: python benchmarks/signals.py [FLASHES]

The twins are solved and the equations compiled beforehand. A cold flash is a signal of its own,
and the ten are spread evenly over the same part of the sender's life, all of which is seen. Times
are processor times, with the last light and the verifier included: the least of three runs.
"""

import sys
import time

import numpy as np

from twinopt.config.scenario import load
from twinopt.solvers.light.solve import Sight
from twinopt.study.outcomes import answers

COLD, RUNS = 10, 3
HOLE = {"M": 1, "a": 0.9}


def trip(metric, parameters, place, duration, sender):
    """The receiver stays at the place from which the sender starts, unless that has her own."""
    time = "v" if metric == "eddington_finkelstein" else "t"
    return {
        "metric": metric,
        "parameters": parameters,
        "start": {time: 0, **place},
        "end": {time: duration, **place},
        "twins": {"sender": sender, "receiver": {"path": "stay"}},
    }


def at(radius, name="r", theta="pi/2"):
    return {name: radius, "theta": theta, "phi": 0}


TRIPS = {
    "flat round trip": trip(
        "minkowski", {}, dict.fromkeys("xyz", 0), 10, {"path": {"x": "0.8*(5 - abs(t - 5))"}}
    ),
    "once round a wormhole": trip("morris_thorne", {"b": 1}, at(6, "l"), 37, {"winding": 1}),
    "fall into a black hole": trip(
        "eddington_finkelstein", {"M": 1}, at(10), 200, {"legs": [{"until": "r <= 2.1"}]}
    ),
    "one orbit at 6 M": trip(
        "schwarzschild",
        {"M": 1},
        at(20),
        200,
        {"start": {"r": 6}, "start_velocity": "circular", "legs": [{"until": "phi >= 2*pi"}]},
    ),
    "one tilted orbit in Kerr": trip(
        "kerr",
        HOLE,
        at(15, theta=1),
        200,
        {
            "start": at(6),
            "start_velocity": {"theta": 0.04, "phi": 0.05},
            "legs": [{"until": "phi >= 2*pi"}],
        },
    ),
}


def costs(config, count):
    (scenario,) = load(config).scenarios.values()
    point = np.empty((1, 0))
    sender, receiver = (next(answers(plan, point, None))[1][0] for plan in scenario.plans.values())

    def signal(sent):
        began = time.process_time()
        sight = Sight(scenario.spacetime, point[0], sender, receiver, scenario.tolerance)
        assert not any(got.reason for got in sight.receive(sent))
        return time.process_time() - began

    many, few = (sender.proper_time * (np.arange(n) + 0.5) / n for n in (count, COLD))
    runs = [(signal(many), sum(map(signal, few[:, None]))) for _ in range(RUNS)]
    return np.min(runs, axis=0)


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 200
    print(f"{'':<26}{count} flashes  {COLD} cold  in cold flashes")
    for name, config in TRIPS.items():
        with np.errstate(all="ignore"):
            many, few = costs(config, count)
        print(f"{name:<26}{many:9.2f} s {few:6.2f} s {COLD * many / few:16.1f}", flush=True)
