"""Whether the intervals of `infer` and its stated errors are right, and what it costs.

`histograms` and `targets` draw hidden truths from the prior, make their data with the exact engine, and count the 90%
intervals that hold the truth. They exit 1 if that share is more than three standard errors from 90%. `seeds` infers
from the same data with ten seeds, and exits 1 unless their scatter is within a factor of 1.5 of the stated errors.
`pyabc` runs ABC-SMC on the first truths of `targets`, with the same simulator, until its posterior is as narrow. All
these keep each finished posterior in `--out`, so the same command resumes.

`time` gives the cost of a posterior of the whole model at the default effort, compilation included: for a key, an age
and the background, beside two keys in release 0.2.
"""

import argparse
import json
import logging
import sys
from collections.abc import Callable
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import platformdirs

import orjax
from benchmarks.common import hardware, header, row
from benchmarks.release import RELEASE_NAME, the_release, this_checkout
from orjax.engines import METHOD_VERSIONS

SMALL = orjax.Model(
    {"zone.alleles": 12, "zone.pseudogenes": 3, "chromatin.nucleosomes": 9, "chromatin.cooperativity": 1.1}
)
DAYS = 3
BOUNDS = {"lsd1.level": (0.8, 1.8), "enzymes.h3k9_methylase": (0.4, 1.0)}
# Each is measured in cells of its own, so their errors are independent.
STATISTICS = ("t1_mean", "mean_active")
MEASURED_CELLS = 100
# So few that the emulator's error is near the data's: intervals that left it out would be too narrow.
CELLS = 400
ROUNDS = 2
ABC_POPULATION = 100
ABC_MOST_CELLS = 1_000_000
# pyABC has reached equal width when the geometric mean of its sds is within this factor of that of `infer`.
EQUAL_WIDTH = 1.1

# A truth for `histograms` has one of these keys free, with the two below it.
ONE_OF = BOUNDS | {"enzymes.h3k4_methylase": (0.8, 1.8)}
AGE_AND_BACKGROUND = {"age": (0.5, 4.0), "background": (0.0, 1.0)}
RELATIVE_AGES = np.linspace(2 / 3, 4 / 3, 61)
OPEN_CLASS = 4
# Two levels of LSD1 give this, so their shares have errors too.
TWO_SOLUTIONS = {"free": {"lsd1.level": (0.15, 1.6)}, "targets": {"single_active": (0.45, 0.02)}, "days": 10}
ERRORS_WITHIN = 1.5

# The wild type gives about these values under the rule `none`. Both keys have their default bounds.
TWO_KEYS = ["lsd1.level", "enzymes.h3k9_methylase"]
TWO_TARGETS = {"single_functional": (0.798, 0.01), "t1_median": (8.5, 0.2)}


def measure(values: dict[str, float], seed: int, engine: str) -> dict[str, tuple[float, float]]:
    """Each statistic with its standard error, as an experiment at these values would give them."""
    model = SMALL.replace(values)
    result = orjax.simulate(model, cells=MEASURED_CELLS * len(STATISTICS), days=DAYS, seed=seed, engine=engine)
    t1 = result["t1"].values[:MEASURED_CELLS]
    samples = {"t1_mean": t1[~np.isnan(t1)], "mean_active": result["active"].values[MEASURED_CELLS:]}
    return {name: (float(own.mean()), float(own.std(ddof=1) / len(own) ** 0.5)) for name, own in samples.items()}


def outcome(found: orjax.Posterior, hidden: dict[str, float]) -> dict[str, Any]:
    """A key's rank is the share of its draws that lie below its true value."""
    return {
        "hidden": hidden,
        "cells": found.cells_used,
        "compatible": found.compatible,
        "emulator error": found.emulator_error,
        "ranks": [float((found.draws[key] < value).mean()) for key, value in hidden.items()],
        "means": found.summary["mean"].tolist(),
        "sds": found.summary["sd"].tolist(),
        "widths": (found.draws.std() / found.prior_draws().std()).tolist(),
    }


def recover_from_targets(number: int) -> dict[str, Any]:
    random = np.random.default_rng([number, 1])  # `infer` takes the plain number as its seed
    hidden = {key: random.uniform(*bounds) for key, bounds in BOUNDS.items()}
    targets = measure(hidden, number, "exact")
    found = orjax.infer(SMALL, BOUNDS, targets, cells=CELLS, rounds=ROUNDS, days=DAYS, seed=number)
    return outcome(found, hidden) | {"targets": targets}


def sequenced(number: int) -> tuple[dict[str, float], dict[str, Any]]:
    """A hidden truth, and the arguments of `infer` for 100 to 1,000 cells that were sequenced at it."""
    random = np.random.default_rng([number, 2])
    key = str(random.choice(list(ONE_OF)))
    free = {key: ONE_OF[key]} | AGE_AND_BACKGROUND
    hidden = {name: random.uniform(*bounds) for name, bounds in free.items()}
    cells = round(10 ** random.uniform(2, 3))
    model = SMALL.replace({"enhancers.rule": "none"})
    ages = hidden["age"] * random.choice(RELATIVE_AGES, cells)
    settings = {"cells": cells, "days": ages.max(), "ages": ages, "seed": 10**6 + number}
    genes = orjax.simulate(model.replace({key: hidden[key]}), engine="exact", **settings)["expressed"].values
    seen = np.minimum(genes + random.poisson(hidden["background"], cells), OPEN_CLASS)
    labels = [*range(OPEN_CLASS), f"{OPEN_CLASS}+"]
    observed = dict(zip(labels, np.bincount(seen, minlength=len(labels)), strict=True))
    return hidden, {"model": model, "free": free, "observed": observed, "ages": RELATIVE_AGES}


def recover_from_histogram(number: int) -> dict[str, Any]:
    hidden, problem = sequenced(number)
    return outcome(orjax.infer(**problem, cells=CELLS, rounds=ROUNDS, seed=number), hidden)


def with_seed(problem: dict[str, Any], seed: int) -> dict[str, Any]:
    """Each figure of a posterior, under its kind and its key, with its stated error."""
    found = orjax.infer(**problem, cells=CELLS, rounds=ROUNDS, seed=seed)
    assert found.stderr is not None
    figures = {"log evidence/": (found.log_evidence, found.log_evidence_stderr)}
    for key, summary in found.summary.iterrows():
        if "targets" in problem and key in found.regions:
            lowest = found.regions[key].iloc[0]
            figures[f"share of a solution/{key}"] = (lowest["share"], lowest["share_stderr"])
        for kind, name in (("mean", "mean"), ("end of an interval", "low"), ("end of an interval", "high")):
            figures[f"{kind}/{key} {name}"] = (summary[name], found.stderr.at[key, name])
    return figures


def recover_by_abc(ours: dict[str, Any]) -> dict[str, Any]:
    """Run pyABC on the same data, until its posterior is as narrow as `ours`."""
    import pyabc

    logging.getLogger("ABC").setLevel(logging.ERROR)
    np.random.seed(0)  # noqa: NPY002 (pyABC draws from the global generator)
    seeds = count(10**6)
    targets = ours["targets"]

    def simulate(values: dict[str, float]) -> dict[str, float]:
        return {name: value for name, (value, _) in measure(dict(values), next(seeds), "leap").items()}

    def distance(found: dict[str, float], observed: dict[str, float]) -> float:
        return float(np.linalg.norm([(found[name] - observed[name]) / error for name, (_, error) in targets.items()]))

    def of_history(history: Any) -> dict[str, Any]:
        draws, weights = history.get_distribution()
        values = draws[list(BOUNDS)].to_numpy()
        sds = np.sqrt(np.diag(np.cov(values.T, aweights=weights)))
        return {
            "cells": int(history.total_nr_simulations) * MEASURED_CELLS * len(STATISTICS),
            "width": float(np.exp(np.mean(np.log(sds / ours["sds"])))),
            "means": (weights @ values).tolist(),
        }

    # Calling `run` once for each generation would not do: its posterior then stops narrowing.
    class UntilAsNarrow(pyabc.ABCSMC):
        def check_terminate(self, t: int, acceptance_rate: float) -> bool:
            now = of_history(self.history)
            print(f"pyABC: {now['cells']:,} cells, {now['width']:.2f} times as wide", file=sys.stderr)
            return now["width"] <= EQUAL_WIDTH or now["cells"] > ABC_MOST_CELLS

    prior = pyabc.Distribution({key: pyabc.RV("uniform", low, high - low) for key, (low, high) in BOUNDS.items()})
    abc = UntilAsNarrow(simulate, prior, distance, ABC_POPULATION, sampler=pyabc.SingleCoreSampler())
    abc.new("sqlite://", {name: value for name, (value, _) in targets.items()})
    return of_history(abc.run())


def kept(path: Path, compute: Callable[[], dict[str, Any]]) -> dict[str, Any]:
    if not path.exists():
        path.write_text(json.dumps(compute()))
    return json.loads(path.read_text())


def report_calibration(runs: list[dict[str, Any]], names: list[str]) -> bool:
    """Whether every key's 90% intervals cover as they should."""
    off_centre = np.abs(np.array([run["ranks"] for run in runs]) - 0.5)
    widths = np.median([run["widths"] for run in runs], axis=0)
    header("free", "90% intervals that hold the truth", "50% intervals", "median sd ÷ the prior's")
    for name, own, width in zip(names, off_centre.T, widths, strict=True):
        row(name, f"{np.sum(own < 0.45)} of {len(runs)}", f"{np.sum(own < 0.25)} of {len(runs)}", f"{width:.2f}")
    print(f"\nMedian emulator error ÷ the data's: {np.median([run['emulator error'] for run in runs]):.2f}.")
    print(f"Wrongly said not to fit: {sum(not run['compatible'] for run in runs)}.")
    return bool(np.all(np.abs(np.mean(off_centre < 0.45, axis=0) - 0.9) <= 3 * (0.9 * 0.1 / len(runs)) ** 0.5))


def report_seeds(folder: Path, truths: int, seeds: int) -> bool:
    """Whether each kind of figure scatters as its errors say. Ten seeds measure a single figure's scatter to 24%."""
    problems = {"two-solutions": {"model": SMALL, **TWO_SOLUTIONS}}
    problems |= {f"histogram-{number}": sequenced(number)[1] for number in range(truths)}
    ratios = []
    for name, problem in problems.items():
        runs = [kept(folder / f"{name}-seed-{seed}.json", partial(with_seed, problem, seed)) for seed in range(seeds)]
        for figure in runs[0]:
            values, errors = np.array([run[figure] for run in runs if figure in run]).T
            ratios.append((figure.partition("/")[0], values.std(ddof=1) / np.sqrt(np.mean(errors**2))))
    header("figure", "how many", "scatter ÷ stated error", "lowest and highest")
    overall = []
    for kind, own in pd.DataFrame(ratios, columns=["kind", "ratio"]).groupby("kind", sort=False)["ratio"]:
        overall.append(np.sqrt(np.mean(own**2)))
        row(kind, len(own), f"{overall[-1]:.2f}", f"{own.min():.2f} to {own.max():.2f}")
    return bool(np.all(np.abs(np.log(overall)) <= np.log(ERRORS_WITHIN)))


def report_pyabc(runs: list[dict[str, Any]], folder: Path) -> None:
    header("truth", "cells of `infer`", "cells of pyABC", "its width ÷ that of `infer`", "gap between means, in sds")
    for number, ours in enumerate(runs):
        theirs = kept(folder / f"pyabc-{number}.json", partial(recover_by_abc, ours))
        gap = np.max(np.abs(np.subtract(ours["means"], theirs["means"])) / ours["sds"])
        row(number + 1, f"{ours['cells']:,}", f"{theirs['cells']:,}", f"{theirs['width']:.2f}", f"{gap:.1f}")


def report_time() -> bool:
    """Whether a key, an age and the background cost no more than two keys did in the release."""
    free = {"lsd1.level": None, "age": (2, 20), "background": None}
    problems: list[tuple[str, Any, dict[str, Any]]] = [
        ("a key, an age and the background", this_checkout, {"free": free, "observed": [150, 400, 280, 120, 40, 10]}),
        (f"two keys, in {RELEASE_NAME}", the_release, {"free": TWO_KEYS, "targets": TWO_TARGETS}),
    ]
    header("free", "cells simulated", "CPU seconds")
    seconds = []
    for name, version, problem in problems:
        with version() as worker:
            cost = worker.call("posterior_cost", changes={"enhancers.rule": "none"}, **problem)
        row(name, f"{cost['cells_used']:,}", f"{cost['seconds']:.0f}")
        seconds.append(cost["seconds"])
    return seconds[0] <= seconds[1]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=("histograms", "targets", "seeds", "pyabc", "time"))
    parser.add_argument("--truths", type=int, help="50 by default, and 1 for seeds and pyabc")
    parser.add_argument("--seeds", type=int, default=10)
    name = f"posteriors-{METHOD_VERSIONS['leap']}"
    parser.add_argument(
        "--out", "--folder", type=Path, default=platformdirs.user_cache_path("orjax") / "benchmarks" / name
    )
    arguments = parser.parse_args()
    part, folder = arguments.part, arguments.out
    print(hardware())
    if part == "time":
        sys.exit(int(not report_time()))
    orjax.cache_compilations()
    folder.mkdir(parents=True, exist_ok=True)
    truths = arguments.truths or (1 if part in ("seeds", "pyabc") else 50)
    if part == "seeds":
        sys.exit(int(not report_seeds(folder, truths, arguments.seeds)))
    if part == "histograms":
        runs = [
            kept(folder / f"histogram-{each}.json", partial(recover_from_histogram, each)) for each in range(truths)
        ]
        sys.exit(int(not report_calibration(runs, ["the key", "`age`", "`background`"])))
    runs = [kept(folder / f"targets-{each}.json", partial(recover_from_targets, each)) for each in range(truths)]
    if part == "targets":
        sys.exit(int(not report_calibration(runs, [f"`{key}`" for key in BOUNDS])))
    report_pyabc(runs, folder)


if __name__ == "__main__":
    main()
