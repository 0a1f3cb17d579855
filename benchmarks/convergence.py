"""How the bias of `leap` falls with its step, on a model of each rule from the audit's table.

The bias is that of the mean T1, which the table knows best. All steps of a model share the table's error.
"""

import argparse
import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.optimize import curve_fit

import orjax
from benchmarks.audit import EXACT_CELLS, against, name_of
from benchmarks.cases import AUDIT, read_cases
from benchmarks.common import header, row

# For each rule, a model of the usual 41 nucleosomes whose T1 has a small error.
MODELS = {"none": 18, "rank": 37, "dynamic": 20}
STEPS = (1, 0.6, 0.4, 0.25, 0.125)


def biases(rule: str, steps: Sequence[float], cells: int) -> pd.DataFrame:
    """The relative `bias` at each step, with its `stderr`."""
    case = read_cases(AUDIT)[name_of(MODELS[rule])]
    found = {}
    for seed, step in enumerate(steps):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", orjax.OrjaxWarning)
            t1 = against(case, cells, seed, step).set_index("statistic").loc["t1_mean"]
        found[step] = t1["difference"] / t1["truth"], t1["stderr"] / t1["truth"]
    return pd.DataFrame.from_dict(found, orient="index", columns=["bias", "stderr"])


def order(table: pd.DataFrame) -> tuple[float, float]:
    """The power of the step that fits the biases best, and its standard error."""
    found, covariance = curve_fit(
        lambda step, size, power: size * step**power, table.index, table["bias"], (0.04, 2), table["stderr"], True
    )
    return float(found[1]), float(np.sqrt(covariance[1, 1]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cells", type=int, default=EXACT_CELLS)
    cells = parser.parse_args().cells
    orjax.cache_compilations()
    header("rule", "model", *(f"step {step:g}" for step in STEPS), "order")
    for rule, number in MODELS.items():
        table = biases(rule, STEPS, cells)
        found = [f"{100 * bias:+.2f} ± {100 * stderr:.2f}%" for bias, stderr in table.to_numpy()]
        row(f"`{rule}`", number, *found, "{:.1f} ± {:.1f}".format(*order(table)))


if __name__ == "__main__":
    main()
