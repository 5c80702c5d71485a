"""Cold starts: the solutions of one route's equations, found with no guess from the user."""

from collections.abc import Iterable

import numpy as np

from twinopt.guess import shooting, variational
from twinopt.guess.homotopy import from_short_trip
from twinopt.numerics.curve import Curve
from twinopt.numerics.newton import newton
from twinopt.problem.reduced import ReducedProblem
from twinopt.solvers.refine import NOT_CONVERGED, Attempt, outline, refine

_SAME_GUESS = 2e-3  # in units of the route's scale
_SAME_PATH = 1e-5
_OVERWOUND = (
    "the connecting curve is spacelike: every search for a path that goes this far round ended "
    "faster than light; allow more time, or fewer turns"
)


class Search:
    """Refines guesses for one route, and keeps each distinct result once."""

    def __init__(self, route: ReducedProblem) -> None:
        self.route = route
        self.attempts: list[Attempt] = []
        self.peaks: list[variational.Peak] = []
        self._tried: list[np.ndarray] = []
        self._found: list[np.ndarray] = []

    @property
    def timelike(self) -> list[Attempt]:
        return [attempt for attempt in self.attempts if attempt.proper_time]

    @property
    def best(self) -> Attempt:
        """The longest timelike solution; failing that, the most telling failure."""
        best = max(
            self.attempts,
            key=lambda a: (a.proper_time, a.status == "no_path", a.message != NOT_CONVERGED),
            default=Attempt(self.route, "failed", NOT_CONVERGED),
        )
        if best.audit is None and self.overwound:
            return Attempt(self.route, "no_path", _OVERWOUND)
        return best

    @property
    def overwound(self) -> bool:
        """Whether the route goes the long way round, and even its best paths outrun light by far
        more than a polygon's error."""
        route = self.route
        far = (route.periods > 0) & (np.abs(route.target[0]) > route.periods / 2)
        ages = [peak.ageing for peak in self.peaks]
        return bool(far.any() and max(ages, default=0) < -route.duration[0])

    @property
    def unsettled(self) -> bool:
        """Whether climbing may have missed the longest geodesic."""
        doubtful = [peak for peak in self.peaks if peak.saddle or not peak.reached]
        return not self.timelike or any(peak.ageing > 0 for peak in doubtful)

    def inherit(self, other: "Search") -> None:
        """Pass over what a search with more coordinates held has found already."""
        curves = [self.route.adopt(a.fine, other.route) for a in other.attempts if a.fine]
        self._found += [outline(curve) for curve in curves]

    def consider(self, guesses: Iterable[Curve]) -> None:
        for guess in guesses:
            shape = outline(guess)
            if any(np.abs(shape - old).max() < _SAME_GUESS for old in self._tried + self._found):
                continue
            self._tried.append(shape)
            attempt = refine(self.route, guess)
            if attempt.fine:
                shape = outline(attempt.fine)
                if any(np.abs(shape - old).max() < _SAME_PATH for old in self._found):
                    continue
                self._found.append(shape)
            self.attempts.append(attempt)

    def climb(self) -> None:
        """Try the peaks of ageing. This is for free fall."""
        self.peaks = variational.peaks(self.route)
        self.consider(peak.curve for peak in self.peaks if peak.reached)

    def bend(self) -> None:
        """Try wherever Newton's method leads from many bends of the straight line."""
        route, s = self.route, np.linspace(0, 1, variational.segments(self.route) + 1)
        guesses = Curve.through(s, variational.bends(route, s, wide=True)).on(s[::3], 4)
        q, end = (np.repeat(v, len(guesses.z), axis=0) for v in (route.q, route.target))
        curves, size = newton(route.equations.system, guesses, q, end, damped=True, aim=1e-8)
        nodes, y, w, _ = curves.local()
        rate2 = route.equations.clock(nodes, y, w, route.q[0])[0]
        margins = route.equations.checks(nodes, y, w, route.q[0])[2]
        sound = (size < 1e-5) & (margins > 0).all(axis=(1, 2, 3))
        timelike = (rate2 > 0).mean(axis=(1, 2, 3)) > 0.8
        self.consider(curves[i : i + 1] for i in np.flatnonzero(sound & timelike))
        if not any(attempt.audit for attempt in self.attempts):
            self.consider([curves[i : i + 1] for i in np.flatnonzero(sound)[:1]] or [guesses[:1]])

    def widen(self) -> None:
        self.bend()
        self.consider(curve for curve, _ in shooting.shots(self.route, any_winding=False))
        if not self.timelike:
            self.draw_out()

    def draw_out(self) -> None:
        """Try the path that grows from a short trip. It copes with scales far apart."""
        if curve := from_short_trip(self.route):
            self.consider([curve])
