"""Random flights: how often twinopt finds a twin that is known to exist, and how fast.

SciPy flies a random twin, and twinopt is given only its ends and limits. The flown twin is a
witness: `no_path` is then false, no optimum may be worse than it, and a census must list it. Each
solved path is also flown again, piece by piece. Times are processor times. Needs SciPy and SymPy.
"""

import argparse
import collections
import json
import os
import subprocess
import sys
from functools import cache
from pathlib import Path

import numpy as np
from flights_spacetimes import spacetimes
from flights_witness import FALLING, GOALS, World, witness
from scipy.interpolate import CubicSpline

PATIENCE = 40  # seconds of processor time, so that a busy machine changes no verdict
COUNTS = {"free": 112, "census": 28} | dict.fromkeys(GOALS, 56)
SPARE = (1e-2, 1e-3, 1e-4)  # of the least fuel, in turn, for the tight flights
WITNESS_ERROR = 2e-10  # relative
UNANSWERED = ("failed", "refused", "no answer")  # every other verdict but "right" is wrong


class Worker:
    """A Python with a twinopt, started again whenever a flight outlasts its patience."""

    def __init__(self, python):
        self.python, self.process = python, None

    def solve(self, config):
        script = Path(__file__).resolve().with_name("flights_worker.py")
        self.process = self.process or subprocess.Popen(
            [self.python, script, str(PATIENCE)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            cwd=script.anchor,
            env=self._environment(),
        )
        print(json.dumps(config), file=self.process.stdin, flush=True)
        if line := self.process.stdout.readline():
            return json.loads(line)
        self.close()
        return {"status": "no answer", "seconds": PATIENCE}

    def _environment(self):
        """Another Python must not be led to this twinopt."""
        own = self.python == sys.executable
        inherited = {key: v for key, v in os.environ.items() if own or key != "PYTHONPATH"}
        return inherited | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}

    def close(self):
        if self.process:
            self.process.communicate()
        self.process = None


def apart(world, first, second):
    """The greatest difference of two events' coordinates, whatever their winding."""
    step = np.nan_to_num(first - second)
    if world.names[-1] == "phi":
        step[-1] = (step[-1] + np.pi) % (2 * np.pi) - np.pi
    return abs(step).max()


def rapidity(g, v, w):
    v, w = (u / np.sqrt(-u @ g @ u) for u in (v, w))
    return 2 * np.arcsinh(np.sqrt(abs((v - w) @ g @ (v - w))) / 2)


def is_confirmed(world, config, got, pieces):
    """Whether the path, flown again in the witness's equations, is what it is said to be: unbroken
    from event to event, within the limits, and of that age and fuel."""
    twin, miss, tau, fuel, peak = config["twins"]["twin"], 0, 0, 0, 0
    here, goal = (
        np.array([np.nan if v == "free" else v for v in config[key].values()])
        for key in ("start", "end")
    )
    moving, wanted = (
        np.r_[1, list(twin[key].values())] if key in twin else None
        for key in ("start_velocity", "end_velocity")
    )
    for t, x, u, a in (map(np.array, piece) for piece in pieces):
        if t[-1] - t[0] < 1e-7:
            continue
        spline, size = CubicSpline(t, a), 1 + abs(x[:, 1:]).max()
        push = (lambda x, p, spline=spline: spline(x[0])) if abs(a).max() else None
        unit = u[0] / np.sqrt(-u[0] @ world.g(x[0]) @ u[0])
        end, _, aged = world.fly(x[0], unit, t[-1], push, rtol=1e-10, guarded=False)
        miss = max(miss, apart(world, end, x[-1]) / size, apart(world, here, x[0]) / size)
        felt = np.sqrt([abs(b @ world.g(y) @ b) for y, b in zip(x[::4], a[::4], strict=True)])
        fuel += CubicSpline(t[::4], felt / u[::4, 0]).integrate(t[0], t[-1])
        fuel += 0 if moving is None else rapidity(world.g(x[0]), moving, u[0])
        here, moving, tau, peak = x[-1], u[-1], tau + aged, max(peak, *felt)
    fuel += 0 if wanted is None else rapidity(world.g(here), moving, wanted)
    engine = twin.get("max_acceleration", np.inf if "start_velocity" in twin else 0)
    return (
        max(miss, apart(world, here, goal) / size) < 1e-3
        and abs(tau / got["proper_time"] - 1) < 1e-4
        and abs(fuel - got["fuel"]) < 1e-4 * (1 + fuel)
        and peak <= engine * (1 + 1e-4)
        and got["fuel"] <= twin.get("max_fuel", np.inf) * (1 + 1e-8)
        and passes_waypoint(world, twin, got, pieces)
    )


def passes_waypoint(world, twin, got, pieces):
    if "via" not in twin:
        return True
    starts = np.array([x[0] for _, x, _, _ in pieces])
    passed = world.named(starts[np.abs(starts[:, 0] - got["via"][0]).argmin()])
    gaps = {name: passed[name] - value for name, value in twin["via"][0].items()}
    gaps["phi"] = np.sin(gaps.get("phi", 0) / 2)
    return max(map(abs, gaps.values())) < 1e-6


def gain(kind, got, other):
    """How much better one flight is than another, relatively."""
    verb, quantity = GOALS.get(kind, GOALS["eldest"])
    better = (got[quantity] - other[quantity]) * (1 if verb == "maximise" else -1)
    return better / abs(other[quantity])


def verdict(kind, world, config, flown, got):
    if got["status"] != "solved":
        return {"no_path": "false no_path"}.get(got["status"], got["status"])
    if not is_confirmed(world, config, got, got.pop("pieces")):
        return "not confirmed"
    if kind == "census":
        listed = any(abs(age / flown["proper_time"] - 1) < 1e-8 for age in got["ages"])
        return "right" if listed else "missed"
    quantity = GOALS.get(kind, GOALS["eldest"])[1]
    error = (got["objective_error"] or got["error"]) / abs(flown[quantity])
    if gain(kind, got, flown) >= -max(error, WITNESS_ERROR):
        return "right"
    return "error understated" if gain(kind, got, flown) > -1e-7 else "beaten"


def flights(kind, count, seed, which):
    table = spacetimes(which)
    world_of = cache(lambda name: World(*table[name]))
    for k in range(count):
        name = list(table)[k % len(table)]
        yield name, world_of(name), *witness(kind, world_of(name), np.random.default_rng([seed, k]))


def tightened(worker, config, flown, k):
    """The eldest or the youngest twin with barely more than the least fuel that the trip needs.
    The cheapest flight is then the witness, or the flown one if that is not found."""
    limits = {key: v for key, v in config["twins"]["twin"].items() if key != "maximise"}
    cheapest = worker.solve(config | {"twins": {"twin": limits | {"minimise": "fuel"}}})
    flown = cheapest if cheapest["status"] == "solved" else flown
    kind = ("eldest", "youngest")[k % 2]
    twin = limits | dict([GOALS[kind]], max_fuel=(1 + SPARE[k % len(SPARE)]) * flown["fuel"])
    measures = {key: flown[key] for key in ("proper_time", "fuel")}
    return kind, config | {"twins": {"twin": twin}}, measures


def summary(answers):
    tally = collections.Counter(got["verdict"] for got in answers)
    wrong = sum(n for said, n in tally.items() if said not in ("right", *UNANSWERED))
    seconds = [got["seconds"] for got in answers]
    return (
        f"{tally['right']} of {len(answers)} right, {wrong} wrong; mean {np.mean(seconds):.2f} s, "
        f"median {np.median(seconds):.2f} s, 95% {np.quantile(seconds, 0.95):.2f} s"
    )


def comparison(kind, ours, theirs):
    pairs = list(zip(ours, theirs, strict=True))
    tried = [(a["seconds"], b["seconds"]) for a, b in pairs if b["status"] != "refused"]
    gains = [gain(kind, a, b) for a, b in pairs if a["status"] == b["status"] == "solved"]
    own, other = np.sum(tried, axis=0)
    return (
        f"{other / own:.1f} times as fast where both try; "
        f"{sum(g > 1e-7 for g in gains)} better, {sum(g < -1e-7 for g in gains)} worse"
    )


def run(kind, options):
    """Prints the figures of one kind, and returns whether every flight was right."""
    # An older twinopt has no missions.
    beside = options.beside if kind in (*FALLING, "eldest", "youngest") else None
    workers = [Worker(python) for python in (sys.executable, beside) if python]
    answers = [[] for _ in workers]
    asked = flights(kind, options.count or COUNTS[kind], options.seed, options.spacetimes)
    for k, (name, world, config, flown) in enumerate(asked):
        goal = kind
        if kind == "tight":
            goal, config, flown = tightened(workers[0], config, flown, k)
        for worker, found in zip(workers, answers, strict=True):
            found.append(got := worker.solve(config))
            got["verdict"] = verdict(goal, world, config, flown, got)
        if (got := answers[0][-1])["verdict"] != "right":
            print(f"  {kind} {k}, {name}: {got['verdict']}: {got.get('message')}", flush=True)
        if options.log:
            entry = {"kind": kind, "k": k, "name": name, "config": config, "flown": flown}
            with open(options.log, "a") as file:
                print(json.dumps(entry | {"got": [found[-1] for found in answers]}), file=file)
    for worker in workers:
        worker.close()
    print(f"{kind}: {summary(answers[0])}", flush=True)
    if beside:
        print(f"  beside: {summary(answers[1])}\n  {comparison(kind, *answers)}", flush=True)
    return all(got["verdict"] == "right" for got in answers[0])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kinds", nargs="*", help=f"of {', '.join(COUNTS)}; by default all")
    parser.add_argument("--count", type=int, help="flights of each kind")
    parser.add_argument("--seed", type=int, default=int.from_bytes(os.urandom(3)))
    parser.add_argument("--spacetimes", default="all", choices=["all", "built_in", "typed"])
    parser.add_argument("--beside", metavar="PYTHON", help="also run this Python's twinopt")
    parser.add_argument("--log", metavar="FILE", help="append each flight as a line of JSON")
    options = parser.parse_args()
    if unknown := set(options.kinds) - set(COUNTS):
        parser.error(f"no such kind: {', '.join(unknown)}")
    print(f"seed {options.seed}")
    passed = [run(kind, options) for kind in options.kinds or COUNTS]
    return not all(passed)


if __name__ == "__main__":
    sys.exit(main())
