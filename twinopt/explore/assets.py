"""All that the server hands out, read once: the page, the gallery and the config given."""

import json
from importlib import resources
from pathlib import Path, PurePath
from typing import Any

from twinopt.config import reader
from twinopt.config.scenario import load
from twinopt.explore.picture import hint_of

_FOLDER = resources.files("twinopt.explore")
_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".json": "application/json",
    ".svg": "image/svg+xml",
}


def _entry(name: str, file: str, text: str) -> dict[str, Any]:
    title = reader.read_text(text).data.get("title", file)
    return {"name": name, "file": file, "title": title, "hint": hint_of(text), "text": text}


def gallery() -> list[dict[str, Any]]:
    """In the order of the numbers with which their files' names begin."""
    entries = []
    for file in sorted((_FOLDER / "gallery").iterdir(), key=lambda file: file.name):
        if file.name.endswith(".yaml"):
            name = PurePath(file.name).stem.partition("_")[2]
            entries.append(_entry(name, f"{name}.yaml", file.read_text("utf-8")))
    return entries


def served_files(config: Path | None) -> dict[str, tuple[bytes, str]]:
    """Each file's content and media type, by its name. A bad config raises ConfigError."""
    examples = gallery()
    if config:
        examples.insert(0, _entry("yours", config.name, load(config).text) | {"given": True})
    files = {
        file.name: file.read_bytes()
        for folder in ("page", "thumbnails")
        for file in (_FOLDER / folder).iterdir()
    }
    files["examples.json"] = json.dumps(
        {"examples": examples, "max_bytes": reader.MAX_BYTES}
    ).encode()
    types = {name: _TYPES.get(PurePath(name).suffix) for name in files}
    return {name: (files[name], kind) for name, kind in types.items() if kind}
