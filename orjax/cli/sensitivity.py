"""`orjax sensitivity`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import orjax
from orjax.cli.options import Engine, Json, ModelOptions, PlotOptions, listed, option
from orjax.cli.output import print_result, tell
from orjax.cli.problem import FreeKeys, free_and_conditions
from orjax.io.output import check_distinct, check_writable, write_csv
from orjax.model import defaults

if TYPE_CHECKING:
    from orjax.calibration.emulation.sensitivity import Sensitivity

_OUT_HELP = "A folder for the checkpoint, indices.csv and indices.png: the same command resumes. Or only the table."


def sensitivity(
    options: ModelOptions,
    plot: PlotOptions,
    free: FreeKeys = None,
    statistics: Annotated[list[str] | None, option("--statistic", "NAME", "A statistic to explain. Repeats.")] = None,
    engine: Engine = defaults.ENGINE,
    out: Annotated[Path | None, option("--out", "FOLDER|FILE.csv", _OUT_HELP)] = None,
    as_json: Json = False,
) -> None:
    """Find which parameters a statistic depends on, as Sobol indices. It simulates 16 times --cells."""
    from orjax.model.names import model_name

    bounds, conditions = free_and_conditions(options, free)
    model = options.model(varied=list(bounds))
    if conditions:
        tell(f"Warning: The conditions in {options.config} are not used. The indices are those of the model itself.")
    folder = None if out is None or out.suffix.lower() == ".csv" else out
    file = folder / "indices.csv" if folder else out
    plot.check()
    if file and not folder:
        check_writable(file)
    check_distinct(options.inputs | {"--out": out, "--plot": plot.path})

    found = orjax.sensitivity(model, bounds, listed(statistics), engine=engine, out=folder, **options.arguments(engine))
    print_result(found, sensitivity_document(found) if as_json else None)
    if file:
        table = found.indices.reset_index().assign(model=model_name(found.model, found.bounds))
        write_csv(file, table.columns, table.itertuples(index=False))
    for path in filter(None, (plot.path, folder and folder / "indices.png")):
        plot.save(orjax.plots.sobol_indices(found), path)


def sensitivity_document(found: "Sensitivity") -> dict[str, object]:
    from orjax.model.names import model_name

    return {
        "model": model_name(found.model, found.bounds),
        "indices": {name: found.indices.loc[name].to_dict("index") for name in found.spread.index},
        "spread": found.spread.to_dict("index"),
        "bounds": found.bounds,
        "notes": found.notes,
        "cells_used": found.cells_used,
    }
