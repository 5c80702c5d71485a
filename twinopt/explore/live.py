"""The live worker's calls: a move rewrites the config, and the quick twins follow it, warm."""

import pickle
import time
from dataclasses import dataclass, replace
from typing import Any

import msgspec
import numpy as np

from twinopt.errors import ConfigError
from twinopt.explore import challenge, handles, picture, sliders
from twinopt.explore.cold import Flashes, Solved, problem_of
from twinopt.explore.document import Document
from twinopt.explore.frame import Frame
from twinopt.explore.request import Choice, Request
from twinopt.explore.tracks import State, Track, unsolved
from twinopt.explore.warm import Follower, is_slow
from twinopt.study.dependencies import arrivals

_MOVE_TIME = 0.3  # processor seconds, after which the twins left over wait for the cold solves


@dataclass(frozen=True)
class Update:
    """`message` is JSON for the page. `jobs` are the cold solves that `choice` still needs, in
    order: twins by name, and None for the signals. A config that cannot be read has no choice."""

    message: str
    choice: Choice | None = None
    jobs: tuple[str | None, ...] = ()


class Bench:
    """One scenario, compiled with every number that can be moved left open, at the values `p`."""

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
        self.followers = {
            name: Follower(twin) for name, twin in self.plans.items() if not is_slow(twin)
        }
        self.flashes: Flashes | None = None
        self.sliders = sliders.sliders_of(document, self.scenario.coordinates[0])
        self.view: str | None = None
        self.is_held = False  # during a drag, when the stage must stay as it is
        self._frame: Frame | None = None
        self._handles: dict[str, handles.Handle] | None = None

    def inherit(self, old: "Bench") -> None:
        """After an edit, the old paths stay, faded, until the new ones come."""
        if old.document.settings["metric"] == self.document.settings["metric"]:
            for name in old.tracks.keys() & self.tracks.keys():
                self._put(name, old.tracks[name], "pending")

    def _put(self, name: str, tracks: list[Track], state: State) -> None:
        self.tracks[name] = [replace(track, state=state) for track in tracks]
        self._handles = None

    def follow(self, document: Document) -> None:
        """Take another text with the same settings. Twins whom it leaves alone stay as they are."""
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
        for name, follower in self.followers.items():
            is_due = self.tracks[name][0].state == "pending"
            is_due &= time.process_time() - began < _MOVE_TIME
            if is_due and (tracks := follower.follow(self.p)):
                self._put(name, tracks, "provisional")

    def confirm(self, found: Solved | Flashes) -> None:
        if isinstance(found, Flashes):
            self.flashes = found
            return
        self._put(found.twin, found.tracks, "confirmed")
        if found.twin in self.followers:
            self.followers[found.twin].start_from(found.guess)

    def jobs(self) -> tuple[str | None, ...]:
        slow: dict[str | None, bool] = {
            name: name not in self.followers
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

    def all_tracks(self) -> list[Track]:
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


class _Desk:
    """Holds the worker's bench, and replaces it when the config changes in more than numbers."""

    bench: Bench | None = None

    def showing(self, document: Document, is_new: bool = False) -> Bench:
        old = None if is_new else self.bench
        if old and old.form == document.movable.form:
            old.follow(document)
            return old
        self.bench = Bench(document)
        if old and old.document.name == document.name:
            self.bench.inherit(old)
        return self.bench


_DESK = _Desk()


def _json(message: dict[str, Any]) -> str:
    """Several times as fast as the standard library's, on so many floats. NaN becomes null."""
    return msgspec.json.encode(message, enc_hook=lambda number: number.item()).decode()


@np.errstate(all="ignore")
def move(request: Request) -> Update:
    desk = _DESK
    try:
        known = desk.bench and desk.bench.document.choice == request.choice
        document = desk.bench.document if desk.bench and known else Document(request.choice)
        bench = desk.showing(document, request.action == "open")
        if request.action == "type":
            bench.sliders = sliders.sliders_of(document, bench.scenario.coordinates[0])
        bench.view, bench.is_held = request.view, request.action == "drag"
        try:
            bench = desk.showing(bench.rewritten(request))
        except ConfigError as error:  # the move is refused, and the config stands
            return replace(bench.update(), message=_json({"notice": problem_of(error)["message"]}))
        bench.view = request.view
        if request.is_live:
            bench.solve_warm()
        return bench.update()
    except ConfigError as error:
        return Update(_json({"problems": [problem_of(error)], "state": "broken"}))


@np.errstate(all="ignore")
def confirm(choice: Choice, found: bytes) -> Update | None:
    """Take a cold answer, unless the config has moved on."""
    bench = _DESK.bench
    if not (bench and bench.document.choice == choice):
        return None
    bench.confirm(pickle.loads(found))
    return bench.update()


@np.errstate(all="ignore")
def rehearse() -> None:
    if bench := _DESK.bench:
        for follower in bench.followers.values():
            follower.rehearse(bench.p)
