"""Fig. S5: hybrid alleles under G9a loss, and one enhancer held by the others.

Our choices: 1, 2 and 4 enhancers, at the paper's interaction of −3 kT. As in the paper, the time of the paths is
counted in jumps; the dwell times are in hours.
"""

import numpy as np
import xarray as xr

import orjax
from experiments.claims import Claim, Measured, mean
from experiments.lab import G9A_SERIES, Lab, bars, mark_distribution

COUNTS = (1, 2, 4)
JUMPS_SHOWN = 400


def dwell_hours(path: xr.Dataset) -> Measured:
    """How long the first enhancer stays on an allele."""
    moves = np.flatnonzero(np.diff(path["position"][:, 0])) + 1
    return mean(24 * np.diff(path["day"].values[moves]))


def run(lab: Lab) -> list[Claim]:
    results = {name: lab.run(name) for name in G9A_SERIES}
    page, panels = orjax.plots.figure(2, 3)
    orjax.plots.cell_trace(panels[0], lab.trace("g9a-ko", [0], days=30, every=0.1))
    marks = mark_distribution(panels[1], results)
    models = [orjax.Model({"enhancers.count": count, "enhancers.interaction": -3}) for count in COUNTS]
    paths = [orjax.simulate_enhancers(model, [-1, -1], jumps=lab.cells(100_000)) for model in models]
    dwell = [dwell_hours(path) for path in paths]
    table = bars(panels[2], map(str, COUNTS), {"dwell_hours": dwell}, "Dwell time of enhancer 1 (hours)")
    panels[2].set(xlabel="Enhancers", yscale="log")
    for axes, path, count in zip(panels[3:], paths, COUNTS, strict=True):
        shown = path.isel(jump=slice(JUMPS_SHOWN * count // 4))
        axes.plot(shown["held"][:, 0] / count, drawstyle="steps-post", lw=0.6, label="share of all")
        axes.plot(
            0.2 * (shown["position"][:, 0] == 0) - 0.35, drawstyle="steps-post", lw=0.6, label="enhancer 1 (up: on it)"
        )
        axes.set(xlabel="Time (jumps)", ylabel="Enhancers on allele 1", yticks=(0, 0.5, 1))
        orjax.plots.legend_above(axes, 2, room=0.15)
    lab.save(
        "s5",
        page,
        ("A  One g9a-ko cell", "B  Marks", "C  Dwell time", *(f"C  M = {count}" for count in COUNTS)),
        B=marks,
        C=table,
    )

    hybrid = [mean(result["snapshot_hybrid"][:, 0] / 100) for result in results.values()]
    return [
        Claim(
            "G9a loss leaves more alleles hybrid",
            f"{hybrid[0]}, {hybrid[1]} and {hybrid[2]} of alleles on day 8",
            hybrid[2] > hybrid[1] > hybrid[0],
        ),
        Claim("In the double knockout most alleles are hybrid", f"{hybrid[2]} on day 8", hybrid[2] > 0.5),
        Claim(
            "Other enhancers hold a specific one in place",
            f"it stays {dwell[0]}, {dwell[1]} and {dwell[2]} hours among 1, 2 and 4",
            dwell[2] > dwell[1] > dwell[0],
        ),
    ]
