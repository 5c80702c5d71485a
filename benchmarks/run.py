"""The speeds in docs/performance.md: `python benchmarks/run.py [--maptor PYTHON] [PART...]`.

Times are of whole processes, pinned to one core. It needs Linux or macOS, and SciPy.
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import paper_method

import twinopt
from twinopt.formulas.units import CONSTANTS

HERE = Path(__file__).parent
CONFIGS = HERE.parent / "configs"
SWEEP = """
metric: eddington_finkelstein
parameters: {M: 1, T: 2*pi*0.55*sqrt(6^3)}
start: {v: 0, r: 6, theta: pi/2, phi: pi/2}
end: {v: T, r: 4, theta: pi/2, phi: -pi/4}
twins:
  pilot: {acceleration: {r: 4*a0/T*abs(v - T/2) - a0}}
sweep:
  a0: {from: 0, to: 0.1, count: COUNT}
"""


@dataclass
class Run:
    seconds: float
    megabytes: float
    output: str


def timed(*arguments):
    with tempfile.TemporaryFile("w+") as out:
        began = time.perf_counter()
        process = subprocess.Popen(
            [sys.executable, *map(str, arguments)], stdout=out, stderr=subprocess.DEVNULL
        )
        _, status, usage = os.wait4(process.pid, 0)
        seconds, process.returncode = time.perf_counter() - began, status
        if status:
            sys.exit(f"{arguments} failed")
        out.seek(0)
        per_megabyte = 1e6 if sys.platform == "darwin" else 1e3
        return Run(seconds, usage.ru_maxrss / per_megabyte, out.read())


def median(runs):
    return statistics.median(run.seconds for run in runs)


def our_sweep(folder, count):
    config = folder / "sweep.yaml"
    config.write_text(SWEEP.replace("COUNT", str(count)))
    flags = "--json", "--no-plots", "--jobs", 1, "--out", folder
    return timed("-m", "twinopt", "run", config, *flags)


def sweep(folder, _):
    ours = [our_sweep(folder, 2000) for _ in range(5)]
    taus = np.array([row["proper_time"] for row in json.loads(ours[0].output)["results"]])
    for tolerance in (1e-5, 1e-6, 1e-7, 1e-8):
        peer = timed(HERE / "paper_method.py", 2000, tolerance)
        apart = np.abs(json.loads(peer.output) / taus - 1).max()
        print(
            f"solve_bvp at tol {tolerance:g}: {peer.seconds:.1f} s, at most {apart:.1e} from ours"
        )
        if apart < 1e-9:
            break
    ratio = peer.seconds / median(ours)
    print(f"twinopt, 2,000 points: {median(ours):.2f} s, {ratio:.1f} times as fast (target 30)")


def figures(folder, _):
    imports, runs = [], []
    for _ in range(5):
        imports.append(timed("-c", "import casadi, matplotlib.pyplot"))
        runs.append(timed("-m", "twinopt", "run", CONFIGS / "mt_accel.yaml", "--out", folder))
    ratio = median(runs) / median(imports)
    print(f"importing CasADi and pyplot: {median(imports):.2f} s")
    print(f"mt_accel.yaml with figures: {median(runs):.2f} s, {ratio:.1f} times that (target 3)")


def imports(folder, _):
    script = (
        "import atexit, runpy, sys\n"
        "atexit.register(lambda: print({'casadi', 'matplotlib'} & set(sys.modules) or 'neither'))\n"
        "runpy.run_module('twinopt', run_name='__main__')"
    )
    quiet = "run", CONFIGS / "mt_accel.yaml", "--out", folder, "--no-plots"
    for arguments in (["--help"], quiet):
        loaded = timed("-c", script, *arguments).output.splitlines()[-1]
        print(f"of CasADi and Matplotlib, {arguments[-1]} imports {loaded}")


def scaling(folder, _):
    before = None
    for count in (1000, 10_000, 100_000):
        run = our_sweep(folder, count)
        growth = (
            f", {run.seconds / before.seconds:.1f} times the last (target 11)" if before else ""
        )
        print(f"{count:,} points: {run.seconds:.2f} s, {run.megabytes:.0f} MB{growth}")
        before = run


def laps(*_):
    """Orbits of the Earth, flown from a launch and then found again from their ends."""
    mass, radius = CONSTANTS["M_earth"], 6.798e6
    rate, spin = (mass / radius**3) ** 0.5, 7.292115e-5 / CONSTANTS["second"]
    start = {"t": 0, "r": radius, "theta": "pi/2", "phi": 0}
    point = {"metric": "schwarzschild", "parameters": {"M": mass}}
    for name, trip, velocity, period in (
        ("circular", point, {"phi": rate}, 1),
        ("eccentricity 0.2", point, {"phi": 1.1 * rate}, 1.42),
        (
            "inclined at 51°, oblate",
            {"metric": "earth"},
            {"theta": 0.78 * rate, "phi": 0.63 * rate - spin},
            1,
        ),
    ):
        for count in (15.5, 50.3, 100.3):
            end = dict.fromkeys(start, "free") | {"t": count * period * 2 * np.pi / rate}
            twins = {"flown": {"start_velocity": velocity}}
            (flown,) = twinopt.solve(start=start, end=end, twins=twins, **trip)
            began = time.process_time()
            (found,) = twinopt.solve(start=start, end=dict(flown.end), **trip)
            apart = abs((found.lag or np.nan) / flown.lag - 1)
            print(f"{name}, {count} laps: {time.process_time() - began:.1f} s, {apart:.0e} apart")


def cold_starts(*_):
    """Each path of figures 2a to 5a and each geodesic of 2b and 4b, alone and both ways round."""
    for metric, time_name, radius, sigmas in (
        ("morris_thorne", "t", "l", (0.25, 0.4)),
        ("eddington_finkelstein", "v", "r", (0.6, 0.55)),
    ):
        quarters = np.pi / 2 + np.pi / 4 * np.arange(5)
        groups = {
            "geodesics": [
                (sigmas[0], r, phi + turn, 0)
                for r in range(1, 7)
                for phi in quarters
                for turn in (0, -2 * np.pi)
            ],
            "accelerated": [
                (sigmas[1], 4, -np.pi / 4 + turn, a0)
                for a0 in (-0.1, -0.05, -0.01, 0, 0.01, 0.05, 0.1)
                for turn in (0, 2 * np.pi)
            ],
        }
        for name, cases in groups.items():
            ours = theirs = same = 0
            for sigma, r, phi, a0 in cases:
                T = 2 * np.pi * sigma * 6**1.5
                thrust = {radius: f"4*{a0}/{T}*abs({time_name} - {T}/2) - {a0}"}
                (row,) = twinopt.solve(
                    metric,
                    {time_name: 0, radius: 6, "theta": "pi/2", "phi": "pi/2"},
                    {time_name: T, radius: r, "theta": "pi/2", "phi": phi},
                    {"pilot": {"acceleration": thrust}},
                    parameters={"b" if radius == "l" else "M": 1},
                )
                peer = paper_method.solve(metric, T, r, phi, a0, 1e-7)
                ours, theirs = ours + (row.status == "solved"), theirs + peer.success
                same += peer.success and abs(peer.y[0, -1] / (row.proper_time or 1) - 1) < 1e-7
            print(
                f"{metric}, {len(cases)} {name}: twinopt solves {ours}; "
                f"solve_bvp converges on {theirs}, of which {same} agree"
            )


def optimal(_, maptor):
    if not maptor:
        print("skipped: give --maptor the Python of an environment with maptor==0.2.1")
        return
    import optimal_peer

    for name, value in optimal_peer.measure(maptor).items():
        print(f"{name}: {value:.3g}")


def main():
    parts = {f.__name__: f for f in (sweep, figures, imports, scaling, laps, cold_starts, optimal)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(parts))
    parser.add_argument("--maptor", metavar="PYTHON")
    arguments = parser.parse_args()
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
    for name in arguments.parts or parts:
        print(f"\n# {name}", flush=True)
        with tempfile.TemporaryDirectory() as folder:
            parts[name](Path(folder), arguments.maptor)


if __name__ == "__main__":
    main()
