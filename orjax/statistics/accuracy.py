"""The accuracy that the leap engine promises, and when its step is what limits a result."""

import math

import pandas as pd
import xarray as xr

from orjax.engines import METHOD_VERSIONS
from orjax.model import defaults
from orjax.model.constants import SWITCH_KINDS
from orjax.model.model import Model
from orjax.results.living import living
from orjax.statistics.catalogue import measured_statistic
from orjax.statistics.summary import Estimate
from orjax.wording import argument, call

FRACTION_TOLERANCE = 0.005
MEAN_TOLERANCE = 0.01
T1_TOLERANCE_DAYS = 0.05
SWITCH_TOLERANCE = 0.01
# For switches, and for what the promise does not name.
LOOSE_TOLERANCE = 0.05
_HELD_TO_A_PERCENT = ("mean_active", "mean_expressed", "t1_mean", "t1_median")

# How far the default step may bias the worst fraction of the wild type (docs/accuracy.md). It goes as the step's
# square, and faster at coarse steps.
WILD_TYPE_BIAS = 0.002
# That of the first method, which stores of release 0.1 hold, per unit of step.
FIRST_METHOD_BIAS_A_STEP = 0.025
# A run warns if more than this share of its cells had a step that was too long for what happened in it.
MAX_COARSE_SHARE = 0.1


def tolerance(statistic: str, exact: float, model: Model | None = None) -> float:
    """How far the leap engine may lie from the `exact` value of a statistic, beyond sampling error.

    Only the `model` tells which of the means of its own equations are fractions.
    """
    if statistic == "mean_switches" or statistic.startswith("switches"):
        return max(LOOSE_TOLERANCE * abs(exact), SWITCH_TOLERANCE)
    if measured_statistic(statistic, model).is_share:
        return FRACTION_TOLERANCE
    relative = MEAN_TOLERANCE if statistic in _HELD_TO_A_PERCENT else LOOSE_TOLERANCE
    return max(relative * abs(exact), T1_TOLERANCE_DAYS if statistic.startswith("t1") else 0)


def promised(result: xr.Dataset) -> pd.DataFrame:
    """All that the promise covers, with standard errors: the statistics, and the switches of each kind."""
    table = Estimate(result).table()
    for name in (f"switches_{kind}" for kind in SWITCH_KINDS):
        counts = living(result)[name].values
        table.loc[name] = [counts.mean(), counts.std() / math.sqrt(len(counts))] if len(counts) else math.nan
    return table


def coarseness_advice(coarse: int, cells: int, step: float) -> str | None:
    """A warning, if too many of the `cells` had steps that were too `coarse`."""
    allowed = MAX_COARSE_SHARE * cells
    # A few cells may have more by chance.
    if coarse <= allowed + 4 * math.sqrt(allowed):
        return None
    if step > defaults.COARSEST_STEP:  # which has a warning of its own
        return None
    return (
        f"Step {step:g} may be too coarse for this model: its alleles or its equations often changed faster than the "
        f"steps could follow. Use {argument('step', step / 4)}, and check with {call('compare')}."
    )


def step_advice(cells: int, step: float, method: int = METHOD_VERSIONS["leap"]) -> str | None:
    """A line for the user when the step, not the number of cells, may set the error of a fraction."""
    sampling = 0.5 / cells**0.5
    if method == 1:
        bias = FIRST_METHOD_BIAS_A_STEP * step
        remedy = "These cells come from an older method. A new run has less bias, and is faster."
    else:
        power = 2 if step <= defaults.COARSEST_STEP else 3
        bias = WILD_TYPE_BIAS * (step / defaults.STEP) ** power
        balanced = defaults.STEP * (sampling / WILD_TYPE_BIAS) ** 0.5
        remedy = f"Use {argument('step', math.floor(100 * balanced) / 100)} to match them."
    if bias <= sampling:
        return None
    return (
        f"The step may set the error here: sampling error is at most {sampling:.2g} on a fraction, and step {step:g} "
        f"can bias one by up to about {min(bias, 1):.1g}. {remedy}"
    )
