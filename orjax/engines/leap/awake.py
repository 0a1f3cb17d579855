"""The awake alleles of a whole batch, as one list. So a crowded cell costs only what it uses."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from orjax.engines.leap.cpu import kernel
from orjax.engines.leap.inputs import Shape

_OPERATIONS: dict[str, Callable[[Any, Any], Any]] = {"sum": jnp.add, "union": jnp.bitwise_or, "max": jnp.maximum}


class Awake(NamedTuple):
    """The entries of a cell lie together, in the order of its alleles. An unused entry has a `cell` past the last.

    `last` is the place of each cell's last entry, or -1 if it has none.
    """

    shape: Shape
    cell: Array
    allele: Array
    last: Array

    @property
    def is_used(self) -> Array:
        return self.cell < self.shape.slots

    def spread(self, by_cell: Array) -> Array:
        """Each entry's value of its cell."""
        return by_cell.at[self.cell].get(mode="clip", wrap_negative_indices=False)

    def of(self, by_allele: Array) -> Array:
        """Each entry's value of its allele, from an array with a row for each allele, and maybe a column for each cell."""
        places = self.allele if by_allele.ndim == 1 else self.allele * self.shape.slots + self.cell
        return by_allele.ravel().at[places].get(mode="clip", wrap_negative_indices=False)

    def put(self, values: Array, into: Array) -> Array:
        """`into`, which has a row for each allele and a column for each cell, with the entries' `values`."""
        places = jnp.where(self.is_used, self.allele * self.shape.slots + self.cell, into.size)
        return into.ravel().at[places].set(values, mode="drop", wrap_negative_indices=False).reshape(into.shape)

    def reduce(self, operation: str, values: Array) -> Array:
        """The "sum", "union" or "max" of each cell's entries, and of 0."""
        return self.accumulate(operation, values)[1]

    def accumulate(self, operation: str, values: Array) -> tuple[Array, Array]:
        """For each entry, the same of the earlier entries of its cell; and for each cell, that of all.

        The order of the operations depends on the cell alone, so that its neighbours cannot change how a sum rounds.
        """
        values = jnp.broadcast_to(values, self.cell.shape)
        if self.shape.kernel:
            return kernel.accumulate(operation, values, self.cell, self.shape.slots)

        def earlier(values: Array, distance: int) -> Array:
            same_cell = _shifted(self.cell + 1, distance) == self.cell + 1
            return jnp.where(same_cell, _shifted(values, distance), 0)

        # Each round takes in four times as many entries.
        for power in range(0, (self.shape.alleles - 1).bit_length(), 2):
            shifted = [earlier(values, times << power) for times in (1, 2, 3)]
            for other in shifted:
                values = _OPERATIONS[operation](values, other)
            values = lax.optimization_barrier(values)
        return earlier(values, 1), jnp.where(self.last >= 0, values[self.last], 0)


def _shifted(values: Array, distance: int) -> Array:
    return jnp.pad(values, (distance, 0))[: len(values)]


def listed(is_awake: Array, first_slot: Array, shape: Shape) -> tuple[Awake, Array, Array]:
    """The list, the cells that have found room in it, and the slot that is to come first next time.

    A cell without room waits for a later turn, which changes nothing about its fate.
    """

    def count_on(so_far: Array, row: Array) -> tuple[Array, Array]:
        return so_far + row, so_far

    if shape.gpu:
        within = jnp.cumsum(is_awake, axis=0, dtype=jnp.int32) - is_awake
        counts = within[-1] + is_awake[-1]
    else:
        counts, within = lax.scan(count_on, jnp.zeros(shape.slots, jnp.int32), is_awake)
    ends = jnp.cumsum(counts)
    starts = ends - counts - (ends - counts)[first_slot]
    starts = jnp.where(jnp.arange(shape.slots) < first_slot, starts + ends[-1], starts)
    has_room = (starts + counts <= shape.awake) | (counts == 0)
    places = jnp.where(is_awake & has_room, starts + within, shape.awake)
    numbers = jnp.arange(shape.alleles)[:, None] * shape.slots + jnp.arange(shape.slots)
    unused = jnp.full(shape.awake, -1)
    entries = unused.at[places.ravel()].set(numbers.ravel(), mode="drop", wrap_negative_indices=False)
    cell = jnp.where(entries < 0, shape.slots, entries % shape.slots)
    last = jnp.where(has_room & (counts > 0), starts + counts - 1, -1)
    next_first = jnp.argmin(jnp.where(has_room, ends[-1], starts)).astype(jnp.int32)
    return Awake(shape, cell, jnp.maximum(entries, 0) // shape.slots, last), has_room, next_first
