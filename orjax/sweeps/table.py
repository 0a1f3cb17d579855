"""The layout of a sweep's result, and the same as a table with a row for each point."""

import json
import math
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from orjax.errors import InputError
from orjax.io.hdf5_output import atomic_hdf5
from orjax.io.output import write_csv
from orjax.io.text import PathLike
from orjax.model.model import Model
from orjax.model.names import model_name
from orjax.model.parameters import parameter
from orjax.model.presets import PRESETS
from orjax.results.layout import model_of
from orjax.statistics.catalogue import CATALOGUE
from orjax.statistics.catalogue import statistic as declared
from orjax.sweeps.grid import PRESET_AXIS, Axes, Grid, points_of
from orjax.wording import argument

DEFAULT_STATISTICS = ("single_functional", "monoallelic", "mean_active", "t1_mean")
# So many of the statistics of a model's own equations are shown beside those.
MAX_OWN_SHOWN = 4
STDERR = "_stderr"
T1_SHARE = "t1_share"
LABEL = "label"
# Only an unfinished sweep has this variable: how many cells each point's statistics rest on, 0 if it has none yet.
CELLS_DONE = "cells_done"


class Point(NamedTuple):
    """One point of a sweep. A table that does not say what ran gives no `model` and no `cells`."""

    varied: dict[str, Any]
    label: str | None
    model: Model | None
    cells: int | None
    values: dict[str, float]

    def measured(self, name: str) -> dict[str, Any]:
        return {"value": self.values[name], "stderr": self.values[name + STDERR]}


def is_grid(result: object) -> bool:
    """Whether `result` is a sweep's, with a value for each point, rather than a run's."""
    return isinstance(result, xr.Dataset) and "axes" in result.attrs


def blank_grid(axes: Axes, meanings: Mapping[str, Mapping[str, str]], labels: list[str] | None = None) -> xr.Dataset:
    """A sweep with no values yet. `meanings` has the attributes of each statistic."""
    coords: dict[str, Any] = {key: (key, values, _axis_attributes(key)) for key, values in axes.items()}
    if labels:
        coords[LABEL] = (PRESET_AXIS, labels, {"long_name": "the presets that this value amounts to"})
    shape = [len(values) for values in axes.values()]
    variables = {
        name + suffix: (list(axes), np.full(shape, np.nan), dict(attributes))
        for name, attributes in meanings.items()
        for suffix in ("", STDERR)
    }
    return xr.Dataset(variables, coords, {"axes": json.dumps(axes)})


def _axis_attributes(key: str) -> dict[str, str]:
    return {"units": parameter(key).unit} if key != PRESET_AXIS and parameter(key).unit else {}


def axes_of(grid: xr.Dataset) -> Axes:
    """The varied keys and their values, in a whole sweep or a slice of one."""
    keys = json.loads(grid.attrs["axes"])
    if dropped := [key for key in keys if key not in grid.coords]:
        raise InputError(f"This sweep has lost its values of {dropped[0]}. Select from it without drop=True.")
    return {key: np.atleast_1d(grid[key].values).tolist() for key in keys}


def chosen_statistics(asked: Sequence[str], available: Collection[str], model: Model | None) -> list[str]:
    """The names in `asked`, checked, or else the usual few, those recorded on request, and the model's first own."""
    given = [asked] if isinstance(asked, str) else asked
    names = list(dict.fromkeys(name if name in available else declared(name, model).name for name in given))
    for name in names:
        if name not in available:
            recording = declared(name, model).recording
            raise InputError(
                f"This sweep has no {name}. Run it{f' with {argument(recording)}' if recording else ' again'}."
            )
    recorded = [name for name in available if name in CATALOGUE and CATALOGUE[name].recording]
    own = [name for name in available if name not in CATALOGUE]
    return names or [*DEFAULT_STATISTICS, *recorded, *own[:MAX_OWN_SHOWN]]


def shown_of(grid: xr.Dataset, asked: Sequence[str]) -> list[str]:
    return chosen_statistics(asked, statistics_in(grid), base_model(grid))


def base_model(grid: xr.Dataset) -> Model | None:
    """None for a sweep that was read from a table."""
    return model_of(grid) if "parameters" in grid.attrs else None


def statistics_in(grid: xr.Dataset) -> list[str]:
    return [str(name) for name in grid.data_vars if f"{name}{STDERR}" in grid and name != T1_SHARE]


def points(grid: xr.Dataset) -> list[Point]:
    """The points that have values, with the last axis changing fastest."""
    axes = axes_of(grid)
    count = math.prod(map(len, axes.values()))
    order = [key for key in axes if key in grid.dims]
    columns = {str(name): each.transpose(*order).values.ravel().tolist() for name, each in grid.data_vars.items()}
    cells = columns.pop(CELLS_DONE, [grid.attrs.get("cells")] * count)
    labels = (
        dict(zip(axes[PRESET_AXIS], np.atleast_1d(grid[LABEL].values).tolist(), strict=True))
        if LABEL in grid.coords
        else {}
    )
    models = _models(grid, axes) if "parameters" in grid.attrs else [None] * count
    found = []
    for index, varied in enumerate(points_of(axes)):
        if cells[index] != 0:
            values = {name: column[index] for name, column in columns.items()}
            found.append(Point(varied, labels.get(varied.get(PRESET_AXIS)), models[index], cells[index], values))
    return found


def _models(grid: xr.Dataset, axes: Axes) -> list[Model]:
    # A sweep from before this attribute applied its presets whole.
    changes = json.loads(grid.attrs["preset_changes"]) if "preset_changes" in grid.attrs else PRESETS
    return Grid(model_of(grid), axes, changes).models()


def write_sweep_csv(grid: xr.Dataset, path: PathLike) -> None:
    """A row for each point that has values: the varied keys, every statistic, and then what ran."""
    rows = []
    for point in points(grid):
        row = point.varied | point.values | ({LABEL: point.label} if point.label else {})
        if point.model:
            row |= {"cells": point.cells, "days": grid.attrs["days"]}
            row |= {"model": model_name(point.model), "base_model": model_name(model_of(grid))}
        rows.append(row)
    write_csv(path, rows[0], (row.values() for row in rows))


def export_sweep(grid: xr.Dataset, path: PathLike) -> None:
    """Write a sweep as CSV or NetCDF, by the ending of `path`."""
    if check_sweep_export(path) == ".csv":
        write_sweep_csv(grid, path)
        return
    with atomic_hdf5(path) as draft:
        grid.to_netcdf(draft, engine="h5netcdf")


def check_sweep_export(path: PathLike) -> str:
    if (suffix := Path(path).suffix.lower()) not in (".csv", ".nc"):
        raise InputError(f"A sweep has statistics for each point, so {path} must end in .csv, or in .nc for NetCDF.")
    return suffix
