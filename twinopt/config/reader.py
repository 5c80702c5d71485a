"""A config as plain data: mappings, lists and text, with the line of every key.

YAML's own typing is never used, as it reads `no` as false, `010` as 8 and `1e-3` as text.
"""

import codecs
import numbers
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import yaml

from twinopt.errors import ConfigError, Where, quote

MAX_BYTES = 1_000_000  # far above any typed config, yet quick to parse
MAX_NESTING = 20  # twice the depth of the deepest key, and far from Python's recursion limit
MAX_VALUES = 200_000  # an alias counts as all that it stands for

_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SPACES = re.compile("[\u00a0\u2002-\u200a\u202f\u3000]")
_CONTROL = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\ufffe\uffff]")
_FENCE = re.compile(r"^```\w* *$", re.MULTILINE)  # copied along with an example
_TOO_DEEP = f"it nests deeper than the limit of {MAX_NESTING} levels; flatten it"


@dataclass
class Node:
    line: int
    value: Any  # text, None, a list of nodes or a dict of them
    size: int = 1
    depth: int = 0
    span: tuple[int, int] = (0, 0)


@dataclass(frozen=True)
class ParsedConfig:
    """A config as plain data, with the text and the tree of nodes that locate its keys."""

    data: Any
    text: str = ""
    file: str | None = None
    root: Node | None = field(default=None, repr=False)
    warnings: tuple[str, ...] = ()

    def locate(self, error: ConfigError) -> ConfigError:
        """The error, with the file and the line of the deepest of its keys that is there."""
        node, line = self.root, error.line
        for key in error.where:
            try:
                node = node.value[key]  # type: ignore[union-attr]
                line = node.line
            except (AttributeError, LookupError, TypeError):
                break
        return ConfigError(error.cause, error.where, line, self.file)


def decode(raw: bytes) -> tuple[str, bool]:
    """The text, and whether its encoding had to be guessed."""
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and raw.count(0) > len(raw) / 4:  # UTF-16 with no mark
        encoding = "utf-16-le" if raw[1::2].count(0) > raw[::2].count(0) else "utf-16-be"
    for choice in (encoding, "cp1252"):
        try:
            text = raw.decode(choice)
        except UnicodeDecodeError:
            continue
        text = re.sub("\r+\n?", "\n", text.replace("\ufeff", "").rstrip("\x1a"))
        return _SPACES.sub(" ", text), choice != encoding
    raise ConfigError("the file is not text in a known encoding; save it as UTF-8")


def read_file(path: Path) -> ParsedConfig:
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
        if len(raw) > MAX_BYTES:
            raise ConfigError(
                f"the file is larger than the limit of {MAX_BYTES} bytes; "
                "write long sweeps with from, to and count"
            )
        text, is_guessed = decode(raw)
        guess = (
            f"{path}: it is not UTF-8, and was read as Western European (Windows-1252); "
            "if letters look wrong, save it as UTF-8"
        )
        return replace(read_text(text, str(path)), warnings=(guess,) * is_guessed)
    except OSError as error:
        cause = f"cannot be read ({error.strerror}); check the path, or start with 'twinopt new'"
        raise ConfigError(cause, file=str(path)) from None
    except ConfigError as error:
        raise ConfigError(error.cause, error.where, error.line, str(path)) from None


def read_text(text: str, file: str | None = None) -> ParsedConfig:
    if control := _CONTROL.search(text):
        raise ConfigError(
            f"the control character {ascii(control[0])} is not allowed; save it as plain text",
            line=text.count("\n", 0, control.start()) + 1,
        )
    text = _FENCE.sub("", text)
    try:
        root = _Composer(yaml.parse(text, _LOADER)).document()
    except yaml.YAMLError as error:
        raise _explained(error, text) from None
    if root is None or root.value is None:
        raise ConfigError("the config is empty; 'twinopt new FILE' writes one to start from")
    return ParsedConfig(_data(root), text, file, root)


def read_data(value: Any, where: Where = ()) -> Any:
    """Python objects in the form that a file would give."""
    if len(where) > MAX_NESTING:
        raise ConfigError(_TOO_DEEP, where[:3])
    if isinstance(value, Mapping):
        return {str(key): read_data(item, (*where, str(key))) for key, item in value.items()}
    if value is None or isinstance(value, str):
        return value
    if isinstance(value, numbers.Real) or not isinstance(value, Iterable):
        return str(value)
    return [read_data(item, (*where, i)) for i, item in enumerate(value)]


def _data(node: Node) -> Any:
    if isinstance(node.value, dict):
        return {key: _data(item) for key, item in node.value.items()}
    return [_data(item) for item in node.value] if isinstance(node.value, list) else node.value


def _explained(error: yaml.YAMLError, text: str) -> ConfigError:
    problem, lines = getattr(error, "problem", None) or "it is not YAML", text.split("\n")
    marks = [getattr(error, name, None) for name in ("problem_mark", "context_mark")]
    rows = [min(mark.line, len(lines) - 1) for mark in marks if mark] or [0]
    for row in rows:
        if "\t" in lines[row]:
            return ConfigError("a tab is not allowed here; indent with spaces", line=row + 1)
    if "nesting depth" in problem:  # libyaml's own limit
        return ConfigError(_TOO_DEEP, line=rows[0] + 1)
    if "flow" in (getattr(error, "context", None) or ""):
        return ConfigError(f"{problem}; check this line's {{ }} [ ] and commas", line=rows[-1] + 1)
    remedy = (
        "check the indentation, follow each key's colon with a space, and put quotes round "
        "text that holds ': ' or starts with a symbol"
    )
    row = rows[-1] if "':'" in problem else rows[0]
    return ConfigError(f"{problem}; {remedy}", line=row + 1)


class _Composer:
    """Builds nodes from YAML's events, and stops at a limit before anything grows."""

    def __init__(self, events: Iterator[Any]) -> None:
        self.events, self.count = events, 0
        self.anchors: dict[str, Node] = {}

    def document(self) -> Node | None:
        root = None
        for event in self.events:
            if isinstance(event, yaml.DocumentStartEvent):
                node = self.node(next(self.events), 0)
                if root and node.value is not None:
                    cause = "a second document is here; join the two under 'scenarios'"
                    raise ConfigError(cause, line=node.line)
                root = root if node.value is None else node
        return root

    def node(self, event: Any, depth: int) -> Node:
        line, before = event.start_mark.line + 1, self.count
        self.count += 1
        is_alias, is_scalar = (
            isinstance(event, kind) for kind in (yaml.AliasEvent, yaml.ScalarEvent)
        )
        if is_alias:
            if event.anchor not in self.anchors:
                cause = f"the alias {quote('*' + event.anchor)} is not defined above; define it"
                raise ConfigError(cause, line=line)
            node = Node(**vars(self.anchors[event.anchor]))
            self.count += node.size
        elif event.tag and not re.search("^tag:yaml.org,2002:(str|int|float|map|seq)$", event.tag):
            raise ConfigError(f"the tag {quote(event.tag)} is not read; remove it", line=line)
        elif is_scalar:
            empty = not event.style and event.value in ("", "~", "null")
            span = event.start_mark.index, event.end_mark.index
            node = Node(line, None if empty else event.value, span=span)
        elif depth >= MAX_NESTING:
            raise ConfigError(_TOO_DEEP, line=line)
        else:
            items = []
            while not isinstance(inner := next(self.events), yaml.CollectionEndEvent):
                items.append(self.node(inner, depth + 1))
            is_map = isinstance(event, yaml.MappingStartEvent)
            value = (_mapping if is_map else _sequence)(items, event.flow_style)
            below = 1 + max((item.depth for item in items), default=0)
            node = Node(line, value, self.count - before, below)
        if depth + node.depth > MAX_NESTING:
            raise ConfigError(_TOO_DEEP, line=line)
        if self.count > MAX_VALUES:
            cause = f"with its aliases it holds more than the limit of {MAX_VALUES} values; cut it"
            raise ConfigError(cause, line=line)
        if event.anchor and not is_alias:
            self.anchors[event.anchor] = node
        return node


def _is_open(node: Node) -> bool:
    """Whether a comma cut this text inside brackets, as YAML cuts {x: max(a, b)}."""
    text = node.value
    return isinstance(text, str) and len(text) < 5000 and text.count("(") > text.count(")")


def _is_tight(left: Node, right: Node) -> bool:
    """Whether only a comma stands between two digits."""
    texts = isinstance(left.value, str) and isinstance(right.value, str)
    touching = texts and right.span[0] - left.span[1] == 1
    return touching and left.value[-1:].isdigit() and right.value[:1].isdigit()


def _joined(left: Node, right: Node) -> Node:
    return Node(left.line, f"{left.value},{right.value}", span=(left.span[0], right.span[1]))


def _sequence(items: list[Node], flow: bool) -> list[Node]:
    tight = [flow and i > 0 and _is_tight(items[i - 1], item) for i, item in enumerate(items)]
    # [1,2,3] is three numbers. [0,05] and [0,1, 0,2] hold decimal commas, to be refused later.
    spaced = not all(tight[1:]) and not any(map(all, pairwise(tight)))
    spaced &= not any("." in item.value for item in items if isinstance(item.value, str))
    found: list[Node] = []
    for item, touches in zip(items, tight, strict=True):
        whole = touches and found[-1].value.lstrip("+-").isdigit()
        decimal = whole and (spaced or re.match(r"0\d", item.value))
        if decimal or (flow and found and _is_open(found[-1]) and isinstance(item.value, str)):
            found[-1] = _joined(found[-1], item)
        else:
            found.append(item)
    return found


def _mapping(items: list[Node], flow: bool) -> dict[str, Node]:
    found: dict[str, Node] = {}
    merged: dict[str, Node] = {}
    for key, value in zip(items[::2], items[1::2], strict=True):
        if not isinstance(key.value, str):
            raise ConfigError("a key must be a name; look for stray brackets", line=key.line)
        name, last = key.value, next(reversed(found), "")
        if flow and value.value is None:
            if last in found and (_is_open(found[last]) or _is_tight(found[last], key)):
                found[last] = _joined(found[last], key)
                continue
            if ":" in name:  # {t:0}
                name, text = name.split(":", 1)
                value = Node(key.line, text, span=key.span)
        if name == "<<":
            for source in value.value if isinstance(value.value, list) else [value]:
                if not isinstance(source.value, dict):
                    raise ConfigError("'<<' merges mappings only; give it one", line=key.line)
                merged = source.value | merged
        elif name in found:
            cause = f"{quote(name)} is also given on line {found[name].line}; rename or remove one"
            raise ConfigError(cause, line=key.line)
        else:
            value.line, found[name] = key.line, value
    return merged | found
