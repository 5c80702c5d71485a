"""Configs as people type and save them: the same result, or a message that helps."""

import codecs

import pytest

import twinopt
from twinopt.config.scenario import load

CLEAN = """\
title: Zoë's wormhole
metric: morris_thorne
parameters:
  b: 1
  a0: 0.05
  T: 0.8*pi*sqrt(6^3)
start: {t: 0, l: 6, theta: pi/2, phi: pi/2}
end: {t: T, l: 4, theta: pi/2, phi: -pi/4}
twins:
  pilot:
    acceleration: {l: 4*a0/T*abs(t - T/2) - a0}
"""
AGE = 35.154459582797976  # by shooting on Hamilton's equations
OWN = "metric:\n  coordinates: [t, l, theta, phi]\n  line_element: "
SPHERE = "(l^2 + b^2)*(dtheta^2 + sin(theta)^2*dphi^2)"
METRIC = "metric: morris_thorne"
PILOT = "acceleration: {l: 4*a0/T*abs(t - T/2) - a0}"


@pytest.fixture
def saved(tmp_path):
    def save(content):
        path = tmp_path / "case.yaml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


def edited(old, new):
    assert old in CLEAN
    return CLEAN.replace(old, new)


@pytest.mark.parametrize(
    "content",
    [
        codecs.BOM_UTF8 + CLEAN.replace("\n", "\r\n").encode(),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        CLEAN.encode("utf-32"),
        CLEAN.encode("cp1252"),
        edited("\n", "\r"),
        edited("  ", "\u00a0\u00a0"),
        f"---\n{CLEAN}...\n",
        f"```yaml\n{CLEAN}```\n",
    ],
)
def test_any_encoding(saved, content):
    study = load(saved(content))
    assert (study.title, study.scenarios["case"].config) == (
        "Zoë's wormhole",
        load(saved(CLEAN)).scenarios["case"].config,
    )


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("0.05", "5e-2"),
        ("0.05", ".05"),
        ("0.05", "5×10⁻²"),
        ("6^3", "6**3"),
        ("pi*sqrt(6^3)", "π·√(6³)"),
        ("l: 4, theta: pi/2, phi: -pi/4", "ℓ: 4, θ: 90°, φ: −π/4"),
        ("-pi/4", "-45*deg"),
        ("-pi/4", "-2*pi*45°/360°"),
        ("morris_thorne", "Morris–Thorne"),
        ("a0", "lambda"),
        ("a0", "no"),
        ("a0", "year"),
        ("b: 1", "b: 20*a0"),
        ("l: 6", "l: 06"),
        ("{t: 0, l: 6,", "{t:0, l:6,"),
        ("abs(t - T/2)", "max(t - T/2, T/2 - t)"),
        (METRIC, f"{OWN}ds^2 = -dt^2 + dl^2 + {SPHERE}"),
        (METRIC, f"{OWN}ds² = −dt² + dℓ² + (ℓ² + b²)*(dθ² + sin²(θ)*dφ²)"),
        (PILOT, f"<<: {{{PILOT}}}"),
    ],
)
def test_any_spelling(saved, old, new):
    (row,) = twinopt.run(saved(edited(old, new)))
    assert row.proper_time == pytest.approx(AGE, rel=1e-10)


REFUSALS = [
    ("0.05", "0,05", 5, ["a0", "0,05", "write 0.05"]),
    ("l: 4,", "l: 4,5,", 8, ["end.l", "write 4.5"]),
    ("twins:", "sweep: {a0: [0,1, 0,2]}\ntwins:", 9, ["write 0.1"]),
    ("l: 4,", "l: 4 000,", 8, ["side by side"]),
    ("l: 4,", "l: sin⁻¹(1),", 8, ["asin"]),
    ("l: 4,", "l: 4b,", 8, ["write 4*b"]),
    ("  b: 1", "\tb: 1", 4, ["tab", "spaces"]),
    ("  b: 1", "  b: 1\n  b: 2", 5, ["'b'", "line 4"]),
    ("l: 4,", "l: 4, ℓ: 5,", 8, ["one name"]),
    ("b: 1", "b: w\n  w: 2*b", 4, ["circular", "b -> w -> b"]),
    ("  b: 1\n", "", 3, ["needs b"]),
    ("b: 1", "b: 1\n  l: 2", 5, ["is a coordinate"]),
    ("b: 1", "b: 9^9^9^9", 4, ["9^9", "finite"]),
    ("b: 1", "b: __import__('os')", 4, ["not a function"]),
    ("b: 1", "b: !!python/object/apply:os.getcwd []", 4, ["tag"]),
    ("b: 1", "b:", 4, ["found nothing"]),
    ("b: 1", "b: [1, 2]", 4, ["found a list"]),
    ("- a0}", "- a1}", 11, ["'a1' is not defined"]),
    ("acceleration", "acceleraton", 11, ["twins.pilot.acceleraton", "mean 'acceleration'"]),
    ("morris_thorne", "schwarzchild", 2, ["mean 'schwarzschild'"]),
    ("Zoë's", "Twins: Zoë's", 1, ["quotes"]),
    ("-pi/4}", "-pi/4", 8, ["{ }"]),
    ("t: T, l: 4, ", "t: T, ", 8, ["end", "l missing"]),
    ("t: T, l", "t: T, r", 8, ["end.r", "not a coordinate"]),
    ("t: T,", "t: -T,", 8, ["not after the start"]),
    ("t: T,", "t: free,", 8, ["optimised"]),
    ("t: T,", "t: 2*l,", 8, ["depends on a coordinate"]),
    (METRIC, f"{OWN}-dt^2 + dl^2/(l - 6)^2 + {SPHERE}", 9, ["start", "coordinate singularity"]),
    (METRIC, f"{OWN}dt^2 + dl^2 + {SPHERE}", 9, ["signature"]),
    (METRIC, f"{OWN}dt^2 - dl^2 - {SPHERE}", 9, ["signature"]),
    (METRIC, f"{OWN}-dt^2 + dl + {SPHERE}", 4, ["quadratic"]),
    (METRIC, "metric: {coordinates: [t, l]}", 2, ["'line_element' is missing"]),
    (PILOT, "acceleration: {t: 1}", 11, ["not a coordinate to give here"]),
    (PILOT, "winding: 0.5", 11, ["whole number"]),
    (PILOT, "path: stay", 11, ["misses the end in l"]),
    (PILOT, "path: sty", 11, ["mean 'stay'"]),
    (PILOT, "{path: stay, geodesics: all}", 11, ["exclude each other"]),
    (PILOT, "max_fuel: 1", 11, ["maximise"]),
    (PILOT, "minimize: proper_time", 10, ["no youngest", "max_acceleration"]),
    (PILOT, "{maximise: proper_time, max_fuel: -1}", 11, ["negative"]),
    (PILOT, "{maximise: proper_time, start_velocity: {l: 1}}", 11, ["slower than light"]),
    (PILOT, "{maximise: proper_time, keep: [l = 1]}", 11, ["not an inequality"]),
    (PILOT, "{maximise: proper_time, match: pilot}", 11, ["prescribed acceleration"]),
    ("twins:", "ratios: {r: [pilot, pilto]}\ntwins:", 9, ["mean 'pilot'"]),
    ("twins:", "tolerance: 0\ntwins:", 9, ["relative error"]),
    ("twins:", "figures: {f: {plot: curves}}\ntwins:", 9, ["swept"]),
    ("twins:", "scenarios:\n  far: {end: {l: 2 km}}\ntwins:", 10, ["scenarios.far.end.l"]),
    # The stated limits.
    ("twins:", "sweep: {a0: {from: 0, to: 1, count: 1e9}}\ntwins:", 9, ["limit"]),
    ("twins:", "sweep: {a0: &a {from: 1, to: 2, count: 1e4}, b: *a}\ntwins:", 9, ["limit"]),
    ("b: 1", "b: " + "[" * 5000 + "]" * 5000, 4, ["limit"]),
    ("b: 1", "b: " + "(" * 99 + "1" + ")" * 99, 4, ["limit"]),
    ("b: 1", "b: " + "1+" * 3000 + "1", 4, ["limit"]),
    ("b: 1", "b: &b [*b]", 4, ["alias"]),
    (
        "b: 1",
        "b: &a0 [1]" + "".join(f"\n  c{i}: &a{i + 1} [{f'*a{i}, ' * 9}]" for i in range(9)),
        9,
        ["limit"],
    ),
]


@pytest.mark.parametrize(("old", "new", "line", "words"), REFUSALS, ids=range(len(REFUSALS)))
def test_a_refusal_names_the_file_the_line_and_the_cause(saved, old, new, line, words):
    path = saved(edited(old, new))
    with pytest.raises(twinopt.ConfigError) as caught:
        twinopt.run(path)
    message = str(caught.value)
    assert message.startswith(f"{path}:{line}: ")
    assert [word for word in words if word not in message] == []
    assert len(message) < 500


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "empty"),
        ("# nothing\n", "empty"),
        ("#" * 1_000_001, "limit"),
        (b"\x89PNG\r\n\x1a\n\x00\x00", "control character"),
        ("- a\n- b\n", "pairs"),
        (CLEAN + "---\n" + CLEAN, "second document"),
    ],
    ids=range(6),
)
def test_files_that_are_no_config(saved, content, words):
    with pytest.raises(twinopt.ConfigError, match=words):
        twinopt.run(saved(content))


def test_an_unused_parameter_is_a_warning(saved):
    with pytest.warns(twinopt.ConfigWarning, match=r"case.yaml:5: parameters.mass: nothing uses"):
        twinopt.run(saved(edited("b: 1", "b: 1\n  mass: 2")))


def test_scenarios_merge_events_and_parameters_and_replace_the_rest(saved):
    scenarios = "scenarios:\n  same:\n  weaker: {parameters: {a0: 0}}\n"
    scenarios += "  radial: {end: {φ: pi/2}, twins: {010: , no: }}\n"
    results = twinopt.run(saved(CLEAN + scenarios))
    assert [(row.scenario, row.twin) for row in results] == [
        ("same", "pilot"),
        ("weaker", "pilot"),
        ("radial", "010"),
        ("radial", "no"),
    ]
    radial = (0.64 * 216 * 3.141592653589793**2 - 4) ** 0.5
    ages = [AGE, 35.65291287840836, radial, radial]  # the second by quadrature
    assert [row.proper_time for row in results] == pytest.approx(ages, rel=1e-10)


@pytest.mark.parametrize("values", ["[1,1.2, 1.4]", "[1,2,3]", "[1, 3*pi/2,2*pi]"])
def test_uneven_spacing_in_a_list_is_no_decimal_comma(saved, values):
    study = load(saved(CLEAN + f"sweep: {{b: {values}}}"))
    assert len(study.scenarios["case"].axes["b"].values) == 3


def test_a_guessed_code_page_is_owned_up_to(saved):
    assert not load(saved(CLEAN)).warnings
    (warning,) = load(saved(edited("Zoë's wormhole", "Кротовая нора").encode("cp1251"))).warnings
    assert "case.yaml" in warning and "save it as UTF-8" in warning
