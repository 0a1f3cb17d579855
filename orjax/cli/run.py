"""`orjax run`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

import orjax
from orjax.cli.options import ByAge, Engine, Json, ModelOptions, PlotOptions, age_classes, listed, option
from orjax.cli.output import print_description, tell
from orjax.cli.stored import Expression, write_expression
from orjax.errors import InputError
from orjax.io.output import check_distinct, check_writable
from orjax.model import defaults


@dataclass
class RecordingOptions:
    snapshots: Annotated[
        list[str] | None, option("--snapshot", "DAY,...", "Count every cell's alleles on these days.")
    ] = None
    retention: Annotated[
        bool, typer.Option("--retention", help="Count the alleles that never reach the opposite state.")
    ] = False
    trace: Annotated[list[str] | None, option("--trace", "CELL,...", "Record time courses of these cells.")] = None
    every: Annotated[str, option("--every", "D", "Days between the points of a time course.")] = str(
        defaults.TRACE_EVERY_DAYS
    )
    nucleosomes: Annotated[bool, typer.Option("--nucleosomes", help="Trace each nucleosome too.")] = False


def run(
    options: ModelOptions,
    recording: RecordingOptions,
    plot: PlotOptions,
    engine: Engine = defaults.ENGINE,
    out: Annotated[
        Path | None, option("--out", "RESULT.zarr", "Store the cells as they finish. The same command resumes.")
    ] = None,
    export: Annotated[
        Path | None, option("--export", "FILE", "Write the cells as .csv, .nc (NetCDF) or .h5ad.")
    ] = None,
    expression: Expression = None,
    by_age: ByAge = None,
    toml: Annotated[Path | None, option("--toml", "FILE", "Write the model that ran, for `orjax run FILE`.")] = None,
    as_json: Json = False,
) -> None:
    """Simulate an ensemble of neurons and summarize their choice."""
    model = options.model()
    lists: dict[str, Any] = {"snapshots": listed(recording.snapshots), "trace": listed(recording.trace)}
    record = orjax.Recording(**vars(recording) | lists)
    if record.trace and not (out or plot.path or (export and export.suffix.lower() == ".nc")):
        raise InputError("The time courses of --trace would be lost. Add --out, --plot or --export FILE.nc.")
    if record.every != defaults.TRACE_EVERY_DAYS and not record.trace:
        tell("Warning: --every has no effect: no cell is traced. Add --trace, or use --snapshot for all cells.")
    if out and out.suffix.lower() in (".csv", ".nc", ".h5ad"):
        raise InputError(f"--out makes a Zarr store, such as result.zarr. For {out}, use --export.")
    if by_age is not None:
        _check_age_classes(by_age, options)
    plot.check()
    if export:
        from orjax.exports.export import check_export_path

        check_export_path(export)
    for path in filter(None, (export, expression, toml)):
        check_writable(path)
    outputs = {"--out": out, "--export": export, "--expression": expression, "--toml": toml, "--plot": plot.path}
    check_distinct(options.inputs | outputs)

    try:
        result = orjax.simulate(model, engine=engine, record=record, out=out, **options.arguments(engine))
    except KeyboardInterrupt:
        if out and out.exists():
            tell(f"The finished cells are in {out}. Run the same command to go on.")
        raise
    print_description(orjax.describe(result, by_age=age_classes(by_age)), as_json)
    if toml:
        orjax.write_model(model, toml)
    if export:
        orjax.export(result, export)
    if expression:
        write_expression(result, expression)
    if plot.path:
        plot.save(orjax.plots.overview(result, age_classes(by_age)))


def _check_age_classes(by_age: str, options: ModelOptions) -> None:
    """Refuse now what the report would refuse after the run."""
    import numpy as np

    from orjax.statistics.summary import age_spans

    if options.ages is None:
        raise InputError("--by-age sorts cells by their age, and all have the same. Add --ages.")
    age_spans(np.zeros(1), age_classes(by_age), float(options.days))
