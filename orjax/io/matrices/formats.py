"""The one way in for count matrices. A file's content, not its name, says what it is."""

from pathlib import Path

import h5py

from orjax.errors import InputError
from orjax.io.matrices import cell_ranger, hdf5, mudata
from orjax.io.matrices import matrix_market as market
from orjax.io.matrices.dense import read_dense
from orjax.io.matrices.h5ad import read_anndata
from orjax.io.matrices.matrix import TABLE_OPTIONS, Matrix, Query, refuse_options
from orjax.io.source import open_source
from orjax.io.text import PathLike, reading

_R_MARKS = (b"X\n\0\0\0", b"RDX2\n", b"RDX3\n")
_FORMATS = "Give a Cell Ranger folder or .h5 file, an .h5ad or .h5mu file, or a table."


def read_matrix(path: PathLike, query: Query) -> Matrix:
    """The counts of the wanted genes in each cell."""
    matrix = _read(path, query)
    if not matrix.cells:
        raise InputError(f"{path} has no cells. Check how it was filtered.")
    return matrix


def _read(path: PathLike, query: Query) -> Matrix:
    with reading(path, folder_too=True):
        is_zarr = any(Path(path, name).is_file() for name in (".zgroup", "zarr.json"))
    if is_zarr:
        return _read_zarr(path, query)
    with reading(path, folder_too=True):
        file = market.find_matrix(Path(path)) if Path(path).is_dir() else path
    with open_source(file) as source:
        if source.head.startswith(_R_MARKS):
            raise InputError(f"{path} is an R object. Write its counts out from R. {_FORMATS}")
        if source.head.startswith(market.BANNER) or ".mtx" in Path(file).suffixes:
            return market.read_market(source, query)
        # Only HDF5 itself finds a signature beyond the head.
        if not hdf5.has_signature(source.head) and not (Path(file).is_file() and h5py.is_hdf5(file)):
            return read_dense(source, query)
        if source.packed or not Path(file).is_file():
            raise InputError(f"{path} is HDF5, which cannot be read while it is compressed or in a pipe. Unpack it.")
    refuse_options(query, path, "genes_in", *TABLE_OPTIONS)
    with hdf5.explained(path), h5py.File(path, "r", locking="best-effort") as content:
        if mudata.modalities_in(content):
            return mudata.read_mudata(content, path, query)
        if "var" in content or "X" in content:
            return read_anndata(content, path, query)
        if cell_ranger.matrices_in(content):
            return cell_ranger.read_cell_ranger(content, path, query)
    raise InputError(f"{path} is HDF5, but holds no count matrix of Cell Ranger's or AnnData's. {_FORMATS}")


def _read_zarr(path: PathLike, query: Query) -> Matrix:
    import zarr  # Slow to import.

    refuse_options(query, path, "genes_in", *TABLE_OPTIONS)
    with hdf5.explained(path):
        content = zarr.open_group(str(path), mode="r")
        if mudata.modalities_in(content):
            return mudata.read_mudata(content, path, query)
        if "var" not in content:
            raise InputError(f"{path} is Zarr, but not AnnData's. {_FORMATS}")
        return read_anndata(content, path, query)
