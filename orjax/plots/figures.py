"""Whole pages: of a run, a comparison, a fit, and measured diversity."""

import textwrap
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from orjax.io.reports import with_error
from orjax.model.equations.system import system_of
from orjax.model.names import model_name
from orjax.plots.ages import COUNTS_BY_AGE, FRACTIONS_BY_AGE, by_age
from orjax.plots.colours import GREY, OTHER_COLOURS, series_colours
from orjax.plots.labels import counted, name_page, say_none_survives, title_page
from orjax.plots.labels import parameter_label as parameter_label
from orjax.plots.panels import active_alleles, allele_expression, t1_distribution
from orjax.plots.style import as_text, figure, legend_beside, page_of
from orjax.plots.traces import cell_trace, own_trace
from orjax.results.layout import ages_of, model_of
from orjax.results.living import ALIVE, is_alive
from orjax.simulation.compare import Comparison
from orjax.statistics.catalogue import FRACTIONS, catalogue_of
from orjax.statistics.diversity import Diversity
from orjax.statistics.summary import AgeClasses, summarize

if TYPE_CHECKING:
    from orjax.calibration.search.answer import Fit

LINE_STYLES: Any = ("-", "--", "-.")
MAX_NAME_LENGTH = 40
# So many of the fractions, and of the time courses, of a model's own equations are drawn.
MAX_OWN = 4


def _name_run(page: Figure, result: xr.Dataset, engine: str) -> None:
    ages = ages_of(result)
    detail = f"{ages.describe()}, {engine}" if ages else engine
    name_page(page, model_of(result), result.sizes["cell"], result.attrs["days"], detail)


def _fractions(axes: Axes, result: xr.Dataset) -> None:
    if not is_alive(result).any():
        say_none_survives(axes)
        return
    fractions = [each for each in catalogue_of(model_of(result)).values() if each.kind == "fraction"]
    shown = fractions[: len(FRACTIONS) + MAX_OWN][::-1]
    table = summarize(result).loc[[each.name for each in shown]]
    titles = [each.title for each in shown]
    colour = series_colours([""], [model_of(result)])[0]
    axes.barh(range(len(titles)), table["value"], xerr=table["stderr"], height=0.45, color=colour, error_kw={"lw": 1})
    # Above their bars, since long labels at the side would squeeze every panel of the column.
    for row, title in enumerate(titles):
        axes.text(0.01, row + 0.26, title, fontsize="x-small", va="bottom")
    axes.set(xlabel="Fraction of cells", xlim=(0, 1.05), yticks=[], ylim=(-0.5, len(titles) - 0.2))


def overview(result: xr.Dataset, age_classes: AgeClasses = True) -> Figure:
    """Draw one page on a run: active alleles, T1, the use of each allele, and the fractions.

    A run with ages adds the statistics by age, and one with traces its first traced cell, with the first
    few names of the model's own equations.

    Args:
        result: What `simulate` or `load` returns.
        age_classes: The classes of age, as `by_age` of `summarize` takes them.

    Returns:
        The figure, for `save`.

    Example:
        >>> import orjax
        >>> len(overview(orjax.simulate(cells=8, days=10)).axes)
        4
    """
    system = system_of(model_of(result))
    aged = "age" in result
    traced = "traced_cell" in result.dims
    own = system.own_names[:MAX_OWN] if traced else ()
    page, panels = page_of(4 + 2 * aged + traced + len(own), 2, width=4.8, height=3.5)
    active_alleles(panels[0], result)
    t1_distribution(panels[1], result)
    allele_expression(panels[2], result)
    _fractions(panels[3], result)
    if aged:
        by_age(panels[4], result, COUNTS_BY_AGE, age_classes)
        by_age(panels[5], result, FRACTIONS_BY_AGE, age_classes)
    if traced:
        of_the_cell = panels[4 + 2 * aged :]
        cell_trace(of_the_cell[0], result)
        for axes, name in zip(of_the_cell[1:], own, strict=True):
            own_trace(axes, result, name)
        for axes in of_the_cell:
            axes.set_title(f"Cell {int(result['traced_cell'][0])}", fontsize="medium")
    alive = f"; the {int(is_alive(result).sum()):,} that are alive are shown" if ALIVE in result else ""
    _name_run(page, result, f"{result.attrs['engine']} engine{alive}")
    return page


def comparison(compared: Comparison) -> Figure:
    """Draw both engines' distributions of T1 and of active alleles.

    Args:
        compared: What `compare` returns.

    Returns:
        The figure, for `save`.

    Example:
        >>> import orjax
        >>> len(comparison(orjax.compare("wild-type", cells=8, days=1)).axes)
        2
    """
    page, panels = page_of(2, width=4.8, height=4)
    is_finer = compared.reference == "finer"
    reference = f"leap, step {compared.exact.attrs['step']:g}" if is_finer else "exact"
    results = {f"leap, step {compared.leap.attrs['step']:g}": compared.leap, reference: compared.exact}
    t1_distribution(panels[0], results)
    active_alleles(panels[1], results)
    _name_run(page, compared.leap, "at each step" if is_finer else "in each engine")
    return page


def fit_path(fit: "Fit") -> Figure:
    """Draw each free parameter and the loss, round by round, with the answer and a band for its standard error.

    Args:
        fit: What `fit` returns.

    Returns:
        The figure, for `save`.

    Example:
        >>> import orjax
        >>> found = orjax.fit("wild-type", ["lsd1.level"], {"none_active": 1}, cells=100, days=0.1)
        >>> len(fit_path(found).axes)
        2
    """
    page, panels = page_of(len(fit.fitted) + 1, height=3.8)
    for axes, name in zip(panels, [*fit.fitted, "loss"], strict=True):
        leading = fit.path[fit.path["descent"] == 1]
        rivals = fit.path[fit.path["descent"] > 1]
        axes.plot(leading["cells_used"], leading[name], "o-", ms=3, color=OTHER_COLOURS[0], label="best so far")
        if len(rivals):
            axes.plot(rivals["cells_used"], rivals[name], "o", ms=3, color=GREY, label="rivals")
        if name in fit.fitted:
            value, error = fit.fitted[name], fit.stderr[name]
            axes.plot(fit.cells_used, value, "s", ms=4, color=OTHER_COLOURS[4], label="answer")
            axes.set_title("not pinned down" if np.isinf(error) else with_error(value, error), fontsize="medium")
            if np.isfinite(error):
                axes.axhspan(value - error, value + error, color=OTHER_COLOURS[4], alpha=0.25, label="± 1 s.e.")
        elif (fit.path["loss"] > 0).any():
            axes.set_yscale("log")
        label = parameter_label(name) if name in fit.fitted else "Expected loss"
        axes.set(xlabel="Cells simulated", ylabel=label)
        axes.locator_params(axis="x", nbins=4)
        axes.xaxis.set_major_formatter("{x:,.0f}")
        axes.set_xlim(0, 1.05 * fit.cells_used)
    legend_beside(page, max(panels, key=lambda axes: len(axes.get_legend_handles_labels()[0])))
    run = f"{fit.cells_used:,} cells in all, {counted(fit.days, 'day')}"
    rounded = fit.model.replace({key: f"{value:.4g}" for key, value in fit.fitted.items()})
    title_page(page, f"Fitted model: {model_name(rounded)}", run)
    return page


def lorenz(curves: Mapping[str, Diversity], title: str = "") -> Figure:
    """Draw the Lorenz curve of each population: how evenly it uses its genes.

    Args:
        curves: What `diversity` returns, by the population's name.
        title: Words above the figure, such as the model that ran.

    Returns:
        The figure, for `save`.

    Example:
        >>> import orjax
        >>> page = lorenz({"measured": orjax.diversity([1, 2, 7])})
    """
    page, (axes,) = figure(width=5.6, height=5.2)
    axes.plot([0, 1], [0, 1], color=GREY, ls=":", label="all genes equal")
    for index, ((name, found), colour) in enumerate(zip(curves.items(), series_colours(curves.keys()), strict=True)):
        short = textwrap.shorten(str(name), MAX_NAME_LENGTH) or str(name)[:MAX_NAME_LENGTH]
        genes = np.linspace(0, 1, len(found.lorenz))
        style = LINE_STYLES[index % len(LINE_STYLES)]
        axes.plot(genes, found.lorenz, ls=style, color=colour, label=f"{as_text(short)}: Gini {found.gini:.3f}")
    axes.set(
        xlabel="Fraction of genes, least expressed first", ylabel="Fraction of all expression", xlim=(0, 1), ylim=(0, 1)
    )
    page.legend(frameon=False, fontsize="small", loc="outside lower center")
    if title:
        title_page(page, *title.splitlines())
    return page
