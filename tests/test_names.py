"""A name in any script reaches the output as it was typed, less its control characters."""

import csv
import sys
import unicodedata

import pytest
from matplotlib.text import Text

from twinopt.cli import main
from twinopt.errors import ConfigError, printable
from twinopt.report.figures.style import write
from twinopt.report.text.tables import spreadsheet_text

NAMES = {
    "astronaut": "\U0001f469\u200d\U0001f680",
    "persian": "\u0639\u0644\u06cc\u200c\u0631\u0636\u0627",
    "sinhala": "\u0dc1\u0dca\u200d\u0dbb\u0dd3",
    "variation selector": "\u2764\ufe0f\u200d\U0001f525",
    "flag of Wales": "\U0001f3f4\U000e0067\U000e0062\U000e0077\U000e006c\U000e0073\U000e007f",
    "mongolian": "\u1828\u1821\u1837\u180e\u1821",
    "emoji of Unicode 15": "\U0001fa77",
}
TRIP = """\
metric: {coordinates: [t, x], line_element: -dt^2 + dx^2}
start: {t: 0, x: 0}
end: {t: 1, x: 0}
twins:
"""


def test_names_reach_the_terminal_and_every_table_whole(tmp_path, capsys):
    twins = "".join(f"  {name}: {{}}\n" for name in NAMES.values())
    (tmp_path / "trip.yaml").write_text(TRIP + twins, "utf-8")
    assert main(["run", str(tmp_path / "trip.yaml"), "--out", str(tmp_path), "--jobs", "1"]) == 0
    out, err = capsys.readouterr()
    assert "error" not in err
    with (tmp_path / "trip/results.csv").open(encoding="utf-8", newline="") as file:
        assert [row["twin"] for row in csv.DictReader(file)] == list(NAMES.values())
    files = [tmp_path / "trip" / name for name in ("results.md", "README.md", "paths.csv")]
    for text in (out, *(file.read_text("utf-8") for file in files)):
        assert [kind for kind, name in NAMES.items() if name not in text] == []


@pytest.mark.parametrize("name", NAMES.values(), ids=NAMES)
def test_an_error_gives_the_name_as_typed(name):
    assert str(ConfigError("is wrong", ("twins", name))) == f"twins.{name}: is wrong"


def test_every_control_and_override_of_direction_becomes_a_space():
    overrides = {"LRE", "RLE", "LRO", "RLO", "PDF", "LRI", "RLI", "FSI", "PDI"}
    controls = [
        c
        for c in map(chr, range(sys.maxunicode + 1))
        if unicodedata.category(c) in ("Cc", "Cs", "Zl", "Zp", "Zs")
        or unicodedata.bidirectional(c) in overrides
    ]
    assert {"\x1b", "\n", "\u202e"} < set(controls)
    assert printable("".join(controls)) == " " * len(controls)


@pytest.mark.parametrize("mark", ["\u200d", "\u200b ", "\ufe0f"], ids=ascii)
def test_an_invisible_mark_does_not_hide_a_formula(mark):
    assert spreadsheet_text(f"{mark}=1+1") == f"'{mark}=1+1"


def test_a_figure_shows_no_question_mark_for_an_invisible_mark():
    write(artist := Text(), "a\u200db\U000e0067c\U000e0100")
    assert "".join(filter(str.isascii, artist.get_text())) == "abc"
