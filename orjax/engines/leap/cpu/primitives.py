"""JAX's primitives in LLVM's language. An array of the trace is a NumPy array of vectors, so NumPy does the shapes."""

from collections.abc import Callable, Sequence
from functools import cache, partial, reduce
from itertools import accumulate
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from llvmlite import ir
from numpy.typing import NDArray

from orjax.engines.leap.cpu import vector
from orjax.engines.leap.cpu.vector import FLOAT, INT32, Vector

Values = NDArray[Any]

TRUTH = ir.IntType(1)
_RELATIONS = {"eq": "==", "ne": "!=", "lt": "<", "le": "<=", "gt": ">", "ge": ">="}
_ARITHMETIC = {"add": "fadd", "sub": "fsub", "mul": "fmul", "div": "fdiv"}
_ON_INTEGERS = {"add": "add", "sub": "sub", "mul": "mul", "and": "and_", "or": "or_", "xor": "xor", "not": "not_"}
_ON_INTEGERS |= {"neg": "neg", "shift_left": "shl", "shift_right_logical": "lshr", "shift_right_arithmetic": "ashr"}
_INTRINSICS = {"abs": "fabs", "floor": "floor", "sqrt": "sqrt", "population_count": "ctpop"}


def element_type(dtype: Any) -> ir.Type:
    kinds = {"bool": TRUTH, "float32": FLOAT, "int32": INT32, "uint32": INT32}
    if str(dtype) not in kinds:
        raise NotImplementedError(f"it has no numbers of the type {dtype}")
    return kinds[str(dtype)]


def each(function: Callable[..., ir.Value], *arrays: NDArray[Any]) -> Values:
    together = np.broadcast(*arrays)
    return np.fromiter((function(*entries) for entries in together), object).reshape(together.shape)


def _exp(power: Array) -> Array:
    whole = jnp.floor(jnp.clip(power, -88, 88) / np.float32(np.log(2)) + 0.5)
    # The first part of ln 2 has few bits, so that its multiples are exact.
    rest = jnp.clip(power, -88, 88) - whole * 0.693359375 + whole * 2.1219444e-4
    series = reduce(lambda higher, order: 1 + higher * (rest * (1 / order)), range(7, 0, -1), jnp.ones_like(rest))
    return series * (whole.astype(jnp.int32) + 127 << 23).view(jnp.float32)


def _log(value: Array) -> Array:
    """For a value of 0 or more. Its mantissa is taken from between 1/√2 and √2, where the series is short."""
    exponent = value.view(jnp.int32) - np.float32(0.5**0.5).view(np.int32) >> 23
    mantissa = (value.view(jnp.int32) - (exponent << 23)).view(jnp.float32)
    ratio = (mantissa - 1) / (mantissa + 1)
    series = reduce(lambda higher, order: 2 / order + higher * ratio**2, (7, 5, 3, 1), jnp.full_like(ratio, 2 / 9))
    whole_part = exponent.astype(jnp.float32) * np.float32(np.log(2))
    return jnp.where(value > 0, ratio * series + whole_part, -jnp.inf)


def _log1p(value: Array) -> Array:
    rounded = 1 + value
    return jnp.where(rounded == 1, value, jnp.log(rounded) * value / (rounded - 1))


_FORMULAS: dict[str, Callable[[Array], Array]] = {
    "cbrt": lambda value: jnp.exp(jnp.log(value) / 3),
    "exp": _exp,
    "log": _log,
    "log1p": _log1p,
    "rsqrt": lambda value: 1 / jnp.sqrt(value),
}


@cache
def _formula(name: str) -> Any:
    return jax.make_jaxpr(_FORMULAS[name])(np.float32(1))


def _spread(values: Values, shape: Sequence[int], broadcast_dimensions: Sequence[int], **_: Any) -> Values:
    lengths = dict(zip(broadcast_dimensions, values.shape, strict=True))
    return np.broadcast_to(values.reshape([lengths.get(axis, 1) for axis in range(len(shape))]), shape)


def _slice(values: Values, start_indices: Any, limit_indices: Any, strides: Any) -> Values:
    return values[tuple(map(slice, start_indices, limit_indices, strides or [1] * values.ndim))]


_REARRANGING: dict[str, Callable[..., Values]] = {
    "broadcast_in_dim": _spread,
    "concatenate": lambda *parts, dimension: np.concatenate(parts, dimension),
    "reshape": lambda values, new_sizes, **_: values.reshape(new_sizes),
    "slice": _slice,
    "squeeze": lambda values, dimensions: values.squeeze(dimensions),
    "stack": lambda *parts, axis: np.stack(parts, axis),
}


class Translator:
    """Writes traces for vectors of `width` cells. An unknown primitive is a `NotImplementedError`."""

    def __init__(self, builder: ir.IRBuilder, width: int) -> None:
        self.builder = builder
        self.width = width

    def evaluate(self, jaxpr: Any, constants: Sequence[Values], arguments: Sequence[Values]) -> list[Values]:
        known = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*constants, *arguments], strict=True))

        def read(atom: Any) -> Values:
            return self._constant(atom.val, atom.aval.dtype) if hasattr(atom, "val") else known[atom]

        for equation in jaxpr.eqns:
            results = self._equation(equation, [read(atom) for atom in equation.invars])
            known.update(zip(equation.outvars, results, strict=True))
        return [read(atom) for atom in jaxpr.outvars]

    def _call(self, traced: Any, arguments: Sequence[Values]) -> list[Values]:
        return self.evaluate(traced.jaxpr, [self._constant(each, each.dtype) for each in traced.consts], arguments)

    def _constant(self, numbers: Any, dtype: Any) -> Values:
        kind = element_type(dtype)
        return each(lambda number: vector.constant(self.builder, number, self.width, kind).value, np.asarray(numbers))

    def _equation(self, equation: Any, operands: list[Values]) -> list[Values]:
        name = equation.primitive.name
        options = equation.params
        result = equation.outvars[0].aval
        if name in ("jit", "pjit"):
            return self._call(options["jaxpr"], operands)
        if name == "while":
            return self._while(operands, **options)
        if name in _REARRANGING:
            return [_REARRANGING[name](*operands, **options)]
        if name == "iota":
            return [self._constant(np.indices(result.shape)[options["dimension"]], result.dtype)]
        dtype = equation.invars[-1].aval.dtype
        if name.startswith("reduce_"):
            pair = partial(self._instruction, name.removeprefix("reduce_").replace("sum", "add"), dtype)
            axes = options["axes"]
            rows = np.moveaxis(operands[0], axes, range(len(axes))).reshape(-1, *result.shape)
            return [np.asarray(reduce(partial(each, pair), rows), object)]
        if name == "cumsum" and options == {"axis": 0, "reverse": False}:
            sums = accumulate(operands[0], partial(each, partial(self._instruction, "add", dtype)))
            return [np.stack(list(sums))]
        if name in ("convert_element_type", "bitcast_convert_type"):
            return [each(partial(self._converted, name, dtype, result.dtype), *operands)]
        if name == "integer_pow" and options["y"] > 0:
            return [reduce(partial(each, partial(self._instruction, "mul", dtype)), operands * options["y"])]
        return [each(partial(self._instruction, name, dtype), *operands)]

    def _instruction(self, name: str, dtype: Any, *values: ir.Value) -> ir.Value:
        builder = self.builder
        if name in _FORMULAS:
            return self._call(_formula(name), [np.asarray(values[0], object)])[0].item()
        if name in _RELATIONS:
            on_floats = builder.fcmp_unordered if name == "ne" else builder.fcmp_ordered
            compare = {"f": on_floats, "i": builder.icmp_signed}.get(dtype.kind, builder.icmp_unsigned)
            return compare(_RELATIONS[name], *values)
        if name in ("min", "max"):  # unlike XLA's, these may drop a NaN
            return builder.select(self._instruction("lt" if name == "min" else "gt", dtype, *values), *values)
        if name == "select_n":
            return builder.select(values[0], values[2], values[1])
        if name in _INTRINSICS:
            return vector.intrinsic(_INTRINSICS[name], Vector(builder, values[0])).value
        if dtype.kind == "f" and name in (*_ARITHMETIC, "neg"):
            return getattr(builder, _ARITHMETIC.get(name, "fneg"))(*values, flags=("contract",))
        if name in _ON_INTEGERS:
            return getattr(builder, _ON_INTEGERS[name])(*values)
        raise NotImplementedError(f"it does not know JAX's {name}")

    def _converted(self, name: str, old: Any, new: Any, value: ir.Value) -> ir.Value:
        builder = self.builder
        kind = ir.VectorType(element_type(new), self.width)
        if name == "bitcast_convert_type" or kind == value.type:
            return builder.bitcast(value, kind)
        if new.kind == "b":
            return self._instruction("ne", old, value, value.type(None))
        if old.kind == "b":
            return builder.select(value, self._constant(1, new).item(), kind(None))
        by_kinds = {"fi": builder.fptosi, "fu": builder.fptoui, "if": builder.sitofp, "uf": builder.uitofp}
        return by_kinds[old.kind + new.kind](value, kind)

    def _while(
        self, operands: list[Values], cond_jaxpr: Any, body_jaxpr: Any, cond_nconsts: int, body_nconsts: int
    ) -> list[Values]:
        """The loop goes on while any cell's condition holds. The other cells keep what they have."""
        builder = self.builder
        for_condition = operands[:cond_nconsts]
        for_body = operands[cond_nconsts : cond_nconsts + body_nconsts]
        first = operands[cond_nconsts + body_nconsts :]
        entry = builder.block
        test, body, after = (builder.append_basic_block() for _ in range(3))
        builder.branch(test)
        builder.position_at_end(test)
        carry = [each(lambda value: builder.phi(value.type), values) for values in first]
        (goes_on,) = self._call(cond_jaxpr, [*for_condition, *carry])
        builder.cbranch(Vector(builder, goes_on.item()).any(), body, after)
        builder.position_at_end(body)
        for phis, starts, ends in zip(carry, first, self._call(body_jaxpr, [*for_body, *carry]), strict=True):
            for phi, start, end in zip(phis.flat, starts.flat, ends.flat, strict=True):
                phi.add_incoming(start, entry)
                phi.add_incoming(builder.select(goes_on.item(), end, phi), builder.block)
        builder.branch(test)
        builder.position_at_end(after)
        return carry
