"""The colours, markers and dashes of every picture, whoever draws it."""

import numpy as np

from twinopt.numerics.kernel import Array

# Okabe and Ito's colours, which stay apart in each common kind of colour-blindness. Their yellow
# is too faint for a line, and gives way to some of Tol's.
PALETTE = (
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#CC79A7",
    "#E69F00",
    "#56B4E9",
    "#332288",
    "#882255",
    "#999933",
    "#555555",
)
MARKERS = ("o", "s", "^", "v", "p", "h", "<", ">")
DASHED, DOTTED = (0, (4, 2)), (0, (1, 1.6))
DASHES = ("-", DASHED, (0, (6, 1.5, 1, 1.5)), DOTTED)
INK, GREY, FAINT = "#1a1a1a", "#777777", "#e6e6e6"
MAX_COLOURS = 9  # along a sweep; more could not be told apart
# A horizon is grey, not black, so that the paths that cross it still show.
FILLS = {"horizon": "#c2c2c2", "throat": "#ebebeb", "ergosurface": "none"}
# Viridis at even steps, short of its yellow.
_ORDERED = "#440154 #482374 #404387 #345e8d #29788e #20908c #22a784 #44be70 #9bd93c".split()
# From red, through the grey of no shift, to blue.
_SHIFTS = "#a50f15 #e6553a #a6a6a6 #3d8fd1 #1a2f9e".split()
_FULL_SHIFT = 4  # the ratio of frequencies, either way, that gets the deepest colour


def _blended(stops: list[str], shares: Array) -> list[str]:
    channels = np.array([list(bytes.fromhex(stop[1:])) for stop in stops]).T
    mixed = [np.interp(shares, np.linspace(0, 1, len(stops)), channel) for channel in channels]
    return ["#" + bytes(rgb).hex() for rgb in np.rint(mixed).T.astype(int).tolist()]


def ordered_colours(count: int) -> list[str]:
    """Colours for the values of a swept parameter: a few distinct ones, or dark to light."""
    return list(PALETTE[:count]) if count <= 3 else _blended(_ORDERED, np.linspace(0, 1, count))


def shift_colours(ratios: Array) -> list[str]:
    """Colours for light, by its frequency as received over that as sent."""
    return _blended(_SHIFTS, 0.5 + 0.5 * np.log(ratios) / np.log(_FULL_SHIFT))
