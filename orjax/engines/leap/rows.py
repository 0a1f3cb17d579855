"""Calculations on a few rows of numbers for each cell, repeated until every cell is done.

A few rows are taken one by one, so that a whole calculation becomes a single kernel over the cells. Many rows stay one
block. Either way they are a list, and a calculation is a function that `each` applies to its entries.
"""

from collections.abc import Callable
from functools import partial
from itertools import accumulate
from types import ModuleType
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from orjax.engines.leap.cpu import kernel
from orjax.engines.leap.inputs import Shape
from orjax.engines.leap.marks import Lanes
from orjax.engines.solver import ordered_sum

MAX_UNROLLED = 32

Rows = list[Any]
Tree = TypeVar("Tree")


def each(function: Callable[..., Any], *arguments: Rows) -> Rows:
    return [function(*entries) for entries in zip(*arguments, strict=True)]


def _is_block(rows: Rows) -> bool:
    return getattr(rows[0], "ndim", 1) == 2


def total(rows: Rows) -> Lanes:
    return ordered_sum(rows[0]) if _is_block(rows) else sum(rows[1:], rows[0])


def pick(weights: Rows, draw: Lanes, xp: ModuleType) -> Rows:
    """Which row each cell draws by weight, with a `draw` that lies strictly between 0 and 1. None, if all are 0."""
    if _is_block(weights):
        sums = jnp.cumsum(weights[0], axis=0)
        is_past = (sums >= draw * sums[-1]) & (weights[0] > 0)
        return [is_past & (jnp.arange(len(sums))[:, None] == jnp.argmax(is_past, axis=0))]
    running = list(accumulate(weights))
    point = xp.maximum(draw * running[-1], 1e-37)
    reached = [so_far >= point for so_far in running]
    return [reached[0], *each(lambda earlier, later: later & ~earlier, reached[:-1], reached[1:])]


def round_size(shape: Shape) -> tuple[int, int]:
    """Most cells need one turn. The others are gathered, so many at a time, and get so many turns before the next.

    A GPU's batch is so large that it always has a few cells that need hundreds.
    """
    share, turns = (16, 64) if shape.gpu else (8, 16)
    return -(-shape.slots // share), turns


def repeat(turn: Callable[..., Tree], is_busy: Callable[[Tree], Any], fixed: Any, start: Tree, shape: Shape) -> Tree:
    """`turn(fixed, state, xp)`, for as long as any cell `is_busy`. A turn must leave a cell that is done as it is."""
    is_unrolled = all(leaf.ndim == 1 or len(leaf) <= MAX_UNROLLED for leaf in jax.tree.leaves(start))
    if shape.kernel and is_unrolled:
        return kernel.repeat(turn, is_busy, fixed, start)

    cells_a_round, turns_a_round = round_size(shape)

    def turns(fixed: Any, state: Tree, count: int, by_row: bool) -> Tree:
        def split(values: Array) -> Any:
            return values if values.ndim == 1 else list(values) if by_row else [values]

        def joined(like: Array, rows: Any) -> Array:
            return rows if like.ndim == 1 else jnp.stack(rows) if by_row else rows[0]

        def one_turn(_: Array, rows: Tree) -> Tree:
            # What is fixed is split only here, so that a turn has few enough arrays to be one kernel on a GPU.
            after = turn(jax.tree.map(split, fixed), rows, jnp)
            return jax.tree.map(partial(jnp.where, is_busy(rows)), after, rows)

        return jax.tree.map(joined, state, lax.fori_loop(0, count, one_turn, jax.tree.map(split, state)))

    def one_round(state: Tree) -> Tree:
        (busy,) = jnp.nonzero(is_busy(state), size=cells_a_round, fill_value=shape.slots)
        own_fixed, own = jax.tree.map(lambda leaf: leaf.at[..., busy].get(mode="clip"), (fixed, state))
        own = turns(own_fixed, own, turns_a_round, is_unrolled)
        return jax.tree.map(lambda leaf, new: leaf.at[..., busy].set(new, mode="drop"), state, own)

    # A turn row by row is slow to compile for a GPU, and not worth it for the first alone.
    first = turns(fixed, start, 1, is_unrolled and not shape.gpu)
    return lax.while_loop(lambda state: is_busy(state).any(), one_round, first)
