"""The time course of one cell."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.transforms import ScaledTranslation

from orjax.errors import InputError
from orjax.model.zones import zone_of_cells
from orjax.plots.colours import GREY, OTHER_COLOURS
from orjax.plots.labels import gene_label, mark_changes
from orjax.results.layout import model_of
from orjax.wording import phrase

MAX_NAMED_ALLELES = 4
THIN = 0.7
THICK = 2.0


def cell_trace(axes: Axes, result: xr.Dataset, cell: int | None = None) -> None:
    """Draw the active marks on each allele of a traced cell, its LSD1, and the days on which a parameter changes.

    An allele that was ever expressed has a colour, and its line is thick while it is expressed.

    Args:
        axes: The panel to draw on. The legend goes below it.
        result: A run that was recorded with `Recording(trace=...)`.
        cell: The cell's number; by default the first that was traced.

    Example:
        >>> import orjax
        >>> page, (axes,) = orjax.plots.figure()
        >>> cell_trace(axes, orjax.simulate(cells=1, days=10, record=orjax.Recording(trace=[0])))
    """
    trace = _life_of(result, cell)
    model = model_of(result)
    days = trace["day"].values
    shares = trace["trace_active_marks"].values / model["chromatin.nucleosomes"]
    (zone,) = zone_of_cells(model.zones, np.array([int(trace["traced_cell"])]))
    _draw_alleles(axes, days, shares, trace["trace_expressed"].values > 0, model.zones[zone].genes)
    axes.axhline(model["chromatin.active_threshold"], color="black", lw=0.8, ls=":", label="threshold of activity")
    _draw_lsd1(axes, days, trace["trace_lsd1"].values)
    mark_changes(axes, model, days[-1])
    if "trace_alive" in trace and not trace["trace_alive"][-1]:
        axes.plot(days[-1], 1, "X", color="black", clip_on=False, label=f"dead by day {days[-1]:g}")
    axes.set(xlabel="Time (days)", ylabel="Fraction of active marks", ylim=(0, 1.03), xlim=(days[0], days[-1]))
    _legend_below(axes)


def own_trace(axes: Axes, result: xr.Dataset, name: str) -> None:
    """Draw a name of the model's own equations in the first traced cell. Alleles have the colours of `cell_trace`."""
    trace = _life_of(result, None)
    days = trace["day"].values
    values = trace[f"trace_{name}"].values
    if values.ndim == 1:
        axes.plot(days, values, color="black", lw=1.2)
    else:
        (zone,) = zone_of_cells(model_of(result).zones, np.array([int(trace["traced_cell"])]))
        own = slice(model_of(result).zones[zone].alleles)
        _draw_alleles(axes, days, values[:, own], trace["trace_expressed"].values[:, own] > 0, ())
    label = gene_label(name) + (", of each allele" if values.ndim > 1 else "")
    axes.set(xlabel="Time (days)", ylabel=label, xlim=(days[0], days[-1]))


def _life_of(result: xr.Dataset, cell: int | None) -> xr.Dataset:
    """A cell's trace up to its age or its death. After that, the record only repeats its last state."""
    if "traced_cell" not in result.dims or (cell is not None and cell not in result["traced_cell"]):
        tracing = phrase(python="record=orjax.Recording(trace=[CELL])", command="--trace CELL")
        raise InputError(f"That cell was not traced. Run again with {tracing}.")
    trace = result.isel(traced_cell=0) if cell is None else result.sel(traced_cell=cell)
    times = int((trace["day"] <= trace.get("trace_age", np.inf)).sum())
    if "trace_alive" in trace and not trace["trace_alive"].all():
        times = int(trace["trace_alive"].sum()) + 1
    return trace.isel(day=slice(max(2, times)))


def _draw_lsd1(axes: Axes, days: np.ndarray, lsd1: np.ndarray) -> None:
    """LSD1 shares the axis from 0 to 1, so a higher level is scaled down, and the key says by how much."""
    scale = max(1, round(float(np.nanmax(lsd1)), 2))
    label = "LSD1 level" if scale == 1 else f"LSD1 level ÷ {scale:g}"
    axes.plot(days, lsd1 / scale, color="black", ls="--", lw=1.2, label=label)


def _draw_alleles(
    axes: Axes, days: np.ndarray, shares: np.ndarray, expressed: np.ndarray, genes: tuple[str, ...]
) -> None:
    ever = np.flatnonzero(expressed.any(axis=0))
    never = np.delete(shares, ever, axis=1)
    if never.size:
        axes.plot(days, never, color=GREY, lw=0.4, alpha=0.5)
        axes.plot([], [], color=GREY, lw=THIN, label="not expressed")
    first_expressed = expressed[:, ever].argmax(axis=0)
    for order, allele in enumerate(ever[np.argsort(first_expressed, kind="stable")]):
        colour = OTHER_COLOURS[min(order, MAX_NAMED_ALLELES)]
        name = f"{gene_label(genes[allele])}, allele {allele}" if genes else f"allele {allele}"
        label = name if order < MAX_NAMED_ALLELES else None
        if order == MAX_NAMED_ALLELES:
            label = f"{len(ever) - order} expressed later"
        depth = 3 if order < MAX_NAMED_ALLELES else 2
        axes.plot(days, shares[:, allele], color=colour, lw=THIN, label=label, zorder=depth)
        axes.plot(days, np.where(expressed[:, allele], shares[:, allele], np.nan), color=colour, lw=THICK, zorder=depth)
    if len(ever):
        axes.plot([], [], color=GREY, lw=THICK, label="thick while expressed")


def _legend_below(axes: Axes) -> None:
    inches_wide = axes.get_position().width * axes.figure.figure.get_figwidth()
    below_label = axes.transAxes + ScaledTranslation(0, -0.45, axes.figure.dpi_scale_trans)
    axes.legend(
        frameon=False,
        fontsize="x-small" if inches_wide < 5 else "small",
        ncols=2 if inches_wide < 5 else 4,
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        bbox_transform=below_label,
        columnspacing=1,
    )
