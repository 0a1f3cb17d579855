"""Single panels of a run, each drawn on the axes that it is given."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from orjax.errors import InputError
from orjax.model.parameters import check_number
from orjax.plots.colours import GREY, series_colours
from orjax.plots.labels import counted, gene_label, mark_changes, name_points, say_none_survives
from orjax.plots.style import add_note, as_text, key_for_errors, legend_above
from orjax.results.layout import model_of
from orjax.results.living import living
from orjax.results.matrix import expression
from orjax.statistics.histogram import CountClass, classes_up_to, count_classes
from orjax.statistics.summary import Estimate, fraction_stderr

Results = xr.Dataset | Mapping[str, xr.Dataset]
MAX_LENGTH_IN_TWO_COLUMNS = 20
MAX_CLASSES = 101
MAX_GROUPS_OF_BARS = 16
MAX_TICKS = 12
MAX_ALLELES_WITH_TICKS = 40
NAMED_ALLELES = 6
MAX_LEVEL_TICK_LENGTH = 4
# The axis of T1 ends at this quantile, so that one late cell does not squeeze the rest.
T1_SHOWN = 0.995
FEWEST_T1_BINS = 6
MOST_T1_BINS = 60


def _named(results: Results) -> Mapping[str, xr.Dataset]:
    if isinstance(results, xr.Dataset):
        return {"": results}
    if not hasattr(results, "items") or not len(results):
        raise InputError("Give a result, or a dictionary of results by name.")
    return {str(name): result for name, result in results.items()}


def _survivors(axes: Axes, results: Results) -> Mapping[str, xr.Dataset]:
    """The living cells of each result that has any. The panel tells of the others."""
    found = {name: living(result) for name, result in _named(results).items()}
    extinct = [name for name, result in found.items() if not result.sizes["cell"]]
    if len(extinct) == len(found):
        say_none_survives(axes)
    elif extinct:
        add_note(axes, f"No cell survives in {as_text(', '.join(extinct))}.")
    return {name: result for name, result in found.items() if name not in extinct}


def _colours(named: Mapping[str, xr.Dataset]) -> list[str]:
    return series_colours(named, [model_of(result) for result in named.values()])


def _legend(axes: Axes) -> None:
    labels = axes.get_legend_handles_labels()[1]
    if labels:
        columns = 2 if max(map(len, labels)) <= MAX_LENGTH_IN_TWO_COLUMNS else 1
        share = min(0.7, 0.03 + 0.085 * math.ceil(len(labels) / columns))  # of the panel's height
        legend_above(axes, columns, room=share / (1 - share))


def active_alleles(axes: Axes, results: Results, most: int | None = None) -> None:
    """Draw the fraction of cells with each number of active alleles.

    Several results that spread over many numbers are drawn as lines, and anything else as bars.

    Args:
        axes: The panel to draw on.
        results: A result, or several by name.
        most: The count from which all cells share the last bar. By default the bars follow the data.

    Example:
        >>> import orjax
        >>> page, (axes,) = orjax.plots.figure()
        >>> active_alleles(axes, orjax.simulate(cells=8, days=1))
    """
    if not (named := _survivors(axes, results)):
        return
    histograms = [Estimate(result).cells_by_active for result in named.values()]
    if most is None:
        classes = count_classes(histograms, MAX_CLASSES)
    else:
        classes = classes_up_to(check_number("most", most, 0, 10_000, whole=True))
    places = np.arange(len(classes))
    width = 0.8 / len(named)
    as_lines = len(named) > 1 and len(classes) > MAX_GROUPS_OF_BARS
    for index, (name, counts, colour) in enumerate(zip(named, histograms, _colours(named), strict=True)):
        shares = np.array([each.cells(counts) for each in classes]) / counts.sum()
        errors = fraction_stderr(shares, counts.sum())
        style: dict[str, Any] = {"color": colour, "label": as_text(name)}
        if as_lines:
            axes.errorbar(places, shares, errors, marker="o", ms=2, lw=1, elinewidth=0.6, **style)
        else:
            shift = (index - (len(named) - 1) / 2) * width
            axes.bar(places + shift, shares, width, yerr=errors, error_kw={"lw": 0.8}, **style)
    _label_classes(axes, classes)
    axes.set(xlabel="Active alleles in a cell", ylabel="Fraction of cells", ylim=(0, None))
    key_for_errors(axes)
    _legend(axes)


def _label_classes(axes: Axes, classes: list[CountClass]) -> None:
    """Label the classes at round intervals. An open class keeps its label, since it would mislead without one."""
    last = len(classes) - 1
    every = max(1, int(np.diff(MaxNLocator(MAX_TICKS, steps=[1, 2, 5, 10]).tick_values(0, last + 1))[0]))
    ticks = list(range(0, len(classes), every))
    if classes[last].high is None:
        ticks = [*(tick for tick in ticks if last - tick >= every), last]
    labels = [classes[tick].label() for tick in ticks]
    axes.set_xticks(ticks, labels, rotation=45 if max(map(len, labels)) > MAX_LEVEL_TICK_LENGTH else 0)


def t1_distribution(axes: Axes, results: Results, bins: int | None = None) -> None:
    """Draw when the first allele became active. Cells in which none did count in the total, and the legend says so.

    Args:
        axes: The panel to draw on.
        results: A result, or several by name.
        bins: The number of classes of time. By default, more cells get more.

    Example:
        >>> import orjax
        >>> page, (axes,) = orjax.plots.figure()
        >>> t1_distribution(axes, {"wild-type": orjax.simulate(cells=8, days=10)})
    """
    if not (named := _survivors(axes, results)):
        return
    times = {name: result["t1"].values for name, result in named.items()}
    edges = _t1_edges([each[~np.isnan(each)] for each in times.values()], bins)
    width = edges[1]
    if len(named) == 1:
        mark_changes(axes, model_of(*named.values()), edges[-1])
    unnamed = "T1" if axes.get_legend_handles_labels()[1] else ""
    for index, ((name, each), colour) in enumerate(zip(times.items(), _colours(named), strict=True)):
        shares = np.histogram(each[~np.isnan(each)], edges)[0] / len(each)
        errors = np.sqrt(shares * (1 - shares) / len(each))
        axes.stairs(shares / width, edges, color=colour, label=_t1_label(name, each) or unnamed, lw=1.5)
        places = edges[:-1] + width * (index + 1) / (len(named) + 1)
        axes.errorbar(places, shares / width, errors / width, fmt="none", color=colour, lw=1)
    axes.set(xlabel="Time to the first active allele, T1 (days)", ylabel="Fraction of cells per day", ylim=(0, None))
    key_for_errors(axes)
    _legend(axes)


def _t1_edges(samples: list[np.ndarray], bins: int | None) -> np.ndarray:
    """Equal classes from day 0. Their number follows Rice's rule, twice the cube root of the sample."""
    latest = max((np.quantile(sample, T1_SHOWN) for sample in samples if len(sample)), default=0)
    if bins is None:
        bins = int(np.clip(2 * max(map(len, samples)) ** (1 / 3), FEWEST_T1_BINS, MOST_T1_BINS))
    bins = check_number("bins", bins, 1, 10_000, whole=True)
    return np.linspace(0, latest * 1.01 or 1, bins + 1)


def _t1_label(name: str, times: np.ndarray) -> str:
    never = int(np.isnan(times).sum())
    note = f"no T1 in {never:,} of {counted(len(times), 'cell')}" if never else ""
    return ", ".join(filter(None, [as_text(name), note]))


def allele_expression(axes: Axes, result: xr.Dataset) -> None:
    """Draw the fraction of cells that express each allele. With a gene table, all or the highest are named.

    Args:
        axes: The panel to draw on.
        result: What `simulate` or `load` returns.

    Example:
        >>> import orjax
        >>> page, (axes,) = orjax.plots.figure()
        >>> allele_expression(axes, orjax.simulate(cells=8, days=10))
    """
    table = expression(result)
    if not (cells := living(result).sizes["cell"]):
        say_none_survives(axes)
        return
    (genotype_colour,) = _colours({"": result})
    for functional, label, colour, marker in (
        (True, "functional", genotype_colour, "o"),
        (False, "pseudogene", GREY, "x"),
    ):
        shares = table.loc[table["functional"] == functional, "cells"] / cells
        if len(shares):
            error = np.sqrt(shares * (1 - shares) / cells)
            axes.errorbar(shares.index, shares, error, fmt=marker, color=colour, ms=3, lw=0.5, label=label)
    zones = ", zone by zone" if len(model_of(result).zones) > 1 else ""
    axes.set(xlabel=f"Allele, by falling affinity for enhancers{zones}", ylabel="Fraction of cells expressing it")
    axes.set_ylim(bottom=-0.02 * axes.get_ylim()[1])
    margin = max(0.5, 0.03 * len(table))
    axes.set_xlim(table.index[0] - margin, table.index[-1] + margin)
    axes.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True, min_n_ticks=1))
    key_for_errors(axes)
    legend_above(axes, 2, room=0.15)
    if "gene" in table and len(table) <= MAX_ALLELES_WITH_TICKS:
        axes.set_xticks(table.index, map(gene_label, table["gene"]), rotation=90, fontsize="x-small")
    elif "gene" in table:
        top = table[table["cells"] > 0].nlargest(NAMED_ALLELES, "cells")
        name_points(axes, top["gene"], top.index, top["cells"] / cells)
