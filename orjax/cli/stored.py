"""The commands that read a stored result: `show`, `plot` and `export`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import orjax
from orjax.cli.options import Json, check_plot, option
from orjax.cli.output import tell
from orjax.files.output import write_csv

if TYPE_CHECKING:
    import xarray as xr

Stored = Annotated[Path, typer.Argument(metavar="RESULT.zarr", help="A store that `orjax run --out` made.")]
Expression = Annotated[
    Path | None, option("--expression", "FILE.csv", "Write how many cells express each gene or allele.")
]


def open_stored(path: Path) -> "xr.Dataset":
    result = orjax.load(path, partial=True)
    if planned := result.attrs.get("planned_cells"):
        tell(
            f"Warning: {path} is unfinished. This covers the {result.sizes['cell']:,} of {planned:,} cells that it "
            "has. "
            "Run the command that made it again to finish it."
        )
    return result


def write_expression(result: "xr.Dataset", path: Path) -> None:
    table = orjax.expression(result, by="gene" if orjax.model_of(result).genes else "allele").reset_index()
    write_csv(path, table.columns, table.itertuples(index=False))


def show(path: Stored, expression: Expression = None, as_json: Json = False) -> None:
    """Summarize a stored result."""
    from orjax.cli.report import report

    result = open_stored(path)
    report(result, as_json)
    if expression:
        write_expression(result, expression)


def plot(path: Stored, out: Annotated[Path, option("--out", "FILE", "The figure (.png, .pdf or .svg).")]) -> None:
    """Draw a one-page overview of a stored result."""
    check_plot(out)
    orjax.plots.save(orjax.plots.overview(open_stored(path)), out)


def export(path: Stored, out: Annotated[Path, option("--out", "FILE", "A .csv file, or .nc for NetCDF.")]) -> None:
    """Write a stored result as CSV or NetCDF."""
    orjax.export(open_stored(path), out)
