"""The leap engine's speed, as ratios within one run: to textbook tau-leaping, to one core, and to its own wild type.

Each figure is the best of a few interleaved rounds, since a shared machine only ever slows a round down.
"""

import argparse
import os
from collections.abc import Callable

import numpy as np

import orjax
from benchmarks import textbook
from benchmarks.common import hardware, header, row, seconds

CELLS = 2000
TEXTBOOK_CELLS, TEXTBOOK_DAYS = 16, 20
SIDE, CELLS_A_POINT, SWEEP_DAYS = 7, 500, 20


def on_one_core() -> None:
    os.environ["ORJAX_THREADS"] = "1"
    orjax.simulate(cells=CELLS)
    del os.environ["ORJAX_THREADS"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=2)
    rounds = parser.parse_args().rounds
    print(hardware())
    print(f"Compilation: {seconds(lambda: orjax.simulate(cells=1, days=0.01)):.1f} s")
    dynamic = orjax.Model({"enhancers.rule": "dynamic"})
    orjax.simulate(dynamic, cells=1, days=0.01)
    textbook.run(TEXTBOOK_CELLS, 0.01, 0.1)

    work: dict[str, tuple[float, Callable[[], object]]] = {
        # Every one of its steps costs the same, so a fifth of the days is a fifth of the time.
        "textbook, 0.1 h": (
            TEXTBOOK_CELLS * TEXTBOOK_DAYS / 100,
            lambda: textbook.run(TEXTBOOK_CELLS, TEXTBOOK_DAYS, 0.1),
        ),
        "leap": (CELLS, lambda: orjax.simulate(cells=CELLS)),
        "leap, one core": (CELLS, on_one_core),
        "leap, `dynamic`": (CELLS, lambda: orjax.simulate(dynamic, cells=CELLS)),
    }
    speeds = dict.fromkeys(work, 0.0)
    for _ in range(rounds):
        for name, (cells, call) in work.items():
            speeds[name] = max(speeds[name], cells / seconds(call))
    header("wild type, 100 days", "cells a second", "leap's speed over this")
    for name, speed in speeds.items():
        row(name, f"{speed:.3g}", f"{speeds['leap'] / speed:.3g}")

    # A narrow grid, so that its cells cost what the wild type's do.
    grid = {"lsd1.level": np.linspace(0.99, 1.01, SIDE), "chromatin.turnover_rate": np.linspace(0.0019, 0.0021, SIDE)}
    swept = seconds(lambda: orjax.sweep("wild-type", grid, cells=CELLS_A_POINT, days=SWEEP_DAYS))
    plain = seconds(lambda: orjax.simulate(cells=SIDE**2 * CELLS_A_POINT, days=SWEEP_DAYS))
    print(f"\nA sweep of {SIDE**2} points of {CELLS_A_POINT} cells takes {swept / plain:.2f} times one run of as many.")


if __name__ == "__main__":
    main()
