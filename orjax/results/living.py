"""Which cells of a result are alive. Without a death rate, all are."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

ALIVE = "alive"
NONE_SURVIVES = "No cell survives until it is observed."


def is_alive(cells: xr.Dataset | Mapping[str, Any]) -> NDArray[np.bool_]:
    """A yes or no for each cell of a result, or of a block of it."""
    return np.asarray(cells[ALIVE], bool) if ALIVE in cells else np.ones(len(cells["active"]), bool)


def living(result: xr.Dataset) -> xr.Dataset:
    """The result with its living cells alone, of which there may be none."""
    return result.isel(cell=np.flatnonzero(is_alive(result))) if ALIVE in result else result
