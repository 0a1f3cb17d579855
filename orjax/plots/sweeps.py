"""Lines and heat maps of a sweep."""

import math
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from orjax.errors import InputError
from orjax.model.names import model_name
from orjax.model.words import percent
from orjax.plots.colours import OTHER_COLOURS, ramp, series_colours
from orjax.plots.labels import axis_label, counted, parameter_label, title_page
from orjax.plots.style import add_note, as_text, key_for_errors, legend_beside, page_of
from orjax.results.layout import ages_of, model_of
from orjax.statistics.catalogue import measured_statistic
from orjax.sweeps.grid import PRESET_AXIS
from orjax.sweeps.table import CELLS_DONE, DEFAULT_STATISTICS, LABEL, STDERR, T1_SHARE, base_model, shown_of

MAX_LINES = 4
MAX_TICKS = 8
MAX_TICK_LINE = 22
MAX_LEVEL_TICK_LENGTH = 3
MARKERS = "os^Dv"
# A time to the first active allele is marked where a smaller share of the cells has one.
T1_SHARE_UNMARKED = 0.95


def check_drawable(axes_lengths: Sequence[int]) -> None:
    if sum(length > 1 for length in axes_lengths) > 2:
        raise InputError("A plot shows at most two varied keys. Vary fewer, or plot slices of the Dataset in Python.")


def _values_along(grid: xr.Dataset, dim: str) -> list[Any]:
    """An axis's values. A preset is given as what it amounts to on the base model."""
    labelled = dim == PRESET_AXIS and LABEL in grid.coords
    return grid[LABEL if labelled else dim].values.tolist()


def _ticks(grid: xr.Dataset, dim: str) -> list[str]:
    values = _values_along(grid, dim)
    if isinstance(values[0], str):
        return [textwrap.fill(as_text(value), MAX_TICK_LINE, break_on_hyphens=False) for value in values]
    short = [f"{value:.3g}" if isinstance(value, float) else str(value) for value in values]
    return short if len(set(short)) == len(short) else list(map(str, values))


def _is_named(grid: xr.Dataset, dim: str) -> bool:
    return grid[dim].dtype.kind in "OUT"


def _varied(grid: xr.Dataset, statistic: str) -> tuple[xr.Dataset, list[str]]:
    """The grid with its numbers in order and without the axes that have one value, and the axes that are left."""
    dims = [str(dim) for dim in grid[statistic].dims]
    if not dims:
        raise InputError("This is a single point of a sweep. Keep at least one varied key to draw it.")
    check_drawable([grid.sizes[dim] for dim in dims])
    kept = [dim for dim in dims if grid.sizes[dim] > 1] or dims[:1]
    grid = grid.squeeze([dim for dim in dims if dim not in kept])
    numeric = [dim for dim in kept if not _is_named(grid, dim)]
    return grid.sortby(numeric) if numeric else grid, kept


def _along_first(grid: xr.Dataset, dims: list[str]) -> list[str]:
    """Numbers go along the horizontal axis before names do, and then the key with more values."""
    return sorted(dims, key=lambda dim: (_is_named(grid, dim), -grid.sizes[dim]))


def _few_have_t1(grid: xr.Dataset, statistic: str) -> Any:
    if not statistic.startswith("t1_") or T1_SHARE not in grid:
        return np.zeros(grid[statistic].shape, bool)
    return (grid[T1_SHARE].values < T1_SHARE_UNMARKED) & np.isfinite(grid[statistic].values)


def _line_colours(grid: xr.Dataset, dim: str) -> list[str]:
    if not _is_named(grid, dim):
        return ramp(grid.sizes[dim])
    return series_colours(_values_along(grid, dim))


def sweep_lines(axes: Axes, grid: xr.Dataset, statistic: str, label: str | None = None) -> None:
    """Draw a statistic against one varied key, with a line for each value of the other.

    A time to the first active allele that rests on under 95% of the cells has their share written beside it.

    Args:
        axes: The panel to draw on.
        grid: What `sweep` returns, with one or two varied keys.
        statistic: The statistic's name.
        label: The line's name in a legend, if there is one varied key.

    Example:
        >>> import orjax
        >>> page, (axes,) = orjax.plots.figure()
        >>> sweep_lines(axes, orjax.sweep("wild-type", {"lsd1.level": [1, 2]}, cells=8, days=8), "mean_active")
    """
    (statistic,) = shown_of(grid, [statistic])
    grid, dims = _varied(grid, statistic)
    along, *across = _along_first(grid, dims)
    if across:
        lines = [grid.isel({across[0]: index}) for index in range(grid.sizes[across[0]])]
        for line, name, colour in zip(lines, _ticks(grid, across[0]), _line_colours(grid, across[0]), strict=True):
            _draw_line(axes, line, statistic, name, colour)
    elif along == PRESET_AXIS and label is None:
        _draw_genotypes(axes, grid, statistic)
    else:
        _draw_line(axes, grid, statistic, label, _single_colour(axes, grid, label))
    if _is_named(grid, along):
        axes.set_xticks(range(grid.sizes[along]), _ticks(grid, along), rotation=25, ha="right", fontsize="small")
        axes.set_xlim(-0.5, grid.sizes[along] - 0.5)
    axes.set(xlabel=parameter_label(along), ylabel=axis_label(measured_statistic(statistic, base_model(grid))))
    key_for_errors(axes)


def _single_colour(axes: Axes, grid: xr.Dataset, label: str | None) -> str:
    """The colour of the base model's genotype, unless the line is one of several or stands for several."""
    if label is None and not axes.containers and PRESET_AXIS not in grid.coords and "parameters" in grid.attrs:
        return series_colours([""], [model_of(grid)])[0]
    names = [*(str(drawn.get_label()) for drawn in axes.containers), label or ""]
    return series_colours(names)[-1] if label else OTHER_COLOURS[len(axes.containers) % len(OTHER_COLOURS)]


def _draw_line(axes: Axes, line: xr.Dataset, statistic: str, label: str | None, colour: str) -> None:
    (along,) = map(str, line[statistic].dims)
    named = _is_named(line, along)
    places = np.arange(line.sizes[along]) if named else line[along].values
    values = line[statistic].values
    style: dict[str, Any] = {
        "marker": MARKERS[len(axes.containers) % len(MARKERS)],
        "ls": "" if named else "-",
        "color": colour,
    }
    axes.errorbar(places, values, line[statistic + STDERR].values, ms=4, lw=1.2, label=label, **style)
    # A point with no value still belongs on the axis.
    axes.update_datalim(np.column_stack([places, np.zeros(len(places))]), updatey=False)
    axes.autoscale_view()
    _write_t1_shares(axes, line, statistic, places, colour)


def _draw_genotypes(axes: Axes, grid: xr.Dataset, statistic: str) -> None:
    """A point for each preset, in its own colour."""
    values = grid[statistic].values
    errors = grid[statistic + STDERR].values
    for place, colour in enumerate(_line_colours(grid, PRESET_AXIS)):
        axes.errorbar(place, values[place], errors[place], fmt="o", ms=5, lw=1.2, color=colour)
    _write_t1_shares(axes, grid, statistic, np.arange(len(values)), "black")


def _write_t1_shares(axes: Axes, line: xr.Dataset, statistic: str, places: np.ndarray, colour: str) -> None:
    for index in np.flatnonzero(_few_have_t1(line, statistic)):
        share = percent(line[T1_SHARE].values[index])
        point = (places[index], line[statistic].values[index])
        axes.annotate(share, point, (4, 3), textcoords="offset points", size="x-small", color=colour)
        add_note(axes, "A percentage is the share of cells in which an allele became active.")


def sweep_heat_map(axes: Axes, grid: xr.Dataset, statistic: str) -> None:
    """Draw a statistic over two varied keys. The colour bar gives the largest standard error.

    A time to the first active allele that rests on under 95% of the cells is crossed.

    Args:
        axes: The panel to draw on.
        grid: What `sweep` returns, with two varied keys.
        statistic: The statistic's name.

    Example:
        >>> import orjax
        >>> vary = {"lsd1.level": [1, 2], "enzymes.h3k9_methylase": [0.9, 1]}
        >>> page, (axes,) = orjax.plots.figure()
        >>> sweep_heat_map(axes, orjax.sweep("wild-type", vary, cells=8, days=8), "mean_active")
    """
    (statistic,) = shown_of(grid, [statistic])
    grid, dims = _varied(grid, statistic)
    if len(dims) != 2:
        raise InputError("A heat map needs two varied keys. Draw lines instead.")
    values = grid[statistic].values
    declared = measured_statistic(statistic, base_model(grid))
    limits: dict[str, Any] = {"vmin": 0, "vmax": 1} if declared.is_share else {}
    image = axes.imshow(values.T, origin="lower", aspect="auto", cmap="viridis", **limits)
    error = np.nan_to_num(grid[statistic + STDERR].values).max()
    bar = axes.figure.colorbar(image, ax=axes)
    bar.set_label(f"{axis_label(declared)}\nstandard error at most {error:.2g}", fontsize="small")
    if np.isnan(values).any():
        add_note(axes, "A white square has no value.")
    few = _few_have_t1(grid, statistic)
    if few.any():
        axes.plot(*np.nonzero(few), "X", ms=5, color="white", mec="black", mew=0.5)
        add_note(axes, f"At a cross, an allele became active in under {T1_SHARE_UNMARKED:.0%} of the cells.")
    for axis, dim in zip((axes.xaxis, axes.yaxis), dims, strict=True):
        every = math.ceil(grid.sizes[dim] / MAX_TICKS)
        axis.set_ticks(range(0, grid.sizes[dim], every), _ticks(grid, dim)[::every], fontsize="small")
        axis.set_label_text(parameter_label(dim), fontsize="small")
    if max(map(len, _ticks(grid, dims[0]))) > MAX_LEVEL_TICK_LENGTH:
        axes.tick_params(axis="x", labelrotation=45)


def _title(page: Figure, grid: xr.Dataset, drawn: list[str]) -> None:
    if "parameters" not in grid.attrs:
        title_page(page, "A sweep from a CSV table, which does not list the parameters that ran")
        return
    fixed = [str(key) for key in grid.coords if key != LABEL and key not in drawn]
    held = "".join(f"; at {key} = {grid[key].values.item()}" for key in fixed)
    ages = ages_of(grid)
    run = f"{counted(grid.attrs['cells'], 'cell')} a point, {counted(grid.attrs['days'], 'day')}"
    state = "unfinished" if CELLS_DONE in grid else ""
    notes = [ages.describe() if ages else "", f"{grid.attrs['engine']} engine", state]
    title_page(page, f"Base model: {model_name(model_of(grid))}{held}", ", ".join([run, *filter(None, notes)]))


def sweep(grid: xr.Dataset, statistics: Sequence[str] = DEFAULT_STATISTICS) -> Figure:
    """Draw a panel for each statistic: lines, or a heat map when two numbers each have more than four values.

    Args:
        grid: What `sweep` returns, with one or two varied keys.
        statistics: The names of the statistics.

    Returns:
        The figure, for `save`.

    Example:
        >>> import orjax
        >>> len(sweep(orjax.sweep("wild-type", {"lsd1.level": [1, 2]}, cells=8, days=8)).axes)
        4
    """
    names = shown_of(grid, statistics)
    page, panels = page_of(len(names), 2, width=5, height=3.7)
    ordered, dims = _varied(grid, names[0])
    _, *across = _along_first(ordered, dims)
    as_map = any(grid.sizes[dim] > MAX_LINES and not _is_named(grid, dim) for dim in across)
    draw = sweep_heat_map if as_map else sweep_lines
    for axes, name in zip(panels, names, strict=True):
        draw(axes, grid, name)
    if across and not as_map:
        legend_beside(page, panels[0], textwrap.fill(parameter_label(across[0]), MAX_TICK_LINE))
    _title(page, grid, dims)
    return page
