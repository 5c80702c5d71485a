"""One leg as an initial-value problem in proper time.

The state is y = (x - origin, u_a, fuel), and the constants are q = (origin, the clock at s = 0,
the value of the coordinate to stop at, the tolerance, p, the numbers in the leg's formulas).
"""

from enum import IntEnum
from functools import partial
from typing import NamedTuple

import casadi as ca
import numpy as np

from twinopt.numerics import features, graph
from twinopt.numerics.integrate import Integrator
from twinopt.numerics.kernel import EPSILON, Array, Kernel, column, depends
from twinopt.problem.departure import OFF_ZERO
from twinopt.problem.problem import Launch, Leg
from twinopt.problem.scaling import lightspeed, velocity_scales
from twinopt.spacetime import motion
from twinopt.spacetime.axes import polar_angles, radii_of
from twinopt.spacetime.force import Force
from twinopt.spacetime.form import Form
from twinopt.spacetime.metric import Spacetime

MAX_ROUNDOFF = 1e-4
"""The relative rounding in a velocity at which a chart is of no more use."""


_ORDER = 14  # it takes a third of the steps of order 10; beyond it, only rounding grows
_NOISE_GAIN = 30  # the factor by which extrapolation magnifies rounding, however short the step
_ORDINARY_ROUNDOFF = 1e-8  # half a double's digits: less is no sign of a singularity
_LEAST_FUEL = 1e-6  # of rapidity: the scale of errors in the fuel, until more than this is used
_NO_FUEL = 1e-15  # a thrust that would use no more in all the time flown counts as zero
_NEGLIGIBLE = 1e-100  # a constant so small is there only to keep a denominator from zero
_WAVES = ca.OP_SIN, ca.OP_COS, ca.OP_TAN
_FAR_SIDE = np.pi - 0.01  # a polar angle so far from one pole is then measured from the other


class Event(IntEnum):
    """What stops an integration. Of two at one place, the first counts."""

    UNTIL = 0
    AXIS = 1
    EDGE = 2
    KINK = 3
    TURN = 4  # of a thrust through zero, or from one pole's side to the other's


class Probe(NamedTuple):
    """The equations at some states."""

    events: Array
    rates: Array  # of the events
    slope: Array
    velocity_scale: Array  # the scale of each u^a
    light: Array  # that scale at about the speed of light
    roundoff: Array  # the rounding in u^a, over that scale
    until_roundoff: Array  # the rounding in the margin of `until`
    boost: Array  # about the square of the Lorentz factor in the chart


def in_momentum(space: Spacetime, formula: ca.SX, lowered: ca.SX) -> ca.SX:
    """A user's formula, with its u^a written in terms of u_a."""
    return ca.substitute(formula, space.u, motion.solve(space.g, lowered))


def _shifted(space: Spacetime, formula: ca.SX, y: ca.SX, origin: ca.SX) -> ca.SX:
    """The formula at x = y + origin, without rounding that sum where it matters: a constant is
    taken from the origin first, and a polar angle's sine and cosine go by the addition theorem."""
    index = {x.element_hash(): k for k, x in enumerate(ca.vertsplit(space.x))}
    angles, variables = polar_angles(space), ca.vertcat(space.x, y, space.tau)

    def precise(node: ca.SX) -> ca.SX | None:
        if node.op() in (ca.OP_SIN, ca.OP_COS) and (
            (k := index.get(node.dep(0).element_hash())) in angles
        ):
            sine, cosine = ca.sin(origin[k]), ca.cos(origin[k])
            along, across = (sine, cosine) if node.is_op(ca.OP_SIN) else (cosine, -sine)
            return ca.cos(y[k]) * along + ca.sin(y[k]) * across
        for side in (0, 1) if node.op() in (ca.OP_ADD, ca.OP_SUB) else ():
            k = index.get(node.dep(side).element_hash())
            if k is not None and not depends(node.dep(1 - side), variables):
                sign = -1 if side and node.is_op(ca.OP_SUB) else 1
                return sign * y[k] + ca.substitute(node, space.x[k], origin[k])
        return None

    return ca.substitute(graph.rewritten(formula, precise), space.x, y[: space.dimension] + origin)


def _pulses(formulas: ca.SX, variables: ca.SX) -> ca.SX:
    """Functions near whose zeros, on a scale of one, a formula may rise and fall."""

    def finite(node: ca.SX) -> ca.SX | None:  # for b^n, n log|b| would be infinite at b = 0
        of_size = node.is_op(ca.OP_LOG) and node.dep(0).is_op(ca.OP_FABS)
        return (node.dep(0).dep(0) ** 2 - 1) / 2 if of_size else None

    return graph.rewritten(features.pulses_of(formulas, variables), finite)


def _lorentzians(formulas: ca.SX, variables: ca.SX) -> ca.SX:
    """z, for each part such as 1/(c + c z) that is large only where z is of order one or less."""
    found = []
    for pole in ca.vertsplit(features.poles_of(formulas, variables)):
        pending, fixed = [pole], ca.SX(0)
        while pending:
            term = pending.pop()
            if not depends(term, variables):
                fixed += term
            elif term.is_op(ca.OP_ADD) and len(pending) < ca.n_nodes(pole):
                pending += [term.dep(0), term.dep(1)]
        found.append(ca.if_else(ca.fabs(fixed) > _NEGLIGIBLE, pole / fixed, 0))
    return column([z for z in found if not z.is_zero()])


class LegEquations:
    """For all legs of one `form`, which is the thrust and then any margin of `until`. Without one,
    a leg may end when the `coordinate` of that index reaches a given value. `kinds` names each of
    the integrator's events."""

    def __init__(self, space: Spacetime, form: Form, coordinate: int | None) -> None:
        n, g, x, tau = space.dimension, space.g, space.x, space.tau
        s, y = ca.SX.sym("s"), ca.SX.sym("y", 2 * n + 1)
        origin, (clock, target, tolerance) = ca.SX.sym("o", n), ca.vertsplit(ca.SX.sym("q", 3))
        q = ca.vertcat(origin, clock, target, tolerance, form.constants(space))
        lowered = y[n : 2 * n]
        state = ca.vertcat(x, tau, lowered)

        def in_state(formula: ca.SX) -> ca.SX:
            return ca.substitute(_shifted(space, formula, y, origin), tau, s + clock)

        formulas = form.within(space)
        felt, stop = ca.sparsify(formulas[: n - 1, 0]), formulas[n - 1 :, 0]
        typed, free = ca.veccat(g, felt), ca.vertcat(x, space.u, tau)
        # Where a thrust passes through zero, the rate at which fuel is used has a kink.
        turning = column([tau * part for part in ca.vertsplit(felt) if depends(part, free)])
        watched = ca.vertcat(typed, stop)
        # A condition changes abruptly at its poles too, and where its roots become real.
        kinks = ca.vertcat(features.kinks_of(watched, free), features.poles_of(stop, free))
        narrow = ca.vertcat(_pulses(watched, free), _lorentzians(watched, free))
        # Conditions and switches are not in the error estimate, so a step could span a period.
        waves = ca.vertcat(stop, kinks, space.domain)
        narrow = ca.vertcat(ca.asinh(narrow), features.features_of(waves, free, _WAVES))
        felt, stop, kinks, turning, narrow = (
            in_momentum(space, part, lowered) for part in (felt, stop, kinks, turning, narrow)
        )
        if coordinate is not None:
            stop = ca.vertcat(1, -1) * (y[coordinate] - (target - origin[coordinate]))

        u, gravity = Force.of(space).in_proper_time(lowered)
        crossings, turns = [], []
        for axis in radii_of(space):
            k, closed = axis.coordinate, axis.coordinate in polar_angles(space)
            south = closed * (origin[k] == np.pi)
            # On the axis itself there is no centrifugal force; the origin lies just off it.
            gravity[k] *= 1 - (y[k] == 0) * (south + (origin[k] == OFF_ZERO))
            crossings.append(ca.if_else(south, y[k] - np.sin(np.pi), -y[k] - origin[k]))
            turns += [y[k] ** 2 - _FAR_SIDE**2] * closed
        push = ca.SX(n, 1) if felt.is_zero() else Force.of(space).thrust(lowered, felt)
        burning = ca.norm_2(ca.densify(felt))
        slope = ca.cse(in_state(ca.vertcat(u, gravity + push, burning)))
        # A flight stops just past each kink, so that it starts again on the new side.
        beyond = 2 * EPSILON * ca.fabs(ca.jacobian(kinks, state)) @ ca.fabs(state)
        kinks = ca.vertcat(kinks - beyond, -kinks - beyond)
        turning = ca.vertcat(turning - _NO_FUEL, -turning - _NO_FUEL, *turns)
        groups = [stop, column(crossings), -space.domain, kinks, turning]
        self.kinds = np.repeat(list(Event), [group.numel() for group in groups])
        events = in_state(ca.vertcat(*groups))

        velocity_scale, momentum = (in_state(part) for part in velocity_scales(g, lowered))
        noise = graph.rounding(slope, ca.vertcat(s, y))
        roundoff = ca.mmax(noise[:n] / velocity_scale)
        sizes = ca.vertcat(EPSILON * ca.fabs(y[:n]) / tolerance, momentum, y[-1] + _LEAST_FUEL)
        self.integrator = Integrator(
            s,
            y,
            q,
            slope,
            scale=sizes,
            scale_rate=ca.vertcat(velocity_scale, ca.SX(n + 1, 1))
            + _NOISE_GAIN * noise / tolerance,
            roundoff=ca.fmax(roundoff, _ORDINARY_ROUNDOFF),
            events=events,
            domain=MAX_ROUNDOFF - roundoff,
            monitors=in_state(narrow),
            projection=in_state(ca.vertcat(y[:n], motion.on_shell(g, lowered), y[-1])),
            order=_ORDER,
        )
        rates = ca.jtimes(events, ca.vertcat(s, y), ca.vertcat(1, slope))
        boost = in_state(ca.norm_inf(u * lowered))
        until_roundoff = ca.sum1(
            graph.rounding(events[: min(stop.numel(), 1), 0], ca.vertcat(s, y))
        )
        light = in_state(lightspeed(g))
        numbers = ca.vertcat(roundoff, until_roundoff, boost)
        self._probe = Kernel([s, y, q], [events, rates, slope, velocity_scale, light, numbers])

    def probe(self, s: Array, y: Array, q: Array) -> Probe:
        *vectors, numbers = self._probe(s[..., None], y, q)
        return Probe(*vectors, *np.moveaxis(numbers, -1, 0))


def leg_equations(problem: Launch, leg: Leg) -> tuple[LegEquations | None, Array]:
    """With the numbers in its formulas. A leg that is only a kick has no equations, and one with
    nothing at all coasts to the problem's end."""
    space, coordinate = problem.spacetime, None
    if leg.duration is None and leg.until is None:
        if leg.kick is not None:
            return None, np.empty(0)
        coordinate = int(np.isnan(problem.end[0]).argmin())
    until = [] if leg.until is None else [leg.until]
    form, numbers = Form.of(space, ca.vertcat(or_zero(space, leg.thrust), *until))
    build = partial(LegEquations, space, form, coordinate)
    return space.derived(("leg", form, coordinate), build), numbers


def or_zero(space: Spacetime, vector: ca.SX | None) -> ca.SX:
    """A leg's thrust or kick, which is zero if it has none."""
    return ca.SX(space.dimension - 1, 1) if vector is None else vector
