"""Each browser tab's two workers. The live one follows the pointer; the cold one confirms."""

import asyncio
import json
from collections.abc import AsyncIterator, Awaitable, Callable
from concurrent.futures import BrokenExecutor
from functools import partial
from typing import Any

from twinopt.explore import cold, live
from twinopt.explore.request import Choice, Request
from twinopt.progress import log
from twinopt.study.processes import NotStarted, Stopped, Worker

MAX_TABS = 6  # with workers of their own; one that has lost them gets new ones when it next asks
_REST = 0.4  # seconds for which a held pointer is still before the cold solves begin
_GRACE = 2.0  # seconds for a call to stop when asked, before its worker is killed
_BROKEN = "twinopt broke down on this config; change it, and report this with the terminal's text"
_RESTART = "reload the page to try again, or solve the config with twinopt run --jobs 1"


def _prepare() -> None:
    """A worker's first call, whose answer shows that it has started."""


def _ignore_error(future: asyncio.Future[Any]) -> None:
    """Or asyncio would report the error of a future that nobody awaits any longer."""
    if not future.cancelled():
        future.exception()


class _ReplaceableWorker:
    """A worker, which is replaced if it dies or will not stop."""

    def __init__(self) -> None:
        self._is_closed = False
        self._start()

    def _start(self) -> None:
        self._worker, self._calls = Worker(live.__name__), set[asyncio.Future[Any]]()
        self._ready = self.call(_prepare)
        self._calls.clear()

    def call(self, function: Callable[..., Any], *arguments: object) -> asyncio.Future[Any]:
        future = asyncio.wrap_future(self._worker.submit(function, *arguments))
        self._calls.add(future)
        future.add_done_callback(self._forget)
        return future

    def _forget(self, future: asyncio.Future[Any]) -> None:
        self._calls.discard(future)
        _ignore_error(future)

    def stop(self) -> None:
        if self._calls:
            self._worker.stop()

    async def clear(self) -> None:
        """Stop all calls, and wait until the worker is free. Raises NotStarted if it cannot be."""
        if not self._worker.alive:
            self._replace()
        worker, calls, ready = self._worker, set(self._calls), self._ready
        self.stop()
        await asyncio.wait([ready])
        if isinstance(error := ready.exception(), NotStarted):
            raise error
        stuck = calls and (await asyncio.wait(calls, timeout=_GRACE))[1]
        if worker is self._worker and (stuck or not worker.alive):
            self._replace()

    def _replace(self) -> None:
        if not self._is_closed:
            self._worker.shutdown(wait=False)
            self._start()

    def close(self) -> None:
        self._is_closed = True
        self._worker.shutdown(wait=False)


async def _unless(replaced: asyncio.Future[None], waited: Awaitable[Any]) -> Any:
    """When a request is replaced, its waiting ends, but not its call: the next may want that."""
    future = asyncio.ensure_future(waited)
    future.add_done_callback(_ignore_error)
    await asyncio.wait([future, replaced], return_when=asyncio.FIRST_COMPLETED)
    if replaced.done():
        raise Stopped
    return future.result()


class Tab:
    def __init__(self) -> None:
        self._live, self._cold = _ReplaceableWorker(), _ReplaceableWorker()
        self._serial, self._replaced = -1, asyncio.get_running_loop().create_future()
        self._answered = -1  # the serial of the latest request whose answers all went out
        self._choice: Choice | None = None  # that the cold worker is solving
        self._jobs: dict[str | None, asyncio.Future[bytes]] = {}
        self._problems: asyncio.Future[list[dict[str, Any]]]

    def close(self) -> None:
        self._replaced.cancel()
        self._live.close()
        self._cold.close()

    def is_answering(self, request: Request) -> bool:
        return self._answered < request.serial == self._serial

    async def answers(self, request: Request) -> AsyncIterator[str]:
        """Lines of JSON, each newer than the last. They end when the next request comes."""
        if request.serial <= self._serial:  # it was overtaken on the way
            return
        self._replaced.cancel()
        self._serial, self._replaced = request.serial, asyncio.get_running_loop().create_future()
        try:
            async for message in self._messages(request, partial(_unless, self._replaced)):
                yield message + "\n"
        except Stopped:
            pass
        except Exception as error:
            self._choice = None
            self._cold.stop()
            log.error("error: %s", error, exc_info=not isinstance(error, BrokenExecutor))
            said = f"{error}; {_RESTART}" if isinstance(error, NotStarted) else _BROKEN
            problem = {"level": "error", "message": said}
            yield json.dumps({"problems": [problem], "state": "broken"}) + "\n"
        self._answered = max(self._answered, request.serial)

    async def _messages(
        self, request: Request, wait: Callable[[Awaitable[Any]], Awaitable[Any]]
    ) -> AsyncIterator[str]:
        await wait(self._live.clear())
        update = await wait(self._live.call(live.move, request))
        if (choice := update.choice) != self._choice:
            self._choice = None
            self._cold.stop()
        yield update.message
        if not choice:
            return
        if request.is_live:
            await wait(asyncio.sleep(_REST))
        if choice != self._choice:
            await wait(self._cold.clear())
            self._choice, self._jobs = choice, {}
            self._problems = self._cold.call(cold.problems, choice.text)
        for job in update.jobs:
            if job not in self._jobs:
                self._jobs[job] = self._cold.call(cold.solve, choice, job)
        yield json.dumps({"problems": await wait(self._problems)})
        for job in update.jobs:
            found = await wait(self._jobs[job])
            if confirmed := await wait(self._live.call(live.confirm, choice, found)):
                yield confirmed.message
        if update.jobs and not request.is_live:
            await wait(self._live.call(live.precompile))
        yield json.dumps({"state": "settled"})


class Tabs:
    """By the name that each page gives itself, the one that asked last at the end."""

    def __init__(self) -> None:
        self._open: dict[str, Tab] = {}
        self._spare: Tab | None = None

    def prepare(self) -> None:
        """Start the next tab's workers while its page loads."""
        self._spare = self._spare or Tab()

    def named(self, name: str) -> Tab:
        if not (tab := self._open.pop(name, None)):
            tab, self._spare = self._spare or Tab(), None
        self._open[name] = tab
        if len(self._open) > MAX_TABS:
            self.leave(next(iter(self._open)))
        return tab

    def leave(self, name: str) -> None:
        if tab := self._open.pop(name, None):
            tab.close()

    async def disconnected(self, request: Request) -> None:
        """A request's connection has ended. If its answers had not, the page has gone."""
        if (tab := self._open.get(request.tab)) and tab.is_answering(request):
            self.leave(request.tab)

    def close(self) -> None:
        for tab in filter(None, [self._spare, *self._open.values()]):
            tab.close()
