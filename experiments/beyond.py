"""Beyond the paper: explicit enhancers in whole cells, and the trade-off that LSD1 sets.

The paper used the `rank` shortcut for its ensembles. Our choices: the LSD1 levels, and the default spread of 0.5 kT in
the alleles' affinities.
"""

import orjax
from experiments.claims import Claim, statistic
from experiments.lab import G9A_SERIES, Lab, bars, grid_table

LEVELS = (0.7, 0.8, 0.9, 1.0, 1.2, 1.5)
TRADED = ("monoallelic", "effective_alleles", "t1_mean")


def run(lab: Lab) -> list[Claim]:
    page, panels = orjax.plots.figure(2, 3)
    results = {
        rule: [lab.run(orjax.preset(name).replace({"enhancers.rule": rule})) for name in G9A_SERIES]
        for rule in ("rank", "dynamic")
    }
    effective, single = (
        {rule: [statistic(result, name) for result in runs] for rule, runs in results.items()}
        for name in ("effective_alleles", "single_expressed")
    )
    tables = {
        "diversity": bars(panels[0], G9A_SERIES, effective, "Effective alleles"),
        "single": bars(panels[1], G9A_SERIES, single, "single_expressed (fraction)"),
    }
    grid = lab.sweep("wild-type", {"lsd1.level": LEVELS})
    for axes, name in zip(panels[3:], TRADED, strict=True):
        orjax.plots.sweep_lines(axes, grid, name)
    panels[2].remove()
    titles = ("Diversity under G9a loss", "One allele expressed", "Monoallelic expression", "Diversity", "Speed")
    lab.save("beyond", page, titles, trade_off=grid_table(grid, *TRADED), **tables)

    rank, dynamic = effective.values()
    slow, quick = ({name: statistic(grid.sel({"lsd1.level": level}), name) for name in TRADED} for level in (0.8, 1.5))
    return [
        Claim(
            "The `rank` shortcut stands for explicit enhancers",
            f"effective alleles in the double knockout: {rank[2]} under `rank`, {dynamic[2]} under `dynamic` (wild "
            f"type {dynamic[0]})",
            rank[2].near(dynamic[2]),
            "in direction only",
            dynamic[2] < dynamic[0],
        ),
        Claim(
            "Explicit enhancers keep the double knockout monoallelic",
            f"`single_expressed` {single['dynamic'][2]}",
            single["dynamic"][2] > 0.9,
        ),
        Claim(
            "LSD1 trades speed against diversity",
            f"from 0.8 to 1.5, T1 goes from {slow['t1_mean']} to {quick['t1_mean']} days, and effective alleles from "
            f"{slow['effective_alleles']} to {quick['effective_alleles']}",
            slow["t1_mean"] > quick["t1_mean"] and slow["effective_alleles"] > quick["effective_alleles"],
        ),
    ]
