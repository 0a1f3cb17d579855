"""The commands that read a stored result: `show`, `plot` and `export`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import orjax
from orjax.cli.fit import fit_document
from orjax.cli.fit_genes import gene_fit_document
from orjax.cli.infer import posterior_document
from orjax.cli.options import ByAge, Dpi, Json, PlotOptions, age_classes, listed, option
from orjax.cli.output import print_description, print_result, tell
from orjax.cli.sensitivity import sensitivity_document
from orjax.errors import InputError
from orjax.io.output import check_distinct, check_writable, write_csv
from orjax.model import defaults

if TYPE_CHECKING:
    import xarray as xr

Stored = Annotated[Path, typer.Argument(metavar="RESULT.zarr", help="A store that `run` or `sweep` made.")]
Expression = Annotated[
    Path | None, option("--expression", "FILE.csv", "Write how many cells express each gene or allele.")
]
Statistics = Annotated[list[str] | None, option("--statistic", "NAME,...", "What to show of a sweep.")]


def open_stored(path: Path) -> "xr.Dataset":
    import xarray as xr

    from orjax.storage.folder import Folder
    from orjax.sweeps.table import CELLS_DONE

    result = orjax.load(path, partial=True)
    if not isinstance(result, xr.Dataset):
        kind = Folder(path).kind
        raise InputError(f"{path} holds a {kind.name}, and no run or sweep. To see it, use `orjax show`.")
    if CELLS_DONE in result:
        finished = int((result[CELLS_DONE] == result.attrs["cells"]).sum())
        tell(
            f"Warning: the sweep is unfinished: {finished:,} of {result[CELLS_DONE].size:,} points have all their "
            "cells. Run the command that made it again to finish it."
        )
    elif planned := result.attrs.get("planned_cells"):
        tell(
            f"Warning: {path} is unfinished. This covers the {result.sizes['cell']:,} of {planned:,} cells that it "
            f"has. {Folder(path).how_to_finish()}"
        )
    return result


def write_expression(result: "xr.Dataset", path: Path) -> None:
    from orjax.model.names import model_name

    model = orjax.model_of(result)
    table = orjax.expression(result, by="gene" if model.genes else "allele").reset_index()
    table["model"] = model_name(model)
    write_csv(path, table.columns, table.itertuples(index=False))


def _show_answers(paths: list[Path], as_json: bool) -> None:
    """One fit, posterior or sensitivity analysis, or the ranking of several posteriors."""
    from orjax.storage.folder import FIT, GENE_FIT, POSTERIOR, SENSITIVITY, Folder

    if len(paths) == 1:
        documents: dict[object, Any] = {
            FIT: fit_document,
            GENE_FIT: gene_fit_document,
            POSTERIOR: posterior_document,
            SENSITIVITY: sensitivity_document,
        }
        answer: Any = orjax.load(paths[0])
        print_result(answer, documents[Folder(paths[0]).kind](answer) if as_json else None)
        return
    for index, path in enumerate(paths):
        if (kind := Folder(path).kind) != POSTERIOR:
            raise InputError(f"{path} holds a {kind.name}, and only posteriors can be ranked. Show it by itself.")
        if any(path.samefile(earlier) for earlier in paths[:index]):
            raise InputError(f"{path} is given twice. Give each posterior once.")
    posteriors: dict[Any, Any] = {path: orjax.load(path) for path in paths}
    ranking = orjax.rank_posteriors(posteriors)
    rows = ranking.table.reset_index().to_dict("records")
    for row in rows:
        row["log_evidence"] = {"value": row["log_evidence"], "stderr": row.pop("stderr")}
    print_result(ranking, {"ranking": rows, "notes": ranking.notes} if as_json else None)


def show(
    paths: Annotated[
        list[Path], typer.Argument(metavar="RESULT.zarr|FOLDER ...", help="What --out made, or several posteriors.")
    ],
    expression: Expression = None,
    by_age: ByAge = None,
    statistics: Statistics = None,
    as_json: Json = False,
) -> None:
    """Summarize a stored run, sweep, fit, posterior or sensitivity analysis. Or rank posteriors by their evidence."""
    from orjax.exports.description.describe import refuse_unsuited
    from orjax.storage.folder import CHECKPOINT, Folder
    from orjax.sweeps.store import is_sweep_table

    path = paths[0]
    if len(paths) > 1 or (not is_sweep_table(path) and Folder(path).kind.record == CHECKPOINT):
        for flag, value in {"--expression": expression, "--by-age": by_age, "--statistic": statistics}.items():
            if value:
                raise InputError(f"{flag} is for one stored run or sweep. Leave it out.")
        _show_answers(paths, as_json)
        return
    if expression:
        check_writable(expression)
    result = open_stored(path)
    refuse_unsuited(result, statistics, expression=expression)
    print_description(orjax.describe(result, by_age=age_classes(by_age), statistics=listed(statistics)), as_json)
    if expression:
        write_expression(result, expression)


def plot(
    path: Stored,
    out: Annotated[Path, option("--out", "FILE", "The figure (.png, .pdf or .svg).")],
    dpi: Dpi = str(defaults.DPI),
    by_age: ByAge = None,
    statistics: Statistics = None,
    beside: Annotated[Path | None, option("--beside", "RESULT.zarr", "A second run, to compare gene by gene.")] = None,
) -> None:
    """Draw a one-page overview of a stored run or sweep, or two runs' genes side by side."""
    from orjax.exports.description.describe import refuse_unsuited
    from orjax.sweeps.table import is_grid

    figure = PlotOptions(out, dpi)
    figure.check()
    check_distinct({"the result": path, "--out": out})
    result = open_stored(path)
    refuse_unsuited(result, statistics, by_age=by_age, beside=beside)
    if is_grid(result):
        figure.save(orjax.plots.sweep(result, listed(statistics)))
    elif beside:
        if by_age or beside.resolve() == path.resolve():
            raise InputError("--beside compares all the cells of two runs. Give it another run, and no --by-age.")
        names = (path.stem, beside.stem) if path.stem != beside.stem else (str(path), str(beside))
        figure.save(orjax.plots.gene_shares(dict(zip(names, (result, open_stored(beside)), strict=True))))
    elif by_age and "age" not in result:
        raise InputError("--by-age needs a run with --ages, and all cells of this one have one age. Leave it out.")
    else:
        figure.save(orjax.plots.overview(result, age_classes(by_age)))


def export(
    path: Stored, out: Annotated[Path, option("--out", "FILE", "A .csv file, .nc for NetCDF or .h5ad for AnnData.")]
) -> None:
    """Write a stored run or sweep as CSV, NetCDF or AnnData."""
    check_distinct({"the result": path, "--out": out})
    orjax.export(open_stored(path), out)
