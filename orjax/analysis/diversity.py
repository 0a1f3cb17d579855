"""How evenly a population uses its receptors."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from orjax.analysis.blocks import Blocks
from orjax.ensemble.result import model_of
from orjax.errors import InputError, unknown


def entropy(counts: NDArray[Any]) -> float:
    shares = counts[counts > 0] / counts.sum()
    return float(-np.sum(shares * np.log(shares)))


@dataclass(frozen=True, eq=False)
class Diversity:
    """`effective` is the exponential of the entropy of the counts as they stand, so a small sample biases it low.

    `lorenz` is the share of all counts held by the least expressed 0, 1, 2, ... genes.
    """

    genes: int
    effective: float
    gini: float
    lorenz: NDArray[np.float64]


def diversity(counts: ArrayLike | Mapping[str, float]) -> Diversity:
    """The diversity of counts of expression, one for each gene or allele.

    >>> even = diversity([5, 5, 5, 5])
    >>> round(even.effective, 6), even.gini
    (4.0, 0.0)
    """
    try:
        values = np.sort(np.asarray(list(counts.values()) if isinstance(counts, Mapping) else counts, dtype=float))
    except (TypeError, ValueError):
        values = np.array([np.nan])
    if values.ndim != 1 or not np.all(np.isfinite(values) & (values >= 0)) or not values.any():
        raise InputError("Diversity needs a list of counts that are finite, not negative and not all 0.")
    values = values / values[-1]
    lorenz = np.concatenate([[0], np.cumsum(values)]) / values.sum()
    gini = 1 - (lorenz[1:] + lorenz[:-1]).mean()
    return Diversity(len(values), float(np.exp(entropy(values))), max(0.0, float(gini)), lorenz)


def expression(result: xr.Dataset, by: str = "allele") -> pd.DataFrame:
    """In how many cells each allele is expressed or, with `by="gene"`, the sum over each gene's two alleles."""
    if by not in ("allele", "gene"):
        raise unknown("grouping", by, ("allele", "gene"))
    model, blocks = model_of(result), Blocks(result)
    table = pd.DataFrame({"functional": blocks.functional, "cells": sum(map(blocks.count_expressed, blocks))})
    if model.genes:
        table.insert(0, "gene", [gene for zone in model.zones for gene in zone.genes])
        table.insert(1, "zone", np.repeat([zone.name for zone in model.zones], blocks.zone_sizes))
    if by == "allele":
        return table.rename_axis("allele")
    if not model.genes:
        raise InputError("This run has anonymous alleles, which belong to no gene. Run it with a gene table (--genes).")
    return table.groupby("gene").agg(zone=("zone", "first"), functional=("functional", "first"), cells=("cells", "sum"))
