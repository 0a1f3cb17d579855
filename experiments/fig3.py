"""Fig. 3: one allele crosses the barrier, and feedback stops the rest.

Our choices: the LSD1 levels, and that the cell shown is the first to end with one active allele.
"""

import orjax
from experiments.claims import Claim, mean, statistic
from experiments.lab import NO_ENHANCERS, Lab, first_cell, grid_table, summaries

LEVELS = (0.6, 0.7, 0.8, 0.9, 1.0, 1.2, 1.5)
FRACTIONS = ("none_active", "single_active", "multi_active", "single_functional")


def run(lab: Lab) -> list[Claim]:
    result, grid = lab.run(NO_ENHANCERS), lab.sweep(NO_ENHANCERS, {"lsd1.level": LEVELS})
    page, panels = orjax.plots.figure(2, 3)
    orjax.plots.cell_trace(panels[0], lab.trace(NO_ENHANCERS, [first_cell(result["active"] == 1)], days=30, every=0.1))
    orjax.plots.t1_distribution(panels[1], result)
    orjax.plots.active_alleles(panels[2], result)
    orjax.plots.sweep_lines(panels[3], grid, "t1_mean")
    for name in FRACTIONS:
        orjax.plots.sweep_lines(panels[4], grid, name, label=name)
    panels[4].set_ylabel("Fraction of cells")
    orjax.plots.legend_above(panels[4], 2)
    panels[5].remove()
    titles = ("A  One cell's 100 alleles", "B  T1", "C  Day 100", "E  T1, in cells that have one", "F  Day 100")
    lab.save("fig3", page, titles, BC=summaries({"wild type": result}), EF=grid_table(grid, "t1_mean", *FRACTIONS))

    median, single, functional = (
        statistic(result, name) for name in ("t1_median", "single_active", "single_functional")
    )
    three, three_functional = mean(result["active"] >= 3), mean(result["functional"] >= 3)
    hybrid = mean(result["snapshot_hybrid"][:, 0] / 100)
    low, high = (grid.sel({"lsd1.level": level}) for level in (0.7, 1.5))
    times, multi = ([statistic(point, name) for point in (low, high)] for name in ("t1_mean", "multi_active"))
    peak = grid.isel({"lsd1.level": int(grid["single_functional"].values.argmax())})
    best, ends = statistic(peak, "single_functional"), [statistic(point, "single_functional") for point in (low, high)]
    return [
        Claim("T1 is centred near day 8 (taken as 7 to 9)", f"median {median} days", median.near(8, within=1)),
        Claim(
            "Most cells have one active allele",
            f"{single}; one functional: {functional}",
            single > 0.5,
            "counting functional alleles only",
            functional > 0.5,
        ),
        Claim(
            "Three active alleles are rare",
            f"three or more: {three}; functional: {three_functional}",
            three < 0.1,
            "counting functional alleles only",
            three_functional < 0.1,
        ),
        Claim("Few alleles are ever hybrid", f"{hybrid} of alleles on day 8", hybrid < 0.1),
        Claim("More LSD1 shortens T1", f"{times[0]} days at 0.7, {times[1]} at 1.5", times[0] > times[1]),
        Claim(
            "More LSD1 activates several alleles", f"{multi[0]} of cells at 0.7, {multi[1]} at 1.5", multi[1] > multi[0]
        ),
        Claim(
            "Some LSD1 level is optimal",
            f"`single_functional` peaks at {best}, at {peak['lsd1.level'].item():g}",
            all(best > end for end in ends),
        ),
    ]
