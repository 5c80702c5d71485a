"""Looks for a false "first" or "never", beside rays that twinopt's solver did not find.

usage: python benchmarks/first_light.py [TRIALS [SEED]]

In each spacetime, a twin waits at the end of a random ray that SciPy flew. Behind a spinning hole,
the two rays in the equator come from quadratures. A flash may fail, but it must not be `no_path`,
nor arrive after its witness. The exit status is 1 if one does.
"""

import sys
from collections import Counter
from functools import partial
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from light_rays import SPACETIMES, behind_kerr, beside_a_ray, is_contradicted


def nearly_aligned(rng):
    radius = float(np.exp(rng.uniform(np.log(10), np.log(300))))
    return behind_kerr(rng.uniform(0.3, 0.99), radius, np.pi + rng.uniform(-1, 4) / radius)


if __name__ == "__main__":
    trials, seed = (*map(int, sys.argv[1:]), *(20, 0)[len(sys.argv) - 1 :])
    kinds = {name: partial(beside_a_ray, name) for name in SPACETIMES}
    wrong = 0
    for name, trial in (kinds | {"behind Kerr": nearly_aligned}).items():
        found = filter(None, (trial(np.random.default_rng([seed, k])) for k in range(trials)))
        counts = Counter("WRONG" if is_contradicted(*pair) else pair[0].status for pair in found)
        wrong += counts["WRONG"]
        print(f"{name:<20}", dict(counts), flush=True)
    sys.exit(bool(wrong))
