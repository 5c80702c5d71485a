"""The command's standard streams, none of which may cost a run its files, and its progress."""

import errno
import logging
import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, TextIO, cast

from twinopt.errors import printable
from twinopt.progress import log

_QUIET = 1.5  # seconds before searches are shown; in a shorter run they would only flicker


def open_streams() -> None:
    """A stream that is closed takes text and drops it. One that lacks a character shows '?'."""
    for name in ("stdin", "stdout", "stderr"):
        if (stream := getattr(sys, name)) is None:
            # This also takes the descriptor's number, which a table's file would otherwise get.
            setattr(sys, name, open(os.devnull, "r+", errors="replace"))  # noqa: SIM115
        elif name != "stdin" and hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")


def _write(stream: TextIO, text: str) -> None:
    try:
        stream.write(text)
        stream.flush()
    except OSError:
        with suppress(OSError):  # or what is still buffered would fail again at exit
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
        raise


def say(message: str) -> None:
    """One line on standard error."""
    with suppress(OSError):
        _write(sys.stderr, printable(message) + "\n")


def put(text: str) -> bool:
    """Print on standard output, and return whether all is well. It is if the reader has left."""
    try:
        _write(sys.stdout, text + "\n")
    except OSError as error:
        if not _is_closed_pipe(error):
            say(f"error: standard output cannot be written ({error.strerror or error})")
            return False
    return True


def _is_closed_pipe(error: OSError) -> bool:
    """Windows reports one as EINVAL."""
    is_windows = sys.platform == "win32"
    return isinstance(error, BrokenPipeError) or (is_windows and error.errno == errno.EINVAL)


class _Unfailing:
    """A stream that drops what it cannot write, as when its terminal has been closed."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def write(self, text: str) -> int:
        with suppress(OSError):
            _write(self._stream, text)
        return len(text)

    def flush(self) -> None:
        """Each write has been flushed."""

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


class _Listener(logging.Handler):
    def __init__(self, hear: Callable[[logging.LogRecord], None], level: int) -> None:
        super().__init__(level)
        self.hear = hear

    def emit(self, record: logging.LogRecord) -> None:
        self.hear(record)


@contextmanager
def _listening(hear: Callable[[logging.LogRecord], None], level: int) -> Iterator[None]:
    listener, before = _Listener(hear, level), log.level
    log.setLevel(min(level, log.getEffectiveLevel()))
    log.addHandler(listener)
    try:
        yield
    finally:
        log.removeHandler(listener)
        log.setLevel(before)


@contextmanager
def verbose(count: int) -> Iterator[None]:
    """Tell of each search as it ends, and with a count of two also as it starts."""
    level = (logging.WARNING, logging.INFO, logging.DEBUG)[min(count, 2)]
    with _listening(lambda record: say(record.getMessage()), level):
        yield


@contextmanager
def progress(title: str) -> Iterator[Callable[[int, int], None] | None]:
    """On a terminal, a bar to be told how many points are done, and under it the latest search."""
    if not sys.stderr.isatty():
        yield None
        return
    from rich import progress as bars
    from rich.console import Console, Group
    from rich.live import Live
    from rich.text import Text

    bar = bars.Progress(
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.MofNCompleteColumn(),
        bars.TimeElapsedColumn(),
    )
    task, began, search = bar.add_task(printable(title), total=None), time.monotonic(), ""

    def hear(record: logging.LogRecord) -> None:
        nonlocal search
        search = ": ".join(getattr(record, "search", ())) or search

    def shown() -> Group:
        if not search or time.monotonic() - began < _QUIET:
            return Group(bar)
        return Group(bar, Text(printable(search), "dim", no_wrap=True, overflow="ellipsis"))

    terminal = Console(file=cast(TextIO, _Unfailing(sys.stderr)))
    live = Live(console=terminal, transient=True, get_renderable=shown)
    with _listening(hear, logging.DEBUG), live:
        yield lambda done, total: bar.update(task, completed=done, total=total)
