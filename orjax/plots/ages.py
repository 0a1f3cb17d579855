"""How the statistics change as neurons mature."""

from collections.abc import Iterable
from typing import Any

import xarray as xr
from matplotlib.axes import Axes

from orjax.errors import InputError
from orjax.plots.colours import OTHER_COLOURS
from orjax.plots.labels import mark_changes
from orjax.plots.style import as_text, key_for_errors, legend_above
from orjax.results.layout import model_of
from orjax.statistics.catalogue import statistic
from orjax.statistics.summary import AgeClasses, summarize

MARKERS = "os^Dv"
COUNTS_BY_AGE = ("mean_active", "mean_expressed")
FRACTIONS_BY_AGE = ("none_expressed", "single_expressed", "multi_expressed")


def by_age(
    axes: Axes, result: xr.Dataset, statistics: Iterable[str] | str = COUNTS_BY_AGE, classes: AgeClasses = True
) -> None:
    """Draw statistics against the age of the cells.

    Args:
        axes: The panel to draw on.
        result: A run with `ages`.
        statistics: The name of a statistic, or of several with one unit.
        classes: The classes of age, as `by_age` of `summarize` takes them.

    Example:
        >>> import orjax
        >>> page, (axes,) = orjax.plots.figure()
        >>> by_age(axes, orjax.simulate(cells=8, days=10, ages="uniform"), classes=2)
    """
    shown = [
        statistic(name, model_of(result)) for name in ([statistics] if isinstance(statistics, str) else statistics)
    ]
    if len({each.unit for each in shown}) != 1:
        raise InputError("A panel shows one or more statistics of one unit. Draw the others on another.")
    table = summarize(result, by_age=classes)
    for index, each in enumerate(shown):
        rows = table.xs(each.name, level="statistic")
        style: dict[str, Any] = {
            "marker": MARKERS[index % len(MARKERS)],
            "color": OTHER_COLOURS[index % len(OTHER_COLOURS)],
        }
        axes.errorbar(rows.index, rows["value"], rows["stderr"], ms=4, lw=1.2, label=as_text(each.title), **style)
    mark_changes(axes, model_of(result), result.attrs["days"])
    unit = shown[0].unit
    label = f"Number {unit}" if unit.startswith("per") else unit.capitalize()
    axes.set(
        xlabel="Age of the cells (days)", ylabel=label, xlim=(0, None), ylim=(None if shown[0].signed else 0, None)
    )
    key_for_errors(axes)
    legend_above(axes, 1, room=0.12 * len(axes.get_legend_handles_labels()[1]))
