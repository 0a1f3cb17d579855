"""`orjax device`."""

from typing import Annotated, Any

import typer

import orjax
from orjax.cli.options import Device, Json, option
from orjax.cli.output import print_result
from orjax.model import defaults


def device(
    device: Device = defaults.DEVICE,
    cells: Annotated[
        str | None, option("--cells", "N", "Cells to time: 1,000 a core or 200,000 a GPU by default.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Report the device in use, time the wild type on it, and check the result. Exits 1 if that is wrong."""
    from orjax.execution.devices import keep_to_cpu

    if device == "cpu":
        keep_to_cpu()
    orjax.cache_compilations()
    count: Any = cells
    found = orjax.check_device(device, cells=count, progress=True)
    print_result(found, vars(found) | {"statistics": found.statistics.to_dict("index")} if as_json else None)
    if not found.accurate:
        raise typer.Exit(1)
