"""Cuts the missing cells of a store into pieces of a few seconds, since a kill loses the pieces in progress."""

import time
from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray

from orjax.results.plan import Cells, Plan

SECONDS_A_PIECE = 2.0
FIRST_SHARE = 1 / 8


class Pieces:
    """`largest` is a piece's size by the estimate of a cell's work. A run that proves slower gets smaller ones.

    That is only for workers that join jobs. Where a job has a fixed cost, smaller pieces would prove slower still.
    """

    def __init__(self, largest: int, workers: int, clock: Callable[[], float] = time.monotonic) -> None:
        self.largest = largest
        self.workers = workers
        self.clock = clock
        self._start = clock()
        self._size = largest * FIRST_SHARE

    def time(self, done: int) -> None:
        """Note that `done` cells have finished since the start."""
        if done and (seconds := self.clock() - self._start):
            self._size = done / seconds / self.workers * SECONDS_A_PIECE

    def missing(self, finished: NDArray[np.bool_]) -> Iterator[Cells]:
        """The cells that are not `finished`, in order."""
        start = 0
        while start < len(finished):
            stop = start + int(np.clip(self._size, 1, self.largest))
            if len(cells := start + np.flatnonzero(~finished[start:stop])):
                yield cells
            start = stop


def whole_jobs(plan: Plan, finished: NDArray[np.bool_], size: int) -> Iterator[Cells]:
    """The cells that are not `finished`, in jobs of one zone. Only each zone's last has fewer than `size`."""
    waiting = {zone.name: np.arange(0) for zone in plan.model.zones}
    for start in range(0, len(finished), size):
        cells = start + np.flatnonzero(~finished[start : start + size])
        for zone, rows in plan.rows_by_zone(cells):
            waiting[zone.name] = np.concatenate([waiting[zone.name], cells[rows]])
            if len(waiting[zone.name]) >= size:
                job, waiting[zone.name] = np.split(waiting[zone.name], [size])
                yield job
    yield from filter(len, waiting.values())
