"""A result as AnnData, the container that single-cell tools share."""

import warnings
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from orjax.errors import OrjaxWarning
from orjax.exports.columns import cell_columns
from orjax.model.names import model_name
from orjax.results.layout import model_of
from orjax.results.living import NONE_SURVIVES, is_alive
from orjax.results.matrix import expression, expression_matrix
from orjax.statistics.summary import unmasked

if TYPE_CHECKING:
    import anndata


def to_anndata(result: xr.Dataset) -> "anndata.AnnData":
    """A result as AnnData, for Scanpy and similar tools. Dead cells, traces and `snapshot_alleles` are left out.

    Args:
        result: What `simulate` or `load` returns.

    Returns:
        `X` is cells × genes, sparse, and counts expressed alleles. Without a gene table, each anonymous allele is a
        column. `obs` has the per-cell variables, `var` the table of `expression`, and `uns` how to repeat the run.

    Example:
        >>> import orjax
        >>> cells = to_anndata(orjax.simulate(cells=8, days=1, seed=3))
        >>> cells.shape, cells.uns["seed"]
        ((8, 100), 3)
    """
    import anndata

    result = unmasked(result)
    model = model_of(result)
    matrix = sparse.csr_matrix(expression_matrix(result))  # older tools take no sparse array
    genes = expression(result, by="gene" if model.genes else "allele")
    names = genes.index if model.genes else [f"allele_{number}" for number in genes.index]
    alive = is_alive(result)
    if not alive.any():
        warnings.warn(
            f"{NONE_SURVIVES} So the AnnData has no rows. A CSV table keeps the dead.", OrjaxWarning, stacklevel=2
        )
    columns = {name: values[alive] for name, values in cell_columns(result).items()}
    return anndata.AnnData(
        matrix,
        obs=_frame(columns, result["cell"].values[alive].astype(str), "cell"),
        var=_frame({name: column.to_numpy() for name, column in genes.items()}, names, genes.index.name),
        uns={"model": model_name(model), "cells": result.sizes["cell"], **result.attrs},
    )


def _frame(columns: dict[str, Any], names: Any, index_name: str) -> pd.DataFrame:
    """Text is kept as objects, since AnnData writes pandas' own string type only on request."""
    index = pd.Index(np.asarray(names, dtype=object), dtype=object, name=index_name)
    return pd.DataFrame(
        {name: _categories(each) if each.dtype == object else each for name, each in columns.items()}, index
    )


def _categories(texts: Any) -> pd.Categorical:
    codes, categories = pd.factorize(texts, sort=True)
    return pd.Categorical.from_codes(codes, pd.Index(categories, dtype=object))
