"""Walks a result in blocks of cells, so that one on disk is read in bounded memory."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from orjax.engines.job import Arrays
from orjax.ensemble.result import model_of
from orjax.errors import InputError

ALLELES_A_BLOCK = 2**21


class Blocks:
    """The cells of a result, as plain arrays. Alleles are numbered through all zones, in the zones' order."""

    def __init__(self, result: xr.Dataset) -> None:
        zones = model_of(result).zones
        if "cell" not in result.dims or not result.sizes["cell"]:
            raise InputError("There are no cells to summarize. Give a result of simulate or load with at least one.")
        if "finished" in result:
            raise InputError("This store was opened by xarray, and may lack cells. Open it with orjax.load.")
        self.cells = result.sizes["cell"]
        self.functional = np.concatenate([zone.functional for zone in zones])
        self.zone_sizes = np.array([zone.alleles for zone in zones])
        self._result = result[
            [name for name, variable in result.data_vars.items() if variable.dims in (("cell",), ("cell", "byte"))]
        ]
        self._length = max(1, ALLELES_A_BLOCK // int(self.zone_sizes.max()))

    def __iter__(self) -> Iterator[Arrays]:
        for start in range(0, self.cells, self._length):
            block = self._result.isel(cell=slice(start, start + self._length))
            arrays = {str(name): variable.values for name, variable in block.data_vars.items()}
            zone = arrays.get("zone", np.zeros(block.sizes["cell"])).astype(int)
            yield arrays | {"zone": zone, "alleles": self.zone_sizes[zone]}

    def expressed(self, block: Arrays) -> tuple[NDArray[Any], NDArray[Any]]:
        """The row and the allele of every expressed allele in `block`."""
        rows, alleles = np.nonzero(np.unpackbits(block["expression_bits"].astype(np.uint8), axis=1))
        return rows, alleles + (np.cumsum(self.zone_sizes) - self.zone_sizes)[block["zone"][rows]]

    def count_expressed(self, block: Arrays) -> NDArray[np.int64]:
        return np.bincount(self.expressed(block)[1], minlength=len(self.functional))
