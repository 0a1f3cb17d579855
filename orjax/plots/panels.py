"""Single panels, each drawn on the axes that it is given."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from orjax.analysis.diversity import expression
from orjax.analysis.statistics import Estimate, fraction_stderr
from orjax.ensemble.result import model_of
from orjax.errors import InputError
from orjax.plots.style import COLOURS, GREY, as_text, legend_above

Results = xr.Dataset | Mapping[str, xr.Dataset]
LONGEST_IN_TWO_COLUMNS = 20


def _named(results: Results) -> Mapping[str, xr.Dataset]:
    return {"": results} if isinstance(results, xr.Dataset) else results


def _legend(axes: Any, results: Mapping[str, xr.Dataset]) -> None:
    if any(results):
        columns = 2 if max(map(len, results)) <= LONGEST_IN_TWO_COLUMNS else 1
        legend_above(axes, columns, room=0.04 + 0.11 * -(-len(results) // columns))


def active_alleles(axes: Any, results: Results, most: int = 5) -> None:
    """The fraction of cells with 0, 1, ... `most` or more active alleles, for a result or for several by name."""
    named = _named(results)
    width = 0.8 / len(named)
    for index, (name, result) in enumerate(named.items()):
        counts = np.pad(Estimate(result).cells_by_active, (0, most))
        shares = np.append(counts[:most], counts[most:].sum()) / counts.sum()
        places = np.arange(most + 1) + (index - (len(named) - 1) / 2) * width
        axes.bar(
            places, shares, width, yerr=fraction_stderr(shares, counts.sum()), label=as_text(name), error_kw={"lw": 1}
        )
    axes.set_xticks(range(most + 1), [*map(str, range(most)), f"{most}+"])
    axes.set(xlabel="Active alleles in a cell", ylabel="Fraction of cells", ylim=(0, None))
    _legend(axes, named)


def t1_distribution(axes: Any, results: Results, bins: int = 25) -> None:
    """When the first allele became active. Cells in which none did count in the total, and are named in the legend."""
    named = _named(results)
    times = {name: result["t1"].values for name, result in named.items()}
    latest = max((np.nanquantile(each, 0.995) for each in times.values() if not np.isnan(each).all()), default=0)
    edges = np.linspace(0, latest * 1.01 or 1, bins + 1)
    labels = {}
    for colour, (name, each) in zip(COLOURS, times.items(), strict=False):
        counts, never = np.histogram(each[~np.isnan(each)], edges)[0], int(np.isnan(each).sum())
        label = ", ".join(filter(None, [as_text(name), f"no T1 in {never:,} of {len(each):,} cells" if never else ""]))
        density, error = (
            values / len(each) / edges[1] for values in (counts, np.sqrt(counts * (1 - counts / len(each))))
        )
        axes.stairs(density, edges, color=colour, label=label, lw=1.5)
        axes.errorbar(edges[:-1] + edges[1] / 2, density, error, fmt="none", color=colour, lw=1)
        labels[label] = named[name]
    axes.set(xlabel="T1, first active allele (days)", ylabel="Fraction of cells per day", ylim=(0, None))
    _legend(axes, labels)


def allele_expression(axes: Any, result: xr.Dataset) -> None:
    """The fraction of cells that express each allele."""
    table, cells = expression(result), result.sizes["cell"]
    for functional, label, colour, marker in (
        (True, "functional", COLOURS[0], "o"),
        (False, "pseudogene", COLOURS[1], "x"),
    ):
        shares = table.loc[table["functional"] == functional, "cells"] / cells
        if len(shares):
            error = np.sqrt(shares * (1 - shares) / cells)
            axes.errorbar(shares.index, shares, error, fmt=marker, color=colour, ms=3, lw=0.5, label=label)
    zones = ", zone by zone" if len(model_of(result).zones) > 1 else ""
    axes.set(xlabel=f"Allele, by falling affinity{zones}", ylabel="Fraction of cells expressing it")
    legend_above(axes, 2, room=0.15)


def cell_trace(axes: Any, result: xr.Dataset, cell: int | None = None) -> None:
    """The active marks on each allele of a traced cell (by default the first), and its LSD1.

    Alleles that were ever expressed are coloured, thick while they are. The dotted line is the threshold.
    """
    if "traced_cell" not in result.dims or (cell is not None and cell not in result["traced_cell"]):
        raise InputError("That cell was not traced. Run again with record=orjax.Recording(trace=[CELL]).")
    trace = result.isel(traced_cell=0) if cell is None else result.sel(traced_cell=cell)
    model, days = model_of(result), trace["day"].values
    shares, expressed = (
        trace["trace_active_marks"].values / model["chromatin.nucleosomes"],
        trace["trace_expressed"].values > 0,
    )
    axes.plot(days, shares, color=GREY, lw=0.4, alpha=0.5)
    ever = np.flatnonzero(expressed.any(axis=0))
    for index, allele in enumerate(ever[np.argsort(expressed[:, ever].argmax(axis=0))]):
        colour = COLOURS[index % (len(COLOURS) - 1)]
        axes.plot(days, shares[:, allele], color=colour, lw=0.7)
        axes.plot(days, np.where(expressed[:, allele], shares[:, allele], np.nan), color=colour, lw=2)
    axes.axhline(model["chromatin.active_threshold"], color="black", lw=0.8, ls=":")
    lsd1 = trace["trace_lsd1"].values
    axes.plot(days, lsd1 / (lsd1.max() or 1), color="black", ls="--", lw=1.2, label="LSD1, relative to its peak")
    axes.set(xlabel="Time (days)", ylabel="Fraction of active marks", ylim=(0, 1.2), xlim=(0, days[-1]))
    axes.set_yticks(np.linspace(0, 1, 5))
    axes.legend(frameon=False, fontsize="small", loc="upper right", borderaxespad=0)
