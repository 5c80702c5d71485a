"""A CasADi function compiled to machine code by LLVM, so that users need no C compiler.

Each of CasADi's instructions becomes the same IEEE operation or the same call to the C library, in
the same order, and nothing is fused or reassociated.
LLVM's optimiser is off: it would triple the time to compile, and gain a third of the time to run.
Only operation codes, indices and the bits of numbers reach the code, never a user's text.
"""

import ctypes
import struct
import sys
from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from twinopt.interrupts import checkpoint
from twinopt.numerics import memory

LANES = 4
"""Points that are evaluated together: the doubles in a 256-bit register."""

MATCHES_INTERPRETER = sys.platform != "win32"
"""Whether the results are the interpreter's to the last bit. On Windows, CasADi has its own sin,
exp and their kin, which round otherwise than the system's."""

# Instructions in one routine. LLVM gives each value its own place on the stack, so a large metric's
# step would overflow a thread's stack if it were a single routine.
_ROUTINE = 400

_LIBRARY = {
    getattr(ca, f"OP_{name.upper()}"): name
    for name in (
        *("exp", "expm1", "log", "log1p", "pow", "erf", "atan2"),
        *(arc + name + h for arc in ("", "a") for name in ("sin", "cos", "tan") for h in ("", "h")),
    )
} | {ca.OP_CONSTPOW: "pow"}
_INTRINSICS = {ca.OP_SQRT: "sqrt", ca.OP_FABS: "fabs", ca.OP_FLOOR: "floor", ca.OP_CEIL: "ceil"}

# LLVM's assembly for the result r from the operands a and b. T is their type and B that of a test.
_TRUTH = "\n{r} = select {B} {r}c, {T} {one}, {T} {zero}"
_BOTH = "{r}a = fcmp une {T} {a}, {zero}\n{r}b = fcmp une {T} {b}, {zero}\n"
_UNLESS_NAN = (
    " {T} {a}, {b}\n{r}n = fcmp uno {T} {b}, {b}\n{r}d = or {B} {r}c, {r}n\n"
    "{r} = select {B} {r}d, {T} {a}, {T} {b}"
)
_ASSEMBLY = {
    ca.OP_ADD: "{r} = fadd {T} {a}, {b}",
    ca.OP_SUB: "{r} = fsub {T} {a}, {b}",
    ca.OP_MUL: "{r} = fmul {T} {a}, {b}",
    ca.OP_DIV: "{r} = fdiv {T} {a}, {b}",
    ca.OP_NEG: "{r} = fneg {T} {a}",
    ca.OP_SQ: "{r} = fmul {T} {a}, {a}",
    ca.OP_TWICE: "{r} = fadd {T} {a}, {a}",
    ca.OP_INV: "{r} = fdiv {T} {one}, {a}",
    ca.OP_LT: "{r}c = fcmp olt {T} {a}, {b}" + _TRUTH,
    ca.OP_LE: "{r}c = fcmp ole {T} {a}, {b}" + _TRUTH,
    ca.OP_EQ: "{r}c = fcmp oeq {T} {a}, {b}" + _TRUTH,
    ca.OP_NE: "{r}c = fcmp une {T} {a}, {b}" + _TRUTH,
    ca.OP_NOT: "{r}c = fcmp oeq {T} {a}, {zero}" + _TRUTH,
    ca.OP_AND: _BOTH + "{r}c = and {B} {r}a, {r}b" + _TRUTH,
    ca.OP_OR: _BOTH + "{r}c = or {B} {r}a, {r}b" + _TRUTH,
    ca.OP_FMIN: "{r}c = fcmp olt" + _UNLESS_NAN,
    ca.OP_FMAX: "{r}c = fcmp ogt" + _UNLESS_NAN,
    ca.OP_IF_ELSE_ZERO: (
        "{r}c = fcmp une {T} {a}, {zero}\n{r} = select {B} {r}c, {T} {b}, {T} {zero}"
    ),
    ca.OP_SIGN: (
        "{r}c = fcmp ogt {T} {a}, {zero}\n{r}d = select {B} {r}c, {T} {one}, {T} {a}\n"
        "{r}n = fcmp olt {T} {a}, {zero}\n{r} = select {B} {r}n, {T} {minus_one}, {T} {r}d"
    ),
}
_ARGUMENTS = "ptr %source, ptr %target, ptr %work, i64 %count"


class _Instruction(NamedTuple):
    """`operands` are the numbers of earlier instructions. `detail` is a constant's value, or the
    row of an input or an output. `slot` is the result's place in CasADi's work vector."""

    code: int
    operands: tuple[int, ...]
    detail: Any
    slot: int


def _instructions(function: ca.Function) -> list[_Instruction]:
    found, writer = [], dict[int, int]()
    for k in range(function.n_instructions()):
        code, slot = function.instruction_id(k), function.instruction_output(k)[-1]
        if code == ca.OP_CONST:
            found.append(_Instruction(code, (), function.instruction_constant(k), slot))
        elif code == ca.OP_INPUT:
            found.append(_Instruction(code, (), function.instruction_input(k)[1], slot))
        else:
            operands = tuple(writer[i] for i in function.instruction_input(k))
            found.append(_Instruction(code, operands, slot, slot))
        if code != ca.OP_OUTPUT:
            writer[slot] = k
    return found


class _Module:
    """The assembly of `evaluate`, which loops over the points, so many `lanes` at a time."""

    def __init__(self, program: list[_Instruction], lanes: int) -> None:
        self._program, self._lanes, self._declarations = program, lanes, set[str]()
        self._type, test = (t if lanes == 1 else f"<{lanes} x {t}>" for t in ("double", "i1"))
        self._words = {"T": self._type, "B": test}
        for word, value in (("zero", 0), ("one", 1), ("minus_one", -1)):
            self._words[word] = self._constant(value)
        self._shared = {  # the values that pass between routines, through the work vector
            i
            for k, instruction in enumerate(program)
            for i in instruction.operands
            if i // _ROUTINE != k // _ROUTINE
        }

    def text(self) -> str:
        starts = range(0, len(self._program), _ROUTINE)
        routines = [line for start in starts for line in self._routine(start)]
        loop = [
            f"define void @evaluate({_ARGUMENTS}) nounwind {{\nentry:\nbr label %loop\nloop:",
            "%i = phi i64 [0, %entry], [%next, %loop]",
            "%from = getelementptr double, ptr %source, i64 %i",
            "%to = getelementptr double, ptr %target, i64 %i",
            *(f"call void @part{k}(ptr %from, ptr %to, ptr %work, i64 %count)" for k in starts),
            f"%next = add i64 %i, {self._lanes}\n%more = icmp slt i64 %next, %count",
            "br i1 %more, label %loop, label %end\nend:\nret void\n}",
        ]
        return "\n".join([*sorted(self._declarations), *routines, *loop])

    def _constant(self, value: float) -> str:
        bits = "0x" + struct.pack(">d", value).hex()
        return bits if self._lanes == 1 else f"<{', '.join(['double ' + bits] * self._lanes)}>"

    def _routine(self, start: int) -> Iterator[str]:
        checkpoint()
        kind, names = self._type, dict[int, str]()
        yield f"define internal void @part{start}({_ARGUMENTS}) nounwind {{"
        for k, (code, operands, detail, slot) in enumerate(
            self._program[start : start + _ROUTINE], start
        ):
            if code == ca.OP_CONST:
                continue
            for i in operands:
                if i in names:
                    continue
                if (earlier := self._program[i]).code == ca.OP_CONST:
                    names[i] = self._constant(earlier.detail)
                else:
                    names[i] = f"%v{i}"
                    yield f"%v{i}p = getelementptr {kind}, ptr %work, i64 {earlier.slot}"
                    yield f"%v{i} = load {kind}, ptr %v{i}p, align 8"
            r = names[k] = f"%v{k}"
            if code in (ca.OP_INPUT, ca.OP_OUTPUT):
                array = "%target" if operands else "%source"
                yield f"{r}i = mul i64 %count, {detail}"
                yield f"{r}r = getelementptr double, ptr {array}, i64 {r}i"
                access = f"store {kind} {names[operands[0]]}" if operands else f"{r} = load {kind}"
                yield f"{access}, ptr {r}r, align 8"
            else:
                yield from self._operation(code, r, [names[i] for i in operands])
            if k in self._shared:
                yield f"{r}p = getelementptr {kind}, ptr %work, i64 {slot}"
                yield f"store {kind} {r}, ptr {r}p, align 8"
        yield "ret void\n}"

    def _operation(self, code: int, r: str, operands: list[str]) -> Iterator[str]:
        kind, lanes = self._type, self._lanes
        if code in _ASSEMBLY:
            yield _ASSEMBLY[code].format(r=r, a=operands[0], b=operands[-1], **self._words)
        elif code in _INTRINSICS:
            name = f"@llvm.{_INTRINSICS[code]}.{'' if lanes == 1 else f'v{lanes}'}f64"
            self._declarations.add(f"declare {kind} {name}({kind})")
            yield f"{r} = call {kind} {name}({kind} {operands[0]})"
        else:
            name = self._library(_LIBRARY[code], "ab"[: len(operands)])
            yield f"{r} = call {kind} {name}({', '.join(f'{kind} {x}' for x in operands)})"

    def _library(self, function: str, operands: str) -> str:
        """Declare a function of the C library, applied to each lane, and give its name."""
        kind, scalar, lines = self._type, f"@twinopt_{function}", list[str]()
        self._declarations.add(f"declare double {scalar}({', '.join('double' for _ in operands)})")
        if self._lanes == 1:
            return scalar
        result = "undef"
        for i in range(self._lanes):
            lines += [f"%{x}{i} = extractelement {kind} %{x}, i32 {i}" for x in operands]
        for i in range(self._lanes):
            own = ", ".join(f"double %{x}{i}" for x in operands)
            lines.append(f"%f{i} = call double {scalar}({own})")
        for i in range(self._lanes):
            lines.append(f"%r{i} = insertelement {kind} {result}, double %f{i}, i32 {i}")
            result = f"%r{i}"
        given = ", ".join(f"{kind} %{x}" for x in operands)
        head = f"define internal {kind} {scalar}_lanes({given}) nounwind {{"
        self._declarations.add("\n".join([head, *lines, f"ret {kind} {result}\n}}"]))
        return f"{scalar}_lanes"


@cache
def _llvm() -> Any:
    """llvmlite's binding, or None where it is missing or the system forbids generated code."""
    try:
        from llvmlite import binding  # slow to import, and unused by small problems

        binding.check_jit_execution()
    except (ImportError, OSError):
        return None
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    library = ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None)
    for name in _LIBRARY.values():
        binding.add_symbol(f"twinopt_{name}", ctypes.cast(library[name], ctypes.c_void_p).value)
    return binding


class Native:
    """Machine code for a function with one dense input and one dense output. `used` lists the
    entries of the input that it reads."""

    def __init__(self, function: ca.Function, program: list[_Instruction], lanes: int) -> None:
        llvm, self._lanes, self._slots = _llvm(), lanes, function.sz_w()
        self._rows = function.numel_in(0), function.numel_out(0)
        self.used = {detail for code, _, detail, _ in program if code == ca.OP_INPUT}
        machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(
            llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten(), opt=0, jit=True
        )
        module = llvm.parse_assembly(_Module(program, lanes).text())
        self._engine = llvm.create_mcjit_compiler(module, machine)  # it owns the code
        self._engine.finalize_object()
        signature = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 3, ctypes.c_int64)
        self._evaluate = signature(self._engine.get_function_address("evaluate"))

    @staticmethod
    def of(function: ca.Function, lanes: int) -> "Native | None":
        """None if it cannot be compiled here, and must be interpreted."""
        if _llvm() is None:
            return None
        program = _instructions(function)
        known = {ca.OP_CONST, ca.OP_INPUT, ca.OP_OUTPUT, *_ASSEMBLY, *_INTRINSICS, *_LIBRARY}
        if any(instruction.code not in known for instruction in program):
            return None
        return Native(memory.charged(function), program, lanes)

    def buffers(self, count: int) -> tuple[NDArray[Any], NDArray[Any], Callable[[], None]]:
        """Arrays for the input and the output, with a column for each of `count` points, and the
        call that fills the second from the first. It may be used while this object lives."""
        padded = -(-max(count, 1) // self._lanes) * self._lanes
        source, target = (np.empty((rows, padded)) for rows in self._rows)
        source[:, count:] = 0
        arrays = source, target, np.empty((self._slots, self._lanes))
        pointers = [array.ctypes.data_as(ctypes.c_void_p) for array in arrays]  # they own them
        return source[:, :count], target[:, :count], partial(self._evaluate, *pointers, padded)
