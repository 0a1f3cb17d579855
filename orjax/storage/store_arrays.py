"""Makes and resizes the arrays of a run's store."""

from pathlib import Path

import numcodecs
import numpy as np
import xarray as xr
import zarr

from orjax.results.layout import FINISHED, Layout, Variable, attributes, cells_a_chunk
from orjax.results.plan import Plan
from orjax.storage.zarr_folder import CODEC, ZarrFolder

_FLAGS = Variable("i1", "1", "1 once the cell is stored, missing until then")
_NUMBERS_A_CHUNK = 2**20


def create(path: Path, plan: Plan, cells: int, device: str, traces: xr.Dataset | None) -> None:
    """Make a store with no cells in it yet."""
    store = ZarrFolder(path)
    layout = Layout(plan)
    group = zarr.create_group(store, zarr_format=2, attributes=attributes(plan, device))
    for name, variable in (layout.variables | {FINISHED: _FLAGS}).items():
        shape = layout.shape(name, cells) if variable.dims else (cells,)
        group.create_array(
            name,
            shape=shape,
            chunks=(cells_a_chunk(shape, variable.dtype), *shape[1:]),
            dtype=variable.dtype,
            fill_value=_blank(np.dtype(variable.dtype)),
            compressors=CODEC,
            attributes={"_ARRAY_DIMENSIONS": ["cell", *variable.dims], **variable.attributes},
        )
    group.create_array(
        "cell",
        shape=(cells,),
        chunks=(_NUMBERS_A_CHUNK,),
        dtype="i8",
        fill_value=None,
        compressors=CODEC,
        filters=[numcodecs.Delta("<i8")],
        attributes={"_ARRAY_DIMENSIONS": ["cell"]},
    )
    write_fixed(store, layout, traces)
    resize(store, [], cells)
    store.commit(status="unfinished")


def _blank(dtype: np.dtype) -> float | None:
    """xarray reads the fill value as NaN, so a missing cell never passes for a number. Bytes have no value to spare."""
    if dtype.kind in "ub":
        return None
    return np.nan if dtype.kind == "f" else np.iinfo(dtype).min


def write_fixed(store: ZarrFolder, layout: Layout, traces: xr.Dataset | None) -> None:
    """Write what does not grow with the cells: the traces and the other coordinates."""
    variables = {**xr.Dataset(coords=layout.coords).variables, **(traces.variables if traces else {})}
    for name, variable in variables.items():
        values = variable.values.astype(str) if variable.dtype == object else variable.values
        array = zarr.create_array(
            store,
            name=str(name),
            shape=values.shape,
            chunks=(min(len(values), cells_a_chunk(values.shape, values.dtype)), *values.shape[1:]),
            dtype=values.dtype,
            fill_value=None,
            compressors=CODEC,
            attributes={"_ARRAY_DIMENSIONS": list(map(str, variable.dims)), **variable.attrs},
            zarr_format=2,
            overwrite=True,
            config={"write_empty_chunks": True},
        )
        array[:] = values


def resize(store: ZarrFolder, names: list[str], cells: int) -> None:
    """Make room for `cells`. Readers see none of it until the commit, and it can be repeated after a kill."""
    numbers = store.array("cell")
    for array in (numbers, *map(store.array, names)):
        array.resize((cells, *array.shape[1:]))
    for start in range(0, cells, _NUMBERS_A_CHUNK):
        numbers[start : start + _NUMBERS_A_CHUNK] = np.arange(start, min(cells, start + _NUMBERS_A_CHUNK))
