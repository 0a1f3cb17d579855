"""Fig. S4: an LSD1 that removes only the repressive mark.

Our choices: the values of the preset `unifunctional-lsd1`. A variant has LSD1 at 0.4 with the wild type's decay, so
that feedback takes it well below the H3K4 demethylase.
"""

import numpy as np
import pandas as pd

import orjax
from experiments.chains import arrival_density, separation_density
from experiments.claims import Claim, mean, statistic
from experiments.lab import NO_ENHANCERS, Lab, mark_distribution, summaries

UNIFUNCTIONAL = orjax.preset("unifunctional-lsd1")
DEEP_FEEDBACK = UNIFUNCTIONAL.replace({"lsd1.level": 0.4, "lsd1.adcy3_decay_rate": 8})
STATES = (2, 3, 4, 6, 10)


def run(lab: Lab) -> list[Claim]:
    results = {"bifunctional": lab.run(NO_ENHANCERS), "unifunctional": lab.run(UNIFUNCTIONAL)}
    page, panels = orjax.plots.figure(2, 3)
    orjax.plots.cell_trace(panels[0], lab.trace(UNIFUNCTIONAL, [0]))
    marks = mark_distribution(panels[1], results)
    orjax.plots.t1_distribution(panels[2], results)
    orjax.plots.active_alleles(panels[3], results)
    times, curves = np.linspace(0, 3, 61), {}
    for axes, density, symbol, label in (
        (panels[4], arrival_density, "f", "Arrival time"),
        (panels[5], separation_density, "F", "Time between two arrivals"),
    ):
        for states in STATES:
            curves[f"{symbol}_{states}"] = density(states, times)
            axes.plot(times, curves[f"{symbol}_{states}"], label=f"n = {states}")
        axes.set(xlabel=f"{label} (mean arrival times)", ylabel=f"Density {symbol}_n")
        axes.legend(frameon=False, fontsize="small")
    titles = (
        "A  One unifunctional cell",
        "B  Marks",
        "C  T1",
        "D  Day 100",
        "G  Chains of n states",
        "H  Chains of n states",
    )
    lab.save("s4", page, titles, B=marks, CD=summaries(results), GH=pd.DataFrame({"time": times, **curves}))

    hybrid = [mean(result["snapshot_hybrid"][:, 0]) for result in results.values()]
    single = [statistic(result, "single_functional") for result in (*results.values(), lab.run(DEEP_FEEDBACK))]
    multi, fine = statistic(results["unifunctional"], "multi_active"), np.linspace(0, 30, 30001)
    gaps = [float(np.trapezoid(fine * separation_density(states, fine), fine)) for states in STATES]
    return [
        Claim(
            "Unifunctional LSD1 leaves more alleles hybrid",
            f"{hybrid[1]} a cell on day 8, against {hybrid[0]}",
            hybrid[1] > hybrid[0],
        ),
        Claim("Most of its cells have several active alleles", f"{multi}", multi > 0.5),
        Claim(
            "It cannot ensure one active allele",
            f"`single_functional` {single[1]}, against {single[0]} for bifunctional LSD1; {single[2]} with deeper "
            "feedback",
            single[1] < single[0] and single[2] < single[0],
            "when both demethylases end at the same level",
            single[1] < single[0],
        ),
        Claim(
            "Fewer states separate two alleles further in time",
            "mean gap " + ", ".join(f"{gap:.2f} (n = {n})" for n, gap in zip(STATES, gaps, strict=True)),
            bool(np.all(np.diff(gaps) < 0)),
        ),
    ]
