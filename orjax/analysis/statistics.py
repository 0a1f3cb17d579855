"""The statistics of an ensemble, with standard errors.

Each is, to first order, its value plus the mean of one number for each cell: that cell's influence. The spread of the
influences gives the standard error, and their covariance with a perturbed parameter gives a gradient.
"""

import math
from collections.abc import Callable
from types import MappingProxyType
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from orjax.analysis.blocks import Blocks
from orjax.analysis.diversity import entropy
from orjax.engines.job import Arrays
from orjax.ensemble.result import model_of
from orjax.errors import InputError, unknown

STATISTICS = MappingProxyType(
    {
        "none_active": "fraction of cells with no active allele",
        "single_active": "fraction with one active allele",
        "multi_active": "fraction with two or more",
        "mean_active": "active alleles per cell",
        "single_functional": "fraction with one active functional allele",
        "single_expressed": "fraction that express one allele",
        "monoallelic": "fraction that express one, a functional one",
        "pseudogene_expressed": "fraction that express a pseudogene",
        "t1_mean": "mean days to the first active allele",
        "t1_median": "median days to the first active allele",
        "effective_alleles": "diversity of expression, in alleles",
        "mean_switches": "switches per cell",
    }
)

FRACTIONS: dict[str, Callable[[Arrays], NDArray[Any]]] = {
    "none_active": lambda cells: cells["active"] == 0,
    "single_active": lambda cells: cells["active"] == 1,
    "multi_active": lambda cells: cells["active"] > 1,
    "single_functional": lambda cells: cells["functional"] == 1,
    "single_expressed": lambda cells: cells["expressed"] == 1,
    "monoallelic": lambda cells: (cells["expressed"] == 1) & (cells["expressed_functional"] == 1),
    "pseudogene_expressed": lambda cells: cells["expressed"] > cells["expressed_functional"],
}


def statistic_name(name: str) -> str:
    if (known := str(name).strip().lower()) not in STATISTICS:
        raise unknown("statistic", name, STATISTICS)
    return known


def fraction_stderr(fraction: Any, cells: int) -> Any:
    """The standard error of a fraction of `cells`. It is Agresti and Coull's, which does not vanish at 0 or 1."""
    share = (fraction * cells + 2) / (cells + 4)
    return (share * (1 - share) / (cells + 4)) ** 0.5


def _averaged(cells: Arrays) -> Arrays:
    """What each cell gives to the statistics that are plain means."""
    found = {name: test(cells) for name, test in FRACTIONS.items()}
    found |= {"mean_active": cells["active"], "mean_switches": cells["switches"]}
    return found | ({"retention": cells["retained"] / cells["alleles"]} if "retained" in cells else {})


class Estimate:
    """The statistics of a result, as `values`, with NaN for what is undefined."""

    def __init__(self, result: xr.Dataset) -> None:
        self._blocks = blocks = Blocks(result)
        self.cells = blocks.cells
        sums: dict[str, float] = {}
        times, self._counts = [], np.zeros(len(blocks.functional), np.int64)
        self.cells_by_active = np.zeros(blocks.zone_sizes.max() + 1, np.int64)
        for block in blocks:
            for name, each in _averaged(block).items():
                sums[name] = sums.get(name, 0) + float(each.sum(dtype=float))
            self.cells_by_active += np.bincount(block["active"], minlength=len(self.cells_by_active))
            times.append(block["t1"][~np.isnan(block["t1"])])
            self._counts += blocks.count_expressed(block) * blocks.functional
        t1 = np.concatenate(times)
        self.cells_with_t1, self.expressions = len(t1), int(self._counts.sum())
        found = {name: total / self.cells for name, total in sums.items()}
        found |= {"effective_alleles": self._effective_alleles(), **self._t1_statistics(t1)}
        self.values = {name: found[name] for name in (*STATISTICS, "retention") if name in found}

    def _t1_statistics(self, t1: NDArray[Any]) -> dict[str, float]:
        self._days_a_quantile = math.nan
        if not len(t1):
            return {"t1_mean": math.nan, "t1_median": math.nan}
        width = min(0.5, len(t1) ** (-1 / 3))  # Hall and Sheather's bandwidth for the slope at a median
        low, median, high = np.quantile(t1, [0.5 - width, 0.5, 0.5 + width]).astype(float)
        self._days_a_quantile = (high - low) / (2 * width)
        return {"t1_mean": float(t1.mean(dtype=float)), "t1_median": float(median)}

    def _effective_alleles(self) -> float:
        if not self.expressions:
            return math.nan
        # Miller and Madow's correction of the entropy's bias, allowing for cells that express several alleles.
        seen = self._counts[self._counts > 0]
        self._bias = float(np.sum(1 - seen / self.cells) / (2 * self.expressions))
        return min(math.exp(entropy(seen) + self._bias), float(self._blocks.functional.sum()))

    def _influence(self, block: Arrays) -> Arrays:
        found: Arrays = {name: each - self.values[name] for name, each in _averaged(block).items()}
        t1 = block["t1"].astype(float)
        weight = np.where(np.isnan(t1), 0, self.cells / max(1, self.cells_with_t1))
        found["t1_mean"] = weight * np.nan_to_num(t1 - self.values["t1_mean"])
        found["t1_median"] = weight * np.nan_to_num(np.sign(t1 - self.values["t1_median"]) / 2 * self._days_a_quantile)
        found["effective_alleles"] = np.zeros(len(t1))
        if self.expressions:
            rows, alleles = self._blocks.expressed(block)
            counts = self._counts[alleles]
            surprise = np.where(counts, np.log(self.expressions / np.maximum(counts, 1)) - entropy(self._counts), 0)
            scale = self.values["effective_alleles"] * self.cells / self.expressions
            found["effective_alleles"] = scale * np.bincount(rows, surprise, minlength=len(t1))
        return found

    def influences(self, names: list[str]) -> NDArray[np.float64]:
        """A row for each cell and a column for each statistic."""
        blocks = map(self._influence, self._blocks)
        return np.concatenate([np.stack([block[name] for name in names], axis=1) for block in blocks])

    def stderrs(self) -> dict[str, float]:
        squares = dict.fromkeys(self.values, 0.0)
        for block in self._blocks:
            for name, influence in self._influence(block).items():
                squares[name] += float(influence @ influence)
        errors = {}
        for name, value in self.values.items():
            sample = self.cells_with_t1 if name.startswith("t1") else self.cells
            if name in FRACTIONS:
                errors[name] = fraction_stderr(value, self.cells)
            elif math.isnan(value) or sample < 2:
                errors[name] = math.nan
            else:
                errors[name] = math.sqrt(squares[name] * sample / (sample - 1)) / self.cells
        if self.expressions:
            # Near an even spread the first order vanishes, and the second, a chi-square, is what remains.
            # The sample's own unevenness has added twice that to the first order.
            second_order = self.values["effective_alleles"] ** 2 * self._bias / self.expressions
            first_order = np.maximum(errors["effective_alleles"] ** 2 - 2 * second_order, 0)
            errors["effective_alleles"] = math.sqrt(first_order + second_order)
        return errors

    def table(self) -> pd.DataFrame:
        return pd.DataFrame({"value": self.values, "stderr": self.stderrs()}).rename_axis("statistic")


def summarize(result: xr.Dataset, *, by_zone: bool = False) -> pd.DataFrame:
    """A table with a row for each statistic, and the columns `value` and `stderr`. What is undefined is NaN.

    With `by_zone`, the rows are indexed by zone and statistic, for each zone that has cells.

    >>> import orjax
    >>> summary = summarize(orjax.simulate(cells=8, days=1))
    >>> float(summary.loc["none_active", "value"])
    1.0
    """
    if not by_zone:
        return Estimate(result).table()
    zones = model_of(result).zones
    if "zone" not in result:
        raise InputError("This run has no zones. Run it with a gene table that has a zone column.")
    zone_of_cell = result["zone"].values
    tables = {
        zones[zone].name: Estimate(result.isel(cell=np.flatnonzero(zone_of_cell == zone))).table()
        for zone in np.unique(zone_of_cell).astype(int)
    }
    return pd.concat(tables, names=["zone"])
