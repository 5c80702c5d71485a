"""Properties of what is claimed, on the random flights of `flights.py`.

For each flight: `no_path` is not said, even with every limit set just above what the witness used;
a limit that does not bind changes nothing; and nor does a period added to the end and taken from
its winding. A row that only turns `failed` is counted as lost, and any other change as wrong.
Needs SciPy and SymPy.
"""

import argparse
import collections
import os
import sys
from pathlib import Path

import numpy as np
from flights import flights
from flights_witness import FALLING, GOALS

import twinopt

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from properties import difference, with_idle_limit, with_period_moved, with_twin  # noqa: E402

KINDS = [*FALLING, *(kind for kind in GOALS if kind != "tight")]
SPARE = 1.0001  # times what the witness used
SETTINGS = {"time_limit": 60}


def solved(config):
    return twinopt.run(config | SETTINGS)[0]


def findings(kind, config, flown, rng):
    """Each property that applies, its verdict, and what was seen."""
    row, changes = solved(config), {"period": with_period_moved(config, int(rng.choice([-2, 1])))}
    rows = [row]
    if kind not in FALLING:
        limits = {"max_fuel": flown["fuel"], "max_proper_time": flown["proper_time"]}
        rows.append(solved(with_twin(config, **{k: SPARE * v for k, v in limits.items()})))
        changes["idle limit"] = row.worldline and with_idle_limit(config, row, rng)
    for each in rows:
        yield "witness", "wrong" if each.status == "no_path" else "right", each.message
    for name, changed in changes.items():
        if changed:
            seen = difference(row, other := solved(changed))
            lost = "failed" in (row.status, other.status)
            yield name, "right" if not seen else "lost" if lost else "wrong", seen


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kinds", nargs="*", help=f"of {', '.join(KINDS)}; by default all")
    parser.add_argument("--count", type=int, default=28, help="flights of each kind")
    parser.add_argument("--seed", type=int, default=int.from_bytes(os.urandom(3)))
    parser.add_argument("--spacetimes", default="all", choices=["all", "built_in", "typed"])
    options, wrong = parser.parse_args(), 0
    if unknown := set(options.kinds) - set(KINDS):
        parser.error(f"no such kind: {', '.join(unknown)}")
    print(f"seed {options.seed}")
    for kind in options.kinds or KINDS:
        tally, rng = collections.Counter(), np.random.default_rng(options.seed)
        asked = flights(kind, options.count, options.seed, options.spacetimes)
        for k, (spacetime, _, config, flown) in enumerate(asked):
            for name, verdict, seen in findings(kind, config, flown, rng):
                tally[f"{name} {verdict}"] += 1
                wrong += verdict == "wrong"
                if verdict != "right":
                    print(f"  {kind} {k}, {spacetime}: {name} {verdict}: {seen}", flush=True)
        print(f"{kind}: {', '.join(f'{n} {key}' for key, n in sorted(tally.items()))}", flush=True)
    return bool(wrong)


if __name__ == "__main__":
    sys.exit(main())
