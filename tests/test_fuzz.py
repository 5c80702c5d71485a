"""Whatever is typed gives a result or a ConfigError. The examples are the same on every run."""

import math
import unicodedata
from contextlib import suppress

from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from test_input import CLEAN

from twinopt import ConfigError
from twinopt.config.scenario import load
from twinopt.formulas.expressions import FUNCTIONS, Scope, parse

SEEDED = settings(
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=300,
    suppress_health_check=list(HealthCheck),
)
PIECES = st.sampled_from(
    [*"+-*/^(),.:{}[]&!|'\"#<>= \n\t", *"0 1 9 1e308 1e-320 pi t l b T free π ² √ ° ~ <<".split()]
    + list(FUNCTIONS)
)
TEXT = st.lists(PIECES | st.characters(codec="utf-8"), max_size=12).map("".join)
VALUES = st.sampled_from("0 -1 2 1e300 1e-300 a0 t l T all stay rest free proper_time l>1".split())
KEYS = st.sampled_from(
    "metric parameters start end twins sweep scenarios ratios crossings figures time_unit "
    "tolerance pilot winding path geodesics maximise minimise max_fuel keep match start_velocity "
    "from to count between along plot at coordinates line_element periodic t l phi b a0".split()
)
DATA = st.recursive(
    VALUES | TEXT | st.none(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(KEYS, inner, max_size=3),
    max_leaves=6,
)
ARITHMETIC = st.recursive(
    st.floats(0.1, 9).map(repr),
    lambda inner: (
        st.tuples(inner, st.sampled_from(["+", "-", "*", "/", "**", "*-"]), inner).map("".join)
        | st.tuples(st.sampled_from(["", "-", "atan", "tanh"]), inner).map("%s(%s)".__mod__)
    ),
    max_leaves=8,
)


def number(text):
    return float(Scope({}, {})(parse(text)))


@SEEDED
@given(ARITHMETIC)
def test_arithmetic_means_what_it_means_in_python(text):
    try:
        ours = number(text)
    except ConfigError as error:
        assert "not a finite real number" in str(error)
    else:
        assert math.isclose(ours, eval(text, dict(vars(math))), rel_tol=1e-9, abs_tol=1e-12)


@SEEDED
@given(TEXT)
def test_any_text_as_an_expression(text):
    with suppress(ConfigError):
        assert math.isfinite(number(text))


def assert_loads_or_explains(config):
    try:
        assert load(config).scenarios
    except ConfigError as error:
        assert not {"Cc", "Cs", "Zl", "Zp"} & set(map(unicodedata.category, str(error)))
        assert 10 < len(str(error)) < 1000


@SEEDED
@given(st.integers(0, len(CLEAN)), st.integers(0, 8), TEXT.map(str.encode) | st.binary(max_size=4))
def test_any_damage_to_a_file(tmp_path, place, length, patch):
    path, clean = tmp_path / "case.yaml", CLEAN.encode()
    path.write_bytes(clean[:place] + patch + clean[place + length :])
    assert_loads_or_explains(path)


@SEEDED
@given(st.lists(st.tuples(st.integers(0, 4), KEYS, DATA), min_size=1, max_size=2))
def test_any_value_under_any_key(changes):
    config = {
        "metric": "morris_thorne",
        "parameters": {"b": 1, "T": 30, "a0": 0},
        "start": {"t": 0, "l": 6, "theta": 1, "phi": 0},
        "end": {"t": "T", "l": 4, "theta": 1, "phi": "a0"},
        "twins": {"pilot": {}},
        "sweep": {},
    }
    places = [config, config["twins"]["pilot"], *map(config.get, ("parameters", "end", "sweep"))]
    for place, key, value in changes:
        places[place][key] = value
    assert_loads_or_explains(config)
