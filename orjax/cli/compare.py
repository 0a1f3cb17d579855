"""`orjax compare`."""

from typing import Annotated

import typer

import orjax
from orjax.cli.options import Json, ModelOptions, PlotOptions
from orjax.cli.output import print_json, print_report, tell


def compare(
    options: ModelOptions,
    plot: PlotOptions,
    finer: Annotated[
        bool, typer.Option("--finer", help="Check against a quarter of the step, which is far faster than exact.")
    ] = False,
    retention: Annotated[
        bool, typer.Option("--retention", help="Also compare the alleles that never reach the opposite state.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Check the fast engine against the exact one on your model. Exits 1 if they disagree."""
    model = options.model()
    plot.check()
    found = orjax.compare(model, finer=finer, retention=retention, **options.arguments())
    if as_json:
        verdict = {name: getattr(found, name) for name in ("agree", "conclusive", "t1_distance", "advice")}
        print_json(verdict | {"statistics": found.statistics.to_dict("index")})
        tell(found.advice)
    else:
        print_report(found)
    if plot.path:
        plot.save(orjax.plots.comparison(found))
    if not found.agree:
        raise typer.Exit(1)
