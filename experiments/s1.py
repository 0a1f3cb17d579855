"""Fig. S1: what keeps a state for 100 days.

Our choices: the turnover rates, and the four levels of each enzyme, which include the paper's final ones. A set is
called stable when over 95% of alleles keep their state from both starts.
"""

import itertools

import numpy as np

import orjax
from experiments.claims import Claim, statistic
from experiments.lab import CONSTANT_LSD1, Lab, example_alleles, grid_table

BASAL = CONSTANT_LSD1.replace({"lsd1.removes": "neither"})
TURNOVER = (0.002, 0.01, 0.03, 0.06, 0.1, 0.15, 0.2)
METHYLASE, DEMETHYLASE = (0.25, 0.5, 1.0, 2.0), (0.01, 0.1, 0.3, 1.0)
LEVELS = {
    f"enzymes.{mark}_{action}": levels
    for action, levels in (("methylase", METHYLASE), ("demethylase", DEMETHYLASE))
    for mark in ("h3k4", "h3k9")
}


def run(lab: Lab) -> list[Claim]:
    page, panels = orjax.plots.figure(2, 2, width=5.6, height=4.4)
    example_alleles(panels[0], lab, BASAL, "chromatin.turnover_rate", (0.002, 0.1, 0.2))
    turnover = lab.sweep(BASAL, {"chromatin.turnover_rate": TURNOVER}, cells=20, retention=True)
    orjax.plots.sweep_lines(panels[1], turnover, "retention")

    grid = lab.sweep(
        BASAL,
        {"chromatin.initial": ("repressed", "active"), **LEVELS},
        cells=10,
        retention=True,
        days=10 if lab.quick else 100,
    )
    for axes, kept in zip(panels[2:], grid["retention"].values, strict=True):
        image = axes.imshow(kept.reshape(16, 16), origin="lower", vmin=0, vmax=1, aspect="auto")
        for axis, levels, action in ((axes.yaxis, METHYLASE, "methylase"), (axes.xaxis, DEMETHYLASE, "demethylase")):
            axis.set_ticks(
                range(16), [f"{k4:g}, {k9:g}" for k4, k9 in itertools.product(levels, repeat=2)], fontsize="x-small"
            )
            axis.set_label_text(f"H3K4, H3K9 {action} (relative)")
        axes.tick_params(axis="x", labelrotation=90)
    page.colorbar(
        image, ax=panels[3], label=f"retention (fraction), ± {grid['retention_stderr'].max().item():.2f} at most"
    )
    titles = (
        "A  One allele",
        "B  Never active in 100 days",
        "D  From the repressed state",
        "D  From the active state",
    )
    lab.save("s1", page, titles, B=grid_table(turnover, "retention"), D=grid_table(grid, "retention"))

    slow, fast = (statistic(turnover.isel({"chromatin.turnover_rate": end}), "retention") for end in (0, -1))
    stable = grid["retention"].min("chromatin.initial").values > 0.95
    k4, k9, k4_loss, k9_loss = np.meshgrid(*LEVELS.values(), indexing="ij")
    strong, imbalance = (
        np.minimum(k4 / k4_loss, k9 / k9_loss) >= 10,
        np.abs(np.log(k4 / k4_loss * k9_loss / k9)) > np.log(2.01),
    )
    very_low = np.minimum(k4_loss, k9_loss) <= 0.01
    chosen = stable[(k4 == 1) & (k9 == 1) & (k4_loss == 0.1) & (k9_loss == 0.1)].all()

    def share(sets: np.ndarray) -> str:
        return f"{stable[sets].sum()} of {sets.sum()}"

    return [
        Claim(
            "Histone turnover destabilises the state",
            f"retention {slow} at 0.002 and {fast} at 0.2 per hour",
            slow > fast,
        ),
        Claim(
            "The paper's final enzyme levels are stable",
            f"{'stable' if chosen else 'not stable'}; in all, {stable.sum()} of 256 sets are",
            bool(chosen),
        ),
        Claim(
            "Stability needs methylation far above demethylation",
            f"stable: {share(strong)} sets with both ratios at 10 or more, {share(~strong)} others",
            stable[strong].mean() > 0.5 and stable[~strong].mean() < 0.1,
            "as a tendency",
            stable[strong].mean() > stable[~strong].mean(),
        ),
        Claim(
            "It needs the two marks balanced, unless a demethylase is very low",
            f"stable: {share(~imbalance)} sets balanced within twofold; unbalanced, {share(imbalance & very_low)} "
            f"with a demethylase at 0.01 and {share(imbalance & ~very_low)} without",
            stable[~imbalance].mean() > stable[imbalance].mean()
            and stable[imbalance & very_low].mean() > stable[imbalance & ~very_low].mean(),
        ),
    ]
