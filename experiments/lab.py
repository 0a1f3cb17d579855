"""What the experiments share: sample sizes, runs that several of them use, and the files that they write."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

import orjax
from experiments.claims import Measured

QUICK_SHARE = 0.03
SNAPSHOT_DAY = 8
# The paper's Figs. 2, 3 and S1 to S4 have no enhancers.
NO_ENHANCERS = orjax.Model({"enhancers.rule": "none"})
# Without feedback a cell's 100 alleles are independent, so 10 cells are the paper's 1,000 alleles.
CONSTANT_LSD1 = NO_ENHANCERS.replace({"feedback.kind": "none"})
G9A_SERIES = ("wild-type", "g9a-ko", "g9a-glp-dko")


@dataclass
class Lab:
    folder: Path
    quick: bool
    engine: str
    _runs: dict[tuple[orjax.Model, float], xr.Dataset] = field(default_factory=dict)

    def cells(self, in_the_paper: int, fewest: int = 2) -> int:
        return max(fewest, round(QUICK_SHARE * in_the_paper)) if self.quick else in_the_paper

    def run(self, model: orjax.Model | str, days: float = 100) -> xr.Dataset:
        """The paper's 1,000 cells, with a snapshot on day 8."""
        model = orjax.preset(model) if isinstance(model, str) else model
        if (model, days) not in self._runs:
            record = orjax.Recording(snapshots=[SNAPSHOT_DAY])
            self._runs[model, days] = orjax.simulate(
                model, cells=self.cells(1000), days=days, record=record, engine=self.engine, progress=True
            )
        return self._runs[model, days]

    def trace(self, model: orjax.Model | str, cells: Iterable[int], days: float = 100, **recording: Any) -> xr.Dataset:
        """Cells of `run` replayed in detail."""
        numbers = list(cells)
        record = orjax.Recording(trace=numbers, **recording)
        return orjax.simulate(model, cells=numbers[:1], days=days, record=record, engine=self.engine)

    def sweep(
        self, model: orjax.Model | str, vary: Mapping[str, Iterable[Any]], cells: int = 1000, **rest: Any
    ) -> xr.Dataset:
        return orjax.sweep(model, vary, cells=self.cells(cells), engine=self.engine, progress=True, **rest)

    def save(self, name: str, page: Figure, titles: Iterable[str], **tables: pd.DataFrame) -> None:
        """Write NAME.png with a title on each panel, and NAME.csv with each table under its name in `panel`."""
        for axes, title in zip(page.axes, titles, strict=False):
            axes.set_title(title, loc="left", fontsize="medium")
        orjax.plots.save(page, self.folder / f"{name}.png", dpi=80)
        numbers = pd.concat(tables, names=["panel"]).reset_index(level=0)
        numbers.to_csv(self.folder / f"{name}.csv", index=False, float_format="%.6g")


def summaries(results: Mapping[str, xr.Dataset]) -> pd.DataFrame:
    return pd.concat(
        {name: orjax.summarize(result) for name, result in results.items()}, names=["condition"]
    ).reset_index()


def grid_table(grid: xr.Dataset, *statistics: str) -> pd.DataFrame:
    return grid[[column for name in statistics for column in (name, f"{name}_stderr")]].to_dataframe().reset_index()


def first_cell(chosen: xr.DataArray) -> int:
    """The first cell for which `chosen` is true, or cell 0 if a quick run has none."""
    return int(np.argmax(chosen.values))


def bars(axes: Any, groups: Iterable[str], series: Mapping[str, list[Measured]], label: str) -> pd.DataFrame:
    """Grouped bars with errors, and their numbers."""
    names, width = list(groups), 0.8 / len(series)
    for index, (name, found) in enumerate(series.items()):
        places = np.arange(len(names)) + (index - (len(series) - 1) / 2) * width
        axes.bar(places, [each.value for each in found], width, yerr=[each.stderr for each in found], label=name)
    axes.set_xticks(range(len(names)), names)
    axes.set_ylabel(label)
    if len(series) > 1:
        orjax.plots.legend_above(axes, len(series), room=0.15)
    rows = [
        (group, name, each.value, each.stderr)
        for name, found in series.items()
        for group, each in zip(names, found, strict=True)
    ]
    return pd.DataFrame(rows, columns=["condition", "statistic", "value", "stderr"])


def mark_distribution(axes: Any, results: Mapping[str, xr.Dataset]) -> pd.DataFrame:
    """How the active marks are spread over the alleles on day 8."""
    tables = {}
    for name, result in results.items():
        shares = result["snapshot_alleles"].isel(snapshot=0) / orjax.model_of(result)["zone.alleles"]
        tables[name] = pd.DataFrame(
            {
                "active_share": shares["active_share"],
                "value": shares.mean("cell"),
                "stderr": shares.std("cell") / result.sizes["cell"] ** 0.5,
            }
        )
        axes.errorbar(*tables[name][tables[name]["value"] > 0].values.T, label=name)
    axes.set(xlabel="Fraction of active marks, day 8", ylabel="Fraction of alleles", yscale="log")
    axes.legend(frameon=False, fontsize="small", loc="upper right")
    return pd.concat(tables, names=["condition"]).reset_index(level=0)


def example_alleles(axes: Any, lab: Lab, model: orjax.Model, key: str, values: Iterable[float]) -> None:
    """The first allele of the first cell, at each value of `key`."""
    for order, value in enumerate(values):
        trace = lab.trace(model.replace({key: value}), [0], every=0.5)
        shares = trace["trace_active_marks"][0, :, 0] / model["chromatin.nucleosomes"]
        axes.plot(trace["day"], shares, lw=0.9, label=f"{value:g}", zorder=10 - order)
    axes.set(xlabel="Time (days)", ylabel="Fraction of active marks", ylim=(-0.02, 1.02))
    orjax.plots.legend_above(axes, 4, key)
