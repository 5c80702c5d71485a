"""A run's folder. Its tables are saved first, and its pictures join them when they are drawn."""

import io
import itertools
import os
import re
import sys
import unicodedata
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from twinopt import interrupts
from twinopt.config.scenario import Study
from twinopt.errors import printable, quote, shorten
from twinopt.formulas.notation import plain
from twinopt.report.folder import staging
from twinopt.report.folder.readme import readme
from twinopt.report.text import markdown
from twinopt.report.text.answer import Block, answer
from twinopt.report.text.samples import write_paths
from twinopt.report.text.tables import table_names, tables, write_csv
from twinopt.study.results import Results

FORMATS = ("png", "svg", "pdf")
_RESERVED = re.compile(r"con|prn|aux|nul|(com|lpt)\d", re.IGNORECASE)  # on Windows


def check(study: Study, folder: Path) -> None:
    """Raise OSError if the study's tables could not be saved there."""
    names = [f"{name}.{suffix}" for name in table_names(study) for suffix in ("csv", "md")]
    staging.check(folder, [*names, "paths.csv", _readme_name(folder)])


def _readme_name(folder: Path) -> str:
    return "README.twinopt.md" if staging.is_foreign(folder / "README.md") else "README.md"


def _stems(name: str) -> Iterator[str]:
    """Ever more names for a picture's file, each safe on any system."""
    try:
        os.fsencode(name)
    except UnicodeEncodeError:  # in a C locale, θ becomes theta
        name = plain(name).encode("ascii", "replace").decode()
    # Combining marks, such as the vowels of Indic scripts, are part of a word, though not to `\w`.
    marks = "".join(c for c in name if unicodedata.category(c).startswith("M"))
    base = re.sub(rf"[^\w{marks}-]+", "_", name)[:50].strip("_-") or "figure"
    yield "figure_" * bool(_RESERVED.fullmatch(base)) + base
    yield from (f"{base}_{number}" for number in itertools.count(2))


def _import_matplotlib() -> None:
    """Files need no backend, yet the import fails if MPLBACKEND names one that is not installed,
    as it does in a Jupyter shell."""
    if "matplotlib" in sys.modules or not (backend := os.environ.pop("MPLBACKEND", None)):
        return
    try:
        import matplotlib
    finally:
        os.environ["MPLBACKEND"] = backend
    with suppress(ValueError):
        matplotlib.rcParams["backend"] = backend


class Report:
    """The files of one run. `faults` tells of each picture that could not be drawn."""

    def __init__(self, results: Results) -> None:
        self.results, self.tables = results, tables(results)
        self.faults: list[str] = []
        self._texts: dict[str, str] = {}
        self._pictures: dict[str, bytes] = {}
        for table in self.tables:
            write_csv(table, text := io.StringIO())
            self._texts[f"{table.name}.csv"] = text.getvalue()
            self._texts[f"{table.name}.md"] = markdown.table_page(table, results)
        self._every_path = False
        with self._isolated("paths.csv could not be made"):
            self._every_path = write_paths(results, text := io.StringIO())
            self._texts["paths.csv"] = text.getvalue()
        self.answer: list[Block] = []
        with self._isolated("the answer could not be put in words"):
            self.answer = list(answer(results))

    def write(self, folder: Path) -> None:
        shown = list(self._pictures)
        page = readme(self.results, self.answer, self.tables, shown, self._every_path)
        texts = self._texts | {_readme_name(folder): page}
        files = {name: text.encode(errors="replace") for name, text in texts.items()}
        staging.replace(folder, files | self._pictures)
        if not self.results.partial:
            staging.clear(folder / "partial")

    @contextmanager
    def _isolated(self, what: str) -> Iterator[None]:
        """One file that breaks down must not cost a run its others."""
        try:
            yield
        except Exception as error:
            reason = shorten(f"{type(error).__name__}: {error}", 150)
            self.faults.append(printable(f"{what} ({reason})"))
        interrupts.checkpoint()

    def _draw(self, folder: Path, formats: Sequence[str], animate: bool) -> None:
        _import_matplotlib()
        from twinopt.report.figures import pages  # Matplotlib is slow to import

        with pages.own_style():
            planned = dict(self.results._study.figures) if formats else {}
            for scenario in self.results._study.scenarios if formats and not planned else ():
                with self._isolated(f"{scenario} could not be drawn"):
                    planned |= pages.suited(self.results, scenario)
            for name, panels in planned.items():
                with self._isolated(f"{name} could not be drawn"):
                    self._add(folder, name, pages.encoded(self.results, panels, formats))
            if animate:
                from twinopt.report.figures.animation import flight

                with self._isolated("the flight could not be drawn"):
                    if gif := flight(self.results):
                        self._add(folder, "flight", {"gif": gif})

    def _add(self, folder: Path, name: str, contents: Mapping[str, bytes]) -> None:
        """A picture, by format, under a name that no other has in any case, nor a user's file."""
        taken = {name.casefold() for name in self._pictures}
        for stem in _stems(name):
            files = {f"{stem}.{suffix}": content for suffix, content in contents.items()}
            if not any(n.casefold() in taken or staging.is_foreign(folder / n) for n in files):
                self._pictures |= files
                return

    def illustrate(self, folder: Path, formats: Sequence[str], animate: bool) -> None:
        """Draw the pictures and write them; after Ctrl-C, those that were finished."""
        if not (formats or animate):
            return
        try:
            with interrupts.remembered(), self._isolated("the figures could not be drawn"):
                self._draw(folder, formats, animate)
        finally:
            if self._pictures:
                self.write(folder)


def save(
    results: Results,
    folder: str | os.PathLike[str],
    *,
    formats: Sequence[str] = ("png",),
    animate: bool = False,
) -> None:
    """Write the tables, the paths' samples, the figures and a README that joins them.

    `formats` are those of the figures, from png, svg and pdf; `animate` adds flight.gif. The
    files of an earlier run are replaced once all the new tables are written. Others' files are
    left alone. Raises OSError if it cannot write, and warns of a figure that cannot be drawn.
    """
    formats = list(dict.fromkeys([formats] if isinstance(formats, str) else formats))
    for name in set(formats) - set(FORMATS):
        raise ValueError(f"{quote(name)} is not a format; choose from {', '.join(FORMATS)}")
    report = Report(results)
    report.write(Path(folder))
    report.illustrate(Path(folder), formats, animate)
    for fault in report.faults:
        warnings.warn(fault, RuntimeWarning, stacklevel=2)
