"""Reading arcs off a sketch: where the twin burns, coasts, kicks and rides a keep margin."""

from dataclasses import dataclass, replace
from itertools import groupby, pairwise

import numpy as np

from twinopt.numerics.gauss import rule
from twinopt.numerics.kernel import Array
from twinopt.solvers.optimal.flight import Arc, Flight, Kind, unit

DEGREE = 6
"""Arcs are first solved at this degree."""

_FULL = 0.9  # of the greatest thrust
_SUSTAINED = 5  # steps of part throttle that are no mere smear of one short burn
_LASTING = 0.03  # of the trip; many steps in less time may only be gathered about one instant
_PRICED = 1e-4  # a smaller multiplier of the fuel is the interior-point method's residue


@dataclass
class _Span:
    """An arc to be, from `low` to `high`, which the sketch smears over the times `source`."""

    kind: Kind
    low: float
    high: float
    source: tuple[float, float]
    impulse: Array | None = None
    rides: tuple[int, ...] = ()


class _Reading:
    def __init__(self, sketch: Flight, contrary: bool) -> None:
        self.sketch, self.arena = sketch, sketch.arena
        arc = sketch.arcs[0]
        self.edges, self.thrust = arc.duration * arc.edges, arc.thrust[:, 0]
        self.widths, self.size = np.diff(self.edges), np.linalg.norm(self.thrust, axis=1)
        self.count, self.priced = len(self.widths), sketch.price > _PRICED
        self.full = self.size > _FULL * self.arena.cap
        self.rides: list[tuple[int, ...]] = [()] * self.count
        self.bending = np.zeros(self.count, bool)
        self.touches: list[tuple[float, int]] = []
        assert sketch.contact is not None
        for index, pressed in enumerate(sketch.contact.T):
            self._contacts(index, pressed, contrary)

    def _contacts(self, index: int, pressed: Array, contrary: bool) -> None:
        arc, arena = self.sketch.arcs[0], self.arena
        margins = arena.dynamics.clearance(*arc.nodes[:2], arena.q)[0][..., index].mean(axis=1)
        padded = np.pad(pressed, 1)
        for run in _runs(pressed | (padded[:-2] & padded[2:])):
            k = run[np.argmin(margins[run])]
            gentle = arena.mission.maximise and not self.priced and self._can_follow(k, index)
            lasting = len(run) > 3 and self.widths[run].sum() > _LASTING * self.edges[-1]
            if lasting or gentle != contrary:
                for k in run:
                    self.rides[k] += (index,)
            elif run[0] > 0 and run[-1] < self.count - 1:
                self.touches.append((self.edges[k] + self.widths[k] / 2, index))
                self.bending[run] = True

    def _can_follow(self, k: int, index: int) -> bool:
        """Whether the engine is strong enough to hold the twin on a keep margin in one step."""
        s, states, thrust = (values[k] for values in self.sketch.arcs[0].nodes)
        leverage, drift = self.arena.dynamics.leverage(s, states, 0 * thrust, self.arena.q)
        needed = np.abs(drift[:, index]) / np.linalg.norm(leverage[:, index], axis=-1)
        return bool(needed.max() < self.arena.cap)

    def _thrusting(self) -> Array:
        """The steps, off the keep margins, in which the engine is really on."""
        mission, cap = self.arena.mission, self.arena.cap
        if self.priced:
            return self.size > 3 * self.sketch.blur
        if not mission.maximise:
            return np.full(self.count, cap > 0)
        # Free thrust rings about zero along a coast, so only steps beside a burn are believed.
        on = self.full.copy()
        aligned = (self.thrust[1:] * self.thrust[:-1]).sum(axis=1) > 0
        on[1:] |= self.full[:-1] & aligned
        on[:-1] |= self.full[1:] & aligned
        on |= self.bending
        for k, velocity in zip((0, -1), mission.velocities, strict=True):
            on[k] |= velocity is not None and cap > 0
        return on

    def _sustained(self, run: list[int], kind: Kind, rides: tuple[int, ...] = ()) -> _Span:
        low, high = self.edges[run[0]], self.edges[run[-1] + 1]
        return _Span(kind, low, high, (low, high), rides=rides)

    def _burn(self, run: list[int]) -> _Span:
        """The full burn, or the kick, that has the same effect as some steps."""
        low, high = self.edges[run[0]], self.edges[run[-1] + 1]
        effort = self.size[run] * self.widths[run] + 1e-12
        length = min(effort.sum() / self.arena.cap, high - low)
        centre = effort @ (self.edges[run] + self.widths[run] / 2) / effort.sum()
        begin = np.clip(centre - length / 2, low, high - length)
        if run[0] == 0 or self.rides[run[0] - 1]:
            begin = low
        elif run[-1] == self.count - 1 or self.rides[run[-1] + 1]:
            begin = high - length
        kind: Kind = "burn" if self.arena.cap < np.inf else "kick"
        return _Span(kind, begin, begin + length, (low, high), self.widths[run] @ self.thrust[run])

    def _group(self, run: list[int]) -> list[_Span]:
        """The arcs in a run of steps that thrust one way."""
        strong = self.full
        if self.arena.cap == np.inf or self.arena.cap * self.widths[run].max() > 1:
            strong = strong | (self.size > 4 * np.median(self.size[run]))
        weak = [
            part for part in _runs(~strong & np.isin(np.arange(self.count), run))
            if len(part) >= _SUSTAINED and self.widths[part].sum() > _LASTING * self.edges[-1]
        ]  # fmt: skip
        if not (weak and self.priced):
            return [self._burn(run)]
        gentle = {k for part in weak for k in part}
        spans = [
            self._sustained(list(part), "partial") if is_gentle else self._burn(list(part))
            for is_gentle, part in groupby(run, gentle.__contains__)
        ]
        # The engine stays on throughout, so part throttle fills what the burns leave.
        for first, second in pairwise(spans):
            if first.kind == "partial":
                first.high = second.low
            else:
                second.low = first.high
        return spans

    def spans(self) -> list[_Span]:
        riding = np.array([bool(rides) for rides in self.rides])
        on, spans = self._thrusting() & ~riding, []
        direction = unit(self.thrust)
        turned = np.append(False, (direction[1:] * direction[:-1]).sum(axis=1) < 0)
        for run in _runs(on):
            cuts = [k for k in range(1, len(run)) if turned[run[k]]]
            for first, last in pairwise([0, *cuts, len(run)]):
                spans += self._group(run[first:last])
        for (rides, full), steps in groupby(
            range(self.count), lambda k: (self.rides[k], self.full[k])
        ):
            if rides:
                kind: Kind = "burn" if full else "partial" if self.priced else "loose"
                spans.append(self._sustained(list(steps), kind, rides))
        spans.sort(key=lambda span: span.source)
        return self._filled(spans)

    def _filled(self, spans: list[_Span]) -> list[_Span]:
        """The spans with coasts between them. The youngest twin coasts only to save fuel."""
        total, now, seen = self.edges[-1], 0.0, 0.0
        filled: list[_Span] = []
        coasts = self.priced or self.arena.mission.maximise or not spans
        for span in [*spans, _Span("coast", total, total, (total, total))]:
            gap = span.low - now
            if gap > 1e-9 * total and (coasts or not filled):
                source = (seen, span.source[0]) if span.source[0] > seen else (seen, seen)
                filled.append(_Span("coast", now, span.low, source))
            elif filled:
                filled[-1].high += gap if filled[-1].kind != "kick" else 0
            filled.append(span)
            now, seen = span.high, span.source[1]
        return filled[:-1]

    def arc(self, span: _Span) -> Arc:
        sketch, m = self.sketch, len(self.arena.moving)
        low, high = span.source
        if span.kind == "kick":
            assert span.impulse is not None
            states = sketch.sample(np.array([low, high]))[0]
            states[:, :m] = sketch.sample(np.array([span.low]))[0][:, :m]
            edges = np.array([0.0, 1.0])
            return Arc("kick", span.low, 0.0, edges, states[None], span.impulse[None, None])
        # Every few steps of the sketch make one interval.
        inner = self.edges[(self.edges > low) & (self.edges < high)]
        marks = np.concatenate([[0], (inner - low) / max(high - low, 1e-300), [1]])
        pieces = -(-len(marks) // 7)
        edges = np.interp(np.linspace(0, 1, pieces + 1), np.linspace(0, 1, len(marks)), marks)
        at = edges[:-1, None] + np.diff(edges)[:, None] * np.append(0, rule(DEGREE).nodes)
        states = sketch.sample(low + (high - low) * at)[0]
        states[..., :m] = sketch.sample(span.low + (span.high - span.low) * at)[0][..., :m]
        middles = self.edges[:-1] + self.widths / 2
        own = (middles > low) & (middles < high)
        thrust = np.zeros((pieces, DEGREE, m))
        if span.kind != "coast":
            times = low + (high - low) * at[:, 1:]
            thrust = np.stack([np.interp(times, middles[own], f) for f in self.thrust[own].T], -1)
        if span.kind == "burn":
            thrust = self.arena.cap * unit(thrust)
        duration = span.high - span.low
        return Arc(span.kind, span.low, duration, edges, states, thrust, rides=span.rides)


def _runs(marked: Array) -> list[list[int]]:
    steps = range(len(marked))
    return [list(run) for is_marked, run in groupby(steps, marked.__getitem__) if is_marked]


def touching(arcs: list[Arc], time: float, index: int, near: float = 0.0) -> list[Arc]:
    """The arcs, with a keep margin touched at the time, or by a kick that is `near` it."""
    for k, arc in enumerate(arcs):
        if arc.kind == "kick" and abs(arc.start - time) <= near:
            return [*arcs[:k], replace(arc, touches=(*arc.touches, index)), *arcs[k + 1 :]]
    k = next(k for k, arc in enumerate(arcs) if arc.stop >= time and arc.duration)
    cut = float(np.clip((time - arcs[k].start) / arcs[k].duration, 0.02, 0.98))
    halves = arcs[k].part(0, cut), replace(arcs[k].part(cut, 1), touches=(index,))
    return [*arcs[:k], *halves, *arcs[k + 1 :]]


def readings(sketch: Flight) -> list[Flight]:
    """The chains of arcs that a sketch may stand for, likeliest first."""
    found: dict[object, Flight] = {}
    for contrary in (False, True):
        reading = _Reading(sketch, contrary)
        arcs = [reading.arc(span) for span in reading.spans()]
        for time, index in reading.touches:
            # A touch that a short burn is near belongs in the middle of that burn.
            reach = reading.widths.max()
            middles = [
                a.start + a.duration / 2
                for a in arcs
                if a.kind == "burn" and a.duration < 2 * reach
            ]
            time = next((middle for middle in middles if abs(middle - time) < reach), time)
            arcs = touching(arcs, time, index, near=2 * reach)
        outline = tuple((arc.kind, arc.rides, arc.touches) for arc in arcs)
        found.setdefault(outline, sketch.with_arcs(arcs))
    return list(found.values())
