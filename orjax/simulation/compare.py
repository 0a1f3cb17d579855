"""Checks the leap engine against the exact one, or against a finer step, on the user's own model."""

import math
from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from orjax.engines import ENGINES, LEAP
from orjax.errors import InputError
from orjax.execution.placement import Cluster, Placement, as_placement
from orjax.execution.progress import Progress
from orjax.io.reports import Report, Reported, with_error
from orjax.model import defaults
from orjax.model.model import Model
from orjax.model.names import model_name
from orjax.results.ages import AgesLike
from orjax.results.layout import model_of
from orjax.results.living import NONE_SURVIVES, living
from orjax.results.plan import Plan, cell_count
from orjax.results.recording import Recording
from orjax.simulation.simulate import simulate
from orjax.statistics.accuracy import FRACTION_TOLERANCE, promised, tolerance
from orjax.statistics.catalogue import catalogue_of
from orjax.wording import argument

# The chance of a wrong "no", over all statistics together, if every one of them stood right at its tolerance.
FALSE_ALARM = 0.01
FINER = 4
# With fewer cells than this behind a statistic, its error is too far from normal to judge by.
MIN_CELLS_TO_JUDGE = 30
# The same holds for diversity, while many alleles have been seen once or never.
MIN_CHOICES_AN_ALLELE = 3


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Reported):
    """What `compare` found. It prints as the table of `orjax compare`.

    Attributes:
        agree: False if a difference passes the accuracy promise by more than sampling error explains.
        conclusive: False when sampling error could hide a breach of the promise.
        statistics: A row for each statistic, with the columns leap, exact, difference, stderr, tolerance and fails.
            With `finer`, the second is called finer.
        t1_distance: The largest gap between the engines' distribution functions of T1 (Kolmogorov and Smirnov's). It
            does not enter the verdict.
        advice: The verdict in words, with what to try next.
        leap: The leap engine's result.
        exact: The exact engine's result or, with `finer`, that of the finer step.

    Example:
        >>> list(compare(cells=4, days=1).statistics)
        ['leap', 'exact', 'difference', 'stderr', 'tolerance', 'fails']
    """

    agree: bool
    conclusive: bool
    statistics: pd.DataFrame
    t1_distance: float
    advice: str
    leap: xr.Dataset
    exact: xr.Dataset

    @property
    def reference(self) -> str:
        """What the leap engine was held to: "exact" or "finer"."""
        return str(self.statistics.columns[1])

    def _report(self) -> Report:
        each = "at each step" if self.reference == "finer" else "in each engine"
        report = Report(
            f"{self.leap.sizes['cell']:,} cells {each}, {self.leap.attrs['days']:g} days",
            f"Model: {model_name(model_of(self.leap))}",
        )
        rows = [
            (
                row.Index,
                f"{row.leap:.4g}",
                f"{getattr(row, self.reference):.4g}",
                with_error(row.difference, row.stderr, "+"),
                f"{row.tolerance:.2g}",
                "too large" if row.fails else "",
            )
            for row in self.statistics.itertuples()
        ]
        report.table(("statistic", "leap", self.reference, "difference ± s.e.", "promise", ""), rows)
        report.line()
        report.line(f"Distance between the distributions of T1 (Kolmogorov-Smirnov): {self.t1_distance:.3f}")
        report.line(self.advice)
        return report


def compare(
    model: Model | str = defaults.PRESET,
    *,
    cells: int = defaults.CELLS,
    days: float = defaults.DAYS,
    seed: int = defaults.SEED,
    step: float | None = None,
    ages: AgesLike = None,
    device: str = defaults.DEVICE,
    client: Cluster = None,
    placement: Placement | None = None,
    progress: Progress = False,
    finer: bool = False,
    retention: bool = False,
) -> Comparison:
    """Run both engines, and say whether they differ by more than the accuracy promise and sampling error allow.

    Args:
        model: A Model, or the name of a preset.
        cells: How many cells each engine simulates.
        days: How long the cells live.
        seed: The seed of the random numbers.
        step: The leap engine's step, or None for the default.
        ages: The cells' ages, as for `simulate`.
        device: Where the leap engine runs: "auto", "cpu" or "gpu".
        client: A Dask client, or a scheduler's address.
        placement: Where to run, in place of `device` and `client`.
        progress: True for a bar on a terminal, or a function of the cells done and their total.
        finer: Whether to hold the leap engine to itself, at a quarter of the step, in place of the exact engine. That
            is far faster, and runs on the same device.
        retention: Whether to also compare the fraction of alleles that never reach the opposite state.

    Returns:
        The verdict, with each statistic in its own unit, and both results.

    Example:
        >>> found = compare("g9a-ko", cells=8, days=2)
        >>> found.agree, found.conclusive
        (True, False)
    """
    placement = as_placement(placement, device, client)
    plans = [Plan.checked(model, days, seed, engine, step, ages=ages) for engine in ([LEAP.name] if finer else ENGINES)]
    if finer and plans[0].step / FINER < defaults.FINEST_STEP:
        raise InputError(f"A quarter of this step is below the limit of {defaults.FINEST_STEP:g}. Give a longer step.")
    shared: dict[str, Any] = {
        "cells": cell_count(cells),
        "days": days,
        "record": Recording(retention=retention),
        "ages": plans[0].ages,
        "progress": progress,
    }
    leap = simulate(model, seed=seed, step=step, placement=placement, **shared)
    if finer:
        # Under one seed, the two runs would share random numbers, and their errors would not be independent.
        other_seed = plans[0].seed ^ 2**62
        return judge(leap, simulate(model, seed=other_seed, step=plans[0].step / FINER, placement=placement, **shared))
    return judge(
        leap, simulate(model, seed=seed, engine="exact", placement=replace(placement, device="auto"), **shared)
    )


def judge(leap: xr.Dataset, exact: xr.Dataset) -> Comparison:
    fast, true = promised(leap), promised(exact)
    table = pd.DataFrame({"leap": fast["value"], "exact": true["value"], "difference": fast["value"] - true["value"]})
    table["stderr"] = np.hypot(fast["stderr"], true["stderr"])
    table["tolerance"] = [tolerance(str(name), value, model_of(leap)) for name, value in table["exact"].items()]
    cells = min(each.sizes["cell"] for each in (leap, exact))
    survivors = [living(each) for each in (leap, exact)]
    with_t1 = min(int(each["t1"].count()) for each in survivors)
    behind = np.where(table.index == "surviving", cells, min(each.sizes["cell"] for each in survivors))
    enough = np.where(table.index.str.startswith("t1"), with_t1, behind) >= MIN_CELLS_TO_JUDGE
    alleles = sum(zone.alleles for zone in model_of(leap).zones)
    choices = min(int(each["expressed_functional"].sum()) for each in survivors)
    enough &= (table.index != "effective_alleles") | (choices >= MIN_CHOICES_AN_ALLELE * alleles)
    critical = NormalDist().inv_cdf(1 - FALSE_ALARM / len(table))
    table["fails"] = enough & (table["difference"].abs() - table["tolerance"] > critical * table["stderr"])

    agree = not table["fails"].any()
    # Conclusive once a fraction that is off by twice the promise would more often be caught than not.
    fractions = [name for name, each in catalogue_of(model_of(leap)).items() if each.kind == "fraction"]
    margin = critical * float(table.loc[fractions, "stderr"].max())
    conclusive = not agree or margin <= FRACTION_TOLERANCE
    step = float(leap.attrs["step"])
    is_finer = ENGINES[exact.attrs["engine"]].takes_steps
    sides = "steps" if is_finer else "engines"
    table = table.rename(columns={"exact": "finer"} if is_finer else {})
    if not agree:
        finer = defaults.STEP if step > 2 * defaults.STEP else step / 4
        failed = ", ".join(table.index[table["fails"]])
        advice = f"At step {step:g} the {sides} disagree on {failed}. Try {argument('step', finer)}."
    elif conclusive:
        advice = f"The {sides} agree: at step {step:g}, no difference exceeds the accuracy promise."
    else:
        wanted = math.ceil(cells * (margin / FRACTION_TOLERANCE) ** 2 / 1000) * 1000
        seen = (
            f"only a fraction off by over {FRACTION_TOLERANCE + margin:.3f} would show"
            if enough.any()
            else "nothing would show"
        )
        advice = (
            f"No disagreement was found, but there are too few cells to tell whether the promise holds: {seen}. "
            f"About {wanted:,} cells would tell."
        )
    if not any(each.sizes["cell"] for each in survivors):
        conclusive, advice = False, f"{NONE_SURVIVES} So there is nothing to compare. Run fewer days."
    return Comparison(
        agree, conclusive, table, _largest_gap(*(each["t1"].values for each in survivors)), advice, leap, exact
    )


def _largest_gap(first: NDArray[np.floating], second: NDArray[np.floating]) -> float:
    first, second = (np.sort(times[~np.isnan(times)]) for times in (first, second))
    if not len(first) or not len(second):
        return math.nan
    points = np.concatenate([first, second])
    below = [np.searchsorted(times, points, side="right") / len(times) for times in (first, second)]
    return float(np.abs(below[0] - below[1]).max())
