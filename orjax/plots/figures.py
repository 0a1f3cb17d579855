"""Whole pages: of a run, a comparison, a fit, and measured diversity."""

import textwrap
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from orjax.analysis.compare import Comparison
from orjax.analysis.diversity import Diversity
from orjax.analysis.statistics import FRACTIONS, summarize
from orjax.ensemble.result import model_of
from orjax.model.parameters import PARAMETERS
from orjax.plots.panels import active_alleles, allele_expression, cell_trace, t1_distribution
from orjax.plots.style import COLOURS, GREY, as_text, figure

if TYPE_CHECKING:
    from orjax.fitting.answer import Fit


def parameter_label(key: str) -> str:
    unit = PARAMETERS[key].unit if key in PARAMETERS else ""
    return f"{key} ({unit})" if unit else key


def _title(page: Figure, result: xr.Dataset, engine: str) -> None:
    changes = ", ".join(f"{key} = {value}" for key, value in model_of(result).changes().items()) or "wild type"
    run = f"{result.sizes['cell']:,} cells, {result.attrs['days']:g} days, {engine}"
    page.suptitle(textwrap.fill(f"{run}: {changes}", 95), fontsize="medium")


def overview(result: xr.Dataset) -> Figure:
    """One page on a run: active alleles, T1, the use of each allele, the fractions, and a traced cell if it has one."""
    traced = "traced_cell" in result.dims
    page, panels = figure(2 + traced, 2, width=4.6)
    active_alleles(panels[0], result)
    t1_distribution(panels[1], result)
    allele_expression(panels[2], result)
    fractions = summarize(result).loc[list(FRACTIONS)[::-1]]
    panels[3].barh(fractions.index, fractions["value"], xerr=fractions["stderr"], error_kw={"lw": 1})
    panels[3].set(xlabel="Fraction of cells", xlim=(0, 1.05))
    if traced:
        panels.pop().remove()
        panels[4].set_subplotspec(panels[4].get_gridspec()[2, :])
        cell_trace(panels[4], result)
        panels[4].set_title(f"Cell {int(result['traced_cell'][0])}", fontsize="medium")
    _title(page, result, f"{result.attrs['engine']} engine")
    return page


def comparison(compared: Comparison) -> Figure:
    """Both engines' distributions of T1 and of active alleles."""
    page, panels = figure(1, 2, width=4.6, height=3.6)
    results = {f"leap, step {compared.leap.attrs['step']:g}": compared.leap, "exact": compared.exact}
    t1_distribution(panels[0], results)
    active_alleles(panels[1], results)
    _title(page, compared.leap, "both engines")
    return page


def fit_path(fit: "Fit") -> Figure:
    """Each free parameter and the loss, batch by batch. Grey descents looked for other solutions."""
    count = len(fit.fitted) + 1
    page, panels = figure(-(-count // 3), min(count, 3))
    for axes, name in zip(panels, [*fit.fitted, "loss"], strict=False):
        for descent, rows in fit.path.groupby("descent"):
            label = {1: "from the start", 2: "from other starts"}.get(descent)
            axes.plot(
                rows["cells_used"], rows[name], "o-", ms=3, color=COLOURS[0] if descent == 1 else GREY, label=label
            )
        if name in fit.fitted:
            error = fit.stderr[name] if np.isfinite(fit.stderr[name]) else None
            axes.errorbar([fit.cells_used], [fit.fitted[name]], error, fmt="s", color=COLOURS[1], label="answer")
        elif (fit.path["loss"] > 0).any():
            axes.set_yscale("log")
        axes.set(
            xlabel="Cells simulated",
            ylabel=parameter_label(name) if name in fit.fitted else "Loss (half the squared residuals)",
        )
        axes.locator_params(axis="x", nbins=4)
        axes.xaxis.set_major_formatter("{x:,.0f}")
    for axes in panels[count:]:
        axes.remove()
    page.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False)
    return page


def lorenz(curves: Mapping[str, Diversity]) -> Figure:
    """The Lorenz curve of each named population."""
    page, (axes,) = figure(width=5.2, height=4.8)
    axes.plot([0, 1], [0, 1], color=GREY, ls=":", label="all genes equal")
    styles: Any = ("-", "--", "-.")
    for index, (name, found) in enumerate(curves.items()):
        label = f"{as_text(textwrap.shorten(name, 40) or name[:40])}: Gini {found.gini:.3f}"
        axes.plot(np.linspace(0, 1, len(found.lorenz)), found.lorenz, ls=styles[index % 3], label=label)
    axes.set(
        xlabel="Fraction of genes, least expressed first", ylabel="Fraction of all expression", xlim=(0, 1), ylim=(0, 1)
    )
    page.legend(frameon=False, fontsize="small", loc="outside upper center")
    return page
