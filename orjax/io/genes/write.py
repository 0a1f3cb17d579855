"""Writes a repertoire as a gene table."""

from collections.abc import Mapping
from contextlib import suppress

from orjax.errors import InputError
from orjax.io.genes import own
from orjax.io.genes.formats import read_table
from orjax.io.genes.gene_table import read_gene_table
from orjax.io.notes import Doubt, report
from orjax.io.output import write_csv
from orjax.io.tables.rows import quoted, some
from orjax.io.text import PathLike
from orjax.model.genes import TRAITS, WHOLE_EPITHELIUM, Repertoire


def write_gene_table(repertoire: Repertoire, path: PathLike, fit: Mapping[str, Mapping[str, object]]) -> None:
    """Write all that `read_genes` needs to give the repertoire back, and warn if it would not.

    `fit` has each of `own.FIT_COLUMNS`, with a value for every name.
    """
    genes = repertoire.genes
    columns: dict[str, list[object]] = {
        "gene": [gene.name for gene in genes],
        "status": ["functional" if gene.functional else "pseudogene" for gene in genes],
    }
    for trait in ("zone", "energy", *TRAITS):
        if getattr(genes[0], trait) is not None:
            columns[trait] = [getattr(gene, trait) for gene in genes]
    columns |= {name: [fit[name][gene.name] for gene in genes] for name in own.FIT_COLUMNS}
    columns[own.RANKING_SEED] = [repertoire.ranking_seed] * len(genes)
    shares = dict(repertoire.shares)
    if set(shares.values()) != {1}:
        columns[own.ZONE_SHARE] = [shares[gene.zone or WHOLE_EPITHELIUM] for gene in genes]
    write_csv(path, columns, zip(*columns.values(), strict=True))
    if loss := _loss(repertoire, path):
        remedy = "Give those genes or zones plainer names, or keep the model as TOML, which holds any name."
        report([Doubt(f"{path} will not read back as it was written. {loss} {remedy}")])


def _loss(repertoire: Repertoire, path: PathLike) -> str:
    """The reader tidies what people type, and so cannot give back a gene called `Total` or a zone called `NA`."""
    try:
        found = read_gene_table(path).repertoire()
    except InputError as error:
        return str(error)
    if found == repertoire:
        return ""
    kept = set(found.genes)
    changed = [quoted(gene.name) for gene in repertoire.genes if gene not in kept]
    return f"These are changed or left out: {some(changed)}." if changed else "Its repeated rows count as one."


def holds_unfinished_fit(path: PathLike) -> bool:
    """Whether the file is a gene table that an interrupted fit wrote."""
    with suppress(InputError):
        return own.is_unfinished(read_table(path))
    return False
