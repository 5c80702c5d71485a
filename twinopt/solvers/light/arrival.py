"""What the receiver measures of the rays that were found: her clock, and their frequency."""

from dataclasses import dataclass, replace

import numpy as np

from twinopt.numerics.integrate import Steps
from twinopt.numerics.kernel import EPSILON, Array
from twinopt.solvers.light.aiming import PRECISE
from twinopt.solvers.light.link import Link, Rays
from twinopt.verify.observer import frequency, spatial, tetrads

_CHECKED = PRECISE.tolerance / 30  # tight enough that the aimed ray's own error shows as a miss
_SAFETY = 4  # times the difference that the tighter tolerance makes
_PHASE_STEPS = 5  # of Newton's method, which take an error of a tenth down to rounding
_STORED = 4 * EPSILON  # the rounding of a coordinate that a worldline gives


@dataclass(frozen=True)
class Arrivals:
    """By ray. `clock` is the receiver's, and beyond her ends that of her straight continuation.
    `error` is what the ray and rounding add to it, and `inherited` what the twins' errors do.
    `place` is the event in the user's chart, and `frame` the ray's plane."""

    rays: Rays
    clock: Array
    error: Array
    inherited: Array
    ratio: Array
    place: Array
    frame: Array
    steps: Steps


def _seen(link: Link, x: Array, u: Array, wave: Array) -> Array:
    """The frequency of k_a to an observer u, in the rays' chart."""
    g, legs = link.frames(x, u)
    return frequency(spatial(g, legs, u), link.sense * np.einsum("bia,ba->bi", legs[:, 1:], wave))


def _pulled(link: Link, x: Array, vectors: Array, weights: Array) -> Array:
    """Vectors of the embedding, (V, B, E), in the coordinates at x. On an axis and beyond one,
    these are not the coordinates in which the receiver has the same event."""
    basis = link.optics.embed(x[:, None], np.eye(link.optics.n), link.p)[1] * weights[:, None]
    sizes = np.linalg.norm(basis, axis=-1)
    # The coordinates' own directions are at right angles in the embedding.
    return np.einsum("bae,vbe->vba", basis / sizes[..., None], vectors * weights) / sizes


def arrivals(link: Link, rays: Rays) -> Arrivals:
    """Trace aimed rays once more, more tightly. What they then miss by is their error: a
    miss dx changes the phase by k_a dx^a, and a clock by that over the frequency that it sees."""
    flash, n, receiver = rays.flash, link.optics.n, link.receiver
    traced = link.trace(rays, _CHECKED, PRECISE.steps, record=True)
    at, target = receiver.at(rays.q), link.target(flash, rays.q)
    there, u, frame = link.turned(flash, at.x, receiver.velocity(at.clock))
    x, wave = link.events(flash, traced.y), traced.y[:, n:]
    miss = link.places(flash, traced.y)[0] - target.place
    off = (link.turned(flash, at.x, dx)[1] for dx in receiver.displacements(at.clock))
    vectors = [miss, *(link.embedded(flash, there, v)[1] for v in (u, *off))]
    miss, u, *displaced = _pulled(link, x, np.array(vectors), target.weights)

    first, vectors = (
        link.momenta(rays),
        [link.u[flash], *link.sender.displacements(link.sent[flash])],
    )
    own, *misplaced = (link.turned(flash, link.home[flash], v, frame)[1] for v in vectors)
    sent, received = _seen(link, link.x[flash], own, first), _seen(link, x, u, wave)
    phase = _SAFETY * np.abs((wave * miss).sum(axis=1))
    phase += _CHECKED * np.abs(wave[:, 0]) * traced.s / link.w[flash, 0]
    phase += _STORED * (np.abs(wave * x) + np.abs(first * link.x[flash])).sum(axis=1)
    ratio = received / sent
    inherited = link.sender.clock_error(link.sent[flash]) / ratio + receiver.clock_error(at.clock)
    for k, shifts in ((first, misplaced), (wave, displaced)):
        inherited += np.abs((k * shifts).sum(axis=-1)).sum(axis=0) / received
    error = phase / received + _STORED * np.abs(at.clock)
    return Arrivals(rays, at.clock, error, inherited, ratio, at.x, frame, traced.steps)


def by_phase(link: Link, found: Arrivals, which: Array) -> Arrivals:
    """In flat space, with better readings for some rays. The phase t - n.x is the same all along a
    ray in the direction n, and each twin's is found by quadrature, which loses nothing to speed."""
    numbers = np.array([found.clock, found.error, found.inherited, found.ratio])
    g, legs, sender, receiver = link.g[:1], link.legs[:1], link.sender, link.receiver
    apart = receiver.samples.position[0] - sender.samples.position[0]
    for i in which:
        way, flash, clock = found.rays.direction[i], found.rays.flash[[i]], found.clock[[i]]
        terms = np.append(1, way) * (legs[0] @ g[0] @ apart)
        sent, inherited = sender.phase(g, legs, way, link.sent[flash[0]])
        for _ in range(_PHASE_STEPS):
            received, error = receiver.phase(g, legs, way, clock[0])
            seen = frequency(spatial(g, legs, receiver.velocity(clock)), way)[0]
            step = (sent - received + terms.sum()) / seen
            clock = (clock + step).clip(0, receiver.age)
        # If she is not quite in the direction n, light takes longer by |dx| - n.dx.
        dx = spatial(g, legs, receiver.event(clock) - link.home[flash])[0]
        distance = np.linalg.norm(dx)
        aside = np.square(dx - distance * way).sum() / (2 * distance)
        own = abs(step) + (aside + _STORED * (np.abs(terms).sum() + sent + received)) / seen
        ratio = seen / frequency(spatial(g, legs, link.u[flash]), way)[0]
        if own + (inherited + error) / seen < numbers[1:3, i].sum():
            numbers[:, i] = clock[0], own, (inherited + error) / seen, ratio
    return replace(
        found, **dict(zip(("clock", "error", "inherited", "ratio"), numbers, strict=True))
    )


def doppler(link: Link, flash: Array, q: Array) -> Array:
    """The frequency ratio where the twins are at one event, as the limit of the flashes before:
    e^w for a relative rapidity w. Where a flight starts there, it is that of those after."""
    receiver, clock = link.receiver, link.receiver.at(q).clock
    x, own, frame = link.turned(flash, link.home[flash], link.u[flash])
    there, u, _ = link.turned(flash, receiver.event(clock), receiver.velocity(clock), frame)
    if link.optics.axes:
        weights = link.target(flash, q).weights
        (u,) = _pulled(link, x, link.embedded(flash, there, u)[1][None], weights)
    g = link.g[flash]
    a, b = (spatial(g, tetrads(g, own), v) for v in (own, u))
    # The hyperbolic law of haversines, which keeps its digits at any speed.
    sinh = np.linalg.norm([a, b], axis=-1)
    first, second = np.nan_to_num([a, b] / sinh[..., None])
    apart = np.sinh(np.subtract(*np.arcsinh(sinh)) / 2) ** 2
    apart += sinh.prod(axis=0) * ((first - second) ** 2).sum(axis=1) / 4
    parting = (link.sent[flash] <= 0) | (clock <= receiver.last_reading - receiver.age)
    return np.exp(np.where(parting, -2, 2) * np.arcsinh(np.sqrt(apart)))
