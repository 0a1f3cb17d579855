"""Writes a result for other programs."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from orjax.ensemble.result import model_of
from orjax.errors import InputError
from orjax.files.output import atomic_path, write_csv

CELLS_A_BLOCK = 2**15
SUFFIXES = (".csv", ".nc")


def check_export_path(path: str | os.PathLike[str]) -> str:
    if (suffix := Path(path).suffix.lower()) not in SUFFIXES:
        raise InputError(f"Cannot tell which format {path} should have. End its name in .csv, or in .nc for NetCDF.")
    return suffix


def export(result: xr.Dataset, path: str | os.PathLike[str]) -> None:
    """Write a result as NetCDF (.nc: all of it) or CSV (.csv: a row for each cell, with genes and zones by name)."""
    model_of(result)
    if check_export_path(path) == ".csv":
        rows = _rows(result)
        write_csv(path, next(rows), rows)
        return
    import h5netcdf

    by_cell = {str(name): variable for name, variable in result.data_vars.items() if "cell" in variable.dims}
    with atomic_path(path) as draft:
        result.drop_vars(by_cell).to_netcdf(draft, engine="h5netcdf")
        # Block by block, since xarray would load each variable whole.
        with h5netcdf.File(draft, "a") as file:
            for name, variable in by_cell.items():
                stored = file.create_variable(name, variable.dims, variable.dtype, compression="gzip")
                stored.attrs.update(variable.attrs)
                for block in _blocks(result):
                    stored[block] = variable[block].values


def _blocks(result: xr.Dataset) -> list[slice]:
    cells = result.sizes["cell"]
    return [slice(start, min(cells, start + CELLS_A_BLOCK)) for start in range(0, cells, CELLS_A_BLOCK)]


def _rows(result: xr.Dataset) -> Iterator[Any]:
    """The header, and then the cells."""
    zones = model_of(result).zones
    genes = np.array([*(gene for zone in zones for gene in zone.genes), None], dtype=object)  # -1 finds the None
    for number, rows in enumerate(_blocks(result)):
        block = result.isel(cell=rows)
        columns = {"cell": block["cell"].values}
        for name, variable in block.data_vars.items():
            if variable.dims == ("cell",):
                columns[str(name)] = variable.values
            elif variable.dims == ("cell", "snapshot"):
                columns |= {
                    f"{name}_day_{day:g}": each
                    for day, each in zip(block["snapshot"].values, variable.values.T, strict=True)
                }
        if "zone" in columns:
            columns["zone"] = np.array([zone.name for zone in zones], dtype=object)[columns["zone"]]
            columns["expressed_gene"] = genes[columns["expressed_allele"]]
        if number == 0:
            yield list(columns)
        yield from zip(*columns.values(), strict=True)
