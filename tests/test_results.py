"""Every file in configs/ runs, and gives the tables that are committed in results/."""

from pathlib import Path

import pytest
from committed import differences, is_printed, table

from twinopt.cli import main

ROOT = Path(__file__).parent.parent
CONFIGS = sorted((ROOT / "configs").glob("*.yaml"))
TABLES = ("results", "ratios", "crossings", "signals")


@pytest.mark.parametrize("config", CONFIGS, ids=lambda path: path.stem)
def test_a_fresh_run_gives_the_committed_tables(config, tmp_path, capsys):
    assert main(["run", str(config), "--out", str(tmp_path), "--jobs", "1"]) == 0
    assert "warning" not in capsys.readouterr().err
    fresh, kept = tmp_path / config.stem, ROOT / "results" / config.stem
    assert {p.name for p in fresh.glob("*.png")} == {p.name for p in kept.glob("*.png")} != set()
    found = []
    for name in [f"{stem}.{suffix}" for stem in TABLES for suffix in ("csv", "md")]:
        assert (fresh / name).exists() == (kept / name).exists(), name
        if (kept / name).exists():
            found += [f"{name}, {d}" for d in differences(table(fresh / name), table(kept / name))]
    assert not found, "\n".join([f"{len(found)} differences from {kept}:", *found[:20]])


ROW = {
    "twin": "rocket",
    "status": "solved",
    "proper_time": "2.38027011",
    "error": "1e-08",
    "winding": "1",
    "fuel": "2.1733",
    "switch_times": "0.45708 1.20000",
    "reason": "",
    "message": "a local maximum, the best of several starts: burn, coast",
}


@pytest.mark.parametrize(
    "change",
    [
        {"proper_time": "2.38027012"},
        {"proper_time": "2.3802701", "error": "1e-07"},
        {"fuel": "2.17329"},
        {"switch_times": "0.45709 1.19999"},
        {"message": ROW["message"] + "; a more promising start could not be solved"},
    ],
    ids=str,
)
def test_the_comparison_allows_what_rounding_can_change(change):
    assert differences([ROW | change], [ROW]) == differences([ROW], [ROW | change]) == []


@pytest.mark.parametrize(
    ("column", "cell"),
    [
        ("status", "failed"),
        ("reason", "horizon"),
        ("proper_time", "2.38027013"),
        ("proper_time", "2.38"),
        ("proper_time", ""),
        ("error", "1e-06"),
        ("winding", "2"),
        ("fuel", "2.17335"),
        ("switch_times", "0.45708"),
        ("message", "a local maximum, the best of several starts: burn"),
    ],
)
def test_the_comparison_names_the_cell_that_differs(column, cell):
    expected = f"row 2 (rocket), {column}: {cell!r}, but {ROW[column]!r} is committed"
    assert differences([ROW, ROW | {column: cell}], [ROW, ROW]) == [expected]


def test_a_quoted_line_may_differ_only_by_a_unit_of_its_last_digit():
    out = "a is the eldest: 0.2000000 older than c.\na is the eldest: 0.5115621\nolder than b."
    assert is_printed("a is the eldest: 0.5115620 older than b.", out)
    assert not is_printed("a is the eldest: 0.5115623 older than b.", out)
    assert not is_printed("a is the eldest: 0.5115621 older than c.", out)


def test_the_comparison_notices_a_missing_row_or_column():
    assert differences([ROW], [ROW, ROW]) == ["1 rows, but 2 are committed"]
    assert differences([{"twin": "rocket"}], [ROW])[0].startswith("the columns are ['twin'], but")


@pytest.mark.parametrize(
    ("config", "angle", "known"),
    [("mt_accel", 1, (-0.0701665, 0.0436349)), ("schwarzschild_accel", 2, (-0.0818538, 0.0658154))],
)
def test_where_weak_acceleration_ends(config, angle, known):
    """Both signs at each of three angles. The known values were computed independently."""
    values = [float(row["value"]) for row in table(ROOT / "results" / config / "crossings.csv")]
    assert [value > 0 for value in values] == 3 * [False, True]
    assert values[2 * angle : 2 * angle + 2] == pytest.approx(known, abs=6e-8)


def test_the_gps_clock_gains_as_the_potentials_say():
    lag = {row["twin"]: float(row["lag"]) for row in table(ROOT / "results/gps/results.csv")}
    GM, ground = 3.986004418e14, 6378137
    potential = GM / ground + (7.292115e-5 * ground) ** 2 / 2 - 1.5 * GM / 26561750
    assert lag["equator"] - lag["satellite"] == pytest.approx(
        86400e6 * potential / 299792458**2, abs=2e-3
    )


def lags(config):
    return {
        row["twin"]: float(row["lag"]) for row in table(ROOT / "results" / config / "results.csv")
    }


def test_flown_clocks_differ_as_hafele_and_keating_predicted():
    lag, ground, height, speed = lags("hafele_keating"), 6378137, 9000, 250
    lifted = 3.986004418e14 * (1 + 1.5 * 1.0826359e-3) * height / ground / (ground + height)
    for twin, way in (("eastward", 1), ("westward", -1)):
        turning, trip = 7.292115e-5, 2e9 * 3.14159265 * ground / speed
        moving = ((turning + way * speed / ground) * (ground + height)) ** 2 - (
            turning * ground
        ) ** 2
        gain = trip * (lifted - moving / 2) / 299792458**2
        assert lag["observatory"] - lag[twin] == pytest.approx(gain, abs=0.2)


def test_the_earths_centre_is_younger_by_half_its_surface_potential():
    lag, potential = lags("earths_centre"), 3.986004418e14 / 6371e3 / 299792458**2
    assert lag["centre"] - lag["surface"] == pytest.approx(4.5e9 * potential / 2, rel=1e-5)
