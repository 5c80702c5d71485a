"""Formulas without their numbers, so that those which differ only in numbers compile once."""

from dataclasses import dataclass

import casadi as ca
import numpy as np

from twinopt.numerics import graph
from twinopt.numerics.kernel import Array
from twinopt.spacetime.metric import Spacetime, symbol


@dataclass(frozen=True)
class Form:
    """A column in a spacetime's symbols and in `count` more, which stand for its numbers. Like a
    `Formula`, it can be compared and pickled."""

    text: str
    count: int

    @staticmethod
    def of(space: Spacetime, expression: ca.SX) -> tuple["Form", Array]:
        """The form, and the numbers that make it this expression."""
        general, symbols, numbers = graph.lifted(expression)
        own = symbol("number", len(numbers))
        inputs = [space.x, space.u, space.tau, space.p, own]
        function = ca.Function("form", inputs, [ca.substitute(general, symbols, own)])
        return Form(function.serialize(), len(numbers)), np.array(numbers)

    def constants(self, space: Spacetime) -> ca.SX:
        """The symbols of the parameters and then of the numbers; `with_numbers` gives values."""
        return ca.vertcat(space.p, symbol("number", self.count))

    def within(self, space: Spacetime) -> ca.SX:
        numbers = symbol("number", self.count)
        return ca.Function.deserialize(self.text)(space.x, space.u, space.tau, space.p, numbers)


def with_numbers(p: Array, numbers: Array) -> Array:
    """Values for `Form.constants`, from parameters (..., k) and numbers that broadcast to them."""
    return np.concatenate([p, np.broadcast_to(numbers, (*p.shape[:-1], numbers.shape[-1]))], -1)
