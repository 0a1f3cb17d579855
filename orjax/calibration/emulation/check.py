"""Fresh cells from the posterior, set beside the data. The emulator has no say in what they show."""

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import xlogy
from scipy.stats import chi2

from orjax.calibration.emulation.sequencing import expressed_genes
from orjax.calibration.emulation.study import Study
from orjax.calibration.emulation.training import values_within
from orjax.calibration.problem.batches import Batches
from orjax.calibration.problem.space import Floats
from orjax.results.living import is_alive
from orjax.statistics.summary import Estimate, fraction_stderr

# The row that stands for a histogram of which the model leaves no cell.
NO_LIVING_CELLS = "living cells"


class Row(NamedTuple):
    """One number of the data beside that of the fresh cells. `z` is their difference over its standard error."""

    condition: str
    measure: str
    observed: float
    error: float
    value: float
    stderr: float
    z: float


class Misfit(NamedTuple):
    """Rows, and their part in a chi-square."""

    rows: list[Row]
    chi_square: float
    degrees: int


class Check(NamedTuple):
    """`p_value` is the chance of a misfit as large as this, if the model is right."""

    table: pd.DataFrame
    p_value: float


def as_table(rows: list[Row]) -> pd.DataFrame:
    return pd.DataFrame(rows, columns=Row._fields).set_index(["condition", "measure"])


def check_on_fresh_cells(study: Study, batches: Batches, points: Floats, spread: Floats) -> Check:
    """Run a cell at each of the posterior's `points`. `spread` is how far each target varies over the posterior."""
    problem = study.problem
    fresh = batches.checkpoint.remembered(f"fresh:{batches.cells_used}", lambda: _run(study, batches, points))
    batches.count(len(points))
    misfits = []
    for target, own_spread in zip(problem.targets, spread, strict=True):
        table = fresh[target.condition]["statistics"]
        value = table["value"][target.statistic]
        stderr = table["stderr"][target.statistic]
        error = target.uncertainty or 0.0
        z = (
            math.inf
            if math.isnan(value)
            else (value - target.value) / math.hypot(error, np.nan_to_num(stderr), own_spread)
        )
        row = Row(problem.names[target.condition], target.statistic, target.value, error, value, stderr, z)
        misfits.append(Misfit([row], z**2, 1))
    for condition, counts in study.histograms.items():
        misfits.append(histogram_misfit(problem.names[condition], counts, np.array(fresh[condition]["genes"])))
    return Check(as_table([row for misfit in misfits for row in misfit.rows]), chance_of(misfits))


def chance_of(misfits: list[Misfit]) -> float:
    """The chance of so large a misfit in all, or of so large a miss in any one row, whichever is less.

    In the sum alone, many data that are met would hide one that is clearly missed.
    """
    degrees = max(1, sum(misfit.degrees for misfit in misfits))
    in_all = chi2.sf(sum(misfit.chi_square for misfit in misfits), degrees)
    squares = [row.z**2 for misfit in misfits for row in misfit.rows]
    return float(min(in_all, len(squares) * chi2.sf(max(squares), 1)))


def _run(study: Study, batches: Batches, points: Floats) -> list[dict[str, Any]]:
    """For each condition, its statistics and, if it was observed, the cells in each class of detected genes."""
    problem = study.problem
    cells = np.arange(len(points))
    results = batches.run(study.plans_at(cells, points), cells, values_within(problem.axes, points))
    found: list[dict[str, Any]] = [{"statistics": Estimate(result).table().to_dict()} for result in results]
    for condition, counts in study.histograms.items():
        random = np.random.default_rng([problem.plans[0].seed, condition + 1])
        seen = study.sequencing_at(points[is_alive(results[condition])]).sample(
            expressed_genes(results[condition]), random
        )
        found[condition]["genes"] = np.bincount(np.minimum(seen, len(counts) - 1), minlength=len(counts)).tolist()
    return found


def histogram_misfit(name: str, observed: np.ndarray, fresh: np.ndarray) -> Misfit:
    """The G-test of two samples: G = 2 Σ n log(n / expected), where both are expected to have their pooled shares."""
    if not fresh.any():  # no cell survives, so none could have been observed
        return Misfit([Row(name, NO_LIVING_CELLS, 1.0, 0.0, 0.0, 0.0, -math.inf)], math.inf, 1)
    counts = np.array([observed, fresh], dtype=float)
    cells = counts.sum(axis=1)
    pooled = counts.sum(axis=0) / cells.sum()
    expected = np.maximum(np.outer(cells, pooled), 1e-300)
    # Each class's own deviance. The added terms cancel over the classes, and make each one 0 or more.
    deviances = 2 * np.sum(xlogy(counts, counts / expected) - counts + expected, axis=0)
    shares = counts / cells[:, None]
    errors = fraction_stderr(shares, cells[:, None])
    z = np.sign(shares[1] - shares[0]) * np.sqrt(np.maximum(deviances, 0) / np.maximum(1 - pooled, 1e-12))
    rows = [
        Row(
            name,
            _class_name(genes, len(observed)),
            shares[0, genes],
            errors[0, genes],
            shares[1, genes],
            errors[1, genes],
            z[genes],
        )
        for genes in range(len(observed))
    ]
    return Misfit(rows, float(deviances.sum()), int(np.count_nonzero(pooled)) - 1)


def _class_name(genes: int, classes: int) -> str:
    return f"{genes}+ genes" if genes == classes - 1 else f"{genes} gene{'s' * (genes != 1)}"
