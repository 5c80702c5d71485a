"""Reading a switching structure from piecewise-constant control: its burns, coasts, impulses, part
throttle and boundary arcs.

Each step is classified by the size of its thrust and by the path constraints that are active in it.
Runs of like steps become the phases of a guess for multi-phase collocation (as in Agamawi, Hager
and Rao, arXiv:1905.11895, who classify by the switching function).
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby, pairwise

import numpy as np

from twinopt.numerics.kernel import Array
from twinopt.problem.candidate import COARSE
from twinopt.solvers.optimal.arcs import Arc, ArcChain, Kind, interpolant, points, unit, values
from twinopt.solvers.optimal.switching import BINDING_PIECEWISE

_FULL = 0.9  # of the greatest thrust: a step with more is at full throttle
_SATURATED = 0.995  # the same on a leg with a boundary arc, which may need nearly full throttle
_FAINT = 0.03  # of the greatest thrust: a step with more may be part of a burn that is spread out
_ON = 3  # times the smoothing: weaker thrust is only an effect of the smoothing
_SPIKE = 4  # times the median thrust: a burn that is too short to saturate a whole step
_TAIL = 0.15  # of a pulse's maximum: weaker steps are tails that the smoothing adds
_VALLEY = 0.7  # of the lower of two maxima: a deeper minimum between them separates two burns
_SUSTAINED = 5  # steps of part throttle, which is more than one short burn is spread over
_LASTING = 0.03  # of a leg; many steps in less time may only be clustered about one instant
_STEPS_PER_INTERVAL = 5  # an interval of degree COARSE has about so many unknowns in its thrust
_INSIDE = 0.02  # of an arc: a touch point is put no nearer to its ends, to leave no tiny arc


@dataclass
class _Span:
    """A planned arc, from fraction `low` to `high` of the leg. The steps spread its thrust over the
    fractions `source`."""

    kind: Kind
    low: float
    high: float
    source: tuple[float, float]
    impulse: Array | None = None
    boundary_constraints: tuple[int, ...] = ()


def _runs(marked: Array) -> list[list[int]]:
    """The indices of each run of consecutive marked steps."""
    steps = range(len(marked))
    return [list(run) for is_marked, run in groupby(steps, marked.__getitem__) if is_marked]


class _Reading:
    """The arcs of one leg.

    Two things are ambiguous on a coarse mesh: a brief contact with a path constraint may be a touch
    point or a boundary arc, and sustained part throttle may be several short burns or a singular
    arc. The `alternative` reading makes the less likely choice for both.
    """

    def __init__(self, flight: ArcChain, steps: Arc, alternative: bool) -> None:
        self.flight, self.control, self.steps = flight, flight.control, steps
        self.alternative = alternative
        assert steps.contact is not None
        self.edges, self.widths, self.thrust = steps.edges, steps.path.widths, steps.thrust[:, 0]
        self.middles, self.count = self.edges[:-1] + self.widths / 2, len(self.widths)
        self.size = np.linalg.norm(self.thrust, axis=1)
        self.is_fuel_binding = flight.fuel_multiplier > BINDING_PIECEWISE
        self.full = self.size > (_SATURATED if steps.contact.any() else _FULL) * self.control.cap
        self.boundary_constraints: list[tuple[int, ...]] = [()] * self.count
        self.at_touch = np.zeros(self.count, bool)
        self.touches: list[tuple[float, int]] = []
        for index, active in enumerate(steps.contact.T):
            self._contacts(index, active, alternative)

    def _lasts(self, run: list[int], least: int) -> bool:
        return len(run) >= least and self.widths[run].sum() > _LASTING

    def _contacts(self, index: int, active: Array, alternative: bool) -> None:
        """Classifies each run of steps in which one path constraint is active, with gaps of one
        step closed, as a boundary arc or a touch point."""
        control = self.control
        margins = control.margins.at(self.steps.states, control.margin_q)[0]
        margins = margins[..., index].mean(axis=1)
        padded = np.pad(active, 1)
        for run in _runs(active | (padded[:-2] & padded[2:])):
            k = run[np.argmin(margins[run])]
            follows = control.is_eldest and not self.is_fuel_binding and self._can_follow(k, index)
            if self._lasts(run, _SUSTAINED - 1) or follows != alternative:
                for k in run:
                    self.boundary_constraints[k] += (index,)
            elif run[0] > 0 and run[-1] < self.count - 1:
                self.touches.append((self.middles[k], index))
                self.at_touch[run] = True

    def _can_follow(self, k: int, index: int) -> bool:
        """Whether the engine is strong enough to hold a path constraint at zero in the k-th
        step."""
        control = self.control
        gain, drift = control.margins.control_gain(
            self.steps.states[k], 0 * self.thrust[k], control.margin_q
        )
        needed = np.abs(drift[:, index]) / np.linalg.norm(gain[:, index], axis=-1)
        return bool(needed.max() < control.cap)

    def _thrusting(self) -> Array:
        """Marks the steps whose thrust is no artefact of the mesh or of the smoothing."""
        control, leg = self.control, self.steps.leg
        if self.is_fuel_binding:
            return self.size > _ON * self.flight.smoothing
        if not control.is_eldest:
            return np.full(self.count, control.cap > 0)
        # Where fuel is free, the thrust oscillates about zero along a coast. So a step counts only
        # at full throttle, at a touch point, beside a burn of the same heading, or at an event
        # where the velocity must change.
        on = self.full | self.at_touch
        aligned = (self.thrust[1:] * self.thrust[:-1]).sum(axis=1) > 0
        on[1:] |= self.full[:-1] & aligned
        on[:-1] |= self.full[1:] & aligned
        for k, event in ((0, leg), (-1, leg + 1)):
            bound = control.velocities[event] is not None or 0 < event < len(control.targets)
            on[k] |= bound and control.cap > 0
        # Where the age hardly depends on it, a burn is spread over many steps of one heading.
        felt = self.size > _FAINT * control.cap
        for run in _runs(felt[1:] & felt[:-1] & aligned):
            on[run[0] : run[-1] + 2] |= on[run[0] : run[-1] + 2].any()
        return on

    def _sustained(
        self, run: list[int], kind: Kind, boundary_constraints: tuple[int, ...] = ()
    ) -> _Span:
        low, high = self.edges[run[0]], self.edges[run[-1] + 1]
        return _Span(kind, low, high, (low, high), boundary_constraints=boundary_constraints)

    def _core(self, run: list[int]) -> Array:
        """The steps of a run, less the tails that the smoothing gives it."""
        return np.array(run)[self.size[run] >= _TAIL * self.is_fuel_binding * self.size[run].max()]

    def _valleys(self, run: list[int]) -> list[int]:
        """The places in a run at which the thrust has a deep minimum between two pulses."""
        size = self.size[run]
        return [
            k
            for k in range(1, len(run) - 1)
            if size[k - 1] > size[k] <= size[k + 1]
            and size[k] < _VALLEY * min(size[:k].max(), size[k:].max())
        ]

    def _burn(self, run: list[int]) -> _Span:
        """The full burn, or the impulse, with the same fuel and the same centre as a run of steps.
        It abuts the leg's end or a boundary arc, if the run does."""
        low, high, cap = self.edges[run[0]], self.edges[run[-1] + 1], self.control.cap
        fuel = self.size[run] * self.widths[run] + 1e-12 * min(cap, 1)
        length = min(fuel.sum() / cap, high - low)
        begin = np.clip(fuel @ self.middles[run] / fuel.sum() - length / 2, low, high - length)
        first, last = self._core(run)[[0, -1]]
        if first == 0 or self.boundary_constraints[first - 1]:
            begin = self.edges[first]
        elif last == self.count - 1 or self.boundary_constraints[last + 1]:
            begin = self.edges[last + 1] - length
        impulse = self.steps.duration * self.widths[run] @ self.thrust[run]
        source = self.edges[first], self.edges[last + 1]
        return _Span("burn" if cap < np.inf else "impulse", begin, begin + length, source, impulse)

    def _pulses(self, run: list[int]) -> list[_Span]:
        """Full burns in place of part throttle: one for each third of the fuel."""
        fuel = self.size[run] * self.widths[run]
        thirds = dict(zip(run, 3 * (np.cumsum(fuel) - fuel / 2) // fuel.sum(), strict=True))
        return [self._burn(list(part)) for _, part in groupby(run, thirds.__getitem__)]

    def _group(self, run: list[int]) -> list[_Span]:
        """The arcs in a run of steps that thrust one way."""
        strong = self.full
        if self.control.cap * self.steps.duration * self.widths[run].max() > 1:
            strong = strong | (self.size > _SPIKE * np.median(self.size[run]))
        weak = _runs(
            ~strong & np.isin(np.arange(self.count), run if self.alternative else self._core(run))
        )
        partial = {k for part in weak if self._lasts(part, _SUSTAINED) for k in part}
        if not partial or (self.control.is_eldest and not self.is_fuel_binding):
            return [self._burn(run)]
        if self.is_fuel_binding and not self.alternative:
            return self._pulses(run)
        kind: Kind = "singular" if self.is_fuel_binding else "free"
        spans = [
            self._sustained(list(part), kind) if is_partial else self._burn(list(part))
            for is_partial, part in groupby(run, partial.__contains__)
        ]
        # The engine stays on throughout, so part throttle fills what the burns leave.
        for first, second in pairwise(spans):
            if first.kind == kind:
                first.high = second.low
            else:
                second.low = first.high
        return spans

    def _spans(self) -> list[_Span]:
        on_boundary = np.array([bool(active) for active in self.boundary_constraints])
        on, spans = self._thrusting() & ~on_boundary, []
        direction = unit(self.thrust)
        turned = np.append(False, (direction[1:] * direction[:-1]).sum(axis=1) < 0)
        for run in _runs(on):
            cuts = [k for k in range(1, len(run)) if turned[run[k]]]
            cuts += self._valleys(run) if self.is_fuel_binding and not self.alternative else []
            for first, last in pairwise(sorted({0, *cuts, len(run)})):
                spans += self._group(run[first:last])
        for (active, full), steps in groupby(
            range(self.count), lambda k: (self.boundary_constraints[k], self.full[k])
        ):
            if active:
                kind: Kind = "burn" if full else "singular" if self.is_fuel_binding else "free"
                spans.append(self._sustained(list(steps), kind, active))
        return self._filled(sorted(spans, key=lambda span: span.source))

    def _filled(self, spans: list[_Span]) -> list[_Span]:
        """The spans with coasts between them. If no coast can be optimal, the spans are extended to
        meet instead."""
        now, seen, filled = 0.0, 0.0, list[_Span]()
        coasts = self.is_fuel_binding or self.control.is_eldest or not spans
        for span in [*spans, _Span("coast", 1, 1, (1, 1))]:
            if span.low - now > 1e-9 and coasts:
                filled.append(_Span("coast", now, span.low, (seen, max(seen, span.source[0]))))
            elif not filled:
                span.low = 0
            elif filled[-1].kind != "impulse":
                filled[-1].high = span.low
            filled.append(span)
            now, seen = span.high, span.source[1]
        return filled[:-1]

    @cached_property
    def _boosts(self) -> Array:
        """Shape (steps + 1, 1 + 2m): what thrust has added to the momenta, at each edge."""
        steps, flight = self.steps, self.flight
        falling = flight.motion(replace(steps, thrust=0 * steps.thrust))[0]
        gains = (steps.weights[..., None] * (flight.motion(steps)[0] - falling)).sum(axis=1)
        return np.cumsum(np.vstack([0 * gains[0], np.nan_to_num(gains)]), axis=0)

    def _states(self, span: _Span, at: Array) -> Array:
        """The states at fractions of a span. They are the steps' own there, corrected by moving the
        momentum that the steps gain over the source into the span."""
        own, source = (np.interp(at, (0, 1), ends) for ends in ((span.low, span.high), span.source))
        moved = [
            np.interp(source, self.edges, b) - np.interp(own, self.edges, b) for b in self._boosts.T
        ]
        return values(self.steps.path, own) + np.stack(moved, axis=-1)

    def _arc(self, span: _Span) -> Arc:
        (low, high), leg = span.source, self.steps.leg
        if span.kind == "impulse":
            assert span.impulse is not None
            return Arc.impulse(leg, self._states(span, np.array([0.0, 1.0])), span.impulse)
        inner = self.edges[(self.edges > low) & (self.edges < high)]
        marks = np.concatenate([[0], (inner - low) / max(high - low, 1e-300), [1]])
        pieces = -(-(len(marks) - 1) // _STEPS_PER_INTERVAL)
        edges = np.interp(np.linspace(0, 1, pieces + 1), np.linspace(0, 1, len(marks)), marks)
        at, own = points(edges, COARSE), (self.middles > low) & (self.middles < high)
        thrust = np.zeros((pieces, COARSE, self.thrust.shape[1]))
        if span.kind != "coast":
            times = low + (high - low) * at[:, 1:]
            thrust = np.stack(
                [np.interp(times, self.middles[own], f) for f in self.thrust[own].T], -1
            )
        if span.kind == "burn":
            thrust = self.control.cap * unit(thrust)
        duration = self.steps.duration * (span.high - span.low)
        path = interpolant(edges, self._states(span, at))
        return Arc(
            span.kind, leg, duration, path, thrust, boundary_constraints=span.boundary_constraints
        )

    def arcs(self) -> list[Arc]:
        arcs, reach = [self._arc(span) for span in self._spans()], 2 * self.widths.max()
        for time, index in self.touches:
            lengths = np.array([arc.duration for arc in arcs]) / self.steps.duration
            middles = np.cumsum(lengths) - lengths / 2
            # A touch that a short burn is near belongs in the middle of that burn.
            brief = np.array([arc.kind in ("burn", "impulse") for arc in arcs]) & (lengths < reach)
            apart = np.where(brief, np.abs(middles - time), np.inf)
            if apart.min() < reach:
                arcs = touching(arcs, int(apart.argmin()), 0.5, index)
            else:
                k = int(np.searchsorted(np.cumsum(lengths), time))
                arcs = touching(arcs, k, 0.5 + (time - middles[k]) / lengths[k], index)
        return arcs


def touching(arcs: list[Arc], k: int, fraction: float, index: int) -> list[Arc]:
    """The arcs, with a touch point of one path constraint at a fraction of the k-th."""
    arc, cut = arcs[k], float(np.clip(fraction, _INSIDE, 1 - _INSIDE))
    if arc.kind == "impulse":
        parts = [replace(arc, touches=(*arc.touches, index))]
    else:
        parts = [arc.part(0, cut), replace(arc.part(cut, 1), touches=(index,))]
    return [*arcs[:k], *parts, *arcs[k + 1 :]]


def is_part_throttled(flight: ArcChain) -> bool:
    """Whether the steps show a singular arc off the path constraints. That is rarely optimal, and
    more often an effect of the smoothing."""
    return any(
        arc.kind == "singular" and not arc.boundary_constraints for arc in readings(flight)[-1].arcs
    )


def readings(flight: ArcChain) -> list[ArcChain]:
    """The chains of arcs that piecewise-constant control may stand for, likeliest first."""
    found: dict[object, ArcChain] = {}
    for alternative in (False, True):
        arcs = [arc for leg in flight.arcs for arc in _Reading(flight, leg, alternative).arcs()]
        outline = tuple((arc.kind, arc.boundary_constraints, arc.touches) for arc in arcs)
        found.setdefault(outline, flight.with_arcs(arcs))
    return list(found.values())
