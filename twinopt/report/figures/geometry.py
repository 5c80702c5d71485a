"""What a picture needs to know of a spacetime, all of it read from the metric.

That is which coordinates are angles, where the horizons and throats lie, and the shape of space.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from twinopt.numerics.kernel import Array, depends
from twinopt.spacetime.metric import Spacetime

HORIZON, THROAT, ERGOSURFACE = "horizon", "throat", "ergosurface"


@dataclass(frozen=True)
class Roles:
    """The indices of the coordinates that a picture treats as polar. All are None if none are."""

    azimuth: int | None = None
    polar: int | None = None
    radius: int | None = None
    height: int | None = None


def roles_of(spacetime: Spacetime, x: Array, p: Array) -> Roles:
    """The azimuth is periodic; its circles close at both ends of the polar angle, and change
    size with the radius."""
    if not spacetime.periodic or (phi := spacetime.periodic[-1]) == 0:
        return Roles()
    others = [i for i in range(1, spacetime.dimension) if i != phi]
    sizing = [i for i in others if depends(spacetime.g[phi, phi], spacetime.x[i])]

    def is_polar(i: int) -> bool:
        probes = np.tile(x, (3, 1))
        probes[:, i] = np.pi / 2, 1e-6, np.pi - 1e-6
        equator, *poles = spacetime.metric(probes, p)[:, phi, phi]
        return bool(np.abs(poles).max() < 1e-9 * equator)

    polar = next((i for i in reversed(sizing) if is_polar(i)), None)
    radius = next((i for i in sizing if i != polar), None)
    if polar is None and radius is None:
        return Roles()
    return Roles(phi, polar, radius, next((i for i in others if i not in (polar, radius)), None))


def _minima(f: Callable[[Array], Array], grid: Array) -> list[tuple[float, float]]:
    """Each local minimum's place, and its depth as a share of the values around it."""
    values = f(grid)
    before, here, after = values[:-2], values[1:-1], values[2:]
    # The margin passes over the ripple that rounding leaves on a constant.
    dips = (here < before) & (here <= after) & (here < (1 - 1e-10) * np.maximum(before, after))
    found = []
    for i in np.flatnonzero(dips & np.isfinite(before + after))[:6]:
        low, high = grid[i], grid[i + 2]
        for _ in range(7):
            zoomed = np.linspace(low, high, 32)
            heights = np.nan_to_num(f(zoomed), nan=np.inf)
            best = int(heights.argmin())
            low, high = zoomed[max(best - 1, 0)], zoomed[min(best + 1, 31)]
        place = zoomed[best] if abs(zoomed[best]) > 1e-4 * (grid[i + 2] - grid[i]) else 0.0
        found.append((float(place), float(heights[best] / max(before[i], after[i]))))
    return found


@dataclass(frozen=True)
class Landmark:
    """A surface at one value of a coordinate. `hidden` is the side, -1 or 1, that it hides."""

    kind: str
    place: float
    hidden: int = 0


@dataclass(frozen=True, eq=False)
class Ray:
    """The metric along one coordinate, from an event moved onto the equator."""

    spacetime: Spacetime
    roles: Roles
    index: int
    event: Array
    p: Array

    def events(self, values: Array) -> Array:
        x = np.tile(self.event, (len(values), 1))
        if self.roles.polar:
            x[:, self.roles.polar] = np.pi / 2
        x[:, self.index] = values
        return x

    def _volume(self, values: Array, indices: list[int]) -> Array:
        g = self.spacetime.metric(self.events(values), self.p)
        return np.linalg.det(g[:, indices][:, :, indices])

    @property
    def _across(self) -> list[int]:
        return [i for i in range(1, self.spacetime.dimension) if i != self.index]

    def area(self, values: Array) -> Array:
        return self._volume(values, self._across)

    def lapse(self, values: Array) -> Array:
        """Positive where a twin can stay at this value of the coordinate; zero at a horizon."""
        return -self._volume(values, [0, *self._across]) / self.area(values)

    def stretch(self, values: Array) -> Array:
        """1/g^rr: the squared distance between neighbouring values, whatever the time slicing."""
        every = list(range(self.spacetime.dimension))
        return self._volume(values, every) / self._volume(values, [0, *self._across])

    def circle(self, values: Array) -> Array:
        """The circumference over 2 pi."""
        assert self.roles.azimuth
        period = self.spacetime.periods(self.p)[self.roles.azimuth]
        return np.sqrt(self._volume(values, [self.roles.azimuth])) * period / (2 * np.pi)

    def landmarks(self, low: float, high: float) -> list[Landmark]:
        """Those between two values. Of what a horizon hides from the event, nothing is listed."""
        size, radial = max(abs(low), abs(high)), self.index == self.roles.radius
        shares = np.geomspace(1e-3, 1, 500)
        grid = np.concatenate([np.linspace(low, high, 500), size * shares, -size * shares])
        grid = np.unique(grid[(low <= grid) & (grid <= high)])

        def zeros(f: Callable[[Array], Array]) -> list[float]:
            return [x for x, depth in _minima(lambda v: np.abs(f(v)), grid) if depth < 1e-6]

        def sides(f: Callable[[Array], Array], place: float) -> Array:
            return f(place + np.array([-1, 1]) * 1e-5 * (abs(place) or size))

        found, here = [], self.event[self.index]
        for place in zeros(self.lapse):
            below, above = sides(self.lapse, place)
            side = -1 if below < 0 < above else 1 if above < 0 < below else np.sign(place - here)
            found.append(Landmark(HORIZON, place, int(side)))
        if radial:
            necks = [x for x, depth in _minima(self.area, grid) if depth > 1e-3]
            # A chart may also stop at its throat, where the radius turns round.
            ends = zeros(lambda values: 1 / self.stretch(values))
            others = [Landmark(THROAT, x) for x in necks] + [Landmark(THROAT, x, -1) for x in ends]
            others += [Landmark(ERGOSURFACE, x) for x in zeros(lambda v: self._volume(v, [0]))]
            for mark in others:
                if all(abs(mark.place - known.place) > 1e-5 * size for known in found):
                    found.append(mark)
        boundaries = [m for m in found if m.hidden and (m.place - here) * m.hidden > 0]
        return [
            mark
            for mark in found
            if not any(
                (mark.place - boundary.place) * boundary.hidden > 0 for boundary in boundaries
            )
            and (sides(self._inside, mark.place).any())
        ]

    def _inside(self, values: Array) -> Array:
        return self.spacetime.margins(self.events(values), self.p).min(axis=1, initial=1) > 0

    def embedding(self, low: float, high: float) -> tuple[Array, Array, Array]:
        """The equatorial plane as a surface of revolution in flat space: the coordinate, the
        distance from the axis and the height. It stops where the plane has no such shape."""
        # Cosine spacing resolves the vertical tangent at a horizon.
        values = low + (high - low) * (1 - np.cos(np.linspace(0, np.pi, 401))) / 2
        circle = self.circle(values)
        run = self.stretch((values[1:] + values[:-1]) / 2) * np.diff(values) ** 2
        rise = run - np.diff(circle) ** 2
        fits = np.flatnonzero((run > 0) & (rise > -1e-3 * run))
        longest = max(np.split(fits, np.flatnonzero(np.diff(fits) > 1) + 1), key=len)
        steps = np.sqrt(np.where(rise > 1e-8 * run, rise, 0)[longest])
        nodes = np.append(longest, longest[-1:] + 1)
        return values[nodes], circle[nodes], np.append(0, np.cumsum(steps))[: len(nodes)]
