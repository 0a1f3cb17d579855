"""The leap engine's speed on one core, as ratios within one run: to the release, and of `simulator` to `simulate`.

Each figure is the best of a few interleaved rounds, since a shared machine only ever slows a round down.
"""

import argparse
import compileall
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

import orjax
from benchmarks import textbook
from benchmarks.common import confine_to_one_core, hardware, header, row, seconds
from benchmarks.release import RELEASE_NAME, ROOT, Worker, released_folder, the_release, this_checkout

DYNAMIC = {"enhancers.rule": "dynamic"}
SIMULATOR_CELLS = 2000
TEXTBOOK_CELLS = 16
TEXTBOOK_DAYS = 20
TEXTBOOK_HOURS = 0.1


class Case(NamedTuple):
    """Each engine gets cells enough to fill its batch many times over."""

    changes: dict[str, Any]
    cells: int


CASES = {
    "wild type": Case({}, 4000),
    "rule `none`": Case({"enhancers.rule": "none"}, 1500),
    "rule `dynamic`": Case(DYNAMIC, 1000),
    **{f"`{name}`": Case(orjax.preset(name).changes(), 1500) for name in orjax.PRESETS if name != "wild-type"},
    "`adcy3-ko`": Case(orjax.preset("adcy3-ko").changes(), 384),
    "`lsd1-reduced`": Case(orjax.preset("lsd1-reduced").changes(), 768),
    "2,800 alleles": Case({"zone.alleles": 2800, "zone.pseudogenes": 560}, 128),
}


def against_the_release(workers: list[Worker], rounds: int) -> None:
    header("100 days", "ms a cell", f"in {RELEASE_NAME}", "times as fast")
    for worker in workers:
        worker.call("cache_compilations")
    for name, case in CASES.items():
        for worker in workers:
            worker.call("seconds", changes=case.changes, cells=1, days=0.01)
        times = [[worker.call("seconds", **case._asdict(), seed=seed) for worker in workers] for seed in range(rounds)]
        new, old = np.min(times, axis=0) / case.cells
        row(name, f"{1000 * new:.3g}", f"{1000 * old:.3g}", f"{old / new:.2f}")


def first_answer(rounds: int) -> None:
    def run(folder: Path) -> float:
        # Python's own compilation of the source is no part of the time.
        compileall.compile_dir(folder / "orjax", quiet=2)
        with tempfile.TemporaryDirectory() as cache:
            command = [sys.executable, "-m", "orjax", "run", "--cells=100"]
            environment = os.environ | {"ORJAX_CACHE_DIR": cache, "PYTHONPATH": str(folder)}
            return seconds(lambda: subprocess.run(command, cwd=cache, env=environment, check=True, capture_output=True))

    with released_folder() as folder:
        new, old = np.min([[run(ROOT), run(folder)] for _ in range(rounds)], axis=0)
    header("nothing cached", "seconds", f"in {RELEASE_NAME}", "share")
    row("`orjax run --cells 100`", f"{new:.1f}", f"{old:.1f}", f"{new / old:.2f}")


def other_ways(rounds: int) -> None:
    run = jax.jit(orjax.simulator(cells=SIMULATOR_CELLS))
    work = {
        "`simulate`": (SIMULATOR_CELLS, lambda: orjax.simulate(cells=SIMULATOR_CELLS)),
        "`simulator` under `jax.jit`": (SIMULATOR_CELLS, lambda: jax.block_until_ready(run({"lsd1.level": 1.0}, 0))),
        # Every one of its steps costs the same, so a fifth of the days is a fifth of the time.
        "textbook tau-leaping": (
            TEXTBOOK_CELLS * TEXTBOOK_DAYS / 100,
            lambda: textbook.run(TEXTBOOK_CELLS, TEXTBOOK_DAYS, TEXTBOOK_HOURS),
        ),
    }
    # The first round compiles, and so is never the best.
    times = [{name: seconds(call) / cells for name, (cells, call) in work.items()} for _ in range(rounds + 1)]
    best = {name: min(each[name] for each in times) for name in work}
    header("wild type, 100 days", "ms a cell", "times `simulate`'s")
    for name, time in best.items():
        row(name, f"{1000 * time:.3g}", f"{time / best['`simulate`']:.3g}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=2)
    rounds = parser.parse_args().rounds
    print(hardware())
    first_answer(rounds)
    confine_to_one_core()
    with this_checkout() as now, the_release() as release:
        against_the_release([now, release], rounds)
    orjax.cache_compilations()
    other_ways(rounds)


if __name__ == "__main__":
    main()
