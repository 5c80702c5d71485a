"""The live worker's calls: a move rewrites the config, and the quick twins follow it, warm."""

import pickle
import time
from dataclasses import dataclass, replace
from typing import Any

import msgspec
import numpy as np

from twinopt.errors import ConfigError
from twinopt.explore import challenge, handles, picture, sliders
from twinopt.explore.cold import SolvedSignals, SolvedTwin, problem_of
from twinopt.explore.document import Document
from twinopt.explore.frame import Frame
from twinopt.explore.request import Choice, Request
from twinopt.explore.tracks import PageTrack, State, unsolved
from twinopt.explore.warm import WarmTwin, is_slow
from twinopt.study.dependencies import arrivals

_MOVE_TIME = 0.3  # processor seconds, after which the twins left over wait for the cold solves


@dataclass(frozen=True)
class Update:
    """`message` is JSON for the page. `jobs` are the cold solves that `choice` still needs, in
    order: twins by name, and None for the signals. A config that cannot be read has no choice."""

    message: str
    choice: Choice | None = None
    jobs: tuple[str | None, ...] = ()


class LiveScenario:
    """One scenario at the point `p`, compiled with a symbol for every number that can be moved."""

    def __init__(self, document: Document) -> None:
        movable = document.movable
        self.document, self.form, self.p = document, movable.form, movable.p
        try:
            self.scenario = document.compiled(movable.settings, movable.symbolic)
        except ConfigError:
            document.compiled(document.settings)  # which tells the fault in the user's own names
            raise
        self.plans = self.scenario.plans
        self.tracks = {name: [unsolved(twin)] for name, twin in self.plans.items()}
        self.warm_twins = {
            name: WarmTwin(twin) for name, twin in self.plans.items() if not is_slow(twin)
        }
        self.flashes: SolvedSignals | None = None
        self.sliders = sliders.sliders_of(document, self.scenario.coordinates[0])
        self.view: str | None = None
        self.is_held = False  # during a drag, when the frame must stay as it is
        self._frame: Frame | None = None
        self._handles: dict[str, handles.Handle] | None = None

    def inherit(self, old: "LiveScenario") -> None:
        """After an edit, the old paths stay, faded, until the new ones come."""
        if old.document.settings["metric"] == self.document.settings["metric"]:
            for name in old.tracks.keys() & self.tracks.keys():
                self._put(name, old.tracks[name], "pending")

    def _put(self, name: str, tracks: list[PageTrack], state: State) -> None:
        self.tracks[name] = [replace(track, state=state) for track in tracks]
        self._handles = None

    def follow(self, document: Document) -> None:
        """Take another text of the same form. Twins whom it leaves alone stay as they are."""
        before, self.p = self.p, document.movable.p
        for name, twin in self.plans.items():
            if (before != self.p)[twin.uses].any():
                self._put(name, self.tracks[name], "pending")
                arrivals(twin).clear()  # or a leader would keep an outcome for every move
        if (before != self.p).any():
            self.flashes = None
        if document is not self.document:
            self.document, self._handles = document, None

    def solve_warm(self) -> None:
        began = time.process_time()
        for name, warm_twin in self.warm_twins.items():
            is_due = self.tracks[name][0].state == "pending"
            is_due &= time.process_time() - began < _MOVE_TIME
            if is_due and (tracks := warm_twin.follow(self.p)):
                self._put(name, tracks, "provisional")

    def confirm(self, found: SolvedTwin | SolvedSignals) -> None:
        if isinstance(found, SolvedSignals):
            self.flashes = found
            return
        self._put(found.twin, found.tracks, "confirmed")
        if found.twin in self.warm_twins:
            self.warm_twins[found.twin].start_from(found.guess)

    def jobs(self) -> tuple[str | None, ...]:
        slow: dict[str | None, bool] = {
            name: name not in self.warm_twins
            for name in self.plans
            if self.tracks[name][0].state != "confirmed"
        }
        if (signal_plans := self.scenario.signal_plans.values()) and not self.flashes:
            slow[None] = any(slow.get(b.sender) or slow.get(b.receiver) for b in signal_plans)
        return tuple(sorted(slow, key=slow.__getitem__))

    def handles(self) -> dict[str, handles.Handle]:
        if self._handles is None:
            self._handles = handles.distinct(
                handle
                for name, twin in self.plans.items()
                for handle in handles.handles_of(self.document, twin, self.tracks[name][0], self.p)
            )
        return self._handles

    def all_tracks(self) -> list[PageTrack]:
        return [track for tracks in self.tracks.values() for track in tracks]

    def frame(self) -> Frame:
        if not (self._frame and self.is_held):
            tracks = sorted(self.all_tracks(), key=lambda track: track.at is None)
            paths = [track.events for track in tracks if track.events is not None]
            paths += [handle.event[None].repeat(2, 0) for handle in self.handles().values()]
            if not paths:
                raise self.document.refusal("no event is finite; check the formulas", ("start",))
            is_whole = all(track.state != "pending" for track in tracks)
            self._frame = Frame(self.scenario, paths, self.p, self.view, is_whole)
        return self._frame

    def rewritten(self, request: Request) -> Document:
        """The config after a move. What has gone from the picture since is not moved."""
        document, target = self.document, request.target
        if request.action == "drag" and (handle := self.handles().get(target)):
            return handles.dragged(document, self.frame(), handle, request.to)
        if request.action == "slide" and target in self.sliders:
            return sliders.slid(document, target, self.sliders[target], request.to[0])
        if request.action == "add":
            return challenge.with_own_twin(document, self.frame(), self.all_tracks())
        return document

    def update(self) -> Update:
        document, frame = self.document, self.frame()
        point = dict(zip(self.scenario.variables, self.p.tolist(), strict=True))
        shown = picture.of(document, frame, point, self.all_tracks(), self.flashes)
        colours = {twin["name"]: twin["colour"] for twin in shown["twins"]}
        shown["handles"] = [
            handles.shown(document, frame, h, colours) for h in self.handles().values()
        ]
        shown["sliders"] = [sliders.shown(document, *entry) for entry in self.sliders.items()]
        choice = {"text": document.choice.text, "picks": dict(document.choice.picks)}
        return Update(_json({"picture": shown, **choice}), document.choice, self.jobs())


class _Cache:
    """Holds the worker's scenario, and replaces it when the config changes in more than numbers."""

    current: LiveScenario | None = None

    def showing(self, document: Document, is_new: bool = False) -> LiveScenario:
        old = None if is_new else self.current
        if old and old.form == document.movable.form:
            old.follow(document)
            return old
        self.current = LiveScenario(document)
        if old and old.document.name == document.name:
            self.current.inherit(old)
        return self.current


_CACHE = _Cache()


def _json(message: dict[str, Any]) -> str:
    """Several times as fast as the standard library's, on so many floats. NaN becomes null."""
    return msgspec.json.encode(message, enc_hook=lambda number: number.item()).decode()


@np.errstate(all="ignore")
def move(request: Request) -> Update:
    cache = _CACHE
    try:
        known = cache.current and cache.current.document.choice == request.choice
        document = cache.current.document if cache.current and known else Document(request.choice)
        current = cache.showing(document, request.action == "open")
        if request.action == "type":
            current.sliders = sliders.sliders_of(document, current.scenario.coordinates[0])
        current.view, current.is_held = request.view, request.action == "drag"
        try:
            current = cache.showing(current.rewritten(request))
        except ConfigError as error:  # the move is refused, and the config stands
            return replace(
                current.update(), message=_json({"notice": problem_of(error)["message"]})
            )
        current.view = request.view
        if request.is_live:
            current.solve_warm()
        return current.update()
    except ConfigError as error:
        return Update(_json({"problems": [problem_of(error)], "state": "broken"}))


@np.errstate(all="ignore")
def confirm(choice: Choice, found: bytes) -> Update | None:
    """Take a cold answer, unless the config has moved on."""
    current = _CACHE.current
    if not (current and current.document.choice == choice):
        return None
    current.confirm(pickle.loads(found))
    return current.update()


@np.errstate(all="ignore")
def precompile() -> None:
    if current := _CACHE.current:
        for warm_twin in current.warm_twins.values():
            warm_twin.precompile(current.p)
