"""From a single-cell count matrix to the number of receptor genes in each cell."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import TypeGuard

import numpy as np
from scipy import sparse

from orjax.errors import InputError, unknown
from orjax.io.genes.read import Select, as_selection, is_file_name, read_gene_list
from orjax.io.genes.selection import Selection
from orjax.io.genes.symbols import is_receptor
from orjax.io.matrices.formats import read_matrix
from orjax.io.matrices.groups import read_groups
from orjax.io.matrices.matrix import Matrix, Query
from orjax.io.notes import Doubt, report
from orjax.io.tables.decimals import check_decimal
from orjax.io.tables.rows import quoted, some
from orjax.io.text import PathLike
from orjax.model import defaults
from orjax.model.parameters import check_number
from orjax.observation import matrix_checks
from orjax.observation.groups import groups_file_of, mapped_labels, members_of_groups
from orjax.observation.observation import Observation, Tally
from orjax.wording import argument

_THRESHOLDS = (1, 2, 3, 5, 10, 30, 100, 300, 1000, 3000, 10_000)


def observe(
    matrix: PathLike,
    *,
    min_count: float = defaults.MIN_COUNT,
    groups: PathLike | Mapping[str, object] | None = None,
    group_column: str | None = None,
    exclude: Select | None = None,
    genes: Select | None = None,
    name_column: str | None = None,
    select: Select | None = None,
    sheet: str | int | None = None,
    layer: str | None = None,
    genes_in: str | None = None,
    decimal: str | None = None,
    not_cells: str | Iterable[str] | None = None,
    cell_column: str | int | None = None,
    count_column: str | int | None = None,
) -> Observation:
    """Count the receptor genes that each cell of a single-cell matrix expresses.

    What was read is logged at level INFO to the logger `orjax`. What is in doubt is an `OrjaxWarning`.

    Args:
        matrix: A Cell Ranger folder or .h5 file, AnnData, MuData, or a table or workbook, wide or long.
        min_count: The least count at which a gene is expressed, in the matrix's unit.
        groups: Each cell's type or stage: a column of the matrix, a file of cells and groups, or such a mapping.
        group_column: The column of groups, where that file has several.
        exclude: Genes to leave out: names, patterns such as "Olfr6*", or a file that lists them.
        genes: The receptors, as a gene table, names or patterns. By default they are known by their symbols.
        name_column: The column of names in that gene table.
        select: The rows of that gene table to keep, such as "receptors" for a whole genome's annotation.
        sheet: A workbook's sheet, by name or number from 1. By default it is the first with receptors.
        layer: A layer of an .h5ad file, or "raw"; a modality of MuData; or one genome of an old Cell Ranger file.
        genes_in: "rows" or "columns", for a table that leaves it in doubt.
        decimal: "point" or "comma", for a table that leaves it in doubt.
        not_cells: More columns or rows of a table that are no cells, or "none" if all its numbers are cells' counts.
        cell_column: The column of cells in a long table, which has a row for each pair of a cell and a gene.
        count_column: The column of counts in a long table, or "none" if each row counts as 1.

    Returns:
        The number of cells with 0, 1, 2, ... receptor genes: in all, by group, and at other thresholds.

    Example:
        >>> import pathlib, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "counts.csv")
        ...     _ = path.write_text("gene,a,b,c\\nOlfr17,90,0,4\\nOlfr151,1,0,30\\nOmp,50,0,20")
        ...     observe(path).per_cell
        (1, 1, 1)
    """
    least = _checked_threshold(min_count)
    check_decimal(decimal)
    if genes_in not in (None, "rows", "columns"):
        raise unknown(argument("genes_in"), genes_in, ("rows", "columns"))
    groups_file = groups_file_of(groups, group_column)
    unwanted = _unwanted(exclude)
    wanted = _wanted(genes, name_column, select)
    query = Query(
        wanted=wanted.matches if wanted else is_receptor,
        label_column=groups if isinstance(groups, str) and groups_file is None else None,
        sheet=_text(sheet),
        layer=layer,
        genes_in=genes_in,
        decimal=decimal,
        not_cells=_names(not_cells),
        cell_column=_text(cell_column),
        count_column=_text(count_column),
    )
    found = read_matrix(matrix, query)
    notes = found.notes
    if wanted and (absent := _absent(wanted, found)):
        # A table of the whole repertoire usually has genes that a matrix lacks.
        note = f"{argument('genes')} names what is not in the matrix: {absent}."
        notes.append(note if _is_table(genes) else Doubt(note))
    excluded = [gene for gene, names in found.genes.items() if unwanted and any(map(unwanted.matches, names))]
    if unwanted and (absent := _absent(unwanted, found)):
        notes.append(Doubt(f"{argument('exclude')} names what is not among the matrix's receptors: {absent}."))
    found = _without(found, excluded)

    labels = found.labels
    if groups_file is not None:
        by_cell, notes_on_file = read_groups(groups_file, found.cells, _text(group_column))
        labels = [by_cell.get(cell, "") for cell in found.cells]
        notes += notes_on_file
    elif groups is not None and query.label_column is None:
        labels = mapped_labels(groups, found.cells)
    members, notes_on_groups = ({}, []) if labels is None else members_of_groups(found.cells, labels)
    notes += [*notes_on_groups, *matrix_checks.doubts_about_values(found, least)]

    found = _measured(found, notes)
    counts = found.counts
    counts.data[~np.isfinite(counts.data)] = 0
    names = list(found.genes)
    whole = _tally(counts, names, least)
    thresholds = sorted({least, *(each for each in _THRESHOLDS if each <= counts.max())})
    notes += matrix_checks.doubts_about_droplets(found)
    notes += matrix_checks.doubts_about_names(found)
    notes += matrix_checks.doubts_about_genes(whole)
    report(notes)
    return Observation(
        whole.per_cell,
        whole.gene_cells,
        whole.receptors,
        counted=tuple(sorted(names)),
        groups={name: _tally(counts[cells], names, least) for name, cells in members.items()},
        thresholds={each: _tally(counts, names, each) for each in thresholds},
        min_count=least,
        source=os.fspath(matrix),
        excluded=tuple(excluded),
    )


def _checked_threshold(min_count: float) -> float:
    name = argument("min_count")
    least = check_number(name, min_count, 0, 1e12)
    if least == 0:
        raise InputError(f"{name} is 0, which every gene reaches in every cell. Give a number above 0, such as 1.")
    return int(least) if least.is_integer() else least


def _text(value: object) -> str | None:
    return None if value is None else str(value)


def _names(given: str | Iterable[str] | None) -> list[str] | None:
    if given is None:
        return None
    items = [given] if isinstance(given, str) or not isinstance(given, Iterable) else given
    return [name.strip() for item in items for name in str(item).split(",") if name.strip()]


def _unwanted(exclude: Select | None) -> Selection | None:
    """An empty list leaves no gene out."""
    if exclude is None or isinstance(exclude, str | os.PathLike):
        return as_selection(exclude)
    return as_selection(list(exclude) or None)


def _is_table(genes: Select | None) -> TypeGuard[PathLike]:
    return isinstance(genes, str | os.PathLike) and is_file_name(genes)


def _wanted(genes: Select | None, name_column: str | None, select: Select | None) -> Selection | None:
    if _is_table(genes):
        return Selection.of(*read_gene_list(genes, _text(name_column), as_selection(select)))
    if name_column is not None or select is not None:
        raise InputError(
            f"{argument('name_column')} and {argument('select')} describe a gene table. "
            f"Give one with {argument('genes')}."
        )
    return as_selection(genes)


def _absent(selection: Selection, matrix: Matrix) -> str:
    """The user's words that match no gene, for a message."""
    return some(
        [quoted(word) for word in selection.unmatched({name for names in matrix.genes.values() for name in names})]
    )


def _without(matrix: Matrix, excluded: list[str]) -> Matrix:
    if not excluded:
        return matrix
    dropped = set(excluded)
    kept = {gene: names for gene, names in matrix.genes.items() if gene not in dropped}
    if not kept:
        raise InputError(f"{argument('exclude')} leaves no receptor gene. Exclude fewer.")
    columns = [number for number, gene in enumerate(matrix.genes) if gene in kept]
    return replace(matrix, genes=kept, counts=matrix.counts[:, columns])


def _measured(matrix: Matrix, notes: list[str]) -> Matrix:
    """A gene whose every value is missing was not measured, which is not the same as being in no cell."""
    missing = np.bincount(matrix.counts.indices[np.isnan(matrix.counts.data)], minlength=len(matrix.genes))
    blank = [gene for gene, cells in zip(matrix.genes, missing, strict=True) if cells == len(matrix.cells)]
    if not 0 < len(blank) < len(matrix.genes):
        return matrix
    notes.append(Doubt(f"Not counted, since all their values are missing: {some([quoted(gene) for gene in blank])}."))
    return _without(matrix, blank)


def _tally(counts: sparse.csr_array, genes: list[str], least: float) -> Tally:
    # The threshold is rounded as the counts were, so that a value equal to it reaches it.
    expressed = counts >= max(np.float32(least), np.finfo(np.float32).tiny)
    per_cell = np.bincount(np.diff(expressed.indptr))
    cells = np.bincount(expressed.indices, minlength=len(genes))
    commonest_first = np.lexsort((np.array(genes), -cells))[: np.count_nonzero(cells)]
    return Tally(tuple(per_cell.tolist()), {genes[gene]: int(cells[gene]) for gene in commonest_first}, len(genes))
