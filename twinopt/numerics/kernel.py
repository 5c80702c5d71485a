"""CasADi expressions evaluated over NumPy arrays of any shape.

A few points go through CasADi's interpreter, some hundreds through a `Tape` of NumPy's operations,
and a kernel that has enough work to repay compiling runs as `Native` machine code. Its earlier use
counts towards that only where it cannot change a result, so that runs can be reproduced.
"""

import math
import threading
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike, NDArray

from twinopt.interrupts import checkpoint
from twinopt.numerics import memory
from twinopt.numerics.double_double import DOUBLE_DOUBLE
from twinopt.numerics.native import LANES, MATCHES_INTERPRETER, Native
from twinopt.numerics.tape import DOUBLE, Tape

Array = NDArray[Any]
EPSILON = float(np.finfo(float).eps)

# Any batch is cut into these sizes, so a kernel keeps a few mapped functions, not one per size.
_CHUNKS = (256, 32, 4, 1)
_MANY = 300  # points, from which a Tape is faster than the interpreter
# Points. Compiling takes about as long as interpreting so many, at 20 us against 3 ns for an
# instruction. Waiting until then costs at most twice the better choice in hindsight.
_REPAID = 6000
_LARGE = 50_000  # points in all of a batch's calls, from which compiling is faster than a Tape
_LONG = _REPAID // 3  # iterations at one point: a long integration goes on, and is then repeated
_BLOCK = 16_384  # points at once, at most, so that a large call's arrays stay in the cache


def _compact(values: Array) -> Array:
    """One number, if they are all the same, as are a held coordinate's."""
    values = np.asarray(values, float, order="C")
    flat = values.ravel()
    return flat[0] if flat.size and flat[0] == flat[-1] and (flat == flat[0]).all() else values


def _blocks(arrays: Sequence[Array], shape: tuple[int, ...]) -> Iterator[tuple[Any, list[Array]]]:
    """Parts of the first axis of the shape to which the arrays broadcast, with the arrays' own."""
    if (count := math.prod(shape)) <= _BLOCK:
        yield ..., list(arrays)
        return
    length = -(-shape[0] // -(-count // _BLOCK))
    for start in range(0, shape[0], length):
        part = slice(start, start + length)
        yield part, [a[part] if a.ndim > len(shape) and len(a) > 1 else a for a in arrays]


class Kernel:
    """A function of column vectors, applied along the last axis of arrays that broadcast.

    An output of shape (k, 1) comes back as (..., k), and one of shape (k, l) as (..., k, l)
    when its position is listed in `matrices`. `function` takes all the inputs in one column,
    and gives all the outputs in one, matrices row by row. `reuse` is about how many calls a batch
    will make, as of a step; the more, the smaller the batch that repays compiling.
    """

    def __init__(
        self,
        inputs: Sequence[ca.SX],
        outputs: Sequence[ca.SX],
        matrices: Sequence[int] = (),
        reuse: int = 1,
    ) -> None:
        self._sizes = [symbol.numel() for symbol in inputs]
        self._shapes = [
            out.shape if i in matrices else (out.numel(),) for i, out in enumerate(outputs)
        ]
        packed = ca.densify(ca.vertcat(*[ca.vec(ca.SX(out).T) for out in outputs]))
        self.function = memory.compiled([ca.vertcat(*inputs)], [packed], cse=True)
        self._width = packed.numel()
        self._buffers: dict[int, Any] = {}
        self._lock = threading.Lock()
        self._reuse, self._evaluations, self._iterations = reuse, 0, 0

    def __call__(self, *arguments: ArrayLike) -> list[Array]:
        arrays = [np.asarray(argument) for argument in arguments]
        shape = np.broadcast_shapes(*[array.shape[:-1] for array in arrays])
        count = math.prod(shape)
        if many := count >= _MANY:
            checkpoint()  # on a fine mesh, the few calls in one step of a solver can take seconds
        if self._repays_compiling(count) and self._native:
            packed = self._natively(self._native, arrays, shape)
        elif many and self._tape.usable:
            packed = np.empty((self._width, *shape))
            for k, values in enumerate(self._tape(self._entries(arrays))):
                packed[k] = values
            packed = np.moveaxis(packed, 0, -1)
        else:
            packed = self._pointwise(arrays, shape)
        results, column = [], 0
        for tail in self._shapes:
            size = math.prod(tail)
            results.append(packed[..., column : column + size].reshape(*shape, *tail))
            column += size
        return results

    def iterated(self, state: Array, fixed: Array, most: int) -> Array:
        """For a kernel (state, fixed) -> (next state, flag, ...) at one point: a row of all its
        outputs for each iteration, until the flag is not zero, or `most` times. An iteration costs
        a microsecond more than its arithmetic, where a call costs twenty."""
        size, rows, point = len(state), bytearray(), np.concatenate([state, fixed])
        if MATCHES_INTERPRETER and self._iterations >= _LONG and self._native_scalar:
            inputs, outputs, evaluate = self._native_scalar.buffers(1)
            inputs[:, 0] = point
            source, target = inputs[:, 0].data, outputs[:, 0].data
        else:
            source, target = point.data, np.empty(self._width).data
            buffer, evaluate = self.function.buffer()
            buffer.set_arg(0, source)
            buffer.set_res(0, target)
        before, after = source[:size], target[:size]
        for _ in range(most):
            checkpoint()
            evaluate()
            rows += target
            if target[size]:
                break
            before[:] = after
        self._iterations += len(rows) // target.nbytes
        return np.frombuffer(rows).reshape(-1, self._width)

    def precisely(self, *arguments: Array) -> Array:
        """The first entry of the first output, computed in double-double arithmetic and then
        rounded, so that its terms may cancel to 1e-16 of their size with little loss."""
        shape = np.broadcast_shapes(*[argument.shape[:-1] for argument in arguments])
        result = np.empty(shape)
        for part, own in _blocks(arguments, shape):
            entries = [DOUBLE_DOUBLE.lift(entry) for entry in self._entries(own)]
            result[part] = self._precise_tape(entries)[0].hi
        return result

    def _repays_compiling(self, count: int) -> bool:
        self._evaluations += count
        if count >= _MANY:
            return count * self._reuse >= _LARGE
        return MATCHES_INTERPRETER and self._reuse > 1 and self._evaluations >= _REPAID

    @cached_property
    def _native(self) -> Native | None:
        return Native.of(self.function, LANES)

    @cached_property
    def _native_scalar(self) -> Native | None:
        return Native.of(self.function, 1)

    def _natively(self, native: Native, arrays: list[Array], shape: tuple[int, ...]) -> Array:
        packed = np.moveaxis(np.empty((self._width, *shape)), 0, -1)
        for part, own in _blocks(arrays, shape):
            block = packed[part].shape[:-1]
            source, target, evaluate = native.buffers(math.prod(block))
            points, row = np.moveaxis(source.reshape(len(source), *block), 0, -1), 0
            for array, size in zip(own, self._sizes, strict=True):
                if not native.used.isdisjoint(range(row, row + size)):
                    points[..., row : row + size] = array
                row += size
            evaluate()
            packed[part] = np.moveaxis(target.reshape(self._width, *block), 0, -1)
        return packed

    @cached_property
    def _tape(self) -> Tape:
        return Tape(memory.charged(self.function), DOUBLE)

    @cached_property
    def _precise_tape(self) -> Tape:
        return Tape(memory.charged(self.function), DOUBLE_DOUBLE)

    def _entries(self, arrays: Sequence[Array]) -> list[Array]:
        return [
            _compact(array[..., min(i, array.shape[-1] - 1)])
            for array, size in zip(arrays, self._sizes, strict=True)
            for i in range(size)
        ]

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
                        memory.charge(source[:chunk].nbytes + target[:chunk].nbytes)  # sparsities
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
