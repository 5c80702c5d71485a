"""Lambert's W as a single operation for bounds.

Bounds taken step by step through its iteration are far too wide near the branch point, where
Kruskal's chart has its singularity. W is increasing, so its values at two ends bound it exactly.
"""

import math
from functools import cache

import casadi as ca
import numpy as np

from twinopt.numerics import graph
from twinopt.numerics.intervals import INTERVALS, Interval
from twinopt.numerics.kernel import EPSILON, Kernel
from twinopt.numerics.special import lambert_w

OP_LAMBERT = ca.OP_ERFINV
"""CasADi has no W. This operation, which no config can use, stands for it in `folded` formulas."""

_ROUNDING = 16 * EPSILON  # of z and of W, in the iteration


def _argument(node: ca.SX, operands: list[ca.SX]) -> ca.SX | None:
    """z, if the node is the z + 1/e of `lambert_w`."""
    if node.op() in (ca.OP_ADD, ca.OP_SUB):
        for constant, other in (operands, operands[::-1]):
            if constant.is_constant() and float(constant) == 1 / math.e:
                return other if node.is_op(ca.OP_ADD) else -other
    return None


def folded(formulas: ca.SX) -> ca.SX:
    """A column with each `lambert_w` in it replaced by OP_LAMBERT."""
    nodes = graph.nodes(ca.vertsplit(ca.densify(formulas)))
    arguments = [z for node in nodes if (z := _argument(*node)) is not None]
    if not arguments:
        return formulas
    count = len(arguments)
    shared = ca.cse(ca.vertcat(*map(lambert_w, arguments), *arguments, ca.densify(formulas)))
    known = {shared[k].element_hash(): ca.erfinv(shared[count + k]) for k in range(count)}
    return graph.rewritten(shared[2 * count :], lambda node: known.get(node.element_hash()))


@cache
def _kernel() -> Kernel:
    z = ca.SX.sym("z")
    return Kernel([z], [lambert_w(z)])


def bounds(z: Interval) -> Interval:
    z = z * Interval(1 - _ROUNDING, 1 + _ROUNDING)
    lo, hi = (_kernel()(end[..., None])[0][..., 0] for end in (z.lo, z.hi))
    flags = INTERVALS.operations[ca.OP_SQRT](z + 1 / math.e).flags
    w = Interval(np.fmax(lo, -1), np.where(np.isnan(hi), np.inf, hi), flags)
    return w + Interval(-_ROUNDING, _ROUNDING) * (1 + w.magnitude)


def slope(w: Interval) -> Interval:
    """dW/dz = exp(-W)/(1 + W)."""
    operations = INTERVALS.operations
    return operations[ca.OP_DIV](operations[ca.OP_EXP](-w), w + 1.0)
