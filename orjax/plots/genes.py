"""Figures that go gene by gene: runs side by side, and a fit beside its data."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from orjax.errors import InputError
from orjax.model.model import Model
from orjax.model.names import model_name
from orjax.model.zones import DRAWN_RANKING, ranking_is_drawn
from orjax.plots.colours import GREY, OTHER_COLOURS, series_colours
from orjax.plots.labels import counted, gene_label, name_points, title_page
from orjax.plots.style import add_note, as_text, key_for_errors, page_of
from orjax.results.layout import model_of
from orjax.results.living import NONE_SURVIVES, living
from orjax.results.matrix import expression
from orjax.statistics.estimators import fraction_stderr

if TYPE_CHECKING:
    from orjax.calibration.genes.answer import GeneFit

MAX_ROWS = 30
MAX_SERIES_NAME = 40
NAMED_POINTS = 5
MAX_SOLID_POINTS = 100
MARKERS = ("o", "s")
STYLE_OF_MARK = {
    "fitted": ("o", OTHER_COLOURS[0]),
    "few neurons": ("^", OTHER_COLOURS[1]),
    "at a limit": ("x", OTHER_COLOURS[4]),
}


class Shares(NamedTuple):
    """One series, by gene and in percent."""

    name: str
    colour: str
    value: pd.Series
    stderr: pd.Series


def gene_shares(results: Mapping[str, xr.Dataset], genes: Sequence[str] | None = None) -> Figure:
    """Draw two runs side by side: the share of the cells that express each gene, with its error.

    Args:
        results: Two runs with gene tables, by name. A gene that one of them lacks has no cells in it.
        genes: The genes to list by name. By default all are listed or, of over 30, those that differ most.

    Returns:
        The figure, for `save`.

    Example:
        >>> import orjax
        >>> genes = orjax.Repertoire([orjax.Gene("Or1"), orjax.Gene("Or2", propensity=1.2)])
        >>> runs = {name: orjax.preset(name).with_genes(genes) for name in ("wild-type", "g9a-ko")}
        >>> page = gene_shares({name: orjax.simulate(runs[name], cells=8, days=9, engine="exact") for name in runs})
    """
    if not isinstance(results, Mapping) or isinstance(results, xr.Dataset) or len(results) != 2:
        raise InputError("Give two results by name, as in {'wild type': first, 'g9a-ko': second}.")
    cells = pd.concat([expression(run, by="gene")["cells"] for run in results.values()], axis=1, keys=[0, 1])
    if cells.dropna().empty:
        raise InputError("The two runs have no gene in common. Give runs whose gene tables use the same names.")
    colours = series_colours(results, [model_of(run) for run in results.values()])
    series = []
    for column, (name, run) in enumerate(results.items()):
        if not (alive := living(run).sizes["cell"]):
            raise InputError(f"{name}: {NONE_SURVIVES} Give runs in which some do.")
        share = cells[column].fillna(0) / alive
        stderr = fraction_stderr(share, alive)
        series.append(Shares(str(name), colours[column], 100 * share, 100 * stderr))
    page, panels = page_of(2, width=5.2, height=5.6)
    _rows(panels[0], series, "Cells that express it (%)", genes)
    _one_against_the_other(panels[1], series, "% of cells")
    for run in results.values():
        _note_ranking(panels[0], model_of(run))
    title_page(page, *(f"{name}: {_describe(run)}" for name, run in results.items()))
    return page


def _note_ranking(axes: Axes, model: Model) -> None:
    if model.genes and ranking_is_drawn(model.genes, model["enhancers.rule"]):
        add_note(axes, DRAWN_RANKING)


def _describe(run: xr.Dataset) -> str:
    cells = counted(living(run).sizes["cell"], "living cell" if "alive" in run else "cell")
    return f"{model_name(model_of(run))}; {cells}, {counted(run.attrs['days'], 'day')}"


def gene_fit(fit: "GeneFit") -> Figure:
    """Draw the fresh cells of a fit of genes beside the data, and the propensities that were found.

    Args:
        fit: What `fit_genes` returns.

    Returns:
        The figure, for `save`.

    Example:
        >>> import orjax
        >>> small = orjax.Model({"chromatin.nucleosomes": 9, "chromatin.cooperativity": 1.1, "lsd1.level": 0.5})
        >>> found = orjax.fit_genes(small, {"Or1": 300, "Or2": 100}, cells=500, days=5, engine="exact")
        >>> len(gene_fit(found).axes)
        3
    """
    genes = fit.genes.dropna(subset="measured")
    if genes.empty:
        raise InputError("This fit ended before its check, so there is nothing to draw. Let it finish.")
    series = [
        Shares(name, colour, 100 * genes[column].fillna(0), 100 * genes[f"{column}_stderr"].fillna(0))
        for name, colour, column in (("measured", "black", "measured"), ("fresh cells", OTHER_COLOURS[3], "simulated"))
    ]
    page, panels = page_of(3, width=4.6, height=5.4)
    _rows(panels[0], series, "Share of its zone (%)", None)
    _one_against_the_other(panels[1], series, "% of its zone")
    _propensities(panels[2], genes, series[0])
    _note_ranking(panels[2], fit.model)
    if fit.bulk:
        add_note(
            panels[0], "The measured shares are of bulk expression, which is no count of neurons and has no error."
        )
    verdict = "reached" if fit.reached else "undecided" if fit.undecided else "not reached"
    title_page(page, f"Fitted model: {model_name(fit.model)}", f"{fit.cells_used:,} cells in all; {verdict}")
    return page


def _differences(series: Sequence[Shares]) -> pd.Series:
    """How far the two series differ, in standard errors, from the largest down."""
    first, second = series
    difference = (first.value - second.value).abs() / np.hypot(first.stderr, second.stderr)
    return difference.fillna(0).sort_values(ascending=False, kind="stable")


def _rows(axes: Axes, series: Sequence[Shares], label: str, genes: Sequence[str] | None) -> None:
    known = series[0].value.index
    if genes is None:
        names = series[0].value[_differences(series).index[:MAX_ROWS]].sort_values(ascending=False).index
        if len(known) > MAX_ROWS:
            axes.set_title(f"The {MAX_ROWS} of {len(known):,} genes that differ most", fontsize="small")
    else:
        names = pd.Index([genes] if isinstance(genes, str) else list(genes))
        if len(missing := names.difference(known)) or names.empty:
            raise InputError(f"genes must name genes of the runs, and these are none: {list(missing)}.")
    rows = np.arange(len(names))
    for each, shift, marker in zip(series, (-0.17, 0.17), MARKERS, strict=True):
        style: dict[str, Any] = {"fmt": marker, "color": each.colour, "label": gene_label(each.name, MAX_SERIES_NAME)}
        axes.errorbar(each.value[names], rows + shift, xerr=each.stderr[names], ms=3.5, lw=1, **style)
    axes.set_yticks(rows, map(gene_label, names), fontsize="x-small")
    axes.set(xlabel=label, ylim=(len(names) - 0.4, -0.6), xlim=(-0.02 * axes.get_xlim()[1], None))
    axes.figure.legend(*axes.get_legend_handles_labels(), loc="outside right center", frameon=False, fontsize="small")
    key_for_errors(axes)


def _log_limits(series: Sequence[Shares]) -> tuple[float, float]:
    """A share of 0 is drawn at the lower limit."""
    values = np.concatenate([each.value for each in series])
    positive = values[values > 0] if values.any() else np.ones(1)
    return float(positive.min() / 2), float(positive.max() * 2)


def _log_axis(axes: Axes, which: str, limits: tuple[float, float], label: str) -> None:
    axes.set(**{f"{which}scale": "log", f"{which}lim": (limits[0] / 1.15, limits[1]), f"{which}label": as_text(label)})
    axis = axes.xaxis if which == "x" else axes.yaxis
    axis.set_major_locator(LogLocator(subs=(1, 2, 5) if limits[1] < 300 * limits[0] else (1,)))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(NullFormatter())


def _points(axes: Axes, x: pd.Series, y: pd.Series, errors: tuple[pd.Series | None, pd.Series], **style: Any) -> None:
    crowded = len(x) > MAX_SOLID_POINTS
    axes.errorbar(x, y, errors[1], errors[0], fmt="none", color=GREY, lw=0.6, alpha=0.25 if crowded else 1)
    axes.plot(x, y, ls="", ms=2.5 if crowded else 4, **style)


def _one_against_the_other(axes: Axes, series: Sequence[Shares], unit: str) -> None:
    limits = _log_limits(series)
    x, y = (each.value.clip(lower=limits[0]) for each in series)
    axes.plot(limits, limits, color="black", ls=":", lw=1, zorder=3)
    errors = tuple(each.stderr.where(each.value > 0, 0) for each in series)
    _points(axes, x, y, (errors[0], errors[1]), marker="o", color=series[1].colour)
    for which, each in zip("xy", series, strict=True):
        _log_axis(axes, which, limits, f"{each.name[:MAX_SERIES_NAME]} ({unit})")
    named = _differences(series).index[:NAMED_POINTS]
    name_points(axes, named, x[named], y[named])
    if any((each.value == 0).any() for each in series):
        add_note(axes, "On a logarithmic axis, a share of 0 is drawn at the edge.")


def _propensities(axes: Axes, genes: pd.DataFrame, measured: Shares) -> None:
    limits = _log_limits([measured])
    shares = measured.value.clip(lower=limits[0])
    for mark, rows in genes.groupby("fit"):
        marker, colour = STYLE_OF_MARK[str(mark)]
        style = {"marker": marker, "color": colour, "label": mark}
        _points(axes, shares[rows.index], rows["propensity"], (None, rows["stderr"]), **style)
    _log_axis(axes, "x", limits, "measured (% of its zone)")
    axes.set_ylabel("Propensity")
    named = genes["propensity"].nlargest(NAMED_POINTS).index
    name_points(axes, named, shares[named], genes.loc[named, "propensity"])
    if genes["fit"].nunique() > 1:
        axes.legend(frameon=False, fontsize="small", loc="lower right")
