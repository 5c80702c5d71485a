"""What can be dragged: the start, the reunion and waypoints."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from twinopt.config.plans.base import Plan
from twinopt.config.plans.drawn import Drawn
from twinopt.errors import Where
from twinopt.explore.document import EVENTS, WAYPOINTS, Document
from twinopt.explore.frame import Frame
from twinopt.explore.rewriting import definition, with_value, written
from twinopt.explore.tracks import PageTrack
from twinopt.numerics.kernel import Array

_SAME = 1e-9  # relative; two twins' ends that are closer differ only by their errors
_SHARED = {"start": "start", "end": "reunion"}


@dataclass(frozen=True, eq=False)
class Handle:
    """`typed` holds the place in the config of each coordinate that is a number, by its index.
    `twin` is None for an event that the twins share."""

    kind: str
    twin: str | None
    number: int | None
    event: Array
    typed: dict[int, Where]

    @property
    def id(self) -> str:
        if self.twin is None:
            return _SHARED[self.kind]
        part = self.kind if self.number is None else f"point {self.number + 1}"
        return f"{self.twin}: {part}"


def _unknown(twin: Plan, track: PageTrack, place: Where, p: Array) -> Array:
    """An event to supply the coordinates that are not typed at a place: NaN, unless solved."""
    if isinstance(twin, Drawn) and place[-2] == "through":
        return twin.along(twin.times(p)[0][1 + int(place[-1]), None], p)[0]
    if track.at and place[-1] == "end":
        return track.at.position[-1]
    if track.row.via and place[-2] == "via":
        return np.array(list(track.row.via[int(place[-1])].event.values()))
    return np.full(twin.spacetime.dimension, np.nan)


def handles_of(document: Document, twin: Plan, track: PageTrack, p: Array) -> Iterator[Handle]:
    """One twin's, of which those of shared events are the same for every twin."""
    places, names = set(document.places()), twin.spacetime.names
    own: list[Where] = [(*twin.where, key) for key in EVENTS]
    own += sorted(q for q in places if q[:2] == twin.where and q[2] in WAYPOINTS)
    for place in own:
        kind, found = str(place[2]), dict[str, Where]()
        is_led = kind == "end" and isinstance(twin.config.get("end"), str)
        if not (kind == "end" and twin.ignores_end):
            for source in [(kind,)] * (not is_led) + [place]:
                found |= document.coordinates(source) if source in places else {}
        event, typed = _unknown(twin, track, place, p).copy(), {}
        for i, name in enumerate(names):
            if (
                name in found
                and (value := document.number(document.typed(found[name]))) is not None
            ):
                event[i], typed[i] = value, found[name]
        is_shared = kind in EVENTS and kind not in twin.config and bool(typed or twin.leader)
        is_shared &= not (kind == "end" and twin.free.any())
        if np.isfinite(event).all():
            number = int(place[3]) if kind in WAYPOINTS else None
            yield Handle(kind, None if is_shared else twin.name, number, event, typed)


def distinct(handles: Iterable[Handle]) -> dict[str, Handle]:
    """By id, in the order of drawing, and without those that are one and the same."""
    order = ["start", *WAYPOINTS, "end"]
    found: dict[str, Handle] = {}
    for handle in sorted(handles, key=lambda h: (order.index(h.kind), h.twin is not None)):
        if not any(
            (other.kind, other.typed) == (handle.kind, handle.typed)
            and np.abs(other.event - handle.event).max() <= _SAME * np.abs(handle.event).max()
            for other in found.values()
        ):
            found.setdefault(handle.id, handle)
    return found


def dragged(document: Document, frame: Frame, handle: Handle, point: Sequence[float]) -> Document:
    event = frame.event_at(point, handle.event)
    moved = [i for i in frame.shown if i in handle.typed and np.isfinite(event[i])]
    # Twice, as one coordinate may be a formula in the parameter that the other has just changed.
    for i in [*moved, *moved[:1]]:
        where = definition(document, handle.typed[i])
        document = with_value(document, where, float(event[i]), frame.resolution(i), frame.unit(i))
    return document


def coordinate(document: Document, frame: Frame, event: Array, i: int) -> str:
    return written(document, float(event[i]), frame.resolution(i), frame.unit(i))


def shown(
    document: Document, frame: Frame, handle: Handle, colours: Mapping[str, str]
) -> dict[str, Any]:
    values = [
        f"{frame.layout.name(i)} = {coordinate(document, frame, handle.event, i)}"
        for i in frame.shown
    ]
    return {
        "id": handle.id,
        "kind": handle.kind,
        "caption": handle.id if handle.twin is None else "via" * (handle.kind == "via"),
        "reading": ", ".join(values).replace("*pi", "π").replace("*", " "),
        "at": np.nan_to_num(frame.project(handle.event[None])[0]).tolist(),
        "moves": frame.moves(list(handle.typed)),
        "colour": colours.get(handle.twin or ""),
    }
