"""What a solver hands to the verifier: paths in the user's chart, and what it claims of them."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field

from twinopt.numerics.kernel import Array
from twinopt.spacetime.metric import Spacetime

COARSE, FINE = 6, 8
"""A path is solved at two degrees. The finer is reported; their difference is its error."""


@dataclass(frozen=True)
class State:
    """A path at K fractions xi of each of M intervals, in the user's chart.

    Vectors are contravariant, (M, K, n), and `dx` and `du` are derivatives by xi. They are those
    of the solver's polynomials, never the equations' right-hand sides, which they are checked
    against. `rate`, (M, K), is d tau/d xi, and NaN where the path is spacelike. For light, tau is
    an affine parameter, scaled to about unit frequency where it starts.
    """

    x: Array
    dx: Array
    u: Array
    du: Array
    a: Array
    thrust: Array  # (M, K, n - 1): a along the twin's own axes
    rate: Array
    noise: Array  # (M, K): the relative rounding in u and du, some 1e-16 at best


class Trajectory(ABC):
    """B paths, each a chain of intervals in which it is smooth. There are M intervals in all.

    How xi runs along an interval is the solver's affair: by time, by proper time or otherwise.
    A Trajectory lives on in a Worldline, so it must survive pickling: loose SX symbols do not.
    """

    spacetime: Spacetime  # the user's
    p: Array  # (B, k)

    @property
    @abstractmethod
    def counts(self) -> Array:
        """Shape (B,): each path's intervals. They are numbered on from path to path."""

    @abstractmethod
    def states(self, xi: Array, among: Array | None = None) -> State:
        """At xi, (K,) or (M, K), in every interval or in those numbered `among`, (M,)."""

    @abstractmethod
    def __getitem__(self, index: int) -> "Trajectory":
        """One path alone, which keeps no memory of the others alive."""


@dataclass(frozen=True)
class Kick:
    """An instant boost at the left edge of an interval, counted within its own path; the edge
    after the last interval is the end. The trajectory starts after a kick at the start, and ends
    before one at the end."""

    edge: int
    rapidity: float


@dataclass(frozen=True)
class Condition:
    """A measured `value` that must not exceed its `bound`, or the row fails with `message`.
    `reason` is a code of `verify.outcome.Reason`."""

    value: float
    bound: float
    reason: str
    message: str


@dataclass(frozen=True)
class Claims:
    """What only some kinds of path have.

    `passages` holds the edge at which each waypoint is passed. `conditions` are the checks of
    one kind of twin, such as those of optimality. `evidence` and `message` go into a solved row.
    """

    kicks: tuple[Kick, ...] = ()
    passages: tuple[int, ...] = ()
    switch_times: tuple[float, ...] | None = None
    conditions: tuple[Condition, ...] = ()
    evidence: Mapping[str, float] | None = None
    message: str | None = None
    peak_acceleration: float | None = None  # if known exactly
    objective_error: float = 0.0  # what the two degrees' difference does not show
    family: bool | None = None  # of an optimum: others beside it are as good


@dataclass(frozen=True, eq=False)
class Candidate:
    """B paths for the B members of a Problem. Nothing in it is believed until it is verified.

    `rough`, (B, 3), holds the proper time, lag and fuel of a second, coarser solution, and
    `rough_end`, (B, n), its last event, where that is not given. `rounding`, (B,), is the part
    of the proper time's error that no finer mesh would remove. `turns`, (B, n), is the winding,
    where the solver chose it. `reduced` marks paths that were found by assuming a symmetry.

    A flight to a singularity stops just short. Then `beyond`, (B, 3), is what is left of the
    proper time, lag and fuel, and `end`, (B, n), the last event; their errors are in the above.
    """

    trajectory: Trajectory
    rough: Array
    rounding: Array
    rough_end: Array | None = None
    end: Array | None = None
    beyond: Array | float = 0.0
    turns: Array | None = None
    reduced: bool = False
    claims: Mapping[int, Claims] = field(default_factory=dict)  # by path
