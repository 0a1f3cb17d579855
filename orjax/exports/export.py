"""Writes a result for other programs."""

import itertools
import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import xarray as xr

from orjax.errors import InputError
from orjax.exports.anndata import to_anndata
from orjax.exports.columns import cell_columns
from orjax.io.hdf5_output import atomic_hdf5
from orjax.io.output import check_writable, write_csv
from orjax.model.names import model_name
from orjax.results.layout import MAX_CELLS_A_CHUNK, model_of, rows_to_read
from orjax.results.living import ALIVE
from orjax.results.matrix import Receptors
from orjax.statistics.summary import unmasked
from orjax.sweeps.table import export_sweep, is_grid

LIST_SEPARATOR = ";"
VALUES_A_READ = 2**22


def check_export_path(path: str | os.PathLike[str]) -> str:
    if (suffix := Path(path).suffix.lower()) not in WRITERS:
        raise InputError(
            f"Cannot tell which format {path} should have. End its name in .csv, in .nc for NetCDF, or in .h5ad for "
            "AnnData."
        )
    return suffix


def export(result: xr.Dataset, path: str | os.PathLike[str]) -> None:
    """Write a result for other programs. The file appears whole or not at all.

    Args:
        result: What `simulate`, `sweep` or `load` returns.
        path: The file, whose ending gives the format. ".csv" has a row for each cell, with genes and zones by name.
            ".nc" is NetCDF, and holds everything. ".h5ad" is what `to_anndata` gives. A sweep has a row for each
            point, and no ".h5ad".

    Example:
        >>> import orjax, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     export(orjax.simulate(cells=8, days=1), f"{folder}/cells.csv")
    """
    if is_grid(result):
        export_sweep(result, path)
        return
    write = WRITERS[check_export_path(path)]
    check_writable(path)
    write(unmasked(result), Path(path))


def _write_table(result: xr.Dataset, path: Path) -> None:
    receptors = Receptors(result.drop_vars(ALIVE, errors="ignore"))  # a dead cell's row is as it was at death
    name = model_name(model_of(result))
    header = ["cell", *cell_columns(result.isel(cell=slice(1))), f"expressed_{receptors.by}s", "model"]
    rows = zip(_cell_rows(result, len(header)), _expressed_lists(receptors), strict=True)
    write_csv(path, header, ((*row, expressed, name) for row, expressed in rows))


def _cell_rows(result: xr.Dataset, width: int) -> Iterator[tuple[Any, ...]]:
    length = min(MAX_CELLS_A_CHUNK, VALUES_A_READ // width)
    for start in range(0, result.sizes["cell"], length):
        block = result.isel(cell=slice(start, start + length))
        yield from zip(block["cell"].values, *cell_columns(block).values(), strict=True)


def _expressed_lists(receptors: Receptors) -> Iterator[str]:
    """For each cell, all that it expresses, by name."""
    names = [_list_item(str(name)) for name in receptors.table.index]
    for matrix in receptors.matrices():
        expressed = [names[column] for column in matrix.indices.tolist()]
        for start, stop in itertools.pairwise(matrix.indptr.tolist()):
            yield LIST_SEPARATOR.join(expressed[start:stop])


def _list_item(name: str) -> str:
    """Quoted as in CSV, if the list could not be split otherwise."""
    return '"' + name.replace('"', '""') + '"' if LIST_SEPARATOR in name or '"' in name else name


def _write_netcdf(result: xr.Dataset, path: Path) -> None:
    import h5netcdf

    by_cell = {str(name): array.variable for name, array in result.data_vars.items() if "cell" in array.dims}
    with atomic_hdf5(path) as draft:
        result.drop_vars(by_cell).to_netcdf(draft, engine="h5netcdf")
        # Chunk by chunk, since xarray would load each variable whole.
        with h5netcdf.File(draft, "a") as file:
            for name, variable in by_cell.items():
                # NetCDF has no yes or no. xarray writes one as a byte with this attribute, and reads it back.
                dtype, mark = ("i1", {"dtype": "bool"}) if variable.dtype == bool else (variable.dtype, {})
                stored = file.create_variable(name, variable.dims, dtype, compression="gzip")
                stored.attrs.update(variable.attrs | mark)
                for rows in rows_to_read(variable):
                    stored[rows] = variable[rows].values.astype(dtype)
                    draft.check()


def _write_anndata(result: xr.Dataset, path: Path) -> None:
    import anndata
    import h5py

    cells = to_anndata(result)
    mappings = {name: dict(getattr(cells, name)) for name in ("uns", "obsm", "varm", "obsp", "varp", "layers")}
    # Part by part, since `write_h5ad` takes no open file.
    with atomic_hdf5(path) as draft, h5py.File(draft, "w") as file:
        file.attrs.update({"encoding-type": "anndata", "encoding-version": "0.1.0"})
        for name, part in {"X": cells.X, "obs": cells.obs, "var": cells.var, **mappings}.items():
            if name == "layers":  # from anndata 0.13 on, X is also the layer None
                part = {key: layer for key, layer in part.items() if key is not None}
            anndata.io.write_elem(file, name, part, dataset_kwargs={"compression": "gzip"})


WRITERS: dict[str, Callable[[xr.Dataset, Path], None]] = {
    ".csv": _write_table,
    ".nc": _write_netcdf,
    ".h5ad": _write_anndata,
}
