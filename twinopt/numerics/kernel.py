"""CasADi expressions evaluated over NumPy arrays of any shape."""

import math
import threading
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike, NDArray

from twinopt.numerics.tape import Tape

Array = NDArray[Any]
EPSILON = float(np.finfo(float).eps)

# Any batch is cut into these sizes, so a kernel keeps a few mapped functions, not one per size.
_CHUNKS = (256, 32, 4, 1)
_MANY = 300  # points, from which a Tape is faster


def _compact(values: Array) -> Array:
    """One number, if they are all the same, as are a held coordinate's."""
    values = np.asarray(values, float, order="C")
    flat = values.ravel()
    return flat[0] if flat[0] == flat[-1] and (flat == flat[0]).all() else values


class Kernel:
    """A function of column vectors, applied along the last axis of arrays that broadcast.

    An output of shape (k, 1) comes back as (..., k), and one of shape (k, l) as (..., k, l)
    when its position is listed in `matrices`. `function` takes all the inputs in one column,
    and gives all the outputs in one, matrices row by row.
    """

    def __init__(
        self, inputs: Sequence[ca.SX], outputs: Sequence[ca.SX], matrices: Sequence[int] = ()
    ) -> None:
        self._sizes = [symbol.numel() for symbol in inputs]
        self._shapes = [
            out.shape if i in matrices else (out.numel(),) for i, out in enumerate(outputs)
        ]
        packed = ca.densify(ca.vertcat(*[ca.vec(ca.SX(out).T) for out in outputs]))
        self.function = ca.Function("kernel", [ca.vertcat(*inputs)], [packed], {"cse": True})
        self._width = packed.numel()
        self._buffers: dict[int, Any] = {}
        self._lock = threading.Lock()

    def __call__(self, *arguments: ArrayLike) -> list[Array]:
        arrays = [np.asarray(argument) for argument in arguments]
        shape = np.broadcast_shapes(*[array.shape[:-1] for array in arrays])
        if math.prod(shape) >= _MANY and self._tape.usable:
            entries = [
                _compact(array[..., min(i, array.shape[-1] - 1)])
                for array, size in zip(arrays, self._sizes, strict=True)
                for i in range(size)
            ]
            packed = np.moveaxis(self._tape(entries, shape), 0, -1)
        else:
            packed = self._pointwise(arrays, shape)
        results, column = [], 0
        for tail in self._shapes:
            size = math.prod(tail)
            results.append(packed[..., column : column + size].reshape(*shape, *tail))
            column += size
        return results

    def precisely(self, *arguments: Array) -> Array:
        """The first entry of the first output, in extended precision where the machine has it."""
        if not self._tape.usable:
            return self(*arguments)[0][..., 0]
        entries = [v[..., i].astype(np.longdouble) for v in arguments for i in range(v.shape[-1])]
        return self._tape(entries, np.broadcast_shapes(*[v.shape[:-1] for v in arguments]))[0]

    @cached_property
    def _tape(self) -> Tape:
        return Tape(self.function)

    def _pointwise(self, arrays: list[Array], shape: tuple[int, ...]) -> Array:
        count = math.prod(shape)
        source = np.empty((count, sum(self._sizes)))
        filled, column = source.reshape(*shape, source.shape[1]), 0
        for array, size in zip(arrays, self._sizes, strict=True):
            filled[..., column : column + size] = array
            column += size
        target = np.empty((count, self._width))
        if self._width:
            self._evaluate(source, target)
        return target.reshape(*shape, self._width)

    def _evaluate(self, source: Array, target: Array) -> None:
        # Buffers let CasADi read and write NumPy's memory; its own conversions cost far more
        # than the arithmetic.
        done = 0
        with self._lock:
            for chunk in _CHUNKS:
                while len(source) - done >= chunk:
                    if chunk not in self._buffers:
                        self._buffers[chunk] = self.function.map(chunk).buffer()
                    buffer, evaluate = self._buffers[chunk]
                    buffer.set_arg(0, source[done : done + chunk].data)
                    buffer.set_res(0, target[done : done + chunk].data)
                    evaluate()
                    done += chunk


def column(entries: Sequence[Any]) -> ca.SX:
    """A column vector, also when there are no entries."""
    return ca.vertcat(ca.SX(0, 1), *entries)


def uses(expression: ca.SX, symbols: ca.SX) -> list[bool]:
    """For each symbol, whether it occurs in the expression, if only inside a step or a sign."""
    present = {symbol.element_hash() for symbol in ca.symvar(ca.SX(expression))}
    return [symbol.element_hash() in present for symbol in symbols.nonzeros()]


def depends(expression: ca.SX, symbols: ca.SX) -> bool:
    return any(uses(expression, symbols))
