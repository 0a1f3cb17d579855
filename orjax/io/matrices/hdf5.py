"""Arrays in HDF5 files, or in Zarr folders, read a piece at a time."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import TypeAlias

import h5py
import numpy as np
from numpy.typing import NDArray

from orjax.errors import InputError
from orjax.io.matrices.matrix import NOT_KEPT, Entries
from orjax.io.text import PathLike

SIGNATURE = b"\x89HDF\r\n\x1a\n"
_PIECE = 2_000_000
_WRONG_SIZE = "the matrix does not have the size of its lists of genes and cells"

# Zarr's groups and arrays behave as these do.
Group: TypeAlias = h5py.Group
Stored: TypeAlias = h5py.Group | h5py.Dataset


class LayoutError(ValueError):
    """A file that can be read, but does not hold what its format should."""


def has_signature(head: bytes) -> bool:
    """HDF5 may start after a block of its writer's own, whose size is a power of two from 512 up."""
    return any(head.startswith(SIGNATURE, start) for start in (0, *(512 << n for n in range(len(head).bit_length()))))


def is_array(stored: Stored) -> bool:
    return hasattr(stored, "dtype")


@contextmanager
def explained(path: PathLike) -> Iterator[None]:
    """Say why the file could not be read. It is called damaged only if its bytes are."""
    try:
        yield
    except InputError:
        raise
    except (OSError, RuntimeError, KeyError, IndexError, ValueError, TypeError, AttributeError) as error:
        cause = str(error)
        if "plugin" in cause or "not registered" in cause:
            problem = "is compressed with a filter that HDF5 lacks here. Save it again with gzip, or uncompressed."
        elif "lock" in cause.replace("block", "") or "already open" in cause:
            problem = "is open in another program. Close it there."
        elif isinstance(error, OSError | RuntimeError) or ("Unable to" in cause and "exist" not in cause):
            problem = f"is damaged or cut short ({cause}). Write or download it again."
        else:
            problem = f"is not laid out as orjax expects ({cause}). Save it again as .h5ad, or as Matrix Market."
        raise InputError(f"{path} {problem}") from None


def texts(values: Iterable[object]) -> list[str]:
    """Strings, whether they were stored as bytes or as text."""
    return [value.decode("utf-8", "replace") if isinstance(value, bytes) else str(value) for value in values]


def compressed_entries(group: Group, numbers: NDArray[np.int32], cells: int, by_cell: bool) -> Entries:
    """The wanted entries of a sparse matrix that is stored cell by cell, or gene by gene."""
    starts = group["indptr"][:].astype(np.int64)
    indices = group["indices"]
    data = group["data"]
    sized = len(starts) == 1 + (cells if by_cell else len(numbers)) and starts[-1] <= min(
        indices.shape[0], data.shape[0]
    )
    if not sized or starts[0] != 0 or np.any(np.diff(starts) < 0):
        raise LayoutError(_WRONG_SIZE)
    entries = Entries(cells)
    if by_cell:
        entries.detected += np.diff(starts)
    wanted = numbers != NOT_KEPT
    for start in range(0, starts[-1], _PIECE):
        piece = slice(start, min(start + _PIECE, int(starts[-1])))
        inner = indices[piece].astype(np.int64, copy=False)
        if inner.min() < 0 or inner.max() >= (len(numbers) if by_cell else cells):
            raise LayoutError("an entry lies outside the matrix")
        if by_cell:
            kept = np.flatnonzero(wanted[inner])
        else:
            entries.detected += np.bincount(inner, minlength=cells)
            kept = np.flatnonzero(np.repeat(wanted, np.diff(starts.clip(piece.start, piece.stop))))
        if len(kept):
            outer = np.searchsorted(starts, start + kept, side="right") - 1
            cell, feature = (outer, inner[kept]) if by_cell else (inner[kept], outer)
            entries.add(cell, numbers[feature], data[piece][kept])
    return entries


def dense_entries(dataset: h5py.Dataset, numbers: NDArray[np.int32], cells: int) -> Entries:
    """The wanted entries of an array of cells by genes."""
    if len(dataset.shape) == 1:  # AnnData once flattened a single cell or gene.
        dataset = dataset[:].reshape(cells, -1)
    if dataset.shape != (cells, len(numbers)):
        raise LayoutError(_WRONG_SIZE)
    entries = Entries(cells)
    features = np.flatnonzero(numbers != NOT_KEPT)
    rows = max(1, 4 * _PIECE // len(numbers))
    for start in range(0, cells, rows):
        block = dataset[start : start + rows]
        entries.detected[start : start + rows] = np.count_nonzero(block, axis=1)
        block = block[:, features]
        row, column = np.nonzero(block)
        entries.add(start + row, numbers[features[column]], block[row, column])
    return entries
