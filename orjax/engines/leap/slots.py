"""The loop on the device: slots take cells from a queue, step them, and write a row for each that finishes."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from orjax.engines.job import NO_ALLELE
from orjax.engines.leap import tuning
from orjax.engines.leap.inputs import CellInputs, Shape, Shared
from orjax.engines.leap.state import (
    State,
    active_alleles,
    expressed_alleles,
    first_allele,
    formulas_now,
    initial_state,
    where,
)
from orjax.engines.leap.step import Outcome, take_step
from orjax.engines.recorder import Fate

FREE = -1


class Slots(NamedTuple):
    """`ticket` names the cell in each slot, or is FREE. `hold` is the next time at which the cell is to be recorded.

    A `waiting` cell has been stepped to its hold, until the host has seen its `state`. That step is not kept: the cell
    `goes_back` to where it was `before`, so recording changes no fate. `first` is the first slot in the next step's list.
    """

    ticket: Array
    waiting: Array
    hold: Array
    inputs: CellInputs
    state: State
    before: State | None
    goes_back: Array
    first: Array


class Queue(NamedTuple):
    """`length` cells. `at` gives the tickets and the inputs of those at the given places."""

    length: Array | int
    at: Callable[[Array], tuple[Array, CellInputs]]


class Output(NamedTuple):
    """How many cells have left the queue, and the `written` rows of those that have finished, in that order."""

    steps: Array
    taken: Array
    written: Array
    tickets: Array
    fates: Fate


def free_slots(shape: Shape, shared: Shared, queue: Queue) -> Slots:
    _, inputs = queue.at(jnp.zeros(shape.slots, jnp.int32))
    state = initial_state(shape, shared, inputs)
    ticket = jnp.full(shape.slots, FREE, jnp.int32)
    no_cell = ticket != FREE
    before = state if shape.recording else None
    return Slots(ticket, no_cell, jnp.zeros_like(state.time), inputs, state, before, no_cell, jnp.int32(0))


def run_slots(
    slots: Slots, shape: Shape, shared: Shared, queue: Queue, rows: int, go_on: Callable[[Slots, Output], Array]
) -> tuple[Slots, Output]:
    """Take steps for as long as there is work and `go_on` says so. At most `rows` cells may finish."""

    def has_work(carry: tuple[Slots, Output]) -> Array:
        slots, output = carry
        free = slots.ticket == FREE
        work = jnp.any(~free & ~slots.waiting) | (jnp.any(free) & (output.taken < queue.length))
        return work & go_on(slots, output)

    def step(carry: tuple[Slots, Output]) -> tuple[Slots, Output]:
        slots, output = _refill(*carry, shape, shared, queue)
        is_due = (slots.ticket != FREE) & ~slots.waiting
        outcome = take_step(slots.state, shape, shared, slots.inputs, slots.hold, is_due, slots.first)
        # A cell with times still to be recorded keeps its slot until the host has seen it.
        recorded = slots.hold[0] <= slots.inputs.age[0] + _FAR_HOURS
        waiting = slots.waiting | outcome.held_up | (outcome.finished & recorded)
        finished = outcome.finished & ~waiting
        output = _write(output, finished, slots.ticket, _fate_if_any(finished, outcome))
        before = where(is_due, slots.state, slots.before) if shape.recording else None
        ticket = jnp.where(finished, FREE, slots.ticket)
        following = Slots(ticket, waiting, slots.hold, slots.inputs, outcome.state, before, waiting, outcome.next_first)
        return following, output

    zero = jnp.int32(0)
    output = Output(zero, zero, zero, jnp.zeros(rows, jnp.int32), _blank_fates(shape, rows))
    return lax.while_loop(has_work, step, (slots, output))


# Later than any recorded time, and earlier than never.
_FAR_HOURS = 1e20


def _places(mask: Array, first: Array) -> Array:
    """Consecutive numbers from `first`, for the slots in `mask`."""
    return first + jnp.cumsum(mask.astype(jnp.int32)) - 1


def _refill(slots: Slots, output: Output, shape: Shape, shared: Shared, queue: Queue) -> tuple[Slots, Output]:
    free = slots.ticket == FREE
    place = _places(free, output.taken)
    starts = free & (place < queue.length)
    ticket, inputs = queue.at(jnp.where(starts, place, 0))
    inputs = where(starts, inputs, slots.inputs)
    state = slots.state if slots.before is None else where(slots.goes_back & ~slots.waiting, slots.before, slots.state)
    slots = slots._replace(
        ticket=jnp.where(starts, ticket, slots.ticket),
        hold=jnp.where(starts, shared.first_hold[:, None], slots.hold),
        inputs=inputs,
        state=where(free, initial_state(shape, shared, inputs), state),
    )
    return slots, output._replace(steps=output.steps + 1, taken=output.taken + starts.sum(dtype=jnp.int32))


def _write(output: Output, finished: Array, tickets: Array, fates: Fate) -> Output:
    rows = jnp.where(finished, _places(finished, output.written), len(output.tickets))
    tickets, fates = jax.tree.map(
        lambda table, new: table.at[rows].set(new, mode="drop"), (output.tickets, output.fates), (tickets, fates)
    )
    return output._replace(written=output.written + finished.sum(dtype=jnp.int32), tickets=tickets, fates=fates)


def _fate_if_any(finished: Array, outcome: Outcome) -> Fate:
    """On a CPU, many steps end no cell. A GPU has some in every step, and would wait for the host to ask."""
    shape = outcome.setting.shape
    if shape.gpu:
        return _fate(outcome)
    return lax.cond(finished.any(), lambda: _fate(outcome), lambda: _blank_fates(shape, shape.slots))


def _fate(outcome: Outcome) -> Fate:
    state, setting = outcome.state, outcome.setting
    shape, shared, _ = setting
    system = shape.system
    cell = state.cell
    functional = shared.functional[:, None]
    active = active_alleles(state, setting)
    expressed = expressed_alleles(state, setting)
    first = first_allele(expressed)
    formulas = formulas_now(state, setting)
    levels = {
        name: jnp.broadcast_to(formulas[system.values[name]], shape.slots) for name in ("lsd1", *system.cell_outputs)
    }
    failure = cell.failure
    for name, level in levels.items():
        failure = jnp.where((failure > 0) | jnp.isfinite(level), failure, system.checked_names.index(name) + 1)

    def total(mask: Array) -> Array:
        return jnp.sum(mask, axis=0, dtype=jnp.int32).astype(jnp.int16)

    return Fate(
        t1_hours=cell.t1,
        lsd1=levels["lsd1"],
        active=total(active),
        functional=total(active & functional),
        expressed=total(expressed),
        expressed_functional=total(expressed & functional),
        retained=total(~state.alleles.flipped & shared.present[:, None]),
        expressed_allele=jnp.where(first < len(expressed), first, NO_ALLELE),
        switches=cell.choice.switches.T,
        expression_bits=_packed(expressed).T,
        outputs=jnp.stack(list(levels.values()), axis=1)[:, 1:],
        alive=~cell.has_ended,
        failure=failure.astype(jnp.int16),
        end_hours=state.time.sum(axis=0),
        coarse_steps=cell.coarse_steps + (cell.loop_error > tuning.NEGLIGIBLE),
    )


def _packed(mask: Array) -> Array:
    """Eight alleles to a byte, the first in the high bit."""
    padded = jnp.pad(mask, ((0, -len(mask) % 8), (0, 0))).reshape(-1, 8, mask.shape[1])
    bits = np.int32(2) ** np.arange(7, -1, -1, dtype=np.int32)[:, None]
    return jnp.sum(jnp.where(padded, bits, 0), axis=1).astype(jnp.uint8)


def _blank_fates(shape: Shape, rows: int) -> Fate:
    one_row = Fate.blank(1, shape.alleles, len(shape.system.cell_outputs))
    return jax.tree.map(lambda leaf: jnp.zeros((rows, *leaf.shape[1:]), leaf.dtype), one_row)
