"""The time from a pointer's move to the page's new picture, in Chromium, beside a cold solve.

usage: python benchmarks/explore_latency.py [EXAMPLE ...]

The reunion is dragged round a circle, by a pointer that does not wait for the page. Each time runs
from the browser's stamp on a move to the frame after its answer is drawn. The cold solve is
`twinopt.run` on the config at the end of each drag, with its imports done. All times are by the
wall clock, so the machine should be idle.
"""

import sys
import time
from pathlib import Path

import numpy as np

sys.path.append(str(Path(__file__).resolve().parent.parent / "tests"))

from browsing import Tab, chromium, served  # noqa: E402

import twinopt  # noqa: E402
from twinopt.config.reader import read_text  # noqa: E402

EXAMPLES = ["black_hole_rockets", "wormhole_rockets", "three_twins"]
DRAGS, MOVES = 5, 60  # which together go once round
RADIUS = 40  # pixels
FRAME = 1 / 60  # seconds between moves
TIMES = """() => performance.getEntriesByName("move to picture").map((entry) => entry.duration)"""


def measure(tab: Tab) -> tuple[list[float], list[float], list[float]]:
    """Milliseconds: for each move that was drawn, each confirmation, and each cold solve."""
    confirming, cold = [], []
    twinopt.run(read_text(tab.text).data)
    tab.page.evaluate("performance.clearMeasures()")
    for angles in np.linspace(0, 2 * np.pi, DRAGS * MOVES).reshape(DRAGS, MOVES):
        way = RADIUS * np.column_stack([np.sin(angles), np.cos(angles)])
        grip = tab.grab("reunion") - way[0]
        for point in grip + way:
            began = time.perf_counter()
            tab.page.mouse.move(*point)
            time.sleep(max(began + FRAME - time.perf_counter(), 0))
        began = time.perf_counter()
        tab.page.mouse.up()
        tab.wait()
        confirming.append(1e3 * (time.perf_counter() - began))
        config, began = read_text(tab.text).data, time.perf_counter()
        results = twinopt.run(config)
        cold.append(1e3 * (time.perf_counter() - began))
        for row in results:
            assert abs(float(tab.ages()[row.twin]) / row.proper_time - 1) < 1e-7
    return tab.page.evaluate(TIMES), confirming, cold


def main(names: list[str]) -> None:
    print("| example | pictures | median, ms | 90th centile | checked after | cold solve | ratio |")
    with served() as server, chromium() as browser:
        tab = Tab(browser, server.address)
        for name in names or EXAMPLES:
            moves, confirming, cold = measure(tab.open(name))
            times = [*np.percentile(moves, [50, 90]), np.median(confirming), np.median(cold)]
            cells = [name, len(moves), *(f"{t:.0f}" for t in times), f"{times[3] / times[0]:.1f}"]
            print("|", " | ".join(map(str, cells)), "|", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
