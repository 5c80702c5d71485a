"""What a solver hands to the verifier: paths in the user's chart, and what it claims of them."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Protocol

from twinopt.numerics.kernel import Array
from twinopt.problem.problem import Mission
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

    The solver chooses how xi runs along an interval: by time, by proper time or otherwise.
    A Worldline stores its Trajectory, so it must be picklable, which loose SX symbols are not.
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
        """One path alone, which holds no reference to the others' arrays."""


@dataclass(frozen=True)
class Kick:
    """An instant boost at the left edge of an interval, counted within its own path; the edge
    after the last interval is the end. The trajectory starts after a kick at the start, and ends
    before one at the end."""

    edge: int
    rapidity: float


@dataclass(frozen=True, eq=False)
class SecondVariation:
    """A discretised problem near its solution, in a basis of the k steps that keep every active
    constraint satisfied to first order. Each step has unit mean square in the scaled variables.

    `hessian`, (k, k), is the Lagrangian's Hessian in that basis. `displacements`, (P, k), is how
    each step moves the events of the mesh, weighted so that a column's squared length is their
    mean squared displacement times the scaled change that the engine can make.
    `least_switching` is the scaled size of the switching function on that arc, among those whose
    throttle the Hessian leaves undecided, where it stays nearest to zero.
    """

    hessian: Array
    displacements: Array
    least_switching: float


class Discretisation(Protocol):
    """An optimum on one mesh. Its second variation is costly, so it is computed on request."""

    @property
    def problem(self) -> Mission: ...

    @property
    def cost(self) -> float:
        """The objective, signed so that less is better. A coordinate is counted from the start."""

    @property
    def cost_scale(self) -> float:
        """The unit in which the Lagrangian counts the objective."""

    def second_variation(self) -> SecondVariation: ...


@dataclass(frozen=True, eq=False)
class Certificate:
    """The data from which the verifier can tell that a flight is a local optimum.

    `primer`, (M, FINE, n - 1), is the primer vector at each interval's Gauss nodes: what a unit of
    fuel would gain the objective, spent along each axis. The multipliers are what a unit more of
    `max_fuel` and of `max_proper_time` would gain it.

    The axes are the twin's own, unless `axes` gives others that stay smooth past a pole. It takes
    xi, (K,), to the matrices, (M, K, n - 1, n - 1), whose columns hold those axes along the twin's
    own, and to their derivatives by xi. `meshes` holds the flight on ever finer meshes, for the
    second-order test. A geodesic needs none of these: its primer vector is zero.
    """

    primer: Array | float = 0.0
    fuel_multiplier: float = 0.0
    age_multiplier: float = 0.0
    axes: Callable[[Array], list[Array]] | None = None
    meshes: tuple[Discretisation, ...] = ()


@dataclass(frozen=True)
class Claims:
    """What only some kinds of path have. The problem decides which of it the verifier demands.

    `passages` holds the edge at which each waypoint is passed, and `legs` the edge at which each
    leg begins. `switch_times`, `message` and an optimum's `arcs` only describe the path, and go
    into a solved row. An optimum's `message` says what was searched.
    """

    kicks: tuple[Kick, ...] = ()
    passages: tuple[int, ...] = ()
    legs: tuple[int, ...] = ()
    certificate: Certificate | None = None
    switch_times: tuple[float, ...] | None = None
    message: str | None = None
    arcs: str | None = None
    objective_error: float = 0.0  # what the two degrees' difference does not show


@dataclass(frozen=True, eq=False)
class Candidate:
    """B paths for the B members of a Problem. Nothing in it is reported until it is verified.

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
