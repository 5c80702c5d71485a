"""A run's folder: its tables' digits, users' text in them, and what a failing write leaves."""

import csv
import errno
import math
import os
import subprocess
import sys
from dataclasses import replace

import pytest

import twinopt

LINE = {"coordinates": ["t", "x"], "line_element": "-dt^2 + dx^2"}
HOME, BACK = {"t": 0, "x": 0}, {"t": 10, "x": 0}
TRAVELLER = {"path": {"x": "0.6*(5 - abs(t - 5))"}}


def table(folder, name="results"):
    with open(folder / f"{name}.csv", encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.fixture(scope="module")
def paradox():
    return twinopt.solve(LINE, HOME, BACK, {"home": {}, "away": TRAVELLER})


@pytest.fixture(scope="module")
def race():
    return twinopt.solve(
        LINE,
        HOME,
        {"t": 10, "x": "X"},
        {"free": {}, "steady": {"end": {"x": 4}}},
        sweep={"X": ["pi/3", 3, 6, 12]},
        ratios={"share": ["free", "steady"]},
        crossings={"tie": {"between": ["free", "steady"], "along": "X"}},
    )


def test_rows_hold_the_closed_form_to_the_digits_that_the_tolerance_supports(paradox, tmp_path):
    twinopt.save(paradox, tmp_path, formats=())
    home, away = table(tmp_path)
    assert (home["proper_time"], home["lag"]) == ("10.00000000", "0")
    assert (away["proper_time"], away["error"], away["lag"]) == (
        "8.00000000",
        "1e-08",
        "2.00000000",
    )
    assert float(away["fuel"]) == pytest.approx(2 * math.atanh(0.6), abs=5e-6)
    assert float(away["mass_ratio"]) == 4
    assert home["verdict"] == "a local maximum of ageing"


def test_noise_within_the_error_changes_no_table(race, tmp_path):
    def shaken(row):
        if row.status != "solved":
            return row
        noise = 3e-13 * row.proper_time
        return replace(
            row, proper_time=row.proper_time + noise, lag=row.lag - noise, error=9 * noise
        )

    twinopt.save(race, tmp_path / "one", formats=())
    twinopt.save(replace(race, rows=tuple(map(shaken, race))), tmp_path / "two", formats=())
    assert contents(tmp_path / "one") == contents(tmp_path / "two")


def test_a_loose_tolerance_prints_fewer_digits(tmp_path):
    results = twinopt.solve(LINE, HOME, {"t": 10, "x": 3}, tolerance=1e-4)
    twinopt.save(results, tmp_path, formats=())
    assert table(tmp_path)[0]["proper_time"] == f"{math.sqrt(91):.3f}"


def test_a_tiny_lag_keeps_five_digits_and_its_unit(tmp_path):
    results = twinopt.solve(LINE, HOME, {"t": "day", "x": "1.7e-5*day"}, time_unit="microsecond")
    twinopt.save(results, tmp_path, formats=())
    (row,) = table(tmp_path)
    assert float(row["lag"]) == pytest.approx(86_400e6 * 1.7e-5**2 / 2, abs=5e-4)
    assert row["time_unit"] == "microsecond"
    assert "lag (microsecond)" in (tmp_path / "results.md").read_text("utf-8")


def test_ratios_and_crossings_and_swept_values_as_typed(race, tmp_path):
    twinopt.save(race, tmp_path, formats=())
    ratios, (crossing,) = table(tmp_path, "ratios"), table(tmp_path, "crossings")
    assert float(ratios[2]["value"]) == pytest.approx(8 / math.sqrt(84), abs=1e-7)
    assert (ratios[3]["status"], ratios[3]["value"]) == ("no_path", "")
    assert (crossing["along"], crossing["value"]) == ("X", "4.000000")
    assert float(ratios[0]["X"]) == pytest.approx(math.pi / 3, rel=1e-11)
    assert r"| pi/3 |" in (tmp_path / "ratios.md").read_text("utf-8")


def test_samples_follow_hyperbolic_motion(tmp_path):
    twins = {"rocket": {"path": {"x": "sqrt(4 + t^2)"}}}
    results = twinopt.solve(LINE, {"t": 0, "x": 2}, {"t": 3, "x": "sqrt(13)"}, twins)
    twinopt.save(results, tmp_path, formats=())
    samples = table(tmp_path, "paths")
    assert len(samples) > 40
    for sample in samples:
        rapidity = math.asinh(float(sample["t"]) / 2)
        found = [float(sample[name]) for name in ("proper_time", "x", "u_x", "thrust_x")]
        exact = [2 * rapidity, 2 * math.cosh(rapidity), math.sinh(rapidity), 0.5]
        assert found == pytest.approx(exact, abs=1e-6)


def test_a_long_sweep_is_whole_in_csv_and_thinned_elsewhere(tmp_path):
    sweep = {"X": {"from": 0, "to": 6, "count": 601}}
    twinopt.save(twinopt.solve(LINE, HOME, {"t": 10, "x": "X"}, sweep=sweep), tmp_path, formats=())
    assert len(table(tmp_path)) == 601
    assert {float(row["X"]) for row in table(tmp_path, "paths")} == {0, 1.5, 3, 4.5, 6}
    page = (tmp_path / "results.md").read_text("utf-8")
    assert page.count("\n") < 120 and "of 601 rows; [results.csv]" in page
    assert "a few paths of each twin" in (tmp_path / "README.md").read_text("utf-8")


def test_names_that_are_also_columns_stay_apart(tmp_path):
    metric = {"coordinates": ["time", "x"], "line_element": "-dtime^2 + dx^2"}
    results = twinopt.solve(
        metric, {"time": 0, "x": 0}, {"time": 5, "x": "lag"}, sweep={"lag": [3]}
    )
    twinopt.save(results, tmp_path, formats=())
    (row,) = table(tmp_path)
    assert (float(row["point.lag"]), float(row["lag"])) == (3, 1)
    assert {"time", "position.time"} <= table(tmp_path, "paths")[0].keys()


def test_users_text_stays_text(tmp_path):
    names = ["=1+1", "-2", "@x %s", "a|b <script>`c` $d$ [e](f)"]
    config = {"title": "``` <b>&\x1b[2J", "sweep": {"X": [-3]}}
    results = twinopt.solve(LINE, HOME, {"t": 10, "x": "X"}, dict.fromkeys(names, {}), **config)
    twinopt.save(results, tmp_path, formats=())
    for name in ("results", "paths"):
        rows = table(tmp_path, name)
        assert {row["twin"] for row in rows} == {"'=1+1", "'-2", "'@x %s", names[3]}
        assert {row["X"] for row in rows} == {"-3"}
    page = (tmp_path / "results.md").read_text("utf-8")
    assert r"a\|b &lt;script&gt;\`c\` \$d\$ \[e\](f)" in page
    assert len({line.replace(r"\|", "").count("|") for line in page.splitlines()[2:]}) == 1
    report, config_text = (tmp_path / "README.md").read_text("utf-8").split("\n````yaml\n")
    assert "<" not in report and "\x1b" not in report + config_text
    assert "\n````\n" in config_text


def test_figure_names_cannot_leave_the_folder_or_collide(tmp_path):
    figures = dict.fromkeys(["../up", "UP", "nul", "///"], {"plot": "clocks"})
    twinopt.save(twinopt.solve(LINE, HOME, BACK, figures=figures), tmp_path / "run")
    found = {str(path.relative_to(tmp_path / "run")) for path in tmp_path.rglob("*.png")}
    assert found == {"up.png", "UP_2.png", "figure_nul.png", "figure.png"}


def test_the_readme_joins_figures_config_and_versions(paradox, tmp_path):
    twinopt.save(paradox, tmp_path, formats=("png", "svg", "pdf"))
    readme = (tmp_path / "README.md").read_text("utf-8")
    assert "home is 2.00000000 older than away" in readme
    assert "![spacetime](spacetime.png)" in readme and "(spacetime.pdf)" in readme
    assert "-dt^2 + dx^2" in readme and f"twinopt {twinopt.__version__}" in readme
    assert str(tmp_path) not in readme
    first = contents(tmp_path)
    assert first["clocks.pdf"].startswith(b"%PDF") and b"<svg" in first["clocks.svg"]
    twinopt.save(paradox, tmp_path, formats=("png", "svg", "pdf"))
    assert contents(tmp_path) == first


def test_partial_results_say_so_in_every_table(race, tmp_path):
    twinopt.save(replace(race, partial=True), tmp_path / "partial", formats=())
    for name in ("results", "ratios", "crossings", "paths"):
        assert {row["partial"] for row in table(tmp_path / "partial", name)} == {"true"}
    assert all(
        "Partial results" in page.read_text("utf-8") for page in tmp_path.glob("partial/*.md")
    )
    twinopt.save(race, tmp_path, formats=())
    assert not (tmp_path / "partial").exists()


def test_a_rerun_removes_its_own_stale_files_and_no_others(paradox, race, tmp_path):
    folder, outside = tmp_path / "run", tmp_path / "outside.txt"
    folder.mkdir()
    mine = {"README.md": b"my notes", "photo.png": b"mine"}
    for name, content in mine.items():
        (folder / name).write_bytes(content)
    outside.write_text("mine")
    twinopt.save(race, folder)
    with open(folder / ".twinopt", "a") as listing:
        listing.write("../outside.txt\n")
    twinopt.save(paradox, folder, formats=())
    found = contents(folder)
    own = {".twinopt", "README.twinopt.md", "results.csv", "results.md", "paths.csv"}
    assert found.keys() == own | mine.keys() and mine.items() <= found.items()
    assert outside.exists()


def test_a_table_of_someone_elses_is_not_replaced(paradox, tmp_path):
    (tmp_path / "results.csv").write_text("mine")
    with pytest.raises(FileExistsError, match="results.csv"):
        twinopt.save(paradox, tmp_path, formats=())
    assert contents(tmp_path) == {"results.csv": b"mine"}


@pytest.mark.parametrize("fault", [OSError(errno.ENOSPC, "full"), KeyboardInterrupt()])
def test_a_failing_write_leaves_the_earlier_run_whole(paradox, race, tmp_path, monkeypatch, fault):
    twinopt.save(race, tmp_path, formats=())
    before = contents(tmp_path)

    def fail(_):
        raise fault

    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(type(fault)):
        twinopt.save(paradox, tmp_path, formats=())
    assert contents(tmp_path) == before


def test_a_file_cut_short_by_the_system_replaces_nothing(paradox, race, tmp_path):
    resource = pytest.importorskip("resource")
    twinopt.save(paradox, tmp_path, formats=())
    before, limits = contents(tmp_path), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (4000, limits[1]))
    try:
        with pytest.raises(OSError):
            twinopt.save(race, tmp_path, formats=())
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert contents(tmp_path) == before


def test_an_unknown_format_is_refused_before_anything_is_written(paradox, tmp_path):
    with pytest.raises(ValueError, match="png, svg, pdf"):
        twinopt.save(paradox, tmp_path / "run", formats=("bmp",))
    assert not (tmp_path / "run").exists()


def test_tables_need_no_matplotlib_and_figures_no_pyplot(tmp_path):
    script = f"""
import sys, twinopt
results = twinopt.solve({LINE}, {HOME}, {BACK}, title="$x_ 双子")
twinopt.save(results, "run", formats=())
assert not {{"matplotlib", "rich"}} & set(sys.modules)
import matplotlib
before = dict(dict.items(matplotlib.rcParams))  # read raw, since a look-up would choose a backend
twinopt.plot
twinopt.save(results, "run")
assert "matplotlib.pyplot" not in sys.modules and dict(dict.items(matplotlib.rcParams)) == before
"""
    command = [sys.executable, "-W", "error::UserWarning", "-c", script]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0 and "Warning" not in done.stderr, done.stderr
    assert (tmp_path / "run" / "spacetime.png").exists()
