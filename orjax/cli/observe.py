"""`orjax observe`."""

from pathlib import Path
from typing import Annotated

import typer

from orjax.cli.options import Decimal, Json, PlotOptions, option
from orjax.cli.output import print_json, print_report
from orjax.errors import InputError
from orjax.io.output import check_distinct, check_writable
from orjax.model import defaults

MinCount = Annotated[str, option("--min-count", "N", "The least count at which a gene is expressed.")]


def observe(
    matrix: Annotated[
        Path, typer.Argument(metavar="MATRIX", help="A Cell Ranger folder or .h5, an .h5ad or .h5mu, or a table.")
    ],
    plot: PlotOptions,
    min_count: MinCount = str(defaults.MIN_COUNT),
    groups: Annotated[str | None, option("--groups", "FILE|COLUMN", "Split the cells by type or stage.")] = None,
    group_column: Annotated[str | None, option("--group-column", "NAME", "That file's column of groups.")] = None,
    exclude: Annotated[list[str] | None, option("--exclude", "GENE,...", "Leave these genes out. Repeats.")] = None,
    genes: Annotated[
        str | None, option("--genes", "TABLE", "The receptors, as a gene table, names or patterns such as 'Taar*'.")
    ] = None,
    name_column: Annotated[str | None, option("--name-column", "NAME", "That table's column of names.")] = None,
    select: Annotated[
        list[str] | None, option("--select-genes", "GENES", "That table's genes to keep, such as receptors. Repeats.")
    ] = None,
    sheet: Annotated[str | None, option("--sheet", "NAME", "A workbook's sheet, by name or number.")] = None,
    layer: Annotated[str | None, option("--layer", "NAME", "AnnData's layer, raw, or a modality.")] = None,
    genes_in: Annotated[str | None, option("--genes-in", "rows|columns", "Which way round a table is.")] = None,
    decimal: Decimal = None,
    not_cells: Annotated[
        list[str] | None, option("--not-cells", "NAME,...", "A table's columns or rows that are no cells, or none.")
    ] = None,
    cell_column: Annotated[str | None, option("--cell-column", "NAME", "A long table's column of cells.")] = None,
    count_column: Annotated[
        str | None, option("--count-column", "NAME", "A long table's column of counts, or none.")
    ] = None,
    out: Annotated[Path | None, option("--out", "FILE.json", "Save what was found, for `orjax infer`.")] = None,
    as_json: Json = False,
) -> None:
    """Count the receptor genes in each cell of a single-cell matrix."""
    from orjax.observation.observe import observe as count_receptors

    plot.check()
    if out is not None:
        if out.suffix.lower() != ".json":
            raise InputError(f"--out {out} will be JSON, so end its name in .json. For a figure, use --plot.")
        check_writable(out)
    for source, path in {"the matrix": matrix, "--groups": groups, "--genes": genes}.items():
        check_distinct({source: path, "--out": out, "--plot": plot.path})
    found = count_receptors(
        matrix,
        min_count=min_count,  # type: ignore[arg-type]
        groups=groups,
        group_column=group_column,
        exclude=exclude or None,
        genes=genes,
        name_column=name_column,
        select=select or None,
        sheet=sheet,
        layer=layer,
        genes_in=genes_in,
        decimal=decimal,
        not_cells=not_cells or None,
        cell_column=cell_column,
        count_column=count_column,
    )
    if out is not None:
        found.save(out)
    if as_json:
        print_json(found.to_dict())
    else:
        print_report(found)
    if plot.path:
        from orjax.plots.observed import observation

        plot.save(observation(found))
