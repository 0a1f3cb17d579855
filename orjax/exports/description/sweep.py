"""A sweep's points, as a document for scripts and as a table for people."""

import math
from collections.abc import Sequence
from typing import Any

import xarray as xr

from orjax.io.reports import Report, with_error
from orjax.model.names import model_name
from orjax.model.words import counted, percent
from orjax.results.layout import ages_of, model_of
from orjax.statistics.catalogue import SURVIVING
from orjax.sweeps.grid import PRESET_AXIS
from orjax.sweeps.table import CELLS_DONE, T1_SHARE, Point, axes_of, points, statistics_in


def sweep_report(grid: xr.Dataset, shown: Sequence[str]) -> Report:
    """A row for each point that has values, with the statistics that are to be `shown`."""
    report = Report(*_heading(grid))
    rows = [_row(point, shown, CELLS_DONE in grid) for point in points(grid)]
    report.table(list(rows[0]), [list(row.values()) for row in rows])
    if extinct := sum(point.values.get(SURVIVING.name) == 0 for point in points(grid)):
        report.line()
        report.line(f"No cell survives at {counted(extinct, 'point')}, where every other statistic is undefined.")
    return report


def sweep_document(grid: xr.Dataset) -> dict[str, Any]:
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


def _heading(grid: xr.Dataset) -> list[str]:
    count = math.prod(map(len, axes_of(grid).values()))
    if "parameters" not in grid.attrs:
        return [f"{count:,} points, from a CSV table, which does not list the parameters that ran"]
    ages = ages_of(grid)
    parts = [f"{counted(count, 'point')} of {counted(grid.attrs['cells'], 'cell')}", counted(grid.attrs["days"], "day")]
    if ages:
        parts.append(ages.describe())
    parts.append(f"{grid.attrs['engine']} engine")
    return [", ".join(parts), f"Base model: {model_name(model_of(grid))}"]


def _row(point: Point, shown: Sequence[str], unfinished: bool) -> dict[str, Any]:
    row = dict(point.varied)
    if point.label:
        row[PRESET_AXIS] = point.label
    if unfinished:
        row["cells"] = f"{point.cells:,}"
    row |= {name: with_error(**point.measured(name)) for name in shown}
    if T1_SHARE in point.values and any(name.startswith("t1_") for name in shown):
        row["cells with a T1"] = "undefined" if math.isnan(share := point.values[T1_SHARE]) else percent(share)
    return row
