"""Reading a stored result. The format is described in docs/results.md."""

import json
import os
from pathlib import Path
from typing import Any

import numcodecs
import numpy as np
import xarray as xr
from numpy.typing import NDArray

from orjax.ensemble.result import FORMAT_VERSION
from orjax.errors import InputError

FINISHED = "finished"
REDO = "Run the command that made the store again, and it will be redone."


class Store:
    """A store as its consolidated metadata describes it. That one file changes atomically, so it is always whole."""

    def __init__(self, path: Path) -> None:
        self.path = path
        if not path.exists():
            raise InputError(f"There is no {path}. Check the name, or make it with `orjax run --out {path}`.")
        if path.is_file():
            raise InputError(
                f"{path} is a file, not an orjax store. Give the folder that `orjax run --out` makes; if this is an "
                "archive of one, unpack it first."
            )
        try:
            self.metadata = json.loads((path / ".zmetadata").read_bytes())["metadata"]
            self.attrs: dict[str, Any] = self.metadata[".zattrs"]
            version = self.attrs["orjax_format"]
            if version > FORMAT_VERSION:
                raise InputError(
                    f"{path} has format {version}, and this orjax reads up to {FORMAT_VERSION}. Upgrade orjax."
                )
            description = self.metadata[f"{FINISHED}/.zarray"]
        except PermissionError:
            raise InputError(f"You may not read {path}. Check its permissions.") from None
        except InputError:
            raise
        except (OSError, ValueError, KeyError, TypeError):
            raise InputError(
                f"{path} is not an orjax store, or its .zmetadata file is damaged. Give another name, or a store that "
                "`orjax run --out` made."
            ) from None
        self.cells: int = description["shape"][0]
        self.chunk_cells: int = description["chunks"][0]
        arrays = [key.removesuffix("/.zarray") for key in self.metadata if key.endswith("/.zarray")]
        self.by_cell = [name for name in arrays if name != "cell" and self._dims(name)[0] == "cell"]
        self.others = [name for name in arrays if name not in self.by_cell]

    def _dims(self, name: str) -> list[str]:
        return self.metadata[f"{name}/.zattrs"]["_ARRAY_DIMENSIONS"]

    def chunks(self) -> list[range]:
        return [
            range(start, min(start + self.chunk_cells, self.cells)) for start in range(0, self.cells, self.chunk_cells)
        ]

    def _file(self, name: str, index: int) -> Path:
        return self.path / name / ".".join([str(index)] + ["0"] * (len(self._dims(name)) - 1))

    def _decoded(self, name: str, index: int) -> bytes | None:
        """A chunk's bytes, or None if it is missing or fails its checksum."""
        try:
            return bytes(numcodecs.Zstd().decode(self._file(name, index).read_bytes()))
        except (OSError, RuntimeError, ValueError, MemoryError):
            return None

    def inspect(self) -> tuple[NDArray[np.bool_], dict[int, Path]]:
        """Which cells are finished and sound, and a damaged file of each chunk that has one."""
        finished, damaged = np.zeros(self.cells, bool), {}
        for index, cells in enumerate(self.chunks()):
            if not self._file(FINISHED, index).exists() and self.attrs["status"] != FINISHED:
                continue
            decoded = {name: self._decoded(name, index) for name in self.by_cell}
            if bad := [name for name, content in decoded.items() if not content]:
                damaged[index] = self._file(bad[0], index)
            else:
                finished[cells.start : cells.stop] = np.frombuffer(decoded[FINISHED] or b"", np.int8)[: len(cells)] == 1
        return finished, damaged

    def damaged_others(self) -> list[Path]:
        """Damaged files among the coordinates and the traces."""
        counts = {name: self.metadata[f"{name}/.zarray"] for name in self.others}
        return [
            self._file(name, index)
            for name, array in counts.items()
            for index in range(-(-array["shape"][0] // array["chunks"][0]))
            if not self._decoded(name, index)
        ]


def load(path: str | os.PathLike[str], *, partial: bool = False) -> xr.Dataset:
    """Open a stored result, after checking every chunk. Values stay on disk until they are used.

    An unfinished store is refused, unless `partial` asks for the cells that it has so far.
    """
    store = Store(Path(path))
    finished, damaged = store.inspect()
    if files := [*damaged.values(), *store.damaged_others()]:
        more = f", as are {len(files) - 1:,} more" if len(files) > 1 else ""
        raise InputError(f"The chunk {files[0]} is damaged or missing{more}. {REDO}")
    if not finished.all() and not (partial and finished.any()):
        raise InputError(
            f"{path} is unfinished: it has {finished.sum():,} of {store.cells:,} cells. Run the command that made it "
            f"again to finish it{', or load it with partial=True' if finished.any() else ''}."
        )
    result = xr.open_zarr(path, chunks=None, consolidated=True, mask_and_scale=False, decode_timedelta=False)
    result = result.drop_vars(FINISHED).drop_encoding()
    for variable in result.variables.values():
        variable.attrs.pop("_FillValue", None)
    del result.attrs["status"]
    if finished.all():
        return result
    return result.isel(cell=np.flatnonzero(finished)).assign_attrs(planned_cells=store.cells)
