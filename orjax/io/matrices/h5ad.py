"""AnnData, as .h5ad or as Zarr. The package decodes the annotations, and the matrix streams through."""

import warnings
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from orjax.errors import InputError, unknown
from orjax.io.matrices.hdf5 import Group, LayoutError, Stored, compressed_entries, dense_entries, is_array, texts
from orjax.io.matrices.matrix import NOT_KEPT, Entries, GeneIndex, Matrix, Query, no_such_labels
from orjax.io.notes import Doubt
from orjax.io.tables.headings import IDS, SYMBOLS, simplified
from orjax.io.tables.rows import quoted, some
from orjax.io.text import PathLike
from orjax.wording import argument

# Scanpy, CELLxGENE and Seurat's converters add their own headings to the usual ones.
_SYMBOLS = frozenset({*SYMBOLS, "genesymbols", "featurename", "features", "geneshortname"})
_IDS = frozenset({*IDS, "geneids", "featureid", "accession"})
_INDEXES = ("_index", "index", "obs_names", "var_names", "row_names", "col_names")


class _Layer(NamedTuple):
    """Where a matrix is, and where its genes are."""

    counts: str
    genes: str


def read_anndata(file: Group, path: PathLike, query: Query) -> Matrix:
    """The wanted genes of `X`, of `raw`, or of a layer."""
    layers = _layers(file)
    if not layers:
        raise InputError(f"{path} has annotations but no matrix. Save it again with the counts in X.")
    name = query.layer or next(iter(layers))
    if name not in layers:
        raise unknown("layer", name, layers)
    stored = file[layers[name].counts]
    index = GeneIndex(query.wanted)
    numbers = _numbers(index, _frame(file, layers[name].genes))
    genes = index.kept(path)
    obs = _frame(file, "obs")
    if obs.shape == (0, 0):
        obs = pd.DataFrame(index=range(_shape(stored)[0]))
    labels = None if query.label_column is None else _labels(obs, query.label_column, path)
    entries = _entries(stored, numbers, len(obs))

    notes = index.notes()
    if query.layer is None and (others := [quoted(other) for other in layers if other != name]):
        notes.append(f"The values come from {name}, not from {some(others)}; {argument('layer')} chooses another.")
    raw = next((other for other, layer in layers.items() if layer.genes != "var"), name)
    if query.layer is None and raw != name:
        in_raw = _numbers(GeneIndex(query.wanted), _frame(file, layers[raw].genes)).max(initial=-1) + 1
        if in_raw > len(genes):
            notes.append(
                Doubt(f"{name} has {len(genes):,} receptors, and raw {in_raw:,}. Try {argument('layer', raw)}.")
            )
    return Matrix(texts(obs.index), genes, entries.array(len(obs), len(genes)), labels, notes, entries.detected)


def has_wanted_genes(file: Group, query: Query) -> bool:
    return bool(np.any(_numbers(GeneIndex(query.wanted), _frame(file, "var")) != NOT_KEPT))


def labels_by_cell(file: Group, column: str) -> dict[str, str] | None:
    """A column of `obs`, or None if there is no such column."""
    obs = _frame(file, "obs")
    headings = _headings(obs, column)
    return dict(zip(texts(obs.index), _words(obs[headings[0]]), strict=True)) if len(headings) == 1 else None


def _layers(file: Group) -> dict[str, _Layer]:
    """The matrices by name. Where a layer is called `raw`, AnnData's own is `raw/X`."""
    layers = {"X": _Layer("X", "var")}
    if "layers" in file and not is_array(file["layers"]):
        layers |= {"layers/X" if name == "X" else name: _Layer(f"layers/{name}", "var") for name in file["layers"]}
    # Before version 0.7, AnnData wrote `raw.X`.
    raw = _Layer("raw.X", "raw.var") if "raw.X" in file else _Layer("raw/X", "raw/var")
    layers["raw/X" if "raw" in layers else "raw"] = raw
    # A matrix of None is stored as an array without a shape.
    return {
        name: each for name, each in layers.items() if each.counts in file and getattr(file[each.counts], "shape", True)
    }


def _shape(stored: Stored) -> tuple[int, ...]:
    return tuple(
        stored.shape if is_array(stored) else stored.attrs.get("shape", stored.attrs.get("h5sparse_shape", [0]))
    )


def _entries(stored: Stored, numbers: NDArray[np.int32], cells: int) -> Entries:
    if is_array(stored):
        return dense_entries(stored, numbers, cells)
    (form,) = texts(np.ravel([stored.attrs.get("encoding-type", stored.attrs.get("h5sparse_format"))]))
    if not form.startswith(("csr", "csc")):
        raise LayoutError(f"{stored.name} is not marked as a dense, CSR or CSC matrix")
    return compressed_entries(stored, numbers, cells, by_cell=form.startswith("csr"))


def _decoded(stored: Stored) -> object:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # About the age of the file, which does not matter here.
        from anndata.io import read_elem  # Slow to import.

        try:
            return read_elem(stored)
        except OSError:
            raise
        except Exception as error:  # AnnData has exceptions of its own for what it cannot decode.
            raise LayoutError(f"anndata cannot decode {stored.name}") from error


def _frame(file: Group, place: str) -> pd.DataFrame:
    """`obs` or `var`. AnnData gives a data frame only if the writer marked it as one, and else columns or records."""
    if place not in file:
        return pd.DataFrame()
    stored = file[place]
    found = _decoded(stored)
    if isinstance(found, pd.DataFrame):
        frame = found
    elif isinstance(found, np.ndarray) and found.dtype.names:
        frame = _from_columns({name: found[name] for name in found.dtype.names}, found.dtype.names[0])
    else:
        (index,) = texts(np.ravel([stored.attrs.get("_index", "")]))
        frame = _from_columns(found if isinstance(found, Mapping) else {}, index)
    # Older writers keep the names of categories apart, and do not all link them to their codes.
    for column in frame.select_dtypes("number"):
        apart = f"uns/{column}_categories" if is_array(stored) else f"{place}/__categories/{column}"
        if apart in file:
            names = dict(enumerate(texts(np.ravel(file[apart][...]))))
            if frame[column].max() >= len(names):  # R counts from 1.
                names = {code + 1: name for code, name in names.items()}
            frame[column] = frame[column].map(names)
    return frame


def _from_columns(columns: Mapping[str, NDArray[np.generic]], index: str) -> pd.DataFrame:
    frame = pd.DataFrame({name: list(column) for name, column in columns.items() if getattr(column, "ndim", 0) == 1})
    return next((frame.set_index(name) for name in (index, *_INDEXES) if name in frame), frame)


def _numbers(index: GeneIndex, var: pd.DataFrame) -> NDArray[np.int32]:
    """Each gene goes by its symbols, then by its ids. The index of `var` may be either."""
    symbols = [var[heading] for heading in var if simplified(heading) in _SYMBOLS]
    ids = [var[heading] for heading in var if simplified(heading) in _IDS]
    names = zip(*(_words(column) for column in (*symbols, pd.Series(var.index), *ids)), strict=True)
    kinds = [_words(var[heading]) for heading in ("feature_types", "feature_type") if heading in var]
    return index.numbers(names, *kinds[:1])


def _words(column: pd.Series) -> list[str]:
    """A column as text. A missing value is empty, and a cluster's number that is stored as 3.0 is 3."""
    values = [int(value) if isinstance(value, float) and value.is_integer() else value for value in column.tolist()]
    return ["" if missing else text for text, missing in zip(texts(values), column.isna(), strict=True)]


def _headings(obs: pd.DataFrame, column: str) -> list[str]:
    return [column] if column in obs else [heading for heading in obs if simplified(heading) == simplified(column)]


def _labels(obs: pd.DataFrame, column: str, path: PathLike) -> list[str]:
    headings = _headings(obs, column)
    if len(headings) != 1:
        raise no_such_labels(path, column, list(obs))
    return _words(obs[headings[0]])
