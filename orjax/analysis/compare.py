"""Checks the leap engine against the exact one, on the user's own model."""

import math
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from orjax.analysis.accuracy import FRACTION_TOLERANCE, tolerance
from orjax.analysis.statistics import FRACTIONS, Estimate
from orjax.engines import DEFAULT_STEP
from orjax.ensemble.plan import Plan, cell_count
from orjax.ensemble.progress import Progress
from orjax.ensemble.simulate import simulate
from orjax.model.model import Model

# The chance of a wrong "no", over all statistics together, if every one of them stood right at its tolerance.
FALSE_ALARM = 0.01
# With fewer cells than this behind a statistic, its error is too far from normal to judge by.
FEWEST_TO_JUDGE = 30


@dataclass(frozen=True, eq=False)
class Comparison:
    """`statistics` has the columns leap, exact, difference, stderr, tolerance and fails.

    `conclusive` is False when sampling error could hide a breach of the promise. `t1_distance` is the largest gap
    between the engines' distribution functions of T1 (Kolmogorov and Smirnov's), and does not enter the verdict.
    """

    agree: bool
    conclusive: bool
    statistics: pd.DataFrame
    t1_distance: float
    advice: str
    leap: xr.Dataset
    exact: xr.Dataset


def compare(
    model: Model | str = "wild-type",
    *,
    cells: int = 1000,
    days: float = 100,
    seed: int = 0,
    step: float | None = None,
    device: str = "auto",
    client: Any = None,
    progress: Progress = False,
) -> Comparison:
    """Run both engines, and say whether they differ by more than the accuracy promise and sampling error allow."""
    for engine in ("leap", "exact"):
        Plan.checked(model, days, seed, engine, step)
    shared: dict[str, Any] = {
        "cells": cell_count(cells),
        "days": days,
        "seed": seed,
        "client": client,
        "progress": progress,
    }
    return judge(simulate(model, step=step, device=device, **shared), simulate(model, engine="exact", **shared))


def judge(leap: xr.Dataset, exact: xr.Dataset) -> Comparison:
    estimates = Estimate(leap), Estimate(exact)
    fast, true = (estimate.table() for estimate in estimates)
    table = pd.DataFrame({"leap": fast["value"], "exact": true["value"], "difference": fast["value"] - true["value"]})
    table["stderr"] = np.hypot(fast["stderr"], true["stderr"])
    table["tolerance"] = [tolerance(str(name), value) for name, value in table["exact"].items()]
    cells, with_t1 = min(each.cells for each in estimates), min(each.cells_with_t1 for each in estimates)
    enough = np.where(table.index.str.startswith("t1"), with_t1, cells) >= FEWEST_TO_JUDGE
    critical = NormalDist().inv_cdf(1 - FALSE_ALARM / len(table))
    table["fails"] = enough & (table["difference"].abs() - table["tolerance"] > critical * table["stderr"])

    agree = not table["fails"].any()
    # Conclusive once a fraction that is off by twice the promise would more often be caught than not.
    margin = critical * float(table.loc[list(FRACTIONS), "stderr"].max())
    conclusive = not agree or margin <= FRACTION_TOLERANCE
    step = float(leap.attrs["step"])
    if not agree:
        finer = DEFAULT_STEP if step > 2 * DEFAULT_STEP else step / 4
        advice = (
            f"At step {step:g} the engines disagree on {', '.join(table.index[table['fails']])}. Try --step {finer:g}."
        )
    elif conclusive:
        advice = f"The engines agree: at step {step:g}, no difference exceeds the accuracy promise."
    else:
        wanted = math.ceil(cells * (margin / FRACTION_TOLERANCE) ** 2 / 1000) * 1000
        seen = (
            f"only a fraction off by over {FRACTION_TOLERANCE + margin:.2f} would show"
            if enough.any()
            else "nothing would show"
        )
        advice = (
            f"No disagreement was found, but there are too few cells to tell whether the promise holds: {seen}. "
            f"About {wanted:,} cells would tell."
        )
    return Comparison(
        agree, conclusive, table, _largest_gap(leap["t1"].values, exact["t1"].values), advice, leap, exact
    )


def _largest_gap(first: Any, second: Any) -> float:
    first, second = (np.sort(times[~np.isnan(times)]) for times in (first, second))
    if not len(first) or not len(second):
        return math.nan
    points = np.concatenate([first, second])
    below = [np.searchsorted(times, points, side="right") / len(times) for times in (first, second)]
    return float(np.abs(below[0] - below[1]).max())
