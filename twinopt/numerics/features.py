"""Where an expression may have a kink, a jump or a narrow pulse, read from its graph."""

import casadi as ca
import numpy as np

from twinopt.numerics.kernel import column, depends

# Functions that can hide a narrow pulse or step between any two samples.
PULSES = (ca.OP_EXP, ca.OP_TANH, ca.OP_ERF, ca.OP_ATAN, ca.OP_COSH, ca.OP_SINH)
POLES = (ca.OP_DIV, ca.OP_INV, ca.OP_CONSTPOW, ca.OP_POW, ca.OP_SQRT)


def _operations(expression: ca.SX, variables: ca.SX, wanted: tuple[int, ...]) -> list[ca.SX]:
    pending, seen, found = list(expression.nonzeros()), set(), []
    while pending:
        node = pending.pop()
        if node.element_hash() not in seen:
            seen.add(node.element_hash())
            pending += [node.dep(i) for i in range(node.n_dep())]
            if node.op() in wanted and depends(ca.SX(node), variables):
                found.append(ca.SX(node))
    return found


def kinks_of(expression: ca.SX, variables: ca.SX) -> ca.SX:
    """Functions that change sign wherever the expression may have a kink or a jump."""
    switches = {
        ca.OP_FABS: lambda node: node.dep(0),
        ca.OP_SIGN: lambda node: node.dep(0),
        ca.OP_ATAN2: lambda node: node.dep(0),
        ca.OP_FMIN: lambda node: node.dep(0) - node.dep(1),
        ca.OP_FMAX: lambda node: node.dep(0) - node.dep(1),
        ca.OP_FLOOR: lambda node: ca.sin(np.pi * node.dep(0)),
        ca.OP_CEIL: lambda node: ca.sin(np.pi * node.dep(0)),
    }
    return column([switches[n.op()](n) for n in _operations(expression, variables, (*switches,))])


def features_of(expression: ca.SX, variables: ca.SX, kinds: tuple[int, ...]) -> ca.SX:
    """Functions that come nearest to zero wherever the expression may change sharply."""
    nodes = _operations(expression, variables, kinds)
    arguments = [node.dep(int(node.op() == ca.OP_DIV)) for node in nodes]
    return column([argument for argument in arguments if depends(argument, variables)])
