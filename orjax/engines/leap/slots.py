"""The loop on the device: slots take cells from a queue, step them, and write a row for each that finishes."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from orjax.engines.leap import fates
from orjax.engines.leap.inputs import CellInputs, Shape, Shared
from orjax.engines.leap.state import State, initial_state, where
from orjax.engines.leap.step import take_step

FREE = -1
# Later than any recorded time, and earlier than never.
_FAR_HOURS = 1e20


class Slots(NamedTuple):
    """`ticket` names the cell in each slot, or is FREE. `hold` is the next time at which the cell is to be recorded.

    A cell is `waiting` if its next step would reach that time. The host then has that step taken on a copy of the
    slots, and throws the copy away, so recording changes no fate. `first` is the first slot in the next step's list.
    """

    ticket: Array
    waiting: Array
    hold: Array
    inputs: CellInputs
    state: State
    first: Array


class Queue(NamedTuple):
    """`length` cells. `at` gives the tickets and the inputs of those at the given places."""

    length: Array | int
    at: Callable[[Array], tuple[Array, CellInputs]]


class Output(NamedTuple):
    """How many cells have left the queue, and the `written` rows of those that have finished: a ticket and a fate."""

    steps: Array
    taken: Array
    written: Array
    rows: Array


def free_slots(shape: Shape, shared: Shared, queue: Queue) -> Slots:
    _, inputs = queue.at(jnp.zeros(shape.slots, jnp.int32))
    state = initial_state(shape, shared, inputs)
    ticket = jnp.full(shape.slots, FREE, jnp.int32)
    return Slots(ticket, ticket != FREE, jnp.zeros_like(state.time), inputs, state, jnp.int32(0))


def run_slots(
    slots: Slots,
    shape: Shape,
    shared: Shared,
    queue: Queue,
    rows: int,
    go_on: Callable[[Slots, Output], Array],
    is_copy: Array | bool = False,
) -> tuple[Slots, Output]:
    """Take steps for as long as there is work and `go_on` says so. At most `rows` cells may finish.

    If the slots are a copy, only the waiting cells move, each to its hold.
    """

    def is_due(slots: Slots) -> Array:
        return (slots.ticket != FREE) & (slots.waiting == is_copy)

    def has_work(carry: tuple[Slots, Output]) -> Array:
        slots, output = carry
        can_start = (slots.ticket == FREE) & (output.taken < queue.length)
        return jnp.any(is_due(slots) | can_start) & go_on(slots, output)

    def step(carry: tuple[Slots, Output]) -> tuple[Slots, Output]:
        slots, output = _refill(*carry, shape, shared, queue)
        outcome = take_step(slots.state, shape, shared, slots.inputs, slots.hold, is_due(slots), slots.first)
        # A cell with times still to be recorded keeps its slot until the host has seen it.
        reaches_hold = outcome.held_up | (outcome.finished & (slots.hold[0] < _FAR_HOURS))
        finished = outcome.finished & ~reaches_hold
        slots_after = slots._replace(
            ticket=jnp.where(finished, FREE, slots.ticket),
            waiting=slots.waiting ^ reaches_hold,
            state=where(outcome.moved & (is_copy | ~reaches_hold), outcome.state, slots.state),
            first=outcome.next_first,
        )

        def write(table: Array) -> Array:
            new = jnp.concatenate([slots.ticket[None], fates.packed(slots_after.state, outcome.setting)])
            return table.at[jnp.where(finished, _places(finished, output.written), rows)].set(new.T, mode="drop")

        # On a CPU, many steps end no cell. A GPU has some in every step, and would wait for the host to ask.
        table = write(output.rows) if shape.gpu else lax.cond(finished.any(), write, lambda table: table, output.rows)
        return slots_after, output._replace(written=output.written + finished.sum(dtype=jnp.int32), rows=table)

    zero = jnp.int32(0)
    return lax.while_loop(
        has_work,
        step,
        (slots, Output(zero, zero, zero, jnp.zeros((rows, 1 + fates.width(shape.alleles, shape.system)), jnp.int32))),
    )


def _places(mask: Array, first: Array) -> Array:
    """Consecutive numbers from `first`, for the slots in `mask`."""
    return first + jnp.cumsum(mask.astype(jnp.int32)) - 1


def _refill(slots: Slots, output: Output, shape: Shape, shared: Shared, queue: Queue) -> tuple[Slots, Output]:
    free = slots.ticket == FREE
    place = _places(free, output.taken)
    starts = free & (place < queue.length)
    ticket, inputs = queue.at(jnp.where(starts, place, 0))
    inputs = where(starts, inputs, slots.inputs)
    slots = slots._replace(
        ticket=jnp.where(starts, ticket, slots.ticket),
        hold=jnp.where(starts, shared.first_hold[:, None], slots.hold),
        inputs=inputs,
        state=where(starts, initial_state(shape, shared, inputs), slots.state),
    )
    return slots, output._replace(steps=output.steps + 1, taken=output.taken + starts.sum(dtype=jnp.int32))
