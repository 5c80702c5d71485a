"""The command line. Heavy libraries are imported only by the commands that use them."""

import argparse
import atexit
import gc
import json
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from importlib import resources
from pathlib import Path
from typing import TYPE_CHECKING

from twinopt import __version__
from twinopt.errors import ConfigError, printable

if TYPE_CHECKING:
    from twinopt.study.results import Results
    from twinopt.study.scenario import Study

OK, UNSOLVED, BAD_INPUT, INTERRUPTED = 0, 1, 2, 130


def _say(message: str) -> None:
    print(printable(message), file=sys.stderr)


def _jobs(text: str) -> int:
    if not (text.isascii() and text.isdigit() and int(text) > 0):
        raise argparse.ArgumentTypeError(f"found {text!r}; give a whole number, 1 or more")
    return int(text)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="twinopt",
        description="Two twins part and meet again in curved spacetime. Who is older?",
        epilog="To begin: twinopt new first.yaml && twinopt run first.yaml",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"twinopt {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(name: str, action: Callable[..., int], summary: str) -> argparse.ArgumentParser:
        sub = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        sub.set_defaults(action=action)
        return sub

    run = command("run", _run, "solve configs, and write their tables and figures")
    run.add_argument("configs", nargs="+", metavar="CONFIG", type=Path)
    run.add_argument(
        "--out",
        default=Path("results"),
        type=Path,
        metavar="DIR",
        help="write to DIR/<config's stem>/ (default: results)",
    )
    run.add_argument("--json", action="store_true", help="print one JSON document, not tables")
    run.add_argument("--no-plots", action="store_true", help="draw no figures")
    run.add_argument(
        "--jobs", type=_jobs, metavar="N", help="processes (default: as many as pay off)"
    )
    run.add_argument("--animate", action="store_true", help="also write a GIF of the flight")
    run.add_argument(
        "--format",
        action="append",
        choices=("png", "svg", "pdf"),
        default=[],
        help="also write the figures in this format; may be repeated",
    )
    check = command("check", _check, "validate configs without solving them")
    check.add_argument("configs", nargs="+", metavar="CONFIG", type=Path)
    command("new", _new, "write a commented starter config").add_argument(
        "file", metavar="FILE", type=Path
    )
    command("metrics", _metrics, "list the built-in metrics")
    command("schema", _schema, "print the config's JSON Schema, for editors")
    return parser


def _load(paths: Sequence[Path]) -> list["Study"]:
    from twinopt.study.scenario import load

    studies = [load(path) for path in paths]
    for study in studies:
        for warning in study.warnings:
            _say(f"warning: {warning}")
    return studies


@contextmanager
def _progress(title: str) -> Iterator[Callable[[int, int], None] | None]:
    if not sys.stderr.isatty():
        yield None
        return
    from rich import progress
    from rich.console import Console

    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeRemainingColumn(),
    )
    with progress.Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task(printable(title), total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


def _print_json(runs: list["Results"], cut_short: bool) -> None:
    from twinopt.study.results import json_document

    print(json.dumps(json_document(runs, cut_short), allow_nan=False))


def _folders(arguments: argparse.Namespace) -> list[Path]:
    """Each config's folder, known to be usable before any time is spent."""
    stems = [path.stem.strip(".") or "config" for path in arguments.configs]
    for path, stem in zip(arguments.configs, stems, strict=True):
        if [other.casefold() for other in stems].count(stem.casefold()) > 1:
            cause = "another config has this name, so they would share a folder; rename one"
            raise ConfigError(cause, file=str(path))
    folders = [arguments.out / stem for stem in stems]
    for folder in folders:
        existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
        if not (existing.is_dir() and os.access(existing, os.W_OK | os.X_OK)):
            cause = "is not a folder that can be written to; choose another with --out"
            raise ConfigError(cause, file=str(existing))
    return folders


def _run(arguments: argparse.Namespace) -> int:
    from twinopt.report.folder import save
    from twinopt.study.sweep import Interrupted, run_study

    studies, runs, status = _load(arguments.configs), [], OK
    formats = () if arguments.no_plots else ("png", *arguments.format)
    try:
        for study, folder in zip(studies, _folders(arguments), strict=True):
            try:
                with _progress(study.title) as progress:
                    results = run_study(study, arguments.jobs, progress=progress)
            except Interrupted as stop:
                results, folder = stop.results, folder / "partial"
            runs.append(results)
            if not (arguments.json or results.partial):
                from twinopt.report.terminal import show

                show(results)
            try:
                if not results.partial:
                    save(results, folder, formats=formats, animate=arguments.animate)
                    _say(f"wrote {folder}")
                elif results:
                    save(results, folder, formats=())
                    _say(f"wrote the {len(results)} finished rows to {folder}")
            except OSError as error:
                reason = error.strerror or error
                _say(f"error: {folder}: cannot be written ({reason}); free space, or use --out")
                status = UNSOLVED
            if results.partial:
                raise KeyboardInterrupt
    except KeyboardInterrupt:
        _say("interrupted")
        status = INTERRUPTED
    if arguments.json:
        _print_json(runs, len(runs) < len(studies))
    statuses = {row.status for results in runs for row in results}
    statuses |= {c.status for results in runs for c in results.crossings} & {"failed"}
    return status or (OK if "solved" in statuses and "failed" not in statuses else UNSOLVED)


def _check(arguments: argparse.Namespace) -> int:
    for path, study in zip(arguments.configs, _load(arguments.configs), strict=True):
        twins = sum(len(scenario.plans) for scenario in study.scenarios.values())
        print(
            printable(f"{path}: valid, with {twins} twin(s) in {len(study.scenarios)} scenario(s)")
        )
    return OK


def _new(arguments: argparse.Namespace) -> int:
    path, starter = arguments.file, (resources.files("twinopt") / "starter.yaml").read_bytes()
    try:
        with path.open("xb") as file:
            file.write(starter)
    except FileExistsError:
        raise ConfigError(
            "exists, and is left alone; choose another name", file=str(path)
        ) from None
    except OSError as error:
        cause = f"cannot be written ({error.strerror}); choose another place"
        raise ConfigError(cause, file=str(path)) from None
    print(printable(f"wrote {path}; solve it with: twinopt run {path}"))
    return OK


def _metrics(_: argparse.Namespace) -> int:
    from twinopt.study.metrics import describe_built_ins

    print(describe_built_ins())
    return OK


def _schema(_: argparse.Namespace) -> int:
    from twinopt.study.schema import json_schema

    print(json.dumps(json_schema(), indent=2))
    return OK


def main(argv: Sequence[str] | None = None) -> int:
    # The matrices are tiny, so BLAS threads only get in each other's way.
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    gc.set_threshold(100_000)  # imports and sweeps make many objects, and few cycles
    atexit.register(gc.freeze)  # or the last collection would walk them all
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a console that lacks a character shows '?'
            stream.reconfigure(errors="replace")
    arguments = _parser().parse_args(argv)
    try:
        status: int = arguments.action(arguments)
        sys.stdout.flush()
        return status
    except ConfigError as error:
        _say(f"error: {error}")
        return BAD_INPUT
    except KeyboardInterrupt:
        _say("interrupted")
        return INTERRUPTED
    except BrokenPipeError:  # as under `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return UNSOLVED
