"""`orjax fit-genes`."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import orjax
from orjax.cli.options import Engine, Json, ModelOptions, PlotOptions, option
from orjax.cli.output import print_result
from orjax.errors import InputError
from orjax.io.output import check_distinct, check_writable
from orjax.model import defaults

if TYPE_CHECKING:
    from orjax.calibration.genes.answer import GeneFit
    from orjax.calibration.genes.measured import Counts
    from orjax.model.model import Model

AUTO = "auto"
_NO_FOLDERS = (".tsv", ".txt", ".xlsx", ".xls", ".gz", ".toml", ".json")


@dataclass
class CountsOptions:
    counts: Annotated[
        Path, typer.Argument(metavar="COUNTS", help="A table of neurons by gene, or what `orjax observe` saved.")
    ]
    column: Annotated[str | None, option("--column", "NAME", "The column of counts, by heading or number.")] = None
    name_column: Annotated[str | None, option("--name-column", "NAME", "The column of gene names.")] = None
    bulk: Annotated[bool, typer.Option("--bulk", help="The counts are bulk expression, not neurons.")] = False

    def read(self, options: ModelOptions) -> "Counts":
        is_json = ".json" in (suffix.lower() for suffix in self.counts.suffixes)
        if self.column is not None and not is_json:
            reading = {"name_column": self.name_column, "decimal": options.decimal}
            return orjax.read_counts(self.counts, self.column, select=options.select_genes or None, **reading)
        try:
            observation = orjax.read_observation(self.counts)
        except InputError:
            if is_json or not self.counts.is_file():
                raise
            raise InputError(f"Say which column of {self.counts} holds the counts, with --column NAME.") from None
        if self.column or self.name_column or self.bulk or (options.select_genes and not options.genes):
            raise InputError(
                f"{self.counts} is an observation, which counts the neurons of each receptor. Leave out --column, "
                "--name-column and --bulk, and give --select-genes only with --genes."
            )
        return observation


@dataclass
class FitOptions(ModelOptions):
    cells: Annotated[str, option("--cells", "N", "All the cells of the fit; by default 8,000 or more a zone.")] = AUTO


def fit_genes(
    measured: CountsOptions,
    options: FitOptions,
    out: Annotated[
        Path,
        option("--out", "GENES.csv|FOLDER", "The gene table, or a folder for it and a checkpoint, which resumes."),
    ],
    plot: PlotOptions,
    engine: Engine = defaults.ENGINE,
    as_json: Json = False,
) -> None:
    """Fit each gene's propensity to its measured share. Exits 1 if the model does not give the shares."""
    folder = _folder(out)
    table = folder / "genes.csv" if folder else out
    plot.check()
    inputs = {name: path for name, path in options.inputs.items() if path}
    for name, path in (inputs | {"COUNTS": measured.counts}).items():
        check_distinct({name: path, "--out": table, "--plot": plot.path})
    counts = measured.read(options)
    model = _model(options, counts, measured.bulk)
    arguments = options.arguments(engine)
    if options.cells == AUTO:
        del arguments["cells"]

    found = orjax.fit_genes(model, counts, bulk=measured.bulk, engine=engine, out=folder, **arguments)
    print_result(found, gene_fit_document(found) if as_json else None)
    if found.found_nothing:  # which must not replace an earlier answer
        raise KeyboardInterrupt if found.interrupted else typer.Exit(1)
    found.write(table)
    if found.interrupted:  # a model file could not say that it is unfinished
        raise KeyboardInterrupt
    if folder:
        orjax.write_model(found.model, folder / "fitted.toml")
    for path in filter(None, (plot.path, folder and folder / "check.png")):
        plot.save(orjax.plots.gene_fit(found), path)
    if not found.reached:
        raise typer.Exit(1)


def _folder(out: Path) -> Path | None:
    if out.is_dir():
        return out
    if out.suffix.lower() == ".csv":
        check_writable(out)
        return None
    if out.suffix.lower() in _NO_FOLDERS:
        raise InputError(f"--out {out} is neither a CSV file nor a folder. End its name in .csv, or in nothing.")
    return out


def _model(options: FitOptions, counts: "Counts", bulk: bool) -> "Model":
    """With no genes of its own, the model gets the counted ones, and the options of a table apply to those."""
    from orjax.calibration.genes.measured import with_counted_genes

    if options.genes:
        return options.model()
    if "genes" in options.file_content:
        return replace(options, select_genes=None, decimal=None).model()
    model = replace(options, select_genes=None, decimal=None, ranking_seed=None).model()
    return with_counted_genes(model, counts, bulk, options.ranking_seed or 0)


def gene_fit_document(found: "GeneFit") -> dict[str, object]:
    from orjax.model.names import model_name

    plain = ("reached", "undecided", "propensity", "stderr", "bulk", "notes", "cells_used", "interrupted")
    return {name: getattr(found, name) for name in plain} | {
        "model": model_name(found.model),
        "genes": found.genes.to_dict("index"),
        "zones": found.zones.to_dict("index"),
    }
