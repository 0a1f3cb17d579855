"""The report on a sweep, for `sweep` and `show`."""

import math
from collections.abc import Sequence
from typing import Any

import xarray as xr

from orjax.cli.output import print_json, print_table, say, tell
from orjax.model.names import model_name
from orjax.model.words import counted
from orjax.plots.sweeps import chosen_statistics, percent
from orjax.reports import with_error
from orjax.results.layout import ages_of, model_of
from orjax.sweeps.grid import PRESET_AXIS
from orjax.sweeps.table import CELLS_DONE, T1_SHARE, Point, axes_of, points, statistics_in


def warn_if_unfinished(grid: xr.Dataset) -> None:
    if CELLS_DONE in grid:
        finished = int((grid[CELLS_DONE] == grid.attrs["cells"]).sum())
        tell(
            f"Warning: the sweep is unfinished: {finished:,} of {grid[CELLS_DONE].size:,} points have all their "
            "cells. Run the command that made it again to finish it."
        )


def report_sweep(grid: xr.Dataset, as_json: bool, statistics: Sequence[str] = ()) -> None:
    """Print the points that have values. The table has `statistics`, or the usual few; the JSON has all."""
    shown = chosen_statistics(statistics, statistics_in(grid))
    if as_json:
        print_json(_document(grid))
    else:
        _print_heading(grid)
        rows = [_row(point, shown, CELLS_DONE in grid) for point in points(grid)]
        print_table(list(rows[0]), [list(row.values()) for row in rows])


def _document(grid: xr.Dataset) -> dict[str, Any]:
    known = "parameters" in grid.attrs
    ages = ages_of(grid) if known else None
    names = statistics_in(grid)
    entries = [
        {
            "varied": point.varied,
            "label": point.label,
            "model": point.model and model_name(point.model),
            "cells": point.cells,
            "parameters": dict(point.model or point.varied),
            "statistics": {name: point.measured(name) for name in names},
            T1_SHARE: point.values.get(T1_SHARE),
        }
        for point in points(grid)
    ]
    return {
        **{name: grid.attrs.get(name) for name in ("cells", "days", "seed", "engine")},
        "ages": ages and ages.setting(),
        "finished": CELLS_DONE not in grid,
        "model": model_name(model_of(grid)) if known else None,
        "points": entries,
    }


def _print_heading(grid: xr.Dataset) -> None:
    count = math.prod(map(len, axes_of(grid).values()))
    if "parameters" not in grid.attrs:
        say(f"{count:,} points, from a CSV table, which does not list the parameters that ran")
        return
    ages = ages_of(grid)
    parts = [f"{counted(count, 'point')} of {counted(grid.attrs['cells'], 'cell')}", counted(grid.attrs["days"], "day")]
    if ages:
        parts.append(ages.describe())
    parts.append(f"{grid.attrs['engine']} engine")
    say(", ".join(parts))
    say(f"Base model: {model_name(model_of(grid))}")


def _row(point: Point, shown: Sequence[str], unfinished: bool) -> dict[str, Any]:
    row = dict(point.varied)
    if point.label:
        row[PRESET_AXIS] = point.label
    if unfinished:
        row["cells"] = f"{point.cells:,}"
    row |= {name: with_error(**point.measured(name)) for name in shown}
    if T1_SHARE in point.values and any(name.startswith("t1_") for name in shown):
        row["cells with a T1"] = percent(point.values[T1_SHARE])
    return row
