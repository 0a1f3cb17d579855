"""Holds `leap` to `exact` on models drawn at random. Exits 1 if one breaks the promise beyond chance.

The exact results are kept in `tests/data/audit.csv`. A model that is not there is held to a quarter of the step. With
`--out`, the results are kept, and the same command resumes.
"""

import argparse
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import orjax
from benchmarks.cases import AUDIT, Case, Experiment, differences, read_cases, write_case
from benchmarks.common import header, row
from benchmarks.random_models import RULES, command_line
from orjax.model import defaults
from orjax.simulation.compare import FINER, MIN_CELLS_TO_JUDGE
from orjax.statistics.accuracy import promised
from orjax.statistics.catalogue import FRACTIONS

# Over some 1,000 statistics that all stood at their limit, chance would pass this about once in a hundred audits.
CRITICAL_Z = 4.3
REFERENCE_SEED = 1
EXACT_CELLS = 40_000
KINDS = {
    "fractions": (*FRACTIONS, "retention"),
    "`mean_active`": ("mean_active",),
    "T1": ("t1_mean", "t1_median"),
    "switches": ("mean_switches", "switches_pseudogene", "switches_outcompeted", "switches_silenced"),
}
AVERAGED_FRACTIONS = ("none_active", "single_active", "multi_active", "monoallelic", "retention")
AVERAGED_MEANS = ("mean_active", "t1_mean", "mean_switches")


def name_of(number: int) -> str:
    return f"r{number:03}"


def renew(number: int, cells: int) -> None:
    options = command_line(number)
    found = promised(Experiment.of(options).run(cells, "exact", seed=REFERENCE_SEED))
    write_case(AUDIT, name_of(number), options, cells, found)


def finer_case(number: int, cells: int) -> Case:
    experiment = Experiment.of(command_line(number))
    return Case(experiment, cells, promised(experiment.run(cells, step=defaults.STEP / FINER, seed=REFERENCE_SEED)))


def against(case: Case, cells: int, seed: int = 0, step: float | None = None) -> pd.DataFrame:
    """The differences in all that the promise names, and whether the run warned."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = case.experiment.run(cells, seed=seed, step=step)
    found = promised(result)
    # A few cells may show no rare event at all, and so no spread. The reference's spread is what they should have.
    least_stderr = case.statistics["stderr"] * (case.cells / cells) ** 0.5
    table = differences(found.assign(stderr=np.fmax(found["stderr"], least_stderr)), case.statistics)
    table = table[table.index.isin([name for names in KINDS.values() for name in names])]
    if result["t1"].count() < MIN_CELLS_TO_JUDGE:
        table = table.drop(index=list(KINDS["T1"]))
    warned = any("too coarse" in str(each.message) for each in caught)
    described = {"rule": case.experiment.model["enhancers.rule"], "cells": cells, "warned": warned}
    return table.rename_axis("statistic").reset_index().assign(reference_cells=case.cells, **described)


def report_kinds(table: pd.DataFrame) -> None:
    header("rule", "statistics", "models", "median error ÷ promise", "scatter ÷ error", "largest excess, in errors")
    for rule in RULES:
        for kind, names in KINDS.items():
            rows = table[(table["rule"] == rule) & table["statistic"].isin(names)]
            power = (rows["stderr"] / rows["tolerance"]).median()
            scatter = (rows["z"] ** 2).mean() ** 0.5
            worst = rows["z_beyond_promise"].max()
            row(f"`{rule}`", kind, rows["case"].nunique(), f"{power:.1f}", f"{scatter:.2f}", f"{worst:+.1f}")


def report_mean_bias(table: pd.DataFrame) -> None:
    """Every model counts alike, but for those in which a mean is too small to be known within a tenth."""
    header("statistic", "models", "mean bias")
    for name in (*AVERAGED_FRACTIONS, *AVERAGED_MEANS):
        rows = table[table["statistic"] == name]
        if name in AVERAGED_MEANS:
            rows = rows[rows["stderr"] < rows["truth"] / 10]
        unit = rows["truth"] if name in AVERAGED_MEANS else 1
        bias = (rows["difference"] / unit).mean()
        error = np.linalg.norm(rows["stderr"] / unit) / max(len(rows), 1)
        found = f"{100 * bias:+.2f} ± {100 * error:.2f}%" if name in AVERAGED_MEANS else f"{bias:+.4f} ± {error:.4f}"
        row(f"`{name}`", len(rows), found)


def report_hardest(table: pd.DataFrame, count: int) -> None:
    header("model", "cells", "in the reference", "statistic", "reference", "difference", "promise", "excess, in errors")
    worst_rows = table.loc[table.groupby("case")["z_beyond_promise"].idxmax()]
    for line in worst_rows.nlargest(count, "z_beyond_promise").itertuples():
        counts = f"{line.cells:,}", f"{line.reference_cells:,}"
        found = f"{line.truth:.3g}", f"{line.difference:+.4f} ± {line.stderr:.4f}", f"{line.tolerance:.2g}"
        row(line.case, *counts, f"`{line.statistic}`", *found, f"{line.z_beyond_promise:+.1f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("numbers", nargs="*", type=int, help="the models; by default, those of the table")
    parser.add_argument(
        "--cells", type=int, default=EXACT_CELLS, help="for each model, or twice its exact cells if less"
    )
    parser.add_argument("--seed", type=int, default=0, help="that of leap")
    parser.add_argument("--renew", action="store_true", help="put the models' exact results into the table first")
    parser.add_argument("--hardest", type=int, default=8, help="how many models to list")
    parser.add_argument("--out", type=Path, help="a folder for the results")
    arguments = parser.parse_args()
    orjax.cache_compilations()
    warnings.simplefilter("ignore", orjax.OrjaxWarning)  # a random model has keys that do nothing
    start = time.process_time()
    tables = []
    for number in arguments.numbers or [int(name[1:]) for name in read_cases(AUDIT)]:
        kept = arguments.out and arguments.out / f"{name_of(number)}.csv"
        if kept and kept.exists():
            tables.append(pd.read_csv(kept))
            continue
        if arguments.renew:
            renew(number, arguments.cells)
        case = read_cases(AUDIT).get(name_of(number)) or finer_case(number, arguments.cells)
        tables.append(against(case, min(arguments.cells, 2 * case.cells), arguments.seed).assign(case=name_of(number)))
        if kept:
            kept.parent.mkdir(parents=True, exist_ok=True)
            tables[-1].to_csv(kept, index=False)
    table = pd.concat(tables, ignore_index=True).query("stderr > 0")
    report_kinds(table)
    report_mean_bias(table)
    report_hardest(table, arguments.hardest)
    warned = ", ".join(table.loc[table["warned"], "case"].unique()) or "none"
    minutes = (time.process_time() - start) / 60
    print(f"\n{table['case'].nunique()} models, in {minutes:.0f} minutes of a core. Warned: {warned}.")
    if failed := list(table.loc[table["z_beyond_promise"] > CRITICAL_Z, "case"].unique()):
        sys.exit(f"Failed: {', '.join(failed)}")


if __name__ == "__main__":
    main()
