"""A long-lived process that can be asked to stop a call, or be killed at any moment.

Each has pipes of its own. The standard library's pool shares one among its workers, so that the
death of one in the middle of a message leaves the reader waiting for ever.
"""

import logging
import os
import pickle
import signal
import subprocess
import sys
import threading
import traceback
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future
from contextlib import contextmanager, suppress
from queue import SimpleQueue
from typing import IO, Any

from twinopt import interrupts
from twinopt.progress import log

ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
"""The matrices are tiny, so BLAS threads only get in each other's way."""

_MAIN = f"import sys; sys.path[:] = sys.argv[1:]; import {__name__} as m; m._serve()"
_LENGTH = 8  # bytes before each message, which tell its size


class Stopped(Exception):
    """The call was ended by `Worker.stop`."""


def _send(pipe: IO[bytes], message: bytes) -> None:
    pipe.write(len(message).to_bytes(_LENGTH) + message)
    pipe.flush()


def _messages(pipe: IO[bytes]) -> Iterator[bytes]:
    """Until the pipe closes. A message that is cut short is dropped."""
    while len(head := pipe.read(_LENGTH)) == _LENGTH:
        if len(message := pipe.read(size := int.from_bytes(head))) == size:
            yield message


@contextmanager
def _deaf() -> Iterator[None]:
    """A child inherits the blocked signal, so that the parent alone handles Ctrl-C."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


class Worker(Executor):
    """Runs module-level functions one at a time, in the order submitted, and keeps its caches.

    Its records on the `twinopt` logger are logged here. It never outlives this process. Once it
    is dead, its futures raise BrokenExecutor. Results are unpickled on a thread of their own, so
    one that holds CasADi's expressions should come as bytes.
    """

    def __init__(self) -> None:
        with _deaf():
            self._process = subprocess.Popen(
                [sys.executable, "-c", _MAIN, *map(str, sys.path)],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=ONE_THREAD | os.environ,
                creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
            )
        self.alive = True
        self._waiting: deque[Future[Any]] = deque()
        self._sending = threading.Lock()
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()

    def submit(self, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        call = pickle.dumps((log.getEffectiveLevel(), function, args, kwargs))
        future: Future[Any] = Future()
        future.set_running_or_notify_cancel()
        with self._sending:
            if self.alive:
                self._waiting.append(future)
                self._tell(call)
            else:
                future.set_exception(BrokenExecutor("the worker has died"))
        return future

    def stop(self) -> None:
        """End every call submitted so far at its next `interrupts.checkpoint`, with Stopped."""
        with self._sending:
            if self.alive:
                self._tell(b"")

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """Kill the process, whatever it is doing."""
        self._process.kill()
        if wait:
            self._reader.join()

    def _tell(self, message: bytes) -> None:
        assert self._process.stdin
        with suppress(OSError):  # it has died, as the reader will find
            _send(self._process.stdin, message)

    def _read(self) -> None:
        assert self._process.stdout
        try:
            for kind, content in map(pickle.loads, _messages(self._process.stdout)):
                if kind == "record":
                    log.handle(logging.makeLogRecord(content))
                elif kind == "result":
                    self._waiting.popleft().set_result(content)
                else:
                    self._waiting.popleft().set_exception(content)
        finally:
            self._process.kill()
            with self._sending, suppress(OSError), self._process:  # which closes the pipes
                self.alive = False
            for future in self._waiting:
                future.set_exception(BrokenExecutor("the worker has died"))


def _listen(pipe: IO[bytes], calls: SimpleQueue[tuple[bytes, threading.Event]]) -> None:
    stopped = threading.Event()
    for message in _messages(pipe):
        if message:
            calls.put((message, stopped))
        else:
            stopped.set()
            stopped = threading.Event()
    os._exit(0)  # the parent is gone


def _answer(call: bytes, stopped: threading.Event) -> bytes:
    try:
        level, function, args, kwargs = pickle.loads(call)
        log.setLevel(level)
        with interrupts.cancellable(stopped.is_set):
            interrupts.checkpoint()
            return pickle.dumps(("result", function(*args, **kwargs)))
    except interrupts.Cancelled:
        return pickle.dumps(("error", Stopped()))
    except Exception as error:  # it is raised again in the parent
        error.add_note(f"In the worker:\n{traceback.format_exc()}")
        return pickle.dumps(("error", error))


def _serve() -> None:
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # so that no print can garble an answer

    def reply(message: bytes) -> None:
        try:
            _send(answers, message)
        except OSError:  # the parent is gone
            os._exit(0)

    class Forwarder(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            plain = {"msg": record.getMessage(), "args": None, "exc_info": None}
            reply(pickle.dumps(("record", vars(record) | plain)))

    log.addHandler(Forwarder())
    calls: SimpleQueue[tuple[bytes, threading.Event]] = SimpleQueue()
    threading.Thread(target=_listen, args=(sys.stdin.buffer, calls), daemon=True).start()
    while True:
        reply(_answer(*calls.get()))
