"""`orjax sweep`."""

import itertools
from pathlib import Path
from typing import Annotated

import typer

import orjax
from orjax.cli.options import Engine, Json, ModelOptions, Plot, assignments, check_plot, listed, option
from orjax.cli.output import print_json, print_table, say, with_error
from orjax.files.output import check_distinct, check_writable, write_csv


def sweep(
    options: ModelOptions,
    vary: Annotated[
        list[str], option("--vary", "KEY=V1,V2,...", "An axis of the grid; the key may be `preset`. Repeats.")
    ],
    engine: Engine = "leap",
    statistics: Annotated[
        list[str] | None, option("--statistic", "NAME,...", "What the table and the plot show.")
    ] = None,
    retention: Annotated[
        bool, typer.Option("--retention", help="Add the fraction of alleles that keep their state.")
    ] = False,
    out: Annotated[Path | None, option("--out", "FILE.csv", "Write every statistic at every point.")] = None,
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """Simulate at every point of a grid of parameters."""
    from orjax.analysis.statistics import statistic_name
    from orjax.analysis.sweep import checked_axes, point_models
    from orjax.plots.sweeps import DEFAULT_STATISTICS, check_drawable

    model = options.model()
    axes = checked_axes(
        {key: listed([text]) for key, text in assignments("--vary", vary, "lsd1.level=0.8,1,1.2").items()}
    )
    extra = ["retention"] * retention
    shown = [name if name in extra else statistic_name(name) for name in listed(statistics)] or [
        *DEFAULT_STATISTICS,
        *extra,
    ]
    check_plot(plot)
    if plot:
        check_drawable([len(values) for values in axes.values()])
    if out:
        check_writable(out)
    check_distinct(options.inputs | {"--out": out, "--plot": plot})

    grid = orjax.sweep(model, axes, engine=engine, retention=retention, **options.arguments(engine))
    points = list(itertools.product(*axes.values()))
    columns = {str(name): variable.values.ravel() for name, variable in grid.data_vars.items()}
    found = [
        {
            name: {"value": columns[name][point], "stderr": columns[f"{name}_stderr"][point]}
            for name in (*orjax.STATISTICS, *extra)
        }
        for point in range(len(points))
    ]
    if as_json:
        entries = [
            {"varied": dict(zip(axes, point, strict=True)), "parameters": dict(at), "statistics": each}
            for point, at, each in zip(points, point_models(model, axes), found, strict=True)
        ]
        print_json({name: grid.attrs[name] for name in ("cells", "days", "seed", "engine")} | {"points": entries})
    else:
        say(f"{len(points):,} points of {grid.attrs['cells']:,} cells, {grid.attrs['days']:g} days, {engine} engine")
        print_table(
            (*axes, *shown),
            [
                (*point, *(with_error(**each[name]) for name in shown))
                for point, each in zip(points, found, strict=True)
            ],
        )
    if out:
        write_csv(
            out,
            (*axes, *columns),
            [(*point, *values) for point, *values in zip(points, *columns.values(), strict=True)],
        )
    if plot:
        orjax.plots.save(orjax.plots.sweep(grid, shown), plot)
