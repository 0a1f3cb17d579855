"""The public readers of gene tables and of counts."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import NamedTuple

from orjax.errors import InputError
from orjax.io.genes import counts, gene_table
from orjax.io.genes.formats import read_table
from orjax.io.genes.names import choose_names, drop_summaries, read_names, select_rows
from orjax.io.genes.selection import RECEPTORS, Selection
from orjax.io.notes import Doubt, report
from orjax.io.tables.headings import NAMES
from orjax.io.tables.rows import is_missing
from orjax.io.text import PathLike
from orjax.model.genes import Repertoire
from orjax.model.plain import as_mapping
from orjax.wording import argument

Select = PathLike | Iterable[str]
_FILE_ENDINGS = (".txt", ".csv", ".tsv", ".xlsx", ".gz", ".bed", ".gtf", ".gff", ".gff3")


def read_genes(
    path: PathLike,
    *,
    columns: Mapping[str, str] | None = None,
    decimal: str | None = None,
    shares: Mapping[str, float] | None = None,
    ranking_seed: int | None = None,
    select: Select | None = None,
) -> Repertoire:
    """The repertoire in a gene table or an annotation, for `Model.with_genes`.

    What was read is logged at level INFO to the logger `orjax`. What is in doubt is an `OrjaxWarning`.

    Args:
        path: Delimited text, a workbook, BED, GTF or GFF3. It may be compressed.
        columns: A heading, a number from 1, or "none" for any of the roles name, status, pseudogene, zone, energy,
            propensity and copies.
        decimal: "point" or "comma", for a table that leaves it in doubt.
        shares: Each zone's share of the cells. By default they are the table's, or else equal.
        ranking_seed: The seed that ranks the alleles wherever energies do not. By default it is the table's, or else 0.
        select: The genes to keep: "receptors", names, patterns such as "Taar*", or a file that lists them.

    Returns:
        The genes with their statuses, zones, binding energies in kT, propensities and copies.

    Example:
        >>> import pathlib, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "genes.csv")
        ...     _ = path.write_text("gene,biotype\\nOr5b1,gene\\nOr5b2,pseudogene\\nActb,gene")
        ...     [(gene.name, gene.functional) for gene in read_genes(path, select="receptors").genes]
        [('Or5b1', True), ('Or5b2', False)]
    """
    columns = as_mapping(columns, "Columns", "{'zone': 'OR_zone'}")
    table = gene_table.read_gene_table(path, columns, decimal, as_selection(select))
    repertoire = table.repertoire(shares, ranking_seed)
    report(table.notes)
    if table.ranking_seed not in (None, repertoire.ranking_seed):
        note = (
            f"{path} is for the ranking seed {table.ranking_seed}. With {repertoire.ranking_seed}, its propensities "
            f"may give other shares. Leave out {argument('ranking_seed')} to keep the table's."
        )
        report([Doubt(note)])
    return repertoire


def read_counts(
    path: PathLike,
    column: str,
    *,
    name_column: str | None = None,
    decimal: str | None = None,
    select: Select | None = None,
) -> dict[str, float]:
    """Each gene's count in one column of a table. A repeated name is summed, with an `OrjaxWarning`.

    Args:
        path: Delimited text, a workbook or BED. It may be compressed.
        column: The column of counts, by heading or by number from 1.
        name_column: The column of gene names, if it is not the one that orjax finds.
        decimal: "point" or "comma", for a table that leaves it in doubt.
        select: The genes to keep: "receptors", names, patterns such as "Taar*", or a file that lists them.

    Returns:
        The count of each gene, in the table's own unit and order.

    Example:
        >>> import pathlib, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "counts.csv")
        ...     _ = path.write_text("gene,reads\\nOr5b1,30\\nOr5b2,10")
        ...     read_counts(path, "reads")
        {'Or5b1': 30.0, 'Or5b2': 10.0}
    """
    names = None if name_column is None else str(name_column)
    table = counts.read_counts(path, str(column), names, decimal, as_selection(select))
    report(table.notes)
    return table.counts


def as_selection(select: Select | None) -> Selection | None:
    """The selection in some words, in words between commas, or in a file."""
    if select is None:
        return None
    words: list[str] = []
    aliases: dict[str, list[str]] = {}
    for item in [select] if isinstance(select, str | os.PathLike) else select:
        if is_file_name(item):
            listed = read_gene_list(item)
            words += listed.names
            for name, others in listed.aliases.items():
                aliases.setdefault(name, []).extend(others)
        else:
            words += filter(None, (word.strip() for word in str(item).split(",")))
    if not words:
        raise InputError(f"The choice of genes is empty. Give {RECEPTORS}, names, patterns or a file that lists them.")
    return Selection.of(words, aliases)


def is_file_name(item: object) -> bool:
    """Whether a word is meant as a file, which need not exist. No gene's name has a folder or such an ending."""
    if isinstance(item, os.PathLike):
        return True
    text = str(item)
    if os.sep in text or text.lower().endswith(_FILE_ENDINGS):
        return True
    try:
        return text != RECEPTORS and Path(text).is_file()
    except OSError:  # A long list of genes is too long for a file's name.
        return False


class GeneList(NamedTuple):
    """The names in a table, and the ids and other symbols that it gives for each."""

    names: list[str]
    aliases: dict[str, list[str]]


def read_gene_list(path: PathLike, name_column: str | None = None, selection: Selection | None = None) -> GeneList:
    """The genes of a table, whatever their statuses and zones."""
    table = read_table(path, name_column, selection=selection)
    chosen = table.find(name_column) if name_column else None
    if selection:
        select_rows(table, selection, chosen)
    column = choose_names(table, set(), argument("name_column")) if chosen is None else chosen
    drop_summaries(table, column)
    names = read_names(table, column, argument("name_column"))
    report(table.notes)
    aliases: dict[str, list[str]] = {name: [] for name in names}
    for other in set(table.headed(NAMES)) - {column}:
        for name, field in zip(names, table.column(other), strict=True):
            if not is_missing(field) and not field.isdecimal():
                aliases[name].append(field)
    return GeneList(names, aliases)
