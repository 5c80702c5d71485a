"""The command line. Heavy libraries are imported only by the commands that use them."""

import argparse
import atexit
import gc
import json
import math
import os
import signal
from collections.abc import Callable, Sequence
from contextlib import suppress
from importlib import resources
from pathlib import Path
from typing import TYPE_CHECKING

from twinopt import console, shutdown
from twinopt.console import put, say
from twinopt.errors import ConfigError, printable, quote, shorten
from twinopt.study.processes import ONE_THREAD, NotStarted
from twinopt.version import __version__

if TYPE_CHECKING:
    from twinopt.config.scenario import Study
    from twinopt.report.folder.save import Report
    from twinopt.study.results import Results

OK, UNSOLVED, BAD_INPUT = 0, 1, 2


def _whole(text: str, least: int, most: float, advice: str) -> int:
    if not (text.isascii() and text.isdigit() and len(text) < 10 and least <= int(text) <= most):
        raise argparse.ArgumentTypeError(f"found {quote(text)}; give a whole number, {advice}")
    return int(text)


def _seconds(text: str) -> float:
    with suppress(ValueError):
        if 0 < float(text) < math.inf:
            return float(text)
    raise argparse.ArgumentTypeError(f"found {quote(text)}; give a number of seconds above zero")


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
        "--jobs",
        type=lambda text: _whole(text, 1, math.inf, "1 or more"),
        metavar="N",
        help="processes (default: as many as pay off)",
    )
    run.add_argument("--animate", action="store_true", help="also write a GIF of the flight")
    run.add_argument(
        "--format",
        action="append",
        choices=("png", "svg", "pdf"),
        default=[],
        help="also write the figures in this format; may be repeated",
    )
    run.add_argument(
        "--time-limit", type=_seconds, metavar="SECONDS", help="give up on a path after this long"
    )
    run.add_argument(
        "-v",
        "--verbose",
        action="count",
        default=0,
        help="log what each search tried and how long it took; -vv also logs its start",
    )
    explore = command("explore", _explore, "open a page on which to drag events and watch the ages")
    explore.add_argument(
        "config", nargs="?", metavar="CONFIG", type=Path, help="default: a gallery of examples"
    )
    explore.add_argument(
        "--port",
        type=lambda text: _whole(text, 0, 65535, "up to 65535"),
        default=0,
        metavar="N",
        help="default: one that is free",
    )
    explore.add_argument("--no-browser", action="store_true", help="only print the page's address")
    check = command("check", _check, "validate configs without solving them")
    check.add_argument("configs", nargs="+", metavar="CONFIG", type=Path)
    command("new", _new, "write a commented starter config").add_argument(
        "file", metavar="FILE", type=Path
    )
    command("metrics", _metrics, "list the built-in metrics")
    command("schema", _schema, "print the config's JSON Schema, for editors")
    return parser


def _load(paths: Sequence[Path], time_limit: float | None = None) -> list["Study"]:
    from twinopt.config.scenario import load

    studies = [load(path, time_limit=time_limit) for path in paths]
    for study in studies:
        for warning in study.warnings:
            say(f"warning: {warning}")
    return studies


def _folders(arguments: argparse.Namespace, studies: list["Study"]) -> list[Path]:
    """Each config's folder, known to be usable before any time is spent."""
    from twinopt.report.folder.save import check

    stems = [path.stem.strip(".") or "config" for path in arguments.configs]
    for path, stem in zip(arguments.configs, stems, strict=True):
        if [other.casefold() for other in stems].count(stem.casefold()) > 1:
            cause = "another config has this name, so they would share a folder; rename one"
            raise ConfigError(cause, file=str(path))
    folders = [arguments.out / stem for stem in stems]
    for study, folder in zip(studies, folders, strict=True):
        try:
            check(study, folder)
        except OSError as error:
            cause = f"cannot be written ({error.strerror}); choose another place with --out"
            raise ConfigError(cause, file=shorten(str(folder), 200)) from None
    return folders


def _write(report: "Report", folder: Path, spare: Path) -> Path | None:
    """Save the tables in the folder, or else in the spare one. Returns which took them."""
    for place in (folder, spare):
        try:
            report.write(place)
            return place
        except OSError as error:
            say(f"error: {place}: cannot be written ({error.strerror or error})")
    say("error: the tables are not saved; free some space, or use --out")
    return None


def _solved(
    study: "Study", arguments: argparse.Namespace
) -> tuple["Results", BaseException | None]:
    """The finished rows, and what kept the run from finishing the others, if anything did."""
    from twinopt.study.sweep import run_study

    try:
        with console.verbose(arguments.verbose), console.progress(study.title) as progress:
            return run_study(study, arguments.jobs, progress=progress), None
    except (KeyboardInterrupt, Exception) as error:
        if "results" not in vars(error):
            raise
        return vars(error)["results"], error


def _present(report: "Report", place: Path | None, arguments: argparse.Namespace) -> bool:
    """Print the answer, then draw the pictures. Returns whether all went well."""
    is_written = True
    if not arguments.json:
        from twinopt.report.text.terminal import rendered

        is_written = put(rendered(report.results._study.title, report.answer))
    formats = () if arguments.no_plots else tuple(dict.fromkeys(["png", *arguments.format]))
    try:
        if place:
            report.illustrate(place, formats, arguments.animate)
    except OSError as error:
        report.faults.append(f"the figures cannot be written ({error.strerror or error})")
    for fault in report.faults:
        say(f"error: {fault}")
    return is_written and not report.faults


def _run_one(
    study: "Study", folder: Path, arguments: argparse.Namespace, runs: list["Results"]
) -> bool:
    """Solve a study, add it to `runs`, save its tables and present it. Returns whether its files
    and its answer were all written. No signal takes effect between the solving and the saving."""
    from twinopt.report.folder.save import Report

    spare, place = folder.with_name(f"{folder.name}.rescued"), None
    try:
        with shutdown.uninterrupted():
            results, stop = _solved(study, arguments)
            runs.append(results)
            if results.partial:
                folder, spare = folder / "partial", spare / "partial"
            if results:
                place = _write(report := Report(results), folder, spare)
            if stop:
                raise stop
        return not results or (_present(report, place, arguments) and place == folder)
    finally:
        if place:
            say("wrote " + f"the {len(results)} finished rows to " * results.partial + str(place))


def _all_solved(runs: list["Results"]) -> bool:
    """Whether some path was solved and nothing failed. That there is no path is an answer."""
    statuses = {row.status for results in runs for row in results}
    others = {c.status for results in runs for c in results.crossings}
    others |= {signal.status for results in runs for signal in results.signals}
    return "solved" in statuses and "failed" not in statuses | others


def _interrupted(signals: Sequence[int]) -> int:
    """The exit status is 128 plus the number of the first signal, as shells have it."""
    say("interrupted")
    return 128 + (signals[0] if signals else signal.SIGINT)


def _run(arguments: argparse.Namespace) -> int:
    from twinopt.study.results import json_document

    studies, status = _load(arguments.configs, arguments.time_limit), OK
    runs: list[Results] = []
    bugs: list[Exception] = []
    with shutdown.like_ctrl_c() as signals:
        try:
            for study, folder in zip(studies, _folders(arguments, studies), strict=True):
                try:
                    if not _run_one(study, folder, arguments, runs):
                        status = UNSOLVED
                except NotStarted as error:
                    say(f"error: {error}")
                    status = UNSOLVED
                    break
                except Exception as bug:  # it is raised once the other configs are saved
                    bugs.append(bug)
        except KeyboardInterrupt:
            status = _interrupted(signals)
    if bugs:
        raise bugs[0]
    if arguments.json:
        document = json_document(runs, len(runs) < len(studies))
        status = max(status, _printed(json.dumps(document, allow_nan=False, check_circular=False)))
    return status or (OK if _all_solved(runs) else UNSOLVED)


def _explore(arguments: argparse.Namespace) -> int:
    from twinopt.explore.server import serve

    serve(arguments.config, arguments.port, not arguments.no_browser)
    return OK


def _printed(text: str) -> int:
    return OK if put(text) else UNSOLVED


def _check(arguments: argparse.Namespace) -> int:
    lines = []
    for path, study in zip(arguments.configs, _load(arguments.configs), strict=True):
        twins = sum(len(scenario.plans) for scenario in study.scenarios.values())
        lines.append(f"{path}: valid, with {twins} twin(s) in {len(study.scenarios)} scenario(s)")
    return _printed("\n".join(map(printable, lines)))


def _create(path: Path, content: bytes) -> None:
    """Write a new file whole, or leave none."""
    with shutdown.uninterrupted():
        file = path.open("xb")
        try:
            with file:
                file.write(content)
        except OSError:
            path.unlink()
            raise


def _new(arguments: argparse.Namespace) -> int:
    path, starter = arguments.file, (resources.files("twinopt") / "starter.yaml").read_bytes()
    try:
        _create(path, starter)
    except FileExistsError:
        raise ConfigError(
            "exists, and is left alone; choose another name", file=str(path)
        ) from None
    except OSError as error:
        cause = f"cannot be written ({error.strerror}); choose another place"
        raise ConfigError(cause, file=str(path)) from None
    return _printed(printable(f"wrote {path}; solve it with: twinopt run {path}"))


def _metrics(_: argparse.Namespace) -> int:
    from twinopt.config.metrics import describe_built_ins

    return _printed(describe_built_ins())


def _schema(_: argparse.Namespace) -> int:
    from twinopt.config.schema import json_schema

    return _printed(json.dumps(json_schema(), indent=2))


def main(argv: Sequence[str] | None = None) -> int:
    os.environ.update({name: ONE_THREAD[name] for name in ONE_THREAD.keys() - os.environ.keys()})
    gc.set_threshold(500_000)  # imports and sweeps make many objects, and few cycles
    atexit.register(gc.freeze)  # or the last collection would walk them all
    console.open_streams()
    arguments = _parser().parse_args(argv)
    try:
        return int(arguments.action(arguments))
    except ConfigError as error:
        say(f"error: {error}")
        return BAD_INPUT
    except KeyboardInterrupt:
        return _interrupted([])
