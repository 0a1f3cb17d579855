"""Writing a store so that a kill at any moment loses only a few seconds of work.

A chunk holds many cells, so that a store has few files. Cells are saved every few seconds all the same: a chunk is
replaced, atomically, by one that holds more. A cell counts only once its `finished` flag is set, and that is done last.
"""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import xarray as xr

from orjax.execution.runner import Request
from orjax.results.layout import FINISHED, MAX_BYTES_A_CHUNK, Layout
from orjax.results.plan import Plan
from orjax.results.settings import settings
from orjax.storage.folder import RUN, existing, warn_of_damage, writing
from orjax.storage.store import Chunk, Inspection, Store
from orjax.storage.store_arrays import create, resize, write_fixed

# Cells that finish this soon after a save wait for the next, so that many workers do not wait for the disk.
SECONDS_BETWEEN_SAVES = 2.0


def finished_run(path: Path, plan: Plan, cells: int) -> xr.Dataset | None:
    """The stored result, if it is all that this run asks for, or None if the run can start or go on at `path`.

    Any other path is refused. Nothing is touched, so a finished store may be read-only.
    """
    if not (folder := existing(path, RUN, settings(plan))):
        return None
    store = Store(folder)
    folder.check_cells(store.cells, cells)
    if folder.has_this_method and (not folder.marked_finished or cells > store.cells or store.zarr.outdated()):
        return None
    inspection = store.inspect()
    if inspection.whole and cells == store.cells:
        return store.open(inspection)
    if folder.has_this_method:
        return None
    if inspection.damaged:
        raise folder.cannot_go_on(f"has a damaged or missing chunk, {inspection.damaged[0].file}", has_cells=False)
    done = int(inspection.finished.sum())
    raise folder.cannot_go_on(f"has {done:,} of the {cells:,} cells asked for", has_cells=done > 0)


class StoreWriter:
    def __init__(self, store: Store, inspection: Inspection, cells: int) -> None:
        self.finished = np.pad(inspection.finished, (0, cells - store.cells))
        self._arrays = {name: store.zarr.array(name) for name in store.by_cell}
        self._flags = store.zarr.array(FINISHED)
        self._waiting: list[Request] = []
        self._waiting_bytes = 0
        self._next_save = 0.0
        self._discard(inspection.damaged_cells)

    def _discard(self, chunks: list[Chunk]) -> None:
        """The cells' flags go first, so that a kill in between leaves nothing blank that counts as finished."""
        for chunk in sorted(chunks, key=lambda chunk: chunk.file.parent.name != FINISHED):
            if chunk.file.parent.name != FINISHED:
                self._flags[chunk.rows] = self._flags.fill_value
            chunk.file.unlink(missing_ok=True)

    def add(self, request: Request) -> None:
        self._waiting.append(request)
        self._waiting_bytes += sum(array.nbytes for array in request.arrays.values())
        if time.monotonic() >= self._next_save or self._waiting_bytes > MAX_BYTES_A_CHUNK:
            self.save()

    def save(self) -> None:
        if not self._waiting:
            return
        cells = np.concatenate([request.cells for request in self._waiting])
        for name, array in self._arrays.items():
            array.oindex[cells] = np.concatenate([request.arrays[name] for request in self._waiting]).astype(
                array.dtype
            )
        self._flags.oindex[cells] = np.ones(len(cells), np.int8)
        self._waiting.clear()
        self._waiting_bytes = 0
        self._next_save = time.monotonic() + SECONDS_BETWEEN_SAVES


@contextmanager
def writing_run(
    path: Path, plan: Plan, cells: int, device: str, traces: Callable[[], xr.Dataset | None]
) -> Iterator[StoreWriter]:
    """The store at `path`, made, mended or extended as need be, and locked. It is finished if the block succeeds."""
    with writing(path, RUN, settings(plan), lambda draft: create(draft, plan, cells, device, traces())) as folder:
        store = Store(folder)
        folder.check_cells(store.cells, cells)
        inspection = store.inspect()
        for chunk in inspection.damaged[:1]:
            warn_of_damage(chunk.file)
        if inspection.damaged_others:
            write_fixed(store.zarr, Layout(plan), traces())
        resize(store.zarr, [*store.by_cell, FINISHED], cells)
        store.zarr.commit(status="unfinished", device=folder.devices_with(device))
        writer = StoreWriter(store, inspection, cells)
        try:
            yield writer
        finally:
            writer.save()
        store.zarr.commit(status=FINISHED)
