"""Caches of compiled code, under one budget of memory for the whole process.

Compiled code lives in CasADi's own memory, held by a few small Python objects in caches and in
reference cycles. The garbage collector counts only those objects, so it would run far too late.
Nor can a cache count its entries, as they differ a thousandfold in size. So whatever is compiled
is charged by its size, and each time that the charges reach the budget, memory is freed.
"""

import gc
import threading
from collections.abc import Callable, Hashable
from typing import Any, TypeVar
from weakref import WeakSet

import casadi as ca

from twinopt.interrupts import checkpoint

T = TypeVar("T")

BUDGET = 32 * 2**20
"""Bytes. That holds ten to thirty metrics, which take seconds to compile. Beside that, the 20 ms of
a garbage collection are negligible."""

# Bytes, fitted to the growth of a process that keeps each kind of twin for many metrics.
_PER_INSTRUCTION, _PER_FUNCTION = 80, 30_000
# Of one cache. Its present user may keep searches for any number of events, and 200 legs
# of different forms need 800.
_MOST_ENTRIES = 1000


class _Charges:
    """Bytes charged since the caches were last emptied, and since the last collection."""

    cached = uncollected = 0


_caches = WeakSet["Cache"]()
_listing = threading.Lock()  # a WeakSet must not grow while another thread reads it


def charge(size: int) -> None:
    """Count some bytes that only a cache's eviction or the garbage collector will free."""
    _Charges.cached += size
    _Charges.uncollected += size


def compiled(inputs: list[ca.SX], outputs: list[ca.SX], cse: bool = False) -> ca.Function:
    """A function, charged with the graph that it keeps. Compiling is where the time goes before a
    solver's first step, so each function is also a checkpoint."""
    checkpoint()
    function = ca.Function("compiled", inputs, outputs, {"cse": cse})
    return charged(function)


def charged(function: ca.Function) -> ca.Function:
    """The same function, charged for one more copy of its instructions."""
    charge(_PER_FUNCTION + _PER_INSTRUCTION * function.n_instructions())
    return function


def _collect() -> None:
    _Charges.uncollected = 0
    gc.collect()


class Cache:
    """Things built once. When one is missing and the budget is spent, all caches are emptied.
    This one and the one served last keep what their present users have asked for, however large,
    so that nothing is compiled twice in one solve."""

    _served: "Cache | None" = None

    def __init__(self) -> None:
        self._entries: dict[Hashable, tuple[Any, object]] = {}  # each with its latest user
        self._user: object = None
        with _listing:
            _caches.add(self)

    def serve(self, user: object) -> None:
        """Name the user from now on, by a token. Earlier users' garbage is collected if due."""
        self._user, Cache._served = user, self
        if _Charges.uncollected > BUDGET:
            _collect()

    def get(self, key: Hashable, build: Callable[[], T]) -> T:
        entry = self._entries.pop(key, None)
        if entry is None and _Charges.cached > BUDGET:
            self._evict()
            _collect()
        value: T = build() if entry is None else entry[0]
        self._entries[key] = value, self._user
        if len(self._entries) > _MOST_ENTRIES:
            del self._entries[next(iter(self._entries))]  # the one used least recently
        return value

    def _evict(self) -> None:
        with _listing:
            caches = list(_caches)
        for cache in caches:
            entries = cache._entries.copy() if cache in (self, Cache._served) else {}
            cache._entries = {k: entry for k, entry in entries.items() if entry[1] is cache._user}
        _Charges.cached = 0
