"""Walks over an expression's graph: rewriting its parts, and estimating its rounding."""

from collections.abc import Callable, Iterator
from functools import cache

import casadi as ca
import numpy as np

from twinopt.interrupts import checkpoint
from twinopt.numerics.kernel import EPSILON, column

_EXACT = (ca.OP_NEG, ca.OP_FABS, ca.OP_TWICE, ca.OP_FMIN, ca.OP_FMAX, ca.OP_IF_ELSE_ZERO)
_STEPWISE = (ca.OP_SIGN, ca.OP_FLOOR, ca.OP_CEIL, ca.OP_LT, ca.OP_LE, ca.OP_EQ, ca.OP_NE, ca.OP_NOT)


def nodes(entries: list[ca.SX]) -> Iterator[tuple[ca.SX, list[ca.SX]]]:
    """Each node once, after its operands and with them."""
    pending, seen = [(entry, False) for entry in entries], set()
    while pending:
        node, ready = pending.pop()
        if ready or node.element_hash() not in seen:
            operands = [node.dep(i) for i in range(node.n_dep())]
            if ready:
                checkpoint()  # a walk of a large metric's equations takes seconds
                yield node, operands
            else:
                seen.add(node.element_hash())
                pending += [(node, True), *((operand, False) for operand in operands)]


def _applied(op: int, operands: list[ca.SX]) -> ca.SX:
    return ca.SX.unary(op, *operands) if len(operands) == 1 else ca.SX.binary(op, *operands)


def rewritten(vector: ca.SX, rule: Callable[[ca.SX], ca.SX | None]) -> ca.SX:
    """A column with each node replaced by what `rule` makes of it, unless that is None."""
    entries, new = ca.vertsplit(ca.densify(vector)), dict[int, ca.SX]()
    for node, operands in nodes(entries):
        if (ruled := rule(node)) is not None:
            new[node.element_hash()] = ruled
        elif any(operand.element_hash() in new for operand in operands):
            changed = [new.get(operand.element_hash(), operand) for operand in operands]
            new[node.element_hash()] = _applied(node.op(), changed)
    return column([new.get(entry.element_hash(), entry) for entry in entries])


def lifted(vector: ca.SX) -> tuple[ca.SX, ca.SX, list[float]]:
    """A column with new symbols in place of its numbers; those symbols; and the numbers. Zeros,
    infinities and exponents stay, because they decide which terms and features it has."""
    entries, new = ca.vertsplit(ca.densify(vector)), dict[int, ca.SX]()
    symbols, numbers = list[ca.SX](), list[float]()

    def replaced(node: ca.SX) -> ca.SX:
        if not (node.is_constant() and 0 < abs(float(node)) < np.inf):
            return new.get(node.element_hash(), node)
        # Each use gets a symbol, so that the form does not depend on which numbers are equal.
        numbers.append(float(node))
        symbols.append(ca.SX.sym("number"))
        return symbols[-1]

    for node, operands in nodes(entries):
        if operands:
            keeps = node.op() in (ca.OP_POW, ca.OP_CONSTPOW) and operands[1].is_constant()
            changed = [x if keeps and i else replaced(x) for i, x in enumerate(operands)]
            new[node.element_hash()] = _applied(node.op(), changed)
    return column([replaced(entry) for entry in entries]), column(symbols), numbers


@cache
def _partials(op: int, count: int) -> ca.Function:
    operands = [ca.SX.sym("operand") for _ in range(count)]
    result = _applied(op, operands)
    return ca.Function("partials", operands, [ca.jacobian(result, x) for x in operands])


def rounding(vector: ca.SX, variables: ca.SX) -> ca.SX:
    """How much rounding makes a column jitter as the variables change, themselves rounded.

    Each operation gets a fixed, random relative error, which is carried forward to first order,
    as in Vignes's stochastic arithmetic. There are two draws, lest one cancel by chance. A bound
    by absolute values would be too large by many orders. What is not finite is given as zero.
    """
    entries, random = ca.vertsplit(ca.densify(vector)), np.random.default_rng(0)

    def jitter(node: ca.SX) -> ca.SX:
        angle = random.uniform(0, 2 * np.pi)
        return node * ca.DM([np.cos(angle), np.sin(angle)])

    errors = {x.element_hash(): jitter(x) for x in ca.vertsplit(variables)}
    for node, operands in nodes(entries):
        inherited = [errors.get(operand.element_hash()) for operand in operands]
        if node.op() not in _STEPWISE and any(error is not None for error in inherited):
            slopes = _partials(node.op(), len(operands)).call(operands)
            own = 0 if node.op() in _EXACT else jitter(node)
            pairs = zip(slopes, inherited, strict=True)
            errors[node.element_hash()] = own + sum(a * b for a, b in pairs if b is not None)
    size = column([ca.norm_1(errors.get(entry.element_hash(), 0)) for entry in entries])
    return ca.if_else(size < ca.inf, EPSILON / 2 * size, 0)
