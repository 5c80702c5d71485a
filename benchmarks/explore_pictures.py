"""Redraw the gallery's thumbnails and docs/explore.png from the page itself.

python benchmarks/explore_pictures.py [EXAMPLE ...]
"""

import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
sys.path.append(str(ROOT / "tests"))

from browsing import Tab, chromium, served  # noqa: E402

from twinopt.explore.assets import gallery  # noqa: E402

SHOWN = "black_hole_rockets"
# The paths, rays and rings, in the box that holds the paths, to go on a dark card.
THUMBNAIL = """() => {
  const { x, y, width, height } = document.getElementById("layer-paths").getBBox();
  const all = (selector) => [...document.querySelectorAll(selector)];
  const look = 'vector-effect="non-scaling-stroke"';
  const rings = all("#layer-space circle:not(.ergosurface, .open)").map(({ cx, cy, r }) => {
    const [a, b, c] = [cx, cy, r].map((length) => length.baseVal.value.toFixed());
    return `<circle cx="${a}" cy="${b}" r="${c}" fill="#000" stroke="#8793a8" ${look}/>`;
  });
  const paths = all("#layer-paths :is(.ray, .line):not([transform])").map((path) => {
    const colour = path.closest("[style]").style.getPropertyValue("--colour");
    const size = path.matches(".ray") ? 1 : 3;
    const d = path.getAttribute("d");
    return `<path d="${d}" stroke="${colour}" stroke-width="${size}" ${look}/>`;
  });
  const pad = 0.04 * Math.max(width, height);
  const box = [x - pad, y - pad, width + 2 * pad, height + 2 * pad].map((v) => v.toFixed());
  return `<svg xmlns="http://www.w3.org/2000/svg" viewBox="${box.join(" ")}" fill="none" ` +
    `stroke-linecap="round" stroke-linejoin="round">${[...rings, ...paths].join("")}</svg>\\n`;
}"""


def main(names: list[str]) -> None:
    with served() as server, chromium() as browser:
        tab = Tab(browser, server.address)
        for name in names or [example["name"] for example in gallery()]:
            drawing = tab.open(name).page.evaluate(THUMBNAIL)
            (ROOT / "twinopt/explore/thumbnails" / f"{name}.svg").write_text(drawing, "utf-8")
            if name == SHOWN:
                tab.page.screenshot(path=ROOT / "docs/explore.png")
            print(name, tab.ages(), flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
