"""Cells × genes: which receptors each cell expresses."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from orjax.engines.job import Arrays
from orjax.errors import InputError, unknown
from orjax.model.genes import WHOLE_EPITHELIUM, Repertoire
from orjax.results.blocks import Blocks
from orjax.results.layout import model_of
from orjax.results.living import ALIVE, is_alive
from orjax.wording import phrase

GROUPINGS = ("allele", "gene")
MAX_ENTRIES = 250_000_000
_OVER_ALLELES = {"functional": "any", "copies": "sum"}


def _gene_table(repertoire: Repertoire) -> pd.DataFrame:
    """A row for each name, even that of a gene with no copies. It sums up the unlike alleles of a heterozygote."""
    genes = repertoire.genes
    columns = {"gene": [gene.name for gene in genes], "zone": [gene.zone or WHOLE_EPITHELIUM for gene in genes]}
    traits = {name: [getattr(gene, name) for gene in genes] for name in ("functional", *repertoire.traits_in_use())}
    rules = {"zone": "first"} | {name: _OVER_ALLELES.get(name, "mean") for name in traits}
    return pd.DataFrame(columns | traits).groupby("gene").agg(rules)


class Receptors:
    """The columns of a result's matrix, as `table`: its genes by name, or its alleles by number."""

    def __init__(self, result: xr.Dataset, by: str | None = None) -> None:
        self.blocks = Blocks(result)
        model = model_of(result)
        self.by = by or ("gene" if model.genes else "allele")
        if self.by not in GROUPINGS:
            raise unknown("grouping", by, GROUPINGS)
        if self.by == "gene" and not model.genes:
            raise InputError(
                "This run has anonymous alleles, which belong to no gene. Run it with a gene table "
                f"({phrase(python='Model.with_genes', command='--genes')})."
            )
        alleles = pd.DataFrame({"functional": self.blocks.functional}).rename_axis("allele")
        if model.genes:
            alleles.insert(0, "gene", [gene for zone in model.zones for gene in zone.genes])
            alleles.insert(1, "zone", np.repeat([zone.name for zone in model.zones], self.blocks.zone_sizes))
            genes = _gene_table(model.genes)
            alleles = alleles.join(genes[model.genes.traits_in_use()], on="gene")
            if "propensity" in alleles:
                alleles["propensity"] = np.concatenate([zone.propensity for zone in model.zones])
        self.table = genes if self.by == "gene" else alleles
        self._column_of_allele = self.table.index.get_indexer(alleles["gene"] if self.by == "gene" else alleles.index)

    def matrix(self, block: Arrays) -> sparse.csr_array:
        """The rows of one block's living cells."""
        rows, alleles = self.blocks.expressed(block)
        places = (rows.astype(np.int32), self._column_of_allele[alleles].astype(np.int32))
        shape = (len(block["zone"]), len(self.table))
        matrix = sparse.csr_array((np.ones(len(rows), np.int32), places), shape)  # a gene's alleles add up
        return matrix[np.flatnonzero(is_alive(block))] if ALIVE in block else matrix

    def matrices(self) -> Iterator[sparse.csr_array]:
        return map(self.matrix, self.blocks)


def expression_matrix(result: xr.Dataset, by: str | None = None) -> sparse.csr_array:
    """Cells × genes, as a sparse matrix.

    Args:
        result: What `simulate` or `load` returns.
        by: "gene" or "allele". None takes genes if the run has a gene table, and its anonymous alleles otherwise.

    Returns:
        How many alleles of each gene each cell expresses. The rows are the living cells of `result`, and the
        columns are the rows of `expression(result, by)`.

    Example:
        >>> import orjax
        >>> result = orjax.simulate(cells=8, days=20)
        >>> matrix = expression_matrix(result)
        >>> matrix.shape, bool(matrix.sum() == result["expressed"].sum())
        ((8, 100), True)
    """
    receptors = Receptors(result, by)
    if (entries := int(result["expressed"].values.sum(dtype=np.int64))) > MAX_ENTRIES:
        fewer = phrase(python="Take fewer cells, with result.isel(cell=slice(...))", command="Run fewer cells")
        raise InputError(
            f"These cells express {entries:,} alleles in all, and a matrix holds at most {MAX_ENTRIES:,}. {fewer}, or "
            "export to NetCDF."
        )
    return sparse.vstack(list(receptors.matrices()), format="csr")


def expression(result: xr.Dataset, by: str = "allele") -> pd.DataFrame:
    """How many living cells express each allele or each gene.

    Args:
        result: What `simulate` or `load` returns.
        by: "allele", or "gene" for a run with a gene table.

    Returns:
        A table with the columns `functional` and `cells`, and with a gene table `zone` and `gene`. By gene, a cell
        that expresses both alleles counts once in `cells`, and twice in the further column `alleles`.
        `propensity` and `copies` are there if some gene has another value than the default. A heterozygous
        gene is functional if either allele is, and has their mean propensity.

    Example:
        >>> import orjax
        >>> table = expression(orjax.simulate(cells=8, days=1))
        >>> len(table), int(table["cells"].sum())
        (100, 0)
    """
    receptors = Receptors(result, by)
    cells = np.zeros(len(receptors.table), np.int64)
    alleles = np.zeros_like(cells)
    for matrix in receptors.matrices():
        cells += np.bincount(matrix.indices, minlength=len(cells))
        alleles += matrix.sum(axis=0)
    table = receptors.table.assign(cells=cells)
    return table.assign(alleles=alleles) if receptors.by == "gene" else table
