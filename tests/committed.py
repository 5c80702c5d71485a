"""A run's output compared with committed output, which another machine may have written."""

import csv
import re
from decimal import Decimal

NUMBER = re.compile(r"(-?\d+(?:\.\d+)?(?:e[-+]\d+)?)")
# Whether a search's other starts converge turns on rounding, and does not change its answer.
OTHER_STARTS = re.compile(
    "; (a more promising start could not be solved"
    "|a rough flight that may be slightly better could not be verified)"
)
# An estimate of roundoff is itself roundoff.
ROUNDOFF = re.compile(r"(?<=unsure by )\S+")
# These columns drop trailing zeros, so their text does not show how many figures they have.
FIGURES = {"fuel": 6, "mass_ratio": 6, "frequency_ratio": 6, "peak_acceleration": 4}
KEYS = ("scenario", "twin", "name")


def table(path):
    """The rows of a table in CSV or Markdown. The latter's heading is a cell of each row."""
    lines = path.read_text("utf-8-sig").splitlines()
    if path.suffix == ".csv":
        return list(csv.DictReader(lines))
    prose = " ".join(line for line in lines if not line.startswith("|"))
    head, _, *rows = (line[2:-2].split(" | ") for line in lines if line.startswith("|"))
    return [dict(zip(head, row, strict=True)) | {"heading": prose} for row in rows]


def last_place(number):
    return Decimal(1).scaleb(number.as_tuple().exponent)


def same_number(column, new, old):
    """A table prints the digits that an error supports, so the error is a unit of the last one.

    An error near a power of ten may round up to either, which adds a digit or takes one away.
    """
    is_whole = all(text.lstrip("-").isdigit() for text in (new, old))
    new, old = Decimal(new), Decimal(old)
    name = column.replace(" ", "_")
    if name.startswith("error"):
        return old / 10 <= new <= old * 10
    for start, count in FIGURES.items():
        if name.startswith(start):
            if start == "mass_ratio" and old >= Decimal(10).exp():  # see columns.mass_ratio
                count = 7 - len(str(int(old.ln())))
            return abs(new - old) <= bool(old) * Decimal(1).scaleb(old.adjusted() + 1 - count)
    if is_whole:
        return new == old
    if not (new and old):  # a bare 0 stands for anything less than half of the last place
        return abs(new - old) <= last_place(new or old)
    fine, coarse = sorted(map(last_place, (new, old)))
    return coarse <= 10 * fine and abs(new - old) <= coarse


def same_cell(column, new, old):
    """The words are the same, and the numbers between them agree."""
    new, old = (NUMBER.split(ROUNDOFF.sub("", OTHER_STARTS.sub("", cell))) for cell in (new, old))
    numbers = zip(new[1::2], old[1::2], strict=True)
    return new[::2] == old[::2] and all(same_number(column, *pair) for pair in numbers)


def is_printed(line, out):
    """Whether the output holds the line, however it is wrapped, with numbers that agree."""
    parts, out = NUMBER.split(" ".join(line.split())), " ".join(OTHER_STARTS.sub("", out).split())
    found = re.finditer(NUMBER.pattern.join(map(re.escape, parts[::2])), out)
    pairs = (zip(match.groups(), parts[1::2], strict=True) for match in found)
    return any(all(same_number("", *pair) for pair in numbers) for numbers in pairs)


def differences(fresh, kept):
    """One line for each cell that differs by more than rounding explains."""
    if len(fresh) != len(kept):
        return [f"{len(fresh)} rows, but {len(kept)} are committed"]
    if kept and list(fresh[0]) != list(kept[0]):
        return [f"the columns are {list(fresh[0])}, but {list(kept[0])} are committed"]
    return [
        f"row {number} ({' '.join(old[key] for key in KEYS if key in old)}), {column}: "
        f"{new[column]!r}, but {old[column]!r} is committed"
        for number, (new, old) in enumerate(zip(fresh, kept, strict=True), 1)
        for column in old
        if new[column] != old[column] and not same_cell(column, new[column], old[column])
    ]
