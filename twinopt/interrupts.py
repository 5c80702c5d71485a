"""Stopping a solver: by a signal, by a time limit, or because its answer is no longer wanted.

Solvers call `checkpoint` between steps. CasADi swallows what a signal handler raises inside it,
or turns it into another exception, so that is remembered and raised again there.
"""

import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

Cancel = Callable[[], bool]
"""Asked often whether to stop."""

_cancels: ContextVar[tuple[Cancel, ...]] = ContextVar("cancels", default=())
_raised: list[BaseException] = []


class Cancelled(BaseException):
    """A `Cancel` said to stop. Like KeyboardInterrupt, it passes through `except Exception`."""

    def __init__(self, by: Cancel) -> None:
        super().__init__()
        self.by = by


class Deadline:
    """A `Cancel` that says to stop after some seconds of wall-clock time."""

    def __init__(self, seconds: float) -> None:
        self.seconds, self._end = seconds, time.monotonic() + seconds

    def __call__(self) -> bool:
        return time.monotonic() > self._end


def checkpoint() -> None:
    if _raised and threading.current_thread() is threading.main_thread():
        raise _raised[0]
    for cancel in _cancels.get():
        if cancel():
            raise Cancelled(cancel)


@contextmanager
def cancellable(cancel: Cancel | None) -> Iterator[None]:
    """Within the block, `checkpoint` also asks this `cancel`."""
    token = _cancels.set((*_cancels.get(), cancel) if cancel else _cancels.get())
    try:
        yield
    finally:
        _cancels.reset(token)


def _remembering(handler: Callable[..., Any]) -> Callable[..., Any]:
    def handle(*arguments: object) -> Any:
        try:
            return handler(*arguments)
        except BaseException as error:
            _raised.append(error)
            raise

    return handle


@contextmanager
def remembered() -> Iterator[None]:
    """What a signal handler raises within the block ends the block, whoever caught it first."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    handlers = {number: signal.getsignal(number) for number in signal.valid_signals()}
    wrapped = {number: _remembering(h) for number, h in handlers.items() if callable(h)}
    try:
        for number, handler in wrapped.items():
            signal.signal(number, handler)
        yield
        checkpoint()
    except Exception:
        checkpoint()
        raise
    finally:
        for number, handler in wrapped.items():
            if signal.getsignal(number) is handler:
                signal.signal(number, handlers[number])
        _raised.clear()
