"""Why there is no path, and on what basis that is said."""

from dataclasses import dataclass, replace

from twinopt.problem.outcome import Basis, Outcome, Reason
from twinopt.verify.causality.trip import Paths

_SEARCHED = (
    "That is not proved: the quickest light was sought from many bends of the straight line, and "
    "through each place where bounds on the metric show light to be fastest"
)
_IN_PLANE_ONLY = "That is proved for paths in the plane; off it, none was found"


@dataclass(frozen=True)
class Obstruction:
    """`paths` tells which paths it rules out."""

    reason: Reason
    message: str
    basis: Basis = "proof"
    paths: Paths = Paths.ANY_WINDING

    def outcome(self, winding: int | None = None) -> Outcome:
        return Outcome(self.reason, self.message, winding=winding, basis=self.basis)

    def by_search(self, why: str = _SEARCHED) -> "Obstruction":
        if self.basis == "search":
            return self
        return replace(self, message=f"{self.message}. {why}", basis="search")

    def off_the_plane(self) -> "Obstruction":
        """For a twin whom no symmetry is known to hold in the plane of her events."""
        return self.by_search(_IN_PLANE_ONLY) if self.paths is Paths.IN_PLANE else self


def too_late(paths: Paths, is_wound: bool) -> Obstruction:
    """`is_wound` tells whether a given winding takes the twin the long way round."""
    cause = f"even light could not {'go so far round' if is_wound else 'get there'} in time"
    cause += ", within the plane of the events" * (paths is Paths.IN_PLANE)
    remedy = "allow more time" + ", or take a shorter way round" * is_wound
    message = f"{cause}, so every way there is spacelike or lightlike somewhere; {remedy}"
    return Obstruction(Reason.SPACELIKE, message, paths=paths)


def behind_horizon(name: str, sense: int, value: float | None) -> Obstruction:
    """Where the coordinate of that `name` can change only in the `sense`, up to some `value`."""
    trend = f"{name} can only {'rise' if sense > 0 else 'fall'}"
    if value is None:
        cause = f"both events are behind a horizon, where {trend}"
    else:
        cause = f"nothing leaves the horizon at {name} = {value:.6g}: behind it, {trend}"
    return Obstruction(Reason.HORIZON, f"{cause}; move the events")
