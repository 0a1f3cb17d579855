"""The leap engine's speed on one core, as ratios within one run: to the release, and of `simulator` to `simulate`.

Each figure is the best of a few interleaved rounds, since a shared machine only ever slows a round down.
"""

import argparse
import compileall
import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import jax
import numpy as np

import orjax
from benchmarks import textbook
from benchmarks.common import confine_to_one_core, hardware, header, row, seconds
from benchmarks.release import RELEASE_NAME, ROOT, Worker, released_folder, the_release, this_checkout
from orjax.engines.leap.batch import Batch

DYNAMIC = {"enhancers.rule": "dynamic"}
SIMULATOR_CELLS = 2000
EQUATION_CELLS = 1000
TEXTBOOK_CELLS = 16
TEXTBOOK_DAYS = 20
TEXTBOOK_HOURS = 0.1


class Case(NamedTuple):
    """Each engine gets cells enough to fill its batch many times over."""

    changes: dict[str, Any]
    cells: int


CASES = {
    "wild type": Case({}, 8000),
    "rule `none`": Case({"enhancers.rule": "none"}, 3000),
    "rule `dynamic`": Case(DYNAMIC, 3000),
    **{f"`{name}`": Case(orjax.preset(name).changes(), 3000) for name in orjax.PRESETS if name != "wild-type"},
    "`adcy3-ko`": Case(orjax.preset("adcy3-ko").changes(), 1024),
    "`lsd1-reduced`": Case(orjax.preset("lsd1-reduced").changes(), 2048),
    "2,800 alleles": Case({"zone.alleles": 2800, "zone.pseudogenes": 560}, 192),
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
    def run(folder: Path) -> list[float]:
        # Python's own compilation of the source is no part of the time.
        compileall.compile_dir(folder / "orjax", quiet=2)
        with tempfile.TemporaryDirectory() as cache:
            command = [sys.executable, "-m", "orjax", "run", "--cells=100"]
            environment = os.environ | {"ORJAX_CACHE_DIR": cache, "PYTHONPATH": str(folder)}
            once = partial(subprocess.run, command, cwd=cache, env=environment, check=True, capture_output=True)
            return [seconds(once), seconds(once)]

    with released_folder() as folder:
        new, old = np.min([[run(ROOT), run(folder)] for _ in range(rounds)], axis=0)
    header("`orjax run --cells 100`", "seconds", f"in {RELEASE_NAME}", "share")
    for name, now, then in zip(("with nothing cached", "run again"), new, old, strict=True):
        row(name, f"{now:.1f}", f"{then:.1f}", f"{now / then:.2f}")


def with_equations(rounds: int) -> None:
    """A cell may need more steps under other equations, so this is the cost of one."""
    header("the wild type with the lines of", "ms a cell", "ms a step of the batch", "times the wild type's")
    models = {"none": orjax.Model()}
    for name in ("lineage", "silencing", "death"):
        own = orjax.read_model(ROOT / "docs" / "examples" / f"{name}.toml")
        models[name] = orjax.Model({key: own[key] for key in own if key.startswith(("equations", "constants."))})

    def costs(model: orjax.Model) -> tuple[float, float]:
        with mock.patch.object(Batch, "_collect", autospec=True, side_effect=Batch._collect) as collect:
            time = seconds(lambda: orjax.simulate(model, cells=EQUATION_CELLS))
        return time / EQUATION_CELLS, time / sum(int(call.args[1].steps) for call in collect.call_args_list)

    for model in models.values():
        orjax.simulate(model, cells=1, days=0.01)
    best = np.min([[costs(model) for model in models.values()] for _ in range(rounds)], axis=0)
    for name, (cell, step) in zip(models, best, strict=True):
        row(name, f"{1000 * cell:.3g}", f"{1000 * step:.3g}", f"{step / best[0, 1]:.2f}")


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
    confine_to_one_core()
    first_answer(rounds)
    with this_checkout() as now, the_release() as release:
        against_the_release([now, release], rounds)
    orjax.cache_compilations()
    with_equations(rounds)
    other_ways(rounds)


if __name__ == "__main__":
    main()
