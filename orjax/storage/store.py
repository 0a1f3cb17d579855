"""Reading a stored result. The format is described in docs/stores.md."""

import math
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from orjax.errors import InputError
from orjax.io.sharing import read_shared
from orjax.results.layout import FINISHED
from orjax.storage.folder import Folder
from orjax.storage.upgrade import upgraded
from orjax.storage.zarr_folder import CODEC, ZarrFolder


class Chunk(NamedTuple):
    file: Path
    rows: slice


class Inspection(NamedTuple):
    """Which cells are finished and sound, and the chunks that should be there and are not, or fail their checksum."""

    finished: NDArray[np.bool_]
    damaged_cells: list[Chunk]
    damaged_others: list[Chunk]

    @property
    def damaged(self) -> list[Chunk]:
        return self.damaged_cells + self.damaged_others

    @property
    def whole(self) -> bool:
        return bool(self.finished.all()) and not self.damaged


class Store:
    """The arrays in a run's folder."""

    def __init__(self, folder: Folder) -> None:
        self.folder = folder
        self.path = folder.path
        self.metadata = folder.record
        self.zarr = ZarrFolder(folder.path, folder.record)
        self.cells: int = self.metadata[f"{FINISHED}/.zarray"]["shape"][0]
        arrays = [key.removesuffix("/.zarray") for key in self.metadata if key.endswith("/.zarray")]
        self.by_cell = [name for name in arrays if name not in ("cell", FINISHED) and self._dims(name)[0] == "cell"]
        self.others = [name for name in arrays if name not in (*self.by_cell, FINISHED)]

    def _dims(self, name: str) -> list[str]:
        return self.metadata[f"{name}/.zattrs"]["_ARRAY_DIMENSIONS"]

    def _chunks(self, name: str) -> list[Chunk]:
        array = self.metadata[f"{name}/.zarray"]
        rows = array["shape"][0]
        length = array["chunks"][0]
        ending = ".0" * (len(array["shape"]) - 1)
        return [
            Chunk(self.path / name / f"{index}{ending}", slice(index * length, min(rows, (index + 1) * length)))
            for index in range(math.ceil(rows / length))
        ]

    def inspect(self) -> Inspection:
        """Check every chunk. The flags are read first, so a run that is writing can only add to what they promise."""
        finished = np.zeros(self.cells, bool)
        damaged = []
        for chunk in self._chunks(FINISHED):
            if not self.folder.marked_finished and not chunk.file.exists():
                continue
            if flags := _decoded(chunk):
                finished[chunk.rows] = np.frombuffer(flags, np.int8)[: len(finished[chunk.rows])] == 1
            else:
                damaged.append(chunk)
        for name in self.by_cell:
            begun = (chunk for chunk in self._chunks(name) if finished[chunk.rows].any() or chunk.file.exists())
            damaged += [chunk for chunk in begun if not _decoded(chunk)]
        for chunk in damaged:
            finished[chunk.rows] = False
        others = [chunk for name in self.others for chunk in self._chunks(name) if not _decoded(chunk)]
        return Inspection(finished, damaged, others)

    def open(self, inspection: Inspection) -> xr.Dataset:
        """The finished cells, lazily."""
        result = self.zarr.dataset(mask_and_scale=False).drop_vars(FINISHED).drop_encoding()
        for variable in result.variables.values():
            variable.attrs.pop("_FillValue", None)
        del result.attrs["status"]
        result = upgraded(result)
        if inspection.finished.all():
            return result
        return result.isel(cell=np.flatnonzero(inspection.finished)).assign_attrs(planned_cells=self.cells)


def _decoded(chunk: Chunk) -> bytes | None:
    """A chunk's bytes, or None if it is missing or fails its checksum."""
    try:
        return bytes(CODEC.decode(read_shared(chunk.file)))
    except (OSError, RuntimeError, ValueError, MemoryError):
        return None


def load_run(folder: Folder, partial: bool = False) -> xr.Dataset:
    store = Store(folder)
    inspection = store.inspect()
    if damaged := inspection.damaged:
        more = f", as are {len(damaged) - 1:,} more" if len(damaged) > 1 else ""
        raise InputError(f"The chunk {damaged[0].file} is damaged or missing{more}. {folder.how_to_finish()}")
    done = int(inspection.finished.sum())
    if done < store.cells and not (partial and done):
        raise InputError(
            f"{folder.path} is unfinished: it has {done:,} of {store.cells:,} cells. {folder.how_to_finish()}"
            + (" To use the cells that it has, load it with partial=True." if done else "")
        )
    return store.open(inspection)
