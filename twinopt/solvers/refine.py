"""Solve, estimate, refine: from a guess to one checked path, or to the reason there is none."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from twinopt.numerics import mesh, roots
from twinopt.numerics.curve import Curve
from twinopt.numerics.kernel import Array
from twinopt.numerics.newton import ACCEPTED, largest, newton, residual
from twinopt.problem.equations import Equations
from twinopt.problem.reduced import ReducedProblem
from twinopt.verify.error_estimate import COARSE, FINE, Audit, audit, excess_of
from twinopt.verify.outcome import Status

MAX_INTERVALS = 1000
MAX_PASSES = 40
_SMALL = 1000  # unknowns; on more, IPOPT takes seconds to fail where Newton has
_AROUND = np.concatenate([[0], *[sign * 10.0 ** -np.arange(2, 9) for sign in (-1, 1)]])
_COMPARED_AT = np.linspace(0.03, 0.97, 17)

NOT_CONVERGED = (
    "no solution of the equations was found, and there may be none; try another winding, "
    "events closer together or a weaker acceleration"
)


@dataclass(frozen=True, eq=False)
class Attempt:
    """One solution of a route's equations, or a failure to reach one."""

    route: ReducedProblem
    status: Status
    message: str | None = None
    coarse: Curve | None = None
    fine: Curve | None = None
    audit: Audit | None = None
    breaks: Array | None = None

    @property
    def proper_time(self) -> float:
        return float(self.audit.proper_time[0]) if self.audit and self.audit.timelike[0] else 0.0


def outline(curve: Curve) -> Array:
    """y at a few fixed times, by which paths on different meshes are compared."""
    return curve.at(_COMPARED_AT)[0]


def correct(route: ReducedProblem, guess: Curve, cold: bool = False) -> tuple[Curve, Array]:
    """Solutions near the guesses, and their residuals. Cold starts go to IPOPT."""
    system, q, end = route.equations.system, route.q, route.target
    if not (cold or route.problem.ipopt_only):
        return newton(system, guess, q, end)
    z = [system.solve(guess[i], q[i], end[i]).z for i in range(len(q))]
    curve = Curve(guess.edges, np.array(z))
    return curve, residual(system, curve, q, end).size


def _solve(route: ReducedProblem, guess: Curve, cold: bool) -> tuple[Curve, Array]:
    curve, size = correct(route, guess, cold)
    if size[0] <= ACCEPTED:
        return curve, size
    # IPOPT cannot step where the Jacobian is singular, as it is within a family of solutions.
    curve, size = newton(route.equations.system, guess, route.q, route.target, damped=True)
    if size[0] <= 1e-5 or cold or route.problem.ipopt_only or guess.z.size > _SMALL:
        return curve, size
    return correct(route, guess, cold=True)


def _along(route: ReducedProblem, curve: Curve, which: int) -> roots.Along:
    return lambda s: route.equations.landmarks(s[:, None], *curve[0].at(s)[:2], route.q[0])[which]


def _kinks(along: roots.Along, edges: Array) -> Array:
    return roots.zeros(along, roots.with_dips(along, mesh.survey(edges)))


@lru_cache(maxsize=16)
def _timed_kinks(equations: Equations, q: tuple[float, ...]) -> Array:
    return _kinks(lambda s: equations.landmarks(s[:, None], [0], [0], q)[0], np.array([0.0, 1.0]))


def kinks_along(route: ReducedProblem, curve: Curve) -> Array:
    """Where the equations along the curve have a kink or a jump."""
    if route.equations.kinks_are_timed:
        return _timed_kinks(route.equations, tuple(route.q[0].tolist()))
    return _kinks(_along(route, curve, 0), curve.edges)


def _close_look(route: ReducedProblem, fine: Curve, breaks: Array) -> tuple[Array, bool]:
    """Each interval's excess, and whether the path is inside the domain, from a dense survey
    and from points at every scale around each place where something changes sharply."""
    grid = mesh.survey(fine.edges)
    sharp = roots.dips(_along(route, fine, 1), grid)
    s = np.concatenate([grid, (sharp[:, None] + _AROUND).ravel()])
    s = s[(s > 1e-9) & (s < 1 - 1e-9) & (roots.gap(s, breaks) > 1e-9)]
    y, w, a = fine[0].at(s)
    force, _, margins, _ = route.equations.checks(s[:, None], y, w, route.q[0])
    miss = np.zeros(len(fine.widths))
    np.maximum.at(miss, fine.locate(s)[0], np.nan_to_num(np.abs(a - force), nan=np.inf).max(axis=1))
    # The defect peaks at an interval's ends, at about four times its size further in.
    return excess_of(route, fine, miss[None] / 4)[0], bool((margins > 0).all())


def refine(
    route: ReducedProblem, guess: Curve, cold: bool = True, breaks: Array | None = None
) -> Attempt:
    """`guess` holds one curve. `breaks` are those of its edges that stand at kinks."""
    breaks = np.empty(0) if breaks is None else breaks
    edges, found, outside, stalls = guess.edges, kinks_along(route, guess), 0, 0
    for _ in range(MAX_PASSES):
        if len(edges) + len(found) > MAX_INTERVALS:
            break
        edges, breaks = mesh.with_breaks(edges, found, breaks), found
        coarse, size = _solve(route, guess.on(edges, COARSE), cold)
        fine, fine_size = (
            (coarse, size) if size[0] > 1e-5 else _solve(route, coarse.on(edges, FINE), False)
        )
        if max(size[0], fine_size[0]) > ACCEPTED:
            # Where a family of paths joins the events, too coarse a mesh has no exact solution.
            stalls += 1
            if size[0] > 1e-5 or stalls > 2:
                return Attempt(route, "failed", NOT_CONVERGED)
            guess, edges = coarse, mesh.halved(edges)
            continue
        guess, cold = fine, False
        checked = audit(route, coarse, fine, np.maximum(size, fine_size))
        if (
            not checked.spacelike[0]
            and checked.rounding > route.problem.tolerance * checked.proper_time / 4
        ):
            # Near the speed of light, even the last digits of the residual tell on proper time.
            (coarse, size), (fine, fine_size) = (
                newton(route.equations.system, curve, route.q, route.target, aim=0)
                for curve in (coarse, fine)
            )
            checked = audit(route, coarse, fine, np.maximum(size, fine_size))
        excess, inside = _close_look(route, fine, breaks)
        excess, inside = np.maximum(excess, checked.excess[0]), inside and checked.inside[0]
        found = kinks_along(route, fine)
        settled = len(found) == len(breaks) and (np.abs(found - breaks) < 1e-11).all()
        outside = 0 if inside else outside + 1
        if outside > 2 or largest(fine.z[..., 0])[0] > 1e6:
            return Attempt(route, "failed", NOT_CONVERGED if inside else _LEAVES)
        if (excess > 1).any():
            edges = mesh.split(edges, excess, FINE + 1)
        elif not settled:
            continue
        elif not checked.level[0]:
            return Attempt(route, "failed", ASYMMETRIC)
        elif not (checked.agreed[0] or checked.spacelike[0]):
            edges = mesh.split(edges, excess / excess.max() * 30 + (excess.max() < 1e-4) * 2, FINE)
        else:
            attempt = Attempt(route, *verdict(route, checked, 0), coarse, fine, checked, breaks)
            return (
                attempt
                if inside
                else replace(attempt, status="failed", message=_LEAVES, audit=None)
            )
        if np.diff(edges).min() < 1e-13:
            break
    return Attempt(route, "failed", _CAPPED)


_LEAVES = (
    "the only solution found leaves the metric's domain; try another winding, or a chart "
    "that covers more"
)
ASYMMETRIC = (
    "the metric seemed symmetric near the events, but is not along the path; move an event off "
    "the plane of symmetry, or leave out the metric's 'periodic'"
)
_CAPPED = (
    f"refinement reached its cap ({MAX_INTERVALS} intervals or {MAX_PASSES} passes) short of the "
    "tolerance; look for a singularity on the path or in the acceleration, or raise 'tolerance'"
)


def verdict(route: ReducedProblem, checked: Audit, index: int) -> tuple[Status, str | None]:
    """The status of a path whose mesh needs no more refining."""
    if checked.spacelike[index]:
        return "no_path", (
            "the connecting curve is spacelike or lightlike, with (d tau/dt)^2 at most "
            f"{checked.rate_squared[index]:.2g}, and no timelike one was found; allow more time"
        )
    tau, error = checked.proper_time[index], checked.error[index]
    if not checked.timelike[index]:
        return "failed", (
            "the curve found is lightlike, to rounding, along part of its length; "
            "allow more time, or weaken the acceleration"
        )
    if error > route.problem.tolerance * tau:
        return "failed", (
            f"rounding limits the proper time to {error / tau:.0e} of itself, as the path is so "
            "nearly lightlike or the coordinates so large; raise 'tolerance' above that"
        )
    return "solved", None
