"""Vectors of numbers in LLVM's language, with the operators of arrays. So one formula serves JAX and the kernel."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from llvmlite import ir

FLOAT = ir.FloatType()
INT32 = ir.IntType(32)
INT64 = ir.IntType(64)
POINTER = ir.PointerType()
# A product and a sum may be fused, and no number is NaN or infinite.
_FLOAT_FLAGS = ("contract", "nnan", "ninf", "nsz")


class Vector:
    """Floats, 32-bit words or truth values, one for each lane. An operator writes its instruction with `builder`."""

    __array_ufunc__ = None  # a NumPy scalar on the left leaves the operation to this class

    def __init__(self, builder: ir.IRBuilder, value: ir.Value) -> None:
        self.builder = builder
        self.value = value
        self.lanes: int = value.type.count
        self.is_float = value.type.element == FLOAT

    def like(self, other: "Operand") -> "Vector":
        """`other`, or a vector of this type that has it in every lane."""
        return (
            other if isinstance(other, Vector) else constant(self.builder, other, self.lanes, self.value.type.element)
        )

    def _apply(self, instruction: str, other: "Operand") -> "Vector":
        operands = self.value, self.like(other).value
        if self.is_float:
            return Vector(self.builder, getattr(self.builder, "f" + instruction)(*operands, flags=_FLOAT_FLAGS))
        return Vector(self.builder, getattr(self.builder, instruction)(*operands))

    def _compare(self, relation: str, other: "Operand") -> "Vector":
        operands = relation, self.value, self.like(other).value
        if self.is_float:
            return Vector(self.builder, self.builder.fcmp_ordered(*operands, flags=_FLOAT_FLAGS))
        return Vector(self.builder, self.builder.icmp_signed(*operands))

    def __add__(self, other: "Operand") -> "Vector":
        return self._apply("add", other)

    def __mul__(self, other: "Operand") -> "Vector":
        return self._apply("mul", other)

    __radd__ = __add__
    __rmul__ = __mul__

    def __sub__(self, other: "Operand") -> "Vector":
        return self._apply("sub", other)

    def __rsub__(self, other: "Operand") -> "Vector":
        return self.like(other) - self

    def __rtruediv__(self, other: "Operand") -> "Vector":
        return self.like(other)._apply("div", self)

    def __truediv__(self, other: "Operand") -> "Vector":
        return self._apply("div", other)

    def __neg__(self) -> "Vector":
        return 0 - self

    def __invert__(self) -> "Vector":
        return self ^ -1

    def __and__(self, other: "Operand") -> "Vector":
        return self._apply("and_", other)

    def __or__(self, other: "Operand") -> "Vector":
        return self._apply("or_", other)

    def __xor__(self, other: "Operand") -> "Vector":
        return self._apply("xor", other)

    def __lshift__(self, other: "Operand") -> "Vector":
        return self._apply("shl", other)

    def __rshift__(self, other: "Operand") -> "Vector":
        return self._apply("lshr", other)

    def __lt__(self, other: "Operand") -> "Vector":
        return self._compare("<", other)

    def __gt__(self, other: "Operand") -> "Vector":
        return self._compare(">", other)

    def __ge__(self, other: "Operand") -> "Vector":
        return self._compare(">=", other)

    def __eq__(self, other: Any) -> Any:
        return self._compare("==", other)

    __hash__ = None  # type: ignore[assignment]

    def _type(self, dtype: type) -> ir.VectorType:
        return ir.VectorType(FLOAT if dtype is np.float32 else INT32, self.lanes)

    def astype(self, dtype: type) -> "Vector":
        """A signed integer as a float, or a float as a signed integer."""
        if self._type(dtype) == self.value.type:
            return self
        convert = self.builder.fptosi if self.is_float else self.builder.sitofp
        return Vector(self.builder, convert(self.value, self._type(dtype)))

    def view(self, dtype: type) -> "Vector":
        return Vector(self.builder, self.builder.bitcast(self.value, self._type(dtype)))

    def first(self) -> ir.Value:
        return self.builder.extract_element(self.value, INT32(0))

    def store(self, array: ir.Value, place: ir.Value) -> None:
        self.builder.store(self.value, self.builder.gep(array, [place], source_etype=INT32), align=4)

    def any(self) -> ir.Value:
        as_bits = self.builder.bitcast(self.value, ir.IntType(self.lanes))
        return self.builder.icmp_unsigned("!=", as_bits, as_bits.type(0))


Operand = Vector | int | float | np.generic


def constant(builder: ir.IRBuilder, number: Any, lanes: int, element: ir.Type) -> Vector:
    entry = float(np.float32(number)) if element == FLOAT else int(number)
    return Vector(builder, ir.Constant(ir.VectorType(element, lanes), [entry] * lanes))


def load(builder: ir.IRBuilder, array: ir.Value, place: ir.Value, lanes: int, element: ir.Type) -> Vector:
    address = builder.gep(array, [place], source_etype=element)
    return Vector(builder, builder.load(address, align=4, typ=ir.VectorType(element, lanes)))


def where(condition: Vector, first: Operand, second: Operand) -> Vector:
    builder = condition.builder
    typed = next((each for each in (first, second) if isinstance(each, Vector)), None)
    if typed is None:
        typed = constant(builder, 0, condition.lanes, FLOAT if isinstance(first, float) else INT32)
    return Vector(builder, builder.select(condition.value, typed.like(first).value, typed.like(second).value))


def maximum(first: Vector, second: Operand) -> Vector:
    return where(first < second, second, first)


def minimum(first: Vector, second: Operand) -> Vector:
    return where(first < second, first, second)


def intrinsic(name: str, vector: Vector) -> Vector:
    kind = vector.value.type
    full_name = f"llvm.{name}.v{vector.lanes}{'f' if vector.is_float else 'i'}32"
    module = vector.builder.module
    function = module.globals.get(full_name) or ir.Function(module, ir.FunctionType(kind, [kind]), full_name)
    return Vector(vector.builder, vector.builder.call(function, [vector.value]))


def floor(vector: Vector) -> Vector:
    return intrinsic("floor", vector)


def bitwise_count(vector: Vector) -> Vector:
    return intrinsic("ctpop", vector)


def repeated(builder: ir.IRBuilder, scalar: ir.Value, lanes: int) -> ir.Value:
    blank = ir.Constant(ir.VectorType(scalar.type, lanes), ir.Undefined)
    in_first_lane = builder.insert_element(blank, scalar, INT32(0))
    return builder.shuffle_vector(in_first_lane, blank, ir.Constant(ir.VectorType(INT32, lanes), [0] * lanes))


def loop(builder: ir.IRBuilder, turns: Any, body: Callable[..., Any], carry: Sequence[Vector] = ()) -> list[Vector]:
    """Write a loop of at least one turn. `body` takes the turn's number and the carry, and gives the next carry.

    `turns` is their number, or a function of the carry that says whether to go on.
    """
    entry = builder.block
    start = builder.append_basic_block()
    builder.branch(start)
    builder.position_at_end(start)
    number = builder.phi(INT64)
    carried = [builder.phi(each.value.type) for each in carry]
    following = body(number, *(Vector(builder, each) for each in carried)) or []
    next_number = builder.add(number, INT64(1))
    goes_on = turns(following) if callable(turns) else builder.icmp_signed("<", next_number, turns)
    number.add_incoming(INT64(0), entry)
    number.add_incoming(next_number, builder.block)
    for phi, first, later in zip(carried, carry, following, strict=True):
        phi.add_incoming(first.value, entry)
        phi.add_incoming(later.value, builder.block)
    after = builder.append_basic_block()
    builder.cbranch(goes_on, start, after)
    builder.position_at_end(after)
    return following
