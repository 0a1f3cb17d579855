"""Keys, statistics and runs in words, for axes, legends and titles."""

import textwrap
from collections.abc import Collection, Iterable

from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.figure import Figure
from matplotlib.text import Annotation
from matplotlib.transforms import Bbox

from orjax.model.model import Model
from orjax.model.names import model_name
from orjax.model.parameters import parameter
from orjax.model.timed import changes_by_day
from orjax.plots.style import as_text
from orjax.results.living import NONE_SURVIVES
from orjax.statistics.catalogue import Statistic, statistic

TITLE_LETTERS_AN_INCH = 11
MAX_TITLE_LINES = 4
MAX_AXIS_LINE = 36
MAX_LABELLED_CHANGES = 4
MAX_GENE_LABEL = 18
# Where a gene's name may stand beside its point, in points across and up, from the best place down.
LABEL_PLACES = ((-3, 2), (3, -2), (3, 2), (-3, -2))
CHANGE_COLOUR = "#882255"
_UNITS = {"1/h": "per hour"}


def parameter_label(key: str) -> str:
    """A key in words, with its unit.

    Args:
        key: A parameter, a timed change or "preset".

    Returns:
        The label of an axis or a legend.

    Example:
        >>> parameter_label("6:lsd1.level")
        'LSD1 level from day 6 (relative)'
    """
    if key == "preset":
        return "Genotype"
    spec = parameter(key)
    when = "" if spec.day is None else f" from day {spec.day:g}"
    unit = f" ({_UNITS.get(spec.unit, spec.unit)})" if spec.unit else ""
    return f"{spec.label}{when}{unit}"


def statistic_label(name: str, model: Model | None = None) -> str:
    """A statistic in words, with its unit, which has its own line if the label is long.

    Args:
        name: A statistic's name.
        model: The model, if the statistic may be one of its own equations.

    Returns:
        The label of an axis.

    Example:
        >>> statistic_label("mean_active")
        'Active alleles (per cell)'
    """
    return axis_label(statistic(name, model))


def axis_label(declared: Statistic) -> str:
    return declared.label if len(declared.label) <= MAX_AXIS_LINE else f"{declared.title}\n({declared.unit})"


def counted(number: float, thing: str) -> str:
    """Such as "1 day" or "1,000 cells"."""
    return f"{number:,.10g} {thing}{'' if number == 1 else 's'}"


def gene_label(name: object, longest: int = MAX_GENE_LABEL) -> str:
    """A name as text that fits beside a point. A long one loses its middle, since names often differ at the end."""
    text = str(name)
    half = longest // 2
    return as_text(text if len(text) <= longest else f"{text[: half - 1]}…{text[-half:]}")


class _PointName(Annotation):
    """A label that finds its place when it is drawn, since only then are the sizes of panel and text known."""

    def __init__(self, text: str, point: tuple[float, float], earlier: list["_PointName"]) -> None:
        super().__init__(text, point, (0, 0), textcoords="offset points", size="x-small", in_layout=False)
        self._earlier = earlier
        self.box: Bbox | None = None

    def draw(self, renderer: RendererBase) -> None:
        assert self.axes is not None
        panel = self.axes.bbox
        taken = [label.box for label in self._earlier if label.box]
        self.box = None
        for across, up in LABEL_PLACES:
            self.set(position=(across, up), ha="left" if across > 0 else "right", va="bottom" if up > 0 else "top")
            box = self.get_window_extent(renderer)
            if panel.contains(*box.min) and panel.contains(*box.max) and not box.count_overlaps(taken):
                self.box = box
                super().draw(renderer)
                return


def name_points(axes: Axes, names: Iterable[object], x: Iterable[float], y: Iterable[float]) -> None:
    """Name each point, unless its label would cover an earlier one or leave the panel, wherever it stood."""
    labels: list[_PointName] = []
    for name, point in zip(names, zip(x, y, strict=True), strict=True):
        labels.append(_PointName(gene_label(name), point, labels.copy()))
        axes.add_artist(labels[-1])


def title_page(page: Figure, *lines: str) -> None:
    """Give a page a title whose lines fit its width.

    Args:
        page: The figure.
        *lines: The lines of the title, which are drawn as plain text.

    Example:
        >>> import orjax
        >>> page, _ = orjax.plots.figure()
        >>> title_page(page, "Three genotypes", "1,000 cells each, 100 days")
    """
    width = int(page.get_figwidth() * TITLE_LETTERS_AN_INCH)
    wrapped = [textwrap.fill(as_text(line), width, max_lines=MAX_TITLE_LINES, break_on_hyphens=False) for line in lines]
    page.suptitle("\n".join(wrapped), fontsize="medium")


def name_page(
    page: Figure, model: Model, cells: int, days: float, detail: str = "", free: Collection[str] = ()
) -> None:
    """Title a page with what ran.

    Args:
        page: The figure.
        model: The model that ran.
        cells: The number of cells.
        days: The days simulated.
        detail: More to say of the run, such as its engine.
        free: Keys that were varied, so that the model's values of them are not to be given.

    Example:
        >>> import orjax
        >>> page, _ = orjax.plots.figure()
        >>> name_page(page, orjax.preset(), 1000, 100)
        >>> page.get_suptitle().splitlines()
        ['Model: wild type', '1,000 cells, 100 days']
    """
    run = ", ".join(filter(None, [counted(cells, "cell"), counted(days, "day"), detail]))
    title_page(page, f"Model: {model_name(model, free)}", run)


def say_none_survives(axes: Axes) -> None:
    """Put the answer in words on a panel that has no living cell to show."""
    axes.text(0.5, 0.5, NONE_SURVIVES, transform=axes.transAxes, ha="center", va="center", fontsize="small")
    axes.set(xticks=[], yticks=[])


def mark_changes(axes: Axes, model: Model, days: float) -> None:
    """Draw a line across an axis of time on each day that a parameter changes, labelled for the legend."""
    changes = {day: changed for day, changed in changes_by_day(model).items() if 0 < day < days}
    for index, (day, changed) in enumerate(changes.items()):
        if len(changes) > MAX_LABELLED_CHANGES:
            label = None if index else "a timed change"
        else:
            news = [_change_in_words(key, value) for key, value in changed.items()]
            label = textwrap.fill(f"day {day:g}: {', '.join(news)}", MAX_AXIS_LINE)
        axes.axvline(day, color=CHANGE_COLOUR, ls="-.", lw=1, label=label)


def _change_in_words(key: str, value: float | None) -> str:
    label = parameter(key).label
    return f"{label} unset" if value is None else f"{label} to {value:g}"
