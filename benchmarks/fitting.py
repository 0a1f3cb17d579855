"""Fits recover hidden truths that are drawn at random, from targets that the exact engine made.

Truth number n is always the same, and the truths take the two methods and the two efforts in turn. Each result is a
line of `--out`, from which a later run goes on. Exits 1 unless the fits keep the promises in the manual.
"""

import argparse
import json
import math
import sys
import time
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

import orjax
from benchmarks.common import hardware, header, row
from benchmarks.release import Worker, the_release
from orjax.calibration.problem.space import axis_for

RELEASE = "dc94285"
DAYS = 10
TARGET_CELLS = 2000
# The cells on which an answer of "Reached" is run again. Its miss counts if it is too large by two of their errors.
RERUN_CELLS = 10_000
MODELS: dict[str, dict[str, Any]] = {
    "short": {"zone.alleles": 12, "zone.pseudogenes": 3, "chromatin.nucleosomes": 9, "chromatin.cooperativity": 1.1},
    "full": {"zone.alleles": 30, "zone.pseudogenes": 9},
}
# Each key's chance of being free is in proportion to its number. Those of the enhancers need the rule "dynamic".
KEYS = {
    "lsd1.level": 6,
    "lsd1.decay_rate": 1,
    "lsd1.adcy3_decay_rate": 1,
    "feedback.adcy3_synthesis_rate": 1,
    "feedback.half_saturation": 1,
    "enhancers.interaction": 4,
    "enhancers.jump_rate": 1,
    "enhancers.affinity_spread": 1,
}
STATISTICS = (
    *("t1_mean", "t1_median", "none_active", "single_active", "mean_active", "single_functional"),
    *("single_expressed", "monoallelic", "mean_switches"),
)
# A truth in which fewer cells choose is drawn again, as nobody would fit such an experiment.
MIN_CHOSEN = 0.3
# Where LSD1's level is not free, it is this. At the wild type's, too few cells choose, whatever else is drawn.
FIXED_LEVEL = 1.25
WAYS = (("gradient", 400), ("cma", 1000), ("gradient", 1000), ("cma", 400))

Record = dict[str, Any]


def hidden_problem(number: int, size: str) -> Record:
    """A truth anywhere within the default bounds, with at least as many targets as keys."""
    random = np.random.default_rng([22, number])
    chances = np.array(list(KEYS.values())) / sum(KEYS.values())
    keys = random.choice(list(KEYS), 1 + number // len(WAYS) % 4, replace=False, p=chances).tolist()
    dynamic = any(key.startswith("enhancers") for key in keys)
    changes = MODELS[size] | {"enhancers.rule": "dynamic" if dynamic else str(random.choice(["none", "rank"]))}
    if "lsd1.level" not in keys:
        changes["lsd1.level"] = FIXED_LEVEL
    while True:
        axes = map(axis_for, keys)
        truth = {a.key: float(a.value(random.uniform(a.coordinate(a.low), a.coordinate(a.high)))) for a in axes}
        model = orjax.Model(changes | truth)
        if (orjax.simulate(model, cells=50, days=DAYS, engine="exact")["active"] > 0).mean() >= MIN_CHOSEN:
            break
    summary = orjax.summarize(orjax.simulate(model, cells=TARGET_CELLS, days=DAYS, engine="exact", seed=1000 + number))
    varying = [name for name in STATISTICS if summary.at[name, "stderr"] > 0]
    names = random.choice(varying, len(keys) + random.integers(3), replace=False).tolist()
    return {"changes": changes, "truth": truth, "targets": {name: summary.loc[name].tolist() for name in names}}


def fitted(number: int, size: str, release: Worker | None) -> Record:
    problem = hidden_problem(number, size)
    method, cells = WAYS[number % len(WAYS)]
    settings = {"free": list(problem["truth"]), "targets": problem["targets"], "method": method, "cells": cells}
    settings |= {"days": DAYS, "seed": number}
    model = orjax.Model(problem["changes"])
    orjax.simulate(model, cells=cells, days=0.01)  # compiles
    start = time.process_time()
    found = orjax.fit(model, **settings)
    record = problem | {"number": number, "model": size, "method": method, "cells": cells}
    record |= {"seconds": time.process_time() - start, "cells_used": found.cells_used, "notes": found.notes}
    record |= {"reached": found.reached, "undecided": found.undecided, "too_far": False}
    record |= {"solutions": [found.fitted, *found.alternatives], "stderrs": [found.stderr, *found.alternative_stderr]}
    if found.reached:
        again = orjax.summarize(orjax.simulate(found.model, cells=RERUN_CELLS, days=DAYS, seed=2000 + number))
        targets = found.targets.droplevel("condition")
        excess = (again["value"] - targets["target"]).abs() - targets["allowance"] - 2 * again["stderr"]
        record["too_far"] = bool((excess > 0).any())
    if release and len(problem["truth"]) == 2 and cells == 1000:
        record["release"] = release.call("fit_cost", changes=problem["changes"], **settings)
    return record


def errors_off(record: Record) -> list[float]:
    """How many of its stated errors the nearest solution is from the truth, in each key that it pins down."""
    solutions = [
        [(solution[key] - value) / stderr[key] for key, value in record["truth"].items() if math.isfinite(stderr[key])]
        for solution, stderr in zip(record["solutions"], record["stderrs"], strict=True)
    ]
    # A solution that pins nothing down cannot be wrong, so it stands only if no other is near.
    return min(solutions, key=lambda each: max(map(abs, each), default=3))


def report(records: list[Record]) -> bool:
    """Print the table, and say whether the promises hold."""
    print(hardware())
    header(
        *("fits", "count", "within 3 errors", "reached; undecided", "reached, but too far"),
        *("keys pinned down", "rms miss ÷ s.e.", "median cells"),
    )
    groups = {f"`{way[0]}`, {way[1]:,}": [r for r in records if (r["method"], r["cells"]) == way] for way in WAYS}
    groups |= {f"free keys: {count}": [r for r in records if len(r["truth"]) == count] for count in range(1, 5)}
    for name, own in (groups | {"all": records}).items():
        if not own:
            continue
        offs = [errors_off(record) for record in own]
        near = sum(all(abs(off) <= 3 for off in each) for each in offs)
        pinned = np.concatenate(offs)
        rms = np.sqrt(np.mean(pinned**2)) if len(pinned) else math.nan
        reached, undecided, too_far = (sum(r[field] for r in own) for field in ("reached", "undecided", "too_far"))
        keys = f"{len(pinned)} of {sum(len(r['truth']) for r in own)}"
        cells = f"{np.median([r['cells_used'] for r in own]):,.0f}"
        row(name, len(own), near, f"{reached}; {undecided}", too_far, keys, f"{rms:.2f}", cells)
    holds = near >= 0.95 * len(records) and not too_far and 1 / 1.5 <= rms <= 1.5
    if timed := [r for r in records if "release" in r]:
        seconds, used = (np.median([r[cost] / r["release"][cost] for r in timed]) for cost in ("seconds", "cells_used"))
        print(f"\nMedian of {len(timed)} fits of two keys, over the release: CPU time {seconds:.2f}, cells {used:.2f}")
        holds &= seconds <= 2
    return bool(holds)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--truths", type=int, default=64)
    parser.add_argument("--first", type=int, default=0, help="the number of the first truth")
    parser.add_argument("--model", choices=MODELS, default="full", help="'short' has few, short alleles, and is quick")
    parser.add_argument("--out", type=Path, default=Path("fitting.jsonl"))
    parser.add_argument("--no-release", action="store_true", help="leave out the comparison of time")
    arguments = parser.parse_args()
    orjax.cache_compilations()
    lines = arguments.out.read_text().splitlines() if arguments.out.exists() else []
    records = [record for record in map(json.loads, lines) if record["model"] == arguments.model]
    numbers = set(range(arguments.first, arguments.first + arguments.truths)) - {each["number"] for each in records}
    with ExitStack() as stack:
        release = None if arguments.no_release else stack.enter_context(the_release(RELEASE))
        for number in sorted(numbers):
            records.append(fitted(number, arguments.model, release))
            with arguments.out.open("a") as file:
                print(json.dumps(records[-1]), file=file)
            print(f"Truth {number} is done.", file=sys.stderr)
    sys.exit(0 if report(records) else 1)


if __name__ == "__main__":
    main()
