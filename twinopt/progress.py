"""What is being searched, told through `logging`: at DEBUG as it starts, at INFO as it ends."""

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

log = logging.getLogger("twinopt")
_within: ContextVar[tuple[str, ...]] = ContextVar("within", default=())


@contextmanager
def searching(what: str) -> Iterator[list[str]]:
    """Searches nest. Words appended to the list that is yielded tell what this one found.

    The record at the start has the whole nest, outermost first, as its `search` attribute.
    """
    nest, began = (*_within.get(), what), time.perf_counter()
    found: list[str] = []
    token = _within.set(nest)
    log.debug("%s", ": ".join(nest), extra={"search": nest})
    try:
        yield found
    finally:
        _within.reset(token)
        seconds = time.perf_counter() - began
        log.info("%s: %s", ": ".join(nest), ", ".join([*found, f"{seconds:.3f} s"]))
