"""Calculations on a few rows of numbers for each cell, repeated until every cell is done.

A few rows are taken one by one, so that a whole calculation becomes a single kernel over the cells. Many rows stay one
block. Either way they are a list, and a calculation is a function that `each` applies to its entries.
"""

from collections.abc import Callable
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
# Most cells need one turn. The others are gathered, this share of the batch at a time, and get so many before the next.
_BUSY_SHARE = 8
_TURNS_A_ROUND = 16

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


def repeat(turn: Callable[..., Tree], is_busy: Callable[[Tree], Any], fixed: Any, start: Tree, shape: Shape) -> Tree:
    """`turn(fixed, state, xp)`, for as long as any cell `is_busy`. A turn must leave a cell that is done as it is."""
    is_unrolled = all(leaf.ndim == 1 or len(leaf) <= MAX_UNROLLED for leaf in jax.tree.leaves(start))
    if shape.kernel and is_unrolled:
        return kernel.repeat(turn, is_busy, fixed, start)

    def split(values: Array) -> Any:
        return values if values.ndim == 1 else list(values) if is_unrolled else [values]

    def joined(like: Array, rows: Any) -> Array:
        return rows if like.ndim == 1 else jnp.stack(rows) if is_unrolled else rows[0]

    def turns(fixed: Any, state: Tree, count: int) -> Tree:
        fixed, rows = jax.tree.map(split, (fixed, state))

        def one_turn(_: Array, rows: Tree) -> Tree:
            busy = is_busy(rows)
            return jax.tree.map(lambda new, old: jnp.where(busy, new, old), turn(fixed, rows, jnp), rows)

        return jax.tree.map(joined, state, lax.fori_loop(0, count, one_turn, rows))

    def one_round(state: Tree) -> Tree:
        (busy,) = jnp.nonzero(is_busy(state), size=-(-shape.slots // _BUSY_SHARE), fill_value=shape.slots)
        own_fixed, own_state = jax.tree.map(lambda leaf: leaf.at[..., busy].get(mode="clip"), (fixed, state))
        after = turns(own_fixed, own_state, _TURNS_A_ROUND)
        return jax.tree.map(lambda leaf, new: leaf.at[..., busy].set(new, mode="drop"), state, after)

    return lax.while_loop(lambda state: is_busy(state).any(), one_round, turns(fixed, start, 1))
