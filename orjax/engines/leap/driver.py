"""Feeds a job's cells through a batch, refilling each slot as its cell finishes."""

from dataclasses import replace
from typing import Any

import jax
import numpy as np
from numpy.typing import NDArray

from orjax.engines.cost import check_jump_pace
from orjax.engines.job import HOURS_A_DAY, Control, Job
from orjax.engines.leap.block import CONTINUE, IDLE, START, compiled_block, shape_for, with_longer_list
from orjax.engines.leap.inputs import Shape, clock, rate_columns, shared_values
from orjax.engines.leap.step import State
from orjax.engines.leap.sweep import SITES_A_WORD
from orjax.engines.recorder import Fate, Moment, Recorder
from orjax.errors import OrjaxError

Rows = NDArray[np.int64]

NEVER = 1e30
UNKNOWN_FREE_BYTES = 2e9

# The largest batch that fitted, for each device and number of alleles that ever ran out of memory.
_fitted: dict[tuple[Any, int], int] = {}


def run_leap(job: Job, control: Control, device: Any = None) -> dict[str, NDArray[Any]]:
    device = device or jax.local_devices()[0]
    memory = device.memory_stats() or {}
    free_bytes = memory.get("bytes_limit", UNKNOWN_FREE_BYTES) - memory.get("bytes_in_use", 0)
    shape = shape_for(job, device.platform, free_bytes)
    recorder = Recorder(job)
    unfinished = np.ones(len(job.cells), bool)
    while unfinished.any():
        shape = replace(shape, cells=min(shape.cells, _fitted.get((device, shape.alleles), shape.cells)))
        try:
            _Batch(recorder, shape, device).run(unfinished, control)
        except jax.errors.JaxRuntimeError as error:
            if "RESOURCE_EXHAUSTED" not in str(error):
                raise
            if shape.cells == 1:
                raise OrjaxError(f"{device} has no memory left for even one cell. Free some, or use --device cpu.") from None
            _fitted[device, shape.alleles] = shape.cells // 2
        else:
            # The cells that are left had more active alleles than the list holds, and start again with a longer one.
            shape = with_longer_list(shape)
    return recorder.arrays


class _Batch:
    def __init__(self, recorder: Recorder, shape: Shape, device: Any) -> None:
        self.recorder, self.job, self.shape, self.device = recorder, recorder.job, shape, device
        self.marks_needed = self.job.marks_needed
        self.row = np.zeros(shape.cells, np.int64)
        self.next_time = np.zeros(shape.cells, np.int64)

    def run(self, unfinished: NDArray[np.bool_], control: Control) -> None:
        """Simulate the cells of `unfinished`, and clear each one that finishes."""
        job, shape, row = self.job, self.shape, self.row
        block, layout = compiled_block(job, shape, self.device)
        state = jax.device_put(jax.tree.map(lambda leaf: np.zeros(leaf.shape, leaf.dtype), layout), self.device)
        shared = jax.device_put(shared_values(job, shape), self.device)
        columns = rate_columns(job)
        holds = clock(np.append(np.array(job.watch.days) * HOURS_A_DAY, NEVER))
        queue = np.flatnonzero(unfinished)
        order = np.full(shape.cells, IDLE)
        while True:
            free = np.flatnonzero(order == IDLE)[: len(queue)]
            row[free], queue = queue[: len(free)], queue[len(free) :]
            order[free], self.next_time[free] = START, 0
            busy = order != IDLE
            if not busy.any():
                return
            slots = np.array([order, job.cells[row]], dtype=np.uint32)
            state = block(state, shared, columns[:, row], slots, holds[:, self.next_time])
            finished, waiting = busy & np.array(state.finished), busy & np.array(state.waiting)
            overflowed = self._overflowed(state, waiting)
            self._observe(state, np.flatnonzero(waiting & ~overflowed))
            self._finish(state, np.flatnonzero(finished))
            unfinished[row[finished]] = False
            order = np.where(busy & ~finished & ~overflowed, CONTINUE, IDLE)
            control.report(int(finished.sum()))

    def _overflowed(self, state: State, waiting: NDArray[np.bool_]) -> NDArray[np.bool_]:
        overflowed = np.zeros_like(waiting)
        if self.shape.listed:
            jumps = np.array(state.jumps)
            slot = jumps.argmax()
            check_jump_pace(self.job, self.job.cells[self.row[slot]], jumps[slot], np.array(state.time)[:, slot].sum())
            if waiting.any():
                overflowed[waiting] = self._active(state, np.flatnonzero(waiting)).sum(axis=1) > self.shape.listed
        return overflowed

    def _by_allele(self, values: Any, slots: Rows) -> NDArray[Any]:
        return np.asarray(values)[: self.job.zone.alleles, slots].T

    def _active(self, state: State, slots: Rows) -> NDArray[np.bool_]:
        return self._by_allele(state.active_marks, slots) >= self.marks_needed[self.row[slots], None]

    def _finish(self, state: State, slots: Rows) -> None:
        if not len(slots):
            return
        while len(unrecorded := slots[self.next_time[slots] < len(self.job.watch.days)]):
            self._observe(state, unrecorded)
        active = self._active(state, slots)
        fate = Fate(
            t1_hours=np.asarray(state.t1)[slots],
            active=active,
            expressed=self._by_allele(state.expressed, slots),
            lsd1=np.asarray(state.levels.lsd1)[slots],
            switches=np.asarray(state.choice.switches)[:, slots].T,
            flipped=np.zeros_like(active) if state.flipped is None else self._by_allele(state.flipped, slots),
        )
        self.recorder.finish(self.row[slots], fate)

    def _observe(self, state: State, slots: Rows) -> None:
        if not len(slots):
            return
        words = np.stack([self._by_allele(word, slots) for word in state.words], axis=2)
        halves = (words & 0xFFFF, words >> 16)
        repressed, active = (
            np.unpackbits(half.astype(f"<u{SITES_A_WORD // 8}", order="C").view(np.uint8), axis=2, bitorder="little")
            for half in halves
        )
        held = np.zeros((len(slots), self.shape.alleles + 1))  # unused places of the list go to the spare column
        if state.listing is not None:
            np.put_along_axis(held, np.asarray(state.listing.allele).T[slots], np.asarray(state.listing.held).T[slots], 1)
        moment = Moment(
            (active.view(np.int8) - repressed.view(np.int8))[:, :, : self.shape.sites],
            self._by_allele(state.expressed, slots),
            held[:, : self.job.zone.alleles],
            np.asarray(state.choice.allele)[slots],
            np.asarray(state.choice.switches)[:, slots].T,
            *(np.asarray(values)[slots] for values in (state.t1, *state.levels)),
        )
        self.recorder.observe(self.row[slots], self.next_time[slots], moment)
        self.next_time[slots] += 1
