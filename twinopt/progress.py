"""What is being searched, told through `logging`: at DEBUG as it starts, at INFO as it ends."""

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

log = logging.getLogger("twinopt")
_within: ContextVar[tuple[str, ...]] = ContextVar("within", default=())


@contextmanager
def within(what: str) -> Iterator[tuple[str, ...]]:
    """Name what the searches in the block are part of. It yields the whole nest."""
    nest = (*_within.get(), what)
    token = _within.set(nest)
    try:
        yield nest
    finally:
        _within.reset(token)


@contextmanager
def searching(what: str) -> Iterator[list[str]]:
    """Searches nest. Words appended to the list that is yielded tell what this one found.

    The record at the start has the whole nest, outermost first, as its `search` attribute.
    """
    found, began = list[str](), time.perf_counter()
    with within(what) as nest:
        log.debug("%s", ": ".join(nest), extra={"search": nest})
        try:
            yield found
        finally:
            seconds = time.perf_counter() - began
            log.info("%s: %s", ": ".join(nest), ", ".join([*found, f"{seconds:.3f} s"]))
