"""Fig. S3: all ten feedback schemes.

Our choices: before feedback, a methylase ranges from an eighth to eight times its final level, and a demethylase from
its final level to sixteen times that, in seven equal ratios. A scheme's best point is run again on new cells, since
the largest of many noisy values is too high. Its robustness is the number of points with a fraction over one half.
"""

import itertools

import numpy as np
import pandas as pd

import orjax
from experiments.claims import Claim, statistic
from experiments.lab import NO_ENHANCERS, Lab, grid_table

SUDDEN = NO_ENHANCERS.replace({"feedback.kind": "sudden", "lsd1.removes": "neither"})
RANGES = {
    "h3k4_methylase": np.geomspace(1 / 8, 8, 7),
    "h3k9_methylase": np.geomspace(1 / 8, 8, 7),
    "h3k4_demethylase": np.geomspace(0.1, 1.6, 7),
    "h3k9_demethylase": np.geomspace(0.1, 1.6, 7),
}
BIFUNCTIONAL, OPPOSED = ("h3k4_demethylase", "h3k9_demethylase"), ("h3k4_methylase", "h3k9_demethylase")


def run(lab: Lab) -> list[Claim]:
    schemes = [*itertools.combinations(RANGES, 1), *itertools.combinations(RANGES, 2)]
    page, panels = orjax.plots.figure(3, 4, width=4.1)
    best, robust, tables = {}, {}, {}
    for axes, scheme in zip([*panels[:7], *panels[8:11]], schemes, strict=True):
        grid = lab.sweep(
            SUDDEN,
            {f"feedback.before.{enzyme}": RANGES[enzyme] for enzyme in scheme},
            cells=100 if lab.quick else 500,
            days=20,
        )
        if len(scheme) == 1:
            orjax.plots.sweep_lines(axes, grid, "single_active")
            axes.set(xscale="log", ylim=(-0.03, 1), xlabel=f"{scheme[0]} before (relative)")
            axes.set_xticks(RANGES[scheme[0]], [f"{level:.2g}" for level in RANGES[scheme[0]]])
            axes.minorticks_off()
        else:
            orjax.plots.sweep_heat_map(axes, grid, "single_active")
        top = grid.isel(grid["single_active"].argmax(...))
        again = lab.sweep(SUDDEN, {key: [top[key].item()] for key in map(str, grid.dims)}, cells=2000, days=20, seed=1)
        best[scheme], robust[scheme] = statistic(again, "single_active"), int((grid["single_active"] > 0.5).sum())
        tables[" and ".join(scheme)] = grid_table(grid, "single_active")
    for axes in (panels[7], panels[11]):
        axes.remove()
    ranking = pd.DataFrame(
        [(" and ".join(scheme), each.value, each.stderr, robust[scheme]) for scheme, each in best.items()],
        columns=["scheme", "single_active", "single_active_stderr", "points_over_half"],
    )
    lab.save("s3", page, [], best=ranking, **tables)

    rival = max((scheme for scheme in schemes if scheme != BIFUNCTIONAL), key=lambda scheme: best[scheme].value)
    alone = max(schemes[:4], key=lambda scheme: best[scheme].value)
    return [
        Claim(
            "Feedback on both demethylases gives the highest single-allele fraction",
            f"{best[BIFUNCTIONAL]}; next, {' and '.join(rival)} with {best[rival]}",
            best[BIFUNCTIONAL] > best[rival],
            "tied with another scheme",
            best[BIFUNCTIONAL].near(best[rival]),
        ),
        Claim(
            "It beats feedback on any one enzyme",
            f"the best of those is {alone[0]}, with {best[alone]}",
            best[BIFUNCTIONAL] > best[alone],
        ),
        Claim(
            "Opposite feedback on H3K4 methylase and H3K9 demethylase works too, less robustly",
            f"{best[OPPOSED]}; {robust[OPPOSED]} of 49 points over a half, against {robust[BIFUNCTIONAL]}",
            best[OPPOSED] > 0.5 and robust[OPPOSED] < robust[BIFUNCTIONAL],
            "it works, but is no less robust on these grids",
            best[OPPOSED] > 0.5,
        ),
    ]
