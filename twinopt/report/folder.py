"""A run's folder."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TextIO

from twinopt.errors import quote
from twinopt.report import markdown, staging
from twinopt.report.samples import write_paths
from twinopt.report.tables import tables, write_csv
from twinopt.study.results import Results

FORMATS = ("png", "svg", "pdf")


def _create(path: Path) -> TextIO:
    return path.open("w", encoding="utf-8", errors="replace", newline="")


def save(
    results: Results,
    folder: str | os.PathLike[str],
    *,
    formats: Sequence[str] = ("png",),
    animate: bool = False,
) -> None:
    """Write the tables, the paths' samples, the figures and a README that joins them.

    `formats` are those of the figures, from png, svg and pdf; `animate` adds flight.gif. The
    files of an earlier run are replaced once all the new ones are written. Others' files are left
    alone. Raises OSError if it cannot write.
    """
    formats = list(dict.fromkeys([formats] if isinstance(formats, str) else formats))
    for name in set(formats) - set(FORMATS):
        raise ValueError(f"{quote(name)} is not a format; choose from {', '.join(FORMATS)}")
    folder, drawn = Path(folder), {}
    if formats or animate:
        from twinopt.report.pages import pictures  # Matplotlib is slow to import

        drawn = pictures(results, formats, animate)
    made = tables(results)
    with staging.staged(folder) as stage:
        for table in made:
            with _create(stage / f"{table.name}.csv") as file:
                write_csv(table, file)
            with _create(stage / f"{table.name}.md") as file:
                file.write(markdown.table_page(table, results))
        with _create(stage / "paths.csv") as file:
            every_path = write_paths(results, file)
        for name, content in drawn.items():
            (stage / name).write_bytes(content)
        name = "README.twinopt.md" if staging.is_foreign(folder / "README.md") else "README.md"
        with _create(stage / name) as file:
            file.write(markdown.readme(results, made, list(drawn), every_path))
    if not results.partial:
        staging.clear(folder / "partial")
