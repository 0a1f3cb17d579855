"""Pages of a posterior, of its check on fresh cells, and of Sobol's indices."""

import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.gridspec import GridSpec
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from orjax.calibration.emulation.priors import UNIFORM, Prior
from orjax.errors import InputError
from orjax.plots.labels import axis_label, name_page, parameter_label
from orjax.plots.style import GREY, as_text, key_for_errors, letter_panels, page_of
from orjax.statistics.catalogue import measured_statistic

if TYPE_CHECKING:
    from orjax.calibration.emulation.posterior import Posterior
    from orjax.calibration.emulation.sensitivity import Sensitivity

# No genotype has these colours.
DARK = "#332288"
LIGHT = "#B3AEDB"
HISTOGRAM_BINS = 50
LABEL_WIDTH = 26


def _key_label(key: str) -> str:
    from orjax.calibration.emulation.ages import age_key
    from orjax.calibration.emulation.sequencing import SEQUENCING_KEYS

    if age_key(key):
        group = key.partition(".")[2]
        label = f"Mean age of group {as_text(group)} (days)" if group else "Mean age (days)"
    else:
        label = SEQUENCING_KEYS[key].label if key in SEQUENCING_KEYS else parameter_label(key)
    return textwrap.fill(label, LABEL_WIDTH)


def _shown_range(draws: pd.Series, bounds: tuple[float, float]) -> tuple[float, float]:
    margin = (draws.max() - draws.min()) / 8
    return max(bounds[0], draws.min() - margin), min(bounds[1], draws.max() + margin)


def corner(posterior: "Posterior") -> Figure:
    """Draw each free key's posterior and prior on the diagonal, and the draws of each pair of keys below it.

    Args:
        posterior: What `infer` returns.

    Returns:
        The figure.

    Example:
        >>> import orjax
        >>> found = orjax.infer("wild-type", {"lsd1.level": (1, 2)}, {"t1_mean": (3, 0.5)}, cells=50, rounds=1, days=5)
        >>> len(corner(found).axes)
        1
    """
    keys = list(posterior.bounds)
    size = max(2.7, 5.2 / len(keys))
    page = Figure(figsize=(size * len(keys) + 0.6, size * len(keys) + 0.4), layout="constrained")
    grid = page.add_gridspec(len(keys), len(keys))
    ranges = {key: _shown_range(posterior.draws[key], posterior.bounds[key]) for key in keys}
    for row, column in zip(*np.tril_indices(len(keys)), strict=True):
        axes = page.add_subplot(grid[int(row), int(column)])
        across = keys[column]
        if row == column:
            _marginal(axes, posterior, across, ranges[across])
        else:
            axes.plot(posterior.draws[across], posterior.draws[keys[row]], ".", ms=2, alpha=0.3, color=DARK)
            axes.set(ylabel=_key_label(keys[row]), ylim=ranges[keys[row]])
        axes.set(xlabel=_key_label(across), xlim=ranges[across])
        axes.locator_params(nbins=4)
        axes.spines[["top", "right"]].set_visible(False)
    letter_panels(page.axes)
    _corner_key(page, grid, len(keys))
    verdict = "" if posterior.compatible else "the model cannot give the data"
    detail = "interrupted, and unchecked" if posterior.interrupted else verdict
    name_page(page, posterior.model, posterior.cells_used, posterior.days, detail, posterior.bounds)
    return page


def _marginal(axes: Axes, posterior: "Posterior", key: str, shown: tuple[float, float]) -> None:
    axes.hist(posterior.draws[key], HISTOGRAM_BINS, range=shown, density=True, color=LIGHT)
    highest = axes.get_ylim()[1]
    axes.plot(*_prior_density(posterior, key, shown), color=GREY, ls=":", lw=2)
    axes.set_ylim(0, min(axes.get_ylim()[1], 2 * highest))
    for end in posterior.summary.loc[key, ["low", "high"]]:
        axes.axvline(end, color=DARK, ls="--", lw=1)
    axes.set_ylabel("Probability density")


def _prior_density(posterior: "Posterior", key: str, shown: tuple[float, float]) -> tuple[np.ndarray, np.ndarray]:
    if key not in posterior.ordered:
        values = np.linspace(*shown, 200)
        return values, Prior.parse(key, posterior.priors.get(key, UNIFORM), *posterior.bounds[key]).density(values)
    draws = posterior.prior_draws()[key]  # the order of the ages reshapes each one's own prior
    counts, edges = np.histogram(draws, HISTOGRAM_BINS // 2, shown)
    return (edges[:-1] + edges[1:]) / 2, counts / len(draws) / np.diff(edges)


def _corner_key(page: Figure, grid: GridSpec, keys: int) -> None:
    handles = [
        Patch(color=LIGHT, label="posterior"),
        Line2D([], [], color=DARK, ls="--", lw=1, label="its 90% interval"),
        Line2D([], [], color=GREY, ls=":", label="prior"),
    ]
    if keys == 1:
        page.legend(handles=handles, loc="outside lower center", ncols=3, frameon=False)
        return
    handles.append(Line2D([], [], color=DARK, ls="", marker=".", label="a draw from the posterior"))
    page.legend(handles=handles, loc="center", bbox_to_anchor=grid[0, -1].get_position(page), frameon=False)


def posterior_check(posterior: "Posterior") -> Figure:
    """Draw the data beside fresh cells from the posterior: a panel for each target statistic and each histogram.

    Args:
        posterior: What `infer` returns.

    Returns:
        The figure.

    Example:
        >>> import orjax
        >>> found = orjax.infer("wild-type", {"lsd1.level": (1, 2)}, {"t1_mean": (3, 0.5)}, cells=50, rounds=1, days=5)
        >>> len(posterior_check(found).axes)
        1
    """
    if posterior.check.empty:
        raise InputError("This inference was interrupted before its fresh cells ran. Resume it first.")
    table = posterior.check.reset_index()
    is_target = ~table["measure"].str.contains(" ")  # as "2 genes" does
    targets = list(table[is_target].groupby("measure", sort=False))
    histograms = list(table[~is_target].groupby("condition", sort=False))
    count = len(targets) + len(histograms)
    page, panels = page_of(count, width=5.2 if count == 1 else 3.8, height=3.8)
    for axes, (name, rows) in zip(panels, targets, strict=False):
        _side_by_side(axes, rows, [textwrap.fill(as_text(each), 14) for each in rows["condition"]])
        axes.set(xlabel="Condition", ylabel=axis_label(measured_statistic(name, posterior.model)))
    for axes, (name, rows) in zip(panels[len(targets) :], histograms, strict=True):
        _side_by_side(axes, rows, [each.split()[0] for each in rows["measure"]])
        axes.set(xlabel=f"Receptor genes detected\n(condition: {as_text(name)})", ylabel="Fraction of cells")
    panels[0].legend(frameon=False, fontsize="small", ncols=2, loc="upper center")
    key_for_errors(panels[0])
    name_page(page, posterior.model, posterior.cells_used, posterior.days, free=posterior.bounds)
    return page


def _side_by_side(axes: Axes, rows: pd.DataFrame, labels: list[str]) -> None:
    places = np.arange(len(rows))
    bars: dict[str, Any] = {"width": 0.4, "error_kw": {"lw": 1}}
    axes.bar(places - 0.2, rows["observed"], yerr=rows["error"], color=GREY, label="data", **bars)
    axes.bar(places + 0.2, rows["value"], yerr=rows["stderr"], color=LIGHT, label="fresh cells", **bars)
    axes.set_xticks(places, labels)
    low, high = axes.get_ylim()
    axes.set(xlim=(-0.8, len(rows) - 0.2), ylim=(min(low, 0), high + 0.2 * (high - min(low, 0))))


def sobol_indices(sensitivity: "Sensitivity") -> Figure:
    """Draw each key's first-order and total index, in a panel for each statistic.

    Args:
        sensitivity: What `orjax.sensitivity` returns.

    Returns:
        The figure.

    Example:
        >>> import orjax
        >>> found = orjax.sensitivity("wild-type", {"lsd1.level": (1, 2)}, "none_active", cells=50, days=5)
        >>> len(sobol_indices(found).axes)
        1
    """
    labels = [f"{_key_label(key)}\n{low:g} to {high:g}" for key, (low, high) in sensitivity.bounds.items()]
    places = np.arange(len(labels))
    page, panels = page_of(len(sensitivity.spread), 2, width=5.8, height=2.2 + 0.65 * len(labels))
    for axes, name in zip(panels, sensitivity.spread.index, strict=True):
        rows = sensitivity.indices.loc[name]
        bars: dict[str, Any] = {"height": 0.38, "error_kw": {"lw": 1}}
        axes.barh(
            places - 0.2, rows["first"], xerr=rows["first_stderr"], color=DARK, label="alone (first order)", **bars
        )
        axes.barh(
            places + 0.2, rows["total"], xerr=rows["total_stderr"], color=LIGHT, label="with others (total)", **bars
        )
        axes.set_yticks(places, labels, fontsize="small")
        axes.set(
            xlabel=f"Share of the variance of\n{measured_statistic(name, sensitivity.model).label}", xlim=(0, 1.02)
        )
        axes.set_ylim(len(labels) - 0.5, -1.1)
    panels[0].legend(frameon=False, fontsize="small", ncols=2, loc="upper center", borderaxespad=0, columnspacing=1)
    key_for_errors(panels[0])
    name_page(page, sensitivity.model, sensitivity.cells_used, sensitivity.days, free=sensitivity.bounds)
    return page
