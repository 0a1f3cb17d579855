"""A batch of slots on one device, each refilled with the next waiting cell as its own finishes."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np
from numpy.typing import NDArray

from orjax.engines.cost import check_jump_pace
from orjax.engines.job import HOURS_A_DAY, Control, Job
from orjax.engines.leap.block import CONTINUE, IDLE, START, compiled_block
from orjax.engines.leap.inputs import Shape, clock, rate_columns, shared_values
from orjax.engines.leap.sweep import SITES_A_WORD
from orjax.engines.recorder import Fate, Moment, Recorder

Indices = NDArray[np.int64]

NEVER = 1e30


@dataclass(eq=False)
class Task:
    """A job in progress. `queue` holds the rows that wait for a slot, and `done` marks those that have a result."""

    recorder: Recorder
    queue: Indices
    done: NDArray[np.bool_]
    columns: NDArray[np.float32]
    slots: Indices = field(default_factory=lambda: np.zeros(0, np.int64))

    @classmethod
    def of(cls, job: Job) -> "Task":
        return cls(Recorder(job), np.arange(len(job.cells)), np.zeros(len(job.cells), bool), rate_columns(job))

    def again(self) -> "Task":
        """The task of running the cells that have no result yet."""
        return Task(self.recorder, np.flatnonzero(~self.done), self.done, self.columns)


class Batch:
    """Runs tasks that differ from `job` only in their cells and per-cell values."""

    def __init__(self, job: Job, shape: Shape, device: Any) -> None:
        self.job, self.shape, self.device = job, shape, device
        self.tasks: deque[Task] = deque()
        self._state: Any = None
        self._holds = clock(np.append(np.array(job.watch.days) * HOURS_A_DAY, NEVER))
        self._columns = np.repeat(rate_columns(job.take(slice(1))), shape.cells, axis=1)
        self._order = np.full(shape.cells, IDLE)
        self._row, self._cell, self._next_time = np.zeros((3, shape.cells), np.int64)

    def run(self, control: Control, drain: bool) -> Iterator[Task]:
        """Yield tasks as they end, until a slot cannot be refilled or, with `drain`, until all are empty.

        A cell with more active alleles than the list holds is left without a result.
        """
        block, layout = compiled_block(self.job, self.shape, self.device)
        if self._state is None:
            self._shared = jax.device_put(shared_values(self.job, self.shape), self.device)
            self._state = jax.device_put(
                jax.tree.map(lambda leaf: np.zeros(leaf.shape, leaf.dtype), layout), self.device
            )
        while self.tasks and (self._refill() or drain):
            slots = np.array([self._order, self._cell], dtype=np.uint32)
            self._state = block(self._state, self._shared, self._columns.copy(), slots, self._holds[:, self._next_time])
            finished, waiting = np.array(self._state.finished), np.array(self._state.waiting)
            self._order[self._order == START] = CONTINUE
            if self.shape.listed:
                jumps = np.array(self._state.jumps)
                slot = jumps.argmax()
                check_jump_pace(self.job, self._cell[slot], jumps[slot], np.array(self._state.time)[:, slot].sum())
            control.report(sum(self._collect(task, finished, waiting) for task in self.tasks))
            for task in [task for task in self.tasks if not len(task.queue) and not len(task.slots)]:
                self.tasks.remove(task)
                yield task

    def _refill(self) -> bool:
        """Start waiting cells in the free slots, and say whether every slot is now in use."""
        free = np.flatnonzero(self._order == IDLE)
        for task in self.tasks:
            if count := min(len(free), len(task.queue)):
                slots, rows, free, task.queue = free[:count], task.queue[:count], free[count:], task.queue[count:]
                task.slots = np.concatenate([task.slots, slots])
                self._order[slots], self._next_time[slots], self._row[slots] = START, 0, rows
                self._cell[slots], self._columns[:, slots] = task.recorder.job.cells[rows], task.columns[:, rows]
        return not len(free)

    def _collect(self, task: Task, finished: NDArray[np.bool_], waiting: NDArray[np.bool_]) -> int:
        """Record the task's waiting and finished cells, free their slots, and count the finished."""
        ended, paused = task.slots[finished[task.slots]], task.slots[waiting[task.slots]]
        if len(paused):
            overflowed = self._active(task, paused).sum(axis=1) > (self.shape.listed or self.shape.alleles)
            self._order[paused[overflowed]] = IDLE
            if not overflowed.all():
                self._observe(task, paused[~overflowed])
        if len(ended):
            while len(unrecorded := ended[self._next_time[ended] < len(self.job.watch.days)]):
                self._observe(task, unrecorded)
            self._finish(task, ended)
            self._order[ended], task.done[self._row[ended]] = IDLE, True
        task.slots = task.slots[self._order[task.slots] != IDLE]
        return len(ended)

    def _by_allele(self, values: Any, slots: Indices) -> NDArray[Any]:
        return np.asarray(values)[: self.job.zone.alleles, slots].T

    def _active(self, task: Task, slots: Indices) -> NDArray[np.bool_]:
        return self._by_allele(self._state.active_marks, slots) >= task.recorder.marks_needed[self._row[slots], None]

    def _finish(self, task: Task, slots: Indices) -> None:
        state, active = self._state, self._active(task, slots)
        fate = Fate(
            t1_hours=np.asarray(state.t1)[slots],
            active=active,
            expressed=self._by_allele(state.expressed, slots),
            lsd1=np.asarray(state.levels.lsd1)[slots],
            switches=np.asarray(state.choice.switches)[:, slots].T,
            flipped=np.zeros_like(active) if state.flipped is None else self._by_allele(state.flipped, slots),
        )
        task.recorder.finish(self._row[slots], fate)

    def _observe(self, task: Task, slots: Indices) -> None:
        state = self._state
        words = np.stack([self._by_allele(word, slots) for word in state.words], axis=2)
        repressed, active = (
            np.unpackbits(half.astype(f"<u{SITES_A_WORD // 8}", order="C").view(np.uint8), axis=2, bitorder="little")
            for half in (words & 0xFFFF, words >> 16)
        )
        held = np.zeros((len(slots), self.shape.alleles + 1))  # unused places of the list go to the spare column
        if state.listing is not None:
            np.put_along_axis(
                held, np.asarray(state.listing.allele).T[slots], np.asarray(state.listing.held).T[slots], 1
            )
        moment = Moment(
            (active.view(np.int8) - repressed.view(np.int8))[:, :, : self.shape.sites],
            self._by_allele(state.expressed, slots),
            held[:, : self.job.zone.alleles],
            np.asarray(state.choice.allele)[slots],
            np.asarray(state.choice.switches)[:, slots].T,
            *(np.asarray(values)[slots] for values in (state.t1, *state.levels)),
        )
        task.recorder.observe(self._row[slots], self._next_time[slots], moment)
        self._next_time[slots] += 1
