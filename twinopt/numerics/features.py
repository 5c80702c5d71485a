"""Where an expression may have a kink, a jump or a narrow pulse, read from its graph.

Solvers place their edges and limit their steps by these. The lists of functions are not complete,
so no claim may rest on them: `numerics.variation` has the bounds that hold for any formula.
"""

import casadi as ca
import numpy as np

from twinopt.numerics.kernel import column, depends

# Functions that can hide a narrow pulse or step between any two samples.
PULSES = (ca.OP_EXP, ca.OP_TANH, ca.OP_ERF, ca.OP_ATAN, ca.OP_COSH, ca.OP_SINH)
POLES = (ca.OP_DIV, ca.OP_INV, ca.OP_CONSTPOW, ca.OP_POW, ca.OP_SQRT, ca.OP_LOG)
_STEEP = 100  # a higher power, as in cos(t)^1000, is a pulse too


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
    distinct = {argument.element_hash(): argument for argument in arguments}.values()
    return column([argument for argument in distinct if depends(argument, variables)])


def pulses_of(expression: ca.SX, variables: ca.SX) -> ca.SX:
    """Functions on whose own scale of one, about zero, the expression may rise and fall."""
    powers = _operations(expression, variables, (ca.OP_POW, ca.OP_CONSTPOW))
    steep = [n for n in powers if not (n.dep(1).is_constant() and abs(float(n.dep(1))) < _STEEP)]
    exponents = [n.dep(1) * ca.log(ca.fabs(n.dep(0))) for n in steep if n.dep(1).is_constant()]
    exponents += [n.dep(1) for n in steep if depends(n.dep(1), variables)]
    return ca.vertcat(features_of(expression, variables, PULSES), *exponents)


def poles_of(expression: ca.SX, variables: ca.SX) -> ca.SX:
    """Functions at whose zeros the expression, or its slope, may be infinite."""
    tangents = features_of(expression, variables, (ca.OP_TAN,))
    return ca.vertcat(features_of(expression, variables, POLES), ca.cos(tangents))
