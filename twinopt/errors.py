"""What users are told about bad input."""

import difflib
import re
import unicodedata
from collections.abc import Iterable

Where = tuple[str | int, ...]
"""The keys that lead to a setting, from the top of the config."""

_UNPRINTABLE = re.compile(
    r"[\s\x00-\x1f\x7f-\x9f"  # line breaks, spaces of any width, and control characters
    r"\u061c\u200e\u200f\u202a-\u202e\u2066-\u206f"  # controls of the direction of writing
    r"\ufeff\ufff9-\ufffb"  # the byte order mark, and annotations that may hide text
    r"\ud800-\udfff\ufffe\uffff]"  # what UTF-8 or XML cannot hold
)


class ConfigError(ValueError):
    """Input that cannot be run. Its text names the place, the cause and the remedy."""

    def __init__(
        self, cause: str, where: Where = (), line: int | None = None, file: str | None = None
    ) -> None:
        super().__init__(cause, where, line, file)
        self.cause, self.where, self.line, self.file = cause, where, line, file

    def __str__(self) -> str:
        place = ":".join(str(part) for part in (self.file, self.line) if part)
        key = ".".join(shorten(str(part), 40) for part in self.where)
        return printable(": ".join(part for part in (place, key, self.cause) if part))


class ConfigWarning(UserWarning):
    """Input that runs, but is probably not what was meant."""


def shorten(text: str, limit: int = 60) -> str:
    return text if len(text) <= limit else text[: limit - 3] + "..."


def quote(text: object) -> str:
    return f"'{shorten(str(text))}'"


def printable(text: str) -> str:
    """One line without control characters, which could drive a terminal or break a table.

    Unlike `str.isprintable`, this allows the joiners and tags that Persian, Indic scripts and
    emoji are spelt with, and characters newer than Python's own Unicode tables.
    """
    return _UNPRINTABLE.sub(" ", text)


def is_invisible(character: str) -> bool:
    """Whether it has no shape of its own, as a joiner, a tag or a variation selector has none."""
    name = unicodedata.name(character, "")
    return unicodedata.category(character) == "Cf" or "VARIATION SELECTOR" in name


def suggest(word: str, choices: Iterable[str]) -> str:
    """A remedy for an unknown word: its near miss, or else the choices."""
    by_lower_case = {choice.lower(): choice for choice in choices}
    if near := difflib.get_close_matches(word.lower()[:100], by_lower_case, n=1):
        return f"did you mean {quote(by_lower_case[near[0]])}?"
    return "choose from " + shorten(", ".join(by_lower_case.values()), 300)
