"""The page of a design."""

import math
import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from orjax.designs.answer import sequencing_in_words, value_in_words, why_hopeless
from orjax.plots.colours import GREY, OTHER_COLOURS, series_colours
from orjax.plots.labels import gene_label, say_none_survives, title_page
from orjax.plots.style import add_note, as_text, legend_above, page_of

if TYPE_CHECKING:
    from orjax.designs.answer import Design

MAX_ROWS = 25
# The histogram ends with the last class that holds this fraction of some rival's cells.
SMALLEST_BAR = 0.002


def cells_needed(design: "Design") -> Figure:
    """Draw the cells that each experiment needs, and what each rival predicts for the cheapest.

    Args:
        design: What `orjax.design` returns. The 25 cheapest experiments are drawn.

    Returns:
        The figure.

    Example:
        >>> import orjax
        >>> found = orjax.design(["wild-type", orjax.Model({"lsd1.level": 2})], on=4, cells=100, rounds=1)
        >>> len(cells_needed(found).axes)
        2
    """
    rows = design.experiments.head(MAX_ROWS).to_dict("records")
    labels = [_experiment_label(row, design.varied) for row in rows]
    lines = sum(label.count("\n") + 1 for label in labels)
    page, (left, right) = page_of(2, width=5.2, height=max(4.0, 1.8 + 0.22 * lines))
    _experiments(left, rows, labels)
    _histograms(right, design, labels[0])
    left_out = f"; the {MAX_ROWS} cheapest of {len(design.experiments)}" * (len(design.experiments) > MAX_ROWS)
    title_page(
        page,
        f"Cells needed to pick the true model 95 times in 100{left_out}{' (interrupted)' * design.interrupted}",
        f"Sequencing: {sequencing_in_words(design.sequencing)}",
    )
    return page


def _experiment_label(row: dict[str, Any], varied: tuple[str, ...]) -> str:
    changes = [row[key] if key == "preset" else f"{key}={value_in_words(row[key])}" for key in varied]
    return textwrap.fill(as_text(", ".join([*changes, f"day {row['days']:g}"])), 40, break_on_hyphens=False)


def _experiments(axes: Axes, rows: list[dict[str, Any]], labels: list[str]) -> None:
    ends = [row[name] for row in rows for name in ("low", "cells_needed", "high") if math.isfinite(row[name])] or [1]
    edge = 4 * max(ends)
    for place, row in enumerate(rows):
        if math.isinf(row["low"]):
            axes.text(edge, place, gene_label(why_hopeless(row), 50), ha="right", va="center", size=8, color=GREY)
            continue
        cells = row["cells_needed"]
        colour = GREY if math.isnan(cells) else OTHER_COLOURS[0]
        axes.plot([row["low"], min(row["high"], edge)], [place, place], color=colour)
        if math.isinf(row["high"]):
            axes.plot(edge, place, ">", color=colour)
        if math.isnan(cells):
            add_note(axes, "A grey arrow shows the least that is needed, where no difference was seen.")
        else:
            axes.plot(cells, place, "o", color=colour)
            axes.annotate(f"{cells:,.0f}", (cells, place), (0, 5), textcoords="offset points", ha="center", size=8)
    add_note(axes, "Lines show 95% intervals.")
    axes.set(xscale="log", xlim=(min(ends) / 2, 1.2 * edge), ylim=(len(rows) - 0.4, -0.8), xlabel="Cells needed")
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 3) if edge / min(ends) < 300 else (1,)))
    axes.xaxis.set_major_formatter("{x:,.8g}")
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.set_yticks(range(len(rows)), labels, fontsize="small")


def _histograms(axes: Axes, design: "Design", label: str) -> None:
    shares = design.histograms.loc[0]
    extinct = design.experiments["no_survivors"][0]
    if len(extinct) == len(shares):
        say_none_survives(axes)
        return
    if extinct:
        add_note(axes, f"No cell survives in {as_text(', '.join(extinct))}.")
    genes = np.arange(np.flatnonzero(shares.max() >= SMALLEST_BAR).max() + 1)
    width = 0.8 / len(shares)
    for place, (name, colour) in enumerate(zip(shares.index, series_colours(shares.index), strict=True)):
        middles = genes - 0.4 + (place + 0.5) * width
        axes.bar(middles, shares.loc[name, genes], width, color=colour, label=gene_label(name, 50))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.set(xlabel=f"Receptor genes detected\n({label})", ylabel="Fraction of cells")
    legend_above(axes, 1, room=0.08 * len(shares))
