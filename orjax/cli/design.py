"""`orjax design`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import orjax
from orjax.cli.options import Engine, Json, PlotOptions, RivalOptions, assignments, listed, option
from orjax.cli.output import print_result, tell
from orjax.designs.limits import ROUNDS
from orjax.io.output import check_distinct
from orjax.model import defaults

if TYPE_CHECKING:
    from orjax.designs.answer import Design

_MODELS_HELP = "The rivals: presets, parameter files, or the folders of fits and posteriors."


def design(
    models: Annotated[list[str], typer.Argument(metavar="MODEL...", help=_MODELS_HELP)],
    options: RivalOptions,
    plot: PlotOptions,
    on: Annotated[list[str], option("--on", "DAY,...", "The days on which the cells might be sequenced.")],
    vary: Annotated[
        list[str] | None, option("--vary", "KEY=V1,V2,...", "Changes to try; the key may be `preset`. Repeats.")
    ] = None,
    detection: Annotated[str, option("--detection", "CHANCE", "The chance to see an expressed gene.")] = "1",
    background: Annotated[str, option("--background", "MEAN", "Stray genes per cell.")] = "0",
    doublets: Annotated[str, option("--doublets", "CHANCE", "The chance of a second cell.")] = "0",
    rounds: Annotated[
        str, option("--rounds", "N", "The most rounds. The first has --cells, and each doubles the total.")
    ] = str(ROUNDS),
    engine: Engine = defaults.ENGINE,
    as_json: Json = False,
) -> None:
    """Find how many cells each experiment needs to tell rival models apart. The model options apply to each."""
    settings: dict[str, Any] = {"detection": detection, "background": background, "doublets": doublets}
    settings |= {"rounds": rounds, **options.arguments(engine)}
    if settings.pop("days") != RivalOptions.days:
        tell("Warning: --days has no effect: --on gives the days.")
    from orjax.designs.rivals import checked_rivals

    axes = {key: listed([text]) for key, text in assignments("--vary", vary, "preset=wild-type,g9a-ko").items()}
    plot.check()
    for model in models:
        check_distinct(options.inputs | {"a model": Path(model), "--plot": plot.path})
    rivals = [rival._replace(recipes=tuple(map(options.applied_to, rival.recipes))) for rival in checked_rivals(models)]
    days: Any = listed(on)
    found = orjax.design(rivals, days, axes, engine=engine, **settings)
    print_result(found, design_document(found) if as_json else None)
    if plot.path:
        plot.save(orjax.plots.cells_needed(found))
    if found.interrupted:
        raise KeyboardInterrupt


def design_document(found: "Design") -> dict[str, object]:
    experiments = []
    for number, row in enumerate(found.experiments.to_dict("records")):
        parameters = {key: row.pop(key) for key in found.varied}
        whole = {name: int(row[name]) for name in ("cells_needed", "low", "high") if row[name] < float("inf")}
        histograms = found.histograms.loc[number].T.to_dict("list")
        experiments.append({"parameters": parameters, **row, **whole, "histograms": histograms})
    plain = ("rivals", "sequencing", "precise", "notes", "cells_used", "interrupted")
    return {"experiments": experiments, **{name: getattr(found, name) for name in plain}}
