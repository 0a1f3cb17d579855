"""`orjax sweep`."""

from pathlib import Path
from typing import Annotated

import typer

import orjax
from orjax.cli.options import Engine, Json, ModelOptions, PlotOptions, assignments, listed, option
from orjax.cli.output import print_description, tell
from orjax.io.output import check_distinct, check_writable
from orjax.model import defaults


def sweep(
    options: ModelOptions,
    plot: PlotOptions,
    vary: Annotated[
        list[str], option("--vary", "KEY=V1,V2,...", "An axis of the grid; the key may be `preset`. Repeats.")
    ],
    engine: Engine = defaults.ENGINE,
    statistics: Annotated[
        list[str] | None, option("--statistic", "NAME,...", "What the table and the plot show.")
    ] = None,
    retention: Annotated[
        bool, typer.Option("--retention", help="Add the fraction of alleles that never reach the opposite state.")
    ] = False,
    out: Annotated[
        Path | None,
        option("--out", "FILE", "Write every statistic as .csv or .nc, or to a .zarr store that resumes and extends."),
    ] = None,
    as_json: Json = False,
) -> None:
    """Simulate at every point of a grid of parameters."""
    from orjax.plots.sweeps import check_drawable
    from orjax.statistics.catalogue import names_in_every_run
    from orjax.sweeps.grid import Grid, checked_axes
    from orjax.sweeps.table import chosen_statistics, export_sweep, write_sweep_csv

    recipe = options.recipe()
    given = assignments("--vary", vary, "lsd1.level=0.8,1,1.2")
    axes = checked_axes({key: listed([text]) for key, text in given.items()})
    base = Grid.of(recipe, axes).base
    available = [*names_in_every_run(base), *(["retention"] if retention else [])]
    shown = chosen_statistics(listed(statistics), available, base)
    store = out if out and out.suffix.lower() == ".zarr" else None
    plot.check()
    if plot.path:
        check_drawable([len(values) for values in axes.values()])
    if out and not store:
        check_writable(out)
        if out.suffix.lower() not in (".csv", ".nc"):
            tell(f"Note: {out} will be a CSV table. For another format, end its name in .nc or .zarr.")
    check_distinct(options.inputs | {"--out": out, "--plot": plot.path})

    try:
        grid = orjax.sweep(recipe, axes, engine=engine, retention=retention, out=store, **options.arguments(engine))
    except KeyboardInterrupt:
        if store and store.is_dir():
            tell(f"The finished cells are in {store}. Run the same command to go on.")
        raise
    print_description(orjax.describe(grid, statistics=shown), as_json)
    if out and not store:
        write = export_sweep if out.suffix.lower() == ".nc" else write_sweep_csv
        write(grid, out)
    if plot.path:
        plot.save(orjax.plots.sweep(grid, shown))
