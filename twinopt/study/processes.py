"""A long-lived process that can be asked to stop a call, or be killed at any moment.

Sweeps and the page need a worker that stops a running call and keeps what it has compiled, hands
over results while a call runs, can die without harm to the others, ends with its parent even if
that is killed, and does not run the user's script again. No pool library does all of this:

- `concurrent.futures`, `multiprocessing.Pool` and loky cannot stop a running call or stream from
  it. Their workers share one pipe, so the death of one breaks the whole pool or leaves it waiting.
- Pebble stops a call by terminating its worker, which loses the compiled functions.
- `multiprocessing` imports the user's `__main__` again in each process that it spawns, so a script
  without a guard would start its sweep again there. That also rules out Pebble, and a `Process`
  with a `Pipe` of its own. Forking is absent on Windows, and unsafe beside threads.

So this is `subprocess`, with two pipes for each worker that carry pickled messages.
"""

import importlib
import logging
import os
import pickle
import signal
import subprocess
import sys
import threading
import traceback
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future
from contextlib import contextmanager, suppress
from queue import SimpleQueue
from typing import IO, Any

from twinopt import interrupts
from twinopt.errors import shorten
from twinopt.progress import log

ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
"""The matrices are tiny, so BLAS threads only get in each other's way."""

_MAIN = f"import sys; sys.path[:] = sys.argv[2:]; import {__name__} as m; m._serve(sys.argv[1])"
_LENGTH = 8  # bytes before each message, which tell its size
_BUFFER = 2**16  # bytes read at once, which is all that a pipe holds on Linux
# Seconds for which a starting worker may import nothing new. The limit is on each import and not
# on their sum, which on a slow or crowded machine can be any length.
_SILENCE = 10

Receiver = Callable[[Any], None]


class Stopped(Exception):
    """The call was ended by `Worker.stop`."""


class NotStarted(BrokenExecutor):
    """A worker never became ready for calls. The text says why."""


def _send(pipe: IO[bytes], message: bytes) -> None:
    pipe.write(len(message).to_bytes(_LENGTH) + message)
    pipe.flush()


def _messages(pipe: IO[bytes]) -> Iterator[bytes]:
    """Until the pipe closes. A message that is cut short is dropped."""
    with suppress(OSError):  # Windows may report a closed pipe as an error, EINVAL
        while len(head := pipe.read(_LENGTH)) == _LENGTH:
            if len(message := pipe.read(size := int.from_bytes(head))) == size:
                yield message


@contextmanager
def _ctrl_c_blocked() -> Iterator[None]:
    """A child inherits the blocked signal, so that the parent alone handles Ctrl-C. On Windows a
    new process group does the same."""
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

    It has started once it has imported `module`. Its records on the `twinopt` logger are logged
    here. It never outlives this process. Once it is dead, its futures raise BrokenExecutor, or
    NotStarted if it failed to start. Results are unpickled on a thread of their own, so one that
    holds CasADi's expressions should come as bytes.
    """

    def __init__(self, module: str = __name__) -> None:
        self.alive = True
        self._waiting: deque[tuple[Future[Any], Receiver | None]] = deque()
        self._lock = threading.Lock()  # over `alive` and `_waiting`
        self._outbox: SimpleQueue[bytes | None] = SimpleQueue()
        self._past_start = threading.Event()  # it has started, failed to, or been shut down
        self._silent_seconds = 0
        self._why_not_started: str | None = None
        try:
            with _ctrl_c_blocked():
                self._process = subprocess.Popen(
                    [sys.executable, "-c", _MAIN, module, *map(str, sys.path)],
                    bufsize=_BUFFER,
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    env=ONE_THREAD | os.environ,
                    creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
                )
        except OSError as error:
            self.alive = False
            self._fail_start(f"{sys.executable}: {error.strerror or error}")
            return
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()
        for job in (self._write, self._watch_start):
            threading.Thread(target=job, daemon=True).start()

    def submit(self, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        return self._call(None, function, args, kwargs)

    def stream(
        self, receive: Receiver, function: Callable[..., Iterable[Any]], *args: Any
    ) -> Future[None]:
        """Call `receive`, on another thread, with each item as soon as the function yields it."""
        return self._call(receive, function, args, {})

    def stop(self) -> None:
        """End every call submitted so far at its next `interrupts.checkpoint`, with Stopped."""
        self._outbox.put(b"")

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """Kill the process, whatever it is doing. What it has already sent is still received."""
        self._past_start.set()
        if hasattr(self, "_process"):
            self._process.kill()
            if wait:
                self._reader.join()

    def _call(self, receive: Receiver | None, *call: object) -> Future[Any]:
        message = pickle.dumps((log.getEffectiveLevel(), receive is not None, *call))
        future: Future[Any] = Future()
        future.set_running_or_notify_cancel()
        with self._lock:
            if self.alive:
                self._waiting.append((future, receive))
                self._outbox.put(message)
            else:
                future.set_exception(self._death())
        return future

    def _death(self) -> BrokenExecutor:
        if self._why_not_started:
            return NotStarted(f"a worker process did not start ({self._why_not_started})")
        return BrokenExecutor("the worker has died")

    def _fail_start(self, cause: str) -> None:
        if not self._past_start.is_set():
            self._why_not_started = shorten(" ".join(cause.split()), 200)
            self.shutdown(wait=False)

    def _watch_start(self) -> None:
        # Seconds are counted one by one, so that time spent suspended, as by Ctrl-Z, is left out.
        while not self._past_start.wait(1):
            self._silent_seconds += 1
            if self._silent_seconds >= _SILENCE:
                self._fail_start(f"it made no progress for {_SILENCE} s")

    def _write(self) -> None:
        """On its own thread, as a write blocks for as long as the worker does not read."""
        assert self._process.stdin
        with suppress(OSError), self._process.stdin as pipe:  # the reader reports its death
            for message in iter(self._outbox.get, None):
                _send(pipe, message)

    def _take(self, kind: str, content: Any) -> None:
        match kind:
            case "importing":
                self._silent_seconds = 0
            case "started":
                self._past_start.set()
            case "not started":
                self._fail_start(content)
            case "record":
                log.handle(logging.makeLogRecord(content))
            case "item" if receive := self._waiting[0][1]:
                receive(content)
            case "result":
                self._waiting.popleft()[0].set_result(content)
            case "error":
                self._waiting.popleft()[0].set_exception(content)

    def _read(self) -> None:
        assert self._process.stdout
        try:
            with self._process.stdout as pipe:
                for message in _messages(pipe):
                    self._take(*pickle.loads(message))
            with suppress(subprocess.TimeoutExpired):  # a pipe closes just before its process ends
                self._fail_start(f"it ended with status {self._process.wait(1)}")
        finally:
            self._process.kill()
            self._process.wait()
            self._outbox.put(None)
            with self._lock:
                self.alive = False
            for future, _ in self._waiting:
                future.set_exception(self._death())


# What follows runs in the worker.

Reply = Callable[[str, object], None]


def _take_over(descriptor: int, mode: str) -> IO[bytes]:
    """Move a standard stream's pipe to a private descriptor, and put the null device in its place.

    No print can then garble a message. And on Windows, where operations on one pipe wait for each
    other, NumPy's libraries query standard input as they load: with a thread blocked in reading
    it, the import would never end.
    """
    pipe = os.fdopen(os.dup(descriptor), mode)
    os.dup2(null := os.open(os.devnull, os.O_RDWR), descriptor)
    os.close(null)
    return pipe


def _listen(pipe: IO[bytes], calls: SimpleQueue[tuple[bytes, threading.Event]]) -> None:
    stopped = threading.Event()
    for message in _messages(pipe):
        if message:
            calls.put((message, stopped))
        else:
            stopped.set()
            stopped = threading.Event()
    os._exit(0)  # the parent is gone


def _start(module: str, reply: Reply) -> None:
    class Reporter:
        """An import hook that finds nothing, and tells the parent that the start goes on."""

        def find_spec(self, *_: object, **__: object) -> None:
            reply("importing", None)

    sys.meta_path.insert(0, reporter := Reporter())
    try:
        importlib.import_module(module)
    except Exception as error:
        reply("not started", f"{type(error).__name__}: {error}")
        os._exit(1)
    sys.meta_path.remove(reporter)
    reply("started", None)


def _portable(error: Exception) -> Exception:
    """The exception being handled, with its traceback, in a form that survives pickling."""
    note = f"In the worker:\n{traceback.format_exc()}"
    try:
        error = pickle.loads(pickle.dumps(error))
    except Exception:
        error = RuntimeError(f"{type(error).__name__}: {error}")
    error.add_note(note)
    return error


def _answer(call: bytes, stopped: threading.Event, reply: Reply) -> None:
    try:
        level, is_streamed, function, args, kwargs = pickle.loads(call)
        log.setLevel(level)
        with interrupts.cancellable(stopped.is_set):
            interrupts.checkpoint()
            result = function(*args, **kwargs)
            for item in result if is_streamed else ():
                reply("item", item)
        reply("result", None if is_streamed else result)
    except interrupts.Cancelled:
        reply("error", Stopped())
    except Exception as error:  # it is raised again in the parent
        reply("error", _portable(error))


def _serve(module: str) -> None:
    questions, answers = _take_over(0, "rb"), _take_over(1, "wb")

    def reply(kind: str, content: object) -> None:
        message = pickle.dumps((kind, content))
        try:
            _send(answers, message)
        except OSError:  # the parent is gone
            os._exit(0)

    class Forwarder(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            plain = {"msg": record.getMessage(), "args": None, "exc_info": None}
            reply("record", vars(record) | plain)

    log.addHandler(Forwarder())
    calls: SimpleQueue[tuple[bytes, threading.Event]] = SimpleQueue()
    threading.Thread(target=_listen, args=(questions, calls), daemon=True).start()
    _start(module, reply)
    while True:
        _answer(*calls.get(), reply)
