"""The host's side of a batch: it hands waiting cells to the device, and collects the rows of those that finish."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from numpy.typing import NDArray

from orjax.engines.cost import check_jump_pace
from orjax.engines.job import Control, Job
from orjax.engines.leap import fates, marks
from orjax.engines.leap.compiled import Pending, Program, program_for, queue_size
from orjax.engines.leap.inputs import NEVER_DAYS, CellInputs, Shape, cell_inputs, clock, shared_values
from orjax.engines.leap.slots import FREE, Output, Slots
from orjax.engines.leap.state import State
from orjax.engines.recorder import Moment, Recorder

Indices = NDArray[np.int64]

TICKETS = 2**31


@dataclass(eq=False)
class OpenJob:
    """A job in progress. `queue` holds the rows that wait for a slot, and `done` marks those that have a result.

    Row r has the ticket `first_ticket` + r. `next_time` counts each row's recorded times so far.
    """

    recorder: Recorder
    inputs: CellInputs
    queue: Indices
    done: NDArray[np.bool_]
    next_time: Indices
    first_ticket: int

    def rows_among(self, tickets: NDArray[Any]) -> tuple[Indices, Indices]:
        """Where in `tickets` this job's cells are, and their rows."""
        rows = tickets.astype(np.int64) - self.first_ticket
        places = np.flatnonzero((rows >= 0) & (rows < len(self.done)))
        return places, rows[places]


class Batch:
    """Runs jobs that differ from `job` only in their cells, seed, ages and per-cell values."""

    def __init__(self, job: Job, shape: Shape, device: jax.Device) -> None:
        self.job = job
        self.shape = shape
        self.device = device
        self.open_jobs: list[OpenJob] = []
        self._slots: Any = None
        self._next_ticket = 0
        self._holds = clock([*job.watch.days, NEVER_DAYS])

    def add(self, recorder: Recorder, done: NDArray[np.bool_] | None = None) -> None:
        """Queue the cells of the recorder's job, but for those that are `done`."""
        cells = len(recorder.job.cells)
        done = np.zeros(cells, bool) if done is None else done
        if self._next_ticket + cells > TICKETS:
            self._next_ticket = 0
        inputs = cell_inputs(recorder.job, self.shape)
        self.open_jobs.append(
            OpenJob(recorder, inputs, np.flatnonzero(~done), done, np.zeros(cells, int), self._next_ticket)
        )
        self._next_ticket += cells

    def run(self, control: Control, drain: bool) -> Iterator[Recorder]:
        """Yield jobs as they end, until too few cells are left to fill the batch or, with `drain`, until none is."""
        program = program_for(self.job, self.shape, self.device)
        if self._slots is None:
            self._shared = jax.device_put(shared_values(self.job, self.shape), self.device)
            blank = jax.tree.map(lambda leaf: np.zeros(leaf.shape, leaf.dtype), program.slots)
            self._slots = jax.device_put(blank._replace(ticket=blank.ticket + FREE), self.device)
        while self.open_jobs and (drain or self._unfinished() > self.shape.slots):
            self._slots, output = program.advance(self._slots, self._shared, self._pending(drain))
            control.report(self._collect(jax.device_get(output)))
            if self.job.watch.days:
                self._observe(program)
            if self.shape.enhancers is not None:
                self._check_jumps()
            if drain and self.shape.kernel and self._unfinished() < self.shape.slots:
                self._close_ranks()
            for opened in [opened for opened in self.open_jobs if opened.done.all()]:
                self.open_jobs.remove(opened)
                yield opened.recorder

    def _unfinished(self) -> int:
        return sum(int(np.count_nonzero(~opened.done)) for opened in self.open_jobs)

    def _pending(self, drain: bool) -> Pending:
        size = queue_size(self.shape)
        tickets = np.zeros(size, np.int32)
        inputs = jax.tree.map(lambda leaf: np.zeros((*leaf.shape[:-1], size), leaf.dtype), self.open_jobs[0].inputs)
        length = 0
        for opened in self.open_jobs:
            rows = opened.queue[: size - length]
            places = slice(length, length + len(rows))
            tickets[places] = opened.first_ticket + rows
            for queued, column in zip(inputs, opened.inputs, strict=True):
                queued[..., places] = column[..., rows]
            length += len(rows)
        is_last = drain and length == sum(len(opened.queue) for opened in self.open_jobs)
        fields: Any = (np.int32(length), np.bool_(is_last), np.False_, tickets, inputs)
        return Pending(*fields)

    def _collect(self, output: Output) -> int:
        """Take note of the cells that started and finished, and count the latter."""
        taken = int(output.taken)
        written = int(output.written)
        for opened in self.open_jobs:
            started = min(taken, len(opened.queue))
            opened.queue = opened.queue[started:]
            taken -= started
            places, rows = opened.rows_among(np.asarray(output.rows)[:written, 0])
            if len(rows):
                opened.recorder.finish(
                    rows, fates.unpacked(output.rows[places, 1:], self.shape.alleles, self.shape.system)
                )
                opened.done[rows] = True
        return written

    def _observe(self, program: Program) -> None:
        """Record the cells that wait at a recorded time, and give each its next one."""
        slots: Slots = self._slots
        waiting = np.flatnonzero(np.array(slots.waiting))
        if not len(waiting):
            return
        as_copy: dict[str, Any] = {"length": np.int32(0), "is_copy": np.True_}
        nothing = self._pending(drain=True)._replace(**as_copy)
        copy, _ = program.advance(_copied(slots), self._shared, nothing)
        tickets = np.array(slots.ticket)[waiting]
        hold = np.array(slots.hold)
        for opened in self.open_jobs:
            places, rows = opened.rows_among(tickets)
            if len(rows):
                chosen = waiting[places]
                opened.next_time[rows] = opened.recorder.observe(
                    rows, opened.next_time[rows], self._moment(copy.state, chosen)
                )
                hold[:, chosen] = self._holds[:, opened.next_time[rows]]
        released = jax.device_put((hold, np.zeros(self.shape.slots, bool)), self.device)
        self._slots = slots._replace(hold=released[0], waiting=released[1])

    def _moment(self, state: State, slots: Indices) -> Moment:
        # A GPU's batch may take gigabytes, of which only these columns are wanted.
        state = jax.device_get(_columns(state, slots) if self.shape.gpu else state)
        columns = slice(len(slots)) if self.shape.gpu else slots

        def by_cell(values: Any) -> NDArray[Any]:
            return values[..., columns].T

        def by_allele(values: Any) -> NDArray[Any]:
            return by_cell(values)[:, : self.job.zone.alleles]

        cell, alleles = state.cell, state.alleles
        words = np.stack([by_allele(word) for word in alleles.words], axis=2)
        sites = _unpacked(words >> marks.SITES_A_WORD) - _unpacked(words & 0xFFFF)
        levels = cell.levels.items()
        return Moment(
            marks=sites[:, :, : self.shape.sites],
            enhancers=np.zeros(words.shape[:2]) if alleles.held is None else by_allele(alleles.held),
            choice=by_cell(cell.choice.allele),
            switches=by_cell(cell.choice.switches),
            t1_hours=by_cell(cell.t1),
            variables={name: by_allele(each[0]) if isinstance(each, list) else by_cell(each) for name, each in levels},
            end_hours=by_cell(np.where(cell.has_ended, state.time.sum(axis=0), np.nan)),
            failure=by_cell(cell.failure),
        )

    def _close_ranks(self) -> None:
        """Put the last cells side by side, since the scan skips only whole vectors of free slots."""
        slots = jax.device_get(self._slots)
        order = np.argsort(slots.ticket == FREE)
        in_order = jax.tree.map(lambda leaf: leaf.take(order, axis=-1) if leaf.ndim else leaf, slots)
        self._slots = jax.device_put(in_order, self.device)

    def _check_jumps(self) -> None:
        slots: Slots = self._slots
        jumps = np.array(slots.state.cell.jumps)
        slot = jumps.argmax()
        hours = np.array(slots.state.time)[:, slot].sum()
        check_jump_pace(self.job, np.array(slots.inputs.number)[slot], jumps[slot], hours)


def _copied(slots: Slots) -> Slots:
    return jax.device_put(slots, may_alias=False)


def _columns(state: State, slots: Indices) -> State:
    """The cells in these slots, and some more, so that few numbers of them need a compilation."""
    return _take(state, np.resize(slots, 4 ** math.ceil(math.log(len(slots), 4))).astype(np.int32))


@jax.jit
def _take(state: State, slots: jax.Array) -> State:
    return jax.tree.map(lambda leaf: leaf[..., slots], state)


def _unpacked(halves: NDArray[Any]) -> NDArray[np.int8]:
    """A 0 or 1 for each site, from half words."""
    return np.unpackbits(halves.astype("<u2", order="C").view(np.uint8), axis=2, bitorder="little").view(np.int8)
