"""Turns a function of single cells into one vector kernel for a CPU.

XLA cuts a short step into a hundred kernels, which take longer to start than to run. Here the function is traced for
one cell, and each number of the trace becomes a vector of cells.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import numpy as np
from jax import Array
from llvmlite import ir

from orjax.engines.leap.cpu import ffi, primitives, vector
from orjax.engines.leap.cpu.vector import INT64

Result = TypeVar("Result")

_BYTE = ir.IntType(8)


def fused(function: Callable[..., Result], *arguments: Any) -> Result:
    """`function(*arguments)`, but for rounding. Every array, given or returned, has the cells on its last axis.

    No cell's result may depend on another cell. What all cells share belongs in the function's closure.
    """
    leaves, layout = jax.tree.flatten(arguments)
    cells = leaves[0].shape[-1]
    width = ffi.vector_width()
    if cells % width:
        return function(*arguments)
    one_cell = [jax.ShapeDtypeStruct((*leaf.shape[:-1], 1), leaf.dtype) for leaf in leaves]
    traced, returned = jax.make_jaxpr(function, return_shape=True)(*jax.tree.unflatten(layout, one_cell))
    results = [jax.ShapeDtypeStruct((*leaf.shape[:-1], cells), leaf.dtype) for leaf in traced.out_avals]
    given = [*traced.consts, *leaves]
    try:
        name = ffi.register(len(given), len(results), lambda *frame: _Writer(cells, width, *frame).write(traced.jaxpr))
    except Exception as error:  # a later JAX may have other primitives, or give them other options
        ffi.warn_of_slowness(error)
        return function(*arguments)
    found: list[Array] = list(jax.ffi.ffi_call(name, results, vmap_method="sequential")(*given))
    result: Result = jax.tree.unflatten(jax.tree.structure(returned), found)
    return result


class _Writer:
    def __init__(
        self, cells: int, width: int, builder: ir.IRBuilder, arguments: list[ffi.Buffer], results: list[ffi.Buffer]
    ) -> None:
        self.cells = cells
        self.width = width
        self.builder = builder
        self.arguments = arguments
        self.results = results

    def write(self, jaxpr: Any) -> None:
        def block_of_cells(block: ir.Value) -> None:
            self.first_cell = self.builder.mul(block, INT64(self.width))
            buffers = iter(self.arguments)
            shared = [self._loaded(next(buffers), each.aval, is_shared=True) for each in jaxpr.constvars]
            own = [self._loaded(next(buffers), each.aval, is_shared=False) for each in jaxpr.invars]
            found = primitives.Translator(self.builder, self.width).evaluate(jaxpr, shared, own)
            for buffer, values in zip(self.results, found, strict=True):
                self._store(values, buffer)

        vector.loop(self.builder, INT64(self.cells // self.width), block_of_cells)

    def _address(self, buffer: ffi.Buffer, row: int, kind: ir.Type) -> ir.Value:
        place = self.builder.add(self.first_cell, INT64(row * self.cells))
        return self.builder.gep(buffer.data, [place], source_etype=kind)

    def _loaded(self, buffer: ffi.Buffer, array: Any, is_shared: bool) -> primitives.Values:
        builder = self.builder
        element = primitives.element_type(array.dtype)
        kind = _BYTE if array.dtype == bool else element

        def load(row: int) -> ir.Value:
            if is_shared:
                number = builder.load(builder.gep(buffer.data, [INT64(row)], source_etype=kind), typ=kind)
                stored = vector.repeated(builder, number, self.width)
            else:
                stored = builder.load(self._address(buffer, row, kind), align=1, typ=ir.VectorType(kind, self.width))
            return builder.trunc(stored, ir.VectorType(element, self.width))

        return primitives.each(load, np.arange(array.size).reshape(array.shape))

    def _store(self, values: primitives.Values, buffer: ffi.Buffer) -> None:
        for row, value in enumerate(values.flat):
            is_truth = value.type.element == primitives.TRUTH
            stored = self.builder.zext(value, ir.VectorType(_BYTE, self.width)) if is_truth else value
            self.builder.store(stored, self._address(buffer, row, stored.type.element), align=1)
