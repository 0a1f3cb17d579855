"""The machine code of the loops for which XLA has no fast form on a CPU."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from llvmlite import ir

from orjax.engines.leap.cpu import vector
from orjax.engines.leap.cpu.ffi import Buffer
from orjax.engines.leap.cpu.vector import FLOAT, INT32, INT64, Vector

_OPERATIONS = {"sum": Vector.__add__, "union": Vector.__or__, "max": vector.maximum}


def write_take(width: int, builder: ir.IRBuilder, arguments: list[Buffer], results: list[Buffer]) -> None:
    values, places = arguments
    last = builder.trunc(builder.sub(values.length(builder, 0), INT64(1)), INT32)
    highest = Vector(builder, vector.repeated(builder, last, width))

    def some_entries(block: ir.Value) -> None:
        first = builder.mul(block, INT64(width))
        wanted = vector.minimum(vector.load(builder, places.data, first, width, INT32), highest)
        for lane in range(width):
            value = vector.load(builder, values.data, builder.extract_element(wanted.value, INT32(lane)), 1, INT32)
            value.store(results[0].data, builder.add(first, INT64(lane)))

    vector.loop(builder, builder.sdiv(places.length(builder, 0), INT64(width)), some_entries)


def write_flagged(builder: ir.IRBuilder, arguments: list[Buffer], results: list[Buffer]) -> None:
    """Every number is written, and the next overwrites it unless its flag is set. The last place takes the overflow."""
    (flags, first_column), (found,) = arguments, results
    rows, columns = flags.length(builder, 0), flags.length(builder, 1)
    zero = vector.constant(builder, 0, 1, INT32)
    size, end = (
        Vector(builder, vector.repeated(builder, builder.trunc(each, INT32), 1))
        for each in (found.length(builder, 0), builder.mul(rows, columns))
    )
    first = builder.sext(vector.load(builder, first_column.data, INT64(0), 1, INT32).first(), INT64)
    vector.loop(builder, found.length(builder, 0), lambda place: end.store(found.data, place))

    def one_column(turn: ir.Value, *carry: Vector) -> list[Vector]:
        column = builder.srem(builder.add(first, turn), columns)

        def one_flag(row: ir.Value, number: Vector, count: Vector) -> list[Vector]:
            number.store(found.data, vector.minimum(count, size - 1).first())
            return [
                number + 1,
                count + vector.load(builder, flags.data, builder.add(builder.mul(row, columns), column), 1, INT32),
            ]

        return vector.loop(builder, rows, one_flag, carry)

    _, count = vector.loop(builder, columns, one_column, [zero, zero])
    end.store(found.data, vector.minimum(count, size - 1).first())


def write_accumulate(
    operation: str, is_float: bool, builder: ir.IRBuilder, arguments: list[Buffer], results: list[Buffer]
) -> None:
    """Go along a list, and begin afresh wherever the cell changes."""
    (values, cells), (earlier, totals) = arguments, results
    kind = FLOAT if is_float else INT32
    zero = vector.constant(builder, 0, 1, kind)
    vector.loop(builder, totals.length(builder, 0), lambda place: zero.store(totals.data, place))

    def one_entry(place: ir.Value, so_far: Vector, last_cell: Vector) -> list[Vector]:
        cell = vector.load(builder, cells.data, place, 1, INT32)
        so_far = vector.where(cell == last_cell, so_far, 0)
        so_far.store(earlier.data, place)
        so_far = _OPERATIONS[operation](so_far, vector.load(builder, values.data, place, 1, kind))
        so_far.store(totals.data, cell.first())
        return [so_far, cell]

    vector.loop(builder, values.length(builder, 0), one_entry, [zero, vector.constant(builder, 0, 1, INT32)])


def write_repeat(
    turn: Callable[..., Any],
    is_busy: Callable[[Any], Vector],
    fixed: Any,
    start: Any,
    width: int,
    builder: ir.IRBuilder,
    arguments: list[Buffer],
    results: list[Buffer],
) -> None:
    """Take turns on one vector of cells after another. An array with rows becomes a list of vectors."""
    arrays, layout = jax.tree.flatten((fixed, start))
    cells = arrays[0].shape[-1]

    def block_of_cells(block: ir.Value) -> None:
        def place(row: int) -> ir.Value:
            return builder.add(builder.mul(block, INT64(width)), INT64(row * cells))

        def loaded(buffer: Buffer, array: Any) -> Any:
            kind = FLOAT if array.dtype == np.float32 else INT32
            rows = [vector.load(builder, buffer.data, place(row), width, kind) for row in range(array.size // cells)]
            return rows if array.ndim == 2 else rows[0]

        own_fixed, state = jax.tree.unflatten(layout, list(map(loaded, arguments, arrays)))
        vectors, state_layout = jax.tree.flatten(state)

        def one_turn(_: ir.Value, *vectors: Vector) -> list[Vector]:
            state = jax.tree.unflatten(state_layout, vectors)
            busy = is_busy(state)
            following = jax.tree.leaves(turn(own_fixed, state, vector))
            return [vector.where(busy, new, old) for new, old in zip(following, vectors, strict=True)]

        def goes_on(vectors: list[Vector]) -> ir.Value:
            return is_busy(jax.tree.unflatten(state_layout, vectors)).any()

        found = iter(vector.loop(builder, goes_on, one_turn, vectors))
        for buffer, array in zip(results, jax.tree.leaves(start), strict=True):
            for row in range(array.size // cells):
                next(found).store(buffer.data, place(row))

    vector.loop(builder, INT64(cells // width), block_of_cells)
