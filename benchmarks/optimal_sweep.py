"""What a sweep of 50 optimised twins costs, in cold solves of its own points. Processor times.

Every seventh point is also solved alone, and the two answers are compared.
"""

import time

import numpy as np

import twinopt

POINTS, STRIDE = 50, 7
REST = {"start_velocity": "rest", "end_velocity": "rest"}
YOUNGEST = REST | {"minimise": "proper_time", "max_fuel": "fuel"}
HOME = {"x": 0, "y": 0, "z": 0}
SWEEPS = {
    "a visit to a star, in flat space": (
        {"metric": "minkowski", "start": {"t": 0, **HOME}, "end": {"t": "free", **HOME}},
        YOUNGEST | {"max_acceleration": 1, "via": [HOME | {"x": 4.5, "velocity": "rest"}]},
        (2, 7),
    ),
    "past a black hole": (
        {
            "metric": "schwarzschild",
            "parameters": {"M": 1},
            "start": {"t": 0, "r": 10, "theta": "pi/2", "phi": 0},
            "end": {"t": 60, "r": 12, "theta": "pi/2", "phi": 1.5},
        },
        YOUNGEST | {"max_acceleration": 0.1},
        (0.9, 2.5),
    ),
}


def timed(config, fuels):
    began = time.process_time()
    rows = twinopt.run(config | {"sweep": {"fuel": fuels.tolist()}}, jobs=1)
    return time.process_time() - began, np.array([row.proper_time or np.nan for row in rows])


def main():
    for name, (trip, twin, span) in SWEEPS.items():
        config, fuels = trip | {"twins": {"twin": twin}}, np.linspace(*span, POINTS)
        timed(config, fuels[:1])  # pays for the imports
        seconds, ages = timed(config, fuels)
        times, alone = zip(*(timed(config, fuel) for fuel in fuels[::STRIDE, None]), strict=True)
        apart = np.abs(ages[::STRIDE] / np.ravel(alone) - 1).max()
        print(
            f"{name}: {np.isfinite(ages).sum()} of {POINTS} solved in {seconds:.1f} s, which is "
            f"{seconds / np.mean(times):.1f} cold solves (target 10); at most {apart:.0e} from them"
        )


if __name__ == "__main__":
    main()
