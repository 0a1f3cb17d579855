"""Both engines against every case of the reference table, which an independent exact simulator made.

Exits 1 if `exact` differs by more than sampling error, or `leap` by more than that and its accuracy promise.
"""

import argparse
import sys

import pandas as pd

import orjax
from benchmarks.common import differences, exact_result, header, reference_cases, row
from orjax.analysis.statistics import FRACTIONS

# Over 108 statistics, chance passes this less than once in a hundred runs.
CRITICAL_Z = 3.9


def relative(table: pd.DataFrame, name: str) -> str:
    line = table.loc[name]
    return f"{100 * line['difference'] / line['truth']:+.1f} ± {100 * line['stderr'] / line['truth']:.1f}%"


def worst_fraction(table: pd.DataFrame) -> str:
    line = table.loc[table.loc[list(FRACTIONS), "difference"].abs().idxmax()]
    return f"{line['difference']:+.3f} ± {line['stderr']:.3f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--exact-share", type=float, default=0.1, help="cells for exact, as a share of the reference's")
    share = parser.parse_args().exact_share
    orjax.cache_compilations()
    failed = []
    header(
        "case",
        "cells",
        "leap: worst fraction",
        "`mean_active`",
        "`t1_mean`",
        "exact: cells",
        "largest z",
        "`mean_switches`: leap / exact",
    )
    for name, case in reference_cases().items():
        cells = round(case.cells * share)
        results = (
            orjax.simulate(case.model, cells=case.cells // 2, days=case.days),
            exact_result(case.model, cells, case.days),
        )
        summaries = [orjax.summarize(result) for result in results]
        leap, exact = (differences(summary, case.statistics) for summary in summaries)
        switches = " / ".join("{:.2f} ± {:.2f}".format(*summary.loc["mean_switches"]) for summary in summaries)
        largest = exact["z"].abs().max()
        gaps = (worst_fraction(leap), relative(leap, "mean_active"), relative(leap, "t1_mean"))
        row(f"`{name}`", f"{case.cells // 2:,}", *gaps, f"{cells:,}", f"{largest:.1f}", switches)
        if max(largest, leap["z_beyond_promise"].max()) > CRITICAL_Z:
            failed.append(name)
    if failed:
        sys.exit(f"Failed: {', '.join(failed)}")


if __name__ == "__main__":
    main()
