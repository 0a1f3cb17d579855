"""Fig. 2: low LSD1 freezes an allele's state.

Our choices: the LSD1 levels, and that the trajectories show the first allele simulated. The double well is the
model's own equilibrium, sampled by Monte Carlo. Retention rises again at the highest level: there neither mark
holds, and an allele seldom gathers enough of either to reach the threshold.
A barrier of 0 means that only one well is left.
"""

import numpy as np
import pandas as pd

import orjax
from experiments.claims import Claim, Measured, statistic
from experiments.lab import CONSTANT_LSD1, Lab, example_alleles, grid_table
from experiments.landscape import free_energy

LEVELS = (0.1, 0.5, 0.75, 1.0, 1.25, 1.5, 2.0)
SHOWN = (0.1, 1.0, 2.0)


def run(lab: Lab) -> list[Claim]:
    page, (paths, kept, wells) = orjax.plots.figure(1, 3)
    example_alleles(paths, lab, CONSTANT_LSD1, "lsd1.level", SHOWN)
    grid = lab.sweep(CONSTANT_LSD1, {"lsd1.level": LEVELS}, cells=20, retention=True)
    orjax.plots.sweep_lines(kept, grid, "retention")

    barriers, tables = {}, []
    for level in SHOWN:
        energy, error = free_energy(CONSTANT_LSD1.replace({"lsd1.level": level}), lab.cells(600))
        shares, middle = np.linspace(0, 1, len(energy)), len(energy) // 2
        left, right = energy[:middle].argmin(), middle + energy[middle:].argmin()
        top = left + energy[left : right + 1].argmax()
        barriers[level] = Measured(energy[top] - energy[left], error[top]) if left < top < right else Measured(0)
        wells.errorbar(shares, energy - energy[left], error, label=f"{level:g}")
        tables.append(pd.DataFrame({"lsd1.level": level, "active_share": shares, "kT": energy, "kT_stderr": error}))
    wells.set(xlabel="Fraction of active marks", ylabel="Free energy (kT)")
    orjax.plots.legend_above(wells, 3, "lsd1.level")
    titles = ("A  One allele at constant LSD1", "B  Never active in 100 days", "C  The double well")
    lab.save("fig2", page, titles, B=grid_table(grid, "retention"), C=pd.concat(tables))

    low, usual, high = (statistic(grid.sel({"lsd1.level": level}), "retention") for level in SHOWN)
    return [
        Claim("At basal LSD1 an allele keeps its state for life", f"retention {low} at 0.1", low > 0.95),
        Claim("More LSD1 destabilises the state", f"retention {usual} at 1 and {high} at 2", low > usual > high),
        Claim(
            "The barrier between the two states falls as LSD1 rises",
            ", ".join(f"{barrier} kT at {level:g}" for level, barrier in barriers.items()),
            barriers[0.1] > barriers[1.0] > barriers[2.0],
        ),
    ]
