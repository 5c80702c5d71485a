"""Solves one config for each line of input, in whichever twinopt this Python has.

The argument is the processor time after which the process is killed, for each config.
"""

import json
import signal
import sys
import time
import warnings
from itertools import pairwise

import numpy as np

import twinopt

PIECES = 12
# Chebyshev points that stay just inside a piece, as the thrust jumps at its ends.
POINTS = 0.5 - (0.5 - 1e-9) * np.cos(np.linspace(0, np.pi, 81))


def pieces(row):
    passed = [passage.time for passage in getattr(row, "via", None) or ()]
    cuts = [*np.linspace(*row.worldline.span, PIECES + 1), *(row.switch_times or ()), *passed]
    for first, last in pairwise(sorted(cuts)):
        seen = row.worldline.at(first + (last - first) * POINTS)
        parts = seen.time, seen.position, seen.four_velocity, seen.four_acceleration
        yield [part.tolist() for part in parts]


def answer(config):
    began = time.process_time()
    try:
        rows = twinopt.run(config)
    except Exception as error:  # a crash is a result to be counted
        status = "refused" if isinstance(error, twinopt.ConfigError) else "crashed"
        return {"status": status, "message": repr(error), "seconds": time.process_time() - began}
    seconds = time.process_time() - began
    row = next((row for row in rows if row.status == "solved"), rows[0])
    found = {"status": row.status, "message": row.message, "seconds": seconds}
    if row.status != "solved":
        return found
    return found | {
        "proper_time": row.proper_time,
        "error": row.error,
        "fuel": row.fuel,
        "time": row.worldline.span[1],
        "place": row.worldline.at(row.worldline.span[1]).position[1],
        "objective_error": getattr(row, "objective_error", None),
        "ages": [other.proper_time for other in rows if other.status == "solved"],
        "via": [passage.time for passage in getattr(row, "via", None) or ()],
        "pieces": list(pieces(row)),
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for line in sys.stdin:
        signal.setitimer(signal.ITIMER_PROF, float(sys.argv[1]))
        print(json.dumps(answer(json.loads(line))), flush=True)
