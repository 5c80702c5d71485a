"""Exact cancellation of common factors, as in (r^2 sin(theta)^2)/r^2 = sin(theta)^2.

Interval arithmetic cannot see that a factor above and below the line is the same, and gives no
bound at all where it vanishes, as on an axis or a horizon.
"""

from dataclasses import dataclass
from math import prod

import casadi as ca
import numpy as np

from twinopt.numerics.graph import nodes
from twinopt.numerics.kernel import column

Powers = dict[int, int]
"""The exponent of each factor, by the hash of its node."""


@dataclass(frozen=True)
class _Product:
    coefficient: float
    powers: Powers

    def times(self, other: "_Product", exponent: int = 1) -> "_Product":
        powers = {k: self.powers.get(k, 0) + exponent * n for k, n in other.powers.items()}
        coefficient = float(self.coefficient * np.float64(other.coefficient) ** exponent)
        return _Product(coefficient, {k: n for k, n in (self.powers | powers).items() if n})


_ONE = _Product(1.0, {})


class _Factoriser:
    def __init__(self) -> None:
        self._factors: dict[int, ca.SX] = {}

    def _factor(self, node: ca.SX) -> _Product:
        if node.is_constant():
            return _Product(float(node), {})
        self._factors[node.element_hash()] = node
        return _Product(1.0, {node.element_hash(): 1})

    def written(self, product: _Product) -> ca.SX:
        above, below = (
            prod((self._factors[k] ** abs(n) for k, n in product.powers.items() if n * side > 0))
            for side in (1, -1)
        )
        return ca.SX(product.coefficient) * above / below

    def _sum(self, first: _Product, second: _Product) -> _Product:
        """With the factors that both terms have taken out of the bracket."""
        shared = {
            k: min(n, second.powers[k], key=abs)
            for k, n in first.powers.items()
            if n * second.powers.get(k, 0) > 0
        }
        common = _Product(1.0, shared)
        terms = (self.written(term.times(common, -1)) for term in (first, second))
        return common.times(self._factor(sum(terms)))

    def of(self, node: ca.SX, parts: list[_Product]) -> _Product:
        """A node as a product, given its operands as products."""
        match node.op():
            case ca.OP_MUL | ca.OP_DIV as op:
                return parts[0].times(parts[1], 1 if op == ca.OP_MUL else -1)
            case ca.OP_SQ | ca.OP_INV as op:
                return _ONE.times(parts[0], 2 if op == ca.OP_SQ else -1)
            case ca.OP_NEG | ca.OP_TWICE as op:
                return _Product(-1.0 if op == ca.OP_NEG else 2.0, {}).times(parts[0])
            case ca.OP_ADD | ca.OP_SUB as op:
                sign = _Product(1.0 if op == ca.OP_ADD else -1.0, {})
                return self._sum(parts[0], sign.times(parts[1]))
        return self._factor(node)


@np.errstate(all="ignore")
def cancelled(formulas: ca.SX) -> ca.SX:
    """A column with the same values wherever those are defined."""
    entries = ca.vertsplit(ca.cse(ca.densify(formulas)))
    factoriser, products = _Factoriser(), dict[int, _Product]()
    for node, operands in nodes(entries):
        parts = [products[operand.element_hash()] for operand in operands]
        products[node.element_hash()] = factoriser.of(node, parts)
    return column([factoriser.written(products[entry.element_hash()]) for entry in entries])
