"""The signals that ask a process to end, and when they may take effect.

Finished work is guarded from the start of a run until it is saved: all of that is `uninterrupted`,
and only the solving within it is `interruptible`. No moment is then left between the two in which
a signal could lose the rows. Python handles signals on the main thread alone, so on any other these
blocks do nothing.
"""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from types import FrameType
from typing import Any


def _numbers(*names: str) -> list[int]:
    """Those that this thread can handle. One that is ignored, as under nohup, stays ignored."""
    if threading.current_thread() is not threading.main_thread():
        return []
    known = [getattr(signal, name) for name in names if hasattr(signal, name)]
    return [number for number in known if signal.getsignal(number) not in (None, signal.SIG_IGN)]


@contextmanager
def _handled(
    numbers: list[int], handler: Callable[[int, FrameType | None], None]
) -> Iterator[None]:
    with ExitStack() as stack:
        for number in numbers:
            stack.callback(signal.signal, number, signal.signal(number, handler))
        yield


class _Gate:
    """A handler that holds signals back while it is shut, and passes them on while it is open."""

    def __init__(self, numbers: list[int]) -> None:
        self.handlers: dict[int, Any] = {number: signal.getsignal(number) for number in numbers}
        self.held: list[int] = []
        self.is_open = False

    def __call__(self, number: int, frame: FrameType | None) -> None:
        if not self.is_open:
            self.held.append(number)
        elif callable(handler := self.handlers[number]):
            self.is_open = False  # and it stays shut if the handler raises
            handler(number, frame)
            self.is_open = True
        else:
            signal.signal(number, handler)
            signal.raise_signal(number)

    def release(self) -> None:
        held, self.held = self.held, []
        for number in dict.fromkeys(held):
            signal.raise_signal(number)


_gates: list[_Gate] = []  # the main thread's, outermost first


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Ctrl-C, and the other signals that ask a process to end, take effect after the block."""
    numbers = _numbers("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGBREAK")
    if not numbers or (_gates and not _gates[-1].is_open):
        yield
        return
    gate = _Gate(numbers)
    try:
        with _handled(numbers, gate):
            _gates.append(gate)
            try:
                yield
            finally:
                _gates.pop()
    finally:
        gate.release()


@contextmanager
def interruptible() -> Iterator[None]:
    """Within an `uninterrupted` block, signals take effect here until one raises an exception."""
    if not _gates or threading.current_thread() is not threading.main_thread():
        yield
        return
    gate = _gates[-1]
    try:
        gate.is_open = True
        gate.release()
        yield
    finally:
        gate.is_open = False


@contextmanager
def like_ctrl_c() -> Iterator[list[int]]:
    """A request to terminate, a closed terminal and Ctrl-Break raise KeyboardInterrupt, as Ctrl-C
    does. The list that is yielded gathers the numbers of the signals that did."""
    caught: list[int] = []

    def interrupt(number: int, _: FrameType | None) -> None:
        caught.append(number)
        raise KeyboardInterrupt

    with _handled(_numbers("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK"), interrupt):
        yield caught
