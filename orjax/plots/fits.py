"""The page of a fit's landscape."""

import textwrap
from itertools import combinations
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import SymLogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from orjax.calibration.problem.space import axis_for
from orjax.errors import InputError
from orjax.io.reports import run_in_words, with_error
from orjax.model.names import model_name
from orjax.plots.colours import GREY, OTHER_COLOURS
from orjax.plots.labels import MAX_AXIS_LINE, counted, parameter_label, title_page
from orjax.plots.style import add_note, legend_beside, page_of

if TYPE_CHECKING:
    from orjax.calibration.search.answer import Fit

MAX_PAIRS = 3
# Points within this of the lowest loss are about as good as the answer.
PLAUSIBLE = 3.0
LOSS_LABEL = "Loss (lower is better)"
_PLAIN = FuncFormatter(lambda value, _: f"{value:,.10g}")
_MARKS: dict[str, dict[str, Any]] = {
    "answer": {"marker": "s", "color": "#D55E00"},
    "another solution": {"marker": "D", "color": "#CC79A7"},
}


def fit_landscape(fit: "Fit") -> Figure:
    """Draw the loss over the free keys, with the solutions and their errors, and then the course of the search.

    Args:
        fit: What `fit` returns.

    Returns:
        The figure, for `save`. It maps up to three pairs of keys, those that are hardest to tell apart. Then it has a
        panel for each key, and one for the search.

    Example:
        >>> import orjax
        >>> found = orjax.fit("wild-type", ["lsd1.level"], {"none_active": 1}, cells=100, days=0.1)
        >>> len(fit_landscape(found).axes)
        2
    """
    if fit.landscape is None:
        raise InputError(
            "This fit has no landscape: it was stopped during its survey, or an earlier release stored it. Draw its "
            "search with orjax.plots.fit_path, or fit again."
        )
    points = fit.landscape.sort_values("loss", ascending=False)  # so that the lowest are drawn on top
    pairs = _pairs(points, list(fit.fitted))
    count = len(pairs) + len(fit.fitted) + 1
    page, panels = page_of(count, 2 if count == 4 else 3, width=4.6, height=3.8)
    for axes, pair in zip(panels, pairs, strict=False):
        _pair_panel(axes, fit, points, *pair)
    for axes, key in zip(panels[len(pairs) :], fit.fitted, strict=False):
        _key_panel(axes, fit, points, key)
    _search_panel(panels[-1], fit)
    legend_beside(page, panels[-2])
    add_note(panels[0], "The loss is half the sum of the squared misses, each in units of its target's error.")
    if pairs:
        add_note(panels[0], "Each dot is a set of values. In a panel of one key, look at the lowest dots.")
    add_note(panels[0], "Error bars show ± 1 standard error. A key that is not pinned down has none.")
    rounded = fit.model.replace({key: f"{value:.4g}" for key, value in fit.fitted.items()})
    run = run_in_words(fit.days, fit.seed, fit.engine, fit.step)
    title_page(page, f"Fitted model: {model_name(rounded)}", f"{fit.outcome}. {counted(fit.cells_used, 'cell')}, {run}")
    return page


def _pairs(points: pd.DataFrame, keys: list[str]) -> list[tuple[str, str]]:
    """Those whose plausible values are most correlated."""
    plausible = points[points["loss"] < points["loss"].min() + PLAUSIBLE]
    correlations = plausible.corr(method="spearman").abs().fillna(0)
    return sorted(combinations(keys, 2), key=lambda pair: -correlations.at[pair])[:MAX_PAIRS]


def _solutions(fit: "Fit") -> list[tuple[str, dict[str, float], dict[str, float]]]:
    """The label, the values and the errors of each, with the answer last, to be drawn on top."""
    others = zip(fit.alternatives, fit.alternative_stderr, strict=True)
    return [*(("another solution", *other) for other in others), ("answer", fit.fitted, fit.stderr)]


def _mark(axes: Axes, label: str, x: float, y: float, x_error: float, y_error: float = np.nan) -> None:
    across, up = (error if np.isfinite(error) else None for error in (x_error, y_error))
    axes.errorbar(x, y, up, across, ls="", ms=7, mec="white", mew=0.7, capsize=3, zorder=3, **_MARKS[label])
    if label not in axes.get_legend_handles_labels()[1]:
        axes.plot([], [], ls="", label=label, **_MARKS[label])


def _key_axis(axes: Axes, side: str, fit: "Fit", key: str) -> None:
    """Spread over the bounds as the search spreads it."""
    low, high = fit.bounds[key]
    is_logarithmic = axis_for(key, (low, high)).logarithmic
    label = textwrap.fill(parameter_label(key), MAX_AXIS_LINE)
    axes.set(
        **{f"{side}scale": "log" if is_logarithmic else "linear", f"{side}label": label, f"{side}lim": (low, high)}
    )
    axis = getattr(axes, f"{side}axis")
    if not is_logarithmic or high < 8 * low:
        axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    elif high < 200 * low:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(_PLAIN)


def _pair_panel(axes: Axes, fit: "Fit", points: pd.DataFrame, across: str, up: str) -> None:
    norm = SymLogNorm(1, vmin=0, vmax=max(points["loss"].max(), 1))
    dots = axes.scatter(points[across], points[up], s=16, c=points["loss"], norm=norm, cmap="viridis", linewidths=0)
    axes.figure.colorbar(dots, ax=axes, label=LOSS_LABEL, format=_PLAIN)
    for label, values, errors in _solutions(fit):
        _mark(axes, label, values[across], values[up], errors[across], errors[up])
    _key_axis(axes, "x", fit, across)
    _key_axis(axes, "y", fit, up)


def _key_panel(axes: Axes, fit: "Fit", points: pd.DataFrame, key: str) -> None:
    along = points.sort_values(key)
    axes.plot(along[key], along["loss"], "-" if len(fit.fitted) == 1 else ".", ms=3, color=GREY)
    for label, values, errors in _solutions(fit):
        distances = sum(((points[name] - values[name]) / np.ptp(ends)) ** 2 for name, ends in fit.bounds.items())
        _mark(axes, label, values[key], points["loss"].iloc[np.argmin(distances)], errors[key])
    error = fit.stderr[key]
    axes.set_title("not pinned down" if np.isinf(error) else with_error(fit.fitted[key], error), fontsize="medium")
    _key_axis(axes, "x", fit, key)
    _loss_axis(axes, points["loss"].max(), LOSS_LABEL)


def _loss_axis(axes: Axes, highest: float, label: str) -> None:
    axes.set_yscale("symlog", linthresh=1)
    axes.set(ylabel=label, ylim=(-0.15, max(2 * highest, 1)))
    axes.yaxis.set_major_formatter(_PLAIN)


def _search_panel(axes: Axes, fit: "Fit") -> None:
    best = fit.path[fit.path["descent"] == 1]
    axes.plot(best["cells_used"], best["loss"], "o-", ms=3, color=OTHER_COLOURS[0])
    _loss_axis(axes, best["loss"].max(), "Lowest expected loss")
    axes.set(xlabel="Cells simulated", xlim=(0, 1.05 * fit.cells_used))
    axes.locator_params(axis="x", nbins=4)
    axes.xaxis.set_major_formatter(_PLAIN)
