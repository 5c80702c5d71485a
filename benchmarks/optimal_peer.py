"""Burn, coast, brake: twinopt against MAPTOR 0.2.1, each timed as a whole process."""

import json
import math
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

DURATION, DISTANCE, ENGINE = 10, 4, 0.5
CONFIG = f"""
metric:
  coordinates: [t, x]
  line_element: -dt^2 + dx^2
start: {{t: 0, x: 0}}
end: {{t: {DURATION}, x: {DISTANCE}}}
twins:
  best:
    maximise: proper_time
    max_acceleration: {ENGINE}
    start_velocity: rest
    end_velocity: rest
"""
REPEATS = 5


def exact() -> float:
    """Bisect for the cruising rapidity at which two burns and a coast cover the distance."""
    low, high = 0.0, math.asinh(ENGINE * DURATION / 2)
    for _ in range(100):
        rapidity = (low + high) / 2
        coast = DURATION - 2 * math.sinh(rapidity) / ENGINE
        covered = 2 * (math.cosh(rapidity) - 1) / ENGINE + coast * math.tanh(rapidity)
        low, high = (rapidity, high) if covered < DISTANCE else (low, rapidity)
    return 2 * rapidity / ENGINE + coast / math.cosh(rapidity)


def _timed(command: list[str], folder: str) -> tuple[float, str]:
    threads = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    began = time.perf_counter()
    done = subprocess.run(
        command, cwd=folder, env=os.environ | threads, capture_output=True, text=True, check=True
    )
    return time.perf_counter() - began, done.stdout


def measure(peer_python: str) -> dict[str, float]:
    """Median seconds and relative errors. The two take turns, so that load falls on both alike."""
    options = ["--json", "--no-plots", "--jobs", "1"]
    ours = [sys.executable, "-m", "twinopt", "run", "case.yaml", *options]
    script = Path(__file__).resolve().with_name("maptor_burn_coast_brake.py")
    theirs = [os.path.abspath(peer_python), str(script)]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "case.yaml").write_text(CONFIG)
        runs = [(_timed(ours, folder), _timed(theirs, folder)) for _ in range(REPEATS)]
    seconds = [statistics.median(run[k][0] for run in runs) for k in (0, 1)]
    (_, our_output), (_, their_output) = runs[-1]
    return {
        "twinopt_seconds": seconds[0],
        "twinopt_error": abs(json.loads(our_output)["results"][0]["proper_time"] / exact() - 1),
        "maptor_seconds": seconds[1],
        "maptor_error": abs(float(their_output.split()[-1]) / exact() - 1),
        "speedup": seconds[1] / seconds[0],
    }


if __name__ == "__main__":
    for name, value in measure(sys.argv[1]).items():
        print(f"{name}: {value:.3g}")
