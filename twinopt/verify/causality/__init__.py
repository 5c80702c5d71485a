"""The only place that says `no_path`, for twins, optima and light alike.

`light_cone` asks whether light could join two events, by the bounds of `fronts` and `surfaces`.
`mission` adds waypoints, keep constraints and the engine's reach. docs/method.md says what a
proof assumes, and what a search covers.
"""

from twinopt.verify.causality.claims import Obstruction
from twinopt.verify.causality.light_cone import (
    between,
    by_search,
    obstruction,
    out_of_order,
    paths_of,
    places_to_search,
    winds_round_a_pole,
)
from twinopt.verify.causality.mission import ruled_out
from twinopt.verify.causality.trip import Paths, events_box, exact_sphere

__all__ = [
    "Obstruction",
    "Paths",
    "between",
    "by_search",
    "events_box",
    "exact_sphere",
    "obstruction",
    "out_of_order",
    "paths_of",
    "places_to_search",
    "ruled_out",
    "winds_round_a_pole",
]
