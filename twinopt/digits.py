"""Numbers printed with only the digits that their error supports."""

import math


def supported(value: float | None, error: float) -> str:
    """The value, rounded so that one unit of its last digit is no less than the error."""
    if value is None:
        return ""
    if not (size := max(error, 1e-15 * abs(value))):
        return "0"
    place = math.ceil(math.log10(size) - 1e-9)
    rounded = round(value, -place)
    if not rounded:
        return "0"
    leading = math.floor(math.log10(abs(rounded)) + 1e-15)
    if place <= 0 and leading >= -4:
        return f"{rounded:.{-place}f}"
    return f"{rounded:.{max(leading - place, 0)}e}"
