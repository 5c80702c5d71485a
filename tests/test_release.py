"""What release 0.1.0 gave its users still holds. That release wrote the files in released/:

twinopt run study.yaml --out . --json > results.json
python ../test_release.py > interface.json

Its figure, its Markdown and all but the head of paths.csv are left out. The exit statuses are
in test_cli.py.
"""

import argparse
import contextlib
import csv
import inspect
import io
import json
import shutil
from pathlib import Path

import pytest

import twinopt
from twinopt import cli
from twinopt.formulas.expressions import FUNCTIONS
from twinopt.formulas.units import CONSTANTS

RELEASED = Path(__file__).with_name("released")
FREE_TO_CHANGE = {"message", "error", "evidence"}  # wording, and estimates that follow the method


def printed(*arguments):
    with contextlib.redirect_stdout(io.StringIO()) as out:
        assert cli.main(list(map(str, arguments))) == 0
    return out.getvalue()


def members(name, thing):
    """A function's parameters with their places and defaults; a class's fields and methods."""
    yield name
    if inspect.isfunction(thing):
        for i, p in enumerate(inspect.signature(thing).parameters.values()):
            place = i if p.kind == p.POSITIONAL_OR_KEYWORD else p.kind.name
            yield f"{name}({place}: {p.name})"  # a default may be added, but not changed
            if p.default is not p.empty:
                yield f"{name}({place}: {p.name}={p.default!r})"
    elif inspect.isclass(thing):
        yield from (f"{name} is {base.__name__}" for base in thing.__mro__[1:-1])
        for key in {*vars(thing), *getattr(thing, "__annotations__", ())}:
            if not key.startswith("_"):
                yield from members(f"{name}.{key}", vars(thing).get(key))


def interface():
    found = {f"function {name}" for name in FUNCTIONS}
    found |= {f"constant {name} = {value:.15g}" for name, value in CONSTANTS.items()}
    for name in twinopt.__all__:
        found.update(members(name, getattr(twinopt, name)))
    (commands,) = (a for a in cli._parser()._actions if isinstance(a, argparse._SubParsersAction))
    for name, parser in commands.choices.items():
        for action in parser._actions:
            for flag in action.option_strings or [action.metavar]:
                found |= {f"twinopt {name} {flag} {word}" for word in ("", *(action.choices or ()))}
    for name, keys in json.loads(printed("schema"))["$defs"].items():
        for key, form in keys["properties"].items():
            found |= {f"key {name}.{key} {word}" for word in ("", *form.get("enum", ()))}
    for entry in printed("metrics").split("\n\n"):
        lines = [" ".join(line.split()) for line in entry.splitlines()]
        named = [line for line in lines if line.startswith(("coordinates", "parameters"))]
        found |= {f"metric {entry.split(':')[0]}: {line}" for line in named}
    return sorted(line.strip() for line in found)


def test_every_name_flag_and_key_is_still_there():
    assert (
        set(json.loads((RELEASED / "interface.json").read_text("utf-8"))) - set(interface())
        == set()
    )


@pytest.fixture(scope="module")
def rerun(tmp_path_factory):
    """The document and the folder of a run that replaces the release's own folder."""
    out = tmp_path_factory.mktemp("rerun")
    folder = shutil.copytree(RELEASED / "study", out / "study")
    for name in (folder / ".twinopt").read_text("utf-8").split():
        (folder / name).touch()
    text = printed("run", RELEASED / "study.yaml", "--out", out, "--json", "--jobs", 1)
    return json.loads(text), folder


@pytest.mark.parametrize("part", ["results", "ratios", "crossings"])
def test_every_field_of_the_json_has_its_value(rerun, part):
    stored, (fresh, _) = json.loads((RELEASED / "results.json").read_text("utf-8")), rerun
    assert (fresh["format"], fresh.keys()) == (1, stored.keys())
    for old, new in zip(stored[part], fresh[part], strict=True):
        assert old.keys() <= new.keys()
        assert old.get("evidence", {}).keys() <= new.get("evidence", {}).keys()
        for key in old.keys() - FREE_TO_CHANGE:
            share = {"proper_time": 2e-9, "peak_acceleration": 1e-3}.get(key, 1e-6)
            is_text = isinstance(old[key], str)
            assert new[key] == (old[key] if is_text else pytest.approx(old[key], share)), old


def test_the_folder_is_taken_over_with_the_same_files(rerun):
    listed = {".twinopt", *(RELEASED / "study/.twinopt").read_text("utf-8").split()}
    assert {path.name for path in rerun[1].iterdir() if path.stat().st_size} == listed


@pytest.mark.parametrize("name", ["results", "ratios", "crossings", "paths"])
def test_every_column_keeps_its_place(rerun, name):
    stored, fresh = (
        next(csv.reader((folder / f"{name}.csv").read_text("utf-8").splitlines()))
        for folder in (RELEASED / "study", rerun[1])
    )
    assert fresh[: len(stored)] == stored


if __name__ == "__main__":
    print(json.dumps(interface(), indent=0))
