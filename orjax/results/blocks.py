"""Walks a result in blocks of cells, so that one on disk is read in bounded memory."""

from collections.abc import Iterator, Mapping
from types import ModuleType
from typing import Any, Protocol

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from orjax.engines.job import Arrays
from orjax.results.layout import checked_cells, model_of, rows_to_read
from orjax.results.living import is_alive

ALLELES_A_BLOCK = 2**21
# A block has the size of each cell's zone under this name, which no equation can take.
ZONE_SIZE = "zone.alleles"

# Some cells' arrays by name, of NumPy or of JAX.
Block = Mapping[str, Any]


class CellReader(Protocol):
    """What an estimator needs to know of the cells. Alleles are numbered through all zones, in the zones' order."""

    cells: int
    functional: NDArray[np.bool_]

    @property
    def xp(self) -> ModuleType:
        """The namespace of the arrays."""

    def count_expressed(self, block: Block) -> Any:
        """For each allele, the living cells of `block` that express it."""

    def sum_over_expressed(self, block: Block, weights: Any) -> Any:
        """For each cell of `block`, the sum of the `weights` of the alleles that it expresses, if it lives."""


class Blocks:
    """The cells of a result, as NumPy's arrays."""

    xp = np

    def __init__(self, result: xr.Dataset) -> None:
        result = checked_cells(result)
        zones = model_of(result).zones
        self.cells = result.sizes["cell"]
        self.functional = np.concatenate([zone.functional for zone in zones])
        self.zone_sizes = np.array([zone.alleles for zone in zones])
        self._variables = {
            str(name): array.variable
            for name, array in result.data_vars.items()
            if array.dims in (("cell",), ("cell", "byte"))
        }
        self._length = max(1, ALLELES_A_BLOCK // int(self.zone_sizes.max()))

    def __iter__(self) -> Iterator[Arrays]:
        # Reads are as long as a store's chunks, and blocks short enough to unpack into alleles.
        for rows in rows_to_read(self._variables["expression_bits"]):
            arrays = {name: variable[rows].values for name, variable in self._variables.items()}
            arrays["zone"] = arrays.get("zone", np.zeros(rows.stop - rows.start)).astype(int)
            arrays[ZONE_SIZE] = self.zone_sizes[arrays["zone"]]
            for start in range(0, len(arrays["zone"]), self._length):
                yield {name: array[start : start + self._length] for name, array in arrays.items()}

    def expressed(self, block: Block) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """The row and the allele of every expressed allele in `block`. A dead cell expresses none."""
        packed = block["expression_bits"]
        rows, columns = np.nonzero(packed * is_alive(block)[:, None])
        entries, bits = np.nonzero(np.unpackbits(packed[rows, columns, None].astype(np.uint8), axis=1))
        rows = rows[entries]
        first_of_zone = np.cumsum(self.zone_sizes) - self.zone_sizes
        return rows, first_of_zone[block["zone"][rows]] + 8 * columns[entries] + bits

    def count_expressed(self, block: Block) -> NDArray[np.int64]:
        return np.bincount(self.expressed(block)[1], minlength=len(self.functional))

    def sum_over_expressed(self, block: Block, weights: NDArray[np.float64]) -> NDArray[np.floating]:
        rows, alleles = self.expressed(block)
        return np.bincount(rows, weights[alleles], minlength=len(block["zone"])).astype(float, copy=False)
