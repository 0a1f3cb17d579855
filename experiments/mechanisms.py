"""Draw the pictures of docs/mechanisms.md: `python -m experiments.mechanisms --docs docs`."""

import argparse
import shutil
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

import orjax
from experiments.drawing import NEUTRAL, legend, titled_panels
from experiments.lab import Lab, first_cell

EXAMPLES = Path(__file__).parents[1] / "docs" / "examples"
CELLS = 150
DAYS = 10
DAYS_BETWEEN_POINTS = 0.05
MOST_ALLELES_DRAWN = 3
DPI = 80

Measure = Callable[[xr.Dataset], xr.DataArray]


class Picture(NamedTuple):
    """One cell for which `shows_it` holds, with its `courses`; and the mean of `measure` over all cells."""

    title: str
    shows_it: Measure
    courses: Callable[[xr.Dataset], Mapping[str, xr.DataArray]]
    course_label: str
    measure: Measure
    measure_label: str


def is_active(traces: xr.Dataset) -> xr.DataArray:
    model = orjax.model_of(traces)
    return traces["trace_active_marks"] >= model["chromatin.active_threshold"] * model["chromatin.nucleosomes"]


def active(traces: xr.Dataset) -> xr.DataArray:
    return is_active(traces).sum("allele")


def expressed(traces: xr.Dataset) -> xr.DataArray:
    return traces["trace_expressed"].sum("allele")


def ever_expressed(traces: xr.Dataset) -> xr.DataArray:
    return traces["trace_expressed"].any("day").sum("allele")


def of_alleles(name: str) -> Callable[[xr.Dataset], dict[str, xr.DataArray]]:
    """The courses of the alleles in which `name` rose highest."""

    def courses(cell: xr.Dataset) -> dict[str, xr.DataArray]:
        count = np.clip(int(is_active(cell).any("day").sum()), 1, MOST_ALLELES_DRAWN)
        highest = np.argsort(-cell[name].max("day").values.astype(float))[:count]
        return {f"allele {allele}": cell[name].isel(allele=allele) for allele in sorted(highest)}

    return courses


PICTURES = {
    "delay": Picture(
        "a delay in the feedback",
        lambda traces: (ever_expressed(traces) == 1) & (traces["trace_lsd1"].isel(day=-1) < 0.3),
        lambda cell: {"expressed": expressed(cell), "folded": cell["trace_folded"], "LSD1": cell["trace_lsd1"]},
        "Alleles, or level",
        lambda traces: traces["trace_lsd1"],
        "Mean LSD1 level",
    ),
    "lineage": Picture(
        "a lineage mark",
        lambda traces: traces["trace_traced"].isel(day=-1) > 0,
        of_alleles("trace_cre"),
        "Lineage mark",
        lambda traces: traces["trace_traced"] > 0,
        "Fraction traced",
    ),
    "silencing": Picture(
        "silencing by transcripts",
        lambda traces: (ever_expressed(traces) > 1) & (expressed(traces).isel(day=-1) == 1),
        of_alleles("trace_rna"),
        "Transcripts",
        lambda traces: expressed(traces) > 1,
        "Fraction expressing several",
    ),
    "recruitment": Picture(
        "recruitment of a methylase",
        lambda traces: (ever_expressed(traces) == 1) & (is_active(traces).any("day").sum("allele") > 1),
        of_alleles("trace_active_marks"),
        "Active marks",
        lambda traces: expressed(traces) > 0,
        "Fraction expressing any",
    ),
    "repression": Picture(
        "repression by active alleles",
        lambda traces: ever_expressed(traces) > 1,
        lambda cell: {"active": active(cell), "signal": cell["trace_signal"]},
        "Alleles, or level",
        active,
        "Active alleles per cell",
    ),
    "death": Picture(
        "death of cells with several receptors",
        lambda traces: ~traces["trace_alive"].sel(day=DAYS - 2),
        lambda cell: {"expressed": expressed(cell).where(cell["trace_alive"]), "alive": cell["trace_alive"]},
        "Alleles, or 1 while alive",
        lambda traces: expressed(traces) > 1,
        "Fraction expressing several",
    ),
}


def without_equations(model: orjax.Model) -> orjax.Model:
    return orjax.Model({key: value for key, value in model.changes().items() if key in orjax.PARAMETERS})


def draw_means(axes: Any, traces: xr.Dataset, measure: Measure, **style: Any) -> pd.DataFrame:
    """The mean over the living cells, on each day."""
    measured = measure(traces)
    living = measured.where(traces.get("trace_alive", True)).transpose("traced_cell", "day").to_pandas()
    table = pd.DataFrame({"value": living.mean(), "stderr": living.sem()})
    if measured.dtype == bool:
        table["stderr"] = list(map(orjax.fraction_stderr, table["value"], living.count()))
    axes.errorbar(table.index, table["value"], table["stderr"], lw=1.2, **style)
    return table.reset_index().assign(series=style["label"])


def draw(lab: Lab, name: str) -> None:
    picture = PICTURES[name]
    model = orjax.read_model(EXAMPLES / f"{name}.toml")
    cells = range(lab.cells(CELLS))
    traces = lab.trace(model, cells, DAYS, every=1)
    page, (one, many) = titled_panels("One cell", "All living cells" if "alive" in traces else "All cells")

    cell = lab.trace(model, [first_cell(picture.shows_it(traces))], DAYS, every=DAYS_BETWEEN_POINTS)
    courses = picture.courses(cell.isel(traced_cell=0))
    for (label, course), colour in zip(courses.items(), orjax.plots.series_colours(courses), strict=True):
        one.plot(course["day"], course, color=colour, lw=1.2, label=label)
    one.set(xlabel="Time (days)", ylabel=picture.course_label)
    legend(one)

    (colour,) = orjax.plots.series_colours([name])
    tables = [draw_means(many, traces, picture.measure, color=colour, label="with it")]
    if name != "lineage":  # a mark changes nothing, and without it there is nothing to count
        control = lab.trace(without_equations(model), cells, DAYS, every=1)
        tables.append(draw_means(many, control, picture.measure, color=NEUTRAL, label="without it"))
        many.legend(frameon=False, fontsize="small")
    many.set(xlabel="Time (days)", ylabel=picture.measure_label, ylim=(0, None))
    orjax.plots.key_for_errors(many)

    lab.name_page(page, picture.title, f"{len(cells)} cells a condition, {DAYS} days")
    lab.save(name, page, B=pd.concat(tables))


def main(words: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m experiments.mechanisms", description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("results"), help="folder for the figures, numbers and cells")
    destination = parser.add_mutually_exclusive_group()
    destination.add_argument("--quick", action="store_true", help="a few cells, to try the drawing")
    destination.add_argument("--docs", type=Path, help="the manual's folder, in which to renew the pictures")
    arguments = parser.parse_args(words)
    lab = Lab(arguments.out, arguments.quick, "exact", DPI)
    for name in PICTURES:
        draw(lab, name)
        if arguments.docs:
            shutil.copyfile(lab.folder / f"{name}.png", arguments.docs / "figures" / f"mechanism-{name}.png")


if __name__ == "__main__":
    main()
