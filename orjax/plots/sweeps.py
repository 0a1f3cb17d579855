"""Lines and heat maps of a sweep."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from orjax.analysis.statistics import FRACTIONS, statistic_name
from orjax.errors import InputError
from orjax.plots.figures import parameter_label
from orjax.plots.style import figure

DEFAULT_STATISTICS = ("single_functional", "monoallelic", "mean_active", "t1_mean")
MOST_LINES = 4
MOST_TICKS = 8
_UNITS = {
    "t1_mean": "days",
    "t1_median": "days",
    "mean_active": "alleles",
    "effective_alleles": "alleles",
    "mean_switches": "a cell",
}


def _statistic_label(name: str) -> str:
    return f"{name} ({_UNITS.get(name, 'fraction')})"


def _tick(value: Any) -> str:
    return value if isinstance(value, str) else f"{value:.3g}"


def check_drawable(axes_lengths: Sequence[int]) -> None:
    if sum(length > 1 for length in axes_lengths) > 2:
        raise InputError("A plot shows at most two varied keys. Vary fewer, or plot slices of the Dataset in Python.")


def _varied(grid: xr.Dataset, statistic: str) -> tuple[xr.Dataset, list[str]]:
    """The grid without the axes that have one value, and the axes that are left."""
    dims = [str(dim) for dim in grid[statistic].dims]
    check_drawable([grid.sizes[dim] for dim in dims])
    kept = [dim for dim in dims if grid.sizes[dim] > 1] or dims[:1]
    return grid.squeeze([dim for dim in dims if dim not in kept]), kept


def sweep_lines(axes: Any, grid: xr.Dataset, statistic: str, label: str | None = None) -> None:
    """A statistic against the longer axis of a sweep, with a line for each value of the other."""
    grid, dims = _varied(grid, statistic)
    along, *across = sorted(dims, key=lambda dim: -grid.sizes[dim])
    named = grid[along].dtype.kind in "OUT"
    grid = grid if named else grid.sortby(along)
    lines = (
        [(_tick(value), grid.sel({across[0]: value})) for value in grid[across[0]].values.tolist()]
        if across
        else [(label, grid)]
    )
    for name, line in lines:
        marker = "os^Dv"[len(axes.containers) % 5]
        values, errors = line[statistic].values, line[f"{statistic}_stderr"].values
        axes.errorbar(
            line[along].values, values, errors, marker=marker, ls="" if named else "-", ms=4, lw=1.2, label=name
        )
    if named:
        axes.set_xticks(range(grid.sizes[along]), grid[along].values, rotation=25, ha="right")
    axes.set(xlabel=parameter_label(along), ylabel=_statistic_label(statistic))


def sweep_heat_map(axes: Any, grid: xr.Dataset, statistic: str) -> None:
    """A statistic over the two axes of a sweep. The colour bar gives the largest standard error."""
    grid, dims = _varied(grid, statistic)
    if len(dims) != 2:
        raise InputError("A heat map needs two varied keys. Draw lines instead.")
    grid = grid.sortby(dims)
    limits = {"vmin": 0, "vmax": 1} if statistic in (*FRACTIONS, "retention") else {}
    image = axes.imshow(grid[statistic].values.T, origin="lower", aspect="auto", cmap="viridis", **limits)
    error = np.nan_to_num(grid[f"{statistic}_stderr"].values).max()
    axes.figure.colorbar(image, ax=axes).set_label(
        f"{_statistic_label(statistic)}\n± {error:.2g} at most", fontsize="small"
    )
    for axis, dim in zip((axes.xaxis, axes.yaxis), dims, strict=True):
        places = np.arange(0, grid.sizes[dim], -(-grid.sizes[dim] // MOST_TICKS))
        axis.set_ticks(places, [_tick(value) for value in grid[dim].values[places].tolist()], fontsize="small")
        axis.set_label_text(parameter_label(dim), fontsize="small")
    axes.tick_params(axis="x", labelrotation=45)


def sweep(grid: xr.Dataset, statistics: Sequence[str] = DEFAULT_STATISTICS) -> Figure:
    """A panel for each statistic: lines, or a heat map when both axes have more than four values."""
    names = [name if name in grid else statistic_name(name) for name in statistics]
    page, panels = figure(-(-len(names) // 2), min(2, len(names)), width=4.8, height=3.5)
    dims = sorted(_varied(grid, names[0])[1], key=lambda dim: -grid.sizes[dim])
    as_map = len(dims) == 2 and grid.sizes[dims[1]] > MOST_LINES
    for axes, name in zip(panels, names, strict=False):
        (sweep_heat_map if as_map else sweep_lines)(axes, grid, name)
    for axes in panels[len(names) :]:
        axes.remove()
    if len(dims) == 2 and not as_map:
        handles = panels[0].get_legend_handles_labels()
        page.legend(
            *handles, title=parameter_label(dims[1]), loc="outside upper center", ncols=MOST_LINES, frameon=False
        )
    return page
