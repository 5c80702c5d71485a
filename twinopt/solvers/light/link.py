"""Some flashes, and the worldline that their light is to reach."""

from dataclasses import dataclass, fields, replace

import numpy as np

from twinopt.numerics.kernel import EPSILON, Array
from twinopt.problem.reduction import into_orbital_plane
from twinopt.problem.scaling import coordinate_lengths
from twinopt.solvers.light.optics import Optics, Traced
from twinopt.verify.causality.flashes import Flashes
from twinopt.verify.observer import tetrads

_OFF_AXIS = 1e-14  # of the coordinate's size: a frame needs an azimuth, which an axis lacks
_STORED = 64 * EPSILON  # of a coordinate: the rounding of a worldline's polynomial
_TOGETHER = 1e-11  # of the flights' extent: the least gap that two worldlines can tell from none
_REUNION = 1e-9  # the same at the end of a flight, by which it may miss its event
_DRIFT = 100  # her place may be this much less accurate than her clock, which is stationary
_PROJECTIONS = 4  # of an event on to a worldline; Newton's method then reaches rounding


def across(direction: Array) -> Array:
    """Unit vectors, (B, L - 1, L), at right angles to each direction and to one another."""
    return np.linalg.svd(direction[:, None])[2][:, 1:]


@dataclass(frozen=True)
class Rays:
    """Each leaves a `flash`, by its index, in a `direction` of the flash's tetrad, and after a
    `length` in s is to meet the receiver at her parameter `q`."""

    flash: Array
    direction: Array
    length: Array
    q: Array

    @property
    def shape(self) -> Array:
        """What tells one image of a flash from another: its direction and log length."""
        return np.column_stack([self.direction, np.log(self.length)])

    @property
    def unknowns(self) -> Array:
        """Shape (B, L + 2): what aiming varies."""
        return np.column_stack([self.direction, self.length, self.q])

    @staticmethod
    def of(flash: Array, unknowns: Array) -> "Rays":
        return Rays(flash, unknowns[:, :-2], unknowns[:, -2], unknowns[:, -1])

    def snapped(self, angle: float) -> "Rays":
        """Without the parts of their directions that are smaller than the angle. Polar coordinates
        let a ray pass through an axis, but not miss it by very little."""
        return replace(self, direction=np.where(np.abs(self.direction) < angle, 0, self.direction))

    def __len__(self) -> int:
        return len(self.flash)

    def __getitem__(self, which: Array | slice) -> "Rays":
        return Rays(*(part[which] for part in vars(self).values()))

    def __add__(self, more: "Rays") -> "Rays":
        names = [field.name for field in fields(self)]
        return Rays(*(np.concatenate([getattr(self, k), getattr(more, k)]) for k in names))


@dataclass(frozen=True)
class Target:
    """The receiver in the embedding, and the length of a unit of each of its components."""

    place: Array
    velocity: Array
    weights: Array


class Link:
    """`sense` is 1; or -1 to follow light into the past, from the twin who sees it.

    `claims` holds the twins and what bounds prove of their light. `home` holds the flashes' events
    in the user's chart, and `x` those in the rays' own.
    """

    def __init__(self, optics: Optics, claims: Flashes, sent: Array, sense: int = 1) -> None:
        self.optics, self.claims, self.p = optics, claims, claims.p
        self.sense, self.sent = sense, sent
        self.sender, self.receiver = sender, receiver = (claims.sender, claims.receiver)[::sense]
        self.home, self.u = sender.event(sent), sender.velocity(sent)
        self._ranged = sender.ranged(self.home[:, 0]) + receiver.ranged(self.home[:, 0])
        self._sizes = self._ranged + sum(abs(t.samples.position[0]) for t in (sender, receiver))
        self.x, u, _ = self.turned(np.arange(len(sent)), self.home, self.u)
        self.g, self.legs = self.frames(self.x, u)
        self.w = np.abs(self.g @ self.legs[:, 0, :, None])[..., 0]
        self.place = self.embedded(np.arange(len(sent)), self.x, u)[0]

    def none(self) -> Rays:
        return Rays(np.empty(0, int), np.empty((0, len(self.optics.legs))), *np.empty((2, 0)))

    def frames(self, x: Array, u: Array) -> tuple[Array, Array]:
        """The metric, and a tetrad that does not depend on the ray's plane."""
        g, sphere = self.optics.metric(x, self.p)[0], self.optics.sphere
        angles = [sphere.theta, sphere.phi] if sphere else []
        return g, tetrads(g, np.where(np.isin(np.arange(self.optics.n), angles), 0, u))

    def turned(
        self, flash: Array, x: Array, v: Array, frame: Array | None = None
    ) -> tuple[Array, Array, Array]:
        """Events and vectors, (B, n), in the rays' chart, and the frames of the planes.

        Under spherical symmetry each event is turned into the equator, ahead of its flash by half
        a turn or less: the first light goes the short way round. A `frame` keeps another's plane.
        """
        x, v, sphere = x.copy(), v.copy(), self.optics.sphere
        if sphere:
            start, axes = self.home[flash], None if frame is None else frame[:, :9]
            x, v, axes = into_orbital_plane(sphere, start, x, v, axes)
            # The flash's azimuth, and the sense in which that grows with the swept angle.
            frame = np.column_stack([axes, start[:, sphere.phi], np.where(axes[:, 8] < 0, -1, 1)])
        for axis in self.optics.axes:
            k = axis.coordinate
            least = _OFF_AXIS * np.where(self._sizes[flash, k] > 0, self._sizes[flash, k], 1)
            on = np.abs(x[:, k] - axis.value) < least
            x[on, k] = axis.value + axis.side * least[on]
        return x, v, np.zeros((len(x), 11)) if frame is None else frame

    def embedded(self, flash: Array, x: Array, v: Array) -> list[Array]:
        """Of events in the rays' chart, with time counted from the flash."""
        since = x.copy()
        since[..., 0] -= self.x[flash, 0]
        return self.optics.embed(since, v, self.p)

    def target(self, flash: Array, q: Array) -> Target:
        at = self.receiver.at(q)
        x, v, _ = self.turned(flash, at.x, at.v)
        if sphere := self.optics.sphere:
            v[:, sphere.theta] = 0  # the plane turns with her
        place, velocity = self.embedded(flash, x, v)
        return Target(place, velocity, self.weights(flash, x))

    def weights(self, flash: Array, x: Array, units: Array | None = None) -> Array:
        """The length of a unit of each component of an embedding, at events of the rays."""
        metrics = self.optics.metric(x, self.p)[0], self.g[flash]
        there, here = (coordinate_lengths(g, self.w[flash]) for g in metrics)
        # The receiver's straight continuation may leave the chart.
        return np.where(there < np.inf, there, here)[
            :, self.optics.units if units is None else units
        ]

    def meetings(self) -> tuple[Array, Array, Array]:
        """Which flashes are sent just where the receiver is, as far as the two worldlines can
        tell; her q then; and the longest that light may need, by her clock, for the gap left."""
        flash, receiver = np.arange(len(self.sent)), self.receiver
        place, moving = self.embedded(flash, self.x, self.turned(flash, self.home, self.u)[1])
        q = receiver.near(self.x[:, 0])
        for _ in range(0 if receiver.by_time else _PROJECTIONS):
            target = self.target(flash, q)
            along = target.velocity * target.weights**2
            q = q + ((place - target.place) * along).sum(1) / (target.velocity * along).sum(1)
        target, twins = self.target(flash, q), (self.sender, receiver)
        drift = max(_TOGETHER, *(_DRIFT * twin.error / twin.age for twin in twins))
        share = drift + _REUNION * (
            (self.sent <= 0) | (self.sent >= self.sender.age - self.sender.error)
        )
        slack = (share[:, None] * self._ranged + _STORED * self._sizes)[:, self.optics.units]
        late = _STORED * self._sizes[:, :1] * np.abs(moving / moving[:, :1])
        slack = (
            slack
            + np.nan_to_num(late)
            + self.sender.clock_error(self.sent)[:, None] * np.abs(moving)
        )
        for twin, clock in (self.sender, self.sent), (receiver, receiver.at(q).clock):
            slack += np.abs(twin.displacements(clock)).sum(axis=0)[:, self.optics.units]
        within = np.clip(q, *receiver.ends)
        together = (np.abs(place - target.place) <= slack).all(axis=1)
        together &= np.abs((q - within) * target.velocity[:, 0]) <= slack[:, 0]
        # Twins who end on a singularity may have the same coordinates there, and yet not meet.
        together &= ~(self.sender.ends_singularly & (self.sent >= self.sender.age))
        # In her rest frame a gap is longer by up to her Lorentz factor, and light takes up to twice
        # as long again to catch her up. Rounding may hide a gap, too.
        at = receiver.at(q)
        x, u, _ = self.turned(flash, at.x, receiver.velocity(at.clock))
        lowered = np.abs(self.optics.metric(x, self.p)[0] @ u[..., None])[:, self.optics.units, 0]
        gap = np.abs(place - target.place) + EPSILON * np.abs(x[:, self.optics.units])
        return together, within, (gap * (target.weights + 2 * lowered)).sum(axis=1)

    def spatial(self, flash: Array, vector: Array) -> Array:
        """The parts of vectors at the flashes, along the legs in which a ray can set out."""
        return np.einsum(
            "bia,bac,bc->bi", self.legs[flash][:, self.optics.legs], self.g[flash], vector
        )

    def momenta(self, rays: Rays) -> Array:
        """k_a at the flash, of unit frequency in its tetrad."""
        legs = self.legs[rays.flash]
        along = np.einsum("bi,bia->ba", rays.direction, legs[:, self.optics.legs])
        return np.einsum("bac,bc->ba", self.g[rays.flash], self.sense * legs[:, 0] + along)

    def constants(self, flash: Array, overrun: float = 0.0) -> Array:
        return self.optics.constants(self.x[flash], overrun, self.w[flash], self.p)

    def states(self, rays: Rays, ways: Array | None = None) -> Array:
        """At the flashes. With `ways`, (B, K, L), each state goes on with its derivatives by turns
        of the ray in those directions, which are Jacobi fields."""
        y = np.hstack([self.x[rays.flash], self.momenta(rays)])
        y[:, 0] = 0
        if ways is None:
            return y
        turns = ways @ self.legs[rays.flash][:, self.optics.legs] @ self.g[rays.flash]
        return np.hstack([y, np.concatenate([0 * turns, turns], axis=2).reshape(len(y), -1)])

    def trace(self, rays: Rays, tolerance: float, most: int, record: bool = False) -> Traced:
        optics, y, q = self.optics, self.states(rays), self.constants(rays.flash)
        return optics.trace(optics.integrator, y, q, rays.length, tolerance, most, record)

    def may_be_beaten(self, rays: Rays) -> Array:
        """Whether light might arrive before each ray, through a feature too narrow for a front."""
        return self.claims.narrow_shortcuts(self.home[rays.flash], self.receiver.at(rays.q).x)

    def events(self, flash: Array, y: Array) -> Array:
        """Of states of rays, whose time is counted from the flash."""
        return y[:, : self.optics.n] + np.eye(self.optics.n)[0] * self.x[flash, :1]

    def places(self, flash: Array, y: Array) -> list[Array]:
        """States of rays in the embedding, and their rates by s."""
        (slope,) = self.optics.slope(y, self.constants(flash))
        return self.optics.embed(y[..., : self.optics.n], slope, self.p)
