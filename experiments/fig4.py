"""Fig. 4: the mutants, and competition for enhancers.

Our choices: the enhancers are followed for 3,000 days, to show a few moves. An allele counts as upregulated when its
share of expression is above the wild type's.
"""

import itertools

import numpy as np
import pandas as pd

import orjax
from experiments.claims import Claim, Measured, statistic
from experiments.lab import G9A_SERIES, Lab, bars, summaries

MUTANTS = (*G9A_SERIES, "lsd1-reduced", "lsd1-reduced-g9a-ko")
GAPS = (0.0, -0.5, 0.5)
DAYS = 3000


def toy_shares(active: int, alleles: int = 4) -> list[float]:
    """How often each allele is the strongest of `active` that are drawn evenly."""
    winners = [min(drawn) for drawn in itertools.combinations(range(alleles), active)]
    return [winners.count(allele) / len(winners) for allele in range(alleles)]


def upregulated(mutant: np.ndarray, wild: np.ndarray) -> Measured:
    """The number of alleles with a larger share than in the wild type, with a bootstrap error."""
    random = np.random.default_rng(0)
    drawn = [random.multinomial(counts.sum(), counts / counts.sum(), 200) / counts.sum() for counts in (mutant, wild)]
    return Measured(np.sum(mutant / mutant.sum() > wild / wild.sum()), (drawn[0] > drawn[1]).sum(axis=1).std())


def run(lab: Lab) -> list[Claim]:
    results = {name: lab.run(name) for name in MUTANTS}
    page, panels = orjax.plots.figure(3, 3)
    orjax.plots.active_alleles(panels[0], results, most=3)
    orjax.plots.active_alleles(panels[1], {name: results[name] for name in G9A_SERIES}, most=10)
    toy = {f"{active} active": [Measured(share) for share in toy_shares(active)] for active in (1, 3)}
    tables = {"H": bars(panels[2], "1234", toy, "Share of expression")}
    panels[2].set_xlabel("Allele, by falling affinity")

    for axes, gap in zip(panels[3:6], GAPS, strict=True):
        path = orjax.simulate_enhancers("wild-type", [-1 + gap / 2, -1 - gap / 2], days=DAYS, start=[6, 6])
        days = np.arange(0, DAYS, 2)
        axes.step(days, path["held"][np.searchsorted(path["day"], days, side="right") - 1, 0], lw=0.6)
        axes.set(xlabel="Time (days)", ylabel="Enhancers on allele 1", ylim=(-0.5, 12.5))

    expressed = {name: orjax.expression(results[name]).query("functional")["cells"] for name in G9A_SERIES}
    for name, cells in expressed.items():
        panels[6].errorbar(cells.index, cells / cells.sum(), cells**0.5 / cells.sum(), fmt=".", lw=0.5, label=name)
    panels[6].set(xlabel="Functional allele, by falling affinity", ylabel="Share of expression")
    orjax.plots.legend_above(panels[6], 3, room=0.15)
    up = [upregulated(expressed[name].values, expressed["wild-type"].values) for name in G9A_SERIES[1:]]
    effective = [statistic(results[name], "effective_alleles") for name in G9A_SERIES]
    tables["G"] = bars(panels[7], G9A_SERIES[1:], {"upregulated": up}, "Upregulated alleles, of 70")
    bars(panels[8], G9A_SERIES, {"effective_alleles": effective}, "Effective alleles")
    titles = (
        "A  Day 100",
        "E  Day 100",
        "H  The four-allele toy",
        *(f"D  ε1 − ε2 = {gap:g} kT" for gap in GAPS),
        "F  Each allele",
        "G  Against the wild type",
        "Diversity",
    )
    lab.save("fig4", page, titles, AE=summaries(results), F=pd.DataFrame(expressed).reset_index(), **tables)

    multi = [statistic(results[name], "multi_active") for name in G9A_SERIES]
    none = [statistic(results[name], "none_active") for name in ("wild-type", *MUTANTS[3:])]
    even, biased = (orjax.enhancer_distribution("wild-type", [-1 + gap, -1]).values[0] for gap in GAPS[:2])
    waits = [orjax.enhancer_switching_time("wild-type", [-1, -1 + gap]) for gap in GAPS[:2]]
    together = even[:3].sum() + even[-3:].sum()
    return [
        Claim(
            "G9a loss activates more alleles",
            f"`multi_active` {multi[0]}, {multi[1]}, {multi[2]}",
            multi[2] > multi[1] > multi[0],
        ),
        Claim(
            "Less LSD1 impedes activation, and G9a loss restores it",
            f"`none_active` {none[0]}, {none[1]}, {none[2]}",
            none[1] > none[0] and none[1] > none[2],
        ),
        Claim(
            "Enhancers stay together on one allele",
            f"10 or more of 12 on one allele {together:.3f} of the time (exact)",
            together > 0.9,
        ),
        Claim(
            "Between equal alleles they move back and forth in a neuron's life",
            f"once in {waits[0]:,.0f} days; {waits[1]:.0f} days toward one that binds 0.5 kT harder (exact)",
            waits[0] < 100,
            "with a higher jump rate, or toward a stronger allele",
            waits[1] < 100,
        ),
        Claim(
            "Cooperation amplifies a gap of 0.5 kT",
            f"the stronger allele has most of them {biased[7:].sum():.3f} of the time (exact)",
            biased[7:].sum() > 0.9,
        ),
        Claim(
            "G9a loss lowers diversity",
            f"effective alleles {effective[0]}, {effective[1]}, {effective[2]}",
            effective[0] > effective[1] > effective[2],
        ),
        Claim(
            "A minority of alleles is upregulated, and fewer in the double knockout",
            f"{up[0]} and {up[1]} of 70",
            up[0] < 35 and up[1] < up[0],
        ),
        Claim(
            "With three of four alleles active, the strongest takes three quarters",
            f"shares {toy_shares(3)} (exact)",
            toy_shares(3) == [0.75, 0.25, 0, 0],
        ),
    ]
