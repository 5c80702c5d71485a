"""How sound and how tight the bounds on light cones are.

    python benchmarks/causality.py [RAYS_PER_SPACETIME] [SEED]

SciPy flies random rays through each spacetime of flights_spacetimes.py. No ray's own ends may be
ruled out. The same ends with 1%, 10% and 50% less time often have no path, and the share of them
that is ruled out is printed.
"""

import sys
import time
from pathlib import Path

import numpy as np
from flights_spacetimes import spacetimes

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from rays import posed, verdicts  # noqa: E402

SHARES = 0, -0.01, -0.1, -0.5


def main(count=10, seed=0):
    rng, false = np.random.default_rng(seed), 0
    print(f"{'':26}false   1%  10%  50%  seconds a call")
    for name, (config, _, _, parameters, box, _) in spacetimes("all").items():
        claims, began = [], time.process_time()
        while len(claims) < count:
            start = np.array([rng.uniform(*limits) for limits in box])
            later = start + np.eye(len(start))[0]
            problem = posed(config["metric"], start.tolist(), later.tolist(), **parameters)
            found = verdicts(problem, rng, rng.uniform(1, 20), [1e-7, *SHARES[1:]])
            claims.append([any(found[0]), *(bool(pair[1]) for pair in found[1:])])
        wrong, *shares = np.sum(claims, axis=0)
        seconds, false = (time.process_time() - began) / count / len(SHARES) / 2, false + wrong
        print(f"{name:26}{wrong:5}", *(f"{k / count:4.0%}" for k in shares), f"{seconds:8.2f}")
    return bool(false)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
