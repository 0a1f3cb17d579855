"""The awake alleles of a whole batch, as one list. So a crowded cell costs only what it uses."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from orjax.engines.leap.cpu import kernel
from orjax.engines.leap.inputs import Shape

_OPERATIONS: dict[str, Callable[[Any, Any], Any]] = {"sum": jnp.add, "union": jnp.bitwise_or, "max": jnp.maximum}


class Awake(NamedTuple):
    """The entries of a cell lie together, in the order of its alleles.

    Those past `length` are unused: they have a `cell` past the last, and any other values.
    """

    shape: Shape
    cell: Array
    allele: Array
    length: Array

    @property
    def is_used(self) -> Array:
        return self.cell < self.shape.slots

    def spread(self, by_cell: Array) -> Array:
        """Each entry's value of its cell."""
        return self._take(by_cell, self.cell)

    def of(self, by_allele: Array) -> Array:
        """Each entry's value of its allele, from an array with a row for each allele and maybe a column a cell."""
        places = self.allele if by_allele.ndim == 1 else self.allele * self.shape.slots + self.cell
        return self._take(by_allele.ravel(), places)

    def _take(self, values: Array, places: Array) -> Array:
        if self.shape.kernel:
            return kernel.take(values, places, self.length)
        return values.at[places].get(mode="clip", wrap_negative_indices=False)

    def each(self, formula: Callable[..., Any], *arguments: Any) -> Any:
        """`formula(*arguments, xp)`, which acts on each number alone. On the list, it may skip the unused entries."""
        if not self.shape.kernel:
            return formula(*arguments, jnp)
        sizes = {leaf.shape for leaf in jax.tree.leaves(arguments)}
        # A list with as many entries as the batch has cells cannot be known by its size, and is worked out whole.
        is_list = self.cell.shape in sizes and self.shape.awake != self.shape.slots
        return kernel.apply(formula, *arguments, length=self.length if is_list else None)

    def put(self, values: Array, into: Array) -> Array:
        """`into`, which has a row for each allele and a column for each cell, with the entries' `values`."""
        places = jnp.where(self.is_used, self.allele * self.shape.slots + self.cell, into.size)
        return into.ravel().at[places].set(values, mode="drop", wrap_negative_indices=False).reshape(into.shape)

    def reduce(self, operation: str, values: Array) -> Array:
        """The "sum", "union" or "max" of each cell's entries, and of 0."""
        return self.accumulate(operation, values)[1]

    def least(self, values: Array) -> Array:
        """The least of each cell's entries, which are above 0, and of infinity."""
        # Such floats are in the order of their bits.
        infinity = np.float32(np.inf).view(np.int32)
        return (infinity - self.reduce("max", infinity - values.view(jnp.int32))).view(jnp.float32)

    def accumulate(self, operation: str, values: Array) -> tuple[Array, Array]:
        """For each entry, the same of the earlier entries of its cell; and for each cell, that of all.

        The order of the operations depends on the cell alone, so that its neighbours cannot change how a sum rounds.
        """
        values = jnp.broadcast_to(values, self.cell.shape)
        if self.shape.kernel:
            return kernel.accumulate(operation, values, self.cell, self.length, self.shape.slots)

        def earlier(values: Array, distance: int) -> Array:
            same_cell = _shifted(self.cell + 1, distance) == self.cell + 1
            return jnp.where(same_cell, _shifted(values, distance), 0)

        # Each round takes in four times as many entries.
        for power in range(0, (self.shape.alleles - 1).bit_length(), 2):
            shifted = [earlier(values, times << power) for times in (1, 2, 3)]
            for other in shifted:
                values = _OPERATIONS[operation](values, other)
            values = lax.optimization_barrier(values)
        last = jnp.full(self.shape.slots, len(values)).at[self.cell[::-1]].min(jnp.arange(len(values)), mode="drop")
        return earlier(values, 1), values.at[len(values) - 1 - last].get(
            mode="fill", fill_value=0, wrap_negative_indices=False
        )


def _shifted(values: Array, distance: int) -> Array:
    return jnp.pad(values, (distance, 0))[: len(values)]


def listed(is_awake: Array, first_slot: Array, shape: Shape) -> tuple[Awake, Array, Array]:
    """The list, the cells that have found room in it, and the slot that is to come first next time.

    A cell without room waits for a later turn, which changes nothing about its fate.
    """
    slots = shape.slots
    # The entries are numbered cell by cell, from the first slot on. One more than fits shows where the room ends.
    if shape.kernel:
        numbers = kernel.flagged(is_awake, first_slot, shape.awake + 1)
    else:
        in_order = jnp.roll(is_awake.T, -first_slot, axis=0).ravel()
        (numbers,) = jnp.nonzero(in_order, size=shape.awake + 1, fill_value=is_awake.size)
    position, allele = divmod(numbers.astype(jnp.uint32), np.uint32(shape.alleles))
    position = position.astype(jnp.int32)
    served = position[-1]
    cell = jnp.where(position[:-1] < served, (position[:-1] + first_slot) % slots, slots)
    has_room = (jnp.arange(slots) - first_slot) % slots < served
    return (
        Awake(shape, cell, allele[:-1].astype(jnp.int32), jnp.sum(cell < slots, dtype=jnp.int32)),
        has_room,
        (first_slot + served) % slots,
    )
