"""A folder's files replaced together, and only once every new one is safely written.

A hidden list in the folder names the files that twinopt wrote. No others are ever touched.
"""

import errno
import os
import shutil
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

LIST = ".twinopt"
_STAGE = ".twinopt-writing-"
_ABANDONED = 3600  # seconds after which a stage must be that of a killed run


def _own(folder: Path) -> set[str]:
    """The files that twinopt wrote. Only names in the folder itself count, whatever is listed."""
    try:
        listed = (folder / LIST).read_text("utf-8", "replace").splitlines()
    except (FileNotFoundError, NotADirectoryError):
        return set()
    return {entry.name for entry in folder.iterdir() if not entry.is_dir()} & set(listed)


def is_foreign(path: Path) -> bool:
    return os.path.lexists(path) and path.name not in _own(path.parent)


def _flush(path: Path) -> None:
    # Some file systems report a full disk only now, which must be before the old file is gone.
    with path.open("rb+") as file:
        os.fsync(file.fileno())


def _listing(path: Path, names: Iterable[str]) -> Path:
    path.write_bytes("".join(f"{name}\n" for name in sorted(names)).encode())
    return path


def clear(folder: Path) -> None:
    """Remove what twinopt wrote there, and the folder too if that leaves it empty."""
    if not folder.is_symlink() and (names := _own(folder)):
        for name in (*names, LIST):
            (folder / name).unlink(missing_ok=True)
        with suppress(OSError):
            folder.rmdir()


@contextmanager
def staged(folder: Path) -> Iterator[Path]:
    """An empty place to write in. If the block ends well, its files replace the last run's."""
    folder.mkdir(parents=True, exist_ok=True)
    for left in folder.glob(f"{_STAGE}*"):
        with suppress(OSError):
            if time.time() - left.stat().st_mtime > _ABANDONED:
                shutil.rmtree(left)
    stage = folder / f"{_STAGE}{os.urandom(6).hex()}"
    stage.mkdir()
    try:
        yield stage
        new, old = {entry.name for entry in stage.iterdir()}, _own(folder)
        for name in sorted(new - old):
            if os.path.lexists(folder / name):
                raise FileExistsError(errno.EEXIST, f"{name} is there, and is not twinopt's")
        # The list covers both runs until the swap is over, so that a kill disowns no file.
        during, after = _listing(stage / f"{LIST}-both", new | old), _listing(stage / LIST, new)
        for name in new & old:
            _flush(stage / name)
        os.replace(during, folder / LIST)
        for name in sorted(new):
            os.replace(stage / name, folder / name)
        # Where case is ignored, an old name may now be that of a new file.
        for name in (old - new) & {entry.name for entry in folder.iterdir()}:
            if not any(
                (folder / name).samefile(folder / n) for n in new if n.lower() == name.lower()
            ):
                (folder / name).unlink(missing_ok=True)
        os.replace(after, folder / LIST)
    finally:
        shutil.rmtree(stage, ignore_errors=True)
