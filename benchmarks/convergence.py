"""Bias and cost of the leap engine against its step, beside textbook tau-leaping, on the wild type's first 20 days."""

import argparse
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import orjax
from benchmarks import textbook
from benchmarks.common import hardware, header, row

DAYS = 20
EXACT_CELLS = 4000
LEAP_CELLS = {1: 8000, 0.5: 8000, 0.25: 8000, 0.12: 3000, 0.06: 1500, 0.03: 800}
TEXTBOOK_CELLS = {1: 128, 0.5: 128, 0.2: 96, 0.1: 64}
# The chromatin's clock before feedback, which turns the textbook's hours into a step.
LOSS_AN_HOUR = 0.127
LABELS = {"t1_mean": "Bias of t1_mean (days)", "single_active": "Bias of single_active (fraction)"}


def measure(run: Callable[[], tuple[np.ndarray, np.ndarray]]) -> dict[str, float]:
    start = time.process_time()
    t1, active = run()
    found = {"ms": 1000 * (time.process_time() - start) / len(t1), "cells": len(t1)}
    for name, each in (("t1_mean", t1[~np.isnan(t1)]), ("single_active", active == 1)):
        found |= {name: each.mean(), f"{name}_stderr": each.std(ddof=1) / len(each) ** 0.5}
    return found


def engine(name: str, cells: int, step: float | None = None) -> tuple[np.ndarray, np.ndarray]:
    result = orjax.simulate(cells=cells, days=DAYS, engine=name, step=step)
    return result["t1"].values, result["active"].values


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plot", type=Path, default=Path("docs/figures/convergence.png"))
    path = parser.parse_args().plot
    orjax.cache_compilations()
    for warm_up in (partial(engine, "leap", 1), partial(engine, "exact", 1), partial(textbook.run, 1, 0.01, 0.1)):
        warm_up()
    exact = measure(partial(engine, "exact", EXACT_CELLS))
    rows = [
        {"method": "leap", "step": step, **measure(partial(engine, "leap", cells, step))}
        for step, cells in LEAP_CELLS.items()
    ]
    rows += [
        {"method": "textbook", "step": hours * LOSS_AN_HOUR, **measure(partial(textbook.run, cells, DAYS, hours))}
        for hours, cells in TEXTBOOK_CELLS.items()
    ]
    table = pd.DataFrame(rows)
    for name in LABELS:
        table[name] -= exact[name]
        table[f"{name}_stderr"] = np.hypot(table[f"{name}_stderr"], exact[f"{name}_stderr"])

    print(f"{hardware()}. The exact engine takes {exact['ms']:.0f} CPU ms a cell.")
    header("method", "step", "cells", "CPU ms a cell", "bias of `t1_mean`, days", "bias of `single_active`")
    for line in table.to_dict("records"):
        biases = (f"{line[name]:+.3f} ± {line[name + '_stderr']:.3f}" for name in LABELS)
        row(line["method"], f"{line['step']:.2g}", f"{line['cells']:,}", f"{line['ms']:.1f}", *biases)

    page, panels = orjax.plots.figure(1, 3, width=3.8)
    for marker, (method, lines) in zip("os", table.groupby("method"), strict=True):
        for axes, name in zip(panels, LABELS, strict=False):
            axes.errorbar(lines["step"], lines[name], lines[f"{name}_stderr"], marker=marker, label=method)
        panels[2].loglog(lines["step"], lines["ms"], marker=marker, label=method)
    for axes, label in zip(panels, [*LABELS.values(), "CPU time (ms a cell)"], strict=True):
        axes.set(xscale="log", xlabel="Step (loss rate × hours)", ylabel=label)
        axes.axhline(exact["ms"] if axes is panels[2] else 0, color="black", lw=0.8, ls=":", label="exact")
    panels[2].legend(frameon=False)
    orjax.plots.save(page, path)


if __name__ == "__main__":
    main()
