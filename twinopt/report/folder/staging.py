"""A folder's files replaced as one, so that it never holds parts of two runs.

A hidden list in the folder names the files that twinopt wrote. No others are ever touched.
"""

import errno
import itertools
import os
import shutil
import sys
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from twinopt.shutdown import uninterrupted

LIST = ".twinopt"
_STAGING = ".twinopt-writing-"
_ABANDONED = 3600  # seconds after which a staging folder must be that of a killed run
_LOCK_TIMEOUT, _POLL = 30, 0.02  # seconds; another run holds the lock only while it writes


def _lock(folder: Path) -> int | None:
    """A descriptor that keeps other runs out until it is closed, or None if one is in."""
    if sys.platform == "win32":
        with suppress(FileExistsError, PermissionError):
            return os.open(folder / f"{LIST}-lock", os.O_CREAT | os.O_EXCL | os.O_TEMPORARY)
        return None
    import fcntl

    descriptor = os.open(folder, os.O_RDONLY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        os.close(descriptor)
        return None
    except OSError:  # some network file systems have no locks
        pass
    return descriptor


@contextmanager
def _alone_in(folder: Path) -> Iterator[None]:
    end = time.monotonic() + _LOCK_TIMEOUT
    while (descriptor := _lock(folder)) is None:
        if time.monotonic() > end:
            raise TimeoutError(errno.ETIMEDOUT, "another run is writing there")
        time.sleep(_POLL)
    try:
        yield
    finally:
        os.close(descriptor)


@contextmanager
def _staging_folder(folder: Path) -> Iterator[Path]:
    staging = folder / f"{_STAGING}{os.urandom(6).hex()}"
    staging.mkdir()
    try:
        yield staging
    finally:
        shutil.rmtree(staging, ignore_errors=True)


def _own(folder: Path) -> set[str]:
    """The files that twinopt wrote. Only names in the folder itself count, whatever is listed."""
    try:
        listed = map(os.fsdecode, (folder / LIST).read_bytes().splitlines())
    except (FileNotFoundError, NotADirectoryError):
        return set()
    return {entry.name for entry in folder.iterdir() if not entry.is_dir()} & set(listed)


def is_foreign(path: Path) -> bool:
    # Where case is ignored, one of twinopt's own files also answers to other spellings.
    return os.path.lexists(path) and not any(
        name == path.name or (name.lower() == path.name.lower() and path.samefile(own))
        for name in _own(path.parent)
        for own in [path.with_name(name)]
    )


def _refuse_foreign(folder: Path, names: Iterable[str]) -> None:
    for name in sorted(names):
        if is_foreign(folder / name):
            raise FileExistsError(errno.EEXIST, f"{name} is there, and is not twinopt's")


def check(folder: Path, names: Iterable[str]) -> None:
    """Raise the OSError that writing these files would, as far as it can be told. Nothing stays."""
    folder = folder.absolute()
    existing = next(path for path in (folder, *folder.parents) if os.path.lexists(path))
    if not existing.is_dir():
        raise NotADirectoryError(errno.ENOTDIR, f"{existing.name} is not a folder")
    with _staging_folder(existing) as staging:
        for part in folder.relative_to(existing).parts:
            (staging / part).mkdir(exist_ok=True)
        with suppress(FileNotFoundError):  # what is sought is a path that is too long
            (folder / staging.name / "old" / max(names, key=len)).lstat()
    if existing == folder:
        with _alone_in(folder):
            _refuse_foreign(folder, names)
            _own(folder)


def _write(path: Path, content: bytes, replaces: bool) -> None:
    with path.open("wb") as file:
        file.write(content)
        if replaces:  # some file systems report a full disk only now, while the old file is there
            file.flush()
            os.fsync(file.fileno())


def _list(folder: Path, staging: Path, names: Iterable[str]) -> None:
    (staging / LIST).write_bytes(b"".join(os.fsencode(f"{name}\n") for name in sorted(names)))
    os.replace(staging / LIST, folder / LIST)


def _holds(path: Path, content: bytes) -> bool:
    with suppress(OSError):
        if path.stat().st_size == len(content) and path.read_bytes() == content:
            path.touch()
            return True
    return False


def _move(moves: list[tuple[Path, Path]]) -> None:
    """All of them, or none."""
    with ExitStack() as undoing:
        for source, target in moves:
            try:
                os.replace(source, target)
            except OSError as error:
                cause = f"{source.name} cannot be replaced: {error.strerror or error}"
                raise OSError(error.errno, cause) from error
            undoing.callback(os.replace, target, source)
        undoing.pop_all()


@contextmanager
def _made(folder: Path) -> Iterator[None]:
    """Make the folder and its parents. If the block fails, remove the new ones that are empty."""
    new = list(itertools.takewhile(lambda p: not os.path.lexists(p), (folder, *folder.parents)))
    try:
        folder.mkdir(parents=True, exist_ok=True)
        yield
    except OSError:
        with suppress(OSError):
            if new and not _own(folder):
                (folder / LIST).unlink()
        for path in new:
            with suppress(OSError):
                path.rmdir()
        raise


def replace(folder: Path, files: Mapping[str, bytes]) -> None:
    """Make these, by name, twinopt's files in the folder. If that fails, nothing has changed."""
    with _made(folder), _alone_in(folder), uninterrupted(), _staging_folder(folder) as staging:
        for left in folder.glob(f"{_STAGING}*"):
            with suppress(OSError):
                if time.time() - left.stat().st_mtime > _ABANDONED:
                    shutil.rmtree(left)
        old = _own(folder)
        _refuse_foreign(folder, files.keys() - old)
        same = {name for name in files.keys() & old if _holds(folder / name, files[name])}
        leaving, coming = sorted(old - same), sorted(files.keys() - same)
        for name in coming:
            _write(staging / name, files[name], name in old)
        # Windows refuses even this for a file that a spreadsheet has open.
        _move([(folder / name, folder / name) for name in leaving])
        (staging / "old").mkdir()
        # If the process is killed, the folder holds listed files of one run only: the list covers
        # both runs meanwhile, and every old file leaves before a new one comes.
        _list(folder, staging, old | files.keys())
        try:
            _move(
                [(folder / name, staging / "old" / name) for name in leaving]
                + [(staging / name, folder / name) for name in coming]
            )
        finally:
            _list(folder, staging, _own(folder))


def clear(folder: Path) -> None:
    """Remove what twinopt wrote there, and the folder too if that leaves it empty."""
    with suppress(OSError):
        if not folder.is_symlink() and _own(folder):
            replace(folder, {})
            (folder / LIST).unlink()
            folder.rmdir()
