"""The look that all figures share."""

import warnings
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from orjax.errors import InputError
from orjax.files.output import atomic_path, check_writable, printable
from orjax.files.text import PathLike

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
GREY = "#8A8A8A"
SUFFIXES = (".png", ".pdf", ".svg")


def figure(rows: int = 1, columns: int = 1, *, width: float = 4.2, height: float = 3.2) -> tuple[Figure, list[Any]]:
    """A figure of panels, each of this size in inches, and its axes in reading order."""
    page = Figure(figsize=(width * columns, height * rows), layout="constrained")
    panels = list(page.subplots(rows, columns, squeeze=False).flat)
    for axes in panels:
        axes.spines[["top", "right"]].set_visible(False)
        axes.set_prop_cycle(color=COLOURS)
    return page, panels


def legend_above(axes: Any, columns: int, title: str | None = None, room: float = 0.3) -> None:
    """A legend in room made for it above the data."""
    low, high = axes.get_ylim()
    ticks = [tick for tick in axes.get_yticks() if low <= tick <= high]
    axes.set(yticks=ticks, ylim=(low, high + room * (high - low)))
    axes.legend(
        frameon=False,
        fontsize="small",
        ncols=columns,
        loc="upper center",
        title=title,
        title_fontsize="small",
        borderaxespad=0,
        columnspacing=1,
        handlelength=1.4,
    )


def as_text(label: object) -> str:
    """A user's words as a label: never read as mathematics, and never hidden from a legend by a leading underscore."""
    text = printable(str(label)).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def check_figure_path(path: PathLike) -> None:
    if Path(path).suffix.lower() not in SUFFIXES:
        raise InputError(f"Cannot tell which format {path} should have. End its name in {', '.join(SUFFIXES)}.")
    check_writable(path)


def save(page: Figure, path: PathLike, dpi: int = 110) -> None:
    """Write a figure as PNG, PDF or SVG, by the ending of `path`."""
    check_figure_path(path)
    with atomic_path(path) as draft, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from font")  # it is drawn as a box, which says as much
        page.savefig(draft, dpi=dpi)
